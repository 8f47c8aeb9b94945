"""What the regressions found, and checks of their assumptions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.routes import fitted_regression, route_for
from npvcore._arrays import Floats, starts_run, sum_by
from npvcore._data.clock import count_through
from npvcore._estimation.cost_model import CostFit, CostModel
from npvcore._estimation.cox import RiskSets, fit_cox, proportionality_statistics
from npvcore._findings import Finding


@dataclass(frozen=True)
class Coefficient:
    """NaN for a term that could not be estimated."""

    part: str
    term: str
    value: float
    se: float

    @property
    def p_value(self) -> float:
        return math.erfc(abs(self.value / self.se) / math.sqrt(2)) if self.se > 0 else math.nan


@dataclass(frozen=True)
class Hazard(Coefficient):
    arrow: tuple[str, str]
    proportionality_p: float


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
        self.regression = fitted_regression(analysis.cohort, analysis.settings.model, analysis.horizon)
        self.events, self.fit = self.regression.events, self.regression.usual
        self._histories = analysis.cohort.histories

    @classmethod
    def of(cls, analysis: Analysis) -> "Diagnostics":
        return analysis.memo.get("diagnostics", lambda: cls(analysis))

    @property
    def warnings(self) -> list[Finding]:
        """Those that the regression route would raise."""
        model = self.analysis.settings.model.model_copy(update={"method": "regression"})
        return route_for(self.analysis.cohort, model, self.analysis.horizon)[0].warnings

    @cached_property
    def hazards(self) -> list[Hazard]:
        model, fits, arrows = (
            self.events.intensity_model,
            self.fit.intensities.fits,
            self.analysis.diagram.arrows,
        )
        statistics = [
            proportionality_statistics(group.sets, self._histories.times, fit, model.efron)
            for group, fit in zip(model.groups, fits, strict=True)
        ]
        hazards = []
        for term in model.terms:
            fit, j = fits[term.group], term.index
            scale = model.scale[term.column] if fit.estimated[j] else math.nan
            value, se = fit.coefficients[j] / scale, math.sqrt(abs(fit.covariance[j, j])) / scale
            p_value = math.erfc(math.sqrt(statistics[term.group][j] / 2))
            label = self.regression.transition_model.streams[term.arrow]
            hazards.append(Hazard(label, term.name, value, se, arrows[term.arrow], p_value))
        return hazards

    @cached_property
    def markov_tests(self) -> list[Coefficient]:
        """The effect of entering the state a year later, for each transition where that time varies."""
        histories, model = self._histories, self.events.intensity_model
        stays, new = histories.stays, starts_run(histories.stays.patient, histories.stays.state)
        entered = stays.lo[new][np.cumsum(new) - 1]
        known = (entered == 0) | (entered > histories.patients.entry[stays.patient])
        tests = []
        for arrow, label in enumerate(self.regression.transition_model.streams):
            rows, x = model.rows_and_terms(arrow)
            rows, x = rows[known[rows]], x[known[rows]]
            entry = histories.times[entered[rows]]
            if len(rows) and (spread := entry.std()) > 0:
                x = np.column_stack([x, (entry - entry.mean()) / spread])
                fit = fit_cox(
                    RiskSets.stratified(model.strata(arrow, rows, x)), np.ones(len(histories)), model.efron
                )
                if fit.estimated[-1]:
                    value, se = fit.coefficients[-1] / spread, math.sqrt(fit.covariance[-1, -1]) / spread
                    tests.append(Coefficient(label, "Time of entry", value, se))
        return tests

    @cached_property
    def cost_coefficients(self) -> list[Coefficient]:
        return [c for kind, model, fit in self._cost_models() for c in self._coefficients(kind, model, fit)]

    @cached_property
    def stream_fits(self) -> list[StreamFit]:
        arms, sizes = self.analysis.arms, np.bincount(self._histories.patients.arm)
        results = []
        for kind, model, fit in self._cost_models():
            records, weight = model.records, self.regression.record_weights(model, self.fit.censoring)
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
            records, weight = model.records, self.regression.record_weights(model, self.fit.censoring)
            fitted = fit.predict(records)
            for stream in np.flatnonzero(fit.priced.any(axis=(1, 2))).tolist():
                own = np.flatnonzero((records.stream == stream) & (records.exposure > 0))
                rate = np.round(fitted[own] / records.exposure[own], 6)
                group = np.unique(
                    np.searchsorted(np.quantile(rate, [0.2, 0.4, 0.6, 0.8]), rate), return_inverse=True
                )[1]
                exposure, expected, observed = (
                    np.bincount(group, (weight * v)[own]) for v in (records.exposure, fitted, records.cost)
                )
                result[model.streams[stream]] = (expected / exposure, observed / exposure)
        return result

    @cached_property
    def weights(self) -> list[Weights]:
        """Of the patients who are followed to death or to the horizon, with Kish's effective sample size."""
        weight = self.fit.censoring.of_complete_patients(self._histories, self.analysis.horizon)
        arm_of = self._histories.patients.arm
        by_arm = {name: weight[(arm_of == arm) & (weight > 0)] for arm, name in enumerate(self.analysis.arms)}
        return [
            Weights(name, len(own), np.sort(own)[::-1][:3], float(own.sum() ** 2 / (own @ own)))
            for name, own in by_arm.items()
            if own.any()
        ]

    def censoring_curves(self) -> tuple[Floats, Floats]:
        times = np.linspace(0, self.analysis.cohort.follow_up.max(), 121)
        return times, self.fit.censoring.curves[:, count_through(self._histories.times, times) - 1]

    def _cost_models(self) -> Iterator[tuple[str, CostModel, CostFit]]:
        yield "Cost a year in a state", self.regression.sojourn_model, self.fit.sojourn
        yield "Cost of a transition", self.regression.transition_model, self.fit.transition

    def _coefficients(self, kind: str, model: CostModel, fit: CostFit) -> Iterator[Coefficient]:
        """A level for each stream's first arm, contrasts for the others, and the rest in the data's units."""
        if fit.equation is None or fit.solution is None:
            return
        arms, design = self.analysis.arms, self.events.design
        edges = [0, *self.regression.intervals, self.analysis.horizon]
        contrasts, names = np.eye(len(fit.solution.coefficients)), []
        leader: dict[tuple[int, int], tuple[int, int]] = {}
        for row, (stream, interval, arm) in enumerate(
            zip(*np.unravel_index(fit.cells, model.shape), strict=True)
        ):
            name = model.streams[stream] + (
                f", years {edges[interval]:.3g}–{edges[interval + 1]:.3g}" if model.shape[1] > 1 else ""
            )
            first_row, first_arm = leader.setdefault((stream, interval), (row, arm))
            if first_row == row:
                names.append(f"{name} ({arms[arm]})" if len(arms) > 1 else name)
            else:
                contrasts[row, first_row] = -1
                names.append(f"{name}: {arms[arm]} vs {arms[first_arm]}")
        columns = self.regression.cost_columns
        others = model.term_names([design.terms[column] for column in columns])
        for row, term in enumerate(fit.terms, start=len(fit.cells)):
            names.append(others[term])
            if term < model.covariate_terms:
                contrasts[row, row] = 1 / design.scale[columns[term % len(columns)]]
        values = np.where(fit.solution.unbounded, np.nan, contrasts @ fit.solution.coefficients)
        variances = np.diag(contrasts @ fit.equation.sandwich(fit.solution) @ contrasts.T)
        errors = np.where(fit.solution.unbounded, np.nan, np.sqrt(np.abs(variances)))
        yield from (Coefficient(kind, *entry) for entry in zip(names, values, errors, strict=True))
