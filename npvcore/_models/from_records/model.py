"""The decision model of a cohort: the routes behind the interface."""

from copy import copy
from dataclasses import replace

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.clock import tolerance
from npvcore._core.flows import Start
from npvcore._errors import Finding, about
from npvcore._estimation.bootstrap import Progress
from npvcore._models.extrapolation.remarks import lifetime_notes
from npvcore._models.from_records.description import RecordsDescription
from npvcore._models.from_records.records import Records
from npvcore._models.from_records.warnings import fit_warnings
from npvcore._models.panel.remarks import panel_notes
from npvcore._models.records.resampling import Resampled, resample
from npvcore._models.records.routes.repriced import RepricedRoute
from npvcore._models.records.routes.route import Route
from npvcore._models.records.settings_remarks import settings_notes
from npvcore._models.span import Span
from npvcore._parameters.parameter import Parameter, Values
from npvcore._settings.schema import Settings, Valuation
from npvcore._valuation.covariance import SamplingCovariance, of_all_arms
from npvcore._valuation.discounting import Rates
from npvcore._valuation.extremes import Extremes
from npvcore._valuation.prices import Prices
from npvcore._valuation.uncertainty import Sampled, SampledOccupancy


class RecordsModel:
    """A `DecisionModel` with both capabilities, which `interface.py` explains."""

    def __init__(self, settings: Settings, records: Records) -> None:
        cohort, lifetime, self.records = records.cohort, records.lifetime, records
        self._settings = settings
        self._route = records.route
        self._priced = records.priced
        self.arms, self.diagram = cohort.arms, cohort.diagram
        self.layout, self.start = records.pricing.layout, records.route.start
        supported, followed = float(records.route.max_horizon.min()), float(cohort.follow_up.max())
        curves_from = lifetime.start if lifetime and records.extrapolated else None
        self.span = Span(
            records.horizon,
            followed if curves_from is None else records.horizon,
            max(lifetime.horizon, records.horizon)
            if lifetime
            else min(supported, max(followed, records.horizon)),
            records.data_horizon,
            curves_from,
            np.inf if lifetime else supported,
            min(supported, records.route.costs_known_until),
            is_for_life=bool(lifetime and curves_from is not None and records.horizon >= lifetime.horizon),
        )
        self.replicates, self.like = 0, tuple(range(len(self.arms)))
        self.parameters: list[Parameter] = []
        self._bootstrap: Resampled | None = None

    @property
    def states(self) -> "RecordsModel":
        return self

    @property
    def from_records(self) -> "RecordsModel":
        return self

    @property
    def trial(self) -> "RecordsModel":
        return self

    def describe(self) -> RecordsDescription:
        return RecordsDescription(self._settings, self.records, self.span, self.replicates, self.notes)

    def warnings(self) -> list[Finding]:
        of_the_bootstrap = self._bootstrap.warnings if self._bootstrap else []
        found = fit_warnings(self._settings, self.records, self.span, self._rates, of_the_bootstrap)
        return list(about("model", found))

    def notes(self) -> list[str]:
        cohort, lifetime, pricing = self.records.cohort, self.records.lifetime, self.records.pricing
        paid = pricing.unit_costs.worth[pricing.counts.category] != 0 if pricing.counts else None
        return [
            *cohort.account.notes,
            *settings_notes(cohort, self._settings),
            *pricing.notes(),
            *self._route.notes,
            *(panel_notes(self.records.panel) if self.records.panel else ()),
            *self._priced.notes,
            *(
                lifetime_notes(lifetime, self.records.extrapolated, self.span.horizon, paid)
                if lifetime
                else ()
            ),
        ]

    def prices(self, valuation: Valuation) -> list[Prices]:
        return self.records.pricing.prices(valuation)

    def resampled(self, wait: bool, progress: Progress | None) -> "RecordsModel":
        settings, records, span = self._settings, self.records, self.span
        inference, rates, priced = settings.inference, self._rates, self._priced
        route = priced.counts if isinstance(priced, RepricedRoute) else priced
        kept = route.cohort.memo
        chosen = settings.output.times
        times = (span.times(chosen), span.table_times(chosen), span.band_times)
        key = (
            "bootstrap",
            settings.model.alone,
            span.horizon,
            rates,
            inference,
            tuple(times[0]),
            self.layout.windows,
            records.pricing.measured,
            records.lifetime,
        )
        if not (wait or key in kept):
            return self
        found = kept.get(key, lambda: resample(route, span.horizons, rates, times, inference, progress))
        model = copy(self)
        model._bootstrap, model.replicates = found, len(found.quantities)
        if isinstance(priced, RepricedRoute):
            model._bootstrap = priced.memo.get(
                key, lambda: replace(found, quantities=found.quantities @ priced.matrix.T)
            )
        return model

    def known_until(self, start: Start | None = None) -> Floats:
        if start is None:
            return self._route.max_horizon
        knows = self._priced.knows(start)
        if not knows.any():
            return np.full(len(knows), -np.inf)
        return np.where(knows, self._priced.max_horizon_of(start), -np.inf)

    def quantities(self, horizons: Floats, rates: Rates, start: Start | None = None) -> Floats:
        return self._priced.quantities(horizons, rates, start)

    def evaluate(self, values: Values, rates: Rates, start: Start | None = None) -> Floats:
        return self.quantities(np.array([self.span.horizon]), rates, start).swapaxes(0, 1)

    def extremes(self, horizon: float, rates: Rates, start: Start | None = None) -> Extremes:
        scores = self.records.cohort.histories.scores
        lowest_score = scores.value.min(initial=0) if scores else 0
        is_bounded = self.records.lifetime and self.records.lifetime.expected and start in (None, self.start)
        return Extremes(
            self.layout, horizon, rates, lowest_score, self.records.most_alive if is_bounded else None
        )

    def occupancy(self, times: Floats, start: Start | None = None) -> Floats:
        start = start or self.start
        every, slack = self._route.flows_of(start), tolerance(times)
        is_unknown = (times > self._route.max_horizon_of(start)[:, None] + slack) | (
            times < start.time - slack
        )
        return np.where(is_unknown[..., None], np.nan, [flows.occupancy_at(times) for flows in every])

    def sampled(
        self, contrasts: Floats | None, horizons: Floats, rates: Rates, start: Start | None = None
    ) -> list[Sampled]:
        """Beside a bootstrap, the influences still tell how long the tail of the costs is."""
        values = self.quantities(horizons, rates, start).swapaxes(0, 1)
        draws = self._bootstrap.quantities_at(horizons, rates) if self._bootstrap and start is None else None
        apart = np.moveaxis(self._priced.departures(start or self.start, horizons, rates), 2, 0)
        seed = self._settings.inference.seed
        if contrasts is None:
            return [
                Sampled(
                    values[place],
                    self._priced.covariance(start or self.start, horizon, rates),
                    None if draws is None else draws[:, :, place],
                    self.extremes(horizon, rates, start),
                ).widened(apart[place], seed)
                for place, horizon in enumerate(horizons.tolist())
            ]
        covariances = self._priced.covariances_by_horizon(start or self.start, contrasts, horizons, rates)
        each = () if draws is None else (np.einsum("arq,dahq->hdar", contrasts, draws),)
        every = map(Sampled, np.einsum("arq,haq->har", contrasts, values), covariances, *each)
        return [
            one.widened(np.einsum("arq,saq->sar", contrasts, at_horizon), seed)
            for one, at_horizon in zip(every, apart, strict=True)
        ]

    def sampled_jointly(self, contrasts: Floats, horizons: Floats, rates: Rates) -> Sampled:
        every = np.tile(contrasts, (1, len(horizons), 1))
        return self.sampled_each(every, np.repeat(horizons, contrasts.shape[1]), rates, self.start, False)

    def sampled_each(
        self, rows: Floats, horizons: Floats, rates: Rates, start: Start, may_resample: bool = True
    ) -> Sampled:
        """Contrasts of which each has its own horizon."""
        route, (distinct, which) = self._priced, np.unique(horizons, return_inverse=True)

        def picked(quantities: Floats) -> Floats:
            return np.asarray(np.einsum("arq,...arq->...ar", rows, quantities[..., which, :]))

        def values_of(route: Route) -> Floats:
            return picked(route.quantities(distinct, rates, start))

        influences = of_all_arms(route.combined_influences(start, rows, horizons, rates))
        covariance = SamplingCovariance.of([influences], route.weighting, route.upstream(values_of))
        has_draws = self._bootstrap and may_resample and start == self.start
        draws = self._bootstrap.quantities_at(distinct, rates) if self._bootstrap and has_draws else None
        found = Sampled(values_of(route), covariance, None if draws is None else picked(draws))
        return found.widened(picked(route.departures(start, distinct, rates)), self._settings.inference.seed)

    def sampled_occupancy(
        self, states: Floats, times: Floats, start: Start | None = None
    ) -> SampledOccupancy:
        start, freedom = start or self.start, self._route.weighting.freedom_of
        values = np.clip(self.occupancy(times, start) @ states, 0, 1)
        if (
            self._bootstrap
            and start == self.start
            and (draws := self._bootstrap.occupancy_at(times)) is not None
        ):
            found = SampledOccupancy(values, freedom, replicates=draws @ states)
        else:
            found = SampledOccupancy(values, freedom, self._route.occupancy_covariances(start, states, times))
        return found.widened(
            self._route.occupancy_departures(start, times) @ states, self._settings.inference.seed
        )

    @property
    def _rates(self) -> Rates:
        general = self.records.general
        return Rates.of(self._settings.valuation, general.ageing if general else None, self._settings.begins)
