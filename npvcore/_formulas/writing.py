"""Arithmetic on settings that may be formulas. Numbers give a number, and a formula gives a formula."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from npvcore._errors import InputError
from npvcore._formulas.formula import Worked, as_typed
from npvcore._formulas.tree import parsed
from npvcore._words import in_digits

Amount = float | str
"""A number, or a formula: as its text, or as a `Worked`."""


def typed(amount: Amount) -> Amount:
    return amount if isinstance(amount, str) else as_typed(amount)


def multiplied(amount: Amount, factor: float) -> Amount:
    """Times a number.

    >>> multiplied(500, 12), multiplied("dose", 12), multiplied("=a + b", 0.5), multiplied("a + b", 1)
    (6000, 'dose * 12', '(a + b) * 0.5', 'a + b')
    """
    amount = typed(amount)
    if not isinstance(amount, str):
        return amount * factor
    return amount if factor == 1 else f"{_term(amount)} * {_term(factor)}"


def in_proportion(name: str, part: float, whole: float) -> str:
    """A formula that gives ``part`` while that parameter is ``whole``."""
    return name if part == whole else f"{name} * {_term(part)} / {_term(whole)}"


def before_multiplying(amount: Worked, factor: float) -> Worked | None:
    """The formula that was `multiplied` by that factor to give this one, if any was."""
    text = amount.formula.text.removesuffix(f" * {_term(factor)}")
    text = text.removeprefix("(").removesuffix(")")
    with suppress(InputError):
        if multiplied(text, factor) == amount.formula.text:
            return Worked.of(replace(amount.formula, text=text, tree=parsed(text)), amount / factor)
    return None


def total(amounts: Iterable[float]) -> Amount:
    """Their sum. One alone is given as it is."""
    every = list(amounts)
    if len(every) == 1:
        return every[0]
    if any(isinstance(amount, Worked) for amount in every):
        return " + ".join(map(_term, every))
    return sum(every)


def remainder(shares: Iterable[float]) -> Amount:
    """What they leave of 1, and never less than 0."""
    taken = typed(total(shares))
    return f"max(1 - {_term(taken)}, 0)" if isinstance(taken, str) else max(1 - taken, 0.0)


def _term(amount: Amount) -> str:
    """As it can stand beside any operator."""
    amount = typed(amount)
    if not isinstance(amount, str):
        return in_digits(amount, 15, grouped=False)
    text = amount.strip().removeprefix("=").strip()
    return text if text.isidentifier() else f"({text})"
