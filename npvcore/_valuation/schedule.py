"""The items of a schedule, as amounts on payment windows."""

import math
from collections.abc import Iterator, Mapping, Sequence

from npvcore._core.diagram import Diagram
from npvcore._core.flows import PaymentWindow
from npvcore._errors import InputError, Remedy, unknown_name
from npvcore._formulas.writing import Amount
from npvcore._settings.data import UNITS_PER_YEAR
from npvcore._settings.parsing import as_dict
from npvcore._settings.schema import Item

FITTED_COST = "Fitted cost"
"""The name of the items that stand for the bills, in a cohort model that is made of a fit."""


def charges(item: Item, diagram: Diagram, origin: float = 0.0) -> Iterator[tuple[PaymentWindow, float]]:
    """For each state that the item is charged in: the amount a year, or the amount that is paid once."""
    cost = None if item.cost is None else item.cost * UNITS_PER_YEAR[f"{item.per}s"]
    is_limited = item.after > 0 or item.until is not None or item.at is not None
    for state in _states_of(item, diagram):
        # The clock of a state that no arrow leads to is the study's, from the file's own time 0.
        on_state_clock = item.clock == "state" and is_limited and state in diagram.targets
        shift = origin * (item.clock == "state" and is_limited and not on_state_clock)
        after, until = (max(end - shift, 0.0) for end in (item.after, item.until or math.inf))
        at = None if item.at is None else round(item.at - shift, 12) if shift else item.at
        if at is not None and at < 0:
            after, until, at = 0.0, 0.0, None
        for amount, is_effect in ((cost, False), (item.utility, True)):
            if amount is not None:
                yield PaymentWindow(state, on_state_clock, after, until, at, is_effect, item.stops), amount


def windows_of(
    items: Sequence[Item], diagram: Diagram, arms: Sequence[str], origin: float
) -> tuple[PaymentWindow, ...]:
    """They do not depend on the amounts, so that a new amount refits nothing."""
    for item in items:
        if item.arm is not None and item.arm not in arms:
            raise unknown_name("arm", item.arm, arms, f'the item "{item.name}"')
    return tuple(dict.fromkeys(window for item in items for window, _ in charges(item, diagram, origin)))


def arrows_of(item: Item, diagram: Diagram) -> list[int]:
    """The transitions at which the item is paid, if it is the cost of any."""
    where = f'the item "{item.name}"'
    if item.to is None:
        return []
    if item.state is not None:
        return [diagram.arrow(item.state, item.to, where)]
    diagram.state(item.to, where)
    return diagram.entries(item.to)


def is_due_on_entry(item: Item) -> bool:
    """Whether the item is a cost that the transition into its state could carry as well."""
    is_once = item.clock == "state" and item.at == 0 and item.to is None
    return is_once and item.state is not None and item.utility is None and item.stops is None


def paid_at_the_transition(label: str, items: Sequence[Item], costs: Mapping[Item, Amount | None]) -> Remedy:
    """The remedy that turns some items into these costs of the transitions into their states."""
    moved = {
        item: Item(name=item.name, arm=item.arm, to=item.state, cost=0, source=item.source).replaced(
            cost=cost
        )
        for item, cost in costs.items()
    }
    return Remedy.setting(label, "valuation.schedule", [as_dict(moved.get(item, item)) for item in items])


def cost_parts(items: Sequence[Item], diagram: Diagram) -> list[tuple[str, tuple[str, ...]]]:
    """The name, and the state or the transition, of each part that the items add to a stream.

    Items of one name are one part.
    """
    parts: list[tuple[str, tuple[str, ...]]] = []
    for item in (item for item in items if item.cost is not None):
        parts += [(item.name, (diagram.states[state],)) for state in _states_of(item, diagram)]
        parts += [(item.name, diagram.arrows[arrow]) for arrow in arrows_of(item, diagram)]
    return list(dict.fromkeys(parts))


def _states_of(item: Item, diagram: Diagram) -> list[int]:
    if item.to is not None:
        return []
    if item.state is None:
        return [place for place, state in enumerate(diagram.states) if state not in diagram.absorbing]
    if item.state in diagram.absorbing:
        raise InputError(
            f'The item "{item.name}" is for "{item.state}", where nothing accrues. For a cost of dying, '
            "price the transitions that lead there."
        )
    return [diagram.state(item.state, f'the item "{item.name}"')]
