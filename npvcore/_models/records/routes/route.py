"""What every route answers: each arm's flows, and each patient's influence on them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from npvcore import _limits
from npvcore._arrays import Floats, Mask
from npvcore._core.flows import Flows, PaymentWindow, Start
from npvcore._data.histories.covariates import Design
from npvcore._errors import Finding, InputError
from npvcore._estimation.multistate.aalen_johansen import Fit
from npvcore._estimation.regression.models import Regression
from npvcore._models.records.cohort import Cohort
from npvcore._settings.schema import Model
from npvcore._settings.section import Profile
from npvcore._threads import for_each
from npvcore._valuation.covariance import (
    Influences,
    SamplingCovariance,
    Upstream,
    combined,
    covariances_between_arms,
    of_all_arms,
)
from npvcore._valuation.discounting import Rates
from npvcore._valuation.quantities import quantities

_MOST_CELLS = 20_000_000
"""In one batch of influences."""


@dataclass(frozen=True)
class StateDistribution:
    """One arm's flows, and which kinds of patient are where at some time."""

    flows: Flows
    mass: Floats
    """(states, profiles)."""
    terms: Floats
    """(profiles, terms), of the design."""
    design: Design | None = None


_MANY_QUANTITIES = 200
"""Beyond this, their covariances are too large to keep for every start and horizon."""


