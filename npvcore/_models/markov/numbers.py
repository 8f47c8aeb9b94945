"""The numbers of a Markov model's entries, checked, each with its identity and its distribution."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from npvcore._core.diagram import arrow_label
from npvcore._errors import InputError, listing, unknown_name
from npvcore._estimation.parametric.families import Family
from npvcore._formulas.formula import following_formula
from npvcore._formulas.tree import quoted
from npvcore._parameters import distributions
from npvcore._parameters.distributions import Distribution
from npvcore._parameters.parameter import Number, Parameter, Place
from npvcore._parameters.ratios import as_ratio, shown
from npvcore._settings.decision import Id
from npvcore._settings.without_records import Effect, MarkovCohort, TransitionEntry
from npvcore._words import family_label, in_a_row, in_digits, lowered

_KINDS: dict[str, tuple[str, distributions.Family, float]] = {
    "probability": ("Probability", "beta", 1.0),
    "count": ("Count", "dirichlet", 1e12),
    "rate": ("Rate", "gamma", 1e6),
    "population": ("Mortality ratio", "lognormal", 1e4),
}
"""What each is called, how it is drawn, and the most that it can be."""
_LEAST = 1e-12
"""Of a curve's parameter that must be above 0."""


def whose(entry: TransitionEntry | Effect) -> str:
    """Such as " (New, from year 4 to 14)"."""
    after, until = (in_digits(edge or 0, grouped=False) for edge in (entry.after, entry.until))
    span = f"from year {after}" if entry.after else ""
    if entry.until:
        span += f" to {until}" if entry.after else f"to year {until}"
    parts = list(filter(None, (entry.arm, span)))
    return f" ({', '.join(parts)})" if parts else ""


def subject_of(entry: TransitionEntry) -> str:
    return arrow_label(entry.origin, entry.to) + whose(entry)


def parameter_names(family: Family) -> list[str]:
    return [name.removeprefix("log ") for name in family.names]


