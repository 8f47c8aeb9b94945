"""What a brief holds, as slides or as two pages. All that it claims comes from one verdict."""

from dataclasses import dataclass, replace

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.review import Review
from npvcore._analysis.verdict.verdict import Verdict
from npvcore._analysis.verdict.wording import Wording
from npvcore._reporting.brief import decision, findings, grounds
from npvcore._reporting.brief.inputs import inputs_table
from npvcore._reporting.brief.point import Point
from npvcore._reporting.drawing import Picture
from npvcore._reporting.exhibits.key_figures import Figure, key_figures
from npvcore._reporting.table import Table
from npvcore._reporting.tree_drawing import TreePicture
from npvcore._words import lowered

_A_QALY = "A QALY is a year of life in full health."
_NET = "Net benefit is the worth of the health gained, less the extra (incremental) cost."
_ROUNDED = "Figures are rounded."


@dataclass(frozen=True)
class Brief:
    title: str
    data_note: str
    said: Wording
    whom: str
    figures: list[Figure]
    price: Point | None
    points: list[Point]
    """At most five, each with a chart. Where a doubt decides, they and the figures are corrected for it."""
    inputs: Table
    assumed: list[str]
    evidence: Point
    cautions_heading: str
    cautions: list[str]
    picture: Picture | None
    tree: TreePicture | None
    closing: dict[str, list[str]]

    @property
    def findings(self) -> list[str]:
        titles = [f"{point.title}." for point in (self.price, *self.points, self.evidence) if point]
        return [*titles, f"Recommendation: {self.said.recommendation}"]

    @classmethod
    def of(cls, analysis: Analysis) -> "Brief":
        verdict = Verdict.of(analysis)
        said = Wording(verdict)
        shown = Wording(verdict.once_corrected or verdict)
        drawn = shown.verdict.analysis

        def marked(point: Point | None) -> Point | None:
            return _as_corrected(point, said) if point and said.is_in_doubt else point

        points = [marked(findings.survival(drawn)), marked(findings.spending(drawn))]
        if verdict.is_decision:
            points += [marked(decision.value(shown, said)), decision.changes(said)]
        else:
            points.append(findings.past_the_data(analysis))
        points.append(marked(findings.budget(drawn)))
        whom, figures = key_figures(shown)
        notes = [
            whom,
            _corrected_for(said) if said.is_in_doubt else "",
            _A_QALY if verdict.appraisal.unit == "QALY" else "",
            _NET if verdict.is_decision and not said.cost_decides else "",
            _ROUNDED,
        ]
        return cls(
            analysis.study_name,
            analysis.settings.report.data_note,
            said,
            " ".join(filter(None, notes)),
            figures,
            marked(decision.price(shown, said)) if shown.verdict.has_price else None,
            [point for point in points if point],
            inputs_table(said),
            grounds.assumed(analysis),
            grounds.evidence(said),
            "What the checks found" if Review.of(analysis).results else "The model's numbers",
            grounds.cautions(said),
            Picture.of(analysis) if analysis.model.states else None,
            TreePicture(shown.verdict, _corrected_for(said) if said.is_in_doubt else "")
            if analysis.tree
            else None,
            {heading: list(filter(None, words)) for heading, words in decision.closing(said).items()},
        )


def _corrected_for(said: Wording) -> str:
    return f"Corrected for {said.doubt}."


def _as_corrected(point: Point, said: Wording) -> Point:
    """With a title and a chart that each say so, since either may be shown without the other."""
    is_name = point.title.startswith(tuple(said.verdict.analysis.arms))
    title = f"Once corrected, {point.title if is_name else lowered(point.title)}"
    chart = point.chart and replace(point.chart, note=f"{_corrected_for(said)} {point.chart.note}")
    return Point(title, point.words, chart)
