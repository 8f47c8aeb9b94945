"""The regression route: Cox intensities times censoring-weighted cost models, equations (18) and (19)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, divide, sum_by
from npvcore._data.clock import count_before, count_through, tolerance
from npvcore._data.histories.covariates import Design
from npvcore._data.histories.diagram import arrow_label
from npvcore._data.histories.histories import Histories
from npvcore._estimation.censoring import Censoring, CensoringModel
from npvcore._estimation.cost_model import CostFit, CostModel
from npvcore._estimation.cost_records import sojourn_records, transition_records
from npvcore._estimation.flows import FAR_FUTURE, Flows, Opening, Payments, Start
from npvcore._estimation.intensities import Intensities, IntensityModel
from npvcore._estimation.population import Population
from npvcore._estimation.product_integral import Jumps, Propagated, propagate
from npvcore._settings.schema import Model

_SPANS_FOR_TIME_TERMS = 10
_STEPS_FOR_TIME_TERMS = 400


def covariates_of(model: Model) -> list[str]:
    """Every covariate that some part of the model uses."""
    own = [name for entry in model.transition_covariates for name in entry.covariates]
    return list(
        dict.fromkeys([*model.covariates, *own, *(model.cost_covariates or ()), *model.censoring_covariates])
    )


class EventModels:
    """The models that do not depend on the horizon: the intensities and the censoring."""

    def __init__(self, histories: Histories, model: Model) -> None:
        self.histories = histories
        self.design = Design(histories, covariates_of(model), model)
        self.intensity_model = IntensityModel(histories, self.design, model)
        x = self.design.by_patient[:, self.design.columns(model.censoring_covariates)]
        self.censoring_model = CensoringModel(histories, x, model.ties == "efron")
        self.intensities = self.intensity_model.fit(np.ones(len(histories)))
        self.censoring = self.censoring_model.fit(np.ones(len(histories)))

    def population(self, terms: Floats, depth: int) -> Population:
        """The profiles to average over, from each patient's terms."""
        coefficients = self.intensities.coefficients[:, len(self.intensity_model.names) - terms.shape[1] :]
        # Log hazard ratios say most about who is alike; the terms stand in for their effect on cost.
        features = np.hstack([terms @ np.clip(coefficients, -2, 2).T, 0.25 * terms])
        return Population.of(terms, self.histories.patients.first_state, np.asfortranarray(features), depth)


@dataclass(frozen=True)
class RegressionFit:
    weights: Floats
    intensities: Intensities
    censoring: Censoring
    sojourn: CostFit
    transition: CostFit


