"""The checked entries of a Markov model, each with its numbers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._core.diagram import Diagram, arrow_label
from npvcore._errors import Finding, InputError, Remedy, listing, refusal, unknown_name
from npvcore._estimation.parametric.families import Family, Gompertz, family_for
from npvcore._models.numbers import Distribution, TypedNumber
from npvcore._models.projection.general_population import GeneralPopulation
from npvcore._settings.without_records import Effect, Entry, TransitionEntry, TransitionKind
from npvcore._valuation.distributions import refuse_impossible
from npvcore._words import family_label, in_a_row, in_digits, lowered

HAZARDS = ("rate", "family", "population")
IN_CYCLES = Remedy.setting("Use cycles of a year", "cohort.cycle", 1)
_NAMES = {
    "probability": "Probability of",
    "count": "Count of",
    "rate": "Rate of",
    "population": "Mortality ratio of",
}
_DISTRIBUTIONS: dict[str, Distribution] = {
    "probability": "beta",
    "count": "gamma",
    "rate": "gamma",
    "population": "lognormal",
}
_MOST = {"probability": 1.0, "count": 1e12, "rate": 1e6, "population": 1e4}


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
    numbers: tuple[TypedNumber, ...]
    family: Family | None = None

    def cumulative(self, values: "Values", times: Floats, general: GeneralPopulation | None) -> Floats:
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
            working = np.linalg.solve(family.reported, np.array(reported)).T
            each = [family.cumulative(np.maximum(times, 1e-300), one[:1], one[1:]) for one in working]
        found = np.nan_to_num(np.transpose(each), nan=1e12, posinf=1e12) * (times > 0)[:, None]
        return np.maximum.accumulate(np.minimum(found, 1e12 + 1e6 * times[:, None]))


@dataclass(frozen=True)
class Ratio:
    is_on_hazard: bool
    arrows: tuple[int, ...]
    window: Window
    number: TypedNumber
    spares: tuple[int, ...] = ()
    """The arrows on which it leaves the population's mortality alone."""

    def acts_on(self, transition: Transition) -> bool:
        is_spared = transition.kind == "population" and transition.arrow in self.spares
        return transition.arrow in self.arrows and transition.kind != "rest" and not is_spared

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

    def at(self, values: "Values", middles: Floats) -> Floats:
        """Shape (times, draws), either of which may be 1."""
        return np.where(self.window.holds(middles)[:, None], values[self.number], 1.0)


Values = dict[TypedNumber, Floats]


def whose(entry: TransitionEntry | Effect) -> str:
    """Such as " (New, from year 4 to 14)"."""
    after, until = (in_digits(edge or 0, grouped=False) for edge in (entry.after, entry.until))
    span = f"from year {after}" if entry.after else ""
    if entry.until:
        span += f" to {until}" if entry.after else f"to year {until}"
    parts = list(filter(None, (entry.arm, span)))
    return f" ({', '.join(parts)})" if parts else ""


def transition_of(entry: TransitionEntry, diagram: Diagram, has_cycles: bool, taken: set[str]) -> Transition:
    """``taken`` holds the labels that unnamed numbers have so far."""
    subject = arrow_label(entry.origin, entry.to) + whose(entry)
    if len(entry.kinds) != 1:
        raise InputError(
            f"The transition {subject} has {in_a_row(entry.kinds) or 'no number'}. Give each entry one of a "
            "probability, a count, a rate, a family, a multiple of the population's mortality, or the rest."
        )
    (kind,), source = entry.kinds, diagram.state(entry.origin, "cohort.moves")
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
    arrow = -1 if entry.origin == entry.to else diagram.arrow(entry.origin, entry.to, "cohort.moves")
    family = _family(entry, subject) if kind == "family" else None
    numbers = tuple(
        _parameters(entry, family, subject, taken) if family else _number(entry, kind, subject, taken)
    )
    # The clock of a state that no arrow leads to is the study's.
    on_state_clock = entry.clock == "state" and source in diagram.targets
    return Transition(
        kind, source, arrow, Window.of(entry, f"The transition {subject}"), on_state_clock, numbers, family
    )


