"""What those who decide should know before they lean on the result."""

from dataclasses import dataclass

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.review import KINDS, Review
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._errors import counted, listing
from npvcore._words import capitalised, describe_profile, duration, in_a_row, sentences, spelled

_MOST_FOUND = 4
_LONGEST = 260


@dataclass(frozen=True)
class Caveats:
    title: str
    found: list[str]
    """By the checks and the warnings, without their advice to the analyst."""
    assumed: list[str]

    @classmethod
    def of(cls, analysis: Analysis) -> "Caveats":
        review, assumed = Review.of(analysis), _assumed(analysis)
        doubts = [
            " ".join(
                own
                for number, own in enumerate(sentences(verdict.message))
                if not number or own.startswith("Allowing")
            )
            for verdict in review.doubts.values()
        ]
        every = [*doubts, *(sentences(own.text)[0] for own in analysis.warnings)]
        found = [
            own if len(own) <= _LONGEST else f"{own[:_LONGEST].rpartition(' ')[0]} …"
            for own in every[:_MOST_FOUND]
        ]
        if len(every) > len(found):
            found.append(f"The full report has {counted(len(every) - len(found), 'more caution')}.")
        passed = [
            f"No sign that {KINDS[name].fault}."
            for name, own in review.verdicts.items()
            if own.status == "ok"
        ]
        found += passed[: max(_MOST_FOUND + 1 - len(found) - sum(map(len, found)) // _LONGEST, 0)]
        if len(found) <= _MOST_FOUND:
            found.append("No check can see what was not recorded.")
        title = (
            f"The checks found nothing amiss, but the result rests on {spelled(len(assumed), 'assumption')}"
        )
        if every:
            title = f"{capitalised(spelled(len(every), 'point'))} call{'s' * (len(every) == 1)} for caution"
        return cls(title, found, assumed)


def _assumed(analysis: Analysis) -> list[str]:
    model, chosen = analysis.settings.model, analysis.settings.decision.parameters
    alike = f" and had the same {listing(model.censoring_covariates, 3)}" * bool(model.censoring_covariates)
    items = [f"Patients who left the study early were like those who stayed{alike}."]
    if len(analysis.arms) > 1:
        is_adjusted = analysis.route.adjusts_for or analysis.route.weighting.balanced
        items.append(
            "Nothing unrecorded decided both the treatment and the outcome."
            if is_adjusted
            else "The groups were alike at the start, as in a randomised trial."
        )
    items.append(f"Future patients will be like {_whom(analysis)}.")
    if analysis.curves_from is None:
        items.append(f"Nothing after {duration(analysis.horizon)} counts.")
    else:
        items.append("The fitted curves hold long after the data end.")
    if analysis.settings.population.utility_by_age and Appraisal.of(analysis).unit == "QALY":
        items.append("Quality of life falls with age.")
    but = (
        f", but for {spelled(drawn, 'amount')}"
        if (drawn := sum(bool(p.distribution) for p in chosen))
        else ""
    )
    items.append(f"Set prices and utilities are right{but}: the intervals do not allow for their error.")
    return items


def _whom(analysis: Analysis) -> str:
    """The patients whom the results are for."""
    model, weighting = analysis.settings.model, analysis.route.weighting
    whom = "those in the study" if weighting.target_arm is None else f"those who had {model.target}"
    traits = ["counted by their sampling weights"] * bool(model.weights)
    traits += [f"with the means {describe_profile(weighting.means)}"] if weighting.means else []
    traits += [f"with {describe_profile(analysis.route.profile)}"] if analysis.route.profile else []
    traits += [f"starting in {model.start_state}"] * bool(model.start_state)
    return f"{whom}, but {in_a_row(traits)}" if traits else whom
