"""One visitor's work. A change that cannot be analysed is refused whole, and the analysis in hand stays."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.projects import project
from npvcore._analysis.projects.opening import open_demo
from npvcore._analysis.study import Study
from npvcore._core.diagram import Diagram, complete
from npvcore._dashboard.state import choices, replacing
from npvcore._dashboard.state.choices import HORIZON, STARTING, Choices
from npvcore._dashboard.state.draft import Draft, InHand
from npvcore._dashboard.state.history import History, Work
from npvcore._dashboard.state.shelf import Part, Shelf, switching_off
from npvcore._dashboard.state.sketch import Sketch
from npvcore._data.files.file import File
from npvcore._errors import Finding, InputError, Path, Remedy, findings_of
from npvcore._models.records.cohort import EXTRAPOLATE, Cohort
from npvcore._parameters.editing import following, without_strays
from npvcore._settings.editing import (
    rename_state,
    restrict,
    without_markov_model,
    without_orphans,
)
from npvcore._settings.parsing import as_dict, changed, remedied
from npvcore._settings.schema import Settings

UNMATCHED = "unmatched"
"""In the view: a lifetime that waits for the patients' age and sex."""
FIRST_STEP = "first step"
"""In the view, while the step after an upload is open."""
_WHOM = ("population.age", "population.sex", "population.female")
_NEW_MODEL = {"arms": ["Usual care", "Treatment"], "cycle": 1}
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


@dataclass(frozen=True)
class Problem:
    findings: tuple[Finding, ...]
    settings: Settings | None = None
    """What was refused, if that was a change of settings."""


