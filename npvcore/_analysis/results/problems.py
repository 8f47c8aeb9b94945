"""Who has problems in each dimension of EQ-5D, at each visit."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, starts_run, steps_within, sum_by
from npvcore._data.eq5d.value_sets import levels_of
from npvcore._data.histories.histories import Histories, Scores

_MOST_VISITS, _MOST_PERIODS = 24, 16
_OF_THE_FULLEST, _ON_SCHEDULE = 0.1, 0.8
_PERIODS = np.array([1 / 365.25, 7 / 365.25, 14 / 365.25, 1 / 12, 0.25, 0.5, 1, 2, 5, 10])


@dataclass(frozen=True)
class Problems:
    """A row for each visit and arm at which anybody answered."""

    time: Floats
    arm: Ints
    answering: Ints
    shares: Floats
    """(dimensions, rows): of those, the share above level 1."""
    period: float
    """If the answers keep to no schedule, they are put at the nearest multiple of this; or else 0."""

    @classmethod
    def of(cls, histories: Histories) -> "Problems":
        assert histories.scores is not None
        scores, arms = histories.scores.take(histories.scores.profile > 0), len(histories.arms)
        time, period = _visits(scores)
        order = np.lexsort((np.abs(scores.time - time), time, scores.patient))
        nearest = order[starts_run(scores.patient[order], time[order])]
        visits, visit = np.unique(time[nearest], return_inverse=True)
        cells, cell, answering = np.unique(
            visit * arms + histories.patients.arm[scores.patient[nearest]],
            return_inverse=True,
            return_counts=True,
        )
        counts = [sum_by(cell, 1.0 * (one > 1), len(cells)) for one in levels_of(scores.profile[nearest]).T]
        return cls(visits[cells // arms], cells % arms, answering, np.array(counts) / answering, period)


def _visits(scores: Scores) -> tuple[Floats, float]:
    """The visit that each answer stands for. One that is a little early or late joins the others."""
    time = scores.time.round(9)
    waits = steps_within(scores.patient, time)
    short_wait = float(np.quantile(waits[waits > 0], 0.1)) if waits.any() else 0.0
    moments, count = np.unique(time, return_counts=True)
    is_visit = count >= _OF_THE_FULLEST * count.max()
    visits = moments[is_visit]
    gap = np.diff(visits).min(initial=time.max())
    if (
        len(visits) <= _MOST_VISITS
        and count[is_visit].sum() >= _ON_SCHEDULE * len(time)
        and 2 * gap >= short_wait
    ):
        nearest = visits[np.searchsorted((visits[1:] + visits[:-1]) / 2, time)]
        return np.where(np.abs(time - nearest) <= gap / 4, nearest, time), 0.0
    least = max(time.max() / _MOST_PERIODS, 0.75 * short_wait)
    period = float(_PERIODS[np.searchsorted(_PERIODS[:-1], least)])
    return np.round(time / period) * period, period
