"""Do the arms differ at the start, in something that nothing adjusts for?"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks import analysed
from npvcore._analysis.checks.baseline import adding, baseline, compared, filling, other_columns
from npvcore._analysis.checks.result import CheckResult, weighed
from npvcore._data.histories.covariates import Covariate, knots_of
from npvcore._errors import Path, Remedy, listing
from npvcore._estimation.multistate.starting_mix import StartingMixModel
from npvcore._models.records.balance import MOST_DIFFERENCE, Balance, Trait, observed_means, traits_of

_START = ""
"""In place of a covariate's name, for the starting state."""
_UNMEASURED = "What was not measured cannot be checked."


def check(analysis: Analysis) -> CheckResult:
    if len(analysis.arms) == 1:
        return CheckResult("not_applicable", "There is one arm.")
    result = _of_all(analysis)
    if result.status == "doubt" or not (unlike := analysed.unlike(analysis)):
        return result
    if analysis.panel:
        advice = "Was that known before treatment? If so, compare subgroups: means by state ignore it."
        answers = _ignoring(analysis, analysed.names_in(unlike))
        return CheckResult("doubt", analysed.in_words(analysis, unlike), advice=advice, other_answers=answers)
    label, changes = analysed.remedy_for(analysis, unlike)
    return _asking(analysis, analysed.in_words(analysis, unlike), analysed.names_in(unlike), label, changes)


def _of_all(analysis: Analysis) -> CheckResult:
    model, (design, unreadable) = analysis.settings.model, baseline(analysis)
    traits, balance, differs = _tested(analysis)
    skipped = f" {listing(unreadable)} cannot be read as a covariate." if unreadable else ""
    if not traits and not analysis.records.adjusts_for:
        text = f"No covariate is named to compare the arms in.{skipped} {_UNMEASURED}"
        return CheckResult("not_applicable", text)
    if not differs.any():
        names = dict.fromkeys(
            trait.covariate or "the starting state" for trait in traits if not trait.is_spread
        )
        seen = f"The data show nothing against the arms being alike in {listing(names)}." if names else ""
        held = (
            f" The models allow for {listing(analysis.records.adjusts_for)}."
            if analysis.records.adjusts_for
            else ""
        )
        return CheckResult("ok", f"{seen}{held}{skipped} {_UNMEASURED}".strip(), is_tested=bool(names))

    after = balance.differences[1]
    names = dict.fromkeys(traits[row].covariate for row in np.flatnonzero(differs) if traits[row].covariate)
    if not names:
        remedy = Remedy.setting("Give the arms the same starting mix", "model.start_mix", "common")
        advice = "That is right only if the treatment cannot affect the starting state."
        return weighed(analysis, "The arms start in different states.", remedy, advice)
    found = (
        f"The arms differ at the start in {listing(names)}, by up to {after[differs].max():.2f} standard "
        "deviations."
    )
    apart = [
        trait.covariate
        for trait, gap, is_sure in zip(traits, after, differs, strict=True)
        if trait.covariate
        and (
            is_sure
            or (gap > MOST_DIFFERENCE and trait.covariate in design.covariates and not trait.is_spread)
        )
    ]
    new = [
        name for name in dict.fromkeys(apart) if name not in (*model.balance, *analysis.records.adjusts_for)
    ]
    curved = [
        trait.covariate for trait, is_sure in zip(traits, differs, strict=True) if is_sure and trait.is_spread
    ]
    if new or curved:
        return _by_weights_or_curves(analysis, found, list(names), new, curved)
    # The propensities leave a gap, which tilting closes exactly.
    given, weighting = analysis.records.weighting.means, analysis.records.weighting
    wanted = weighting.sampling
    if weighting.target_arm is not None:
        wanted = wanted * (analysis.records.histories.patients.arm == weighting.target_arm)
    means = observed_means(
        analysis.records.histories,
        [*weighting.tilted, *design.covariates.keys() & set(model.balance)],
        model,
        given,
        wanted,
    )
    label = "Give the arms exactly the same means"
    remedy = Remedy.setting(label, "model.target", dict(sorted(means.items())))
    return weighed(analysis, f"{found} That is after weighting.", remedy)


