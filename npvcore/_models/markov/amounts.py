"""Prices and utilities that are formulas, as quantities of a Markov model's own.

Such a quantity is the discounted cost or QALYs themselves, and its price is 1. So it is drawn together with
the transitions, with which it may share parameters, and its mean over the draws is right. An amount that
depends on time belongs to a cycle, and applies at both of its ends, as an item's window does.
"""

from collections.abc import Iterator

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.clock import tolerance
from npvcore._core.flows import PaymentWindow
from npvcore._formulas.formula import Given
from npvcore._models.markov.cycles import Cycles
from npvcore._models.markov.trace import Timed, Trace
from npvcore._valuation.discounting import Discount, Rates
from npvcore._valuation.quantities import QuantityLayout


def timed_amounts(layout: QuantityLayout) -> Iterator[Timed]:
    """Those of a layout's formulas that depend on time."""
    diagram = layout.diagram
    windows = dict(zip(layout.of_windows.tolist(), layout.windows, strict=True))
    for places, is_effect in ((layout.cost_time, False), (layout.effect_time, True)):
        for state, place in enumerate(places.tolist()):
            windows[place] = PaymentWindow(state, False, 0, np.inf, None, is_effect)
    for (base, formula), place in layout.formulas.items():
        if formula.times:
            arrow = None if base in windows else layout.transitions.tolist().index(base)
            state = windows[base].state if arrow is None else int(diagram.sources[arrow])
            is_by_tunnel = "state_cycle" in formula.times and state in diagram.targets
            yield Timed(place, formula, state, windows.get(base), arrow, is_by_tunnel)


def worth(
    amount: Timed, trace: Trace, engine: Cycles, named: Given, horizons: Floats, rates: Rates
) -> Floats:
    """Shape (horizons, draws): what it comes to, discounted to the trace's start."""
    times, window = trace.times, amount.window
    rate = rates.effect if window and window.is_effect else rates.cost
    cycles = np.rint(times / engine.length).astype(np.int64)
    spent = np.arange(1.0, len(times) + 1)[:, None, None] + (0 if amount.is_by_tunnel else cycles[0])
    each = amount.formula.at({**named, **engine.calendar.times(cycles), "state_cycle": spent})[:, 0]
    """In the cycle that begins at each time, for those who have been in the state from the start."""
    before = np.vstack([each[:1], each[:-1]])
    if window is None:
        paid = (
            trace.timed[amount][0, :-1]
            if amount.is_by_tunnel
            else each[:-1] * trace.transitions[:, amount.arrow]
        )
        return _total(engine.of_transitions(times, horizons, rate), paid)

    def on_study_clock(first: Floats, last: Floats, zero: float) -> Floats:
        return _on_study_clock(window, first, last, zero, times, engine, horizons, rate)

    if not (amount.is_by_tunnel or window.on_state_clock):
        held = trace.held[:, window.state]
        return on_study_clock(each * held, before * held, 0)
    unmoved = trace.unmoved[window.state]
    found = on_study_clock(each * unmoved, before * unmoved, times[0] if window.on_state_clock else 0)
    if amount.is_by_tunnel:
        first, last = trace.timed[amount]
    else:
        held = trace.held[:, trace.occupancy.shape[1] + engine.windows.index(window)]
        first, last = each * held, before * held
    if not window.on_state_clock:
        return found + on_study_clock(first, last, 0)
    if window.at is not None:
        return found + _total(engine.of_once(times, horizons, rate), last)
    of_first, of_last = engine.of_ends(times, horizons, rate, 0, np.inf)
    return found + _total(of_first, first) + _total(of_last, last)


def _on_study_clock(
    window: PaymentWindow,
    first: Floats,
    last: Floats,
    zero: float,
    times: Floats,
    engine: Cycles,
    horizons: Floats,
    rate: Discount,
) -> Floats:
    """From what is due at each time, as a cycle's start and as its end. The window counts from zero."""
    origin = times[0]
    if window.at is None:
        of_first, of_last = engine.of_ends(times, horizons, rate, zero + window.after, zero + window.until)
    else:
        at = zero + window.at
        is_due = (at <= horizons + tolerance(horizons)) & (origin == 0 or at > origin + tolerance(origin))
        steps = np.arange(len(times))
        weights = np.outer(rate.factor(np.array([at]), origin) * is_due, engine.nearness(steps, at - origin))
        is_later = steps > round((at - origin) / engine.length, 9)
        of_first, of_last = weights * ~is_later, weights * is_later
    return _total(of_first, first) + _total(of_last, last)


def _total(weights: Floats, amounts: Floats) -> Floats:
    """Their product, in which an amount that is undefined matters only if it has some weight."""
    is_undefined = np.isnan(amounts)
    if not is_undefined.any():
        return np.asarray(weights @ amounts)
    return np.where((weights != 0) @ is_undefined, np.nan, weights @ np.nan_to_num(amounts))
