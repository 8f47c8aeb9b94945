"""Checked histories: the form in which every estimator receives the data.

Time is counted in *ticks*, indices into ``Histories.times``. Tick 0 is time 0. Where a patient moves
several times at one time, that time has several ticks: the last transition is at the last of them, the
transition before it one tick earlier, and so on. Every interval is (lo, hi].
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from npvcore._arrays import Columns, Floats, Ints, Mask, ends_run, starts_run
from npvcore._core.clock import count_before, count_through, tolerance
from npvcore._core.diagram import Diagram
from npvcore._data.eq5d.value_sets import ValueSet
from npvcore._data.files.cells import Cells
from npvcore._data.layouts.cover import Billing
from npvcore._errors import InputError

NEEDS_TRANSITIONS = "This needs the times of transitions, and these states are seen only at visits."
BILLED = " (billed)"
"""Follows the name of a category of money that is also that of an item."""


@dataclass(frozen=True)
class Patients(Columns):
    number: Ints
    """The index into ``Histories.ids``."""
    arm: Ints
    first_state: Ints
    entry: Ints
    exit: Ints
    absorbed: Mask
    position: Ints
    """The table row that holds the patient's covariates at the start."""
    first_seen: Floats
    """In years, when the history begins in the file. It is below 0 where an origin cut it."""
    seen_since: Floats
    """The same for the stay in ``first_state``."""


@dataclass(frozen=True)
class Stays(Columns):
    """In order of patient and time, each with lo < hi.

    In a panel they are the pairs of rows: ``state`` is only the last that was seen, and no arrow is known.
    """

    patient: Ints
    state: Ints
    arrow: Ints
    """The arrow taken at ``hi``, or -1."""
    lo: Ints
    hi: Ints
    position: Ints
    cost_unknown: Mask
    seen: Ints
    """The state at ``hi``, or -1 if the patient is only known to be alive."""


@dataclass(frozen=True)
class Accruals(Columns):
    """Observed cost that accrues evenly, at ``rate`` a year, over part of one stay."""

    stay: Ints
    lo: Ints
    hi: Ints
    rate: Floats
    category: Ints
    undated: Mask
    """True where it comes from a total, and is even only for want of dates."""
    blank: Ints
    """The entry of ``Histories.cost_entries`` that it stands in for, or -1."""


@dataclass(frozen=True)
class Lumps(Columns):
    """Observed cost at one tick of one stay: of the transition that ends it, or else of the stay."""

    stay: Ints
    tick: Ints
    amount: Floats
    of_transition: Mask
    category: Ints
    blank: Ints


@dataclass(frozen=True)
class Charges(Columns):
    """Observed costs of patients, on no stay."""

    patient: Ints
    amount: Floats
    category: Ints
    blank: Ints


@dataclass(frozen=True)
class Entries(Columns):
    """Amounts as the file gives them, from which the blank ones can be predicted."""

    number: Ints
    """The patient's."""
    kind: Ints
    """Such as a visit. Each may be predicted from the earlier kinds."""
    size: Floats
    """What the amount is for: 1, or a length of time."""
    amount: Floats
    """NaN is blank."""
    stand_in: Floats
    """What a blank counts as until it is predicted; never 0."""
    category: Ints
    occasion: Ints
    """The same for the parts of one sum, or else -1."""


@dataclass(frozen=True)
class OpeningTransitions(Columns):
    """Transitions at time 0. They set the starting state, and their prices are initial costs."""

    patient: Ints
    arrow: Ints


@dataclass(frozen=True)
class Scores(Columns):
    """Measured utilities, in order of patient and time. Times are years, and need no tick."""

    patient: Ints
    time: Floats
    state: Ints
    value: Floats
    half_period: Floats
    """For the mean utility over a period, whose middle is its time. 0 for a score on one day."""
    profile: Ints
    """The five digits of the answers to EQ-5D that it comes from, or 0."""

    @classmethod
    def blank(cls, patient: Ints, time: Floats, half_period: Floats | float = 0.0) -> "Scores":
        """With no value, and no state yet."""
        return cls(
            patient, time, 0 * patient, np.full(len(time), np.nan), 0 * time + half_period, 0 * patient
        )


