"""The settings of what has no patients' records: a Markov model, and external comparators."""

from typing import Annotated, Literal

from pydantic import Field

from npvcore._settings.section import (
    ArmName,
    FamilyName,
    Name,
    Number,
    OrFormula,
    OrTimedFormula,
    Section,
    StateName,
    Years,
    named,
)

TransitionKind = Literal["probability", "count", "rate", "family", "population", "rest"]
TRANSITION_KINDS: tuple[TransitionKind, ...] = (
    "probability",
    "count",
    "rate",
    "family",
    "population",
    "rest",
)


class Entry(Section):
    """It holds from ``after`` to ``until``."""

    name: Name | None = None
    arm: ArmName | None = None
    after: Years = named("time from which it counts", 0.0)
    until: Years | None = named("time until which it counts", None)
    source: str = ""


class TransitionEntry(Entry):
    origin: StateName = Field(alias="from")
    to: StateName
    probability: OrTimedFormula[Number] | None = None
    count: OrFormula[Number] | None = None
    rate: OrTimedFormula[Number] | None = None
    family: FamilyName | None = None
    parameters: dict[Name, OrFormula[Number]] = {}
    knots: tuple[Annotated[Years, Field(gt=0)], ...] = ()
    population: OrFormula[Number] | None = named("multiple of the population's mortality", None)
    rest: bool = False
    clock: Literal["study", "state"] = "study"
    se: Number | dict[Name, Number] | None = named("standard error", None)

    @property
    def kinds(self) -> list[TransitionKind]:
        """A sound entry has one."""
        return [
            kind
            for kind in TRANSITION_KINDS
            if (given := getattr(self, kind)) is not None and given is not False
        ]


class Effect(Entry):
    origin: StateName | None = Field(None, alias="from")
    to: StateName | None = None
    hazard_ratio: OrTimedFormula[Number] | None = None
    relative_risk: OrTimedFormula[Number] | None = None
    lower: Number | None = None
    upper: Number | None = None


class MarkovCohort(Section):
    arms: Annotated[tuple[ArmName, ...], Field(min_length=1)] = ("All",)
    start: dict[StateName, OrFormula[Number]] = named("starting mix", {}, each="share who start in {}")
    cycle: Annotated[Years, Field(gt=0)] | None = named("length of a cycle", None)
    counting: Literal["half", "start", "end", "simpson", "darth_2023"] | tuple[Number, ...] = named(
        "half-cycle correction", "half"
    )
    competing: Literal["rates", "death_first"] = named(
        "rule for death and other transitions in one cycle", "rates"
    )
    draws: int = named("number of draws", 2000)
    transitions: Annotated[tuple[TransitionEntry, ...], Field(max_length=5000)] = Field((), alias="moves")
    effects: Annotated[tuple[Effect, ...], Field(max_length=500)] = ()


class Ratio(Section):
    ratio: OrFormula[Number]
    lower: Number | None = None
    upper: Number | None = None


class TransitionRatio(Ratio):
    origin: StateName = Field(alias="from")
    to: StateName


class ExternalComparator(Section):
    name: ArmName
    like: ArmName
    survival: Ratio | None = None
    progression_free: Ratio | None = None
    transitions: tuple[TransitionRatio, ...] = Field((), alias="moves")
    until: Annotated[Years, Field(gt=0)] | None = None
    correlation: Annotated[Number, Field(ge=-1, le=1)] | None = None
    source: str = ""
