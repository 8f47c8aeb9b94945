"""One cost model, for transitions or for sojourns: its terms, its fit, and its predictions (18)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, divide, sum_by
from npvcore._errors import refusal
from npvcore._estimation.compiled import kernel
from npvcore._estimation.cost_records import Records
from npvcore._estimation.estimating_equation import Equation, Solution, normal_equations
from npvcore._estimation.linear import independent_columns
from npvcore._findings import Finding, Remedy
from npvcore._settings.schema import Model


@dataclass(frozen=True)
class CostFit:
    """A *cell* is a stream, an interval and an arm. Each has its own level."""

    log_link: bool
    levels: Floats
    """(streams, intervals, arms), at the average covariates and time 0."""
    priced: Mask
    """False for a cell whose cost is zero."""
    borrowed: Mask
    """True for a cell with no record, which takes its level from its neighbours."""
    in_time: Floats
    """(streams, 2): the coefficients of t and t²."""
    slopes: Floats
    """(3, covariates): the coefficients of z, z·t and z·t²."""
    cells: Ints
    terms: Ints
    """The cells and the other terms that are the columns of the equation."""
    dropped: Ints
    equation: Equation | None
    solution: Solution | None

    def expected(
        self, arm: int, stream: Ints, interval: Ints, time: Floats, mass: Floats, marked: Floats
    ) -> Floats:
        """Cost times probability, over all profiles; ``marked`` is ``mass`` times the covariates' part."""
        own = self.levels[stream, interval, arm]
        if self.in_time.any():
            own = own + time * (self.in_time[stream, 0] + time * self.in_time[stream, 1])
        value = np.exp(np.minimum(own, 300)) * marked if self.log_link else own * mass + marked
        return value * self.priced[stream, interval, arm]

    def predict(self, records: Records) -> Floats:
        """The fitted cost of each record."""
        powers = records.time[:, None] ** np.arange(3)
        cell = (records.stream, records.interval, records.arm)
        predictor = self.levels[cell] + (self.in_time[records.stream] * powers[:, 1:]).sum(axis=1)
        predictor += (records.x @ self.slopes.T * powers).sum(axis=1)
        rate = np.exp(np.minimum(predictor, 300)) if self.log_link else predictor
        return rate * records.exposure * self.priced[cell]


