"""Counting and discounting a trace of cycles, as formulas."""

import math

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._core.diagram import arrow_label
from npvcore._core.flows import PaymentWindow
from npvcore._models.markov.cycles import Cycles
from npvcore._reporting.live.inputs import Inputs
from npvcore._reporting.live.sheet import Columns
from npvcore._reporting.live.terms import (
    Amount,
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
    items_of,
)

_FACTORS = ("Discount factor for costs", "Discount factor for QALYs", "Discount factor for life-years")


class CycleTotals:
    def __init__(
        self, analysis: Analysis, engine: Cycles, inputs: Inputs, columns: Columns, arm: int
    ) -> None:
        self._analysis, self._engine, self._inputs, self._columns = analysis, engine, inputs, columns
        self._arm, self._diagram, self._times = arm, analysis.diagram, columns[TIME]
        self._cycles, self._length, self._first = len(self._times) - 1, engine.length, inputs.first_weight
        self._ends = engine.ends(np.arange(self._cycles + 1.0) * self._length)

    def write(self, tunnels: list[list[list[Term]]], unmoved: dict[int, list[Term]]) -> Totals:
        """From the cells of each row, by state and by the cycles spent there.

        ``unmoved`` has each row's cell of those who have been in a state from the start, where an item asks.
        """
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
        for name in (f"Transitions {arrow_label(*ends)}" for ends in self._diagram.arrows):
            columns.put(name, 0, term(0))
            totals.transitions.append(
                columns.total(
                    name, COSTS, sum_product(ranged(columns[name]), ranged(self._within), factors[COSTS])
                )
            )
        for key, name, windows in items_of(analysis, self._arm):
            for row, cells in enumerate(tunnels):
                columns.put(
                    name, row, added(self._due(one, row, cells, counted[row], unmoved) for one in windows)
                )
            kind = QALYS if key[1] else COSTS
            totals.items[key] = columns.total(name, kind, sum_product(ranged(columns[name]), factors[kind]))
        return totals

    def _years(self, row: int, after: float, until: float) -> Term:
        """For which those in a state at a time count, in a window's part of the cycles on either side."""
        parts = []
        for cycle, side in ((row, 1), (row + 1, 0)):
            begin, end = (
                min(max(round(edge / self._length - cycle + 1, 9), 0), 1) for edge in (after, until)
            )
            if not 1 <= cycle <= self._cycles or begin == end:
                continue
            if self._first is None:
                weight: Amount = float(self._ends[side][cycle - 1])
            else:
                weight = 1 - self._first if side else self._first
            share = self._within[cycle] if end == 1 else least(self._within[cycle], end)
            share = most(share - begin, 0) if begin else share
            parts += [weight * share] if weight != 0 else []
        return added(parts) * self._length

    def _due(
        self,
        window: PaymentWindow,
        row: int,
        tunnels: list[list[Term]],
        counted: Term,
        unmoved: dict[int, list[Term]],
    ) -> Amount:
        """Of one window of an item, at a row's time."""
        if not window.on_state_clock:
            there = self._columns.at(in_state(self._diagram.states[window.state]), row)
            is_limited = window.at is not None or window.after > 0 or window.until < math.inf
            return self._by_the_study(window, row, there) if is_limited else there * counted
        cells = tunnels[window.state]
        marks = self._engine.marks(window, len(cells)).tolist()
        whole = [cell for cell, mark in zip(cells, marks, strict=True) if mark == 1]
        parts = [summed(ranged(whole))] if whole else []
        parts += [cell * mark for cell, mark in zip(cells, marks, strict=True) if 0 < mark < 1]
        exact: Amount = 0.0
        if window.state in unmoved:
            exact = self._by_the_study(window, row, unmoved[window.state][row])
            if mark := marks[min(row, len(marks) - 1)]:
                parts.append(-(unmoved[window.state][row] * mark))
        if not parts:
            return exact
        return added(parts) * (counted if window.at is None else self._within[row]) + exact

    def _by_the_study(self, window: PaymentWindow, row: int, there: Term) -> Amount:
        """On its clock. One payment is shared by the nearest two rows, and discounted from its own time."""
        if window.at is None:
            return there * self._years(row, window.after, window.until)
        share = 1 - round(abs(row - window.at / self._length), 9)
        if share <= 0:
            return 0.0
        inputs, rates = self._inputs, self._analysis.rates
        later = inputs.factor(window.at, window.is_effect) / inputs.factor(self._times[row], window.is_effect)
        if window.is_effect:
            both = np.array([window.at, row * self._length])
            later *= float(np.divide(*(rates.effect.factor(both) / rates.life.factor(both))))
        return choose(is_below(inputs.horizon, window.at), 0, there * share * later)
