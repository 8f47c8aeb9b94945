"""A Markov model's plain numbers and formulas as a matrix: those with no window, and no curve."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, TypeVar, cast

from npvcore._core.diagram import arrow_label
from npvcore._dashboard.state.amounts import number_or_formula
from npvcore._dashboard.state.sketch import Arrow
from npvcore._data.files.numbers import typed_amount, typed_number
from npvcore._errors import InputError, listing
from npvcore._formulas.formula import formula_of
from npvcore._formulas.scope import Scope
from npvcore._formulas.writing import Amount, total, typed
from npvcore._settings.parsing import as_dict
from npvcore._settings.without_records import Effect, MarkovCohort, TransitionEntry, TransitionKind
from npvcore._words import family_label, in_digits

PLAIN: tuple[TransitionKind, ...] = ("probability", "count", "rate")
REST = "the rest"
"""In a cell: the transition that takes all who make no other. No formula reads so."""
Cells = dict[Arrow, Amount | None]
_LONGEST_ON_ARROW = 18
ROUNDING = 0.0051
"""How far from 1 a row of rounded probabilities may add up."""
E = TypeVar("E", bound=TransitionEntry | Effect)


class Retyped(NamedTuple):
    transitions: list[TransitionEntry]
    """Unchecked: a new formula is still its text."""
    replaced: list[TransitionEntry]
    """The entries that made way, unless they were only the bare number in the cell."""


def usual_kind(cohort: MarkovCohort) -> TransitionKind:
    kinds = Counter(entry.kinds[0] for entry in cohort.transitions if _is_plain(entry))
    return kinds.most_common(1)[0][0] if kinds else "probability" if cohort.cycle else "rate"


def kind_on(cohort: MarkovCohort, arrow: Arrow) -> TransitionKind | None:
    """Of the plain numbers on an arrow, if they are of one."""
    kinds = {entry.kinds[0] for entry in cohort.transitions if _is_plain(entry) and _ends(entry) == arrow}
    return kinds.pop() if len(kinds) == 1 else None


def cells_of(cohort: MarkovCohort, kind: TransitionKind, arm: str | None) -> Cells:
    """With no arm, those that all share."""
    shown = _by_arrow(entry for entry in cohort.transitions if _is_shown(entry, kind, arm))
    return {
        ends: REST if any(one.rest for one in entries) else total(getattr(one, kind) for one in entries)
        for ends, entries in shown.items()
    }


def is_filled(cell: Amount | None) -> bool:
    """Whether anyone may make that transition. A formula that gives 0 now need not always."""
    return cell is not None and bool(typed(cell))


def differing(cells: Cells, shown: Cells) -> Cells:
    """The cells that say something other than is shown, to the figures that a spreadsheet copies."""

    def is_same(value: Amount | None, old: Amount | None) -> bool:
        if value is None or old is None:
            return value is old
        value, old = typed(value), typed(old)
        if isinstance(value, str) or isinstance(old, str):
            return str(value).replace(" ", "").lstrip("=") == str(old).replace(" ", "").lstrip("=")
        return math.isclose(value, old)

    return {ends: value for ends, value in cells.items() if not is_same(value, shown.get(ends))}


def hidden_under(
    cohort: MarkovCohort, kind: TransitionKind, arm: str | None, cells: Cells
) -> list[TransitionEntry]:
    """The transitions whose cell looks blank and now gets a number: a curve, a rate, one arm's own."""
    shown = cells_of(cohort, kind, arm)
    filled = {ends for ends, value in cells.items() if value is not None and ends not in shown}
    return [entry for entry in cohort.transitions if _ends(entry) in filled and _serves(entry, arm)]


def can_be_added_to(entry: TransitionEntry, kind: TransitionKind) -> bool:
    """A probability and its count, or a number for all arms and for one, say one thing twice."""
    return not _is_plain(entry) or (entry.kinds == ["rate"]) != (kind == "rate")


