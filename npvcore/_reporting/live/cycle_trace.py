"""The trace of a typed model in cycles, as formulas on its numbers. A state's clock becomes tunnel states."""

import math
from collections import defaultdict

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._core.diagram import arrow_label
from npvcore._core.flows import PaymentWindow
from npvcore._models.projection.expected_survival import log_survival
from npvcore._models.typed.cycles import Cycles
from npvcore._models.typed.entries import HAZARDS, Move, Window, parameter_names
from npvcore._models.typed.model import TypedModel
from npvcore._reporting.live.inputs import Inputs
from npvcore._reporting.live.sheet import PLAIN, Columns, Sheet
from npvcore._reporting.live.terms import (
    Amount,
    Term,
    added,
    choose,
    exp,
    is_below,
    least,
    ln,
    most,
    normal_share,
    power,
    ranged,
    sum_product,
    summed,
    term,
)
from npvcore._reporting.live.totals import COSTS, KINDS, QALYS, TIME, WHOLE, Totals, in_state, lines_of

_MOST_CELLS, _MOST_COLUMNS = 400_000, 10_000
_TINY = 1e-300
_WITH_FORMULAS = ("exponential", "weibull", "gompertz", "loglogistic", "lognormal")
_FACTORS = ("Discount factor for costs", "Discount factor for QALYs", "Discount factor for life-years")


def cycles_to_write(analysis: Analysis) -> int | None:
    """Past the horizon if there is room. None unless there are cycles, and few enough for a spreadsheet."""
    model = analysis.model
    if not (isinstance(model, TypedModel) and isinstance(engine := model.engine, Cycles)):
        return None
    for end in (min(2 * analysis.horizon, model.span.longest_horizon), analysis.horizon):
        cycles = engine.count(end)
        columns = [
            4 * (int(engine.depths(arm, cycles).sum()) + len(model.diagram.arrows))
            for arm in model.specification.arms
        ]
        if cycles * sum(columns) <= _MOST_CELLS and max(columns) <= _MOST_COLUMNS:
            return cycles
    return None


def is_live(move: Move, family: str | None) -> bool:
    return move.family is None or family in _WITH_FORMULAS


