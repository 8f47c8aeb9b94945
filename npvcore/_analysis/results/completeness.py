"""Who is followed, covered by bills, and answering."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, divide, sum_by
from npvcore._core.clock import count_before, count_through
from npvcore._data.histories.histories import Histories
from npvcore._models.records.cohort import Cohort

_MOST_VISITS = 24


@dataclass(frozen=True)
class Completeness:
    """Counts of living patients, with the shape (arms, times) or (arms, visits)."""

    times: Floats
    followed: Floats
    covered: Floats | None
    visits: Floats
    answering: Floats

    @classmethod
    def of(cls, cohort: Cohort) -> "Completeness":
        histories, times = cohort.histories, np.linspace(0, cohort.follow_up.max(), 121)
        covered = None if histories.covered is None else _followed(histories.while_covered, times)
        visits, share = (
            _answered(cohort) if histories.scores else (np.zeros(0), np.zeros((len(cohort.arms), 0)))
        )
        return cls(times, _followed(histories, times), covered, visits, share * _followed(histories, visits))


def _followed(histories: Histories, times: Floats) -> Floats:
    patients, counts = histories.patients, []
    for arm in range(len(histories.arms)):
        some = patients.take((patients.arm == arm) & (patients.exit > patients.entry))
        entries, exits = (np.sort(histories.times[ticks]) for ticks in (some.entry, some.exit))
        counts.append(count_through(entries, times) - count_before(exits, times))
    return np.array(counts, dtype=float)


def _answered(cohort: Cohort) -> tuple[Floats, Floats]:
    """The visits, or periods where there are many, and the share of those due who gave a score."""
    histories, due = cohort.histories, cohort.visits_due
    time = (due.time + due.half_period).clip(0).round(9)
    if len(np.unique(time)) > _MOST_VISITS:
        step = time.max() / _MOST_VISITS * 2
        time = np.round(time / step) * step
    visits, visit = np.unique(time, return_inverse=True)
    cell, cells = histories.patients.arm[due.patient] * len(visits) + visit, len(histories.arms) * len(visits)
    share = divide(sum_by(cell, 1.0 - np.isnan(due.value), cells), sum_by(cell, np.ones(len(due)), cells))
    return visits, share.reshape(-1, len(visits))
