"""A fit's parameters in the data's own units, as they are reported."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from npvcore._arrays import Floats
from npvcore._estimation.parametric.fitting import CurveFit
from npvcore._models.extrapolation.arrow_curves import Group
from npvcore._models.extrapolation.lifetime import Lifetime


@dataclass(frozen=True)
class Reported:
    """The location where every covariate is 0, the shapes, and each term's effect on the location."""

    names: list[str]
    values: Floats
    matrix: Floats
    """Turns the fit's own parameters into these."""

    @classmethod
    def of(cls, lifetime: Lifetime, group: Group, fit: CurveFit) -> "Reported":
        terms, count, reported = group.terms, len(fit.coefficients), fit.family.reported
        centre = np.append(lifetime.design.centre, 0.0)[terms.column] / terms.scale
        to_units = np.diag(1 / terms.scale)
        for term in np.flatnonzero(terms.column >= 0):
            # Its centring goes into the constant, or into that of the one arm that it is for.
            constant = np.flatnonzero((terms.column < 0) & (terms.arm == terms.arm[term]))
            to_units[constant[0] if len(constant) else 0, term] -= centre[term]
        matrix = np.zeros((len(fit.parameters),) * 2)
        matrix[0, :count], matrix[: len(reported), count:] = to_units[0], reported[:, 1:]
        matrix[len(reported) :, :count] = to_units[1:]
        is_free = np.append(np.full(len(reported), fit.is_free[0]), fit.is_free[1:count])
        names = list(compress([*fit.family.names, *terms.names[1:]], is_free))
        return cls(names, matrix[is_free] @ fit.parameters, matrix[is_free])

    def natural(self, fit: CurveFit) -> dict[str, float]:
        """With no logarithms."""
        count = len(fit.family.names)
        pairs = list(zip(self.names, self.values.tolist(), strict=True))
        unlogged = [
            (name[4:], float(np.exp(min(value, 700)))) if name.startswith("log ") else (name, value)
            for name, value in pairs[:count]
        ]
        taken = {name for name, _ in unlogged}
        return dict(
            [
                *unlogged,
                *((f"covariate {name}" if name in taken else name, value) for name, value in pairs[count:]),
            ]
        )

    def covariance(self, lifetime: Lifetime, group: Group, fit: CurveFit) -> Floats:
        """The sandwich, with the weights and the groups of the analysis."""
        return lifetime.cohort.weighting(lifetime.model).covariance(
            self.matrix @ group.influences(fit.name), group.patients
        )
