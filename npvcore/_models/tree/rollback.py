"""A tree's numbers, and what each arm comes to at any rows of their values.

One pass over the nodes serves every path and every row at once.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Mask, divide
from npvcore._formulas.formula import following_formula
from npvcore._models.tree.ends import Ends
from npvcore._models.tree.shape import OFF_THE_WHOLE, Shape
from npvcore._parameters.parameter import Number, Range, Unit, Values, by_name
from npvcore._valuation.discounting import Rates
from npvcore._valuation.prices import Stream

_KEYS: dict[str, tuple[Unit, Range]] = {
    "probability": ("number", (0, 1)),
    "cost": ("money", (-np.inf, np.inf)),
    "qaly": ("number", (-np.inf, np.inf)),
    "life_years": ("number", (-np.inf, np.inf)),
    "time": ("number", (0, np.inf)),
}
PAYOFFS = ("cost", "qaly", "life_years")


class Rolled(NamedTuple):
    """What the arms come to, before the model behind is asked."""

    own: Floats
    """(rows, arms, ·): the discounted cost of each stream, then the QALYs and the life-years."""
    entering: Floats
    """(rows, arms, the model's arms, states): the shares who reach each of the `Ends`."""

    def mean(self) -> "Rolled":
        return Rolled(*(part.mean(axis=0, keepdims=True) for part in self))


class Rollback:
    def __init__(self, shape: Shape, ends: Ends) -> None:
        self.shape, self.ends, self.order = shape, ends, shape.in_order()
        self.numbers = dict(_numbers(shape))
        """By branch and key."""
        costed = {at: shape.branches[at] for at, key in self.numbers if key == "cost"}
        pairs = list(dict.fromkeys((branch.origin, branch.to) for branch in costed.values()))
        ways_in = Counter(to for _, to in pairs)
        self.streams = [Stream("tree", pair[ways_in[pair[1]] == 1 :]) for pair in pairs]
        places = {pair: place for place, pair in enumerate(pairs)}
        self.stream_of = {at: places[branch.origin, branch.to] for at, branch in costed.items()}

    def at(self, values: Values) -> "Rows":
        return Rows(self, values)

    def rolled(self, values: Values, rates: Rates) -> Rolled:
        rows, shape, arms = self.at(values), self.shape, self.shape.tree.arms
        own = np.zeros((len(arms), len(self.streams) + 2, rows.count))
        entering = np.zeros((len(arms), len(self.ends.arms), len(self.ends.states), rows.count))
        for at, by_arm in rows.passing():
            places = dict(zip(PAYOFFS, (self.stream_of.get(at), -2, -1), strict=True))
            payoffs = rows.payoffs(at, rates)
            for arm, share in by_arm.items():
                for key, amount in payoffs.items():
                    own[arm, places[key]] += share * amount
                if not shape.leaving[shape.branches[at].to]:
                    entering[(arm, *self.ends.place(arm, at))] += share
        return Rolled(np.moveaxis(own, -1, 0), np.moveaxis(entering, -1, 0))


class Rows:
    """The tree at some values. Each array has an entry for each row, or one for all."""

    def __init__(self, tree: Rollback, values: Values) -> None:
        self._tree, self._values, self._named = tree, values, by_name(values)
        self.count = max(map(len, values.values()), default=1)

    def passing(self) -> Iterator[tuple[int, dict[int, Floats]]]:
        """Each branch, with the share of each arm that passes along it."""
        shape = self._tree.shape
        reaching = defaultdict[str, dict[int, Floats]](dict)
        for arm, root in enumerate(shape.tree.arms):
            reaching[root][arm] = np.ones(1)
        for node in self._tree.order:
            there = reaching.pop(node)
            for at, chance in self.chances(node)[0].items():
                passing = {arm: share * chance for arm, share in there.items()}
                onward = reaching[shape.branches[at].to]
                onward |= {arm: onward.get(arm, 0.0) + share for arm, share in passing.items()}
                yield at, passing

    def time(self, branch: int) -> Floats:
        return self._of(branch, "time").clip(0)

    def payoffs(self, branch: int, rates: Rates) -> dict[str, Floats]:
        """Those that it has, discounted to the root. No norm of utility acts on its QALYs."""
        found = {key: self._of(branch, key) for key in PAYOFFS if (branch, key) in self._tree.numbers}
        if (branch, "time") not in self._tree.numbers:
            return found
        time = self.time(branch)
        return {key: found[key] * (rates.cost if key == "cost" else rates.life).factor(time) for key in found}

    def chances(self, node: str) -> tuple[dict[int, Floats], Mask]:
        """Of its branches, and whether each row had to be brought into range.

        Where no branch takes the rest, the other typed numbers give way to one that is varied alone.
        """
        some, numbers = self._tree.shape.leaving[node], self._tree.numbers
        if not (given := [at for at in some if (at, "probability") in numbers]):
            return dict.fromkeys(some, np.ones(1)), np.zeros(1, dtype=bool)
        raw = np.array(np.broadcast_arrays(*(self._of(at, "probability") for at in given)))
        chances = raw.clip(0, 1)
        is_altered = (np.abs(raw - chances) > OFF_THE_WHOLE).any(axis=0)
        if rest := [at for at in some if at not in given]:
            total = chances.sum(axis=0)
            whole = np.maximum(total, 1)
            chances = chances / whole
        else:
            typed = np.array([[numbers[at, "probability"].value] for at in given])
            is_typed = np.array([[not numbers[at, "probability"].formula] for at in given])
            is_varied = is_typed & (raw != typed)
            is_free = is_typed & ~is_varied & is_varied.any(axis=0)
            left = np.maximum(1 - (chances * ~is_free).sum(axis=0), 0)
            chances = np.where(is_free, chances * divide(left, (chances * is_free).sum(axis=0)), chances)
            total = whole = chances.sum(axis=0)
            # With nothing left to scale, the branches keep their typed probabilities.
            chances = np.where(whole == 0, typed, chances / np.where(whole == 0, 1, whole))
        is_altered |= np.abs(whole - 1) > OFF_THE_WHOLE
        found = dict(zip(given, chances, strict=True)) | dict.fromkeys(rest, whole - total)
        return {at: found[at] for at in some}, is_altered

    def altered(self) -> dict[str, Mask]:
        """The nodes at which some rows had to be brought into range, with those rows."""
        found = {}
        for node, some in self._tree.shape.leaving.items():
            is_altered = np.broadcast_to(self.chances(node)[1], self.count)
            for at in some:
                is_altered = is_altered | (self._of(at, "time") < 0)
            if is_altered.any():
                found[node] = is_altered
        return found

    def _of(self, branch: int, key: str) -> Floats:
        if (number := self._tree.numbers.get((branch, key))) is None:
            return np.zeros(1)
        if number.formula:
            return np.atleast_1d(number.formula.at(self._named))
        return self._values.get(number, np.array([number.value]))


def _numbers(shape: Shape) -> Iterator[tuple[tuple[int, str], Number]]:
    for (at, key), (id, label, _) in shape.tree.inputs.items():
        branch, (unit, bounds) = shape.branches[at], _KEYS[key]
        value, place = getattr(branch, key), ("tree", "branches", at, key)
        number = Number(id, float(value), place=place, label=label, plain=label, unit=unit, bounds=bounds)
        yield (at, key), replace(number, source=branch.source, formula=following_formula(value))
