"""The settings of a decision tree."""

from typing import Annotated

from pydantic import Field

from npvcore._settings.section import (
    ArmName,
    Money,
    Name,
    Number,
    OrFormula,
    Section,
    StateName,
    Years,
    named,
)

Payoff = Annotated[Number, Field(ge=-1000, le=1000)]


class Branch(Section):
    origin: Name = Field(alias="from")
    to: Name
    probability: OrFormula[Annotated[Number, Field(ge=0, le=1)]] | None = None
    rest: bool = False
    cost: OrFormula[Money] | None = None
    qaly: OrFormula[Payoff] | None = named("QALYs", None)
    life_years: OrFormula[Payoff] | None = named("life-years", None)
    time: OrFormula[Years] = 0.0
    """From the root."""
    state: StateName | None = None
    arm: ArmName | None = None
    """Of the model behind the tree."""
    source: str = ""


class DecisionTree(Section):
    arms: tuple[Name, ...] = ()
    """Each is the root of that name."""
    duration: Years = named("time until the model begins", 0.0)
    draws: int | None = named("number of draws", None)
    branches: tuple[Branch, ...] = ()
