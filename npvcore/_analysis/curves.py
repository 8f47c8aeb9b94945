"""Results over time: probabilities from any state and time, future cost, and cost as it adds up."""

from dataclasses import dataclass

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._arrays import Floats
from npvcore._data.clock import tolerance
from npvcore._errors import InputError
from npvcore._estimation.flows import Flows, Start
from npvcore._valuation.discounting import Rates
from npvcore._valuation.quantities import quantities
from npvcore._valuation.uncertainty import Estimate, Sampled
from npvcore._words import duration

_CHART_POINTS = 121


@dataclass(frozen=True)
class Curve:
    """The probability of being in some states, for each arm."""

    times: Floats
    by_arm: list[Estimate]
    replicates: Floats | None = None

    def difference(self, b: int, a: int) -> Estimate:
        estimate = self.by_arm[b].estimate - self.by_arm[a].estimate
        if self.replicates is None:
            return Estimate.normal(estimate, np.hypot(self.by_arm[b].se, self.by_arm[a].se))
        return Estimate.percentile(estimate, self.replicates[:, b] - self.replicates[:, a]).blanked(
            np.isnan(estimate)
        )


def start_at(analysis: Analysis, state: str | None, time: float) -> Start:
    """A checked start; with no state, the analysis's own."""
    if state is None:
        if time:
            raise InputError("A start after time 0 needs a state to start from. Choose one.")
        return analysis.route.start
    if not 0 <= time <= analysis.cohort.follow_up.max():
        raise InputError(
            f"The start must lie within follow-up, from 0 to {duration(analysis.cohort.follow_up.max())}."
        )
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
    result = []
    for arm, flows in enumerate(_flows(analysis, start)):
        reach = analysis.cohort.reach_of(arm, flows)
        unknown = (times > reach + tolerance(times)) | (times < start.time - tolerance(times))
        result.append(np.where(unknown[:, None], np.nan, flows.occupancy_at(times)))
    return result


def curve(analysis: Analysis, state: str | None, times: Floats, start: Start) -> Curve:
    """With analytic errors where the route has them; a bootstrap's are used at the times that it kept."""
    weights, route, resampled = marks(analysis, state), analysis.route, analysis.resampled
    values = [np.clip(own @ weights, 0, 1) for own in occupancy(analysis, times, start)]
    if resampled is not None and start == route.start:
        count = len(analysis.times)
        for kept, part in ((analysis.times, slice(count)), (analysis.band_times, slice(count, None))):
            if np.array_equal(kept, times):
                replicates = resampled.occupancy[:, :, part] @ weights
                by_arm = [
                    Estimate.percentile(v, replicates[:, arm]).blanked(np.isnan(v))
                    for arm, v in enumerate(values)
                ]
                return Curve(times, by_arm, replicates)

    def errors() -> list[Floats]:
        if analysis.is_regression:
            return [np.full(len(times), np.nan)] * len(values)
        return [
            np.array([np.linalg.norm(at) for at in own.of_occupancy(weights, times)])
            for own in analysis.cohort.influences(start)
        ]

    pairs = zip(values, route.memo.get((state, start, times.tobytes()), errors), strict=True)
    return Curve(times, [Estimate.normal(v, se, "logit").blanked(np.isnan(v)) for v, se in pairs])


def chart_times(analysis: Analysis, start: Start) -> Floats:
    """Every time at which a curve steps, if they are few, and otherwise an even grid."""
    if analysis.is_regression and analysis.resampled is not None and start == analysis.route.start:
        return analysis.band_times
    times = analysis.cohort.histories.times
    if len(times) > _CHART_POINTS:
        return np.linspace(start.time, times[-1], _CHART_POINTS)
    return np.unique(np.append(times[times > start.time], start.time))


def at_risk(analysis: Analysis, state: str | None, times: Floats) -> list[Floats]:
    """Patients under observation in a living state; for survival or an absorbing state, in any."""
    weights = marks(analysis, None if state in analysis.diagram.absorbing else state)
    return [arm.at_risk(times) @ weights for arm in analysis.cohort.by_arm]


def future_cost(analysis: Analysis, state: str, time: float) -> list[Estimate]:
    """Each arm's expected cost from a state at a time to the horizon, discounted to that time.

    It leaves out what is paid at that very time, and assumes a Markov process.
    """
    start, basis = start_at(analysis, state, time), analysis.basis
    if time > analysis.horizon:
        raise InputError(
            f"The time is past the horizon of {duration(analysis.horizon)}. Choose an earlier one."
        )
    influences = [] if analysis.is_regression else analysis.cohort.influences(start)
    result = []
    for arm, flows in enumerate(_flows(analysis, start)):
        value = quantities(flows, basis, np.array([analysis.horizon]), analysis.rates)[0]
        spread = influences[arm].spread(analysis.horizon, analysis.rates) if influences else None
        row = analysis.prices[arm].streams(basis)[1:].sum(axis=0)
        estimate = Sampled(value, spread).combine_costs(row, analysis.cost_scale(arm))
        unseen = not analysis.cohort.by_arm[arm].at_risk(np.array([time]))[0, start.state]
        result.append(estimate.blanked(np.array(unseen and not analysis.is_regression)))
    return result


def cumulative_streams(analysis: Analysis) -> tuple[Floats, list[Floats]]:
    """Times up to the horizon, and each arm's discounted cost so far (times, streams)."""
    times = np.linspace(0, analysis.horizon, 181)
    pairs = zip(analysis.route.quantities(times, analysis.rates), analysis.prices, strict=True)
    return times, [values @ prices.streams(analysis.basis).T for values, prices in pairs]


def npv_by_horizon(analysis: Analysis) -> tuple[Floats, Floats]:
    """Horizons as far as costs are known, and the NPVs (arms, horizons)."""
    horizons = np.linspace(0, min(analysis.longest_horizon, analysis.route.costs_known_until), 61)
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
    pairs = zip(analysis.route.quantities(horizons, rates), analysis.prices, strict=True)
    return np.array([values @ prices.outcomes(analysis.basis)[0] for values, prices in pairs])


def _flows(analysis: Analysis, start: Start) -> list[Flows]:
    return analysis.route.flows if start == analysis.route.start else analysis.route.flows_from(start)
