"""A fitted cost model, and its predictions: Gardiner, Liu and Luo, eq. 18."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._estimation.costs.estimating_equation import Equation, Linearised, Solution
from npvcore._estimation.costs.records import Records


@dataclass(frozen=True)
class CostParameters:
    """What predictions are made from, or a result's derivatives by that.

    A *cell* is a stream, an interval and an arm.
    """

    levels: Floats
    """(streams, intervals, arms), at the average covariates and time 0."""
    by_stream: Floats
    """(streams, 3): the coefficients of t, t² and the time at which the state was entered."""
    slopes: Floats
    """(3, covariates): the coefficients of z, z·t and z·t²."""
    shares: Floats
    """(streams, intervals, arms, categories): how each cell's cost divides."""


@dataclass(frozen=True)
class CostFit(CostParameters):
    log_link: bool
    priced: Mask
    """False for a cell whose cost is zero."""
    borrowed: Mask
    """True for a cell with no record, which takes its level from its neighbours."""
    loans: list[tuple[tuple[int, ...], tuple[int, int], Floats]]
    """For each of those: the cell, the stream and interval that lend, and its derivative by their levels."""
    cells: Ints
    terms: Ints
    """The cells and the other terms that are the columns of the equation."""
    dropped: Ints
    weight: Floats
    """Of each record."""
    rows: Ints
    """The records that are in the equation."""
    equation: Equation | None
    solution: Solution | None

    @cached_property
    def linearised(self) -> Linearised:
        assert self.equation is not None and self.solution is not None
        return self.equation.linearised(self.solution)

    @property
    def correlation(self) -> float:
        return self.solution.correlation if self.solution else 0.0

    def factors(self, arm: int, stream: Ints, interval: Ints, time: Floats) -> Floats:
        """The cost, for entry at time 0, of a unit of probability and of one of marked probability.

        The two are along the first axis, before the shape that the arguments broadcast to.
        """
        linear, priced = self.levels[stream, interval, arm], self.priced[stream, interval, arm]
        if self.by_stream[:, :2].any():
            linear = linear + time * (self.by_stream[stream, 0] + time * self.by_stream[stream, 1])
        result = np.zeros((2, *np.broadcast(linear, time).shape))
        if self.log_link:
            result[1] = np.exp(np.minimum(linear, 300)) * priced
        else:
            result[0], result[1] = linear * priced, priced
        return result

    def predict(self, records: Records) -> Floats:
        """The fitted cost of each record."""
        cell, time = (records.stream, records.interval, records.arm), records.time
        predictor = self.levels[cell]
        for part, values in zip(self.by_stream.T, (time, time**2, records.entered), strict=True):
            predictor += part[records.stream] * values
        for power, slopes in enumerate(self.slopes):
            predictor += records.x @ slopes * time**power
        rate = np.exp(np.minimum(predictor, 300)) if self.log_link else predictor
        return rate * records.exposure * self.priced[cell]
