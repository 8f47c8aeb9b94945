"""The least and the most that a result can be, so that no limit of an interval lies beyond them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._valuation.discounting import NO_DISCOUNT, Rates
from npvcore._valuation.quantities import QuantityLayout

_STEPS = 2000


@dataclass(frozen=True)
class Extremes:
    """Nobody is in two states at once, and no score is above 1. Costs and transitions have no bound."""

    layout: QuantityLayout
    horizon: float
    rates: Rates
    lowest_score: float
    most_alive: Callable[[Floats], Floats] | None = None
    """The highest share of each arm that can be alive at some times, where a life table sets one."""

    def __call__(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """For coefficients (results, arms, quantities)."""
        return -self._most(-coefficients).sum(axis=1), self._most(coefficients).sum(axis=1)

    @cached_property
    def _of_times(self) -> tuple[tuple[Ints, ...], list[Floats], Ints]:
        """The places of each kind of time, the most of it that there can be, and the places of all else."""
        layout, rates = self.layout, self.rates
        times = (layout.cost_time, layout.effect_time, layout.life_time, layout.plain_time)
        edges = np.linspace(0, self.horizon, _STEPS + 1 if self.most_alive else 2)
        alive = self.most_alive(edges[:-1]).max(axis=0) if self.most_alive else np.ones(1)
        annuities = [
            alive @ np.diff(rate.annuity(edges))
            for rate in (rates.cost, rates.effect, rates.life, NO_DISCOUNT)
        ]
        others = np.setdiff1d(np.arange(layout.core), np.concatenate(times))
        return times, annuities, np.append(others, layout.free_counts)

    def _most(self, rows: Floats) -> Floats:
        layout, (times, annuities, others) = self.layout, self._of_times
        per_year, once = [rows[..., places] for places in times], np.zeros(rows.shape[:2])
        if len(layout.measured):
            per_year[1] += np.maximum(
                rows[..., layout.measured], rows[..., layout.measured] * self.lowest_score
            )
        if len(layout.filled):
            per_year[1] += rows[..., layout.filled].clip(0)
        for window, place in zip(layout.windows, layout.of_windows, strict=True):
            amount = rows[..., place].clip(0)
            if window.at is None:
                per_year[window.is_effect][..., window.state] += amount
            else:  # On a state's clock it is due at every return.
                once += np.where(window.on_state_clock & (amount > 0), np.inf, amount)
        for amounts, annuity in zip(per_year, annuities, strict=True):
            once += annuity * amounts[..., layout.diagram.is_living].max(axis=-1, initial=0)
        return np.where(rows[..., others].any(axis=-1), np.inf, once)
