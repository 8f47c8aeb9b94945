"""Typed amounts that cannot be used, or are more likely slips than meant."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.clock import tolerance
from npvcore._core.diagram import arrow_label
from npvcore._errors import Finding, Remedy, listing, refusal, unknown_name
from npvcore._formulas.formula import as_typed
from npvcore._models.interface import PlainModel
from npvcore._parameters.extents import Extents, changes_with_time, largest
from npvcore._parameters.parameter import Range
from npvcore._settings.schema import Budget, Valuation
from npvcore._valuation.prices import Prices, price_warnings, without_utility
from npvcore._valuation.schedule import FITTED_COST
from npvcore._words import duration, in_digits

_LOWEST_UTILITY = -1.0
"""Below nearly every published value set."""


def at_an_end(model: PlainModel, valuation: Valuation, pick: Callable[[Range], float]) -> Valuation:
    """With one of its ends in place of each amount that depends on time."""
    if not _has_timed_prices(model):
        return valuation
    return Extents.of(model.describe().settings, model.span.horizon).at_an_end(valuation, pick)


def _has_timed_prices(model: PlainModel) -> bool:
    return any(formula.times for _, formula in model.layout.formulas)


def on_prices(model: PlainModel, valuation: Valuation, unscored: list[str]) -> list[Finding]:
    horizon = model.span.horizon
    # A formula in an absorbing state is no quantity of the model's.
    extents = Extents.of(model.describe().settings, horizon)
    at_most = extents.at_an_end(valuation, largest) if changes_with_time(valuation) else valuation
    texts = price_warnings(at_most, model.arms, model.layout.diagram)
    late = [
        item
        for item in valuation.schedule
        if (item.at or 0) > horizon + tolerance(horizon) or item.after >= horizon
    ]
    if late:
        texts.append(
            f"{listing(item.name for item in late)} begins after the horizon, and so counts for nothing."
        )
    if twins := [item.name for item, count in Counter(valuation.schedule).items() if count > 1]:
        texts.append(
            f"The same item is given twice, and so counts twice: {listing(twins)}. Remove one, or rename it."
        )
    found = list(map(Finding, texts))
    if missing := without_utility(valuation, model.arms, unscored):
        text = (
            f"No utility is given for {listing(missing)}, so time there counts as full health (1) in the "
            "QALYs."
        )
        found.insert(0, Finding(f"{text} Type one.", setting="valuation.utilities"))
    return found


def without_price(valuation: Valuation, arms: Sequence[str]) -> list[str]:
    """Those of the arms for which no cost of their own is typed."""
    priced = {item.arm for item in valuation.schedule if item.cost is not None}
    for arm, table in valuation.arms.items():
        if table.initial_cost is not None or table.state_costs or table.transition_costs:
            priced.add(arm)
    return [arm for arm in arms if arm not in priced]


def on_amounts(model: PlainModel, valuation: Valuation, values: Floats) -> Iterator[Finding]:
    """``values`` are the quantities (arms, quantities)."""
    negative = []
    lowest = at_an_end(model, valuation, min)
    for arm, table in (("", lowest), *lowest.arms.items()):
        amounts = {
            "at the start": table.initial_cost or 0,
            **{f"a year in {state}": price for state, price in table.state_costs.items()},
            **{arrow_label(entry.source, entry.to): entry.cost for entry in table.transition_costs},
        }
        negative += [label + f" ({arm})" * bool(arm) for label, price in amounts.items() if price < 0]
    # A fitted cost that ends is only a difference from the later cost.
    items = [item for item in lowest.schedule if not (item.name == FITTED_COST and item.until)]
    negative += [item.name for item in items if (item.cost or 0) < 0]
    if model.from_records:
        in_use = model.from_records.trial.records.pricing.unit_costs.in_use.values()
        negative += [one.item for at in in_use if ((one := lowest.unit_costs[at]).cost or 0) < 0]
    if negative and not valuation.negative_prices:
        text = (
            "These prices are negative, and so count as income or a saving: "
            f"{listing(dict.fromkeys(negative))}."
        )
        yield Finding(text, (Remedy.setting("They are meant to", "valuation.negative_prices", True),))
    if model.states and model.describe().settings.decision.effect != "none":
        yield from _on_utilities(model, valuation, values)


def _on_utilities(model: PlainModel, valuation: Valuation, values: Floats) -> Iterator[Finding]:
    states = model.layout.diagram.states
    _, floor = utilities_at(model, valuation, min)
    plain, ceiling = utilities_at(model, valuation, max)
    # The highest of two amounts that change with time need not fall in one cycle.
    reaches = "may reach" if _has_timed_prices(model) else "reaches"
    arms = zip(model.arms, model.prices(valuation), floor, plain, ceiling, values, strict=True)
    for name, prices, least, usual, most, value in arms:
        where = f" in {name}" * (len(model.arms) > 1)
        items = listing(dict.fromkeys(item for item, window, _ in prices.charges if window.is_effect))
        if (is_raised := (most > 1 + 1e-9) & (most > usual)).any():
            state = int(np.argmax(most * is_raised))
            yield Finding(
                f"With its items ({items}), the utility of {states[state]}{where} {reaches} "
                f"{in_digits(most[state], 3)}, which is above full health. An item adds to the state's "
                "utility, so give it the change."
            )
        elif usual.max() <= 1 and np.subtract(*prices.outcomes(model.layout)[1:] @ value) > 1e-6:
            yield Finding(
                f"There are more QALYs than life-years{where}. Check the items of utility, and any norms by "
                "age."
            )
        if least.min() < _LOWEST_UTILITY:
            state = int(least.argmin())
            yield Finding(
                f"The utility of {states[state]}{where * bool(items or valuation.arms)} "
                f"{'falls to' if least[state] < usual[state] else 'is'} {in_digits(least[state], 3)}, far "
                "below death (0). Check its sign and its decimal mark."
            )


def utilities_at(
    model: PlainModel, valuation: Valuation, pick: Callable[[Range], float]
) -> tuple[Floats, Floats]:
    """Each state's lowest or highest utility (arms, states): without the items, and with them."""
    every = model.prices(at_an_end(model, valuation, pick))
    sign = int(pick((-1, 1)))
    added = np.array([_most_added(prices, sign, model.span.horizon) for prices in every])
    plain = utilities_in_use(model, every)
    return plain, plain + sign * added


