"""Signs that a file which is read as exact changes of state is one of visits."""

from collections.abc import Iterator, Sequence

import numpy as np

from npvcore._arrays import Mask, ends_run, starts_run
from npvcore._core.diagram import Diagram
from npvcore._core.states import names_death
from npvcore._data.layouts.rows import RawStays, Rows
from npvcore._data.layouts.source import Source
from npvcore._errors import Finding, Path, Remedy, counted
from npvcore._words import in_digits

_MANY_REPEATS, _FEWEST_REPEATS, _FEWEST_MOVES = 1 / 3, 5, 20
_FEW_SHORT = 0.15
"""Of gaps between rows at random times, 29% are under half of their median."""
MOST_PLANNED = 24
_SCHEDULES = (24, 12, 6, 4, 3, 2)
AS_VISITS = (
    "If the states were seen only at visits, give every visit a row with the patient, the time and the "
    "state, whether or not it found a change, and choose the panel layout."
)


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
        if len(times) < self._stays.sum() / 10 and len(times) <= MOST_PLANNED:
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
