"""Codes that stand for no event in a column of times, and keys to a status's codes elsewhere in the file."""

import re
from contextlib import suppress

import numpy as np
import pyarrow.compute as pc

from npvcore._analysis.study import Study
from npvcore._core.states import names_death
from npvcore._data.files.placeholders import as_blank, as_written, placeholder
from npvcore._data.layouts.statuses import Level, Statuses
from npvcore._data.layouts.vocabulary import legend_in
from npvcore._errors import InputError, Remedy
from npvcore._guessing.columns import Column, Columns
from npvcore._guessing.plan import Plan

_NO_VALUE = r"(?i)^('?-+|\[?not (applicable|available)\]?|none|never|alive)$"
_NOT_KNOWN = r"(?i)^\[not (applicable|available)\]$"
_LONGEST_CODEBOOK = 300


def guess_blank_codes(plan: Plan, columns: Columns) -> None:
    for column in columns.others():
        name, path = column.name, ("data", "blank_codes", column.title)
        is_time = name.says_time or (name.topic in ("death", "worsening") and column.is_date)
        if not (is_time or name.says_status) or name.topic == "other" or plan.is_given(*path):
            continue
        cells, pattern = columns.table.cells[column.title], _NO_VALUE if is_time else _NOT_KNOWN
        if cells.type == "string" and (
            words := pc.unique(cells.filter(pc.match_substring_regex(cells, pattern))).to_pylist()
        ):
            plan.change(as_blank(column.title, words).changes)
            plan.tell(f'In "{column.title}", "{words[0]}" is taken as a blank.')
        elif (
            is_time and name.topic in ("death", "worsening") and (code := _code_for_never(column)) is not None
        ):
            written = as_written(columns.table, column.title, column.values, code)
            text = (
                f'In the column "{column.title}", {(column.values == code).mean():.0%} of the rows have '
                f"{written}. Is that a code for no event?"
            )
            plan.ask(
                text,
                ".".join(path),
                [as_blank(column.title, [written]), Remedy("It is a real time", {path: []})],
            )


def guess_zeros(plan: Plan, columns: Columns) -> None:
    """A time of 0 beside a status of no event, for an event before the end, says that it never happened."""
    events = list(plan.data.events.values())
    for event in events[:-1]:
        is_open = event.time != events[-1].time and not plan.is_given("data", "blank_codes", event.time)
        time, status = columns.get(event.time), columns.get(event.status)
        if not (is_open and time and status):
            continue
        is_zero, is_none = time.values == 0, status.values == 0
        is_common = is_zero.sum() > max(1, 0.2 * is_none.sum())
        if is_common and is_none[is_zero].all() and not is_zero[is_none].all():
            plan.change(as_blank(time.title, [0]).changes)
            plan.tell(f'In "{time.title}", a time of 0 is taken to mean that the event never happened.')


def _code_for_never(column: Column) -> float | None:
    if column.blank.any() or len(column.blank) < 20:
        return None
    code = placeholder(column.values, column.is_date)
    is_time_of_death = column.name.topic == "death" and not re.search("^os$|surv", column.name.stem)
    if code is None and is_time_of_death and not column.is_date:
        code = 0.0
    return code if code is not None and np.mean(column.values == code) > 0.1 else None


def read_codebook(plan: Plan, study: Study, columns: Columns) -> None:
    """A line such as "status: 0 = dead, 1 = alive", above the header or on another sheet."""
    data = plan.data
    lines = [columns.table.title]
    for sheet in study.sheets(study.data):
        with suppress(InputError):
            table = study.read(study.data, sheet.name, data.encoding)
            if sheet.name != data.sheet and len(table) <= _LONGEST_CODEBOOK:
                rows = [table.columns, *(row.values() for row in table.cells.to_pylist())]
                lines += [table.title, *("; ".join(str(cell) for cell in row if cell) for row in rows)]
    for name, event in data.events.items():
        statuses = columns[event.status].statuses if event.status and event.status in columns else None
        if statuses is None or event.event is not None or any(level.label for level in statuses.levels):
            continue
        mention = re.compile(rf"(?i)(?<!\w){re.escape(statuses.column)}(?!\w)")
        legend = next((read for line in lines if mention.search(line) and (read := legend_in(line))), {})
        levels = [Level(level.text, legend.get(level.text), level.count) for level in statuses.levels]
        found = Statuses(statuses.column, statuses.codes, levels).meaning_event(names_death(name))
        if legend and found:
            plan.change({("data", "events", name, "event"): [level.value for level in found]})
            plan.tell(f'By the file\'s own key to "{statuses.column}", {found[0].shown} means "{name}".')
