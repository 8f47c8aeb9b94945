"""The settings of the comparison between arms, and of its sensitivity analysis."""

from collections.abc import Callable
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from npvcore._settings.section import (
    ArmName,
    ChoiceName,
    ItemName,
    Money,
    Name,
    Number,
    Section,
    StateName,
    Years,
    named,
    not_boolean,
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
    "unit_cost",
    "missing_shift",
    "discount_rate",
    "effect_discount_rate",
    "horizon",
    "number",
]
_KEYS = {
    "state_cost": ("state", "arm"),
    "transition_cost": ("state to", "arm"),
    "initial_cost": ("", "arm"),
    "utility": ("state", "arm"),
    "line_cost": ("line", "key state arm"),
    "line_utility": ("line", "key state arm"),
    "unit_cost": ("name", ""),
    "number": ("name", ""),
}
"""Those that each kind needs, and those that it may have."""
_NOUNS = {"qaly": "QALYs", "life_years": "Life-years"}
"""For the keys that are not their own words."""


class Id(NamedTuple):
    """Which input: where it stands in the settings, in the keys of a `Variation`."""

    kind: str
    key: str | None = None
    name: str | None = None
    line: str | None = None
    state: str | None = None
    to: str | None = None
    arm: str | None = None
    after: float | None = None
    until: float | None = None
    nth: int | None = None

    @property
    def is_price(self) -> bool:
        return self.kind.endswith(("cost", "utility"))

    @property
    def in_words(self) -> str:
        """For a number of the model that may no longer be there."""
        ends = (self.state or self.to) and f"{self.state or 'any state'} → {self.to or 'any'}"
        subject = self.name or ends or self.arm or "every transition"
        if self.key in (None, "transition"):
            return subject
        key = str(self.key).removeprefix("branch_")
        return f"{_NOUNS.get(key) or key.replace('_', ' ').capitalize()} of {subject}"


class Variation(Section):
    """One input's range for the tornado, and its distribution for the PSA."""

    kind: ParameterKind
    key: Name | None = None
    """That holds the number in its entry, such as "probability". Without it, ``name`` is a number's label."""
    state: StateName | None = None
    line: ItemName | None = None
    name: Name | None = None
    to: StateName | None = None
    arm: ArmName | None = None
    after: Years | None = None
    until: Years | None = None
    nth: Annotated[int, Field(ge=2)] | None = None
    """Among entries that are alike in all the above."""
    low: Money | None = named("low end", None)
    high: Money | None = named("high end", None)
    distribution: Literal["gamma", "lognormal", "normal", "beta"] | None = None
    se: Annotated[Money, Field(gt=0)] | None = named("standard error", None)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.distribution is None) != (self.se is None):
            raise ValueError("give distribution and se together")
        if self.kind == "number" and self.key:
            needed, allowed = set[str](), set(Id._fields) - {"line"}
        else:
            needed, optional = (set(keys.split()) for keys in _KEYS.get(self.kind, ("", "")))
            allowed = needed | optional | {"kind"}
        given = {key for key, value in self.id._asdict().items() if value is not None}
        for key in sorted(needed - given):
            raise ValueError(f"{self.kind} needs {key}")
        for key in sorted(given - allowed):
            raise ValueError(f"{key} does not go with {self.kind}")
        if self.line and self.key not in (None, self.kind.removeprefix("line_")):
            raise ValueError(f"the key of {self.kind} is {self.kind.removeprefix('line_')}")
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError("low must not be above high")
        return self

    def holds(self, value: float) -> bool:
        """Whether a value lies within the ends that it gives."""
        return (self.low is None or self.low <= value) and (self.high is None or value <= self.high)

    @property
    def id(self) -> Id:
        id = Id(*(getattr(self, key) for key in Id._fields))
        return id._replace(after=id.after or None)


def _two_inputs(pair: object) -> object:
    if not isinstance(pair, list | tuple) or len(pair) != 2 or pair[0] == pair[1]:
        raise ValueError('each map is a list of two different inputs, as in two_way = [["ratio", "price"]]')
    return pair


Pair = Annotated[tuple[Name, Name], BeforeValidator(_two_inputs)]


class Decision(Section):
    given_threshold: Annotated[Money, Field(ge=0)] | None = Field(
        default=None, alias="threshold", title="willingness to pay"
    )
    reference: ChoiceName | None = named("reference arm", None)
    effect: Literal["qaly", "life_years", "none"] = named("measure of health", "qaly")
    """With "none", costs alone are compared."""
    basis: Basis = named("choice of the typed values or the draws", "typed")
    """What a Markov model's estimates are: the model at its typed values, or the means of its draws."""
    parameters: tuple[Variation, ...] = named("ranges of the tornado", ())
    groups: Annotated[dict[Name, Annotated[tuple[Name, ...], Field(min_length=1)]], Field(max_length=50)] = (
        named("groups of inputs", {}, each='group of inputs "{}"')
    )
    """For the partial EVPI. Here and in ``two_way``, an input goes by its label, or a parameter's name."""
    two_way: Annotated[tuple[Pair, ...], Field(max_length=20)] = named("two-way maps", ())
    affected_patients: Annotated[Number, Field(gt=0, le=1e10)] | None = named(
        "patients affected a year", None
    )
    affected_years: Annotated[int, BeforeValidator(not_boolean), Field(ge=1, le=100)] = named(
        "years for which the decision holds", 10
    )
    severity: bool = named("weighting for severity", False)
    severity_weight: Annotated[Number, Field(ge=1, le=10)] | None = named("typed severity weight", None)
    """In place of the one that the shortfall gives."""

    @property
    def threshold(self) -> float:
        """Before any severity weight."""
        return DEFAULT_THRESHOLD if self.given_threshold is None else self.given_threshold

    @property
    def population_keys(self) -> tuple[str, ...]:
        """Those of [population] that the severity weight reads, and that are thus never idle."""
        keys = ("life_table", "period", "place", "rates_per", "by_arm", "deaths", "utility_norms")
        return keys if self.severity and self.effect != "none" else ()

    def with_inputs(self, relabel: Callable[[str], str | None]) -> Self:
        """With other labels for the inputs of its groups and maps. None is for an input that has gone."""
        groups = {name: tuple(filter(None, map(relabel, labels))) for name, labels in self.groups.items()}
        pairs = (tuple(map(relabel, pair)) for pair in self.two_way)
        return self.replaced(
            groups={name: labels for name, labels in groups.items() if labels},
            two_way=tuple(pair for pair in pairs if all(pair)),
        )
