"""Which families are plausible past the data, and their weights in an average."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, divide
from npvcore._estimation.parametric.fitting import EVENTS_PER_PARAMETER, CurveFit
from npvcore._models.extrapolation.arrow_curves import ArrowCurves, Group
from npvcore._models.projection.expected_survival import Expected
from npvcore._settings.section import FAMILIES, FamilyName

MOST_RISE, MOST_FALL = 5, 10
_LEAST_WEIGHT = 0.01
_MATTERS = 0.01
"""Of the patients, who would move at another time if the hazard were held within those limits."""
_LAST_AT_RISK = 5


@dataclass(frozen=True)
class Prospect:
    """What lies ahead of those who are at risk of a transition."""

    end: float
    """Of a lifetime. It is the patients' own, so that every horizon and profile has the same curves."""
    expected: Expected | None
    death_rate: float | None
    """Of all the patients, where others keep entering the state. Otherwise its own curve empties it."""
    rises_with_age: bool


@dataclass(frozen=True)
class Average:
    weights: dict[FamilyName, float]
    """The heaviest first."""
    implausible: dict[FamilyName, str]
    """Sound families that are left out, each with the reason."""

    @classmethod
    def of(cls, curves: ArrowCurves, groups: Sequence[Group], prospect: Prospect) -> "Average":
        """By Akaike's weights. The exponential is always plausible, and serves if nothing is sound."""
        sound = [name for name in FAMILIES if curves.is_sound(name, groups)]
        reasons = {
            name: reason
            for name in sound
            for group in groups
            if (
                reason := _thin_excess(group.fitter[name])
                or _implausible(group, group.fitter[name], prospect)
            )
        }
        names: list[FamilyName] = [name for name in sound if name not in reasons] or ["exponential"]
        return cls(akaike_weights(names, groups), reasons)


def akaike_weights(names: Sequence[FamilyName], groups: Sequence[Group]) -> dict[FamilyName, float]:
    """The heaviest first, without those that fit far worse than the best."""
    fits = [[group.fitter[name] for group in groups] for name in names]
    aic = np.nan_to_num([sum(fit.aic for fit in each) for each in fits])
    weights = np.exp((aic.min() - aic) / (2 * np.mean([fit.design_effect for fit in fits[0]])))
    weights *= weights >= _LEAST_WEIGHT * weights.sum()
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    return {names[place]: float(weights[place] / weights.sum()) for place in order}


def _thin_excess(fit: CurveFit) -> str | None:
    """Deaths that the life table explains tell nothing of the shape of an excess."""
    spells, needed = fit.sample.spells, EVENTS_PER_PARAMETER * (len(fit.parameters) - 1)
    if fit.sample.background is None or not len(fit.shapes):
        return None
    moved = spells.take(spells.moved & fit.is_fitted)
    with np.errstate(all="ignore"):
        excess = np.exp(fit.family.log_hazard(moved.stop, moved.x @ fit.coefficients, fit.shapes))
    if len(moved) and divide(excess, excess + moved.background).sum() >= needed:
        return None
    return "Too few deaths are in excess of the life table's to carry its shape."


def _implausible(group: Group, fit: CurveFit, prospect: Prospect) -> str | None:
    """Judged for the mean patient of each arm, from when the last few are at risk."""
    spells = fit.sample.spells
    last = np.sort(spells.stop)[-min(_LAST_AT_RISK, len(spells))]
    if not 0 < last < prospect.end:
        return None
    times = np.append(last * 0.999, np.geomspace(last, prospect.end, 200))
    general = prospect.expected.cumulative(times) if prospect.expected else 0 * times
    for arm in group.arms:
        if not (fit.weights * (rows := (group.arm == arm) & fit.is_fitted)).any():
            continue
        x = np.average(spells.x[rows], 0, fit.weights[rows])
        cumulative = fit.cumulative(times, x[None], overflow=1e12)[0]
        hazard = _slopes(cumulative, times)
        leaving = cumulative if prospect.death_rate is None else prospect.death_rate * times
        years = np.exp(-leaving - general)[:-1] * np.diff(times)
        highest = MOST_RISE * np.maximum(hazard[0], _slopes(general, times) * prospect.rises_with_age)
        if years @ np.maximum(hazard - highest, 0) > _MATTERS:
            return f"Its hazard rises more than {MOST_RISE}-fold past the data."
        if years @ np.maximum(hazard[0] / MOST_FALL - hazard, 0) > _MATTERS:
            return f"Its hazard falls more than {MOST_FALL}-fold past the data."
    return None


def _slopes(cumulative: Floats, times: Floats) -> Floats:
    return np.diff(cumulative) / np.diff(times)
