"""One estimate of the memory and the work that a Markov model takes, so that too large a one is refused.

Work is in operations, each about as long as arithmetic on one figure of an array.
"""

import math
from dataclasses import dataclass

import numpy as np

from npvcore import _limits
from npvcore._core.flows import PaymentWindow
from npvcore._errors import Finding, Remedy, refusal
from npvcore._models.markov.arithmetic import NUMBERS
from npvcore._models.markov.continuous import FEW, Continuous, Grid
from npvcore._models.markov.cycles import Cycles
from npvcore._models.markov.specification import FEWEST_DRAWS, Arm, Specification
from npvcore._models.projection.solver import Network
from npvcore._parameters.named import Named
from npvcore._parameters.parameter import Number, Parameter
from npvcore._settings.schema import Settings
from npvcore._valuation.quantities import QuantityLayout
from npvcore._words import rounded

_CALL = 3000
"""The work of calling on an array, however small it is."""
_HORIZONS = 12
"""At which the results are drawn."""
_BAND = 200
"""The figures behind an arm's band of probabilities, in one draw."""
_CURVE = 100
_FORMULA = 15
"""The work of one point of a curve of the slowest family, and of one value of a formula."""


@dataclass(frozen=True)
class Size:
    figures: float = 0
    work: float = 0

    def __add__(self, other: "Size") -> "Size":
        return Size(self.figures + other.figures, self.work + other.work)

    @property
    def excess(self) -> float:
        """Over 1, it is too large."""
        return max(self.figures / _limits.MARKOV_FIGURES, self.work / _limits.MARKOV_WORK)


