"""The inputs in ``[valuation]``: prices, utilities, discount rates and the horizon."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

from npvcore._core.diagram import Diagram, arrow_label
from npvcore._data.files.cells import name_key
from npvcore._errors import unknown_name
from npvcore._formulas.formula import following_formula
from npvcore._parameters.parameter import Number, Parameter, Place, Range
from npvcore._settings.decision import Id
from npvcore._settings.schema import ArmPrices, Item, TransitionCost, Valuation

_WHERE = "decision.parameters"
_TABLES = {"state_cost": "state_costs", "utility": "utilities", "transition_cost": "transition_costs"}
_UTILITIES = (-10.0, 10.0)
Table = TypeVar("Table", bound=ArmPrices)


def typed_prices(valuation: Valuation, diagram: Diagram, unit_costs: Iterable[int] = ()) -> list[Parameter]:
    """Every price and utility that is typed and can count, formulas among them.

    ``unit_costs`` are the positions of those that are in use.
    """
    ids = [*_of_table(valuation, None)]
    for arm, table in valuation.arms.items():
        ids += _of_table(table, arm)
    for kind, key in (("line_cost", "cost"), ("line_utility", "utility")):
        items = [item for item in valuation.schedule if getattr(item, key) is not None]
        in_any_state = {(item.name, item.arm) for item in items if item.state is None}
        for item in (item for item in items if _counts(getattr(item, key))):
            state = None if (item.name, item.arm) in in_any_state else item.state
            ids.append(Id(kind, key, line=item.name, state=state, arm=item.arm))
    found = [price(id, valuation, diagram) for id in dict.fromkeys(ids) if id.state not in diagram.absorbing]
    return found + [_unit_cost(valuation, at) for at in unit_costs if _counts(valuation.unit_costs[at].cost)]


def _unit_cost(valuation: Valuation, at: int) -> Parameter:
    """As it is typed, in the prices of its own year."""
    entry = valuation.unit_costs[at]
    label, place = entry.label, ("valuation", "unit_costs", at, "cost")
    per = f" in {entry.year} prices" * (entry.year not in (None, valuation.price_year))
    id = Id("unit_cost", name=entry.item)
    number = Number(id, float(entry.cost or 0), None, place, label, label, "money", per)
    return Parameter.of([replace(number, source=entry.source, formula=following_formula(entry.cost))])


def _counts(amount: float | None) -> bool:
    return bool(amount or following_formula(amount))


def _of_table(table: ArmPrices, arm: str | None) -> Iterator[Id]:
    if _counts(table.initial_cost):
        yield Id("initial_cost", arm=arm)
    for state, amount in table.state_costs.items():
        if _counts(amount):
            yield Id("state_cost", state=state, arm=arm)
    for entry in table.transition_costs:
        if _counts(entry.cost):
            yield Id("transition_cost", state=entry.source, to=entry.to, arm=arm)
    for state in table.utilities:
        yield Id("utility", state=state, arm=arm)


def price(id: Id, valuation: Valuation, diagram: Diagram) -> Parameter:
    """A price or a utility, typed or not. An arm with none of its own has that of all arms."""
    if id.kind == "unit_cost":
        names = [entry.item for entry in valuation.unit_costs]
        for at in (at for at, name in enumerate(names) if name_key(name) == name_key(str(id.name))):
            return _unit_cost(valuation, at)
        raise unknown_name("unit cost", str(id.name), names, _WHERE)
    if id.line is not None:
        return _of_items(id, valuation)
    if id.to is not None:
        diagram.arrow(str(id.state), id.to, _WHERE)
    elif id.state is not None:
        diagram.state(id.state, _WHERE)
    tables = (valuation.arms.get(id.arm or "", ArmPrices()), valuation)
    amounts = [typed_amount(table, id) for table in tables]
    value = next((amount for amount in amounts if amount is not None), float(id.kind == "utility"))
    value = 0.0 if id.state in diagram.absorbing else value
    place: Place = ("valuation", "arms", id.arm) if id.arm else ("valuation",)
    place += (_TABLES.get(id.kind, id.kind), *filter(None, (id.state, id.to)))
    number = plain_price(id, value, place)
    return Parameter.of([number], utility_range(value, 0.1) if id.kind == "utility" else None)


def plain_price(id: Id, value: float, place: Place) -> Number:
    label = {
        "initial_cost": "Cost at the start",
        "state_cost": f"Cost a year in {id.state}",
        "transition_cost": f"Cost of {arrow_label(str(id.state), str(id.to))}",
        "utility": f"Utility of {id.state}",
    }[id.kind]
    plain = f"Cost of moving from {id.state} to {id.to}" if id.to else label
    if id.arm:
        label, plain = f"{label} ({id.arm})", f"{plain} on {id.arm}"
    number = Number(id, float(value), None, place, label, plain, "money", formula=following_formula(value))
    return replace(number, unit="utility", bounds=_UTILITIES) if id.kind == "utility" else number


def utility_range(value: float, half: float) -> Range:
    return round(value - half, 10), round(value + half, 10)


def typed_amount(table: ArmPrices, id: Id) -> float | None:
    if id.kind == "initial_cost":
        return table.initial_cost
    if id.kind == "transition_cost":
        costs = (one.cost for one in table.transition_costs if (one.source, one.to) == (id.state, id.to))
        return next(costs, None)
    return (table.utilities if id.kind == "utility" else table.state_costs).get(str(id.state))


def _of_items(id: Id, valuation: Valuation) -> Parameter:
    """The amounts of the items of one name, less any free phases, which no proportion can move.

    An arm or a state is needed only to tell them apart. The earliest amount stands for them all.
    """
    key = id.kind.removeprefix("line_")
    having = {at: item for at, item in enumerate(valuation.schedule) if getattr(item, key) is not None}
    named = {at: item for at, item in having.items() if item.name == id.line}
    in_state = [at for at, item in named.items() if id.state in (None, item.state)]
    places = [at for at in in_state if named[at].arm == id.arm]
    if not (id.arm or any(id.key or named[at].state == id.state for at in places)):
        places = in_state
    if not places:
        raise unknown_name("item", str(id.line), [item.name for item in having.values()], _WHERE)
    places = [at for at in places if _counts(getattr(named[at], key))] or places[:1]
    places.sort(key=lambda at: _precedence(named[at], key))
    label = plain = f"{'Price' if key == 'cost' else 'Utility'} of {id.line}"
    if id.state:
        label += f" in {id.state}"
        plain = label if len({item.state for item in named.values()}) > 1 else plain
    if id.arm:
        label += f" ({id.arm})"
        plain += f" on {id.arm}" if len({item.arm for item in named.values()}) > 1 else ""
    numbers = []
    for at in places:
        item = named[at]
        numbers.append(
            Number(
                id,
                float(getattr(item, key)),
                place=("valuation", "schedule", at, key),
                label=label,
                plain=plain,
                unit="money" if key == "cost" else "utility",
                per=f" a {item.per}" if key == "cost" and item.at is None else "",
                source=item.source,
                about=Id(
                    id.kind,
                    state=item.state,
                    to=item.to,
                    arm=item.arm,
                    after=item.at or item.after,
                    until=item.until,
                ),
                formula=following_formula(getattr(item, key)),
            )
        )
    return Parameter.of(numbers, (-0.1, 0.1) if key == "utility" and not numbers[0].value else None)


def _precedence(item: Item, key: str) -> tuple[float, bool, float, str]:
    return item.at or item.after, item.at is None, -abs(getattr(item, key)), item.per


def items_of(parameter: Parameter, valuation: Valuation) -> list[Item]:
    """Those that it is the amount of, if any."""
    places = (number.place for number in parameter.numbers if number.id.line)
    return [valuation.schedule[int(place[2])] for place in places]


def setting(id: Id, valuation: Valuation, longest: float, limit: float) -> Parameter:
    """A discount rate, the shift in the missed scores, or the horizon.

    That usually varies up to ``longest``, and can up to ``limit``.
    """
    value = getattr(valuation, id.kind)
    value = valuation.discount_rate if value is None else value
    number = Number(id, float(value), place=("valuation", id.kind), formula=following_formula(value))
    if id.kind == "horizon":
        bounds = (1e-6, min(limit * (1 + 1e-9), 1000))
        number = replace(number, label="Horizon (years)", plain="Time horizon", unit="years", bounds=bounds)
        return Parameter.of([number], (value / 2, min(1.5 * value, max(longest, value))))
    if id.kind == "missing_shift":
        label, plain = "Shift in the missed scores", "Shift in the missed answers"
        number = replace(number, label=label, plain=plain, unit="utility", bounds=(-2, 2))
        return Parameter.of([number], utility_range(value, 0.1))
    label = "Discount rate" if id.kind == "discount_rate" else "Discount rate for effects"
    number = replace(number, label=label, plain=label, unit="percent", bounds=(0, 0.99))
    return Parameter.of([number], (0.0, max(0.06, 2 * value)))


def with_value(valuation: Valuation, number: Number, value: float) -> Valuation:
    """With one number changed, unchecked. A price for all arms leaves alone those that have their own."""
    id = number.id
    if id.line is not None or id.kind == "unit_cost":
        _, listed, at, key = number.place
        items = list(getattr(valuation, str(listed)))
        items[int(at)] = items[int(at)].replaced(**{str(key): value})
        return valuation.replaced(**{str(listed): tuple(items)})
    if id.arm is None:
        return _with_amount(valuation, id, value)
    own = _with_amount(valuation.arms.get(id.arm, ArmPrices()), id, value)
    return valuation.replaced(arms=valuation.arms | {id.arm: own})


def _with_amount(table: Table, id: Id, value: float) -> Table:
    if id.kind == "transition_cost":
        others = [one for one in table.transition_costs if (one.source, one.to) != (id.state, id.to)]
        entry = TransitionCost.model_construct(source=id.state, to=id.to, cost=value)
        return table.replaced(transition_costs=(*others, entry))
    if key := _TABLES.get(id.kind):
        return table.replaced(**{key: getattr(table, key) | {id.state: value}})
    return table.replaced(**{id.kind: value})
