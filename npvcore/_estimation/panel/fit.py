"""Intensities by maximum likelihood: log q is a level for each arrow and period, plus its coefficients."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Mask, sum_by, sums_by
from npvcore._data.histories.covariates import Design
from npvcore._data.histories.histories import Histories
from npvcore._estimation.arm_terms import ArmTerms
from npvcore._estimation.cox.intensities import columns_by_arrow
from npvcore._estimation.linear import independent_columns
from npvcore._estimation.newton import longest, maximise
from npvcore._estimation.panel.likelihood import Network, Pieces, likelihood
from npvcore._settings.schema import Model
from npvcore._threads import for_each

_LAST_GAIN = 1e-7
_LONGEST_STEP = 1.5
_FLAT = 1e-11
"""An eigenvalue of the information, scaled to a diagonal of 1, that tells nothing."""
_FASTEST = 200.0
"""Transitions in a usual gap between rows, of which visits can tell nothing."""
_RISING = 0.02
_FAST = 5.0
"""Transitions in a usual gap, past which Newton's step may be no more than rounding."""
_FIRST_PATIENTS = 4000
"""With several times as many, the search starts from the fit to so many."""
_MOST_CELLS = 1_000_000


class Coefficient(NamedTuple):
    arrow: int
    term: int
    """Its place among the model's ``terms``."""
    parameter: int


class _Point(NamedTuple):
    value: float
    score: Floats
    information: Floats
    scores: Floats
    """(spells, parameters), weighted."""
    years: Floats


