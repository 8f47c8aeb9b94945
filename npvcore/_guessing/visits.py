"""Whether a table holds visits, and which columns are each visit's cost and score."""

import re
from dataclasses import dataclass

from npvcore._data.layouts.roles import LAYOUTS
from npvcore._data.layouts.synonyms import guess_columns, named_as
from npvcore._errors import Remedy, listing
from npvcore._guessing import pairing
from npvcore._guessing.columns import Columns
from npvcore._guessing.plan import Plan
from npvcore._settings.schema import UNITS_PER_YEAR

_KINDS = {
    "utility": r"eq_?5_?d?(_?[35]l)?(_?(index|score))?|eq(?=\d)|"
    r"util(ity|ities)?|hui[23]?|sf_?6d|h?r?qol|u(?=[_\d])",
    "cost": r"([a-z]+_|tot(al)?)?costs?|tc(?=[_\d])|c(?=[_\d])",
}
_UNITS = {
    "days": "d|days?",
    "weeks": "w|wks?|weeks?",
    "months": "m|mo|mths?|months?",
    "years": "y|yrs?|years?",
}
_AT_THE_START = r"b|bl|base|baseline|pre"


@dataclass(frozen=True)
class _Named:
    title: str
    role: str
    time: float
    unit: str | None


def holds_visits(columns: Columns) -> bool:
    """A score at two times or more, or a cost at three; or a row for each visit, with a score."""
    if columns.repeats:
        roles = guess_columns(columns.table, LAYOUTS["visits"])
        return "utility" in roles and columns[roles["utility"]].is_number and bool(time_of_visit(columns))
    named = _named(columns)
    times = {role: {visit.time for visit in named if visit.role == role} for role in _KINDS}
    has_other_events = any(
        pair.topic in ("worsening", "composite") for pair in pairing.pairs(columns.others())
    )
    return (len(times["utility"]) >= 2 or len(times["cost"]) >= 3) and not has_other_events


def guess_visits(plan: Plan, columns: Columns) -> None:
    if not columns.repeats:
        _guess_columns(plan, _named(columns))
    data = plan.settings.data
    taken = [
        *data.columns.values(),
        *(title for visit in data.visits for title in (visit.cost, visit.utility)),
    ]
    free = columns.others(*taken)
    deaths = [pair for pair in (*pairing.pairs(free), *pairing.without_status(free)) if pair.topic == "death"]
    if deaths:
        plan.propose({"Dead": deaths[0].keys}, "data", "events")


def _guess_columns(plan: Plan, named: list[_Named]) -> None:
    if plan.is_given("data", "visits") or not named:
        return
    units = [visit.unit for visit in named if visit.unit]
    commonest = max(units, key=units.count, default="months")
    unit: str = plan.settings.data.time_unit or commonest
    visits: dict[float, dict[str, object]] = {}
    for column in named:
        time = round(column.time * UNITS_PER_YEAR[unit] / UNITS_PER_YEAR[column.unit or unit], 9)
        visits.setdefault(time, {"time": time}).setdefault(column.role, column.title)
    plan.propose([visits[time] for time in sorted(visits)], "data", "visits")
    if units:
        plan.propose(unit, "data", "time_unit")
        if unclear := [f'"{visit.title}"' for visit in named if visit.time and not visit.unit]:
            text = (
                f"The numbers in {listing(unclear)} have no unit. If they only count the visits, correct the "
                "visits below."
            )
            plan.ask(text, "data.visits", [Remedy(f"They are {unit}", {})])
    elif not plan.is_given("data", "time_unit"):
        times = ", ".join(f"{time:g}" for time in sorted(visits))
        text = (
            f"The visits are named {times}, with no unit. If those only number the visits, choose a unit and "
            "type their times below."
        )
        answers = [
            Remedy.setting(f"They are {unit}", "data.time_unit", unit)
            for unit in ("months", "weeks", "years", "days")
        ]
        plan.ask(text, "data.time_unit", answers)


def time_of_visit(columns: Columns) -> str:
    titles = named_as(columns.table, "time", of_ledger=True)
    # "Visit" may only count them.
    titles.sort(key=lambda title: not (columns[title].name.unit or columns[title].is_date))
    return next(
        (title for title in titles if columns[title].may_be_time and columns[title].name.topic != "death"), ""
    )


def _named(columns: Columns) -> list[_Named]:
    """Such as cost_6m, EQ5D month 12, eq5d_baseline and m3_utility."""
    found, units = [], "|".join(_UNITS.values())
    for column in columns.others():
        words = re.sub(r"[^a-z0-9.]+", "_", re.sub(r"\([^\d)]*\)", "", column.title.lower())).strip("_")
        for role, kind in _KINDS.items():
            rest = re.sub(rf"^({kind})_?(at_)?|_({kind})$", "", words, count=1)
            # A period such as 0_6m ends at its visit.
            rest = (
                rest if rest == words else re.sub(rf"^\d+({units})?_(to_)?(?=\d)|_(fu|follow_?up)$", "", rest)
            )
            when = re.fullmatch(rf"(?:({units})|t|v|visit)?_?(\d+(?:\.\d+)?)_?({units})?", rest)
            if rest == words or not column.is_number:
                continue
            if re.fullmatch(_AT_THE_START, rest):
                found.append(_Named(column.title, role, 0.0, None))
            elif when and float(when[2]) < 1900:
                unit = next(
                    (name for name, words in _UNITS.items() if re.fullmatch(words, when[1] or when[3] or "")),
                    None,
                )
                found.append(_Named(column.title, role, float(when[2]), unit))
    return found
