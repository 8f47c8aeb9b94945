"""What is charged past the data for a year in each state and for each move."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from npvcore._analysis.engine.cohort import Cohort
from npvcore._analysis.lifetime.frame import MOMENT, Frame, window_of
from npvcore._analysis.lifetime.lifetime import Lifetime
from npvcore._arrays import Floats, Ints, Mask, divide
from npvcore._data.clock import count_before, count_through
from npvcore._data.histories.diagram import arrow_label
from npvcore._data.histories.tallies import Shape
from npvcore._errors import listing

if TYPE_CHECKING:
    from scipy.sparse import csr_array

FEWEST_PATIENTS = 5
OWN, ALL_PERIODS, ALL_ARMS = range(3)


class Charges(ABC):
    """*Streams* are the states and then the diagram's arrows. *Kinds* are the total and the categories."""

    @abstractmethod
    def per_unit(self, frame: Frame, arm: int, weights: Floats | None = None) -> Floats:
        """Shape (steps, streams, bands, kinds)."""

    def influences(self, frame: Frame, arm: int, units: Floats, worth: Floats) -> Floats | float:
        """On ``units`` (results, steps, streams, bands) times their ``worth`` (results, streams, kinds)."""
        return 0.0


class ShapeCharges(Charges):
    """1 a year, or 1 once, within a window of the time in a state."""

    def __init__(self, cohort: Cohort, shape: Shape) -> None:
        self._shape, self._streams = shape, len(cohort.diagram.states) + len(cohort.diagram.arrows)

    def per_unit(self, frame: Frame, arm: int, weights: Floats | None = None) -> Floats:
        (low, high), edges = window_of(self._shape), frame.network.edges
        result = np.zeros((len(frame.middles), self._streams, frame.bands, 1))
        result[:, self._shape.state, (edges > low) & (edges <= high)] = (
            1 if self._shape.at is None else 1 / MOMENT
        )
        return result


