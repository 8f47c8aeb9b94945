"""A Markov model's diagram, and each arm's transitions and effects, checked."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from npvcore import _limits
from npvcore._arrays import Floats, Mask, divide
from npvcore._core.diagram import Diagram, arrow_label
from npvcore._data.histories.people import People, refuse_impossible_age
from npvcore._data.life_tables.table import BUILT_IN, LifeTable
from npvcore._errors import Finding, InputError, Remedy, listing, refusal, unknown_name
from npvcore._formulas.formula import following_formula
from npvcore._models.markov.entries import Ratio, Transition, Window, ratio_of, transition_of
from npvcore._models.markov.numbers import Numbers
from npvcore._models.projection.general_population import GeneralPopulation
from npvcore._parameters.calendar import Calendar
from npvcore._parameters.draws import FEWEST_DRAWS, MOST_DRAWS, unfit_draws
from npvcore._parameters.parameter import Number, Values, by_name
from npvcore._settings.decision import Id
from npvcore._settings.lifetime import Population
from npvcore._settings.schema import DiagramSettings
from npvcore._settings.without_records import MarkovCohort
from npvcore._words import in_digits

_ROUNDING = 1e-9
OFF_THE_WHOLE = 1e-6
"""By which the starting shares may miss 1."""


@dataclass(frozen=True)
class Arm:
    transitions: tuple[Transition, ...]
    ratios: tuple[Ratio, ...]
    shares: tuple[Number, ...] = ()
    """Those of the starting mix that are formulas."""

    @property
    def windows(self) -> list[Window]:
        return [one.window for one in self.transitions] + [one.window for one in self.ratios]

    def leaving(self, state: int) -> list[Transition]:
        return [transition for transition in self.transitions if transition.source == state]

    def ratios_on(self, transition: Transition) -> list[Ratio]:
        return [ratio for ratio in self.ratios if ratio.acts_on(transition)]

    @property
    def numbers(self) -> list[Number]:
        of_transitions = [number for transition in self.transitions for number in transition.numbers]
        return [*of_transitions, *(ratio.number for ratio in self.ratios), *self.shares]

    @property
    def without_places(self) -> "Arm":
        """Equal to another's with the same inputs and formulas, though typed in an entry for each arm."""

        def bare(number: Number) -> Number:
            return replace(number, place=(), id=Id("number") if number.formula else number.id)

        transitions = (replace(one, numbers=tuple(map(bare, one.numbers))) for one in self.transitions)
        ratios = (replace(one, number=bare(one.number)) for one in self.ratios)
        return Arm(tuple(transitions), tuple(ratios), self.shares)

    def draws(self, values: Values) -> int:
        """Or 1, if none of its numbers is uncertain."""
        return max((len(values[number]) for number in self.numbers), default=1)


