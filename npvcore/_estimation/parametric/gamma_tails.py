"""The standard generalised gamma in logs, so that nothing underflows into a false optimum.

With a = 1 / Q², the variable a exp(Q w) has the gamma distribution of shape a; at Q = 0, w is normal.
"""

import math

import numpy as np

from npvcore._arrays import Floats

_NEARLY_NORMAL = 0.003
_TINY = 1e-280


def log_density(w: Floats, q: float) -> Floats:
    """
    >>> bool(np.isclose(log_density(np.array([0.5]), 1.0), 0.5 - np.exp(0.5))[0])
    True
    """
    from scipy.special import gammaln

    if abs(q) < 0.2:
        stirling = q**2 / 12 - q**6 / 360 + q**10 / 1260 - q**14 / 1680
    else:
        a = q**-2.0
        stirling = gammaln(a) - (a - 0.5) * np.log(a) + a - math.log(math.tau) / 2
    return -math.log(math.tau) / 2 - stirling - _half_square(w, q)


def log_survival(w: Floats, q: float | Floats) -> Floats:
    """``q`` is one number, or a column with one for each row of ``w``."""
    if not isinstance(q, np.ndarray):
        return _log_survival(w, q, q)
    found = np.empty(w.shape)
    ranges = ((q == 0) + 2 * (abs(q) < _NEARLY_NORMAL) + 4 * (q < 0))[:, 0]
    for rows in (ranges == one for one in np.unique(ranges)):
        found[rows] = _log_survival(w[rows], q[rows], q[rows][0, 0])
    return found


def _log_survival(w: Floats, q: float | Floats, typical: float) -> Floats:
    """By the method that suits a ``typical`` one of ``q``."""
    from scipy.special import gammainc, gammaincc, gammaln, log_ndtr

    if typical == 0:
        return np.asarray(log_ndtr(-w))
    if abs(typical) < _NEARLY_NORMAL:  # Temme's expansion, to the second order in Q.
        return np.asarray(log_ndtr(-np.sign(w) * np.sqrt(2 * _half_square(w, q)) * (1 - q**2 / 36) - q / 3))
    a = q**-2.0
    log_u = np.log(a) + q * w
    u = np.exp(np.minimum(log_u, 700))
    with np.errstate(all="ignore"):
        lower_tail = a * log_u - u - gammaln(a + 1) - np.log1p(-u / (a + 1))
        if typical < 0:
            survival = gammainc(a, u)
            return np.where((log_u < -30) | (survival < _TINY), lower_tail, np.log(survival))
        survival = np.where(log_u < -30, -np.expm1(lower_tail), gammaincc(a, u))
        upper_tail = (a - 1) * log_u - u - gammaln(a) - np.log1p((1 - a) / u)
        return np.where(survival < _TINY, upper_tail, np.log(survival))


def _half_square(w: Floats, q: float | Floats) -> Floats:
    """(exp(Q w) − 1 − Q w) / Q², which is w² / 2 at Q = 0."""
    if not np.any(q):
        return w * w / 2
    x = np.minimum(q * w, 700)
    series = w * w * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720))))
    return np.where(np.abs(x) < 0.01, series, (np.expm1(x) - x) / q**2)