class MeanCosts(Charges):
    """In each *cell* (arm, stream, period), the cost over the years observed, or over the moves."""

    def __init__(self, cohort: Cohort, lifetime: Lifetime) -> None:
        self._cohort, self._lifetime, self._breaks = cohort, lifetime, lifetime.cost_periods
        diagram, histories = cohort.diagram, cohort.histories
        self._states, self._kinds = len(diagram.states), 1 + len(histories.categories)
        self.shape = (len(cohort.arms), self._states + len(diagram.arrows), len(self._breaks) + 1)
        self.are_any = bool(len(histories.accruals) or len(histories.lumps))
        self._weights = cohort.weighting(lifetime.model).weights

    def per_unit(self, frame: Frame, arm: int, weights: Floats | None = None) -> Floats:
        means = self.means if weights is None else self._means(weights)
        return np.asarray(means[arm, np.arange(self.shape[1])[:, None], self._periods(frame)])

    def influences(self, frame: Frame, arm: int, units: Floats, worth: Floats) -> Floats | float:
        if not self.are_any or not worth.any():
            return 0.0
        in_period = self._periods(frame)[..., None] == np.arange(self.shape[2])
        by_mean = np.einsum("rksb,ksbp->rsp", units, 1.0 * in_period)[..., None] * worth[:, :, None]
        by_cost = divide(by_mean, self._pooled(self._totals(self._exposure, self._weights))[arm])
        by_exposure = -(by_cost * self.means[arm]).sum(axis=3, keepdims=True)
        rows = self._unpooled(by_cost, arm) @ self._costs + self._unpooled(by_exposure, arm) @ self._exposure
        return np.asarray(rows * self._weights)

    @cached_property
    def means(self) -> Floats:
        """Shape (cells, kinds)."""
        return self._means(self._weights)

    @cached_property
    def basis(self) -> Ints:
        """Of each cell's mean: its own patients, or if too few, those of all periods or all arms."""
        exposure = self._exposure.tocoo()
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
            *(arrow_label(*own) for own in diagram.arrows),
        ]

    def notes(self, subject: str) -> Iterator[str]:
        if not self.are_any:
            return
        arms, has_cost = self._cohort.arms, self.means.any(axis=(0, 2, 3))
        for basis, words in ((ALL_PERIODS, "all periods"), (ALL_ARMS, "all periods and arms")):
            cells = np.argwhere((self.basis == basis).any(axis=2) & has_cost)
            names = [self.stream_names[stream] + f" ({arms[arm]})" * (len(arms) > 1) for arm, stream in cells]
            if names:
                yield (
                    f"Some period has fewer than {FEWEST_PATIENTS} patients for the {subject} of "
                    f"{listing(names)}, so past the data it takes the mean of {words}."
                )

    def _means(self, weights: Floats) -> Floats:
        if not self.are_any:
            return np.zeros((*self.shape, self._kinds))
        return divide(*(self._pooled(self._totals(own, weights)) for own in (self._costs, self._exposure)))

    def _totals(self, matrix: "csr_array", weights: Floats) -> Floats:
        return np.asarray(matrix @ weights).reshape(*self.shape, -1)

    def _pooled(self, totals: Floats) -> Floats:
        of_arm = totals.sum(axis=2, keepdims=True)
        return np.choose(self.basis[..., None], [totals, of_arm, of_arm.sum(axis=0, keepdims=True)])

    def _unpooled(self, by_pooled: Floats, arm: int) -> Floats:
        """From derivatives by one arm's pooled totals, to those by every cell's own."""
        own, of_arm, of_all = (by_pooled * (self.basis[arm, ..., None] == basis) for basis in range(3))
        result = np.zeros((len(own), *self.shape, own.shape[-1])) + of_all.sum(axis=2, keepdims=True)[:, None]
        result[:, arm] += own + of_arm.sum(axis=2, keepdims=True)
        return result.reshape(len(own), -1)

    def _periods(self, frame: Frame) -> Ints:
        """Shape (steps, streams, bands)."""
        state = np.append(np.arange(self._states), self._cohort.diagram.sources)
        by_band = count_through(self._breaks, np.append(0, frame.network.edges[:-1]))
        by_step = count_before(self._breaks, frame.middles)
        return np.where(self._lifetime.is_reset[state, None], by_band, by_step[:, None, None])

    @cached_property
    def _exposure(self) -> "csr_array":
        stays = self._lifetime.observed_in(self._cohort).stays
        every, moved = np.arange(len(stays)), np.flatnonzero(stays.arrow >= 0)
        stay, of_move = np.append(every, moved), np.append(every < 0, moved >= 0)
        amount = np.append(stays.stop - stays.start, np.ones(len(moved)))
        return self._matrix(
            stay, np.append(stays.start, stays.stop[moved]), stays.stop[stay], amount, of_move, None
        )

    @cached_property
    def _costs(self) -> "csr_array":
        own = self._lifetime.observed_in(self._cohort).money
        return self._matrix(own.stay, own.start, own.stop, own.amount, own.of_move, own.category)

    def _matrix(
        self, stay: Ints, start: Floats, stop: Floats, amount: Floats, of_move: Mask, category: Ints | None
    ) -> "csr_array":
        """Shape (cells × kinds, patients). A stay whose cost is unknown counts for nothing."""
        from scipy.sparse import csr_array

        stays = self._lifetime.observed_in(self._cohort).stays
        state, patient = stays.state[stay], stays.patient[stay]
        zero = stays.entered[stay] * self._lifetime.is_reset[state]
        start, stop, kinds = start - zero, stop - zero, 1 if category is None else self._kinds
        amount = amount * stays.factor[stay] * ~stays.cost_unknown[stay]
        stream = np.where(of_move, self._states + stays.arrow[stay], state)
        first_cell = (self._cohort.histories.patients.arm[patient] * self.shape[1] + stream) * self.shape[2]
        ends, at_once = np.concatenate([[0], self._breaks, [np.inf]]), count_before(self._breaks, stop)
        result = csr_array((np.prod(self.shape) * kinds, len(self._weights)))
        for period in range(self.shape[2]):
            inside = np.minimum(stop, ends[period + 1]) - np.maximum(start, ends[period])
            part = np.where(
                stop > start, divide(inside * (inside > 1e-9 * stop), stop - start), at_once == period
            )
            own = np.flatnonzero(part * amount)
            for kind in [0 * own, 1 + category[own]] if category is not None and kinds > 1 else [0 * own]:
                place = (first_cell[own] + period) * kinds + kind
                result += csr_array(((part * amount)[own], (place, patient[own])), shape=result.shape)
        return result
