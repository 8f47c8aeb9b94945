"""The settings of results past follow-up: the curves, and the general population."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from npvcore._formulas.formula import formula_of
from npvcore._settings.section import (
    ArmName,
    Arrow,
    FamilyName,
    Name,
    Number,
    OrFormula,
    Section,
    StateName,
    Years,
    as_list,
    named,
    not_boolean,
    paths_as_text,
)

FamilyChoice = Literal["auto", "average", FamilyName]


class TransitionFamily(Arrow):
    family: FamilyChoice
    arm: ArmName | None = None


class Cure(Section):
    state: StateName
    after: Years


class Endpoints(Section):
    """Their families; None is that of the extrapolation."""

    progression_free: FamilyChoice | None = None
    survival: FamilyChoice | None = None


class Extrapolation(Section):
    start: Years | None = named("time at which extrapolation begins", None)
    structure: Literal["transitions", "partitioned"] = named("structure of the curves", "transitions")
    endpoints: Endpoints = named("families of the endpoints", Endpoints())
    drift: Annotated[Number, Field(ge=0, le=3)] = named("drift of the risks past the data", 0.0)
    turning: Annotated[Number, Field(ge=0, le=3)] = named("turning of the risks' trends past the data", 0.0)
    family: FamilyChoice = named("family of curves", "auto")
    transitions: tuple[TransitionFamily, ...] = named("curves of single transitions", (), each="curve of {}")
    reset: Annotated[tuple[StateName, ...], BeforeValidator(as_list)] = named(
        "clocks that restart", (), each="clock that restarts in {}"
    )
    arm_effect: Literal["separate", "shared", "auto"] = named("form of the arm's effect", "separate")
    waning: tuple[Years, Years] | None = None
    wanes_to: ArmName | None = named("arm that the effect wanes to", None)
    """The arm whose hazards the others come to have; None is the reference arm."""
    cure: Cure | None = None
    cost_periods: Annotated[tuple[Annotated[Years, Field(gt=0)], ...], Field(max_length=20)] | None = named(
        "times at which observed costs may change", None
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.waning and self.waning[1] < self.waning[0]:
            raise ValueError("the waning must end no earlier than it begins")
        if len({(entry.source, entry.to, entry.arm) for entry in self.transitions}) < len(self.transitions):
            raise ValueError("transitions gives one arrow two families")
        if self.arm_effect == "shared" and any(entry.arm for entry in self.transitions):
            raise ValueError("arms that share a shape cannot each have a family of their own")
        return self


class Norm(Section):
    age: Annotated[Number, Field(ge=0, le=120)]
    female: Annotated[Number, Field(gt=0, le=1)]
    male: Annotated[Number, Field(gt=0, le=1)]


def _number_before_name(value: object) -> object:
    """A number stays one, though numbers are accepted as names."""
    return float(value) if isinstance(value, int) and not isinstance(value, bool) else not_boolean(value)


class Population(Section):
    life_table: (
        Annotated[
            Name | Annotated[tuple[Name, ...], Field(min_length=1, max_length=2)],
            BeforeValidator(paths_as_text),
        ]
        | None
    ) = None
    period: Name | None = None
    place: Name | None = None
    rates_per: Annotated[int, Field(ge=1, le=1_000_000)] = 1
    age: Annotated[float | Name, BeforeValidator(_number_before_name)] | None = named(
        "age at the start", None
    )
    sex: Annotated[float | Name, BeforeValidator(_number_before_name)] | None = None
    age_at: Literal["time_zero", "entry"] | None = named("time at which the age was recorded", None)
    """None is read as "time_zero", with a warning where the two differ."""
    female: Name | None = named("code for female", None)
    by_arm: bool = named("matching of each arm by its own patients", False)
    mortality: Literal["floor", "added"] = named("use of the life table", "floor")
    mortality_ratio: OrFormula[Annotated[Number, Field(gt=0, le=100)]] = named(
        "mortality relative to the general population", 1.0
    )
    death_state: StateName | None = named("state that takes the population's deaths", None)
    deaths: Annotated[tuple[StateName, ...], BeforeValidator(as_list)] = named(
        "states that count as death", (), each='state of death "{}"'
    )
    """The absorbing states that count towards the floor; with none, all of them."""
    utility_by_age: bool = False
    utility_norms: Annotated[tuple[Norm, ...], Field(max_length=250)] = named("norms of utility by age", ())

    @model_serializer(mode="wrap")
    def _keeps_a_formula(self, handler: SerializerFunctionWrapHandler) -> Any:
        """Even one that gives the default."""
        formula = formula_of(self.mortality_ratio)
        return handler(self) | ({"mortality_ratio": formula.text} if formula else {})

    @property
    def life_tables(self) -> tuple[str, ...]:
        return (self.life_table,) if isinstance(self.life_table, str) else self.life_table or ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if isinstance(self.sex, float) and not 0 <= self.sex <= 1:
            raise ValueError("sex is a column, or the share who are female, from 0 to 1")
        if len({norm.age for norm in self.utility_norms}) < len(self.utility_norms):
            raise ValueError("utility_norms has one age twice")
        return self
