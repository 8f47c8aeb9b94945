"""One visitor's work. A change that cannot be analysed is refused whole, and the analysis in hand stays."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.study import Study
from npvcore._core.diagram import Diagram, complete
from npvcore._core.states import names_death
from npvcore._dashboard.state import choices
from npvcore._dashboard.state.choices import Choices
from npvcore._dashboard.state.history import History, Work
from npvcore._dashboard.state.shelf import Part, switching_off
from npvcore._dashboard.state.sketch import Sketch
from npvcore._dashboard.state.waiting import with_stand_ins
from npvcore._errors import Finding, InputError, Remedy, findings_of, refusal
from npvcore._models.records.cohort import Cohort
from npvcore._parameters.editing import following, new_labels
from npvcore._settings.editing import rename_state, restrict
from npvcore._settings.parsing import as_dict, changed, remedied
from npvcore._settings.schema import Settings

UNMATCHED = "unmatched"
"""In the view: a lifetime that waits for the patients' age and sex."""
_OF_A_MEETING: Any = {
    "valuation": {"given_discount_rate", "horizon"},
    "decision": {"given_threshold"},
    "model": {"method"},
    "inference": True,
}


@dataclass(frozen=True)
class Loss:
    """Why the visitor's work is not as they left it."""

    cause: str
    is_recovered: bool = False


class Refused(InputError):
    """A change of settings that cannot be analysed. Its remedies are changes to those settings."""

    def __init__(self, error: InputError, settings: Settings) -> None:
        super().__init__(str(error))
        vars(self).update(vars(error), settings=settings)

    settings: Settings


class Analysed(NamedTuple):
    analysis: Analysis | None = None
    unfinished: tuple[Finding, ...] = ()
    model: Analysis | None = None
    """Behind a tree that is unfinished, or with stand-ins for what is awaited."""
    waiting: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, study: Study | None, settings: Settings) -> "Analysed":
        try:
            return cls._priced(study, settings)
        except InputError as error:
            if not study or (stand_in := with_stand_ins(study, settings, error)) is None:
                raise
            analysis, unfinished, model, _ = cls._priced(study, stand_in)
            return cls(None, unfinished, analysis.behind if analysis else model, findings_of(error))

    @classmethod
    def _priced(cls, study: Study | None, settings: Settings) -> "Analysed":
        """A fault of the tree is no refusal, since a tree is drawn a branch at a time."""
        try:
            return cls(study.analyse(settings, wait=False) if study else None)
        except InputError as error:
            if not study or error.setting != "tree.branches":
                raise
            if not (study.has_patients or settings.cohort):
                return cls(None, findings_of(error))
            plain = settings.bare.without("tree")
            plain = plain.replaced(decision=plain.decision.without("reference"))
            if cohort := plain.cohort:  # The tree may yet lead into any state.
                ends = {state for one in cohort.transitions for state in (one.origin, one.to)}
                states = plain.diagram.states or ends
                plain = changed(plain, cohort={"start": {state: 1 / len(states) for state in states}})
            return cls(None, findings_of(error), study.analyse(plain, wait=False))


