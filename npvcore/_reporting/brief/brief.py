"""What a brief holds, as slides or as two pages."""

from dataclasses import dataclass

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.review import Review
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._decision.summary import Summary
from npvcore._reporting.brief import findings
from npvcore._reporting.brief.caveats import Caveats
from npvcore._reporting.brief.findings import Point
from npvcore._reporting.drawing import Picture
from npvcore._reporting.exhibits.key_figures import Figure, key_figures
from npvcore._words import in_a_row

_MOST_ARMS_NAMED = 4


@dataclass(frozen=True)
class Brief:
    title: str
    data_note: str
    question: str
    summary: Summary
    whom: str
    figures: list[Figure]
    points: list[Point]
    """At most six, each with a chart."""
    evidence: Point
    picture: Picture
    caveats: Caveats

    @property
    def findings(self) -> list[str]:
        return [*(f"{point.title}." for point in (*self.points, self.evidence)), f"{self.caveats.title}."]

    @classmethod
    def of(cls, analysis: Analysis) -> "Brief":
        report, appraisal = analysis.settings.report, Appraisal.of(analysis)
        every = (
            findings.survival,
            findings.spending,
            findings.value,
            findings.past_the_data,
            findings.budget,
            findings.sensitivity,
        )
        return cls(
            report.title or "Costs and effects",
            report.data_note,
            _question(analysis),
            Review.of(analysis).summary,
            *key_figures(appraisal),
            [point for find in every if (point := find(analysis))],
            findings.evidence(analysis),
            Picture.of(analysis),
            Caveats.of(analysis),
        )


def _question(analysis: Analysis) -> str:
    arms, span = analysis.arms, findings.span_of(analysis)
    if len(arms) == 1:
        return f"What does a patient cost over {span}, and how do they fare?"
    if not analysis.has_costs:
        return f"How do patients fare on each treatment over {span}?"
    if len(arms) == 2:
        return (
            f"Is {arms[1 - analysis.reference]} worth its cost, compared with {arms[analysis.reference]}, "
            f"over {span}?"
        )
    which = in_a_row(arms) if len(arms) <= _MOST_ARMS_NAMED else f"{len(arms)} treatments"
    return f"Which of {which} is the best value over {span}?"
