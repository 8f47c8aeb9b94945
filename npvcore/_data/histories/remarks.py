"""What the analyst should know about data that passed the checks."""

import re
from contextlib import suppress
from itertools import combinations
from unicodedata import normalize

import numpy as np
import pyarrow as pa

from npvcore._arrays import ends_run, starts_run
from npvcore._data.clock import tolerance
from npvcore._data.files.numbers import currencies
from npvcore._data.histories.account import Account, LeftOut
from npvcore._data.histories.costs import Ordered
from npvcore._data.histories.histories import Histories
from npvcore._data.layouts.guessing import guess_columns
from npvcore._data.layouts.roles import LEDGER
from npvcore._data.layouts.rows import RawBills
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.states import names_death
from npvcore._errors import InputError, counted, listing

_MEANS_CENSORING = re.compile(
    r"^0$|\b(lost|ltfu|withdr\w+|dropout|censor\w*|alive|ongoing|last|follow.?up)\b", re.IGNORECASE
)
_LONGEST_LIFE = 120
_COST_ROLES = ("sojourn_cost", "transition_cost", "total_cost", "cost")


def remark_on(
    source: Source, bills: list[RawBills], rows: Ordered, histories: Histories, account: Account
) -> None:
    for table in (
        source.whole.table,
        *(some.cells.table for some in bills if some.cells is not source.cells),
    ):
        account.notes += table.notes
        account.warnings += table.warnings
        if table.empty_rows:
            account.left_out.append(LeftOut(f"Empty rows of {table.name}", table.empty_rows))
    for cells in dict.fromkeys([source.cells, *(some.cells for some in bills)]):
        account.notes += cells.inferences.values()
    _on_columns(source, account)
    _on_bills(bills, account)
    _on_statuses(source, rows, account)
    account.currency = _currency(source, bills)
    _on_exclusions(source, account)
    _on_timing(rows, histories, account)
    _on_states(source, rows, histories, account)
    _on_names(source, histories, account)
    _on_money(histories, account)


def _on_columns(source: Source, account: Account) -> None:
    account.used_columns = set(source.columns.values())
    for event in source.settings.data.events.values():
        account.used_columns.update(
            *(source.table.matches(name) for name in (event.time, event.status) if name)
        )
    unused = [column for column in source.table.columns if column not in account.used_columns]
    if costly := [column for column in unused if "cost" in column.lower()]:
        account.warnings.append(
            f"Not counted as money: the column {listing(costly)}. If it holds costs, choose it as the cost "
            "(data.columns), or supply the costs as a ledger of bills."
        )
    if source.first_day is not None:
        account.notes.append("Calendar dates count from each patient's first date.")


def _on_bills(bills: list[RawBills], account: Account) -> None:
    for some in bills:
        table = some.cells.table
        end = guess_columns(table, LEDGER).get("stop")
        if (
            end
            and "stop" not in some.columns
            and end not in some.columns.values()
            and "time" not in some.columns
        ):
            account.warnings.append(
                f'The column "{end}" of {table.name} is not used, so each bill falls at one instant. If it '
                "ends the period of the bill, choose it as the stop."
            )
        if (early := (some.patient >= 0) & (some.stop < -tolerance(0.0))).any():
            account.warnings.append(
                "Dated before the patient's start, and counted as initial costs: "
                f"{counted(int(early.sum()), 'bill')} (row {listing(table.rows[early])} of {table.name}). "
                "Check for a wrong date or a code that means missing."
            )


def _on_statuses(source: Source, rows: Ordered, account: Account) -> None:
    """Some tables name the next state on every row, and say in another column whether it was reached."""
    if source.settings.data.layout != "sojourns":
        return
    for column in (column for name in ("status", "event", "delta") for column in source.table.matches(name)):
        with suppress(InputError):
            denied = (source.cells.statuses(column)[rows.raw.position] == 0) & (rows.arrow >= 0)
            if denied.any() and (rows.arrow >= 0).all():
                account.warnings.append(
                    f'The column "{column}" is not used, so every row counts as a move. If 0 there means '
                    "censored, choose the msdata layout (R mstate), or leave the next state blank on those "
                    "rows."
                )


def _currency(source: Source, bills: list[RawBills]) -> str | None:
    """The sign in the cost columns' headers or first cells."""
    places = [(source.cells, source.columns), *((some.cells, some.columns) for some in bills)]
    texts = [
        text
        for cells, columns in places
        for role in _COST_ROLES
        if role in columns
        for text in (columns[role], *map(str, cells.table.cells[columns[role]][:50].to_pylist()))
    ]
    if len(signs := currencies(pa.array(texts, pa.string()))) > 1:
        raise InputError(f"The costs are in several currencies ({listing(signs)}). Convert them to one.")
    return signs[0] if signs else None


