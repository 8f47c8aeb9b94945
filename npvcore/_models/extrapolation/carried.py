"""What is charged past the data for a year in each state and for each transition.

These stand for b and c in Gardiner, Liu and Luo, eq. 6, where there are no more bills to read them from.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, divide
from npvcore._core.clock import count_before, count_through
from npvcore._core.diagram import arrow_label
from npvcore._errors import listing
from npvcore._models.extrapolation.cost_effects import CostEffects, FittedEffects
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.extrapolation.observed import FEWEST_PATIENTS, Money, Observed
from npvcore._models.extrapolation.trace import CohortTrace
from npvcore._models.projection.grid import ProjectionGrid
from npvcore._models.records.cohort import Cohort
from npvcore._settings.schema import Model

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MANY_TIMES = 20
OWN, ALL_PERIODS, ALL_ARMS = range(3)


class Part(NamedTuple):
    trace: CohortTrace
    per_unit: Floats
    """Shape (steps, streams, bands, kinds): the charge for each of the trace's years and transitions."""


class Charges(ABC):
    """*Streams* are the states and then the diagram's arrows. *Kinds* are the total and the categories."""

    @abstractmethod
    def parts(self, trace: CohortTrace, weights: Floats | None = None) -> list[Part]:
        """The trace itself, and then any marked one. Their charges add."""

    def influences(self, trace: CohortTrace, discount: Floats, worth: Floats) -> Floats | float:
        """Shape (results, patients), by way of the charges. It takes what `ProjectionGrid.worth` does."""
        return 0.0


@dataclass(frozen=True)
class _Levels:
    """Each of the first two has the shape (cells, kinds)."""

    plain: Floats
    marked: Floats
    """For each unit of a profile's mark."""
    exposure: Floats
    """What the costs were divided by."""
    effects: FittedEffects | None


