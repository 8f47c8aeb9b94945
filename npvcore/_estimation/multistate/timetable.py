"""One arm's fitted jumps on their ticks, which the errors of a large cohort merge into fewer."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, divide, ends_run, starts_run, sum_by
from npvcore._estimation.multistate.product_integral import Jumps

_BINS = 2000
"""Up to the horizon, and as many again after it."""
_SMALL_JUMP = 1e-3


@dataclass(frozen=True)
class Timetable:
    times: Floats
    jumps: Jumps
    place: Ints
    """Of each fitted jump, in ``Intensities.hazards``."""
    merged_into: Ints | None = None
    share: Floats | None = None
    """Each fitted jump's part of the one that it is merged into."""

    def merged(self, horizon: float) -> "Timetable":
        """Small jumps of one arrow that are close in time become one. Other ticks stay apart."""
        times, jumps = self.times, self.jumps
        later = (times - horizon) / max(times[-2] - horizon, horizon)
        bins = np.ceil(_BINS * np.where(times <= horizon, times / horizon, 1 + later))
        largest = sum_by(jumps.tick, np.where(jumps.fixed, 1.0, jumps.hazard), len(times))
        is_alone = (largest == 0) | (largest > _SMALL_JUMP)
        tick = np.cumsum(starts_run(bins) | is_alone | np.roll(is_alone, 1)) - 1
        arrows = jumps.edge.max(initial=0) + 1
        keys, first, into = np.unique(
            tick[jumps.tick] * arrows + jumps.edge, return_index=True, return_inverse=True
        )
        hazard = sum_by(into, jumps.hazard, len(keys))
        fewer = Jumps.plain(*np.divmod(keys, arrows), hazard, jumps.fixed[first])
        return Timetable(times[ends_run(tick)], fewer, self.place, into, divide(jumps.hazard, hazard[into]))

    def by_fitted_jump(self, by_log_jump: Floats, fitted: int) -> Floats:
        """From derivatives (results, jumps) by these log jumps, to those by all the ``fitted`` ones."""
        result = np.zeros((len(by_log_jump), fitted))
        for row, by_jump in zip(result, by_log_jump, strict=True):
            row[self.place] = by_jump if self.share is None else by_jump[self.merged_into] * self.share
        return result
