"""Deterministic sensitivity analysis: what the decision is when one input at a time has another value."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.branch_prices import at_the_root, branch_prices
from npvcore._arrays import Floats, denoised
from npvcore._data.histories.repricing import shares_using
from npvcore._decision.turning import Point, Search, Searcher, straight_turns, together
from npvcore._parameters.parameter import Number, Parameter, Values, one_at_a_time
from npvcore._settings.decision import Id

T = TypeVar("T")
_FIGURES_AT_ONCE = 20_000_000
"""In the traces of the rows that are evaluated together."""
_STEPS_WITHOUT_CYCLES = 1000
_EXACT_ROWS = 60


@dataclass(frozen=True)
class BreakEven:
    """The price at which an arm's net benefit equals that of the best other arm."""

    arm: int
    rival: int
    parameter: Parameter
    break_even: float
    units: float
    """How much more often a patient pays it than on the rival, discounted."""
    elsewhere: tuple[Number, ...] = ()
    """Other prices that are the same formula, as of one drug in two arms. They move with it."""


@dataclass(frozen=True)
class TippingShift:
    """The shift in the missed scores of a model's arm, or of all, at which a rival becomes the best."""

    arm: int | None
    shift: float | None
    rival: int | None
    """Both None if no shift from −1 to 1 does that."""


