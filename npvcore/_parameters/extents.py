"""The least and the most that an amount is, since a formula may change from cycle to cycle."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple, cast

import numpy as np

from npvcore._formulas.formula import Formula, formula_of
from npvcore._parameters.calendar import Calendar
from npvcore._parameters.parameter import Number, Range
from npvcore._settings.schema import Settings, Valuation
from npvcore._settings.section import Section

_AT_ONCE = 500_000


class Extents(NamedTuple):
    """At the typed values, up to the horizon."""

    calendar: Calendar
    horizon: float

    @classmethod
    def of(cls, settings: Settings, horizon: float) -> "Extents":
        return cls(Calendar.of(settings.cohort, settings.entering), horizon)

    def ends(self, amount: float | Number, entry: object = None) -> Range:
        """While the ``entry`` that holds it counts: an item, a transition or an effect."""
        formula = amount.formula if isinstance(amount, Number) else formula_of(amount)
        first = amount.value if isinstance(amount, Number) else float(amount)
        if not (formula and formula.times):
            return first, first
        after = getattr(entry, "after", 0.0)
        until = getattr(entry, "until", None) or math.inf
        if (at := getattr(entry, "at", None)) is not None:
            after, until = at, at + 1e-6
        on_state_clock = getattr(entry, "clock", None) == "state"
        return _ends(self, formula, after, until, on_state_clock) or (first, first)

    def in_words(
        self, amount: float | Number, form: Callable[[float], str], entry: object = None, unit: str = ""
    ) -> str:
        """Such as "£20 a month", or "between £0 and £20 a month over time", which may rise or fall."""
        low, high = map(form, self.ends(amount, entry))
        return low + unit if low == high else f"between {low} and {high}{unit} over time"

    def at_an_end(self, valuation: Valuation, pick: Callable[[Range], float]) -> Valuation:
        """With one of its ends in place of each amount that depends on time, for checks that read numbers."""

        def fixed(value: Any, entry: Section) -> Any:
            if isinstance(value, Section):
                return value.model_copy(update={key: fixed(inner, value) for key, inner in value})
            if isinstance(value, dict):
                return {key: fixed(inner, entry) for key, inner in value.items()}
            if isinstance(value, tuple):
                return tuple(fixed(inner, entry) for inner in value)
            formula = formula_of(value)
            return pick(self.ends(value, entry)) if formula and formula.times else value

        return cast(Valuation, fixed(valuation, valuation))


def changes_with_time(section: Section) -> bool:
    return any(amount.formula.times for _, amount in section.formulas)


def largest(ends: Range) -> float:
    """Whatever its sign, so that it is 0 only for an amount that always is."""
    return max(ends, key=abs)


@lru_cache(256)
def _ends(
    extents: Extents, formula: Formula, after: float, until: float, on_state_clock: bool
) -> Range | None:
    """None if it has no value in that time."""
    length = extents.calendar.length
    found: list[float] = []
    for times in extents.calendar.blocks(formula, extents.horizon, _AT_ONCE):
        passed = times["state_cycle" if on_state_clock else "cycle"]
        is_due = times["state_cycle"] <= times["cycle"]
        if "state_cycle" in formula.times if on_state_clock else formula.times != {"state_cycle"}:
            is_due = is_due & (passed > after / length + 1e-9) & (passed - 1 < until / length - 1e-9)
        values = np.where(is_due, formula.at(times), np.nan)
        if not np.isnan(values).all():
            found += [float(np.nanmin(values)), float(np.nanmax(values))]
    return (_tidy(min(found)), _tidy(max(found))) if found else None


def _tidy(value: float) -> float:
    """Without the rounding errors that would take it just below 0, or just above 1."""
    return 0.0 if abs(value) < 1e-12 else float(f"{value:.14g}")
