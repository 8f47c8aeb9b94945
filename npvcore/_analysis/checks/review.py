"""Every check of an analysis. All test patients' records."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks import (
    accrual,
    agreement,
    balance,
    bills,
    censoring,
    extrapolation,
    hazards,
    immortal_time,
    markov,
    scores,
    support,
)
from npvcore._analysis.checks.result import (
    CheckResult,
    changes_in_words,
    material,
    other_best,
    outcomes_with,
    with_remedy,
)
from npvcore._decision.joint import Joint
from npvcore._errors import InputError, findings_of
from npvcore._words import in_digits

UNCHECKABLE = (
    "No check can see what was not recorded, such as a reason for the choice of treatment or for dropping "
    "out."
)


@dataclass(frozen=True)
class Kind:
    title: str
    run: Callable[[Analysis], CheckResult]
    mended: str
    """Completes "once …, another arm is the best value"."""
    topic: str
    """Completes "a doubt about"."""


KINDS = {
    "balance": Kind(
        "Arms alike at the start",
        balance.check,
        "the groups are made alike",
        "groups that differed at the start",
    ),
    "immortal_time": Kind(
        "No arm has a head start",
        immortal_time.check,
        "the groups are compared from the same point",
        "patients who had to survive to be treated",
    ),
    "bills": Kind(
        "Bills complete throughout",
        bills.check,
        "bills that stop are allowed for",
        "bills that stop early",
    ),
    "scores": Kind(
        "Scores stand for everyone",
        scores.check,
        "missed and unequal answers on quality of life are allowed for",
        "the answers on quality of life",
    ),
    "censoring": Kind(
        "Dropout unrelated to outcome",
        censoring.check,
        "dropout is allowed for",
        "patients who dropped out",
    ),
    "accrual": Kind(
        "Timing of the costs",
        accrual.check,
        "the timing of the costs is fitted",
        "the timing of the costs",
    ),
    "proportional_hazards": Kind(
        "Effects constant over time",
        hazards.proportional,
        "effects may change over time",
        "effects that change over time",
    ),
    "effect_modification": Kind(
        "One effect for all patients",
        hazards.modification,
        "the effect may differ between patients",
        "effects that differ between patients",
    ),
    "markov": Kind(
        "Time in a state does not matter",
        markov.check,
        "time in the state is allowed for",
        "risks that depend on time spent in a state",
    ),
    "support": Kind(
        "Enough patients throughout",
        support.check,
        "one very dear patient is left out",
        "figures that rest on few patients",
    ),
    "routes_agree": Kind(
        "The model agrees with the data",
        agreement.check,
        "the model assumes less",
        "the model's fit to the data",
    ),
    "extrapolation": Kind(
        "The model's form past the data does not decide",
        extrapolation.check,
        "nobody outlives the general population",
        "long-term survival",
    ),
}


@dataclass(frozen=True)
class Review:
    results: dict[str, CheckResult]

    @classmethod
    def of(cls, analysis: Analysis) -> "Review":
        return analysis.memo.get(
            "review", lambda: cls({name: _run(name, analysis) for name in KINDS if analysis.has_records})
        )

    @property
    def passed(self) -> list[str]:
        """Those that tested the records, and found nothing. The curves are weighed in the verdict."""
        return [
            name
            for name, result in self.results.items()
            if result.status == "ok" and result.is_tested and name != "extrapolation"
        ]

    @property
    def doubts(self) -> dict[str, CheckResult]:
        """Those that have a remedy come first."""
        found = [(name, result) for name, result in self.results.items() if result.status == "doubt"]
        return dict(sorted(found, key=lambda pair: pair[1].remedy is None))


def _run(name: str, analysis: Analysis) -> CheckResult:
    """The records are tested without any tree or external comparators, but a remedy acts on the decision."""
    tested = analysis if name == "extrapolation" or (name == "markov" and analysis.tree) else analysis.trial
    result = _safely(KINDS[name], tested)
    if tested is not analysis and analysis.tree:
        result = _on_the_tree(analysis, result)
    elif tested is not analysis and result.outcomes is not None:
        result = replace(result, outcomes=None)
        with suppress(InputError):
            result = replace(
                result, outcomes=outcomes_with(analysis, result.remedy) if result.remedy else None
            )
    if result.outcomes is None:
        return result
    return _at_its_own_weight(analysis, replace(result, other_best=other_best(analysis, result.outcomes)))


def _on_the_tree(analysis: Analysis, result: CheckResult) -> CheckResult:
    """A doubt about the records stays, and a fault that is small in them may be large for the tree."""
    doubt = result.set_aside or result
    if doubt.sizing is None:
        return result
    subject = doubt.sizing.subject
    try:
        other = doubt.sizing.outcomes(analysis)
    except InputError as error:
        advice = f"Its effect on the tree's arms cannot be worked out. {findings_of(error)[0].text}"
        return replace(doubt, remedy=None, outcomes=None, effect="", advice=advice)
    if (which := material(analysis, other)).any():
        return replace(
            doubt, outcomes=other, effect=f"{subject} moves {changes_in_words(analysis, other, which)}"
        )
    if result.set_aside:
        return result
    return replace(result, outcomes=other, effect=f"{subject} hardly changes the tree's costs and effects")


def _at_its_own_weight(analysis: Analysis, result: CheckResult) -> CheckResult:
    """A remedy is sized at the present severity weight. That says nothing if its own favours another arm."""
    decision = analysis.settings.decision
    if not (decision.severity and result.remedy) or decision.severity_weight or result.outcomes is None:
        return result
    mended = with_remedy(analysis, result.remedy).severity
    if not (mended and mended.shortfall) or (weight := mended.shortfall.weight) == analysis.weight:
        return result
    advice = (
        f"With the remedy, the severity weight would be {in_digits(weight)}, and not "
        f"{in_digits(analysis.weight)}. {result.advice}"
    ).strip()
    joint = Joint(result.outcomes)
    if joint.best(decision.threshold * weight) == joint.best(decision.threshold * analysis.weight):
        return replace(result, advice=advice)
    return replace(result, advice=advice, outcomes=None, other_best=None)


def _safely(kind: Kind, analysis: Analysis) -> CheckResult:
    """A check never stops the analysis."""
    try:
        return kind.run(analysis)
    except InputError as error:
        reason = findings_of(error)[0].text
    except Exception as error:
        logging.getLogger("npvcore").error("A check failed: %s", kind.title, exc_info=error)
        reason = "Something went wrong inside npvcore."
    return CheckResult("not_applicable", f"This check could not run. {reason}")
