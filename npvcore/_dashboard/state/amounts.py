"""Telling a typed formula from a typed number, and the words for what a formula gives."""

import re
from collections.abc import Callable
from contextlib import suppress

from npvcore._data.files.numbers import typed_number
from npvcore._errors import InputError
from npvcore._formulas.formula import Worked
from npvcore._formulas.writing import Amount
from npvcore._words import in_digits

_OF_A_FORMULA = re.compile(r"[-+*/^()=<>%−×÷≤≥≠]|^[^\W\d]\w*$")
_LOST_POWER = re.compile(r"([-−]?[\d.]+) *(?:[×*] *10 *(?=[-−])|× *10(?=[1-9]))([-−]?\d\d?)")
_THOUSANDS = re.compile(r"(?<![\w.])[1-9]\d{0,2}(\.000)+(?!\w)")


def number_or_formula(text: str, read: Callable[[str], float | None] = typed_number) -> Amount | None:
    """The number that ``read`` finds, or else the text of a formula, which the settings will check.

    >>> [number_or_formula(text) for text in ("12,000", "(5)", " 2 * dose", "dose", "")]
    [12000.0, -5.0, '2 * dose', 'dose', None]
    """
    try:
        return read(text)
    except InputError:
        if is_number(text) or not _OF_A_FORMULA.search(text.strip()):
            raise
    if found := _THOUSANDS.search(text):
        whole, units = found[0].replace(".", ""), found[0].partition(".")[0]
        raise InputError(f'In a formula, "{found[0]}" can be read in two ways. Type {whole} or {units}.')
    if found := _LOST_POWER.fullmatch(text.strip()):
        number = f"{found[1]}e{found[2]}".replace("−", "-")
        raise InputError(
            f'"{found[0]}" may have lost a raised power. Type {number}, or ={found[0]} as it is.'
        )
    return text.strip()


def is_number(text: str) -> bool:
    with suppress(InputError):
        return typed_number(text) is not None
    return False


def value_in_words(amount: Worked, scale: float = 1.0) -> str:
    """To stand after a formula or a label: "= 900", or that it changes with time."""
    return "changes with time" if amount.formula.times else f"= {in_digits(scale * amount)}"
