"""One analysis: a cohort under some settings, with every estimate and its uncertainty."""

from functools import cached_property

import numpy as np

from npvcore._analysis.cohort import Cohort
from npvcore._analysis.memo import Memo
from npvcore._analysis.resampling import Resampled, resample
from npvcore._analysis.routes import route_for
from npvcore._arrays import Floats
from npvcore._data.clock import tolerance
from npvcore._data.files.numbers import usual_sign
from npvcore._decision import parameters
from npvcore._errors import listing, unknown_name
from npvcore._estimation.bootstrap import Progress
from npvcore._findings import Finding, Remedy
from npvcore._settings.schema import Settings
from npvcore._valuation.classic import classic_estimates
from npvcore._valuation.discounting import Rates
from npvcore._valuation.prices import Prices, price_warnings, streams_of
from npvcore._valuation.quantities import quantities
from npvcore._valuation.uncertainty import Estimate, Sampled, Scale, difference
from npvcore._words import describe_profile

_SHORTER_HORIZONS = 10
_BAND_POINTS = 61
_LIN_INTERVALS = 10


class Analysis:
    """Bad settings are refused on construction. Costlier results are computed when first asked for.

    Unless ``wait`` is set, a bootstrap that has not been run for exactly these settings is not started,
    and ``settings`` then says that there is none.
    """

    def __init__(
        self, cohort: Cohort, settings: Settings, wait: bool = True, progress: Progress | None = None
    ) -> None:
        self.cohort, self.settings = cohort, settings
        self.arms, self.diagram, self.basis = cohort.arms, cohort.diagram, cohort.basis
        valuation = settings.valuation
        on_prices = price_warnings(valuation, self.arms, self.diagram)
        self.prices = [Prices.of(valuation, arm, self.diagram) for arm in self.arms]
        self.stream_names = streams_of(self.diagram)
        self.rates = Rates.of(valuation)
        self.route, self.horizon = route_for(cohort, settings.model, valuation.horizon)
        self.horizons = np.linspace(0, self.horizon, _SHORTER_HORIZONS + 1)[1:]
        self.times = np.array(
            _usual_times(self.horizon) if settings.output.times is None else settings.output.times, float
        )
        self.band_times = np.linspace(0, cohort.follow_up.max(), _BAND_POINTS)
        self.reference = self._reference()
        self.longest_horizon = float(min(self.route.reach.min(), max(cohort.follow_up.max(), self.horizon)))
        parameters.check(
            settings.decision.parameters, valuation, self.diagram, self.arms, self.route.reach.min()
        )
        self.memo = Memo(60)
        self.resampled = self._bootstrap(wait, progress)
        self.sampled = self._sampled_at(_SHORTER_HORIZONS - 1)
        self.notes = list(dict.fromkeys(cohort.account.notes + self.route.notes))
        self.warnings: list[Finding] = [
            *cohort.account.warnings,
            *map(Finding, on_prices),
            *map(Finding, cohort.support_warnings(self.horizon)),
            *self.route.warnings,
            *map(Finding, self.resampled.warnings if self.resampled else ()),
            *self._other_warnings(),
        ]

    @property
    def is_regression(self) -> bool:
        return self.settings.model.method == "regression"

    @property
    def has_costs(self) -> bool:
        arms = zip(self.prices, self.sampled, strict=True)
        return any((prices.streams(self.basis) @ sampled.value).any() for prices, sampled in arms)

    @property
    def subject(self) -> str:
        """Whom the results are for, if not the patients as they are in the data."""
        model = self.settings.model
        traits = [f"with {describe_profile(model.profile)}"] * (self.is_regression and bool(model.profile))
        traits += [f"who starts in {model.start_state}"] * (model.start_state is not None)
        return f"Results are for a patient {' '.join(traits)}." if traits else ""

    @cached_property
    def outcomes(self) -> list[Estimate]:
        """For each arm: the NPV, QALYs and life-years."""
        results = []
        for arm, (sampled, prices) in enumerate(zip(self.sampled, self.prices, strict=True)):
            rows = prices.outcomes(self.basis)
            results.append(
                Estimate.joined(
                    sampled.combine_costs(rows[:1], self.cost_scale(arm)), sampled.combine(rows[1:])
                )
            )
        return results

    @cached_property
    def streams(self) -> list[Estimate]:
        return self._costs([prices.streams(self.basis) for prices in self.prices])

    @cached_property
    def categories(self) -> list[Estimate] | None:
        """Costs by category of bill, with the typed prices last. The cost models do not keep categories."""
        if self.is_regression or not self.cohort.histories.categories:
            return None
        return self._costs([prices.categories(self.basis) for prices in self.prices])

    @cached_property
    def time_in_state(self) -> list[Estimate]:
        rows = np.eye(self.basis.size)[self.basis.plain_time[self.diagram.is_living]]
        return [sampled.combine(rows, "log") for sampled in self.sampled]

    @cached_property
    def classic(self) -> list[Estimate]:
        """The classic estimators, which use no covariates and start from each arm's own mix of states."""
        own = [
            t
            for t in sorted(set(self.settings.model.intervals))
            if t < self.horizon - tolerance(self.horizon)
        ]
        edges = np.array([0, *own, self.horizon]) if own else np.linspace(0, self.horizon, _LIN_INTERVALS + 1)
        return [
            classic_estimates(
                fit.histories, prices, self.horizon, self.rates.cost, edges, self.cost_scale(arm)
            )
            for arm, (fit, prices) in enumerate(zip(self.cohort.by_arm, self.prices, strict=True))
        ]

    def stream_differences(self, b: int, a: int) -> Estimate:
        """B minus A for each stream, and last for the total."""
        rows = [self.prices[arm].streams(self.basis) for arm in (b, a)]
        of_b, of_a = (np.vstack([own, own.sum(axis=0)]) for own in rows)
        return difference(self.sampled[b], of_b, self.sampled[a], of_a)

    def sampled_by_horizon(self) -> list[list[Sampled]]:
        """For each of ``horizons``, every arm's quantities."""
        return [self._sampled_at(index) for index in range(len(self.horizons))]

    def cost_scale(self, arm: int) -> Scale:
        """Costs are skewed, so their intervals use the log scale, unless some amounts are negative."""
        return "plain" if self.prices[arm].has_income or self.cohort.histories.has_refunds else "log"

    def _costs(self, rows: list[Floats]) -> list[Estimate]:
        return [self.sampled[arm].combine_costs(own, self.cost_scale(arm)) for arm, own in enumerate(rows)]

    def _sampled_at(self, index: int) -> list[Sampled]:
        horizon, route = float(self.horizons[index]), self.route
        values = [own[0] for own in route.quantities(np.array([horizon]), self.rates)]
        if self.is_regression and not self.resampled:
            return [Sampled(value) for value in values]
        # Beside a bootstrap, the nonparametric influences still tell how heavy the tail of the costs is.
        spreads = route.memo.get(
            (horizon, self.rates),
            lambda: [own.spread(horizon, self.rates) for own in self.cohort.influences(route.start)],
        )
        return [
            Sampled(value, spread, self.resampled.quantities[:, arm, index] if self.resampled else None)
            for arm, (value, spread) in enumerate(zip(values, spreads, strict=True))
        ]

    def _bootstrap(self, wait: bool, progress: Progress | None) -> Resampled | None:
        inference = self.settings.inference
        if not inference.bootstrap:
            return None
        model = self.settings.model.model_dump_json(exclude={"subgroups", "profiles"})
        key = (model, self.horizon, self.rates, inference, tuple(self.times))
        if not wait and key not in self.cohort.bootstraps:
            self.settings = self.settings.model_copy(
                update={"inference": inference.model_copy(update={"bootstrap": 0})}
            )
            return None
        times = np.concatenate([self.times, self.band_times])
        return self.cohort.bootstraps.get(
            key, lambda: resample(self.route, self.horizons, self.rates, times, inference, progress)
        )

    def _reference(self) -> int:
        name = self.settings.decision.reference
        if name is not None and name not in self.arms:
            raise unknown_name("arm", name, self.arms, "decision.reference")
        return 0 if name is None else self.arms.index(name)

    def _disagreements(self) -> list[str]:
        """Check the cost models against the route that has none. A profile may differ, but not wildly."""
        stays, basis = self.cohort.histories.stays, self.basis
        if not self.is_regression or stays.cost_unknown.any():
            return []
        observed, messages = np.append(basis.sojourn_cost, basis.move_cost), []
        for name, arm, sampled in zip(self.arms, self.cohort.by_arm, self.sampled, strict=True):
            plain = quantities(arm.fit_from(self.route.start).flows, basis, self.horizons[-1:], self.rates)[
                0
            ][observed]
            modelled, tolerated = sampled.value[observed].sum(), 4 if self.settings.model.profile else 0.2
            if abs(modelled - plain.sum()) > tolerated * np.abs(plain).sum() + 1e-6:
                messages.append(
                    f"For {name}, the models put the observed costs at {modelled:,.0f} per patient, and the "
                    f"nonparametric route at {plain.sum():,.0f}. Unless the covariates explain that, the "
                    "cost models fit badly or extrapolate: try fewer covariates, the identity link, or "
                    "intervals."
                )
        return messages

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
                    "converted; "
                    "change the currency.",
                    (Remedy.setting(f"Label results {seen}", "valuation.currency", seen),),
                )
            )
        found += map(
            Finding,
            parameters.range_warnings(
                self.settings.decision.parameters, self.settings.valuation, self.diagram
            ),
        )
        if not self.has_costs:
            found.append(
                Finding("Every cost is zero, because the data hold none and no price is typed. Add prices.")
            )
        return found


def _usual_times(horizon: float) -> list[float]:
    """Up to five round times, the last at the horizon."""
    unit = 1.0 if horizon >= 1 else 365.25
    steps = (step for power in range(-3, 4) for step in np.array([1, 2, 5]) * 10.0**power)
    step = next(step for step in steps if 5 * step >= horizon * unit * (1 - 1e-9))
    return [
        *(round(k * step, 9) / unit for k in range(1, 5) if k * step < horizon * unit * (1 - 1e-6)),
        horizon,
    ]
