"""One transition's data beside its fitted curves, as if no other transition could happen."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, divide, running_total, sum_by
from npvcore._estimation.parametric.likelihood import Spells
from npvcore._models.extrapolation.arrow_curves import ArrowCurves, Group
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._settings.lifetime import FamilyChoice
from npvcore._settings.section import FAMILIES

_BINS = 150
_FEWEST_AT_RISK = 5
_PATIENTS_AVERAGED = 100


@dataclass(frozen=True)
class Shown:
    times: Floats
    survival: Floats
    hazard: Floats


@dataclass(frozen=True)
class OneTransition:
    """All start where enough patients are at risk, which with late entry is after 0."""

    seen: Shown
    """Kaplan–Meier, and a hazard smoothed by a normal kernel."""
    fitted: dict[FamilyChoice, Shown]
    """Averaged over the patients' covariates; an excess has the general population's hazard added."""
    general: Shown | None

    @classmethod
    def of(
        cls, lifetime: Lifetime, curves: ArrowCurves, group: Group, arm: int, end: float | None
    ) -> "OneTransition":
        """Up to ``end``, or to that of the data."""
        rows = np.flatnonzero(group.arm == arm)
        spells, weights = group.fitter.sample.spells.take(rows), group.fitter.weights[rows]
        seen = seen_in(group, arm)
        times = seen.times[::2]
        if end is not None and end > times[-1]:
            times = np.append(times[::2], np.linspace(seen.times[-1], end, 81)[1:])
        general, known = None, np.zeros(len(times))
        if lifetime.general and lifetime.takes_population_deaths(curves.outcome):
            people = lifetime.general.of_arms[arm]
            assert people.expected is not None
            if curves.is_reset:
                known = times * spells.background[spells.moved].mean()
            else:
                general = _shown(times, people.expected.cumulative(times)[None], np.ones(1))
                known = curves.is_excess * people.expected_at_ratio.cumulative(times)
        some = slice(None, None, len(rows) if spells.x.shape[1] == 1 else len(rows) // _PATIENTS_AVERAGED + 1)
        each: dict[FamilyChoice, Floats] = {
            name: fit.cumulative(times, spells.x[some], overflow=1e6) * fit.is_fitted[rows[some], None]
            for name in FAMILIES
            if not (fit := group.fitter[name]).fault
        }
        if (chosen := lifetime.chosen[curves.arrow][arm]) and chosen.name == "average":
            each["average"] = np.sum([weight * each[fit.name] for fit, weight in chosen.averaged], axis=0)
        fitted = {name: _shown(times, cumulative + known, weights[some]) for name, cumulative in each.items()}
        return cls(seen, fitted, general)


def seen_in(group: Group, arm: int) -> Shown:
    rows = np.flatnonzero(group.arm == arm)
    return group.memo.get(
        ("seen", arm), lambda: _seen(group.fitter.sample.spells.take(rows), group.fitter.weights[rows])
    )


def _shown(times: Floats, cumulative: Floats, weights: Floats) -> Shown:
    logs = np.logaddexp.reduce(np.log(weights / weights.sum())[:, None] + cumulative[:, :1] - cumulative)
    return Shown(times, np.exp(np.minimum(logs, 0)), np.maximum(-np.gradient(logs, times), 0))


def _seen(spells: Spells, weights: Floats) -> Shown:
    def at_risk(times: Floats, weight: Floats) -> Floats:
        entered, left = (
            running_total(weight[order])[np.searchsorted(ends[order], times)]
            for ends, order in ((spells.start, by_start), (spells.stop, by_stop))
        )
        return entered - left

    by_start, by_stop = np.argsort(spells.start), np.argsort(spells.stop)
    times = np.linspace(0, spells.stop.max(), _BINS + 1)
    counts = at_risk((times[:-1] + times[1:]) / 2, np.ones(len(spells)))
    enough = np.flatnonzero(counts >= min(_FEWEST_AT_RISK, counts.max()))
    times = np.linspace(times[enough[0]], times[enough[-1] + 1], _BINS + 1)

    inside = spells.moved & (spells.stop > times[0]) & (spells.stop <= times[-1])
    moments, which = np.unique(spells.stop[inside], return_inverse=True)
    transitions = sum_by(which, weights[inside], len(moments))
    risk = at_risk(moments, weights)
    survival = np.append(1, np.cumprod(1 - divide(transitions, np.maximum(risk, transitions))))

    middles, width = (times[:-1] + times[1:]) / 2, times[1] - times[0]
    bandwidth = (times[-1] - times[0]) * 0.25 * max(int(inside.sum()), 1) ** -0.25
    kernel = np.exp(-0.5 * (np.subtract.outer(times, middles) / bandwidth) ** 2)
    in_bins = np.histogram(moments, times, weights=transitions)[0]
    hazard = divide(kernel @ in_bins, kernel @ at_risk(middles, weights) * width)
    return Shown(times, survival[np.searchsorted(moments, times, side="right")], hazard)
