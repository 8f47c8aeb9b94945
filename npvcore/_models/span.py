"""How far in time a model's results run."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats

_SHORTER_HORIZONS = 10
_BAND_POINTS = 61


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


def usual_times(horizon: float) -> list[float]:
    """Up to five round times, the last at the horizon."""
    unit = 1.0 if horizon >= 1 else 365.25
    steps = (step for power in range(-3, 4) for step in np.array([1, 2, 5]) * 10.0**power)
    step = next(step for step in steps if 5 * step >= horizon * unit * (1 - 1e-9))
    return [
        *(round(k * step, 9) / unit for k in range(1, 5) if k * step < horizon * unit * (1 - 1e-6)),
        horizon,
    ]
