"""What a Markov model keeps that was typed for another length of cycle, or a shorter horizon."""

import math
from collections.abc import Iterator

from npvcore._errors import Finding, InputError, listing
from npvcore._formulas.formula import Formula, formula_of
from npvcore._formulas.tree import Node, quoted
from npvcore._settings.scenarios import under_scenario
from npvcore._settings.schema import Settings
from npvcore._settings.section import LIFETIME
from npvcore._settings.without_records import MarkovCohort, TransitionEntry
from npvcore._words import in_a_row, lowered, period_in_words


def on_another_cycle(as_typed: Settings, revised: Settings) -> Iterator[Finding]:
    """On what is as it was, and holds for one cycle or counts cycles."""
    before, after = as_typed.cohort, revised.cohort
    if not (before and before.cycle and after and after.cycle):
        return
    if math.isclose(before.cycle, after.cycle, rel_tol=0.01):
        return
    old = set(map(_number, before.transitions))
    kept = [transition for transition in after.transitions if _number(transition) in old]
    recounted = {
        (transition.origin, transition.arm)
        for transition in after.transitions
        if transition.count and _number(transition) not in old
    }
    states = {
        "the probabilities out of": [one.origin for one in kept if _key(one.probability)],
        "the counts of": [one.origin for one in kept if one.count and (one.origin, one.arm) not in recounted],
        "the stay of one cycle in": [
            transition.origin for transition in kept if transition.rest and not transition.after
        ],
    }
    parts = [f"{what} {listing(dict.fromkeys(names))}" for what, names in states.items() if names]
    if isinstance(after.counting, tuple) and after.counting == before.counting:
        parts.append("the half-cycle weights")
    risks = {_key(effect.relative_risk) for effect in before.effects}
    if any(risk in risks for effect in after.effects if (risk := _key(effect.relative_risk))):
        parts.append("the relative risks")
    remedy = "Retype those, or type rates and hazard ratios, which suit any cycle."
    if counting := _still_counting(as_typed, revised, after.cycle / before.cycle):
        remedy = remedy if parts else "Retype those."
        remedy += " In a formula, time and age are in years, whatever the cycle."
        parts.append(f"the count of cycles in {listing(map(quoted, counting))}")
    if parts:
        yield Finding(
            f"The cycle is now {period_in_words(after.cycle)}, and what was typed for a cycle of "
            f"{period_in_words(before.cycle)} is not converted: {in_a_row(parts)}. So this is another model, "
            f"and not the same one in other cycles. {remedy}",
            setting="cohort.cycle",
        )


def _still_counting(before: Settings, after: Settings, ratio: float) -> list[str]:
    """The formulas that count cycles as they did, in which no parameter has followed the cycle's length."""

    def is_converted(old: Node | None, new: Node) -> bool:
        if isinstance(old, float) and isinstance(new, float):
            return bool(old) and any(math.isclose(new, old * by, rel_tol=0.01) for by in (ratio, 1 / ratio))
        return old != new

    earlier = {amount.formula.text: dict(amount.formula.steps) for _, amount in before.formulas}
    return [
        formula.text
        for formula in dict.fromkeys(amount.formula for _, amount in after.formulas)
        if formula.text in earlier and formula.times & {"cycle", "state_cycle"}
        if not any(is_converted(earlier[formula.text].get(name), tree) for name, tree in formula.steps)
    ]


def on_a_scenarios_times(settings: Settings, name: str, typed_until: float) -> Iterator[Finding]:
    """On another cycle, and on a horizon past the end of a table whose end the scenario does not move.

    They are for the main analysis, whose verdict weighs its scenarios.
    """
    scenario = settings.scenarios[name]
    horizon = (scenario.valuation or {}).get("horizon", 0)
    years = math.inf if horizon is False or horizon == LIFETIME else horizon
    runs_past = isinstance(years, int | float) and years > typed_until
    if not (runs_past or "cycle" in (scenario.cohort or {})):
        return
    try:
        other = under_scenario(settings, scenario)
    except InputError:  # The scenario's own row says so.
        return
    for finding in on_another_cycle(settings, other):
        yield Finding(f'In the scenario "{name}", {lowered(finding.text)}')
    if runs_past and _ends(other.cohort) == _ends(settings.cohort):
        yield Finding(
            f'The scenario "{name}" runs past {period_in_words(typed_until)}, where the numbers of some '
            "transition end, and nobody makes that transition afterwards. Leave its last entry with no end, "
            "or type 0."
        )


def _ends(cohort: MarkovCohort | None) -> set[tuple[object, ...]]:
    return {(one.origin, one.to, one.arm, one.until) for one in cohort.transitions} if cohort else set()


def _number(transition: TransitionEntry) -> tuple[object, ...]:
    return transition.origin, transition.to, _key(transition.probability), transition.count, transition.rest


def _key(amount: float | None) -> Formula | float | None:
    """Its value; or its formula, if that depends on time."""
    formula = formula_of(amount)
    return formula if formula and formula.times else amount
