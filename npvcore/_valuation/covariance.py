"""One uncertainty for everything: what is kept of the patients' influences, jointly across the arms.

An influence is the derivative of a result by a patient's log weight. The sum of the products of two results'
influences is their covariance: the infinitesimal jackknife (Jaeckel, 1972).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from npvcore._arrays import Floats, Ints, divide, sparse_if_large
from npvcore._data.histories.sampling import Groups
from npvcore._estimation.weights.weighting import Weighting
from npvcore._threads import for_each

_EXTREME_UNITS = 1000


@dataclass(frozen=True)
class Influences:
    """The derivatives of some arms' results by the log weights of some patients."""

    rows: Floats
    patients: Ints
    """Of the cohort, in order: one for each column."""
    arms: Ints
    index: Ints
    """(those arms, results): the row of each result, or -1 for one that cannot vary."""


@dataclass(frozen=True)
class Upstream:
    """A fit that was made before any weights but the sampling ones, and that the results depend on."""

    slopes: Floats
    """(arms, results, parameters)."""
    rows: Floats
    """(parameters, patients)."""

    def joined(self, other: "Upstream") -> "Upstream":
        return Upstream(
            np.concatenate([self.slopes, other.slopes], axis=-1), np.vstack([self.rows, other.rows])
        )


def independent(
    parts: Sequence[Influences], weighting: Weighting, upstream: Upstream | None = None
) -> list[Influences]:
    """The parts, joined if they share anything, and with rows whose squares add up to the variances."""
    count = len(weighting.weights)
    if weighting.keeps_patients_apart and sum(len(part.patients) for part in parts) <= count and not upstream:
        return list(parts)
    joined = stacked(parts, count)
    rows = weighting.influences(joined.rows)
    if upstream:
        slopes = np.zeros((len(rows) + 1, len(upstream.rows)))
        slopes[joined.index] = upstream.slopes
        rows = rows + slopes[:-1] @ weighting.grouped(upstream.rows)
    return [replace(joined, rows=rows, patients=np.arange(rows.shape[1]))]


def stacked(parts: Sequence[Influences], patients: int) -> Influences:
    """The parts as one, with a column for each of the cohort's patients."""
    offsets = np.cumsum([0, *(len(part.rows) for part in parts)])
    rows = parts[0].rows
    if rows.shape != (offsets[-1], patients):
        rows = np.zeros((offsets[-1], patients))
        for part, first in zip(parts, offsets, strict=False):
            rows[first : first + len(part.rows), part.patients] = part.rows
    index = np.vstack(
        [np.where(p.index < 0, -1, p.index + by) for p, by in zip(parts, offsets, strict=False)]
    )
    return Influences(rows, np.arange(patients), np.concatenate([part.arms for part in parts]), index)


def combined(parts: Sequence[Influences], rows: Floats, patients: int) -> Floats:
    """Shape (arms, results, patients), for the combinations ``rows`` (arms, results, quantities)."""
    result = np.zeros((*rows.shape[:2], patients))
    for part in parts:
        for arm, index in zip(part.arms, part.index, strict=True):
            loadings = np.zeros((len(part.rows) + 1, rows.shape[1]))
            np.add.at(loadings, index, rows[arm].T)
            result[arm][:, part.patients] = loadings[:-1].T @ part.rows
    return result


def of_all_arms(rows: Floats) -> Influences:
    """From rows (arms, results, patients)."""
    arms, results, patients = rows.shape
    index = np.arange(arms * results).reshape(arms, results)
    return Influences(rows.reshape(-1, patients), np.arange(patients), np.arange(arms), index)


def covariances_between_arms(parts: Sequence[Influences], weighting: Weighting, arms: int) -> Floats:
    """For results that each arm has a row for. Shape (results, arms, arms)."""
    result = np.zeros((parts[0].index.shape[1], arms, arms))
    for part in independent(parts, weighting):
        if len(part.arms) == 1:
            result[:, part.arms[0], part.arms[0]] = np.einsum("qp,qp->q", part.rows, part.rows)[part.index[0]]
            continue
        for block, index in zip(result, part.index.T, strict=True):
            rows = part.rows[index]
            block[np.ix_(part.arms, part.arms)] = rows @ rows.T
    return result


@dataclass(frozen=True)
class Block:
    """Arms that share nothing with any other."""

    arms: Ints
    index: Ints
    gram: Floats
    extremes: Floats
    """The columns of the most influential units, which decide the third and fourth moments."""

    @classmethod
    def of(cls, part: Influences) -> "Block":
        rows, units = part.rows, part.rows.shape[1]
        gram = rows @ rows.T
        if units > _EXTREME_UNITS:
            size = np.einsum("q,qp,qp->p", divide(np.ones(len(gram)), gram.diagonal()), rows, rows)
            rows = rows[:, np.argpartition(size, -_EXTREME_UNITS)[-_EXTREME_UNITS:]]
        return cls(part.arms, part.index, gram, rows)

    def loadings(self, coefficients: Floats) -> Floats:
        """From coefficients (results, all arms, quantities) to those of the rows."""
        loadings = np.zeros((len(self.gram) + 1, len(coefficients)))
        np.add.at(loadings, self.index.ravel(), coefficients[:, self.arms].reshape(len(coefficients), -1).T)
        return loadings[:-1].T


