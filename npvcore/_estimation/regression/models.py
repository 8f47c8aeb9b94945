"""The models of the regression route: Cox intensities, the starting mix and the weighted cost models."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._core.clock import count_before, tolerance
from npvcore._core.diagram import arrow_label
from npvcore._core.flows import FAR_FUTURE
from npvcore._data.histories.covariates import Design
from npvcore._data.histories.histories import Histories
from npvcore._estimation.arm_terms import ArmTerms
from npvcore._estimation.costs.fit import CostFit
from npvcore._estimation.costs.model import CostModel
from npvcore._estimation.costs.records import sojourn_records, transition_records
from npvcore._estimation.cox.influence import CoxInfluence
from npvcore._estimation.cox.intensities import Intensities, IntensityModel
from npvcore._estimation.multistate.entry_times import Shadows
from npvcore._estimation.multistate.product_integral import Jumps
from npvcore._estimation.multistate.starting_mix import StartingMix, StartingMixModel
from npvcore._estimation.multistate.timetable import Timetable
from npvcore._estimation.regression.population import Population
from npvcore._estimation.weights.censoring import Censoring, CensoringModel, LateEntry
from npvcore._settings.schema import Model

_SPANS_FOR_TIME_TERMS = 10
_SPANS_FOR_PART_OF_FOLLOW_UP = 20
_STEPS_FOR_TIME_TERMS = 400


def covariates_of(model: Model) -> list[str]:
    """Every covariate that some part of the model uses."""
    return list(
        dict.fromkeys([*model.of_hazards, *(model.cost_covariates or ()), *model.censoring_covariates])
    )


@dataclass(frozen=True)
class EventFit:
    weights: Floats
    intensities: Intensities
    starting_mix: StartingMix
    censoring: Censoring
    late_entry: LateEntry | None


class EventModels:
    """The models that do not depend on the horizon."""

    def __init__(self, histories: Histories, model: Model, weights: Floats) -> None:
        histories.require_transitions()
        self.histories = histories
        self.design = Design(histories, covariates_of(model), model)
        self.intensity_model = IntensityModel(histories, self.design, model)
        self._starting_mix = StartingMixModel(histories, self.design, model)
        x = self.design.by_patient[:, self.design.columns(model.censoring_covariates)]
        self.covered = histories.while_covered
        """What the cost models are fitted to, so that G is the chance of being followed and covered."""
        self._censoring = CensoringModel(self.covered, x, model.ties == "efron")
        self.usual = self.fit(weights)

    def on(self, histories: Histories) -> "EventModels":
        """The same fits, for histories with other amounts."""
        models = copy(self)
        models.histories, models.covered = histories, histories.while_covered
        return models

    def fit(self, weights: Floats) -> EventFit:
        """All of them, given case weights (patients,)."""
        return EventFit(
            weights,
            self.intensity_model.fit(weights),
            self._starting_mix.fit(weights),
            self._censoring.fit(weights),
            LateEntry(self.covered, weights) if self.histories.has_late_entry else None,
        )

    @cached_property
    def influences(self) -> list[CoxInfluence]:
        """On the usual fit of each group of transitions."""
        model = self.intensity_model
        pairs = zip(model.groups, self.usual.intensities.fits, strict=True)
        return [CoxInfluence(group.sets, fit, self.usual.weights, model.efron) for group, fit in pairs]

    def population(self, terms: Floats, depth: int, most_profiles: int) -> Population:
        """The profiles to average over, from each patient's terms."""
        arm_terms, coefficients = self.intensity_model.arm_terms, self.usual.intensities.coefficients
        slopes = [
            coefficients @ arm_terms.slopes(arm, terms.shape[1]) for arm in range(len(self.histories.arms))
        ]
        distinct = [of_arm for arm, of_arm in enumerate(slopes) if not arm or (of_arm != slopes[0]).any()]
        # Log hazard ratios say most about who is alike; the terms stand in for their effect on cost.
        features = np.hstack([terms @ np.clip(np.vstack(distinct), -2, 2).T, 0.25 * terms])
        first_state = self.histories.patients.first_state
        return Population.of(terms, first_state, np.asfortranarray(features), depth, most_profiles)


@dataclass(frozen=True)
class RegressionFit:
    events: EventFit
    sojourn: CostFit
    transition: CostFit

    @property
    def costs(self) -> tuple[CostFit, CostFit]:
        return self.sojourn, self.transition


