"""One transition's data beside its fitted curves, as if no other transition could happen."""

from dataclasses import dataclass, replace

import numpy as np

from npvcore._arrays import Floats, divide
from npvcore._models.extrapolation.arrow_curves import ArrowCurves, Group
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.extrapolation.sample import Sample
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
        rows = np.flatnonzero(group.sample.arm == arm)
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
    return group.memo.get(("seen", arm), lambda: _seen(group.sample.of_arm(arm)))


def _shown(times: Floats, cumulative: Floats, weights: Floats) -> Shown:
    """The weighted mean of survival from the first time, from cumulative hazards (patients, times)."""
    logs = np.logaddexp.reduce(np.log(weights / weights.sum())[:, None] + cumulative[:, :1] - cumulative)
    return Shown(times, np.exp(np.minimum(logs, 0)), np.maximum(-np.gradient(logs, times), 0))


def _seen(sample: Sample) -> Shown:
    times = np.linspace(0, sample.exit.max(), _BINS + 1)
    counts = sample.at_risk((times[:-1] + times[1:]) / 2, np.ones(len(sample)))
    enough = np.flatnonzero(counts >= min(_FEWEST_AT_RISK, counts.max()))
    times = np.linspace(times[enough[0]], times[enough[-1] + 1], _BINS + 1)

    inside = replace(sample, ended=sample.ended & (sample.exit > times[0]) & (sample.exit <= times[-1]))
    moments, events, at_risk = inside.events()
    survival = np.append(1, np.cumprod(1 - divide(events, np.maximum(at_risk, events))))

    middles, width = (times[:-1] + times[1:]) / 2, times[1] - times[0]
    bandwidth = (times[-1] - times[0]) * 0.25 * max(int(inside.ended.sum()), 1) ** -0.25
    kernel = np.exp(-0.5 * (np.subtract.outer(times, middles) / bandwidth) ** 2)
    in_bins = np.histogram(moments, times, weights=events)[0]
    hazard = divide(kernel @ in_bins, kernel @ sample.at_risk(middles, sample.weights) * width)
    return Shown(times, survival[np.searchsorted(moments, times, side="right")], hazard)
