"""What a trace comes to at the prices of its arm of the model."""

from typing import NamedTuple

from npvcore._analysis.analysis import Analysis
from npvcore._reporting.live.inputs import Inputs
from npvcore._reporting.live.terms import Term, added, term
from npvcore._reporting.live.totals import COSTS, LIFE_YEARS, QALYS, Totals
from npvcore._valuation.prices import streams_of
from npvcore._valuation.schedule import arrows_of


class Worth(NamedTuple):
    streams: list[Term]
    """The cost of each of the `stream_labels`."""
    qalys: Term
    years: Term
    cost: Term | None = None
    """If it is found otherwise than by adding up the streams."""


def payoffs_shown(analysis: Analysis) -> list[str]:
    """As a tree's branches call them."""
    return ["cost", *["qaly"] * analysis.shows_qalys, *["life_years"] * analysis.has_life_years]


def stream_labels(analysis: Analysis, inputs: Inputs) -> list[str]:
    """Any categories in the data, the model's plain streams and items, and then the tree's own."""
    used = [one.name for one in inputs.categories]
    plain = [one.label + " (typed)" * bool(used) for one in streams_of(analysis.diagram) if inputs.costs]
    own = analysis.tree.rollback.streams if analysis.tree else []
    return [*used, *plain, *_items(analysis), *(stream.label for stream in own)]


def worth_of(analysis: Analysis, inputs: Inputs, arm: int, totals: Totals | None) -> Worth:
    """With no trace, only the cost at the start is paid."""
    at_start = [cells[arm] * inputs.factor(0, False) for cells in inputs.costs[:1]]
    counts = totals.used if totals else {}
    used = [one.worth * counts.get(place, 0) for place, one in enumerate(inputs.categories)]
    if totals is None:
        nothing = [term(0)] * (len(inputs.costs[1:]) + len(_items(analysis)))
        return Worth([*used, *at_start, *nothing], term(0), term(0))
    by_unit = zip(inputs.costs[1:], [*totals.years[COSTS], *totals.transitions], strict=True)
    plain = [
        *at_start,
        *(cells[arm] * units if _is_number(cells[arm]) else term(0) for cells, units in by_unit),
    ]
    timed = {price.stream: cost for price, cost in totals.timed}
    costs = [
        (timed.get(stream) or plain[n]) + totals.observed.get(n, 0)
        for n, stream in enumerate(streams_of(analysis.diagram))
    ]
    costs += (_cost_of_items(analysis, inputs, arm, totals, name) for name in _items(analysis))
    return Worth([*used, *costs], _qalys(inputs, arm, totals), added(totals.years[LIFE_YEARS]))


def _is_number(cell: Term) -> bool:
    return not isinstance(cell.value, str)


def _items(analysis: Analysis) -> list[str]:
    schedule = analysis.settings.valuation.schedule if analysis.diagram.states else ()
    return list(dict.fromkeys(item.name for item in schedule if item.cost is not None))


def _cost_of_items(analysis: Analysis, inputs: Inputs, arm: int, totals: Totals, name: str) -> Term:
    prices = inputs.items
    paid = [cost for price, cost in totals.timed if price.stream and price.item == name]
    for place, item in enumerate(analysis.settings.valuation.schedule):
        if item.name == name and (place, False) in prices and item.arm in (None, analysis.model_arms[arm]):
            transitions = (totals.transitions[arrow] for arrow in arrows_of(item, analysis.diagram))
            units = added(transitions) if item.to else totals.items[place, False]
            paid.append(prices[place, False] * units)
    return added(paid)


def _qalys(inputs: Inputs, arm: int, totals: Totals) -> Term:
    by_state = zip((cells[arm] for cells in inputs.utilities), totals.years[QALYS], strict=True)
    of_states = [utility * years for utility, years in by_state if _is_number(utility)]
    changes = inputs.items
    of_items = [changes[key] * units for key, units in totals.items.items() if key[1] and key in changes]
    timed = [qalys for price, qalys in totals.timed if not price.stream]
    return added([*of_states, *of_items, *timed, totals.measured or 0])
