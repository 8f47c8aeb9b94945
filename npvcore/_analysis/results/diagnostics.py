"""What the regressions found."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.cox_diagnostics import Coefficient, CoxDiagnostics, Hazard
from npvcore._arrays import Floats, sum_by
from npvcore._core.clock import count_through
from npvcore._estimation.costs.fit import CostFit
from npvcore._estimation.costs.model import CostModel
from npvcore._estimation.weights.censoring import complete_patients_weights
from npvcore._words import in_digits


@dataclass(frozen=True)
class CostCoefficient(Coefficient):
    is_level: bool
    """A cost in itself, and no comparison."""
    is_log: bool


@dataclass(frozen=True)
class StreamFit:
    """Costs per patient, weighted for censoring and not discounted."""

    kind: str
    stream: str
    arm: str
    records: int
    observed: float
    fitted: float


@dataclass(frozen=True)
class Weights:
    arm: str
    records: int
    largest: Floats
    effective_size: float


class Diagnostics:
    """The models are those of the regression route, whichever route the analysis takes."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        fitted = analysis.records.regressions()
        assert fitted.models is not None
        self.regression = fitted.models
        self.warnings = fitted.warnings
        weighting, patients = fitted.weighting, fitted.patients
        self.events, self.fit = self.regression.events, self.regression.usual
        self._histories, self._weights = self.events.histories, self.fit.events.weights
        self.cox = CoxDiagnostics(self.events, weighting, patients)
        self.design = self.events.design

    @classmethod
    def of(cls, analysis: Analysis) -> "Diagnostics":
        analysis = analysis.trial
        return analysis.memo.get("diagnostics", lambda: cls(analysis))

    @property
    def hazards(self) -> list[Hazard]:
        return self.cox.hazards

    @cached_property
    def cost_coefficients(self) -> list[CostCoefficient]:
        return [c for kind, model, fit in self._cost_models() for c in self._coefficients(kind, model, fit)]

    @cached_property
    def stream_fits(self) -> list[StreamFit]:
        arms, sizes = self.analysis.arms, np.bincount(self._histories.patients.arm, self._weights)
        results = []
        for kind, model, fit in self._cost_models():
            records, weight = model.records, fit.weight
            cell, cells = records.stream * len(arms) + records.arm, len(model.streams) * len(arms)
            observed, fitted = (
                sum_by(cell, weight * cost, cells) for cost in (records.cost, fit.predict(records))
            )
            counts = np.bincount(cell, minlength=cells)
            for index in np.flatnonzero((observed != 0) | (fitted != 0)):
                stream, arm = divmod(int(index), len(arms))
                totals = observed[index] / sizes[arm], fitted[index] / sizes[arm]
                results.append(StreamFit(kind, model.streams[stream], arms[arm], int(counts[index]), *totals))
        return results

    @cached_property
    def calibration(self) -> dict[str, tuple[Floats, Floats]]:
        """For each stream, fitted and observed cost in fifths of the records by fitted cost or rate."""
        result = {}
        for _, model, fit in self._cost_models():
            records, weight = model.records, fit.weight
            fitted = fit.predict(records)
            for stream in np.flatnonzero(fit.priced.any(axis=(1, 2))).tolist():
                rows = np.flatnonzero((records.stream == stream) & (records.exposure > 0) & (weight > 0))
                rate = np.round(fitted[rows] / records.exposure[rows], 6)
                group = np.unique(
                    np.searchsorted(np.quantile(rate, [0.2, 0.4, 0.6, 0.8]), rate), return_inverse=True
                )[1]
                exposure, expected, observed = (
                    np.bincount(group, (weight * v)[rows]) for v in (records.exposure, fitted, records.cost)
                )
                result[model.streams[stream]] = (expected / exposure, observed / exposure)
        return result

    @cached_property
    def weights(self) -> list[Weights]:
        """Of the patients who are followed to death or to the horizon, with Kish's effective sample size."""
        weight = self._weights * complete_patients_weights(
            self.fit.events.censoring, self.regression.events.covered, self.analysis.data_horizon
        )
        arm_of = self._histories.patients.arm
        by_arm = {name: weight[(arm_of == arm) & (weight > 0)] for arm, name in enumerate(self.analysis.arms)}
        return [
            Weights(
                name,
                len(weights),
                np.sort(weights)[::-1][:3],
                float(weights.sum() ** 2 / (weights @ weights)),
            )
            for name, weights in by_arm.items()
            if weights.any()
        ]

    def censoring_curves(self) -> tuple[Floats, Floats]:
        times = np.linspace(0, self.analysis.records.cohort.follow_up.max(), 121)
        return times, self.fit.events.censoring.curves[:, count_through(self._histories.times, times) - 1]

    def _cost_models(self) -> Iterator[tuple[str, CostModel, CostFit]]:
        yield "Cost a year in a state", self.regression.sojourn_model, self.fit.sojourn
        yield "Cost of a transition", self.regression.transition_model, self.fit.transition

    def _coefficients(self, kind: str, model: CostModel, fit: CostFit) -> Iterator[CostCoefficient]:
        """A level for each stream's first arm, contrasts for the others, and the rest in the data's units."""
        if fit.equation is None or fit.solution is None:
            return
        arms, terms = self.analysis.arms, self.regression.cost_terms
        edges = [0, *self.regression.intervals, self.analysis.data_horizon]
        contrasts, names = np.eye(len(fit.solution.coefficients)), []
        leader: dict[tuple[int, int], tuple[int, int]] = {}
        for row, (stream, interval, arm) in enumerate(
            zip(*np.unravel_index(fit.cells, model.shape), strict=True)
        ):
            name = model.streams[stream] + (
                f", years {in_digits(edges[interval], 3)}–{in_digits(edges[interval + 1], 3)}"
                if model.shape[1] > 1
                else ""
            )
            first_row, first_arm = leader.setdefault((stream, interval), (row, arm))
            if first_row == row:
                names.append(f"{name} ({arms[arm]})" if len(arms) > 1 else name)
            else:
                contrasts[row, first_row] = -1
                names.append(f"{name}: {arms[arm]} vs {arms[first_arm]}")
        others = model.term_names(terms.names)
        for row, term in enumerate(fit.terms, start=len(fit.cells)):
            names.append(others[term])
            if term < model.covariate_terms:
                contrasts[row, row] = 1 / terms.scale[term % len(terms.names)]
        values = np.where(fit.solution.unbounded, np.nan, contrasts @ fit.solution.coefficients)
        variances = np.diag(
            contrasts
            @ self.cox.covariance(fit.linearised.of_coefficients(len(self._histories)))
            @ contrasts.T
        )
        errors = np.where(fit.solution.unbounded, np.nan, np.sqrt(np.abs(variances)))
        levels = {row for row, _ in leader.values()}
        for row, name in enumerate(names):
            yield CostCoefficient(kind, name, values[row], errors[row], row in levels, fit.log_link)
