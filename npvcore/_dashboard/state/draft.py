"""Files that are being read, before they replace the analysis in hand."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

from npvcore._analysis.projects.project import with_file_names
from npvcore._analysis.study import Study
from npvcore._dashboard.state.choices import (
    FOR_ANY_DATA,
    HORIZON,
    STARTING,
    Choices,
    afresh,
    changes_between,
    values_of,
)
from npvcore._dashboard.state.counted_items import listed_in, rename_counted, with_costs
from npvcore._dashboard.state.tree_parts import leading_into, of_the_tree
from npvcore._dashboard.state.waiting import cohort_of
from npvcore._data.files.file import File
from npvcore._data.layouts.roles import LAYOUTS
from npvcore._errors import Finding, InputError, Path, Remedy
from npvcore._guessing.guess import Guess
from npvcore._guessing.outcomes import outcomes
from npvcore._guessing.proposal import completed
from npvcore._guessing.sheets import ALONE, guess_bills, guess_scores
from npvcore._guessing.trial import with_ways_out
from npvcore._models.records.cohort import Cohort
from npvcore._settings.editing import map_arms, rename_state, restrict
from npvcore._settings.parsing import as_dict, changed, parse, remedied
from npvcore._settings.schema import Settings, UnitCost

_OF_THE_FILE = (
    "more_bills",
    "sheet",
    "encoding",
    "decimal",
    "date_order",
    "ledger_sheet",
    "scores_sheet",
    "hidden_rows",
)
ARROWS: Path = ("diagram", "transitions")
_VALUE_SET: Path = ("valuation", "value_set")
_READ_WITH = (_VALUE_SET, ("valuation", "price_year"), ("valuation", "price_index"))
"""What the reading of answers, or of bills in the prices of one year, needs besides [data]."""

Kind = Literal["arm", "state", "item"]


@dataclass(frozen=True)
class InHand:
    """The patients' records that a draft is to replace."""

    study: Study
    settings: Settings
    aside: Choices
    """What waits on the shelf."""

    @property
    def cohort(self) -> Cohort:
        return cohort_of(self.study, self.settings)


