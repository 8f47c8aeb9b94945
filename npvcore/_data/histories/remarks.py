"""What the analyst should know about data that passed the checks."""

import re
from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pyarrow as pa

from npvcore._arrays import ends_run, starts_run
from npvcore._core.clock import tolerance
from npvcore._core.diagram import Diagram
from npvcore._core.states import look_alike, names_death, stands_apart
from npvcore._data.files.numbers import currencies
from npvcore._data.histories.checks import misspellings, respelling
from npvcore._data.histories.costs import Ordered
from npvcore._data.histories.histories import Histories
from npvcore._data.histories.inference import living_or_ending
from npvcore._data.histories.repricing import amounts_by_stream
from npvcore._data.layouts.account import Account
from npvcore._data.layouts.roles import LEDGER
from npvcore._data.layouts.rows import RawBills
from npvcore._data.layouts.source import COST_ROLES, Source
from npvcore._data.layouts.synonyms import guess_columns, named_as
from npvcore._errors import Finding, InputError, Remedy, counted, listing

_MEANS_CENSORING = re.compile(
    r"^0$|\b(lost|ltfu|withdr\w+|dropout|censor\w*|alive|ongoing|last|follow.?up|unknown|missing|unk|"
    r"emigrat\w+|moved)\b",
    re.IGNORECASE,
)


def remark_on(source: Source, bills: list[RawBills], rows: Ordered, histories: Histories) -> None:
    account = source.account
    for cells in dict.fromkeys([source.cells, *(some.cells for some in bills)]):
        account.notes += cells.inferences.values()
        account.warnings += [doubt for doubt in cells.doubts.values() if doubt not in account.warnings]
    account.currency, account.has_dates = _currency(source, bills), source.timing.has_dates
    account.warnings += [
        *_on_ids(source),
        *_on_bills(source, bills),
        *_on_states(source, rows, histories.diagram),
        *_on_names(source, rows, histories),
        *_on_endings(source, histories),
    ]
    if source.timing.is_stated:
        account.notes.append(f'Each patient\'s time 0 is in the column "{source.columns["date_zero"]}".')
    elif source.timing.has_dates:
        account.notes.append("Calendar dates count from each patient's first date.")
    if not histories.is_panel:
        _on_timing(rows, histories, account)
    elif late := int((histories.patients.entry > 0).sum()):
        source.note(
            f"First seen after time 0, and in the starting mix all the same: {counted(late, 'patient')}."
        )
    _on_money(histories, account)


def _on_ids(source: Source) -> Iterator[Finding]:
    if "id" in source.columns:
        return
    source.note("No column holds an id, so each row is a patient.")
    for column in named_as(source.table, "id")[:1] if "id" not in source.data.columns else ():
        if len(source.table.cells[column].unique()) < len(source.table):
            text = f'Each row counts as a patient, though the column "{column}" looks like an id and repeats.'
            answers = {f'"{column}" tells patients apart': column, "Each row is a patient": ""}
            yield Finding.choice(text, "data.columns.id", answers)


def _on_bills(source: Source, bills: list[RawBills]) -> Iterator[Finding]:
    for some in bills:
        table = some.cells.table
        end = guess_columns(table, LEDGER).get("stop")
        is_of_events = any(some is other for other in source.bills)
        is_instant = not is_of_events and not {"stop", "time"} & set(some.columns)
        if end and is_instant and end not in some.columns.values():
            key = "data.columns.stop" if some.cells is source.cells else "data.ledger_columns.stop"
            yield Finding(
                f'The column "{end}" of {table.name} is not used, so each bill falls at one instant. If it '
                "ends the period of the bill, choose it as the stop.",
                () if source.data.more_bills else (Remedy.setting(f'Bills run to "{end}"', key, end),),
            )
        if (early := (some.patient >= 0) & (some.stop < -tolerance(0.0))).any():
            yield Finding(
                "Dated before the patient's start, and counted as initial costs: "
                f"{counted(int(early.sum()), 'bill')} (row {listing(table.rows[early])} of {table.name}). "
                "Check for a wrong date or a code that means missing."
            )


def _currency(source: Source, bills: list[RawBills]) -> str | None:
    """The sign in the cost columns' headers or first cells."""
    places = [
        (source.cells, source.columns),
        *((some.cells, some.columns) for some in bills if not some.is_counted),
    ]
    texts = [
        text
        for cells, columns in places
        for role in COST_ROLES
        if role in columns
        for text in (columns[role], *map(str, cells.table.cells[columns[role]][:50].to_pylist()))
    ]
    if len(signs := currencies(pa.array(texts, pa.string()))) > 1:
        raise InputError(f"The costs are in several currencies ({listing(signs)}). Convert them to one.")
    return signs[0] if signs else None


def _on_timing(rows: Ordered, histories: Histories, account: Account) -> None:
    moved, last = rows.arrow >= 0, ends_run(rows.patient)
    account.splits = int((~moved & ~last).sum())
    at_once = ~starts_run(rows.patient[moved], histories.times[rows.hi[moved]])
    account.same_time_events = int(at_once.sum())
    cut_short = last & ~moved & (rows.hi == rows.lo)
    counts = {
        "Transitions at the same time as the patient's previous one, kept in order": at_once.sum(),
        "Histories censored at the instant that a stay began": cut_short.sum(),
        "Transitions at time 0, which set the starting state": len(histories.opening_transitions),
        "Patients who enter after time 0, and count from their entry on": (
            histories.patients.entry > 0
        ).sum(),
    }
    for text, count in counts.items():
        if count:
            account.notes.append(f"{text}: {count:,}.")


