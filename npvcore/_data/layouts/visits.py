"""The visits layout: a cost and a score at each visit, in columns of their own or in a row for each visit."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from npvcore._arrays import Floats, Ints, Mask, divide, max_by, starts_run
from npvcore._core.clock import count_before, count_through, tolerance
from npvcore._core.states import names_death
from npvcore._data.files.cells import Cells, Coded, clean_name, name_key
from npvcore._data.files.table import Table
from npvcore._data.layouts.bills import times_of_labels
from npvcore._data.layouts.codings import event_status
from npvcore._data.layouts.counts import counts_in
from npvcore._data.layouts.roles import ANSWERS
from npvcore._data.layouts.rows import RawBills, RawScores, RawStays
from npvcore._data.layouts.scores import scores_in
from npvcore._data.layouts.selection import one_outcome_each
from npvcore._data.layouts.source import Source
from npvcore._errors import Finding, InputError, Remedy, counted, listing, refusal
from npvcore._settings.data import DIMENSIONS
from npvcore._words import period_in_words

_OF_SCORES = ("utility", *ANSWERS)
_OF_A_ROW = ("time", "cost", *_OF_SCORES)
_FEW = 0.02
_SHARED = 0.2
"""A time of visit that this share of the patients has is one of the study's own."""


class _Part(NamedTuple):
    """Of a visit's cost: its money, or the counts of an item."""

    item: str | None
    column: str
    amount: Floats


@dataclass(frozen=True)
class Visits:
    """One visit's columns in a wide table, or every visit of a long one. Arrays go by row."""

    time: Floats
    since: Floats
    """The time of the visit before that had a cost to give, or 0."""
    columns: dict[str, str]
    parts: list[_Part]
    cost: Floats
    """Their sum, which tells only whether anything was spent. It is blank if all of them are."""
    score: Floats
    profile: Ints | None
    qaly: Floats

    @property
    def has_data(self) -> Mask:
        return ~(np.isnan(self.cost) & np.isnan(self.score) & np.isnan(self.qaly))


def read_visits(source: Source) -> RawStays:
    """One stay for each patient, up to death, a stated last contact, or else the last visit with data."""
    if not source.states:
        source.state_of("Alive")
    _refuse_shared(source)
    every, position = _wide(source) if source.data.visits else _long(source)
    patient, seen = source.patient, _latest(source, every, lambda visits: visits.has_data)
    death, target, contact = deaths_of(source)
    if (after := (target >= 0) & (death > seen.max() + tolerance(seen.max()))).any():
        text = (
            f"The deaths of {counted(int(after.sum()), 'patient')} come after the study's last visit, when "
            "no survivor is followed, so they are not counted."
        )
        source.warn(text)
        target = np.where(after, -1, target)
    contact = _last_contacts(source, every, np.where(np.isinf(death), contact, np.nan), seen)
    if "model" in (source.data.blank_costs, source.settings.valuation.measured_utilities):
        seen = np.full(len(seen), seen.max())  # The blanks after a last answer are then filled.
    end = np.where(target >= 0, death, np.where(np.isnan(contact), seen, contact))
    source.account.warnings += map(Finding, _doubts(source, every, target >= 0, ~np.isnan(contact), end))
    _end_cover(source, every, (target < 0) & np.isnan(contact), end)
    if (unseen := (seen == 0) & (end == 0) & (target < 0)).any() and any(
        "qaly" in visits.columns for visits in every
    ):
        advice = "They count for nothing, as if they were like the others."
        remedy = Remedy(
            "Predict the blank totals",
            {("data", "blank_costs"): "model", ("valuation", "measured_utilities"): "model"},
        )
        source.warn(source.finding(position[unseen], "A patient has no total", advice, remedy))
    for number, (before, visits) in enumerate(zip([None, *every], every, strict=False)):
        if "qaly" in visits.columns:
            since = before.time if before else 0 * visits.time
            source.scores.append(_mean_utilities(source, visits, since, end[patient]))
            source.total_periods.append((float(since[0]), float(visits.time[0])))
        source.bills += bills_of(
            source, source.cells, patient, visits, number * len(patient), 0.0, end[patient]
        )
        if scored := [visits.columns[role] for role in _OF_SCORES if role in visits.columns]:
            columns = visits.columns | {"time": visits.columns.get("time", scored[0])}
            is_filler = (visits.score == 0) & (visits.time > (contact + tolerance(end))[patient])
            score = np.where(is_filler, np.nan, visits.score)
            source.scores.append(
                RawScores(source.cells, columns, patient, visits.time, score, None, visits.profile)
            )
        if (visits.time == 0).any():
            source.account.baseline_columns += [part.column for part in visits.parts]
            source.account.baseline_columns += filter(None, [visits.columns.get("utility")])
        elif source.data.visits:
            source.account.later_columns.update(visits.columns.values(), (one.column for one in visits.parts))
    start = np.zeros(len(end))
    return RawStays(position, np.zeros(len(end), dtype=np.int64), target, start, end)


