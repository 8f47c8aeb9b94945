"""How far in time a model's results run."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats
from npvcore._words import duration

_SHORTER_HORIZONS = 10
_BAND_POINTS = 61
_LONG = 10


@dataclass(frozen=True)
class Span:
    """In years."""

    horizon: float
    last_time: float
    """Of the curves that are shown."""
    longest_horizon: float
    """That is worth offering."""
    data_horizon: float
    """How far the fits and the checks of any data look."""
    curves_from: float | None = None
    """None unless something is extrapolated."""
    limit: float = np.inf
    """Past this, a horizon is refused."""
    costs_known_until: float = np.inf
    typed_until: float = np.inf
    """Past this, a typed table has run out."""
    is_for_life: bool = False
    cycle: float | None = None
    """None in continuous time."""
    has_horizon: bool = True
    """A tree alone has none, and its ``horizon`` is no more than the time of its last payoff."""
    begins: float = 0.0
    """From the root of any tree in front, whose payoffs count too."""

    @property
    def in_words(self) -> str:
        return "a lifetime" if self.is_for_life else duration(self.horizon)

    @property
    def in_all(self) -> str:
        """With any tree's duration."""
        return self.in_words if self.is_for_life else duration(self.begins + self.horizon)

    @property
    def over(self) -> str:
        """As in " over 5 years", or nothing."""
        return f" over {self.in_all}" * self.has_horizon

    @property
    def horizons(self) -> Floats:
        """Shorter ones, and last the horizon itself."""
        return np.linspace(0, self.horizon, _SHORTER_HORIZONS + 1)[1:]

    @property
    def band_times(self) -> Floats:
        return np.linspace(0, self.last_time, _BAND_POINTS)

    def times(self, chosen: tuple[float, ...] | None) -> Floats:
        """At which curves are reported."""
        return np.array(usual_times(self.horizon) if chosen is None else chosen, float)

    def table_times(self, chosen: tuple[float, ...] | None, start: float = 0.0) -> Floats:
        """Those chosen that are not before the start. With none, round lengths after it, to the horizon.

        Over a long span they are closest early on, where most happens.

        >>> Span(58, 58, 58, 5).table_times(None).tolist()
        [1.0, 2.0, 5.0, 10.0, 15.0, 20.0, 30.0, 40.0, 50.0, 58.0]
        """
        if later := [time for time in chosen or () if time >= start]:
            return np.array(later, float)
        length = self.horizon - start
        if length > _LONG:
            lengths = [1, 2, 5, 10, 15, *range(20, 100, 10), *usual_times(length)[:-1]]
        else:
            lengths = usual_times(length)[:-1]
        inside = [start + each for each in lengths if each < length * (1 - 1e-6)]
        return np.unique([*inside, self.horizon])


def usual_times(horizon: float) -> list[float]:
    """Up to five round times, the last at the horizon."""
    unit = 1.0 if horizon >= 1 else 365.25
    steps = (step for power in range(-3, 4) for step in np.array([1, 2, 5]) * 10.0**power)
    step = next(step for step in steps if 5 * step >= horizon * unit * (1 - 1e-9))
    return [
        *(round(k * step, 9) / unit for k in range(1, 5) if k * step < horizon * unit * (1 - 1e-6)),
        horizon,
    ]
