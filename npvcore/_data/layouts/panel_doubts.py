"""Signs that rows of visits say less, or more, than they are taken to."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from npvcore._arrays import Columns, Floats, Ints, Mask, ends_run, starts_run
from npvcore._core.clock import tolerance
from npvcore._core.diagram import Diagram
from npvcore._core.states import names_death, stands_apart
from npvcore._data.layouts.rows import RawStays
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.synonyms import named_as
from npvcore._data.layouts.timing import DAYS, closings
from npvcore._data.layouts.visits import event_times
from npvcore._errors import Finding, InputError, Path, Remedy, counted, listing
from npvcore._words import in_digits

_LONG_WAIT = 0.95
"""The quantile of the gaps between visits."""
_MANY_REPEATS, _FEWEST_REPEATS, _FEWEST_MOVES, _FEWEST_DEATHS = 1 / 3, 5, 20, 8
_FEW_SHORT = 0.15
"""Of gaps between rows at random times, 29% are under half of their median."""
_MOST_PLANNED = 24
_SCHEDULES = (24, 12, 6, 4, 3, 2)
NO_STATE = re.compile(
    r"(still |last known )?alive(\W+(state |stage )?unknown\W*)?|unk(nown)?|missing|missed( visit)?|"
    r"not (assessed|done|known|seen|recorded|available|evaluable|evaluated|measured)|n[/.]?[ade]\.?|\?+|"
    r"lost|ltfu|withdr\w+",
    re.I,
)
AS_VISITS = (
    "If the states were seen only at visits, give every visit a row with the patient, the time and the "
    "state, whether or not it found a change, and choose the panel layout."
)


@dataclass(frozen=True)
class Rows(Columns):
    """In order of patient and time."""

    position: Ints
    patient: Ints
    time: Floats
    state: Ints
    """-1 is alive, in an unknown state."""
    is_added: Mask | None = None
    """A death or a last contact from a column of its own, which has the position of the last visit."""

    @property
    def is_in_file(self) -> Mask:
        return np.ones(len(self), dtype=bool) if self.is_added is None else ~self.is_added

    @property
    def is_first(self) -> Mask:
        return starts_run(self.patient)

    @property
    def last_known(self) -> Ints:
        """The latest row with a state, up to each."""
        return np.maximum.accumulate(np.arange(len(self)) * (self.state >= 0))

    @property
    def is_trailing(self) -> Mask:
        """After the patient's last known state."""
        return np.asarray(np.arange(len(self)) > self.last_known[ends_run(self.patient)][self.patient])


class Signs:
    """What tells visits from changes. In a log, only a last row has a reason to repeat the state before."""

    def __init__(self, rows: Rows) -> None:
        self._rows, is_last = rows, ends_run(rows.patient)
        is_later = ~rows.is_first & (rows.state >= 0)
        self.repeats = is_later & (rows.state == np.roll(rows.state, 1))
        self.changes, self._stays = is_later & ~self.repeats, self.repeats & ~is_last
        self.moves_on = self.changes & ~is_last
        """Unlike a death, these have a row after them."""
        count = self._stays.sum()
        is_often = count >= max(_MANY_REPEATS * (count + self.changes.sum()), _FEWEST_REPEATS)
        self.repeat_often = bool(is_often) and not self._change_between_repeats()
        """Not counting repeats that only split the stays of a log."""

    def _change_between_repeats(self) -> bool:
        """The repeats keep a rhythm, as yearly bills do, and most changes to each state come ahead of it."""
        rows, steady = self._rows, self._stays & ~np.roll(self.changes, 1)
        if min(steady.sum(), self.moves_on.sum()) < _FEWEST_REPEATS:
            return False
        gap = np.diff(rows.time, prepend=0)
        is_early, state = gap < 0.75 * np.median(gap[steady]), rows.state[self.moves_on]
        are_early = np.bincount(state, is_early[self.moves_on]) >= 0.6 * np.bincount(state)
        return bool(is_early[steady].mean() < 0.02 and are_early.all())

    @property
    def repeat_from_the_start(self) -> bool:
        """Events that recur repeat too, but not in the state that patients start in."""
        state = self._rows.state
        opening = np.bincount(state[self._rows.is_first] + 1).argmax() - 1
        return self.repeat_often and bool((state[self._stays] == opening).any())

    @property
    def are_visits(self) -> bool:
        """Unlike bills, visits keep a rhythm; and unlike exact changes, those that they find keep it too."""
        rows, gap = self._rows, np.diff(self._rows.time, prepend=0)
        if not self.repeat_from_the_start or self.moves_on.sum() < _FEWEST_REPEATS:
            return False
        usual, times = np.median(gap[self._stays]), np.unique(rows.time[self._stays])
        if len(times) < self._stays.sum() / 10 and len(times) <= _MOST_PLANNED:
            return bool(np.isin(rows.time[self.moves_on], times).mean() > 0.9)
        return all(np.mean(gap[some] < usual / 2) < _FEW_SHORT for some in (self._stays, self.moves_on))


