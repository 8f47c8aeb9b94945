"""Parameters and formulas that depend on time, as columns of a trace."""

import math
from collections import defaultdict
from functools import partial

from npvcore._formulas.formula import Formula
from npvcore._formulas.tree import TIMES, Node
from npvcore._models.markov.cycles import OVER
from npvcore._parameters.calendar import Calendar
from npvcore._parameters.parameter import Range
from npvcore._reporting.live.input_rows import as_shown
from npvcore._reporting.live.inputs import Inputs
from npvcore._reporting.live.sheet import PLAIN, Columns
from npvcore._reporting.live.terms import UNKNOWN, Term, choose, clipped, excesses, is_below, or_else, term
from npvcore._reporting.live.totals import TIME
from npvcore._settings.schema import Settings

_CYCLE = "Cycle"


def columns_needed(settings: Settings, cycles: int) -> int:
    """For the formulas of time, and the parameters that they reach; at most."""
    formulas = {amount.formula for _, amount in settings.formulas if amount.formula.times}
    formulas |= {settings.scope.formula(name) for formula in formulas for name in formula.names}
    return sum(cycles if _is_by_both(one.times) else 1 for one in formulas if one.times)


class TimedColumns:
    """A cell is written when it is first asked for, in the row of its cycle.

    What depends on the time in a state alone takes each row's cycle as its ``state_cycle``. What depends on
    the cycle too has a column for each ``state_cycle``.
    """

    def __init__(self, inputs: Inputs, columns: Columns, calendar: Calendar) -> None:
        self._inputs = inputs
        self._parameters = inputs.parameters
        self._columns = columns
        self._calendar = calendar
        self._times = columns[TIME]
        self._last = calendar.count(inputs.horizon.value)
        self._cells: dict[tuple[str, int], Term] = {}
        self._rows: dict[Term, int] = {}
        self._undefined: set[Term] = set()
        self.excesses = defaultdict[int, dict[str, Term]](dict)
        """For each row, by how much its formulas pass each of their bounds."""

    def at(self, formula: Formula, cycle: int, state_cycle: int) -> Term:
        """Its cell. Nobody has been in a state for longer than the model has run."""
        if formula.times != {"state_cycle"}:
            state_cycle = min(state_cycle, cycle)
        for name, _ in formula.steps:  # In this order none waits for another, however long their chain.
            self._named(cycle, state_cycle, name)
        if isinstance(formula.tree, str):
            return self._named(cycle, state_cycle, formula.tree)
        return self._cell(as_shown(formula), formula.tree, formula.times, cycle, state_cycle)

    def within(self, cell: Term, bounds: Range) -> Term:
        """The cell, which is watched. Where no result needs it, it is kept in bounds so as to spoil none."""
        row = self._rows[cell]
        is_sound = cell not in self._undefined and bounds[0] - OVER <= cell.value <= bounds[1] + OVER
        if is_sound:  # Any other is outside the times of its entry, or npvcore would have refused it.
            self.excesses[row] |= {excess.text: excess for excess in excesses(cell, bounds)}
        return cell if is_sound and row <= self._last else clipped(cell, bounds)

    def counts(self, row: int) -> Term:
        """Whether a row's cycle begins before the horizon."""
        return is_below(self._times[row - 1] + OVER, self._inputs.horizon)

    def _named(self, cycle: int, state_cycle: int, name: str) -> Term:
        scope = self._parameters.scope
        if name in scope.values:
            return self._parameters.named(name)
        if name == "time":
            self._rows[self._times[cycle - 1]] = cycle
            return self._times[cycle - 1]
        if name == "age":
            age = self._calendar.age + self._times[cycle - 1]
            return self._put("Age at the cycle's start", cycle, age)
        if name in TIMES:
            row = cycle if name == "cycle" else state_cycle
            return self._put(_CYCLE, row, term(row))
        formula = scope.formula(name)
        return self._cell(f"Parameter {name}", formula.steps[-1][1], formula.times, cycle, state_cycle)

    def _cell(self, heading: str, tree: Node, times: frozenset[str], cycle: int, state_cycle: int) -> Term:
        row = state_cycle if times == {"state_cycle"} else cycle
        if _is_by_both(times):
            heading += f", where state_cycle is {state_cycle}"
        elif "state_cycle" in times:
            heading += ", by state_cycle"
        if (heading, row) in self._cells:
            return self._cells[heading, row]
        amount = self._parameters.expressions.of(tree, partial(self._named, cycle, state_cycle))
        if row <= self._last:
            return self._put(heading, row, amount)
        # An error past the horizon would spoil the totals, though it counts for nothing.
        cell = self._put(heading, row, or_else(amount, choose(self.counts(row), UNKNOWN, 0)))
        if math.isnan(amount.value):
            self._undefined.add(cell)
        return cell

    def _put(self, heading: str, row: int, amount: Term) -> Term:
        if (heading, row) not in self._cells:
            form = PLAIN if heading == _CYCLE else "#,##0.00000"
            cell = self._cells[heading, row] = self._columns.put(heading, row, amount, form)
            self._rows[cell] = row
        return self._cells[heading, row]


def _is_by_both(times: frozenset[str]) -> bool:
    return "state_cycle" in times and len(times) > 1