class Specification:
    def __init__(
        self,
        cohort: MarkovCohort,
        drawn: DiagramSettings,
        population: Population,
        table: LifeTable | None,
        entered: tuple[str, ...] = (),
    ) -> None:
        """The states that are ``entered`` from a tree share the start equally, so that each is checked."""
        self.cohort, self.diagram = cohort, _diagram(cohort, drawn)
        _limits.check(len(cohort.arms), _limits.ARMS, "arms", "Compare fewer.")
        if len(set(cohort.arms)) < len(cohort.arms):
            raise InputError("Two arms of the model have one name. Give each its own.")
        if not FEWEST_DRAWS <= cohort.draws <= MOST_DRAWS:
            raise unfit_draws(cohort.draws, "cohort.draws")
        for entry in (*cohort.transitions, *cohort.effects):
            if entry.arm not in (None, *cohort.arms):
                raise unknown_name("arm", str(entry.arm), cohort.arms, "the Markov model")
        every, has_cycles = Numbers(cohort), cohort.cycle is not None
        with _concerning("cohort.moves"):
            self.transitions = [
                transition_of(entry, at, self.diagram, has_cycles, every)
                for at, entry in enumerate(cohort.transitions)
            ]
        with _concerning("cohort.effects"):
            self.ratios = [
                ratio_of(effect, at, self.transitions, self.diagram, has_cycles, every)
                for at, effect in enumerate(cohort.effects)
            ]
        self.shares = tuple(
            Number(
                Id("number", "start", state=state),
                float(share),
                place=("cohort", "start", state),
                label=f"Share who start in {state}",
                bounds=(0, 1),
                formula=formula,
            )
            for state, share in cohort.start.items()
            if (formula := following_formula(share))
        )
        self.arms = [self._arm(name) for name in cohort.arms]
        alike: dict[Arm, Arm] = {}
        self.traced = [alike.setdefault(arm.without_places, arm) for arm in self.arms]
        """For each arm, the first that has the same trace."""
        with _concerning("tree.branches" if entered else "cohort.start"):
            self.mix, self._is_behind_a_tree = self._mix(entered), bool(entered)
        self.general = _general(
            population, table, any(transition.kind == "population" for transition in self.transitions)
        )
        self.is_death: Mask = np.isin(self.diagram.states, population.deaths or self.diagram.final)
        for name in set(population.deaths) - self.diagram.absorbing:
            raise unknown_name("absorbing state", name, self.diagram.final, "population.deaths")
        self.numbers = Arm(tuple(self.transitions), tuple(self.ratios), self.shares).numbers
        self.calendar = Calendar.of(cohort, population)
        self.formulas = {number: number.formula for number in self.numbers if number.formula}
        self.names = frozenset[str]().union(*(formula.names for formula in self.formulas.values()))
        """Of the parameters that its formulas reach."""
        if drawn.transitions is None and (finding := self._on_no_way_in()):
            raise refusal(finding)

    @property
    def typed(self) -> Values:
        return {number: np.array([number.value]) for number in self.numbers}

    def after_the_typed(self, values: Values) -> Values:
        """Of every number, with its typed value as the first row. Formulas follow, and are kept in bounds.

        One that depends on time has only as many rows as it needs, and the engine works it out.
        """
        found = self.typed | {number: np.append(number.value, rows) for number, rows in values.items()}
        for number, rows in self._followed(values):
            rows = np.where(np.isnan(rows), number.value, rows).clip(*number.bounds)
            found[number] = np.append(number.value, rows)
        return found

    def faults(self, values: Values, count: int) -> tuple[Mask, Mask]:
        """Whether each row has a formula that gives what is impossible, and one that has no value.

        A trace tells of those that depend on time.
        """
        is_cut, is_undefined = np.zeros((2, count), dtype=bool)
        total = np.ones(count)
        for number, rows in self._followed(values):
            lowest, highest = number.bounds
            is_cut |= (rows < lowest - _ROUNDING) | (rows > highest + _ROUNDING)
            is_undefined |= np.isnan(rows)
            if number in self.shares:
                total += rows - number.value
        return is_cut | (np.abs(total - 1) > OFF_THE_WHOLE), is_undefined

    def mix_at(self, values: Values) -> Floats:
        """Shape (states, draws or 1): the starting shares, scaled to add up to 1."""
        if not self.shares:
            return self.mix[:, None]
        shares: list[Floats] = [
            np.array([self.cohort.start.get(state, 0.0)]) for state in self.diagram.states
        ]
        for number in self.shares:
            shares[self.diagram.states.index(str(number.id.state))] = values[number]
        mix = np.array(np.broadcast_arrays(*shares))
        return np.asarray(mix / mix.sum(axis=0)) if mix.dtype == object else divide(mix, mix.sum(axis=0))

    def _followed(self, values: Values) -> Iterator[tuple[Number, Floats]]:
        named = by_name(values)
        for number, formula in self.formulas.items():
            if given := formula.names & named.keys():
                yield number, np.zeros(len(named[min(given)])) if formula.times else formula.at(named)

    @cached_property
    def totals(self) -> dict[Number, tuple[Number, ...]]:
        """For each count, those of whose sum it is a share, in the first arm that has it."""
        found: dict[Number, tuple[Number, ...]] = {}
        for arm in self.arms:
            rivals = defaultdict[tuple[int, Window], list[Number]](list)
            for transition in arm.transitions:
                if transition.kind == "count":
                    rivals[transition.source, transition.window] += transition.numbers
            found = {count: tuple(counts) for counts in rivals.values() for count in counts} | found
        return found

    @property
    def deciding_multiples(self) -> list[Number]:
        """Those of the population's mortality that, on the other side of 1, change what an effect acts on."""
        found = []
        for arm in self.arms:
            for one in (transition for transition in arm.transitions if transition.kind == "population"):
                (number,) = one.numbers
                across = replace(one, numbers=(replace(number, value=1.0 if number.value > 1 else 2.0),))
                others = [across if transition is one else transition for transition in arm.transitions]
                if any(replace(ratio, spares=()).among(others) != ratio for ratio in arm.ratios):
                    found.append(number)
        return list(dict.fromkeys(found))

    def warnings(self) -> Iterator[Finding]:
        diagram, typed = self.diagram, {transition.arrow for transition in self.transitions}
        if blank := [arrow_label(*ends) for arrow, ends in enumerate(diagram.arrows) if arrow not in typed]:
            yield Finding(
                f"No number is typed for {listing(blank)}, so nobody moves that way. Type one, or delete the "
                "arrow.",
                setting="cohort.moves",
            )
        elif finding := self._on_no_way_in():
            yield finding
        for ratio in self.ratios:
            if not ratio.arrows:
                yield Finding(
                    f"{ratio.number.label} names no transition that has a number, so it changes nothing. "
                    "Check its states.",
                    setting="cohort.effects",
                )
        for arm, name in zip(self.arms, self.cohort.arms, strict=True):
            counted = {transition.source for transition in arm.transitions if transition.kind == "count"}
            if lacking := counted - {
                transition.source for transition in arm.transitions if transition.arrow < 0
            }:
                states = listing(diagram.states[state] for state in sorted(lacking))
                where = f" in {name}" * (
                    len(set(self.traced)) > 1 and any(entry.arm for entry in self.cohort.transitions)
                )
                yield Finding(
                    f"The counts of {states}{where} have nobody who stays, so everyone leaves in one cycle. "
                    "Count those who stay too, even if they are 0.",
                    setting="cohort.moves",
                )
        yield from self.general.warnings if self.general else ()

    def _arm(self, name: str) -> Arm:
        transitions = [
            transition
            for transition, entry in zip(self.transitions, self.cohort.transitions, strict=True)
            if entry.arm in (None, name)
        ]
        ratios = [
            ratio.among(transitions)
            for ratio, effect in zip(self.ratios, self.cohort.effects, strict=True)
            if effect.arm in (None, name)
        ]
        for one, other in combinations(
            (transition for transition in transitions if transition.kind == "rest"), 2
        ):
            overlap = min(one.window.until, other.window.until) > max(one.window.after, other.window.after)
            if one.source == other.source and (overlap or one.on_state_clock != other.on_state_clock):
                raise InputError(
                    f'Two transitions out of "{self.diagram.states[one.source]}" take the rest at one time. '
                    "Give one of them a number.",
                    setting="cohort.moves",
                )
        return Arm(tuple(transitions), tuple(ratios), self.shares)

    def _mix(self, entered: tuple[str, ...]) -> Floats:
        mix = np.zeros(len(self.diagram.states))
        shares = {state: 1 / len(entered) for state in entered} or self.cohort.start
        for state, share in (shares or {self.diagram.states[0]: 1.0}).items():
            mix[self.diagram.state(state, "the tree's branches" if entered else "cohort.start")] = share
        if mix.min() < 0 or abs(mix.sum() - 1) > OFF_THE_WHOLE:
            text = (
                f"The shares who start in each state add up to {in_digits(mix.sum())}. Give shares of "
                "0 or more that add up to 1."
            )
            raise InputError(text, setting="cohort.start")
        return mix / mix.sum()

    def _on_no_way_in(self) -> Finding | None:
        is_reached = self.diagram.reachable(self.mix > 0)
        if is_reached.all():
            return None
        states = listing(np.array(self.diagram.states)[~is_reached])
        if self._is_behind_a_tree:
            return Finding(
                f"No end of the tree and no transition leads into {states}. Lead one there, or check its "
                "spelling.",
                setting="tree.branches",
            )
        return Finding(
            f"Nobody starts in {states}, and no transition leads there. Add a transition into it or a share "
            "who start there, or check its spelling.",
            setting="cohort.moves",
        )


