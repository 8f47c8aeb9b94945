"""The settings of a decision tree."""

from collections import Counter
from typing import Annotated, Any, NamedTuple

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from npvcore._formulas.formula import following_formula, formula_of
from npvcore._settings.decision import Id
from npvcore._settings.section import (
    ArmName,
    Money,
    NodeName,
    Number,
    OrFormula,
    Section,
    StateName,
    Years,
    named,
)

Payoff = Annotated[Number, Field(ge=-1000, le=1000)]


class BranchInput(NamedTuple):
    id: Id
    label: str
    is_typed: bool
    """Or else it follows named parameters."""


class Branch(Section):
    origin: NodeName = Field(alias="from")
    to: NodeName
    probability: OrFormula[Annotated[Number, Field(ge=0, le=1)]] | None = None
    rest: bool = False
    cost: OrFormula[Money] | None = None
    qaly: OrFormula[Payoff] | None = named("QALYs", None)
    life_years: OrFormula[Payoff] | None = named("life-years", None)
    time: OrFormula[Years] = 0.0
    """From the root."""
    state: StateName | None = None
    arm: ArmName | None = named("model's arm", None)
    source: str = ""

    @model_serializer(mode="wrap")
    def _keeps_a_formula(self, handler: SerializerFunctionWrapHandler) -> Any:
        """Even one that gives the default."""
        formula = formula_of(self.time)
        return handler(self) | ({"time": formula.text} if formula else {})

    @property
    def label(self) -> str:
        return f"{self.origin} → {self.to}"


class DecisionTree(Section):
    arms: tuple[NodeName, ...] = ()
    """Each is the root of that name."""
    duration: Years = named("time until the model begins", 0.0)
    draws: int | None = named("number of draws", None)
    branches: tuple[Branch, ...] = ()

    @property
    def inputs(self) -> dict[tuple[int, str], BranchInput]:
        """The numbers that count, by branch and key."""
        found, seen, leaving = {}, Counter[str](), Counter(branch.origin for branch in self.branches)
        for at, branch in enumerate(self.branches):
            name = branch.label
            seen[name] += 1
            nth = seen[name] if seen[name] > 1 else None
            for key in ("probability", "cost", "qaly", "life_years", "time"):
                value = getattr(branch, key)
                is_typed = not following_formula(value)
                counts = value is not None and leaving[branch.origin] > 1 if key == "probability" else value
                if counts or not is_typed:
                    id = Id("number", f"branch_{key}", name, nth=nth)
                    found[at, key] = BranchInput(id, id.in_words + f", no. {nth}" * bool(nth), is_typed)
        return found
