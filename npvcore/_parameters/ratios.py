"""Hazard ratios and relative risks, typed with their 95% limits."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from npvcore._errors import InputError
from npvcore._formulas.tree import quoted
from npvcore._parameters.distributions import Distribution
from npvcore._parameters.parameter import Number, Parameter
from npvcore._words import in_digits

_LARGEST = 1000


def shown(number: Number) -> str:
    """Its value, with the formula that gives it."""
    return in_digits(number.value) + (
        f", by the formula {quoted(number.formula.text)}" if number.formula else ""
    )


def as_ratio(number: Number, lower: float | None, upper: float | None) -> Number:
    """Checked, and with the distribution of its limits."""
    label, ratio = number.label, number.value
    if not (number.is_timed or 0 <= ratio <= _LARGEST):
        raise InputError(
            f"{label} is {shown(number)}, and a ratio lies from 0 to {_LARGEST:,}. Type 1 for no effect."
        )
    number = replace(number, unit="ratio", family="lognormal", bounds=(0, float("inf")))
    if lower is None and upper is None:
        return number
    if number.formula:
        raise InputError(
            f"{label} is the formula {quoted(number.formula.text)}, and has 95% limits too. Remove those, "
            "and give distributions to the formula's parameters."
        )
    if lower is None or upper is None:
        raise InputError(f"{label} has one of its 95% limits. Give both the lower and the upper, or neither.")
    if not 0 < lower <= ratio <= upper:
        raise InputError(
            f"{label} is {in_digits(ratio)}, and its 95% limits, {in_digits(lower)} to "
            f"{in_digits(upper)}, must be above 0 and hold it. Check all three against their source."
        )
    return replace(number, distribution=Distribution.of_ratio(ratio, lower, upper) if lower < upper else None)


def unmet_limits(parameters: Iterable[Parameter], are_serious: bool) -> Iterator[str]:
    """On ratios whose lognormal draws miss a typed limit by over a tenth of the limits' width.

    That is serious where only one of the two intervals holds 1, which is no effect.
    """
    for number in (n for one in parameters if not one.has_given_distribution for n in one.numbers):
        if not (number.distribution and number.distribution.published):
            continue
        lower, upper = number.distribution.published
        factor = (upper / lower) ** 0.5
        low, high = number.value / factor, number.value * factor
        is_unmet = max(abs(low - lower), abs(high - upper)) > (upper - lower) / 10
        is_serious = (lower <= 1 <= upper) != (low <= 1 <= high)
        if is_unmet and is_serious == are_serious:
            effect = ""
            if is_serious:
                effect = f", and so make the effect look {'less sure' if low <= 1 <= high else 'surer'}"
            yield (
                f"{number.label} is {in_digits(number.value)}, and its 95% limits of {in_digits(lower)} to "
                f"{in_digits(upper)} are lopsided for a ratio. The intervals and chances take it to lie from "
                f"{in_digits(low, 3)} to {in_digits(high, 3)}{effect}. The tornado uses the typed limits. "
                "Check all three against their source."
            )
