"""Results over time: probabilities from any state and time, future cost, and cost as it adds up."""

from dataclasses import dataclass, replace

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._arrays import Floats, Mask
from npvcore._core.clock import count_before, tolerance
from npvcore._core.flows import Start
from npvcore._errors import InputError
from npvcore._models.records.balance import Precision
from npvcore._valuation.covariance import Spread
from npvcore._valuation.discounting import UNDISCOUNTED, Rates
from npvcore._valuation.uncertainty import Estimate, Sampled, student
from npvcore._words import duration

_CHART_POINTS = 121


_AT_THE_EDGE = 1e-6


@dataclass(frozen=True)
class Curve:
    """The probability of being in some states, for each arm."""

    times: Floats
    by_arm: list[Estimate]
    spread: Spread
    covariances: Floats | None = None
    """(times, arms, arms)."""
    replicates: Floats | None = None
    """(replicates, arms, times)."""

    def difference(self, b: int, a: int) -> Estimate:
        of_b, of_a, freedom = self.by_arm[b], self.by_arm[a], self.spread.freedom([b, a])
        estimate = of_b.estimate - of_a.estimate
        if self.replicates is not None:
            usual = Estimate.resampled(estimate, self.replicates[:, b] - self.replicates[:, a], freedom)
        else:
            assert self.covariances is not None
            variance = self.covariances[:, b, b] + self.covariances[:, a, a] - 2 * self.covariances[:, b, a]
            usual = Estimate.normal(estimate, np.sqrt(np.maximum(variance, 0)), quantile=student(freedom))
        # A probability of 0 or 1 has an interval but no error, so the limits are joined as Newcombe does.
        joined = _is_at_edge(of_b.estimate) | _is_at_edge(of_a.estimate)
        lower = estimate - np.hypot(of_b.estimate - of_b.lower, of_a.upper - of_a.estimate)
        upper = estimate + np.hypot(of_b.upper - of_b.estimate, of_a.estimate - of_a.lower)
        limits = np.where(joined, lower, usual.lower), np.where(joined, upper, usual.upper)
        return Estimate(estimate, usual.se, *limits).within(-1, 1).blanked(np.isnan(estimate))


def start_at(analysis: Analysis, state: str | None, time: float) -> Start:
    """A checked start; with no state, the analysis's own."""
    if state is None:
        if time:
            raise InputError("A start after time 0 needs a state to start from. Choose one.")
        return analysis.route.start
    if not 0 <= time <= analysis.last_time:
        within = "follow-up" if analysis.curves_from is None else "the horizon"
        raise InputError(f"The start must lie within {within}, from 0 to {duration(analysis.last_time)}.")
    return Start(analysis.diagram.state(state, "the start of the curves"), time)


def marks(analysis: Analysis, state: str | None) -> Floats:
    """1 for a state and 0 for the others; with no state, 1 for all living states, which gives survival."""
    diagram = analysis.diagram
    return (
        diagram.is_living.astype(float)
        if state is None
        else np.eye(len(diagram.states))[diagram.states.index(state)]
    )


def occupancy(analysis: Analysis, times: Floats, start: Start) -> list[Floats]:
    """Each arm's probabilities (times, states); NaN before the start and past what the data support."""
    result, every = [], analysis.route.flows_of(start)
    for flows, reach in zip(every, analysis.route.reach_of(start, every), strict=True):
        unknown = (times > reach + tolerance(times)) | (times < start.time - tolerance(times))
        result.append(np.where(unknown[:, None], np.nan, flows.occupancy_at(times)))
    return result


def curve(analysis: Analysis, state: str | None, times: Floats, start: Start) -> Curve:
    """With analytic errors, or a bootstrap's at the times that it kept."""
    weights, route, spread = marks(analysis, state), analysis.route, analysis.sampled.spread
    values = [np.clip(own @ weights, 0, 1) for own in occupancy(analysis, times, start)]
    freedoms, covariances = [spread.freedom([arm]) for arm in range(len(values))], None
    if (replicates := _replicates(analysis, times, start)) is not None:
        replicates = replicates @ weights
        by_arm = [
            Estimate.resampled(own, replicates[:, arm], freedoms[arm], "logit")
            for arm, own in enumerate(values)
        ]
    else:
        covariances = route.occupancy_covariances(start, weights, times)
        by_arm = [
            Estimate.normal(own, np.sqrt(covariances[:, arm, arm]), "logit", student(freedoms[arm]))
            for arm, own in enumerate(values)
        ]
    by_arm = [_with_exact_limits(analysis, arm, own, weights, times, start) for arm, own in enumerate(by_arm)]
    return Curve(
        times,
        [own.within(0, 1).blanked(np.isnan(own.estimate)) for own in by_arm],
        spread,
        covariances,
        replicates,
    )


def _replicates(analysis: Analysis, times: Floats, start: Start) -> Floats | None:
    if analysis.resampled is not None and start == analysis.route.start:
        count = len(analysis.times)
        for kept, part in ((analysis.times, slice(count)), (analysis.band_times, slice(count, None))):
            if np.array_equal(kept, times):
                return analysis.resampled.occupancy[:, :, part]
    return None


def _is_at_edge(probability: Floats) -> Mask:
    return (probability < _AT_THE_EDGE) | (probability > 1 - _AT_THE_EDGE)