class Sizes:
    def __init__(
        self,
        specification: Specification,
        parameters: list[Parameter],
        named: Named,
        engine: Cycles | Continuous,
        layout: QuantityLayout,
    ) -> None:
        self._specification = specification
        self._engine = engine
        self._layout = layout
        self._inputs = len(parameters) + len(named.inputs)
        names = {one.label for one in named.uncertain}
        own = {number for one in parameters if one.is_uncertain for number in one.numbers}
        following = {number for number, formula in specification.formulas.items() if formula.names & names}
        self._uncertain = own | following
        self._named = len(names)
        self._by_tunnel = engine.timed if isinstance(engine, Cycles) else ()
        self._are_all_drawn = any(amount.formula.names & names for amount in self._by_tunnel)
        self._tracked: list[PaymentWindow] = [window for window in layout.windows if window.on_state_clock]

    def of_analysis(self, settings: Settings, end: float, draws: int) -> Size:
        """The typed values, the tornado, and the draws with all the results that come of them."""
        specification = self._specification
        uncertain = len(self._uncertain) + self._named
        prices = sum(bool(parameter.distribution) for parameter in settings.decision.parameters)
        changes = 2 * self._inputs
        size = Size(len(specification.numbers) * changes, 0)
        for arm in set(specification.traced):
            once = self.of_trace(arm, end, 1)
            size += once + once + once + self.of_trace(arm, end, 1 + changes)
            if draws and (self._are_all_drawn or self._uncertain.intersection(arm.numbers)):
                size += self.of_trace(arm, end, 1 + draws)
        size += Size(uncertain * draws, 200 * (uncertain + prices) * draws * len(specification.arms))
        rows = max(draws if uncertain or prices else 1, changes)
        return size + self._of_results(settings, prices, rows) + self._of_timed_amounts(end, rows)

    def of_trace(self, arm: Arm, end: float, draws: int) -> Size:
        if isinstance(self._engine, Cycles):
            steps, size = self._in_cycles(self._engine, arm, end, draws)
        else:
            steps, size = self._continuously(self._engine, arm, end, draws)
        diagram = self._specification.diagram
        states = len(diagram.states) * (1 if isinstance(self._engine, Cycles) else 2)
        figures = (
            steps * draws * (states + len(diagram.arrows) + len(self._tracked) + 3 * len(self._by_tunnel))
        )
        curves = sum(transition.family is not None for transition in arm.transitions)
        counting = 5 * _CALL * _HORIZONS * len(self._layout.windows)
        return size + Size(figures, 20 * figures + counting + curves * draws * steps * _CURVE)

    def refuse_too_large(self, settings: Settings, end: float, is_drawn: bool = True) -> None:
        cohort = self._specification.cohort
        if isinstance(self._engine, Cycles):
            remedy = "Lengthen the cycle, whose unit is years, or shorten the horizon."
            _limits.check(self._engine.count(end), _limits.CYCLES, "cycles", remedy)
        size = self.of_analysis(settings, end, cohort.draws if is_drawn else 0)
        if size.excess <= 1:
            return
        advice = ["fewer draws"] if cohort.draws > FEWEST_DRAWS else []
        advice += ["longer cycles"] if cohort.cycle else []
        advice += ["a shorter horizon", "fewer arms, states or entries"]
        if self._tracked or any(transition.on_state_clock for transition in self._specification.transitions):
            advice.append("less on a state's clock")
        what = "memory" if size.figures / _limits.MARKOV_FIGURES == size.excess else "time"
        text = (
            f"The model would take about {rounded(max(size.excess, 1.1), 2)} times as much {what} as is "
            f"allowed. Use {', '.join(advice[:-1])}, or {advice[-1]}."
        )
        if self.of_analysis(settings, end, FEWEST_DRAWS).excess <= 1:
            fewer = Remedy.setting(f"Use {FEWEST_DRAWS:,} draws", "cohort.draws", None)
            raise refusal(Finding(text, (fewer,), "cohort.draws"))
        raise refusal(Finding(text, setting="cohort.cycle" if cohort.cycle else "cohort"))

    def _of_results(self, settings: Settings, prices: int, draws: int) -> Size:
        arms, quantities = len(self._specification.arms), self._layout.size
        diagram = self._specification.diagram
        streams = len(diagram.states) + len(diagram.arrows) + len(self._layout.windows)
        years = len(settings.budget.patients)
        of_a_draw = 4 * quantities + 2 * _HORIZONS * (1 + prices) + _BAND + 3 * years * streams
        tables = streams * quantities
        figures = arms * (draws * of_a_draw + tables)
        work = arms * draws * quantities * ((_HORIZONS + years) * (15 + 2 * prices) + years * streams)
        return Size(figures, work + (1 + prices) * arms * tables * (50 + draws * arms / 20))

    def _of_timed_amounts(self, end: float, draws: int) -> Size:
        """Prices that depend on time are worked out for each cycle, one arm and one price after another."""
        amounts = sum(bool(formula.times) for _, formula in self._layout.formulas)
        if not (amounts and isinstance(self._engine, Cycles)):
            return Size()
        values = self._engine.count(end) * draws
        traces = len(set(self._specification.traced))
        return Size(5 * values, amounts * traces * values * (2 * _FORMULA + _HORIZONS))

    def _in_cycles(self, engine: Cycles, arm: Arm, end: float, draws: int) -> tuple[int, Size]:
        cycles = engine.count(end)
        depths = engine.depths(arm, cycles)
        windows = np.bincount([window.state for window in self._tracked], minlength=len(depths))
        figures = draws * (4 * depths.sum() + cycles * np.count_nonzero(windows))
        work = 0.0
        for state, depth in enumerate(depths.tolist()):
            transitions = arm.leaving(state)
            passes = 2 + len({transition.arrow for transition in transitions}) + windows[state]
            work += cycles * (passes * 2 * _CALL + (passes + 1) * depth * draws)
            blocks = min(math.ceil(cycles * depth * draws / NUMBERS.block), cycles)
            timed = _timed(arm, state)
            amounts = sum(amount.state == state for amount in self._by_tunnel)
            work += cycles * amounts * _FORMULA * (2 * _CALL + depth * draws)
            work += len(timed) * _FORMULA * (blocks * _CALL + cycles * depth * draws)
            is_by_time = bool(timed) or any(transition.on_state_clock for transition in transitions)
            varies = bool(timed) or _varies(arm, state)
            figures += passes * depth * draws * (cycles / blocks if varies else 1)
            for transition in transitions:
                ratios = arm.ratios_on(transition)
                window = transition.window
                steps = 1 + (min(window.until, end) - min(window.after, end)) / engine.length
                due = blocks if transition.on_state_clock else 1 + blocks * steps / cycles
                calls = due + sum(len(ratio.window.edges) for ratio in ratios)
                rows = calls * cycles / blocks if varies else calls
                work += blocks * _CALL + calls * _CALL * (10 + len(ratios))
                work += rows * draws * (depth if is_by_time else 1) * 5
                if transition.family:
                    figures += 3 * draws * (depth if transition.on_state_clock else cycles)
                    work += 2 * (calls - due) * (10 * _CALL + draws * depth * _CURVE)
        return cycles + 1, Size(float(figures), float(work))

    def _continuously(self, engine: Continuous, arm: Arm, end: float, draws: int) -> tuple[int, Size]:
        grid = engine.grid(arm, 0.0, end, draws)
        if draws > FEW:
            return len(grid.times), self._together(arm, grid, draws)
        times, durations, network = grid
        states, arrows, bands = len(network.is_living), len(network.sources), len(network.edges)
        exits = np.bincount(network.sources, minlength=states)
        cohorts = 1 + network.is_tracked * (10 + 2 * bands) + network.is_reset * 60
        of_a_step = 30 * (cohorts * (3 + exits)).sum() + 3 * states * (states + arrows) + 150 * states
        of_a_step += 10 * bands * (states + arrows)
        of_entries = 10 * (len(times) + len(durations)) * (len(arm.transitions) + len(arm.ratios))
        work = draws * (30 * _CALL + len(times) * of_a_step + of_entries)
        return len(times), Size(len(times) * (bands + 6) * (5 * states + arrows), float(work))

    def _together(self, arm: Arm, grid: Grid, draws: int) -> Size:
        """Each cohort has a piece in every step, and one more for each edge that it passes."""
        times, durations, network = grid
        states, arrows, bands = len(network.is_living), len(network.sources), len(network.edges)
        born = np.searchsorted(network.edges, np.diff(times)).sum() + len(times)
        pieces = 2 * len(times) + network.is_tracked * bands * (len(times) + born / 2)
        pieces += network.is_reset * (30 * len(times) + 10 * born)
        exits = np.bincount(network.sources, minlength=states)
        windows = np.bincount([window.state for window in self._tracked], minlength=states)
        of_pieces = (pieces * (5 + 2 * exits + windows / 8)).sum()
        of_routing = len(times) * (10 * arrows + 5 * _eliminations(network))
        of_entries = 10 * len(times) * (len(arm.transitions) + len(arm.ratios))
        of_entries += sum(
            len(durations) * (_CURVE if one.family else 5) for one in arm.transitions if one.on_state_clock
        )
        work = draws * (of_pieces + of_routing + of_entries) + _CALL * pieces.sum()
        return Size(float(10 * pieces.sum() + 20 * pieces.max()), float(work))


def _eliminations(network: Network) -> int:
    """The entries that change in solving for one step's arrivals."""
    is_used = np.zeros((len(network.is_living),) * 2, dtype=bool)
    is_used[network.targets, network.sources] = True
    count = 0
    for later in range(1, len(is_used)):
        changed = np.outer(is_used[later:, later - 1], is_used[later - 1, later:])
        is_used[later:, later:] |= changed
        count += int(changed.sum())
    return count


def _timed(arm: Arm, state: int) -> list[Number]:
    """The numbers of a state's chances that are formulas of time."""
    transitions = arm.leaving(state)
    numbers = [number for transition in transitions for number in transition.numbers]
    numbers += [ratio.number for transition in transitions for ratio in arm.ratios_on(transition)]
    return [number for number in numbers if number.formula and number.formula.times]


def _varies(arm: Arm, state: int) -> bool:
    """Whether a state's chances differ from one cycle to another."""
    windows = [ratio.window for one in arm.leaving(state) for ratio in arm.ratios_on(one)]
    on_study = [one for one in arm.leaving(state) if not one.on_state_clock]
    windows += [one.window for one in on_study]
    return any(one.edges for one in windows) or any(one.kind in ("family", "population") for one in on_study)
