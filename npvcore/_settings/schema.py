"""The analysis file: its sections, and the settings of those that have no file of their own."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from npvcore._formulas.formula import Worked, as_typed
from npvcore._formulas.scope import Scope
from npvcore._settings.data import Data
from npvcore._settings.decision import Decision
from npvcore._settings.lifetime import Extrapolation, Population
from npvcore._settings.parameters import Definitions
from npvcore._settings.section import (
    ArmName,
    Arrow,
    ChoiceName,
    ItemName,
    Money,
    Name,
    Number,
    OrFormula,
    OrTimedFormula,
    Profile,
    Rate,
    Section,
    StateName,
    Utility,
    Years,
    as_list,
    lifetime_as_none,
    named,
    not_boolean,
    paths_as_text,
)
from npvcore._settings.tree import DecisionTree
from npvcore._settings.without_records import ExternalComparator, MarkovCohort
from npvcore._words import name_key, year_in

FORMAT = 1


class DiagramSettings(Section):
    states: tuple[Name, ...] | None = None
    transitions: tuple[tuple[Name, Name], ...] | None = named("diagram", None)
    absorbing: tuple[Name, ...] | None = named("absorbing states", None)
    positions: dict[StateName, tuple[Number, Number]] = {}


class TransitionCost(Arrow):
    cost: OrTimedFormula[Money]


class ArmPrices(Section):
    initial_cost: OrFormula[Money] | None = named("cost at the start", None)
    utilities: dict[StateName, OrTimedFormula[Utility]] = named("utilities", {}, each="utility of {}")
    state_costs: dict[StateName, OrTimedFormula[Money]] = named("costs of states", {}, each="cost of {}")
    transition_costs: tuple[TransitionCost, ...] = named("costs of transitions", (), each="cost of {}")


class Item(Section):
    """A named cost, or change in utility, that adds to the plain prices and utilities."""

    name: ItemName
    arm: ArmName | None = None
    state: StateName | None = None
    to: StateName | None = None
    """With this, the cost is paid at each transition there from ``state``, or from any state."""
    cost: OrTimedFormula[Money] | None = named("amount", None)
    utility: OrTimedFormula[Utility] | None = None
    per: Literal["day", "week", "month", "year"] = "year"
    after: Years = named("time from which it counts", 0.0)
    until: Years | None = named("time until which it counts", None)
    at: Years | None = named("time at which it is due", None)
    clock: Literal["study", "state"] = "study"
    stops: Name | None = None
    source: str = ""

    @model_validator(mode="before")
    @classmethod
    def _a_transition_is_paid_at_once(cls, keys: Any) -> Any:
        return {"at": 0.0} | keys if isinstance(keys, dict) and keys.get("to") else keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for is_faulty, problem in (
            (
                self.to
                and (self.at != 0 or self.after or self.until or self.stops or self.utility is not None),
                "is the cost of a transition, so it has no utility, times or stops",
            ),
            (self.cost is None and self.utility is None, "needs a cost or a utility"),
            (
                self.until is not None and self.until <= self.after,
                "must end (until) later than it begins (after)",
            ),
            (
                self.at is not None and (self.after or self.until),
                "is paid once (at), so it has no after or until",
            ),
            (
                self.per != "year" and (self.at is not None or self.cost is None),
                "has no running cost for per to apply to",
            ),
        ):
            if is_faulty:
                raise ValueError(f'the item "{self.name}" {problem}')
        return self


def _as_year(value: object) -> object:
    """A financial year is read as in a list of unit costs, and a data frame's blank is none."""
    if isinstance(value, float) and math.isnan(value):
        return None
    return year_in(value) or value if isinstance(value, str) else not_boolean(value)


Year = Annotated[Annotated[int, Field(ge=1900, le=2200)] | None, BeforeValidator(_as_year)]


class UnitCost(Section):
    """What one of an item in the data costs."""

    item: Name
    cost: OrFormula[Money] | None = named("unit cost", None)
    year: Year = None
    """Of that price. With none, it is the price year's."""
    source: str = ""

    @property
    def label(self) -> str:
        return f"Unit cost of {self.item}"