@dataclass
class Workspace(Work):
    """The work as it stands, with its history and its analysis."""

    wants_bootstrap: bool = False
    mended: tuple[tuple[Remedy, Remedy], ...] = ()
    """The checks' remedies that were applied, each with what undoes it and no later change."""
    problem: InputError | None = None
    """The last refusal, until a page has shown it."""
    notice: str = ""
    """What the last change took with it."""
    view: dict[str, Any] = field(default_factory=dict)
    """Choices of what to show, which change no result."""

    history: History = field(default_factory=History)
    saved: Work | None = None
    """As it was last opened or saved."""
    loss: Loss | None = None
    _kept: Analysed | None = None

    @property
    def _analysed(self) -> Analysed:
        """It is made again if its memory was needed for another visitor."""
        found = self._kept
        if found is None:
            found = self._kept = Analysed.of(self.study, self.settings)
        return found

    @property
    def analysis(self) -> Analysis | None:
        """None until there is a model, and while a tree is unfinished or unit costs are awaited."""
        return self._analysed.analysis if self.study else None

    @property
    def unfinished(self) -> tuple[Finding, ...]:
        """Why the tree in the settings gives no results yet."""
        return self._analysed.unfinished if self.study else ()

    @property
    def waiting(self) -> tuple[Finding, ...]:
        """What the unit costs or the index still lack. No cost of `behind` may then be shown."""
        return self._analysed.waiting if self.study else ()

    @property
    def behind(self) -> Analysis | None:
        """Of the records or the Markov model, whatever the state of any tree in front of them."""
        if not (self.study and self.has_model):
            return None
        return self.analysis.behind if self.analysis else self._analysed.model

    @property
    def cohort(self) -> Cohort | None:
        found = self.analysis or self.behind
        return found.records.cohort if found and found.has_records else None

    @property
    def is_panel(self) -> bool:
        return bool(self.cohort and self.cohort.histories.is_panel)

    @property
    def study_name(self) -> str:
        return self.analysis.study_name if self.analysis else self.settings.report.title

    @property
    def work(self) -> Work:
        """As it is now, whatever changes later."""
        return Work(**{part.name: getattr(self, part.name) for part in fields(Work)})

    @property
    def is_unsaved(self) -> bool:
        """On a demo, what is turned during a meeting does not count."""
        if self.saved is None or self.study is not self.saved.study:
            return self.is_own_work or self.demo is not None
        if self.demo is None:
            return self.is_own_work and self.settings != self.saved.settings
        ours, theirs = (
            settings.model_dump(exclude=_OF_A_MEETING) for settings in (self.settings, self.saved.settings)
        )
        return ours != theirs

    @property
    def settings_as_shown(self) -> Settings:
        """With no bootstrap, unless one has been run for exactly these."""
        return self.settings.model_copy(update={"inference": (self.analysis or self).settings.inference})

    def mark_saved(self) -> None:
        self.saved = self.work

    @contextmanager
    def step(self) -> Iterator[None]:
        """All that changes within this is undone at once. If any of it is refused, no setting changes."""
        earlier, history, self.notice = self.work, self.history, ""
        try:
            yield
        except Exception:
            if self.settings != earlier.settings:
                self.restore(earlier)
                self.notice = ""
            raise
        finally:
            if self.history is history and self.work != earlier:
                self.history = history.after(earlier, self.work)
            self._forget_unused(earlier)

    def undo(self) -> None:
        if (history := self.history).done:
            now = self.work
            self.restore(history.done[-1])
            self.history = replace(history, done=history.done[:-1], undone=(*history.undone, now))

    def redo(self) -> None:
        if (history := self.history).undone:
            now = self.work
            self.restore(history.undone[-1])
            self.history = replace(history, done=(*history.done, now), undone=history.undone[:-1])

    def go_back(self) -> None:
        if self.history.set_aside:
            self.restore(self.history.set_aside)

    def forget(self) -> None:
        """Free all that can be computed again."""
        self._kept = None
        for work in (self, *self.history.works):
            for study in work.studies:
                study.forget()

    def restore(self, work: Work) -> None:
        self._kept = Analysed.of(work.study, work.settings)
        vars(self).update(vars(work))

    def _forget_unused(self, earlier: Work) -> None:
        in_use = {id(study.data) for study in self.studies}
        for study in earlier.studies:
            if id(study.data) not in in_use:
                study.forget()

    def apply(self, settings: Settings, asked: Settings | None = None) -> None:
        """``asked`` is the change alone, if ``settings`` also drops what it leaves without meaning."""
        is_typed = settings.diagram.transitions if settings.cohort else settings.tree
        study = self.study or (Study.without_records() if is_typed else None)
        try:
            analysed = Analysed.of(study, settings)
            if analysed.unfinished and self.analysis and _tree_of(settings) == _tree_of(self.settings):
                raise refusal(*analysed.unfinished)
        except InputError as error:
            if study and (followed := self._with_new_labels(study, settings, error)) != settings:
                self.apply(followed, asked or settings)
                return
            raise Refused(error, settings) from None
        before = self.with_diagram if self.draft or self.awaited else self.settings
        self.view.pop(UNMATCHED, None)
        self.shelf = self.shelf.after(self.settings, settings)
        self.study, self.settings, self._kept = study, settings, analysed
        if asked:
            self.say_not_kept(choices.changes_between(settings, asked))
        if self.draft:
            self.draft = self.draft.following(before, self.with_diagram, self.awaited is not None)
        if self.awaited:
            changes = choices.for_any_data(choices.changes_between(before, settings))
            self.awaited = replace(self.awaited, settings=remedied(self.awaited.settings, changes))

    def _with_new_labels(self, study: Study, settings: Settings, error: InputError) -> Settings:
        """Where the refusal is of an input's label, the groups and maps follow it, or go on without it."""
        if error.setting not in ("decision.groups", "decision.two_way"):
            return settings
        before = self.analysis.inputs.table if self.analysis else []
        unnamed = settings.replaced(decision=settings.decision.without("groups", "two_way"))
        try:
            table = study.analyse(unnamed, wait=False).inputs.table
        except InputError as other:
            raise Refused(other, settings) from None
        if self.unfinished:  # It had no table of inputs, so only the labels that are still there stay.
            kept = {one.label: one.label for one in table}
            return settings.replaced(decision=settings.decision.with_inputs(kept.get))
        labels, earlier = new_labels(before, table), self.settings.decision
        for label in labels.keys() - set().union(*earlier.groups.values(), *earlier.two_way):
            if labels[label] == f"{label} (model)":  # It can only have come in with a renamed branch.
                labels[label] = f"{label} (tree)"
        return settings.replaced(decision=settings.decision.with_inputs(lambda old: labels.get(old, old)))

    def change(self, **sections: Mapping[str, Any]) -> None:
        self.apply(changed(self.settings, **sections))

    def switch_on(
        self, part: Part, usual: Choices, asked: Choices | None = None, settings: Settings | None = None
    ) -> None:
        """As it last was, or else as ``usual`` has it, and in either case with what is ``asked``."""
        settings, asked, diagram = settings or self.settings, asked or {}, self.diagram
        shelf = self.shelf.edited(lambda last: restrict(last, diagram.states, diagram.arrows))
        last = shelf.switching_on(part, settings)
        try:
            self.apply(remedied(settings, {**usual, **last, **asked}))
        except InputError as error:
            if not last or any(finding.remedies for finding in findings_of(error)):
                raise
            self.apply(remedied(settings, {**usual, **asked}))
            self.notice = f"Your earlier settings no longer fit, so this starts afresh. {error}"

    def switch_off(self, part: Part) -> None:
        self.apply(remedied(self.settings, switching_off(part, self.settings)))

    def apply_numbers(self, settings: Settings, asked: Settings | None = None) -> None:
        """As ``apply``. A range or a distribution stays with the model's number, and goes with it."""
        bare = following(settings, (), ())
        if bare != settings:
            trial = replace(self)
            trial.apply(bare)
            before, after = (one.analysis.model.parameters if one.analysis else [] for one in (self, trial))
            if not (trial.unfinished or trial.waiting):
                asked = following(asked or settings, before, after, keeps_all=True)
                settings = following(settings, before, after)
        self.apply(settings, asked)

    def say_not_kept(self, chosen: Choices) -> None:
        if text := choices.not_kept(chosen, self.settings):
            self.notice = f"{text} Undo takes the change back."

    @property
    def with_diagram(self) -> Settings:
        """The settings, with the diagram written out where they leave it to the data."""
        return self.drawn_on(self.settings, Sketch.of(self.diagram, self.settings.diagram.positions))

    def drawn_on(self, settings: Settings, sketch: Sketch) -> Settings:
        """Once the analyst has said which states are absorbing, they stay listed, and are not asked about."""
        keys = sketch.diagram.as_settings(lists_absorbing=self.settings.diagram.absorbing is not None)
        return changed(settings, diagram=keys | {"positions": sketch.chosen_places})

    @property
    def diagram(self) -> Diagram:
        """The diagram that the prices and results use."""
        found = self.behind
        return found.diagram if found else diagram_without_data(self.settings)

    @property
    def sketch(self) -> Sketch:
        return (
            self.unfitting[0] if self.unfitting else Sketch.of(self.diagram, self.settings.diagram.positions)
        )

    def draw(self, sketch: Sketch) -> None:
        """Use a diagram if it fits the data, and otherwise keep it on the drawing board."""
        diagram = sketch.diagram
        try:
            asked = self.drawn_on(self.settings, sketch)
            self.apply_numbers(restrict(asked, diagram.states, diagram.arrows), asked)
            self.unfitting = None
        except InputError as error:
            self.unfitting = (sketch, findings_of(error))

    def rename(self, old: str, new: str) -> None:
        sketch = self.sketch.renamed(old, " ".join(new.split()))
        new = sketch.diagram.states[self.sketch.states.index(old)]
        if old in self.diagram.states and (new not in self.diagram.states):
            renamed = rename_state(self._before_renaming(old, new), old, new)
            self.apply_numbers(renamed if self.study else changed(renamed, data={"labels": {}}))
            self.shelf = self.shelf.edited(lambda last: rename_state(last, old, new))
        self.draw(sketch)

    def _before_renaming(self, old: str, new: str) -> Settings:
        """Unless a panel's exact states are listed, they go by their names."""
        settings, data = self.with_diagram, self.settings.data
        if not (self.cohort and self.is_panel):
            return settings
        if new.casefold() in map(str.casefold, data.unknown_states):
            raise InputError(f'"{new}" stands for an unknown state in these data. Choose another name.')
        if names_death(old) and not names_death(new):
            return changed(settings, data={"exact_states": self.cohort.histories.exact_states})
        if data.exact_states is None and old in self.diagram.final and names_death(new) > names_death(old):
            self.notice = f"{new} is named for death, so its rows are now taken to give the exact time."
        return settings


def _tree_of(settings: Settings) -> object:
    """As it is typed, whatever its formulas come to."""
    return settings.tree and as_dict(settings.tree)


def diagram_without_data(settings: Settings) -> Diagram:
    arrows = settings.diagram.transitions or ()
    return complete(settings.diagram, settings.diagram.states or Sketch.from_arrows(arrows).states, (), ())
