"""What every table of the analysis file is made of."""

import os
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from enum import Enum
from functools import cache, partial
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)
from pydantic.fields import FieldInfo

from npvcore._formulas.formula import Worked, as_typed
from npvcore._formulas.scope import Scope
from npvcore._formulas.tree import faulty
from npvcore._words import in_a_row, in_digits

LIFETIME = "lifetime"
"""As a horizon."""
FamilyName = Literal[
    "exponential",
    "weibull",
    "gompertz",
    "lognormal",
    "loglogistic",
    "gamma",
    "generalised_gamma",
    "spline_1",
    "spline_2",
]
FAMILIES: tuple[FamilyName, ...] = get_args(FamilyName)


def not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("it must be a number, not true or false")
    return value


def as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def paths_as_text(value: object) -> object:
    if isinstance(value, list | tuple):
        return [paths_as_text(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def lifetime_as_none(value: object) -> object:
    return None if value == LIFETIME else value


def date_as_text(value: object) -> object:
    return value.isoformat() if isinstance(value, date) else not_boolean(value)


class Mention(Enum):
    """What a name is of. A key that is declared with one follows a renaming, and goes with what it names."""

    STATE = "state"
    ARM = "arm"
    """One that prices name: of the model, or of a tree alone."""
    CHOICE = "choice"
    """An arm of the decision: of the tree, or with none of the model."""
    NODE = "node"
    ITEM = "item"
    PARAMETER = "parameter"
    """Or a look-up table."""
    FORMULA = "formula"
    """A text in which parameters and tables are named."""


def _worked(
    value: object, check: ValidatorFunctionWrapHandler, info: ValidationInfo, is_timed: bool
) -> object:
    """A number, or what a formula gives in the `Scope` that is the context."""
    if isinstance(value, Worked):
        if info.context is None:
            return value
        value = value.formula.text
    if not isinstance(value, str):
        return check(value)
    with suppress(ValidationError):
        return check(value)
    worked = (info.context or Scope({}, {})).worked(value.strip())
    if worked.formula.times:
        if is_timed:
            return worked
        times = in_a_row(sorted(worked.formula.times))
        raise faulty(value, f"depends on {times}, and this is one number for all time. Use a parameter.")
    try:
        check(float(worked))
    except ValidationError as error:
        reason = error.errors()[0]["msg"].replace("Input should", "it must")
        raise faulty(value, f"gives {in_digits(worked)}, and {reason}. Correct it.") from None
    return worked


_Number = TypeVar("_Number")
_AS_TYPED = PlainSerializer(as_typed, return_type=Any)
OrFormula = Annotated[_Number, WrapValidator(partial(_worked, is_timed=False)), _AS_TYPED, Mention.FORMULA]
"""Such a number, or a formula for one, which is then held as a `Worked`."""
OrTimedFormula = Annotated[
    _Number, WrapValidator(partial(_worked, is_timed=True)), _AS_TYPED, Mention.FORMULA
]
"""Likewise, and in a model of cycles it may depend on time."""
Place = tuple[str | int, ...]
"""Keys of the analysis file, with positions in lists from 0."""

Number = Annotated[float, BeforeValidator(not_boolean)]
Money = Annotated[Number, Field(ge=-1e15, le=1e15)]
Utility = Annotated[Number, Field(ge=-10, le=10)]
Years = Annotated[Number, Field(ge=0, le=1000)]
Rate = Annotated[Number, Field(ge=0, lt=1)]
Name = Annotated[str, Field(min_length=1)]
StateName = Annotated[Name, Mention.STATE]
ArmName = Annotated[Name, Mention.ARM]
ChoiceName = Annotated[Name, Mention.CHOICE]
NodeName = Annotated[Name, Mention.NODE]
ItemName = Annotated[Name, Mention.ITEM]
Cell = bool | int | float | str
Profile = dict[Name, bool | float | str]


def named(title: str, default: object, each: str = "") -> Any:
    """A key with the words that pages and messages call it by, as they stand after "the".

    ``each`` is the words for one entry of a table or a list, with {} for the entry's own name.
    """
    return Field(default, title=title, json_schema_extra={"each": each})


class Section(BaseModel):
    """A table of the analysis file: immutable, and closed to unknown keys."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        populate_by_name=True,
        str_strip_whitespace=True,
    )

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    def __eq__(self, other: object) -> bool:
        """A formula differs from its value, and from another with the same value."""
        if self is other:
            return True
        if not (isinstance(other, Section) and super().__eq__(other)):
            return False
        ours, theirs = (
            {place: one.formula for place, one in _formulas_in(vars(each), ())} for each in (self, other)
        )
        return ours == theirs

    @property
    def formulas(self) -> list[tuple[Place, Worked]]:
        """Every setting within it that was typed as a formula."""
        return list(_formulas_in(self, (), is_deep=True))

    @classmethod
    @cache
    def spelt(cls) -> dict[str, str]:
        """Each key as the analysis file spells it, with its attribute."""
        return {field.alias or name: name for name, field in cls.model_fields.items()}

    @classmethod
    def field(cls, key: str) -> FieldInfo:
        """The declaration of a key, which is spelt as in the analysis file."""
        return cls.model_fields[cls.spelt()[key]]

    @classmethod
    def title_of(cls, key: str) -> str:
        """The words for a key. One that is plain English, such as "horizon", needs no others."""
        return cls.field(key).title or cls.spelt()[key].replace("_", " ")

    def replaced(self, **keys: object) -> Self:
        """Unchecked, and so quick."""
        return self.model_copy(update={self.spelt()[key]: value for key, value in keys.items()})

    def without(self, *keys: str) -> Self:
        """With those keys at their defaults. A stage gets only what it reads, and that is its cache key."""
        return self.model_copy(update={key: type(self).model_fields[key].default for key in keys})

    def only(self, *keys: str) -> Self:
        return self.without(*type(self).model_fields.keys() - set(keys))


def _formulas_in(value: object, place: Place, is_deep: bool = False) -> Iterator[tuple[Place, Worked]]:
    if isinstance(value, Worked):
        yield place, value
        return
    if isinstance(value, Section) and is_deep:
        value = {key: getattr(value, name) for key, name in value.spelt().items()}
    if isinstance(value, dict | tuple):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(inner, Worked | Section | dict | tuple):
                yield from _formulas_in(inner, (*place, key), is_deep)


class Arrow(Section):
    source: StateName = Field(alias="from")
    to: StateName
