"""Signs that rows of visits say less, or more, than they are taken to."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Columns, Floats, Ints, Mask, ends_run, starts_run
from npvcore._core.clock import tolerance
from npvcore._core.diagram import Diagram
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.timing import closings
from npvcore._errors import Finding, Path, Remedy, counted, listing

_LONG_WAIT = 0.95
"""The quantile of the gaps between visits."""
_MANY_REPEATS, _FEWEST_REPEATS = 1 / 3, 5


@dataclass(frozen=True)
class Rows(Columns):
    """In order of patient and time."""

    position: Ints
    patient: Ints
    time: Floats
    state: Ints
    """-1 is alive, in an unknown state."""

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


def on_visits_as_events(source: Source, rows: Rows) -> Iterator[Finding]:
    """In a log of changes, only a patient's last row has a reason to repeat the state before."""
    is_later = ~rows.is_first & (rows.state >= 0)
    repeats, is_last = is_later & (rows.state == np.roll(rows.state, 1)), ends_run(rows.patient)
    entered = [source.states[state] for state in np.unique(rows.state[is_later & ~repeats])]
    count = int((repeats & ~is_last).sum())
    is_many = count >= max(_MANY_REPEATS * (is_later & ~(repeats & is_last)).sum(), _FEWEST_REPEATS)
    passed = {source.states[state] for state in np.unique(rows.state[is_later & ~repeats & ~is_last])}
    if is_many and passed - set(source.data.exact_states or ()):
        text = (
            f"Of {counted(len(rows), 'row')}, {repeats.sum():,} repeat the state before, so they look like "
            "visits. Each change is taken to happen on the day that it was seen, which makes stays in early "
            "states too long and misses brief ones. The panel layout allows for that."
        )
        as_visits: dict[Path, object] = {("data", "layout"): "panel", ("diagram", "transitions"): None}
        remedies = (
            Remedy("The states were seen only at visits", as_visits),
            Remedy.setting("Each change has its exact time", "data.exact_states", entered),
        )
        yield Finding(text, remedies, "data.layout", "question")


def about_rows(
    source: Source, rows: Rows, is_after: Mask, diagram: Diagram, is_exact: Mask
) -> Iterator[Finding]:
    """``is_after`` marks the rows that follow an absorbing state."""
    exact = [state for state, is_so in zip(diagram.states, is_exact, strict=True) if is_so]
    reached = [diagram.states[state] for state in np.unique(rows.state[rows.state >= 0])]
    unsure = [state for state in diagram.final if state in reached and state not in exact]
    if unsure and source.data.exact_states is None:
        text = (
            f"Entering {listing(unsure)} is taken to have happened at some time since the row before. If the "
            "row gives the very day, as for a death, say so."
        )
        answers = {"It is the exact time": [*exact, *unsure], "It was only found then": exact}
        yield Finding.choice(text, "data.exact_states", answers)
    if source.data.exact_states is None and (is_after & (rows.state >= 0) & is_exact[rows.state]).any():
        text = (
            f"The first row in {listing(exact)} is taken to give the exact time, but later rows repeat that "
            "state, as if it were only found at visits. Which is it?"
        )
        answers = {"It was only found then": [], "It is the exact time": exact}
        yield Finding.choice(text, "data.exact_states", answers)
    is_blank = ~np.asarray(source.cells.text(source.columns["state"]).is_valid())[rows.position]
    is_idle = is_blank & rows.is_trailing
    if (is_idle & (is_after | np.roll(is_idle, 1))).any() and (counts := is_idle & ~is_after).any():
        cause = "Rows with a blank state after the last visit count as time known to be alive"
        advice = "If they are only visits that never took place, remove them, or survival is too high."
        yield source.finding(rows.position[counts], cause, advice)
    yield from _on_late_deaths(source, rows.take(~is_after), is_exact & ~diagram.is_living)


def _on_late_deaths(source: Source, rows: Rows, is_death: Mask) -> Iterator[Finding]:
    """Deaths that a register gives are followed for longer than survivors who end at their last visit."""
    gap, is_known, is_last = np.diff(rows.time, prepend=0), rows.state >= 0, ends_run(rows.patient)
    died = is_known & is_death[rows.state]
    survived, between = is_last & ~died, gap[~rows.is_first & ~died]
    if (
        source.data.closing is not None
        or not len(between)
        or 2 * (survived & is_known).sum() <= survived.sum()
    ):
        return
    latest, expected = rows.time[survived].max(), (1 - _LONG_WAIT) * died.sum()
    is_late = died & (gap > np.quantile(between, _LONG_WAIT) + tolerance(rows.time))
    is_late &= is_late.sum() > expected + 3 * np.sqrt(expected)
    is_late |= died & (rows.time > latest + tolerance(latest))
    if is_late.sum() > max(1, expected):
        text = (
            f"Of {counted(int(died.sum()), 'death')}, {is_late.sum():,} fall after the visits had ended, "
            "while survivors count only up to their last visit. So deaths are counted over longer follow-up "
            "than survival, which is then too low. Give each survivor a last row with a blank state, at the "
            "time when they were last known to be alive."
        )
        # On their own clocks, patients who entered one after another do not close together.
        ends = closings(source.timing, rows.time[is_last], source.table.title) * source.timing.has_dates
        yield Finding(text, ends, "data.closing")
