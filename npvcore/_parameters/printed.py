"""Named parameters' distributions and correlations, from the ways in which papers print them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats
from npvcore._errors import InputError, listing, unknown_name
from npvcore._parameters.distributions import Distribution
from npvcore._settings.parameters import Correlation, NamedParameter
from npvcore._valuation.uncertainty import Z
from npvcore._words import in_digits

_OTHERWISE = "choose the normal distribution"
_ROUNDING = 1e-6
"""By which a matrix may miss being symmetric, or its correlations' least eigenvalue be negative."""


def distribution_of(name: str, entry: NamedParameter, value: float) -> Distribution | None:
    """The one in its own entry. None if there is none, or if it has no width."""
    family = entry.distribution
    if family is None:
        return None
    first, second, *_ = (*(getattr(entry, key) for key in entry.way), 0.0)
    match entry.way:
        case ("se",):
            return Distribution.checked(family, value, first, name, _OTHERWISE)
        case ("lower", "upper"):
            if not first <= value <= second or (family == "lognormal" and first <= 0):
                above = "be above 0 and " if family == "lognormal" else ""
                raise InputError(
                    f'"{name}" is {in_digits(value)}, and its 95% limits, {in_digits(first)} to '
                    f"{in_digits(second)}, must {above}hold it. Check all three against their source."
                )
            if first == second:
                return None
            if family == "lognormal":
                return Distribution.of_ratio(value, first, second)
            matched = Distribution.checked(family, value, (second - first) / (2 * Z), name, _OTHERWISE)
            return replace(matched, published=(first, second))
        case ("shape", "scale"):
            return Distribution(family, first * second, math.sqrt(first) * second)
        case ("meanlog", "sdlog"):
            return Distribution.of_logarithm(first, second)
        case ("low", "high"):
            width = second - first
            return Distribution(family, (first + second) / 2, width / math.sqrt(12)) if width else None
    total = second if entry.way == ("events", "total") else first + second
    mean = first / total
    return Distribution(family, mean, math.sqrt(mean * (1 - mean) / (total + 1))) if 0 < mean < 1 else None


class Block(NamedTuple):
    """Parameters whose normal scores are correlated."""

    names: tuple[str, ...]
    correlations: Floats
    errors: Floats | None
    """Their standard errors, if it was given as a covariance."""

    @property
    def root(self) -> Floats:
        """The symmetric square root, which is the same in whatever order they are listed."""
        values, vectors = np.linalg.eigh(self.correlations)
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        return np.asarray(root / np.linalg.norm(root, axis=0))


def blocks_of(entries: Sequence[Correlation], parameters: Mapping[str, NamedParameter]) -> Iterator[Block]:
    seen: set[str] = set()
    for entry in entries:
        for name in entry.parameters:
            if name not in parameters:
                raise unknown_name("parameter", name, list(parameters), "the correlations")
            if name in seen:
                raise InputError(
                    f'The correlations list "{name}" twice. Put all that it is correlated with in one block.'
                )
            seen.add(name)
        yield _block(entry)


def _block(entry: Correlation) -> Block:
    names, matrix = entry.parameters, np.array(entry.square)
    subject = f"The {'correlations' if entry.matrix else 'covariances'} of {listing(names)}"
    for at, own in enumerate(np.diag(matrix).tolist()):
        if entry.matrix and abs(own - 1) > _ROUNDING:
            raise InputError(
                f'{subject} have {in_digits(own)} for "{names[at]}" with itself, which must be 1. Correct '
                "it, or give the matrix as a covariance."
            )
        if own <= 0:
            raise InputError(
                f'{subject} give "{names[at]}" a variance of {in_digits(own)}. Give one above 0, or take it '
                "out of the block."
            )
    errors = np.sqrt(np.diag(matrix))
    correlations = matrix / np.outer(errors, errors)
    for row, column in np.argwhere(np.abs(correlations - correlations.T) > _ROUNDING)[:1]:
        raise InputError(
            f'{subject} are not symmetric: "{names[row]}" with "{names[column]}" is '
            f"{in_digits(matrix[row, column])} one way and {in_digits(matrix[column, row])} the other. "
            "Correct it, or give the lower triangle alone."
        )
    if not np.isfinite(correlations).all() or np.linalg.eigvalsh(correlations)[0] < -_ROUNDING:
        raise InputError(
            f"{subject} are impossible: no numbers can have all those correlations at once (the matrix is "
            "not positive semi-definite). Check it against its source, and type more decimals if it was "
            "rounded."
        )
    return Block(names, correlations, None if entry.matrix else errors)


def in_block(name: str, block: Block, own: Distribution | None, value: float) -> Distribution:
    """With a covariance it is normal, as a regression's coefficients are."""
    if block.errors is None:
        if own is None:
            raise InputError(
                f'"{name}" is among the correlations and has no distribution. Give it one, or give the block '
                "as a covariance."
            )
        return own
    se = float(block.errors[block.names.index(name)])
    if own and (own.family != "normal" or not math.isclose(own.se, se, rel_tol=0.02)):
        raise InputError(
            f'The covariance makes "{name}" normal with a standard error of {in_digits(se, 3)}, and it has a '
            f"{own.family} distribution of its own with one of {in_digits(own.se, 3)}. Remove its own, or "
            "give the block as correlations."
        )
    return Distribution("normal", value, se)
