"""The trace of a Markov model in cycles, as formulas on its inputs."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._arrays import Floats
from npvcore._core.flows import PaymentWindow, Start
from npvcore._models.markov.cycles import OVER, Cycles
from npvcore._models.markov.model import MarkovModel
from npvcore._models.markov.trace import Timed
from npvcore._reporting.live.formulas import Formulas
from npvcore._reporting.live.inputs import Inputs
from npvcore._reporting.live.parameters import IMPOSSIBLE
from npvcore._reporting.live.sheet import AMOUNT, PLAIN, Columns, Sheet
from npvcore._reporting.live.terms import choose, is_below, least, most, of_many, ranged, term
from npvcore._reporting.live.timed import TimedColumns, columns_needed
from npvcore._reporting.live.totals import (
    COSTS,
    QALYS,
    TIME,
    Totals,
    ageing,
    in_state,
    items_of,
    kinds,
    making,
    timed_prices,
)
from npvcore._reporting.live.traced import Traced, traced

_MOST_CELLS = 400_000
_MOST_COLUMNS = 10_000
_BY_STATE_CYCLE = (
    'A column "by state_cycle" reads the number under Cycle as the time in a state, so its fifth row serves '
    "everyone who is in their fifth cycle there."
)


def cycles_to_write(analysis: Analysis) -> int:
    """Past the horizon, if there is room and any formulas of time give possible chances there.

    It is 0 unless there are cycles, and few enough for a spreadsheet.
    """
    model = analysis.behind.model
    if not (isinstance(model, MarkovModel) and isinstance(engine := model.engine, Cycles)):
        return 0
    for end in (min(2 * analysis.horizon, model.span.longest_horizon), analysis.horizon):
        cycles = engine.count(end)
        timed = columns_needed(analysis.settings, cycles)
        columns = [
            4 * (int(engine.depths(arm, cycles).sum()) + len(model.diagram.arrows)) + timed
            for arm in (model.specification.arms[one.arm] for one in traced(analysis))
        ]
        if cycles * sum(columns) > _MOST_CELLS or max(columns, default=0) > _MOST_COLUMNS:
            continue
        if not timed or all(trace.overflows[:cycles].max() <= OVER for trace in model.traces(end=end)):
            return cycles
    return 0


class CycleTrace:
    """Row k holds the time k c, and the chances and the transitions of the cycle that ends then."""

    def __init__(self, analysis: Analysis, inputs: Inputs, sheet: Sheet, whom: Traced, cycles: int) -> None:
        model = analysis.behind.model
        assert isinstance(model, MarkovModel) and isinstance(model.engine, Cycles)
        specification = model.specification
        self._analysis = analysis
        self._inputs = inputs
        self._arm = arm = whom.arm
        self._name = whom.name
        formulas = analysis.settings.formulas
        sheet.notes(
            "Each row holds a time, and the chances and transitions of the cycle that ends then. Grey "
            "figures are values.",
            _BY_STATE_CYCLE if any("state_cycle" in one.formula.times for _, one in formulas) else "",
        )
        columns = Columns(sheet, kinds(analysis))
        times = columns.fill(TIME, np.arange(cycles + 1) * model.engine.length, PLAIN)
        own = specification.arms[arm]
        places = {place for _, place, _, _ in timed_prices(analysis, arm)}
        self._amounts = {amount.place: amount for amount in model.timed if amount.place in places}
        engine = partial(Cycles, specification, model.layout.windows, timed=[*self._amounts.values()])
        self._timed = TimedColumns(inputs, columns, specification.calendar)
        self._formulas = Formulas(specification, columns, self._timed, engine().depths(own, cycles))
        self._engine = engine(self._formulas)
        cells = {one: np.array([inputs.amounts.get(one.place, term(one.value))]) for one in own.numbers}
        self._trace = self._engine.trace(own, cells, Start(whom.state), times[-1].value)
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
        for price, place, name, kind in timed_prices(self._analysis, self._arm):
            columns.fill(name, self._paid(self._amounts[place], name) * price.scale, AMOUNT)
            totals.timed.append((price, totals.of(name, kind)))
        self._watch_formulas()
        lowest = [
            columns.put(
                "Lowest remainder", row, choose(is_below(0, totals.within[row]), of_many(least, cells), 1)
            )
            for row, cells in self._formulas.remainders.items()
        ]
        totals.lowest_remainder = least(ranged(lowest)) if lowest else term(1)
        return totals

    def _watch_formulas(self) -> None:
        """Write by how much those of time pass their bounds within the horizon, which is a fault."""
        name = "By how much a formula is impossible"
        columns = self._totals.columns
        for row, excesses in self._timed.excesses.items():
            columns.put(name, row, choose(self._timed.counts(row), of_many(most, [0, *excesses.values()]), 0))
        if self._timed.excesses:
            label = f"{self._name}: its formulas of time are possible"
            self._inputs.faults[IMPOSSIBLE].append((label, most(ranged(columns[name]))))

    def _years(self, after: float, until: float, parts: tuple[int, int] = (1, 1)) -> Floats:
        """Shape (rows,): the years in a window for which those in a state count.

        ``parts`` says whether they do so as at a cycle's start, and as at a cycle's end.
        """
        times = self._trace.times
        first = self._inputs.first_weight
        within = np.array([self._totals.within[1:]])
        if first is None:
            ends = self._engine.ends(times, within, after, until)
        else:
            ends = (np.array(first), np.array(1 - first))
        ends = (np.asarray(ends[0] * parts[0]), np.asarray(ends[1] * parts[1]))
        return np.asarray(self._engine.years(times, within, ends, after, until)[0])

    def _paid(self, amount: Timed, name: str) -> Floats:
        """Shape (rows,): what a price that depends on time comes to, by the rules of `amounts.worth`."""
        trace = self._trace
        window = amount.window
        cycles = range(1, len(trace.times) + 1)
        if window is None:
            if amount.is_by_tunnel:
                paid = trace.timed[amount][0, :-1, 0]
            else:
                prices = [self._timed.at(amount.formula, cycle, cycle) for cycle in cycles[:-1]]
                paid = trace.transitions[:, amount.arrow, 0] * np.array(prices)
            return np.array([0.0, *paid]) * np.array(self._totals.within)
        prices = [self._timed.at(amount.formula, cycle, cycle) for cycle in cycles]
        at_ends = np.array([prices, [prices[0], *prices[:-1]]])
        if not (amount.is_by_tunnel or window.on_state_clock):
            return self._at_ends(window, at_ends * trace.occupancy[:, window.state, 0])
        of_unmoved = self._at_ends(window, at_ends * trace.unmoved[window.state][:, 0])
        if amount.is_by_tunnel:
            headings = (f"{name}, a unit of time, as a cycle {end}" for end in ("begins", "ends"))
            due = np.array(list(map(self._totals.columns.fill, headings, trace.timed[amount][..., 0])))
        else:
            due = at_ends * self._entrants(window)
        if not window.on_state_clock:
            return of_unmoved + self._at_ends(window, due)
        if window.at is not None:
            return np.asarray(of_unmoved + due[1] * np.array(self._totals.within))
        return of_unmoved + self._at_ends(replace(window, after=0, until=math.inf), due)

    def _at_ends(self, window: PaymentWindow, due: Floats) -> Floats:
        """Like `_by_the_study`, from what is due at each time as a cycle's start and as its end."""
        first, last = due
        if window.at is not None:
            is_later = np.arange(len(first)) > round(window.at / self._engine.length, 9)
            return self._by_the_study(window, np.where(is_later, last, first))
        of_first, of_last = (self._years(window.after, window.until, parts) for parts in ((1, 0), (0, 1)))
        return first * of_first + last * of_last

    def _entrants(self, window: PaymentWindow) -> Floats:
        """Shape (rows,): those in a window on a state's clock, who have entered the state since the start."""
        return self._trace.held[:, len(self._analysis.diagram.states) + self._engine.windows.index(window), 0]

    def _due(self, window: PaymentWindow) -> Floats:
        """Shape (rows,): the years or the payments of one window of an item."""
        trace = self._trace
        if not window.on_state_clock:
            return self._by_the_study(window, trace.occupancy[:, window.state, 0])
        weights = self._counted if window.at is None else self._totals.within
        entrants = self._entrants(window) * np.array(weights)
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
