"""The typed numbers that a sensitivity analysis varies: listing, reading, setting and drawing them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.diagram import Diagram, arrow_label
from npvcore._errors import InputError, unknown_name
from npvcore._settings.decision import Parameter, ParameterKind
from npvcore._settings.parsing import as_dict
from npvcore._settings.schema import ArmPrices, Item, Valuation
from npvcore._valuation.distributions import refuse_impossible, with_mean
from npvcore._valuation.prices import Prices
from npvcore._valuation.uncertainty import Z
from npvcore._words import in_digits

_TABLES = {"state_cost": "state_costs", "utility": "utilities"}


def label(parameter: Parameter) -> str:
    text = {
        "state_cost": f"Cost a year in {parameter.state}",
        "transition_cost": f"Cost of {arrow_label(str(parameter.state), str(parameter.to))}",
        "initial_cost": "Cost at the start",
        "utility": f"Utility of {parameter.state}",
        "line_cost": f"Price of {parameter.line}" + f" in {parameter.state}" * bool(parameter.state),
        "line_utility": f"Utility of {parameter.line}" + f" in {parameter.state}" * bool(parameter.state),
        "missing_shift": "Shift in the missed scores",
        "discount_rate": "Discount rate",
        "effect_discount_rate": "Discount rate for effects",
        "horizon": "Horizon (years)",
        "number": str(parameter.name),
    }[parameter.kind]
    return f"{text} ({parameter.arm})" if parameter.arm else text


def plain_label(parameter: Parameter, valuation: Valuation) -> str:
    """For those who decide: an item's state and arm are named only where they tell items apart."""
    if parameter.line is None:
        names = {"horizon": "Time horizon", "missing_shift": "Shift in the missed answers"}
        text = names.get(parameter.kind) or label(parameter.model_copy(update={"arm": None}))
        return plain_name(text) + f" on {parameter.arm}" * bool(parameter.arm)
    alike = items_of(parameter.model_copy(update={"arm": None, "state": None}), valuation)
    where = f" in {parameter.state}" * bool(parameter.state and len({item.state for item in alike}) > 1)
    whose = f" on {parameter.arm}" * bool(parameter.arm and len({item.arm for item in alike}) > 1)
    return f"{'Price' if parameter.kind == 'line_cost' else 'Utility'} of {parameter.line}{where}{whose}"


def plain_name(label: str) -> str:
    """
    >>> plain_name("Cost of Well → Ill"), plain_name("Mortality ratio of Ill → Dead")
    ('Cost of moving from Well to Ill', "Multiple of the population's death rate in Ill")
    """
    label = re.sub(
        "^Mortality ratio of (.+) → [^(,]*[^(, ]", r"Multiple of the population's death rate in \1", label
    )
    return re.sub(" of (.+) → ", r" of moving from \1 to ", label)


def items_of(parameter: Parameter, valuation: Valuation) -> list[Item]:
    """Those that it is the amount of, if any."""
    return [valuation.schedule[place] for place in _places(parameter, valuation)] if parameter.line else []


def period(parameter: Parameter, valuation: Valuation) -> str:
    """Such as " a month", for an item's price, whose label does not say."""
    if parameter.kind != "line_cost":
        return ""
    item = items_of(parameter, valuation)[0]
    return f" a {item.per}" if item.at is None else ""


def value_of(parameter: Parameter, valuation: Valuation, diagram: Diagram) -> float:
    if not parameter.is_price:
        value = getattr(valuation, parameter.kind)
        return float(valuation.discount_rate if value is None else value)
    if parameter.line is not None:
        return float(getattr(items_of(parameter, valuation)[0], parameter.kind.removeprefix("line_")))
    prices, state = Prices.of(valuation, parameter.arm or "", diagram), str(parameter.state)
    where = "decision.parameters"
    if parameter.kind == "initial_cost":
        return prices.initial
    if parameter.kind == "transition_cost":
        return float(prices.per_transition[diagram.arrow(state, str(parameter.to), where)])
    return float(
        (prices.utility if parameter.kind == "utility" else prices.per_year)[diagram.state(state, where)]
    )


