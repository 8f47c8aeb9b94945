"""An analyst's formula as a spreadsheet's, from the tree that gives its number.

Only the workbook's names and our own words are written, and never the analyst's text.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from npvcore._formulas.functions import FUNCTIONS, OPERATORS, finite, looked_up
from npvcore._formulas.tree import Call, Node, is_table
from npvcore._reporting.live.sheet import PLAIN, Sheet
from npvcore._reporting.live.terms import ATOM, PRODUCT, SUM, Term, added, term

_COMPARISONS = {"==": "=", "!=": "<>", "<": "<", "<=": "<=", ">": ">", ">=": ">="}
_WRITTEN = {
    "+": "{0}+{1:product}",
    "-": "{0}-{1:product}",
    "*": "{0:product}*{1:atom}",
    "/": "{0:product}/{1:atom}",
    "neg": "-{0:atom}",
    "^": "IF(AND({0}=0,{1}=0),1,POWER({0},{1}))",
    **{ours: f"ROUND({{0}}-{{1:product}},12){sign}0" for ours, sign in _COMPARISONS.items()},
    **{name: f"{name.upper()}({{every}})" for name in ("exp", "ln", "log10", "sqrt", "abs", "min", "max")},
    "floor": "INT(ROUND({0},9))",
    "ceiling": "-INT(-ROUND({0},9))",
    "ifelse": "IF({every})",
    "rate_to_prob": "1-EXP(-{0:atom}*{1:atom})",
    "prob_to_rate": "IF({0}<0,NA(),-LN(1-{0:product})/{1:atom})",
    "rescale_prob": (
        "IF(OR({0}<0,{0}>1),NA(),IF({2:product}/{1:atom}=0,0,1-POWER(1-{0:product},{2:product}/{1:atom})))"
    ),
    "apply_odds_ratio": (
        "IF(OR({0}<0,{0}>1,{1}<0),NA(),{0:product}*{1:atom}/(1-{0:product}+{0:product}*{1:atom}))"
    ),
}
"""Excel has no value for 0^0, and reads -x^2 as (-x)^2. A time that is left out is 1."""
_BINDINGS = dict.fromkeys(("+", "-", "neg", "ceiling", "rate_to_prob"), SUM) | {"*": PRODUCT, "/": PRODUCT}
_LONGEST = 1200
"""Characters in the arguments of one step. It writes none over 6 times, and Excel takes 8,192."""
_DEEPEST = 50
"""Brackets in an argument. Excel takes 64 functions within one another."""
_MOST_ADDED = 100
"""Terms in one cell."""


class Expressions:
    """``tables`` has the name and the rows of each look-up table."""

    def __init__(self, book: Any, tables: Mapping[str, Term]) -> None:
        self._book = book
        self._tables = tables

    def of(self, node: Node, named: Callable[[str], Term]) -> Term:
        """Its formula and its value; ``named`` gives those of a parameter or a time."""
        if not isinstance(node, Call):
            return named(node) if isinstance(node, str) else term(node)
        if node.function in _COMPARISONS:
            node = Call("ifelse", (node, 1.0, 0.0))
        return self._call(node, named)

    def total(self, amounts: Sequence[Term]) -> Term:
        """Of however many."""
        if len(amounts) <= _MOST_ADDED:
            return added(amounts)
        parts = (added(amounts[first : first + _MOST_ADDED]) for first in range(0, len(amounts), _MOST_ADDED))
        return self.total([self._workings.add("", [part], PLAIN)[0] for part in parts])

    def _call(self, call: Call, named: Callable[[str], Term]) -> Term:
        """A comparison gives TRUE or FALSE."""
        first, *others = call.arguments
        if call.function == "ifelse" and isinstance(first, Call):
            arguments = [self._call(first, named)]
        else:
            arguments = [self.of(first, named)]
        arguments = self._short([*arguments, *(self.of(other, named) for other in others)])
        values = [np.asarray(argument.value) for argument in arguments]
        if is_table(call):
            table = self._tables[call.function]
            return Term(f"VLOOKUP(ROUND({arguments[0]},9),{table},2)", float(looked_up(table.value, *values)))
        with np.errstate(all="ignore"):
            value = finite((OPERATORS.get(call.function) or FUNCTIONS[call.function]).apply(*values))
        written = _WRITTEN[call.function]
        if call.function == "^" and any(one.is_constant and one.value for one in arguments):
            written = "POWER({every})"
        text = written.format(*arguments, term(1), every=",".join(one.text for one in arguments))
        return Term(text, float(value), _BINDINGS.get(call.function, ATOM))

    def _short(self, arguments: list[Term]) -> list[Term]:
        """With cells of their own for any that would make a formula too long or too deep for Excel."""
        is_long = sum(len(one.text) for one in arguments) > _LONGEST
        longest = _LONGEST // len(arguments) if is_long else _LONGEST
        return [
            self._workings.add("", [one], PLAIN)[0]
            if len(one.text) > longest or one.text.count("(") > _DEEPEST
            else one
            for one in arguments
        ]

    @cached_property
    def _workings(self) -> Sheet:
        sheet = Sheet(self._book, "Workings", 4)
        sheet.line("Parts of formulas that are too long for one cell", "title")
        return sheet