class Sensitivity:
    def __init__(self, appraisal: Appraisal) -> None:
        self._analysis = appraisal.analysis
        self._inputs = appraisal.analysis.inputs
        self._arms = appraisal.arms
        self._threshold = appraisal.threshold
        self._benefit = appraisal.joint.net_benefit(appraisal.threshold)
        self.is_continuous = self._analysis.settings.cohort is not None and not self._analysis.span.cycle
        self.best = appraisal.joint.best(appraisal.threshold)

    @classmethod
    def of(cls, appraisal: Appraisal) -> "Sensitivity":
        return appraisal.analysis.memo.get("sensitivity", lambda: cls(appraisal))

    def net_benefits(self, values: Values, exactly: bool = False) -> Floats:
        """Shape (rows, arms); NaN in a row that the model would refuse, were its values typed.

        In continuous time, many rows take the longer steps of the draws, unless they are wanted ``exactly``.
        """
        count = max(map(len, values.values()))
        size = self._at_once(exactly)
        batches = (
            {number: rows[first : first + size] for number, rows in values.items()}
            for first in range(0, count, size)
        )
        with np.errstate(all="ignore"):
            outcomes = np.concatenate([self._inputs.evaluate(batch, strict=True) for batch in batches])
            benefits: Floats = outcomes @ [-1, self._threshold]
        benefits[~np.isfinite(benefits).all(axis=1)] = np.nan
        return benefits

    def found_by(self, searches: Sequence[tuple[Parameter, Search[T]]]) -> list[T]:
        """What each search finds along its input, with all else as typed."""

        def benefits_at(rows: list[tuple[int, float]]) -> Floats:
            changes = [(searches[place][0], value) for place, value in rows]
            size = self._at_once(exactly=True)
            batches = (one_at_a_time(changes[first : first + size]) for first in range(0, len(rows), size))
            return np.concatenate([self.net_benefits(batch, exactly=True) for batch in batches])

        return together([search for _, search in searches], benefits_at)

    def searcher(self, parameter: Parameter) -> Searcher:
        return Searcher(self.best, self.is_slow(parameter))

    def is_slow(self, parameter: Parameter) -> bool:
        """Whether each value of it takes a run of the model of its own."""
        if parameter.id.kind == "parameter":
            named, name = self._inputs.named, str(parameter.id.name)
            sections = [place[0] for place in named.uses(name)]
            return named.needs_another_model(name) or "outside_arms" in sections
        is_of_comparator = "outside_arms" in parameter.place[:1]
        return parameter.unit in ("percent", "years") or is_of_comparator

    def typed(self, parameter: Parameter) -> Point:
        return Point(parameter.numbers[0].value, self._benefit)

    def slope(self, parameter: Parameter) -> Floats:
        """What each arm's net benefit gains when a price or a utility rises by 1."""
        return np.asarray(self._inputs.per_unit(parameter) @ [-1, self._threshold])

    @cached_property
    def bars(self) -> list[tuple[Point, Point]]:
        """Both ends of each row of the table of inputs. One that the model refuses is drawn in until it fits.

        Beside records the horizon's is not, as each value takes other fits, and it then has no result.
        """
        ends = [(parameter, end) for parameter in self._inputs.table for end in parameter.ends]
        if not ends:
            return []
        points = list(map(Point, (end for _, end in ends), self.net_benefits(one_at_a_time(ends))))
        searches = {
            row: (parameter, self.searcher(parameter).last_accepted(self.typed(parameter), points[row]))
            for row, (parameter, _) in enumerate(ends)
            if not points[row].is_accepted and not (parameter.unit == "years" and self._analysis.has_records)
        }
        for row, point in zip(searches, self.found_by(list(searches.values())), strict=True):
            points[row] = point
        return list(zip(points[::2], points[1::2], strict=True))

    @property
    def tornado(self) -> Floats:
        """Shape (inputs, 2, arms): the net benefits at the ends of the `bars`."""
        return np.array([[end.benefit for end in bar] for bar in self.bars]).reshape(-1, 2, len(self._arms))

    def _at_once(self, exactly: bool) -> int:
        """How many rows: a tornado's at the least, for which the size of a Markov model has been checked."""
        if exactly and self.is_continuous:
            return _EXACT_ROWS
        analysis = self._analysis
        steps = analysis.horizon / analysis.span.cycle if analysis.span.cycle else _STEPS_WITHOUT_CYCLES
        columns = len(analysis.diagram.states) + len(analysis.diagram.arrows) + len(analysis.layout.windows)
        traced = 0 if analysis.has_records else steps * columns
        figures = len(self._arms) * (analysis.layout.size + traced) + len(self._inputs.table)
        return max(int(_FIGURES_AT_ONCE / figures), 2 * len(self._inputs.table))

    @cached_property
    def break_evens(self) -> list[BreakEven]:
        """For each arm's cost at the start and each price of its own."""
        if len(self._arms) < 2:
            return []
        first = [at_the_root(self._analysis, arm) for arm in range(len(self._arms))]
        own = (one for one in (*self._inputs.typed_prices, *self._inputs.given) if one.id.arm)
        others = {one.places: one for one in own if one.unit == "money"}
        every = [*first, *(one for one in others.values() if one.id not in {start.id for start in first})]
        every += [*branch_prices(self._analysis), *self.own_items]
        return sorted(filter(None, map(self.break_even, every)), key=lambda row: row.arm)

    @cached_property
    def own_items(self) -> list[Parameter]:
        """The unit costs of what most patients of one arm use, and none of another: its treatment."""
        if not self._analysis.has_records:
            return []
        histories = self._analysis.records.cohort.as_read.histories
        unit_costs, shares = self._analysis.records.pricing.unit_costs, shares_using(histories)
        is_own = (np.count_nonzero(shares, axis=0) == 1) & (shares.max(axis=0) >= 0.5)
        places = {
            ("valuation", "unit_costs", at, "cost") for item, at in unit_costs.in_use.items() if is_own[item]
        }
        return [one for one in self._inputs.typed_prices if one.place in places]

    def break_even(self, parameter: Parameter, alone: bool = False) -> BreakEven | None:
        """Of one arm's price; None if it changes with time, or if no value of it decides for the arm.

        Unless it moves ``alone``, any price that is the same formula follows. Net benefit is linear in those.
        """
        if parameter.id.kind != "initial_cost" and any(number.is_timed for number in parameter.numbers):
            return None
        if not parameter.value and (paid := [number for number in parameter.numbers if number.value]):
            parameter = Parameter.of(paid)
        if (arm := self.payer(parameter)) is None:
            return None
        elsewhere, benefit = () if alone else self._same_formulas(parameter), self._benefit
        paid_by_each = self._inputs.per_unit(Parameter.of([*parameter.numbers, *elsewhere]))[:, 0]
        units = denoised(paid_by_each[arm] - paid_by_each, np.abs(paid_by_each).max())
        leads = denoised(benefit[arm] - benefit, np.abs(benefit).max())
        if not (rivals := np.flatnonzero(units > 0).tolist()):
            return None
        rival = min(rivals, key=lambda other: leads[other] / units[other])
        rise = float(leads[rival] / units[rival])
        if (leads - rise * units)[units <= 0].min() < 0:  # One that pays it too is still ahead.
            return None
        return BreakEven(arm, rival, parameter, parameter.value + rise, float(units[rival]), elsewhere)

    def payer(self, parameter: Parameter) -> int | None:
        """The arm whose own price it is. With a tree, that is the only one whose patients get there."""
        analysis = self._analysis
        if parameter.id.arm:
            is_paid = analysis.shares[:, analysis.model_arms.index(parameter.id.arm)]
        else:
            is_paid = self._inputs.per_unit(parameter)[:, 0]
        return int(is_paid.argmax()) if np.count_nonzero(is_paid) == 1 else None

    def _same_formulas(self, parameter: Parameter) -> tuple[Number, ...]:
        prices = [
            number for one in self._inputs.typed_prices if one.unit == "money" for number in one.numbers
        ]
        prices += self._analysis.tree.costs.values() if self._analysis.tree else ()
        formulas = {number.place: number for number in prices if number.formula}
        own = [formulas.pop(place).formula for place in parameter.places & formulas.keys()]
        trees = [formula.tree for formula in own if formula]
        return tuple(one for one in formulas.values() if one.formula and one.formula.tree in trees)

    @cached_property
    def per_shift(self) -> Floats:
        """(the model's arms, arms): the effect gained from a shift of 1 in the first's missed scores."""
        analysis, shift = self._analysis, self._inputs.find(Id("missing_shift"))
        _, slope = self._inputs.terms(shift.at(np.array([shift.value + 1])))
        gain = analysis.by_model_arm(slope[:, 1] * analysis.values).sum(axis=2).T
        return np.where(np.abs(gain) > 1e-12, gain, 0.0)

    @cached_property
    def tipping_shifts(self) -> list[TippingShift]:
        """For the missed scores of all arms together, and then of each arm that has some."""
        now = self.typed(self._inputs.find(Id("missing_shift")))
        arms = np.flatnonzero(self.per_shift.any(axis=1)).tolist()
        found = []
        for arm in [None, *arms] if arms and len(self._arms) > 1 else []:
            gain = self.per_shift.sum(axis=0) if arm is None else self.per_shift[arm]
            turns = straight_turns(now, self._threshold * gain, self.best)
            shift, rival = turns[0] if turns and abs(turns[0].value) <= 1 else (None, None)
            found.append(TippingShift(arm, shift, rival))
        return found