def _end_cover(source: Source, every: list[Visits], is_open: Mask, end: Floats) -> None:
    """The time after a last row, or up to a last visit that asks only for a score, is not free."""
    if not (priced := [visits for visits in every if visits.parts and (visits.time > 0).any()]):
        return
    asked = _latest(source, priced, lambda visits: visits.time <= (end + tolerance(end))[source.patient])
    last = float(priced[-1].time.max())
    is_short = is_open & (asked < np.minimum(end, last) - tolerance(end))
    source.asked_until[is_short] = asked[is_short]
    if is_short.any() and source.data.blank_costs == "model" and not source.data.visits:
        source.note("The cost of a visit with no row is not predicted. For that, give it a blank row.")
    if end.max() > last + tolerance(last):
        source.warn(
            f"No visit after {period_in_words(last)} has a cost or a count, so that time counts as free."
        )


def _not_asked(source: Source, what: str, times: Iterable[float]) -> None:
    when = listing([period_in_words(float(time)) for time in times])
    source.warn(
        f"Nobody has {what} at {when}, so none is counted there, and any other falls in the time since the "
        "visit before it. If some use goes unreported, costs are too low."
    )


def _refuse_shared(source: Source) -> None:
    data, setting = source.data, "data.visits" if source.data.visits else "data.use"
    taken = [title for role, title in source.columns.items() if not (data.visits and role in _OF_A_ROW)]
    taken += [title for one in data.visits for title in (one.utility, one.qaly) if title]
    taken += [title for one in data.events.values() for title in (one.time, one.status) if title]
    once = [title for visit in data.visits for title in visit.eq5d]
    once += {visit.cost for visit in data.visits if visit.cost}
    refuse_repeats(source.table, [visit.use for visit in data.visits] or [data.use], taken, setting, once)


def refuse_repeats(
    table: Table, uses: Sequence[Mapping[str, str]], taken: list[str], setting: str, once: Iterable[str] = ()
) -> None:
    """A column or an item that is named twice would count twice, and one that is ``taken`` counts nothing."""
    for use in uses:
        times = Counter(map(name_key, use))
        if twice := [f'"{item}"' for item in use if times[name_key(item)] > 1]:
            text = (
                f"One item has two columns of counts at one visit: {listing(twice)}. Keep one, or rename it."
            )
            raise InputError(text, setting=setting)
    titles = [table.find(title, setting) for use in uses for title in use.values()]
    others = {column for title in taken for column in table.matches(title)}
    if shared := [f'"{title}"' for title in titles if title in others]:
        text = f"A column of counts is also read as something else: {listing(shared)}. Choose another."
        raise InputError(text, setting=setting)
    times = Counter([*titles, *(table.find(title, setting) for title in once)])
    if twice := [f'"{title}"' for title, count in times.items() if count > 1]:
        text = f"A column is chosen for more than one item or visit: {listing(twice)}. Give each its own."
        raise InputError(text, setting=setting)


