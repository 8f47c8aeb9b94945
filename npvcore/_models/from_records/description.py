"""What a model of patients' records says of itself."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import PurePath

from npvcore._errors import Finding, counted, listing
from npvcore._models.description import Description
from npvcore._models.from_records import methods
from npvcore._models.from_records.records import Records
from npvcore._models.projection.general_population import GeneralPopulation
from npvcore._models.span import Span
from npvcore._words import describe_profile, duration, in_a_row, in_digits


@dataclass(frozen=True)
class RecordsDescription(Description):
    records: Records
    span: Span
    replicates: int
    noted: Callable[[], list[str]]

    is_of_data = True

    @property
    def name(self) -> str:
        file = PurePath(self.records.histories.cells.table.name)
        return file.stem if file.suffix else super().name

    @property
    def subject(self) -> str:
        traits = []
        if self.records.profile:
            traits.append(f"with {describe_profile(self.records.profile)}")
        if (state := self.settings.model.start_state) is not None:
            traits.append(f"who starts in {state}")
        return f"Results are for a patient {' '.join(traits)}." if traits else ""

    @property
    def extrapolation(self) -> str:
        if self.span.curves_from is None:
            return ""
        if not (self.span.curves_from or self.records.panel):
            return "This is extrapolated, with fitted curves throughout."
        return f"This is extrapolated from {self._follow_up} of follow-up."

    @property
    def population(self) -> GeneralPopulation | None:
        return self.records.general

    def structure(self) -> list[str]:
        cohort, histories, valuation = self.records.cohort, self.records.histories, self.settings.valuation
        arms = f" in {len(cohort.arms)} arms ({listing(cohort.arms, 20)})" if len(cohort.arms) > 1 else ""
        sources = []
        if histories.items:
            sources += ["counts of items times their unit costs"]
            sources += ["the amounts in the data"] * bool(cohort.account.money_used)
        elif histories.has_later_costs or len(histories.initial_costs):
            sources.append(f"those {'fitted to' if histories.is_panel else 'observed in'} the data")
        every_arm = (*cohort.arms, *(arm.name for arm in self.settings.outside_arms))
        if any(prices.are_any for prices in self.records.pricing.prices(valuation, every_arm)):
            sources.append("prices set by the analyst")
        return [
            f"We followed {counted(len(histories), 'patient')}{arms} through the states "
            f"{listing(cohort.diagram.states, 50)}, and estimated mean costs and effects with the transition "
            "model of Gardiner, Liu and Luo.",
            f"Costs are {' plus '.join(sources)}, in {valuation.currency}."
            if sources
            else "No costs were given.",
        ]

    def estimation(self) -> list[str]:
        return methods.estimation(self.settings, self.records, self.span)

    def uncertainty(self) -> list[str]:
        return methods.uncertainty(self.settings, self.records, self.span, self.replicates)

    def assumptions(self) -> list[str]:
        given = listing(self.settings.model.censoring_covariates, 20)
        items = [
            "Patients whose follow-up was cut short are like those who stayed in the same arm"
            + (f" and have the same {given}." if given else " (independent censoring).")
        ]
        items += [
            f"The published ratios of {arm.name} hold for these patients, and stay the same over time."
            for arm in self.settings.outside_arms
        ]
        if len(self.records.cohort.arms) > 1:
            if allowed := self.records.allows_for:
                items.append(
                    f"The arms are comparable once {listing(allowed, 20)} "
                    f"{'are' if len(allowed) > 1 else 'is'} allowed for: nothing else decided both the "
                    "treatment and the outcome."
                )
            else:
                items.append("The arms are comparable, as in a randomised trial.")
        if route := self.records.panel:
            within = " within each period" * bool(self.settings.model.periods)
            terms = " and the covariates" * bool(route.fit.model.design.covariates)
            items += [
                f"What happens next depends on the present state{terms} alone, and not on the time spent "
                f"there (Markov). Each intensity is constant{within or ' over follow-up'}.",
                "The timing of visits does not depend on the state: patients do not come because they have "
                "got worse. Each state is recorded without error.",
            ]
            items += ["Covariates multiply each intensity by a constant (proportional hazards)."] * bool(
                terms
            )
        elif self.records.regression:
            items.append(
                "What happens next depends on the present state, the time and the covariates alone (Markov)."
            )
            items.append("Covariates multiply each intensity by a constant (proportional hazards).")
        if (lifetime := self.records.lifetime) and self.span.curves_from is not None:
            items.append(
                f"The fitted {lifetime.fitted} hold long after the data end, which nothing in the data can "
                "show."
            )
        return items

    def notes(self) -> list[Finding]:
        return [Finding(text) for text in self.noted()]

    def evidence(self) -> tuple[str, list[str]]:
        settings, cohort, horizon = self.settings, self.records.cohort, self.span.horizon
        words = []
        if len(cohort.arms) > 1:
            sizes = [f"{len(who):,} had {arm}" for arm, who in zip(cohort.arms, cohort.members, strict=True)]
            words.append(f"{in_a_row(sizes)}." if len(sizes) <= 4 else f"They fall into {len(sizes)} arms.")
        if self.records.panel:
            words.append("States were seen only at visits, and the transitions are estimated.")
        words += [
            f"{arm.name} was not in the trial, and rests on published ratios against {arm.like}."
            for arm in settings.outside_arms
        ]
        before = "" if self.span.is_for_life else f", short of {duration(horizon)}"
        if censored := (~cohort.histories.completeness(horizon)[0]).sum():
            words.append(
                f"For {censored / len(cohort.histories):.0%}, follow-up ended while they were alive{before}. "
                "The estimates allow for that."
            )
        if allowed := self.records.allows_for:
            which = (
                in_a_row(allowed) if len(allowed) <= 5 else counted(len(allowed), "patient characteristic")
            )
            words.append(f"The analysis allows for {which}.")
        if (origin := settings.data.origin) is not None:
            words.append(
                f"Time counts from {in_digits(origin)} {settings.data.time_unit} in the records, and "
                "nothing earlier is used."
            )
        if settings.model.landmark and not self.records.panel and (state := settings.model.start_state):
            words.append(f"Only the patients who started in {state} count.")
        return f"{counted(len(cohort.histories), 'patient')}, followed for {self._follow_up}", words

    def plain_assumptions(self) -> dict[str, str | None]:
        covariates = self.settings.model.censoring_covariates
        alike = f" and had the same {listing(covariates, 3)}" if covariates else ""
        items: dict[str, str | None] = {}
        items[f"Patients who left the study early were like those who stayed{alike}."] = "censoring"
        if self.records.panel:
            within = " within each period" * bool(self.settings.model.periods)
            items[f"Patients move between states at steady rates{within}."] = "routes_agree"
            items["Visits fell when they were due, and not because patients felt worse."] = None
        for arm in self.settings.outside_arms:
            items[f"The published ratios of {arm.name} hold for these patients."] = None
        if len(self.records.cohort.arms) > 1:
            if self.records.allows_for:
                items["Nothing unrecorded decided both the treatment and the outcome."] = None
            else:
                items["The groups were alike at the start, as in a randomised trial."] = "balance"
        items[f"Future patients will be like {self._whom}."] = None
        return items

    def own_costs(self) -> list[str]:
        account = self.records.cohort.account
        if account.has_counts:
            bills = ", and their bills" * bool(account.money_used)
            return [f"The patients' recorded use of items, at the unit costs{bills}."]
        return (
            [f"{'Fitted to' if self.records.panel else 'As in'} the patients' records."]
            if account.has_costs
            else []
        )

    @property
    def _follow_up(self) -> str:
        return f"up to {duration(self.records.cohort.follow_up.max(), 2)}"

    @property
    def _whom(self) -> str:
        """The patients whom the results are for."""
        model, weighting = self.settings.model, self.records.weighting
        whom = "those in the study" if weighting.target_arm is None else f"those who had {model.target}"
        traits = ["counted by their sampling weights"] if model.weights else []
        traits += [f"with the means {describe_profile(weighting.means)}"] if weighting.means else []
        traits += [f"with {describe_profile(self.records.profile)}"] if self.records.profile else []
        traits += [f"starting in {model.start_state}"] if model.start_state else []
        return f"{whom}, but {in_a_row(traits)}" if traits else whom