def _on_states(source: Source, rows: Ordered, diagram: Diagram) -> Iterator[Finding]:
    count, moved = len(diagram.states), rows.arrow >= 0
    entered = np.bincount(rows.raw.target[moved], minlength=count)
    ended = np.bincount(rows.raw.target[moved & ends_run(rows.patient)], minlength=count)
    left = {state for state, _ in diagram.arrows}
    for index, state in enumerate(diagram.states):
        if state in diagram.absorbing:
            continue
        living, ending = living_or_ending(diagram, state)
        if ended[index] > entered[index] / 2:
            text = (
                f'Most histories that reach "{state}" end there, and count as censored alive, because it '
                "has an arrow out. If it ends a history, as death does, make it absorbing."
            )
            yield Finding(text, (ending,), "diagram.absorbing")
        elif (
            state not in left and source.settings.diagram.absorbing is None and source.data.layout != "visits"
        ):
            text = (
                f'Nobody leaves "{state}", but patients are followed in it, so it counts as a living state. '
                "If it ends a history, as death does, make it absorbing."
            )
            yield Finding(text, (living, ending), "diagram.absorbing", "suggestion")


def _on_names(source: Source, rows: Ordered, histories: Histories) -> Iterator[Finding]:
    """A typing slip in a name would make an arm or a state of its own."""
    text = '"{}" and "{}" count as different {}. If they are one, correct the spelling.'
    sizes = dict(
        zip(histories.arms, np.bincount(histories.patients.arm, minlength=len(histories.arms)), strict=True)
    )
    for first, second in combinations(histories.arms, 2):
        if look_alike(first, second) and all(source.data.labels.get(arm) != arm for arm in (first, second)):
            usual, rare = (first, second) if sizes[first] >= sizes[second] else (second, first)
            remedies = (
                Remedy(f'Read "{rare}" as "{usual}"', {("data", "labels", rare): usual}),
                Remedy("They are two arms", {("data", "labels", rare): rare}),
            )
            yield Finding(text.format(first, second, "arms"), remedies, "data.labels", "question")
    if source.settings.diagram.states is None:
        states = histories.diagram.states
        for wrong, right in misspellings(rows.raw, histories.diagram):
            remedies = (
                respelling(source, states[wrong], states[right]),
                Remedy.setting("They are two states", "diagram.states", states),
            )
            first, second = (states[index] for index in sorted((wrong, right)))
            yield Finding(text.format(first, second, "states"), remedies, "data.labels", "question")


def _on_endings(source: Source, histories: Histories) -> Iterator[Finding]:
    """A code for censoring would make a state that ends a life."""
    diagram, settings = histories.diagram, source.settings.diagram
    final = diagram.final
    guessed = [state for state in final if not names_death(state)]
    if not guessed or settings.absorbing is not None:
        return
    text = f"Taken as absorbing, like death, since nobody is followed after them: {listing(guessed, 50)}."
    suspects = [
        state for state in guessed if _MEANS_CENSORING.search(state) or stands_apart(state, diagram.states)
    ]
    if not suspects and settings.transitions is None and histories.patients.absorbed.all() and len(final) > 1:
        suspects = guessed
    if not suspects or source.data.layout == "wide":
        is_doubted = any(finding.setting == "diagram.absorbing" for finding in source.account.warnings)
        if settings.transitions is None and not is_doubted:
            source.note(text)
        return
    remedies = [_censoring(source, diagram, state) for state in suspects[:6]]
    yield Finding(
        f"{text} If one only marks the end of follow-up, say so.",
        (*remedies, Remedy.setting("Each ends a history", "diagram.absorbing", final)),
        "data.labels",
        "question",
        in_keys=f'Write data.labels = {{ "{suspects[0]}" = "censored" }}, or list them in diagram.absorbing.',
    )


def _censoring(source: Source, diagram: Diagram, state: str) -> Remedy:
    settings = source.settings
    changes = source.relabelling(state, "censored")
    if settings.data.enters_by_events:  # There a row with no event is censored.
        changes = {
            ("data", "events", name): None for name in settings.data.events if source.label(name) == state
        }
    if settings.data.exact_states:
        changes["data", "exact_states"] = [name for name in settings.data.exact_states if name != state]
    if settings.diagram.states is not None:
        changes["diagram", "states"] = [name for name in diagram.states if name != state]
    if settings.diagram.transitions is not None:
        changes["diagram", "transitions"] = [arrow for arrow in diagram.arrows if state not in arrow]
    return Remedy(f'"{state}" marks the end of follow-up', changes)


def _on_money(histories: Histories, account: Account) -> None:
    account.money_used = float(amounts_by_stream(histories)[..., histories.items :].sum())
    account.has_counts = histories.items > 0
    if not (histories.accruals.undated.all() or histories.is_panel):
        account.notes.append(
            "Costs recorded for a period are assumed to accrue evenly over it. That matters for discounting, "
            "and for periods that the horizon or censoring cuts."
        )
