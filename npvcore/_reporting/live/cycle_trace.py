"""A Markov model's trace in cycles, as formulas on its numbers. A state's clock becomes tunnel states."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._core.diagram import arrow_label
from npvcore._models.markov.chances import Exits, Part, Slot, slot_of
from npvcore._models.markov.cycles import Cycles
from npvcore._models.markov.entries import HAZARDS, Transition, parameter_names
from npvcore._models.markov.model import MarkovModel
from npvcore._models.projection.expected_survival import log_survival
from npvcore._reporting.live.cycle_totals import CycleTotals
from npvcore._reporting.live.inputs import Inputs
from npvcore._reporting.live.sheet import PLAIN, Columns, Sheet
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
    power,
    ranged,
    summed,
    term,
)
from npvcore._reporting.live.totals import (
    KINDS,
    TIME,
    WHOLE,
    WITHIN,
    Totals,
    in_state,
)

_MOST_CELLS, _MOST_COLUMNS = 400_000, 10_000
_TINY = 1e-300
_WITH_FORMULAS = ("exponential", "weibull", "gompertz", "loglogistic", "lognormal")


def cycles_to_write(analysis: Analysis) -> int | None:
    """Past the horizon if there is room. None unless there are cycles, and few enough for a spreadsheet."""
    model = analysis.model
    if not (isinstance(model, MarkovModel) and isinstance(engine := model.engine, Cycles)):
        return None
    for end in (min(2 * analysis.horizon, model.span.longest_horizon), analysis.horizon):
        cycles = engine.count(end)
        columns = [
            4 * (int(engine.depths(arm, cycles).sum()) + len(model.diagram.arrows))
            for arm in model.specification.arms
        ]
        if cycles * sum(columns) <= _MOST_CELLS and max(columns) <= _MOST_COLUMNS:
            return cycles
    return None


def is_live(transition: Transition, family: str | None) -> bool:
    return transition.family is None or family in _WITH_FORMULAS


class CycleTrace:
    """Row k holds the time k c, and the chances and the transitions of the cycle that ends then."""

    def __init__(self, analysis: Analysis, inputs: Inputs, arm: int, cycles: int) -> None:
        model = analysis.model
        assert isinstance(model, MarkovModel) and isinstance(model.engine, Cycles)
        self._analysis, self._inputs, self._arm, self._cycles = analysis, inputs, arm, cycles
        self._specification, self._engine, self._diagram = model.specification, model.engine, model.diagram
        self._own, self._length = model.specification.arms[arm], model.engine.length
        self._depths = model.engine.depths(self._own, cycles).tolist()
        self._exits = [Exits(model.specification, self._own, state) for state in range(len(self._depths))]
        self._families = dict(
            zip(
                model.specification.transitions,
                (entry.family for entry in model.specification.cohort.transitions),
                strict=True,
            )
        )

    def write(self, sheet: Sheet) -> Totals:
        sheet.notes(
            "Each row holds a time, and the chances and transitions of the cycle that ends then. Grey "
            "figures are values."
        )
        self._columns = columns = Columns(sheet, KINDS)
        diagram, rows = self._diagram, range(self._cycles + 1)
        for row in rows:
            columns.put(TIME, row, row * self._length, PLAIN)
        self._times, self._general = columns[TIME], dict[float, list[Term]]()
        every = [
            [columns.put(in_state(state), 0, share)]
            for state, share in zip(diagram.states, self._specification.mix.tolist(), strict=True)
        ]
        columns.put(WHOLE, 0, summed(ranged([cells[0] for cells in every])))
        self._unmoved = {
            window.state: [every[window.state][0]]
            for window in self._analysis.layout.windows
            if window.on_state_clock and self._specification.mix[window.state]
        }
        at_start = [
            [cells[0], *[term(0)] * (depth - 1)] for cells, depth in zip(every, self._depths, strict=True)
        ]
        tunnels, remainders = [[self._tunnel(state, 0, cells) for state, cells in enumerate(at_start)]], []
        for row in rows[1:]:
            now, lowest = self._cycle(row, tunnels[-1])
            tunnels.append(now)
            remainders.append(lowest)
        counting = CycleTotals(self._analysis, self._engine, self._inputs, columns, self._arm)
        totals = counting.write(tunnels, self._unmoved)
        for row, lowest in enumerate(remainders, 1):
            columns.put("Lowest remainder", row, choose(is_below(0, columns.at(WITHIN, row)), lowest, 1))
        totals.lowest_remainder = least(ranged(columns["Lowest remainder"]))
        return totals

    def _tunnel(self, state: int, row: int, shares: list[Term]) -> list[Term]:
        """The cells of a state, by the cycles already spent there."""
        name = self._diagram.states[state]
        if len(shares) == 1:
            return [self._columns.put(in_state(name), row, shares[0]) if row else shares[0]]
        cells = [
            self._columns.put(
                f"In {name} for {spent}{' or more' * (spent == len(shares) - 1)} cycles", row, share
            )
            for spent, share in enumerate(shares)
        ]
        if row:
            self._columns.put(in_state(name), row, summed(ranged(cells)))
        return cells

    def _cycle(self, row: int, before: list[list[Term]]) -> tuple[list[list[Term]], Term]:
        diagram, columns, flows, kept, remainders = (
            self._diagram,
            self._columns,
            defaultdict[int, list[Term]](list),
            [],
            [],
        )
        for state, cells in enumerate(before):
            transitions = self._exits[state].transitions
            by_time = any(transition.on_state_clock for transition in transitions)
            each = (
                [
                    self._chances(state, row, spent if by_time else None)
                    for spent in range(min(len(cells), row) if by_time else 1)
                ]
                if transitions
                else []
            )
            remainders += [remainder for _, _, remainder in each]
            if state in self._unmoved:
                still = self._unmoved[state][-1] * (each[-1][1] if each else 1)
                name = f"In {diagram.states[state]} from the start"
                self._unmoved[state].append(columns.put(name, row, still))
            there = [summed(ranged(cells))] if len(cells) > 1 and not by_time else cells
            for cell, (by_arrow, _, _) in zip(there, each, strict=False):
                for arrow, chance in by_arrow.items():
                    flows[arrow].append(cell * chance)
            kept.append(
                [
                    cell * each[min(spent, len(each) - 1)][1] if each else cell
                    for spent, cell in enumerate(cells[:row])
                ]
            )
        moved = [
            columns.put(f"Transitions {arrow_label(*ends)}", row, added(flows[arrow]))
            for arrow, ends in enumerate(diagram.arrows)
        ]
        now = []
        for state, (depth, stayed) in enumerate(zip(self._depths, kept, strict=True)):
            shares = [added(moved[arrow] for arrow in np.flatnonzero(diagram.targets == state)), *stayed]
            shares = [*shares[: depth - 1], added(shares[depth - 1 :])]
            now.append(self._tunnel(state, row, shares + [term(0)] * (depth - len(shares))))
        columns.put(
            WHOLE, row, summed(ranged([columns.at(in_state(state), row) for state in diagram.states]))
        )
        return now, least(1, *remainders[:250]) if len(remainders) <= 250 else least(
            *(least(*remainders[n : n + 250]) for n in range(0, len(remainders), 250))
        )

    def _chances(self, state: int, row: int, spent: int | None) -> tuple[dict[int, Term], Term, Term]:
        """Of each transition, of staying, and the remainder before any transition takes it."""
        diagram, exits = self._diagram, self._exits[state]
        ending = "" if spent is None else f", after {spent} cycles there"

        def put(what: str, arrow: int, amount: Amount) -> Term:
            return self._columns.put(f"{what} {arrow_label(*diagram.arrows[arrow])}{ending}", row, amount)

        pieces = self._pieces(exits, row - 1, spent or 0)
        plain = {slot: added(amount for amount, _ in each) for slot, each in pieces.items()}
        for kind, arrow in sorted(slot for slot in plain if slot[0] == "hazard"):
            plain[kind, arrow] = put("Hazard in the cycle,", arrow, plain[kind, arrow])
        by_arrow: dict[int, list[Amount]] = {
            transition.arrow: [] for transition in exits.transitions if transition.arrow >= 0
        }
        for slot, chance in _in_turn(exits, plain):
            if len(risks := {risk for _, risk in pieces[slot]}) > 1:
                mean = added(amount * risk for amount, risk in pieces[slot]) / most(plain[slot], _TINY)
                risks = {mean}
            by_arrow[slot[1]] += [chance * risk for risk in risks]
        chances = {arrow: put("Chance of", arrow, added(by_arrow[arrow])) for arrow in sorted(by_arrow)}
        remainder = self._columns.put(
            f"Remainder of {diagram.states[state]}{ending}", row, 1 - added(chances.values())
        )
        left = 1.0
        for transition in (transition for transition in exits.transitions if transition.kind == "rest"):
            if share := self._share(transition, row - 1, spent or 0, (0.0, 1.0)):
                chances[transition.arrow] += remainder * share
                left = round(left - share, 9)
        return chances, remainder * left if left else term(0), remainder

    def _pieces(self, exits: Exits, cycle: int, spent: int) -> dict[Slot, list[tuple[Amount, Amount]]]:
        """For each entry in each part of a cycle: its amount with hazard ratios, and its relative risk."""
        numbers, pieces = self._inputs.numbers, defaultdict[Slot, list[tuple[Amount, Amount]]](list)
        for transition in (
            transition
            for transition in exits.transitions
            if transition.arrow >= 0 and transition.kind != "rest"
        ):
            of_slot = pieces[slot_of(transition)]
            if not self._share(transition, cycle, spent, (0.0, 1.0)):
                continue
            for part in exits.parts(transition, cycle, cycle):
                if not (share := self._share(transition, cycle, spent, part)):
                    continue
                middle = np.array([(cycle + sum(part) / 2) * self._length])
                held = [ratio for ratio in exits.ratios[transition] if ratio.window.holds(middle)[0]]
                times = math.prod((numbers[one.number] for one in held if one.is_on_hazard), start=1.0)
                risk = math.prod((numbers[one.number] for one in held if not one.is_on_hazard), start=1.0)
                if transition.kind == "rate":
                    amount: Amount = numbers[transition.numbers[0]] * (self._length * share) * times
                elif transition.kind in HAZARDS:
                    amount = (
                        self._rise(transition, spent if transition.on_state_clock else cycle, part) * times
                    )
                else:
                    chance = numbers[transition.numbers[0]]
                    if transition.kind == "count":
                        counts = [
                            one for one in exits.counts if self._share(one, cycle, spent, part) > share / 2
                        ]
                        chance /= most(added(numbers[one.numbers[0]] for one in counts), _TINY)
                    amount = (chance if times == 1 else 1 - power(1 - chance, times)) * share
                of_slot.append((amount, risk))
        return pieces

    def _share(self, transition: Transition, cycle: int, spent: int, part: Part) -> float:
        step = spent if transition.on_state_clock else cycle
        if not transition.window.overlaps(step * self._length, (step + 1) * self._length):
            return 0.0
        return round(float(transition.window.share(np.array([step]), self._length, part)[0]), 9)

    def _rise(self, transition: Transition, step: int, part: Part) -> Amount:
        """Of a curve's cumulative hazard or the population's, in the window's share of a part of a cycle."""
        window = np.array([transition.window.after, transition.window.until]) / self._length
        begin, end = np.add(step, part).clip(*window).round(9).tolist()
        if not is_live(transition, self._families[transition]):
            edges = np.array([begin, end]) * self._length
            return float(np.diff(transition.cumulative(self._specification.typed, edges, None)[:, 0])[0])
        return self._cumulative(transition, end) - (self._cumulative(transition, begin) if begin else 0)

    def _cumulative(self, transition: Transition, cycles: float) -> Term:
        has_row = cycles.is_integer() and not transition.on_state_clock
        time = self._times[int(cycles)] if has_row else term(cycles * self._length)
        cells = [self._inputs.numbers[number] for number in transition.numbers]
        if transition.family is None:
            general, (female, male) = self._specification.general, self._of_population(cycles)
            assert general is not None
            return -ln(
                most(
                    general.share_female * exp(-(cells[0] * female))
                    + (1 - general.share_female) * exp(-(cells[0] * male)),
                    _TINY,
                )
            )
        given = dict(zip(parameter_names(transition.family), cells, strict=True))
        match self._families[transition]:
            case "exponential":
                return given["rate"] * time
            case "gompertz":
                return given["rate"] * choose(
                    is_below(0, given["shape"] * given["shape"]),
                    (exp(given["shape"] * time) - 1) / given["shape"],
                    time,
                )
            case "lognormal":
                return -ln(most(normal_share((given["meanlog"] - ln(time)) / given["sdlog"]), _TINY))
        weibull = power(time / given["scale"], given["shape"])
        return weibull if self._families[transition] == "weibull" else ln(1 + weibull)

    def _of_population(self, cycles: float) -> list[Term]:
        """Each sex's cumulative hazard: a cell at a row's time, and a plain number between two."""
        general = self._specification.general
        assert general is not None
        if cycles not in self._general:
            age, time = np.array([general.mean_age]), np.array([cycles * self._length])
            found = []
            for sex, hazards in zip(("women", "men"), general.female_and_male, strict=True):
                value = -log_survival(hazards, age, time).item()
                name = f"The population's cumulative hazard: {sex}"
                found.append(
                    self._columns.put(name, int(cycles), value) if cycles.is_integer() else term(value)
                )
            self._general[cycles] = found
        return self._general[cycles]


def _in_turn(exits: Exits, plain: dict[Slot, Term]) -> Iterator[tuple[Slot, Term]]:
    """Each slot's chance, before any relative risk."""
    living: Amount = 1.0
    for slots in exits.turns(list(plain)):
        rivals = [slot for slot in slots if slot[0] == "hazard" and exits.competes(slot[1])]
        total = added(plain[slot] for slot in rivals)
        chances = {slot: 1 - exp(-plain[slot]) if slot[0] == "hazard" else plain[slot] for slot in slots}
        if len(rivals) > 1:
            chances |= {slot: plain[slot] / most(total, _TINY) * (1 - exp(-total)) for slot in rivals}
        for slot, chance in chances.items():
            yield slot, chance * living
        if exits.is_death_first:
            typed = [chances[slot] for slot in slots if exits.is_death[slot[1]] and slot not in rivals]
            living = living * exp(-total) if rivals else living
            living = living * (1 - added(typed)) if typed else living
