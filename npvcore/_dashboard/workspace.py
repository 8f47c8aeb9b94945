"""One visitor's work. A change that cannot be analysed is refused whole, and the analysis in hand stays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from npvcore._analysis import project
from npvcore._analysis.analysis import Analysis
from npvcore._analysis.opening import open_demo
from npvcore._analysis.study import Study
from npvcore._dashboard.draft import Draft
from npvcore._dashboard.sketch import Sketch
from npvcore._data.files.file import File
from npvcore._data.histories.diagram import Diagram, complete
from npvcore._errors import InputError, findings_of
from npvcore._findings import Finding, Remedy
from npvcore._settings.editing import rename_state, restrict
from npvcore._settings.parsing import as_dict, changed, parse, remedied
from npvcore._settings.schema import Settings

_EMPTY = parse({"valuation": {"horizon": 5, "discount_rate": 0.03, "compounding": "annual"}})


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
    analysis: Analysis | None = None
    demo: str | None = None
    earlier: "Workspace | None" = None
    """The work that the last file, demo or project replaced."""
    draft: Draft | None = None
    awaited: project.Project | None = None
    """A project that was opened without its data."""
    unfitting: tuple[Sketch, tuple[Finding, ...]] | None = None
    """A diagram that was drawn but does not fit the data, and why."""
    wants_bootstrap: bool = False
    mended: tuple[tuple[Remedy, Remedy], ...] = ()
    """The checks' remedies that were applied, each with what undoes it."""
    problem: Problem | None = None
    view: dict[str, Any] = field(default_factory=dict)
    """Choices of what to show, which change no result."""

    @property
    def is_own_work(self) -> bool:
        return self.demo is None and bool(self.study or self.settings.diagram.states)

    def apply(self, settings: Settings) -> None:
        try:
            analysis = self.study.analyse(settings, wait=False) if self.study else None
        except InputError as error:
            raise Refused(error, settings) from None
        self.settings, self.analysis = settings, analysis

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

    def adopt(self, study: Study | None, settings: Settings = _EMPTY, demo: str | None = None) -> None:
        """Replace the work, keeping one step back."""
        analysis = study.analyse(settings, wait=False) if study else None
        # Browsing the demos must not push the analyst's own work out of reach.
        earlier = self.earlier if self.demo and self.earlier and self.earlier.is_own_work else self
        fresh = Workspace(
            study, settings, analysis, demo, replace(earlier, earlier=None, draft=None, awaited=None)
        )
        fresh.wants_bootstrap = bool(study and settings.inference.bootstrap)
        fresh.view = {key: value for key, value in self.view.items() if key.startswith("learn")}
        vars(self).update(vars(fresh))

    def go_back(self) -> None:
        if self.earlier:
            vars(self).update(vars(replace(self.earlier, earlier=replace(self, earlier=None))))

    def open_demo(self, name: str) -> None:
        self.adopt(*open_demo(name), demo=name)

    def open_project(self, file: File) -> None:
        opened = project.unpack(file)
        if opened.study:
            try:
                self.adopt(opened.study, opened.settings)
            except InputError:  # The Data page offers the remedies.
                self.draft = Draft.as_read(opened.study, opened.settings)
                raise
        elif opened.settings.data.file:
            self.awaited, self.draft = opened, None
        else:
            _diagram_without_data(opened.settings)
            self.adopt(None, opened.settings)

    def upload(self, file: File) -> None:
        if self.awaited:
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
