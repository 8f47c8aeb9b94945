"""From tables to checked histories."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from npvcore._arrays import Floats, Ints, ends_run, starts_run
from npvcore._core.clock import index_times, tolerance
from npvcore._core.diagram import Diagram
from npvcore._data.eq5d.value_sets import ValueSet
from npvcore._data.files.cells import name_key
from npvcore._data.files.table import Table
from npvcore._data.histories import checks, doubts, scoring, window
from npvcore._data.histories.costs import NO_CATEGORY, CostPlacer, Ordered
from npvcore._data.histories.histories import (
    BILLED,
    Accruals,
    Charges,
    Histories,
    Lumps,
    OpeningTransitions,
    Patients,
    Stays,
    covered_ticks,
)
from npvcore._data.histories.inference import on_diagram
from npvcore._data.histories.remarks import remark_on
from npvcore._data.layouts.account import Account
from npvcore._data.layouts.bills import Ledgers, read_bills
from npvcore._data.layouts.cover import Billing, read_cover, times_of_patients
from npvcore._data.layouts.forms import read_forms
from npvcore._data.layouts.inflating import inflated
from npvcore._data.layouts.merging import account_for_derived, merge_rows
from npvcore._data.layouts.ordering import order_stays
from npvcore._data.layouts.rows import FollowUp, RawBills, RawStays
from npvcore._data.layouts.scores import read_scores
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.stays import read_stays
from npvcore._data.layouts.wide import with_total_costs
from npvcore._settings.schema import Settings


def load(
    table: Table,
    ledgers: Ledgers,
    settings: Settings,
    score_table: Table | None = None,
    value_set: ValueSet | None = None,
) -> tuple[Histories, Account]:
    """Check the histories, place the costs, and account for every row."""
    source = Source(table, settings, value_set)
    merge_rows(source)
    account_for_derived(source)
    account, arms = source.account, source.arms()
    with checks.blaming_copies(source):
        raw = read_stays(source)
    bills = read_bills(source, raw, ledgers)
    moments, (start, stop, *bill_ends) = _indexed(raw, bills)
    order = order_stays(source.patient[raw.position], start, stop, raw.state, raw.after)
    raw, diagram = on_diagram(source, raw.take(order))
    start, stop = start[order], stop[order]
    if raw.is_implied is not None:
        real = diagram.is_living[raw.state] | ~raw.is_implied
        raw, start, stop = with_total_costs(source, raw.take(real)), start[real], stop[real]
    with checks.blaming_copies(source):
        checks.check(source, raw, start, stop, diagram, arms)
    read = read_scores(source, score_table)
    patient, origin = source.patient[raw.position], source.origin
    follow_up = FollowUp.of(raw, patient, diagram.is_living)
    has_costs = bool(bills) or raw.sojourn_cost is not None or raw.transition_cost is not None
    forms, until = read_forms(source, ledgers, follow_up, has_costs)
    bills = inflated(source, bills + forms) if settings.data.inflate_bills else bills + forms
    account.warnings += doubts.about(source, raw, follow_up, bills, read, diagram)
    before, billing = window.before_origin(source, raw), Billing.of(source, bills)
    cover = read_cover(source, follow_up, billing, until)
    if forms or cover is not None or window.is_needed(source, raw, bills):
        raw, bills = window.cut(source, raw, bills)
        moments, (start, stop, *bill_ends, _) = _indexed(raw, bills, _ends_of(cover, origin, raw.stop.max()))
        patient, bills = _renumbered(source, raw, bills)
    rows, last_tick = _in_ticks(patient, raw, start, stop, diagram, len(moments))
    times = np.repeat(moments, np.diff(last_tick, prepend=-1))
    patients, stays = _patients(source, rows, diagram, arms.codes, times, before), _stays(rows)
    checks.check_entry(source, times[patients.entry], patients.arm)
    bills, categories, items = _categorised(bills, raw)
    uncategorised = categories.index(NO_CATEGORY) if NO_CATEGORY in categories else 0
    covered = covered_ticks(times, patients, cover, origin)
    checks.refuse_uncovered_arms(times, patients, covered, arms.levels)
    placer = CostPlacer(source, times, patients, stays, covered)
    stays = replace(stays, cost_unknown=stays.cost_unknown | placer.add_stay_costs(rows, uncategorised))
    for some, lo, hi in zip(bills, bill_ends[::2], bill_ends[1::2], strict=True):
        category = (
            some.category.mapped(categories.index, uncategorised)
            if some.category
            else np.full(len(lo), uncategorised)
        )
        placer.add_bills(some, last_tick[lo], last_tick[hi], category)
    opening = (rows.hi == 0) & (rows.arrow >= 0)
    histories = Histories(
        diagram,
        tuple(arms.levels),
        categories,
        source.ids,
        source.cells if source.baseline is None else source.baseline,
        source.patient,
        times,
        patients,
        stays,
        Accruals.joined(*placer.accruals),
        Lumps.joined(*placer.lumps),
        Charges.joined(*placer.initial),
        OpeningTransitions(rows.patient[opening], rows.arrow[opening]),
        placer.totals,
        items,
        origin=origin,
        total_periods=tuple(source.total_periods),
        cover=cover,
        billing=billing,
        cost_entries=placer.blanks.entries,
        read_times=partial(times_of_patients, source),
        is_exact=source.is_exact,
    )
    remark_on(source, bills, rows, histories)
    if read:
        scores = scoring.within_follow_up(source, histories, read, follow_up)
        histories = scoring.with_scores(source, histories, scores)
    pa.default_memory_pool().release_unused()
    return histories, account


def _indexed(raw: RawStays, bills: list[RawBills], *more: Floats) -> tuple[Floats, list[Ints]]:
    return index_times(
        raw.start, raw.stop, *(ends for some in bills for ends in (some.start, some.stop)), *more
    )


def _ends_of(cover: Floats | None, origin: float, latest: float) -> Floats:
    ends = np.zeros(0) if cover is None else cover - origin
    return ends[(ends > tolerance(origin)) & (ends < latest)]


def _renumbered(source: Source, raw: RawStays, bills: list[RawBills]) -> tuple[Ints, list[RawBills]]:
    """Each stay's patient, and the bills, with numbers that skip the patients who have no stay left."""
    number = np.cumsum(np.bincount(source.patient[raw.position], minlength=len(source.ids)) > 0) - 1
    bills = [
        replace(part, patient=np.where(part.patient < 0, part.patient, number[np.maximum(part.patient, 0)]))
        for part in bills
    ]
    return number[source.patient[raw.position]], bills


