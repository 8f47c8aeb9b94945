"""How the hazards past the data may differ from the curves, in ways that the fits' own errors leave out.

There are four kinds of independent source: the drift, the turning, the families of an average, and hazards
that chance could have hidden. Each source changes what a trace is run from, and so gives one *departure*:
how far the trace moves with one standard deviation of that source.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats
from npvcore._data.histories.covariates import Terms
from npvcore._estimation.parametric.fitting import EVENTS_PER_PARAMETER
from npvcore._models.extrapolation.arrow_curves import ArrowCurves, Curve, Level
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.extrapolation.sample import Sample
from npvcore._models.projection.grid import Profiles, ProjectionGrid, Table
from npvcore._settings.section import FamilyName
from npvcore._valuation.uncertainty import Z

_FIRST_STRETCH, _STRETCH_GROWTH = 0.04, 1.3
"""In log time. The drift is a straight line over each stretch."""
_LAST_STRETCH = 0.25
"""Of the data, in log time, over which a curve's trend is read."""
_STEEPEST = 1.0
LESSER = 0.5
"""The part of ``turning`` that is for one arm alone, and for the life table."""
STEP = 1e-5
"""Of a difference that stands for a slope."""
Change = tuple[Profiles, float]
"""Profiles that a source has changed, and by how many of its standard deviations."""


class Unforeseen:
    """The sources, which are the same and in the same order for every arm."""

    def __init__(self, lifetime: Lifetime, end: float) -> None:
        self._lifetime, self._end = lifetime, end
        self.least_mortality = float(np.exp(-Z * LESSER * lifetime.settings.turning))
        """The lower 95% limit of the life table's hazard, as a multiple of it."""

    def changes(self, grid: ProjectionGrid, arm: int, usual: Profiles, terms: Floats) -> Iterator[Change]:
        """One for each source. One that leaves the arm alone gives ``usual`` itself."""
        for drift in _drifts(self._lifetime, grid.middles, self._end):
            yield replace(usual, factor=np.exp(STEP * drift)), STEP
        yield from self._by_turning(grid, arm, usual)
        yield from self._by_family(grid, arm, usual, terms)
        yield from self._by_hidden_hazards(grid, arm, usual, terms)

    def _by_turning(self, grid: ProjectionGrid, arm: int, usual: Profiles) -> Iterator[Change]:
        """As an arm's hazards wane to another's, so do their turns. The last source is the life table."""
        lifetime = self._lifetime
        if not lifetime.settings.turning:
            return
        log_time = np.log(np.maximum(grid.middles / lifetime.data_end, 1))
        waned = grid.waning_of(arm)
        towards = arm if lifetime.reference is None else lifetime.reference
        for turn in _turns(lifetime, len(grid.network.sources)):
            shift = log_time * (np.outer(turn[arm], 1 - waned) + np.outer(turn[towards], waned))
            yield replace(usual, factor=np.exp(STEP * shift)) if shift.any() else usual, STEP
        if lifetime.expected:
            ratio = np.exp(STEP * LESSER * lifetime.settings.turning)
            yield replace(usual, background=usual.background * ratio), STEP

    def _by_family(self, grid: ProjectionGrid, arm: int, usual: Profiles, terms: Floats) -> Iterator[Change]:
        """A family of weight w adds w × (its result − the average's)² to a variance."""
        curves = grid.curves_of(self._lifetime.transitions, arm)
        for arrow, name in self._families_in_doubt:
            tables = dict(usual.tables)
            for key, curve in curves.items():
                for part, weight in curve.parts if key[0] == arrow and isinstance(curve, Curve) else ():
                    if part.fit.name == name:
                        gap = grid.table(part, terms).values - tables[key].values
                        tables[key] = tables[key].plus(STEP * weight**0.5 * gap)
            yield replace(usual, tables=tables), STEP

    def _by_hidden_hazards(
        self, grid: ProjectionGrid, arm: int, usual: Profiles, terms: Floats
    ) -> Iterator[Change]:
        """Each is run at its 95% limit, since a slope at a hazard of 0 overstates what it does in a life."""
        for source in self._hidden_hazards:
            tables: dict[tuple[int, int], Table] = {}
            for key, hazard in grid.curves_of(source, arm).items():
                own = usual.tables[key].values if key in usual.tables else 0.0
                tables[key] = grid.table(hazard, terms).plus(own)
            yield replace(usual, tables=usual.tables | tables) if tables else usual, Z

    @cached_property
    def _families_in_doubt(self) -> list[tuple[int, FamilyName]]:
        """By arrow, those of every average of several."""
        averages = ((curves.arrow, self._lifetime.average(curves)) for curves in self._lifetime.arrows)
        return [
            (arrow, name) for arrow, one in averages if one and len(one.weights) > 1 for name in one.weights
        ]

    @cached_property
    def _hidden_hazards(self) -> list["Hidden"]:
        return _hidden_hazards(self._lifetime)