class Regression:
    """Everything that is fitted for one horizon."""

    def __init__(self, events: EventModels, model: Model, horizon: float) -> None:
        self.events, self.horizon = events, horizon
        self._exponential_form = model.probabilities == "exponential"
        histories, diagram = events.histories, events.histories.diagram
        self.cost_columns = events.design.columns(
            model.covariates if model.cost_covariates is None else model.cost_covariates
        )
        x = events.design.by_stay[:, self.cost_columns]
        self.intervals = np.array(sorted({t for t in model.intervals if t < horizon - tolerance(horizon)}))
        edges = _distinct(
            self.intervals, np.linspace(0, horizon, _SPANS_FOR_TIME_TERMS + 1 if model.time_terms else 2)
        )
        records, self.finished_only = sojourn_records(histories, x, edges, self.intervals)
        states, arrows, arms = len(diagram.states), len(diagram.arrows), len(histories.arms)
        shape = (states, len(self.intervals) + 1, arms)
        self.sojourn_model = CostModel(
            records, diagram.states, shape, self._costly_states(), model, model.log_rate
        )
        labels = [arrow_label(*arrow) for arrow in diagram.arrows]
        self.transition_model = CostModel(
            transition_records(histories, x, horizon),
            labels,
            (arrows, 1, arms),
            np.zeros(arrows, dtype=bool),
            model,
        )
        # A rate with terms in time is read at the middle of each step, so no step may be long.
        cuts = np.linspace(0, horizon, _STEPS_FOR_TIME_TERMS + 1)[1:] if model.time_terms else np.zeros(0)
        cuts = np.concatenate([cuts, self.intervals])
        self._grids = [_grid(histories.times, ticks, cuts) for ticks in events.intensity_model.jump_ticks]

    @cached_property
    def usual(self) -> RegressionFit:
        """The fit with every patient counted once."""
        return self._with_costs(
            np.ones(len(self.events.histories)), self.events.intensities, self.events.censoring
        )

    def refit(self, weights: Floats) -> RegressionFit:
        """Every model again, G included."""
        return self._with_costs(
            weights, self.events.intensity_model.fit(weights), self.events.censoring_model.fit(weights)
        )

    def flows(
        self,
        fit: RegressionFit,
        profiles: tuple[Floats, Floats, Ints],
        arm: int,
        opening: Opening,
        start: Start,
    ) -> tuple[Flows, float]:
        """An arm's flows, averaged over the profiles, and the first time that jumps were scaled to 1."""
        model, histories = self.events.intensity_model, self.events.histories
        baseline = arm if model.own_baselines else 0
        times, jump_tick = self._grids[baseline]
        jumps = Jumps(jump_tick, model.jump_arrows[baseline], fit.intensities.baselines[baseline])
        terms, weight, first_state = profiles
        risk = np.exp(
            np.minimum(fit.intensities.coefficients @ model.with_arm(np.full(len(terms), arm), terms).T, 200)
        )
        marks = np.array(
            [cost.slopes @ terms[:, self.cost_columns].T for cost in (fit.sojourn, fit.transition)]
        )

        def run(times: Floats, jumps: Jumps, mass: Floats) -> Propagated:
            logs = (fit.sojourn.log_link, fit.transition.log_link)
            return propagate(histories.diagram, times, jumps, mass, risk, marks, logs, self._exponential_form)

        mass = _starting_mass(opening.mix, weight, first_state)
        if start.time > 0:
            # Those who are in the state at that time are not a random sample of those who started.
            offset = int(count_through(times, start.time)) - 1
            everyone = sum_by(first_state, weight, len(opening.mix)) / weight.sum()
            there = run(times[: offset + 1], jumps, _starting_mass(everyone, weight, first_state)).final[
                start.state
            ]
            if there.sum() > 1e-12:
                mass = np.outer(opening.mix, there / there.sum())
            times, jumps = np.maximum(times[offset:], start.time), jumps.after(offset)
        result = run(times, jumps, mass)
        moves = Payments(jumps.tick, jumps.arrow, result.moved)
        move_cost = fit.transition.expected(
            arm, jumps.arrow, np.zeros_like(jumps.arrow), times[jumps.tick], result.moved, result.marked_moved
        )
        rates = None
        if fit.sojourn.priced.any():
            middle = np.append(times[0], (times[:-1] + times[1:]) / 2)[:, None]
            before = np.vstack([result.occupancy[:1], result.occupancy[:-1]])
            state = np.arange(len(opening.mix))
            interval = count_before(self.intervals, middle if len(self.intervals) else 0.0)
            rates = fit.sojourn.expected(arm, state, interval, middle, before, result.marked_occupancy)
        none = Payments.none()
        flows = Flows(
            times, result.occupancy, moves, replace(moves, amount=move_cost), rates, none, None, none, opening
        )
        return flows, result.first_scaled

    def record_weights(self, model: CostModel, censoring: Censoring) -> Floats:
        return censoring.weights(model.records.patient, model.records.weight_tick)

    def _with_costs(self, weights: Floats, intensities: Intensities, censoring: Censoring) -> RegressionFit:
        sojourn, transition = (
            model.fit(weights[model.records.patient] * self.record_weights(model, censoring))
            for model in (self.sojourn_model, self.transition_model)
        )
        return RegressionFit(weights, intensities, censoring, sojourn, transition)

    def _costly_states(self) -> Mask:
        histories = self.events.histories
        accruals, lumps, stays, times = histories.accruals, histories.lumps, histories.stays, histories.times
        costly = stays.cost_unknown.copy()
        costly[accruals.stay] = costly[lumps.stay[~lumps.of_move]] = True
        costly &= times[stays.lo] < self.horizon
        return np.bincount(stays.state[costly], minlength=len(histories.diagram.states)) > 0


def _starting_mass(mix: Floats, weight: Floats, first_state: Ints) -> Floats:
    """(states, profiles): each starting state's share, spread over the profiles of those who start there."""
    own = weight * (first_state == np.arange(len(mix))[:, None])
    own[own.sum(axis=1) == 0] = weight
    return mix[:, None] * divide(own, own.sum(axis=1, keepdims=True))


def _distinct(*times: Floats) -> Floats:
    merged = np.unique(np.concatenate(times))
    return merged[np.append(np.diff(merged) > 10 * tolerance(merged[-1]), True)]


def _grid(times: Floats, jump_ticks: Ints, cuts: Floats) -> tuple[Floats, Ints]:
    """The times of the jumps and the cuts as ticks of their own, and each jump's tick among them."""
    new = np.diff(jump_ticks, prepend=0) > 0
    grid = np.concatenate([[0.0], times[jump_ticks[new]], cuts, [FAR_FUTURE]])
    order = np.argsort(grid, kind="stable")
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return grid[order], position[np.cumsum(new)]
