"""An input, as one row of the table that every kind of sensitivity analysis reads.

A `Number` is one figure in the settings. A `Parameter` is what an analyst varies: one number, or several that
move together, as the phases of a cost item and the entries of one name do. *Values* give some numbers other
values, in rows; a bar of the tornado, a break-even price and a PSA differ only in their rows.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Literal

import numpy as np

from npvcore._arrays import Floats
from npvcore._errors import InputError, unknown_name
from npvcore._formulas.formula import Formula
from npvcore._parameters.distributions import Distribution, Family
from npvcore._settings.decision import Id, Variation
from npvcore._settings.section import Place as Place
from npvcore._valuation.uncertainty import Z
from npvcore._words import in_digits

Unit = Literal["money", "utility", "ratio", "percent", "years", "number"]
Range = tuple[float, float]
Stream = tuple[int, int]


@dataclass(frozen=True)
class Number:
    id: Id
    """What it is a number of. Those of one id are one input."""
    value: float
    distribution: Distribution | None = None
    place: Place = ()
    """Its keys in the analysis file, with positions in lists from 0."""
    label: str = field(default="", compare=False)
    """Its name in tables and the JSON."""
    plain: str = field(default="", compare=False)
    """Its name for those who decide."""
    unit: Unit = field(default="number", compare=False)
    per: str = field(default="", compare=False)
    """What a price is for, where its label does not say, as in " a month"."""
    source: str = field(default="", compare=False)
    bounds: Range = field(default=(-math.inf, math.inf), compare=False)
    family: Family | None = field(default=None, compare=False)
    """Of the distribution that its own entry gives it, with a standard error or limits."""
    curve: str = field(default="", compare=False)
    """The family of curves that it is a parameter of."""
    about: Id | None = field(default=None, compare=False)
    """Its own arm, states and times, where its id is a name that others share."""

    @property
    def meaning(self) -> str | None:
        """The label that the analyst gave to a named parameter."""
        return self.plain if self.id.kind == "parameter" and self.plain != self.label else None

    @property
    def in_full(self) -> str:
        return f"{self.label}: {self.meaning}" if self.meaning else self.label

    formula: Formula | None = None
    """If it follows named parameters or time, and so is no input of its own."""

    @property
    def is_timed(self) -> bool:
        """Whether it changes from cycle to cycle, so that ``value`` is that of the first alone."""
        return bool(self.formula and self.formula.times)


Values = dict[Number, Floats]


def by_name(values: Values) -> dict[str, Floats]:
    """Those of the named parameters, as a `Formula` takes them."""
    return {str(number.id.name): rows for number, rows in values.items() if number.id.kind == "parameter"}


@dataclass(frozen=True)
class Parameter(Number):
    """Its value and distribution are those of the first of its numbers."""

    numbers: tuple[Number, ...] = ()
    given: Variation | None = None
    """Its entry in ``decision.parameters``."""
    usual: Range | None = None
    """Its range if it has no distribution and is given none; by default a fifth either way."""
    stream: Stream = (0, 0)
    """The seed of its draws, from `draws.seeded`."""
    loadings: tuple[tuple[Stream, float], ...] = ()
    """In a correlated block: its logarithm errs by so much of each of those streams' normal scores."""
    total: tuple[Number, ...] = field(default=(), compare=False)
    """For a count: all those out of its state, of whose sum it is a share."""

    @classmethod
    def of(cls, numbers: Sequence[Number], usual: Range | None = None) -> "Parameter":
        return cls(**vars(numbers[0]), numbers=tuple(numbers), usual=usual)

    def varied(self, entry: Variation) -> "Parameter":
        """With the range and the distribution that an entry gives it, checked.

        With no ``key``, a range that holds only a later one of its numbers is of that one.
        """
        if (typed := self.typed) is None:
            raise InputError(
                f'"{self.label}" is a formula, so it has no range or distribution of its own. Give those to '
                "its parameters, and remove its entry from decision.parameters."
            )
        if typed is not self:
            return typed.varied(entry)
        held = [number for number in self.numbers if entry.holds(number.value)]
        if held and held[0] != self.numbers[0] and not entry.key:
            others = [number for number in self.numbers if number != held[0]]
            return Parameter.of([held[0], *others]).varied(entry)
        lowest, highest = self.bounds
        if any(end is not None and not lowest <= end <= highest for end in (entry.low, entry.high)):
            raise InputError(
                f'The range of "{self.label}" must lie between {in_digits(lowest)} and {in_digits(highest)}. '
                "Narrow it."
            )
        if entry.distribution is None or entry.se is None:
            return replace(self, given=entry)
        self.refuse_unfit(entry.distribution)
        otherwise = "choose the normal distribution"
        distribution = Distribution.checked(entry.distribution, self.value, entry.se, self.label, otherwise)
        return replace(self, given=entry, distribution=distribution)

    def refuse_unfit(self, family: str | None) -> None:
        """A distribution that it cannot be given."""
        if self.unit in ("percent", "years"):
            reason = "is a choice, and not an unknown, so it has no distribution. Give it a range"
        elif self.place[:1] == ("measured",):
            reason = "is measured, and its error already counts. Give it a range, or type a utility"
        elif self.id.key == "count":
            reason = "tells its own uncertainty, as counts do. Give it a range, or type a probability"
        elif family == "dirichlet":
            reason = "is no count, and only counts have a Dirichlet distribution. Choose another"
        elif self.place[:1] == ("outside_arms",) and family not in (None, "lognormal"):
            reason = "errs on the log scale, as an external comparator's ratios do. Choose the lognormal"
        else:
            return
        raise InputError(f'"{self.label}" {reason}.')

    @property
    def typed(self) -> "Parameter | None":
        """Without the numbers that are formulas, if that leaves any."""
        numbers = [number for number in self.numbers if not number.formula]
        if len(numbers) == len(self.numbers):
            return self
        return Parameter.of(numbers) if numbers else None

    @property
    def places(self) -> frozenset[Place]:
        return frozenset(number.place for number in self.numbers)

    @property
    def is_uncertain(self) -> bool:
        return any(number.distribution for number in (self, *self.numbers))

    @property
    def has_given_distribution(self) -> bool:
        return bool(self.given and self.given.distribution)

    @property
    def range(self) -> Range:
        """The analyst's ends; failing those its 95% limits, and failing those its usual range."""
        low, high = self._limits
        if self.given and self.given.low is not None:
            low, high = self.given.low, max(high, self.given.low)
        if self.given and self.given.high is not None:
            low, high = min(low, self.given.high), self.given.high
        return low, high

    @property
    def ends(self) -> Range:
        """Of its bar in the tornado, which runs on to its value if the range does not hold that."""
        low, high = self.range
        return min(low, self.value), max(high, self.value)

    @property
    def suggested_se(self) -> float:
        """The standard error if the range is a 95% interval."""
        low, high = self.range
        return float(f"{(high - low) / (2 * Z):.3g}")

    @property
    def _limits(self) -> Range:
        if self.distribution and self.distribution.published:
            return self.distribution.published
        if self.distribution:
            low, high = _rounded(*self.distribution.limits)
        elif self.usual:
            low, high = self.usual
        else:
            low, high = (float(f"{self.value + side * abs(self.value) / 5:.12g}") for side in (-1, 1))
        if self.unit == "utility" and self.id.kind in ("utility", "parameter") and self.value <= 1:
            high = min(high, 1.0)
        lowest, highest = self.bounds
        return min(max(low, lowest), self.value), max(min(high, highest), self.value)

    def at(self, values: Floats) -> Values:
        """Its numbers when it takes those values: the others keep their proportion to the first."""
        first, *others = self.numbers
        found = {first: values}
        for number in others:
            moved = number.value * values / first.value if first.value else number.value + values
            found[number] = np.where(values == first.value, number.value, moved.clip(*number.bounds))
        return found