def _of_years(index: dict[str, float]) -> dict[str, float]:
    found: dict[str, float] = {}
    for key, level in index.items():
        if not 1900 <= (year := int(key) if key.isdecimal() else year_in(key) or 0) <= 2200:
            raise ValueError(f'the index goes by years, such as 2023, and "{key}" is none')
        if found.setdefault(str(year), level) != level:
            raise ValueError(f'it has two levels for {year}, as "{key}" counts as that year')
    return dict(sorted(found.items()))


class DiscountStep(Section):
    after: Annotated[Years, Field(gt=0)]
    rate: Rate


class Valuation(ArmPrices):
    horizon: Annotated[Annotated[Years, Field(gt=0)] | None, BeforeValidator(lifetime_as_none)] = None
    given_discount_rate: OrFormula[Rate] | None = Field(
        default=None, alias="discount_rate", title="discount rate"
    )
    default_rate: Rate = named("discount rate", 0.0)
    """In use until somebody chooses a discount rate, and called a default."""
    effect_discount_rate: OrFormula[Rate] | None = named("discount rate for effects", None)
    compounding: Literal["continuous", "annual"] = "continuous"
    currency: Annotated[str, Field(max_length=8)] = "$"
    arms: dict[ArmName, ArmPrices] = named("arms' own prices", {}, each="prices of {}")
    schedule: Annotated[tuple[Item, ...], Field(max_length=100)] = named("named prices", ())
    unit_costs: Annotated[tuple[UnitCost, ...], Field(max_length=5000)] = named(
        "unit costs", (), each="unit cost of {}"
    )
    price_year: Year = None
    price_index: Annotated[
        dict[Annotated[str, BeforeValidator(str)], Annotated[Number, Field(gt=0)]], AfterValidator(_of_years)
    ] = named("price index", {}, each="price index of {}")
    excluded_categories: Annotated[tuple[Name, ...], BeforeValidator(as_list)] = named("items left out", ())
    value_set: Annotated[Name, BeforeValidator(paths_as_text)] | None = None
    """Of EQ-5D: the name of a published one, or of a file."""
    measured_utilities: Literal["state", "state_by_arm", "curve", "model"] | None = named(
        "use of the scores", None
    )
    """None is read as "curve" for visits, and otherwise as "state"."""
    missing_shift: Annotated[Number, Field(ge=-2, le=2)] = named("shift in the missed scores", 0.0)
    negative_prices: bool = named("confirmation of negative prices", False)
    """Whether they are meant; otherwise they are warned of."""
    discount_steps: Annotated[tuple[DiscountStep, ...], Field(max_length=20)] = named(
        "later discount rates", ()
    )

    @property
    def discount_rate(self) -> float:
        return self.default_rate if self.given_discount_rate is None else self.given_discount_rate

    def unit_cost(self, item: str) -> UnitCost | None:
        return next((one for one in self.unit_costs if name_key(one.item) == name_key(item)), None)

    def to_price_year(self, year: int | None) -> float:
        """What an amount of that year is multiplied by; NaN if that is not known."""
        if year in (None, self.price_year):
            return 1.0
        now, then = (self.price_index.get(str(one), math.nan) for one in (self.price_year, year))
        return now / then

    def lacking_in_index(self, years: Iterable[int]) -> list[int]:
        """Of those years and the price year."""
        return sorted(
            year for year in {*years, self.price_year} if year and str(year) not in self.price_index
        )

    @model_validator(mode="after")
    def _steps_are_apart(self) -> Self:
        if len({step.after for step in self.discount_steps}) < len(self.discount_steps):
            raise ValueError("two of its rates begin in the same year")
        return self


class Budget(Section):
    patients: tuple[Annotated[Number, Field(ge=0, le=1e10)], ...] = named("budget's patients", ())
    shares: dict[ChoiceName, tuple[OrFormula[Annotated[Number, Field(ge=0, le=1)]], ...]] = named(
        "budget's shares", {}, each="budget's shares of {}"
    )

    @model_validator(mode="after")
    def _shares_fit(self) -> Self:
        for arm, shares in self.shares.items():
            if len(shares) != len(self.patients):
                raise ValueError(
                    f"there are patients for {len(self.patients)} years, and shares of {arm} for "
                    f"{len(shares)}"
                )
        for year, shares in enumerate(zip(*self.shares.values(), strict=True), start=1):
            if sum(shares) > 1 + 1e-9:
                raise ValueError(
                    f"the shares of year {year} add up to {sum(shares):.0%}, which is more than everyone"
                )
        return self