def _on_exclusions(source: Source, account: Account) -> None:
    excluded = source.settings.data.exclude
    if not excluded:
        return
    columns = [source.columns[role] for role in _COST_ROLES if role in source.columns]
    money = sum(float(np.nansum(source.whole.try_numbers(c)[0][source.is_excluded])) for c in columns)
    account.money_read += money
    account.left_out.append(LeftOut("Rows of excluded patients", int(source.is_excluded.sum()), money))
    account.warnings.append(
        f"Excluded by the analyst: {counted(len(set(excluded)), 'patient')}. The results describe the others."
    )


def _on_timing(rows: Ordered, histories: Histories, account: Account) -> None:
    moved, last = rows.arrow >= 0, ends_run(rows.patient)
    account.splits = int((~moved & ~last).sum())
    at_once = ~starts_run(rows.patient[moved], histories.times[rows.hi[moved]])
    account.same_time_events = int(at_once.sum())
    late = int((histories.patients.entry > 0).sum())
    for count, text in (
        (
            account.same_time_events,
            "Transitions at the same time as the patient's previous one, kept in order",
        ),
        (
            int((last & ~moved & (rows.hi == rows.lo)).sum()),
            "Histories censored at the instant that a stay began",
        ),
        (len(histories.opening_moves), "Transitions at time 0, which set the starting state"),
        (late, "Patients who enter after time 0, and count from their entry on"),
    ):
        if count:
            account.notes.append(f"{text}: {count:,}.")
    if (longest := histories.times[histories.patients.exit.max()]) > _LONGEST_LIFE:
        account.warnings.append(
            f"Follow-up runs to {longest:,.0f} years, which is longer than a life. Check the unit of time "
            "(data.time_unit), and look for a mistyped time or date, or a code such as 9999."
        )


def _on_states(source: Source, rows: Ordered, histories: Histories, account: Account) -> None:
    diagram, settings = histories.diagram, source.settings.diagram
    count, moved = len(diagram.states), rows.arrow >= 0
    entered = np.bincount(rows.raw.target[moved], minlength=count)
    ended = np.bincount(rows.raw.target[moved & ends_run(rows.patient)], minlength=count)
    left = {state for state, _ in diagram.arrows}
    for index, state in enumerate(diagram.states):
        if state in diagram.absorbing:
            continue
        if ended[index] > entered[index] / 2:
            account.warnings.append(
                f'Most histories that reach "{state}" end there, and count as censored alive, because it '
                "has an arrow out. If it ends a history, as death does, list it in diagram.absorbing."
            )
        elif state not in left and settings.absorbing is None:
            account.warnings.append(
                f'Nobody leaves "{state}", but patients are followed in it, so it counts as a living state. '
                "If it ends a history, as death does, list it in diagram.absorbing."
            )


def _on_names(source: Source, histories: Histories, account: Account) -> None:
    """A typing slip in a name would make an arm or a state of its own."""
    diagram, settings = histories.diagram, source.settings.diagram
    for kind, names in (
        ("arms", histories.arms),
        ("states", diagram.states if settings.states is None else ()),
    ):
        for first, second in combinations(names, 2):
            if _look_alike(first, second):
                account.warnings.append(
                    f'"{first}" and "{second}" count as different {kind}. If they are one, correct the '
                    "spelling."
                )
    guessed = [state for state in diagram.states if state in diagram.absorbing and not names_death(state)]
    if guessed and settings.transitions is None and settings.absorbing is None:
        text = f"Taken as absorbing, like death, since nobody is followed after them: {listing(guessed, 50)}."
        suspects = list(filter(_MEANS_CENSORING.search, guessed))
        if suspects or (histories.patients.absorbed.all() and len(diagram.absorbing) > 1):
            account.warnings.append(
                f"{text} If one only marks the end of follow-up, say so: data.labels = "
                f'{{ "{(suspects or guessed)[0]}" = "censored" }}.'
            )
        else:
            account.notes.append(text)


def _look_alike(first: str, second: str) -> bool:
    """The same but for spaces and stops, or for one letter added or left out of a long name."""
    short, long = sorted(
        (
            re.sub(r"[\s_]|[.,](?!\d)|-(?=\w)", "", normalize("NFKC", name).casefold())
            for name in (first, second)
        ),
        key=len,
    )
    slips = (long[:i] + long[i + 1 :] for i in range(1, len(long) - 1) if long[i].isalpha())
    return short == long or (len(short) > 3 and short in slips)


def _on_money(histories: Histories, account: Account) -> None:
    accruals, times = histories.accruals, histories.times
    accrued = (accruals.rate * (times[accruals.hi] - times[accruals.lo])).sum()
    account.money_used = float(accrued + histories.lumps.amount.sum() + histories.initial_costs.amount.sum())
    if len(accruals):
        account.notes.append(
            "Costs recorded for a stay or a period are assumed to accrue evenly over it. That matters for "
            "discounting, and for periods that the horizon or censoring cuts."
        )
