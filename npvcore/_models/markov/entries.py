"""The checked entries of a Markov model, each with its numbers."""

import math
from dataclasses import dataclass, replace

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._core.diagram import Diagram, arrow_label
from npvcore._errors import Finding, InputError, Remedy, refusal
from npvcore._estimation.parametric.families import Family, Gompertz, family_for
from npvcore._models.markov.numbers import Numbers, subject_of
from npvcore._models.projection.general_population import GeneralPopulation
from npvcore._parameters.parameter import Number, Values
from npvcore._settings.without_records import Effect, Entry, TransitionEntry, TransitionKind
from npvcore._words import family_label, in_a_row

HAZARDS = ("rate", "family", "population")
IN_CYCLES = Remedy.setting("Use cycles of a year", "cohort.cycle", 1)
_AT_ONCE = 15_000
"""Points of drawn curves, so that a family's working arrays stay small."""


@dataclass(frozen=True)
class Window:
    after: float
    until: float

    @classmethod
    def of(cls, entry: Entry, label: str) -> "Window":
        if entry.until is not None and entry.until <= entry.after:
            raise InputError(f"{label} ends no later than it begins. Correct its times.")
        return cls(entry.after, math.inf if entry.until is None else entry.until)

    @property
    def edges(self) -> list[float]:
        return [edge for edge in (self.after, self.until) if 0 < edge < math.inf]

    def holds(self, middles: Floats) -> Mask:
        """One value for all the times, if it always does."""
        if not self.edges:
            return np.ones(1, dtype=bool)
        return (middles >= self.after * (1 - 1e-12)) & (middles < self.until * (1 - 1e-12))

    def overlaps(self, begin: float, end: float) -> bool:
        return bool(self.after <= end and begin <= self.until)

    def share(self, cycles: Ints, length: float, part: tuple[float, float] = (0.0, 1.0)) -> Floats:
        """How much of each cycle is in it, and in a part of the cycle; one value if it always holds."""
        if not self.edges:
            return np.array([part[1] - part[0]])
        begin, end = ((edge / length - cycles).round(9).clip(*part) for edge in (self.after, self.until))
        return np.asarray(end - begin)


@dataclass(frozen=True)
class Transition:
    """*Values* hold each of the model's numbers in some draws: an array of one for a number that is known."""

    kind: TransitionKind
    source: int
    arrow: int
    """Or -1, for the count of those who stay."""
    window: Window
    on_state_clock: bool
    numbers: tuple[Number, ...]
    family: Family | None = None

    @property
    def has_chance(self) -> bool:
        """Whether its own number gives an arrow a chance, as neither the rest nor those who stay do."""
        return self.arrow >= 0 and self.kind != "rest"

    def cumulative(self, values: Values, times: Floats, general: GeneralPopulation | None) -> Floats:
        """The cumulative hazard (times, draws), whatever the window."""
        if self.family is None:
            multiple = values[self.numbers[0]]
            return (
                general.cumulative(times, multiple)
                if general and self.kind == "population"
                else np.outer(times, multiple)
            )
        family, drawn = self.family, np.broadcast_arrays(*(values[number] for number in self.numbers))
        with np.errstate(all="ignore"):
            reported = [
                np.log(value) if name.startswith("log ") else value
                for name, value in zip(family.names, drawn, strict=True)
            ]
            working = np.linalg.solve(family.reported, np.array(reported))[..., None]
            found = np.empty((len(times), working.shape[1]))
            size = 1 + _AT_ONCE // len(times)
            for first in range(0, working.shape[1], size):
                some = working[:, first : first + size]
                each = family.cumulative(np.maximum(times, 1e-300), some[0], some[1:])
                found[:, first : first + size] = np.fmin(each, 1e12 + 1e6 * times).T
        found[times <= 0] = 0
        if (found[1:] < found[:-1]).any():
            np.maximum.accumulate(found, out=found)
        return found


