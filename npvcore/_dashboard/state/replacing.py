"""A file that replaces the one in hand: a corrected copy, which keeps everything, or another study."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from typing import NamedTuple

from npvcore._analysis.study import Study
from npvcore._dashboard.state.draft import Draft, InHand, Kind
from npvcore._dashboard.state.waiting import cohort_of
from npvcore._data.files.file import File
from npvcore._errors import Finding, InputError, Remedy
from npvcore._models.records.cohort import Cohort
from npvcore._settings.data import UNITS_PER_YEAR
from npvcore._settings.editing import map_arms
from npvcore._settings.parsing import as_dict, remedied
from npvcore._words import duration, money

_OF_ONE_COPY = ("file", "ledger", "scores", "exclude")
_WHATEVER_THE_COLUMNS = (
    "labels",
    "exact_states",
    "unknown_states",
    "accrual",
    "unbilled",
    "after_last_form",
    "bills_end",
    "claims_lag",
    "inclusive_days",
    "inflate_bills",
)
_OF_A_SECOND_FILE = ("{}_columns", "{}_sheet", "{}_use")
_OTHER_UNIT = 2.5
"""Times or costs that are so many times larger, or smaller, may be in another unit."""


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
    has_an_arm = any(_nearest(arm, cohort.arms) for arm in held.cohort.arms)
    is_copy = (
        (has_states or has_an_arm) if has_columns else (has_states and has_an_arm and held.cohort.arms[1:])
    )
    return copy if is_copy else draft


def as_another_study(draft: Draft) -> Draft:
    alone = Study(draft.study.data, own_tables=draft.study.own_tables)
    return replace(draft, study=alone, guess=None, keeps_earlier=False, names={}).guessed_again({})


def as_corrected(draft: Draft) -> Draft:
    """With the bills, the scores and as many of the answers on reading as suit this copy."""
    held, file = _in_hand(draft), draft.study.data
    beside = {role: _beside(getattr(held.study, role), held.study) for role in ("ledger", "scores")}
    study = Study(file, beside["ledger"], beside["scores"], own_tables=draft.study.own_tables)
    kept = replace(draft, study=study, guess=None, keeps_earlier=True, names={})
    answers = {key: value for key, value in as_dict(held.settings.data).items() if key not in _OF_ONE_COPY}
    if _has_columns(study, held):
        if study.table(held.settings.data).columns == held.study.table(held.settings.data).columns:
            as_before = Draft.as_read(study, remedied(draft.earlier, {("data", "exclude"): None}))
            return replace(kept, study=as_before.study, reading=as_before.reading)
        # A role that had no column may have one now.
        columns = {role: title for role, title in held.settings.data.columns.items() if title}
        return kept.guessed_again(answers | {"columns": columns})
    keys = [key.format(role) for role, other in beside.items() if other for key in _OF_A_SECOND_FILE]
    return kept.guessed_again(
        {key: answers[key] for key in (*_WHATEVER_THE_COLUMNS, *keys) if key in answers}
    )


def on_other_units(draft: Draft, cohort: Cohort) -> Iterator[Finding]:
    """Where a corrected copy is so unlike the first that the answers on its units may not hold."""
    if not (draft.replaces_a_file and draft.keeps_earlier):
        return
    data, both = draft.reading.data, (cohort, _in_hand(draft).cohort)
    follow_up, earlier = (float(one.follow_up.max()) for one in both)
    if data.time_unit and _are_far_apart(follow_up, earlier):
        text = (
            f"Read in {data.time_unit}, this copy has up to {duration(follow_up, 3)} of follow-up, and the "
            f"first had {duration(earlier, 3)}. Check the unit, of any bills and scores too."
        )
        others = (unit for unit in UNITS_PER_YEAR if unit not in (data.time_unit, "hours"))
        yield Finding(
            text, tuple(Remedy.setting(f"It is in {unit}", "data.time_unit", unit) for unit in others)
        )
    mean_costs = [one.account.money_used / len(one.histories) for one in both]
    is_alike = len({one.account.has_counts for one in both}) == 1  # Or else counts stand for some money.
    if is_alike and _are_far_apart(*mean_costs):
        ours, theirs = (money(cost, "") for cost in mean_costs)
        text = f"This copy's costs come to {ours} a patient, and the first's to {theirs}. Check their unit."
        as_they_stand = Remedy.setting("Do not multiply them", "data.cost_multiplier", 1)
        yield Finding(text, (as_they_stand,) if data.cost_multiplier not in (None, 1) else ())


def _are_far_apart(first: float, second: float) -> bool:
    return 0 < _OTHER_UNIT * min(first, second) < max(first, second)


def unmatched(draft: Draft) -> Unmatched | None:
    """The first state or arm about which only the analyst can say what became of it."""
    if not (draft.in_hand and draft.keeps_earlier):
        return None
    try:
        cohort = cohort_of(draft.study, remedied(draft.reading, {("data", "exact_states"): None}))
    except InputError:  # The page shows it.
        return None
    earlier = draft.renamed(draft.earlier)
    for kind, old, new in (
        ("state", draft.earlier.diagram.states or (), cohort.diagram.states),
        ("arm", draft.in_hand.cohort.arms, cohort.arms),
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
    data = held.settings.data
    used = set(held.cohort.account.used_columns).intersection(held.study.table(data).columns)
    with suppress(InputError):
        return used <= set(study.table(data).columns)
    return False


def _likeliest_cohort(draft: Draft) -> Cohort | None:
    """With its own diagram, and the first answer to every question."""
    study, reading = draft.study, draft.reading
    if draft.guess:
        *_, last = draft.guess.by_first_answers()
        study, reading = last.study, last.settings
    with suppress(InputError):
        return cohort_of(study, reading)
    return None


def _nearest(name: str, names: Sequence[str]) -> str | None:
    folded = {one.casefold(): one for one in names}
    return next((folded[one] for one in get_close_matches(name.casefold(), folded, 1, 0.7)), None)