@dataclass
class Workspace:
    study: Study | None = None
    settings: Settings = STARTING
    demo: str | None = None
    draft: Draft | None = None
    awaited: project.Project | None = None
    """A project that was opened without its data."""
    unfitting: tuple[Sketch, tuple[Finding, ...]] | None = None
    """A diagram that was drawn but does not fit the data, and why."""
    shelf: Shelf = field(default_factory=Shelf)
    wants_bootstrap: bool = False
    mended: tuple[tuple[Remedy, Remedy], ...] = ()
    """The checks' remedies that were applied, each with what undoes it and no later change."""
    problem: Problem | None = None
    notice: str = ""
    """What the last change took with it."""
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
    def cohort(self) -> Cohort | None:
        return self.analysis.records.cohort if self.analysis and self.analysis.has_records else None

    @property
    def study_name(self) -> str:
        return self.analysis.study_name if self.analysis else self.settings.report.title

    @property
    def work(self) -> Work:
        return Work(
            self.study, self.settings, self.demo, self.draft, self.awaited, self.unfitting, self.shelf
        )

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
                self._restore(earlier)
                self.notice = ""
            raise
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

    def apply(self, settings: Settings, asked: Settings | None = None) -> None:
        """``asked`` is the change alone, if ``settings`` also drops what it leaves without meaning."""
        study = self.study or (Study.typed() if settings.cohort and settings.diagram.transitions else None)
        try:
            analysis = study.analyse(settings, wait=False) if study else None
        except InputError as error:
            raise Refused(error, settings) from None
        before = self._with_diagram if self.draft or self.awaited else self.settings
        self.view.pop(UNMATCHED, None)
        self.shelf = self.shelf.after(self.settings, settings)
        self.study, self.settings, self._analysis = study, settings, analysis
        if asked:
            self._say_not_kept(choices.changes_between(settings, asked))
        if self.draft:
            self.draft = self.draft.following(before, self._with_diagram)
        if self.awaited:
            changes = choices.for_any_data(choices.changes_between(before, settings))
            self.awaited = replace(self.awaited, settings=remedied(self.awaited.settings, changes))

    def remedy(self, remedy: Remedy, refused: Settings | None = None) -> None:
        settings = refused or self.settings
        if remedy.label == EXTRAPOLATE.label:
            self.extrapolate({HORIZON: settings.valuation.horizon}, settings)
        else:
            self.apply(remedied(settings, remedy.changes))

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

    def set_horizon(self, years: float | None) -> None:
        """None is a lifetime. Curves that were added for a longer horizon go and come back with it."""
        cohort, curves = self.cohort, self.settings.extrapolation
        is_seen = bool(cohort and years and years <= cohort.longest_horizon * (1 + 1e-9))
        if cohort and not is_seen and (years is None or "extrapolation" in self.shelf.last_on):
            self.extrapolate({HORIZON: years})
        elif is_seen and curves and curves.start is None and "data alone" in self.shelf.last_on:
            self.stop_extrapolating(years)
            self.notice = (
                "The data reach that horizon, so the curves are set aside until you choose a longer one. "
                "A project saved meanwhile does not hold them."
            )
        else:
            self.change(valuation={"horizon": years})

    def extrapolate(self, asked: Choices | None = None, settings: Settings | None = None) -> None:
        """With any curves that were chosen, or else as recommended; for life, unless it last was not."""
        settings, asked = settings or self.settings, asked or {}
        if settings.extrapolation or "extrapolation" in self.shelf.last_on or not self.cohort:
            usual = {HORIZON: None, **({} if settings.extrapolation else EXTRAPOLATE.changes)}
            self.switch_on("extrapolation", usual, asked, settings)
        else:
            self.recommend(remedied(settings, {HORIZON: None, **asked}))

    def recommend(self, settings: Settings, given: Collection[Path] = (), scenario: str = "") -> None:
        """Add the recommended lifetime settings, here or as a scenario; or ask for the age and sex."""
        assert self.analysis is not None
        with self.asking_whom(settings, given, scenario):
            found = self.analysis.records.recommended(settings, given).settings
            if not scenario:
                self.apply(found)
                return
            keys = {name: as_dict(found).get(name, {}) for name in ("extrapolation", "population")}
            self.change(scenarios={scenario: {"valuation": {"horizon": False}, **keys}})

    @contextmanager
    def asking_whom(self, settings: Settings, given: Collection[Path], scenario: str = "") -> Iterator[None]:
        """A refusal for want of the patients' age or sex becomes a question, for ``recommend``."""
        try:
            yield
        except InputError as error:
            if not (self.cohort and (error.setting or "").startswith(_WHOM)):
                raise
            self.view[UNMATCHED] = (findings_of(error)[0], settings, given, scenario)

    def stop_extrapolating(self, years: float | None = None) -> None:
        """By default, back to the horizon that the data last had alone. Utility by age needs no curves."""
        analysis = self.analysis
        assert analysis is not None
        settings = remedied(self.settings, switching_off("extrapolation", self.settings))
        changes = {
            HORIZON: analysis.records.cohort.suggested_horizon(),
            **self.shelf.switching_on("data alone", settings),
        }
        horizon = min(analysis.horizon, analysis.records.cohort.longest_horizon)
        changes[HORIZON] = horizon if analysis.curves_from is None else min(horizon, changes[HORIZON])
        self.apply(remedied(settings, changes | ({HORIZON: years} if years else {})))

    def adopt(self, study: Study | None, settings: Settings = STARTING, demo: str | None = None) -> None:
        """Replace the work."""
        draft, shelf = self.draft if self.draft and self.draft.study is study else None, Shelf()
        if draft and draft.keeps_earlier and not self.awaited and (study is self.study or not self.demo):
            demo, shelf = self.demo, self.shelf.edited(draft.renamed)
        chosen = draft.to_keep if draft else self.chosen
        was_awaited, is_new = bool(draft and self.awaited), False
        if draft and draft.guess and not draft.keeps_earlier:
            settings, is_new = (
                changed(settings, report={"title": draft.study.table(settings.data).title}),
                True,
            )
        self._restore(Work(study, settings, demo, None, None, None, shelf))
        self.wants_bootstrap = bool(study and settings.inference.bootstrap)
        self.view = {key: value for key, value in self.view.items() if key.startswith("learn")}
        if is_new:
            self.view[FIRST_STEP] = {}
        elif was_awaited:
            self.view["next page"] = "overview"
        self.loss, self.mended = None, ()
        self._say_not_kept(chosen)

    def start_markov(self) -> None:
        """An empty model, with the analyst's choices that suit any. A diagram with no data is kept."""
        settings = choices.afresh(self.chosen) if self.study else self.settings
        horizon = settings.valuation.horizon if self.study or settings.diagram.states else None
        self.adopt(None, settings)
        self.apply(remedied(settings, {HORIZON: horizon or 20, ("model",): None, ("cohort",): _NEW_MODEL}))
        self.view["next page"] = "diagram"

    def type_model(self, sketch: Sketch | None = None, settings: Settings | None = None, **keys: Any) -> None:
        """Change keys of the Markov model, and the diagram with them. A number takes its range with it."""
        asked = without_orphans(self.settings, changed(settings or self.settings, cohort=keys))
        if sketch:
            asked = changed(
                asked, diagram=self._as_settings(sketch.diagram) | {"positions": sketch.chosen_places}
            )
            asked = restrict(asked, sketch.states, sketch.arrows)
        self.apply_numbers(asked)
        self.unfitting = None

    def apply_numbers(self, settings: Settings, asked: Settings | None = None) -> None:
        """As ``apply``. A range or a distribution stays with the model's number, and goes with it."""
        bare = without_strays(settings, ())
        if bare != settings:
            trial = replace(self)
            trial.apply(bare)
            before, after = (one.analysis.model.parameters if one.analysis else [] for one in (self, trial))
            asked = following(asked or settings, before, after)
            settings = without_strays(following(settings, before, after), after)
        self.apply(settings, asked)

    @property
    def chosen(self) -> Choices:
        """What the analyst set, as against a demo, a default or what the data suggested."""
        unchosen = open_demo(self.demo)[1] if self.demo else STARTING
        if self.cohort and not self.demo:
            horizon = self.cohort.suggested_horizon()
            intervals = self.cohort.suggested_intervals(horizon)
            unchosen = changed(unchosen, valuation={"horizon": horizon}, model={"intervals": intervals})
        return choices.changes_between(unchosen, self.settings)

    def _say_not_kept(self, chosen: Choices) -> None:
        if text := choices.not_kept(chosen, self.settings):
            self.notice = f"{text} Undo takes the change back."

    def open_demo(self, name: str) -> None:
        self.adopt(*open_demo(name), demo=name)
        self.mark_saved()

    def open_project(self, file: File) -> None:
        opened = project.unpack(file)
        if opened.study:
            try:
                self.adopt(opened.study, opened.settings)
                self.mark_saved()
                self.view["next page"] = "overview"
            except InputError:  # The Data page offers the remedies.
                self.draft = (
                    Draft.as_read(opened.study, opened.settings) if opened.study.has_patients else None
                )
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
            is_bare = self.study is None or bool(
                self.settings.cohort and not self.settings.cohort.transitions
            )
            drawn = is_bare and bool(self.settings.diagram.states)
            # A note such as "simulated" belongs to the data that it was written for.
            earlier, chosen = changed(self._with_diagram, report={"data_note": ""}), self.chosen
            earlier = without_markov_model(earlier)
            chosen = {path: value for path, value in chosen.items() if path[0] != "cohort"}
            if self.demo:
                earlier = choices.with_prices_of(earlier, choices.afresh(chosen))
            life_tables = self.study.life_tables.files if self.study else None
            self.draft = Draft.guessed(file, earlier, drawn, life_tables, chosen)
            if self.is_own_work and (in_hand := self._in_hand):
                self.draft = replacing.by_its_looks(replace(self.draft, in_hand=in_hand))

    def reread(self) -> None:
        assert self.study is not None
        self.draft = replace(Draft.as_read(self.study, self._with_diagram), in_hand=self._in_hand)

    @property
    def _in_hand(self) -> InHand | None:
        if not (self.study and self.cohort):
            return None
        return InHand.of(self.study, self.settings, self.shelf.curves_aside(self.settings))

    @property
    def _with_diagram(self) -> Settings:
        return changed(self.settings, diagram=self._as_settings(self.diagram))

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
            asked = changed(self.settings, diagram=keys)
            self.apply_numbers(restrict(asked, diagram.states, diagram.arrows), asked)
            self.unfitting = None
        except InputError as error:
            self.unfitting = (sketch, findings_of(error))

    def rename(self, old: str, new: str) -> None:
        sketch = self.sketch.renamed(old, " ".join(new.split()))
        new = sketch.diagram.states[self.sketch.states.index(old)]
        if old in self.diagram.states and (new not in self.diagram.states):
            renamed = rename_state(self._with_diagram, old, new)
            self.apply_numbers(renamed if self.study else changed(renamed, data={"labels": {}}))
            self.shelf = self.shelf.edited(lambda last: rename_state(last, old, new))
        self.draw(sketch)

    def _as_settings(self, diagram: Diagram) -> dict[str, object]:
        """Once the analyst has said which states are absorbing, they stay listed, and are not asked about."""
        return diagram.as_settings(lists_absorbing=self.settings.diagram.absorbing is not None)


def _diagram_without_data(settings: Settings) -> Diagram:
    arrows = settings.diagram.transitions or ()
    return complete(settings.diagram, settings.diagram.states or Sketch.from_arrows(arrows).states, (), ())