class TransitionCovariates(Arrow):
    covariates: tuple[Name, ...]


WEIGHTING = ("weights", "cluster", "balance", "target", "categorical", "missing", "curved")


class Model(Section):
    method: Literal["nonparametric", "regression"] = "nonparametric"
    start_state: StateName | None = named("starting state", None)
    subgroups: Name | None = None
    covariates: tuple[Name, ...] = ()
    categorical: tuple[Name, ...] = named("numbers that are really categories", ())
    curved: tuple[Name, ...] = named("curved effects", ())
    missing: Literal["refuse", "typical"] = named("blank covariates", "refuse")
    profile: Profile = {}
    profiles: Annotated[dict[Name, Profile], Field(max_length=200)] = named(
        "profiles", {}, each='profile "{}"'
    )
    transition_covariates: tuple[TransitionCovariates, ...] = named(
        "covariates of single transitions", (), each="covariates of {}"
    )
    shared: tuple[Name, ...] = named("shared coefficients", ())
    arm_effect: Literal["covariate", "baseline"] = named("form of the arm's effect", "covariate")
    ties: Literal["efron", "breslow"] = named("rule for tied times", "efron")
    probabilities: Literal["product", "exponential"] = named("form of the probabilities", "product")
    cost_covariates: tuple[Name, ...] | None = named("covariates for costs", None)
    link: Literal["log", "identity"] = "log"
    random_effects: bool = named("random effect for each patient", False)
    log_rate: bool = named("log-rate model for stays", False)
    time_terms: Annotated[int, Field(ge=0, le=2)] = named("cost terms in time", 0)
    time_interactions: bool = named("interactions of the covariates with time", False)
    intervals: Annotated[tuple[Annotated[Years, Field(gt=0)], ...], Field(max_length=60)] = named(
        "intervals of cost", ()
    )
    censoring_covariates: tuple[Name, ...] = named("covariates of dropout", ())
    interactions: tuple[Name, ...] = named("interactions with the arm", ())
    entry_term: bool = named("cost term in the time of entry", False)
    length_term: bool = named("cost term in the length of stay", False)
    balance: tuple[Name, ...] = named("balancing of the arms", ())
    target: ArmName | Annotated[dict[Name, Number], Field(min_length=1)] = named(
        "population to weight to", "all"
    )
    weights: Name | None = named("patients' weights", None)
    cluster: Name | None = named("patients' groups", None)
    start_mix: Literal["by_arm", "common"] = named("mix of starting states", "by_arm")
    landmark: bool = named("landmark estimate", False)
    periods: Annotated[
        tuple[Annotated[Years, Field(gt=0)], ...], BeforeValidator(as_list), Field(max_length=10)
    ] = named("times at which the intensities change", ())

    @property
    def main_effects(self) -> tuple[str, ...]:
        """The covariates, with any that only ``interactions`` names."""
        return tuple(dict.fromkeys(self.covariates + self.interactions))

    @property
    def of_hazards(self) -> tuple[str, ...]:
        """The covariates of any transition."""
        of_transitions = (name for entry in self.transition_covariates for name in entry.covariates)
        return tuple(dict.fromkeys([*self.main_effects, *of_transitions]))

    @property
    def alone(self) -> Self:
        """Without the analyses that are set beside this one."""
        return self.without("subgroups", "profiles")

    @property
    def of_weights(self) -> Self:
        return self.only(*WEIGHTING)

    @property
    def of_costs(self) -> tuple[str, ...]:
        """The covariates of the cost models."""
        return self.main_effects if self.cost_covariates is None else self.cost_covariates

    @model_validator(mode="after")
    def _interactions_need_time_terms(self) -> Self:
        if self.time_interactions and not self.time_terms:
            raise ValueError("interactions with time need a cost term in time (model.time_terms)")
        return self


