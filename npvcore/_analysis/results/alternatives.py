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
from npvcore._errors import InputError, listing
from npvcore._models.extrapolation.arrow_curves import ArrowCurves
from npvcore._models.extrapolation.averaging import akaike_weights
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.projection.partition import Partition
from npvcore._settings.parsing import as_dict, changed
from npvcore._settings.section import FAMILIES, FamilyName
from npvcore._words import capitalised, duration, family_label, in_a_row, in_digits

Choice = Literal["Curve", "Structure", "Clock", "Periods", "Life table", "Waning", "Cure"]
_PLAINLY = {
    "Curve": "Other survival curves",
    "Structure": "Another design of the model",
    "Clock": "Another design of the model",
}
_SECTIONS = {"Periods": "model", "Life table": "population"}
_YEARS = 5
"""That an effect takes to wane, and before which nobody counts as cured, unless the analyst says."""


@dataclass(frozen=True)
class Alternative:
    choice: Choice
    label: str
    analysis: Analysis | None
    """None where the choice cannot be made."""
    family: FamilyName | None = None
    condition: str = ""
    """In words for anyone, to follow "if"."""
    fits_well: bool = True
    """On every transition that it is chosen for."""

    @property
    def plain_label(self) -> str:
        """For a bar, which alternatives of one kind share."""
        return _PLAINLY.get(self.choice, self.label)


def by_family(analysis: Analysis, must_fit_well: bool = False) -> list[Alternative]:
    """The result of choosing each family for every transition.

    With ``must_fit_well``, it is chosen only for the transitions on which it does, and the others stay as
    they are.
    """
    lifetime = _lifetime(analysis)
    if lifetime.is_of_visits:
        return []
    fitted = [
        transition for transition, each in zip(lifetime.arrows, lifetime.chosen, strict=True) if any(each)
    ]
    well_fitting = [_well_fitting(lifetime, transition) for transition in fitted]

    def under(name: FamilyName, poor: Sequence[ArrowCurves], kept: Sequence[ArrowCurves]) -> Alternative:
        label, transitions = (
            family_label(name),
            [transition for transition in fitted if transition not in kept],
        )
        if not any(transition.is_sound(name) for transition in transitions):
            return Alternative("Curve", capitalised(label), None, name)
        if kept:
            label += f" for {in_a_row([transition.label for transition in transitions])}"
        found = _attempt(analysis, "Curve", {"family": name, **_keeping(lifetime, kept)})
        condition = f"survival follows another curve that fits the data well ({label})"
        return Alternative("Curve", capitalised(label), found, name, condition, poor == kept)

    every = []
    for name in FAMILIES:
        poor = tuple(
            transition for transition, names in zip(fitted, well_fitting, strict=True) if name not in names
        )
        kept = poor if must_fit_well else ()
        every.append(analysis.memo.get((name, kept), partial(under, name, poor, kept)))
    return every


def _well_fitting(lifetime: Lifetime, transition: ArrowCurves) -> Collection[FamilyName]:
    """The families of its average, or else the sound ones that fit nearly as well as the best."""
    if average := lifetime.average(transition):
        return average.weights
    sound = [name for name in FAMILIES if transition.is_sound(name)]
    return akaike_weights(sound, transition.groups) if sound else ()


def _keeping(lifetime: Lifetime, transitions: Sequence[ArrowCurves]) -> dict[str, Any]:
    """The keys under which these transitions have the families that they have now, and no other is named."""
    settings = lifetime.settings
    keys: dict[str, Any] = {"transitions": [], "endpoints": {}}
    if lifetime.partition:
        return keys | lifetime.naming(
            {transition: lifetime.asked_for(transition, 0) for transition in transitions}
        )
    ends = [transition.ends for transition in transitions]
    named = [entry for entry in settings.transitions if (entry.source, entry.to) in ends]
    for_all_arms = {(entry.source, entry.to) for entry in named if entry.arm is None}
    others = lifetime.naming(
        {transition: settings.family for transition in transitions if transition.ends not in for_all_arms}
    )
    return keys | {"transitions": [*map(as_dict, named), *others["transitions"]]}


def by_assumption(analysis: Analysis) -> list[Alternative]:
    """Other forms of the model, and waning and cure the other way, where each can be estimated."""

    def compute() -> list[Alternative]:
        every = (
            Alternative(choice, label, _attempt(analysis, choice, keys), condition=condition)
            for choice, label, condition, keys in _others(analysis)
        )
        return [found for found in every if found.analysis]

    return analysis.memo.get("assumptions", compute)


def usual_waning(analysis: Analysis) -> dict[str, Any]:
    """Its keys: over the five years after the data, to the reference arm or the one that it is like."""
    lifetime = _lifetime(analysis)
    begin = math.ceil(lifetime.data_end)
    like = analysis.model_arms[analysis.behind.like[analysis.model_reference]]
    return {"waning": [begin, begin + _YEARS], "wanes_to": lifetime.settings.wanes_to or like}


