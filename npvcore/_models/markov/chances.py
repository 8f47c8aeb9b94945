"""The chances of a cycle, from one state's entries and the effects on them.

An entry or an effect holds for the share of a cycle that is in its window. Chances have the axes (cycles,
earlier cycles in the state, draws). Each has the length 1 unless the chance depends on it, so what is
constant is worked out once.
"""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Ints, divide
from npvcore._models.markov.entries import HAZARDS, Ratio, Transition, Values
from npvcore._models.markov.specification import Arm, Specification

Part = tuple[float, float]
"""Of a cycle, from one share of it to another."""
WHOLE_CYCLE: Part = (0.0, 1.0)
Slot = tuple[str, int]
"""What adds up on one arrow: "hazard", "probability" or "count", and the arrow."""
BLOCK = 200_000
"""Chances that are worked out at once."""
_NOTHING = np.zeros((1, 1, 1))


class Chances(NamedTuple):
    """Of one state."""

    by_arrow: dict[int, Floats]
    staying: Floats
    overflow: Floats


class Exits:
    """The transitions out of one state, in one arm."""

    def __init__(self, specification: Specification, arm: Arm, state: int) -> None:
        assert specification.cohort.cycle is not None
        self._specification = specification
        self._length = specification.cohort.cycle
        self.transitions = [transition for transition in arm.transitions if transition.source == state]
        self.counts = [transition for transition in self.transitions if transition.kind == "count"]
        self.ratios = {transition: arm.ratios_on(transition) for transition in self.transitions}
        self.is_death_first = specification.cohort.competing == "death_first"
        self.is_death = specification.is_death[specification.diagram.targets]

    def parts(self, transition: Transition, first: int, last: int) -> list[Part]:
        """Of each cycle from ``first`` to ``last``, in which a transition's ratios and total are fixed."""
        windows = [(ratio.window, False) for ratio in self.ratios[transition]]
        if transition.kind == "count":
            windows += [(count.window, count.on_state_clock) for count in self.counts]
        cuts = {0.0, 1.0}
        for window, on_state_clock in windows:
            for edge in window.edges:
                cycle, share = divmod(round(edge / self._length, 9), 1)
                if on_state_clock or first <= cycle <= last:
                    cuts.add(round(share, 9))
        return list(pairwise(sorted(cuts)))

    def turns(self, slots: list[Slot]) -> list[list[Slot]]:
        """Groups, each of which acts on those who survive the groups before it."""

        def turn(slot: Slot) -> int:
            kind, arrow = slot
            if not self.is_death_first:
                return 0
            if kind == "count":  # A state's counts already allow for the deaths among them.
                return 2
            if not self.is_death[arrow]:
                return 3
            return 0 if kind == "hazard" else 1

        return [[slot for slot in slots if turn(slot) == place] for place in sorted(set(map(turn, slots)))]

    def competes(self, arrow: int) -> bool:
        """Whether its hazard shares one chance of leaving with the others of its group."""
        return not self.is_death_first or bool(self.is_death[arrow])

    def chances(self, values: Values, cycles: Ints, depth: int, draws: int = 1) -> Iterator[Chances]:
        """For one cycle after another, with the axes (earlier cycles in the state, draws)."""
        amounts = _Amounts(self._specification, values, cycles, depth)
        for block in np.array_split(cycles, min(math.ceil(len(cycles) * depth * draws / BLOCK), len(cycles))):
            by_arrow, *others = self._of_block(amounts, block)
            for place in range(len(block)):
                yield Chances(
                    {arrow: p[place % len(p)] for arrow, p in by_arrow.items()},
                    *(p[place % len(p)] for p in others),
                )

    def _of_block(self, amounts: "_Amounts", cycles: Ints) -> Chances:
        transitions = [transition for transition in self.transitions if amounts.is_due(transition, cycles)]
        plain, at_risk = self._added(
            amounts, [transition for transition in transitions if transition.kind != "rest"], cycles
        )
        found: dict[int, Floats] = {}
        for slot, chance in self._in_turn(plain):
            if slot in at_risk:
                chance = chance * np.maximum(1 + divide(at_risk[slot], plain[slot]), 0)
            found[slot[1]] = found[slot[1]] + chance if slot[1] in found else chance
        leaving = sum(found.values(), _NOTHING)
        overflow = _NOTHING
        remainder = 1 - leaving
        if leaving.max() > 1:
            found = {arrow: chance / np.maximum(leaving, 1) for arrow, chance in found.items()}
            overflow = np.maximum(-remainder, 0)
            remainder = np.maximum(remainder, 0)
        staying = remainder
        for transition in (transition for transition in transitions if transition.kind == "rest"):
            taken = amounts.share(transition, cycles, WHOLE_CYCLE) * remainder
            found[transition.arrow] = found.get(transition.arrow, _NOTHING) + taken
            staying = np.maximum(staying - taken, 0)
        return Chances(found, staying, overflow)

    def _added(
        self, amounts: "_Amounts", transitions: list[Transition], cycles: Ints
    ) -> tuple[dict[Slot, Floats], dict[Slot, Floats]]:
        """Each slot's amount under its hazard ratios, and what any relative risks would add to that."""
        plain: dict[Slot, Floats] = {}
        at_risk: dict[Slot, Floats] = {}
        totals: dict[Part, Floats] = {}
        counts = [transition for transition in transitions if transition.kind == "count"]
        for transition in (transition for transition in transitions if transition.arrow >= 0):
            slot = slot_of(transition)
            for part in self.parts(transition, cycles[0], cycles[-1]):
                times = amounts.ratio(self.ratios[transition], True, cycles, part)
                if transition.kind in HAZARDS:
                    amount = amounts.rise(transition, cycles, part)
                    amount = amount if times is None else amount * times
                else:
                    chance = amounts.number(transition)
                    if transition.kind == "count":
                        if part not in totals:
                            totals[part] = amounts.total(counts, cycles, part)
                        chance = divide(chance, totals[part])
                    chance = chance if times is None else 1 - np.maximum(1 - chance, 0) ** times
                    amount = chance * amounts.share(transition, cycles, part)
                plain[slot] = plain[slot] + amount if slot in plain else amount
                if (risk := amounts.ratio(self.ratios[transition], False, cycles, part)) is not None:
                    at_risk[slot] = at_risk.get(slot, _NOTHING) + amount * (risk - 1)
        return plain, at_risk

    def _in_turn(self, plain: dict[Slot, Floats]) -> Iterator[tuple[Slot, Floats]]:
        """Each slot's chance, before any relative risk."""
        living: Floats | None = None
        turns = self.turns(list(plain))
        for slots in turns:
            chances = {slot: plain[slot] for slot in slots}
            rivals = [slot for slot in slots if slot[0] == "hazard" and self.competes(slot[1])]
            if len(rivals) > 1:
                total = sum((plain[slot] for slot in rivals), _NOTHING)
                each = divide(-np.expm1(-total), total)
                chances |= {slot: plain[slot] * each for slot in rivals}
            for slot in slots:
                if slot[0] == "hazard" and (slot not in rivals or len(rivals) == 1):
                    chances[slot] = -np.expm1(-plain[slot])
                yield slot, chances[slot] if living is None else chances[slot] * living
            if slots is not turns[-1]:
                deaths = (chances[slot] for slot in slots if self.is_death[slot[1]])
                surviving = reduce(np.subtract, deaths, 1 - _NOTHING).clip(0)
                living = surviving if living is None else living * surviving