@dataclass(frozen=True)
class Draft:
    study: Study
    reading: Settings
    """How the files are read, with the diagram left to the data."""
    earlier: Settings
    """The settings in hand, whose diagram, prices and models can be kept."""
    keeps_earlier: bool
    chosen: Choices
    """What the analyst set, as against a demo or a default. Each is kept, or said not to be."""
    guess: Guess | None = None
    """What proposes the reading, unless it is that of an analysis in hand or saved."""
    in_hand: InHand | None = None
    names: Mapping[tuple[Kind, str], str | None] = field(default_factory=dict)
    """What the analyst said an earlier arm, state or item is now called; None if the file has it no more."""
    keeps_tree: bool = True
    """Whether any earlier tree stays in front, even where the other earlier settings do not."""

    @classmethod
    def guessed(
        cls,
        file: File,
        earlier: Settings,
        keeps_earlier: bool,
        own_tables: Mapping[str, File] | None = None,
        chosen: Choices | None = None,
    ) -> "Draft":
        study = Study(file, own_tables=own_tables)
        return cls(study, Settings(), earlier, keeps_earlier, chosen or {}).guessed_again({})

    @classmethod
    def as_read(cls, study: Study, settings: Settings) -> "Draft":
        """To correct how the files in hand are read, or to supply those of a project saved without them."""
        states, is_wide = settings.diagram.states, settings.data.enters_by_events
        labels = settings.data.labels | ({"Start": states[0]} if states and is_wide else {})
        if study.ledger is None and settings.data.ledger and settings.data.ledger == settings.data.file:
            study = study.with_ledger(study.data)  # The bills are another sheet of the same workbook.
        if study.scores is None and settings.data.scores and settings.data.scores == settings.data.file:
            study = study.with_scores(study.data)
        reading = parse(
            {"data": as_dict(settings.data) | {"labels": labels}, "valuation": _read_with(settings)}
        )
        chosen = changes_between(STARTING, remedied(settings, {("data",): None}))
        return cls(study, reading, settings, True, chosen)

    def following(self, before: Settings, after: Settings, is_of_another: bool = False) -> "Draft":
        """With a change that was made to the settings in hand while the file was being read.

        If the file is that of another analysis, it takes only what suits any data.
        """
        changes, ours, theirs = changes_between(before, after), values_of(self.earlier), values_of(before)
        shared = {
            path: value
            for path, value in changes.items()
            if path in FOR_ANY_DATA or (ours.get(path) == theirs.get(path) and not is_of_another)
        }
        return replace(self, earlier=remedied(self.earlier, shared), chosen={**self.chosen, **changes})

    def guessed_again(self, given: Mapping[str, Any]) -> "Draft":
        """With these keys of [data] given, and every answer forgotten."""
        states = (self.earlier.diagram.states or ()) if self.keeps_earlier else ()
        stated = {"data": given, "valuation": _read_with(self.earlier) if self.keeps_earlier else {}}
        settled = frozenset([".".join(ARROWS)] if states and self.earlier.diagram.transitions else ())
        return replace(self, names={})._from(
            Guess(self.guess.files if self.guess else self.study, stated, settled, states)
        )

    def with_table(self, **keys: str) -> "Draft":
        """Another sheet or layout, for which the columns are guessed afresh."""
        stated = self.guess.given["data"] if self.guess else as_dict(self.reading.data)
        return self.guessed_again({key: stated[key] for key in _OF_THE_FILE if key in stated} | keys)

    def with_layout(self, layout: str) -> "Draft":
        """Changes of state and visits have the same columns, so between those two the answers stand."""
        data = self.reading.data
        if {layout, data.layout} != {"events", "panel"}:
            return self.with_table(layout=layout)
        others = set(LAYOUTS[data.layout].every) - set(LAYOUTS[layout].every)
        changes: dict[Path, Any] = {("data", "columns", role): None for role in others}
        changes |= {("data", "exact_states"): None, ("diagram", "states"): None, ARROWS: None}
        return self.changed(changes | {("data", "layout"): layout})

    def with_name(self, kind: Kind, old: str, new: str | None) -> "Draft":
        return replace(self, names={**self.names, (kind, old): new})

    def with_items(self, names: Mapping[str, str]) -> "Draft":
        """With these renamed, each from what it is called now."""
        first = {new: old for (kind, old), new in self.names.items() if kind == "item"}
        # An item that came under a name which another has given up has nothing to take along.
        olds = (old for old in names if old in first or ("item", old) not in self.names)
        return replace(
            self, names={**self.names, **{("item", first.get(old, old)): names[old] for old in olds}}
        )

    @cached_property
    def new_costs(self) -> list[UnitCost]:
        """The unit costs that the files list, and that any which they replace did not."""
        found = self.reading.valuation.unit_costs
        if not (self.in_hand and self.keeps_earlier and self.earlier.valuation.unit_costs):
            return list(found)
        old = listed_in(self.in_hand.study, self.in_hand.settings.data).unit_costs
        return [
            entry
            for entry in found or listed_in(self.study, self.reading.data).unit_costs
            if entry not in old
        ]

    @cached_property
    def new_index(self) -> Mapping[str, float]:
        """The same for a price index."""
        found = listed_in(self.study, self.reading.data).price_index
        old = self.in_hand and listed_in(self.in_hand.study, self.in_hand.settings.data).price_index
        return {} if found == old else found

    @property
    def is_guessed(self) -> bool:
        """As a whole, and not only in a table that was added."""
        return self.guess is not None and self.guess.only is None

    def renamed(self, settings: Settings, drops: bool = True) -> Settings:
        """With the new names. With ``drops``, all that is only for an arm that has gone goes too."""
        arms = {old: new for (kind, old), new in self.names.items() if kind == "arm" and (new or drops)}
        for (kind, old), new in self.names.items():
            if kind == "state" and new:
                settings = rename_state(settings, old, new).replaced(data=settings.data)
        if items := {old: new for (kind, old), new in self.names.items() if kind == "item" and new}:
            settings = rename_counted(settings, items)
        return map_arms(settings, arms) if arms else settings

    @property
    def replaces_a_file(self) -> bool:
        return self.in_hand is not None and self.in_hand.study.data is not self.study.data

    @property
    def has_answers(self) -> bool:
        """Whether guessing again would forget any."""
        if self.guess is None or self.guess.only:
            return self.replaces_a_file
        return bool(self.names or self.guess.settled or set(self.guess.given["data"]) - {"labels"})

    @property
    def to_keep(self) -> Choices:
        """What was chosen, under the new names."""
        before, after = values_of(self.earlier), values_of(self.renamed(self.earlier, drops=False))
        chosen = {
            path: after.get(path) if one == before.get(path) else one for path, one in self.chosen.items()
        }
        return {**self.in_hand.aside, **chosen} if self.in_hand and not self.keeps_earlier else chosen

    def with_data(self, **keys: Any) -> "Draft":
        return self.changed({("data", key): value for key, value in keys.items()})

    def changed(self, changes: Mapping[Path, Any]) -> "Draft":
        """While the earlier diagram and models are kept, a change to those is made there."""
        theirs = {
            path: value
            for path, value in changes.items()
            if path in FOR_ANY_DATA or (self.keeps_earlier and path[0] != "data")
        }
        read = {path: value for path, value in changes.items() if path not in theirs or path in _READ_WITH}
        draft = replace(
            self.following(self.earlier, remedied(self.earlier, theirs)), reading=remedied(self.reading, read)
        )
        return draft._from(self.guess.changed(read)) if self.guess else draft

    def answered(self, question: Finding, answer: Remedy) -> "Draft":
        assert self.guess is not None
        is_panel = answer.changes.get(("data", "layout"), self.reading.data.layout) == "panel"
        shared = (*_READ_WITH, *[ARROWS] * is_panel)
        also = {path: value for path, value in answer.changes.items() if path in shared}
        return (self.changed(also) if also else self)._from(self.guess.answered(question, answer))

    @property
    def value_set(self) -> str | None:
        return (self.keeps_earlier and self.earlier.valuation.value_set) or self.reading.valuation.value_set

    def with_value_set(self, name: str) -> "Draft":
        return self.changed({_VALUE_SET: name})

    def with_ledger(self, ledger: File | None, sheet: str | None = None) -> "Draft":
        study = self.study.with_ledger(ledger)
        changes: dict[Path, Any] = {
            ("data", "ledger_sheet"): sheet,
            ("data", "ledger_columns"): None,
            ("data", "ledger_use"): None,
            ("data", "more_bills"): None,
        }
        if self.guess and self.is_guessed:
            return self._from(
                replace(self.guess.changed(changes), files=study, finds_bills=ledger is not None)
            )
        if ledger and sheet is None and self.study.ledger is None and self.reading.data.ledger:
            return replace(self, study=study)  # The one that a saved project awaits.
        return self._adding(guess_bills if ledger else None, study, changes)

    def with_scores(self, scores: File | None, sheet: str | None = None) -> "Draft":
        """From a file, or from a sheet of the histories' workbook; with neither, there are none."""
        scores = None if scores is self.study.data else scores
        # An empty name says that no sheet is wanted, so that the guess does not find one again.
        changes: dict[Path, Any] = {
            ("data", "scores_sheet"): sheet or (None if scores else ""),
            ("data", "scores_columns"): None,
        }
        if self.guess and self.is_guessed:
            return self._from(
                replace(self.guess.changed(changes), files=self.guess.files.with_scores(scores))
            )
        study = self.study.with_scores(scores)
        if scores and sheet is None and self.study.scores is None and self.reading.data.scores:
            return replace(self, study=study)  # The one that a saved project awaits.
        return self._adding(guess_scores, study, changes)

    def _adding(
        self, step: Callable[..., object] | None, study: Study, changes: Mapping[Path, Any]
    ) -> "Draft":
        reading = remedied(self.reading, changes)
        draft = replace(self, study=study, reading=reading, guess=None)
        return draft._from(Guess(study, as_dict(reading), only=step)) if step else draft

    @cached_property
    def question(self) -> tuple[Finding, list[str]] | None:
        """The first that is open and has answers, with what each gives."""
        if self.guess is None or not self.guess.questions or not self.guess.questions[0].remedies:
            return None
        first = self.guess.questions[0]
        return None if first.patients else (first, outcomes(self.guess, first))

    def refusals(self, error: InputError) -> list[Finding]:
        alone = [one for one in self.guess.questions if one.setting == ALONE] if self.guess else []
        return alone or with_ways_out(error, self._settings(), self.study)

    def cohort(self) -> Cohort:
        return cohort_of(self.study, self._settings())

    def finished(self) -> Settings:
        settings = completed(self._settings(), self.cohort(), self.is_guessed)
        if self.keeps_earlier and "panel" in (settings.data.layout, self.earlier.data.layout):
            settings = suited_to(settings, self.cohort(), self.earlier)
        if not self.keeps_earlier:
            settings = leading_into(settings, self.cohort().diagram.states, self.cohort().arms)
        elif self.in_hand and not (settings.decision.reference or settings.tree):
            # By default the first arm is the reference, and another may come first now.
            first, arms = self.in_hand.cohort.arms[0], self.cohort().arms
            if (first := self.names.get(("arm", first)) or first) in arms[1:]:
                settings = changed(settings, decision={"reference": first})
        is_new = self.is_guessed and not self.keeps_earlier
        if is_new and settings.valuation.horizon and not self.cohort().histories.is_panel:
            intervals = self.cohort().suggested_intervals(settings.valuation.horizon)
            settings = remedied(settings, {("model", "intervals"): intervals})
        return with_file_names(settings, self.study)

    def _from(self, guess: Guess) -> "Draft":
        return replace(self, study=guess.study, reading=guess.settings, guess=guess)

    def _settings(self) -> Settings:
        if self.keeps_earlier:
            kept = changed(self.earlier, valuation=_read_with(self.reading) | _read_with(self.earlier))
            kept = self.renamed(with_costs(kept, self.new_costs))
            data = as_dict(self.reading.data)
            if exact := self.reading.data.exact_states:
                data["exact_states"] = [self.names.get(("state", name)) or name for name in exact]
            return parse(as_dict(kept) | {"data": data})
        chosen = dict(self.chosen)
        if self.in_hand and chosen.get(HORIZON) == self.in_hand.settings.valuation.horizon:
            chosen.pop(HORIZON, None)  # It was chosen for another study's follow-up.
        is_alone = not self.earlier.diagram.states
        tree = of_the_tree(self.earlier, is_alone) if self.earlier.tree and self.keeps_tree else {}
        return remedied(afresh(chosen), {**tree, **values_of(self.renamed(self.reading))})


def suited_to(settings: Settings, cohort: Cohort, earlier: Settings) -> Settings:
    """Without what is set for arrows that it lacks, and in a new panel the cost models' intervals."""
    if cohort.histories.is_panel and earlier.data.layout != "panel":
        settings = remedied(settings, {("model", "intervals"): None})
    return restrict(settings, cohort.diagram.states, cohort.diagram.arrows)


def _read_with(settings: Settings) -> dict[str, Any]:
    return {path[1]: value for path, value in values_of(settings).items() if path in _READ_WITH}
