"""The cohort trace of a Markov model in cycles, and its half-cycle correction.

Cycle k runs from (k − 1) c to k c, and nobody makes two transitions in one. The shares in the states follow
m(k) = m(k − 1) P(k), where P(k) comes from `chances`. A state whose chances or items depend on the time spent
there is a *tunnel*: its share is held by the whole cycles since entry, and a return starts again from 0.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._core.flows import PaymentWindow, Start
from npvcore._models.markov import half_cycle
from npvcore._models.markov.arithmetic import NUMBERS, Arithmetic
from npvcore._models.markov.chances import Chances, Exits
from npvcore._models.markov.entries import Window
from npvcore._models.markov.specification import Arm, Specification
from npvcore._models.markov.trace import Timed, Trace
from npvcore._parameters.parameter import Values, by_name
from npvcore._valuation.discounting import Discount

OVER = 1e-9
"""By which chances may add up to over 1, through rounding."""


class Cycles:
    """Makes traces, and is their `Counting`."""

    def __init__(
        self,
        specification: Specification,
        windows: Sequence[PaymentWindow],
        arithmetic: Arithmetic = NUMBERS,
        timed: Sequence[Timed] = (),
    ) -> None:
        assert specification.cohort.cycle is not None
        self.length = specification.cohort.cycle
        self._specification = specification
        self._diagram = specification.diagram
        self.windows = [window for window in windows if window.on_state_clock]
        """Those on a state's clock, each of which has a column of a trace's ``held``."""
        self._arithmetic = arithmetic
        self.calendar = specification.calendar
        self.timed = tuple(amount for amount in timed if amount.is_by_tunnel)
        """The amounts that a trace adds up."""

    def count(self, end: float) -> int:
        """The cycles that it takes to reach a time."""
        return self.calendar.count(end)

    def depths(self, arm: Arm, cycles: int) -> Ints:
        """Shape (states,): how many times in each are told apart. The last stands for all longer ones."""
        longest = np.full(len(self._diagram.states), -np.inf)
        for transition in (transition for transition in arm.transitions if transition.on_state_clock):
            edges = [np.inf] if transition.family else transition.window.edges
            longest[transition.source] = max([longest[transition.source], *edges])
        for window in self.windows:
            once = math.ceil((window.at or 0) / self.length - 1e-9) * self.length
            edges = Window(window.after, window.until).edges
            longest[window.state] = max(longest[window.state], once, *edges)
        longest[[amount.state for amount in self.timed]] = np.inf
        for transition in (one for one in arm.transitions if one.source in self._diagram.targets):
            numbers = (*transition.numbers, *(ratio.number for ratio in arm.ratios_on(transition)))
            for formula in (number.formula for number in numbers if number.formula):
                if "state_cycle" in formula.times:
                    last = formula.last_state_cycle * self.length
                    longest[transition.source] = max(longest[transition.source], last)
        return np.clip(np.floor(longest / self.length + 1e-9) + 2, 1, cycles + 1).astype(np.int64)

    def trace(self, arm: Arm, values: Values, start: Start, end: float) -> Trace:
        """From the beginning of the cycle that holds the start, to the end of the one that holds ``end``."""
        first = math.floor(start.time / self.length + 1e-9)
        cycles = np.arange(first, max(self.count(end), first + 1))
        named = by_name(values)
        of_amounts = (
            len(named[name]) for amount in self.timed for name in amount.formula.names & named.keys()
        )
        draws = max([arm.draws(values), *of_amounts])
        states = len(self._diagram.states)
        depths = self.depths(arm, len(cycles))

        def zeros(*shape: int) -> Floats:
            return np.zeros((*shape, draws), self._arithmetic.dtype)

        tracked = {window.state for window in self.windows} | {amount.state for amount in self.timed}
        held = zeros(len(cycles) + 1, states + len(self.windows))
        trace = Trace(
            times=np.append(cycles, cycles[-1] + 1) * self.length,
            occupancy=held[:, :states],
            held=held,
            transitions=zeros(len(cycles), len(self._diagram.arrows)),
            unmoved={state: zeros(len(cycles) + 1) for state in tracked},
            overflows=np.zeros((len(cycles), states)),
            first_scaled=np.full(draws, np.inf),
            first_undefined=np.full(draws, np.inf),
            timed={amount: zeros(2, len(cycles) + 1) for amount in self.timed},
        )
        tunnels = [zeros(depth) for depth in depths]
        mix = self._specification.mix_at(values) if start.state is None else np.eye(states)[start.state]
        for state, share in enumerate(mix):
            tunnels[state][0] = share
        for state, unmoved in trace.unmoved.items():
            unmoved[0] = mix[state]
        marks = [self._marks(window, depths[window.state]) for window in self.windows]
        sources = sorted({transition.source for transition in arm.transitions} | trace.unmoved.keys())
        every = {state: self.chances(arm, state, values, cycles, depths[state]) for state in sources}
        self._record(trace, 0, tunnels, marks)
        for step in range(len(cycles)):
            for state, chances in every.items():
                tunnel, due = tunnels[state][: step + 1], next(chances)
                self._pay(trace, step, state, tunnel, due, values)
                self._leave(trace, step, state, tunnel, due)
            self._arrive(trace, step, tunnels)
            self._record(trace, step + 1, tunnels, marks)
            self._charge(trace, step + 1, tunnels, values)
        return trace

    def chances(self, arm: Arm, state: int, values: Values, cycles: Ints, depth: int) -> Iterator[Chances]:
        """For one cycle after another, with the axes (earlier cycles in the state, draws)."""
        return iter(Exits(self._specification, arm, state, values, cycles, depth, self._arithmetic))

    def _leave(self, trace: Trace, step: int, state: int, tunnel: Floats, chances: Chances) -> None:
        """Enter a cycle's transitions out of a state in the trace, and take them from its tunnel."""
        reached = len(tunnel)
        for arrow, chance in chances.by_arrow.items():
            if len(chance) == 1:
                moved = trace.occupancy[step, state] * chance[0]
            else:
                moved = (tunnel * chance[:reached]).sum(axis=0)
            trace.transitions[step, arrow] = moved
        staying = chances.staying[:reached]
        tunnel *= staying
        if state in trace.unmoved:
            trace.unmoved[state][step + 1] = trace.unmoved[state][step] * staying[-1]
        if chances.overflow.any():
            over = chances.overflow[:reached].max(axis=0)
            trace.overflows[step, state] = over[0]
            trace.first_scaled[(over > OVER) & np.isinf(trace.first_scaled)] = trace.times[step]
            trace.first_undefined[np.isinf(over) & np.isinf(trace.first_undefined)] = trace.times[step]

    def _by_time_in_state(self, amount: Timed, time: float, depth: int, values: Values) -> Floats:
        """Shape (depth, draws): an amount in the cycle that begins at a time."""
        times = self.calendar.times(np.array([round(time / self.length)]), depth)
        return np.asarray(self._arithmetic.worked(amount.formula, values, times)[0])

    def _pay(
        self, trace: Trace, step: int, state: int, tunnel: Floats, chances: Chances, values: Values
    ) -> None:
        """Enter in the trace the costs of a cycle's transitions that depend on the time in their state."""
        for amount in (one for one in self.timed if one.state == state and one.arrow in chances.by_arrow):
            moved = tunnel * chances.by_arrow[int(amount.arrow or 0)][: len(tunnel)]
            prices = self._by_time_in_state(amount, trace.times[step], len(tunnel), values)
            trace.timed[amount][0, step] = (moved * prices).sum(axis=0)

    def _charge(self, trace: Trace, row: int, tunnels: list[Floats], values: Values) -> None:
        """Likewise what is due at a time from those who have entered a state since the start."""
        for amount, window in ((one, one.window) for one in self.timed if one.window):
            marks = self._marks(window, row) if window.on_state_clock else np.ones(row)
            entered = (tunnels[amount.state][:row] * marks[:, None])[marks != 0]
            for end in (0, 1):
                prices = self._by_time_in_state(amount, trace.times[row - end], row, values)
                trace.timed[amount][end, row] = (entered * prices[marks != 0]).sum(axis=0)

    def _arrive(self, trace: Trace, step: int, tunnels: list[Floats]) -> None:
        """Move those who stayed one place along their tunnel, and put those who arrive in its first."""
        for tunnel in (tunnel for tunnel in tunnels if len(tunnel) > 1):
            reached = tunnel[: step + 2]
            longest = reached[-1] + reached[-2]
            reached[1:-1] = reached[:-2]
            reached[-1] = longest
            reached[0] = 0
        moved = trace.transitions[step]
        for arrow, target in enumerate(self._diagram.targets.tolist()):
            moved[arrow] = self._arithmetic.kept("transitions", arrow, step + 1, moved[arrow])
            tunnels[target][0] += moved[arrow]

    def _record(self, trace: Trace, row: int, tunnels: list[Floats], marks: list[Floats]) -> None:
        """Enter in the trace who is in each state at a time, and in each window on a state's clock."""
        kept, total = self._arithmetic.kept, self._arithmetic.total
        for state, tunnel in enumerate(tunnels):
            if len(tunnel) == 1:
                trace.held[row, state] = tunnel[0] = kept("share", state, row, tunnel[0])
            else:
                tunnel[: row + 1] = kept("tunnel", state, row, tunnel[: row + 1])
                trace.held[row, state] = kept("share", state, row, total(tunnel[: row + 1]))
        for state, unmoved in trace.unmoved.items():
            unmoved[row] = kept("unmoved", state, row, unmoved[row])
        for column, (window, every) in enumerate(zip(self.windows, marks, strict=True), len(tunnels)):
            mark = every[: row + 1]
            due = total(tunnels[window.state][: row + 1], mark)
            trace.held[row, column] = due - mark[-1] * trace.unmoved[window.state][row]

    def _marks(self, window: PaymentWindow, depth: int) -> Floats:
        """How much of an item is due at each time in a state. One payment is shared by the nearest two."""
        spent = np.arange(depth)
        if window.at is not None:
            return self.nearness(spent, window.at)
        return np.ones(depth) * Window(window.after, window.until).share(spent, self.length)

    def nearness(self, steps: Ints, time: float) -> Floats:
        """The weight of each whole number of cycles, in the straight line that gives a share at the time."""
        return np.maximum(1 - np.abs(steps - time / self.length).round(9), 0)

    def ends(self, times: Floats, counted: Floats, after: float, until: float) -> half_cycle.Ends:
        """For each cycle between the times, the weights of those in a state at its start and at its end.

        ``counted`` is as for `years`. Simpson's rule spans the counted cycles of the window.
        """
        counting = self._specification.cohort.counting
        cycles = np.rint(times[:-1] / self.length).astype(np.int64)
        if isinstance(counting, tuple):
            return half_cycle.listed(counting, cycles)
        if counting == "darth_2023":
            return half_cycle.darth_2023(counted, cycles)
        if counting == "simpson":
            begin, end = self._within(times, np.array([after, until]))
            return half_cycle.simpson(self._arithmetic.overlap(counted, begin, end), int((begin > 0).sum()))
        first = np.full(len(cycles), half_cycle.FIRST_WEIGHTS[counting])
        return first, 1 - first

    def ends_to(self, horizon: float) -> half_cycle.Ends:
        """The `ends` of every cycle from 0 to a horizon, each with the shape (cycles,)."""
        times = np.arange(self.count(horizon) + 1, dtype=float) * self.length
        first, last = self.ends(times, self._within(times, np.array([horizon])), 0, np.inf)
        return first.ravel(), last.ravel()

    def years(
        self, times: Floats, counted: Floats, ends: half_cycle.Ends, after: float, until: float
    ) -> Floats:
        """Shape (horizons, times): the years in a window for which those in a state at each time count.

        ``counted`` is the share of each cycle that is within each horizon, with the shape (horizons, cycles).
        """
        begin, end = self._within(times, np.array([after, until]))
        in_window = self._arithmetic.overlap(counted, begin, end) * self.length
        years: Floats = np.zeros((len(counted), len(times)), self._arithmetic.dtype)
        years[:, 1:] = in_window * ends[1]
        years[:, :-1] += in_window * ends[0]
        return years

    def of_time(self, times: Floats, horizons: Floats, rate: Discount, after: float, until: float) -> Floats:
        counted = self._within(times, horizons)
        years = self.years(times, counted, self.ends(times, counted, after, until), after, until)
        return years * rate.factor(times, times[0])

    def of_ends(
        self, times: Floats, horizons: Floats, rate: Discount, after: float, until: float
    ) -> list[Floats]:
        """The two parts of `of_time`: for each time as a cycle's start, and as a cycle's end."""
        counted = self._within(times, horizons)
        first, last = self.ends(times, counted, after, until)
        each = (
            self.years(times, counted, ends, after, until) for ends in ((first, 0 * last), (0 * first, last))
        )
        return [years * rate.factor(times, times[0]) for years in each]

    def of_transitions(self, times: Floats, horizons: Floats, rate: Discount) -> Floats:
        return self._within(times, horizons) * rate.factor(times[1:], times[0])

    def of_once(self, times: Floats, horizons: Floats, rate: Discount) -> Floats:
        return np.insert(self.of_transitions(times, horizons, rate), 0, times[0] == 0, axis=1)

    def _within(self, times: Floats, horizons: Floats) -> Floats:
        """Shape (horizons, cycles): the share of each cycle that is counted."""
        return np.asarray((np.subtract.outer(horizons, times[:-1]) / self.length).round(9).clip(0, 1))
