"""Edits of the diagram, and of a Markov model's arms, cycle and entries, which ask before any loss."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any, Literal

from npvcore._core.diagram import arrow_label
from npvcore._dashboard.state import matrix, questions
from npvcore._dashboard.state.choices import lost_between
from npvcore._dashboard.state.inputs import entry_in_words
from npvcore._dashboard.state.questions import Edit, Renames
from npvcore._dashboard.state.sketch import Sketch
from npvcore._dashboard.state.tree_parts import with_more_arms
from npvcore._dashboard.state.workspace import Workspace
from npvcore._errors import Finding, InputError, listing, refusal
from npvcore._formulas.writing import typed
from npvcore._parameters.editing import following
from npvcore._settings.editing import map_arms, restrict, without_orphans
from npvcore._settings.parsing import as_dict, changed
from npvcore._settings.schema import Settings
from npvcore._settings.without_records import Effect, MarkovCohort, TransitionEntry
from npvcore._words import in_a_row, period_in_words

Key = Literal["moves", "effects"]
Place = Literal["basics", "matrix", "naming"]
_REMARK = "remark"


def cohort_of(workspace: Workspace) -> MarkovCohort:
    assert workspace.settings.cohort is not None
    return workspace.settings.cohort


def in_words(entries: Iterable[TransitionEntry | Effect]) -> list[str]:
    return [entry_in_words(as_dict(entry)) for entry in entries]


def remark(workspace: Workspace, place: Place, text: str) -> None:
    """Say what an edit did, beside its input, until the next one."""
    workspace.view[_REMARK] = (place, workspace.settings, text)


def remark_at(workspace: Workspace, place: Place) -> str:
    where, settings, text = workspace.view.get(_REMARK, (None, None, ""))
    return str(text) if where == place and settings is workspace.settings else ""


def redraw(workspace: Workspace, sketch: Sketch) -> None:
    """Use another diagram, such as one without a state or an arrow, with records or without."""
    before, sketch = workspace.sketch, _with_the_living(workspace, sketch)
    lost = _lost_start(workspace, sketch)
    trial = questions.tried(workspace, lambda copy: copy.draw(sketch))
    lost = [] if trial.unfitting else [*lost_between(workspace.settings, trial.settings), *lost]
    gone = [state for state in before.states if state not in sketch.states]
    gone = gone or [arrow_label(*arrow) for arrow in before.arrows if arrow not in sketch.arrows]
    is_deletion = gone and set(sketch.arrows) <= set(before.arrows)
    if is_deletion and workspace.is_panel and trial.unfitting and not workspace.unfitting:
        if gone[0] in before.states:
            advice = "To merge a state that patients are seen in with another, give it that one's name."
            raise InputError(f"The visits cannot be fitted without {listing(gone)}. {advice}")
        raise refusal(Finding(f"The visits cannot be fitted without {listing(gone)}."), *trial.unfitting[1])
    label = f"Delete {listing(gone)}" if is_deletion else "Use the new diagram"
    questions.unless_lost(workspace, lost, f"{label}?", {label: lambda copy: copy.draw(sketch)})


def retype(workspace: Workspace, sketch: Sketch | None = None, **keys: Any) -> None:
    """Change keys of the Markov model, and the diagram with them."""
    asked = without_orphans(workspace.settings, changed(workspace.settings, cohort=keys))
    if sketch:
        asked = workspace.drawn_on(asked, _with_the_living(workspace, sketch))
        asked = restrict(asked, sketch.states, sketch.arrows)
    workspace.apply_numbers(asked)
    workspace.unfitting = None


def lost_with(workspace: Workspace, sketch: Sketch | None = None, **keys: Any) -> list[str]:
    """What would go besides, if the Markov model had these keys and that diagram."""
    lost = _lost_start(workspace, sketch) if sketch else []
    trial = questions.tried(workspace, lambda copy: retype(copy, sketch, **keys))
    asked = changed(workspace.settings, cohort=keys)
    if workspace.analysis and trial.analysis:
        before, after = workspace.analysis.model.parameters, trial.analysis.model.parameters
        asked = following(asked, before, after, keeps_all=True)
    return [*lost_between(asked, trial.settings), *lost]


def name_arms(workspace: Workspace, names: Sequence[str]) -> None:
    """Where one name goes and one comes, or all keep their places, they are new names for the same arms."""
    old = cohort_of(workspace).arms
    if not names:
        raise InputError("A model needs an arm. Type its name.")
    for name in (name for name, count in Counter(names).items() if count > 1):
        raise InputError(f'Two arms are named "{name}". Give each its own name.')
    gone = [name for name in old if name not in names]
    come = [name for name in names if name not in old]
    spelling = {name.casefold(): name for name in come}
    renames = {name: spelling[name.casefold()] for name in gone if name.casefold() in spelling}
    gone = [name for name in gone if name not in renames]
    come = [name for name in come if name not in renames.values()]
    keep_places = [old.index(name) for name in gone] == [names.index(name) for name in come]
    if len(gone) == len(come) and (len(gone) == 1 or keep_places):
        _name_arms(workspace, renames | dict(zip(gone, come, strict=True)), names)
    else:
        questions.match_names(workspace, "arm", gone, come, partial(_name_arms, names=names), renames)


def set_cycle(workspace: Workspace, cycle: float | None) -> None:
    """With None, time is continuous, and the rules of a cycle go."""
    cohort = cohort_of(workspace)
    rules = {} if cycle else {"counting": "half", "competing": "rates"}

    def edit(copy: Workspace) -> None:
        retype(copy, None, cycle=cycle, **rules)
        if cycle and cohort.cycle and not math.isclose(cycle, cohort.cycle):
            remark(copy, "basics", " ".join(_on_unconverted(copy.settings, cohort.cycle, cycle)))
        elif cycle and not cohort.cycle and cohort.transitions:
            text = "Nobody moves twice in a cycle, so a long one slows the passage through the states."
            remark(copy, "basics", text)

    questions.carefully(
        workspace, "Make time continuous", edit, changed(workspace.settings, cohort={"cycle": cycle})
    )


def _on_unconverted(settings: Settings, old: float, new: float) -> Iterator[str]:
    if settings.cohort and is_by_the_cycle(settings.cohort):
        yield (
            f"The probabilities and counts were not converted: each is now for {period_in_words(new)}. "
            f"If they were for {period_in_words(old)}, retype them or undo this."
        )
    counting = (one.formula for _, one in settings.formulas if one.formula.times & {"cycle", "state_cycle"})
    if texts := dict.fromkeys(f'"{formula.text}"' for formula in counting):
        yield (
            f"These formulas count cycles, and so now count periods of {period_in_words(new)}: "
            f"{listing(texts)}. With time, which is in years, a formula suits any cycle."
        )


def is_by_the_cycle(cohort: MarkovCohort) -> bool:
    return any(transition.kinds[0] in ("probability", "count") for transition in cohort.transitions)


def set_entries(
    workspace: Workspace, key: Key, entries: Sequence[Mapping[str, Any] | TransitionEntry | Effect]
) -> None:
    """Use these transitions or effects. One that falls on another may be meant to replace it, so ask."""
    cohort = cohort_of(workspace)
    old = getattr(cohort, cohort.spelt()[key])
    every = list(getattr(changed(workspace.settings, cohort={key: entries}).cohort, cohort.spelt()[key]))
    added = Counter(every) - Counter(old)
    if not added or _overlaps(every) <= _overlaps(old):
        _set_entries(workspace, key, every)
        return
    new = next(entry for entry in added if sum(_overlap(entry, other) for other in every) > 1)
    others = list(every)
    del others[max(place for place, entry in enumerate(every) if entry == new)]
    rivals = [entry for entry in others if _overlap(entry, new)]
    if len(rivals) == 1 and rivals[0].arm == new.arm:
        new = new.replaced(name=new.name or rivals[0].name)
    replacing = matrix.with_replaced(others, rivals, [new], new.arm, cohort.arms)
    outcome = "add them up" if key == "moves" else "multiply them"
    answers: dict[str, Edit] = {
        "Replace": partial(_set_entries, key=key, entries=replacing),
        f"Keep both, and {outcome}": partial(_set_entries, key=key, entries=every),
    }
    text = f"You typed {in_words([new])[0]}, and that transition already has one then. Does it replace that?"
    lost = in_words(entry.replaced(arm=entry.arm or new.arm) for entry in rivals)
    questions.ask(workspace, text, answers, lost)


def _set_entries(workspace: Workspace, key: Key, entries: Sequence[Any]) -> None:
    """A transition between two states draws its arrow."""
    sketch = workspace.sketch
    ends = [(one.origin, one.to) for one in entries if key == "moves" and one.origin != one.to]
    drawn = sketch.with_arrows([*sketch.arrows, *ends]) if set(ends) - set(sketch.arrows) else None
    lost = lost_with(workspace, drawn, **{key: entries})
    answers: dict[str, Edit] = {"Make the change": lambda copy: retype(copy, drawn, **{key: entries})}
    questions.unless_lost(workspace, lost, "Make this change?", answers)


def _overlaps(entries: Sequence[TransitionEntry | Effect]) -> int:
    by_transition: dict[object, list[TransitionEntry | Effect]] = {}
    for entry in entries:
        ends = isinstance(entry, TransitionEntry) and (entry.origin, entry.to)
        by_transition.setdefault(ends, []).append(entry)
    return sum(_overlap(*pair) for some in by_transition.values() for pair in combinations(some, 2))


def _overlap(one: TransitionEntry | Effect, other: TransitionEntry | Effect) -> bool:
    """Whether they both act on some transition, in some arm, at some time."""
    pairs = ((one.origin, other.origin), (one.to, other.to), (one.arm, other.arm))
    meet = max(one.after, other.after) < min(one.until or math.inf, other.until or math.inf)
    return meet and all(None in pair or pair[0] == pair[1] for pair in pairs)


def _name_arms(workspace: Workspace, renames: Renames, names: Sequence[str]) -> None:
    old = cohort_of(workspace).arms
    deleted = [name for name in old if renames.get(name, name) not in names]

    def rename(copy: Workspace) -> None:
        copy.apply_numbers(map_arms(copy.settings, renames))
        copy.shelf = copy.shelf.with_arms({} if copy.settings.tree else renames)

    def edit(copy: Workspace) -> None:
        rename(copy)
        before = cohort_of(copy)
        every = [*names, *deleted]
        widened = changed(with_more_arms(copy.settings, before.arms, every), cohort={"arms": every})
        copy.apply_numbers(map_arms(widened, dict.fromkeys(deleted)))
        copy.unfitting = None
        remark(copy, "basics", " ".join(_on_new_arms(copy, before, renames)))

    questions.carefully(
        workspace, f"Delete {in_a_row(deleted)}", edit, questions.tried(workspace, rename).settings
    )


def _on_new_arms(workspace: Workspace, before: MarkovCohort, renames: Renames) -> list[str]:
    cohort = cohort_of(workspace)
    remarks = [f"{old} is now called {new}, and keeps all that it had." for old, new in renames.items()]
    is_by_order = not (workspace.settings.tree or workspace.settings.decision.reference)
    if cohort.arms[0] != before.arms[0] and is_by_order:
        remarks.append(f"{cohort.arms[0]} is first, and so is now the reference arm.")
    shared = {(one.origin, one.to) for one in cohort.transitions if one.arm is None}
    own = matrix.arrows_in_words(one for one in cohort.transitions if (one.origin, one.to) not in shared)
    if own and (new := [arm for arm in cohort.arms if arm not in before.arms]):
        remarks.append(f"Each arm has its own number for {own}. Type one for {in_a_row(new)}.")
    if workspace.settings.tree and len(cohort.arms) > len(before.arms):
        remarks.append("A new arm counts only where an end of the tree has it as the model's arm.")
    return remarks


def _with_the_living(workspace: Workspace, sketch: Sketch) -> Sketch:
    """A state that has a price or a utility does not become absorbing because its last arrow out has gone."""
    valuation = workspace.settings.valuation
    priced = {item.state for item in valuation.schedule}
    for table in (valuation, *valuation.arms.values()):
        amounts = (*table.utilities.items(), *table.state_costs.items())
        priced |= {state for state, amount in amounts if typed(amount)}
    stranded = {source for source, _ in workspace.sketch.arrows} - {source for source, _ in sketch.arrows}
    return replace(sketch, lived_in=sketch.lived_in | (stranded & priced & set(sketch.states)))


def _lost_start(workspace: Workspace, sketch: Sketch) -> list[str]:
    """A Markov cohort starts in the first state, unless it says where."""
    cohort, states = workspace.settings.cohort, workspace.sketch.states
    if workspace.settings.tree or not (cohort and cohort.transitions and states and sketch.states):
        return []
    starts = [state for state, share in cohort.start.items() if typed(share)] or [states[0]]
    gone = [state for state in starts if state not in sketch.states]
    if gone and len(gone) < len(starts):
        raise InputError(f'Some of the cohort start in {in_a_row(gone)}. Change "Where they start" first.')
    is_moved = gone or (not cohort.start and sketch.states[0] != states[0])
    return [f"the start in {in_a_row(starts)}: everyone will start in {sketch.states[0]}"] if is_moved else []