def ratio_of(
    effect: Effect, transitions: list[Transition], diagram: Diagram, has_cycles: bool, taken: set[str]
) -> Ratio:
    """It names no transition that takes the rest."""
    is_on_hazard = effect.hazard_ratio is not None
    which = (
        arrow_label(effect.origin or "any state", effect.to or "any")
        if effect.origin or effect.to
        else "every move"
    )
    kind = "Hazard ratio" if is_on_hazard else "Relative risk"
    label = f"{kind} of {effect.name}" if effect.name else _unique(f"{kind} of {which}{whose(effect)}", taken)
    if is_on_hazard == (effect.relative_risk is not None):
        raise InputError(
            f"The effect {effect.name or f'on {which}'} needs a hazard ratio or a relative risk. Give one, "
            "and not both."
        )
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
        if transition.arrow >= 0 and transition.kind != "rest"
        if all(
            end in (None, its)
            for end, its in zip((effect.origin, effect.to), diagram.arrows[transition.arrow], strict=True)
        )
    }
    ratio = effect.hazard_ratio if effect.hazard_ratio is not None else effect.relative_risk
    assert ratio is not None
    number = TypedNumber.of_ratio(label, ratio, effect.lower, effect.upper)
    return Ratio(is_on_hazard, tuple(sorted(arrows)), Window.of(effect, label), number)


def _unique(label: str, taken: set[str]) -> str:
    label = next(
        one for n in range(1, len(taken) + 2) if (one := f"{label}, no. {n}" if n > 1 else label) not in taken
    )
    taken.add(label)
    return label


def _number(
    entry: TransitionEntry, kind: TransitionKind, subject: str, taken: set[str]
) -> Iterator[TypedNumber]:
    if isinstance(entry.se, dict) or (entry.se is not None and kind in ("count", "rest")):
        why = {"count": "Counts tell their own uncertainty", "rest": "The rest follows from the others"}.get(
            kind, "It has one number"
        )
        raise InputError(
            f"The standard error of {subject} cannot be used. {why}, so remove it or give one figure."
        )
    if kind == "rest":
        return
    value, what = getattr(entry, kind), f"{_NAMES[kind]} {subject}"
    if not 0 <= value <= _MOST[kind]:
        advice = (
            "Type 20% as 0.2; if it is a rate a year, type it as a rate."
            if kind == "probability" and value > 1
            else "Check its sign and its unit."
        )
        raise InputError(
            f"The {lowered(what)} is {in_digits(value)}, and must lie from 0 to {_MOST[kind]:,.0f}. {advice}"
        )
    yield _checked(
        entry.name or _unique(what, taken),
        value,
        _DISTRIBUTIONS[kind],
        math.sqrt(value) if kind == "count" else entry.se,
    )


def _checked(label: str, value: float, distribution: Distribution, se: float | None) -> TypedNumber:
    if se and se < 0:
        raise InputError(f'The standard error of "{label}" is negative. Correct it.')
    if se:
        refuse_impossible(distribution, value, se, label, "remove the standard error")
    return TypedNumber(label, value, distribution, se or 0.0)


def parameter_names(family: Family) -> list[str]:
    return [name.removeprefix("log ") for name in family.names]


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


def _parameters(
    entry: TransitionEntry, family: Family, subject: str, taken: set[str]
) -> Iterator[TypedNumber]:
    names, curve = parameter_names(family), f"The {family_label(str(entry.family))} curve of {subject}"
    if set(entry.parameters) != set(names):
        raise InputError(
            f"{curve} has the parameters {in_a_row(names)}, and {listing(entry.parameters) or 'none'} are "
            "given. Give each once, for times in years."
        )
    errors = {} if entry.se is None else entry.se
    if not isinstance(errors, dict):
        raise InputError(
            f"{curve} has one standard error for all its parameters. Give one for each by its name, or none."
        )
    for name in errors.keys() - names:
        raise unknown_name("parameter", name, names, f"the standard errors of {subject}")
    for name, reported in zip(names, family.names, strict=True):
        value, is_positive = entry.parameters[name], reported.startswith("log ")
        if is_positive and value <= 0:
            raise InputError(
                f"{curve} has a {name} of {in_digits(value)}, which must be above 0. If that is its "
                "logarithm, undo it."
            )
        label = (
            f"{name.capitalize()} of {entry.name}"
            if entry.name
            else _unique(f"{name.capitalize()} of {subject}", taken)
        )
        yield _checked(label, value, "lognormal" if is_positive else "normal", errors.get(name))
