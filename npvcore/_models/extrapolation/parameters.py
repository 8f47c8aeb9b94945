"""A fit's parameters in the data's own units, as they are reported."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from npvcore._arrays import Floats
from npvcore._estimation.parametric.fitting import CurveFit
from npvcore._estimation.weights.weighting import Weighting
from npvcore._models.extrapolation.arrow_curves import Group


@dataclass(frozen=True)
class Reported:
    """The location where every covariate is 0, the shapes, and each term's effect on the location."""

    group: Group
    fit: CurveFit
    names: list[str]
    values: Floats
    matrix: Floats
    """Turns the fit's own parameters into these."""

    @classmethod
    def of(cls, group: Group, fit: CurveFit) -> "Reported":
        terms, count, reported = group.terms, len(fit.coefficients), fit.family.reported
        centre = np.append(group.design.centre, 0.0)[terms.column] / terms.scale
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
        return cls(group, fit, names, matrix[is_free] @ fit.parameters, matrix[is_free])

    def natural(self) -> dict[str, float]:
        """With no logarithms."""
        result: dict[str, float] = {}
        for place, (name, value) in enumerate(zip(self.names, self.values.tolist(), strict=True)):
            if place < len(self.fit.family.names) and name.startswith("log "):
                result[name.removeprefix("log ")] = float(np.exp(min(value, 700)))
            else:
                result[f"covariate {name}" if name in result else name] = value
        return result

    def covariance(self, weighting: Weighting) -> Floats:
        """The sandwich, with the weights and the groups of the analysis."""
        return weighting.covariance(self.matrix @ self.group.influences(self.fit.name), self.group.patients)
