"""Settings that a Markov model cannot use, the conventions that bear on it, and the model in words."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from npvcore._core.diagram import arrow_label
from npvcore._errors import Finding, Remedy, listing, refusal
from npvcore._models.markov.chances import Slot
from npvcore._models.markov.entries import HAZARDS
from npvcore._models.markov.specification import Specification
from npvcore._models.span import Span
from npvcore._parameters.extents import Extents
from npvcore._settings.parsing import as_dict
from npvcore._settings.schema import Settings
from npvcore._settings.without_records import MarkovCohort
from npvcore._words import duration, period_in_words

COUNTING = {
    "half": "the mean of those in a state at a cycle's start and end (the half-cycle correction)",
    "start": "those in a state at each cycle's start",
    "end": "those in a state at each cycle's end",
    "simpson": "those in a state by Simpson's 1/3 rule",
    "darth_2023": "those in a state by the weights of the DARTH tutorial (Alarid-Escudero et al. 2023)",
}
_FOR_A_CYCLE = ("probability", "count")
_OF_PATIENTS = ("by_arm", "mortality", "death_state", "female", "age_at")


def in_words(cohort: MarkovCohort) -> str:
    if cohort.cycle is None:
        return "A Markov cohort model, in continuous time."
    rule = (
        COUNTING[cohort.counting] if isinstance(cohort.counting, str) else "each time by a weight of its own"
    )
    return f"A Markov cohort model, in cycles of {period_in_words(cohort.cycle)}, which counts {rule}."


def uses_age(settings: Settings) -> bool:
    """Whether some formula does."""
    has_age = settings.population.age is not None
    return has_age and any("age" in amount.formula.times for _, amount in settings.formulas)


def refuse_what_needs_records(settings: Settings) -> None:
    if settings.outside_arms:
        text = (
            "An external comparator is like one that has patients. In a Markov model, add an arm with "
            "an effect instead."
        )
        raise refusal(
            Finding(text, (Remedy.setting("Remove the external comparators", "outside_arms", None),))
        )
    for item in (item for item in settings.valuation.schedule if item.stops):
        text = (
            f'"{item.name}" stops at a time that each patient has, and a Markov model has no patients. '
            "Give it an end, or add a state for those who have stopped."
        )
        raise refusal(Finding(text, setting="valuation.schedule"))


def unused_settings(settings: Settings, specification: Specification, span: Span) -> Iterator[Finding]:
    raw, cohort = as_dict(settings), specification.cohort
    paths: list[tuple[str, ...]] = [
        (name,) for name in ("data", "model", "extrapolation", "checks") if name in raw
    ]
    for section, some in (
        ("population", _OF_PATIENTS),
        ("valuation", ("measured_utilities", "missing_shift")),
        ("inference", ("bootstrap",)),
    ):
        paths += [(section, key) for key in some if key in raw.get(section, {})]
    if paths:
        text = (
            "These settings are for patients' records, and a Markov model does not use them: "
            f"{listing(map('.'.join, paths), 20)}."
        )
        yield Finding(text, (Remedy("Remove them", dict.fromkeys(paths)),))
    population = settings.population
    follows_table = any(transition.kind == "population" for transition in specification.transitions)
    for_a_table = set(raw.get("population", {})) - {"deaths", *_OF_PATIENTS}
    if uses_age(settings):
        for_a_table.discard("age")
    is_used = follows_table or settings.decision.severity or not settings.valuation.horizon
    if population.life_table and not is_used:
        yield Finding(
            "No transition follows the life table, which sets no floor in a Markov model. Give a transition "
            "to death a multiple of the population's mortality.",
            setting="cohort.moves",
        )
    elif not (population.life_table or population.utility_by_age) and for_a_table:
        yield Finding(
            "The settings of the general population are not used without a life table or utility by age."
        )
    keys = [key for key in ("counting", "competing") if key in raw["cohort"]]
    if cohort.cycle is None and keys:
        remedy = Remedy("Remove them", {("cohort", key): None for key in keys})
        yield Finding(
            "Time is continuous, so the rules for counting and for competing transitions in a cycle are not "
            "used.",
            (remedy,),
            "cohort.cycle",
        )
    elif "competing" in raw["cohort"] and not _after_death(specification, (*HAZARDS, *_FOR_A_CYCLE)):
        yield Finding(
            "No state has both a transition to death and another with a number, so death coming first "
            "changes nothing.",
            (Remedy.setting("Remove that rule", "cohort.competing", None),),
            "cohort.competing",
        )
    if cohort.cycle:
        yield from _on_unsuited_weights(settings, specification)
    late = [ratio.number.label for ratio in specification.ratios if ratio.window.after >= span.horizon]
    if late:
        text = f"{listing(dict.fromkeys(late))} begins after the horizon, and so changes nothing."
        yield Finding(text, setting="cohort.effects")
    brief = [
        transition.numbers[0].label
        for transition in specification.transitions
        if transition.kind in _FOR_A_CYCLE
        and transition.window.until - transition.window.after < 0.99 * (cohort.cycle or 0)
    ]
    if brief:
        yield Finding(
            f"{listing(dict.fromkeys(brief))} holds for less than a cycle. It is taken as the chance in a "
            "whole cycle, of which that share counts. If it is the chance in those times alone, let it hold "
            "for the whole cycle.",
            setting="cohort.moves",
        )


def conventions(settings: Settings, specification: Specification, span: Span) -> Iterator[Finding]:
    """Those that bear on this model's figures."""
    cohort, diagram = specification.cohort, specification.diagram
    spared = {
        (ratio.number.label, arrow): None
        for arm in specification.arms
        for ratio in arm.ratios
        for arrow in ratio.spares
    }
    if spared:
        labels = listing(dict.fromkeys(label for label, _ in spared))
        transitions = listing(dict.fromkeys(arrow_label(*diagram.arrows[arrow]) for _, arrow in spared))
        yield Finding(
            f"{labels} acts on the disease, and leaves alone the population's mortality in {transitions}. To "
            "change that too, give each arm its own multiple of it.",
            setting="cohort.effects",
        )
    if cohort.cycle is None:
        return
    if states := _after_death(specification, _FOR_A_CYCLE):
        yield Finding(
            f"Death comes first, so the probabilities and counts out of {listing(states)} are taken among "
            "those who survive the cycle.",
            setting="cohort.competing",
        )
    is_death = specification.is_death[diagram.targets]
    risks = [ratio for ratio in specification.ratios if not ratio.is_on_hazard]
    on_death = [ratio.number.label for ratio in risks if is_death[list(ratio.arrows)].any()]
    if on_death and _after_death(specification, (*HAZARDS, *_FOR_A_CYCLE)):
        yield Finding(
            f"{listing(dict.fromkeys(on_death))} acts last, so the other transitions stay those of the "
            "people who would survive the cycle without it. To let them follow, type a hazard ratio instead.",
            setting="cohort.effects",
        )
    if text := _on_weights(cohort, span):
        yield Finding(text, setting="cohort.counting")
    if share := round(span.horizon / cohort.cycle, 6) % 1:
        text = f"The horizon ends inside a cycle, of which {share:.0%} is counted."
        yield Finding(text, setting="cohort.cycle")
    yield from _on_parts_of_cycles(settings, specification, span.horizon)