def with_value(parameter: Parameter, value: float, valuation: Valuation) -> Valuation:
    """The valuation with one number changed. A shared price leaves alone the arms that have their own."""
    if not parameter.is_price:
        return valuation.replaced(**{parameter.kind: value})
    if parameter.line is not None:
        return _with_item_amount(parameter, value, valuation)
    raw = as_dict(valuation)
    table: dict[str, Any] = raw.setdefault("arms", {}).setdefault(parameter.arm, {}) if parameter.arm else raw
    if parameter.kind == "initial_cost":
        table["initial_cost"] = value
    elif parameter.kind == "transition_cost":
        arrow = (parameter.state, parameter.to)
        others = [
            entry for entry in table.get("transition_costs", []) if (entry["from"], entry["to"]) != arrow
        ]
        table["transition_costs"] = [*others, {"from": parameter.state, "to": parameter.to, "cost": value}]
    else:
        table.setdefault(_TABLES[parameter.kind], {})[parameter.state] = value
    return Valuation.model_validate(raw)


def _places(parameter: Parameter, valuation: Valuation) -> list[int]:
    """The items that a parameter is the amount of, less any free phases, which no proportion can move.

    An arm or a state is needed only to tell them apart.
    """
    key = parameter.kind.removeprefix("line_")
    having = {place: item for place, item in enumerate(valuation.schedule) if getattr(item, key) is not None}
    named = {place: item for place, item in having.items() if item.name == parameter.line}
    exact = [
        place for place, item in named.items() if (item.arm, item.state) == (parameter.arm, parameter.state)
    ]
    places = exact or [
        place
        for place, item in named.items()
        if parameter.arm in (None, item.arm) and parameter.state in (None, item.state)
    ]
    if not places:
        raise unknown_name(
            "line", str(parameter.line), [item.name for item in having.values()], "decision.parameters"
        )
    return [place for place in places if getattr(having[place], key)] or places


def _with_item_amount(parameter: Parameter, value: float, valuation: Valuation) -> Valuation:
    """The first of its items gets the value, and any others change in proportion."""
    key, items = parameter.kind.removeprefix("line_"), list(valuation.schedule)
    places = _places(parameter, valuation)
    first = getattr(items[places[0]], key)
    for place in places if first else places[:1]:
        items[place] = items[place].model_copy(
            update={key: value * getattr(items[place], key) / first if first else value}
        )
    return valuation.model_copy(update={"schedule": tuple(items)})


def refuse_measured(
    chosen: Sequence[Parameter], prices: Sequence[Prices], arms: Sequence[str], diagram: Diagram
) -> None:
    for parameter in (given for given in chosen if given.kind == "utility"):
        state = diagram.states.index(str(parameter.state))
        if any(
            of_arm.is_measured[state]
            for arm, of_arm in zip(arms, prices, strict=True)
            if parameter.arm in (None, arm)
        ):
            raise InputError(
                f"The utility of {parameter.state} is measured, and its error already counts. To vary it, "
                "type one; or remove it from decision.parameters."
            )


def _typed_prices(table: ArmPrices, arm: str | None) -> Iterator[Parameter]:
    if table.initial_cost:
        yield Parameter(kind="initial_cost", arm=arm)
    yield from (
        Parameter(kind="state_cost", state=s, arm=arm) for s, price in table.state_costs.items() if price
    )
    for entry in table.transition_costs:
        if entry.cost:
            yield Parameter(kind="transition_cost", state=entry.source, to=entry.to, arm=arm)
    yield from (Parameter(kind="utility", state=state, arm=arm) for state in table.utilities)


def typed(valuation: Valuation, diagram: Diagram) -> list[Parameter]:
    """Every price and utility that is typed and can count. The phases of an item are one."""
    every = [*_typed_prices(valuation, None)]
    every += [p for arm, table in valuation.arms.items() for p in _typed_prices(table, arm)]
    for item in valuation.schedule:
        kinds: list[ParameterKind] = ["line_cost"] if item.cost else []
        kinds += ["line_utility"] if item.utility else []
        every += [Parameter(kind=kind, line=item.name, arm=item.arm, state=item.state) for kind in kinds]
    return list(dict.fromkeys(p for p in every if p.state not in diagram.absorbing))


def with_ranges(
    chosen: Sequence[Parameter], valuation: Valuation, diagram: Diagram, longest: float
) -> list[Parameter]:
    """Every typed number with a range: the analyst's where there is one, and otherwise a usual one."""
    every = [*typed(valuation, diagram), Parameter(kind="discount_rate")]
    every += [Parameter(kind="effect_discount_rate")] * (valuation.effect_discount_rate is not None)
    every += [Parameter(kind="horizon"), *chosen]
    distinct = {(p.kind, *_places(p, valuation)) if p.line else p.identity: p for p in every}
    return [
        completed(p, *_usual_range(p, value_of(p, valuation, diagram), longest)) for p in distinct.values()
    ]