@dataclass(frozen=True)
class Moments:
    """The sums of the powers of some results' influences; the third and fourth in standard errors."""

    second: Floats
    third: Floats
    fourth: Floats
    units: int
    """Patients, or groups of them, in the arms concerned."""


@dataclass(frozen=True)
class SamplingCovariance:
    """Results are combinations of the arms' quantities, with coefficients (results, arms, quantities)."""

    blocks: list[Block]
    patients: Ints
    """In each arm."""
    groups: Groups | None
    departures: Floats | None = None
    """(sources, arms, quantities): one standard deviation of each normal source beside the patients."""

    @classmethod
    def of(
        cls, parts: Sequence[Influences], weighting: Weighting, upstream: Upstream | None = None
    ) -> "SamplingCovariance":
        items = independent(parts, weighting, upstream)
        return cls(for_each(Block.of, items, len(weighting.weights)), weighting.patients, weighting.groups)

    def covariance(self, coefficients: Floats) -> Floats:
        apart = self._departed(coefficients)
        total = apart @ apart.T
        for block in self._concerned(coefficients):
            loadings = block.loadings(coefficients)
            total += loadings @ block.gram @ loadings.T
        return total

    def moments(self, coefficients: Floats) -> Moments:
        second, extremes = (
            np.square(self._departed(coefficients)).sum(axis=1),
            [np.zeros((len(coefficients), 0))],
        )
        for block in self._concerned(coefficients):
            loadings = block.loadings(coefficients)
            factor = sparse_if_large(loadings)
            second += np.einsum("rq,rq->r", factor @ block.gram, loadings)
            extremes.append(factor @ block.extremes)
        second = np.maximum(second, 0)
        standard = divide(np.hstack(extremes), np.sqrt(second)[:, None]).clip(-1, 1)
        squares = np.square(standard)
        arms = coefficients.any(axis=(0, 2))
        units = int(
            self.patients[arms].sum()
            if self.groups is None
            else self.groups.concerned(np.flatnonzero(arms).tolist()).sum()
        )
        return Moments(
            second, (squares * standard).sum(axis=1), np.square(squares).sum(axis=1), max(units, 1)
        )

    def freedom(self, arms: Sequence[int]) -> float:
        """The degrees of freedom of a result for these arms: those of the groups, or else infinite."""
        return np.inf if self.groups is None else self.groups.freedom(arms)

    def projected(self, rows: Floats) -> "SamplingCovariance":
        """For other quantities: each arm's combinations in ``rows`` (arms, results, quantities)."""
        blocks = []
        for block in self.blocks:
            loadings = block.loadings(each_arms_own(rows, block.arms))
            index = np.arange(len(loadings)).reshape(len(block.arms), -1)
            gram = loadings @ block.gram @ loadings.T
            blocks.append(Block(block.arms, index, gram, loadings @ block.extremes))
        departures = None if self.departures is None else np.einsum("arq,saq->sar", rows, self.departures)
        return SamplingCovariance(blocks, self.patients, self.groups, departures)

    def widened(self, departures: Floats) -> "SamplingCovariance":
        return replace(
            self,
            departures=departures if self.departures is None else np.vstack([self.departures, departures]),
        )

    def mapped(self, coefficients: Floats, like: Sequence[int]) -> "SamplingCovariance":
        """As `Sampled.mapped`. The new arms are one block."""
        arms, results, *others = coefficients.shape
        each = [(block.loadings(coefficients.reshape(-1, *others)), block) for block in self.blocks]
        gram = np.sum([loadings @ block.gram @ loadings.T for loadings, block in each], axis=0)
        extremes = np.hstack([loadings @ block.extremes for loadings, block in each])
        joined = Block(np.arange(arms), np.arange(arms * results).reshape(arms, results), gram, extremes)
        groups = self.groups and replace(self.groups, like=tuple(like))
        departures = (
            None if self.departures is None else np.tensordot(self.departures, coefficients, ((1, 2), (2, 3)))
        )
        return SamplingCovariance([joined], self.patients[list(like)], groups, departures)

    @property
    def correlated_arms(self) -> list[Ints]:
        """Sets of them that share nothing with any other."""
        every = [block.arms for block in self.blocks]
        return every if self.departures is None else [np.arange(len(self.patients))]

    def _departed(self, coefficients: Floats) -> Floats:
        """Shape (results, sources)."""
        if self.departures is None:
            return np.zeros((len(coefficients), 0))
        return np.tensordot(coefficients, self.departures, ((1, 2), (1, 2)))

    def _concerned(self, coefficients: Floats) -> list[Block]:
        return [block for block in self.blocks if coefficients[:, block.arms].any()]


def each_arms_own(rows: Floats, arms: Ints) -> Floats:
    """Rows (all arms, results, quantities) as coefficients, for one of these arms after another."""
    coefficients = np.zeros((len(arms), rows.shape[1], len(rows), rows.shape[2]))
    coefficients[np.arange(len(arms)), :, arms] = rows[arms]
    return coefficients.reshape(-1, len(rows), rows.shape[2])