def _drifts(lifetime: Lifetime, times: Floats, end: float) -> Floats:
    """Shape (stretches, times): what each stretch of a random walk adds to the log of every fitted hazard.

    Their squares add up to its variance, drift² × log(t / the end of the data), at the end of each stretch.
    """
    drift, begin = lifetime.settings.drift, lifetime.data_end
    lengths = _FIRST_STRETCH * _STRETCH_GROWTH ** np.arange(40.0)[:, None]
    begins = np.cumsum(lengths, axis=0) - lengths
    walked = ((np.log(times / begin) - begins) / lengths).clip(0, 1)
    is_used = (begins[:, 0] < np.log(end / begin)) & (drift > 0)
    return np.asarray(drift * np.sqrt(lengths) * walked)[is_used]


def _turns(lifetime: Lifetime, arrows: int) -> Floats:
    """Shape (sources, arms, arrows): changes in the slope of the log hazards on log time, past the data.

    A hazard that is still rising or falling when the data end may turn up to twice as far as a level one.
    The first source turns all arms, and each of the others one arm.
    """
    arms = len(lifetime.cohort.arms)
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
    design: Terms
    whom: Level
    is_jump = False

    def cumulative(self, times: Floats, terms: Floats, change: Floats | None = None) -> Floats:
        share = self.whom.share(self.design, self.whom.arm or 0, terms).clip(0, 1)
        return np.outer(self.rate * share, times)


Hidden = dict[tuple[int, int], HiddenHazard]
"""By arrow and arm."""


def _hidden_hazards(lifetime: Lifetime) -> list[Hidden]:
    """One source for each transition that an arm, or a covariate's level, made too seldom to show its rate.

    An arm that was never in a state leaves it, in every source, as fast as the other arms may.
    """
    sources: list[Hidden] = []
    borrowed: Hidden = {}
    for curves, chosen in zip(lifetime.arrows, lifetime.chosen, strict=True):
        every = lifetime.observed.sample(curves.outcome)
        for arm, curve in enumerate(chosen):
            if (curves.arrow, arm) in lifetime.fixed:
                continue
            own = every.of_arm(arm)
            was_there = (own.exit > own.entry).any()
            sample = own if was_there else every
            events = _hidden_events(sample, has_curve=curve is not None)
            if not was_there and curve is None:
                events += sample.ended.sum()
            if rate := _rate(events, sample):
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
        for level in fitted[0].zero_levels if fitted else ():
            sample = group.sample.take(group.fitter.sample.spells.cells[:, group.levels.index(level)])
            rate = _rate(_hidden_events(sample, has_curve=False), sample)
            hazard = HiddenHazard(rate, curves.is_reset, group.design, level)
            arms = [curve.arm for curve in fitted if level.arm in (None, curve.arm)]
            if level.covariate and arms:
                yield {(curves.arrow, arm): hazard for arm in arms}


def _hidden_events(sample: Sample, has_curve: bool) -> float:
    """The margin of a count, beyond that which its curve's errors give.

    With no event it is z², the limit of the score test for a Poisson count, and by five events its square
    has fallen to 0. Deaths that are all put down to the life table have no curve, so their own noise adds.
    """
    events = int(sample.ended.sum())
    variance = Z**2 * max(1 - events / EVENTS_PER_PARAMETER, 0)
    if not has_curve:
        variance += events
    return float(Z * variance**0.5)


def _rate(events: float, sample: Sample) -> float:
    """A year at risk. Uneven weights make the years worth fewer, by Kish's rule."""
    years = sample.exit - sample.entry
    total = sample.weights @ years
    return float(events * (np.square(sample.weights) @ years) / total**2) if total > 0 else 0.0