class PanelModel:
    """The pairs of rows, laid out once so that a refit with other weights needs no sorting."""

    def __init__(self, histories: Histories, design: Design, model: Model) -> None:
        self.histories, self.design, self.periods = histories, design, np.unique(model.periods).astype(float)
        self.terms = ArmTerms.of(design, histories.arms, model.of_hazards, model.interactions, True, True)
        """The first is the constant."""
        self.arm = histories.patients.arm[histories.stays.patient]
        self.x = self.terms.values(self.arm, design.of_stays())
        """(pairs, terms)."""
        self.pieces = Pieces.of(histories, self.periods, self.x[:, self.terms.column >= 0])
        self.gaps = histories.times[histories.stays.hi] - histories.times[histories.stays.lo]
        self._usual_gap = np.median(self.gaps)
        self.shape = len(self.periods) + 1, len(histories.diagram.arrows)
        self.coefficients: list[Coefficient] = []
        """Of the first period, where each has its own."""
        self.left_out: list[tuple[int, int]] = []
        """Arrows and terms that those who are found in the arrow's state cannot tell from earlier terms."""
        self.spread = self._spread(model)
        """(periods × arrows, terms, parameters): 1 where a parameter is that term's coefficient."""
        self._spells = self.pieces.first_pairs
        self._patient, self._x = histories.stays.patient[self._spells], self.x[self._spells]

    def fit(self, weights: Floats, start: Floats | None = None) -> "PanelFit":
        """``weights`` are the patients'. The start needs no help, but a refit is quicker from the usual."""
        if start is None:
            start = self._crude(weights)
            if (every := len(weights) // _FIRST_PATIENTS) > 2:
                some = self.fit(weights * (np.arange(len(weights)) % every == 0), start)
                start = some.parameters if some.converged and not some.is_unbounded.any() else start
        found = maximise(
            lambda parameters: self._evaluate(parameters, weights),
            start,
            _LAST_GAIN,
            invert=lambda information: _inverse(information)[0],
            excess=lambda _, step: longest(step) / _LONGEST_STEP,
            halts=lambda parameters, *_: self.paces(parameters).max() > _FASTEST,
            most_steps=200,
        )
        # The likelihood can level off so fast that nothing is gained, while an intensity still rises.
        step, paces = found.step, self.paces(found.parameters)
        if paces.max() > _FAST:
            rows = self.of_mean_patient.reshape(paces.size, -1)
            faster = np.linalg.pinv(rows) @ (paces > paces.max() / _FAST).ravel()
            if self._evaluate(found.parameters + faster, weights).value > found.point.value - 1e-3:
                step = faster
        is_rising = (self.of_mean_patient @ step > _RISING) & (paces > 1)
        converged = found.converged and math.isfinite(found.point.value) and not is_rising.any()
        return PanelFit(self, weights, found.parameters, step, converged, found.point)

    def years(self, parameters: Floats, nudge: Floats | float = 0.0) -> Floats:
        """Shape (pairs, states), with a ``nudge`` (periods × arrows,) added to every log intensity."""
        return self._evaluate(parameters, np.ones(len(self.histories)), nudge, False).years

    def paces(self, parameters: Floats) -> Floats:
        """Shape (arms, periods, arrows): the mean patient's transitions in a usual gap between rows."""
        return np.asarray(np.exp(self.of_mean_patient @ parameters) * self._usual_gap)

    def found_in(self, state: int) -> Mask:
        """The pairs of rows that begin or end there."""
        return np.asarray((self.histories.stays.state == state) | (self.histories.stays.seen == state))

    def by_patient(self, of_spells: Floats) -> Floats:
        return sums_by(self._patient, of_spells.T, len(self.histories))

    @cached_property
    def of_mean_patient(self) -> Floats:
        """Shape (arms, periods, arrows, parameters): what gives the log intensities of the mean patient."""
        mean, arms = np.zeros((1, len(self.design.terms))), range(len(self.histories.arms))
        rows = np.array([self.terms.values(arm, mean)[0] @ self.spread for arm in arms])
        return rows.reshape(len(arms), *self.shape, -1)

    def _evaluate(
        self, parameters: Floats, weights: Floats, nudge: Floats | float = 0.0, with_curvature: bool = True
    ) -> _Point:
        diagram, (size, terms, count) = self.histories.diagram, self.spread.shape
        years, scores = np.zeros((len(self.x), len(diagram.states))), np.zeros((len(self._x), count))
        coefficients, spread = (self.spread @ parameters).T, self.spread.reshape(-1, count)
        network = Network.of(diagram)
        batch = max(_MOST_CELLS // max(size, terms) ** 2, 1)

        def of_batch(first: int) -> tuple[float, Floats]:
            x, weight = self._x[first : first + batch], weights[self._patient[first : first + batch]]
            rates = np.exp(np.minimum(x @ coefficients + nudge, 50)).reshape(-1, *self.shape)
            values, slopes, curvatures = likelihood(
                self.pieces, network, first, rates, weight > 0, years, with_curvature
            )
            if not with_curvature:
                return 0.0, np.zeros((size * size, terms * terms))
            weighted = (x * weight[:, None])[:, None]
            scores[first : first + batch] = (slopes[..., None] * weighted).reshape(len(x), -1) @ spread
            products = (x[..., None] * weighted).reshape(len(x), -1)
            return float(weight @ values), curvatures.reshape(len(x), -1).T @ products

        values, parts = zip(*for_each(of_batch, range(0, len(self._x), batch), len(self.x)), strict=True)
        curvature = np.sum(parts, axis=0).reshape(size, size, terms, terms).swapaxes(1, 2)
        information = -spread.T @ curvature.reshape(len(spread), -1) @ spread
        return _Point(sum(values), scores.sum(axis=0), information, scores, years)

    def _spread(self, model: Model) -> Floats:
        terms, index = self.terms, dict[tuple[int, int, int], int]()
        shared = np.isin(terms.column, self.design.columns(model.shared))
        by_period = (terms.column < 0) & ((terms.arm < 0) | (model.arm_effect == "baseline"))
        cells, diagram = [], self.histories.diagram
        grams = [x.T @ x for x in (self.x[self.found_in(state)] for state in range(len(diagram.states)))]
        overall = self.x.T @ self.x
        for arrow, used in enumerate(columns_by_arrow(diagram, self.design, terms, model)):
            own, every = (
                independent_columns(gram[np.ix_(used, used)], 1e-12)
                for gram in (grams[diagram.sources[arrow]], overall)
            )
            is_told = np.where(shared[used], every, own) | (used == 0)
            self.left_out += [(arrow, term) for term in used[~is_told].tolist()]
            used, has_first_arm = used[is_told], (self.arm[self.found_in(diagram.sources[arrow])] == 0).any()
            for term, period in np.ndindex(len(used), self.shape[0]):
                term = int(used[term])
                key = (-1 if shared[term] else arrow, term, period if by_period[term] else -1)
                cells.append((period * self.shape[1] + arrow, term, index.setdefault(key, len(index))))
                if term and not period and (has_first_arm or terms.arm[term] < 0):
                    self.coefficients.append(Coefficient(arrow, term, index[key]))
        spread = np.zeros((math.prod(self.shape), len(terms.names), len(index)))
        spread[tuple(np.transpose(cells))] = 1.0
        return spread

    def _crude(self, weights: Floats) -> Floats:
        """As if patients took a shortest path between two rows, and spent half the time at each end."""
        pairs, diagram = self.histories.stays, self.histories.diagram
        states, weight, far = len(diagram.states), weights[pairs.patient], diagram.distances
        after = self.histories.state_after
        seen = sum_by(pairs.state * states + after, weight, states**2).reshape(states, states)
        by_arrow = far[:, diagram.sources, None] + 1 + far[diagram.targets]
        made = np.einsum("ab,akb->k", seen, by_arrow == far[:, None])
        years = sum_by(np.append(pairs.state, after), np.tile(weight * self.gaps / 2, 2), states)
        rates = (made + 0.5) / (years[diagram.sources] + self.gaps.mean())
        return np.asarray(np.tile(np.log(rates), self.shape[0]) @ self.spread[:, 0])


@dataclass(frozen=True, eq=False)
class PanelFit:
    model: PanelModel
    weights: Floats
    parameters: Floats
    last_step: Floats
    """It stays long where a parameter grows without bound."""
    converged: bool
    _point: _Point
    """Before the last step, which is too short to matter to an error."""

    @property
    def log_likelihood(self) -> float:
        return self._point.value + float(self.last_step @ self._point.score) / 2

    @cached_property
    def years(self) -> Floats:
        """Shape (pairs, states): the expected time in each between two rows, given all the patient's rows."""
        return self.model.years(self.parameters)

    @cached_property
    def influences(self) -> Floats:
        """Shape (parameters, patients)."""
        return _inverse(self._point.information)[0] @ self.model.by_patient(self._point.scores)

    def rates(self, arm: int, terms: Floats) -> Floats:
        """Shape (profiles, periods, arrows), a year, for rows of the design."""
        logs = self.model.terms.values(arm, terms) @ (self.model.spread @ self.parameters).T
        return np.exp(np.minimum(logs, 50)).reshape(-1, *self.model.shape)

    @property
    def paces(self) -> Floats:
        return self.model.paces(self.parameters)

    @property
    def is_unbounded(self) -> Mask:
        """For each parameter."""
        return np.asarray(np.abs(self.last_step) > 0.1)

    @cached_property
    def is_told(self) -> Mask:
        """For each parameter, whether it has a finite estimate and error."""
        return np.asarray(~self.is_unbounded & np.isfinite(self.errors(np.eye(len(self.parameters)))))

    @cached_property
    def made(self) -> Floats:
        """Shape (arms, periods, arrows): about how many transitions are expected, given the rows."""
        model, pieces, result = self.model, self.model.pieces, np.zeros(self.paces.shape)
        coefficients = (model.spread @ self.parameters).reshape(*model.shape, -1)
        for arm, period in np.ndindex(result.shape[:2]):
            is_own = (model.arm[pieces.pair] == arm) & (pieces.period == period) & (pieces.length > 0)
            pair = pieces.pair[is_own]
            years = self._point.years[pair][:, model.histories.diagram.sources]
            rates = np.exp(np.minimum(model.x[pair] @ coefficients[period].T, 50))
            result[arm, period] = pieces.length[is_own] / model.gaps[pair] @ (years * rates)
        return result

    @cached_property
    def is_vanishing(self) -> Mask:
        """Shape (arms, periods, arrows): the intensities that run to 0, and not only for some patients."""
        return np.asarray((self.model.of_mean_patient @ self.last_step < -0.1) & (self.made < 0.01))

    def errors(self, rows: Floats) -> Floats:
        """The model's own, of combinations of the parameters. It is infinite for one that cannot be told."""
        inverse, flat = _inverse(self._point.information)
        variance = np.einsum("...p,pq,...q->...", rows, inverse, rows)
        return np.where((np.abs(rows @ flat) > 1e-3).any(axis=-1), np.inf, np.sqrt(np.abs(variance)))


def _inverse(information: Floats) -> tuple[Floats, Floats]:
    """With every eigenvalue taken as positive, so that a step climbs; and the directions that are flat."""
    size = np.sqrt(np.abs(information.diagonal()))
    scale = np.where(size > 1e-7, size, 1.0)
    values, vectors = np.linalg.eigh(np.nan_to_num(information / np.outer(scale, scale)))
    is_told, vectors = np.abs(values) > _FLAT, vectors / scale[:, None]
    told, flat = vectors[:, is_told], vectors[:, ~is_told]
    return told / np.abs(values[is_told]) @ told.T, flat / np.linalg.norm(flat, axis=0)