def _by_weights_or_curves(
    analysis: Analysis, found: str, names: list[str], new: list[str], curved: list[str]
) -> CheckResult:
    changes, steps = filling(analysis, new), []
    if new:
        changes |= adding(analysis, "balance", new)
        steps.append(f"weight the arms to be alike in {listing(new)}")
    if curved:
        changes |= adding(analysis, "curved", curved)
        steps.append(f"allow for a curved effect of {listing(curved)}")
        found += f" For {listing(curved)}, it is the spread that differs."
    return _asking(analysis, found, names, ", and ".join(steps), changes)


def _asking(
    analysis: Analysis, found: str, names: list[str], label: str, changes: dict[Path, Any]
) -> CheckResult:
    """The remedy, sized; as the answer to a question, if the analyst named some covariate nowhere."""
    unasked = [name for name in names if name in other_columns(analysis).covariates]
    if not unasked:
        return weighed(analysis, found, Remedy(label[0].upper() + label[1:], changes))
    # Weighting on something that the treatment may have changed would do harm.
    question = f"{'Were' if unasked[1:] else 'Was'} {listing(unasked)} known before treatment?"
    result = weighed(analysis, found, Remedy(f"Yes: {label}", changes), question)
    return replace(result, other_answers=_ignoring(analysis, names) if result.status == "doubt" else ())


def _ignoring(analysis: Analysis, names: list[str]) -> tuple[Remedy, ...]:
    ignored, others = analysis.settings.checks.ignore, other_columns(analysis).covariates
    unasked = [name for name in names if name in others][:3]
    return tuple(Remedy.setting(f"No: ignore {name}", "checks.ignore", [*ignored, name]) for name in unasked)


def picture(analysis: Analysis) -> Balance:
    """A spread is shown only where it differs. If only those who give an estimate differ, it is of them."""
    traits, _, differs = _tested(analysis)
    if not differs.any() and (unlike := analysed.unlike(analysis)):
        return unlike[0].balance
    shown = [trait for trait, is_sure in zip(traits, differs, strict=True) if is_sure or not trait.is_spread]
    return Balance.of(analysis.records.histories, analysis.records.weighting, shown)


def _spreads(analysis: Analysis, covariates: Mapping[str, Covariate]) -> Iterator[Trait]:
    """Of the measurements whose effect is not yet curved."""
    for name, covariate in covariates.items():
        values = covariate.values[analysis.records.histories.patients.position]
        if (
            knots_of(covariate, analysis.records.histories)
            and name not in analysis.settings.model.curved
            and np.ptp(values)
        ):
            distance = ((values - values.mean()) / values.std()).clip(-3, 3)
            yield Trait(f"Spread of {name}", name, np.square(distance), is_spread=True)


def _tested(analysis: Analysis) -> tuple[list[Trait], Balance, np.ndarray]:
    cohort, design = analysis.records.cohort, baseline(analysis)[0]
    others = other_columns(analysis)

    def compute() -> tuple[list[Trait], Balance, np.ndarray]:
        unadjusted = {
            name: covariate
            for name, covariate in design.covariates.items()
            if name not in analysis.records.adjusts_for
        }
        traits = [
            *traits_of(cohort.histories, unadjusted | others.covariates),
            *_starting_states(analysis),
            *_spreads(analysis, design.covariates | others.covariates),
        ]
        return traits, *compared(analysis, traits)

    return cohort.memo.get(
        ("balance", design, others, analysis.records.adjusts_for, analysis.settings.model), compute
    )


def _starting_states(analysis: Analysis) -> list[Trait]:
    """Whether a patient starts in each state, less what any covariates of the regressions explain."""
    histories, model = analysis.records.histories, analysis.settings.model
    if model.start_state or model.start_mix == "common" or not analysis.records.cohort.has_several_starts:
        return []
    patients, seen = histories.patients, histories.is_starter
    starts = 1.0 * (patients.first_state == np.arange(len(histories.diagram.states))[:, None])
    expected = starts[:, seen].mean(axis=1, keepdims=True)
    if (models := analysis.records.regression) is not None:
        design, common = models.events.design, model.model_copy(update={"start_mix": "common"})
        expected = (
            StartingMixModel(histories, design, common)
            .fit(analysis.records.weighting.weights)
            .probabilities(0, design.by_patient)
        )
    used = np.unique(patients.first_state[seen])
    residuals = (starts - expected) * seen
    return [
        Trait(f"Starts in {histories.diagram.states[state]}", _START, residuals[state])
        for state in used[len(used) == 2 :]
    ]
