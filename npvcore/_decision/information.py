"""What it would be worth to know every number for sure (EVPI), or one (Strong, Oakley and Brennan 2014)."""

from statistics import NormalDist

import numpy as np

from npvcore._arrays import Floats, denoised

_HALVINGS = 5
_DRAWS_FOR_A_TERM = 10
_PENALTY = 4.0
"""For each term of a fit: twice Akaike's, so that a term must stand two standard errors from zero."""


def regrets(benefit: Floats) -> Floats:
    """What each arm falls short of the best in each draw. Both have the shape (arms, draws)."""
    highest = benefit.max(axis=0)
    return denoised(highest - benefit, np.abs(highest).max())


def partial_information(benefit: Floats, drawn: Floats) -> float:
    """The partial EVPI of one number for one patient, from its draws and the net benefits (arms, draws).

    A regression on the number chooses an arm in each draw, and the result is the regret that this choice
    avoids. No choice avoids more than all of it, so the part is never above the whole.
    """
    if not np.ptp(drawn):
        return 0.0
    regret = regrets(benefit)
    usual = regret[regret.mean(axis=1).argmin()]
    terms = _terms(drawn)
    expected_gains = [_fitted(terms, usual - other) for other in regret]
    chosen = np.argmax(expected_gains, axis=0)
    remaining = regret[chosen, np.arange(len(drawn))]
    return max(float(usual.mean() - remaining.mean()), 0.0)


def _terms(drawn: Floats) -> Floats:
    """Orthonormal columns (draws, terms): a straight line, and then ever closer bends in it.

    The bends are evenly spaced in the number's normal scores, so that they reach the tails, where a decision
    often changes.
    """
    count = len(drawn)
    normal = NormalDist()
    reach = normal.inv_cdf(1 - 1 / count)
    places = [odd / 2**level for level in range(1, _HALVINGS + 1) for odd in range(1, 2**level, 2)]
    levels = [normal.cdf(reach * (2 * place - 1)) for place in places[: count // _DRAWS_FOR_A_TERM]]
    x = (drawn - drawn.mean()) / drawn.std()
    knots = [knot for knot in dict.fromkeys(np.quantile(x, levels)) if x.min() < knot < x.max()]
    bends = np.maximum(x[:, None] - np.array(knots), 0)
    columns, _ = np.linalg.qr(np.column_stack([np.ones(count), x, bends]))
    return np.asarray(columns[:, 1:])


def _fitted(terms: Floats, gain: Floats) -> Floats:
    """The least-squares fit on as many of the first terms as earn their place, which may be none."""
    centred = gain - gain.mean()
    total = centred @ centred
    if not total:
        return gain
    coefficients = centred @ terms
    unexplained = 1 - np.append(0, np.cumsum(coefficients**2)) / total
    scores = len(gain) * np.log(np.maximum(unexplained, 1e-12)) + _PENALTY * np.arange(len(unexplained))
    kept = int(scores.argmin())
    return np.asarray(gain.mean() + terms[:, :kept] @ coefficients[:kept])
