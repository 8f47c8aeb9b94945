"""A formula together with its value, so that a preview shows what the spreadsheet would work out."""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from npvcore._arrays import Floats

_SUM, _PRODUCT, _ATOM = range(3)


@dataclass(frozen=True, slots=True)
class Term:
    text: str
    value: Any
    """A number or text; for a range of cells, an array."""
    binding: int = _ATOM

    def __add__(self, other: "Amount") -> "Term":
        return self if other == 0 else _joined(self, "+", other, operator.add, _SUM)

    def __radd__(self, other: float) -> "Term":
        return self if other == 0 else term(other) + self

    def __sub__(self, other: "Amount") -> "Term":
        return self if other == 0 else _joined(self, "-", other, operator.sub, _SUM)

    def __rsub__(self, other: float) -> "Term":
        return term(other) - self

    def __mul__(self, other: "Amount") -> "Term":
        return self if other == 1 else _joined(self, "*", other, operator.mul, _PRODUCT)

    def __rmul__(self, other: float) -> "Term":
        return self if other == 1 else term(other) * self

    def __truediv__(self, other: "Amount") -> "Term":
        return _joined(self, "/", other, lambda a, b: a / b if b else math.nan, _PRODUCT)

    def __neg__(self) -> "Term":
        return Term(f"-{self.within(_PRODUCT)}", -self.value, _SUM)

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


Amount = Term | float


def term(amount: Amount | str) -> Term:
    """Text must be our own words, and never the analyst's."""
    if isinstance(amount, Term):
        return amount
    if isinstance(amount, str):
        return Term(f'"{amount}"', amount)
    return Term(f"{amount:.15g}".upper(), float(amount), _ATOM if amount >= 0 else _SUM)


def _joined(left: Term, sign: str, right: Amount, apply: Callable[[Any, Any], Any], binding: int) -> Term:
    other = term(right)
    return Term(
        f"{left.within(binding)}{sign}{other.within(binding + (sign in '-/'))}",
        apply(left.value, other.value),
        binding,
    )


def _function(name: str, apply: Callable[..., Any]) -> Callable[..., Term]:
    def call(*arguments: Amount | str) -> Term:
        terms = list(map(term, arguments))
        return Term(f"{name}({','.join(one.text for one in terms)})", apply(*(one.value for one in terms)))

    return call


def _over_all(apply: Callable[[Floats], Any]) -> Callable[..., float]:
    return lambda *values: float(apply(np.hstack(values)))


# Excel and LibreOffice both have these.
exp, ln, absolute = _function("EXP", math.exp), _function("LN", math.log), _function("ABS", abs)
power = _function("POWER", operator.pow)
normal_share = _function("NORMSDIST", lambda z: math.erfc(-z / math.sqrt(2)) / 2)
least, most = _function("MIN", _over_all(np.min)), _function("MAX", _over_all(np.max))
summed = _function("SUM", _over_all(np.sum))
sum_product = _function("SUMPRODUCT", lambda *ranges: float(np.prod(ranges, axis=0).sum()))
choose = _function("IF", lambda test, then, otherwise: then if test else otherwise)
letters = _function("LEN", len)
picked = _function("INDEX", lambda values, place: values[int(place) - 1])
place_of = _function("MATCH", lambda value, values, _: 1 + list(values).index(value))
UNKNOWN = Term("NA()", math.nan)


def is_below(left: Amount, right: Amount) -> Term:
    first, second = term(left), term(right)
    return Term(f"{first.text}<{second.text}", first.value < second.value, _SUM)


def added(amounts: Iterable[Amount]) -> Term:
    return term(sum(amounts, 0.0))


def ranged(cells: Sequence[Term]) -> Term:
    """Of cells that stand next to each other."""
    return Term(
        f"{cells[0].text}:{cells[-1].text.rpartition('!')[2]}", np.array([cell.value for cell in cells])
    )
