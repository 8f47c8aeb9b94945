"""What a Markov model keeps that was typed for another length of cycle, or a shorter horizon."""

import math
from collections.abc import Iterator

from npvcore._errors import Finding, InputError, listing
from npvcore._settings.scenarios import under_scenario
from npvcore._settings.schema import Settings
from npvcore._settings.section import LIFETIME
from npvcore._settings.without_records import MarkovCohort, TransitionEntry
from npvcore._words import in_a_row, lowered, period_in_words


def on_another_cycle(before: MarkovCohort | None, after: MarkovCohort | None) -> Iterator[Finding]:
    """On the probabilities, counts, relative risks, weights and stays of one cycle that are as they were."""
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
        "the probabilities out of": [transition.origin for transition in kept if transition.probability],
        "the counts of": [one.origin for one in kept if one.count and (one.origin, one.arm) not in recounted],
        "the stay of one cycle in": [
            transition.origin for transition in kept if transition.rest and not transition.after
        ],
    }
    parts = [f"{what} {listing(dict.fromkeys(names))}" for what, names in states.items() if names]
    if isinstance(after.counting, tuple) and after.counting == before.counting:
        parts.append("the counting rule's weights")
    risks = {effect.relative_risk for effect in before.effects if effect.relative_risk}
    if any(effect.relative_risk in risks for effect in after.effects):
        parts.append("the relative risks")
    if parts:
        yield Finding(
            f"The cycle is now {period_in_words(after.cycle)}, and what was typed for a cycle of "
            f"{period_in_words(before.cycle)} is not converted: {in_a_row(parts)}. So this is another model, "
            "and not the same one in other cycles. Retype those, or type rates and hazard ratios, which "
            "suit any cycle.",
            setting="cohort.cycle",
        )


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
        other = under_scenario(settings, scenario).cohort
    except InputError:  # The scenario's own row says so.
        return
    for finding in on_another_cycle(settings.cohort, other):
        yield Finding(f'In the scenario "{name}", {lowered(finding.text)}')
    if runs_past and _ends(other) == _ends(settings.cohort):
        yield Finding(
            f'The scenario "{name}" runs past {period_in_words(typed_until)}, where the numbers of some '
            "transition end, and nobody makes that transition afterwards. Leave its last entry with no end, "
            "or type 0."
        )


def _ends(cohort: MarkovCohort | None) -> set[tuple[object, ...]]:
    return {(one.origin, one.to, one.arm, one.until) for one in cohort.transitions} if cohort else set()


def _number(transition: TransitionEntry) -> tuple[object, ...]:
    return transition.origin, transition.to, transition.probability, transition.count, transition.rest