@dataclass(frozen=True, eq=False)
class Histories:
    diagram: Diagram
    arms: tuple[str, ...]
    categories: tuple[str, ...]
    """The first ``items`` of them are counted: until `repriced`, their amounts are no money."""
    ids: pa.Array
    cells: Cells
    row_owners: Ints
    """The number of each row's patient."""
    times: Floats
    patients: Patients
    stays: Stays
    accruals: Accruals
    lumps: Lumps
    initial_costs: Charges
    opening_transitions: OpeningTransitions
    totals: Literal["stay", "patient"] | None
    """What each undated total is for, if there are any."""
    items: int = 0
    scores: Scores | None = None
    value_set: ValueSet | None = None
    """That scored any answers to EQ-5D."""
    origin: float = 0.0
    """In years, how long after the file's own time 0 this one is."""
    earlier_scores: Scores | None = None
    """Those before an origin, which serve only to draw a curve from it."""
    total_periods: tuple[tuple[float, float], ...] = ()
    """Those of the totals of QALYs. This and the rest are for all the file's patients, and on its clock."""
    cover: Floats | None = None
    billing: Billing | None = None
    cost_entries: Entries | None = None
    read_times: Callable[[str, str], Floats] | None = None
    """From a column's name, and the setting that names it."""
    is_exact: Mask | None = None
    """In a panel, the states whose rows give the very time of entering."""

    def __len__(self) -> int:
        return len(self.patients)

    @property
    def is_panel(self) -> bool:
        """Whether the states are seen only at visits."""
        return self.is_exact is not None

    @property
    def exact_states(self) -> list[str]:
        """Those of a panel whose rows give the very time of entering."""
        assert self.is_exact is not None
        return [self.diagram.states[state] for state in np.flatnonzero(self.is_exact)]

    def rows_of_panel(self) -> tuple[Ints, Floats, Ints]:
        """Each row's patient, time and state, in order. -1 is alive, in an unknown state."""
        patients, pairs = self.patients, self.stays
        first = np.searchsorted(pairs.patient, every := np.arange(len(patients)))
        return (
            np.insert(pairs.patient, first, every),
            self.times[np.insert(pairs.hi, first, patients.entry)],
            np.insert(pairs.seen, first, patients.first_state),
        )

    def require_transitions(self) -> None:
        """For all that reads a stay as time that was spent in its state."""
        if self.is_panel:
            raise InputError(NEEDS_TRANSITIONS)

    @property
    def is_starter(self) -> Mask:
        """The patients whom results start from: those seen at time 0, or in a panel all."""
        return np.asarray((self.patients.entry == 0) | self.is_panel)

    @property
    def population_keys(self) -> tuple[str, ...]:
        """Those of [population] that the scores rest on."""
        return self.value_set.population_keys if self.value_set else ()

    @cached_property
    def has_late_entry(self) -> bool:
        return bool((self.times[self.patients.entry] > 0).any())

    @cached_property
    def covered(self) -> Ints | None:
        """The last tick at which each patient's costs are known, or -1. None if all are known throughout."""
        return covered_ticks(self.times, self.patients, self.cover, self.origin)

    def covered_part(self) -> tuple[Ints, Mask]:
        """For each stay: the tick up to which bills cover it, and whether they cover all of it."""
        stays = self.stays
        end = stays.hi if self.covered is None else self.covered[stays.patient]
        return np.clip(end, stays.lo, stays.hi), stays.hi <= end

    @property
    def while_covered(self) -> "Histories":
        """With each patient censored where their cover ends. The patients and the ticks stay the same."""
        return self if self.covered is None else self._cut_at_cover

    @cached_property
    def _cut_at_cover(self) -> "Histories":
        assert self.covered is not None
        stays, patients = self.stays, self.patients
        end, is_whole = self.covered_part()
        cut = replace(stays, hi=end, arrow=np.where(is_whole, stays.arrow, -1))
        cut = replace(cut, seen=np.where(is_whole, stays.seen, -1))
        absorbed = patients.absorbed & (self.covered == patients.exit)
        patients = replace(patients, exit=np.maximum(self.covered, patients.entry), absorbed=absorbed)
        return replace(self, patients=patients, stays=cut, cover=None).with_stays(stays.lo < end)

    @property
    def all_scores(self) -> Scores:
        """With those before an origin."""
        assert self.scores is not None
        return Scores.joined(self.scores, self.earlier_scores) if self.earlier_scores else self.scores

    def times_in(self, column: str, setting: str) -> Floats:
        """Each patient's time or date in a column, in years. NaN is blank."""
        assert self.read_times is not None
        return self.read_times(column, setting)[self.patients.number] - self.origin

    @property
    def has_later_costs(self) -> bool:
        """After time 0."""
        return bool(len(self.accruals) or len(self.lumps))

    @cached_property
    def has_refunds(self) -> bool:
        return any((v < 0).any() for v in (self.accruals.rate, self.lumps.amount, self.initial_costs.amount))

    @cached_property
    def state_after(self) -> Ints:
        """Of each stay."""
        return np.where(self.stays.seen < 0, self.stays.state, self.stays.seen)

    @cached_property
    def last_state(self) -> Ints:
        last, state = ends_run(self.stays.patient), self.patients.first_state.copy()
        state[self.stays.patient[last]] = self.state_after[last]
        return state

    @cached_property
    def instant_events(self) -> list[str]:
        """The states of those recurring events that take no time."""
        stays, diagram = self.stays, self.diagram
        lasting = np.unique(stays.state[self.times[stays.hi] > self.times[stays.lo]])
        names = {diagram.states[state] for state in lasting}
        events = {one.event for state, one in diagram.recurring.items() if state in names}
        return [state for state, one in diagram.recurring.items() if one.event not in events]

    @cached_property
    def rows_in_use(self) -> Mask:
        """The rows of the table that these patients' covariates come from."""
        used = np.zeros(len(self.cells.table), dtype=bool)
        used[self.stays.position] = used[self.patients.position] = True
        return used

    def entered(self) -> tuple[Floats, Mask]:
        """In years, when each stay's state was entered, and whether that is known. An origin moves no clock.

        A late entrant may have been in their first state for any time, unless no arrow leads to it.
        """
        stays, patients = self.stays, self.patients
        new = starts_run(stays.patient, stays.state)
        tick = stays.lo[new][np.cumsum(new) - 1]
        is_first = tick == patients.entry[stays.patient]
        can_be_entered = np.isin(stays.state, self.diagram.targets)
        time = np.where(is_first, patients.seen_since[stays.patient], self.times[tick])
        time = np.where(can_be_entered, time, -self.origin)
        is_late = (
            is_first
            & (time <= patients.first_seen[stays.patient])
            & (time > tolerance(self.origin) - self.origin)
        )
        return time, ~is_late

    def completeness(self, horizon: float) -> tuple[Mask, Ints]:
        """Who is followed to an absorbing state or to the horizon, and the tick by which that is known."""
        reached = int(count_before(self.times, horizon))
        return self.patients.absorbed | (self.patients.exit >= reached), np.minimum(
            self.patients.exit, reached
        )

    def patient_ids(self, patients: Ints) -> list[str]:
        return list(self.ids.take(self.patients.number[patients]).to_pylist())

    def with_stays(self, keep: Mask) -> "Histories":
        """With only these stays, and the costs on them."""
        number = np.cumsum(keep) - 1

        def on_those(costs: Any) -> Any:
            is_kept = keep[costs.stay]
            costs = costs if is_kept.all() else costs.take(is_kept)
            return replace(costs, stay=number[costs.stay])

        return replace(
            self, stays=self.stays.take(keep), accruals=on_those(self.accruals), lumps=on_those(self.lumps)
        )

    def select(self, keep: Mask) -> "Histories":
        """Some of the patients, with only the ticks that they use."""
        if keep.all():
            return self
        number = np.cumsum(keep) - 1

        def of_those_kept(rows: Any) -> Any:
            return (
                None if rows is None else replace(rows, patient=number[rows.patient]).take(keep[rows.patient])
            )

        chosen = self.with_stays(keep[self.stays.patient])
        by_patient = ("initial_costs", "opening_transitions", "scores", "earlier_scores")
        parts = {name: of_those_kept(getattr(self, name)) for name in by_patient}
        stays = replace(chosen.stays, patient=number[chosen.stays.patient])
        chosen = replace(chosen, patients=self.patients.take(keep), stays=stays, **parts)

        patients, accruals, used = chosen.patients, chosen.accruals, np.zeros(len(self.times), dtype=bool)
        for ticks in (
            0,
            patients.entry,
            patients.exit,
            stays.hi,
            accruals.lo,
            accruals.hi,
            chosen.lumps.tick,
        ):
            used[ticks] = True
        if self.covered is not None:
            used[self.covered[keep].clip(0)] = True
        return chosen.on_ticks(self.times[used], np.cumsum(used) - 1)

    def with_times(self, places: Ints, new: Floats) -> "Histories":
        """With a new tick before each of these ascending ones."""
        every = np.arange(len(self.times))
        tick = every + np.searchsorted(places, every, side="right")
        return self.on_ticks(np.insert(self.times, places, new), tick)

    def on_ticks(self, times: Floats, tick: Ints) -> "Histories":
        """With other ticks; ``tick`` is the new number of each present one."""
        patients, stays, accruals = self.patients, self.stays, self.accruals
        return replace(
            self,
            times=times,
            patients=replace(patients, entry=tick[patients.entry], exit=tick[patients.exit]),
            stays=replace(stays, lo=tick[stays.lo], hi=tick[stays.hi]),
            accruals=replace(accruals, lo=tick[accruals.lo], hi=tick[accruals.hi]),
            lumps=replace(self.lumps, tick=tick[self.lumps.tick]),
        )


def covered_ticks(times: Floats, patients: Patients, cover: Floats | None, origin: float) -> Ints | None:
    if cover is None:
        return None
    until = (cover[patients.number] - origin).clip(-1, 2 * times[-1] + 1)
    tick = np.minimum(count_through(times, until + tolerance(origin)) - 1, patients.exit)
    return tick if (tick < patients.exit).any() else None
