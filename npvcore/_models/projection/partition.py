"""Two curves in place of three transitions: F, the chance of being in the first state, and S, of being alive.

The states hold min(F, S), S − min(F, S) and 1 − S. The transitions follow from the share of exits from the
first state that are deaths. While the curves are crossed nobody is in the later state, so every exit is a
death.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, divide
from npvcore._core.diagram import Diagram
from npvcore._core.flows import PaymentWindow
from npvcore._models.projection.grid import FASTEST, Assumptions, ProjectionGrid, Table, Tables

PROGRESSION_FREE, SURVIVAL, DEATH_SHARE = range(3)
"""The numbers of the curves, in place of the arrows'."""
NEEDS = "a first state, one later state that is entered from it, and one state of death, with no way back"
_NOBODY = 1e-300


class Partition(NamedTuple):
    """The places of the three states."""

    first: int
    later: int
    dead: int

    @classmethod
    def of(cls, diagram: Diagram) -> "Partition | None":
        living, final = (
            np.flatnonzero(diagram.is_living).tolist(),
            np.flatnonzero(~diagram.is_living).tolist(),
        )
        if len(living) == 2 and len(final) == 1:
            has = diagram.arrow_index >= 0
            for first, later in (living, living[::-1]):
                if has[first, later] and has[later, final[0]] and not has[later, first]:
                    return cls(first, later, final[0])
        return None


class PartitionedGrid(ProjectionGrid):
    """Its tables are the two endpoints' hazards and the share of deaths."""

    def __init__(
        self, assumed: Assumptions, windows: Sequence[PaymentWindow], begin: float, end: float
    ) -> None:
        super().__init__(assumed, windows, begin, end)
        partition = Partition.of(assumed.diagram)
        assert partition is not None
        self._partition = partition
        self._of_transitions = ProjectionGrid(replace(assumed, reference=None), windows, begin, end)

    def traces(
        self,
        arm: int,
        tables: Tables,
        background: Floats,
        mass: Floats,
        cohorts: tuple[Floats, Floats],
        factor: Floats | float = 1.0,
    ) -> Floats:
        curves = self._on_study_clock(arm, tables, mass.shape[1], 3).swapaxes(0, 1)
        with_population = np.add if self._assumed.is_added else np.maximum
        factors = np.broadcast_to(factor, (len(self.network.sources), len(self.middles)))
        leaving, dying = (
            with_population(curves[n] * factors[n], background) for n in (PROGRESSION_FREE, SURVIVAL)
        )
        occupancy, totals = self._implied(leaving, dying, curves[DEATH_SHARE], background, mass)
        result = np.zeros((*occupancy.shape[:2], self.states + self.streams * self.bands))
        result[..., : self.states] = occupancy
        by_band = totals[..., None] * (self._shares_of_bands(totals, mass, cohorts) if self.bands > 1 else 1)
        result[:, 1:, self.states :] = by_band.reshape(*totals.shape[:2], -1)
        return result

    def _implied(
        self, leaving: Floats, dying: Floats, share: Floats, background: Floats, mass: Floats
    ) -> tuple[Floats, Floats]:
        """Probabilities (profiles, times, states); years and transitions (profiles, steps, streams)."""
        (first, later, dead), network, lengths = self._partition, self.network, np.diff(self.times)
        log_free, log_alive = (
            np.log(np.maximum(begun, _NOBODY))[:, None] - np.cumsum(np.insert(rate * lengths, 0, 0, 1), 1)
            for begun, rate in ((mass[first], leaving), (mass[first] + mass[later], dying))
        )
        # In each step, the curves are apart from one time to another.
        gap, widening = (log_alive - log_free)[:, :-1], leaving - dying
        is_level = np.abs(widening) < 1e-12
        meeting = np.where(is_level, lengths * (gap > 0), -gap / np.where(is_level, 1, widening)).clip(
            0, lengths
        )
        opens = (widening > 0) & ~is_level
        apart = np.where(opens, meeting, 0), np.where(opens, lengths, meeting)
        free_apart, alive_apart = _years(log_free, leaving, *apart), _years(log_alive, dying, *apart)
        alive = _years(log_alive, dying, 0 * lengths, lengths)

        exits, deaths = leaving * free_apart, dying * alive_apart
        direct = np.minimum(np.maximum(share * exits, background * free_apart), np.minimum(exits, deaths))
        transitions = {
            (first, later): exits - direct,
            (later, dead): deaths - direct,
            (first, dead): np.maximum(dying * alive - deaths + direct, 0),
        }
        arrows = list(zip(network.sources.tolist(), network.targets.tolist(), strict=True))
        if (first, dead) not in arrows:  # They can die only by way of the later state.
            transitions = {arrow: transitions[arrow] + transitions[first, dead] for arrow in arrows}
        totals = np.zeros((*leaving.shape, self.streams))
        totals[..., later] = np.maximum(alive_apart - free_apart, 0)
        totals[..., first] = alive - totals[..., later]
        totals[..., self.states :] = np.stack([transitions[arrow] for arrow in arrows], axis=-1)
        occupancy = np.zeros((*log_free.shape, self.states))
        occupancy[..., first] = np.exp(np.minimum(log_free, log_alive))
        occupancy[..., later] = np.exp(log_alive) - occupancy[..., first]
        occupancy[..., dead] = mass.sum(axis=0)[:, None] - np.exp(log_alive)
        return occupancy, totals

    def _shares_of_bands(self, totals: Floats, mass: Floats, cohorts: tuple[Floats, Floats]) -> Floats:
        """By the time in the state, from the model that has these transitions on the study's clock."""
        years, transitions = totals[..., self.network.sources], totals[..., self.states :]
        rates = np.minimum(divide(transitions, np.maximum(years, transitions / FASTEST)), FASTEST)
        tables = {(arrow, 0): Table(rates[..., arrow], False) for arrow in range(rates.shape[-1])}
        amounts = self.amounts(self._of_transitions.traces(0, tables, 0 * rates[..., 0], mass, cohorts))
        whole = amounts.sum(axis=-1, keepdims=True)
        return np.where(whole > 0, divide(amounts, whole), np.arange(self.bands) == self.bands - 1)


def _years(log_curve: Floats, rate: Floats, begin: Floats, end: Floats) -> Floats:
    """The area under a curve between two times within each step."""
    fall = rate * (end - begin)
    mean = np.where(fall > 1e-12, divide(-np.expm1(-fall), fall), 1.0)
    return np.asarray(np.exp(log_curve[:, :-1] - rate * begin) * (end - begin) * mean)