def completed(parameter: Parameter, low: float, high: float) -> Parameter:
    """With the usual ends where it has none."""
    if parameter.low is not None:
        low, high = parameter.low, max(high, parameter.low)
    if parameter.high is not None:
        low, high = min(low, parameter.high), parameter.high
    return parameter.model_copy(update={"low": low, "high": high})


def holding(parameter: Parameter, value: float) -> Parameter:
    """With its range stretched to the value, if that lies outside it."""
    assert parameter.low is not None and parameter.high is not None
    return parameter.model_copy(update={"low": min(parameter.low, value), "high": max(parameter.high, value)})


def range_warnings(values: Iterable[tuple[Parameter, float]]) -> list[str]:
    return [
        f'The tornado range of "{label(parameter)}" does not include its present value, {in_digits(value)}, '
        "so its bar runs on to that. Widen it."
        for parameter, value in values
        if (parameter.low is not None and value < parameter.low)
        or (parameter.high is not None and value > parameter.high)
    ]


def check(
    chosen: Sequence[Parameter], valuation: Valuation, diagram: Diagram, arms: Sequence[str], longest: float
) -> None:
    for parameter in chosen:
        if parameter.arm is not None and parameter.arm not in arms:
            raise unknown_name("arm", parameter.arm, arms, "decision.parameters")
        value = value_of(parameter, valuation, diagram)
        lowest, highest = {
            "utility": (-10, 10),
            "missing_shift": (-2, 2),
            "discount_rate": (0, 0.99),
            "effect_discount_rate": (0, 0.99),
            "horizon": (1e-6, min(longest * (1 + 1e-9), 1000)),
        }.get(parameter.kind, (-np.inf, np.inf))
        refuse_beyond(parameter, lowest, highest)
        if parameter.distribution:
            draw(parameter, value, 1, np.random.default_rng(0))


def refuse_beyond(parameter: Parameter, lowest: float, highest: float) -> None:
    if any(end is not None and not lowest <= end <= highest for end in (parameter.low, parameter.high)):
        raise InputError(
            f'The range of "{label(parameter)}" must lie between {in_digits(lowest)} and '
            f"{in_digits(highest)}. Narrow it."
        )


def draw(parameter: Parameter, mean: float, count: int, random: np.random.Generator) -> Floats:
    """Draws with the typed value as their mean and the given standard error."""
    assert parameter.se is not None and parameter.distribution is not None
    refuse_impossible(
        parameter.distribution, mean, parameter.se, label(parameter), "choose the normal distribution"
    )
    return with_mean(parameter.distribution, mean, parameter.se, count, random)


def deviations(
    uncertain: Sequence[Parameter],
    valuation: Valuation,
    diagram: Diagram,
    count: int,
    random: np.random.Generator,
) -> Floats:
    """Shape (prices, draws): each drawn price less the typed one."""
    means = ((parameter, value_of(parameter, valuation, diagram)) for parameter in uncertain)
    return np.array([draw(parameter, mean, count, random) - mean for parameter, mean in means]).reshape(
        -1, count
    )


def generator(seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, 2**32])


def utility_range(value: float, half: float) -> tuple[float, float]:
    """So far either way, but not from full health or less to more. States can be worse than death."""
    high = value + half if value > 1 else min(value + half, 1.0)
    return round(value - half, 10), round(high, 10)


def _usual_range(parameter: Parameter, value: float, longest: float) -> tuple[float, float]:
    if parameter.kind == "utility":
        return utility_range(value, 0.1)
    if parameter.kind == "line_utility" and not value:
        return -0.1, 0.1
    if parameter.kind == "missing_shift":
        return round(max(value - 0.1, -2), 10), round(min(value + 0.1, 2), 10)
    if parameter.kind == "horizon":
        return value / 2, min(1.5 * value, max(longest, value), 1000)
    if not parameter.is_price:
        return 0.0, max(0.06, min(2 * value, 0.99))
    return value - abs(value) / 5, value + abs(value) / 5


def se_of_range(parameter: Parameter) -> float:
    """The standard error if the range is a 95% interval."""
    assert parameter.low is not None and parameter.high is not None
    return float(f"{(parameter.high - parameter.low) / (2 * Z):.3g}")
