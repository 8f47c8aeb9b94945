"""The choice among the families: one by name, the best by AIC, or an average of the plausible ones.

An average weights the families' hazards in proportion to exp(−AIC / 2), as in Buckland, Burnham and Augustin
(1997). With uneven case weights, AIC is first divided by their design effect.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, divide
from npvcore._errors import InputError
from npvcore._estimation.parametric.fitting import EVENTS_PER_PARAMETER, CurveFit
from npvcore._models.extrapolation.arrow_curves import ArrowCurves, Curve, Group
from npvcore._models.projection.expected_survival import Expected
from npvcore._settings.lifetime import FamilyChoice
from npvcore._settings.section import FAMILIES, FamilyName
from npvcore._words import family_label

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
    expected: Expected | None = None
    death_rate: float | None = None
    """Of all the patients, where others keep entering the state. Otherwise its own curve empties it."""
    rises_with_age: bool = False


@dataclass(frozen=True)
class Average:
    weights: dict[FamilyName, float]
    """The heaviest first."""
    implausible: dict[FamilyName, str]
    """Sound families that are left out, each with the reason."""

    @classmethod
    def of(cls, groups: Sequence[Group], prospect: Prospect) -> "Average":
        """By Akaike's weights. The exponential is always plausible, and serves if nothing is sound."""
        sound = _sound(groups)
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


class Unfit(InputError):
    """A family that has no maximum in a group."""

    def __init__(self, label: str, group: Group, name: FamilyName) -> None:
        super().__init__(
            f"The {family_label(name)} curve cannot be fitted to {label}. Choose another family."
        )
        self.group, self.family = group, name


def chosen_curves(
    curves: ArrowCurves, asked: Sequence[FamilyChoice], average: Average | None
) -> list[Curve | None]:
    """For each arm, the curve that is ``asked`` for, or None where its hazard is 0.

    "auto" is the sound family with the lowest sum of AIC in the arms that ask, or else the exponential.
    """
    free = [group for group in curves.groups if asked[group.arms[0]] == "auto"]
    result: list[Curve | None] = [None] * len(asked)
    for group in curves.groups:
        name = asked[group.arms[0]]
        averaged: tuple[tuple[CurveFit, float], ...] = ()
        if name == "auto":
            name = min(_sound(free), key=lambda one: _aic(one, free), default="exponential")
        elif name == "average":
            assert average is not None
            name = next(iter(average.weights))
            averaged = tuple((group.fitter[part], weight) for part, weight in average.weights.items())
        if group.fitter[name].fault:
            raise Unfit(curves.label, group, name)
        for arm in group.arms:
            curve = Curve(arm, group, group.fitter[name], curves.is_reset, averaged)
            result[arm] = None if curve.is_zero else curve
    return result


def akaike_weights(names: Sequence[FamilyName], groups: Sequence[Group]) -> dict[FamilyName, float]:
    """The heaviest first, without those that fit far worse than the best."""
    aic = np.nan_to_num([_aic(name, groups) for name in names])
    design_effect = np.mean([group.fitter[names[0]].design_effect for group in groups])
    weights = np.exp((aic.min() - aic) / (2 * design_effect))
    weights *= weights >= _LEAST_WEIGHT * weights.sum()
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    return {names[place]: float(weights[place] / weights.sum()) for place in order}


def _sound(groups: Sequence[Group]) -> list[FamilyName]:
    return [name for name in FAMILIES if all(group.fitter.is_sound(name) for group in groups)]


def _aic(name: FamilyName, groups: Sequence[Group]) -> float:
    return sum(group.fitter[name].aic for group in groups)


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
        if not (fit.weights * (rows := (group.sample.arm == arm) & fit.is_fitted)).any():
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