def usual_cure(lifetime: Lifetime) -> int:
    return max(math.ceil(lifetime.data_end), _YEARS)


def _others(analysis: Analysis) -> Iterator[tuple[Choice, str, str, dict[str, Any]]]:
    """Each with its label, its condition and its keys."""
    lifetime, diagram = _lifetime(analysis), analysis.diagram
    settings = lifetime.settings
    entered = [diagram.states[state] for state in np.intersect1d(diagram.sources, diagram.targets)]
    if lifetime.is_of_visits:
        yield from _of_visits(analysis, lifetime)
    elif lifetime.partition:
        condition = "each transition between states has its own curve"
        yield "Structure", "A curve for each transition", condition, {"structure": "transitions"}
    elif Partition.of(diagram):
        condition = "survival is projected apart from progression"
        yield "Structure", "Partitioned survival", condition, {"structure": "partitioned"}
    if entered and not (lifetime.partition or lifetime.is_of_visits):
        reset = [] if set(entered) & set(settings.reset) else entered
        label = f"Clock restarts in {listing(reset, 2)}" if reset else "On the study's clock"
        since = f"in {listing(reset, 2)}" if reset else "since the start"
        yield (
            "Clock",
            label,
            f"risk depends on the time {since}",
            {"reset": reset and [*settings.reset, *reset]},
        )
    if len(analysis.model_arms) > 1 and settings.waning:
        condition = "the treatment's effect lasts for life"
        yield "Waning", "A lasting effect", condition, {"waning": None, "wanes_to": None}
    elif len(analysis.model_arms) > 1:
        keys = usual_waning(analysis)
        end = duration(keys["waning"][1])
        yield "Waning", f"Effect gone by {end}", f"the treatment's effect is gone by {end}", keys
    first = [state for state in diagram.living if state not in entered]
    if settings.cure:
        yield "Cure", "No cure", "nobody is cured", {"cure": None}
    elif lifetime.expected and len(first) == 1:
        cure, after = {"state": first[0], "after": usual_cure(lifetime)}, duration(usual_cure(lifetime))
        condition = f"those still in {first[0]} at {after} are cured"
        yield "Cure", f"Cured after {after} in {first[0]}", condition, {"cure": cure}


def _of_visits(analysis: Analysis, lifetime: Lifetime) -> Iterator[tuple[Choice, str, str, dict[str, Any]]]:
    """Its last period is cut in half, and the floor is doubled."""
    periods = analysis.settings.model.periods
    last = max(periods, default=float(lifetime.cohort.histories.patients.first_seen.min()))
    if last < (cut := float(f"{(last + lifetime.usual_start) / 2:.2g}")):
        condition = f"the risks seen after {duration(cut)} are those that last"
        yield "Periods", f"Risks change at {duration(cut)}", condition, {"periods": [*periods, cut]}
    if lifetime.expected:
        ratio = 2 * lifetime.population.mortality_ratio
        condition = f"patients have at least {in_digits(ratio)} times the population's death rates"
        yield "Life table", "Life table's rates doubled", condition, {"mortality_ratio": ratio}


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
    return analysis.states.occupancy(times) @ analysis.diagram.is_living


def past_the_data(analysis: Analysis) -> tuple[float, float]:
    """The gain of the headline's comparison, or one arm's own effect: in all, and its part past the data.

    With curves throughout, the data end where the curves would usually take over. If costs alone are
    compared, it is of those.
    """
    appraisal = Appraisal.of(analysis)
    whole, seen = (
        outcomes(analysis, horizon)[:, 0 if appraisal.is_of_costs else appraisal.effect_row]
        for horizon in (None, min(analysis.data_horizon, analysis.horizon))
    )
    contrast = np.ones(1)
    if appraisal.rivals:
        contrast = np.subtract(*np.eye(len(whole))[list(appraisal.headline_pair)])
    return float(contrast @ whole), float(contrast @ (whole - seen))


def _lifetime(analysis: Analysis) -> Lifetime:
    assert analysis.lifetime is not None
    return analysis.lifetime


def _attempt(analysis: Analysis, choice: Choice, keys: dict[str, Any]) -> Analysis | None:
    """The analysis with those keys of the choice's section, unless it is refused."""
    bare = analysis.settings.without("scenarios")
    try:
        other = analysis.varied(changed(bare, **{_SECTIONS.get(choice, "extrapolation"): keys}))
        outcomes(other)  # A curve is fitted, or refused, when a result first needs it.
    except InputError:
        return None
    if other.panel and analysis.panel:  # A period too short to show a transition would end it for life.
        was, now = (one.fit.is_vanishing[:, -1] for one in (analysis.panel, other.panel))
        return None if (now & ~was).any() else other
    return other