class MeanCosts(Charges):
    """In each *cell* (arm, stream, period), the cost over the years observed, or over the transitions.

    With covariates, and C the cost, E the exposure and M the exposure times the marks, a profile pays its
    mark times C / M under the log link, and its mark plus (C − M) / E under the identity link.
    """

    def __init__(self, cohort: Cohort, lifetime: Lifetime, model: Model) -> None:
        self._cohort, self._lifetime, self._breaks = cohort, lifetime, lifetime.cost_periods
        self._model = model
        diagram, histories = cohort.diagram, cohort.histories
        self._states, self._kinds = len(diagram.states), 1 + len(histories.categories)
        self.shape = (len(cohort.arms), self._states + len(diagram.arrows), len(self._breaks) + 1)
        self.are_any = histories.has_later_costs
        self._weights = cohort.weighting(lifetime.model).weights

    def parts(self, trace: CohortTrace, weights: Floats | None = None) -> list[Part]:
        levels = self.levels if weights is None else self._levels(weights)
        cells = (trace.arm, np.arange(self.shape[1])[:, None], self._periods(trace.grid))
        if (effects := levels.effects) is None:
            return [Part(trace, levels.plain[cells])]
        marked = trace.memo.get(effects, lambda: trace.marked(effects.marks(self._x(trace, effects))))
        return [Part(trace, levels.plain[cells]), Part(marked, levels.marked[cells])]

    def influences(self, trace: CohortTrace, discount: Floats, worth: Floats) -> Floats | float:
        if not self.are_any or not worth.any():
            return 0.0
        grid, arm, levels, effects = trace.grid, trace.arm, self.levels, self.levels.effects
        in_period = 1.0 * (self._periods(grid)[..., None] == np.arange(self.shape[2]))
        is_log = effects is not None and effects.model.log_link
        charged = self.parts(trace)[is_log].trace
        units = np.einsum(
            "rk,ksb,ksbp->rsp",
            discount,
            grid.amounts(charged.values)[:, : self.shape[1]],
            in_period,
            optimize=True,
        )
        by_cost = divide(units[..., None] * worth[:, :, None], levels.exposure[arm])
        by_exposure, by_marked = (
            -self._unpooled((by_cost * level[arm]).sum(axis=3, keepdims=True), arm)
            for level in (levels.plain, levels.marked)
        )
        rows = self._unpooled(by_cost, arm) @ self._by_patient[0] + by_exposure @ self._by_patient[1]
        if effects is None:
            return np.asarray(rows * self._weights)
        rows = (rows + by_marked @ self._by_patient[2]) * self._weights
        # The coefficients move the levels, by way of the marked exposure, and each profile's marks.
        by_coefficient = np.tensordot(by_marked, effects.exposure_slopes, 1)
        of_marked = grid.worth(discount, self.parts(trace)[1].per_unit, worth)
        for kind, slopes in enumerate(effects.slopes(self._x(trace, effects)).swapaxes(0, 1)):
            by_coefficient[:, kind] += trace.by_profile(grid.marked(of_marked, np.eye(2)[[kind]])) @ slopes
        return np.asarray(rows + np.tensordot(by_coefficient, effects.influences, 2))

    @cached_property
    def levels(self) -> _Levels:
        return self._levels(self._weights)

    @property
    def means(self) -> Floats:
        """Shape (cells, kinds); with covariates, at their means."""
        is_log = self.levels.effects is not None and self.levels.effects.model.log_link
        return self.levels.marked if is_log else self.levels.plain

    @cached_property
    def pooling(self) -> Ints:
        """Of each cell's mean: its own patients, or if too few, those of all periods or all arms."""
        exposure = self._by_patient[1].tocoo()
        seen = (exposure.data > 0) & (self._weights[exposure.col] > 0)
        cell, patient = exposure.row[seen].astype(np.int64), exposure.col[seen]
        in_cell = np.bincount(cell, minlength=np.prod(self.shape)).reshape(self.shape)
        count = len(self._weights)
        pairs = np.unique(cell // self.shape[2] * count + patient)
        in_arm = np.bincount(pairs // count, minlength=np.prod(self.shape[:2])).reshape(*self.shape[:2], 1)
        return np.where(
            in_cell >= FEWEST_PATIENTS, OWN, np.where(in_arm >= FEWEST_PATIENTS, ALL_PERIODS, ALL_ARMS)
        )

    @property
    def stream_names(self) -> list[str]:
        diagram = self._cohort.diagram
        return [
            *(f"a year in {state}" for state in diagram.states),
            *(arrow_label(*arrow) for arrow in diagram.arrows),
        ]

    def notes(self, is_paid: Mask | None) -> Iterator[str]:
        """Where the categories are bare counts, ``is_paid`` marks those that cost anything."""
        means = self.means if is_paid is None else self.means[..., 1:][..., is_paid]
        arms, has_cost = self._cohort.arms, means.any(axis=(0, 2, 3))
        whose = [f" ({arm})" if len(arms) > 1 else "" for arm in arms]
        for pooling, words in ((ALL_PERIODS, "all periods"), (ALL_ARMS, "all periods and arms")):
            cells = np.argwhere((self.pooling == pooling).any(axis=2) & has_cost)
            names = [self.stream_names[stream] + whose[arm] for arm, stream in cells]
            if names:
                yield (
                    f"Some period has fewer than {FEWEST_PATIENTS} patients for the cost of "
                    f"{listing(names)}, so past the data it takes the mean of {words}."
                )

    def _levels(self, weights: Floats) -> _Levels:
        none = np.zeros((*self.shape, self._kinds))
        if not self.are_any:
            return _Levels(none, none, none, None)
        cost, exposure = (self._totals(matrix, weights) for matrix in self._by_patient[:2])
        if self._effects is None or self.are_effects_unsound:
            return _Levels(divide(cost, exposure), none, exposure, None)
        effects = self._usual_effects if weights is self._weights else self._effects.fit(weights)
        marked = self._totals(effects.marked_exposure, weights[self._effects.patient])
        if self._effects.log_link:
            return _Levels(none, divide(cost, marked), marked, effects)
        # What the covariates add divides among the categories as the stream's whole cost does.
        whole = np.reshape(self._by_patient[0] @ self._weights, none.shape).sum(axis=(0, 2), keepdims=True)
        shares = np.divide(whole, whole[..., :1], out=0 * whole, where=whole[..., :1] != 0) * (exposure > 0)
        return _Levels(divide(cost - shares * marked, exposure), shares, exposure, effects)

    @cached_property
    def _observed(self) -> Observed:
        return self._lifetime.observed_in(self._cohort)

    @cached_property
    def _effects(self) -> CostEffects | None:
        if self._model.method != "regression" or not self._model.of_costs:
            return None
        stream = np.indices(self.shape)[1].ravel()
        totals = self._costs()[:: self._kinds]
        return CostEffects(
            self._cohort.histories, self._model, totals, self._exposure(), stream >= self._states, stream
        )

    @cached_property
    def _usual_effects(self) -> FittedEffects:
        assert self._effects is not None
        return self._effects.fit(self._weights)

    @cached_property
    def are_effects_unsound(self) -> bool:
        """Whether they would charge the usual patient many times what was seen in some cell."""
        if self._effects is None or not self._effects.log_link:
            return False
        cost, exposure, marked = (self._totals(matrix, self._weights)[..., 0] for matrix in self._by_patient)
        usual = self._usual_effects.marks(self._effects.x).mean(axis=0)[
            1 * (np.arange(self.shape[1]) >= self._states)
        ]
        return bool(((usual[:, None] * exposure > _MANY_TIMES * marked) & (cost != 0)).any())

    def _x(self, trace: CohortTrace, effects: FittedEffects) -> Floats:
        terms = effects.model.design.terms_from(trace.distribution.design, trace.distribution.terms)
        return effects.model.terms.values(trace.arm, terms)

    @cached_property
    def _by_patient(self) -> list["csr_array"]:
        """Shape (cells × kinds, patients): the costs, the exposure, and any marked exposure."""
        from scipy.sparse import csr_array

        patient = self._observed.stays.patient
        stays = np.arange(len(patient))
        of_patient = csr_array(
            (np.ones(len(stays)), (stays, patient)), shape=(len(stays), len(self._weights))
        )
        marked = [self._usual_effects.marked_exposure] if self._effects else []
        return [matrix @ of_patient for matrix in (self._costs(), self._exposure(), *marked)]

    def _totals(self, matrix: "csr_array", weights: Floats) -> Floats:
        return self._pooled(np.asarray(matrix @ weights).reshape(*self.shape, -1))

    def _pooled(self, totals: Floats) -> Floats:
        """For each cell, the totals (arms, streams, periods, kinds) of the cells that its mean rests on."""
        of_arm = totals.sum(axis=2, keepdims=True)
        return np.choose(self.pooling[..., None], [totals, of_arm, of_arm.sum(axis=0, keepdims=True)])

    def _unpooled(self, by_pooled: Floats, arm: int) -> Floats:
        """From derivatives by one arm's pooled totals, to those by every cell's own."""
        of_cell, of_arm, of_all = (
            by_pooled * (self.pooling[arm, ..., None] == pooling) for pooling in range(3)
        )
        result = (
            np.zeros((len(of_cell), *self.shape, of_cell.shape[-1]))
            + of_all.sum(axis=2, keepdims=True)[:, None]
        )
        result[:, arm] += of_cell + of_arm.sum(axis=2, keepdims=True)
        return result.reshape(len(of_cell), -1)

    def _periods(self, grid: ProjectionGrid) -> Ints:
        """Shape (steps, streams, bands)."""
        state = np.append(np.arange(self._states), self._cohort.diagram.sources)
        by_band = count_through(self._breaks, np.append(0, grid.network.edges[:-1]))
        by_step = count_before(self._breaks, grid.middles)
        return np.where(self._lifetime.is_reset[state, None], by_band, by_step[:, None, None])

    def _exposure(self) -> "csr_array":
        """Shape (cells, stays): the years, or the transitions, that the bills cover."""
        stays = self._observed.stays
        moved = np.flatnonzero(stays.is_transition_covered)
        stay = np.append(np.arange(len(stays)), moved)
        start = np.append(stays.start, stays.stop[moved])
        amount = np.append(stays.covered_until - stays.start, np.ones(len(moved)))
        of_transition = np.arange(len(stay)) >= len(stays)
        return self._matrix(Money(stay, start, stays.covered_until[stay], amount, of_transition, 0 * stay), 1)

    def _costs(self) -> "csr_array":
        return self._matrix(self._observed.money, self._kinds)

    def _matrix(self, money: Money, kinds: int) -> "csr_array":
        """Shape (cells × kinds, stays). A stay whose cost is unknown counts for nothing."""
        from scipy.sparse import csr_array

        stays, stay = self._observed.stays, money.stay
        state, patient = stays.state[stay], stays.patient[stay]
        zero = stays.entered[stay] * self._lifetime.is_reset[state]
        start, stop = money.start - zero, money.stop - zero
        amount = money.amount * stays.factor[stay] * ~stays.cost_unknown[stay]
        stream = np.where(money.of_transition, self._states + stays.arrow[stay], state)
        first_cell = (self._cohort.histories.patients.arm[patient] * self.shape[1] + stream) * self.shape[2]
        ends, at_once = np.concatenate([[0], self._breaks, [np.inf]]), count_before(self._breaks, stop)
        result = csr_array((np.prod(self.shape) * kinds, len(stays)))
        for period in range(self.shape[2]):
            inside = np.minimum(stop, ends[period + 1]) - np.maximum(start, ends[period])
            part = np.where(
                stop > start, divide(inside * (inside > 1e-9 * stop), stop - start), at_once == period
            )
            paid = np.flatnonzero(part * amount)
            for kind in [0 * paid, 1 + money.category[paid]] if kinds > 1 else [0 * paid]:
                place = (first_cell[paid] + period) * kinds + kind
                result += csr_array(((part * amount)[paid], (place, stay[paid])), shape=result.shape)
        return result
