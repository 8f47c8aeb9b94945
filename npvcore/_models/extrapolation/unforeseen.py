"""How the hazards past the data may differ from the curves, in ways that the fits' own errors leave out.

Each function gives independent sources of doubt, which a trace turns into its departures.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Mask
from npvcore._data.histories.covariates import Design
from npvcore._estimation.parametric.fitting import EVENTS_PER_PARAMETER
from npvcore._models.extrapolation.arrow_curves import ArrowCurves, Curve, Level
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._valuation.uncertainty import Z

_FIRST_STRETCH, _STRETCH_GROWTH = 0.04, 1.3
"""In log time. The drift is a straight line over each stretch."""
_LAST_STRETCH = 0.25
"""Of the data, in log time, over which a curve's trend is read."""
_STEEPEST = 1.0
LESSER = 0.5
"""The part of ``turning`` that is for one arm alone, and for the life table."""


def drifts(lifetime: Lifetime, times: Floats, end: float) -> Floats:
    """Shape (stretches, times): what each stretch of a random walk adds to the log of every fitted hazard."""
    drift, begin = lifetime.settings.drift, lifetime.data_end
    lengths = _FIRST_STRETCH * _STRETCH_GROWTH ** np.arange(40.0)[:, None]
    begins = np.cumsum(lengths, axis=0) - lengths
    walked = ((np.log(times / begin) - begins) / lengths).clip(0, 1)
    is_used = (begins[:, 0] < np.log(end / begin)) & (drift > 0)
    return np.asarray(drift * np.sqrt(lengths) * walked)[is_used]


def turns(lifetime: Lifetime, arrows: int) -> Floats:
    """Shape (sources, arms, arrows): changes in the slope of the log hazards on log time, past the data.

    A hazard that is still rising or falling when the data end may turn up to twice as far as a level one.
    The first source turns all arms, and each of the others one arm.
    """
    arms = len(lifetime.cohort.arms)
    if not lifetime.settings.turning:
        return np.zeros((0, arms, arrows))
    sizes = np.full((arms, arrows), lifetime.settings.turning)
    for (arrow, arm), transition in lifetime.transitions.items():
        if isinstance(transition, Curve) and not transition.on_state_clock:
            sizes[arm, arrow] *= 1 + min(abs(_last_trend(lifetime, transition)), _STEEPEST)
    shares = np.vstack([np.ones(arms), LESSER * np.eye(arms)])
    return np.asarray(shares[..., None] * sizes)


def _last_trend(lifetime: Lifetime, curve: Curve) -> float:
    """The slope of the log hazard on log time as the data end, for the mean patient."""
    times = lifetime.data_end * np.exp([-_LAST_STRETCH, -_LAST_STRETCH + 0.01, 0, 0.01])
    cumulative = curve.cumulative(times, np.zeros((1, len(lifetime.design.terms))))[0]
    hazards = (np.diff(cumulative) / np.diff(times))[::2]
    earlier, later = np.log(np.maximum(hazards, 1e-300))
    return float((later - earlier) / _LAST_STRETCH)


@dataclass(frozen=True)
class HiddenHazard:
    """A constant hazard on top of a curve, which chance could have hidden. It is a 95% limit."""

    rate: float
    on_state_clock: bool
    design: Design
    whom: Level
    is_jump = False

    def cumulative(self, times: Floats, terms: Floats, change: Floats | None = None) -> Floats:
        share = self.whom.share(self.design, self.whom.arm or 0, terms).clip(0, 1)
        return np.outer(self.rate * share, times)


Hidden = dict[tuple[int, int], HiddenHazard]
"""By arrow and arm."""


def hidden_hazards(lifetime: Lifetime) -> list[Hidden]:
    """One source for each transition that an arm, or a covariate's level, made too seldom to show its rate.

    An arm that was never in a state leaves it, in every source, as fast as the other arms may.
    """
    stays, arms = lifetime.observed.stays, len(lifetime.cohort.arms)
    weights = lifetime.observed.weights[stays.patient] * stays.factor
    arm_of = lifetime.cohort.histories.patients.arm[stays.patient]
    years = stays.stop - stays.start
    sources: list[Hidden] = []
    borrowed: Hidden = {}
    for curves, chosen in zip(lifetime.arrows, lifetime.chosen, strict=True):
        at_risk = np.isin(stays.state, curves.outcome.states) & (weights > 0)
        moved = at_risk & np.isin(stays.arrow, curves.outcome.arrows)
        for arm in range(arms):
            if (curves.arrow, arm) in lifetime.fixed:
                continue
            rows = at_risk & (arm_of == arm)
            was_there = years[rows].any()
            if not was_there:
                rows = at_risk
            events = int(moved[rows].sum())
            hidden = _hidden_events(events, has_curve=chosen[arm] is not None)
            if not was_there and chosen[arm] is None:
                hidden += events
            if rate := _rate(hidden, years[rows], weights[rows]):
                found = {
                    (curves.arrow, arm): HiddenHazard(rate, curves.is_reset, lifetime.design, Level(arm))
                }
                if was_there:
                    sources.append(found)
                else:
                    borrowed |= found
        sources += _of_levels(curves, chosen)
    return [borrowed | source for source in sources] or ([borrowed] if borrowed else [])


def _of_levels(curves: ArrowCurves, chosen: list[Curve | None]) -> Iterator[Hidden]:
    """The levels of covariates whose fitted hazard is 0."""
    for group in curves.groups:
        fitted = [curve for arm in group.arms if (curve := chosen[arm])]
        spells = group.fitter.sample.spells
        for level in fitted[0].zero_levels if fitted else ():
            rows: Mask = spells.cells[:, group.levels.index(level)]
            hidden = _hidden_events(int(spells.moved[rows].sum()), has_curve=False)
            rate = _rate(hidden, (spells.stop - spells.start)[rows], group.fitter.weights[rows])
            hazard = HiddenHazard(rate, curves.is_reset, group.design, level)
            arms = [curve.arm for curve in fitted if level.arm in (None, curve.arm)]
            if level.covariate and arms:
                yield {(curves.arrow, arm): hazard for arm in arms}


def _hidden_events(events: int, has_curve: bool) -> float:
    """The margin of a count, beyond that which its curve's errors give.

    With no event it is z², the limit of the score test for a Poisson count, and by five events its square
    has fallen to 0. Deaths that are all put down to the life table have no curve, so their own noise adds.
    """
    variance = Z**2 * max(1 - events / EVENTS_PER_PARAMETER, 0)
    if not has_curve:
        variance += events
    return float(Z * variance**0.5)


def _rate(events: float, years: Floats, weights: Floats) -> float:
    """A year at risk. Uneven weights make the years worth fewer, by Kish's rule."""
    total = weights @ years
    return float(events * (np.square(weights) @ years) / total**2) if total > 0 else 0.0
