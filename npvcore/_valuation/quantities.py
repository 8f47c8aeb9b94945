"""Equation (6) before any price is typed.

Every result is a linear combination of a few *quantities*: discounted time in each state, discounted
counts of each move, and the observed cost of each stream. So a price changes no estimate of a quantity,
and one covariance matrix, or one set of bootstrap replicates, serves every result.
"""

import numpy as np

from npvcore._arrays import Floats, Ints, running_total, sum_by
from npvcore._data.clock import count_through
from npvcore._data.diagram import Diagram
from npvcore._estimation.flows import Flows, Payments
from npvcore._valuation.discounting import Rates, annuity


class Basis:
    """Where each quantity stands in a vector of them."""

    def __init__(self, diagram: Diagram, categories: int) -> None:
        self.diagram = diagram
        states, arrows = len(diagram.states), len(diagram.arrows)
        sizes = [2, states, states, states, states, arrows, arrows, arrows, categories]
        self.size = sum(sizes)
        (
            (self.one, self.initial_cost),
            self.cost_time,
            self.effect_time,
            self.plain_time,
            self.sojourn_cost,
            self.moves,
            self.opening_moves,
            self.move_cost,
            self.category_cost,
        ) = np.split(np.arange(self.size), np.cumsum(sizes)[:-1])

    def times_at(self, rates: Rates) -> dict[float, list[Ints]]:
        """The three kinds of time in state by their rate, so that equal rates are computed once."""
        grouped: dict[float, list[Ints]] = {}
        for rate, index in (
            (rates.cost, self.cost_time),
            (rates.effect, self.effect_time),
            (0.0, self.plain_time),
        ):
            grouped.setdefault(rate, []).append(index)
        return grouped


def quantities(flows: Flows, basis: Basis, horizons: Floats, rates: Rates) -> Floats:
    """The quantities up to each ascending horizon, discounted to the start. Shape (horizons, size)."""
    origin, last = flows.times[0], count_through(flows.times, horizons) - 1
    end = int(last[-1]) + 1
    elapsed = flows.times[:end] - origin
    result = np.zeros((len(horizons), basis.size))

    def integral(per_year: Floats, rate: float) -> Floats:
        """``per_year[k]`` is paid between ticks k and k + 1."""
        value = annuity(elapsed, rate)
        steps, rest = np.diff(value), np.maximum(annuity(horizons - origin, rate) - value[last], 0)
        if len(horizons) == 1:
            whole = steps @ per_year[: end - 1]
        else:
            whole = running_total(steps[:, None] * per_year[: end - 1])[last]
        return whole + rest[:, None] * per_year[last]

    discount = np.exp(-rates.cost * elapsed)

    def add(payments: Payments, index: Ints) -> None:
        if len(payments):
            period = np.searchsorted(last, payments.tick)
            present = payments.amount * discount[np.minimum(payments.tick, end - 1)]
            totals = sum_by(period * len(index) + payments.item, present, (len(last) + 1) * len(index))
            result[:, index] += np.cumsum(totals.reshape(-1, len(index))[:-1], axis=0)

    for rate, indices in basis.times_at(rates).items():
        years = integral(flows.occupancy, rate) * basis.diagram.is_living
        for index in indices:
            result[:, index] = years
    for per_year, index in (
        (flows.sojourn_rates, basis.sojourn_cost),
        (flows.category_rates, basis.category_cost),
    ):
        if per_year is not None:
            result[:, index] = integral(per_year[1:], rates.cost)
    add(flows.moves, basis.moves)
    add(flows.move_costs, basis.move_cost)
    add(flows.sojourn_lumps, basis.sojourn_cost)
    add(flows.category_lumps, basis.category_cost)
    result[:, basis.one] = origin == 0
    result[:, basis.initial_cost] = flows.opening.cost
    result[:, basis.opening_moves] = flows.opening.moves
    result[:, basis.category_cost] += flows.opening.cost_by_category[: len(basis.category_cost)]
    return result
