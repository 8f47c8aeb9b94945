"""The stays and their costs in years, as the curves and the mean costs use them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from npvcore._arrays import Columns, Floats, Ints, Mask, divide, ends_run, sum_by, sums_by
from npvcore._core.clock import count_through, tolerance
from npvcore._data.histories.covariates import Design
from npvcore._data.histories.histories import Histories
from npvcore._estimation.weights.dropout import StayWeights
from npvcore._models.extrapolation.sample import Outcome, Sample
from npvcore._models.records.cohort import FEW_PATIENTS, Cohort
from npvcore._settings.schema import Model

FEWEST_PATIENTS = 5
"""For a mean of their own."""
HALF_A_DAY = 0.5 / 365.25
Background = Callable[[Ints, Floats], Floats]
"""The known hazard of some patients, each at a time on the study's clock."""


@dataclass(frozen=True)
class Watched(Columns):
    patient: Ints
    state: Ints
    arrow: Ints
    start: Floats
    stop: Floats
    entered: Floats
    """When the state was entered, or else first seen."""
    is_entry_known: Mask
    factor: Floats
    """For dropout that depends on covariates; its mean at any time is 1, and it is taken as known."""
    cost_unknown: Mask
    covered_until: Floats
    is_transition_covered: Mask


@dataclass(frozen=True)
class Money(Columns):
    """An amount that is spread over a part of a stay, or paid at once where the two times are one."""

    stay: Ints
    start: Floats
    stop: Floats
    amount: Floats
    of_transition: Mask
    category: Ints


def usual_start(cohort: Cohort, weights: Floats) -> float:
    """The last time at which every arm has a tenth of its weight, and ten patients, under observation."""
    histories = cohort.histories
    patients, enough = histories.patients, np.ones(len(histories.times), dtype=bool)
    for members in cohort.members:
        counted = np.array([weights[members] / weights[members].sum(), np.ones(len(members))])
        entering, leaving = (
            sums_by(ticks[members] + 1, counted, len(enough) + 1) for ticks in (patients.entry, patients.exit)
        )
        share, count = np.cumsum(entering - leaving, axis=1)[:, :-1]
        enough &= (share >= 0.1 - 1e-9) & (count >= FEW_PATIENTS)
    return float(histories.times[enough].max(initial=0))


class Observed:
    def __init__(self, cohort: Cohort, model: Model) -> None:
        histories, weights = cohort.histories, cohort.weighting(model).weights
        histories.require_transitions()
        self._parts = [(histories, np.arange(len(histories)), np.ones(len(histories.stays)))]
        if model.method == "nonparametric" and model.censoring_covariates:
            each = cohort.dropouts(model, usual_start(cohort, weights) or cohort.longest_horizon)[0]
            self._parts = [
                (dropout.histories, members, _factors(dropout.usual))
                for dropout, members in zip(each, cohort.members, strict=True)
            ]
        self.cohort, self.weights = cohort, weights
        self.stays = Watched.joined(*(_watched(*part) for part in self._parts))

    def sample(self, outcome: Outcome) -> Sample:
        """The stays that are at risk of it, on the study's clock. Any other exit censors it."""
        stays = self.stays.take(self._at_risk(outcome))
        sample = Sample.of(
            stays.start,
            stays.stop,
            np.isin(stays.arrow, outcome.arrows),
            self.weights[stays.patient] * stays.factor,
            self.cohort.histories.patients.arm[stays.patient],
            np.zeros((len(stays), 0)),
        )
        return replace(sample, patient=stays.patient, factor=stays.factor)

    def sample_to_fit(
        self, outcome: Outcome, design: Design, is_reset: bool, background: Background | None
    ) -> Sample:
        """The same with covariates, on either clock. A transition at its time 0 comes after half a day."""
        sample, rows = self.sample(outcome), self._at_risk(outcome)
        if design.terms:
            sample = replace(sample, terms=design.of_stays(rows))
        if background:
            sample = replace(sample, background=background(sample.patient, sample.exit) * sample.ended)
        zero = self.stays.entered[rows] * is_reset
        is_at_once = (sample.exit - zero <= tolerance(sample.exit)) & (self.stays.arrow[rows] >= 0)
        return replace(
            sample, entry=sample.entry - zero, exit=np.where(is_at_once, HALF_A_DAY, sample.exit - zero)
        )

    def _at_risk(self, outcome: Outcome) -> Ints:
        counts = self.weights[self.stays.patient] * self.stays.factor > 0
        return np.flatnonzero(np.isin(self.stays.state, outcome.states) & counts)

    @cached_property
    def money(self) -> Money:
        parts, first = [], 0
        for histories, _, _ in self._parts:
            times, accruals, lumps = histories.times, histories.accruals, histories.lumps
            start, stop, paid = times[accruals.lo], times[accruals.hi], times[lumps.tick]
            never = np.zeros(len(accruals), dtype=bool)
            parts += [
                Money(
                    first + accruals.stay,
                    start,
                    stop,
                    accruals.rate * (stop - start),
                    never,
                    accruals.category,
                ),
                Money(first + lumps.stay, paid, paid, lumps.amount, lumps.of_transition, lumps.category),
            ]
            first += len(histories.stays)
        return Money.joined(*parts)

    @cached_property
    def rate_of_absorption(self) -> float:
        """A year, over all of follow-up."""
        stays, diagram = self.stays, self.cohort.diagram
        ended = (stays.arrow >= 0) & ~diagram.is_living[diagram.targets[stays.arrow]]
        weights = self.weights[stays.patient] * stays.factor
        return float(divide(weights @ ended, weights @ (stays.stop - stays.start)))

    def times_in_state(self, state: int, time: float) -> tuple[Ints, Floats]:
        """The patients who are observed in a state at a time, and how long they have been in it."""
        histories = self.cohort.histories
        stays, tick = histories.stays, count_through(histories.times, time) - 1
        entered = histories.entered()[0]
        within = (stays.lo <= tick) & (tick < stays.hi) & (stays.state == state)
        ends_then = ends_run(stays.patient) & (stays.hi == tick) & (histories.state_after == state)
        there = np.flatnonzero((within | ends_then) & (self.weights[stays.patient] > 0))
        just_moved = (ends_then & (stays.arrow >= 0))[there]
        return stays.patient[there], np.where(just_moved, 0.0, np.maximum(time - entered[there], 0))


def _watched(histories: Histories, members: Ints, factor: Floats) -> Watched:
    stays, times = histories.stays, histories.times
    spans = (times[stays.lo], times[stays.hi], *histories.entered())
    end, is_whole = histories.covered_part()
    cover = times[end], (stays.arrow >= 0) & is_whole
    return Watched(
        members[stays.patient], stays.state, stays.arrow, *spans, factor, stays.cost_unknown, *cover
    )


def _factors(weights: StayWeights) -> Floats:
    of_stay = weights.of_patient[weights.histories.stays.patient]
    if weights.read_at is None:
        return np.ones(len(of_stay))
    step = np.unique(weights.read_at, return_inverse=True)[1]
    mean = divide(sum_by(step, weights.of_stay, step.max() + 1), sum_by(step, of_stay, step.max() + 1))
    return divide(weights.of_stay, of_stay * mean[step])