def on_outliving(specification: Specification, horizon: float) -> Iterator[Finding]:
    """On ratios that take a state's only deaths below the general population's."""
    diagram, values = specification.diagram, specification.typed
    extents = Extents(specification.calendar, horizon)
    for ratio in specification.ratios:
        lowest, _ = extents.ends(ratio.number, ratio.window)
        values[ratio.number] = np.array([lowest])
    found: dict[str, None] = {}
    for arm in dict.fromkeys(specification.arms):
        edges = np.unique([0, horizon, *(edge for window in arm.windows for edge in window.edges)])
        middles = ((edges[:-1] + edges[1:]) / 2)[edges[1:] <= horizon]
        for state, name in enumerate(diagram.states):
            typed, treated = np.zeros((2, len(middles)))
            for transition in (one for one in arm.leaving(state) if one.kind == "population"):
                multiple = transition.numbers[0].value * transition.window.holds(middles)
                ratios = (ratio.at(values, middles)[:, 0] for ratio in arm.ratios_on(transition))
                typed += multiple
                treated += math.prod(ratios, start=multiple)
            if (treated < np.minimum(typed, 1) - 1e-9).any():
                found[name] = None
    if found:
        yield Finding(
            f"An effect cuts the life table's mortality in {listing(found)} to below the general "
            "population's. If it acts on the disease alone, name the transitions that it is on, or add the "
            "disease's deaths as an entry of their own. If it is meant, give each arm its own multiple "
            "instead.",
            setting="cohort.effects",
        )


