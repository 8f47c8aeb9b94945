"""Which columns hold answers to EQ-5D: five that are named for its dimensions, or one of profiles."""

import re

import numpy as np

from npvcore._data.layouts.roles import ANSWERS
from npvcore._errors import Path, Remedy, listing
from npvcore._guessing.columns import Column, Columns
from npvcore._guessing.plan import Plan
from npvcore._guessing.schedule import When, parts_of, when_in
from npvcore._settings.data import DIMENSIONS
from npvcore._words import in_digits

_EQ5D = r"(?<![a-z])(eq|euro_?qol)(_5_d)?(_[35]_l)?(?![a-z])"
_NAMES = (
    r"mo|mob[a-z]*|walk[a-z]*",
    r"sc|self_?c[a-z]*|self|care",
    r"ua|usual(_?act[a-z]*)?|act|activ[a-z]*",
    r"pd|pain(_?(or_|and_)?disc[a-z]*)?",
    r"ad|anx[a-z]*(_(or_|and_)?dep[a-z]*)?",
)
_PROFILE = r"(health_?)?(profile|state)|answers"


def answers_in(columns: Columns) -> dict[When | None, list[str]]:
    """By the visit that their names give, if any. A visit that lacks a dimension has fewer than five."""
    groups: dict[tuple[When | None, bool], dict[int, str]] = {}
    found: dict[When | None, list[str]] = {}
    for column in columns.others():
        name = "_".join(parts_of(column.title)).lower()
        rest = re.sub("_+", "_", re.sub(_EQ5D, "", name)).strip("_")
        bare = re.sub(rf"^({_PROFILE})_?|_({_PROFILE})$", "", rest)
        if bare != name and (not bare or when_in(bare)) and _holds_profiles(column):
            found.setdefault(when_in(bare), [column.title])
        elif (named := _dimension_in(rest, rest != name)) and _may_hold_levels(column):
            groups.setdefault((named[1], rest != name), {}).setdefault(named[0], column.title)
    for (when, _), group in sorted(groups.items(), key=lambda pair: (len(pair[1]), pair[0][1])):
        if len(group) == 5 or (len(group) > 2 and len(found.get(when, ())) != 1):
            found[when] = [group[place] for place in sorted(group)]
    return found


def whole(titles: list[str]) -> bool:
    return len(titles) in (1, 5)


def as_roles(titles: list[str]) -> dict[str, str]:
    roles = DIMENSIONS if titles[1:] else ("eq5d",)
    return dict(zip(roles, titles, strict=False)) if whole(titles) else {}


def guess_score(plan: Plan, columns: Columns, utility: str, key: str) -> None:
    """Of a table with a row for each visit. An index that is already worked out comes before the answers."""
    titles = answers_in(columns).get(None, [])
    remark_on_answers(plan, [titles])
    if not (titles or utility) and key == "scores_columns":  # The reader then says that it is empty.
        titles = [
            one.title
            for one in columns.others()
            if re.search(r"(?i)eq.?5d|profile", one.title) and one.blank.all()
        ][:1]
    answers = {} if any(plan.is_given("data", key, role) for role in ANSWERS) else as_roles(titles)
    if utility in titles or any(plan.given("data", key, role) for role in ANSWERS):
        utility = ""
    plan.propose(utility, "data", key, "utility")
    changes: dict[Path, str] = {("data", key, role): title for role, title in answers.items()}
    if not (utility := plan.raw["data"][key]["utility"]):
        plan.change(changes)
    elif changes:
        instead = Remedy("Score the answers with a value set", changes | {("data", key, "utility"): ""})
        plan.tell(f'The utilities are those in "{utility}", and the answers to EQ-5D are not used.', instead)


def remark_on_answers(plan: Plan, groups: list[list[str]]) -> None:
    for titles in groups:
        if titles and not whole(titles):
            plan.tell(f"Not read as answers to EQ-5D, since one of the five is not found: {listing(titles)}.")


def _dimension_in(name: str, is_of_eq5d: bool) -> tuple[int, When | None] | None:
    """A dimension's place, by its name, or else by its number after that of the questionnaire."""
    for place, words in enumerate(_NAMES):
        for form in (rf"(?:{words})(?:_(?P<when>.+))?", rf"(?P<when>.+)_(?:{words})"):
            if (match := re.fullmatch(form, name)) and (not match["when"] or when_in(match["when"])):
                return place, when_in(match["when"] or "")
    match = re.fullmatch(r"(?:q_|d_)?([1-5])(?:_(.+))?", name) or re.fullmatch(r"()(.+)_([1-5])", name)
    if is_of_eq5d and match and (not match[2] or when_in(match[2])):
        return int(match[1] or match[3]) - 1, when_in(match[2] or "")
    return None


def _may_hold_levels(column: Column) -> bool:
    """A level that is mistyped or worded is for the reader to name."""
    return not column.is_date and (column.known % 1 > 0).sum() <= 0.1 * len(column.known)


def _holds_profiles(column: Column) -> bool:
    known = column.known[column.known > 9][:100] if column.is_number else np.zeros(0)
    return sum(bool(re.fullmatch("[1-59]{5}", in_digits(one, grouped=False))) for one in known) > 0.7 * len(
        known
    )
