"""The external comparators' ratios that are formulas, whose errors are those of their parameters."""

from collections.abc import Iterable, Iterator

import numpy as np

from npvcore._arrays import Floats, denoised, divide
from npvcore._errors import Finding, InputError
from npvcore._parameters.draws import DRAWS
from npvcore._parameters.named import Named
from npvcore._parameters.parameter import Number, by_name
from npvcore._settings.schema import Settings

_LEAST = 0.01
"""No draw of a ratio is less than this share of its typed value."""
_MANY = 0.01


class FormulaRatios:
    """Like a ratio with limits, each enters the results linearly in its logarithm, by way of its draws."""

    def __init__(self, numbers: Iterable[Number], settings: Settings) -> None:
        self._numbers = [number for number in numbers if number.formula]
        self._named = Named(settings) if self._numbers else None
        self._means = np.zeros(len(self._numbers))
        logs = self._logs(DRAWS)
        if settings.decision.basis == "draws":
            self._means = logs.mean(axis=0)
        logs -= self._means
        squares = logs.T @ logs / DRAWS
        self._errors = np.sqrt(squares.diagonal())
        self._correlations = divide(squares, np.outer(self._errors, self._errors))

    def centre(self, number: Number) -> float:
        """What the estimates have: any ratio's typed value, or by the draws a formula's geometric mean."""
        if not number.formula:
            return number.value
        return number.value * float(np.exp(self._means[self._numbers.index(number)]))

    def error(self, number: Number) -> float:
        """The root mean square of its draws about its centre, on the log scale."""
        return float(self._errors[self._numbers.index(number)])

    def correlations(self, numbers: list[Number]) -> Floats:
        """Of the logarithms of any ratios. Those that are no formulas have none with others."""
        places = [self._numbers.index(number) for number in numbers if number.formula]
        is_formula = [bool(number.formula) for number in numbers]
        found = np.eye(len(numbers))
        found[np.ix_(is_formula, is_formula)] = self._correlations[np.ix_(places, places)]
        return found

    def standardised(self, number: Number, count: int) -> Floats:
        """So many draws of its logarithm, from its centre and in errors."""
        place = self._numbers.index(number)
        return np.asarray((self._logs(count)[:, place] - self._means[place]) / self._errors[place])

    def remarks(self, are_many: bool) -> Iterator[Finding]:
        for number, shares in zip(self._numbers, self._shares(DRAWS).T, strict=True):
            count = int((shares < _LEAST).sum())
            if count and (count > _MANY * DRAWS) == are_many:
                text = (
                    f"{number.label} was near 0, or below, in {count:,} of {DRAWS:,} draws, which were "
                    f"raised to {_LEAST:.0%} of its value. A ratio errs on the log scale, so give its "
                    "parameters distributions that keep it well above 0, such as the lognormal."
                )
                yield Finding(text, setting="parameters")

    def _logs(self, count: int) -> Floats:
        return denoised(np.log(np.maximum(self._shares(count), _LEAST)), 1.0)

    def _shares(self, count: int) -> Floats:
        """Shape (draws, ratios): each draw over the typed value."""
        shares = np.ones((count, len(self._numbers)))
        given = by_name(self._named.drawn(count)) if self._named else {}
        for place, number in enumerate(self._numbers):
            assert number.formula is not None
            draws = number.formula.at(given)
            if number.value:
                shares[:, place] = draws / number.value
            elif draws.any():
                raise InputError(
                    f"{number.label} is 0 at the typed values and not in every draw, but a ratio errs on the "
                    "log scale. Give it a value above 0.",
                    setting="outside_arms",
                )
        return shares
