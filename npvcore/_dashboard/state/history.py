"""What can be undone and redone."""

from dataclasses import dataclass, field, replace

from npvcore._analysis.projects.project import Project
from npvcore._analysis.study import Study
from npvcore._dashboard.state.choices import STARTING
from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.state.shelf import Shelf
from npvcore._dashboard.state.sketch import Sketch
from npvcore._errors import Finding
from npvcore._settings.names import name_of
from npvcore._settings.schema import Settings
from npvcore._settings.section import Section

MOST_STEPS = 200


@dataclass
class Work:
    """All that the analyst has put in. What is computed from it is not kept."""

    study: Study | None = None
    settings: Settings = STARTING
    demo: str | None = None
    draft: Draft | None = None
    awaited: Project | None = None
    """A project that was opened without its data."""
    unfitting: tuple[Sketch, tuple[Finding, ...]] | None = None
    """A diagram that was drawn but does not fit the data, and why."""
    shelf: Shelf = field(default_factory=Shelf)

    @property
    def is_own_work(self) -> bool:
        settings = self.settings
        has_begun = (
            self.study or settings.diagram.states or settings.parameters or settings.tables or settings.tree
        )
        return self.demo is None and bool(has_begun)

    @property
    def has_model(self) -> bool:
        """Patients' records or a Markov model, without which a tree is alone."""
        return bool(self.settings.cohort or (self.study and self.study.has_patients))

    @property
    def is_tree_alone(self) -> bool:
        return self.settings.tree is not None and not self.has_model

    @property
    def studies(self) -> list[Study]:
        return [study for study in (self.study, self.draft.study if self.draft else None) if study]

    def has_file_of(self, other: "Work") -> bool:
        return (self.study and self.study.data) is (other.study and other.study.data)

    def change_to(self, other: "Work") -> str:
        """In a few words."""
        if not self.has_file_of(other):
            return "the change of data"
        sections = _differing(self.settings, other.settings)
        if not sections and (self.draft is not other.draft or self.awaited is not other.awaited):
            return "the last step in reading the file"
        if not sections or "diagram" in sections:
            return "the change to the diagram"
        ours, theirs = (getattr(work.settings, sections[0]) for work in (self, other))
        keys = _differing(ours, theirs) if isinstance(ours, Section) and isinstance(theirs, Section) else []
        place = [sections[0], *keys] if len(keys) == 1 else sections[:1]
        return f"the change to {name_of(place)}"


@dataclass(frozen=True)
class History:
    done: tuple[Work, ...] = ()
    undone: tuple[Work, ...] = ()
    """In each, the nearest is last."""
    set_aside: Work | None = None
    """The analyst's own work that was last replaced, however many steps ago."""

    def after(self, earlier: Work, now: Work) -> "History":
        is_replaced = earlier.is_own_work and not earlier.has_file_of(now)
        aside = replace(earlier, draft=None, awaited=None) if is_replaced else self.set_aside
        return History((*self.done, earlier)[-MOST_STEPS:], (), aside)

    @property
    def works(self) -> list[Work]:
        return [*self.done, *self.undone, *([self.set_aside] if self.set_aside else [])]


def _differing(first: Section, second: Section) -> list[str]:
    return [key for key, name in first.spelt().items() if getattr(first, name) != getattr(second, name)]
