"""A trace whose shares, years, transitions and observed costs are values. Only its discounting is live."""

import math

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._arrays import Floats
from npvcore._core.diagram import arrow_label
from npvcore._reporting.live.inputs import Inputs
from npvcore._reporting.live.sheet import AMOUNT, PLAIN, Columns, Sheet
from npvcore._reporting.live.terms import Term, least, most, ranged, sum_product, summed, term
from npvcore._reporting.live.totals import (
    COSTS,
    KINDS,
    QALYS,
    TIME,
    WHOLE,
    WITHIN,
    Totals,
    in_state,
    items_of,
    plain_streams,
)
from npvcore._valuation.discounting import UNDISCOUNTED

_STEPS = 150
"""At least, within the data and again past them."""
_JUST_BEFORE = 1e-6


def longest_fixed(analysis: Analysis) -> float:
    """A regression's cost models are fitted for the horizon, and say nothing past it."""
    span = analysis.model.span
    if analysis.curves_from is None and analysis.has_records and analysis.records.regression:
        return span.horizon
    return max(
        min(span.longest_horizon, float(analysis.model.max_horizon().min()), span.costs_known_until),
        span.horizon,
    )


class FixedTraces:
    def __init__(self, analysis: Analysis, end: float) -> None:
        self._analysis, self._times = analysis, _times(analysis, end)
        self._amounts = np.diff(analysis.model.quantities(self._times, UNDISCOUNTED), axis=1, prepend=0)
        self._shares = np.nan_to_num(analysis.model.occupancy(self._times))

    def write(self, sheet: Sheet, inputs: Inputs, arm: int) -> Totals:
        analysis, layout, diagram, times = (
            self._analysis,
            self._analysis.layout,
            self._analysis.diagram,
            self._times,
        )
        sheet.notes(
            "Grey figures are values from npvcore, for the step that ends at each time. They follow no input."
        )
        columns, amounts, prices = Columns(sheet, KINDS), self._amounts[arm], analysis.prices[arm]

        def values(name: str, numbers: Floats, form: str = AMOUNT) -> str:
            for row, number in enumerate(numbers.tolist()):
                columns.put(name, row, number, form)
            return name

        ends = columns[values(TIME, times, PLAIN)]
        states = [
            columns[values(in_state(state), self._shares[arm, :, place])]
            for place, state in enumerate(diagram.states)
        ]
        middles = np.append(0, (times[1:] + times[:-1]) / 2)
        ageing = analysis.rates.effect.factor(middles) / analysis.rates.life.factor(middles)
        by_age = (
            columns[values("Utility by age", ageing)] if analysis.settings.population.utility_by_age else None
        )
        names = ("Weight for costs", "Weight for QALYs", "Weight for life-years")
        for row, end in enumerate(ends):
            columns.put(WHOLE, row, summed(ranged([cells[row] for cells in states])))
            begin = ends[max(row - 1, 0)]
            within = columns.put(
                WITHIN,
                row,
                most(0, least(1, (inputs.horizon - begin) / (end - begin))) if row else term(1),
            )
            columns.put(names[0], row, within * inputs.factor((begin + end) / 2, False))
            of_life = columns.put(names[2], row, within * inputs.factor((begin + end) / 2, True))
            columns.put(names[1], row, of_life * by_age[row] if by_age else of_life)
        weights, totals = [ranged(columns[name]) for name in names], Totals(columns)

        def total(name: str, kind: int) -> Term:
            return columns.total(name, kind, sum_product(ranged(columns[name]), weights[kind]))

        for state in np.flatnonzero(diagram.is_living).tolist():
            name = values(f"Years in {diagram.states[state]}", amounts[:, layout.plain_time[state]])
            for kind, years in enumerate(totals.years):
                years.append(total(name, kind))
        transitions = amounts[:, layout.transitions] + amounts[:, layout.opening_transitions]
        totals.transitions = [
            total(values(f"Transitions {arrow_label(*ends)}", transitions[:, arrow]), COSTS)
            for arrow, ends in enumerate(diagram.arrows)
        ]
        for key, name, windows in items_of(analysis, arm):
            totals.items[key] = total(
                values(name, amounts[:, list(map(layout.place_of, windows))].sum(axis=1)),
                QALYS if key[1] else COSTS,
            )
        observed = amounts[
            :, [layout.initial_cost, *layout.sojourn_cost[diagram.is_living], *layout.transition_cost]
        ]
        for place, (stream, costs) in enumerate(zip(plain_streams(diagram), observed.T, strict=True)):
            if costs.any():
                totals.observed[place] = total(values(f"Observed costs: {stream}", costs, "#,##0.00"), COSTS)
        if prices.is_measured.any():
            totals.measured = total(
                values("Measured QALYs", amounts[:, layout.measured] @ prices.is_measured), QALYS
            )
            if inputs.shift:
                filled = total(
                    values("Years with a predicted score", amounts[:, layout.filled] @ prices.is_measured),
                    QALYS,
                )
                totals.measured += inputs.shift * filled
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
