"""The multinomial logit with case weights, for propensities and for the starting mix."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._estimation.linear import independent_columns, inverse
from npvcore._estimation.newton import Evaluated, maximise


@dataclass(frozen=True)
class Logit:
    """The first class is the reference. Where the classes separate, the fit stands for the limit."""

    x: Floats
    """(patients, terms), with a constant among the terms."""
    outcome: Ints
    weights: Floats
    coefficients: Floats
    """(classes, terms)."""
    covariance: Floats
    """Of the coefficients of the classes after the first, class by class."""

    def probabilities(self, x: Floats) -> Floats:
        """Shape (classes, rows)."""
        return _softmax(self.coefficients @ x.T)

    def influence(self, gradient: Floats) -> Floats:
        """From derivatives by the coefficients (results, classes, terms) to those by each log weight."""
        direction = (gradient[:, 1:].reshape(len(gradient), len(self.covariance)) @ self.covariance).reshape(
            gradient[:, 1:].shape
        )
        chances, rows = self.probabilities(self.x), np.zeros((len(gradient), len(self.x)))
        for level in range(1, len(chances)):
            residual = self.weights * ((self.outcome == level) - chances[level])
            rows += direction[:, level - 1] @ (self.x.T * residual)
        return rows


def fit_logit(x: Floats, outcome: Ints, classes: int, weights: Floats) -> Logit:
    """The maximum of Σ w log P(outcome | x), where P(c | x) is proportional to exp(β_c′x) and β_0 = 0.

    ``x`` has the shape (patients, terms). Terms that repeat earlier ones get a coefficient of 0.
    """
    terms = x.shape[1]
    free = np.tile(independent_columns((x.T * weights) @ x, floor=1e-12 * weights.sum()), classes - 1)
    observed = outcome == np.arange(classes)[:, None]

    def by_class(parameters: Floats) -> Floats:
        return np.append(np.zeros(terms), parameters).reshape(classes, terms)

    def evaluate(parameters: Floats) -> Evaluated:
        chances = _softmax(by_class(parameters) @ x.T)
        value = weights @ np.log((chances * observed).sum(axis=0) + 1e-300)
        score = ((observed - chances)[1:] * weights) @ x
        return Evaluated(float(value), score.ravel(), _information(x, chances, weights))

    def invert(information: Floats) -> Floats:
        return inverse(information, free)

    found = maximise(evaluate, np.zeros(len(free)), 1e-10 * weights.mean(), invert=invert)
    return Logit(x, outcome, weights, by_class(found.parameters), invert(found.point.information))


def _information(x: Floats, chances: Floats, weights: Floats) -> Floats:
    others, terms = len(chances) - 1, x.shape[1]
    blocks = np.zeros((others, terms, others, terms))
    for a in range(others):
        for b in range(a + 1):
            variance = weights * chances[a + 1] * ((a == b) - chances[b + 1])
            blocks[a, :, b] = blocks[b, :, a] = (x.T * variance) @ x
    return blocks.reshape(others * terms, others * terms)


def _softmax(predictor: Floats) -> Floats:
    odds = np.exp(predictor - predictor.max(axis=0))
    return odds / odds.sum(axis=0)
