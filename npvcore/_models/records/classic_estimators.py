"""The classic estimators of one arm's mean discounted cost, and the two naive means.

Bang and Tsiatis's weights each complete patient's total by 1 / G (Gardiner, Liu and Luo, eq. 8).
Strawderman's adds up S(t−) times the mean increment of cost (eq. 11), and Lin's does that by intervals
(eq. 12).

The weight 1 / (n G(t−)) is written S(t−) / Y(t), which is the same with deaths before censorings, and
carries over to case weights and to weights for dropout.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from npvcore._arrays import (
    Floats,
    Ints,
    divide,
    expand,
    interval_sums,
    remaining_total,
    sum_by,
    weight_at_risk,
)
from npvcore._core.clock import count_before, count_through
from npvcore._data.histories.histories import Histories
from npvcore._estimation.weights.dropout import StayWeights
from npvcore._valuation.discounting import Discount
from npvcore._valuation.prices import Prices

NAMES = ("available_sample", "complete_case", "bang_tsiatis", "zhao_tian", "strawderman", "lin")
_Result = tuple[float, Floats]
"""An estimate, and its derivatives by the patients' log weights."""
_BATCH = 200_000


def classic_estimates(
    weights: StayWeights, prices: Prices, horizon: float, rate: Discount, edges: Floats
) -> tuple[Floats, Floats]:
    """The estimates in the order of ``NAMES``, NaN where one does not apply, and influences (6, patients).

    Costs are the observed ones plus the typed prices. ``edges`` are Lin's, from 0 to the horizon. None
    allows for late entry. Where costs are known only on completion, only complete patients can be used.
    """
    histories = weights.histories
    estimates, rows = np.full(len(NAMES), np.nan), np.zeros((len(NAMES), len(histories)))
    if histories.has_late_entry:
        return estimates, rows
    costs, standing = StayCosts(histories, prices, horizon, rate), _Standing(weights)
    stays, times = histories.stays, histories.times
    complete, known_at = histories.completeness(horizon)
    total = costs.totals()
    unknown = stays.patient[stays.cost_unknown & (times[stays.lo] < horizon)]

    if (complete * weights.of_patient).any() and not complete[unknown].any():
        estimates[1], rows[1] = _mean(total, weights.of_patient * complete)
        later = np.flatnonzero(complete & (known_at > 0))
        at_start = total * (complete & (known_at == 0))
        estimates[2], rows[2] = standing.of_amounts(at_start, [(later, known_at[later], total[later])])
    if not len(unknown):
        estimates[0], rows[0] = _mean(total, weights.of_patient)
        by_stay = weights.of_stay * costs.by_stay(standing.leverage)
        by_tick = standing.leverage * costs.by_tick(weights.of_stay)
        # With deaths before censorings, Zhao and Tian's estimator is Strawderman's.
        estimates[3:5], rows[3:5] = standing.estimate(costs.initial, by_stay, by_tick)
        # (12): each interval's costs take the weight of its start, just after any censoring there.
        starts = count_through(times, edges[:-1])
        pieces = (
            (patient, starts[interval], amount) for patient, interval, amount in costs.by_interval(edges)
        )
        estimates[5], rows[5] = standing.of_amounts(costs.initial, pieces)
    return estimates, rows


@dataclass(frozen=True)
class _Intervals:
    stay: Ints
    lo: Ints
    hi: Ints
    rate: Floats


