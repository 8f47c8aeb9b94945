"""Formulas that depend on time, and that at the typed values have no value or an impossible one."""

import numpy as np

from npvcore._arrays import Mask
from npvcore._formulas.formula import Formula, Given
from npvcore._formulas.tree import faulty
from npvcore._models.markov.entries import Window
from npvcore._models.markov.specification import Arm, Specification
from npvcore._models.markov.trace import Timed
from npvcore._parameters.calendar import Calendar
from npvcore._words import in_digits, lowered

_AT_ONCE = 1_000_000


def refuse_unfit_amount(amount: Timed, calendar: Calendar, end: float) -> None:
    """One that has no value, or an impossible one, in some cycle in which it counts."""
    window = amount.window
    most, noun = (10, "a utility") if window and window.is_effect else (1e15, "a cost")
    for times in calendar.blocks(amount.formula, end, _AT_ONCE, every_cycle=True):
        is_due = times["state_cycle"] <= times["cycle"]
        if window and (not window.on_state_clock or "state_cycle" in amount.formula.times):
            steps = times["state_cycle" if window.on_state_clock else "cycle"].astype(int) - 1
            if window.at is None:
                is_due = is_due & (Window(window.after, window.until).share(steps, calendar.length) > 0)
            else:
                is_due = is_due & (np.abs(steps - window.at / calendar.length).round(9) < 1)
        _refuse_outside(amount.formula, times, is_due, (-most, most), noun)


def refuse_unfit_chances(specification: Specification, arm: Arm, state: int, cycle: int) -> None:
    """A formula among a state's transitions, or the effects on them, that is impossible in a cycle."""
    calendar = specification.calendar
    times = calendar.times(np.array([cycle]), cycle + 1 if state in specification.diagram.targets else 0)
    for transition in arm.leaving(state):
        entries = [(number, transition.window, transition.on_state_clock) for number in transition.numbers]
        entries += [(ratio.number, ratio.window, False) for ratio in arm.ratios_on(transition)]
        for number, window, on_state_clock in entries:
            if number.formula and number.is_timed:
                steps = times["state_cycle" if on_state_clock else "cycle"].astype(int) - 1
                is_due = window.share(steps, calendar.length) > 0
                _refuse_outside(number.formula, times, is_due, number.bounds, f"the {lowered(number.label)}")


def _refuse_outside(
    formula: Formula, times: Given, is_due: Mask, bounds: tuple[float, float], noun: str
) -> None:
    """A formula whose value is outside the bounds at any of the times that are due."""
    values = formula.at(times)
    is_unfit = is_due & ~((values >= bounds[0] - 1e-9) & (values <= bounds[1] + 1e-9))
    for where in map(tuple, np.argwhere(is_unfit)[:1]):
        at = {name: float(np.broadcast_to(one, is_unfit.shape)[where]) for name, one in times.items()}
        when = f" in cycle {at['cycle']:,.0f}"
        if "state_cycle" in formula.times:
            when += f", where state_cycle is {at['state_cycle']:,.0f}"
        value = float(np.broadcast_to(values, is_unfit.shape)[where])
        if np.isnan(value):
            raise formula.undefined(at, when)
        side = f"below {in_digits(bounds[0])}" if value < bounds[0] else f"above {in_digits(bounds[1])}"
        raise faulty(
            formula.text,
            f"gives {in_digits(value)}{when}, and {noun} cannot be {side}. Correct it, or bound it with min "
            "or max.",
        )
