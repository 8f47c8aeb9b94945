"""The settings of the comparison between arms, and of its sensitivity analysis."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from npvcore._settings.section import (
    Money,
    Name,
    Section,
    named,
)

DEFAULT_THRESHOLD = 50_000.0

Basis = Literal["typed", "draws"]
ParameterKind = Literal[
    "state_cost",
    "transition_cost",
    "initial_cost",
    "utility",
    "line_cost",
    "line_utility",
    "missing_shift",
    "discount_rate",
    "effect_discount_rate",
    "horizon",
    "number",
]


class Parameter(Section):
    """One typed number, with its range for the tornado and its distribution for the draws."""

    kind: ParameterKind
    state: Name | None = None
    line: Name | None = None
    name: Name | None = None
    """Of a number of the model itself, as the tornado shows it."""
    to: Name | None = None
    arm: Name | None = None
    low: Money | None = named("low end", None)
    high: Money | None = named("high end", None)
    distribution: Literal["gamma", "lognormal", "normal", "beta"] | None = None
    se: Annotated[Money, Field(gt=0)] | None = named("standard error", None)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.name is None) == (self.kind == "number"):
            raise ValueError("name goes with number, and only with it")
        if (self.line is None) == self.kind.startswith("line"):
            raise ValueError("line goes with line_cost and line_utility, and only with them")
        if not self.line and (self.state is None) == (
            self.kind in ("state_cost", "transition_cost", "utility")
        ):
            raise ValueError("state goes with state_cost, transition_cost and utility, and only with them")
        if (self.to is None) == (self.kind == "transition_cost"):
            raise ValueError("to goes with transition_cost, and only with it")
        if (self.distribution is None) != (self.se is None):
            raise ValueError("give distribution and se together")
        if not self.is_price and (self.distribution or self.arm):
            raise ValueError("only prices and utilities take an arm or a distribution")
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError("low must not be above high")
        return self

    @property
    def is_price(self) -> bool:
        return self.kind.endswith(("cost", "utility"))

    @property
    def identity(self) -> tuple[str | None, ...]:
        return (self.kind, self.state, self.to, self.arm, self.line, self.name)


class Decision(Section):
    given_threshold: Annotated[Money, Field(ge=0)] | None = Field(
        default=None, alias="threshold", title="willingness to pay"
    )
    reference: Name | None = named("reference arm", None)
    effect: Literal["qaly", "life_years"] = named("measure of health", "qaly")
    basis: Basis = named("choice of the typed values or the draws", "typed")
    """What a Markov model's estimates are: the model at its typed values, or the means of its draws."""
    parameters: tuple[Parameter, ...] = named("ranges of the tornado", ())

    @property
    def threshold(self) -> float:
        return DEFAULT_THRESHOLD if self.given_threshold is None else self.given_threshold
