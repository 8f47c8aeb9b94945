"""What the rules of a cycle need besides + − × and powers.

The rules are written once, on arrays. Here the arrays hold numbers. In the live workbook they hold formulas,
and a subclass gives each of these methods in those terms.
"""

from typing import Literal

import numpy as np

from npvcore._arrays import Floats, divide
from npvcore._formulas.formula import Formula, Given
from npvcore._models.markov.entries import Transition
from npvcore._models.projection.general_population import GeneralPopulation
from npvcore._parameters.parameter import Range, Values, by_name

Figure = Literal["hazard", "chance", "transitions", "remainder", "tunnel", "share", "unmoved"]
"""The first three are of an arrow, and the others of a state."""


class Arithmetic:
    dtype: type = float
    block = 200_000
    """The most chances that are worked out at once, unless one cycle has more."""

    def chance(self, hazard: Floats) -> Floats:
        """Of an event while a cumulative hazard rises by so much: 1 − exp(−hazard)."""
        return -np.expm1(-hazard)

    def share(self, part: Floats, whole: Floats) -> Floats:
        """The part over the whole, or 0 if that is 0."""
        return divide(part, whole)

    def floored(self, chance: Floats) -> Floats:
        """With 0 for a chance that impossible inputs have taken below it."""
        return np.maximum(chance, 0)

    def needs_scaling(self, remainder: Floats) -> bool:
        """Whether some chances of leaving a state add up to over 1, and are to be scaled to fit."""
        return bool(remainder.min() < 0)

    def overlap(self, counted: Floats, begin: Floats, end: Floats) -> Floats:
        """How much of a cycle lies both from 0 to ``counted`` and from ``begin`` to ``end``."""
        return np.asarray(counted.clip(begin, end) - begin)

    def total(self, tunnel: Floats, weights: Floats | None = None) -> Floats:
        """Shape (draws,): a state's shares, added up over the cycles already spent there."""
        return np.asarray(tunnel.sum(axis=0) if weights is None else weights @ tunnel)

    def cumulative(
        self, transition: Transition, values: Values, times: Floats, general: GeneralPopulation | None
    ) -> Floats:
        """Shape (times, draws): the cumulative hazard of a curve, or of the population's mortality."""
        return transition.cumulative(values, times, general)

    def worked(self, formula: Formula, values: Values, times: Given) -> Floats:
        """A formula at some times, from `Calendar.times` and with their axes."""
        return formula.at({**by_name(values), **times})

    def within(self, amounts: Floats, bounds: Range) -> tuple[Floats, Floats | None]:
        """Brought within the bounds; and, if any was outside, by how much: infinitely, if it is undefined."""
        if bounds[0] <= amounts.min() and amounts.max() <= bounds[1]:
            return amounts, None
        kept = np.nan_to_num(amounts).clip(*bounds)
        return kept, np.nan_to_num(np.abs(amounts - kept), nan=np.inf)

    def kept(self, figure: Figure, index: int, row: int, amounts: Floats) -> Floats:
        """The amounts as they are. A workbook gives them cells, in the row of the time ``row`` cycles."""
        return amounts


NUMBERS = Arithmetic()
