"""The terms of a model: a constant, the arms, the covariates, and the covariates within an arm."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._data.histories.covariates import Terms


@dataclass(frozen=True)
class ArmTerms:
    names: list[str]
    column: Ints
    """Of the design, or -1 for a term that is 1."""
    arm: Ints
    """The one arm in which the term is not 0, or -1."""
    scale: Floats
    """What turns a coefficient into one for the data's units."""

    @classmethod
    def of(
        cls,
        design: Terms,
        arms: Sequence[str],
        covariates: Sequence[str],
        interactions: Sequence[str] = (),
        contrasts: bool = False,
        constant: bool = False,
    ) -> "ArmTerms":
        others, terms = range(1, len(arms)), []
        if constant:
            terms.append(("", -1, -1))
        if contrasts:
            terms += [(f"arm={arms[arm]}", -1, arm) for arm in others]
        terms += [(design.terms[column], column, -1) for column in design.columns(covariates).tolist()]
        for column in design.columns([name for name in interactions if name in covariates]).tolist():
            terms += [(f"arm={arms[arm]} × {design.terms[column]}", column, arm) for arm in others]
        columns, arms_of_terms = (np.array([term[part] for term in terms], dtype=np.int64) for part in (1, 2))
        return cls([term[0] for term in terms], columns, arms_of_terms, np.append(design.scale, 1.0)[columns])

    def values(self, arm: Ints | int, design: Floats) -> Floats:
        """Shape (rows, terms), from the rows of the design."""
        result = np.ones((len(design), len(self.names)))
        for term, (column, whose) in enumerate(zip(self.column.tolist(), self.arm.tolist(), strict=True)):
            if column >= 0:
                result[:, term] = design[:, column]
            if whose >= 0:
                result[:, term] *= arm == whose
        return result

    def slopes(self, arm: int, columns: int) -> Floats:
        """Shape (terms, columns): the derivative of each term by each column of the design, in one arm."""
        return 1.0 * ((self.column[:, None] == np.arange(columns)) & np.isin(self.arm, (-1, arm))[:, None])