def _latest(source: Source, every: list[Visits], counts: Callable[[Visits], Mask]) -> Floats:
    """The time of each patient's last visit that counts, or 0."""
    times = np.zeros(len(source.patient))
    for visits in every:
        np.maximum(times, visits.time, out=times, where=counts(visits))
    return max_by(source.patient, times, len(source.ids), 0)


def _wide(source: Source) -> tuple[list[Visits], Ints]:
    count, patient = len(source.table), source.patient
    cause = "With columns for each visit there is one row a patient, and an id occurs more than once"
    source.refuse(
        np.bincount(patient)[patient] > 1, cause, "Remove the repeats, or read a row for each visit."
    )
    listed = sorted(source.data.visits, key=lambda visit: visit.time)
    if len({visit.time for visit in listed}) < len(listed):
        raise InputError("Two visits have the same time. Give each its own.", setting="data.visits")
    source.account.used_columns.difference_update(source.columns.get(role) for role in _OF_A_ROW)
    if source.data.use:
        raise InputError("With a list of visits, each names its own columns of counts.", setting="data.use")
    every, since = [], 0.0
    for visit in listed:
        named = {"cost": visit.cost, "utility": visit.utility, "qaly": visit.qaly}
        named |= zip(DIMENSIONS if visit.eq5d[1:] else ("eq5d",), visit.eq5d, strict=False)
        columns = {role: source.table.find(name, "data.visits") for role, name in named.items() if name}
        time = visit.time / source.timing.units_per_year
        every.append(_read(source, np.full(count, time), np.full(count, since), columns, visit.use))
        since = time if visit.cost or visit.use else since
    items = {
        visits.time[0]: {name_key(part.item): part.item for part in visits.parts if part.item}
        for visits in every
        if visits.parts and visits.time[0] > 0
    }
    for key, item in {key: item for some in items.values() for key, item in some.items()}.items():
        lacking = [time for time, some in items.items() if key not in some]
        if lacking and lacking != list(items)[1:]:  # At the first alone, it is likely the treatment itself.
            _not_asked(source, f'a count of "{item}"', lacking)
    return every, np.argsort(patient)


def _long(source: Source) -> tuple[list[Visits], Ints]:
    columns: dict[str, str] = {role: source.columns[role] for role in _OF_A_ROW if role in source.columns}
    if not {"id", "time"} <= set(source.columns) or len(columns) + len(source.data.use) < 2:
        text = (
            "A table of visits needs a row for each visit, with the patient, the time, and a cost or a "
            "score; or else a list of the visits with their columns. Choose the columns."
        )
        raise refusal(Finding(text, setting="data.visits"))
    time = (
        times_of_labels(source, source.cells, columns["time"])
        if source.data.visit_times
        else source.required_years("time")[0]
    )
    order = np.lexsort((time, source.patient))
    first, before = starts_run(source.patient[order]), times_before(source.patient, time)
    source.refuse(
        time - before <= tolerance(time), "A patient has two visits at one time", "Keep one of them."
    )
    since = np.maximum(before, 0)
    # Covariates come from the last row up to time 0, if there is one.
    position, is_early = order[first], time[order] <= 0
    position[source.patient[order[is_early]]] = order[is_early]
    visits = _read(source, time, since, columns, source.data.use)
    if (time[position] > 0).any():
        measured = {*columns.values(), *(part.column for part in visits.parts)} - {columns["time"]}
        source.baseline = _without_later_values(source, position, time, measured)
    return [visits], position


def times_before(patient: Ints, time: Floats) -> Floats:
    """Of each patient's row before in time. Before the first it is minus infinity."""
    order, before = np.lexsort((time, patient)), np.empty(len(time))
    before[order] = np.where(starts_run(patient[order]), -np.inf, np.roll(time[order], 1))
    return before