class CostModel:
    def __init__(
        self,
        records: Records,
        streams: Sequence[str],
        shape: tuple[int, int, int],
        has_cost: Mask,
        model: Model,
        log_rate: bool = False,
    ) -> None:
        """``has_cost`` marks the streams with any cost, also on records that are not complete."""
        if (model.random_effects or log_rate) and (positive := records.exposure[records.exposure > 0]).size:
            # These fits divide by the length, so a stay of no length counts as the shortest one.
            records = replace(records, exposure=np.maximum(records.exposure, positive.min()))
        self.records, self.streams, self.shape = records, streams, shape
        self._has_cost, self._random_effects, self._log_rate = has_cost, model.random_effects, log_rate
        self._log_link = model.link == "log" or log_rate
        self._degree = model.time_terms
        self._interactions = model.time_terms if model.time_interactions else 0
        self.covariate_terms = records.x.shape[1] * (self._interactions + 1)
        self._cell = np.ravel_multi_index((records.stream, records.interval, records.arm), shape)
        time = records.time[:, None]
        own_stream = records.stream[:, None] == np.arange(shape[0] if self._degree else 0)
        self._other_terms = np.hstack(
            [records.x * time**power for power in range(self._interactions + 1)]
            + [own_stream * time**power for power in range(1, self._degree + 1)]
        )

    def term_names(self, covariates: Sequence[str]) -> list[str]:
        """The names of the terms other than the cells."""
        suffixes = ("", " × t", " × t²")
        return [name + suffix for suffix in suffixes[: self._interactions + 1] for name in covariates] + [
            name + suffix for suffix in suffixes[1 : self._degree + 1] for name in self.streams
        ]

    def fit(self, weight: Floats) -> CostFit:
        """Fit with a weight for each record: its case weight over G."""
        records, size = self.records, int(np.prod(self.shape))
        exposure, total, paid = (
            sum_by(self._cell, weight * values, size).reshape(self.shape)
            for values in (records.exposure, records.cost, np.abs(records.cost))
        )
        self._refuse_if_unfit(exposure, total, paid)
        seen = exposure > 0
        priced = seen & ((paid if self._log_link else paid.sum(axis=(1, 2), keepdims=True)) > 0)
        cells = np.flatnonzero(priced)
        levels, others = np.zeros(size), np.zeros(self._other_terms.shape[1])
        terms = dropped = np.zeros(0, dtype=np.int64)
        equation = solution = None
        if len(cells):
            used = priced.ravel()[self._cell] & (weight > 0)
            equation, terms, dropped = self._equation(
                used & (records.cost > 0) if self._log_rate else used, cells, weight
            )
            start = np.zeros(equation.x.shape[1])
            if equation.log_link:
                start[: len(cells)] = np.log(total.ravel()[cells] / exposure.ravel()[cells])
            solution = equation.solve(start, self._random_effects)
            levels[cells], others[terms] = (
                solution.coefficients[: len(cells)],
                solution.coefficients[len(cells) :],
            )
        covariates = records.x.shape[1]
        slopes, in_time = np.zeros((3, covariates)), np.zeros((self.shape[0], 2))
        split = self.covariate_terms
        slopes[: self._interactions + 1] = others[:split].reshape(self._interactions + 1, covariates)
        in_time[:, : self._degree] = others[split:].reshape(self._degree, self.shape[0]).T
        borrowed = ~seen & priced.any(axis=(1, 2), keepdims=True)
        fit = CostFit(
            self._log_link,
            levels.reshape(self.shape),
            priced,
            borrowed,
            in_time,
            slopes,
            cells,
            terms,
            dropped,
            equation,
            solution,
        )
        if self._log_rate:
            # Smearing, weighted by duration: each cell's fitted total becomes its observed total.
            fitted = sum_by(self._cell, weight * fit.predict(records), size).reshape(self.shape)
            fit.levels[priced] += np.log(divide(total, fitted)[priced])
        if borrowed.any():
            _borrow_levels(fit, exposure)
        return fit

    def _equation(self, used: Mask, cells: Ints, weight: Floats) -> tuple[Equation, Ints, Ints]:
        rows = np.flatnonzero(used)
        cost, exposure, weight = self.records.cost[rows], self.records.exposure[rows], weight[rows]
        x = _design(rows, self._cell, cells, self._other_terms)
        _, gram = normal_equations(x, cost, exposure, weight, np.zeros(x.shape[1]), False)
        keep = independent_columns(gram, floor=1e-20 * float(weight @ exposure))
        if self._log_rate:
            cost, exposure = np.log(cost / exposure), np.ones(len(rows))
        log_link = self._log_link and not self._log_rate
        equation = Equation(
            x if keep.all() else x.compress(keep, axis=1),
            cost,
            exposure,
            weight,
            self.records.patient[rows],
            log_link,
        )
        return (
            equation,
            np.flatnonzero(keep[len(cells) :]),
            np.flatnonzero(~keep[len(cells) :][: self.covariate_terms]),
        )

    def _refuse_if_unfit(self, exposure: Floats, total: Floats, paid: Floats) -> None:
        for faulty, message, remedy in (
            (
                self._has_cost & (exposure.sum(axis=(1, 2)) == 0),
                'Costs arise in "{}", but no stay there is complete and of some length, so no rate can be '
                "fitted. Let cost rates change at set times, or use the other route.",
                Remedy.setting("Use the nonparametric route", "model.method", "nonparametric"),
            ),
            (
                self._log_link & ((paid > 0) & (total <= 0)).any(axis=(1, 2)),
                'The costs of "{}" add up to zero or less in an arm, which a log scale cannot fit.',
                Remedy(
                    "Use the identity link", {("model", "link"): "identity", ("model", "log_rate"): False}
                ),
            ),
        ):
            if faulty.any():
                raise refusal(Finding(message.format(self.streams[int(np.argmax(faulty))]), (remedy,)))


@kernel
def _design(rows: Ints, cell: Ints, cells: Ints, others: Floats) -> Floats:
    """For some records, an indicator for each of the ``cells``, and then the other terms."""
    x = np.zeros((len(rows), len(cells) + others.shape[1]))
    for i, row in enumerate(rows):
        for a in range(len(cells)):
            x[i, a] = cell[row] == cells[a]
        for a in range(others.shape[1]):
            x[i, len(cells) + a] = others[row, a]
    return x


def _borrow_levels(fit: CostFit, exposure: Floats) -> None:
    """An empty cell takes the other arms' mean level in its interval, or else in the nearest interval."""
    for stream, interval, arm in np.argwhere(fit.borrowed):
        filled = np.flatnonzero(exposure[stream].sum(axis=1) > 0)
        nearest = filled[np.argmin(np.abs(filled - interval))]
        share = exposure[stream, nearest] / exposure[stream, nearest].sum()
        if share[arm] > 0:
            share = np.eye(len(share))[arm]
        levels, priced = fit.levels[stream, nearest], fit.priced[stream, nearest]
        mean = float(share @ ((np.exp(levels) if fit.log_link else levels) * priced))
        fit.priced[stream, interval, arm] = mean > 0 or not fit.log_link
        fit.levels[stream, interval, arm] = np.log(mean) if fit.log_link and mean > 0 else mean
