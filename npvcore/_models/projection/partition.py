"""Partitioned survival: F is the chance of being in the first state, and S that of being alive.

The states hold min(F, S), S − min(F, S) and 1 − S. The curves tell the exits from the first state and the
deaths, but not how many are both. That takes one assumption: the share of those exits that are deaths.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Ints, divide, running_total
from npvcore._core.diagram import Diagram
from npvcore._core.flows import PaymentWindow
from npvcore._models.projection.grid import FASTEST, Assumptions, Profiles, ProjectionGrid, Table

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
        """None unless the diagram has what partitioned survival `NEEDS`."""
        living = np.flatnonzero(diagram.is_living).tolist()
        final = np.flatnonzero(~diagram.is_living).tolist()
        if len(living) == 2 and len(final) == 1:
            has = diagram.arrow_index >= 0
            for first, later in (living, living[::-1]):
                if has[first, later] and has[later, final[0]] and not has[later, first]:
                    return cls(first, later, final[0])
        return None

    def occupancy(self, free: Floats, alive: Floats, total: Floats | float = 1.0) -> Floats:
        """Shape (..., times, states), from F and S (..., times), of a probability of ``total``."""
        result = np.empty((*alive.shape, 3))
        result[..., self.first] = np.minimum(free, alive)
        result[..., self.later] = alive - result[..., self.first]
        result[..., self.dead] = total - alive
        return result

    def transitions(
        self, free: Floats, alive: Floats, onsets: Floats, sources: Ints, targets: Ints
    ) -> Floats:
        """Shape (..., steps, arrows): those that give that occupancy.

        ``onsets`` (..., steps) are the exits from the first state that are assumed to be no deaths. There are
        more where the later state grows by more, or where no arrow leads from the first state to death.
        """
        exits = -np.diff(np.minimum(free, alive))
        deaths = -np.diff(alive)
        arrows = list(zip(sources.tolist(), targets.tolist(), strict=True))
        onsets = np.maximum(onsets, exits - deaths) if (self.first, self.dead) in arrows else exits
        made = {
            (self.first, self.later): onsets,
            (self.first, self.dead): exits - onsets,
            (self.later, self.dead): deaths - exits + onsets,
        }
        return np.stack([made[arrow] for arrow in arrows], axis=-1).clip(0)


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

    def traces(self, arm: int, profiles: Profiles) -> Floats:
        curves = self._on_study_clock(arm, profiles, 3).swapaxes(0, 1)
        with_population = np.add if self.assumed.is_added else np.maximum
        factors = np.broadcast_to(profiles.factor, (len(self.network.sources), len(self.middles)))
        leaving = with_population(curves[PROGRESSION_FREE] * factors[PROGRESSION_FREE], profiles.background)
        dying = with_population(curves[SURVIVAL] * factors[SURVIVAL], profiles.background)
        occupancy, totals = self._implied(leaving, dying, curves[DEATH_SHARE], profiles)
        result = np.zeros((*occupancy.shape[:2], self.states + self.streams * self.bands))
        result[..., : self.states] = occupancy
        by_band = totals[..., None] * (self._shares_of_bands(totals, profiles) if self.bands > 1 else 1)
        result[:, 1:, self.states :] = by_band.reshape(*totals.shape[:2], -1)
        return result

    def _implied(
        self, leaving: Floats, dying: Floats, share: Floats, profiles: Profiles
    ) -> tuple[Floats, Floats]:
        """Probabilities (profiles, times, states); years and transitions (profiles, steps, streams).

        They are exact for hazards (profiles, steps) that are constant on each step. While the curves are
        crossed nobody is in the later state, so every exit is a death.
        """
        partition, mass, lengths = self._partition, profiles.mass, np.diff(self.times)
        log_free = _log_curve(mass[partition.first], leaving * lengths)
        log_alive = _log_curve(mass[partition.first] + mass[partition.later], dying * lengths)
        apart = _times_apart((log_alive - log_free)[:, :-1], leaving - dying, lengths)
        free_apart = _years(log_free, leaving, *apart)
        years = np.zeros((*leaving.shape, self.states))
        years[..., partition.later] = np.maximum(_years(log_alive, dying, *apart) - free_apart, 0)
        years[..., partition.first] = _years(log_alive, dying, 0 * lengths, lengths) - years.sum(axis=-1)
        onsets = np.maximum(leaving - np.maximum(share * leaving, profiles.background), 0) * free_apart
        free, alive = np.exp(log_free), np.exp(log_alive)
        transitions = partition.transitions(free, alive, onsets, self.network.sources, self.network.targets)
        occupancy = partition.occupancy(free, alive, mass.sum(axis=0)[:, None])
        return occupancy, np.concatenate([years, transitions], axis=-1)

    def _shares_of_bands(self, totals: Floats, profiles: Profiles) -> Floats:
        """By the time in the state, from the model that has these transitions on the study's clock."""
        years, transitions = totals[..., self.network.sources], totals[..., self.states :]
        rates = np.minimum(divide(transitions, np.maximum(years, transitions / FASTEST)), FASTEST)
        tables = {(arrow, 0): Table(rates[..., arrow], False) for arrow in range(rates.shape[-1])}
        implied = replace(profiles, tables=tables, background=0 * profiles.background, factor=1.0)
        amounts = self.amounts(self._of_transitions.traces(0, implied))
        whole = amounts.sum(axis=-1, keepdims=True)
        return np.where(whole > 0, divide(amounts, whole), np.arange(self.bands) == self.bands - 1)


def _log_curve(begun: Floats, rises: Floats) -> Floats:
    """Shape (profiles, times), from its first value and each step's rise of the cumulative hazard."""
    return np.log(np.maximum(begun, _NOBODY))[:, None] - running_total(rises.T).T


def _times_apart(gap: Floats, widening: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """Within each step, from when to when S lies above F. ``gap`` is log(S / F) as the step begins."""
    is_level = np.abs(widening) < 1e-12
    meeting = np.where(is_level, lengths * (gap > 0), -gap / np.where(is_level, 1, widening)).clip(0, lengths)
    opens = (widening > 0) & ~is_level
    return np.where(opens, meeting, 0), np.where(opens, lengths, meeting)


def _years(log_curve: Floats, rate: Floats, begin: Floats, end: Floats) -> Floats:
    """The area under a curve between two times within each step."""
    fall = rate * (end - begin)
    mean = np.where(fall > 1e-12, divide(-np.expm1(-fall), fall), 1.0)
    return np.asarray(np.exp(log_curve[:, :-1] - rate * begin) * (end - begin) * mean)
