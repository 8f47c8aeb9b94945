"""What it would be worth to know every number for sure (EVPI), or some (Strong, Oakley and Brennan 2014)."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from npvcore._arrays import Floats, denoised, divide

_HALVINGS = 5
_DRAWS_FOR_A_TERM = 10
_PENALTY = 4.0
"""For each term of a fit: twice Akaike's, so that a term must stand two standard errors from zero."""
_BENDS_IN_A_GROUP = 3
_MOST_TERMS = 60
_SHORTLIST = 8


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
    terms = _terms(drawn)
    return _avoided(benefit, lambda gain: _fitted(terms, gain))


def group_information(benefit: Floats, drawn: Floats) -> float:
    """The partial EVPI of some numbers that are learned together, from their draws (numbers, draws).

    It is found as one number's is, by a regression that allows for their products. A study of them all could
    choose by one alone, so the result is never below that of the best of them.
    """
    drawn = drawn[np.ptp(drawn, axis=1) > 0]
    alone = max((partial_information(benefit, one) for one in drawn), default=0.0)
    if len(drawn) < 2:
        return alone
    scaled = ((drawn - drawn.mean(axis=1, keepdims=True)) / drawn.std(axis=1, keepdims=True)).T
    # Of correlated numbers, a difference may matter though neither does alone.
    contrasts, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    bends = [_terms(one, _BENDS_IN_A_GROUP)[:, 1:] for one in drawn]
    simple = np.column_stack([scaled / np.sqrt(len(scaled)), contrasts[:, sizes > 1e-8 * sizes[0]], *bends])
    return max(_avoided(benefit, lambda gain: _stepwise(scaled, simple, gain)), alone)


def _avoided(benefit: Floats, fit: Callable[[Floats], Floats]) -> float:
    """The mean regret that is avoided by choosing the arm whose ``fit`` gain over the usual one is most."""
    regret = regrets(benefit)
    usual = regret[regret.mean(axis=1).argmin()]
    chosen = np.argmax([fit(usual - other) for other in regret], axis=0)
    remaining = regret[chosen, np.arange(len(usual))]
    return max(float(usual.mean() - remaining.mean()), 0.0)


def _stepwise(scaled: Floats, simple: Floats, gain: Floats) -> Floats:
    """The least-squares fit by forward selection, for numbers (draws, numbers) of mean 0 and variance 1.

    A term is one of the ``simple`` columns, which have length 1, or a number times a number or an earlier
    term. Each must explain more than the best of so many would by chance.
    """
    count, numbers = scaled.shape
    left = gain - gain.mean()
    negligible = 1e-12 * (left @ left)
    basis = np.full((count, 1), count**-0.5)
    factors = scaled
    lengths = (scaled**2).T @ scaled**2
    while basis.shape[1] <= min(_MOST_TERMS, count // _DRAWS_FOR_A_TERM) and left @ left > negligible:
        of_products = divide((factors.T @ (left[:, None] * scaled)) ** 2, lengths).ravel()
        factor, number = np.divmod(np.argsort(-of_products)[:_SHORTLIST], numbers)
        best_simple = np.argsort(-np.abs(left @ simple))[:_SHORTLIST]
        terms = np.column_stack([simple[:, best_simple], factors[:, factor] * scaled[:, number]])
        new = terms - basis @ (basis.T @ terms)
        squares = (new**2).sum(axis=0)
        squares[squares < 1e-10 * (terms**2).sum(axis=0)] = 0
        explained = divide((left @ new) ** 2, squares)
        best = int(explained.argmax())
        by_chance = _PENALTY + 2 * np.log(simple.shape[1] + lengths.size)
        if explained[best] * count <= by_chance * (left @ left):
            break
        column = new[:, best] / np.sqrt(squares[best])
        left = left - column * (column @ left)
        basis = np.column_stack([basis, column])
        factors = np.column_stack([factors, terms[:, best]])
        lengths = np.vstack([lengths, terms[:, best] ** 2 @ scaled**2])
    return gain - left


def _terms(drawn: Floats, most_bends: int = 2**_HALVINGS) -> Floats:
    """Orthonormal columns (draws, terms): a straight line, and then ever closer bends in it.

    The bends are evenly spaced in the number's normal scores, so that they reach the tails, where a decision
    often changes.
    """
    count = len(drawn)
    normal = NormalDist()
    reach = normal.inv_cdf(1 - 1 / count)
    places = [odd / 2**level for level in range(1, _HALVINGS + 1) for odd in range(1, 2**level, 2)]
    levels = [
        normal.cdf(reach * (2 * place - 1)) for place in places[: min(most_bends, count // _DRAWS_FOR_A_TERM)]
    ]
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
