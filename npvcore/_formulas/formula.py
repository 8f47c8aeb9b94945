"""A formula with all that it refers to, and the number that remembers its formula."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats
from npvcore._errors import InputError
from npvcore._formulas.functions import FUNCTIONS, OPERATORS, Table, finite, looked_up
from npvcore._formulas.tree import TIMES, Call, Node, faulty, is_table, parts_of
from npvcore._words import in_a_row, in_digits

_SETTLING = ("==", "!=", "<", "<=", ">", ">=", "min")
Given = Mapping[str, Floats]
"""The values of times, and other values of some parameters, by name. They broadcast together."""


@dataclass(frozen=True)
class Formula:
    text: str
    tree: Node
    steps: tuple[tuple[str, Node], ...] = ()
    """Every parameter that it reaches, each after those that it needs."""
    tables: tuple[tuple[str, Table], ...] = ()

    def __hash__(self) -> int:
        return hash(self.text)

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(name for name, _ in self.steps)

    @cached_property
    def times(self) -> frozenset[str]:
        trees = (self.tree, *(tree for _, tree in self.steps))
        return frozenset(str(part) for tree in trees for part in parts_of(tree) if part in TIMES)

    @cached_property
    def last_state_cycle(self) -> float:
        """Past which ``state_cycle`` changes nothing, where that is plain to see; or else infinity.

        A table's keys do not count, as a workbook's user can change those.
        """
        trees = (self.tree, *(tree for _, tree in self.steps))
        ends = [math.inf if "state_cycle" in trees else 0.0]
        for call in (part for tree in trees for part in parts_of(tree) if isinstance(part, Call)):
            if "state_cycle" in call.arguments:
                numbers = [argument for argument in call.arguments if isinstance(argument, float)]
                ends.append(numbers[0] if numbers and call.function in _SETTLING else math.inf)
        return max(ends)

    @property
    def is_constant(self) -> bool:
        """Whether it is only a way to write a number, as 1200 / 12 is."""
        return not (self.steps or self.times)

    def at(self, given: Given) -> Floats:
        """Its values, with NaN where it is undefined. A parameter that is not given is as typed."""
        with np.errstate(all="ignore"):
            return finite(self._of(self.tree, self._known(given)))

    def undefined(self, given: Mapping[str, float], when: str = "") -> InputError:
        """Why it has no value there; ``when`` is such as " in cycle 3"."""
        with np.errstate(all="ignore"):
            known = self._known({name: np.asarray(value) for name, value in given.items()})
            return faulty(self.text, f"has no value{when}: {self._cause(self.tree, known)}")

    def _known(self, given: Given) -> dict[str, Floats]:
        known = dict(given)
        for name, tree in self.steps:
            if name not in known:
                known[name] = finite(self._of(tree, known))
        return known

    def _of(self, node: Node, known: Given) -> Floats:
        if not isinstance(node, Call):
            return known[node] if isinstance(node, str) else np.asarray(node)
        arguments = [self._of(argument, known) for argument in node.arguments]
        if is_table(node):
            return looked_up(dict(self.tables)[node.function], *arguments)
        return (OPERATORS.get(node.function) or FUNCTIONS[node.function]).apply(*arguments)

    def _cause(self, node: Node, known: Given) -> str:
        """The first operation that is undefined, on the branches that are taken."""
        definitions = dict(self.steps)
        while True:
            if not isinstance(node, Call):
                node = definitions[str(node)]
                continue
            values = [float(self._of(argument, known)) for argument in node.arguments]
            places = [0, 1 if values[0] else 2] if node.function == "ifelse" else range(len(values))
            culprits = [place for place in places if not np.isfinite(values[place])]
            if not culprits:
                break
            node = node.arguments[culprits[0]]
        if is_table(node):
            first = dict(self.tables)[node.function][0][0]
            return (
                f"it looks up {in_digits(values[0])} in the table {node.function}, which begins at "
                f"{in_digits(first)}. Give the table an earlier row."
            )
        if node.function == "/" and not values[1]:
            return "it divides by 0. Correct it, or guard it with ifelse."
        shown = list(map(in_digits, values))
        step = (
            f" {node.function} ".join(shown)
            if node.function in OPERATORS
            else f"{node.function} of {in_a_row(shown)}"
        )
        return f"{step} is undefined or too large. Check the numbers that it is given."


class Worked(float):
    """What a formula gives at the typed values. If it depends on time, that is in the first cycle alone."""

    formula: Formula

    @classmethod
    def of(cls, formula: Formula, value: float) -> "Worked":
        worked = cls(value)
        worked.formula = formula
        return worked


def formula_of(amount: object) -> Formula | None:
    return amount.formula if isinstance(amount, Worked) else None


def following_formula(amount: object) -> Formula | None:
    """Its formula, if that makes it follow parameters or time, so that it is no input of its own."""
    return amount.formula if isinstance(amount, Worked) and not amount.formula.is_constant else None


def as_typed(amount: float) -> float | str:
    return amount.formula.text if isinstance(amount, Worked) else amount
