"""The arithmetic of a cycle on arrays of `Term`s, so that the engine's own rules write the formulas."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from itertools import chain
from typing import Any

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._core.diagram import arrow_label
from npvcore._formulas.formula import Formula, Given
from npvcore._models.markov.arithmetic import Arithmetic, Figure
from npvcore._models.markov.entries import Transition
from npvcore._models.markov.numbers import parameter_names
from npvcore._models.markov.specification import Specification
from npvcore._models.projection.expected_survival import log_survival
from npvcore._models.projection.general_population import GeneralPopulation
from npvcore._parameters.parameter import Number, Range, Values
from npvcore._reporting.live.sheet import Columns
from npvcore._reporting.live.terms import (
    Amount,
    Term,
    added,
    choose,
    exp,
    is_below,
    least,
    ln,
    most,
    normal_share,
    ranged,
    summed,
    term,
)
from npvcore._reporting.live.timed import TimedColumns
from npvcore._reporting.live.totals import TIME, WHOLE, in_state, making

_TINY = 1e-300
_CURVES: dict[str | None, Callable[..., Term]] = {
    "exponential": lambda time, rate: rate * time,
    "weibull": lambda time, shape, scale: (time / scale) ** shape,
    "gompertz": lambda time, shape, rate: (
        rate * choose(is_below(0, shape * shape), (exp(shape * time) - 1) / shape, time)
    ),
    "loglogistic": lambda time, shape, scale: ln(1 + (time / scale) ** shape),
    "lognormal": lambda time, meanlog, sdlog: -ln(most(normal_share((meanlog - ln(time)) / sdlog), _TINY)),
}
"""The cumulative hazards that a spreadsheet can work out."""


def fixed_numbers(specification: Specification) -> list[Number]:
    """Those of the curves that have no formula."""
    curves = [curve for curve, family in _families(specification).items() if family not in _CURVES]
    return [number for curve in curves for number in curve.numbers]


def _families(specification: Specification) -> dict[Transition, str]:
    pairs = zip(specification.transitions, specification.cohort.transitions, strict=True)
    return {transition: entry.family for transition, entry in pairs if entry.family}


class Formulas(Arithmetic):
    """Works on one cycle at a time, so that a row's formulas name only what holds in its cycle.

    Nothing is scaled or floored to fit: impossible inputs show as a remainder below 0.
    """

    dtype = object
    block = 1

    def __init__(
        self, specification: Specification, columns: Columns, timed: TimedColumns, depths: Ints
    ) -> None:
        assert specification.cohort.cycle is not None
        self._specification = specification
        self._length = specification.cohort.cycle
        self._families = _families(specification)
        self._columns = columns
        self._timed = timed
        self._times = columns[TIME]
        self._mortality = cache(self._population)
        self._sexes = cache(self._of_each_sex)
        states = specification.diagram.states
        self._tunnels = list(map(_tunnel, states, depths.tolist()))
        for name in chain(map(in_state, states), [WHOLE], *self._tunnels):  # Each group is used as a range.
            columns.place(name)
        self.remainders = defaultdict[int, list[Term]](list)
        """The cells of each row."""

    def chance(self, hazard: Floats) -> Floats:
        return _each(lambda one: 1 - exp(-one), hazard)

    def share(self, part: Floats, whole: Floats) -> Floats:
        return _each(lambda one, total: term(one) / most(total, _TINY), part, whole)

    def floored(self, chance: Floats) -> Floats:
        return chance

    def needs_scaling(self, remainder: Floats) -> bool:
        return False

    def overlap(self, counted: Floats, begin: Floats, end: Floats) -> Floats:
        def one(share: Term, low: float, high: float) -> Amount:
            if low == high:
                return 0.0
            share = share if high == 1 else least(share, high)
            return most(share - low, 0) if low else share

        return _each(one, counted, begin, end)

    def total(self, tunnel: Floats, weights: Floats | None = None) -> Floats:
        """Those that count in full stand next to each other, and so are one range."""
        weights = np.ones(len(tunnel)) if weights is None else weights
        is_whole = weights == 1
        whole = [summed(ranged(list(tunnel[is_whole, 0])))] if is_whole.any() else []
        return np.array([added([*whole, *(tunnel[:, 0] * weights)[~is_whole]])])

    def cumulative(
        self, transition: Transition, values: Values, times: Floats, general: GeneralPopulation | None
    ) -> Floats:
        if transition.family and self._families[transition] not in _CURVES:
            return transition.cumulative(self._specification.typed, times, general)
        cells = [values[number][0] for number in transition.numbers]

        def after(cycles: float) -> Term:
            if not cycles:
                return term(0)
            if transition.family is None:
                return self._mortality(cycles, cells[0])
            has_row = self._has_row(cycles) and not transition.on_state_clock
            time = self._times[int(cycles)] if has_row else term(cycles * self._length)
            parameters = dict(zip(parameter_names(transition.family), cells, strict=True))
            return _CURVES[self._families[transition]](time, **parameters)

        return _each(after, (times / self._length).round(9)[:, None])

    def worked(self, formula: Formula, values: Values, times: Given) -> Floats:
        spent = times["state_cycle"] if "state_cycle" in formula.times else np.ones(1)
        return _each(lambda *when: self._timed.at(formula, *map(int, when)), times["cycle"], spent)

    def within(self, amounts: Floats, bounds: Range) -> tuple[Floats, None]:
        return _each(lambda cell: self._timed.within(cell, bounds), amounts), None

    def kept(self, figure: Figure, index: int, row: int, amounts: Floats) -> Floats:
        cells = amounts.astype(object).ravel()
        names = self._headings(figure, index, row, len(cells))
        cells[len(names) :] = 0.0
        for spent, name in enumerate(names):
            cells[spent] = self._columns.put(name, row, cells[spent])
        if figure == "remainder":
            self.remainders[row] += list(cells[: len(names)])
        return cells.reshape(amounts.shape)

    def _headings(self, figure: Figure, index: int, row: int, count: int) -> list[str]:
        """One for each time in a state that the figure tells apart, and that anyone can have reached."""
        diagram = self._specification.diagram
        match figure:
            case "share":
                return [in_state(diagram.states[index])]
            case "tunnel":
                return self._tunnels[index][:count]
            case "unmoved":
                state = diagram.states[index]
                has_formula = any(share.id.state == state for share in self._specification.shares)
                return [f"In {state} from the start"] if self._specification.mix[index] or has_formula else []
            case "transitions":
                return [making(diagram.arrows[index])]
            case "hazard":
                name = f"Hazard in the cycle, {arrow_label(*diagram.arrows[index])}"
            case "chance":
                name = f"Chance of {arrow_label(*diagram.arrows[index])}"
            case "remainder":
                name = f"Remainder of {diagram.states[index]}"
        if count == 1:
            return [name]
        return [f"{name}, after {spent} cycles there" for spent in range(min(count, row))]

    def _has_row(self, cycles: float) -> bool:
        return cycles.is_integer() and cycles < len(self._times)

    def _population(self, cycles: float, multiple: Term) -> Term:
        """Its cumulative hazard, with a multiple of each sex's own."""
        general = self._specification.general
        assert general is not None
        female, male = (exp(-(multiple * own)) for own in self._sexes(cycles))
        return -ln(most(general.share_female * female + (1 - general.share_female) * male, _TINY))

    def _of_each_sex(self, cycles: float) -> list[Term]:
        """The life table's cumulative hazards: cells at a row's time, and constants between two."""
        general = self._specification.general
        assert general is not None
        age = np.array([general.mean_age])
        found = []
        for sex, hazards in zip(("women", "men"), general.female_and_male, strict=True):
            own = term(-log_survival(hazards, age, np.array([cycles * self._length])).item())
            if self._has_row(cycles):
                own = self._columns.put(f"The population's cumulative hazard: {sex}", int(cycles), own)
            found.append(own)
        return found


def _tunnel(state: str, depth: int) -> list[str]:
    """The headings of its columns, if it has several."""
    if depth == 1:
        return []
    return [f"In {state} for {spent} cycles" for spent in (*range(depth - 1), f"{depth - 1} or more")]


def _each(apply: Callable[..., Any], *arrays: Floats) -> Floats:
    with np.errstate(invalid="ignore"):  # A formula may be undefined where it does not count.
        return np.asarray(np.frompyfunc(apply, len(arrays), 1)(*arrays))
