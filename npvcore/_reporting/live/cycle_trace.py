"""The trace of a typed model in cycles, as formulas on its numbers. A state's clock becomes tunnel states."""

import math
from collections import defaultdict

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._core.diagram import arrow_label
from npvcore._models.projection.expected_survival import log_survival
from npvcore._models.typed.cycles import Cycles
from npvcore._models.typed.entries import HAZARDS, Move, parameter_names
from npvcore._models.typed.model import TypedModel
from npvcore._reporting.live.cycle_totals import CycleTotals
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
    summed,
    term,
)
from npvcore._reporting.live.totals import (
    KINDS,
    TIME,
    WHOLE,
    WITHIN,
    Totals,
    in_state,
)

_MOST_CELLS, _MOST_COLUMNS = 400_000, 10_000
_TINY = 1e-300
_WITH_FORMULAS = ("exponential", "weibull", "gompertz", "loglogistic", "lognormal")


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

    def __init__(self, analysis: Analysis, inputs: Inputs, arm: int, cycles: int) -> None:
        model = analysis.model
        assert isinstance(model, TypedModel) and isinstance(model.engine, Cycles)
        self._analysis, self._inputs, self._arm, self._cycles = analysis, inputs, arm, cycles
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
        at_start = [
            [cells[0], *[term(0)] * (depth - 1)] for cells, depth in zip(every, self._depths, strict=True)
        ]
        tunnels, remainders = [[self._tunnel(state, 0, cells) for state, cells in enumerate(at_start)]], []
        for row in rows[1:]:
            now, lowest = self._cycle(row, tunnels[-1])
            tunnels.append(now)
            remainders.append(lowest)
        totals = CycleTotals(self._analysis, self._engine, self._inputs, columns, self._arm).write(tunnels)
        for row, lowest in enumerate(remainders, 1):
            columns.put("Lowest remainder", row, choose(is_below(0, columns.at(WITHIN, row)), lowest, 1))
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
