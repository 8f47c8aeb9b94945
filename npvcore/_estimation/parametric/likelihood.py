"""The log-likelihood of one transition, Σ w (moved × log h(stop) − H(stop) + H(start)), with its derivatives.

It is a weighted sum of one smooth function over the transitions, and of another over the ends of the spells.
So where many spells share their covariates, their weights are spread on a grid in log time by cubic
interpolation, and a fit then costs the same for any number of patients.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from npvcore._arrays import Columns, Floats, Ints, Mask
from npvcore._estimation.parametric.families import Family

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_NODES = 600
_MOST_PATTERNS = 16
_STEP = 1e-4
Term = Callable[[Floats, Floats], Floats]
"""At each point, from its location and the shapes."""


@dataclass(frozen=True)
class Spells(Columns):
    """Time at risk of one transition."""

    patient: Ints
    start: Floats
    stop: Floats
    moved: Mask
    x: Floats
    """(spells, terms), with the constant first."""
    background: Floats
    """A known hazard at ``stop``, to which the curve is added."""
    cells: Mask
    """(spells, cells): the sets of spells whose hazard the terms can take to 0 alone, such as an arm."""


@dataclass(frozen=True)
class _Points:
    time: Floats
    x: Floats
    of_spells: "csr_array"
    """(spells, points): each spell's part of the likelihood, as a sum over the points."""

    @classmethod
    def of(cls, spells: Spells, spell: Ints, time: Floats, sign: Floats, may_bin: bool) -> "_Points":
        from scipy.sparse import csr_array

        x, count = spells.x[spell], len(spells)
        binned = _patterns(x) if may_bin and len(time) > 2 * _NODES and np.ptp(time) > 0 else None
        if binned is None or len(time) < 2 * _NODES * len(binned[0]):
            return cls(time, x, csr_array((sign, (spell, np.arange(len(time)))), shape=(count, len(time))))
        (distinct, pattern), logs = binned, np.log(time)
        nodes = np.linspace(logs.min(), logs.max(), _NODES)
        place = (logs - nodes[0]) / (nodes[1] - nodes[0])
        first = np.clip(place.astype(np.int64) - 1, 0, _NODES - 4)
        a, b, c, d = (place - first - offset for offset in range(4))
        shares = (
            np.column_stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6]) * sign[:, None]
        )
        columns = (pattern * _NODES + first)[:, None] + np.arange(4)
        rows = 4 * np.append(0, np.cumsum(np.bincount(spell, minlength=count)))
        matrix = csr_array((shares.ravel(), columns.ravel(), rows), shape=(count, _NODES * len(distinct)))
        return cls(np.tile(np.exp(nodes), len(distinct)), np.repeat(distinct, _NODES, axis=0), matrix)


def _patterns(x: Floats) -> tuple[Floats, Ints] | None:
    """The distinct rows and which each row is, if they are few."""
    mark = x @ np.random.default_rng(0).uniform(1, 2, x.shape[1])
    pattern, firsts = np.full(len(x), -1), list[int]()
    while len(firsts) < _MOST_PATTERNS:
        firsts.append(int(pattern.argmin()))
        pattern[np.abs(mark - mark[firsts[-1]]) < 1e-12] = len(firsts) - 1
        if pattern.min() == 0:
            return x[firsts], pattern
    return None


class Sample:
    """Spells, laid out once for any weights and any family."""

    def __init__(self, spells: Spells) -> None:
        self.spells, moved = spells, np.flatnonzero(spells.moved)
        self.background = spells.background[moved] if spells.background.any() else None
        self.transitions = _Points.of(
            spells, moved, spells.stop[moved], np.ones(len(moved)), may_bin=self.background is None
        )
        ends = np.column_stack([spells.start, spells.stop])
        spell, end = np.nonzero((ends > 0) & (spells.stop > spells.start)[:, None])
        self.ends = _Points.of(spells, spell, ends[spell, end], np.where(end, -1.0, 1.0), may_bin=True)


