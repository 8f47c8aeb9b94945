"""A trace whose shares, years, moves and observed costs are values. Only its discounting is live."""

import math
from itertools import pairwise

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._arrays import Floats
from npvcore._reporting.live.inputs import Inputs
from npvcore._reporting.live.sheet import AMOUNT, PLAIN, Columns, Sheet
from npvcore._reporting.live.terms import Term
from npvcore._reporting.live.totals import (
    COSTS,
    QALYS,
    TIME,
    Totals,
    in_state,
    items_of,
    kinds,
    making,
    timed_prices,
)
from npvcore._reporting.live.traced import Traced
from npvcore._valuation.discounting import UNDISCOUNTED
from npvcore._valuation.prices import streams_of

_STEPS = 150
"""At least, within the data and again past them."""
_JUST_BEFORE = 1e-6


def longest_fixed(analysis: Analysis) -> float:
    """A regression's cost models are fitted for the horizon, and say nothing past it.

    A formula of time is checked only that far.
    """
    span = analysis.model.span
    if not span.has_horizon or any(amount.formula.times for _, amount in analysis.settings.formulas):
        return span.horizon
    if analysis.curves_from is None and analysis.has_records and analysis.records.regression:
        return span.horizon
    return max(
        min(span.longest_horizon, float(analysis.behind.states.known_until().min()), span.costs_known_until),
        span.horizon,
    )


class FixedTraces:
    def __init__(self, analysis: Analysis, inputs: Inputs, end: float) -> None:
        self._analysis = analysis
        self._inputs = inputs
        self._times = times = _times(analysis, end)
        if tree := analysis.tree:
            totals = np.moveaxis(tree.from_the_ends(times, UNDISCOUNTED), 0, 2)
            shares = tree.occupancy_from_the_ends(times)
        else:
            totals = analysis.model.quantities(times, UNDISCOUNTED)[:, None]
            shares = analysis.states.occupancy(times)[:, None]
        self._amounts = np.diff(totals, axis=2, prepend=0)
        """Shape (arms, starts, times, quantities)."""
        self._shares = np.nan_to_num(shares)

    def write(self, sheet: Sheet, whom: Traced) -> Totals:
        analysis = self._analysis
        layout = analysis.behind.layout
        diagram = analysis.diagram
        arm = whom.arm
        ends = analysis.tree.ends if analysis.tree else None
        at = (ends.arms.index(arm), ends.states.index(whom.state)) if ends else (arm, 0)
        amounts = self._amounts[at].T
        sheet.notes(
            "Grey figures are values from npvcore, for the step that ends at each time. They follow no input."
        )
        columns = Columns(sheet, kinds(analysis))
        times = columns.fill(TIME, self._times, PLAIN)
        for state, shares in zip(diagram.states, self._shares[at].T, strict=True):
            columns.fill(in_state(state), shares, AMOUNT)
        middles = [times[0], *((begin + end) / 2 for begin, end in pairwise(times))]
        totals = Totals(analysis, self._inputs, columns, middles)

        def total(name: str, values: Floats, kind: int, form: str = AMOUNT) -> Term:
            columns.fill(name, values, form)
            return totals.of(name, kind, totals.within)

        for state, years in zip(diagram.living, amounts[layout.plain_time[diagram.is_living]], strict=True):
            columns.fill(f"Years in {state}", years, AMOUNT)
            totals.add_years(f"Years in {state}", totals.within)
        made = amounts[layout.transitions] + amounts[layout.opening_transitions]
        for arrow, counts in zip(diagram.arrows, made, strict=True):
            totals.transitions.append(total(making(arrow), counts, COSTS))
        for key, name, windows in items_of(analysis, arm):
            due = amounts[list(map(layout.place_of, windows))].sum(axis=0)
            totals.items[key] = total(name, due, QALYS if key[1] else COSTS)
        for price, place, name, kind in timed_prices(analysis, arm):
            totals.timed.append((price, total(name, amounts[place] * price.scale, kind)))
        if categories := self._inputs.categories:
            counts = analysis.model_prices[arm].use(layout) @ amounts
            for place, used in enumerate([*counts, *amounts[layout.category_cost[len(counts) :]]]):
                if categories[place].column and used.any():
                    totals.used[place] = total(categories[place].column, used, COSTS)
        else:
            observed = [layout.initial_cost, *layout.sojourn_cost[diagram.is_living], *layout.transition_cost]
            for place, (stream, costs) in enumerate(zip(streams_of(diagram), amounts[observed], strict=True)):
                if costs.any():
                    name = f"Observed costs: {stream.label}"
                    totals.observed[place] = total(name, costs, COSTS, "#,##0.00")
        is_measured = analysis.model_prices[arm].is_measured
        if is_measured.any() and not analysis.compares_costs_alone:
            totals.measured = total("Measured QALYs", is_measured @ amounts[layout.measured], QALYS)
            if self._inputs.shift:
                filled = total("Years with a predicted score", is_measured @ amounts[layout.filled], QALYS)
                totals.measured += self._inputs.shift * filled
        return totals


def _times(analysis: Analysis, end: float) -> Floats:
    """Round steps, short at first. What is paid at one time has a step of its own."""

    def even(until: float) -> Floats:
        power = 10.0 ** math.floor(math.log10(until / _STEPS))
        step = next(size * power for size in (5, 2.5, 2, 1) if size * power * _STEPS <= until * (1 + 1e-9))
        return np.arange(0, until, step).round(10)

    once = [window.at for window in analysis.layout.windows if window.at and not window.on_state_clock]
    marks = [analysis.horizon, *once, *(time * (1 - _JUST_BEFORE) for time in once)]
    early = (
        min(analysis.data_horizon, end / 5)
        if analysis.curves_from is not None or not analysis.has_records
        else analysis.horizon
    )
    times = np.union1d(
        even(early),
        [*(time for time in even(end) if time >= early), *(mark for mark in marks if mark < end), end],
    )
    return times[np.append(np.diff(times) > 1e-8 * times[1:], True)]
