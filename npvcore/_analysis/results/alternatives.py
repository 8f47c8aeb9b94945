"""The results under other choices past the data, and how much of them lies there."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._arrays import Floats
from npvcore._errors import InputError, findings_of, listing
from npvcore._models.extrapolation.arrow_curves import ArrowCurves
from npvcore._models.extrapolation.averaging import akaike_weights
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.projection.partition import Partition
from npvcore._settings.lifetime import FamilyChoice
from npvcore._settings.parsing import changed
from npvcore._settings.schema import Inference
from npvcore._settings.section import FAMILIES, FamilyName
from npvcore._words import capitalised, duration, family_label

Choice = Literal["Curve", "Structure", "Clock", "Waning", "Cure"]
_PLAINLY = {
    "Curve": "Other survival curves",
    "Structure": "Another design of the model",
    "Clock": "Another design of the model",
}
_YEARS = 5
"""That an effect takes to wane, and before which nobody counts as cured, unless the analyst says."""


@dataclass(frozen=True)
class Alternative:
    choice: Choice
    label: str
    analysis: Analysis | None
    remark: str = ""
    """Why there is no analysis, or the moves on which a family is not used and another stands in."""
    family: FamilyName | None = None
    condition: str = ""
    """In words for anyone, to follow "if"."""

    @property
    def plain_label(self) -> str:
        """For a bar, which alternatives of one kind share."""
        return _PLAINLY.get(self.choice, self.label)


def by_family(analysis: Analysis, must_fit_well: bool = False) -> list[Alternative]:
    """Each family on every move on which it is sound, or of an average, on which it has a part in that.

    With ``must_fit_well``, the best family also stands in on the moves where one fits far worse.
    """
    lifetime = _lifetime(analysis)
    fitted = [move for move, each in zip(lifetime.arrows, lifetime.chosen, strict=True) if any(each)]

    def serving(move: ArrowCurves) -> Collection[FamilyName]:
        if average := lifetime.average(move):
            return average.weights
        sound = [name for name in FAMILIES if move.is_sound(name)]
        return akaike_weights(sound, move.groups) if must_fit_well and sound else sound

    def under(name: FamilyName, unserved: Sequence[ArrowCurves]) -> Alternative:
        others: dict[ArrowCurves, FamilyChoice] = {
            move: "average" if lifetime.average(move) else "auto" for move in unserved
        }
        label = capitalised(family_label(name))
        if len(others) == len(fitted):
            why = "In no average." if "average" in others.values() else "Cannot be used on any move."
            return Alternative("Curve", label, None, why, name)
        found, why = _attempt(analysis, {"family": name, **lifetime.naming(others)})
        condition = f"survival follows another curve that fits the data well ({family_label(name)})"
        return Alternative(
            "Curve", label, found, why or listing(move.label for move in others), name, condition
        )

    served = [serving(move) for move in fitted]
    unserved = {
        name: tuple(move for move, names in zip(fitted, served, strict=True) if name not in names)
        for name in FAMILIES
    }
    return [analysis.memo.get(pair, partial(under, *pair)) for pair in unserved.items()]


def by_assumption(analysis: Analysis) -> list[Alternative]:
    """The other structure and clock, and waning and cure the other way, where each can be estimated."""

    def compute() -> list[Alternative]:
        every = (
            Alternative(choice, label, *_attempt(analysis, keys), condition=condition)
            for choice, label, condition, keys in _others(analysis)
        )
        return [found for found in every if found.analysis]

    return analysis.memo.get("assumptions", compute)


def usual_waning(lifetime: Lifetime) -> list[int]:
    return [math.ceil(lifetime.data_end), math.ceil(lifetime.data_end) + _YEARS]


def usual_cure(lifetime: Lifetime) -> int:
    return max(math.ceil(lifetime.data_end), _YEARS)


def _others(analysis: Analysis) -> Iterator[tuple[Choice, str, str, dict[str, Any]]]:
    """Each with its label, its condition and its keys."""
    lifetime, diagram = _lifetime(analysis), analysis.diagram
    settings = lifetime.settings
    entered = [diagram.states[state] for state in np.intersect1d(diagram.sources, diagram.targets)]
    if lifetime.partition:
        condition = "each move between states has its own curve"
        yield "Structure", "A curve for each move", condition, {"structure": "transitions"}
    elif Partition.of(diagram):
        condition = "survival is projected apart from progression"
        yield "Structure", "Partitioned survival", condition, {"structure": "partitioned"}
    if entered and not lifetime.partition:
        reset = [] if set(entered) & set(settings.reset) else entered
        label = f"Clock restarts in {listing(reset, 2)}" if reset else "On the study's clock"
        since = f"in {listing(reset, 2)}" if reset else "since the start"
        yield "Clock", label, f"risk depends on the time {since}", {"reset": reset}
    if len(analysis.arms) > 1:
        waning = None if settings.waning else usual_waning(lifetime)
        label = f"Effect gone by {duration(waning[1])}" if waning else "A lasting effect"
        fate = f"is gone by {duration(waning[1])}" if waning else "lasts for life"
        yield "Waning", label, f"the treatment's effect {fate}", {"waning": waning}
    first = [state for state in diagram.living if state not in entered]
    if settings.cure:
        yield "Cure", "No cure", "nobody is cured", {"cure": None}
    elif lifetime.expected and len(first) == 1:
        cure, after = {"state": first[0], "after": usual_cure(lifetime)}, duration(usual_cure(lifetime))
        condition = f"those still in {first[0]} at {after} are cured"
        yield "Cure", f"Cured after {after} in {first[0]}", condition, {"cure": cure}


def outcomes(analysis: Analysis, horizon: float | None = None) -> Floats:
    """Shape (arms, 3): the NPV, QALYs and life-years, with no errors."""
    values = analysis.values
    if horizon is not None:
        values = analysis.model.quantities(np.array([horizon]), analysis.rates)[:, 0]
    return np.array(
        [
            prices.outcomes(analysis.layout) @ of_arm
            for prices, of_arm in zip(analysis.prices, values, strict=True)
        ]
    )


def survival(analysis: Analysis, times: Floats) -> Floats:
    """Shape (arms, times)."""
    return analysis.model.occupancy(times) @ analysis.diagram.is_living


def past_the_data(analysis: Analysis) -> tuple[float, float]:
    """The gain of the headline's comparison, or one arm's own effect: in all, and its part past the data.

    With curves throughout, the data end where the curves would usually take over.
    """
    appraisal = Appraisal.of(analysis)
    whole, seen = (
        outcomes(analysis, horizon)[:, appraisal.effect_row]
        for horizon in (None, min(analysis.data_horizon, analysis.horizon))
    )
    contrast = np.ones(1)
    if appraisal.rivals:
        contrast = np.subtract(*np.eye(len(whole))[list(appraisal.headline_pair)])
    return float(contrast @ whole), float(contrast @ (whole - seen))


def _lifetime(analysis: Analysis) -> Lifetime:
    assert analysis.lifetime is not None
    return analysis.lifetime


def _attempt(analysis: Analysis, keys: dict[str, Any]) -> tuple[Analysis | None, str]:
    """The analysis with those keys of the extrapolation, or why there is none."""
    bare = analysis.settings.model_copy(update={"scenarios": {}, "inference": Inference()})
    reference = {"reference": analysis.arms[analysis.reference]}
    try:
        return analysis.varied(changed(bare, extrapolation=keys, decision=reference)), ""
    except InputError as error:
        return None, findings_of(error)[0].text
