"""What a tree says of itself, before what the model behind it says."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from npvcore._errors import Finding, counted, listing
from npvcore._models.description import Description
from npvcore._models.projection.general_population import GeneralPopulation
from npvcore._models.tree.rollback import Rollback
from npvcore._parameters.draws import draws_of
from npvcore._parameters.parameter import Values
from npvcore._words import lowered, period_in_words

_LONGEST_NAME = 60


@dataclass(frozen=True)
class TreeDescription(Description):
    behind: Description
    rollback: Rollback
    own_notes: Callable[[], list[Finding]]
    altered: Callable[[Values], list[int]]

    @property
    def is_of_data(self) -> bool:  # type: ignore[override]
        return self.behind.is_of_data

    @property
    def name(self) -> str:
        arms = " or ".join(self.rollback.shape.tree.arms)
        name = f"Decision tree: {arms}" if len(arms) <= _LONGEST_NAME else "Decision tree"
        return name if self.behind.name == super().name else f"{name} ({self.behind.name})"

    @property
    def subject(self) -> str:
        return self._model.subject

    @property
    def caption(self) -> str:
        if self._is_alone:
            return "A decision tree."
        if self.is_of_data:
            return f"A decision tree, in front of patients' records. {self._model.caption}".strip()
        return f"A decision tree, in front of {lowered(self._model.caption)}"

    @property
    def extrapolation(self) -> str:
        return self.behind.extrapolation

    @property
    def begins(self) -> float:
        return 0.0

    @property
    def population(self) -> GeneralPopulation | None:
        return self.behind.population

    def comparators(self) -> list[str]:
        return self.behind.comparators()

    def structure(self) -> list[str]:
        shape = self.rollback.shape
        arms, count = shape.tree.arms, len(shape.branches)
        tree = (
            f"A decision tree has {counted(len(arms), 'arm')} ({listing(arms, 20)}) and "
            f"{count:,} branch{'es' * (count > 1)}"
        )
        if self._is_alone:
            return [f"{tree}, with costs in {self.settings.valuation.currency}."]
        ends = f"Each of its paths ends in a state of the model that follows, which begins {self._when}."
        return [f"{tree}.", ends, *self._model.structure()]

    def estimation(self) -> list[str]:
        rolled = (
            "The tree is rolled back: an arm's result is the sum over its paths of each one's chance times "
            "its payoffs"
        )
        sentences = [f"{rolled}." if self._is_alone else f"{rolled} and what the model gives from its end."]
        if any(branch.time for branch in self.rollback.shape.branches):
            sentences.append("A branch's payoffs are discounted from its own time.")
        else:
            sentences.append("The branches' payoffs fall at the start, and so are not discounted.")
        if self.settings.begins and not self._is_alone:
            sentences.append(
                "The model's times and horizon count from its own start, and discounting from the root. Its "
                f"patients are {period_in_words(self.settings.begins)} older than at the root."
            )
        return [*sentences, *self._model.estimation()]

    def uncertainty(self) -> list[str]:
        if self._is_alone:
            return [
                "Intervals are percentiles of a probabilistic sensitivity analysis (PSA) of "
                f"{draws_of(self.settings, False):,} draws (seed {self.settings.inference.seed})."
            ]
        joined = (
            "The tree's arms share the model's errors, which join any of the tree's own, so their "
            "differences are taken first."
        )
        return [*self._model.uncertainty(), joined]

    def assumptions(self) -> list[str]:
        """The model's come first, since they are the weightier."""
        own = ["A node's probabilities and payoffs are the same by whichever path it is reached."]
        if self._is_alone:
            own.append("Nothing counts but what is on the branches, and any price at the start.")
        else:
            own.append(
                "Those who enter the model in a state fare as all who start there in that arm, whatever "
                "their path. Until then, only what is on the branches counts."
            )
        return [*self._model.assumptions(), *own, *(super().assumptions() if self.is_of_data else ())]

    def notes(self) -> list[Finding]:
        return [*self.own_notes(), *self.behind.notes()]

    def altered_rows(self, values: Values) -> list[int]:
        return self.altered(values)

    def evidence(self) -> tuple[str, list[str]]:
        what, words = self._model.evidence()
        if self._is_alone:
            paths = "Each patient takes one path through the tree, by chance."
            return "a decision tree of set numbers, with no patients' records", [paths]
        if self.is_of_data:
            first = f"The tree's numbers are set by the analyst. The records take over {self._when}."
            return f"a decision tree and {what}", [first, *words]
        first = f"The tree decides the state in which each patient enters the model, {self._when}."
        return f"a decision tree and {what}", [first, *words]

    def plain_assumptions(self) -> dict[str, str | None]:
        own: dict[str, str | None] = {"The tree's paths and numbers suit the patients in question.": None}
        if self._is_alone:
            return own | {"Nothing after the end of a path counts.": None}
        own["After the tree, it does not matter which path led to a state."] = None
        if self.is_of_data:
            own["The intervals take the tree's numbers as exact, unless they were given an error."] = None
        return own | self._model.plain_assumptions()

    def own_costs(self) -> list[str]:
        theirs = self.behind.own_costs()
        if not self.rollback.streams:
            return theirs
        return ["As on the tree's branches.", *(f"After the tree, {lowered(text)}" for text in theirs)]

    def effects(self, horizon: float) -> list[str]:
        return self.behind.effects(horizon)

    def on_its_numbers(self) -> list[str]:
        return self.behind.on_its_numbers()

    @property
    def _is_alone(self) -> bool:
        return self.rollback.ends.states == [None]

    @property
    def _when(self) -> str:
        return f"after {period_in_words(self.settings.begins)}" if self.settings.begins else "at once"

    @cached_property
    def _model(self) -> Description:
        """Without comparators that no branch enters; or a start, unless that also chooses the patients."""
        settings, entered = self.behind.settings, self.rollback.ends.arm_names
        model = settings.model if settings.model.landmark else settings.model.without("start_state")
        rivals = tuple(arm for arm in settings.outside_arms if arm.name in entered)
        return replace(self.behind, settings=settings.replaced(model=model, outside_arms=rivals))
