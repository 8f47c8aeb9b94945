"""The names that formulas may use: parameters, tables and times."""

import math
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np

from npvcore._errors import InputError, listing, unknown_name
from npvcore._formulas.formula import Formula, Worked
from npvcore._formulas.functions import FUNCTIONS, Table
from npvcore._formulas.tree import TIMES, Call, Node, faulty, is_table, parsed, parts_of, quoted

_INSTEAD = "Give each period an entry or an item of its own, with the times from and until which it counts"


class Scope:
    """Its definitions are checked: every name exists, none depends on itself, and each has a value."""

    def __init__(
        self,
        definitions: Mapping[str, float | str],
        tables: Mapping[str, Table],
        has_cycles: bool = False,
        age: float | None = None,
    ) -> None:
        self._definitions = definitions
        self._tables = tables
        self._has_cycles = has_cycles
        self._first = {"cycle": 1.0, "state_cycle": 1.0, "time": 0.0, "age": math.nan if age is None else age}
        self._formulas: dict[str, Formula] = {}
        self._worked: dict[str, Worked] = {}
        self._trees: dict[str, Node] = {}
        for name, typed in definitions.items():
            try:
                self._trees[name] = self._tree(typed) if isinstance(typed, str) else typed
            except InputError as error:
                raise _in_parameter(name, error) from None
        self._needs = {name: self._names_in(tree) for name, tree in self._trees.items()}
        try:
            order = TopologicalSorter(self._needs).static_order()
            self._turn = {name: turn for turn, name in enumerate(order)}
        except CycleError as error:
            circle = listing(reversed(error.args[1][1:]), 12)
            text = (
                f"These parameters each depend on the next, in a circle: {circle}. Give one of them a number."
            )
            if len(error.args[1]) == 2:
                text = f"The parameter {circle} depends on itself. Give it a number, or use another name."
            raise InputError(text, setting="parameters") from None
        self.values = self._values()
        """Of the parameters that do not depend on time."""

    def formula(self, text: str) -> Formula:
        if text not in self._formulas:
            self._formulas[text] = self._bound(text, self._tree(text))
        return self._formulas[text]

    def worked(self, text: str) -> Worked:
        """A formula's value, for a setting. One that depends on time is checked by the model that runs it."""
        if text not in self._worked:
            formula = self.formula(text)
            self._refuse_unknown_times(formula)
            given = self._first | {name: self.values[name] for name in formula.names & self.values.keys()}
            value = float(formula.at({name: np.asarray(one) for name, one in given.items()}))
            if math.isnan(value) and not formula.times:
                raise formula.undefined(given)
            self._worked[text] = Worked.of(formula, 0.0 if math.isnan(value) else value)
        return self._worked[text]

    def _values(self) -> dict[str, float]:
        values: dict[str, float] = {}
        for name in self._turn:
            typed, needs = self._definitions[name], self._needs[name]
            if not isinstance(typed, str):
                values[name] = typed
                continue
            own = Formula(typed, self._trees[name], (), tuple(self._tables.items()))
            if own.times or not values.keys() >= set(needs):
                continue
            given = {one: values[one] for one in needs}
            values[name] = float(own.at({one: np.asarray(value) for one, value in given.items()}))
            if math.isnan(values[name]):
                raise _in_parameter(name, own.undefined(given))
        return values

    def _names_in(self, tree: Node) -> list[str]:
        return [part for part in dict.fromkeys(parts_of(tree)) if isinstance(part, str) and part not in TIMES]

    def _bound(self, text: str, tree: Node) -> Formula:
        reached: set[str] = set()
        waiting = self._names_in(tree)
        while waiting:
            if (name := waiting.pop()) not in reached:
                reached.add(name)
                waiting += self._needs[name]
        steps = tuple((name, self._trees[name]) for name in sorted(reached, key=self._turn.__getitem__))
        parts = (part for one in (tree, *(one for _, one in steps)) for part in parts_of(one))
        tables = sorted({part.function for part in parts if isinstance(part, Call) and is_table(part)})
        return Formula(text, tree, steps, tuple((name, self._tables[name]) for name in tables))

    def _tree(self, text: str) -> Node:
        tree = parsed(text)
        where = f"the formula {quoted(text)}"
        for part in parts_of(tree):
            if isinstance(part, str) and part in self._tables:
                raise faulty(text, f"uses the table {part} with no key. Write as in {part}(age).")
            if isinstance(part, str) and part not in self._definitions and part not in TIMES:
                if not self._definitions and part.lower() not in TIMES:
                    raise faulty(text, f'uses "{part}", and there are no parameters. Add one of that name.')
                times = TIMES if self._has_cycles or part.lower() in TIMES else ()
                raise unknown_name("parameter", part, [*self._definitions, *times], where)
            if isinstance(part, Call) and is_table(part):
                if part.function in (*self._definitions, *TIMES):
                    raise faulty(text, f"has a bracket straight after {part.function}. Put * between them.")
                if part.function not in self._tables:
                    raise unknown_name("function or table", part.function, [*self._tables, *FUNCTIONS], where)
                if len(part.arguments) != 1:
                    raise faulty(text, f"must give the table {part.function} one key. Correct it.")
        return tree

    def _refuse_unknown_times(self, formula: Formula) -> None:
        if formula.times and not self._has_cycles:
            problem = f"depends on {listing(sorted(formula.times))}, which only a Markov model in cycles has."
            raise faulty(formula.text, f"{problem} {_INSTEAD}, or use a curve or the life table.")
        if "age" in formula.times and math.isnan(self._first["age"]):
            raise faulty(
                formula.text,
                "depends on age, and the population has no age at the start. Give it one (population.age), "
                "or write start_age + time with a parameter start_age.",
            )


def _in_parameter(name: str, error: InputError) -> InputError:
    return InputError(f'The parameter "{name}" cannot be used. {error}', setting="parameters")
