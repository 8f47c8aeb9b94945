"""Signs that rows of visits say less, or more, than they are taken to."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from npvcore._arrays import Mask, ends_run
from npvcore._core.clock import tolerance
from npvcore._core.diagram import Diagram
from npvcore._core.states import names_death, stands_apart
from npvcore._data.layouts.rows import Rows
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.synonyms import named_as
from npvcore._data.layouts.timing import DAYS, closings
from npvcore._data.layouts.visit_signs import MOST_PLANNED
from npvcore._data.layouts.visits import event_times
from npvcore._errors import Finding, InputError, Path, Remedy, counted, listing

_LONG_WAIT = 0.95
"""The quantile of the gaps between visits."""
_FEWEST_DEATHS = 8
NO_STATE = re.compile(
    r"(still |last known )?alive(\W+(state |stage )?unknown\W*)?|unk(nown)?|missing|missed( visit)?|"
    r"not (assessed|done|known|seen|recorded|available|evaluable|evaluated|measured)|n[/.]?[ade]\.?|\?+|"
    r"lost|ltfu|withdr\w+",
    re.I,
)


def about_rows(
    source: Source, rows: Rows, is_after: Mask, diagram: Diagram, is_exact: Mask
) -> Iterator[Finding]:
    """``is_after`` marks the rows that follow an absorbing state."""
    exact = [state for state, is_so in zip(diagram.states, is_exact, strict=True) if is_so]
    reached = [diagram.states[state] for state in np.unique(rows.state[rows.state >= 0])]
    opening = np.bincount(rows.state[rows.is_first], minlength=len(diagram.states)) / len(source.ids)
    blanks = [
        state
        for state in reached
        if opening[diagram.states.index(state)] < 0.3
        and state not in exact
        and (NO_STATE.fullmatch(state) or stands_apart(state, reached))
    ]
    if blanks and source.settings.diagram.transitions is None and not source.data.unknown_states:
        text = f"Read as a state, though it may only say that the patient was alive: {listing(blanks)}."
        yield Finding.choice(text, "data.unknown_states", {"Alive, in an unknown state": blanks}, "warning")
    unsure = [state for state in diagram.final if state in reached and state not in exact]
    if unsure and source.data.exact_states is None:
        text = (
            f"Nobody is seen to leave the state {listing(unsure)}. Is it a death, on the very day of its "
            "row? Until that is said, it ends a history at some time since the row before."
        )
        answers = {
            "Yes, the row has its exact time": [*exact, *unsure],
            "It ends a history, but was only found then": exact,
        }
        question = Finding.choice(text, "data.exact_states", answers)
        living: dict[Path, object] = {("data", "exact_states"): exact, ("diagram", "absorbing"): exact}
        yield replace(question, remedies=(*question.remedies, Remedy("No, patients live on in it", living)))
    is_told = source.data.exact_states is not None or source.data.events
    died = (rows.state >= 0) & is_exact[rows.state]
    if not is_told and ((repeats := (is_after & died).any()) or _keep_to_visits(rows, died)):
        sign = "later rows repeat that state" if repeats else "most fall just when a visit was due"
        text = (
            f"The first row in {listing(exact)} is taken to give the exact time, but {sign}, as if it were "
            "only found at visits. Which is it?"
        )
        answers = {"It was only found then": [], "It is the exact time": exact}
        yield Finding.choice(text, "data.exact_states", answers)
    deaths = [state for state in reached if names_death(state)]
    if exact and deaths and not set(exact) & set(diagram.final):
        text = f"{listing(deaths)} is not among the exact states, so it is taken as only found at a visit."
        yield Finding.choice(text, "data.exact_states", {"It has its exact time": exact + deaths}, "warning")
    is_blank = ~np.asarray(source.cells.text(source.columns["state"]).is_valid())[rows.position]
    is_idle = is_blank & rows.is_trailing & rows.is_in_file
    if (is_idle & (is_after | np.roll(is_idle, 1))).any() and (counts := is_idle & ~is_after).any():
        cause = "Rows with a blank state after the last visit count as time known to be alive"
        advice = "If they are only visits that never took place, remove them, or survival is too high."
        yield source.finding(rows.position[counts], cause, advice)
    yield from _on_unused_contacts(source, rows, ~is_after & diagram.is_living[rows.state[rows.last_known]])
    yield from _on_late_deaths(source, rows.take(~is_after), is_exact & ~diagram.is_living)


def _on_unused_contacts(source: Source, rows: Rows, is_open: Mask) -> Iterator[Finding]:
    """``is_open`` marks the rows that leave a patient alive."""
    if "stop" in source.data.columns or source.data.closing is not None:
        return
    last = rows.take(ends_run(rows.patient) & is_open)
    for column in (one for one in named_as(source.table, "stop") if one in source.unused):
        with suppress(InputError):
            contact = source.of_patients(event_times(source, column, source.timing.unit_of(column)), column)
            if later := int((contact[last.patient] > last.time + 1 / DAYS).sum()):
                text = (
                    f'The column "{column}" is not used, and it seems to follow {counted(later, "survivor")} '
                    "past their last row. If deaths in that time are counted, survival is too low."
                )
                answers = {"It is the last contact": column, "Leave it unused": ""}
                yield Finding.choice(text, "data.columns.stop", answers, "warning")


def _keep_to_visits(rows: Rows, died: Mask) -> bool:
    """Of deaths on their own dates, only about a quarter come the usual gap after the row before."""
    gap, is_visit = np.diff(rows.time, prepend=0), ~rows.is_first & ~died & (rows.state >= 0)
    if died.sum() < _FEWEST_DEATHS or not is_visit.any():
        return False
    usual, times = np.median(gap[is_visit]), np.unique(rows.time[is_visit])
    is_due = np.abs(gap - usual) < usual / 4
    is_due |= np.isin(rows.time, times) & (len(times) <= MOST_PLANNED)
    return bool(is_due[died].mean() > 0.8)


def _on_deaths_past_the_end(source: Source, rows: Rows, died: Mask, survived: Mask) -> Iterator[Finding]:
    """No survivor is followed so long, or by the calendar so late."""
    began = source.timing.first_day
    time = rows.time + (0 if began is None else began[rows.patient] / DAYS)
    is_late = died & (time > time[survived].max(initial=0) + tolerance(time))
    if survived.sum() >= _FEWEST_DEATHS and is_late.sum() > max(2, (1 - _LONG_WAIT) * died.sum()):
        cause = (
            f"Of {counted(int(died.sum()), 'death')}, {is_late.sum():,} come after every survivor's last "
            "contact, which makes survival too low"
        )
        advice = "Remove those deaths, or follow the survivors for as long as deaths are known."
        yield source.finding(rows.position[is_late], cause, advice)


def _on_late_deaths(source: Source, rows: Rows, is_death: Mask) -> Iterator[Finding]:
    """Deaths that a register gives are followed for longer than survivors who end at their last visit."""
    gap, is_known, is_last = np.diff(rows.time, prepend=0), rows.state >= 0, ends_run(rows.patient)
    died = is_known & is_death[rows.state]
    survived, between = is_last & ~died, gap[~rows.is_first & ~died]
    if (
        (rows.is_added is not None and (rows.is_added & ~is_known).any())
        or not len(between)
        or 2 * (survived & is_known).sum() <= survived.sum()
    ):
        yield from _on_deaths_past_the_end(source, rows, died, survived)
        return
    latest, expected = rows.time[survived].max(), (1 - _LONG_WAIT) * died.sum()
    is_late = died & (gap > np.quantile(between, _LONG_WAIT) + tolerance(rows.time))
    is_late &= is_late.sum() > expected + 3 * np.sqrt(expected)
    is_late |= died & (rows.time > latest + tolerance(latest))
    is_late |= died & ~rows.is_in_file & (rows.time > np.quantile(rows.time[survived], 1 - _LONG_WAIT))
    if is_late.sum() > max(1, expected):
        text = (
            f"Of {counted(int(died.sum()), 'death')}, {is_late.sum():,} fall after the visits had ended, "
            "while survivors count only up to their last visit. So deaths are counted over longer follow-up "
            "than survival, which is then too low. Give each survivor a last row with a blank state, at the "
            "time when they were last known to be alive, or choose a column of last contact."
        )
        # On their own clocks, patients who entered one after another do not close together.
        ends = closings(source.timing, rows.time[is_last], source.table.title) * source.timing.has_dates
        no_stop: dict[Path, str] = {("data", "columns", "stop"): ""} if "stop" in source.columns else {}
        ends = tuple(replace(end, changes={**end.changes, **no_stop}) for end in ends)
        yield Finding(text, ends, "data.closing")
