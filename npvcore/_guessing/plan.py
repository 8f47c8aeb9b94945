"""The settings that a guess is building up, with what it had to ask and what it decided."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from npvcore._errors import Finding, Path, Remedy
from npvcore._settings.data import Data
from npvcore._settings.parsing import parse, with_changes
from npvcore._settings.schema import Settings

FAINT, POSSIBLE, LIKELY, SURE, NAMED, NAMED_LAYOUT = 1.5, 2.4, 3.2, 3.5, 4.0, 5.0
"""The scale of evidence for a reading. Below ``SURE`` it is never taken without a question.

Up to ``LIKELY`` it rests on the values alone. At ``NAMED`` the names spell out an outcome, and from
``NAMED_LAYOUT`` they spell out what a row is.
"""


@dataclass(frozen=True)
class Reading:
    """One way to read a table: its layout, its patients, and the columns of their times and events."""

    label: str
    changes: Mapping[Path, Any]
    evidence: float
    """From the names and the values, before it is tried."""

    def within(self, changes: Mapping[Path, Any], evidence: float = 0.0, label: str = "") -> "Reading":
        return Reading(f"{label}{self.label}", {**changes, **self.changes}, self.evidence + evidence)


def to_be_asked(evidence: float, best: float) -> float:
    """Evidence that makes a reading a question: short of sure, or just ahead of a sure rival."""
    return min(evidence, SURE - 0.1) if best < SURE else best + 0.04 + evidence / 100


def in_layout(layout: str, **roles: str | None) -> dict[Path, Any]:
    return {("data", "layout"): layout} | {
        ("data", "columns", role): title or "" for role, title in roles.items()
    }


class Plan:
    """What the analyst has ``given`` is never replaced, so an answer is only one more given setting."""

    def __init__(self, given: Mapping[str, Any], settled: Collection[str], states: Sequence[str]) -> None:
        self._given, self.raw = given, dict(given)
        self.settled = settled
        """The settings whose questions are answered."""
        self.states = states
        """Those of a diagram that is already drawn."""
        self.set_aside: frozenset[str] = frozenset()
        """The columns of events that recur."""
        self.questions: list[Finding] = []
        self.decisions: list[Finding] = []

    @property
    def settings(self) -> Settings:
        return parse(self.raw)

    @property
    def data(self) -> Data:
        return self.settings.data

    def given(self, *path: str) -> Any:
        found: Any = self._given
        for key in path:
            found = None if found is None else found.get(key)
        return found

    def is_given(self, *path: str) -> bool:
        return self.given(*path) is not None

    def not_given(self, changes: Mapping[Path, Any]) -> dict[Path, Any]:
        return {path: value for path, value in changes.items() if not self.is_given(*path)}

    def fork(self, reading: Reading) -> "Plan":
        """To try a reading on, as if it were given."""
        given = self.not_given(reading.changes)
        fork = Plan(with_changes(self._given, given), self.settled, self.states)
        fork.raw = with_changes(self.raw, given)
        fork.set_aside = self.set_aside
        return fork

    def propose(self, value: Any, *path: str) -> None:
        if not self.is_given(*path):
            self.change({path: value})

    def change(self, changes: Mapping[Path, Any]) -> None:
        self.raw = with_changes(self.raw, changes)

    def ask(self, text: str, setting: str, answers: Sequence[Remedy]) -> None:
        """Record a question, and go on with its first answer."""
        first = answers[0].changes if answers else {}
        if setting in self.settled:
            first = self.not_given(first)
        else:
            self.questions.append(Finding(text, tuple(answers), setting, "question"))
        self.change(first)

    def choose(self, text: str, path: Path, names: Sequence[str], *others: Remedy) -> None:
        """Propose the only name of a column or a sheet, or ask which of several it is, after ``others``."""
        if len(names) == 1:
            self.propose(names[0], *path)
        elif names:
            self.ask(text, ".".join(path), [*others, *(Remedy(f'"{name}"', {path: name}) for name in names)])

    def adopt(self, reading: Reading) -> None:
        """As if it were given, so that no later step proposes otherwise."""
        fork = self.fork(reading)
        self._given, self.raw = fork._given, fork.raw

    def tell(self, text: str, *alternatives: Remedy) -> None:
        self.decisions.append(Finding(text, alternatives))
