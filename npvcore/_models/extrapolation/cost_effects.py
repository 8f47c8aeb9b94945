"""How the covariates change the costs that go on past the data, on the regression route.

Each arm, stream and period has a level. The covariates have one set of coefficients for a year in a state and
one for a transition, with the link of the cost models. A profile's two *marks* are what its covariates do to
those costs: a factor under the log link, and an amount under the identity link.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, sum_by
from npvcore._data.histories.covariates import Design
from npvcore._data.histories.histories import Histories
from npvcore._estimation.arm_terms import ArmTerms
from npvcore._estimation.costs.estimating_equation import Equation, Solution
from npvcore._estimation.linear import independent_columns
from npvcore._settings.schema import Model

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class _Fit:
    equation: Equation
    solution: Solution
    is_kept: Mask
    """Of the terms."""


class CostEffects:
    def __init__(
        self,
        histories: Histories,
        model: Model,
        costs: "csr_array",
        exposure: "csr_array",
        of_transition: Mask,
        stream: Ints,
    ) -> None:
        """The matrices have the shape (cells, stays), and the last two are for the cells."""
        self.design = Design(histories, model.of_costs, model)
        self.terms = ArmTerms.of(self.design, histories.arms, model.of_costs, model.interactions)
        self.log_link = model.link == "log"
        self.patient, self.patients = histories.stays.patient, len(histories)
        self.x = self.terms.values(histories.patients.arm[self.patient], self.design.of_stays())
        self._costs, self.exposure, self.of_transition, self._stream = costs, exposure, of_transition, stream

    def fit(self, weights: Floats) -> "FittedEffects":
        return FittedEffects(
            self, weights, [self._fit(weights, of_transition) for of_transition in (False, True)]
        )

    def _fit(self, weights: Floats, of_transition: bool) -> _Fit | None:
        weight = weights[self.patient]
        total, exposure = self._costs @ weight, self.exposure @ weight
        is_priced = total > 0 if self.log_link else np.bincount(self._stream, np.abs(total))[self._stream] > 0
        cells = np.flatnonzero(is_priced & (exposure > 0) & (self.of_transition == of_transition))
        if not len(cells):
            return None
        records = (self.exposure[cells] + 1j * self._costs[cells]).tocoo()
        cell, stay = records.row.astype(np.int64), records.col

        def equation(x: Floats, log_link: bool) -> Equation:
            amounts = records.data.imag.copy(), records.data.real.copy()
            return Equation(x, *amounts, weight[stay], self.patient[stay], log_link, cell, len(cells))

        _, gram = equation(self.x[stay], False).normal_equations(np.zeros(len(cells) + self.x.shape[1]))
        is_kept = independent_columns(gram, floor=1e-20 * exposure.sum())[len(cells) :]
        solved = equation(self.x[stay].compress(is_kept, axis=1), self.log_link)
        start = np.zeros(len(cells) + is_kept.sum())
        if self.log_link:
            start[: len(cells)] = np.log(total[cells] / exposure[cells])
        return _Fit(solved, solved.solve(start, random_effects=False), is_kept)


class FittedEffects:
    def __init__(self, model: CostEffects, weights: Floats, fits: list[_Fit | None]) -> None:
        self.model, self._weights, self._fits = model, weights, fits
        self.coefficients = np.zeros((2, len(model.terms.names)))
        """For a year, and for a transition."""
        for row, fit in zip(self.coefficients, fits, strict=True):
            if fit:
                row[fit.is_kept] = fit.solution.coefficients[fit.equation.cells :]

    def marks(self, x: Floats) -> Floats:
        """Shape (rows, 2)."""
        linear = x @ self.coefficients.T
        return np.exp(np.minimum(linear, 300)) if self.model.log_link else linear

    def slopes(self, x: Floats) -> Floats:
        """Shape (rows, 2, terms): of the marks by their coefficients."""
        return (self.marks(x) if self.model.log_link else np.ones((len(x), 2)))[..., None] * x[:, None]

    @cached_property
    def marked_exposure(self) -> "csr_array":
        """Shape (cells, stays)."""
        model, exposure = self.model, self.model.exposure.tocoo()
        exposure.data = (
            exposure.data * self.marks(model.x)[exposure.col, 1 * model.of_transition[exposure.row]]
        )
        return exposure.tocsr()

    @cached_property
    def exposure_slopes(self) -> Floats:
        """Shape (cells, 2, terms): of each cell's total marked exposure by the coefficients."""
        model = self.model
        exposure = self.marked_exposure if model.log_link else model.exposure
        slopes = exposure @ (self._weights[model.patient, None] * model.x)
        return np.asarray(slopes)[:, None] * (model.of_transition[:, None] == [False, True])[..., None]

    @cached_property
    def influences(self) -> Floats:
        """Shape (2, terms, patients)."""
        rows = np.zeros((*self.coefficients.shape, self.model.patients))
        for part, fit in zip(rows, self._fits, strict=True):
            if fit:
                linearised = fit.equation.linearised(fit.solution)
                units = np.eye(len(fit.solution.coefficients))
                for term, unit in zip(np.flatnonzero(fit.is_kept), units[fit.equation.cells :], strict=True):
                    part[term] = sum_by(fit.equation.patient, linearised.influence(unit), rows.shape[2])
        return rows
