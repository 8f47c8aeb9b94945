"""A file that replaces the one in hand: a corrected copy, which keeps everything, or another study."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from typing import NamedTuple

from npvcore._analysis.study import Study
from npvcore._dashboard.state.draft import Draft, InHand, Kind
from npvcore._data.files.file import File
from npvcore._errors import InputError
from npvcore._models.records.cohort import Cohort
from npvcore._settings.editing import map_arms
from npvcore._settings.parsing import as_dict, remedied

_OF_ONE_COPY = ("file", "ledger", "scores", "exclude")
_WHATEVER_THE_COLUMNS = ("labels", "accrual", "unbilled", "bills_end", "claims_lag", "inclusive_days")
_OF_A_SECOND_FILE = ("{}_columns", "{}_sheet")
_OTHER_UNIT = 3
"""Follow-up that is so many times longer, or shorter, may be in another unit."""


class Unmatched(NamedTuple):
    """An arm or a state that the new file lacks, with the names that it may have there."""

    kind: Kind
    name: str
    candidates: list[str]


def by_its_looks(draft: Draft) -> Draft:
    """As a corrected copy if it has the same columns, or the same arms and states; else as another study."""
    held, copy = _in_hand(draft), as_corrected(draft)
    has_columns = _has_columns(copy.study, held)
    if (cohort := _likeliest_cohort(copy)) is None:
        return copy if has_columns else draft
    has_states = set(cohort.diagram.states) <= set(draft.earlier.diagram.states or ())
    has_an_arm = any(_nearest(arm, cohort.arms) for arm in held.arms)
    is_copy = (has_states or has_an_arm) if has_columns else (has_states and has_an_arm and held.arms[1:])
    return copy if is_copy else draft


def as_another_study(draft: Draft) -> Draft:
    alone = Study(draft.study.data, life_tables=draft.study.life_tables.files)
    return replace(draft, study=alone, guess=None, keeps_earlier=False, names={}).guessed_again({})


def as_corrected(draft: Draft) -> Draft:
    """With the bills, the scores and as many of the answers on reading as suit this copy."""
    held, file = _in_hand(draft), draft.study.data
    beside = {role: _beside(getattr(held.study, role), held.study) for role in ("ledger", "scores")}
    study = Study(file, beside["ledger"], beside["scores"], life_tables=draft.study.life_tables.files)
    kept = replace(draft, study=study, guess=None, keeps_earlier=True, names={})
    answers = {key: value for key, value in as_dict(held.settings.data).items() if key not in _OF_ONE_COPY}
    if _has_columns(study, held):
        if study.table(held.settings.data).columns == held.study.table(held.settings.data).columns:
            as_before = Draft.as_read(study, remedied(draft.earlier, {("data", "exclude"): None}))
            copy = replace(kept, study=as_before.study, reading=as_before.reading)
        else:  # A role that had no column may have one now.
            columns = {role: title for role, title in held.settings.data.columns.items() if title}
            copy = kept.guessed_again(answers | {"columns": columns})
        if _has_the_same_unit(copy, held):
            return copy
    keys = [key.format(role) for role, other in beside.items() if other for key in _OF_A_SECOND_FILE]
    return kept.guessed_again(
        {key: answers[key] for key in (*_WHATEVER_THE_COLUMNS, *keys) if key in answers}
    )


def unmatched(draft: Draft) -> Unmatched | None:
    """The first state or arm about which only the analyst can say what became of it."""
    if not (draft.in_hand and draft.keeps_earlier):
        return None
    try:
        cohort = draft.study.cohort(draft.reading)
    except InputError:  # The page shows it.
        return None
    earlier = draft.renamed(draft.earlier)
    for kind, old, new in (
        ("state", draft.earlier.diagram.states or (), cohort.diagram.states),
        ("arm", draft.in_hand.arms, cohort.arms),
    ):
        taken = {*old, *(name for (of, _), name in draft.names.items() if of == kind)}
        free = [name for name in new if name not in taken]
        for name in (name for name in old if name not in new and (kind, name) not in draft.names):
            is_in_use = kind == "arm" and map_arms(earlier, {name: None}) != earlier
            if is_in_use or (free and (kind == "state" or old[1:])):
                nearest = _nearest(name, free)
                return Unmatched(kind, name, sorted(free, key=lambda one: one != nearest))  # type: ignore[arg-type]
    return None


def _in_hand(draft: Draft) -> InHand:
    assert draft.in_hand is not None
    return draft.in_hand


def _beside(file: File | None, study: Study) -> File | None:
    """A sheet of the histories' own workbook is replaced with it."""
    return file if file and file.name != study.data.name else None


def _has_columns(study: Study, held: InHand) -> bool:
    with suppress(InputError):
        return held.used_columns <= set(study.table(held.settings.data).columns)
    return False


def _has_the_same_unit(copy: Draft, held: InHand) -> bool:
    cohort = _likeliest_cohort(copy)
    return cohort is None or 1 / _OTHER_UNIT < cohort.follow_up.max() / held.follow_up < _OTHER_UNIT


def _likeliest_cohort(draft: Draft) -> Cohort | None:
    """With its own diagram, and the first answer to every question."""
    study, reading = draft.study, draft.reading
    if draft.guess:
        *_, last = draft.guess.by_first_answers()
        study, reading = last.study, last.settings
    with suppress(InputError):
        return study.cohort(reading)
    return None


def _nearest(name: str, names: Sequence[str]) -> str | None:
    folded = {one.casefold(): one for one in names}
    return next((folded[one] for one in get_close_matches(name.casefold(), folded, 1, 0.7)), None)
