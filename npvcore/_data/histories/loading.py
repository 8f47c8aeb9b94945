"""From tables to checked histories."""

from dataclasses import replace

import numpy as np

from npvcore._arrays import Ints, ends_run, starts_run, sum_by
from npvcore._data.clock import index_times
from npvcore._data.files.table import Table
from npvcore._data.histories import checks
from npvcore._data.histories.account import Account
from npvcore._data.histories.costs import NO_CATEGORY, CostPlacer, Ordered
from npvcore._data.histories.diagram import Diagram, complete
from npvcore._data.histories.histories import (
    Accruals,
    Histories,
    InitialCosts,
    Lumps,
    OpeningMoves,
    Patients,
    Stays,
)
from npvcore._data.histories.remarks import remark_on
from npvcore._data.layouts.bills import read_bills
from npvcore._data.layouts.ordering import order_stays
from npvcore._data.layouts.rows import RawBills, RawStays
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.states import names_death
from npvcore._data.layouts.stays import read_stays, with_total_costs
from npvcore._settings.schema import Settings


def load(table: Table, ledger: Table | None, settings: Settings) -> tuple[Histories, Account]:
    """Check the histories, place the costs, and account for every row."""
    source = Source(table, settings)
    arms = source.arms()
    raw = read_stays(source)
    bills = read_bills(source, ledger)
    moments, (start, stop, *bill_ends) = index_times(
        raw.start, raw.stop, *(ends for some in bills for ends in (some.start, some.stop))
    )
    order = order_stays(source.patient[raw.position], start, stop, raw.state, raw.target)
    raw, diagram = _on_diagram(source, raw.take(order))
    start, stop = start[order], stop[order]
    if settings.data.layout == "wide":
        # The layout implies a stay after the last event, which is void if that event was absorbing.
        real = diagram.is_living[raw.state] | (raw.target >= 0) | starts_run(raw.position)
        raw, start, stop = with_total_costs(source, raw.take(real)), start[real], stop[real]
    checks.check(source, raw, start, stop, diagram, arms)

    account = Account(rows=len(table) + table.empty_rows)
    rows, last_tick = _in_ticks(source, raw, start, stop, diagram, len(moments))
    times = np.repeat(moments, np.diff(last_tick, prepend=-1))
    patients, stays = _patients(rows, diagram, arms.codes), _stays(rows)
    categories = _categories(bills, raw)
    uncategorised = categories.index(NO_CATEGORY) if NO_CATEGORY in categories else 0
    placer = CostPlacer(source, account, times, patients, stays)
    stays = replace(stays, cost_unknown=placer.add_stay_costs(rows, uncategorised))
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
        source.cells,
        times,
        patients,
        stays,
        Accruals.joined(*placer.accruals),
        Lumps.joined(*placer.lumps),
        InitialCosts.joined(*placer.initial),
        OpeningMoves(rows.patient[opening], rows.arrow[opening]),
    )
    remark_on(source, bills, rows, histories, account)
    return histories, account


def _on_diagram(source: Source, raw: RawStays) -> tuple[RawStays, Diagram]:
    """The diagram, and the stays with their states numbered as it numbers them."""
    settings, names = source.settings, source.states
    count = len(names)
    moved = raw.target >= 0
    pairs = np.flatnonzero(np.bincount(raw.state[moved] * count + raw.target[moved], minlength=1))
    seen = {divmod(int(pair), count) for pair in pairs} | raw.possible_arrows
    arrows = [(names[a], names[b]) for a, b in seen]
    entered = np.bincount(raw.target[moved], minlength=count)
    is_wide = settings.data.layout == "wide"
    followed = np.bincount(raw.state[(raw.stop > raw.start) | (not is_wide)], minlength=count)
    lived = (followed > 0) & (followed >= entered / 2)
    if is_wide and not any(map(names_death, names)):
        lived[source.state(source.label(list(settings.data.events)[-1]))] = False
    lived_in = [name for name, is_lived in zip(names, lived, strict=True) if is_lived]
    states = names
    if settings.diagram.states is None:
        declared = settings.diagram.transitions or ()
        spelling = {name.casefold(): name for arrow in declared for name in arrow}
        names = [spelling.pop(name.casefold(), name) for name in names]
        states = _in_order_of_flow(raw, names) + list(spelling.values())
    diagram = complete(settings.diagram, states, arrows, lived_in)
    number = np.array([*map(states.index, names), -1])
    return replace(raw, state=number[raw.state], target=number[raw.target]), diagram


