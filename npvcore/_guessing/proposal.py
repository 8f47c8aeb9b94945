"""A guess as an analysis file that runs, with its open questions."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from npvcore._analysis.study import Study
from npvcore._data.files.file import File
from npvcore._data.files.table import Table
from npvcore._errors import Finding, InputError
from npvcore._guessing.guess import Guess
from npvcore._guessing.outcomes import outcomes
from npvcore._models.records.cohort import Cohort
from npvcore._settings.parsing import as_dict, changed, parse
from npvcore._settings.schema import Settings


@dataclass(frozen=True)
class Proposal:
    settings: Settings
    """With the first answer to each question."""
    cohort: Cohort | None
    """None if the file cannot be read whatever the answers."""
    questions: list[tuple[Finding, list[str]]]
    """Each with what its answers give."""
    decisions: list[Finding]


def propose(path: Path, time_unit: str | None) -> Proposal:
    given = {"data": {"time_unit": time_unit}} if time_unit else {}
    steps = list(Guess(Study(File.at(path)), given).by_first_answers())
    last = steps[-1]
    table = last.study.table(last.settings.data)  # A file that holds no table is refused.
    questions = []
    for step in steps:
        answerable = [question for question in step.questions if question.remedies]
        questions += [(question, outcomes(step, question)) for question in answerable[:1] or step.questions]
    names = {"file": str(path.resolve()), "ledger": last.study.ledger and str(path.resolve())}
    settings = changed(last.settings, data=names)
    try:
        cohort = last.study.cohort(last.settings)
    except InputError:
        return Proposal(settings, None, questions, last.decisions)
    return Proposal(_tidied(completed(settings, cohort), cohort, table), cohort, questions, last.decisions)


def completed(settings: Settings, cohort: Cohort, sets_currency: bool = True) -> Settings:
    """Settings that the data support, with their own horizon if the data reach it."""
    horizon = settings.valuation.horizon
    if settings.extrapolation is None and (
        horizon is None or horizon > cohort.max_horizon.min() * (1 + 1e-9)
    ):
        horizon = cohort.suggested_horizon()
    model = {"method": "regression"} if cohort.histories.stays.cost_unknown.any() else {}
    currency = (sets_currency and cohort.account.currency) or settings.valuation.currency
    return changed(settings, valuation={"horizon": horizon, "currency": currency}, model=model)


def _tidied(settings: Settings, cohort: Cohort, table: Table) -> Settings:
    """With the states listed, and without the keys that say nothing."""
    raw: dict[str, Any] = as_dict(changed(settings, diagram={"states": cohort.diagram.states}))
    data = raw["data"]
    if settings.data.layout == "wide":
        first = settings.data.labels.get("Start", "Start")
        raw["diagram"]["states"] = sorted(cohort.diagram.states, key=lambda state: state != first)
        data.get("labels", {}).pop("Start", None)
    data["columns"] = {
        role: title
        for role, title in data["columns"].items()
        if title or role == "cost_stop" or table.matches(role)
    }
    for key in {"ledger_columns", "scores_columns"} & set(data):
        data[key] = {role: title for role, title in data[key].items() if title}
    return parse(raw)