def utilities_in_use(model: PlainModel, every: Sequence[Prices]) -> Floats:
    """(arms, states), without any items. One that depends on time is that of the first cycle."""
    typed = np.array([prices.utility for prices in every])
    if not (model.from_records and model.from_records.trial.records.pricing.measured):
        return typed
    means = model.from_records.trial.records.state_utilities().means[list(model.from_records.like)]
    return np.where([prices.is_measured for prices in every], means, typed)


def _most_added(prices: Prices, sign: int, horizon: float) -> Floats:
    """In each state, the most that running items add at one time. Those on different clocks may coincide."""
    added = np.zeros((len(prices.utility), 2))
    running = [
        (window, sign * amount)
        for _, window, amount in prices.charges
        if window.is_effect and window.at is None and window.after < horizon
    ]
    for first, _ in running:
        clock = first.state, int(first.on_state_clock)
        alike = [
            (window, amount) for window, amount in running if (window.state, window.on_state_clock) == clock
        ]
        for time in (first.after, first.until):
            total = sum(amount for window, amount in alike if window.after <= time < window.until)
            added[clock] = max(added[clock], total)
    return added.sum(axis=1)


def refuse_unfit_budget(budget: Budget, arms: Sequence[str], reference: int, horizon: float) -> None:
    years = len(budget.patients)
    for arm in budget.shares:
        if arm not in arms:
            raise unknown_name("arm", arm, arms, "the budget")
    if (name := arms[reference]) in budget.shares:
        text = (
            f"The budget gives a share to {name}, which is the reference arm, and takes all who get no other."
        )
        finding = Finding(
            text,
            (Remedy(f"Remove the share of {name}", {("budget", "shares", name): None}),),
            "budget.shares",
        )
        raise refusal(finding)
    if years > horizon + tolerance(horizon):
        kept = int(horizon + tolerance(horizon))
        shorter = {
            "patients": budget.patients[:kept],
            "shares": {arm: list(map(as_typed, shares[:kept])) for arm, shares in budget.shares.items()},
        }
        text = (
            f"The budget runs for {duration(years)}, and costs are estimated for "
            f"{duration(horizon)}. Shorten the budget, or lengthen the horizon."
        )
        label = f"Cut the budget to {duration(kept)}" if kept else "Remove the budget"
        remedy = Remedy.setting(label, "budget", shorter if kept else None)
        raise refusal(Finding(text, (remedy,), "budget.patients"))