def slot_of(transition: Transition) -> Slot:
    return "hazard" if transition.kind in HAZARDS else transition.kind, transition.arrow


class _Amounts:
    """What entries and effects come to in a part of some cycles."""

    def __init__(self, specification: Specification, values: Values, cycles: Ints, depth: int) -> None:
        assert specification.cohort.cycle is not None
        self._length = specification.cohort.cycle
        self._general = specification.general
        self._values = values
        self._cycles = cycles
        self._depth = depth
        self._curves: dict[Transition, tuple[int, Floats]] = {}

    def is_due(self, transition: Transition, cycles: Ints) -> bool:
        steps = self._steps(transition, cycles)
        return transition.window.overlaps(steps[0] * self._length, (steps[-1] + 1) * self._length)

    def number(self, transition: Transition) -> Floats:
        return self._values[transition.numbers[0]][None, None]

    def share(self, transition: Transition, cycles: Ints, part: Part) -> Floats:
        """Of a cycle, that is in both the part and the transition's window."""
        return _on_clock(
            transition, transition.window.share(self._steps(transition, cycles), self._length, part)[:, None]
        )

    def total(self, counts: list[Transition], cycles: Ints, part: Part) -> Floats:
        half = (part[1] - part[0]) / 2
        return sum((self.number(one) * (self.share(one, cycles, part) > half) for one in counts), _NOTHING)

    def ratio(self, ratios: list[Ratio], is_on_hazard: bool, cycles: Ints, part: Part) -> Floats | None:
        middles = (cycles + sum(part) / 2) * self._length
        each = [
            one.at(self._values, middles)[:, None]
            for one in ratios
            if one.is_on_hazard == is_on_hazard and one.window.overlaps(middles[0], middles[-1])
        ]
        return math.prod(each[1:], start=each[0]) if each else None

    def rise(self, transition: Transition, cycles: Ints, part: Part) -> Floats:
        """Of the cumulative hazard."""
        if transition.kind == "rate":
            return self.number(transition) * self._length * self.share(transition, cycles, part)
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
        rises = np.diff(transition.cumulative(self._values, times, self._general), axis=0)
        return rises if is_whole else rises[::2]

    def _steps(self, transition: Transition, cycles: Ints) -> Ints:
        return np.arange(self._depth) if transition.on_state_clock else cycles


def _on_clock(transition: Transition, amount: Floats) -> Floats:
    return amount[None] if transition.on_state_clock else amount[:, None]