def one_at_a_time(changes: Sequence[tuple[Parameter, float]]) -> Values:
    """A row for each change, in which all else is as it was typed: a parameter's formula still holds."""
    found: Values = {}
    for row, (parameter, value) in enumerate(changes):
        for number, (moved,) in parameter.at(np.array([value])).items():
            if number not in found:
                found[number] = np.full(len(changes), number.value)
            found[number][row] = moved
    derived = [(number.formula, number) for number in found if number.formula]
    for formula, number in sorted(derived, key=lambda pair: len(pair[0].names)):
        is_changed = [parameter.id == number.id for parameter, _ in changes]
        found[number] = np.where(is_changed, found[number], formula.at(by_name(found)))
    return found


def of_a_model(
    numbers: Iterable[Number], entries: Iterable[Variation], is_whole: bool = True
) -> list[Parameter]:
    """A model's own inputs, with their ranges and distributions from ``decision.parameters``.

    Unless it is the whole model, an entry may be about another part.
    """
    by_id = defaultdict[Id, list[Number]](list)
    for number in (number for number in numbers if not number.formula):
        by_id[number.id].append(number)
    table = {id: Parameter.of(sorted(alike, key=_precedence)) for id, alike in by_id.items()}
    for entry in (entry for entry in entries if entry.kind == "number"):
        if (found := addressed(entry, table.values())) is None:
            if not is_whole:
                continue
            labels = [parameter.label for parameter in table.values()]
            raise unknown_name("number", entry.id.in_words, labels, "decision.parameters")
        if found.given:
            raise twice(found)
        table[found.id] = found.varied(entry)
    return list(table.values())


def addressed(entry: Variation, parameters: Collection[Parameter]) -> Parameter | None:
    """The number of a model that an entry is about: by its id, or by as much of that as fits one alone.

    With no ``key``, it is by its label.
    """
    if not entry.key:
        labelled = (one for one in parameters if one.label == entry.name)
        counts = (one for one in parameters if (one.id.key, one.id.name) == ("count", entry.name))
        return next(chain(labelled, counts), None)
    id = entry.id

    def fits(number: Number) -> bool:
        whole = (number.about or number.id)._replace(name=number.id.name, nth=number.id.nth)
        return all(given in (None, its) for given, its in zip(id, whole, strict=True))

    fitting = [one for one in parameters if one.id == id]
    fitting = fitting or [one for one in parameters if any(map(fits, one.numbers))]
    return fitting[0] if len(fitting) == 1 else None


def twice(parameter: Parameter) -> InputError:
    return InputError(f'decision.parameters lists "{parameter.label}" twice. Keep one entry for it.')


def _precedence(number: Number) -> tuple[bool, float, float]:
    """Which of the numbers of one name stands for them, whatever their order in the file."""
    error = number.distribution.se if number.distribution else 0.0
    return not error, -abs(number.value), error


def _rounded(low: float, high: float) -> Range:
    """To three figures, or to as many more as leave two in the distance between them."""
    width = high - low
    if not width > 0:
        return low, high
    sizes = [min(abs(end) or width, 10 * width) for end in (low, high)]
    return round(low, 2 - math.floor(math.log10(sizes[0]))), round(high, 2 - math.floor(math.log10(sizes[1])))
