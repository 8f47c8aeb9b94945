"""Counting and discounting a trace of cycles, as formulas."""

import math

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._core.diagram import arrow_label
from npvcore._core.flows import PaymentWindow
from npvcore._models.typed.cycles import Cycles
from npvcore._models.typed.entries import Window
from npvcore._reporting.live.inputs import Inputs
from npvcore._reporting.live.sheet import Columns
from npvcore._reporting.live.terms import (
    Term,
    added,
    choose,
    is_below,
    least,
    most,
    ranged,
    sum_product,
    summed,
    term,
)
from npvcore._reporting.live.totals import (
    COSTS,
    QALYS,
    TIME,
    WITHIN,
    Totals,
    in_state,
    lines_of,
)

_FACTORS = ("Discount factor for costs", "Discount factor for QALYs", "Discount factor for life-years")


class CycleTotals:
    def __init__(
        self, analysis: Analysis, engine: Cycles, inputs: Inputs, columns: Columns, arm: int
    ) -> None:
        self._analysis, self._engine, self._inputs, self._columns = analysis, engine, inputs, columns
        self._arm, self._diagram, self._times = arm, analysis.diagram, columns[TIME]
        self._cycles, self._length, self._first = len(self._times) - 1, engine.length, inputs.first_weight

    def write(self, tunnels: list[list[list[Term]]]) -> Totals:
        """From the cells of each row, by state and by the cycles spent there."""
        analysis, columns, inputs = self._analysis, self._columns, self._inputs
        times = np.arange(self._cycles + 1.0) * self._length
        ageing = analysis.rates.effect.factor(times) / analysis.rates.life.factor(times)
        for row, time in enumerate(self._times):
            columns.put(
                WITHIN,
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
        self._within, totals = columns[WITHIN], Totals(columns)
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
                marks = self._engine.marks(window, len(tunnels[window.state]))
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
