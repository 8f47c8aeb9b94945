"""Which column is the arm."""

import re

import numpy as np

from npvcore import _limits
from npvcore._data.files.table import header_key
from npvcore._data.layouts.synonyms import named_as
from npvcore._errors import Remedy, listing
from npvcore._guessing.columns import Column, Columns
from npvcore._guessing.plan import Plan

COMBINED_ARM = "Combined arm"
_ARM = ("data", "columns", "arm")
_RANKS = (
    r"random|alloc|assign|plann|^itt$|^trt(0?1)?p$",
    r"^(arms?|treatment|trt|treat|rx)$",
    r"^trt(0?1)?a$",
)
_PREFERRED = ("arm", "trtp", "trt01p", "treatment", "trt", "treat", "rx")
"""Of columns that say the same."""
_ONE_ARM = r"(arm|trt|treat(ment)?|drug|group)\w{1,12}"


def guess_arm(plan: Plan, columns: Columns) -> None:
    """The arm that was assigned before the one received, and a finer division before a coarser."""
    if plan.is_given(*_ARM):
        return
    taken = plan.data.columns.values()
    named = [columns[title] for title in named_as(columns.table, "arm") if title not in taken]
    named = [
        column
        for column in named
        if 0 < column.distinct <= _limits.ARMS and not column.is_date and not _says_whether(column)
    ]
    if switching := [column for column in named if columns.varies(column, 0.3)]:
        plan.tell(
            "Not the arm, since it changes within a patient: "
            f"{listing(column.title for column in switching)}."
        )
    named = sorted((column for column in named if column not in switching), key=_order)
    found = [
        column
        for place, column in enumerate(named)
        if not any(other.refines(column) and column.refines(other) for other in named[:place])
    ]
    flags = [] if any(column.distinct > 2 for column in found) else _flags_of_arms(columns)
    if flags:
        answers = [_together(flags), *map(_as_arm, found), Remedy("Neither: there is one arm", {_ARM: ""})]
        plan.ask(f"Do {listing(flag.title for flag in flags)} mark the arms?", ".".join(_ARM), answers)
    elif found:
        equals = [column for column in found if _order(column)[:2] == _order(found[0])[:2]]
        finest = [column for column in equals if all(column.refines(other) for other in equals)]
        if finest or _order(found[0])[1] == len(_RANKS):
            best = (finest or equals)[0]
            plan.propose(best.title, *_ARM)
            if others := [column for column in found if column is not best]:
                plan.tell(
                    f'The arm is "{best.title}". Other columns divide the patients otherwise.',
                    *map(_as_arm, others),
                )
        else:
            text = "Which column is the arm? In a trial, it is the treatment that was assigned."
            plan.ask(text, ".".join(_ARM), [*map(_as_arm, equals), _together(equals)])


def _order(column: Column) -> tuple[bool, int, int]:
    key = header_key(column.title)
    rank = next((place for place, pattern in enumerate(_RANKS) if re.search(pattern, key)), len(_RANKS))
    return column.distinct == 1, rank, _PREFERRED.index(key) if key in _PREFERRED else len(_PREFERRED)


def _says_whether(column: Column) -> bool:
    """A yes under "randomised" says that a patient was, and not to what."""
    return bool(
        column.flag and re.fullmatch("randomi[sz]ed|allocated|assigned|itt", header_key(column.title))
    )


def _flags_of_arms(columns: Columns) -> list[Column]:
    """Columns such as drug_a and drug_b, of which no patient has two."""
    groups: dict[str, list[Column]] = {}
    for column in columns.others():
        match = re.fullmatch(_ONE_ARM, header_key(column.title))
        if match and column.distinct == 2 and column.is_number and column.flag:
            groups.setdefault(match[1], []).append(column)
    for flags in groups.values():
        if len(flags) > 1 and np.sum([flag.values for flag in flags], axis=0).max() == 1:
            return flags
    return []


def _as_arm(column: Column) -> Remedy:
    return Remedy(f'The arm is "{column.title}"', {_ARM: column.title})


def _together(parts: list[Column]) -> Remedy:
    titles = [column.title for column in parts]
    return Remedy(
        f"Each combination of {listing(titles)} is an arm",
        {("data", "joined", COMBINED_ARM): titles, _ARM: COMBINED_ARM},
    )
