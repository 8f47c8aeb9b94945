"""Typing in a Markov model's matrix, and pasting over it."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from npvcore._core.diagram import arrow_label
from npvcore._dashboard.state import blocks, matrix, model_edits, questions
from npvcore._dashboard.state.blocks import Block, Reading
from npvcore._dashboard.state.matrix import Cells, Retyped, is_filled
from npvcore._dashboard.state.model_edits import cohort_of
from npvcore._dashboard.state.questions import Edit, Renames
from npvcore._dashboard.state.sketch import Arrow, Sketch
from npvcore._dashboard.state.workspace import Workspace
from npvcore._errors import InputError, listing
from npvcore._formulas.formula import Worked
from npvcore._formulas.writing import typed
from npvcore._settings.parsing import as_dict
from npvcore._settings.without_records import Effect, MarkovCohort, TransitionKind
from npvcore._words import in_a_row

KIND = "matrix kind"
"""In the view: what the matrix holds."""
_READINGS: dict[Reading, str] = {
    "probability": "probabilities in a cycle",
    "percentage": "percentages in a cycle",
    "count": "counts of patients",
    "rate": "rates a year",
}


def type_cells(
    workspace: Workspace, cells: Cells, kind: TransitionKind | None = None, arm: str | None = None
) -> None:
    """Give some transitions a number or a formula, or with None take it away, for one arm or for all."""
    _Retyping(cells, kind or matrix.usual_kind(cohort_of(workspace)), arm).carefully(workspace)


def paste(
    workspace: Workspace, text: str, kind: TransitionKind | None = None, arm: str | None = None
) -> None:
    """Use a block of text as the matrix, which now shows that ``kind``, for one arm or for all."""
    sketch, shown = workspace.sketch, kind or matrix.usual_kind(cohort_of(workspace))
    block = blocks.read(text, sketch.states, sketch.diagram.living, workspace.settings.scope)
    answers: dict[str, Edit] = {
        f"They are {_READINGS[reading]}": partial(_paste_as, block=block, reading=reading, arm=arm)
        for reading in block.readings(shown)
    }
    if len(answers) > 1:
        questions.ask(workspace, "The block's numbers can be read in two ways. What are they?", answers)
    else:
        next(iter(answers.values()))(workspace)


def _paste_as(workspace: Workspace, block: Block, reading: Reading, arm: str | None) -> None:
    kind = "probability" if reading == "percentage" else reading
    if kind != "rate" and not cohort_of(workspace).cycle:
        raise InputError(
            f"The block holds {_READINGS[reading]}, and time is continuous. Type the length of a cycle "
            "first, or paste rates with a blank diagonal."
        )
    whole = 100 if reading == "percentage" else 1
    if kind == "probability" and block.turned.adds_up_to(whole) and not block.adds_up_to(whole):
        text = "The block's columns add up, and its rows do not. Is each column the state that is left?"
        turn = partial(_paste_as, block=block.turned, reading=reading, arm=arm)
        questions.ask(workspace, text, {"Yes, turn it round": turn})
        return
    block = block.in_hundredths if reading == "percentage" else block
    states = workspace.sketch.states
    gone = [state for state in states if state not in block.states]
    come = [state for state in block.states if state not in states]
    retyping = _Retyping(block.cells, kind, arm, reading, tuple(block.states))
    questions.match_names(workspace, "state", gone, come, partial(_paste_renamed, retyping=retyping))


def _paste_renamed(workspace: Workspace, renames: Renames, retyping: "_Retyping") -> None:
    retyping = replace(retyping, renames=renames)
    lacking = [state for state in workspace.sketch.states if renames.get(state, state) not in retyping.states]
    if not lacking:
        retyping.carefully(workspace)
        return
    names = in_a_row(lacking)
    answers: dict[str, Edit] = {
        f"Delete {names}": replace(retyping, deleted=tuple(lacking)).carefully,
        f"Keep {names}, and change only the block's cells": retyping.carefully,
    }
    questions.ask(workspace, f"The block has no row or column for {names}.", answers)


def _acts_on(effect: Effect, ends: Arrow) -> bool:
    return effect.origin in (None, ends[0]) and effect.to in (None, ends[1])


@dataclass(frozen=True)
class _Retyping:
    """New cells, with all that has been settled about them."""

    cells: Cells
    kind: TransitionKind
    arm: str | None
    reading: Reading | None = None
    """Of a pasted block."""
    states: tuple[str, ...] = ()
    renames: Renames = field(default_factory=dict)
    deleted: tuple[str, ...] = ()
    adds: bool = False
    has_effect_in_it: bool | None = None
    """Whether the arm's new numbers already allow for its effects on those transitions; None until asked."""

    def carefully(self, workspace: Workspace) -> None:
        matrix.refuse_faulty_formulas(self.cells, workspace.settings.scope)
        renamed = questions.tried(workspace, self._rename)
        sketch, cells, retyped = self._plan(renamed)
        if self.has_effect_in_it is None and (effects := self._effects_on(renamed, cells)):
            self._ask_about(workspace, effects)
            return
        lost = model_edits.in_words(retyped.replaced)
        lost += model_edits.lost_with(renamed, sketch, **self._keys(renamed, cells, retyped))
        answers: dict[str, Edit] = {"Use the block" if self.reading else "Replace": self._apply}
        hidden = matrix.hidden_under(cohort_of(renamed), self.kind, self.arm, cells)
        if hidden and not self.adds and all(matrix.can_be_added_to(one, self.kind) for one in hidden):
            answers[f"Add to what {matrix.arrows_in_words(hidden)} has"] = replace(self, adds=True).carefully
        text = f"Use this block of {_READINGS[self.reading]}?" if self.reading else "Change this cell?"
        questions.unless_lost(workspace, lost, text, answers)

    def _effects_on(self, workspace: Workspace, cells: Cells) -> list[Effect]:
        """The arm's own that would multiply a number which it has shared with the others until now."""
        cohort = cohort_of(workspace)
        shared = matrix.cells_of(cohort, self.kind, None)
        own = [(a, b) for (a, b), value in cells.items() if is_filled(value) and a != b and (a, b) in shared]
        return [
            effect
            for effect in cohort.effects
            if self.arm and effect.arm == self.arm and any(_acts_on(effect, ends) for ends in own)
        ]

    def _ask_about(self, workspace: Workspace, effects: list[Effect]) -> None:
        answers: dict[str, Edit] = {"No, apply it on top": replace(self, has_effect_in_it=False).carefully}
        arrows = workspace.sketch.arrows
        if all(ends in self.cells for effect in effects for ends in arrows if _acts_on(effect, ends)):
            answers["Yes, remove that effect"] = replace(self, has_effect_in_it=True).carefully
        named = in_a_row(model_edits.in_words(effects))
        text = f"The model has {named}. Do the new numbers allow for it already?"
        questions.ask(workspace, text, answers)

    def _keys(self, workspace: Workspace, cells: Cells, retyped: Retyped) -> dict[str, Any]:
        gone = self._effects_on(workspace, cells) if self.has_effect_in_it else []
        effects = [effect for effect in cohort_of(workspace).effects if effect not in gone]
        return {"moves": list(map(as_dict, retyped.transitions)), "effects": effects}

    def _rename(self, workspace: Workspace) -> None:
        for old, new in self.renames.items():
            workspace.rename(old, new)

    def _plan(self, workspace: Workspace) -> tuple[Sketch, Cells, Retyped]:
        """The diagram, the cells that change, and the transitions. A number above 0 draws its arrow."""
        cohort, sketch = cohort_of(workspace), workspace.sketch
        for state in (state for state in self.states if state not in sketch.states):
            sketch = sketch.with_state(state)
        for state in self.deleted:
            sketch = sketch.without_state(state)
        if self.deleted:
            sketch = replace(sketch, states=self.states, chosen_places={})
        shown = matrix.cells_of(cohort, self.kind, self.arm)
        whole = {ends: value for ends, value in shown.items() if ends[1] in sketch.states} | self.cells
        cells = matrix.off_the_diagonal(self.cells, whole, self.kind, workspace.settings.scope)
        if self.reading:  # In a block, a blank says that nobody moves.
            cells |= {ends: 0.0 for ends in shown if cells.get(ends, 0) is None and ends[0] != ends[1]}
            cells = {ends: value for ends, value in cells.items() if value is not None}
        made = [(a, b) for (a, b), value in cells.items() if is_filled(value) and a != b]
        if new := [ends for ends in made if ends not in sketch.arrows]:
            sketch = replace(sketch, arrows=(*sketch.arrows, *new))
        # A typed count of those who stay may come before any who leave.
        counted = sketch.diagram.living if self.reading else sketch.states
        cells = {
            (a, b): value for (a, b), value in cells.items() if (a, b) in sketch.arrows or a == b in counted
        }
        cells = matrix.differing(cells, shown)
        retyped = matrix.with_cells(cohort, self.kind, self.arm, cells, self.adds, bool(self.reading))
        return sketch, cells, retyped

    def _apply(self, workspace: Workspace) -> None:
        self._rename(workspace)
        before = cohort_of(workspace)
        sketch, cells, retyped = self._plan(workspace)
        if cells or sketch != workspace.sketch:
            model_edits.retype(workspace, sketch, **self._keys(workspace, cells, retyped))
        remarks = self._on_sharing(before, cohort_of(workspace), cells)
        if self.kind != "count" and (staying := self._formulas_for_staying):
            states = in_a_row(staying)
            remarks.append(f"Those who stay in {states} are the remainder, so their formula is not kept.")
        if self.reading:
            workspace.view[KIND] = self.kind
            changes = listing(arrow_label(*ends) for ends in cells)
            outcome = f"It changed {changes}." if cells else "It has the numbers that the model had."
            remarks.insert(0, f"The block was read as {_READINGS[self.reading]}. {outcome}")
        model_edits.remark(workspace, "matrix", " ".join(remarks))

    @property
    def _formulas_for_staying(self) -> list[str]:
        diagonal = {a: typed(cell) for (a, b), cell in self.cells.items() if a == b and cell is not None}
        return [state for state, cell in diagonal.items() if isinstance(cell, str) and cell != matrix.REST]

    def _on_sharing(self, before: MarkovCohort, after: MarkovCohort, cells: Cells) -> list[str]:
        """Sentences on the numbers that one arm has ceased, or begun, to share with the others."""
        was, now = (matrix.cells_of(cohort, self.kind, None) for cohort in (before, after))
        remarks = []
        if self.arm and (own := [arrow_label(*ends) for ends in cells if ends in was and ends not in now]):
            remarks.append(f"{self.arm} no longer shares {listing(own)} with the other arms.")
            if not all(isinstance(value, str | Worked) for value in cells.values()):
                remarks.append("Its own number keeps any standard error, and is drawn apart from theirs.")
        if self.arm and (joint := [arrow_label(*ends) for ends in cells if ends in now and ends not in was]):
            remarks.append(f"All arms now share one number for {listing(joint)}, and its draws.")
        return remarks