def _without_later_values(source: Source, position: Ints, time: Floats, measured: set[str]) -> Cells:
    """For a patient with no row at time 0, what is measured at each visit is blank as a covariate."""
    table, is_late = source.table, time[position] > 0
    blank = pa.array(is_late[source.patient])
    for name, column in zip(table.columns, table.cells.columns, strict=True):
        is_measured = name in measured
        if not is_measured and not is_late.all() and name not in source.columns.values():
            is_measured = pc.any(pc.not_equal(column, column.take(position[source.patient]))).as_py()
        if is_measured:
            table = table.with_cells(name, pc.if_else(blank, pa.scalar(None, column.type), column))
    source.note(
        f"With no row at time 0, and so no cost or score to use as a covariate: "
        f"{counted(int(is_late.sum()), 'patient')}."
    )
    baseline = Cells(table, source.data, source.columns["id"])
    baseline.why_blank = " or is from a visit after time 0"
    return baseline


def _read(
    source: Source, time: Floats, since: Floats, columns: dict[str, str], use: Mapping[str, str]
) -> Visits:
    setting = "data.visits" if source.data.visits else "data.use"
    visits = read_columns(source, source.cells, time, since, columns, use, setting)
    source.account.used_columns.update(columns.values(), (part.column for part in visits.parts))
    return visits


def read_columns(
    source: Source,
    cells: Cells,
    time: Floats,
    since: Floats,
    columns: dict[str, str],
    use: Mapping[str, str],
    setting: str,
) -> Visits:
    blank = np.full(len(time), np.nan)
    parts = [_Part(None, columns["cost"], cells.amounts(columns["cost"]))] if "cost" in columns else []
    for item, title in use.items():
        column = cells.table.find(title, setting)
        parts.append(_Part(clean_name(item), column, counts_in(source, cells, column)))
    amounts = np.array([blank, *(part.amount for part in parts)])
    cost = np.where(np.isnan(amounts).all(axis=0), np.nan, np.nansum(amounts, axis=0))
    score, profile = scores_in(source, cells, columns) if columns.keys() & _OF_SCORES else (blank, None)
    qaly = cells.numbers(columns["qaly"]) if "qaly" in columns else blank
    return Visits(time, since, columns, parts, cost, score, profile, qaly)


def deaths_of(source: Source) -> tuple[Floats, Ints, Floats]:
    """Each patient's time of death, the state that it is or -1, and the last time stated without one."""
    events, count = source.data.events, len(source.ids)
    when, target = np.full(count, np.inf), np.full(count, -1)
    contact = np.full(count, np.nan)
    for name, event in events.items():
        state, setting = source.state_of(name), f"data.events.{name}"
        if event.where or (len(events) > 1 and not names_death(source.states[state])):
            text = (
                f'A table of visits has one living state, and "{name}" is no death in a column of its own. '
                "For more states, read a row for each patient, with the costs and the scores in other files "
                "or sheets."
            )
            if source.data.layout == "panel":
                text = f'Only deaths are read from columns of their own. Give "{name}" rows among the visits.'
            raise refusal(Finding(text, setting=setting))
        column = source.use(event.time, setting)
        if source.data.layout == "panel" and event.status and column == source.columns["time"]:
            continue  # It is a row among the visits.
        time = source.of_patients(event_times(source, column, event.unit), column)
        happened = ~np.isnan(time)
        if event.status:
            status = source.use(event.status, setting)
            rows, differs = one_outcome_each(source.cells, status, source.patient)
            flags = event_status(source, source.cells, name, status)
            flags = source.of_patients(np.where(differs, flags, flags[rows]), status)
            source.cells.require(status, (np.isnan(flags) & happened)[source.patient])
            source.cells.require(column, ((flags == 1) & ~happened)[source.patient])
            happened, contact = flags == 1, np.fmax(contact, time)
        first = happened & (time < when)
        when, target = np.where(first, time, when), np.where(first, state, target)
    return when, target, contact


