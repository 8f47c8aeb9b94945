"""A Markov model in cycles. Cycle k runs from (k − 1) c to k c, and nobody moves twice in one."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._core.flows import PaymentWindow, Start
from npvcore._models.markov.chances import Chances, Exits
from npvcore._models.markov.entries import Values, Window
from npvcore._models.markov.specification import Arm, Specification
from npvcore._models.markov.trace import Trace
from npvcore._valuation.discounting import Discount

FIRST_WEIGHTS = {"start": 1.0, "half": 0.5, "end": 0.0}
"""Of those in a state at a cycle's start, by the rule of counting."""
OVER = 1e-9
"""By which chances may add up to over 1, through rounding."""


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
        for transition in (transition for transition in arm.transitions if transition.on_state_clock):
            longest[transition.source] = max(
                longest[transition.source], *transition.window.edges, np.inf if transition.family else -np.inf
            )
        for window in self._windows:
            once = math.ceil((window.at or 0) / self.length - 1e-9) * self.length
            longest[window.state] = max(
                longest[window.state], *Window(window.after, window.until).edges, once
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
        transitions = np.zeros((len(cycles), len(diagram.arrows), draws))
        unmoved = {
            window.state: np.full((len(cycles) + 1, draws), mix[window.state]) for window in self._windows
        }
        overflows = np.zeros((len(cycles), states))
        first_scaled = np.full(draws, np.inf)
        marks = [(window.state, self.marks(window, depths[window.state])) for window in self._windows]
        every = {
            state: self.chances(arm, state, values, cycles, depths[state], draws)
            for state in sorted({transition.source for transition in arm.transitions})
        }
        entering = np.tile(mix[:, None], draws)
        for step in range(len(cycles) + 1):
            for state, mass in enumerate(masses):
                mass[0] += entering[state]
                held[step, state] = mass[: step + 1].sum(axis=0) if len(mass) > 1 else mass[0]
            for column, (state, mark) in enumerate(marks, states):
                held[step, column] = mark @ masses[state]
                held[step, column] -= mark[min(step, len(mark) - 1)] * unmoved[state][step]
            entering[:] = 0
            for state, each in every.items() if step < len(cycles) else ():
                mass, chances = masses[state], next(each)
                there = mass[: step + 1]
                for arrow, chance in chances.by_arrow.items():
                    moved = (
                        there[0] * chance[0] if len(mass) == 1 else (there * chance[: step + 1]).sum(axis=0)
                    )
                    transitions[step, arrow] = moved
                    entering[diagram.targets[arrow]] += moved
                if chances.overflow.any():
                    over = chances.overflow[: step + 1].max(axis=0)
                    overflows[step, state] = over[0]
                    first_scaled[(over > OVER) & np.isinf(first_scaled)] = cycles[step] * self.length
                if state in unmoved:
                    staying = chances.staying[min(step, len(chances.staying) - 1)]
                    unmoved[state][step + 1] = unmoved[state][step] * staying
                there *= chances.staying[: step + 1]
            for mass in (mass for mass in masses if len(mass) > 1):
                longest = mass[-1].copy()
                mass[1 : step + 2] = mass[: min(step + 1, len(mass) - 1)].copy()
                mass[0], mass[-1] = 0, mass[-1] + longest
        times = np.append(cycles, cycles[-1] + 1) * self.length
        return Trace(times, held[:, :states], held, transitions, unmoved, overflows, first_scaled)

    def chances(
        self, arm: Arm, state: int, values: Values, cycles: Ints, depth: int, draws: int = 1
    ) -> Iterator[Chances]:
        """For one cycle after another, with the axes (earlier cycles in the state, draws)."""
        return Exits(self._specification, arm, state).chances(values, cycles, depth, draws)

    def marks(self, window: PaymentWindow, depth: int) -> Floats:
        """How much of an item is due at each time in a state. One payment is shared by the nearest two."""
        spent = np.arange(depth)
        if window.at is not None:
            return np.maximum(1 - np.abs(spent - window.at / self.length).round(9), 0)
        return np.ones(depth) * Window(window.after, window.until).share(spent, self.length)

    def ends(self, times: Floats) -> tuple[Floats, Floats]:
        """For each cycle between the times, the weights of those in a state at its start and at its end.

        A listed weight is divided between the cycles on either side, so that each cycle's two add up to 1.
        """
        counting = self._specification.cohort.counting
        cycles = np.rint(times[1:] / self.length).astype(np.int64)
        if isinstance(counting, str):
            first = FIRST_WEIGHTS[counting]
            return np.full(len(cycles), first), np.full(len(cycles), 1 - first)
        weights = np.append(counting, np.zeros(cycles[-1]))
        forward = (weights.cumsum() - np.arange(len(weights))).round(12).clip(0, weights.clip(0))
        forward[0] = weights[0]
        forward[len(counting) - 1] = 0
        return forward[cycles - 1], weights[cycles] - forward[cycles]

    def of_time(self, times: Floats, horizons: Floats, rate: Discount, after: float, until: float) -> Floats:
        begun, ended = (self._within(times, np.minimum(horizons, edge)) for edge in (after, until))
        years = self.length * (ended - begun)
        first, last = self.ends(times)
        weights = np.zeros((len(horizons), len(times)))
        weights[:, :-1] = years * first
        weights[:, 1:] += years * last
        return weights * rate.factor(times, times[0])

    def of_transitions(self, times: Floats, horizons: Floats, rate: Discount) -> Floats:
        return self._within(times, horizons) * rate.factor(times[1:], times[0])

    def of_once(self, times: Floats, horizons: Floats, rate: Discount) -> Floats:
        return np.insert(self.of_transitions(times, horizons, rate), 0, times[0] == 0, axis=1)

    def _within(self, times: Floats, horizons: Floats) -> Floats:
        """Shape (horizons, cycles): the share of each cycle that is counted."""
        return np.asarray((np.subtract.outer(horizons, times[:-1]) / self.length).round(9).clip(0, 1))
