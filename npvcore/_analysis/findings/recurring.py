"""Prices and ratios that recurring events make count less often, or more often, than they seem to."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

from npvcore._core.diagram import Diagram, arrow_label
from npvcore._data.histories.histories import Histories
from npvcore._errors import Finding, Path, Remedy, listing
from npvcore._formulas.writing import multiplied, typed
from npvcore._settings.data import UNITS_PER_YEAR
from npvcore._settings.parsing import as_dict
from npvcore._settings.schema import ArmPrices, Item, Valuation
from npvcore._settings.without_records import ExternalComparator
from npvcore._valuation.schedule import arrows_of, is_due_on_entry, paid_at_the_transition

Place = tuple[str, ...]
"""A state, or the two ends of a transition."""


class _Price(NamedTuple):
    place: Place
    arm: str | None
    is_cost: bool
    given: Item | float

    @property
    def name(self) -> str | None:
        return self.given.name if isinstance(self.given, Item) else None


def on_recurring_prices(histories: Histories, valuation: Valuation) -> Iterator[Finding]:
    yield from _on_partly_priced(histories.diagram, valuation)
    yield from _on_returns(histories.diagram, valuation)
    yield from _on_no_time(histories, valuation)


def on_recurring_ratios(diagram: Diagram, arms: Sequence[ExternalComparator]) -> Iterator[Finding]:
    for arm in arms:
        given: dict[Place, Any] = {
            (transition.origin, transition.to): as_dict(transition) for transition in arm.transitions
        }
        lacking = {
            other: keys | {"from": other[0], "to": other[1]}
            for place, keys in given.items()
            for other in _alike(diagram, place)
            if other not in given
        }
        if lacking:
            text = (
                f"A recurring event splits a transition of {arm.name} into several, and no ratio is given "
                f"for {listing(map(_label, lacking))}. Give one; 1 is no effect."
            )
            completed = as_dict(arm) | {"moves": [*given.values(), *lacking.values()]}
            every = [completed if other is arm else as_dict(other) for other in arms]
            yield Finding(text, (Remedy.setting("Give them the same ratio", "outside_arms", every),))


def is_paid_on_passing(item: Item) -> bool:
    """Whether the item counts even for a stay of no length."""
    return item.to is not None or (item.clock == "state" and item.at == 0)


def _alike(diagram: Diagram, place: Place) -> list[Place]:
    """The states, or the transitions, that would be one with this if no event had several states."""

    def kind(place: Place) -> Hashable:
        events = [diagram.recurring[state].event if state in diagram.recurring else None for state in place]
        if len(place) == 1 or place[1] in diagram.absorbing:
            return events[0] or place[0], *place[1:]
        return tuple(events) if events.count(None) == 1 else tuple(map(diagram.home, place))

    every: list[Place] = [*diagram.arrows] if place[1:] else [(state,) for state in diagram.living]
    return [other for other in every if kind(other) == kind(place)]


def _label(place: Place) -> str:
    return arrow_label(*place) if place[1:] else place[0]


def _tables(valuation: Valuation) -> dict[str | None, ArmPrices]:
    return dict([(None, valuation), *valuation.arms.items()])


def _prices(diagram: Diagram, valuation: Valuation) -> Iterator[_Price]:
    """But for the utilities of all arms, whose gaps have a warning of their own."""
    for arm, table in _tables(valuation).items():
        yield from (_Price((state,), arm, True, cost) for state, cost in table.state_costs.items())
        yield from (_Price((one.source, one.to), arm, True, one.cost) for one in table.transition_costs)
        yield from (_Price((state,), arm, False, value) for state, value in table.utilities.items() if arm)
    for item in valuation.schedule:
        places: list[Place] = [diagram.arrows[arrow] for arrow in arrows_of(item, diagram)]
        if item.state and not item.to:
            places = [(item.state,)]
        yield from (_Price(place, item.arm, item.cost is not None, item) for place in places)


def _on_partly_priced(diagram: Diagram, valuation: Valuation) -> Iterator[Finding]:
    """A state or a transition that has fewer prices than one like it is offered those that it lacks."""
    given, added = list(_prices(diagram, valuation)), list[_Price]()

    def names_at(place: Place, like: _Price) -> list[str | None]:
        wanted = place, like.arm, like.is_cost
        return [one.name for one in given + added if (one.place, one.arm, one.is_cost) == wanted]

    for price in (price for price in given if price.given):
        for other in _alike(diagram, price.place):
            names = names_at(other, price)
            if price.name not in names and len(names) < len(names_at(price.place, price)):
                added.append(price._replace(place=other))
    if added:
        lacking = (
            f"{one.name or ('the price' if one.is_cost else 'the utility')} for {_label(one.place)}"
            + (f" in {one.arm}" if one.arm else "")
            for one in added
        )
        text = (
            "A recurring event splits some states and transitions into several, and only some of those are "
            f"priced. Not given: {listing(lacking)}. Where nothing is due, type 0."
        )
        yield Finding(text, (Remedy("Price them all alike", _adding(valuation, added)),))


def _adding(valuation: Valuation, added: list[_Price]) -> dict[Path, Any]:
    changes: dict[Path, Any] = {}
    for place, arm, is_cost, given in added:
        table: Path = ("valuation", "arms", arm) if arm else ("valuation",)
        if isinstance(given, Item):
            items = changes.setdefault(("valuation", "schedule"), list(map(as_dict, valuation.schedule)))
            items.append(as_dict(given) | dict(zip(("state", "to"), place, strict=False)))
        elif place[1:]:
            before = list(map(as_dict, _tables(valuation)[arm].transition_costs))
            entry = {"from": place[0], "to": place[1], "cost": typed(given)}
            changes.setdefault((*table, "transition_costs"), before).append(entry)
        else:
            changes[*table, "state_costs" if is_cost else "utilities", place[0]] = typed(given)
    return changes


def _on_returns(diagram: Diagram, valuation: Valuation) -> Iterator[Finding]:
    """Items that are meant for the way into a state, and begin anew at each return to it."""
    items = valuation.schedule
    for item in items:
        is_timed = item.clock == "state" and (item.after or item.until or item.at is not None)
        state = item.to or item.state
        if state is None or state in diagram.absorbing or (item.state if item.to else not is_timed):
            continue
        sources = [source for source, target in diagram.arrows if target == state]
        entries = [diagram.arrows[arrow] for arrow in diagram.entries(state)]
        returns = [source for source in sources if source in diagram.recurring]
        are_entries = any((source, state) in entries for source in returns)
        if not returns or (are_entries and returns == sources) or (item.to and not are_entries):
            continue
        remedies = []
        if are_entries and (item.to or is_due_on_entry(item)):
            transitions = [
                item.replaced(state=source, to=state) for source in sources if source not in returns
            ]
            every = [as_dict(new) for old in items for new in (transitions if old is item else [old])]
            remedies.append(Remedy.setting("Pay it on the way in alone", "valuation.schedule", every))
        elif is_due_on_entry(item):
            remedies.append(paid_at_the_transition("Pay it on the way in alone", items, {item: item.cost}))
        elif item.cost and item.until and item.utility is None and not (are_entries or item.stops):
            whole = multiplied(item.cost, UNITS_PER_YEAR[f"{item.per}s"] * (item.until - item.after))
            label = "Pay it in full on the way in, even for those who leave early"
            remedies.append(paid_at_the_transition(label, items, {item: whole}))
        without = [as_dict(other) for other in items if other is not item]
        text = (
            f'{item.name} begins anew at each return to "{state}" from {listing(returns)}, and not only '
            "when a patient first gets there."
        )
        yield Finding(text, (*remedies, Remedy.setting("Remove the item", "valuation.schedule", without)))


def _on_no_time(histories: Histories, valuation: Valuation) -> Iterator[Finding]:
    instant = histories.instant_events
    items = [item for item in valuation.schedule if item.state in instant and not is_paid_on_passing(item)]
    names = [item.name for item in items if item.cost or item.utility]
    for table in _tables(valuation).values():
        names += [f"the price a year of {state}" for state in instant if table.state_costs.get(state)]
        usual = {1, *(value for state, value in table.utilities.items() if state not in instant)}
        names += [
            f"the utility of {state}" for state in instant if table.utilities.get(state, 1) not in usual
        ]
    if names:
        text = (
            "Some recurring events take no time, so what is charged for the time in them counts for "
            f"nothing within the data, and only for a moment past them: {listing(dict.fromkeys(names))}. "
            "Choose the column of their end or their length, or give an amount for each event."
        )
        yield Finding(text, setting="data.recurring")
