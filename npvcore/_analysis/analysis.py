"""One analysis: a cohort under some settings, with every estimate and its uncertainty."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from npvcore._analysis.findings.amounts import on_amounts
from npvcore._analysis.findings.idle import idle_settings, on_an_idle_floor
from npvcore._arrays import Floats
from npvcore._core.clock import tolerance
from npvcore._core.memo import Memo
from npvcore._data.files.numbers import usual_sign
from npvcore._data.life_tables.files import NO_LIFE_TABLES, LifeTables
from npvcore._decision import parameters
from npvcore._errors import listing, unknown_name
from npvcore._estimation.bootstrap import Progress
from npvcore._findings import Finding, Remedy
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.extrapolation.matching import General
from npvcore._models.extrapolation.remarks import (
    lifetime_notes,
    lifetime_warnings,
    on_added_arrows,
    unused_settings,
)
from npvcore._models.extrapolation.route import LifetimeRoute
from npvcore._models.from_records.routes import Whole
from npvcore._models.records.balance import weight_warnings
from npvcore._models.records.classic import classic_sampled
from npvcore._models.records.classic_estimators import NAMES
from npvcore._models.records.cohort import Cohort
from npvcore._models.records.pricing import Pricing, refuse_unfit_budget
from npvcore._models.records.resampling import Resampled, resample
from npvcore._models.records.routes.choice import route_at
from npvcore._models.records.settings_remarks import settings_notes, settings_warnings
from npvcore._settings.parsing import changed
from npvcore._settings.scenarios import on_reset_sections
from npvcore._settings.schema import Settings, Valuation
from npvcore._valuation.discounting import Rates
from npvcore._valuation.extremes import Extremes
from npvcore._valuation.prices import streams_of
from npvcore._valuation.uncertainty import Estimate, Sampled, Scale
from npvcore._words import describe_profile, duration

_SHORTER_HORIZONS = 10
_BAND_POINTS = 61


class Analysis:
    """Bad settings are refused on construction. Costlier results are computed when first asked for.

    Unless ``wait`` is set, a bootstrap that has not been run for exactly these settings is not started,
    and ``settings`` then says that there is none.
    """

    def __init__(
        self,
        cohort: Cohort,
        settings: Settings,
        wait: bool = True,
        progress: Progress | None = None,
        life_tables: LifeTables = NO_LIFE_TABLES,
    ) -> None:
        cohort = cohort.counted(settings.model).accrued(settings.data.accrual, settings.model)
        table = life_tables.table(settings.population) if settings.extrapolation else None
        self.general = General.of(cohort, settings.model, settings.population, table)
        self.lifetime = Lifetime.of(cohort, settings, self.general)
        self._is_for_life = settings.valuation.horizon is None
        if self.lifetime and self._is_for_life:
            settings = changed(settings, valuation={"horizon": self.lifetime.horizon})
        self.cohort, self.settings, self.life_tables = cohort, settings, life_tables
        self.pricing = Pricing.of(cohort, settings)
        self.arms, self.diagram, self.basis = cohort.arms, cohort.diagram, self.pricing.basis
        valuation = settings.valuation
        self.prices, self.stream_names = self.pricing.prices(), streams_of(self.diagram, valuation.schedule)
        self.rates = self.rates_of(valuation)
        whole = Whole.of(self.pricing, settings.model, self.lifetime, valuation.horizon)
        self.route, self.priced, self.horizon = whole.route, whole.priced, whole.horizon
        self.data_horizon, self.curves_from = whole.data_horizon, whole.curves_from
        """The second is None unless something is extrapolated."""
        self.horizons = np.linspace(0, self.horizon, _SHORTER_HORIZONS + 1)[1:]
        self.times = np.array(
            usual_times(self.horizon) if settings.output.times is None else settings.output.times, float
        )
        self.last_time = float(cohort.follow_up.max()) if self.curves_from is None else self.horizon
        """Of the curves that are shown."""
        self.band_times = np.linspace(0, self.last_time, _BAND_POINTS)
        self.reference = self._reference()
        for name in settings.checks.covariates:
            cohort.histories.cells.table.find(name, "checks.covariates")
        self.longest_horizon = float(min(self.route.reach.min(), max(cohort.follow_up.max(), self.horizon)))
        reach = self.route.reach.min()
        if self.lifetime:
            self.longest_horizon, reach = max(self.lifetime.horizon, self.horizon), np.inf
        parameters.check(settings.decision.parameters, valuation, self.diagram, self.arms, reach)
        refuse_unfit_budget(settings.budget, self.arms, self.reference, self.horizon)
        parameters.refuse_measured(settings.decision.parameters, self.prices, self.arms, self.diagram)
        self.memo = Memo(60)
        self.resampled = self._bootstrap(wait, progress)
        self.values = self.priced.quantities(self.horizons[-1:], self.rates)[:, 0]
        """(arms, quantities)."""
        self._idle = list(idle_settings(settings, self.pricing, self.values, whole, self.lifetime))
        found = [
            *cohort.account.warnings,
            *self.pricing.warnings(self.horizon),
            *self._lifetime_warnings(),
            *settings_warnings(cohort, settings),
            *weight_warnings(cohort, self.route.weighting),
            *self.route.warnings,
            *self.priced.warnings,
            *map(Finding, self.resampled.warnings if self.resampled else ()),
            *self._other_warnings(),
            *on_amounts(self.pricing, self.settings.model, self.values, self.horizon),
            *(Finding(text) for text, is_warning in self._idle if is_warning),
        ]
        self.warnings: list[Finding] = list({finding.text: finding for finding in found}.values())

    @cached_property
    def notes(self) -> list[str]:
        notes = [
            *self.cohort.account.notes,
            *settings_notes(self.cohort, self.settings),
            *self.pricing.notes(),
            *self.route.notes,
            *(lifetime_notes(self.lifetime, self.route, self.horizon) if self.lifetime else ()),
            *(text for text, is_warning in self._idle if not is_warning),
        ]
        if self.lifetime and isinstance(self.route, LifetimeRoute):
            notes += [idle.text for idle in on_an_idle_floor(self.lifetime, self.route, self.horizon)]
        return list(dict.fromkeys(notes))

    @property
    def settings_as_given(self) -> Settings:
        """To build on: a lifetime is not yet a number of years, since other patients' would differ."""
        return changed(self.settings, valuation={"horizon": None}) if self._is_for_life else self.settings

    def under(
        self,
        settings: Settings,
        cohort: Cohort | None = None,
        wait: bool = False,
        progress: Progress | None = None,
    ) -> "Analysis":
        """The same files under other settings, or some of the patients."""
        return Analysis(cohort or self.cohort, settings, wait, progress, self.life_tables)

    def rates_of(self, valuation: Valuation) -> Rates:
        return Rates.of(valuation, self.general.ageing if self.general else None)

    @cached_property
    def sampled(self) -> Sampled:
        # Beside a bootstrap, the influences still tell how long the tail of the costs is.
        spread = self.priced.spread(self.route.start, self.horizon, self.rates)
        scores = self.cohort.histories.scores
        extremes = Extremes(
            self.basis, self.horizon, self.rates, scores.value.min(initial=0) if scores else 0
        )
        return Sampled(
            self.values, spread, self.resampled.quantities[:, :, -1] if self.resampled else None, extremes
        )

    @property
    def has_costs(self) -> bool:
        arms = zip(self.prices, self.values, strict=True)
        return any((prices.streams(self.basis) @ value).any() for prices, value in arms)

    @property
    def subject(self) -> str:
        """Whom the results are for, if not the patients as they are in the data."""
        traits, state = [], self.settings.model.start_state
        if self.route.profile:
            traits.append(f"with {describe_profile(self.route.profile)}")
        if state is not None:
            traits.append(f"who starts in {state}")
        return f"Results are for a patient {' '.join(traits)}." if traits else ""

    @property
    def extrapolation_remark(self) -> str:
        if self.curves_from is None:
            return ""
        if not self.curves_from:
            return "This is extrapolated, with fitted curves throughout."
        return f"This is extrapolated from {duration(self.curves_from, 2)} of data."

    @cached_property
    def outcomes(self) -> list[Estimate]:
        """For each arm: the NPV, QALYs and life-years."""
        results = []
        for arm, prices in enumerate(self.prices):
            rows = prices.outcomes(self.basis)
            cost = self.sampled.costs(arm, rows[:1], self.cost_scale(arm))
            if self.curves_from is None:
                effects = self.sampled.of_arm(arm, rows[1:])
            else:  # A long life is the more uncertain one, so these are skewed as costs are.
                effects = self.sampled.costs(
                    arm,
                    rows[1:],
                    "log" if (prices.utility >= 0).all() and rows[1] @ self.values[arm] > 0 else "plain",
                )
            results.append(Estimate.joined(cost, effects))
        return results

    @cached_property
    def streams(self) -> list[Estimate]:
        return self._costs([prices.streams(self.basis) for prices in self.prices])

    @cached_property
    def categories(self) -> list[Estimate] | None:
        """Costs by category of bill, with the typed prices last."""
        if not self.cohort.histories.categories:
            return None
        return self._costs([prices.categories(self.basis) for prices in self.prices])

    @cached_property
    def time_in_state(self) -> list[Estimate]:
        rows = self.basis.units(self.basis.plain_time[self.diagram.is_living])
        return [self.sampled.of_arm(arm, rows, "log") for arm in range(len(self.arms))]

    @cached_property
    def classic(self) -> list[Estimate]:
        """The classic estimators, with the weights of the analysis, from each arm's own mix of states."""
        if self.curves_from is not None:
            return [Estimate.alone(np.full(len(NAMES), np.nan))] * len(self.arms)
        sampled, is_unknown = classic_sampled(
            self.pricing, self.settings.model, self.horizon, self.rates.cost
        )
        unit = np.eye(is_unknown.shape[1])
        return [
            sampled.costs(arm, unit, self.cost_scale(arm)).blanked(own) for arm, own in enumerate(is_unknown)
        ]

    def stream_differences(self, b: int, a: int) -> Estimate:
        """B minus A for each stream, and last for the total."""
        rows = [self.prices[arm].streams(self.basis) for arm in (b, a)]
        of_b, of_a = (np.vstack([own, own.sum(axis=0)]) for own in rows)
        return self.sampled.difference(b, of_b, a, of_a)

    def sampled_by_horizon(self, rows: Floats) -> list[Sampled]:
        """For each of ``horizons``, each arm's combinations in ``rows`` (arms, results, quantities)."""
        values = np.einsum("arq,ahq->har", rows, self.priced.quantities(self.horizons, self.rates))
        spreads = self.priced.spreads_by_horizon(self.route.start, rows, self.horizons, self.rates)
        if self.resampled is None:
            return list(map(Sampled, values, spreads))
        return list(
            map(Sampled, values, spreads, np.einsum("arq,dahq->hdar", rows, self.resampled.quantities))
        )

    def cost_scale(self, arm: int) -> Scale:
        """Costs are skewed, so their intervals use the log scale, unless some amounts are negative."""
        return "plain" if self.prices[arm].has_income or self.cohort.histories.has_refunds else "log"

    def _costs(self, rows: list[Floats]) -> list[Estimate]:
        return [self.sampled.costs(arm, own, self.cost_scale(arm)) for arm, own in enumerate(rows)]

    def _bootstrap(self, wait: bool, progress: Progress | None) -> Resampled | None:
        inference = self.settings.inference
        if not inference.bootstrap:
            return None
        model = self.settings.model.model_dump_json(exclude={"subgroups", "profiles"})
        key = (
            model,
            self.horizon,
            self.rates,
            inference,
            tuple(self.times),
            self.basis.shapes,
            self.pricing.measured,
            self.lifetime,
        )
        if not wait and key not in self.cohort.bootstraps:
            self.settings = self.settings.model_copy(
                update={"inference": inference.model_copy(update={"bootstrap": 0})}
            )
            return None
        times = np.concatenate([self.times, self.band_times])
        return self.cohort.bootstraps.get(
            key, lambda: resample(self.priced, self.horizons, self.rates, times, inference, progress)
        )

    def _reference(self) -> int:
        name = self.settings.decision.reference
        if name is not None and name not in self.arms:
            raise unknown_name("arm", name, self.arms, "decision.reference")
        return 0 if name is None else self.arms.index(name)

    def _disagreements(self) -> list[str]:
        """Check the cost models against the route that has none. A profile may differ, but not wildly."""
        stays, basis = self.cohort.histories.stays, self.basis
        if self.route.models is None or stays.cost_unknown.any() or self.curves_from == 0:
            return []
        observed, messages = np.append(basis.sojourn_cost, basis.move_cost), []
        model = self.settings.model.model_copy(update={"method": "nonparametric"})
        ours, theirs = (
            own.quantities(np.array([self.data_horizon]), self.rates)[:, 0]
            for own in (self.route, route_at(self.cohort, model, self.data_horizon))
        )
        for name, value, plain in zip(self.arms, ours, theirs[:, observed], strict=True):
            modelled, tolerated = value[observed].sum(), 4 if self.settings.model.profile else 0.2
            if abs(modelled - plain.sum()) > tolerated * np.abs(plain).sum() + 1e-6:
                messages.append(
                    f"For {name}, the models put the observed costs at {modelled:,.0f} per patient, and the "
                    f"nonparametric route at {plain.sum():,.0f}. Unless the covariates explain that, the "
                    "cost models fit badly or extrapolate: try fewer covariates, the identity link, or "
                    "intervals."
                )
        return messages

    def _lifetime_warnings(self) -> Iterator[Finding]:
        """And those on the end of the data."""
        if self.curves_from != 0:
            state = None if self.settings.model.landmark else self.route.start.state
            yield from map(
                Finding, self.cohort.support_warnings(self.data_horizon, self.curves_from is not None, state)
            )
        yield from unused_settings(self.settings)
        if self.general and (self.curves_from is not None or self.settings.population.utility_by_age):
            yield from self.general.warnings
        if self.lifetime and self.curves_from is not None:
            yield from lifetime_warnings(self.lifetime, self.route, self.horizon)
            is_priced = np.any([own.per_move for own in self.prices], axis=0) | self.values[
                :, self.basis.move_cost
            ].any(axis=0)
            yield from on_added_arrows(self.lifetime, is_priced)

    def _other_warnings(self) -> list[Finding]:
        found = []
        if late := [f"{time:g}" for time in self.times if time > self.route.reach.min() + tolerance(time)]:
            found.append(
                Finding(
                    f"Curves are left blank where a time is past an arm's follow-up: {listing(late)} years."
                )
            )
        found += map(Finding, self._disagreements())
        seen, shown = self.cohort.account.currency, self.settings.valuation.currency
        if seen is not None and seen not in usual_sign(shown):
            found.append(
                Finding(
                    f"The data's costs are in {seen}, but results are labelled {shown}. Nothing is "
                    "converted; change the currency.",
                    (Remedy.setting(f"Label results {seen}", "valuation.currency", seen),),
                )
            )
        found += map(
            Finding,
            parameters.range_warnings(
                self.settings.decision.parameters, self.settings.valuation, self.diagram
            ),
        )
        for name in self.settings.scenarios:
            found += on_reset_sections(self.settings, name)
        if not self.has_costs:
            found.append(
                Finding("Every cost is zero, because the data hold none and no price is typed. Add prices.")
            )
        return found


def usual_times(horizon: float) -> list[float]:
    """Up to five round times, the last at the horizon."""
    unit = 1.0 if horizon >= 1 else 365.25
    steps = (step for power in range(-3, 4) for step in np.array([1, 2, 5]) * 10.0**power)
    step = next(step for step in steps if 5 * step >= horizon * unit * (1 - 1e-9))
    return [
        *(round(k * step, 9) / unit for k in range(1, 5) if k * step < horizon * unit * (1 - 1e-6)),
        horizon,
    ]
