"""A typed model in cycles. Cycle k runs from (k − 1) c to k c, and nobody moves twice in one.

Chances have the axes (cycles, earlier cycles in the state, draws). Each has the length 1 unless the chance
depends on it, so what is constant is worked out once.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Ints, divide
from npvcore._core.flows import PaymentWindow, Start
from npvcore._models.typed.entries import HAZARDS, Move, Values, Window
from npvcore._models.typed.specification import Arm, Specification
from npvcore._models.typed.trace import Trace, last_time_by
from npvcore._valuation.discounting import Discount

FIRST_WEIGHTS = {"start": 1.0, "half": 0.5, "end": 0.0}
"""Of those in a state at a cycle's start, by the rule of counting."""
_BLOCK = 200_000
"""Chances that are worked out at once."""


class Chances(NamedTuple):
    """Of one state."""

    by_arrow: dict[int, Floats]
    staying: Floats
    overflow: Floats


class Cycles:
    """It is also the `Counting` of its traces."""

    def __init__(self, specification: Specification, windows: Sequence[PaymentWindow]) -> None:
        assert specification.cohort.cycle is not None
        self._specification, self.length = specification, specification.cohort.cycle
        self._diagram, self._windows = (
            specification.diagram,
            [window for window in windows if window.on_state_clock],
        )

    def count(self, end: float) -> int:
        return max(math.ceil(end / self.length - 1e-9), 1)

    def depths(self, arm: Arm, cycles: int) -> Ints:
        """How many times in each state are told apart. The last stands for all longer ones."""
        longest = np.full(len(self._diagram.states), -np.inf)
        for move in (move for move in arm.moves if move.on_state_clock):
            longest[move.source] = max(
                longest[move.source], *move.window.edges, np.inf if move.family else -np.inf
            )
        for window in self._windows:
            longest[window.state] = max(
                longest[window.state], *Window(window.after, window.until).edges, window.at or 0
            )
        return np.clip(np.floor(longest / self.length + 1e-9) + 2, 1, cycles + 1).astype(np.int64)

    def trace(self, arm: Arm, values: Values, start: Start, end: float) -> Trace:
        diagram, first = self._diagram, math.floor(start.time / self.length + 1e-9)
        cycles = np.arange(first, max(self.count(end), first + 1))
        draws, states = arm.draws(values), len(diagram.states)
        depths = self.depths(arm, len(cycles))
        masses = [np.zeros((depth, draws)) for depth in depths]
        mix = self._specification.mix if start.state is None else np.eye(states)[start.state]
        held = np.zeros((len(cycles) + 1, states + len(self._windows), draws))
        moves = np.zeros((len(cycles), len(diagram.arrows), draws))
        overflows = np.zeros((len(cycles), states, draws))  # Its pages cost nothing until they are written.
        marks = [(window.state, self.marks(window, depths[window.state])) for window in self._windows]
        every = {
            state: self.chances(arm, state, values, cycles, depths[state], draws)
            for state in sorted({move.source for move in arm.moves})
        }
        entering = np.tile(mix[:, None], draws)
        for step in range(len(cycles) + 1):
            for state, mass in enumerate(masses):
                mass[0] += entering[state]
                held[step, state] = mass[: step + 1].sum(axis=0) if len(mass) > 1 else mass[0]
            for column, (state, mark) in enumerate(marks, states):
                held[step, column] = mark @ masses[state]
            entering[:] = 0
            for state, each in every.items() if step < len(cycles) else ():
                mass, chances = masses[state], next(each)
                there = mass[: step + 1]
                for arrow, chance in chances.by_arrow.items():
                    moved = (
                        there[0] * chance[0] if len(mass) == 1 else (there * chance[: step + 1]).sum(axis=0)
                    )
                    moves[step, arrow] = moved
                    entering[diagram.targets[arrow]] += moved
                if chances.overflow.any():
                    overflows[step, state] = chances.overflow[: step + 1].max(axis=0)
                there *= chances.staying[: step + 1]
            for mass in (mass for mass in masses if len(mass) > 1):
                longest = mass[-1].copy()
                mass[1 : step + 2] = mass[: min(step + 1, len(mass) - 1)].copy()
                mass[0], mass[-1] = 0, mass[-1] + longest
        times = np.append(cycles, cycles[-1] + 1) * self.length
        return Trace(times, held[:, :states], held, moves, overflows)

    def chances(
        self, arm: Arm, state: int, values: Values, cycles: Ints, depth: int, draws: int = 1
    ) -> Iterator[Chances]:
        """For one cycle after another, with the axes (earlier cycles in the state, draws)."""
        moves = [move for move in arm.moves if move.source == state]
        for block in np.array_split(
            cycles, min(math.ceil(len(cycles) * depth * draws / _BLOCK), len(cycles))
        ):
            by_arrow, *others = self._chances(arm, moves, values, block, depth)
            for place in range(len(block)):
                yield Chances(
                    {arrow: p[place % len(p)] for arrow, p in by_arrow.items()},
                    *(p[place % len(p)] for p in others),
                )

    def _chances(self, arm: Arm, moves: list[Move], values: Values, cycles: Ints, depth: int) -> Chances:
        nothing, middles = np.zeros((1, 1, 1)), (cycles + 0.5) * self.length

        def ratio(arrow: int, is_on_hazard: bool) -> Floats | None:
            each = [
                one.at(values, middles)[:, None]
                for one in arm.ratios
                if arrow in one.arrows and one.is_on_hazard == is_on_hazard
            ]
            return math.prod(each[1:], start=each[0]) if each else None

        amounts = [(move, self._amount(move, values, cycles, depth)) for move in moves]
        counted = sum((amount for move, amount in amounts if move.kind == "count"), nothing)
        hazards: dict[int, Floats] = defaultdict(lambda: nothing)
        typed: dict[int, Floats] = defaultdict(lambda: nothing)
        for move, amount in amounts:
            times = ratio(move.arrow, True)
            if move.kind in HAZARDS:
                hazards[move.arrow] = hazards[move.arrow] + (amount if times is None else amount * times)
            elif move.kind != "rest" and move.arrow >= 0:
                chance = divide(amount, counted) if move.kind == "count" else amount
                typed[move.arrow] = typed[move.arrow] + (
                    chance if times is None else 1 - np.maximum(1 - chance, 0) ** times
                )
        by_arrow = self._competing(hazards)
        for arrow, chance in typed.items():
            by_arrow[arrow] = by_arrow.get(arrow, nothing) + chance
        by_arrow = {
            arrow: chance if (risk := ratio(arrow, False)) is None else chance * risk
            for arrow, chance in by_arrow.items()
        }
        leaving = sum(by_arrow.values(), nothing)
        overflow, staying = nothing, 1 - leaving
        if leaving.max() > 1:
            by_arrow = {arrow: chance / np.maximum(leaving, 1) for arrow, chance in by_arrow.items()}
            overflow, staying = np.maximum(-staying, 0), np.maximum(staying, 0)
        for move, holds in ((move, amount) for move, amount in amounts if move.kind == "rest"):
            by_arrow[move.arrow], staying = (
                by_arrow.get(move.arrow, nothing) + holds * staying,
                (1 - holds) * staying,
            )
        return Chances(by_arrow, staying, overflow)

    def _amount(self, move: Move, values: Values, cycles: Ints, depth: int) -> Floats:
        """In a cycle: the rise of a cumulative hazard, a probability, a count, or 1 for the rest."""
        steps = np.arange(depth) if move.on_state_clock else cycles
        if move.kind in ("family", "population"):
            edges = np.append(steps, steps[-1] + 1) * self.length
            amount = np.diff(move.cumulative(values, edges, self._specification.general), axis=0)
        elif move.kind == "rest":
            amount = np.ones((1, 1))
        else:
            amount = values[move.numbers[0]][None] * (self.length if move.kind == "rate" else 1)
        if move.window.edges:
            amount = amount * move.window.holds((steps + 0.5) * self.length)[:, None]
        return amount[None] if move.on_state_clock else amount[:, None]

    def _competing(self, hazards: dict[int, Floats]) -> dict[int, Floats]:
        def by_rates(some: dict[int, Floats]) -> dict[int, Floats]:
            if len(some) <= 1:
                return {arrow: -np.expm1(-rise) for arrow, rise in some.items()}
            total = sum(some.values(), np.zeros(1))
            each = divide(-np.expm1(-total), total)
            return {arrow: rise * each for arrow, rise in some.items()}

        if self._specification.cohort.competing == "rates":
            return by_rates(hazards)
        is_death = self._specification.is_death[self._diagram.targets]
        deaths = by_rates({arrow: rise for arrow, rise in hazards.items() if is_death[arrow]})
        living = 1 - sum(deaths.values(), np.zeros(1))
        return deaths | {
            arrow: -np.expm1(-rise) * living for arrow, rise in hazards.items() if not is_death[arrow]
        }

    def marks(self, window: PaymentWindow, depth: int) -> Floats:
        """The times in a state at which a line is due."""
        if window.at is not None:
            return 1.0 * (np.arange(depth) == math.floor(window.at / self.length + 1e-9))
        return np.ones(depth) * Window(window.after, window.until).holds(
            (np.arange(depth) + 0.5) * self.length
        )

    def ends(self, times: Floats) -> tuple[Floats, Floats]:
        """For each cycle between the times, the weights of those in a state at its start and at its end."""
        counting, cycles = (
            self._specification.cohort.counting,
            np.rint(times[1:] / self.length).astype(np.int64),
        )
        if isinstance(counting, str):
            first = FIRST_WEIGHTS[counting]
            return np.full(len(cycles), first), np.full(len(cycles), 1 - first)
        weights = np.append(counting, np.zeros(cycles[-1]))
        return weights[0] * (cycles == cycles[0]), weights[cycles]

    def of_time(self, times: Floats, horizons: Floats, rate: Discount, after: float, until: float) -> Floats:
        years = (
            self.length
            * self._within(times, horizons)
            * Window(after, until).holds(times[1:] - self.length / 2)
        )
        (first, last), weights = self.ends(times), np.zeros((len(horizons), len(times)))
        weights[:, :-1] = years * first
        weights[:, 1:] += years * last
        return weights * rate.factor(times, times[0])

    def of_moves(self, times: Floats, horizons: Floats, rate: Discount) -> Floats:
        return self._within(times, horizons) * rate.factor(times[1:], times[0])

    def of_once(self, times: Floats, horizons: Floats, rate: Discount) -> Floats:
        return np.insert(self.of_moves(times, horizons, rate), 0, times[0] == 0, axis=1)

    def known_at(self, times: Floats, time: float) -> float:
        return last_time_by(times, time)

    def _within(self, times: Floats, horizons: Floats) -> Floats:
        """Shape (horizons, cycles): the share of each cycle that is counted."""
        return np.asarray((np.subtract.outer(horizons, times[:-1]) / self.length).round(9).clip(0, 1))