def _with_exact_limits(
    analysis: Analysis, arm: int, found: Estimate, weights: Floats, times: Floats, start: Start
) -> Estimate:
    """Clopper and Pearson's limit for a probability of 0 or 1, unless the diagram allows no other value."""
    unsure = _is_at_edge(found.estimate) & (times > start.time + tolerance(times))
    if analysis.curves_from is not None:
        unsure &= times <= analysis.curves_from
    if not unsure.any():
        return found
    plain = analysis.cohort.by_arm[arm]
    fit = plain.usual if start == Start() else plain.fit(start, plain.usual.weights)
    if np.ptp(weights[analysis.diagram.reachable(fit.flows.opening.mix > 0)]) == 0:
        return found
    # The patients that the estimate is worth: n G, less what uneven weights cost.
    steps = np.maximum(count_before(fit.flows.times, times), 1)
    heaviest = np.maximum.accumulate(fit.leverage.max(axis=1))[steps]
    precision = Precision.of(analysis.cohort, analysis.route.weighting)
    limit = 0.025 ** (
        np.where(heaviest > 0, heaviest, np.inf) * precision.patients[arm] / precision.effective[arm]
    )
    is_one = found.estimate > 0.5
    lower, upper = np.where(is_one, limit, 0.0), np.where(is_one, 1.0, 1 - limit)
    return replace(
        found, lower=np.where(unsure, lower, found.lower), upper=np.where(unsure, upper, found.upper)
    )


def chart_times(analysis: Analysis, start: Start) -> Floats:
    """Every time at which a curve steps, if they are few, and otherwise an even grid."""
    times = analysis.cohort.histories.times
    if (join := analysis.curves_from) is not None:
        seen = np.linspace(start.time, max(join, start.time), _CHART_POINTS // 3)
        return np.union1d(seen, np.linspace(seen[-1], analysis.horizon, _CHART_POINTS))
    if len(times) > _CHART_POINTS:
        return np.linspace(start.time, times[-1], _CHART_POINTS)
    return np.unique(np.append(times[times > start.time], start.time))


def at_risk(analysis: Analysis, state: str | None, times: Floats) -> list[Floats]:
    """Patients under observation in a living state; for survival or an absorbing state, in any."""
    weights = marks(analysis, None if state in analysis.diagram.absorbing else state)
    return [arm.at_risk(times) @ weights for arm in analysis.cohort.by_arm]


def future_cost(analysis: Analysis, state: str, time: float) -> list[Estimate]:
    """Each arm's expected cost from a state at a time to the horizon, discounted to that time.

    It leaves out what is paid at that very time. Without a landmark it assumes a Markov process.
    """
    start, basis = start_at(analysis, state, time), analysis.basis
    if time > analysis.horizon:
        raise InputError(
            f"The time is past the horizon of {duration(analysis.horizon)}. Choose an earlier one."
        )
    route, knows = analysis.priced, analysis.priced.knows(start)
    if not knows.any():
        return [Estimate.alone(np.array(np.nan))] * len(knows)
    horizon, rates = np.array([analysis.horizon]), analysis.rates
    rows = np.array([prices.streams(basis)[None, 1:].sum(axis=1) for prices in analysis.prices])
    values = np.einsum("arq,aq->ar", rows, route.quantities(horizon, rates, start)[:, 0])
    sampled = Sampled(values, route.spreads_by_horizon(start, rows, horizon, rates)[0])
    unknown = ~knows | (route.reach_of(start, route.flows_of(start)) < horizon - tolerance(horizon))
    return [
        sampled.costs(arm, np.ones((1, 1)), analysis.cost_scale(arm))[0].blanked(own)
        for arm, own in enumerate(unknown)
    ]


def cumulative_streams(analysis: Analysis) -> tuple[Floats, list[Floats]]:
    """Times up to the horizon, and each arm's discounted cost so far (times, streams)."""
    times = np.linspace(0, analysis.horizon, 181)
    pairs = zip(analysis.priced.quantities(times, analysis.rates), analysis.prices, strict=True)
    return times, [values @ prices.streams(analysis.basis).T for values, prices in pairs]


def charges_over_time(analysis: Analysis) -> tuple[Floats, Floats]:
    """The edges of some periods, and the expected cost a year in each (arms, periods, streams)."""
    # Whole quarters, since shorter periods would beat against bills that come monthly.
    step = np.ceil(analysis.horizon / 6) / 4 if analysis.horizon > 1 else analysis.horizon / 12
    times = np.append(np.arange(0, analysis.horizon * (1 - 1e-9), step), analysis.horizon)
    rows = np.array([prices.streams(analysis.basis) for prices in analysis.prices])
    so_far = np.einsum("asq,atq->ats", rows, analysis.priced.quantities(times[1:], UNDISCOUNTED))
    return times, np.diff(so_far, axis=1, prepend=0) / np.diff(times)[:, None]


def npv_by_horizon(analysis: Analysis) -> tuple[Floats, Floats]:
    """Horizons as far as costs are known, and the NPVs (arms, horizons)."""
    route = analysis.route
    furthest = (
        analysis.longest_horizon
        if analysis.curves_from is not None
        else max(analysis.last_time, analysis.horizon)
    )
    horizons = np.linspace(0, min(furthest, route.reach.min(), route.costs_known_until), 61)
    return horizons, _npv(analysis, horizons, analysis.rates)


def npv_by_rate(analysis: Analysis) -> tuple[Floats, Floats]:
    """Discount rates, and the NPVs (arms, rates)."""
    valuation, horizon = analysis.settings.valuation, np.array([analysis.horizon])
    rates = np.linspace(0, max(0.1, valuation.discount_rate), 6)
    every = (
        Rates.of(valuation.model_copy(update={"discount_rate": r, "effect_discount_rate": 0})) for r in rates
    )
    return rates, np.hstack([_npv(analysis, horizon, own) for own in every])


def _npv(analysis: Analysis, horizons: Floats, rates: Rates) -> Floats:
    pairs = zip(analysis.priced.quantities(horizons, rates), analysis.prices, strict=True)
    return np.array([values @ prices.outcomes(analysis.basis)[0] for values, prices in pairs])