@contextmanager
def _concerning(setting: str) -> Iterator[None]:
    """A refusal that names no setting is of this one."""
    try:
        yield
    except InputError as error:
        error.setting = error.setting or setting
        raise


def _diagram(cohort: MarkovCohort, drawn: DiagramSettings) -> Diagram:
    ends = [(entry.origin, entry.to) for entry in cohort.transitions]
    states = drawn.states or list(
        dict.fromkeys(state for pair in (*(drawn.transitions or ()), *ends) for state in pair)
    )
    for state in (state for pair in ends for state in pair if state not in states):
        raise unknown_name("state", state, states, "the model's transitions")
    arrows = [pair for pair in ends if pair[0] != pair[1]] if drawn.transitions is None else drawn.transitions
    if not arrows:
        raise InputError(
            "The Markov model has no transition from one state to another. Give one.", setting="cohort.moves"
        )
    return Diagram.of(states, arrows, drawn.absorbing)


def _general(population: Population, table: LifeTable | None, is_needed: bool) -> GeneralPopulation | None:
    if is_needed and table is None:
        text = (
            "A transition follows the general population's mortality, and there is no life table. Give one, "
            "with the cohort's age."
        )
        remedies = (
            Remedy.setting(f"Use the {name[:2].upper()} life table", "population.life_table", name)
            for name in BUILT_IN
        )
        raise refusal(Finding(text, tuple(remedies), "population.life_table"))
    if table is None and not population.utility_by_age:
        return None
    needs_sex = population.utility_by_age or (table is not None and "both" not in table.hazards)
    age, sex = population.age, 0.5 if population.sex is None and not needs_sex else population.sex
    if not (isinstance(age, float) and isinstance(sex, float)):
        text = (
            "The general population needs the cohort's age at the start and the share who are female, each "
            "as a number. Type them."
        )
        raise InputError(text, setting="population.sex" if isinstance(age, float) else "population.age")
    refuse_impossible_age(age)
    return GeneralPopulation(population, table, People(np.array([age]), np.array([sex])), np.ones(1))
