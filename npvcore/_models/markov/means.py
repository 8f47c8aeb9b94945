"""A Markov model whose estimates are the means of its draws, as in a probabilistic base case."""

from dataclasses import replace

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.flows import Start
from npvcore._core.memo import Memo
from npvcore._data.life_tables.files import LifeTables
from npvcore._models.markov.model import MarkovModel
from npvcore._parameters.parameter import Values
from npvcore._settings.schema import Settings
from npvcore._valuation.discounting import Rates
from npvcore._valuation.uncertainty import Sampled, SampledOccupancy

_AT_ONCE = 5_000_000
"""Drawn figures, over several times."""


class MeanOfDraws(MarkovModel):
    """Each quantity and share is its mean over the PSA, E[f(θ)], in place of f at the typed values.

    A drawn price has its typed value as its mean, and is independent, so only the quantities change.
    """

    def __init__(self, settings: Settings, life_tables: LifeTables, kept: Memo) -> None:
        self._typed = MarkovModel(settings, life_tables, kept)
        super().__init__(settings, life_tables, kept)

    def quantities(self, horizons: Floats, rates: Rates, start: Start | None = None) -> Floats:
        means = [
            sampled.value
            for some in self._batches(horizons, self.layout.size)
            for sampled in self.sampled(None, some, rates, start)
        ]
        return np.stack(means, axis=1)

    def evaluate(self, values: Values, rates: Rates, start: Start | None = None) -> Floats:
        """Each row moves the means by as much as it moves the result at the typed values."""
        horizon = np.array([self.span.horizon])
        gap = self.quantities(horizon, rates, start) - self._typed.quantities(horizon, rates, start)
        return self._typed.evaluate(values, rates, start) + gap[:, 0]

    def occupancy(self, times: Floats, start: Start | None = None) -> Floats:
        by_state = [
            np.hstack([self.sampled_occupancy(state, some, start).value for some in self._batches(times, 1)])
            for state in np.eye(len(self.diagram.states))
        ]
        return np.stack(by_state, axis=-1)

    def sampled(
        self, contrasts: Floats | None, horizons: Floats, rates: Rates, start: Start | None = None
    ) -> list[Sampled]:
        every = self._typed.sampled(contrasts, horizons, rates, start)
        return [replace(one, value=_mean(one.value, one.replicates)) for one in every]

    def sampled_occupancy(
        self, states: Floats, times: Floats, start: Start | None = None
    ) -> SampledOccupancy:
        found = self._typed.sampled_occupancy(states, times, start)
        return replace(found, value=_mean(found.value, found.replicates).clip(0, 1))

    def _batches(self, times: Floats, size: int) -> list[Floats]:
        figures = len(times) * self.specification.cohort.draws * len(self.arms) * size
        return np.array_split(times, max(min(1 + figures // _AT_ONCE, len(times)), 1))


def _mean(typed: Floats, draws: Floats | None) -> Floats:
    """Exactly the typed value where no draw differs from it, and NaN where that is."""
    return typed if draws is None else typed + (draws - typed).mean(axis=0)
