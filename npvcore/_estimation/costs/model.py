"""One cost model, for transitions or for sojourns: its terms, its fit, and each record's influence on it.

    link(mean cost / exposure) = level of the stream, interval and arm + terms in time + β′z

It is fitted to complete records, weighted by 1 / G: Gardiner, Liu and Luo, eq. 13.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, divide, sum_by
from npvcore._errors import Finding, Path, Remedy, refusal
from npvcore._estimation.costs.estimating_equation import Equation
from npvcore._estimation.costs.fit import CostFit, CostParameters
from npvcore._estimation.costs.records import Records
from npvcore._estimation.linear import independent_columns
from npvcore._settings.schema import Model

_STREAM_TERMS = {
    " × t": (1, 0, 0),
    " × t²": (0, 1, 0),
    " × time of entry": (0, 0, 1),
    " × length of stay": (1, 0, -1),
}
"""The terms that each stream may have, as multiples of t, t² and the time of entry."""
_BY_OTHER_ROUTE = Remedy.setting("Use the nonparametric route", "model.method", "nonparametric")
_WIDEST_ENTRY_EFFECT = 25.0
"""In log cost, over all times of entry. Past it, sums over those times lose their precision."""
BY_IDENTITY = Remedy("Use the identity link", {("model", "link"): "identity", ("model", "log_rate"): False})


class CostModel:
    def __init__(
        self,
        records: Records,
        streams: Sequence[str],
        shape: tuple[int, int, int],
        categories: int,
        has_cost: Mask,
        model: Model,
        log_rate: bool = False,
    ) -> None:
        """``has_cost`` marks the streams with any cost, also on records that are not complete."""
        if (model.random_effects or log_rate) and (positive := records.exposure[records.exposure > 0]).size:
            # These fits divide by the length, so a stay with a cost and no length counts as the shortest one.
            shortest = positive.min() * np.where(records.cost == 0, 1e-6, 1)
            records = replace(records, exposure=np.maximum(records.exposure, shortest))
        self.records, self.streams, self.shape = records, streams, shape
        self._has_cost, self._random_effects, self._log_rate = has_cost, model.random_effects, log_rate
        self._log_link = model.link == "log" or log_rate
        self._categories, self._powers = categories, 1 + model.time_terms * model.time_interactions
        wanted = (model.time_terms >= 1, model.time_terms == 2, model.entry_term, model.length_term)
        self._suffixes = [suffix for suffix, is_on in zip(_STREAM_TERMS, wanted, strict=True) if is_on]
        self._makeup = np.array([_STREAM_TERMS[suffix] for suffix in self._suffixes], dtype=float).reshape(
            -1, 3
        )
        self.covariate_terms = records.x.shape[1] * self._powers
        self._cell = np.ravel_multi_index((records.stream, records.interval, records.arm), shape)
        self._other_terms = records.x
        if self._suffixes:
            time, own_stream = records.time[:, None], records.stream[:, None] == np.arange(shape[0])
            values = self._makeup @ np.array([records.time, records.time**2, records.entered])
            self._other_terms = np.hstack(
                [records.x * time**power for power in range(self._powers)]
                + [own_stream * term[:, None] for term in values]
            )

    def term_names(self, covariates: Sequence[str]) -> list[str]:
        """The names of the terms other than the cells."""
        return [name + suffix for suffix in ("", " × t", " × t²")[: self._powers] for name in covariates] + [
            name + suffix for suffix in self._suffixes for name in self.streams
        ]

    def fit(self, weight: Floats, near: CostFit | None = None) -> CostFit:
        """The fit for weights (records,): each a case weight over the chance that the record is observed.

        The search starts from ``near``, a fit under other weights.
        """
        records = self.records
        exposure, total, paid = (
            self._by_cell(weight * values)
            for values in (records.exposure, records.cost, np.abs(records.cost))
        )
        self._refuse_if_unfit(exposure, total, paid)
        seen = exposure > 0
        priced = seen & ((paid if self._log_link else paid.sum(axis=(1, 2), keepdims=True)) > 0)
        cells = np.flatnonzero(priced)
        levels, others = np.zeros(priced.size), np.zeros(self._other_terms.shape[1])
        terms = dropped = rows = np.zeros(0, dtype=np.int64)
        equation = solution = None
        if len(cells):
            used = priced.ravel()[self._cell] & (weight > 0)
            rows = np.flatnonzero(used & (records.cost > 0) if self._log_rate else used)
            equation, terms, dropped = self._equation(rows, priced, weight)
            start = np.zeros(len(cells) + len(terms))
            is_alike = near and np.array_equal(near.cells, cells) and np.array_equal(near.terms, terms)
            if is_alike and near and near.solution and not near.solution.unbounded.any():
                start = near.solution.coefficients
            elif equation.log_link:
                start[: len(cells)] = np.log(total.ravel()[cells] / exposure.ravel()[cells])
            solution = equation.solve(start, self._random_effects)
            levels[cells] = solution.coefficients[: len(cells)]
            others[terms] = solution.coefficients[len(cells) :]
        slopes = np.zeros((3, records.x.shape[1]))
        slopes[: self._powers] = others[: self.covariate_terms].reshape(self._powers, records.x.shape[1])
        by_stream = others[self.covariate_terms :].reshape(len(self._makeup), self.shape[0]).T @ self._makeup
        fit = CostFit(
            levels=levels.reshape(self.shape),
            by_stream=by_stream,
            slopes=slopes,
            shares=self._shares(weight, total),
            log_link=self._log_link,
            priced=priced,
            borrowed=~seen & priced.any(axis=(1, 2), keepdims=True),
            loans=[],
            cells=cells,
            terms=terms,
            dropped=dropped,
            weight=weight,
            rows=rows,
            equation=equation,
            solution=solution,
        )
        self._refuse_if_steep(fit)
        if self._log_rate:
            # Smearing, weighted by duration: each cell's fitted total becomes its observed total.
            fit.levels[priced] += np.log(divide(total, self._by_cell(weight * fit.predict(records)))[priced])
        if fit.borrowed.any():
            _borrow_levels(fit, exposure)
        return fit

    def influence(self, fit: CostFit, gradient: CostParameters) -> Floats:
        """From a result's derivatives by the parameters, to those by each record's log weight."""
        records, by_level = self.records, gradient.levels.copy()
        result = self._influence_on_shares(fit, gradient.shares)
        for cell, lender, slope in fit.loans:
            by_level[lender] += gradient.levels[cell] * slope
        by_other = np.append(gradient.slopes[: self._powers], self._makeup @ gradient.by_stream.T)
        if self._log_rate:
            # A smeared level is log Σ cost − log Σ exposure × exp(the other terms).
            fitted = fit.weight * fit.predict(records)
            per_cost = divide(by_level * (fit.priced & ~fit.borrowed), self._by_cell(fitted)).ravel()[
                self._cell
            ]
            result += per_cost * (fit.weight * records.cost - fitted)
            by_other, by_level = by_other - (per_cost * fitted) @ self._other_terms, 0 * by_level
        result[fit.rows] += fit.linearised.influence(
            np.append(by_level.ravel()[fit.cells], by_other[fit.terms])
        )
        return result

    def _by_cell(self, values: Floats) -> Floats:
        return sum_by(self._cell, values, math.prod(self.shape)).reshape(self.shape)

    def _shares(self, weight: Floats, total: Floats) -> Floats:
        """A cell with no cost of its own divides as its stream does."""
        pieces, count = self.records.by_category, self._categories
        if not count:
            return np.zeros((*self.shape, 0))
        place = self._cell[pieces.record] * count + pieces.category
        amounts = sum_by(place, weight[pieces.record] * pieces.amount, total.size * count).reshape(
            *self.shape, count
        )
        for fallback in (
            amounts.sum(axis=(1, 2), keepdims=True),
            np.abs(amounts).sum(axis=(1, 2), keepdims=True),
            np.ones(count),
        ):
            amounts = np.where(amounts.sum(axis=3, keepdims=True) == 0, fallback, amounts)
        return amounts / amounts.sum(axis=3, keepdims=True)

    def _influence_on_shares(self, fit: CostFit, by_share: Floats) -> Floats:
        records, pieces = self.records, self.records.by_category
        if not by_share.any():
            return np.zeros(len(records))
        total = self._by_cell(fit.weight * records.cost)[..., None]
        by_cell = by_share * (total != 0)
        pooled = (by_share - by_cell).sum(axis=(1, 2), keepdims=True)
        stream_total = total.sum(axis=(1, 2), keepdims=True)
        stream_shares = (total * fit.shares).sum(axis=(1, 2), keepdims=True) / np.where(
            stream_total, stream_total, 1
        )
        per_cost = np.zeros(by_share.shape)
        for by, shares, whole in ((by_cell, fit.shares, total), (pooled, stream_shares, stream_total)):
            per_cost += (by - (by * shares).sum(axis=3, keepdims=True)) / np.where(whole, whole, np.inf)
        by_piece = per_cost.reshape(-1, self._categories)[self._cell[pieces.record], pieces.category]
        return fit.weight * sum_by(pieces.record, by_piece * pieces.amount, len(records))

    def _equation(self, rows: Ints, priced: Mask, weight: Floats) -> tuple[Equation, Ints, Ints]:
        """The equation, the other terms that it keeps, and the covariates' terms that it drops."""
        records, cells = self.records, int(priced.sum())
        every = slice(None) if len(rows) == len(records) else rows
        equation = Equation(
            self._other_terms[every],
            records.cost[every],
            records.exposure[every],
            weight[every],
            records.patient[every],
            False,
            (np.cumsum(priced) - 1)[self._cell[every]],
            cells,
        )
        _, gram = equation.normal_equations(np.zeros(cells + equation.x.shape[1]))
        keep = independent_columns(gram, floor=1e-20 * float(equation.weight @ equation.exposure))[cells:]
        if not keep.all():
            equation = replace(equation, x=equation.x.compress(keep, axis=1))
        if self._log_rate:
            equation = replace(
                equation, cost=np.log(equation.cost / equation.exposure), exposure=np.ones(len(rows))
            )
        else:
            equation = replace(equation, log_link=self._log_link)
        return equation, np.flatnonzero(keep), np.flatnonzero(~keep[: self.covariate_terms])

    def _refuse_if_steep(self, fit: CostFit) -> None:
        if not (fit.log_link and fit.by_stream[:, 2].any()):
            return
        effect = np.abs(fit.by_stream[:, 2]) * self.records.time.max()
        if effect.max() > _WIDEST_ENTRY_EFFECT:
            text = (
                f'The cost of "{self.streams[int(effect.argmax())]}" changes too steeply with the time of '
                "entry or the length of stay for a log scale."
            )
            changes: dict[Path, None] = {("model", "entry_term"): None, ("model", "length_term"): None}
            without = Remedy("Do without those terms", changes)
            raise refusal(Finding(text, (BY_IDENTITY, without)))

    def _refuse_if_unfit(self, exposure: Floats, total: Floats, paid: Floats) -> None:
        for faulty, message, remedy in (
            (
                self._has_cost & (exposure.sum(axis=(1, 2)) == 0),
                'Costs arise in "{}", but no stay there is complete and of some length, so no rate can be '
                "fitted. Let cost rates change at set times, or use the other route.",
                _BY_OTHER_ROUTE,
            ),
            (
                self._log_link & ((paid > 0) & (total <= 0)).any(axis=(1, 2)),
                'The costs of "{}" add up to zero or less in an arm, which a log scale cannot fit.',
                BY_IDENTITY,
            ),
        ):
            if faulty.any():
                raise refusal(Finding(message.format(self.streams[int(np.argmax(faulty))]), (remedy,)))


def _borrow_levels(fit: CostFit, exposure: Floats) -> None:
    """An empty cell takes the other arms' mean level in its interval, or else in the nearest interval."""
    for stream, interval, arm in np.argwhere(fit.borrowed):
        filled = np.flatnonzero(exposure[stream].sum(axis=1) > 0)
        nearest = filled[np.argmin(np.abs(filled - interval))]
        share = exposure[stream, nearest] / exposure[stream, nearest].sum()
        if share[arm] > 0:
            share = np.eye(len(share))[arm]
        levels, priced = fit.levels[stream, nearest], fit.priced[stream, nearest]
        parts = share * (np.exp(levels) if fit.log_link else levels) * priced
        mean = float(parts.sum())
        fit.priced[stream, interval, arm] = mean > 0 or not fit.log_link
        fit.levels[stream, interval, arm] = np.log(mean) if fit.log_link and mean > 0 else mean
        slope = parts / (mean or 1.0) if fit.log_link else share
        fit.loans.append(((stream, interval, arm), (stream, nearest), slope))
