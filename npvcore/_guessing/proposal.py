"""A guess as an analysis file that runs, with its open questions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from npvcore._analysis.study import Study
from npvcore._data.files.file import File
from npvcore._data.files.table import Table
from npvcore._data.layouts.roles import LAYOUTS
from npvcore._errors import Finding, InputError, counted
from npvcore._guessing.guess import Guess
from npvcore._guessing.outcomes import outcomes
from npvcore._models.records.cohort import Cohort
from npvcore._settings.parsing import as_dict, changed, parse
from npvcore._settings.schema import Settings


@dataclass(frozen=True)
class Proposal:
    """A guess, and what follows from the first answer to each question that is still open."""

    guess: Guess

    @cached_property
    def _steps(self) -> list[Guess]:
        return list(self.guess.by_first_answers())

    @property
    def last(self) -> Guess:
        return self._steps[-1]

    @cached_property
    def questions(self) -> list[tuple[Finding, list[str]]]:
        """Each with what its answers give. A refusal that no answer mends has none."""
        return [
            (question, outcomes(step, question))
            for step in self._steps
            for question in ([step.question] if step.question else step.questions)
        ]

    @cached_property
    def cohort(self) -> Cohort | None:
        """None if the file cannot be read so."""
        self.last.study.table(self.last.settings.data)  # A file that holds no table is refused.
        try:
            return self.last.study.cohort(self.last.settings)
        except InputError:
            return None

    @cached_property
    def settings(self) -> Settings:
        """The value set is never chosen for the analyst."""
        settings, cohort = self.last.settings, self.cohort
        settings = changed(settings, valuation={"value_set": self.guess.settings.valuation.value_set})
        return (
            _tidied(completed(settings, cohort), cohort, self.last.study.table(settings.data))
            if cohort
            else settings
        )


def propose(file: File, time_unit: str | None, answers: Sequence[int] = (), first: int = 0) -> Proposal:
    """``answers`` are to the questions in turn, by their positions, which count from ``first``."""
    guess = Guess(Study(file), {"data": {"time_unit": time_unit}} if time_unit else {})
    for number, position in enumerate(answers, 1):
        if (question := guess.question) is None:
            raise InputError(f"Answer {number} has no question. Give {counted(number - 1, 'answer')}.")
        if position not in range(first, first + len(question.remedies)):
            last = first + len(question.remedies) - 1
            raise InputError(
                f"Answer {number} is {position!r}. Give one from {first} to {last}. {question.text}"
            )
        guess = guess.answered(question, question.remedies[int(position) - first])
    return Proposal(guess)


def completed(settings: Settings, cohort: Cohort, sets_currency: bool = True) -> Settings:
    """Settings that the data support, with their own horizon if the data reach it."""
    horizon = settings.valuation.horizon
    if settings.extrapolation is None and (
        horizon is None or horizon > cohort.max_horizon.min() * (1 + 1e-9)
    ):
        horizon = cohort.suggested_horizon()
    needs_model = cohort.histories.stays.cost_unknown.any() and not cohort.histories.is_panel
    model = {"method": "regression"} if needs_model else {}
    currency = (sets_currency and cohort.account.currency) or settings.valuation.currency
    return changed(settings, valuation={"horizon": horizon, "currency": currency}, model=model)


def _tidied(settings: Settings, cohort: Cohort, table: Table) -> Settings:
    """With the states listed, and without the keys that say nothing."""
    raw: dict[str, Any] = as_dict(changed(settings, diagram={"states": cohort.diagram.states}))
    data = raw["data"]
    if settings.data.enters_by_events:
        first = settings.data.labels.get("Start", "Start")
        raw["diagram"]["states"] = sorted(cohort.diagram.states, key=lambda state: state != first)
        data.get("labels", {}).pop("Start", None)
    data["columns"] = {
        role: title
        for role, title in data["columns"].items()
        if title or role in ("cost_stop", *LAYOUTS[settings.data.layout].may_be_off) or table.matches(role)
    }
    for key in {"ledger_columns", "scores_columns"} & set(data):
        kept = ["cost"] if data[key].get("quantity") else ["cost", "stop"] * bool(data.get("ledger_use"))
        data[key] = {role: title for role, title in data[key].items() if title or role in kept}
    return parse(raw)