class StayCosts:
    """Each patient's costs at time 0, and each stay's discounted costs up to the horizon."""

    def __init__(self, histories: Histories, prices: Prices, horizon: float, rate: Discount) -> None:
        stays, accruals, lumps, times = histories.stays, histories.accruals, histories.lumps, histories.times
        self._patient, self._times, self._rate = stays.patient, times, rate
        self._steps = rate.of_steps(times, horizon)
        opening, paid = histories.opening_transitions, histories.initial_costs
        self.initial = prices.initial + sum_by(paid.patient, paid.amount, len(histories))
        self.initial += sum_by(opening.patient, prices.of_each_transition[opening.arrow], len(histories))
        priced = np.flatnonzero(prices.per_year[stays.state])
        self._accruing = _Intervals(
            np.concatenate([priced, accruals.stay]),
            np.concatenate([stays.lo[priced], accruals.lo]),
            np.concatenate([stays.hi[priced], accruals.hi]),
            np.concatenate([prices.per_year[stays.state[priced]], accruals.rate]),
        )
        transitions = np.flatnonzero(stays.arrow >= 0)
        self._payer = np.concatenate([transitions, lumps.stay])
        self._tick = np.concatenate([stays.hi[transitions], lumps.tick])
        discount = rate.factor(times) * (np.arange(len(times)) < count_through(times, horizon))
        self._amount = (
            np.concatenate([prices.of_each_transition[stays.arrow[transitions]], lumps.amount])
            * discount[self._tick]
        )

    def totals(self) -> Floats:
        """Of each patient."""
        return self.initial + sum_by(
            self._patient, self.by_stay(np.ones(len(self._times))), len(self.initial)
        )

    def by_stay(self, of_step: Floats) -> Floats:
        """With each step's costs multiplied by its weight."""
        some, value, count = self._accruing, np.cumsum(self._steps * of_step), len(self._patient)
        accrued = sum_by(some.stay, some.rate * (value[some.hi] - value[some.lo]), count)
        return accrued + sum_by(self._payer, self._amount * of_step[self._tick], count)

    def by_tick(self, of_stay: Floats) -> Floats:
        """With each stay's costs multiplied by its weight."""
        some, ticks = self._accruing, len(self._steps)
        rates = interval_sums(
            some.lo, some.hi, np.zeros_like(some.lo), some.rate * of_stay[some.stay], ticks, 1
        )
        return rates[:, 0] * self._steps + sum_by(self._tick, self._amount * of_stay[self._payer], ticks)

    def by_interval(self, edges: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
        """The costs after time 0 in batches of pieces, each with its patient and its interval."""
        some, inner, at_edge = self._accruing, edges[1:-1], self._rate.annuity(edges)
        yield self._patient[self._payer], count_before(inner, self._times[self._tick]), self._amount
        for batch in (slice(first, first + _BATCH) for first in range(0, len(some.stay), _BATCH)):
            start, stop = self._times[some.lo[batch]], self._times[some.hi[batch]]
            first = count_through(inner, start)
            piece, interval = expand(first, np.maximum(count_before(inner, stop) - first + 1, 0))
            length = np.minimum(self._rate.annuity(stop)[piece], at_edge[interval + 1])
            length -= np.maximum(self._rate.annuity(start)[piece], at_edge[interval])
            yield self._patient[some.stay[batch][piece]], interval, some.rate[batch][piece] * length.clip(0)


class _Standing:
    """What an observed patient stands for on each step, and the influences on sums that use it."""

    def __init__(self, weights: StayWeights) -> None:
        self._weights, histories = weights, weights.histories
        self._stays = stays = histories.stays
        self._ticks, self._dies = len(histories.times), ~histories.diagram.is_living[histories.state_after]
        self._share = weights.of_patient / weights.of_patient.sum()
        self._starts_alive = histories.diagram.is_living[histories.patients.first_state]
        alike = np.zeros_like(stays.lo)
        self._at_risk = weight_at_risk(stays.lo, stays.hi, alike, weights.of_stay, self._ticks, 1)[:, 0]
        self._deaths = np.minimum(sum_by(stays.hi, weights.of_stay * self._dies, self._ticks), self._at_risk)
        alive = (self._share @ self._starts_alive) * np.cumprod(1 - divide(self._deaths, self._at_risk))
        self.leverage = divide(np.append(0.0, alive[:-1]), self._at_risk)

    def of_amounts(self, at_start: Floats, batches: Iterable[tuple[Ints, Ints, Floats]]) -> _Result:
        """For batches of a patient, a step, and an amount that takes the patient's weight on that step."""
        keys = self._stays.patient * self._ticks + self._stays.hi
        by_stay, by_tick = np.zeros(len(keys)), np.zeros(self._ticks)
        for patient, step, amount in batches:
            stay = np.searchsorted(keys, patient * self._ticks + step)
            weighted = amount * self._weights.of_stay[stay] * self.leverage[step]
            by_stay += sum_by(stay, weighted, len(keys))
            by_tick += sum_by(step, weighted, self._ticks)
        return self.estimate(at_start, by_stay, by_tick)

    def estimate(self, at_start: Floats, by_stay: Floats, by_tick: Floats) -> _Result:
        """The mean of ``at_start``, plus a weighted sum that is given both by stay and by tick."""
        stays, later = self._stays, remaining_total(by_tick) - by_tick
        survivors = self._at_risk - self._deaths
        per_survivor = divide(later, survivors * (survivors > 1e-9))
        drift = np.cumsum(divide(by_tick - per_survivor * self._deaths, self._at_risk))
        through_others = drift[stays.hi] - drift[stays.lo] + self._dies * per_survivor[stays.hi]
        row = self._weights.influence(by_stay - self._weights.of_stay * through_others)
        totals = at_start + self._starts_alive * by_tick.sum() / ((self._share @ self._starts_alive) or 1.0)
        mean, of_mean = _mean(totals, self._share)
        return mean, row + of_mean


def _mean(values: Floats, weights: Floats) -> _Result:
    share = weights / weights.sum()
    return float(share @ values), share * (values - share @ values)