class Checks(Section):
    covariates: tuple[Name, ...] = named("columns to check", ())
    ignore: tuple[Name, ...] = named("columns not to check", ())


class Inference(Section):
    bootstrap: Annotated[int, Field(ge=0, le=100_000)] = named("number of replicates", 0)
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1

    @model_validator(mode="after")
    def _enough_replicates(self) -> Self:
        if self.bootstrap == 1:
            raise ValueError("one bootstrap replicate gives no error; use 0, or about 1000")
        return self


class Output(Section):
    times: Annotated[tuple[Years, ...], Field(max_length=500)] | None = named("times in the table", None)


def _as_stored(value: object) -> object:
    """As an analysis file can hold it: TOML has no None, and false stands for it. Names are stripped."""
    if isinstance(value, Mapping):
        if isinstance(profile := value.get("profile"), Mapping) and None in profile.values():
            raise ValueError("each covariate of a profile needs a value; profile = false takes it all away")
        return {str(key).strip(): _as_stored(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_as_stored(inner) for inner in value]
    if isinstance(value, Worked):
        return as_typed(value)
    if hasattr(value, "tolist"):  # NumPy's numbers and arrays.
        return value.tolist()
    return False if value is None else value.strip() if isinstance(value, str) else paths_as_text(value)


Changes = Annotated[dict[str, Any], BeforeValidator(_as_stored)]


class Scenario(Section):
    """None is a section that is not given."""

    parameters: Changes | None = None
    correlations: tuple[Changes, ...] | None = None
    tables: Changes | None = None
    valuation: Changes | None = None
    model: Changes | None = None
    extrapolation: Changes | Literal[False] | None = None
    population: Changes | None = None
    tree: Changes | None = None
    cohort: Changes | None = None
    outside_arms: tuple[Changes, ...] | None = None
    replace: bool = False


class Report(Section):
    title: str = named("report's title", "")
    data_note: str = named("note about the data", "")
    perspective: str = ""
    price_year: str = ""
    price_source: str = named("source of prices", "")
    utility_source: str = named("source of utilities", "")
    population: str = named("population and setting", "")
    funding: str = named("funding and interests", "")


class Settings(Definitions):
    format: int = FORMAT
    data: Data = Data()
    tree: DecisionTree | None = named("decision tree", None)
    cohort: MarkovCohort | None = named("Markov model", None)
    outside_arms: Annotated[tuple[ExternalComparator, ...], Field(max_length=10)] = named(
        "external comparators", ()
    )
    diagram: DiagramSettings = DiagramSettings()
    valuation: Valuation = named("prices", Valuation())
    model: Model = named("settings of the models", Model())
    extrapolation: Extrapolation | None = named("lifetime curves", None)
    population: Population = named("general population", Population())
    checks: Checks = Checks()
    inference: Inference = named("bootstrap", Inference())
    output: Output = named("times in the table", Output())
    decision: Decision = named("comparison", Decision())
    budget: Budget = Budget()
    scenarios: Annotated[dict[Name, Scenario], Field(max_length=200)] = named(
        "scenarios", {}, each='scenario "{}"'
    )
    report: Report = Report()

    @property
    def scope(self) -> Scope:
        """The names that its formulas may use."""
        return self.scope_for(bool(self.cohort and self.cohort.cycle), self.entering.age)

    @property
    def begins(self) -> float:
        """When the model does, in years from the root of any tree."""
        return self.tree.duration if self.tree else 0.0

    @property
    def entering(self) -> Population:
        """The population then, if its age is one number."""
        age = self.population.age
        return self.population.replaced(age=age + self.begins) if isinstance(age, float) else self.population

    def entered(self, states: Iterable[str]) -> list[str]:
        """Those of them that a tree leads into."""
        named = {branch.state for branch in self.tree.branches} if self.tree else set()
        return [state for state in states if state in named]

    @property
    def bare(self) -> Self:
        """Without the scenarios, the budget and all that names inputs, which may not fit another analysis."""
        decision = self.decision.without("parameters", "groups", "two_way")
        return self.without("scenarios", "budget").replaced(decision=decision)
