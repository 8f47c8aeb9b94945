"""The lines of a schedule, as amounts on payment windows."""

import math
from collections.abc import Iterator, Mapping, Sequence

from npvcore._core.diagram import Diagram
from npvcore._core.flows import PaymentWindow
from npvcore._errors import InputError, Remedy, unknown_name
from npvcore._settings.data import UNITS_PER_YEAR
from npvcore._settings.parsing import as_dict
from npvcore._settings.schema import Line


def charges(line: Line, diagram: Diagram, origin: float = 0.0) -> Iterator[tuple[PaymentWindow, float]]:
    """For each state that the line is charged in: the amount a year, or the amount that is paid once."""
    cost = None if line.cost is None else line.cost * UNITS_PER_YEAR[f"{line.per}s"]
    is_limited = line.after > 0 or line.until is not None or line.at is not None
    for state in _states_of(line, diagram):
        # The clock of a state that no arrow leads to is the study's, from the file's own time 0.
        on_state_clock = line.clock == "state" and is_limited and state in diagram.targets
        shift = origin * (line.clock == "state" and is_limited and not on_state_clock)
        after, until = (max(end - shift, 0.0) for end in (line.after, line.until or math.inf))
        at = None if line.at is None else round(line.at - shift, 12) if shift else line.at
        if at is not None and at < 0:
            after, until, at = 0.0, 0.0, None
        for amount, is_effect in ((cost, False), (line.utility, True)):
            if amount is not None:
                yield PaymentWindow(state, on_state_clock, after, until, at, is_effect, line.stops), amount


def windows_of(
    lines: Sequence[Line], diagram: Diagram, arms: Sequence[str], origin: float
) -> tuple[PaymentWindow, ...]:
    """They do not depend on the amounts, so that a new amount refits nothing."""
    for line in lines:
        if line.arm is not None and line.arm not in arms:
            raise unknown_name("arm", line.arm, arms, f'the line "{line.name}"')
    return tuple(dict.fromkeys(window for line in lines for window, _ in charges(line, diagram, origin)))


def arrows_of(line: Line, diagram: Diagram) -> list[int]:
    """The moves at which the line is paid, if it is the cost of any."""
    where = f'the line "{line.name}"'
    if line.to is None:
        return []
    if line.state is not None:
        return [diagram.arrow(line.state, line.to, where)]
    diagram.state(line.to, where)
    return diagram.entries(line.to)


def is_due_on_entry(line: Line) -> bool:
    """Whether the line is a cost that the move into its state could carry as well."""
    is_once = line.clock == "state" and line.at == 0 and line.to is None
    return is_once and line.state is not None and line.utility is None and line.stops is None


def paid_at_the_move(label: str, lines: Sequence[Line], costs: Mapping[Line, float | None]) -> Remedy:
    """The remedy that turns some lines into these costs of the moves into their states."""
    moved = {
        line: Line(name=line.name, arm=line.arm, to=line.state, cost=cost, source=line.source)
        for line, cost in costs.items()
    }
    return Remedy.setting(label, "valuation.schedule", [as_dict(moved.get(line, line)) for line in lines])


def cost_parts(lines: Sequence[Line], diagram: Diagram) -> list[tuple[str, tuple[str, ...]]]:
    """The name, and the state or the move, of each part that the lines add to a stream.

    Lines of one name are one part.
    """
    parts: list[tuple[str, tuple[str, ...]]] = []
    for line in (line for line in lines if line.cost is not None):
        parts += [(line.name, (diagram.states[state],)) for state in _states_of(line, diagram)]
        parts += [(line.name, diagram.arrows[arrow]) for arrow in arrows_of(line, diagram)]
    return list(dict.fromkeys(parts))


def _states_of(line: Line, diagram: Diagram) -> list[int]:
    if line.to is not None:
        return []
    if line.state is None:
        return [place for place, state in enumerate(diagram.states) if state not in diagram.absorbing]
    if line.state in diagram.absorbing:
        raise InputError(
            f'The line "{line.name}" is for "{line.state}", where nothing accrues. For a cost of dying, '
            "price the moves that lead there."
        )
    return [diagram.state(line.state, f'the line "{line.name}"')]
