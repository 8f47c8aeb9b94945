"""The settings of named parameters, of their correlations, and of look-up tables."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from npvcore._errors import InputError, listing
from npvcore._formulas.formula import as_typed
from npvcore._formulas.functions import Table
from npvcore._formulas.scope import Scope
from npvcore._formulas.tree import refuse_unfit_name
from npvcore._settings.section import Mention, Money, Name, Number, Section, named, not_boolean
from npvcore._words import in_a_row, in_digits

Family = Literal["normal", "gamma", "beta", "lognormal", "uniform"]
WAYS: dict[Family, tuple[tuple[str, ...], ...]] = {
    "normal": (("se",), ("lower", "upper")),
    "gamma": (("se",), ("lower", "upper"), ("shape", "scale")),
    "beta": (("se",), ("lower", "upper"), ("alpha", "beta"), ("events", "total")),
    "lognormal": (("se",), ("lower", "upper"), ("meanlog", "sdlog")),
    "uniform": (("low", "high"),),
}
"""The sets of keys by which each distribution can be given."""
OF_DISTRIBUTIONS = (
    "se",
    "lower",
    "upper",
    "shape",
    "scale",
    "alpha",
    "beta",
    "events",
    "total",
    "meanlog",
    "sdlog",
)
ParameterName = Annotated[Name, Mention.PARAMETER]
Positive = Annotated[Money, Field(gt=0)]


def _number_or_formula(value: Any) -> float | str:
    not_boolean(value)
    value = as_typed(value)
    if isinstance(value, str):
        with suppress(ValueError):
            if math.isfinite(float(value)):
                return float(value)
        return value.strip()
    with suppress(TypeError, OverflowError):
        if math.isfinite(value):
            return float(value)
    raise ValueError("it must be a number or a formula")


class NamedParameter(Section):
    """A bare number or formula stands for a table with that as its ``value``."""

    value: Annotated[float | str, PlainValidator(_number_or_formula), Mention.FORMULA] | None = None
    distribution: Family | None = None
    se: Positive | None = named("standard error", None)
    lower: Money | None = named("lower limit", None)
    upper: Money | None = named("upper limit", None)
    shape: Positive | None = None
    scale: Positive | None = None
    alpha: Positive | None = None
    beta: Positive | None = None
    events: Annotated[Money, Field(ge=0)] | None = None
    total: Positive | None = None
    meanlog: Annotated[Number, Field(ge=-100, le=100)] | None = None
    sdlog: Annotated[Number, Field(gt=0, le=10)] | None = None
    low: Money | None = named("low end", None)
    high: Money | None = named("high end", None)
    label: str = ""
    unit: str = ""
    source: str = ""

    @model_validator(mode="before")
    @classmethod
    def _may_be_bare(cls, keys: object) -> object:
        return keys if isinstance(keys, Mapping | Section) else {"value": keys}

    @model_serializer(mode="wrap")
    def _bare_if_it_can_be(self, handler: SerializerFunctionWrapHandler) -> Any:
        keys = handler(self)
        return keys["value"] if set(keys) == {"value"} else keys

    @model_validator(mode="after")
    def _complete(self) -> Self:
        given = [key for key in OF_DISTRIBUTIONS if getattr(self, key) is not None]
        if self.distribution is None and given:
            raise ValueError(f"it has {in_a_row(given)} and no distribution, which must be named")
        if self.distribution and not self.way:
            ways = "; or ".join(map(in_a_row, WAYS[self.distribution]))
            raise ValueError(f"a {self.distribution} distribution is given by {ways}, and by nothing else")
        for first, second in (("lower", "upper"), ("low", "high"), ("events", "total")):
            ends = getattr(self, first), getattr(self, second)
            if None not in ends and ends[0] > ends[1]:
                raise ValueError(f"{first} must not be above {second}")
        if self.value is None and self.implied is None:
            raise ValueError("it needs a value or a formula")
        return self

    @property
    def way(self) -> tuple[str, ...]:
        """The keys that give its distribution."""
        given = {key for key in (*OF_DISTRIBUTIONS, "low", "high") if getattr(self, key) is not None}
        ways = WAYS[self.distribution] if self.distribution else ()
        return next((way for way in ways if set(way) <= given <= {*way, "low", "high"}), ())

    @property
    def definition(self) -> float | str:
        """Its number or formula; with neither, the middle of its distribution."""
        definition = self.implied if self.value is None else self.value
        assert definition is not None
        return definition

    @property
    def implied(self) -> float | None:
        """The middle of a distribution that does not follow the value."""
        numbers: list[float] = [getattr(self, key) for key in self.way]
        match self.way:
            case ("events", "total"):
                return numbers[0] / numbers[1]
            case ("alpha", "beta"):
                return numbers[0] / sum(numbers)
            case ("shape", "scale"):
                return math.prod(numbers)
            case ("meanlog", "sdlog"):
                return math.exp(numbers[0])
            case ("low", "high"):
                return sum(numbers) / 2
        return None


Matrix = tuple[tuple[Number, ...], ...]


class Correlation(Section):
    """A matrix may be given as its lower triangle, with the diagonal."""

    parameters: Annotated[tuple[ParameterName, ...], Field(min_length=1, max_length=200)]
    matrix: Matrix | None = named("matrix of correlations", None)
    covariance: Matrix | None = None
    source: str = ""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if (self.matrix is None) == (self.covariance is None):
            raise ValueError("give a matrix of correlations or a covariance, and not both")
        count = len(self.parameters)
        lengths = [len(row) for row in self.matrix or self.covariance or ()]
        if lengths not in ([count] * count, list(range(1, count + 1))):
            raise ValueError(
                f"the matrix of {listing(self.parameters)} needs {count} rows of {count} numbers, or its "
                "lower triangle with the diagonal"
            )
        return self

    @property
    def square(self) -> list[list[float]]:
        rows = self.matrix or self.covariance or ()
        return [[*row, *(later[at] for later in rows[len(row) :])] for at, row in enumerate(rows)]


def _rising(rows: Table) -> Table:
    for (before, _), (key, _) in pairwise(rows):
        if key <= before:
            raise ValueError(f"its keys must rise, and {in_digits(key)} follows {in_digits(before)}")
    return rows


def _listed(value: Any) -> object:
    return value.tolist() if hasattr(value, "tolist") else value


LookUp = Annotated[
    tuple[tuple[Number, Number], ...],
    Field(min_length=1, max_length=20_000),
    BeforeValidator(_listed),
    AfterValidator(_rising),
]


class Definitions(Section):
    """The part of an analysis that its formulas refer to."""

    parameters: Annotated[dict[ParameterName, NamedParameter], Field(max_length=1000)] = named(
        "parameters", {}, each='parameter "{}"'
    )
    correlations: Annotated[tuple[Correlation, ...], Field(max_length=200)] = ()
    tables: Annotated[dict[ParameterName, LookUp], Field(max_length=100)] = named(
        "look-up tables", {}, each='table "{}"'
    )

    def scope_for(self, has_cycles: bool, age: object) -> Scope:
        definitions = tuple((name, one.definition) for name, one in self.parameters.items())
        return _scope(
            definitions, tuple(self.tables.items()), has_cycles, age if isinstance(age, float) else None
        )


@lru_cache(32)
def _scope(
    definitions: tuple[tuple[str, float | str], ...],
    tables: tuple[tuple[str, Table], ...],
    has_cycles: bool,
    age: float | None,
) -> Scope:
    for name, _ in (*definitions, *tables):
        refuse_unfit_name(name)
    for name in dict(definitions).keys() & dict(tables).keys():
        raise InputError(
            f'A parameter and a table are both named "{name}". Rename one.', setting="parameters"
        )
    return Scope(dict(definitions), dict(tables), has_cycles, age)