def _in_order_of_flow(raw: RawStays, names: list[str]) -> list[str]:
    """States that patients start in first, those that nobody leaves last; numeric codes in their order."""
    if all(name.isdecimal() for name in names):
        return sorted(names, key=int)
    count = len(names)
    stays = np.bincount(raw.state, minlength=count)
    leaves = np.bincount(raw.state[raw.target >= 0], minlength=count) > 0
    opening = np.bincount(raw.state[raw.start <= 0], minlength=count)
    begins = np.round(sum_by(raw.state, raw.start, count) / np.maximum(stays, 1), 6)
    order = sorted(
        range(count), key=lambda i: (names_death(names[i]), not leaves[i], -opening[i], begins[i], names[i])
    )
    return [names[i] for i in order]


def _in_ticks(
    source: Source, raw: RawStays, start: Ints, stop: Ints, diagram: Diagram, moments: int
) -> tuple[Ordered, Ints]:
    """The rows in ticks, and the last tick of each distinct time."""
    patient = source.patient[raw.position]
    moved = raw.target >= 0
    moves = np.cumsum(moved)
    run = np.cumsum(starts_run(patient, stop)) - 1
    later_moves = (moves[ends_run(run)][run] - moves) * (stop > 0)
    first = starts_run(patient)
    moves_from_entry = np.where(start == stop, later_moves + moved, 0) * (first & (start > 0))
    extra = np.zeros(moments, dtype=np.int64)
    np.maximum.at(extra, stop, np.maximum(later_moves, moves_from_entry))
    last_tick = np.cumsum(extra + 1) - 1
    hi = last_tick[stop] - later_moves
    lo = np.where(first, last_tick[start] - moves_from_entry, np.roll(hi, 1))
    arrow = np.where(moved, diagram.arrow_index[raw.state, raw.target], -1)
    return Ordered(raw, patient, arrow, lo, hi), last_tick


def _patients(rows: Ordered, diagram: Diagram, arm_of_row: Ints) -> Patients:
    raw = rows.raw
    first, last = np.flatnonzero(starts_run(rows.patient)), np.flatnonzero(ends_run(rows.patient))
    after = np.where(raw.target < 0, raw.state, raw.target)
    at_zero = np.bincount(rows.patient[rows.hi == 0], minlength=len(first))
    position = raw.position[np.minimum(first + at_zero, last)]
    return Patients(
        np.arange(len(first)),
        arm_of_row[position],
        np.where(at_zero > 0, after[first + at_zero - 1], raw.state[first]),
        rows.lo[first],
        rows.hi[last],
        ~diagram.is_living[after[last]],
        position,
    )


def _stays(rows: Ordered) -> Stays:
    unknown = np.zeros(len(rows.lo), dtype=bool)
    every = Stays(rows.patient, rows.raw.state, rows.arrow, rows.lo, rows.hi, rows.raw.position, unknown)
    return every.take(rows.hi > rows.lo)


def _categories(bills: list[RawBills], raw: RawStays) -> tuple[str, ...]:
    names = [name for some in bills if some.category for name in some.category.levels]
    others = raw.sojourn_cost is not None or raw.transition_cost is not None
    others |= any(some.category is None or bool((some.category.codes < 0).any()) for some in bills)
    return tuple(dict.fromkeys(names + [NO_CATEGORY] * (others and bool(names))))
