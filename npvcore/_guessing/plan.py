"""The settings that a guess is building up, with what it had to ask and what it decided."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from npvcore._errors import Finding, Path, Remedy
from npvcore._settings.parsing import parse, with_changes
from npvcore._settings.schema import Settings


class Plan:
    """What the analyst has ``given`` is never replaced, so an answer is only one more given setting."""

    def __init__(self, given: Mapping[str, Any], settled: Collection[str], states: Sequence[str]) -> None:
        self._given, self.raw = given, dict(given)
        self.settled = settled
        """The settings whose questions are answered."""
        self.states = states
        """Those of a diagram that is already drawn."""
        self.questions: list[Finding] = []
        self.decisions: list[Finding] = []

    @property
    def settings(self) -> Settings:
        return parse(self.raw)

    def is_given(self, *path: str) -> bool:
        table: Any = self._given
        for key in path:
            if key not in table:
                return False
            table = table[key]
        return True

    def propose(self, value: Any, *path: str) -> None:
        if not self.is_given(*path):
            self.change({path: value})

    def change(self, changes: Mapping[Path, Any]) -> None:
        self.raw = with_changes(self.raw, changes)

    def ask(self, text: str, setting: str, answers: Sequence[Remedy]) -> None:
        """Record a question, and go on with its first answer."""
        if setting not in self.settled:
            self.questions.append(Finding(text, tuple(answers), setting, "question"))
            self.change(answers[0].changes if answers else {})

    def tell(self, text: str, *alternatives: Remedy) -> None:
        self.decisions.append(Finding(text, alternatives))
