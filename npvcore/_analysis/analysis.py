"""One analysis: a model under some settings, with every estimate and its uncertainty."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import compress
from pathlib import PurePath

import numpy as np

from npvcore._analysis.findings.amounts import (
    on_amounts,
    on_prices,
    refuse_unfit_budget,
    utilities_in_use,
    without_price,
)
from npvcore._analysis.findings.idle import Idle, idle_settings, on_an_idle_floor
from npvcore._analysis.findings.recurring import on_recurring_prices, on_recurring_ratios
from npvcore._analysis.findings.twins import on_twins
from npvcore._analysis.inputs import Inputs, priced
from npvcore._arrays import Floats, sparse_if_large
from npvcore._core.memo import Memo
from npvcore._errors import Finding, InputError, about, unknown_name
from npvcore._estimation.bootstrap import Progress
from npvcore._models.build import builder
from npvcore._models.external.model import WithExternalComparators
from npvcore._models.external.ratios import in_words
from npvcore._models.from_records.records import Records
from npvcore._models.interface import Builder, DecisionModel
from npvcore._models.records.classic import classic_sampled
from npvcore._models.records.classic_estimators import NAMES
from npvcore._models.records.cohort import Cohort
from npvcore._settings.cycle_length import on_a_scenarios_times
from npvcore._settings.decision import Basis
from npvcore._settings.editing import map_arms
from npvcore._settings.parsing import changed
from npvcore._settings.scenarios import on_reset_sections
from npvcore._settings.schema import Settings
from npvcore._valuation.prices import Prices, streams_of
from npvcore._valuation.uncertainty import Estimate, Sampled
from npvcore._words import describe_profile, duration


class Analysis:
    """All that pages, decisions and reports read. Each result is computed when it is first asked for."""

    def __init__(self, build: Builder, given: Settings, model: DecisionModel) -> None:
        self._build = build
        self.model = model
        self.memo = Memo()
        span = model.span
        self.settings_as_given = given
        """To build on: a lifetime is not yet a number of years, since other patients' would differ."""
        self.has_records = model.records is not None
        self.lifetime = model.records.lifetime if model.records else None
        is_for_life = (self.lifetime or given.cohort) and given.valuation.horizon is None
        self.settings = settings = (
            changed(given, valuation={"horizon": span.horizon}) if is_for_life else given
        )
        self.arms, self.diagram, self.layout = model.arms, model.diagram, model.layout
        self.start = model.start
        self.horizon, self.data_horizon, self.curves_from = span.horizon, span.data_horizon, span.curves_from
        self.times, self.rates = span.times(settings.output.times), model.rates(settings.valuation)
        self.stream_names = streams_of(self.diagram, settings.valuation.schedule)
        self.inputs = Inputs(model, settings, lambda: self.sampled)
        self.prices = self.inputs.prices
        self.warnings: list[Finding] = []

    @classmethod
    def of(
        cls, build: Builder, settings: Settings, wait: bool = True, progress: Progress | None = None
    ) -> "Analysis":
        """Build, validate, resample, and word the warnings.

        Unless ``wait`` is set, a bootstrap that has not been run for exactly these settings is not started,
        and ``settings`` then says that there is none.
        """
        analysis = cls(build, settings, build(settings))
        analysis._refuse_unfit_settings()
        if settings.inference.bootstrap:
            model = analysis.model.resampled(wait, progress)
            is_as_asked = model.replicates or not analysis.has_records
            analysis = cls(
                build, settings if is_as_asked else changed(settings, inference={"bootstrap": 0}), model
            )
        analysis.warnings = list({finding.text: finding for finding in analysis._warnings()}.values())
        return analysis

    def under(
        self,
        settings: Settings,
        cohort: Cohort | None = None,
        wait: bool = False,
        progress: Progress | None = None,
    ) -> "Analysis":
        """The same files under other settings, or some of the patients."""
        return Analysis.of(
            builder(cohort, self.records.life_tables) if cohort else self._build, settings, wait, progress
        )

    def varied(self, settings: Settings) -> "Analysis":
        """For its estimates alone, with no bootstrap and no warnings."""
        return Analysis(self._build, settings, self._build(settings))

    @property
    def has_two_bases(self) -> bool:
        """Whether the means of the draws can differ from the result at the typed values.

        Draws of estimates from records are centred on those, and a price's on its typed value.
        """
        return not self.has_records and any(one.is_uncertain for one in self.model.parameters)

    @property
    def is_by_draws(self) -> bool:
        return self.has_two_bases and self.settings.decision.basis == "draws"

    def by(self, basis: Basis) -> "Analysis":
        """With its estimates at the typed values, or as the means of the draws."""
        if not self.has_two_bases or basis == self.settings.decision.basis:
            return self
        return self.memo.get(
            "other basis", lambda: self.varied(changed(self.settings_as_given, decision={"basis": basis}))
        )

    @property
    def records(self) -> Records:
        """For what needs patients. Whatever offers such a thing asks ``has_records`` first."""
        if self.model.records is None:
            raise InputError("This needs patients' records, and the model has none. Analyse a file of them.")
        return self.model.records

    @cached_property
    def trial(self) -> "Analysis":
        """Without any external comparators, for all that describes or tests the patients' records."""
        if not isinstance(self.model, WithExternalComparators):
            return self
        outside = dict.fromkeys(arm.name for arm in self.settings.outside_arms)
        return Analysis(self._build, map_arms(self.settings_as_given.bare, outside), self.model.trial)

    @property
    def patients(self) -> list[int | None]:
        """In each arm; None for one that has none of its own."""
        sizes = list(map(len, self.records.cohort.members)) if self.has_records else []
        return [*sizes, *[None] * (len(self.arms) - len(sizes))]

    @property
    def reference(self) -> int:
        name = self.settings.decision.reference
        return 0 if name is None else self.arms.index(name)

    @cached_property
    def values(self) -> Floats:
        """(arms, quantities)."""
        return self.model.quantities(np.array([self.horizon]), self.rates)[:, 0]

    @cached_property
    def sampled(self) -> Sampled:
        return self.model.sampled(None, np.array([self.horizon]), self.rates)[0]

    @property
    def unscored(self) -> list[str]:
        """The living states that take time, and whose utility no scores give."""
        scored = list(compress(self.diagram.states, self.records.pricing.scored)) if self.has_records else []
        instant = self.records.histories.instant_events if self.has_records else []
        return [state for state in self.diagram.living if state not in (*scored, *instant)]

    @cached_property
    def price_warnings(self) -> list[Finding]:
        of_records = self.records.pricing.warnings() if self.has_records else []
        if self.diagram.recurring:
            of_records += on_recurring_prices(self.records.histories, self.settings.valuation)
        return list(
            about("valuation", [*on_prices(self.model, self.settings.valuation, self.unscored), *of_records])
        )

    @cached_property
    def notes(self) -> list[str]:
        idle = [*self._idle, *on_an_idle_floor(self.model)]
        return list(dict.fromkeys([*self.model.notes(), *(one.text for one in idle if not one.is_warning)]))

    @property
    def has_costs(self) -> bool:
        arms = zip(self.prices, self.values, strict=True)
        return any((prices.streams(self.layout) @ value).any() for prices, value in arms)

    @property
    def study_name(self) -> str:
        """The report's title, or else what the data are called."""
        file = self.records.histories.cells.table.name if self.has_records else ""
        stem = PurePath(file).stem if PurePath(file).suffix else ""
        return self.settings.report.title or stem or "Costs and effects"

    @cached_property
    def utilities(self) -> Floats:
        """(arms, states): typed, or the mean of the scores."""
        return utilities_in_use(self.model, self.prices)

    @property
    def subject(self) -> str:
        """Whom the results are for, if not the patients in the data, and any external comparators."""
        if not self.has_records:
            return ""
        traits, state = [], self.settings.model.start_state
        if self.records.profile:
            traits.append(f"with {describe_profile(self.records.profile)}")
        if state is not None:
            traits.append(f"who starts in {state}")
        return " ".join([f"Results are for a patient {' '.join(traits)}."] * bool(traits) + self.outside_arms)

    @property
    def outside_arms(self) -> list[str]:
        """What each is, and what it borrows."""
        if not self.settings.outside_arms:
            return []
        borrowed = ["observed costs"] * bool(self.records.cohort.account.money_used) + [
            "measured utilities"
        ] * self.layout.is_measured
        return [in_words(arm, borrowed) for arm in self.settings.outside_arms]

    @property
    def unpriced(self) -> list[str]:
        """The external comparators with no price of their own, not even 0, while other arms cost money."""
        names = [arm.name for arm in self.settings.outside_arms]
        return without_price(self.settings.valuation, names) if names and self.has_costs else []

    def on_no_price(self, name: str) -> str:
        like = self.arms[self.model.like[self.arms.index(name)]]
        borrowed = f"the observed costs of {like} and " if self.records.cohort.account.money_used else ""
        return (
            f"{name} has no price of its own: it pays only {borrowed}any prices for all arms. Type its "
            "price, or 0 if it has none."
        )

    @property
    def extrapolation_remark(self) -> str:
        if self.curves_from is None:
            return ""
        if not self.curves_from:
            return "This is extrapolated, with fitted curves throughout."
        return f"This is extrapolated from {self.follow_up} of follow-up."

    @property
    def follow_up(self) -> str:
        """The one length that a summary or a brief gives."""
        return f"up to {duration(self.records.cohort.follow_up.max(), 2)}"

    @property
    def is_for_life(self) -> bool:
        if self.lifetime:
            return self.curves_from is not None and self.horizon >= self.lifetime.horizon
        return bool(self.settings.cohort) and self.settings_as_given.valuation.horizon is None

    @property
    def span_in_words(self) -> str:
        return "a lifetime" if self.is_for_life else duration(self.horizon)

    @cached_property
    def outcomes(self) -> list[Estimate]:
        """For each arm: the NPV, QALYs and life-years."""
        results = []
        for arm, prices in enumerate(self.prices):
            rows = prices.outcomes(self.layout)
            if drawn := self._with_drawn_prices(arm, lambda prices: prices.outcomes(self.layout)):
                results.append(drawn)
                continue
            if self.curves_from is None:
                effects = self.sampled.of_arm(arm, rows[1:])
            else:  # A long life is the more uncertain one, so these are skewed as costs are.
                is_positive = (prices.utility >= 0).all() and rows[1] @ self.values[arm] > 0
                effects = self.sampled.costs(arm, rows[1:], "log" if is_positive else "plain")
            results.append(Estimate.joined(self.costs(arm, rows[:1]), effects))
        return results

    @cached_property
    def streams(self) -> list[Estimate]:
        return [self._of_streams(arm) for arm in range(len(self.arms))]

    def whole_streams(self, arm: int) -> Estimate:
        """Those of the diagram, each with its items."""
        place = {stream: row for row, stream in enumerate(streams_of(self.diagram))}
        rows = np.array([place[replace(part, item=None)] for part in self.stream_names])
        return self._of_streams(arm, 1.0 * (rows == np.arange(len(place))[:, None]))

    def items(self, arm: int) -> dict[str, dict[str, Estimate]]:
        """For each name in the schedule: its cost, its QALYs, or both."""
        found: dict[str, dict[str, Estimate]] = {}
        for name in dict.fromkeys(part.item for part in self.stream_names if part.item):
            found[name] = {
                "cost": self._of_streams(arm, np.array([[part.item == name for part in self.stream_names]]))[
                    0
                ]
            }
        for name, row in self.prices[arm].utility_items(self.layout).items():
            found.setdefault(name, {})["qaly"] = self.sampled.of_arm(arm, row[None])[0]
        return found

    @cached_property
    def categories(self) -> list[Estimate] | None:
        """Costs by category of bill, with the typed prices last."""
        if not (self.has_records and self.records.histories.categories):
            return None
        return [self.costs(arm, prices.categories(self.layout)) for arm, prices in enumerate(self.prices)]

    @cached_property
    def time_in_state(self) -> list[Estimate]:
        rows = self.layout.units(self.layout.plain_time[self.diagram.is_living])
        return [self.sampled.of_arm(arm, rows, "log") for arm in range(len(self.arms))]

    @cached_property
    def classic(self) -> list[Estimate]:
        """The classic estimators, with the weights of the analysis, from each arm's own mix of states."""
        blank = [Estimate.alone(np.full(len(NAMES), np.nan))] * len(self.arms)
        if self.curves_from is not None:
            return blank
        if self.trial is not self:
            return self.trial.classic + blank[len(self.trial.arms) :]
        sampled, is_unknown = classic_sampled(
            self.records.pricing, self.settings.model, self.horizon, self.rates.cost
        )
        return [
            self.costs(arm, np.eye(len(NAMES)), sampled).blanked(unknown)
            for arm, unknown in enumerate(is_unknown)
        ]

    def stream_differences(self, b: int, a: int, joining: Floats | None = None) -> Estimate:
        """B minus A for each stream, or each row of ``joining`` (results, streams); last, for the total."""
        rows = (self.prices[arm].streams(self.layout) for arm in (b, a))
        of_b, of_a = (
            np.vstack([each if joining is None else joining @ each, each.sum(axis=0)]) for each in rows
        )
        return self.sampled.difference(b, of_b, a, of_a)

    def costs(self, arm: int, rows: Floats, sampled: Sampled | None = None) -> Estimate:
        """Costs are skewed, so their intervals use the log scale, unless some amounts are negative."""
        is_signed = self.prices[arm].has_income or (self.has_records and self.records.histories.has_refunds)
        return (sampled or self.sampled).costs(arm, rows, "plain" if is_signed else "log")

    def _of_streams(self, arm: int, joining: Floats | None = None) -> Estimate:
        def rows_of(prices: Prices) -> Floats:
            rows = prices.streams(self.layout)
            return rows if joining is None else np.asarray(sparse_if_large(joining) @ rows)

        return self._with_drawn_prices(arm, rows_of) or self.costs(arm, rows_of(self.prices[arm]))

    def _with_drawn_prices(self, arm: int, rows_of: Callable[[Prices], Floats]) -> Estimate | None:
        """All of a Markov model's uncertainty is drawn, so an arm's results allow for the prices' too."""
        if self.has_records or not self.inputs.uncertain_prices or self.sampled.replicates is None:
            return None
        quantities = self.sampled.replicates[:, arm]
        prices = self.inputs.drawn_prices(len(quantities))
        terms = self.inputs.terms(prices, lambda every: rows_of(every[arm]))
        draws = priced(prices, (quantities @ rows.T for rows in terms))
        return Estimate.percentile(rows_of(self.prices[arm]) @ self.values[arm], draws)

    def _refuse_unfit_settings(self) -> None:
        settings = self.settings
        if (name := settings.decision.reference) is not None and name not in self.arms:
            raise unknown_name("arm", name, self.arms, "decision.reference")
        for name in settings.checks.covariates if self.has_records else ():
            self.records.histories.cells.table.find(name, "checks.covariates")
        for name in settings.checks.ignore if self.has_records else ():
            self.records.histories.cells.table.find(name, "checks.ignore")
        self.inputs.refuse_unfit()
        refuse_unfit_budget(settings.budget, self.arms, self.reference, self.horizon)

    @cached_property
    def _idle(self) -> list[Idle]:
        return list(idle_settings(self.settings, self.model, self.values))

    def _warnings(self) -> Iterator[Finding]:
        settings = self.settings
        yield from about("data", self.records.cohort.account.warnings if self.has_records else ())
        yield from self.price_warnings
        yield from about("model" if self.has_records else "cohort", self.model.warnings())
        yield from about("outside_arms", on_recurring_ratios(self.diagram, settings.outside_arms))
        yield from on_twins(settings.cohort) if settings.cohort else ()
        yield from about("decision", self.inputs.warnings())
        for name in settings.scenarios:
            yield from about("scenarios", on_reset_sections(settings, name))
            yield from about("scenarios", on_a_scenarios_times(settings, name, self.model.span.typed_until))
        if not self.has_costs:
            text = "Every cost is zero, because the data hold none and no price is typed. Add prices."
            yield Finding(text, setting="valuation.state_costs")
        yield from about("valuation", (Finding(self.on_no_price(name)) for name in self.unpriced))
        yield from about("valuation", on_amounts(self.model, settings.valuation, self.values))
        yield from (Finding(idle.text, section=idle.section) for idle in self._idle if idle.is_warning)
