"""Follow-up cut short and extrapolated, beside what was then seen."""

from dataclasses import dataclass

from npvcore._analysis.analysis import Analysis
from npvcore._data.histories.cutting import until_time
from npvcore._errors import InputError
from npvcore._settings.parsing import remedied
from npvcore._words import duration


@dataclass(frozen=True)
class BackTest:
    """Both run to the last time at which enough patients are observed."""

    cut: float
    predicted: Analysis
    seen: Analysis

    @classmethod
    def of(cls, analysis: Analysis, cut: float | None = None) -> "BackTest":
        """With the analysis's own families and assumptions; under "auto", the choice is made again."""
        analysis = analysis.trial
        if analysis.panel:
            raise InputError(
                "States that are seen only at visits have no back-test, since what followed a cut is known "
                "only through the same model. See the check of observed against expected shares."
            )
        cohort, end = analysis.records.cohort.as_read, last_time(analysis)
        cut = usual_cut(analysis) if cut is None else cut
        if not 0 < cut < end:
            raise InputError(
                f"A back-test cuts follow-up between 0 and {duration(end, 3)}, when enough patients are "
                "still observed. Choose such a time, or use a larger study."
            )
        changes = {
            ("valuation", "horizon"): end,
            ("extrapolation", "start"): 0 if analysis.curves_from == 0 else None,
            ("inference",): None,
        }
        settings = remedied(analysis.settings.bare, changes)
        earlier = cohort.memo.get(("until", cut), lambda: cohort.derived(until_time(cohort.histories, cut)))
        return cls(
            cut,
            analysis.under(settings, earlier),
            analysis.under(remedied(settings, {("extrapolation",): None})),
        )


def last_time(analysis: Analysis) -> float:
    assert analysis.lifetime is not None
    return analysis.lifetime.usual_start


def usual_cut(analysis: Analysis) -> float:
    return float(f"{last_time(analysis) / 2:.1g}")
