"""The trace of a Markov model in cycles, as formulas on its inputs."""

import math

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._arrays import Floats
from npvcore._core.flows import PaymentWindow, Start
from npvcore._models.markov.cycles import Cycles
from npvcore._models.markov.model import MarkovModel
from npvcore._reporting.live.formulas import Formulas
from npvcore._reporting.live.inputs import Inputs
from npvcore._reporting.live.sheet import PLAIN, Columns, Sheet
from npvcore._reporting.live.terms import Term, choose, is_below, least, ranged, term
from npvcore._reporting.live.totals import (
    COSTS,
    KINDS,
    QALYS,
    TIME,
    Totals,
    ageing,
    in_state,
    items_of,
    making,
)

_MOST_CELLS = 400_000
_MOST_COLUMNS = 10_000
_MOST_ARGUMENTS = 250
"""Of one function, in Excel."""


def cycles_to_write(analysis: Analysis) -> int:
    """Past the horizon if there is room. 0 unless there are cycles, and few enough for a spreadsheet."""
    model = analysis.model
    if not (isinstance(model, MarkovModel) and isinstance(engine := model.engine, Cycles)):
        return 0
    for end in (min(2 * analysis.horizon, model.span.longest_horizon), analysis.horizon):
        cycles = engine.count(end)
        columns = [
            4 * (int(engine.depths(arm, cycles).sum()) + len(model.diagram.arrows))
            for arm in model.specification.arms
        ]
        if cycles * sum(columns) <= _MOST_CELLS and max(columns) <= _MOST_COLUMNS:
            return cycles
    return 0


class CycleTrace:
    """Row k holds the time k c, and the chances and the transitions of the cycle that ends then."""

    def __init__(self, analysis: Analysis, inputs: Inputs, sheet: Sheet, arm: int, cycles: int) -> None:
        model = analysis.model
        assert isinstance(model, MarkovModel) and isinstance(model.engine, Cycles)
        specification = model.specification
        self._analysis = analysis
        self._inputs = inputs
        self._arm = arm
        sheet.notes(
            "Each row holds a time, and the chances and transitions of the cycle that ends then. Grey "
            "figures are values."
        )
        columns = Columns(sheet, KINDS)
        times = columns.fill(TIME, np.arange(cycles + 1) * model.engine.length, PLAIN)
        own = specification.arms[arm]
        self._formulas = Formulas(specification, columns, model.engine.depths(own, cycles))
        self._engine = Cycles(specification, analysis.layout.windows, self._formulas)
        cells = {one: np.array([inputs.amounts.get(one.place, term(one.value))]) for one in own.numbers}
        self._trace = self._engine.trace(own, cells, Start(), times[-1].value)
        self._totals = Totals(analysis, inputs, columns, times)
        self._counted = columns.fill("Years counted", self._years(0, math.inf))

    def totals(self) -> Totals:
        totals = self._totals
        columns = totals.columns
        for state in self._analysis.diagram.living:
            totals.add_years(in_state(state), self._counted)
        for name in map(making, self._analysis.diagram.arrows):
            columns.put(name, 0, 0)
            totals.transitions.append(totals.of(name, COSTS, totals.within))
        for key, name, windows in items_of(self._analysis, self._arm):
            columns.fill(name, np.sum([self._due(window) for window in windows], axis=0))
            totals.items[key] = totals.of(name, QALYS if key[1] else COSTS)
        lowest = [
            columns.put("Lowest remainder", row, choose(is_below(0, totals.within[row]), _least(cells), 1))
            for row, cells in self._formulas.remainders.items()
        ]
        totals.lowest_remainder = least(ranged(lowest)) if lowest else term(1)
        return totals

    def _years(self, after: float, until: float) -> Floats:
        """Shape (rows,): the years in a window for which those in a state count."""
        times = self._trace.times
        first = self._inputs.first_weight
        within = np.array([self._totals.within[1:]])
        if first is None:
            ends = self._engine.ends(times, within, after, until)
        else:
            ends = (np.array(first), np.array(1 - first))
        return np.asarray(self._engine.years(times, within, ends, after, until)[0])

    def _due(self, window: PaymentWindow) -> Floats:
        """Shape (rows,): the years or the payments of one window of an item."""
        trace = self._trace
        if not window.on_state_clock:
            return self._by_the_study(window, trace.occupancy[:, window.state, 0])
        weights = self._counted if window.at is None else self._totals.within
        column = len(self._analysis.diagram.states) + self._engine.windows.index(window)
        entrants = trace.held[:, column, 0] * np.array(weights)
        return entrants + self._by_the_study(window, trace.unmoved[window.state][:, 0])

    def _by_the_study(self, window: PaymentWindow, shares: Floats) -> Floats:
        """On its clock. One payment is shared by the nearest two rows, and discounted from its own time."""
        if window.at is None:
            is_always = (window.after, window.until) == (0, math.inf)
            return shares * (
                np.array(self._counted) if is_always else self._years(window.after, window.until)
            )
        factor = self._inputs.factor(window.at, window.is_effect)
        if window.is_effect:
            factor *= ageing(self._analysis, [window.at])[0]
        is_late = is_below(self._inputs.horizon, window.at)
        due = shares * self._engine.nearness(np.arange(len(shares)), window.at)
        of_rows = self._totals.factors[QALYS if window.is_effect else COSTS]
        return np.array(
            [
                0.0 if term(share).text == "0" else choose(is_late, 0, share * factor / of_row)
                for share, of_row in zip(due, of_rows, strict=True)
            ]
        )


def _least(cells: list[Term]) -> Term:
    if len(cells) <= _MOST_ARGUMENTS:
        return least(*cells)
    return least(*cells[:_MOST_ARGUMENTS], _least(cells[_MOST_ARGUMENTS:]))