def with_cells(
    cohort: MarkovCohort,
    kind: TransitionKind,
    arm: str | None,
    cells: Cells,
    adds: bool = False,
    is_pasted: bool = False,
) -> Retyped:
    """The transitions with some cells retyped. A cell that keeps its number keeps its entries as they are.

    A new number keeps its entry's error and source. If it is for one arm, the others keep what they shared.
    It replaces what is hidden under a blank cell, unless it ``adds`` to that. A formula that a pasted block
    makes a number of counts as replaced.
    """
    cells = differing(cells, cells_of(cohort, kind, arm))
    hidden = [] if adds else hidden_under(cohort, kind, arm, cells)
    transitions, replaced = list(cohort.transitions), []
    for ends, value in cells.items():
        shown = [entry for entry in transitions if _ends(entry) == ends and _is_shown(entry, kind, arm)]
        old = shown + [entry for entry in hidden if _ends(entry) == ends]
        new = [] if value is None else [_retyped(shown[0] if shown else None, ends, kind, arm, value)]
        is_carried_on = bool(shown and new and new[0].se == shown[0].se)
        is_bare = bool(shown) and not (shown[0].se or shown[0].name or shown[0].source)
        is_flattened = is_pasted and bool(shown and _follows(shown[0])) and not (new and _follows(new[0]))
        replaced += old[1:] if (is_carried_on or is_bare) and not is_flattened else old
        transitions = with_replaced(transitions, old, new, arm, cohort.arms)
        if arm and new:
            transitions = _shared_again(transitions, new[0], cohort.arms)
    for state in {entry.origin for entry in hidden if entry.count is not None}:
        counts = [entry for entry in transitions if entry.origin == state and _is_shown(entry, "count", arm)]
        if kind != "count" and any(entry.to != state for entry in counts):
            raise InputError(
                f'The transitions out of "{state}" are counts, and replacing one would change the shares of '
                "the others. Type a count, or paste the whole row."
            )
        if kind != "count":
            transitions = with_replaced(transitions, counts, [], arm, cohort.arms)
            replaced += counts
    return Retyped(transitions, [entry.replaced(arm=entry.arm or arm) for entry in replaced])


def with_replaced(
    entries: Sequence[E], old: Sequence[E], new: Sequence[E], arm: str | None, arms: Sequence[str]
) -> list[E]:
    """With ``new`` where ``old`` stood. If that is for one arm, the others keep what they shared."""
    others = [other for other in arms if arm not in (None, other)]
    theirs: list[E] = []
    for entry in (entry for entry in old if entry.arm is None):
        # One name keeps them on one draw.
        name = entry.name or (_joint_name(entry) if len(others) > 1 else None)
        theirs += [cast(E, entry.replaced(arm=other, name=name)) for other in others]
    place = min((entries.index(entry) for entry in old), default=len(entries))
    kept = [entry for entry in entries if entry not in old]
    return [*kept[:place], *theirs, *new, *kept[place:]]


def off_the_diagonal(cells: Cells, whole: Cells, kind: TransitionKind, scope: Scope) -> Cells:
    """Unless it is a count, a cell of the diagonal is the remainder of its row in the ``whole`` matrix."""
    if kind == "count":
        return cells
    emptied = {a: b for (a, b), cell in whole.items() if a != b and cell == REST}
    diagonal = {a: cell for (a, b), cell in cells.items() if a == b and cell is not None}
    for state in (state for state in emptied if is_filled(diagonal.get(state))):
        raise InputError(
            f'{arrow_label(state, emptied[state])} takes the rest, so nobody stays in "{state}". Leave blank '
            "the chance of staying, or type that transition's own probability, such as 1 - p."
        )
    staying = {a: value_of(cell, scope) for a, cell in diagonal.items() if cell != REST and a not in emptied}
    leaving = {
        state: sum(value_of(cell, scope) for (a, b), cell in whole.items() if a == state != b)
        for state in staying
    }
    # Noughts all down the diagonal stand for blanks.
    has_diagonal = any(staying[state] and leaving[state] for state in staying)
    for state, value in staying.items():
        added = value + leaving[state]
        if kind == "rate" and value and abs(added) > ROUNDING:
            raise InputError(f'Those who stay in "{state}" have no rate. Leave that cell blank.')
        if kind != "rate" and (value or (has_diagonal and added)) and abs(added - 1) > ROUNDING:
            raise InputError(
                f'The row of "{state}" adds up to {in_digits(added, 4)}, and not to 1. Correct it, or leave '
                "blank the chance of staying, which is the remainder."
            )
    return {(a, b): value for (a, b), value in cells.items() if a != b}


def value_of(cell: Amount | None, scope: Scope) -> float:
    """In the first cycle, at the typed values. A blank and the rest count as 0."""
    if cell is None or cell == REST:
        return 0.0
    return scope.worked(cell) if isinstance(cell, str) else cell


def refuse_faulty_formulas(cells: Cells, scope: Scope) -> None:
    for ends, cell in cells.items():
        try:
            value_of(cell, scope)
        except InputError as error:
            raise InputError(f"The cell of {arrow_label(*ends)} cannot be used. {error}") from None


def number_in(text: str, decimal: str = ".") -> float | None:
    """A cell's number, which may be a percentage. A dash is a blank.

    >>> number_in("83%"), number_in("1,000"), number_in("1,000", ","), number_in("–")
    (0.83, 1000.0, 1.0, None)
    """
    text = text.strip()
    if text in ("-", "–", "—", "#", "*"):
        return None
    digits = text.removesuffix("%")
    if decimal == "," or digits != text:
        digits = digits.replace(".", "").replace(",", ".") if "," in digits else digits
    number = typed_number(digits)
    return round(number / 100, 14) if number and text.endswith("%") else number


def is_rest(text: str) -> bool:
    return bool(re.fullmatch(r"\s*(the )?(rest|remainder)\s*", text, re.IGNORECASE))


