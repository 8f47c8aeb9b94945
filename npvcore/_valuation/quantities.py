"""The net present value of Gardiner, Liu and Luo, eq. 6, before any price is typed.

Every result is a linear combination of a few *quantities*: discounted time in each state, discounted
counts of each transition, and the observed cost of each stream. So a price changes no estimate of a quantity,
and one covariance matrix, or one set of bootstrap replicates, serves every result.
"""

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._core.clock import count_through
from npvcore._core.diagram import Diagram
from npvcore._core.flows import Flows, Payments, PaymentWindow, Tail
from npvcore._estimation.compiled import brief_kernel, kernel
from npvcore._formulas.formula import Formula
from npvcore._valuation.discounting import NO_DISCOUNT, Discount, Rates


class QuantityLayout:
    """Where each quantity stands in a vector of them.

    The routes estimate the first ``core``. After those come the discounted time or count for each window of a
    schedule, and, if ``is_measured``, the QALYs in each state from measured utilities; if ``is_filled``, also
    what a shift of 1 in the filled scores adds to those. If ``has_payoffs``, the QALYs and the life-years
    that a model gives outright, for no time in any state, come next. Last are ``formulas``: prices that the
    model itself applies, each to the quantity at some place; and the discounted counts of the ``free``
    categories, which are the items that cost nothing.
    """

    def __init__(
        self,
        diagram: Diagram,
        categories: int,
        windows: tuple[PaymentWindow, ...] = (),
        is_measured: bool = False,
        is_filled: bool = False,
        has_payoffs: bool = False,
        formulas: tuple[tuple[int, Formula], ...] = (),
        free: tuple[int, ...] = (),
    ) -> None:
        self.diagram, self.windows, self.is_measured = diagram, windows, is_measured
        self.free = free
        states, arrows = len(diagram.states), len(diagram.arrows)
        sizes = [2, states, states, states, states, states, arrows, arrows, arrows, categories]
        self.core = sum(sizes)
        sizes += [len(windows), states * is_measured, states * is_filled, 2 * has_payoffs, len(formulas)]
        sizes.append(len(free))
        self.size = sum(sizes)
        (
            (self.one, self.initial_cost),
            self.cost_time,
            self.effect_time,
            self.life_time,
            self.plain_time,
            self.sojourn_cost,
            self.transitions,
            self.opening_transitions,
            self.transition_cost,
            self.category_cost,
            self.of_windows,
            self.measured,
            self.filled,
            self.payoffs,
            self.of_formulas,
            self.free_counts,
        ) = np.split(np.arange(self.size), np.cumsum(sizes)[:-1])
        self.observed_costs = np.concatenate(
            [[self.initial_cost], self.sojourn_cost, self.transition_cost, self.category_cost]
        )
        self._places: dict[PaymentWindow, int] = dict(zip(windows, self.of_windows.tolist(), strict=True))
        self.formulas = dict(zip(formulas, self.of_formulas.tolist(), strict=True))

    def units(self, places: Ints) -> Floats:
        """Rows (places, size) that each pick out one quantity."""
        return (places[:, None] == np.arange(self.size)).astype(float)

    def place_of(self, window: PaymentWindow) -> int:
        return self._places[window]

    def times_at(self, rates: Rates) -> dict[Discount, list[Ints]]:
        """The kinds of time in state by their rate, so that equal rates are computed once."""
        grouped: dict[Discount, list[Ints]] = {}
        for rate, index in (
            (rates.cost, self.cost_time),
            (rates.effect, self.effect_time),
            (rates.life, self.life_time),
            (NO_DISCOUNT, self.plain_time),
        ):
            grouped.setdefault(rate, []).append(index)
        return grouped

    def equal_at(self, rates: Rates) -> list[Ints]:
        """All the quantities, in groups that are equal at these rates. The times in state come first."""
        times = [group for indices in self.times_at(rates).values() for group in np.transpose(indices)]
        others = np.setdiff1d(np.arange(self.size), np.concatenate(times))
        return [*times, *others[:, None]]


