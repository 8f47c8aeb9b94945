"""What a fit to visits estimates, with errors from the patients' influences."""

import math
from functools import cached_property

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.cox_diagnostics import Hazard
from npvcore._arrays import Floats
from npvcore._core.diagram import arrow_label
from npvcore._valuation.uncertainty import Estimate, student


class Intensities:
    """Those of a patient with the mean covariates, or with the profile's."""

    def __init__(self, analysis: Analysis) -> None:
        assert analysis.panel is not None
        self.route, self.fit, self._diagram = analysis.panel, analysis.panel.fit, analysis.diagram
        self.analysis, self.design = analysis, self.fit.model.design
        self.periods: list[float] = [0.0, *self.fit.model.periods.tolist()]
        """When each begins."""
        weighting = self.route.weighting
        self.covariance = weighting.covariance(self.fit.influences, self.route.patients)
        """Of the fit's parameters."""
        self._quantile = student(weighting.freedom)
        self._terms = (
            np.average(self.route.terms, 0, weighting.weights)[None]
            if self.route.terms.size
            else self.route.terms[:1]
        )

    @classmethod
    def of(cls, analysis: Analysis) -> "Intensities":
        analysis = analysis.trial
        return analysis.memo.get("intensities", lambda: cls(analysis))

    def log_rows(self, arm: int, period: int) -> Floats:
        """Shape (arrows, parameters): what gives the logs of the intensities."""
        model = self.fit.model
        rows = model.terms.values(arm, self._terms)[0] @ model.spread
        return np.asarray(rows.reshape(*model.shape, -1)[period])

    def rates(self, arm: int, period: int) -> Estimate:
        """A year, for each arrow. One that runs to 0 is 0, and has no error."""
        rows, is_zero = self.log_rows(arm, period), self.fit.is_vanishing[arm, period]
        values = np.exp(rows @ self.fit.parameters) * ~is_zero
        found = self._on_log_scale(values, rows)
        return Estimate(
            values, *(np.where(is_zero, np.nan, part) for part in (found.se, found.lower, found.upper))
        )

    def mean_stays(self, arm: int, period: int) -> Estimate:
        """In years, for each living state, at the period's intensities. It is blank where nobody leaves."""
        leaves = np.flatnonzero(self._diagram.is_living)[:, None] == self._diagram.sources
        exits = leaves * self.rates(arm, period).estimate
        total = np.where(exits.any(axis=1), exits.sum(axis=1), np.nan)
        return self._on_log_scale(1 / total, -(exits / total[:, None]) @ self.log_rows(arm, period))

    def costs(self, arm: int) -> Estimate | None:
        """Of a year in each living state, of entering each other, and the extra before each change."""
        if (costs := self.route.costs) is None:
            return None
        states, kinds = costs.values.shape[1:]
        rows = costs.influences(arm, np.eye(states)[..., None] * np.eye(kinds)[0])
        se = np.sqrt(self.route.weighting.covariance(rows, self.route.patients).diagonal())
        return Estimate.normal(costs.values[arm, :, 0], se, "plain", self._quantile).blanked(
            ~costs.is_told[arm]
        )

    @cached_property
    def hazards(self) -> list[Hazard]:
        """In the data's units, or NaN where there is no finite estimate.

        With interactions, an arm's own coefficient is for covariates of 0, or at their first level.
        """
        fit, terms, found = self.fit, self.fit.model.terms, []
        for arrow, term, place in fit.model.coefficients:
            scale = (
                terms.scale[term]
                if fit.is_told[place] and not fit.is_vanishing[..., arrow].all()
                else math.nan
            )
            row = np.eye(len(fit.parameters))[place] / scale
            for other in fit.model.coefficients if terms.column[term] < 0 else ():
                column = terms.column[other.term]
                if other.arrow == arrow and terms.arm[other.term] == terms.arm[term] and column >= 0:
                    row[other.parameter] = -self.design.centre[column] / self.design.scale[column]
            value, se = float(row @ fit.parameters), math.sqrt(abs(row @ self.covariance @ row))
            ends = self._diagram.arrows[arrow]
            found.append(Hazard(arrow_label(*ends), terms.names[term], value, se, ends, math.nan))
        return found

    def _on_log_scale(self, values: Floats, rows: Floats) -> Estimate:
        se = np.sqrt(np.einsum("rp,pq,rq->r", rows, self.covariance, rows).clip(0))
        factor = np.exp(np.minimum(self._quantile * se, 50))
        return Estimate(values, values * se, values / factor, values * factor)
