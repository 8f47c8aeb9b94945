"""Typed amounts that are more likely slips than meant."""

from collections.abc import Iterator

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.diagram import arrow_label
from npvcore._errors import listing
from npvcore._findings import Finding, Remedy
from npvcore._models.records.measured import StateUtilities
from npvcore._models.records.pricing import Pricing
from npvcore._settings.schema import Model
from npvcore._valuation.prices import Prices

_LOWEST_UTILITY = -1.0
"""Below nearly every published value set."""


def on_amounts(pricing: Pricing, model: Model, values: Floats, horizon: float) -> Iterator[Finding]:
    """``values`` are the quantities (arms, quantities)."""
    cohort, valuation = pricing.cohort, pricing.valuation
    negative = []
    for arm, table in (("", valuation), *valuation.arms.items()):
        amounts = {
            "at the start": table.initial_cost or 0,
            **{f"a year in {state}": price for state, price in table.state_costs.items()},
            **{arrow_label(entry.source, entry.to): entry.cost for entry in table.transition_costs},
        }
        negative += [label + f" ({arm})" * bool(arm) for label, price in amounts.items() if price < 0]
    negative += [line.name for line in valuation.schedule if (line.cost or 0) < 0]
    if negative and not valuation.negative_prices:
        text = (
            "These prices are negative, and so count as income or a saving: "
            f"{listing(dict.fromkeys(negative))}."
        )
        yield Finding(text, (Remedy.setting("They are meant to", "valuation.negative_prices", True),))
    measured = np.zeros((len(cohort.arms), len(cohort.diagram.states)))
    if pricing.measured:
        measured = StateUtilities.of(
            cohort.histories, cohort.weighting(model).weights, pricing.measured != "state"
        ).means
    for name, prices, scores, value in zip(cohort.arms, pricing.prices(), measured, values, strict=True):
        usual, where = prices.utility + prices.is_measured * scores, f" in {name}" * (len(cohort.arms) > 1)
        least, most = (usual + sign * _most_added(prices, sign, horizon) for sign in (-1, 1))
        lines = listing(dict.fromkeys(line for line, shape, _ in prices.charges if shape.is_effect))
        if (is_raised := (most > 1 + 1e-9) & (most > usual)).any():
            state = int(np.argmax(most * is_raised))
            yield Finding(
                f"With its lines ({lines}), the utility of {cohort.diagram.states[state]}{where} reaches "
                f"{most[state]:.3g}, which is above full health. A line adds to the state's utility, so give "
                "it the change."
            )
        elif usual.max() <= 1 and np.subtract(*prices.outcomes(pricing.basis)[1:] @ value) > 1e-6:
            yield Finding(
                f"There are more QALYs than life-years{where}. Check the lines of utility, and any norms by "
                "age."
            )
        if least.min() < _LOWEST_UTILITY:
            state = int(least.argmin())
            yield Finding(
                f"The utility of {cohort.diagram.states[state]}{where * bool(lines or valuation.arms)} "
                f"{'falls to' if least[state] < usual[state] else 'is'} {least[state]:.3g}, far below death "
                "(0). Check its sign and its decimal mark."
            )


def _most_added(prices: Prices, sign: int, horizon: float) -> Floats:
    """In each state, the most that running lines add at one time. Those on different clocks may coincide."""
    added = np.zeros((len(prices.utility), 2))
    running = [
        (shape, sign * amount)
        for _, shape, amount in prices.charges
        if shape.is_effect and shape.at is None and shape.after < horizon
    ]
    for first, _ in running:
        clock = first.state, int(first.on_state_clock)
        alike = [(shape, amount) for shape, amount in running if (shape.state, shape.on_state_clock) == clock]
        for time in (first.after, first.until):
            total = sum(amount for shape, amount in alike if shape.after <= time < shape.until)
            added[clock] = max(added[clock], total)
    return added.sum(axis=1)
