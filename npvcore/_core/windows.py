"""When a line of a schedule is due."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PaymentWindow:
    """When something is charged in one state: from ``after`` to ``until``, or once ``at`` a time."""

    state: int
    on_state_clock: bool
    after: float
    until: float
    at: float | None
    is_effect: bool
