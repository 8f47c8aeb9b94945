"""A first guess at a table's layout and columns. The analyst sees it and corrects it."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from difflib import SequenceMatcher
from typing import Any

import numpy as np
import pyarrow.compute as pc

from npvcore._data.files.cells import Cells
from npvcore._data.files.table import Table, header_key
from npvcore._data.layouts.roles import LAYOUTS, LEDGER, Roles
from npvcore._data.layouts.states import names_death
from npvcore._errors import InputError
from npvcore._settings.schema import Data

_UNIT = r"(in)?(days?|weeks?|months?|years?|yrs?|date|time)?"
_SYNONYMS = {
    "id": r"(patient|pat|pt|subject|subj|usubj|participant|person|record|case|study|trial|screening|p)?"
    r"(id|no|nr|number|code)?",
    "arm": r"(study|trial|treatment|random\w*)?(arm|group)|trt|"
    r"(random\w*|allocated|assigned)?treat(ment)?(allocat\w*)?|"
    r"rx|therapy|allocation|intervention",
    "from": r"from(state)?|statefrom|(start|origin|current|i)?state|origin",
    "to": r"to(state)?|stateto|(next|end|new)state|destination|next|event|outcome",
    "start": rf"{_UNIT}(of)?(t?start(ed)?|begin|entry|entered|enrol\w*|randomi[sz]\w*|baseline|"
    rf"admi\w+|t0|diagnos\w+){_UNIT}",
    "stop": rf"{_UNIT}(of)?(t?stop|end(ed)?|exit|t1|last(seen|contact|visit|followup|fu)|followup|fu|"
    rf"censor(ing)?(?=date|time)){_UNIT}",
    "time": rf"(event|visit)?{_UNIT}|t",
    "state": r"(health|new)?state|status|stage|event",
    "status": r"status|event",
    "sojourn_cost": r"(sojourn|stay|state|total)?costs?(ofstay)?",
    "transition_cost": r"(transition|event|move)costs?",
    "total_cost": r"(total|patient)?costs?(total)?",
    "cost": r"(total|bill)?(costs?|amount|charges?|paid|price)",
    "delta": r"delta|dead|died|death|status|event",
    "surv": rf"surv(ival)?{_UNIT}|followup{_UNIT}",
    "category": r"(cost|bill)?(category|type|kind|service)",
}
_SYNONYMS |= {"Tstart": _SYNONYMS["start"], "Tstop": _SYNONYMS["stop"]}
_TIME_ROLES = ("start", "stop", "time", "surv", "Tstart", "Tstop")
_TIME_WORDS = r"date|time|days?|weeks?|months?|years?|(?<![a-z])(dt|t|of|to|in)(?![a-z])"
_STATUS_WORDS = r"stat(us)?|event|cens(ored)?|flag|(?<![a-z])(ind|s|yn)(?![a-z])"


def guess_data(table: Table, states: Sequence[str] = ()) -> dict[str, Any]:
    """Keys of [data]. Events are matched to ``states`` where a diagram is already drawn."""
    cells = Cells(table, Data(), None)
    found = {layout: guess_columns(table, roles) for layout, roles in LAYOUTS.items()}
    complete = [
        layout for layout, roles in LAYOUTS.items() if all(role in found[layout] for role in roles.required)
    ]
    ids = found["wide"].get("id")
    repeats = ids is not None and pc.count_distinct(table.cells[ids]).as_py() < len(table)
    if "msdata" in complete and cells.text(found["msdata"]["to"]).null_count:
        complete.remove("msdata")
    order = ("msdata", "sojourns", "cost-history", *(("events",) if repeats else ()))
    layout = next((name for name in order if name in complete), "sojourns" if repeats else "wide")
    return guess_for_layout(table, layout, states)


def guess_for_layout(table: Table, layout: str, states: Sequence[str] = ()) -> dict[str, Any]:
    cells, columns = Cells(table, Data(), None), guess_columns(table, LAYOUTS[layout])
    events = _guess_events(cells, columns.values(), states) if layout == "wide" else {}
    times = [columns[role] for role in ("stop", "Tstop", "time", "surv") if role in columns]
    times += [event["time"] for event in events.values()]
    return {"layout": layout, "columns": columns, "events": events, "time_unit": _guess_unit(cells, times)}


def guess_columns(table: Table, roles: Roles) -> dict[str, str]:
    """A role's own name wins over its synonyms."""
    found = {role: matches[0] for role in roles.every if (matches := table.matches(role))}
    for role in roles.every:
        pattern = _SYNONYMS[role] + (
            r"|\w*(date|day|time)(of\w+)?" if roles is LEDGER and role == "start" else ""
        )
        for column in table.columns:
            key = header_key(re.sub(r"\(.*\)|\[.*\]|[#$€£]", "", column))
            is_free = role not in found and column not in found.values()
            if (
                key
                and is_free
                and re.fullmatch(pattern, key)
                and (role not in _TIME_ROLES or _holds_times(table, column))
            ):
                found[role] = column
    return found