class Regression:
    """The two cost models for one horizon, with records weighted by 1 / (G H), on top of the event models."""

    def __init__(self, events: EventModels, model: Model, horizon: float) -> None:
        self.events, self.horizon = events, horizon
        self.exponential_form = model.probabilities == "exponential"
        histories, diagram = events.covered, events.histories.diagram
        self.cost_terms = ArmTerms.of(events.design, histories.arms, model.of_costs, model.interactions)
        terms = events.design.of_rows(histories.stays.position)
        x = self.cost_terms.values(histories.patients.arm[histories.stays.patient], terms)
        self.intervals = np.array(sorted({t for t in model.intervals if t < horizon - tolerance(horizon)}))
        changes_with_time = bool(model.time_terms or model.length_term)
        spans = _SPANS_FOR_TIME_TERMS if changes_with_time else 1
        if histories.has_late_entry or histories is not events.histories:
            spans = _SPANS_FOR_PART_OF_FOLLOW_UP
        edges = _distinct(self.intervals, np.linspace(0, horizon, spans + 1))
        records, self.finished_only = sojourn_records(histories, x, edges, self.intervals)
        states, arrows, arms = len(diagram.states), len(diagram.arrows), len(histories.arms)
        shape, categories = (states, len(self.intervals) + 1, arms), len(histories.categories)
        self.sojourn_model = CostModel(
            records, diagram.states, shape, categories, self._costly_states(), model, model.log_rate
        )
        self.transition_model = CostModel(
            transition_records(histories, x, horizon),
            [arrow_label(*arrow) for arrow in diagram.arrows],
            (arrows, 1, arms),
            categories,
            np.zeros(arrows, dtype=bool),
            model,
        )
        self.shadows = Shadows(diagram, model.entry_term or model.length_term)
        # A rate with terms in time is read at the middle of each step, so no step may be long.
        cuts = np.linspace(0, horizon, _STEPS_FOR_TIME_TERMS + 1)[1:] if changes_with_time else np.zeros(0)
        cuts, schedules = np.concatenate([cuts, self.intervals]), events.intensity_model.schedules
        first = _grid(histories.times, schedules[0].tick, cuts)
        self._grids = [
            first if schedule is schedules[0] else _grid(histories.times, schedule.tick, cuts)
            for schedule in schedules
        ]
        """For each arm, the times of its ticks and the tick of each jump."""

    @property
    def cost_models(self) -> tuple[CostModel, CostModel]:
        return self.sojourn_model, self.transition_model

    @cached_property
    def usual(self) -> RegressionFit:
        return self._with_costs(self.events.usual)

    def refit(self, weights: Floats) -> RegressionFit:
        """Every model again, G included."""
        return self._with_costs(self.events.fit(weights), self.usual.costs)

    def timetable(self, fit: RegressionFit, arm: int) -> Timetable:
        schedule, (times, tick) = self.events.intensity_model.schedules[arm], self._grids[arm]
        hazard = fit.events.intensities.hazards[schedule.place]
        return Timetable(times, Jumps.plain(tick, schedule.arrow, hazard, schedule.fixed), schedule.place)

    def entry_steps(self, model: CostModel) -> Ints:
        """The step in the middle of each record, where H is read."""
        if model is self.transition_model:
            return model.records.weight_tick + 1
        return np.maximum(count_before(self.events.histories.times, model.records.time), 1)

    def _with_costs(self, events: EventFit, near: Sequence[CostFit | None] = (None, None)) -> RegressionFit:
        fits = []
        for model, start in zip(self.cost_models, near, strict=True):
            patient = model.records.patient
            weight = events.weights[patient] * events.censoring.weights(patient, model.records.weight_tick)
            if events.late_entry:
                weight *= events.late_entry.weights(patient, self.entry_steps(model))
            fits.append(model.fit(weight, start))
        return RegressionFit(events, *fits)

    def _costly_states(self) -> Mask:
        histories = self.events.covered
        accruals, lumps, stays, times = histories.accruals, histories.lumps, histories.stays, histories.times
        costly = stays.cost_unknown.copy()
        costly[accruals.stay] = costly[lumps.stay[~lumps.of_transition]] = True
        costly &= times[stays.lo] < self.horizon
        return np.bincount(stays.state[costly], minlength=len(histories.diagram.states)) > 0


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
