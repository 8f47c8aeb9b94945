"""The classic estimators of one arm's mean discounted cost, (8) to (12), and the two naive means."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, divide, expand, running_total, sum_by
from npvcore._data.clock import count_before, count_through
from npvcore._data.histories.histories import Histories
from npvcore._estimation.aalen_johansen import interval_sums
from npvcore._estimation.censoring import censoring_counts, exposure_to_censoring
from npvcore._valuation.discounting import annuity, step_annuities
from npvcore._valuation.prices import Prices
from npvcore._valuation.uncertainty import Estimate, Scale, heavy_tailed_quantile

NAMES = ("available_sample", "complete_case", "bang_tsiatis", "zhao_tian", "strawderman", "lin")
_Moments = tuple[float, float, float]
"""An estimate, and the sums of the second and fourth powers of its influences."""


def classic_estimates(
    histories: Histories, prices: Prices, horizon: float, rate: float, edges: Floats, scale: Scale
) -> Estimate:
    """The estimates in the order of ``NAMES``; NaN where one does not apply.

    Costs are the observed ones plus the typed prices. ``edges`` are Lin's, from 0 to the horizon. None
    allows for late entry. Where costs are known only on completion, only complete patients can be used.
    """
    results = np.full((len(NAMES), 3), np.nan)
    if histories.has_late_entry:
        return Estimate.alone(results[:, 0])
    costs = PatientCosts(histories, prices, horizon, rate)
    weighting = _Weighting(histories)
    stays, times = histories.stays, histories.times
    complete, known_at = histories.completeness(horizon)
    total = costs.totals()
    unknown = stays.patient[stays.cost_unknown & (times[stays.lo] < horizon)]

    if complete.any() and not complete[unknown].any():
        results[1] = _plain_mean(total[complete])
        own = complete * total * weighting.weight[known_at]
        results[2] = weighting.estimate(own, sum_by(known_at, own, len(times) + 1))
    if not len(unknown):
        results[0] = _plain_mean(total)
        own = costs.initial * weighting.weight[0] + costs.weighted(weighting.weight)
        results[4] = weighting.estimate(own, costs.by_tick() * weighting.weight)
        # With deaths before censorings Zhao–Tian equals Strawderman, and so does its standard error.
        bang_tsiatis = np.nan_to_num(results[2, 0])
        results[3] = bang_tsiatis + weighting.augmentation(total, costs.by_tick(), complete), *results[4, 1:]
        results[5] = _lin(costs, weighting, count_through(times, edges[:-1]), edges)
    estimate, second, fourth = results.T
    return Estimate.normal(
        estimate, np.sqrt(second), scale, heavy_tailed_quantile(second, fourth, len(histories))
    )


@dataclass(frozen=True)
class _Intervals:
    patient: Ints
    lo: Ints
    hi: Ints
    rate: Floats


class PatientCosts:
    """Each patient's discounted costs up to the horizon. Arrays by tick have one spare entry at the end."""

    def __init__(self, histories: Histories, prices: Prices, horizon: float, rate: float) -> None:
        stays, accruals, lumps, times = histories.stays, histories.accruals, histories.lumps, histories.times
        self._count, self._times, self._rate = len(histories), times, rate
        self._steps = np.append(step_annuities(times, horizon, rate), 0.0)
        opening, paid = histories.opening_moves, histories.initial_costs
        self.initial = prices.initial + sum_by(paid.patient, paid.amount, self._count)
        self.initial += sum_by(opening.patient, prices.per_move[opening.arrow], self._count)
        priced = stays.take(prices.per_year[stays.state] != 0)
        self._accruing = _Intervals(
            np.concatenate([priced.patient, stays.patient[accruals.stay]]),
            np.concatenate([priced.lo, accruals.lo]),
            np.concatenate([priced.hi, accruals.hi]),
            np.concatenate([prices.per_year[priced.state], accruals.rate]),
        )
        moves = stays.take(stays.arrow >= 0)
        self._payer = np.concatenate([moves.patient, stays.patient[lumps.stay]])
        self._tick = np.concatenate([moves.hi, lumps.tick])
        discount = np.exp(-rate * times) * (np.arange(len(times)) < count_through(times, horizon))
        self._amount = np.concatenate([prices.per_move[moves.arrow], lumps.amount]) * discount[self._tick]

    def totals(self) -> Floats:
        return self.initial + self.weighted(np.ones(len(self._steps)))

    def weighted(self, weight: Floats) -> Floats:
        """Each patient's costs after time 0, with each step's multiplied by its weight."""
        some, value = self._accruing, np.cumsum(self._steps * weight)
        accrued = sum_by(some.patient, some.rate * (value[some.hi] - value[some.lo]), self._count)
        return accrued + sum_by(self._payer, self._amount * weight[self._tick], self._count)

    def by_tick(self) -> Floats:
        """All patients' costs on each step; the initial costs are those of tick 0."""
        some, ticks = self._accruing, len(self._steps)
        total = (
            interval_sums(some.lo, some.hi, np.zeros_like(some.lo), some.rate, ticks, 1)[:, 0] * self._steps
        )
        total[0] = self.initial.sum()
        return total + sum_by(self._tick, self._amount, ticks)

    def by_interval(self, edges: Floats) -> tuple[Ints, Ints, Floats]:
        """The costs after time 0 in pieces, each with its patient and its interval between the edges."""
        some, inner = self._accruing, edges[1:-1]
        start, stop = self._times[some.lo], self._times[some.hi]
        first = count_through(inner, start)
        piece, interval = expand(first, np.maximum(count_before(inner, stop) - first + 1, 0))
        at_edge = annuity(edges, self._rate)
        length = np.minimum(annuity(stop, self._rate)[piece], at_edge[interval + 1])
        length -= np.maximum(annuity(start, self._rate)[piece], at_edge[interval])
        return (
            np.concatenate([some.patient[piece], self._payer]),
            np.concatenate([interval, count_before(inner, self._times[self._tick])]),
            np.concatenate([some.rate[piece] * np.maximum(length, 0), self._amount]),
        )