def _last_contacts(source: Source, every: list[Visits], stated: Floats, seen: Floats) -> Floats:
    """When each survivor with a ``stated`` time is censored, where the visits allow that; otherwise NaN."""
    patient = source.patient
    contact = np.where(stated > 0, np.minimum(stated, seen.max()), np.nan)
    if (after := stated > seen.max() + tolerance(seen.max())).any():
        source.note(
            "Last seen after the study's last visit, and censored at it: "
            f"{counted(int(after.sum()), 'patient')}."
        )
    end = contact[patient]

    def is_later(visits: Visits) -> Mask:
        slack = tolerance(visits.time)
        has_cost = (np.abs(visits.cost) > 0) & (visits.since >= end - slack)
        return has_cost | ((np.abs(visits.score) > 0) & (visits.time > end + slack))

    proven = _latest(source, every, is_later)
    priced = [visits for visits in every if visits.parts and source.data.blank_costs == "refuse"]
    has_blank = _latest(source, priced, lambda visits: visits.time <= end + tolerance(visits.time)) > seen
    if proven.any():
        cause = (
            "A survivor has a cost or a score after the stated last contact, and is followed to that visit"
        )
        source.warn(source.finding(proven[patient] > 0, cause, "Check the time."))
    if has_blank.any():
        text = (
            f"The costs of {counted(int(has_blank.sum()), 'survivor')} are blank before their stated last "
            "contact, so they are censored at their last visit with data. To follow them further, say what "
            "a blank cost means."
        )
        source.warn(
            Finding.choice(text, "data.blank_costs", {"Use the mean of their kind": "mean"}, "warning")
        )
    return np.where(has_blank, np.nan, np.where(proven > 0, proven, contact))


def event_times(source: Source, column: str, unit: str | None) -> Floats:
    if source.cells.is_blank(column):
        return np.full(len(source.table), np.nan)
    source.read_time_zero()
    if not source.cells.holds_dates(column):
        return source.timing.of_column(source.cells, source.patient, column, unit)
    if source.timing.first_day is None:
        text = (
            f'"{column}" holds calendar dates, and the visits do not. Choose the date that the visits count '
            "from."
        )
        raise refusal(Finding(text, setting="data.columns.date_zero"))
    return source.timing.from_days(source.cells.dates([column])[0], source.patient)


def bills_of(
    source: Source,
    cells: Cells,
    patient: Ints,
    visits: Visits,
    first: int,
    entry: Floats | float,
    end: Floats,
) -> Iterator[RawBills]:
    """A cost covers the time since the visit before, up to the end of follow-up. One at entry is no bill.

    The rows are occasions, numbered from ``first``.
    """
    is_later, is_due = visits.time > entry + tolerance(entry), visits.time <= end + tolerance(end)
    is_begun = visits.since < end - tolerance(visits.since)
    stop = np.where(is_begun, np.minimum(visits.time, end), visits.time)
    for part in visits.parts:
        known = ~np.isnan(part.amount)
        earlier = known & ~is_later
        if part.item is None:
            money = float(part.amount[earlier].sum())
            source.account.set_aside("Costs from before the study, at its first visit", earlier, money)
        elif earlier.any():
            source.note(
                "What was used before the study, as its first visit reports it, is no cost of the study."
            )
        rows = is_later & (
            is_due | (np.abs(np.where(is_begun, visits.cost, 0)) > 0) | (np.abs(part.amount) > 0)
        )
        times, visit, size = np.unique(visits.time[rows].round(9), return_inverse=True, return_counts=True)
        amount, has_any = part.amount[rows], np.bincount(visit, known[rows]) > 0
        # What is blank for all at one of the study's own visits was not asked, and takes no other's mean.
        if has_any.any() and (is_unasked := ~has_any & (size > max(_SHARED * len(source.ids), 1))).any():
            _not_asked(source, f'a value in "{part.column}"', times[is_unasked])
            amount, has_any = np.where(is_unasked[visit], 0.0, amount), has_any | is_unasked
        # A blank takes the mean of its own visit, if every visit that has a blank has a mean.
        yield RawBills(
            cells.where(rows),
            dict.fromkeys(("cost", "start", "stop"), part.column),
            patient[rows],
            visits.since[rows],
            stop[rows],
            amount,
            None if part.item is None else Coded(0 * visit, [part.item]),
            visit=visit if has_any.all() else None,
            is_cut_short=~is_due[rows],
            is_counted=part.item is not None,
            occasion=first + np.flatnonzero(rows) if visits.parts[-1].item else None,
        )


