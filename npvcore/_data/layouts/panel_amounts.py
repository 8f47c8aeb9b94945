"""The costs, counts and scores on the rows of a panel."""

import numpy as np

from npvcore._arrays import Floats, Mask
from npvcore._core.clock import tolerance
from npvcore._data.files.cells import Coded
from npvcore._data.layouts.cover import times_of_patients
from npvcore._data.layouts.roles import ANSWERS
from npvcore._data.layouts.rows import RawBills, RawScores, Rows
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.timing import MOST_ROUNDING
from npvcore._data.layouts.visits import read_columns
from npvcore._errors import Finding, Remedy, counted

_FEWEST_STEPS = 20


def has_amounts(source: Source) -> bool:
    return bool(source.data.use) or "cost" in source.columns


def read_amounts(source: Source, every: Rows, rows: Rows) -> Mask:
    """Return the rows since whose last one the cost is unknown.

    A first row's cost is an initial one. A blank is unknown after a survivor's last visit, or past cover.
    """
    data, size = source.data, len(source.table)
    columns = {
        role: source.columns[role] for role in ("time", "cost", "utility", *ANSWERS) if role in source.columns
    }
    time, is_pair, is_trailing = np.zeros(size), *np.zeros((2, size), dtype=bool)
    time[every.position] = every.time
    since = time.copy()
    since[rows.position] = np.where(rows.is_first, rows.time, np.roll(rows.time, 1))
    is_pair[rows.position], is_trailing[rows.position] = ~rows.is_first, rows.is_trailing
    cover: Floats | float = data.bills_end if isinstance(data.bills_end, float) else np.inf
    if column := source.columns.get("cost_until"):
        cover = np.fmin(cover, times_of_patients(source, column, "data.columns.cost_until")[source.patient])
    is_trailing |= time > cover + tolerance(time)
    visits = read_columns(source, source.cells, time, since, columns, data.use, "data.use")
    source.account.used_columns.update(part.column for part in visits.parts)
    is_blank = is_pair & np.isnan([time, *(part.amount for part in visits.parts)]).any(axis=0)
    is_unknown = is_blank & (data.blank_costs != "zero") & (is_trailing | (data.blank_costs != "refuse"))
    if is_unknown.any():
        source.note(
            f"The cost since the row before is blank on {counted(int(is_unknown.sum()), 'row')}. That time "
            "is taken to cost what other patients' time in the same states did."
        )
    if is_unknown.any() and data.blank_costs == "model":
        text = "With states seen at visits, no blank cost is predicted from the patient's other costs."
        source.warn(Finding(text, (Remedy.setting("Leave the blanks out", "data.blank_costs", "mean"),)))
    late = rows.position[rows.is_first & (rows.time > source.origin + MOST_ROUNDING)]
    if paid := [row for part in visits.parts for row in late[part.amount[late] > 0]]:
        cause = "A first visit comes after time 0, and its cost or use counts as an initial cost"
        advice = (
            "If it is for the time before that visit, make it 0, since that time has the fitted costs too."
        )
        source.warn(source.finding(np.array(paid), cause, advice))
    for part in visits.parts:
        _doubt_totals(source, rows, part.column, part.amount[rows.position])
        used = (np.abs(part.amount) > 0) | (is_blank & ~is_unknown & np.isnan(part.amount))
        item = None if part.item is None else Coded(np.zeros(used.sum(), dtype=np.int64), [part.item])
        ends = source.patient[used], since[used], time[used], part.amount[used]
        roles = {"cost": part.column, "start": columns["time"], "stop": columns["time"]}
        source.bills.append(
            RawBills(source.cells.where(used), roles, *ends, item, is_counted=bool(part.item))
        )
    if columns.keys() - {"time", "cost"}:
        source.scores.append(
            RawScores(source.cells, columns, source.patient, time, visits.score, None, visits.profile)
        )
    return is_unknown[rows.position]


def _doubt_totals(source: Source, rows: Rows, column: str, amount: Floats) -> None:
    """A running total hardly ever falls, and the whole total is the same on all of a patient's rows."""
    steps = np.diff(amount)[~rows.is_first[1:] & (np.abs(amount[:-1]) > 0) & ~np.isnan(amount[1:])]
    is_running = (steps < 0).sum() <= 0.02 * len(steps) < 0.04 * (steps > 0).sum()
    is_whole = not steps.any() and len(set(amount[rows.is_first & (amount > 0)])) > _FEWEST_STEPS
    if len(steps) > _FEWEST_STEPS and (is_running or is_whole):
        looks = "is the same on all of a patient's rows" if is_whole else "hardly ever falls from row to row"
        source.warn(
            f'"{column}" {looks}, as with a {"whole" if is_whole else "running"} total. Each row is read as '
            "what was spent since the row before, so such totals make costs far too high. If they are "
            "totals, correct the file."
        )
