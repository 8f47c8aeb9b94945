"""What every layout is turned into: unchecked stays and bills."""

from dataclasses import dataclass, replace

import numpy as np

from npvcore._arrays import Columns, Floats, Ints, Mask, ends_run, starts_run
from npvcore._data.files.cells import Cells, Coded


@dataclass(frozen=True)
class RawStays(Columns):
    position: Ints
    """The table row that each stay comes from, and whose covariates it has."""
    state: Ints
    target: Ints
    """The state entered at the stop, or -1."""
    start: Floats
    stop: Floats
    sojourn_cost: Floats | None = None
    transition_cost: Floats | None = None
    is_implied: Mask | None = None
    """Stays that follow a patient's last event, and are void if that event turns out to be absorbing."""
    seen_until: Floats | None = None
    """When the patient counts as censored, though the history goes on (``data.unseen``)."""
    possible_arrows: frozenset[tuple[int, int]] = frozenset()
    """Arrows that the layout declares, whether or not anyone took them."""
    seen: Ints | None = None
    cost_unknown: Mask | None = None
    """These two are as in `Stays`, for the pairs of rows of a panel."""

    @property
    def after(self) -> Ints:
        """The state that each stay leaves its patient in."""
        return np.where(self.target < 0, self.state, self.target)


@dataclass(frozen=True)
class Rows(Columns):
    """Those that each name a state, in order of patient and time."""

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


@dataclass(frozen=True)
class FollowUp:
    """Of each patient of the file, in years."""

    entry: Floats
    end: Floats
    has_ended: Mask
    """In an absorbing state."""
    position: Ints
    """The table row of the last stay."""

    @classmethod
    def of(cls, stays: RawStays, patient: Ints, is_living: Mask) -> "FollowUp":
        """The stays are in order, and every patient has one."""
        last = stays.take(ends_run(patient))
        return cls(stays.start[starts_run(patient)], last.stop, ~is_living[last.after], last.position)


@dataclass(frozen=True)
class RawScores:
    cells: Cells
    columns: dict[str, str]
    patient: Ints
    """As for bills."""
    time: Floats
    value: Floats
    """NaN is a missed score."""
    half_period: Floats | None = None
    profile: Ints | None = None


@dataclass(frozen=True)
class RawBills:
    cells: Cells
    columns: dict[str, str]
    patient: Ints
    """-1 for an unknown patient, -2 for an excluded one, -3 for a bill that is already accounted for."""
    start: Floats
    stop: Floats
    amount: Floats
    category: Coded | None
    is_dated: bool = False
    is_ledger: bool = False
    visit: Ints | None = None
    """Which of the study's visits each is from, where the table holds several."""
    is_cut_short: Mask | None = None
    """For a visit's cost: whether follow-up ended before the visit."""
    is_counted: bool = False
    """Whether the amounts are counts of the items that the categories are."""
    occasion: Ints | None = None
    """The same number for the parts of one visit's cost."""

    @property
    def money(self) -> Floats:
        """The amounts with none blank, and 0 for counts."""
        return np.nan_to_num(self.amount) * (not self.is_counted)

    def where(self, keep: Mask) -> "RawBills":
        """Some rows of bills that have no categories."""
        if keep.all():
            return self
        arrays = {name: value[keep] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, cells=self.cells.where(keep), **arrays)  # type: ignore[arg-type]