class Numbers:
    """Entries of one name are one input. Different counts never are: each is an observation of its own."""

    def __init__(self, cohort: MarkovCohort) -> None:
        self._seen = Counter[Id]()
        self._counts: dict[tuple[object, ...], Number] = {}
        by_name = defaultdict[str | None, set[tuple[str, str, float]]](set)
        for entry in cohort.transitions:
            if entry.count is not None:
                by_name[entry.name].add((entry.origin, entry.to, entry.count))
        self._of_several_counts = {
            name
            for name, counts in by_name.items()
            if len({count for *_, count in counts}) > 1
            or len({origin for origin, *_ in counts}) < len(counts)
        }

    def of_transition(self, entry: TransitionEntry, at: int) -> Iterator[Number]:
        """Its one number, or none for the rest."""
        (kind,), subject = entry.kinds, subject_of(entry)
        if isinstance(entry.se, dict) or (entry.se is not None and kind in ("count", "rest")):
            why = {"count": "Counts tell their own uncertainty", "rest": "The rest follows from the others"}
            raise InputError(
                f"The standard error of {subject} cannot be used. {why.get(kind, 'It has one number')}, so "
                "remove it or give one figure."
            )
        if kind == "rest":
            return
        value = getattr(entry, kind)
        noun, family, most = _KINDS[kind]
        number = self._number(entry, kind, noun, value, ("cohort", "moves", at, kind))
        if not (number.is_timed or 0 <= value <= most):
            advice = "Check its sign and its unit."
            if kind == "probability" and value > 1:
                advice = "Type 20% as 0.2; if it is a rate a year, type it as a rate."
            raise InputError(
                f"The {lowered(noun)} of {subject} is {shown(number)}, and must lie from 0 to "
                f"{most:,.0f}. {advice}"
            )
        if entry.name and kind == "count" and entry.name in self._of_several_counts:
            label, plain = (f"{text}, {entry.name}" for text in (number.label, number.plain))
            own = replace(number, id=number.id._replace(name=entry.name), label=label, plain=plain)
            first = self._counts.setdefault((entry.name, entry.origin, entry.to, entry.after, value), own)
            number = replace(number, id=first.id, label=first.label, plain=first.plain)
        elif entry.name:
            id = Id("number", "count" if kind == "count" else "transition", entry.name)
            number = replace(number, id=id, label=entry.name, plain=entry.name)
        yield _with_error(number, family, math.sqrt(value) if kind == "count" else entry.se)

    def of_curve(self, entry: TransitionEntry, at: int, family: Family) -> Iterator[Number]:
        """Its parameters, in the family's order."""
        names, subject = parameter_names(family), subject_of(entry)
        curve = f"The {family_label(str(entry.family))} curve of {subject}"
        if set(entry.parameters) != set(names):
            raise InputError(
                f"{curve} has the parameters {in_a_row(names)}, and {listing(entry.parameters) or 'none'} "
                "are given. Give each once, for times in years."
            )
        errors = {} if entry.se is None else entry.se
        if not isinstance(errors, dict):
            raise InputError(
                f"{curve} has one standard error for all its parameters. Give one for each by its name, or "
                "none."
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
            place = ("cohort", "moves", at, "parameters", name)
            number = _named(
                self._number(entry, name, name.capitalize(), value, place), entry, name.capitalize()
            )
            number = replace(number, curve=str(entry.family))
            number = _with_error(number, "lognormal" if is_positive else "normal", errors.get(name))
            yield replace(number, bounds=(_LEAST, math.inf)) if is_positive and number.formula else number

    def of_effect(self, effect: Effect, at: int) -> Number:
        key = "hazard_ratio" if effect.hazard_ratio is not None else "relative_risk"
        noun = key.replace("_", " ").capitalize()
        number = self._number(effect, key, noun, getattr(effect, key), ("cohort", "effects", at, key))
        return as_ratio(_named(number, effect, noun), effect.lower, effect.upper)

    def _number(
        self, entry: TransitionEntry | Effect, key: str, noun: str, value: float, place: Place
    ) -> Number:
        """As if its entry had no name."""
        about = Id(
            "number", key, None, None, entry.origin, entry.to, entry.arm, entry.after or None, entry.until
        )
        label, plain = "every move", "every transition"
        if entry.origin or entry.to:
            label = arrow_label(entry.origin or "any state", entry.to or "any")
            plain = f"moving from {entry.origin or 'any state'} to {entry.to or 'any'}"
        label, plain = f"{noun} of {label}", f"{noun} of {plain}"
        if key == "population":
            plain = f"Multiple of the population's death rate in {entry.origin}"
        ending = whose(entry)
        self._seen[about] += not entry.name
        nth = self._seen[about] if self._seen[about] > 1 and not entry.name else None
        if nth:
            ending += f", no. {nth}"
        id = about._replace(nth=nth)
        return Number(
            id,
            float(value),
            None,
            place,
            label + ending,
            plain + ending,
            source=entry.source,
            about=about,
            formula=None if key == "count" else following_formula(value),
        )


def _named(number: Number, entry: TransitionEntry | Effect, noun: str) -> Number:
    if not entry.name:
        return number
    label = f"{noun} of {entry.name}"
    return replace(number, id=Id("number", number.id.key, entry.name), label=label, plain=label)


def _with_error(number: Number, family: distributions.Family, se: float | None) -> Number:
    if se and se < 0:
        raise InputError(f'The standard error of "{number.label}" is negative. Correct it.')
    if se and number.formula:
        raise InputError(
            f'"{number.label}" is the formula {quoted(number.formula.text)}, and has a standard error too. '
            "Remove that, and give distributions to the formula's parameters."
        )
    bounds = (-math.inf if family == "normal" else 0.0, 1.0 if family == "beta" else math.inf)
    distribution = None
    if se:
        distribution = Distribution.checked(
            family, number.value, se, number.label, "remove the standard error"
        )
    return replace(number, distribution=distribution, family=family, bounds=bounds)


def on_shared_names(parameters: Iterable[Parameter], are_serious: bool) -> Iterator[str]:
    """On names that tie the draws of different numbers.

    That is serious between arms, or between the ways out of one state, where their errors then cancel.
    """
    for parameter in parameters:
        abouts = [number.about for number in parameter.numbers if number.distribution and number.about]
        if len({number.value for number in parameter.numbers if number.distribution}) < 2:
            continue
        arrows = {(about.state, about.to) for about in abouts}
        are_rivals = parameter.unit != "ratio" and len({state for state, _ in arrows}) < len(arrows)
        if (are_rivals or len({about.arm for about in abouts}) > 1) == are_serious:
            effect = " That can make the intervals too narrow." if are_serious else ""
            yield (
                f'Different numbers are named "{parameter.id.name}", so they rise and fall together in the '
                f"PSA.{effect} If they have errors of their own, give each its own name; the study that they "
                "come from belongs under source."
            )