def _on_unsuited_weights(settings: Settings, specification: Specification) -> Iterator[Finding]:
    counting = specification.cohort.counting
    if counting == "darth_2023" and settings.budget.patients:
        yield Finding(
            "The DARTH tutorial's weights count cycles unevenly, so the budget's single years are wrong by "
            "up to a third of a cycle. They are for reproducing a model's totals.",
            (Remedy.setting("Use Simpson's rule", "cohort.counting", "simpson"),),
            "cohort.counting",
        )
    emptied = [
        specification.diagram.states[one.source]
        for one in specification.transitions
        if one.kind == "rest" and specification.mix[one.source] > 0
    ]
    if counting == "simpson" and emptied:
        yield Finding(
            f"All who start in {listing(dict.fromkeys(emptied))} leave together, and Simpson's rule is for "
            "shares that change smoothly. It counts a single time as 1/3, 4/3 or 2/3 of a cycle.",
            (Remedy.setting("Use the half-cycle correction", "cohort.counting", None),),
            "cohort.counting",
        )


def _on_weights(cohort: MarkovCohort, span: Span) -> str | None:
    """What the half-cycle correction does at this horizon that its name does not say."""
    assert cohort.cycle is not None
    cycles = round(span.horizon / cohort.cycle, 6)
    if isinstance(cohort.counting, tuple):
        return (
            f"The half-cycle weights are for {duration(span.limit)}. Where a time ends sooner, as a "
            "shorter horizon in the tornado does, its last weight is cut so that they add up to that time."
        )
    if cohort.counting == "darth_2023":
        return (
            "The DARTH tutorial's weights are 1/3, 2/3, 4/3, 2/3 and so on, and 1/3 at the horizon, where "
            "Simpson's rule has 4/3 before 2/3. They leave out a third to two thirds of a cycle, and count "
            "single cycles unevenly, so use them only to reproduce a model that did."
        )
    if cohort.counting == "simpson" and cycles <= 1:
        return "Simpson's rule needs two cycles, so the mean of this one's start and end is counted."
    if cohort.counting == "simpson" and cycles % 2 == 1:
        return "The number of cycles is odd, so the last three are counted by Simpson's 3/8 rule."
    return None


def _after_death(specification: Specification, kinds: tuple[str, ...]) -> list[str]:
    """The states in which some entry of those kinds is for those who survive another's deaths."""
    found = []
    for arm, (state, name) in product(specification.arms, enumerate(specification.diagram.states)):
        slots = [(one.kind, Slot.of(specification, one)) for one in arm.leaving(state) if one.has_chance]
        first = min((slot.turn for _, slot in slots if slot.is_death), default=math.inf)
        if any(kind in kinds and slot.turn > first for kind, slot in slots):
            found.append(name)
    return list(dict.fromkeys(found))


def _on_parts_of_cycles(
    settings: Settings, specification: Specification, horizon: float
) -> Iterator[Finding]:
    cohort = specification.cohort

    def is_inside(*times: float | None) -> bool:
        return any(time and time < horizon and round(time / (cohort.cycle or 1), 3) % 1 for time in times)

    transitions = [
        arrow_label(one.origin, one.to) for one in cohort.transitions if is_inside(one.after, one.until)
    ]
    effects = [ratio.number.label for ratio in specification.ratios if is_inside(*ratio.window.edges)]
    for names, setting in ((transitions, "cohort.moves"), (effects, "cohort.effects")):
        if names:
            which = listing(dict.fromkeys(names))
            text = f"{which} begins or ends inside a cycle, and holds for that share of it."
            yield Finding(text, setting=setting)
    if once := [item.name for item in settings.valuation.schedule if is_inside(item.at)]:
        yield Finding(
            f"{listing(dict.fromkeys(once))} is due inside a cycle. The share who are in its state then is "
            "read from the straight line between the cycle's start and end.",
            setting="cohort.cycle",
        )