def quantities(flows: Flows, layout: QuantityLayout, horizons: Floats, rates: Rates) -> Floats:
    """The quantities up to each ascending horizon, discounted to the start. Shape (horizons, size)."""
    if flows.tail is None:
        return _of_data(flows, layout, horizons, rates)
    seen = _of_data(flows, layout, np.minimum(horizons, flows.tail.times[0]), rates)
    return seen + of_tail(flows.tail, layout, horizons, rates, flows.times[0])


def of_tail(tail: Tail, layout: QuantityLayout, horizons: Floats, rates: Rates, origin: float) -> Floats:
    """Shape (horizons, size), after any leading axes that the tail's amounts have."""
    result = np.zeros((*tail.years.shape[:-2], len(horizons), layout.size))
    for rate, indices in layout.times_at(rates).items():
        years = step_values(tail.times, horizons, rate, origin) @ tail.years
        for index in indices:
            result[..., index] += years
    worth = step_values(tail.times, horizons, rates.cost, origin)
    result[..., layout.transitions] += worth @ tail.transitions
    result[..., np.concatenate([layout.sojourn_cost, layout.transition_cost, layout.category_cost])] += (
        worth @ tail.costs
    )
    return result


def step_values(times: Floats, horizons: Floats, rate: Discount, origin: float) -> Floats:
    """Shape (horizons, steps): the value at the origin of 1 that is spread evenly over each step."""
    return np.diff(np.minimum.outer(rate.annuity(horizons, origin), rate.annuity(times, origin))) / np.diff(
        times
    )


def _of_data(flows: Flows, layout: QuantityLayout, horizons: Floats, rates: Rates) -> Floats:
    origin, last = flows.times[0], count_through(flows.times, horizons) - 1
    end = int(last[-1]) + 1
    times = flows.times[:end]
    result = np.zeros((len(horizons), layout.size))

    def integral(per_year: Floats, rate: Discount) -> Floats:
        return _integral(per_year, rate.annuity(times, origin), last, rate.annuity(horizons, origin))

    discount = rates.cost.factor(times, origin)

    def add(payments: Payments, index: Ints) -> None:
        _add_payments(result, index, payments.tick, payments.item, payments.amount, discount, last)

    for rate, indices in layout.times_at(rates).items():
        years = integral(flows.occupancy, rate) * layout.diagram.is_living
        for index in indices:
            result[:, index] = years
    for per_year, index in (
        (flows.sojourn_rates, layout.sojourn_cost),
        (flows.category_rates, layout.category_cost),
    ):
        if per_year is not None:
            result[:, index] = integral(per_year[1:], rates.cost)
    add(flows.transitions, layout.transitions)
    add(flows.transition_costs, layout.transition_cost)
    add(flows.sojourn_lumps, layout.sojourn_cost)
    add(flows.category_lumps, layout.category_cost)
    result[:, layout.one] = origin == 0
    result[:, layout.initial_cost] = flows.opening.cost
    result[:, layout.opening_transitions] = flows.opening.transitions
    result[:, layout.category_cost] += flows.opening.cost_by_category[: len(layout.category_cost)]
    return result


@kernel
def _integral(per_year: Floats, value: Floats, last: Ints, value_at_horizon: Floats) -> Floats:
    """``per_year[k]`` is paid from tick k to the next; ``value`` is that of 1 a year up to each tick."""
    result = np.zeros((len(last), per_year.shape[1]))
    for column in range(per_year.shape[1]):
        total, reached = 0.0, 0
        for row in range(len(last)):
            for k in range(reached, last[row]):
                total += per_year[k, column] * (value[k + 1] - value[k])
            reached = last[row]
            result[row, column] = total + per_year[reached, column] * max(
                value_at_horizon[row] - value[reached], 0.0
            )
    return result


@brief_kernel
def _add_payments(
    result: Floats, index: Ints, tick: Ints, item: Ints, amount: Floats, discount: Floats, last: Ints
) -> None:
    """Add each payment to its column, in the row of every horizon that it falls within."""
    totals = np.zeros((len(last), len(index)))
    for i in range(len(tick)):
        if tick[i] <= last[-1]:
            totals[np.searchsorted(last, tick[i]), item[i]] += amount[i] * discount[tick[i]]
    for column in range(len(index)):
        total = 0.0
        for row in range(len(last)):
            total += totals[row, column]
            result[row, index[column]] += total
