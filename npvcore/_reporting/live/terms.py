"""A formula together with its value, so that a preview shows what the spreadsheet would work out."""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any

SUM, PRODUCT, ATOM = range(3)
"""How tightly a term's text holds together."""
_MOST_ARGUMENTS = 250
"""Of one function, in Excel."""


@dataclass(slots=True, eq=False)
class Term:
    """Arithmetic on it leaves out what changes nothing, and works out what depends on no cell."""

    text: str
    value: Any
    """A number or text; for a range of cells, a list."""
    binding: int = ATOM
    is_constant: bool = False
    complement: "Term | None" = None
    """The x of a term that is 1 − x."""

    def __add__(self, other: "Amount") -> "Term":
        other = term(other)
        if self.text == "0":
            return other
        return self if other.text == "0" else _joined(self, "+", other, operator.add, SUM)

    def __sub__(self, other: "Amount") -> "Term":
        other = term(other)
        if other.text == "0":
            return self
        if self.text != "1":
            return _joined(self, "-", other, operator.sub, SUM)
        found = other.complement or _joined(self, "-", other, operator.sub, SUM)
        return Term(found.text, found.value, found.binding, found.is_constant, other)

    def __mul__(self, other: "Amount") -> "Term":
        other = term(other)
        if self.text == "1" or other.text == "0":
            return other
        if self.text == "0" or other.text == "1":
            return self
        return _joined(self, "*", other, operator.mul, PRODUCT)

    def __truediv__(self, other: "Amount") -> "Term":
        return _joined(self, "/", term(other), lambda a, b: a / b if b else math.nan, PRODUCT)

    def __pow__(self, other: "Amount") -> "Term":
        return self if other == 1 else _power(self, other)

    def __radd__(self, other: float) -> "Term":
        return term(other) + self

    def __rsub__(self, other: float) -> "Term":
        return term(other) - self

    def __rmul__(self, other: float) -> "Term":
        return term(other) * self

    def __rtruediv__(self, other: float) -> "Term":
        return term(other) / self if other else term(0)

    def __neg__(self) -> "Term":
        if self.is_constant:
            return term(-self.value)
        return Term(f"-{self.within(PRODUCT)}", -self.value, SUM)

    def __format__(self, place: str) -> str:
        """Its text, in brackets if it must stand as a "product" or an "atom"."""
        return self.within({"": SUM, "product": PRODUCT, "atom": ATOM}[place])

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


Amount = Term | float


def term(amount: Amount | str) -> Term:
    """Text must be our own words, and never the analyst's."""
    if isinstance(amount, Term):
        return amount
    if isinstance(amount, str):
        return Term(f'"{amount}"', amount)
    return _constant(float(amount) + 0.0)  # A negative zero becomes 0.


@lru_cache(256)
def _constant(value: float) -> Term:
    return Term(f"{value:.15G}", value, ATOM if value >= 0 else SUM, is_constant=True)


def _joined(left: Term, sign: str, right: Term, apply: Callable[[Any, Any], Any], binding: int) -> Term:
    value = apply(left.value, right.value)
    if left.is_constant and right.is_constant:
        return term(value)
    right_binding = binding + 1 if sign in "-/" else binding
    return Term(f"{left.within(binding)}{sign}{right.within(right_binding)}", value, binding)


def _function(name: str, apply: Callable[..., Any]) -> Callable[..., Term]:
    def call(*arguments: Amount | str) -> Term:
        terms = list(map(term, arguments))
        value = apply(*(one.value for one in terms))
        if all(one.is_constant for one in terms):
            return term(value)
        return Term(f"{name}({','.join(one.text for one in terms)})", value)

    return call


def _over_all(apply: Callable[[Iterable[float]], float]) -> Callable[..., float]:
    """For a function of every number in its arguments, which are cells or ranges."""
    return lambda *values: apply(chain(*(one if isinstance(one, list) else [one] for one in values)))


# Excel and LibreOffice both have these.
exp = _function("EXP", math.exp)
ln = _function("LN", math.log)
absolute = _function("ABS", abs)
_power = _function("POWER", operator.pow)
normal_share = _function("NORMSDIST", lambda z: math.erfc(-z / math.sqrt(2)) / 2)
least = _function("MIN", _over_all(min))
most = _function("MAX", _over_all(max))
summed = _function("SUM", _over_all(sum))
sum_product = _function("SUMPRODUCT", lambda *ranges: sum(map(math.prod, zip(*ranges, strict=True))))
choose = _function("IF", lambda test, then, otherwise: then if test else otherwise)
or_else = _function("IFERROR", lambda value, otherwise: otherwise if math.isnan(value) else value)
letters = _function("LEN", len)
picked = _function("INDEX", lambda values, place: values[int(place) - 1])
place_of = _function("MATCH", lambda value, values, _: 1 + values.index(value))
UNKNOWN = Term("NA()", math.nan)


def is_below(left: Amount, right: Amount) -> Term:
    first = term(left)
    second = term(right)
    return Term(f"{first.text}<{second.text}", first.value < second.value, SUM)


def of_many(extreme: Callable[..., Term], cells: Sequence[Amount]) -> Term:
    """The `least` or the `most` of more cells than a function may take."""
    if len(cells) <= _MOST_ARGUMENTS:
        return extreme(*cells)
    return extreme(*cells[:_MOST_ARGUMENTS], of_many(extreme, cells[_MOST_ARGUMENTS:]))


def excesses(cell: Term, bounds: tuple[float, float]) -> list[Term]:
    """By how much it passes each bound that there is."""
    lowest, highest = bounds
    below = [-(cell - lowest)] if math.isfinite(lowest) else []
    return [*below, cell - highest] if math.isfinite(highest) else below


def clipped(cell: Term, bounds: tuple[float, float]) -> Term:
    lowest, highest = bounds
    cell = most(lowest, cell) if math.isfinite(lowest) else cell
    return least(highest, cell) if math.isfinite(highest) else cell


def added(amounts: Iterable[Amount]) -> Term:
    return term(sum(amounts, 0.0))


def ranged(cells: Sequence[Term]) -> Term:
    """Of cells that stand next to each other."""
    last = cells[-1].text.rpartition("!")[2]
    return Term(f"{cells[0].text}:{last}", [cell.value for cell in cells])
