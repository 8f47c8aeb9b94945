"""One visitor's work. A change that cannot be analysed is refused whole, and the analysis in hand stays."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from npvcore._analysis.engine.analysis import Analysis
from npvcore._analysis.engine.study import Study
from npvcore._analysis.projects import project
from npvcore._analysis.projects.opening import open_demo
from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.state.history import History, Work
from npvcore._dashboard.state.sketch import Sketch
from npvcore._data.files.file import File
from npvcore._data.histories.diagram import Diagram, complete
from npvcore._errors import InputError, findings_of
from npvcore._findings import Finding, Remedy
from npvcore._settings.editing import rename_state, restrict
from npvcore._settings.parsing import as_dict, changed, parse, remedied
from npvcore._settings.schema import Settings

_EMPTY = parse({"valuation": {"horizon": 5, "discount_rate": 0.03, "compounding": "annual"}})
_OF_A_MEETING: Any = {
    "valuation": {"discount_rate", "horizon"},
    "decision": {"threshold"},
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


@dataclass(frozen=True)
class Problem:
    findings: tuple[Finding, ...]
    settings: Settings | None = None
    """What was refused, if that was a change of settings."""


@dataclass
class Workspace:
    study: Study | None = None
    settings: Settings = _EMPTY
    demo: str | None = None
    draft: Draft | None = None
    awaited: project.Project | None = None
    """A project that was opened without its data."""
    unfitting: tuple[Sketch, tuple[Finding, ...]] | None = None
    """A diagram that was drawn but does not fit the data, and why."""
    wants_bootstrap: bool = False
    mended: tuple[tuple[Remedy, Remedy], ...] = ()
    """The checks' remedies that were applied, each with what undoes it and no later change."""
    problem: Problem | None = None
    view: dict[str, Any] = field(default_factory=dict)
    """Choices of what to show, which change no result."""

    history: History = field(default_factory=History)
    saved: Work | None = None
    """As it was last opened or saved."""
    loss: Loss | None = None
    _analysis: Analysis | None = None

    @property
    def analysis(self) -> Analysis | None:
        """It is made again if its memory was needed for another visitor."""
        found = self._analysis
        if found is None and self.study:
            found = self._analysis = self.study.analyse(self.settings, wait=False)
        return found

    @property
    def work(self) -> Work:
        return Work(self.study, self.settings, self.demo, self.draft, self.awaited, self.unfitting)

    @property
    def is_own_work(self) -> bool:
        return self.work.is_own

    @property
    def is_unsaved(self) -> bool:
        """On a demo, what is turned during a meeting does not count."""
        if self.saved is None or self.study is not self.saved.study:
            return self.is_own_work or self.demo is not None
        if self.demo is None:
            return self.is_own_work and self.settings != self.saved.settings
        ours, theirs = (own.model_dump(exclude=_OF_A_MEETING) for own in (self.settings, self.saved.settings))
        return ours != theirs

    @property
    def settings_as_shown(self) -> Settings:
        """With no bootstrap, unless one has been run for exactly these."""
        return self.settings.model_copy(update={"inference": (self.analysis or self).settings.inference})

    def mark_saved(self) -> None:
        self.saved = self.work

    @contextmanager
    def step(self) -> Iterator[None]:
        """All that changes within this is undone at once."""
        earlier, history = self.work, self.history
        try:
            yield
        finally:
            if self.history is history and self.work != earlier:
                self.history = history.after(earlier, self.work)
            self._forget_unused(earlier)

    def undo(self) -> None:
        if (history := self.history).done:
            now = self.work
            self._restore(history.done[-1])
            self.history = replace(history, done=history.done[:-1], undone=(*history.undone, now))

    def redo(self) -> None:
        if (history := self.history).undone:
            now = self.work
            self._restore(history.undone[-1])
            self.history = replace(history, done=(*history.done, now), undone=history.undone[:-1])

    def go_back(self) -> None:
        if self.history.set_aside:
            self._restore(self.history.set_aside)

    def forget(self) -> None:
        """Free all that can be computed again."""
        self._analysis = None
        for work in (self.work, *self.history.works):
            for study in work.studies:
                study.forget()

    def _restore(self, work: Work) -> None:
        self._analysis = work.study.analyse(work.settings, wait=False) if work.study else None
        vars(self).update(vars(work))

    def _forget_unused(self, earlier: Work) -> None:
        in_use = {id(study.data) for study in self.work.studies}
        for study in earlier.studies:
            if id(study.data) not in in_use:
                study.forget()

    def apply(self, settings: Settings) -> None:
        try:
            analysis = self.study.analyse(settings, wait=False) if self.study else None
        except InputError as error:
            raise Refused(error, settings) from None
        self.settings, self._analysis = settings, analysis

    def remedy(self, remedy: Remedy, refused: Settings | None = None) -> None:
        self.apply(remedied(refused or self.settings, remedy.changes))

    def mend(self, remedy: Remedy) -> None:
        before = as_dict(self.settings)
        undo = Remedy("Undo", {path: before.get(path[0], {}).get(path[1]) for path in remedy.changes})
        self.remedy(remedy)
        self.mended += ((remedy, undo),)

    @property
    def last_mended(self) -> Remedy | None:
        """The last remedy, while the settings still are as it left them."""
        if self.mended and remedied(self.settings, self.mended[-1][0].changes) == self.settings:
            return self.mended[-1][0]
        return None

    def undo_mend(self) -> None:
        self.remedy(self.mended[-1][1])
        self.mended = self.mended[:-1]

    def change(self, **sections: Mapping[str, Any]) -> None:
        self.apply(changed(self.settings, **sections))

    def extrapolate(self) -> None:
        """To a lifetime, with any curves that are already chosen."""
        self.change(valuation={"horizon": None}, extrapolation={})

    def adopt(self, study: Study | None, settings: Settings = _EMPTY, demo: str | None = None) -> None:
        """Replace the work."""
        self._restore(Work(study, settings, demo, None, None, None))
        self.wants_bootstrap = bool(study and settings.inference.bootstrap)
        self.view = {key: value for key, value in self.view.items() if key.startswith("learn")}
        self.loss, self.mended = None, ()

    def open_demo(self, name: str) -> None:
        self.adopt(*open_demo(name), demo=name)
        self.mark_saved()

    def open_project(self, file: File) -> None:
        opened = project.unpack(file)
        if opened.study:
            try:
                self.adopt(opened.study, opened.settings)
                self.mark_saved()
            except InputError:  # The Data page offers the remedies.
                self.draft = Draft.as_read(opened.study, opened.settings)
                raise
        elif opened.settings.data.file:
            self.awaited, self.draft = opened, None
        else:
            _diagram_without_data(opened.settings)
            self.adopt(None, opened.settings)
            self.mark_saved()

    def upload(self, file: File) -> None:
        if file.extension in (project.EXTENSION, "toml"):
            self.open_project(file)
        elif self.awaited:
            self.draft = Draft.as_read(
                Study(file, life_tables=self.awaited.life_tables), self.awaited.settings
            )
        else:
            drawn = self.study is None and bool(self.settings.diagram.states)
            # A note such as "simulated" belongs to the data that it was written for.
            earlier = changed(
                self.settings, report={"data_note": ""}, diagram=self._as_settings(self.diagram)
            )
            if self.demo:
                earlier = parse(
                    as_dict(earlier)
                    | {"report": {}, "model": {}, "checks": {}, "population": {}, "extrapolation": None}
                )
            self.draft = Draft.guessed(
                file, earlier, drawn, self.study.life_tables.files if self.study else None
            )
            if self.study and self.is_own_work:
                self.draft = self.draft.keeping_earlier_if_it_fits()

    def reread(self) -> None:
        assert self.study is not None
        self.draft = Draft.as_read(
            self.study, changed(self.settings, diagram=self._as_settings(self.diagram))
        )

    @property
    def diagram(self) -> Diagram:
        """The diagram that the prices and results use."""
        return self.analysis.diagram if self.analysis else _diagram_without_data(self.settings)

    @property
    def sketch(self) -> Sketch:
        return (
            self.unfitting[0] if self.unfitting else Sketch.of(self.diagram, self.settings.diagram.positions)
        )

    def draw(self, sketch: Sketch) -> None:
        """Use a diagram if it fits the data, and otherwise keep it on the drawing board."""
        diagram = sketch.diagram
        keys = self._as_settings(diagram) | {"positions": sketch.chosen_places}
        try:
            self.apply(restrict(changed(self.settings, diagram=keys), diagram.states, diagram.arrows))
            self.unfitting = None
        except InputError as error:
            self.unfitting = (sketch, findings_of(error))

    def rename(self, old: str, new: str) -> None:
        sketch = self.sketch.renamed(old, " ".join(new.split()))
        new = sketch.diagram.states[self.sketch.states.index(old)]
        if old in self.diagram.states and (new not in self.diagram.states):
            renamed = rename_state(changed(self.settings, diagram=self._as_settings(self.diagram)), old, new)
            self.apply(renamed if self.study else changed(renamed, data={"labels": {}}))
        self.draw(sketch)

    def _as_settings(self, diagram: Diagram) -> dict[str, object]:
        """Once the analyst has said which states are absorbing, they stay listed, and are not asked about."""
        return diagram.as_settings(lists_absorbing=self.settings.diagram.absorbing is not None)


def _diagram_without_data(settings: Settings) -> Diagram:
    arrows = settings.diagram.transitions or ()
    return complete(settings.diagram, settings.diagram.states or Sketch.from_arrows(arrows).states, (), ())