def _in_ticks(
    patient: Ints, raw: RawStays, start: Ints, stop: Ints, diagram: Diagram, moments: int
) -> tuple[Ordered, Ints]:
    """The rows in ticks, and the last tick of each distinct time."""
    moved = raw.target >= 0
    transitions = np.cumsum(moved)
    run = np.cumsum(starts_run(patient, stop)) - 1
    later_transitions = (transitions[ends_run(run)][run] - transitions) * (stop > 0)
    first = starts_run(patient)
    transitions_from_entry = np.where(start == stop, later_transitions + moved, 0) * (first & (start > 0))
    extra = np.zeros(moments, dtype=np.int64)
    np.maximum.at(extra, stop, np.maximum(later_transitions, transitions_from_entry))
    last_tick = np.cumsum(extra + 1) - 1
    hi = last_tick[stop] - later_transitions
    lo = np.where(first, last_tick[start] - transitions_from_entry, np.roll(hi, 1))
    arrow = np.where(moved & (raw.seen is None), diagram.arrow_index[raw.state, raw.target], -1)
    return Ordered(raw, patient, arrow, lo, hi), last_tick


def _patients(
    source: Source, rows: Ordered, diagram: Diagram, arm_of_row: Ints, times: Floats, before: Floats
) -> Patients:
    raw = rows.raw
    first, last = np.flatnonzero(starts_run(rows.patient)), np.flatnonzero(ends_run(rows.patient))
    after = raw.after
    at_zero = np.bincount(rows.patient[rows.hi == 0], minlength=len(first))
    position = raw.position[np.minimum(first + at_zero, last)]
    in_study, in_state = before[:, source.patient[position]]
    return Patients(
        source.patient[position],
        arm_of_row[position],
        np.where(at_zero > 0, after[first + at_zero - 1], raw.state[first]),
        rows.lo[first],
        rows.hi[last],
        ~diagram.is_living[after[last]],
        position,
        times[rows.lo[first]] - in_study,
        times[rows.lo[first]] - in_state,
    )


def _stays(rows: Ordered) -> Stays:
    raw = rows.raw
    unknown = np.zeros(len(raw), dtype=bool) if raw.cost_unknown is None else raw.cost_unknown
    seen = raw.after if raw.seen is None else raw.seen
    every = Stays(rows.patient, raw.state, rows.arrow, rows.lo, rows.hi, raw.position, unknown, seen)
    return every.take(rows.hi > rows.lo)


def _categorised(bills: list[RawBills], raw: RawStays) -> tuple[list[RawBills], tuple[str, ...], int]:
    """The bills with one spelling for each item; the categories, items first; and how many are items."""
    items: dict[str, str] = {}
    for name in (
        name for some in bills if some.category and some.is_counted for name in some.category.levels
    ):
        items.setdefault(name_key(name), name)

    def respelt(some: RawBills) -> RawBills:
        if not some.category:
            return some
        end = "" if some.is_counted else BILLED
        levels = [
            items[key] + end if (key := name_key(one)) in items else one for one in some.category.levels
        ]
        return replace(some, category=replace(some.category, levels=levels))

    bills = list(map(respelt, bills))
    names = [*items.values(), *(name for some in bills if some.category for name in some.category.levels)]
    others = raw.sojourn_cost is not None or raw.transition_cost is not None
    others |= any(some.category is None or bool((some.category.codes < 0).any()) for some in bills)
    return bills, tuple(dict.fromkeys(names + [NO_CATEGORY] * (others and bool(names)))), len(items)
