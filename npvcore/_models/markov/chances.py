"""The transition probabilities of a cycle, from one state's entries and the effects on them.

1. A rate, a curve or the population's mortality gives ΔH, the rise of its cumulative hazard in the cycle. A
   count gives the probability p = count / the state's total.
2. A hazard ratio r makes those r ΔH and 1 − (1 − p)^r.
3. Hazards that compete each have the chance ΔH / ΣΔH × (1 − exp(−ΣΔH)), which is exact if their proportions
   are constant within the cycle. One that stands alone has 1 − exp(−ΔH).
4. If death comes first, each chance is multiplied by that of surviving the turns before its own.
5. A relative risk multiplies the chance. Chances on one arrow add.
6. The remainder stays, or takes the arrow that is marked as the rest.

An entry or an effect holds for the share of a cycle that is in its window. Chances have the axes (cycles,
earlier cycles in the state, draws). Each has the length 1 unless the chance depends on it, so what is
constant is worked out once.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._models.markov.arithmetic import NUMBERS, Arithmetic
from npvcore._models.markov.entries import HAZARDS, Ratio, Transition
from npvcore._models.markov.specification import Arm, Specification
from npvcore._parameters.parameter import Number, Values

Part = tuple[float, float]
"""Of a cycle, from one share of it to another."""
WHOLE_CYCLE: Part = (0.0, 1.0)
_FIRST = 0
"""The turn in which hazards compete."""
_NOTHING = np.zeros((1, 1, 1))


class Chances(NamedTuple):
    """Of one state."""

    by_arrow: dict[int, Floats]
    staying: Floats
    overflow: Floats
    """By how much the chances of leaving added up to over 1, before they were scaled to fit; or by how much a
    formula was out of bounds, which is infinite if it had no value."""


class _Piece(NamedTuple):
    """One entry in one part of a cycle."""

    amount: Floats
    """Its ΔH or its probability, under any hazard ratios."""
    relative_risk: Floats | None


class Slot(NamedTuple):
    """What adds up on one arrow."""

    turn: int
    """Each acts on those who survive the turns before it."""
    kind: str
    """One of hazard, probability and count."""
    arrow: int
    is_death: bool

    @classmethod
    def of(cls, specification: Specification, transition: Transition) -> "Slot":
        kind = "hazard" if transition.kind in HAZARDS else transition.kind
        is_death = bool(specification.is_death[specification.diagram.targets[transition.arrow]])
        if specification.cohort.competing != "death_first":
            turn = _FIRST
        elif kind == "count":  # A state's counts already allow for the deaths among them.
            turn = 2
        elif is_death:
            turn = _FIRST if kind == "hazard" else 1
        else:
            turn = 3
        return cls(turn, kind, transition.arrow, is_death)


class Exits:
    """The `Chances` of leaving one state in one arm, for one of the cycles after another.

    Each has the axes (earlier cycles in the state, draws), and ``depth`` is the most that the first has.
    """

    def __init__(
        self,
        specification: Specification,
        arm: Arm,
        state: int,
        values: Values,
        cycles: Ints,
        depth: int,
        arithmetic: Arithmetic = NUMBERS,
    ) -> None:
        assert specification.cohort.cycle is not None
        self._specification = specification
        self._length = specification.cohort.cycle
        self._state = state
        self._ratios = {transition: arm.ratios_on(transition) for transition in arm.leaving(state)}
        self._transitions = arm.leaving(state)
        self._values = values
        self._cycles = cycles
        self._depth = depth
        self._arithmetic = arithmetic
        self._blocks = min(math.ceil(len(cycles) * depth * arm.draws(values) / arithmetic.block), len(cycles))
        self._curves: dict[Transition, tuple[int, Floats]] = {}
        self._by_time_in_state: dict[Number, tuple[Floats, Floats | None]] = {}
        self._faults: list[Floats] = []

    def __iter__(self) -> Iterator[Chances]:
        for block in np.array_split(self._cycles, self._blocks):
            by_arrow, *others = self._of_block(block)
            for place in range(len(block)):
                yield Chances(
                    {arrow: p[place % len(p)] for arrow, p in by_arrow.items()},
                    *(p[place % len(p)] for p in others),
                )

    def _of_block(self, cycles: Ints) -> Chances:
        arithmetic = self._arithmetic
        row = cycles[0] + 1
        due = [transition for transition in self._transitions if self._is_due(transition, cycles)]
        self._faults = []
        by_arrow = self._by_arrow(self._pieces(due, cycles), row)
        leaving = _added(by_arrow.values())
        remainder = arithmetic.kept("remainder", self._state, row, 1 - leaving)
        overflow = _NOTHING
        if arithmetic.needs_scaling(remainder):
            by_arrow = {arrow: chance / np.maximum(leaving, 1) for arrow, chance in by_arrow.items()}
            overflow = np.maximum(-remainder, 0)
            remainder = np.maximum(remainder, 0)
        overflow = reduce(np.maximum, self._faults, overflow)
        rests = [(one.arrow, self._share(one, cycles)) for one in due if one.kind == "rest"]
        if not rests:
            return Chances(by_arrow, remainder, overflow)
        for arrow, share in rests:
            by_arrow[arrow] = by_arrow.get(arrow, _NOTHING) + remainder * share
        left = 1 - _added(share for _, share in rests)
        return Chances(by_arrow, remainder * left.round(12).clip(0), overflow)

    def _by_arrow(self, pieces: dict[Slot, list[_Piece]], row: int) -> dict[int, Floats]:
        """Steps 3 to 5."""
        arithmetic = self._arithmetic
        totals = {slot: _added(piece.amount for piece in each) for slot, each in pieces.items()}
        for slot in (slot for slot in totals if slot.kind == "hazard"):
            totals[slot] = arithmetic.kept("hazard", slot.arrow, row, totals[slot])
        found = defaultdict[int, list[Floats]](list)
        for slot, chance in self._in_turn(totals):
            risk = self._relative_risk(pieces[slot], totals[slot])
            found[slot.arrow].append(chance if risk is None else chance * risk)
        return {arrow: arithmetic.kept("chance", arrow, row, _added(each)) for arrow, each in found.items()}

    def _in_turn(self, totals: dict[Slot, Floats]) -> Iterator[tuple[Slot, Floats]]:
        """Each slot's chance, before any relative risk."""
        arithmetic = self._arithmetic
        living: Floats | None = None
        turns = sorted({slot.turn for slot in totals})
        for turn in turns:
            chances = {slot: total for slot, total in totals.items() if slot.turn == turn}
            hazards = [slot for slot in chances if slot.kind == "hazard"]
            if turn == _FIRST and len(hazards) > 1:
                whole = _added(totals[slot] for slot in hazards)
                per_hazard = arithmetic.share(arithmetic.chance(whole), whole)
                chances |= {slot: totals[slot] * per_hazard for slot in hazards}
            else:
                chances |= {slot: arithmetic.chance(totals[slot]) for slot in hazards}
            for slot, chance in chances.items():
                yield slot, chance if living is None else chance * living
            if turn != turns[-1]:
                surviving = arithmetic.floored(1 - _added(chances[slot] for slot in chances if slot.is_death))
                living = surviving if living is None else living * surviving

    def _relative_risk(self, pieces: list[_Piece], total: Floats) -> Floats | None:
        """Of a slot, if it has any: the mean of its pieces', weighted by their amounts."""
        if len(pieces) == 1 or all(risk is None for _, risk in pieces):
            return pieces[0].relative_risk
        weighted = _added(amount if risk is None else amount * risk for amount, risk in pieces)
        return self._arithmetic.share(weighted, total)

    def _is_due(self, transition: Transition, cycles: Ints) -> bool:
        steps = self._steps(transition, cycles)
        return transition.window.overlaps(steps[0] * self._length, (steps[-1] + 1) * self._length)

    def _share(self, transition: Transition, cycles: Ints, part: Part = WHOLE_CYCLE) -> Floats:
        """Of a cycle, that is in both the part and the entry's window."""
        share = transition.window.share(self._steps(transition, cycles), self._length, part)
        return _on_clock(transition, share[:, None])

    def _pieces(self, transitions: list[Transition], cycles: Ints) -> dict[Slot, list[_Piece]]:
        """Steps 1 and 2."""
        counts = [transition for transition in transitions if transition.kind == "count"]
        total = cache(lambda part: _added(self._count(one, cycles, part) for one in counts))
        pieces = defaultdict[Slot, list[_Piece]](list)
        for transition in (one for one in transitions if one.has_chance):
            ratios = self._ratios[transition]
            for part in self._parts(ratios, counts if transition.kind == "count" else [], cycles):
                share = self._share(transition, cycles, part)
                if not share.any():
                    continue
                ratio = self._product([one for one in ratios if one.is_on_hazard], cycles, part)
                if transition.kind == "count":
                    chance = self._arithmetic.share(self._count(transition, cycles, part), total(part))
                    amount = self._under(ratio, chance) * share
                elif transition.kind == "probability":
                    amount = self._under(ratio, self._at(transition.numbers[0], cycles, share)) * share
                else:
                    rise = self._rise(transition, cycles, part, share)
                    amount = rise if ratio is None else rise * ratio
                risk = self._product([one for one in ratios if not one.is_on_hazard], cycles, part)
                pieces[Slot.of(self._specification, transition)].append(_Piece(amount, risk))
        return pieces

    def _parts(self, ratios: list[Ratio], counts: list[Transition], cycles: Ints) -> list[Part]:
        """Of each of the cycles, within which none of those ratios and counts begins or ends."""
        windows = [(ratio.window, False) for ratio in ratios]
        windows += [(count.window, count.on_state_clock) for count in counts]
        cuts = {0.0, 1.0}
        for window, on_state_clock in windows:
            for edge in window.edges:
                cycle, share = divmod(round(edge / self._length, 9), 1)
                if on_state_clock or cycles[0] <= cycle <= cycles[-1]:
                    cuts.add(round(share, 9))
        return list(pairwise(sorted(cuts)))

    def _at(self, number: Number, cycles: Ints, share: Floats | Mask) -> Floats:
        """Its values. One that depends on time is kept in bounds, and matters where it has some ``share``."""
        if not (number.formula and number.formula.times):
            return self._values[number][None, None]
        found = self._by_time_in_state.get(number)
        if found is None:
            specification = self._specification
            can_be_entered = self._state in specification.diagram.targets
            times = specification.calendar.times(cycles, self._depth if can_be_entered else 0)
            amounts = self._arithmetic.worked(number.formula, self._values, times)
            found = self._arithmetic.within(amounts, number.bounds)
            if can_be_entered and number.formula.times == {"state_cycle"}:
                self._by_time_in_state[number] = found
        amounts, faults = found
        if faults is not None:
            self._faults.append(np.where(share > 0, faults, 0))
        return amounts

    def _count(self, transition: Transition, cycles: Ints, part: Part) -> Floats:
        """Or 0, where it does not hold."""
        holds = self._share(transition, cycles, part) > (part[1] - part[0]) / 2
        return self._at(transition.numbers[0], cycles, holds) * holds

    def _under(self, hazard_ratio: Floats | None, chance: Floats) -> Floats:
        if hazard_ratio is None:
            return chance
        return 1 - self._arithmetic.floored(1 - chance) ** hazard_ratio

    def _product(self, ratios: list[Ratio], cycles: Ints, part: Part) -> Floats | None:
        """Of the ratios that hold, or None if none does in any of the cycles."""
        if not ratios:
            return None
        middles = (cycles + sum(part) / 2) * self._length
        held = [one for one in ratios if one.window.overlaps(middles[0], middles[-1])]
        each = []
        for ratio in held:
            holds = ratio.window.holds(middles)[:, None, None]
            each.append(np.where(holds, self._at(ratio.number, cycles, holds), 1.0))
        return reduce(np.multiply, each) if each else None

    def _rise(self, transition: Transition, cycles: Ints, part: Part, share: Floats) -> Floats:
        """ΔH, in the entry's ``share`` of the part."""
        if transition.kind == "rate":
            return self._at(transition.numbers[0], cycles, share) * (self._length * share)
        steps = self._steps(transition, cycles)
        if transition.family is None or part != WHOLE_CYCLE:
            return _on_clock(transition, self._rises(transition, steps, part))
        if transition not in self._curves:  # A curve takes a call for each draw, so it is worked out once.
            every = self._steps(transition, self._cycles)
            self._curves[transition] = every[0], self._rises(transition, every, part)
        first, rises = self._curves[transition]
        return _on_clock(transition, rises[steps[0] - first : steps[-1] + 1 - first])

    def _rises(self, transition: Transition, steps: Ints, part: Part) -> Floats:
        """Shape (steps, draws)."""
        is_whole = part == WHOLE_CYCLE
        ends = np.append(steps, steps[-1] + 1) if is_whole else np.add.outer(steps, part).ravel()
        times = (ends * self._length).clip(transition.window.after, transition.window.until)
        cumulative = self._arithmetic.cumulative(transition, self._values, times, self._specification.general)
        rises = np.diff(cumulative, axis=0)
        return rises if is_whole else rises[::2]

    def _steps(self, transition: Transition, cycles: Ints) -> Ints:
        return np.arange(self._depth) if transition.on_state_clock else cycles


def _on_clock(transition: Transition, amount: Floats) -> Floats:
    return amount[None] if transition.on_state_clock else amount[:, None]


def _added(amounts: Iterable[Floats]) -> Floats:
    each = list(amounts)
    return reduce(np.add, each) if each else _NOTHING