class Route(ABC):
    """An estimator of the flows, from which the quantities of Gardiner, Liu and Luo, eq. 6 follow.

    A route gives its flows, and its influences by one of ``influences`` and ``combined_influences``. The
    other, and every covariance, is derived here.
    """

    costs_known_until: float
    is_by_quantity = False
    """Whether the influences on all the quantities cost little more than those on a few combinations."""
    models: Regression | None = None
    """The regressions that the results rest on, if there are any."""
    adjusts_for: tuple[str, ...] = ()
    """The covariates that those hold equal in all arms."""
    on_cohort: Callable[[Cohort], "Route"]
    """The same route on other data."""

    def __init__(self, cohort: Cohort, model: Model) -> None:
        self.cohort, self.model, self.weighting = cohort, model, cohort.weighting(model)
        state = model.start_state
        self.start = Start(None if state is None else cohort.diagram.state(state, "model.start_state"))
        self.memo = cohort.memo.of(self)
        self.profile: Profile = {}
        """The covariates' values that the results are for."""
        self.patients = np.arange(len(cohort.histories))
        """Those of the cohort that the results from the route's own start rest on."""
        self.notes: list[str] = []
        self.warnings: list[Finding] = []
        if state in cohort.diagram.absorbing:
            text = f'"{state}" is absorbing, so nothing happens from there. Choose another start_state.'
            raise InputError(text)

    def rest_on(self, inner: "Route") -> None:
        """Take over what describes a route that this one wraps."""
        self.models = inner.models
        self.adjusts_for = inner.adjusts_for
        self.profile = inner.profile
        self.patients = inner.patients
        self.costs_known_until = inner.costs_known_until

    @abstractmethod
    def flows_from(self, start: Start) -> list[Flows]: ...

    @abstractmethod
    def refitted(self, weights: Floats) -> list[Flows]:
        """The flows from the route's own start, with every fit repeated under other case weights."""

    @abstractmethod
    def occupancy_influences(self, start: Start, marks: Floats, times: Floats) -> list[Influences]:
        """On the probability at each time of being in the states that ``marks`` marks."""

    @property
    def aalen_johansen(self) -> list[Fit]:
        """Each arm's fit from the route's own start, if that is what the results rest on."""
        return []

    @cached_property
    def flows(self) -> list[Flows]:
        return self.flows_from(self.start)

    @cached_property
    def max_horizon(self) -> Floats:
        """The longest horizon that each arm supports."""
        return self.max_horizon_of(self.start)

    def max_horizon_of(self, start: Start) -> Floats:
        return np.array([self.cohort.max_horizon_of(*each) for each in enumerate(self.flows_of(start))])

    def knows(self, start: Start) -> Mask:
        """The arms for which what follows a chosen start can be estimated."""
        return np.ones(len(self.cohort.arms), dtype=bool)

    def distributions(
        self, start: Start, time: float, weights: Floats | None = None
    ) -> list[StateDistribution]:
        """With ``weights``, from the route's own start with every fit repeated."""
        every = self.flows_of(start) if weights is None else self.refitted(weights)
        return [
            StateDistribution(flows, flows.occupancy_at(np.array([time])).T, np.zeros((1, 0)))
            for flows in every
        ]

    def through_profiles(self, by_log_share: Floats) -> Floats:
        """From derivatives by the log shares of the distributions' profiles, to those by the patients."""
        return np.zeros((len(by_log_share), len(self.cohort.histories)))

    def carrying(self, tally: "Route", shape: PaymentWindow | None) -> "Route":
        """A route on a cohort whose only cost is a shape or the scores, made to reach as far as this one."""
        return tally

    def charging(self, window: PaymentWindow) -> "Route | None":
        """The route with what is due on a state's clock as its only cost, if its own model can tell that."""
        return None

    def resampled(self, counts: Floats) -> list[Flows]:
        return self.refitted(self.weighting.refitted(counts))

    def replicate(self, counts: Floats, horizons: Floats, rates: Rates) -> tuple[Floats, list[Flows]]:
        """The quantities (arms, horizons, quantities) and the flows of a resample."""
        flows = self.resampled(counts)
        return np.array([quantities(arm, self.cohort.layout, horizons, rates) for arm in flows]), flows

    def quantities(self, horizons: Floats, rates: Rates, start: Start | None = None) -> Floats:
        """Shape (arms, horizons, quantities); by default from the route's own start."""
        every, layout = self.flows_of(start or self.start), self.cohort.layout
        return np.array(
            for_each(lambda arm: quantities(arm, layout, horizons, rates), every, len(self.cohort.histories))
        )

    def departures(self, start: Start, horizons: Floats, rates: Rates) -> Floats:
        """Shape (sources, arms, horizons, quantities), for what is uncertain beside the patients' records."""
        return np.zeros((0, len(self.cohort.arms), len(horizons), self.cohort.layout.size))

    def occupancy_departures(self, start: Start, times: Floats) -> Floats:
        """Shape (sources, arms, times, states)."""
        return np.zeros((0, len(self.cohort.arms), len(times), len(self.cohort.diagram.states)))

    def flows_of(self, start: Start) -> list[Flows]:
        """As ``flows_from``, but cached."""
        if start == self.start:
            return self.flows
        return self.memo.get(("flows", start), lambda: self.flows_from(start))

    def covariance(self, start: Start, horizon: float, rates: Rates) -> SamplingCovariance:
        def compute() -> SamplingCovariance:
            upstream = self.upstream(lambda route: route.quantities(np.array([horizon]), rates, start)[:, 0])
            return SamplingCovariance.of(self.influences(start, horizon, rates), self.weighting, upstream)

        return self.memo.get(("covariance", start, horizon, rates), compute)

    def upstream(self, evaluate: Callable[["Route"], Floats]) -> Upstream | None:
        """How what ``evaluate`` gives depends on any fits that the costs or the scores come from."""
        if (fitted := self.cohort.fitted) is None:
            return None
        return fitted.upstream(evaluate(self), lambda cohort: evaluate(self.on_cohort(cohort)))

    def combined_influences(self, start: Start, rows: Floats, horizons: Floats, rates: Rates) -> Floats:
        """Shape (arms, results, patients), on the combinations ``rows`` (arms, results, quantities).

        Each result has its own horizon.
        """
        result = np.zeros((*rows.shape[:2], len(self.cohort.histories)))
        for horizon in np.unique(horizons).tolist():
            due = rows[:, horizons == horizon]
            result[:, horizons == horizon] = combined(
                self.influences(start, horizon, rates, np.abs(due).sum(axis=(0, 1)) > 0), due, result.shape[2]
            )
        return result

    def influences(
        self, start: Start, horizon: float, rates: Rates, wanted: Mask | None = None
    ) -> list[Influences]:
        """On the quantities; those that are not ``wanted`` may be left out.

        Equal quantities share a row, and one that is 0 in every arm has none.
        """
        layout = self.cohort.layout
        arms = len(self.cohort.arms)
        patients = len(self.cohort.histories)
        varies = np.abs(self.quantities(np.array([horizon]), rates, start)).sum(axis=(0, 1)) > 0
        varies[layout.one] = False
        # Costs and refunds may add up to 0, and still vary.
        varies[layout.observed_costs] |= self.cohort.histories.has_refunds
        every = layout.equal_at(rates)
        groups = [group for group in every if varies[group].any()] or every[:1]
        count = len(groups)
        _limits.check(
            arms * count * patients, _limits.CELLS, "patients times streams times arms", "Use fewer states."
        )
        index = np.full((arms, layout.size), -1)
        for row, group in enumerate(groups):
            index[:, group] = row + count * np.arange(arms)[:, None]
        units = layout.units(np.array([group[0] for group in groups]))
        rows = self.combined_influences(start, np.array([units] * arms), np.full(count, horizon), rates)
        return [replace(of_all_arms(rows), index=index)]

    def covariances_by_horizon(
        self, start: Start, rows: Floats, horizons: Floats, rates: Rates
    ) -> list[SamplingCovariance]:
        """Of each arm's combinations in ``rows`` (arms, results, quantities)."""
        if self.is_by_quantity and self.cohort.layout.size <= _MANY_QUANTITIES:
            return [self.covariance(start, horizon, rates).projected(rows) for horizon in horizons.tolist()]
        arms, results, _ = rows.shape

        def compute() -> list[SamplingCovariance]:
            covariances: list[SamplingCovariance] = []
            upstream = self.upstream(
                lambda route: np.einsum("arq,ahq->har", rows, route.quantities(horizons, rates, start))
            )
            for some in self._batches(horizons, results):
                every = self.combined_influences(
                    start, np.tile(rows, (1, len(some), 1)), np.repeat(some, results), rates
                )
                for at_horizon in every.reshape(arms, len(some), results, -1).swapaxes(0, 1):
                    through = upstream and replace(upstream, slopes=upstream.slopes[len(covariances)])
                    covariances.append(
                        SamplingCovariance.of([of_all_arms(at_horizon)], self.weighting, through)
                    )
            return covariances

        return self.memo.get(("contrasts", start, rows.tobytes(), horizons.tobytes(), rates), compute)

    def occupancy_covariances(self, start: Start, marks: Floats, times: Floats) -> Floats:
        """Shape (times, arms, arms)."""
        arms = len(self.cohort.arms)

        def compute() -> Floats:
            each = (self.occupancy_influences(start, marks, some) for some in self._batches(times, 1))
            return np.concatenate([covariances_between_arms(parts, self.weighting, arms) for parts in each])

        if not len(times):
            return np.zeros((0, arms, arms))
        key = ("occupancy", self._curves_key, start, marks.tobytes(), times.tobytes())
        return self.cohort.memo.get(key, compute)

    def _batches(self, times: Floats, results: int) -> list[Floats]:
        """The times in parts, so that the influences on so many results at each fit in memory."""
        cells = len(times) * results * len(self.cohort.arms) * len(self.cohort.histories)
        return np.array_split(times, min(math.ceil(cells / _MOST_CELLS), len(times)))

    @cached_property
    def _curves_key(self) -> Hashable:
        """Routes with one key have the same curves."""
        return object()