def _holds_times(table: Table, column: str) -> bool:
    return any(
        character.isdigit()
        for cell in table.cells[column].drop_null()[:20].to_pylist()
        for character in str(cell)
    )


def _guess_events(cells: Cells, taken: Iterable[str], states: Sequence[str]) -> dict[str, dict[str, str]]:
    free = [column for column in cells.table.columns if column not in set(taken)]
    statuses = [column for column in free if _holds_statuses(cells, column)]
    events = {}
    for column in free:
        timelike = re.search(_TIME_WORDS, column.lower()) or cells.holds_dates(column)
        if column in statuses or not timelike or re.search(r"birth|dob|(?<![a-z])age", column.lower()):
            continue
        stem = _stem(column, _TIME_WORDS)
        status = _nearest(
            _meaning(stem), {other: _meaning(_stem(other, _STATUS_WORDS)) for other in statuses}
        )
        if status or cells.text(column).null_count:
            name = _meaning(stem or _stem(status or "", _STATUS_WORDS)).capitalize() or "Dead"
            name = _nearest(name.lower(), {state: _meaning(state.lower()) for state in states[1:]}) or name
            events[name] = {"time": column} | ({"status": status} if status else {})
            statuses = [other for other in statuses if other != status]
    return dict(sorted(events.items(), key=lambda event: names_death(event[0])))


def _stem(column: str, words: str) -> str:
    return " ".join(re.sub(rf"{words}|[_.\-()?/]", " ", column.lower()).split())


def _meaning(stem: str) -> str:
    return "dead" if stem in ("os", "surv", "survival", "death", "died", "deceased") else stem


def _nearest(stem: str, candidates: dict[str, str]) -> str | None:
    scores = {name: SequenceMatcher(None, stem, other).ratio() for name, other in candidates.items()}
    if not stem:
        scores |= {name: 1.0 for name, other in candidates.items() if other == "dead"}
    return max((name for name in scores if scores[name] >= 0.7), key=scores.__getitem__, default=None)


def _holds_statuses(cells: Cells, column: str) -> bool:
    try:
        return not np.isnan(cells.statuses(column)).all()
    except InputError:
        return False


def _guess_unit(cells: Cells, columns: Sequence[str]) -> str:
    """From the columns' names, and otherwise from the size of the times."""
    for unit in ("days", "weeks", "months", "years"):
        if any(unit[:-1] in column.lower() for column in columns):
            return unit
    longest = 0.0
    for column in columns:
        if cells.holds_dates(column):
            return "days"
        with suppress(InputError):
            longest = max(longest, float(np.fmax.reduce(cells.try_numbers(column)[0], initial=0)))
    return "years" if longest <= 30 else "months" if longest <= 180 else "days"