class _Weighting:
    """Weights of 1 / (n G), with the infinitesimal jackknife for sums that use them."""

    def __init__(self, histories: Histories) -> None:
        self._patients, self._count = histories.patients, len(histories)
        counts = censoring_counts(histories, np.ones(self._count))
        self._censored, self._at_risk = (by_arm.sum(axis=0) for by_arm in counts)
        self._hazard = divide(self._censored, self._at_risk)
        self._end = exposure_to_censoring(histories)[1]
        observed = np.append(1.0, np.cumprod(1 - self._hazard))
        self.weight = divide(np.ones(len(observed)), self._count * observed * (observed > 1e-12))
        """At each tick, from G just before that tick's censorings."""

    def estimate(self, own: Floats, by_tick: Floats) -> _Moments:
        """The sum of each patient's weighted costs, and its error; ``by_tick`` is the same sum by weight."""
        later = np.cumsum(by_tick[::-1])[::-1][1:]
        per_patient = divide(later, self._at_risk - self._censored)
        influence = own - own.mean() - running_total(per_patient * self._hazard)[self._end]
        influence += ~self._patients.absorbed * per_patient[self._patients.exit]
        return _moments(own.sum(), influence)

    def augmentation(self, total: Floats, by_tick: Floats, complete: Mask) -> float:
        """What Zhao and Tian add: censored patients' costs so far, against the mean of all then at risk."""
        patients, ticks = self._patients, len(self._at_risk)
        gone = np.cumsum(sum_by(self._end, total, ticks + 1))[:-1]
        mean_so_far = divide(np.cumsum(by_tick[:-1]) - gone, self._at_risk)
        censored = ~complete
        tick = patients.exit[censored]
        return float((total[censored] - mean_so_far[tick]) @ self.weight[tick + 1])


def _lin(costs: PatientCosts, weighting: _Weighting, opens: Ints, edges: Floats) -> _Moments:
    """(12): each interval's costs take the weight of its start, just after any censoring there."""
    patient, interval, amount = costs.by_interval(edges)
    weighted = amount * weighting.weight[opens][interval]
    own = costs.initial * weighting.weight[0] + sum_by(patient, weighted, len(costs.initial))
    return weighting.estimate(own, sum_by(opens[interval], weighted, len(weighting.weight)))


def _plain_mean(values: Floats) -> _Moments:
    return _moments(values.mean(), (values - values.mean()) / len(values))


def _moments(estimate: float, influence: Floats) -> _Moments:
    squares = np.square(influence)
    return float(estimate), float(squares.sum()), float(np.square(squares).sum())