def typed_in(text: str, kind: str) -> Amount | None:
    """What is typed in one cell, or on an arrow. Only a count can have thousands.

    >>> [typed_in(text, "probability") for text in ("0,2", "20%", "1 - p", "Rest", "=rest")]
    [0.2, 0.2, '1 - p', 'the rest', '=rest']
    """
    read = typed_amount if kind == "count" else partial(number_in, decimal=",")
    return REST if is_rest(text) else number_or_formula(text, read)


def arrows_in_words(transitions: Iterable[TransitionEntry]) -> str:
    return listing(dict.fromkeys(arrow_label(*_ends(entry)) for entry in transitions))


def on_arrows(cohort: MarkovCohort) -> Mapping[Arrow, str]:
    """A few characters for each."""
    return {
        ends: "varies"
        if len(transitions) > 2 or any(entry.arm or entry.after or entry.until for entry in transitions)
        else " + ".join(map(_short, transitions))
        for ends, transitions in _by_arrow(cohort.transitions).items()
    }


def formulas_on_arrows(cohort: MarkovCohort) -> Mapping[Arrow, str]:
    """Of the arrows that have one plain formula for all arms and nothing else."""
    found = {}
    for ends, (entry, *others) in _by_arrow(cohort.transitions).items():
        if _is_plain(entry) and _follows(entry) and not (others or entry.arm):
            found[ends] = str(typed(getattr(entry, entry.kinds[0])))
    return found


def _by_arrow(entries: Iterable[TransitionEntry]) -> dict[Arrow, list[TransitionEntry]]:
    every: dict[Arrow, list[TransitionEntry]] = {}
    for entry in entries:
        every.setdefault(_ends(entry), []).append(entry)
    return every


def _short(entry: TransitionEntry) -> str:
    if entry.family or entry.rest:
        return family_label(entry.family) if entry.family else REST
    amount = getattr(entry, entry.kinds[0])
    text, unit = in_digits(amount, 4), {"rate": " a year", "population": " × usual"}.get(entry.kinds[0], "")
    if formula := formula_of(amount):
        is_name = formula.text.isidentifier() and not formula.times
        shorter = in_digits(float(f"{amount:.4g}")) if is_name else "a formula"
        text = formula.text if len(formula.text + unit) <= _LONGEST_ON_ARROW else shorter
    return text + unit


def _follows(entry: TransitionEntry) -> bool:
    """Whether it is a formula or the rest."""
    return entry.rest or isinstance(typed(getattr(entry, entry.kinds[0])), str)


def _is_plain(entry: TransitionEntry) -> bool:
    return bool(entry.kinds) and entry.kinds[0] in PLAIN and not (entry.after or entry.until)


def _ends(entry: TransitionEntry) -> Arrow:
    return entry.origin, entry.to


def _is_shown(entry: TransitionEntry, kind: TransitionKind, arm: str | None) -> bool:
    is_of_kind = entry.kinds == [kind] or (entry.rest and kind != "count")
    return is_of_kind and not (entry.after or entry.until) and entry.arm in (None, arm)


def _serves(entry: TransitionEntry, arm: str | None) -> bool:
    return arm is None or entry.arm in (None, arm)


def _joint_name(entry: TransitionEntry | Effect) -> str:
    return arrow_label(entry.origin or "any state", entry.to or "any state")


def _retyped(
    old: TransitionEntry | None, ends: Arrow, kind: TransitionKind, arm: str | None, value: Amount
) -> TransitionEntry:
    """A number that leaves those which it shared leaves their name too.

    Nought has no standard error, and a formula takes its uncertainty from its parameters.
    """
    entry = old or TransitionEntry.model_validate({"from": ends[0], "to": ends[1]})
    keeps_name = entry.arm == arm and (arm is None or entry.name != _joint_name(entry))
    value = typed(value)
    is_certain = isinstance(value, str) or value == 0 or (kind == "probability" and value == 1)
    return entry.replaced(
        **{kind: None if value == REST else value},
        rest=value == REST,
        arm=arm,
        name=entry.name if keeps_name else None,
        se=None if is_certain else entry.se,
    )


def _shared_again(
    transitions: list[TransitionEntry], new: TransitionEntry, arms: Sequence[str]
) -> list[TransitionEntry]:
    """With one entry for all arms, if the ``new`` one has come to be the same as each other arm's."""
    keys = as_dict(new.without("arm", "name"))
    on_arrow = (entry for entry in transitions if _ends(entry) == _ends(new))
    alike = [entry for entry in on_arrow if as_dict(entry.without("arm", "name")) == keys]
    names = {entry.name for entry in alike} - {None, _joint_name(new)}
    if Counter(entry.arm for entry in alike) != Counter(arms) or len(names) > 1:
        return transitions
    return with_replaced(
        transitions, alike, [new.replaced(arm=None, name=next(iter(names), None))], None, arms
    )