@dataclass(frozen=True)
class Ratio:
    is_on_hazard: bool
    arrows: tuple[int, ...]
    window: Window
    number: Number
    spares: tuple[int, ...] = ()
    """The arrows on which it leaves the population's mortality alone."""

    def acts_on(self, transition: Transition) -> bool:
        is_spared = transition.kind == "population" and transition.arrow in self.spares
        return transition.arrow in self.arrows and transition.has_chance and not is_spared

    def among(self, transitions: list[Transition]) -> "Ratio":
        """For an arm with those transitions.

        It spares the population's mortality on a transition that has another entry. It also spares a multiple
        of 1 or less, which holds no disease, if there is anything else to act on.
        """
        named = [transition for transition in transitions if self.acts_on(transition)]
        of_population = [transition for transition in named if transition.kind == "population"]
        with_other = {transition.arrow for transition in named if transition.kind != "population"}
        raised = {transition.arrow for transition in of_population if transition.numbers[0].value > 1}
        if not (with_other or raised):
            return self
        spared = {transition.arrow for transition in of_population} - (raised - with_other)
        return replace(self, spares=tuple(sorted(spared)))

    def at(self, values: Values, middles: Floats) -> Floats:
        """Shape (times, draws), either of which may be 1."""
        return np.where(self.window.holds(middles)[:, None], values[self.number], 1.0)


def transition_of(
    entry: TransitionEntry, at: int, diagram: Diagram, has_cycles: bool, every: Numbers
) -> Transition:
    subject = subject_of(entry)
    if len(entry.kinds) != 1:
        raise InputError(
            f"The transition {subject} has {in_a_row(entry.kinds) or 'no number'}. Give each entry one of a "
            "probability, a count, a rate, a family, a multiple of the population's mortality, or the rest."
        )
    (kind,), source = entry.kinds, diagram.state(entry.origin, "the model's transitions")
    if not has_cycles and kind not in HAZARDS:
        text = (
            f"The transition {subject} is given as a {kind if kind != 'rest' else 'remainder'}, which needs "
            "cycles. Give their length, or type a rate."
        )
        raise refusal(Finding(text, (IN_CYCLES,), "cohort.cycle"))
    if entry.origin == entry.to and kind != "count":
        raise InputError(
            f'Those who stay in "{entry.origin}" are the remainder of its transitions. Remove that {kind}; '
            "only a count of them is typed."
        )
    if entry.clock == "state" and kind == "population":
        raise InputError(
            f"The population's mortality in {subject} follows age, and no state's clock. Remove the clock."
        )
    if kind != "family" and (entry.parameters or entry.knots):
        raise InputError(
            f"The transition {subject} has parameters and no family. Name the family, or remove them."
        )
    arrow = (
        -1 if entry.origin == entry.to else diagram.arrow(entry.origin, entry.to, "the model's transitions")
    )
    family = _family(entry, subject) if kind == "family" else None
    numbers = tuple(every.of_curve(entry, at, family) if family else every.of_transition(entry, at))
    # The clock of a state that no arrow leads to is the study's.
    on_state_clock = entry.clock == "state" and source in diagram.targets
    return Transition(
        kind, source, arrow, Window.of(entry, f"The transition {subject}"), on_state_clock, numbers, family
    )


def ratio_of(
    effect: Effect, at: int, transitions: list[Transition], diagram: Diagram, has_cycles: bool, every: Numbers
) -> Ratio:
    """It names no transition that takes the rest."""
    is_on_hazard = effect.hazard_ratio is not None
    if is_on_hazard == (effect.relative_risk is not None):
        which = effect.name or f"on {arrow_label(effect.origin or 'any state', effect.to or 'any')}"
        raise InputError(
            f"The effect {which} needs a hazard ratio or a relative risk. Give one, and not both."
        )
    number = every.of_effect(effect, at)
    label = number.label
    if not (has_cycles or is_on_hazard):
        text = (
            f"{label} multiplies a cycle's probabilities, and there are no cycles. Give their length, or "
            "type a hazard ratio."
        )
        raise refusal(Finding(text, (IN_CYCLES,), "cohort.cycle"))
    for name in filter(None, (effect.origin, effect.to)):
        diagram.state(name, "cohort.effects")
    arrows = {
        transition.arrow
        for transition in transitions
        if transition.has_chance
        if all(
            end in (None, its)
            for end, its in zip((effect.origin, effect.to), diagram.arrows[transition.arrow], strict=True)
        )
    }
    return Ratio(is_on_hazard, tuple(sorted(arrows)), Window.of(effect, label), number)


def _family(entry: TransitionEntry, subject: str) -> Family:
    assert entry.family is not None
    needed = int(entry.family[-1]) + 2 if entry.family.startswith("spline") else 0
    if len(set(entry.knots)) != needed or len(entry.knots) != needed:
        raise InputError(
            f"The {family_label(entry.family)} curve of {subject} takes {needed or 'no'} different knots, in "
            "years. Correct them."
        )
    return (
        Gompertz(1.0)
        if entry.family == "gompertz"
        else family_for(entry.family, np.array(entry.knots), np.ones(needed))
    )