def _mean_utilities(source: Source, visits: Visits, since: Floats, end: Floats) -> RawScores:
    """A total of QALYs accrues evenly since the visit before, up to the end of follow-up."""
    column, lived = visits.columns["qaly"], np.maximum(np.minimum(visits.time, end) - since, 0)
    faulty = np.abs(visits.qaly) > lived * 1.01 + 0.005
    advice = "Correct it, or the time of the visit."
    source.cells.refuse(
        column, faulty, "is more than the years that it covers", advice, setting="data.visits"
    )
    value = np.where(lived > 0, divide(visits.qaly, lived), np.nan)
    columns = {"time": column, "utility": column}
    return RawScores(source.cells, columns, source.patient, since + lived / 2, value, lived / 2)


def _doubts(source: Source, every: list[Visits], died: Mask, is_stated: Mask, end: Floats) -> Iterator[str]:
    slack = tolerance(end)
    followed = (end + slack)[source.patient]
    before = _latest(source, every, lambda visits: visits.has_data & (visits.time <= followed))
    between = died & (end > before + slack)
    dropped = ~died & ~is_stated & (end < end[between].max(initial=0) - slack)
    if dropped.sum() > _FEW * len(end):
        yield (
            f"{counted(int(dropped.sum()), 'survivor')} end at their last visit with data, while deaths "
            "after a last visit count. If deaths are known for dropouts too, that overstates the risk of "
            "death. To use their last contact, give it as their time, beside a status that says who died."
        )
    priced = [visits for visits in every if visits.parts]
    covered = _latest(source, priced, lambda visits: visits.cost > 0)
    if priced and (unpaid := between & (covered < end - slack)).any():
        yield (
            f"For {counted(int(unpaid.sum()), 'patient')} who died, no cost covers the time since their last "
            "visit, so it counts as free. That favours the arm with more deaths. Give it at the next visit, "
            "or price dying."
        )
    covered = _latest(source, priced, lambda visits: ~np.isnan(visits.cost) | (visits.time <= followed))
    if priced and (unpaid := is_stated & (covered < end - slack)).any():
        yield (
            f"For {counted(int(unpaid.sum()), 'survivor')}, no cost covers the time from their last visit to "
            "their last contact, so it counts as free, and costs are too low. Give it at the next visit."
        )
    if len(every) == 1 and priced:
        yield from on_skipped(every[0], np.isfinite(every[0].time), len(end))


def on_skipped(visits: Visits, rows: Mask, patients: int) -> Iterator[str]:
    """Where times keep to no schedule, a visit is skipped if most others have one well inside the gap."""
    time, since = visits.time[rows], visits.since[rows]
    moments, counts = np.unique(time.round(9), return_counts=True)
    usual, margin, most = moments[counts > _SHARED * patients], 1e-8 + 0 * time, 0.0
    if not (usual > 0).any():
        usual, margin, most = np.sort(time), (time - since) / 5, patients / 2
    skipped = count_before(usual, time - margin) - count_through(usual, since + margin) > most
    if (skipped := skipped & (time > since) & ~np.isnan(visits.cost[rows])).any():
        yield (
            f"Before {counted(int(skipped.sum()), 'visit')}, one that others attended has no row. The "
            "cost is taken to cover the whole gap. If it covers a fixed period, add the missed visits "
            "as blank rows."
        )
