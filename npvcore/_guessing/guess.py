"""The one guesser, behind ``npvcore guess`` and the Data page.

It judges by the columns' names and values and by how they agree, and never by the name of a file.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from npvcore._analysis.study import Study
from npvcore._errors import Finding, InputError, Path, Remedy, findings_of
from npvcore._guessing import logs, panel, parts, recurring, sheets
from npvcore._guessing.arms import guess_arm
from npvcore._guessing.codes import read_codebook
from npvcore._guessing.columns import Columns
from npvcore._guessing.details import guess_details
from npvcore._guessing.events import ask_which_endpoint, remark_on_events
from npvcore._guessing.plan import Plan
from npvcore._guessing.readings import choose_reading
from npvcore._guessing.totals import guess_total
from npvcore._guessing.trial import try_reading
from npvcore._settings.parsing import with_changes
from npvcore._settings.schema import Settings

_MOST_QUESTIONS = 10


@dataclass(frozen=True)
class Guess:
    """A reading of some files. Whatever the analyst has not given is proposed."""

    files: Study
    given: Mapping[str, Any] = field(default_factory=dict)
    """Settings, shaped like the analysis file."""
    settled: frozenset[str] = frozenset()
    """The settings whose questions are answered."""
    states: tuple[str, ...] = ()
    """Those of a diagram that is already drawn, which the events are matched to."""
    finds_bills: bool = True
    """Whether to look for bills among the other sheets."""
    answers: frozenset[tuple[str, str]] = frozenset()
    """Each question that was answered, with its answer."""
    only: Callable[[Plan, Study, Columns], object] | None = None
    """The one step to take, for bills or scores that are added to histories whose reading is settled."""

    @property
    def study(self) -> Study:
        """The files, with any bills that were found among the sheets."""
        return self._outcome[1]

    @cached_property
    def settings(self) -> Settings:
        return self._outcome[0].settings

    @property
    def questions(self) -> list[Finding]:
        """What is open, or refused. An answer to the first may change the rest.

        No answer leads back to its question, and a refusal that stands has lost the answers that failed.
        """
        asked = {text for text, _ in self.answers}
        return [
            replace(
                finding,
                remedies=tuple(
                    one for one in finding.remedies if (finding.text, one.label) not in self.answers
                ),
            )
            for finding in self._outcome[0].questions
            if finding.kind != "question" or finding.text not in asked
        ]

    @property
    def question(self) -> Finding | None:
        """The first that has answers."""
        return next((question for question in self.questions if question.remedies), None)

    @property
    def decisions(self) -> list[Finding]:
        """What was assumed without asking, with the alternatives."""
        return self._outcome[0].decisions

    def changed(self, changes: Mapping[Path, Any]) -> "Guess":
        """Guess again with more given. A change inside the events keeps the other events as they are."""
        given = self.given
        for key in ("events", "recurring"):
            if any(path[:2] == ("data", key) and len(path) > 2 for path in changes):
                given = with_changes(given, {("data", key): self._outcome[0].raw["data"].get(key, {})})
        is_of_repeats = any(path[:2] == ("data", "recurring") for path in changes)
        if is_of_repeats and ("data", "layout") not in changes and self.settings.data.layout == "events":
            # Without its repeats, a log would be guessed to be something else.
            data = self._outcome[0].raw["data"]
            kept = ("layout", "columns", "labels", "gap_times")
            given = with_changes(given, {("data", key): data.get(key) for key in kept})
        if "Start" in self.settings.data.labels and any(path[:2] == ("data", "events") for path in changes):
            given = with_changes(given, {("data", "labels", "Start"): self.settings.data.labels["Start"]})
        return replace(self, given=with_changes(given, changes))

    def answered(self, question: Finding, answer: Remedy) -> "Guess":
        guess = replace(self.changed(answer.changes), answers=self.answers | {(question.text, answer.label)})
        if question.kind == "question" and (not answer.changes or question.setting == "data.time_unit"):
            return replace(guess, settled=self.settled | {question.setting or ""})
        return guess

    def by_first_answers(self) -> Iterator["Guess"]:
        """This guess, and those that follow from giving the first answer to each question in turn."""
        guess = self
        for _ in range(_MOST_QUESTIONS):
            yield guess
            if (question := guess.question) is None:
                return
            guess = guess.answered(question, question.remedies[0])

    @cached_property
    def _outcome(self) -> tuple[Plan, Study]:
        plan, study = Plan({"data": {}} | dict(self.given), self.settled, self.states), self.files
        try:
            sheets.guess_sheet(plan, study)
            columns = Columns(study.table(plan.data), plan.data)
            if self.only:
                self.only(plan, study, columns)
                return plan, study
            sheets.refuse_without_histories(plan, columns)
        except InputError as error:
            plan.questions += findings_of(error)
            return plan, study
        recurring_events = recurring.find(plan, columns)
        choose_reading(plan, columns)
        recurring.guess_recurring(plan, columns, recurring_events)
        if self.answers or self.given.get("data", {}).get("recurring") is None:
            parts.ask_which(plan, recurring.options_of(plan, columns) | logs.options_of(plan, columns))
        ask_which_endpoint(plan, columns)
        columns = guess_details(plan, columns)
        if plan.data.layout == "wide":
            read_codebook(plan, study, columns)
            remark_on_events(plan, columns)
        panel.ask_about_unread_states(plan, columns)
        guess_arm(plan, columns)
        guess_total(plan, columns)
        sheets.guess_scores(plan, study, columns)
        study = sheets.guess_bills(plan, study, columns) if self.finds_bills else study
        try_reading(plan, study)
        return plan, study
