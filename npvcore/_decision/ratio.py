"""95% intervals for a cost-effectiveness ratio."""

from dataclasses import dataclass, replace

import numpy as np

from npvcore._decision.joint import Increment
from npvcore._valuation.uncertainty import student


@dataclass(frozen=True)
class RatioInterval:
    """A limit that is None is unbounded: the data allow that the effects are equal."""

    lower: float | None = None
    upper: float | None = None
    negative_means: str = "dominant"
    """What a negative limit stands for, given the side of the plane that the interval lies on."""


def fieller(increment: Increment) -> RatioInterval:
    """The ratios R at which cost − R × effect does not differ significantly from zero."""
    found = _of_normal_errors(increment)
    if not (increment.known and increment.is_normal):
        return found
    lower, upper = (None if end is None else _refined(increment, end) for end in (found.lower, found.upper))
    return replace(found, lower=lower, upper=upper)


def _refined(increment: Increment, ratio: float) -> float:
    """The ratio near that one at which the interval of net benefit, which may be lopsided, ends at 0."""
    from scipy.optimize import root_scalar

    assert increment.covariance is not None
    weights = np.array([-1, ratio])
    benefit = float(weights @ increment.value)
    step = 0.01 * abs(benefit) / max(abs(increment.value[1]), np.sqrt(increment.covariance[1, 1]))
    if not step > 0:
        return ratio

    def end(threshold: float) -> float:
        found = increment.net_benefit(np.array([threshold]))
        return float((found.lower if benefit > 0 else found.upper)[0])

    root = root_scalar(end, x0=ratio, x1=ratio + step, xtol=1e-6 * step, maxiter=20)
    return float(root.root) if root.converged else ratio


def _of_normal_errors(increment: Increment) -> RatioInterval:
    assert increment.covariance is not None
    (cost, effect), spread = increment.value, student(increment.freedom) ** 2 * increment.covariance
    a, b, c = effect**2 - spread[1, 1], cost * effect - spread[0, 1], cost**2 - spread[0, 0]
    root = np.sqrt(max(b**2 - a * c, 0.0))
    if a > 0:
        return _interval((b - root) / a, (b + root) / a, effect)
    if a < 0 < c:
        # The cost differs and the effect may not: the ratios run from one limit out through infinity.
        return _interval((b - root) / a, np.inf, np.sign(cost + (b / -a) * effect))
    # Neither differs for sure. Some ratios may be ruled out, but those left run out on both sides.
    return RatioInterval()


def percentile(increment: Increment) -> RatioInterval:
    """Percentiles of the draws' ratios, in order of angle: a draw across the cost axis is past either end."""
    assert increment.draws is not None
    low, high = np.quantile(increment.draws[:, 1], [0.025, 0.975])
    # Where the effect is in doubt, the side that counts is that on which the incremental cost is a trade-off.
    side = np.sign(increment.value[0 if low < 0 < high else 1])
    cost, effect = (side * increment.draws).T
    ratios = np.divide(cost, effect, out=np.where(cost >= 0, np.inf, -np.inf), where=effect > 0)
    lower, upper = np.quantile(ratios, [0.025, 0.975], method="inverted_cdf")
    if isinstance(ratio := increment.icer, float):  # Few replicates, or biased ones, can miss it.
        lower, upper = min(lower, ratio), max(upper, ratio)
    return _interval(lower, upper, side)


def _interval(lower: float, upper: float, side: float) -> RatioInterval:
    ends = (float(end) if np.isfinite(end) else None for end in (lower, upper))
    return RatioInterval(next(ends), next(ends), "dominant" if side > 0 else "dominated")
