"""A table's layout, and the columns of its patients, arms and costs."""

import numpy as np

from npvcore import _limits
from npvcore._data.files.table import header_key
from npvcore._data.layouts.roles import LAYOUTS
from npvcore._data.layouts.synonyms import guess_columns, named_as
from npvcore._errors import Remedy
from npvcore._guessing import pairing
from npvcore._guessing.columns import Columns
from npvcore._guessing.plan import Plan
from npvcore._guessing.visits import holds_visits, time_of_visit

_ARMS = ("arm", "trtp", "trt01p", "treatment", "trt", "treat", "rx")
"""The names that are preferred, where several columns could be the arm."""


def likely_layout(columns: Columns) -> str:
    found = {layout: _roles(columns, layout) for layout in LAYOUTS}
    complete = [
        name for name, roles in LAYOUTS.items() if all(role in found[name] for role in roles.required)
    ]
    if "msdata" in complete and columns[found["msdata"]["to"]].blank.any():
        complete.remove("msdata")
    if "events" in complete and not _holds_states(columns, found["events"]):
        complete.remove("events")
    if not {"msdata", "sojourns", "cost-history"} & set(complete) and holds_visits(columns):
        return "visits"
    if layout := next(
        (name for name in ("msdata", "sojourns", "cost-history", "events") if name in complete), None
    ):
        return layout
    has_endpoints = bool(pairing.pairs(columns.others()))
    return "sojourns" if columns.repeats and not has_endpoints else "wide"


def guess_roles(plan: Plan, columns: Columns) -> None:
    """Every role gets a column or an empty name, so that what is shown is what is used."""
    data = plan.settings.data
    found = _roles(columns, data.layout)
    if data.layout == "wide" or (
        data.layout == "visits" and not columns.repeats
    ):  # The others are guessed beside the events or the visits.
        found = {role: title for role, title in found.items() if role in ("id", "arm")}
    if data.layout == "visits" and columns.repeats:
        found["time"] = time_of_visit(columns)
    roles = LAYOUTS[data.layout]
    for role in roles.required + roles.optional:
        title = found.get(role, "")
        plan.propose("" if title in data.columns.values() else title, "data", "columns", role)
    if data.layout == "wide" and not plan.is_given("data", "columns", "total_cost"):
        _guess_total(plan, columns)


def _roles(columns: Columns, layout: str) -> dict[str, str]:
    found = guess_columns(columns.table, LAYOUTS[layout])
    arms = [
        title
        for title in named_as(columns.table, "arm")
        if 0 < len(columns.table.cells[title].unique()) <= _limits.ARMS + 1
    ]
    arms.sort(key=lambda title: _ARMS.index(header_key(title)) if header_key(title) in _ARMS else len(_ARMS))
    found |= {"id": columns.id or "", "arm": next(iter(arms), "")}
    return {role: title for role, title in found.items() if title}


def _holds_states(columns: Columns, roles: dict[str, str]) -> bool:
    """Whether rows are changes of state, and not visits or endpoints that each have a status of 0 or 1."""
    statuses = columns[roles["state"]].statuses
    if not columns.repeats or statuses is None:
        return columns.repeats
    pairs = np.unique(columns.patient * (len(statuses.levels) + 1) + statuses.codes + 1)
    changes = len(pairs) > len(np.unique(columns.patient))
    by_rows = any(pairing.by_rows(pair, columns) for pair in pairing.pairs(columns.others())[:1])
    return changes and not by_rows and (not statuses.is_flag or "state" in header_key(roles["state"]))


def _guess_total(plan: Plan, columns: Columns) -> None:
    key = "data.columns.total_cost"
    totals = [title for title in named_as(columns.table, "total_cost") if columns[title].is_number]
    parts = [
        column.title for column in columns.others() if "cost" in column.title.lower() and column.is_number
    ]
    if not any(header_key(title).startswith("tot") for title in totals):
        totals = list(dict.fromkeys(totals + parts)) if totals or len(parts) > 1 else []
    if len(totals) == 1:
        plan.propose(totals[0], "data", "columns", "total_cost")
    elif totals:
        answers = [Remedy.setting(f'"{title}"', key, title) for title in totals[:5]]
        text = "Which column holds each patient's total cost?"
        plan.ask(text, key, [*answers, Remedy.setting("None of them", key, "")])
