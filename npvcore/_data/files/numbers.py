"""Numbers as people write them: thousands separators, decimal commas, currency signs, brackets."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from npvcore._arrays import Floats
from npvcore._errors import InputError
from npvcore._words import in_digits

_CODES = "USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY|CNY|INR|SEK|NOK|DKK|PLN|CZK|ZAR|BRL|kr\\.?|zł|Kč|Fr\\.?"
CURRENCY = f"(?:(?:US|CA|AU|NZ|A|C|R)?\\$|[€£¥₹₩₽₺₪]|{_CODES})"
_SPACES = "[ \u00a0\u202f\u2009'’]"
_LEAST_BARE_PERCENT = 0.2
"""A smaller one may well be a share."""
_PLAIN = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def _grammar(decimal: str, thousands: str) -> str:
    mark, group = re.escape(decimal), re.escape(thousands)
    whole = rf"(\d+|[1-9]\d{{0,2}}((({group}|{_SPACES})\d{{3}})+|({group}\d\d)+{group}\d{{3}}))"
    return rf"^[+-]?({whole}({mark}\d*)?|{mark}\d+)([eE][+-]?\d+)?$"


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def read_numbers(text: pa.Array, decimal: str) -> Floats:
    """The numbers under one decimal mark; NaN for a cell that is blank or not a number."""
    if decimal != "." or not pc.all(pc.match_substring_regex(text, _PLAIN)).as_py():
        text = _undecorated(text)
        text = pc.if_else(
            pc.match_substring_regex(text, _GRAMMARS[decimal]), text, pa.scalar(None, text.type)
        )
        text = pc.replace_substring_regex(text, f"{_SPACES}|[{',' if decimal == '.' else '.'}]", "")
        text = pc.replace_substring(text, ",", ".")
    values = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(values), values, np.nan)


def typed_number(text: str) -> float | None:
    """What someone typed in a box; None if nothing. A comma marks thousands only where it can.

    >>> [typed_number(text) for text in ("12,000", "0,6", "1.500,50", "£3", " ")]
    [12000.0, 0.6, 1500.5, 3.0, None]
    """
    if not text.strip():
        return None
    for mark in ".,":
        if not np.isnan(value := read_numbers(pa.array([text.strip()]), mark)[0]):
            return float(value)
    raise InputError(f'"{text}" is not a number. Type one, such as 1500 or 0.75.')


def typed_amount(text: str) -> float | None:
    """Typed money or a count, in which a point before three digits may mark thousands.

    >>> [typed_amount(text) for text in ("25.000", "€25.000", "12,500", "12.50", "0.125", "1.250.000")]
    [25000.0, 25000.0, 12500.0, 12.5, 0.125, 1250000.0]
    """
    digits = _undecorated(pa.array([text.strip()]))[0].as_py()
    if not re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", digits):
        return typed_number(text)
    whole = digits.replace(".", "")
    if digits.endswith("000"):
        return float(whole)
    raise InputError(f'"{text}" can be read in two ways. Type {whole}, or {digits}0 if those are decimals.')


def typed_ratio(text: str) -> float | None:
    """A typed ratio, rate or utility, which is never in thousands.

    >>> typed_ratio("1,250"), typed_ratio("1.250")
    (1.25, 1.25)
    """
    return typed_number(text.replace(",", ".") if re.fullmatch(r"\s*\S?\d+,\d+\s*", text) else text)


def typed_percent(text: str) -> float | None:
    """The share that is typed as a percentage, with or without its sign.

    >>> typed_percent("3.5%"), typed_percent("3,5"), typed_percent("0.1 %"), typed_percent("0")
    (0.035, 0.035, 0.001, 0.0)
    """
    digits = text.strip().removesuffix("%")
    if (percent := typed_ratio(digits)) is None:
        return None
    if 0 < percent < _LEAST_BARE_PERCENT and "%" not in text:
        raise InputError(
            f'"{text}" can be read in two ways. Type {in_digits(100 * percent)}% or {in_digits(percent)}%.'
        )
    return round(percent / 100, 10)


def decimal_marks(text: pa.Array) -> set[str]:
    """The decimal marks for which some cell is proof, because it is a number under that mark alone."""
    if pc.any(pc.match_substring_regex(text[:1000], r"^\d+\.(\d\d?|\d{4,})$")).as_py():
        return {"."}
    marked = _undecorated(pc.unique(text.filter(pc.match_substring_regex(text, "[.,]"))))
    point, comma = (np.asarray(pc.match_substring_regex(marked, _GRAMMARS[mark]), bool) for mark in ".,")
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def odd_cells(text: pa.Array, mark: str) -> pa.Array:
    """The few cells that prove ``mark``, if many others would have their only mark read as thousands.

    >>> odd_cells(pa.array(["100.125", "200.375", "300.125", "12,5"]), ",").to_pylist()
    ['12,5']
    >>> odd_cells(pa.array(["1.234", "20.000", "3.000", "1.234,50"]), ",").to_pylist()
    []
    """
    other = "," if mark == "." else "."
    grouped = text.filter(pc.match_substring(text, other))
    if len(grouped) < 2 or pc.any(pc.match_substring_regex(grouped, "[.,].*[.,]")).as_py():
        return text[:0]
    proofs = text.filter(pc.match_substring(text, mark))
    return proofs if 2 * len(proofs) <= len(grouped) else text[:0]


def currencies(text: pa.Array) -> list[str]:
    """The currency signs that the cells carry."""
    pattern = f"(?:^|[^A-Za-z])(?P<sign>{CURRENCY})(?:$|[^A-Za-z])"
    signed = text.filter(pc.match_substring_regex(text, pattern))
    return sorted(
        set(map(usual_sign, pc.unique(pc.extract_regex(signed, pattern).field("sign")).to_pylist()))
    )


def usual_sign(currency: str) -> str:
    return {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£"}.get(currency, currency)


def _undecorated(text: pa.Array) -> pa.Array:
    for pattern, replacement in (
        ("[−–]", "-"),
        (r"^'", ""),
        (rf"^([-+(]?){_SPACES}*{CURRENCY}{_SPACES}*", r"\1"),
        (rf"{_SPACES}*{CURRENCY}([-)]?)$", r"\1"),
        (r"^\((.*)\)$", r"-\1"),
        (r"^(.*\d)-$", r"-\1"),
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text