def on_visits_as_events(source: Source, rows: Rows, states: Sequence[str]) -> Iterator[Finding]:
    """Of a log of changes, or of stays that are laid out as one."""
    signs, is_log = Signs(rows), source.data.layout == "events"
    exact = {name.casefold() for name in source.data.exact_states or ()}
    is_open = np.array([*(not (names_death(name) or name.casefold() in exact) for name in states), False])
    moves = is_open[rows.state] & (signs.moves_on if signs.moves_on.any() else signs.changes)
    if (moves & signs.moves_on).any() and (signs.repeat_often if is_log else signs.are_visits):
        count = f"Of {counted(len(rows) - len(source.ids) * (not is_log), 'row')}, {signs.repeats.sum():,}"
        sign, is_panel = f"{count} repeat the state before, so they look like visits.", is_log
    elif is_log and (months := _schedule(source, rows, moves)):
        sign = f"Most changes fall near a multiple of {in_digits(months)} months, as if found at visits."
        is_panel = np.mean(np.diff(rows.time, prepend=0)[moves] < 1.5 * months / 12) > 0.8
    else:
        return
    text = (
        f"{sign} Each change is taken to happen on the day that it was seen, which makes stays in early "
        "states too long and misses brief ones. "
    ) + ("The panel layout allows for that." if is_panel else AS_VISITS)
    as_visits: dict[Path, object] = {("data", "layout"): "panel", ("diagram", "transitions"): None}
    as_visits["diagram", "states"] = None  # Their order, too, is proposed.
    as_visits |= {("data", "exact_states"): None} if exact else {}
    entered = [states[state] for state in np.unique(rows.state[signs.changes])]
    remedies = (
        Remedy("The states were seen only at visits", as_visits),
        Remedy.setting("Each change has its exact time", "data.exact_states", entered),
    )
    yield Finding(text, remedies if is_panel else remedies[1:], "data.layout", "question")


def _schedule(source: Source, rows: Rows, moves: Mask) -> float | None:
    """The months between visits, if changes keep to several. Times in whole years are only rounded."""
    time = rows.time[moves][:5000]
    is_rounded = source.data.time_unit == "years" and not (rows.time[:5000] % 1).any()
    for months in _SCHEDULES if len(time) >= _FEWEST_MOVES and not is_rounded else ():
        visit = (time * 12 / months).round()
        is_near = (np.abs(time * 12 / months - visit) < 0.15) & (visit > 0)
        if is_near.mean() > 0.8 and np.unique(visit, return_counts=True)[1].max() < 0.7 * len(time):
            return months
    return None


def on_visits_as_stays(source: Source, stays: RawStays, diagram: Diagram) -> Iterator[Finding]:
    """The stays are in order."""
    patient, has_rows = (
        source.patient[stays.position],
        source.data.layout in ("sojourns", "intervals", "msdata"),
    )
    if has_rows and (stays.target < 0)[~ends_run(patient)].any():
        row = np.repeat(np.arange(len(stays)), 1 + starts_run(patient))
        is_start = starts_run(patient[row])
        time = np.where(is_start, stays.start[row], stays.stop[row])
        state = np.where(is_start, stays.state[row], stays.after[row])
        yield from on_visits_as_events(
            source, Rows(stays.position[row], patient[row], time, state), diagram.states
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
    is_due |= np.isin(rows.time, times) & (len(times) <= _MOST_PLANNED)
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