class Likelihood:
    """Of the parameters: the coefficients of the location, and then the shapes."""

    def __init__(self, sample: Sample, family: Family, weights: Floats) -> None:
        self._terms, self._weights, transitions, ends = (
            sample.spells.x.shape[1],
            weights,
            sample.transitions,
            sample.ends,
        )

        def of_transitions(location: Floats, shapes: Floats) -> Floats:
            fitted = family.log_hazard(transitions.time, location, shapes)
            return fitted if sample.background is None else np.log(np.exp(fitted) + sample.background)

        def of_ends(location: Floats, shapes: Floats) -> Floats:
            return family.cumulative(ends.time, location, shapes)

        self._parts: list[tuple[_Points, Term, Floats]] = [
            (points, term, weights @ points.of_spells)
            for points, term in ((transitions, of_transitions), (ends, of_ends))
        ]

    def value(self, parameters: Floats) -> float:
        coefficients, shapes = parameters[: self._terms], parameters[self._terms :]
        total = sum(weight @ term(points.x @ coefficients, shapes) for points, term, weight in self._parts)
        return float(total) if np.isfinite(total) else -np.inf

    def at(self, parameters: Floats) -> "LikelihoodAt":
        return LikelihoodAt(self, parameters, self.value(parameters))

    def derivatives(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The score and the observed information."""
        score, information, terms = np.zeros(len(parameters)), np.zeros((len(parameters),) * 2), self._terms
        for points, term, weight in self._parts:
            first, second = self._differences(points, term, parameters)
            score += weight @ _chained(points, first)
            weighted = points.x.T * weight
            information[:terms, :terms] -= (weighted * second[0, 0]) @ points.x
            information[:terms, terms:] -= weighted @ second[0, 1:].T
            information[terms:, terms:] -= second[1:, 1:] @ weight
        information[terms:, :terms] = information[:terms, terms:].T
        return score, information

    def scores(self, parameters: Floats) -> Floats:
        """Shape (spells, parameters), times the weights."""
        each = [
            points.of_spells @ _chained(points, self._differences(points, term, parameters)[0])
            for points, term, _ in self._parts
        ]
        return np.asarray(self._weights[:, None] * (each[0] + each[1]))

    def _differences(self, points: _Points, term: Term, parameters: Floats) -> tuple[Floats, Floats]:
        """Central differences by the location and the shapes, (·, points) and (·, ·, points)."""
        location, shapes = points.x @ parameters[: self._terms], parameters[self._terms :]
        steps = _STEP * np.eye(1 + len(shapes))

        def at(step: Floats) -> Floats:
            return term(location + step[0], shapes + step[1:])

        middle = term(location, shapes)
        up, down = (np.array([at(side * step) for step in steps]) for side in (1, -1))
        bend = up + down - 2 * middle
        second = np.zeros((len(steps), *bend.shape))
        second[np.diag_indices(len(steps))] = bend
        for i, j in combinations(range(len(steps)), 2):
            both = at(steps[i] + steps[j]) + at(-steps[i] - steps[j]) - 2 * middle
            second[i, j] = second[j, i] = (both - bend[i] - bend[j]) / 2
        return (up - down) / (2 * _STEP), second / _STEP**2


@dataclass(frozen=True)
class LikelihoodAt:
    """A point of Newton's method. The derivatives are put off, since a step that loses needs none."""

    likelihood: Likelihood
    parameters: Floats
    value: float

    @cached_property
    def _derivatives(self) -> tuple[Floats, Floats]:
        return self.likelihood.derivatives(self.parameters)

    @property
    def score(self) -> Floats:
        return self._derivatives[0]

    @property
    def information(self) -> Floats:
        return self._derivatives[1]


def _chained(points: _Points, first: Floats) -> Floats:
    return np.hstack([points.x * first[0, :, None], first[1:].T])
