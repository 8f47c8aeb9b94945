"""95% intervals for a cost-effectiveness ratio."""

from dataclasses import dataclass

import numpy as np

from npvcore._decision.joint import Increment
from npvcore._valuation.uncertainty import Z


@dataclass(frozen=True)
class RatioInterval:
    """Without limits, the interval is unbounded: the data allow that the effects are equal."""

    lower: float | None = None
    upper: float | None = None
    negative_means: str = "dominant"
    """What a negative limit stands for, given the side of the plane that the interval lies on."""


def fieller(increment: Increment) -> RatioInterval:
    """The ratios R at which cost − R × effect does not differ significantly from zero."""
    assert increment.covariance is not None
    (cost, effect), spread = increment.value, Z**2 * increment.covariance
    a, b, c = effect**2 - spread[1, 1], cost * effect - spread[0, 1], cost**2 - spread[0, 0]
    if a <= 0:
        return RatioInterval()
    root = np.sqrt(max(b**2 - a * c, 0.0))
    return _bounded((b - root) / a, (b + root) / a, effect)


def percentile(increment: Increment) -> RatioInterval:
    """Percentiles of the draws' ratios, in order of angle: a draw across the cost axis is past either end."""
    assert increment.draws is not None
    side = np.sign(increment.value[1])
    cost, effect = (side * increment.draws).T
    ratios = np.divide(cost, effect, out=np.where(cost >= 0, np.inf, -np.inf), where=effect > 0)
    lower, upper = np.quantile(ratios, [0.025, 0.975], method="inverted_cdf")
    return _bounded(lower, upper, side) if np.isfinite([lower, upper]).all() else RatioInterval()


def _bounded(lower: float, upper: float, effect: float) -> RatioInterval:
    return RatioInterval(float(lower), float(upper), "dominant" if effect > 0 else "dominated")
