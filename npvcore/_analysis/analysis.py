"""One analysis: a model under some settings, with every estimate and its uncertainty."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from npvcore._analysis.findings.amounts import refuse_unfit_budget, utilities_in_use
from npvcore._analysis.findings.findings import Findings
from npvcore._analysis.inputs import Inputs, RowsOf
from npvcore._analysis.severity import Severity
from npvcore._arrays import Floats
from npvcore._core.flows import Start
from npvcore._core.memo import Memo
from npvcore._errors import Finding, InputError, unknown_name
from npvcore._estimation.bootstrap import Progress
from npvcore._models.build import builder, without_tree
from npvcore._models.from_records.records import Records
from npvcore._models.interface import Builder, DecisionModel, StatesOverTime, rates_of, records_of
from npvcore._models.records.cohort import Cohort
from npvcore._models.tree.model import TreeModel, behind
from npvcore._parameters.draws import DRAWS
from npvcore._parameters.parameter import Values
from npvcore._settings.decision import Basis
from npvcore._settings.editing import map_arms
from npvcore._settings.parsing import changed
from npvcore._settings.schema import Settings
from npvcore._valuation.drawn_prices import DrawnPrices
from npvcore._valuation.prices import Coefficients, streams_of
from npvcore._valuation.uncertainty import Estimate, Sampled

NEEDS_RECORDS = "This needs patients' records, and the model has none. Analyse a file of them."
NEEDS_STATES = "This needs states that patients pass through over time, and the model has none."


class Analysis:
    """All that pages, decisions and reports read. Each result is computed when it is first asked for."""

    def __init__(self, build: Builder, given: Settings, model: DecisionModel) -> None:
        self._build = build
        self.model = model
        self.tree = model if isinstance(model, TreeModel) else None
        """Read this, and never the settings' tree, which stays in those of `behind`."""
        self.model_arms = behind(model).arms
        """Those that prices and effects name. With a tree in front, they are not the decision's."""
        self.memo = Memo()
        self.description = model.describe()
        self.arms = model.arms
        self.layout = model.layout
        self.diagram = model.layout.diagram
        self.span = model.span
        self.horizon = model.span.horizon
        self.data_horizon = model.span.data_horizon
        self.curves_from = model.span.curves_from
        self.start = model.states.start if model.states else Start()
        self.has_records = model.from_records is not None
        self.lifetime = self.records.lifetime if self.has_records else None
        self.panel = self.records.panel if self.has_records else None
        """The trial's route, if its states are seen only at visits."""
        self.like = model.from_records.like if model.from_records else tuple(range(len(model.arms)))
        """For each arm, the one that it borrows from, which is itself unless it is an external comparator."""
        self.replicates = model.from_records.trial.replicates if model.from_records else 0
        """Of a bootstrap that the errors come from, or 0."""
        self.settings_as_given = given
        """To build on: a lifetime is not yet a number of years, since other patients' would differ."""
        self.settings = given
        if (
            given.valuation.horizon is None
            and self.span.has_horizon
            and (self.lifetime or not self.has_records)
        ):
            self.settings = changed(given, valuation={"horizon": self.horizon})
        self.times = model.span.times(given.output.times)
        self.rates = rates_of(model, given.valuation)
        self.stream_names = streams_of(self.diagram, given.valuation.schedule)
        self.stream_names += self.tree.rollback.streams if self.tree else []
        self.inputs = Inputs(build, model, self.settings, lambda: self.sampled)
        self.prices, self.model_prices = self.inputs.prices, self.inputs.model_prices
        self.compares_costs_alone = self.inputs.compares_costs_alone
        """By choice, or for lack of health. Nothing may then speak of health, a ratio or a threshold."""
        self.has_qalys = self.inputs.has_qalys and not self.compares_costs_alone
        self.has_life_years = self.inputs.has_life_years and not self.compares_costs_alone
        """Whether there are any to show. A tree alone may lack either."""
        self.shows_qalys = self.has_qalys or (self.has_life_years and model.states is not None)
        """In states with no utility, every year counts as a QALY."""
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
        if settings.inference.bootstrap and analysis.model.from_records:
            analysis = cls(build, settings, analysis.model.from_records.resampled(wait, progress))
            if not analysis.replicates:
                analysis = cls(build, changed(settings, inference={"bootstrap": 0}), analysis.model)
        analysis.warnings = analysis.findings.warnings()
        if analysis.severity:
            analysis.warnings += [one for one in analysis.severity.warnings() if one not in analysis.warnings]
            if not settings.decision.severity_weight:
                other = analysis.by("typed" if analysis.is_by_draws else "draws")
                analysis.warnings += analysis.severity.on_another_basis(other.severity or analysis.severity)
        return analysis

    def under(
        self,
        settings: Settings,
        cohort: Cohort | None = None,
        wait: bool = False,
        progress: Progress | None = None,
        has_own_weight: bool = False,
    ) -> "Analysis":
        """The same files under other settings, or some of the patients, which may lack an input.

        So it has no groups of inputs and no maps. It keeps this one's severity weight, unless it has its own.
        """
        settings = settings.replaced(decision=settings.decision.without("groups", "two_way"))
        settings = settings if has_own_weight else self.with_its_weight(settings)
        build = builder(cohort, self.records.life_tables, bool(self.tree)) if cohort else self._build
        return Analysis.of(build, settings, wait, progress)

    def varied(self, settings: Settings) -> "Analysis":
        """For its estimates alone, with no bootstrap and no warnings."""
        return Analysis(self._build, self.with_its_weight(settings), self._build(settings))

    @cached_property
    def severity(self) -> Severity | None:
        if not self.settings.decision.severity or self.compares_costs_alone:
            return None
        return Severity(self.model, self.settings, self.inputs, self.reference)

    @property
    def weight(self) -> float:
        """Of a QALY, for severity."""
        return self.severity.weight if self.severity else 1.0

    def with_its_weight(self, settings: Settings) -> Settings:
        """The weight is found once, so that all that is tried against a decision is on one scale."""
        if not self.severity:
            return settings
        return settings.replaced(decision=settings.decision.replaced(severity_weight=self.weight))

    @property
    def has_two_bases(self) -> bool:
        """Whether the means of the draws can differ from the result at the typed values.

        Draws of estimates from records are centred on those, and a typed price's on its value.
        """
        return bool(self.inputs.off_centre)

    @property
    def is_by_draws(self) -> bool:
        return self.has_two_bases and self.settings.decision.basis == "draws"

    def by(self, basis: Basis) -> "Analysis":
        """With its estimates at the typed values, or as the means of the draws."""
        if not self.has_two_bases or basis == self.settings.decision.basis:
            return self

        def other() -> "Analysis":
            found = self.varied(changed(self.settings_as_given, decision={"basis": basis}))
            if not (self.replicates and found.model.from_records):
                return found
            return Analysis(
                self._build, found.settings_as_given, found.model.from_records.resampled(False, None)
            )

        return self.memo.get("other basis", other)

    @property
    def records(self) -> Records:
        """For what needs patients. An exhibit that does says so, and is then out of sight without them."""
        if (records := records_of(self.model)) is None:
            raise InputError(NEEDS_RECORDS)
        return records

    @property
    def states(self) -> StatesOverTime:
        """Likewise for what needs states."""
        if self.model.states is None:
            raise InputError(NEEDS_STATES)
        return self.model.states

    @property
    def is_observed(self) -> bool:
        """Whether the results up to the horizon were seen in patients, and are no projection."""
        return self.has_records and self.curves_from is None and not self.panel

    @cached_property
    def behind(self) -> "Analysis":
        """Of the model behind any tree, for all that describes that model. Its results decide nothing."""
        if self.tree is None or self.tree.is_alone:
            return self
        settings = self.settings_as_given.bare
        decision = settings.decision.without("reference", "severity", "severity_weight")
        settings = settings.replaced(decision=decision, model=self.tree.behind.describe().settings.model)
        return Analysis(without_tree(self._build), settings, self.tree.behind)

    @cached_property
    def trial(self) -> "Analysis":
        """Without any tree or external comparators, for all that describes or tests the patients' records."""
        if self.behind is not self:
            return self.behind.trial
        if not (self.model.from_records and self.settings.outside_arms):
            return self
        removed = dict.fromkeys(arm.name for arm in self.settings.outside_arms)
        settings = self.with_its_weight(map_arms(self.settings_as_given.bare, removed))
        return Analysis(self._build, settings, self.model.from_records.trial)

    @property
    def patients(self) -> list[int | None]:
        """In each arm; None for one that has none of its own."""
        sizes = list(map(len, self.records.cohort.members)) if self.has_records and not self.tree else []
        return [*sizes, *[None] * (len(self.arms) - len(sizes))]

    @property
    def reference(self) -> int:
        name = self.settings.decision.reference
        return 0 if name is None else self.arms.index(name)

    @property
    def values(self) -> Floats:
        """(arms, quantities)."""
        return self.inputs.quantities

    @property
    def shares(self) -> Floats:
        """(arms, the model's arms): how many of each arm's patients go on in each."""
        return self.tree.entering.sum(axis=2) if self.tree else np.eye(len(self.arms))

    @property
    def model_reference(self) -> int:
        """The model's arm in which most of the reference arm's patients go on."""
        return int(self.shares[self.reference].argmax())

    def by_model_arm(self, values: Floats) -> Floats:
        """From (arms, quantities) to the parts (arms, the model's arms, its quantities) of those."""
        return self.tree.by_model_arm(values) if self.tree else self.shares[..., None] * values

    @cached_property
    def sampled(self) -> Sampled:
        return self.model.sampled(None, np.array([self.horizon]), self.rates)[0]

    @cached_property
    def findings(self) -> Findings:
        return Findings(self.model, self.settings, self.inputs)

    @property
    def has_costs(self) -> bool:
        return self.findings.has_costs

    @property
    def study_name(self) -> str:
        return self.settings.report.title or self.description.name

    @cached_property
    def utilities(self) -> Floats:
        """(the model's arms, states): typed, or the mean of the scores."""
        return utilities_in_use(behind(self.model), self.model_prices)

    @cached_property
    def outcomes(self) -> list[Estimate]:
        """For each arm: the NPV, QALYs and life-years."""
        return [self._outcomes_of(arm) for arm in range(len(self.arms))]

    def _outcomes_of(self, arm: int) -> Estimate:
        prices = self.prices[arm]
        rows = prices.outcomes(self.layout)
        if self.curves_from is None:
            effects = self.sampled.of_arm(arm, rows[1:])
        else:  # A long life is the more uncertain one, so these are skewed as costs are.
            whose = self.model_prices if self.tree else [self.model_prices[arm]]
            is_positive = all((one.utility >= 0).all() for one in whose) and rows[1] @ self.values[arm] > 0
            effects = self.sampled.costs(arm, rows[1:], "log" if is_positive else "plain")
        found = Estimate.joined(self.costs(arm, rows[:1]), effects)
        return self.with_drawn_prices(found, arm, lambda prices: prices.outcomes(self.layout))

    def costs(self, arm: int, rows: Floats, sampled: Sampled | None = None) -> Estimate:
        """Costs are skewed, so their intervals use the log scale, unless some amounts are negative."""
        is_signed = self.prices[arm].has_income or (self.has_records and self.records.has_negative_costs)
        return (sampled or self.sampled).costs(arm, rows, "plain" if is_signed else "log")

    def with_drawn_prices(
        self, found: Estimate, arm: int, rows_of: Callable[[Coefficients], Floats]
    ) -> Estimate:
        """Some of an arm's results, whose coefficients ``rows_of`` gives, with the prices' errors added."""
        terms = self.terms(lambda every: rows_of(every[arm])[:, None])
        return self.drawn_prices.widened(found, self.sampled, [arm], terms)

    def terms(self, rows_of: RowsOf) -> Iterator[Floats]:
        """Some coefficients at the prices, and then their slopes by each of `drawn_prices`."""
        return self.inputs.terms(self._in_every_interval, rows_of)

    @cached_property
    def drawn_prices(self) -> DrawnPrices:
        return self.drawing(self._in_every_interval)

    def drawing(self, prices: Values) -> DrawnPrices:
        moves = np.array([rows - number.value for number, rows in prices.items()]).T
        of_ratios = self.inputs.named.drawn_with("outside_arms") | self.inputs.named.drawn_with("tree")
        is_tied = [bool(number.formula and number.formula.names & of_ratios) for number in prices]
        return DrawnPrices(moves, np.array(is_tied), self.settings.inference.seed)

    @cached_property
    def _in_every_interval(self) -> Values:
        """The draws of the prices that every interval allows for. Beside records, those are the formulas."""
        if self.has_records:
            return self.inputs.drawn_formulas(DRAWS)
        replicates = self.sampled.replicates
        return {} if replicates is None else self.inputs.drawn_prices(len(replicates))

    def _refuse_unfit_settings(self) -> None:
        settings = self.settings
        if (name := settings.decision.reference) is not None and name not in self.arms:
            raise unknown_name("arm", name, self.arms, "decision.reference")
        for name in settings.checks.covariates if self.has_records else ():
            self.records.histories.cells.table.find(name, "checks.covariates")
        for name in settings.checks.ignore if self.has_records else ():
            self.records.histories.cells.table.find(name, "checks.ignore")
        self.inputs.refuse_unfit()
        longest = self.span.begins + self.horizon if self.span.has_horizon else np.inf
        refuse_unfit_budget(settings.budget, self.arms, self.reference, longest)