class CycleTrace:
    """Row k holds the time k c, and the chances and the moves of the cycle that ends then."""

    def __init__(
        self, analysis: Analysis, inputs: Inputs, arm: int, cycles: int, first_weight: Term | None
    ) -> None:
        model = analysis.model
        assert isinstance(model, TypedModel) and isinstance(model.engine, Cycles)
        self._analysis, self._inputs, self._arm, self._cycles, self._first = (
            analysis,
            inputs,
            arm,
            cycles,
            first_weight,
        )
        self._specification, self._engine, self._diagram = model.specification, model.engine, model.diagram
        self._own, self._length = model.specification.arms[arm], model.engine.length
        self._depths = model.engine.depths(self._own, cycles).tolist()
        self._families = dict(
            zip(
                model.specification.moves,
                (entry.family for entry in model.specification.cohort.moves),
                strict=True,
            )
        )

    def write(self, sheet: Sheet) -> Totals:
        sheet.notes(
            "Each row holds a time, and the chances and moves of the cycle that ends then. Grey figures are "
            "values."
        )
        self._columns = columns = Columns(sheet, KINDS)
        diagram, rows = self._diagram, range(self._cycles + 1)
        for row in rows:
            columns.put(TIME, row, row * self._length, PLAIN)
        self._times, self._general = columns[TIME], dict[int, list[Term]]()
        every = [
            [columns.put(in_state(state), 0, share)]
            for state, share in zip(diagram.states, self._specification.mix.tolist(), strict=True)
        ]
        columns.put(WHOLE, 0, summed(ranged([cells[0] for cells in every])))
        tunnels, remainders = (
            [
                [
                    self._tunnel(state, 0, [every[state][0], *[term(0)] * (depth - 1)])
                    for state, depth in enumerate(self._depths)
                ]
            ],
            [],
        )
        for row in rows[1:]:
            now, lowest = self._cycle(row, tunnels[-1])
            tunnels.append(now)
            remainders.append(lowest)
        totals = self._totals(tunnels)
        for row, lowest in enumerate(remainders, 1):
            columns.put("Lowest remainder", row, choose(is_below(0, self._within[row]), lowest, 1))
        totals.lowest_remainder = least(ranged(columns["Lowest remainder"]))
        return totals

    def _tunnel(self, state: int, row: int, shares: list[Term]) -> list[Term]:
        """The cells of a state, by the cycles already spent there."""
        name = self._diagram.states[state]
        if len(shares) == 1:
            return [self._columns.put(in_state(name), row, shares[0]) if row else shares[0]]
        cells = [
            self._columns.put(
                f"In {name} for {spent}{' or more' * (spent == len(shares) - 1)} cycles", row, share
            )
            for spent, share in enumerate(shares)
        ]
        if row:
            self._columns.put(in_state(name), row, summed(ranged(cells)))
        return cells

    def _cycle(self, row: int, before: list[list[Term]]) -> tuple[list[list[Term]], Term]:
        diagram, columns, flows, kept, remainders = (
            self._diagram,
            self._columns,
            defaultdict[int, list[Term]](list),
            [],
            [],
        )
        for state, cells in enumerate(before):
            moves = [move for move in self._own.moves if move.source == state]
            by_time = any(move.on_state_clock for move in moves)
            each = (
                [
                    self._chances(state, moves, row, spent if by_time else None)
                    for spent in range(min(len(cells), row) if by_time else 1)
                ]
                if moves
                else []
            )
            remainders += [remainder for _, _, remainder in each]
            there = [summed(ranged(cells))] if len(cells) > 1 and not by_time else cells
            for cell, (by_arrow, _, _) in zip(there, each, strict=False):
                for arrow, chance in by_arrow.items():
                    flows[arrow].append(cell * chance)
            kept.append(
                [
                    cell * each[min(spent, len(each) - 1)][1] if each else cell
                    for spent, cell in enumerate(cells[:row])
                ]
            )
        moved = [
            columns.put(f"Moves {arrow_label(*ends)}", row, added(flows[arrow]))
            for arrow, ends in enumerate(diagram.arrows)
        ]
        now = []
        for state, (depth, stayed) in enumerate(zip(self._depths, kept, strict=True)):
            shares = [added(moved[arrow] for arrow in np.flatnonzero(diagram.targets == state)), *stayed]
            shares = [*shares[: depth - 1], added(shares[depth - 1 :])]
            now.append(self._tunnel(state, row, shares + [term(0)] * (depth - len(shares))))
        columns.put(
            WHOLE, row, summed(ranged([columns.at(in_state(state), row) for state in diagram.states]))
        )
        return now, least(1, *remainders[:250]) if len(remainders) <= 250 else least(
            *(least(*remainders[n : n + 250]) for n in range(0, len(remainders), 250))
        )

    def _chances(
        self, state: int, moves: list[Move], row: int, spent: int | None
    ) -> tuple[dict[int, Term], Term, Term]:
        """Of each move, of staying, and the remainder before any move takes it."""
        diagram, numbers, middle = self._diagram, self._inputs.numbers, (row - 0.5) * self._length
        ending = "" if spent is None else f", after {spent} cycles there"
        held = [
            move
            for move in moves
            if move.window.holds(
                np.array([((spent or 0) + 0.5) * self._length if move.on_state_clock else middle])
            )[0]
        ]

        def put(what: str, arrow: int, amount: Amount) -> Term:
            return self._columns.put(f"{what} {arrow_label(*diagram.arrows[arrow])}{ending}", row, amount)

        def ratio(arrow: int, is_on_hazard: bool) -> Amount:
            each = (
                one for one in self._own.ratios if arrow in one.arrows and one.is_on_hazard == is_on_hazard
            )
            return math.prod(
                (numbers[one.number] for one in each if one.window.holds(np.array([middle]))[0]), start=1.0
            )

        arrows = sorted({move.arrow for move in moves} - {-1})
        rises = {
            arrow: put(
                "Hazard in the cycle,",
                arrow,
                added(
                    self._rise(move, row, spent)
                    for move in held
                    if move.arrow == arrow and move.kind in HAZARDS
                )
                * ratio(arrow, True),
            )
            for arrow in sorted({move.arrow for move in moves if move.kind in HAZARDS})
        }
        competing, counted = (
            self._competing(rises),
            added(numbers[move.numbers[0]] for move in held if move.kind == "count"),
        )
        chances = {}
        for arrow in arrows:
            parts, times = [competing[arrow]] if arrow in competing else [], ratio(arrow, True)
            for move in (
                move for move in held if move.arrow == arrow and move.kind in ("probability", "count")
            ):
                chance = (
                    numbers[move.numbers[0]] / most(counted, _TINY)
                    if move.kind == "count"
                    else numbers[move.numbers[0]]
                )
                parts.append(chance if times == 1 else 1 - power(1 - chance, times))
            chances[arrow] = put("Chance of", arrow, added(parts) * ratio(arrow, False))
        remainder = self._columns.put(
            f"Remainder of {diagram.states[state]}{ending}", row, 1 - added(chances.values())
        )
        for move in (move for move in held if move.kind == "rest"):
            return chances | {move.arrow: chances[move.arrow] + remainder}, term(0), remainder
        return chances, remainder, remainder

    def _competing(self, rises: dict[int, Term]) -> dict[int, Term]:
        def by_rates(some: dict[int, Term]) -> dict[int, Term]:
            total = added(some.values())
            return {
                arrow: 1 - exp(-rise) if len(some) == 1 else rise / most(total, _TINY) * (1 - exp(-total))
                for arrow, rise in some.items()
            }

        if self._specification.cohort.competing == "rates":
            return by_rates(rises)
        deaths = {
            arrow: rise
            for arrow, rise in rises.items()
            if self._specification.is_death[self._diagram.targets[arrow]]
        }
        living = exp(-added(deaths.values())) if deaths else 1.0
        return by_rates(deaths) | {
            arrow: (1 - exp(-rise)) * living for arrow, rise in rises.items() if arrow not in deaths
        }

    def _rise(self, move: Move, row: int, spent: int | None) -> Amount:
        if move.kind == "rate":
            return self._inputs.numbers[move.numbers[0]] * self._length
        step = spent or 0 if move.on_state_clock else row - 1
        if not is_live(move, self._families[move]):
            edges = np.array([step, step + 1]) * self._length
            return float(np.diff(move.cumulative(self._specification.typed, edges, None)[:, 0])[0])
        return self._cumulative(move, step + 1) - (self._cumulative(move, step) if step else 0)

    def _cumulative(self, move: Move, cycles: int) -> Term:
        time, cells = (
            term(cycles * self._length) if move.on_state_clock else self._times[cycles],
            [self._inputs.numbers[number] for number in move.numbers],
        )
        if move.family is None:
            general, (female, male) = self._specification.general, self._of_population(cycles)
            assert general is not None
            return -ln(
                most(
                    general.share_female * exp(-(cells[0] * female))
                    + (1 - general.share_female) * exp(-(cells[0] * male)),
                    _TINY,
                )
            )
        given = dict(zip(parameter_names(move.family), cells, strict=True))
        match self._families[move]:
            case "exponential":
                return given["rate"] * time
            case "gompertz":
                return given["rate"] * choose(
                    is_below(0, given["shape"] * given["shape"]),
                    (exp(given["shape"] * time) - 1) / given["shape"],
                    time,
                )
            case "lognormal":
                return -ln(most(normal_share((given["meanlog"] - ln(time)) / given["sdlog"]), _TINY))
        weibull = power(time / given["scale"], given["shape"])
        return weibull if self._families[move] == "weibull" else ln(1 + weibull)

    def _of_population(self, row: int) -> list[Term]:
        general = self._specification.general
        assert general is not None
        if row not in self._general:
            age, time = np.array([general.mean_age]), np.array([row * self._length])
            self._general[row] = [
                self._columns.put(
                    f"The population's cumulative hazard: {sex}",
                    row,
                    -log_survival(hazards, age, time).item(),
                )
                for sex, hazards in zip(("women", "men"), general.female_and_male, strict=True)
            ]
        return self._general[row]

    def _totals(self, tunnels: list[list[list[Term]]]) -> Totals:
        analysis, columns, inputs, times = (
            self._analysis,
            self._columns,
            self._inputs,
            np.arange(self._cycles + 1.0) * self._length,
        )
        ageing = analysis.rates.effect.factor(times) / analysis.rates.life.factor(times)
        for row, time in enumerate(self._times):
            columns.put(
                "Share within the horizon",
                row,
                most(0, least(1, (inputs.horizon - self._times[row - 1]) / self._length)) if row else term(1),
            )
            columns.put(_FACTORS[0], row, inputs.factor(time, False))
            of_life = columns.put(_FACTORS[2], row, inputs.factor(time, True))
            columns.put(
                _FACTORS[1],
                row,
                of_life * columns.put("Utility by age", row, ageing[row])
                if analysis.settings.population.utility_by_age
                else of_life,
            )
        self._within, totals = columns["Share within the horizon"], Totals(columns)
        factors, counted = (
            [ranged(columns[name]) for name in _FACTORS],
            [columns.put("Years counted", row, self._years(row, 0, math.inf)) for row in range(len(times))],
        )
        for state in self._diagram.living:
            for kind, years in enumerate(totals.years):
                years.append(
                    columns.total(
                        in_state(state),
                        kind,
                        sum_product(ranged(columns[in_state(state)]), ranged(counted), factors[kind]),
                    )
                )
        for name in (f"Moves {arrow_label(*ends)}" for ends in self._diagram.arrows):
            columns.put(name, 0, term(0))
            totals.moves.append(
                columns.total(
                    name, COSTS, sum_product(ranged(columns[name]), ranged(self._within), factors[COSTS])
                )
            )
        for key, name, windows in lines_of(analysis, self._arm):
            for row, cells in enumerate(tunnels):
                columns.put(name, row, self._due(windows, row, cells, counted[row]))
            kind = QALYS if key[1] else COSTS
            totals.lines[key] = columns.total(name, kind, sum_product(ranged(columns[name]), factors[kind]))
        return totals

    def _years(self, row: int, after: float, until: float) -> Term:
        """For which those in a state at a time count, in the cycles on either side that are in a window."""
        ends, parts = self._engine.ends(np.arange(self._cycles + 1.0) * self._length), []
        for cycle, side in ((row, 1), (row + 1, 0)):
            if (
                1 <= cycle <= self._cycles
                and Window(after, until).holds(np.array([(cycle - 0.5) * self._length]))[0]
            ):
                weight = (
                    float(ends[side][cycle - 1])
                    if self._first is None
                    else 1 - self._first
                    if side
                    else self._first
                )
                parts += [weight * self._within[cycle]] if weight != 0 else []
        return added(parts) * self._length

    def _due(self, windows: list[PaymentWindow], row: int, tunnels: list[list[Term]], counted: Term) -> Term:
        """All the windows are of one line."""
        parts, inputs, rates = [], self._inputs, self._analysis.rates
        for window in windows:
            there = self._columns.at(in_state(self._diagram.states[window.state]), row)
            if window.on_state_clock:
                marks = self._engine.marks(window, self._depths[window.state])
                cells = [cell for cell, mark in zip(tunnels[window.state], marks, strict=True) if mark]
                parts += (
                    [summed(ranged(cells)) * (counted if window.at is None else self._within[row])]
                    if cells
                    else []
                )
            elif window.at is None:
                is_limited = window.after > 0 or window.until < math.inf
                parts.append(
                    there * (self._years(row, window.after, window.until) if is_limited else counted)
                )
            elif math.floor(window.at / self._length + 1e-9) == row:
                both = np.array([window.at, row * self._length])
                by_age = (
                    float(np.divide(*(rates.effect.factor(both) / rates.life.factor(both))))
                    if window.is_effect
                    else 1.0
                )
                later = inputs.factor(window.at, window.is_effect) / inputs.factor(
                    self._times[row], window.is_effect
                )
                parts.append(choose(is_below(inputs.horizon, window.at), 0, there * later * by_age))
        return added(parts)
