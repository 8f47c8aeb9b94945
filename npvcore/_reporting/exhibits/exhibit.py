"""An exhibit is a chart or a table, declared with what it needs. Pages and reports only list exhibits."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, ParamSpec, TypeVar

from npvcore._analysis.analysis import NEEDS_RECORDS, NEEDS_STATES, Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._data.histories.histories import NEEDS_TRANSITIONS
from npvcore._errors import InputError
from npvcore._reporting.chart import Chart
from npvcore._reporting.table import Table

P = ParamSpec("P")
T = TypeVar("T")
Choices = Iterable[tuple[Any, ...]]


@dataclass(frozen=True)
class Need:
    """Something that an analysis may lack, and what to say to someone who asks for it by name."""

    applies: Callable[[Analysis], object]
    refusal: str = ""


RECORDS = Need(lambda analysis: analysis.has_records, NEEDS_RECORDS)
STATES = Need(lambda analysis: analysis.model.states, NEEDS_STATES)
RIVALS = Need(
    lambda analysis: len(analysis.arms) > 1,
    "This table compares arms, and there is only one. Choose the arm in data.columns.",
)
HEALTH = Need(
    lambda analysis: not analysis.compares_costs_alone,
    "This weighs health against cost, and costs alone are compared. Choose a measure of health in "
    "decision.effect, or give a tree's branches some health.",
)
CURVES = Need(
    lambda analysis: analysis.curves_from is not None,
    "Nothing is extrapolated. Call extrapolated() on the results.",
)
MARKOV = Need(lambda analysis: analysis.settings.cohort)
CYCLES = Need(lambda analysis: analysis.span.cycle)
REGRESSION = Need(lambda analysis: analysis.has_records and analysis.records.regression)
PANEL = Need(lambda analysis: analysis.panel, "This needs states that are seen only at visits.")
TRANSITIONS = Need(lambda analysis: not analysis.panel, NEEDS_TRANSITIONS)
WEIGHTS = Need(lambda analysis: analysis.has_records and not analysis.records.weighting.is_even)


@dataclass(frozen=True)
class Exhibit(Generic[P, T]):
    """A function that gives a chart, a table or a list of them. It can still be called as it is."""

    build: Callable[P, T]
    needs: tuple[Need, ...] = ()
    subject: Callable[[Analysis], Any] = lambda analysis: analysis
    """Gives its first argument."""
    choices: Callable[[Analysis], Choices] = lambda analysis: [()]
    """Gives its next arguments, once for each time that it is shown."""

    def __call__(self, *arguments: P.args, **options: P.kwargs) -> T:
        return self.build(*arguments, **options)

    def applies(self, analysis: Analysis) -> bool:
        return all(need.applies(analysis) for need in self.needs)

    def of(self, analysis: Analysis, **options: Any) -> list[Chart | Table]:
        """All its charts and tables, or a refusal that names the first need which is not met."""
        for need in self.needs:
            if not need.applies(analysis):
                raise InputError(need.refusal)
        build: Callable[..., Any] = self.build
        found = []
        for choice in self.choices(analysis):
            built = build(self.subject(analysis), *choice, **options)
            found += built if isinstance(built, list) else [built]
        return found


AnyExhibit = Exhibit[..., Any]


def exhibit(
    *needs: Need,
    of: Callable[[Analysis], Any] = Exhibit.subject,
    each: Callable[[Analysis], Choices] = Exhibit.choices,
) -> Callable[[Callable[P, T]], Exhibit[P, T]]:
    """Declare an exhibit: what it needs, what it is ``of``, and for ``each`` of which choices it is shown."""
    return lambda build: Exhibit(build, needs, of, each)


def trial(analysis: Analysis) -> Analysis:
    return analysis.trial


def every_arm(analysis: Analysis) -> Choices:
    return [(arm,) for arm in range(len(analysis.arms))]


def headline_pair(analysis: Analysis) -> Choices:
    return [Appraisal.of(analysis).headline_pair]


def where(need: Need, *exhibits: AnyExhibit) -> list[AnyExhibit]:
    """For a list that shows them only if the analysis also has that."""
    return [replace(one, needs=(need, *one.needs)) for one in exhibits]


def shown(analysis: Analysis, *exhibits: AnyExhibit, **options: Any) -> list[Chart | Table]:
    """The charts and tables of those that apply, without any that are empty."""
    built = [item for one in exhibits if one.applies(analysis) for item in one.of(analysis, **options)]
    return [item for item in built if not item.is_empty]


def offered(analysis: Analysis, tabs: Mapping[str, AnyExhibit | Need]) -> list[str]:
    """The names of the tabs whose main exhibit, or whose need, applies."""
    return [name for name, main in tabs.items() if main.applies(analysis)]
