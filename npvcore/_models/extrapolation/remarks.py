"""What an extrapolation assumes, and what is doubtful about it."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from npvcore._arrays import Mask, divide
from npvcore._core.diagram import arrow_label
from npvcore._core.states import names_death
from npvcore._errors import Finding, Remedy, counted, listing
from npvcore._estimation.parametric.fitting import BELOW_ZERO
from npvcore._models.extrapolation.arrow_curves import ArrowCurves, Curve
from npvcore._models.extrapolation.assumptions import MERE_FLOOR
from npvcore._models.extrapolation.endpoints import BY_TRANSITIONS, NO_LATER_START
from npvcore._models.extrapolation.lifetime import BEST_SOUND, Lifetime
from npvcore._models.extrapolation.matching import with_built_in_table
from npvcore._models.extrapolation.one_trace import Projected
from npvcore._models.extrapolation.one_transition import seen_in
from npvcore._models.extrapolation.route import LifetimeRoute
from npvcore._models.extrapolation.shared_shape import shape_test
from npvcore._models.records.cohort import EXTRAPOLATE
from npvcore._models.records.routes.route import Route
from npvcore._settings.parsing import as_dict
from npvcore._settings.schema import Settings
from npvcore._valuation.discounting import NO_DISCOUNT, UNDISCOUNTED
from npvcore._valuation.quantities import step_values
from npvcore._words import duration, family_label, in_digits, rounded

_LONG = 5.0
"""Years past the data, after which the lack of a life table is warned of."""
_LEVEL = 0.05
_NOTICEABLE, _CROSSED = 0.001, 0.005
_MANY, _FAR_ABOVE, _YEARS_TO_AGE_TENFOLD = 0.05, 10, 15.0
_ALL_THE_WEIGHT = 0.95
_ALLOWED = "The intervals allow for as high a rate as chance could have hidden."
_OF_PEOPLE = {"age", "sex", "age_at", "female", "utility_by_age", "utility_norms"}
"""The keys of the population that are not about its mortality."""


def unused_settings(settings: Settings) -> Iterator[Finding]:
    population, given = settings.population, set(as_dict(settings.population))
    if population.life_table:
        given -= set(settings.decision.population_keys)
    if settings.extrapolation is None and given - _OF_PEOPLE:
        text = "The general population's mortality is not used, since nothing is extrapolated."
        yield Finding(text, (EXTRAPOLATE,))
    elif population.life_table is None and given - _OF_PEOPLE:
        yield Finding(
            "The settings for the general population's mortality are not used. Give a life table.",
            setting="population.life_table",
        )
    elif population.life_table is None and given and not population.utility_by_age:
        yield Finding(
            "The patients' age and sex are not used without a life table or utility by age.",
            setting="population.life_table",
        )
    if "utility_norms" in given and not population.utility_by_age:
        remedy = Remedy.setting("Let utility fall with age", "population.utility_by_age", True)
        yield Finding("The norms of utility by age are not used.", (remedy,))


def lifetime_notes(
    lifetime: Lifetime, route: Projected | None, horizon: float, is_paid: Mask | None
) -> Iterator[str]:
    settings, start = lifetime.settings, duration(lifetime.start, 3)
    if route is None:
        yield f"Nothing is extrapolated, since that is to begin only at {start}."
        return
    if lifetime.is_of_visits:
        yield f"Results are extrapolated from {start} on, where the last fitted intensities carry on."
        if lifetime.expected and horizon > lifetime.start + _LONG:
            yield MERE_FLOOR
    elif lifetime.start:
        yield f"Results rest on the data up to {start}, and on fitted curves from then on."
    else:
        yield "Results rest on fitted curves throughout."
    if settings.cure and settings.cure.after < horizon:
        yield (
            f'Those in "{settings.cure.state}" from {duration(lifetime.in_force(settings.cure.after), 3)} on '
            "are taken to be cured, and die as the general population does. That is an assumption, and no "
            "finding."
        )
    if lifetime.partition:
        yield NO_LATER_START
    if settings.waning and lifetime.reference is not None:
        towards = lifetime.cohort.arms[lifetime.reference]
        yield f"As the effect wanes, every arm comes to have the hazards of {towards}."
        if settings.waning[0] < lifetime.start:
            yield f"The effect wanes only once extrapolation begins, at {start}."
    if isinstance(route, LifetimeRoute) and route.mean_costs.are_any:
        effects = route.mean_costs.levels.effects
        adjusted = f", adjusted for {listing(effects.model.design.covariates)}" if effects else ""
        yield f"Past the data, observed costs go on at each arm's mean by state and transition{adjusted}."
        yield from route.mean_costs.notes(is_paid)
    yield from fixed_lengths(lifetime)
    yield from lone_families(lifetime)
    for curves, each in zip(lifetime.arrows, lifetime.chosen, strict=True):
        if lifetime.average(curves):
            yield from _no_excess(lifetime, curves, each)
        if settings.arm_effect == "auto" and not curves.is_shared and len(curves.groups) > 1:
            yield f"For {curves.label}, each arm has a shape of its own."
    if route.model.shared and route.models:
        yield "In the fitted curves each transition has its own coefficients, shared ones included."
    if route.model.landmark and lifetime.arrows:
        yield "The curves are fitted to all patients, and not to the landmark group alone."
    if lifetime.general and lifetime.general.table:
        yield from lifetime.general.table.notes


def lone_families(lifetime: Lifetime, only: int | None = None) -> Iterator[str]:
    """One sentence, if one family is all or nearly all of an average: of any arrow, or of one."""
    found = []
    for curves, each in zip(lifetime.arrows, lifetime.chosen, strict=True):
        if only in (None, curves.arrow) and any(each) and (average := lifetime.average(curves)):
            name, weight = next(iter(average.weights.items()))
            if weight >= _ALL_THE_WEIGHT:
                found.append(f"{curves.label} ({family_label(name)}, {weight:.0%})")
    if found:
        yield (
            f"One family takes all the weight, or nearly all, in the average for {listing(found, 6)}. That "
            "does not show that it is right past the data, and the choice of curve adds little to the "
            "intervals there."
        )


def fixed_lengths(lifetime: Lifetime, only: int | None = None) -> Iterator[str]:
    """Of every arrow, or of one."""
    alike: dict[tuple[int, str], tuple[int, ...]] = {}
    for (arrow, arm), transition in sorted(lifetime.fixed.items()):
        key = arrow, duration(transition.length, 3)
        alike[key] = (*alike.get(key, ()), arm)
    for (arrow, length), arms in alike.items():
        if only in (None, arrow):
            yield (
                f"Every stay that ends in {lifetime.arrows[arrow].label}{lifetime.where(arms)} lasts "
                f"{length}. So past the data that transition comes at that time, and takes no curve."
            )


def lifetime_warnings(lifetime: Lifetime, route: Projected, horizon: float) -> Iterator[Finding]:
    for curves, each in zip(lifetime.arrows, lifetime.chosen, strict=True):
        yield from _on_arrow(lifetime, curves, each)
        yield from _on_runaway(lifetime, route, curves, horizon)
    cohort, settings = lifetime.cohort, lifetime.settings
    if settings.waning and lifetime.reference is not None and settings.waning[1] < lifetime.start:
        yield Finding(
            f"The effect is set to be gone by {duration(settings.waning[1])}, but the data stand as they are "
            f"until {duration(lifetime.start, 3)}, so it ends only then. Let extrapolation begin sooner, if "
            "that was meant.",
            (Remedy.setting("Begin when it starts to wane", "extrapolation.start", settings.waning[0]),),
        )
    yield from _on_widening(lifetime, route, horizon)
    yield from _on_crossing(lifetime, route, horizon)
    yield from _on_fixed_lengths(lifetime)
    if isinstance(route, LifetimeRoute) and route.mean_costs.are_any and route.mean_costs.are_effects_unsound:
        yield Finding(
            "The costs are too few to tell the covariates' effects from those of the arms and periods, so "
            "past the data no covariate adjusts them. Use fewer covariates of cost, or fewer periods."
        )
    known = cohort.histories.entered()[1]
    if lifetime.is_reset[cohort.histories.stays.state[~known]].any():
        yield Finding(
            "Some late entrants were already in a state whose clock restarts. It starts when they are first "
            "seen, which misplaces their risk. Use the study's clock, or give their earlier stays."
        )
    if lifetime.death_state is None:
        yield from _without_life_table(lifetime, route, horizon)
    elif not names_death(name := cohort.diagram.states[lifetime.death_state]):
        text = f'The general population\'s deaths go to "{name}". If that is not death, add a state that is.'
        yield Finding(text)
    if lifetime.death_state is not None and not lifetime.is_added and not lifetime.population.deaths:
        yield from _on_other_endings(lifetime, cohort.diagram.states[lifetime.death_state])


def _on_widening(lifetime: Lifetime, route: Projected, horizon: float) -> Iterator[Finding]:
    """Past the data, the reference arm's hazards can be the better ones."""
    if (reference := lifetime.reference) is None:
        return
    traces, arms, is_living = route.traces, lifetime.cohort.arms, lifetime.cohort.diagram.is_living
    grid, layout = traces[0].grid, route.cohort.layout
    within = step_values(grid.times, np.array([horizon]), NO_DISCOUNT, 0.0)[0]
    years = route.quantities(np.array([horizon]), UNDISCOUNTED)[:, 0, layout.plain_time].sum(axis=1)
    for trace in traces:
        by_waning = (
            grid.amounts(trace.values - trace.without_waning)[:, : grid.states].sum(axis=2) @ is_living
        )
        gain = years[trace.arm] - years[reference]
        lasting = gain - within @ by_waning
        if gain > max(lasting, 0) + _NOTICEABLE * years[reference]:
            yield Finding(
                f"Waning raises the gain of {arms[trace.arm]} from {rounded(lasting, 2)} to "
                f"{rounded(gain, 2)} undiscounted years, since past the data the {lifetime.fitted} of "
                f"{arms[reference]} are the better ones. So it is no cautious assumption here.",
                (Remedy.setting("Remove the waning", "extrapolation.waning", None),),
            )


def _on_crossing(lifetime: Lifetime, route: Projected, horizon: float) -> Iterator[Finding]:
    if (partition := lifetime.partition) is None:
        return
    first, later = (lifetime.cohort.diagram.states[state] for state in partition[:2])
    for trace in route.traces:
        shares, times = trace.each[:, 1:], trace.grid.times
        capped = (shares[..., partition.first] * (shares[..., partition.later] <= 0)).sum(axis=0)
        if (is_capped := (capped > _CROSSED) & (times[:-1] < horizon)).any():
            when = times[is_capped.argmax()]
            yield Finding(
                f"From {duration(when, 2) if when else 'the start'}{lifetime.where((trace.arm,))}, the curve "
                f'for being in "{first}" lies above that for being alive, and is capped by it. For as long '
                f'as that lasts, nobody is in "{later}". Choose other curves, or compare the transition '
                "model.",
                (BY_TRANSITIONS,),
            )


def _no_excess(lifetime: Lifetime, curves: ArrowCurves, each: list[Curve | None]) -> Iterator[str]:
    if arms := tuple(arm for group in curves.groups for arm in group.arms if each[arm] is None):
        yield (
            f"For {curves.label}{lifetime.where(arms)}, no more die than the life table predicts, so the "
            f"excess is taken as zero. {_ALLOWED}"
        )


def _on_other_endings(lifetime: Lifetime, dead: str) -> Iterator[Finding]:
    final = list(compress(lifetime.cohort.diagram.states, lifetime.is_death))
    if others := [state for state in final if state != dead and not names_death(state)]:
        deaths = [state for state in final if state not in others]
        yield Finding(
            f"Transitions to {listing(others)} count as deaths towards the general population's mortality. "
            "If they are no deaths, too few die.",
            (
                Remedy.setting("They are deaths", "population.deaths", final),
                Remedy.setting("They are not", "population.deaths", deaths),
            ),
            "population.deaths",
        )


def _on_fixed_lengths(lifetime: Lifetime) -> Iterator[Finding]:
    for (arrow, arm), transition in lifetime.fixed_but_for(frozenset()).items():
        curves = lifetime.arrows[arrow]
        subject = f"{curves.label}{lifetime.where((arm,))}"
        if (arrow, arm) not in lifetime.fixed:
            yield Finding(
                f"Every stay that ends in {subject} lasts {duration(transition.length, 3)}, but the "
                "curve that is named for it spreads those stays out.",
                (lifetime.with_family(curves, "auto", "Let the transition come at that time"),),
            )
        elif transition.chance < 1 and (lifetime.design.terms or not transition.later_transitions):
            yield Finding(
                f"The transition {subject} was made only after {duration(transition.length, 3)} in the "
                "state. Past the data, one share of every kind of patient makes it then, and nobody makes it "
                "later.",
                (lifetime.with_family(curves, "exponential", "Let it happen at any time"),),
            )


def on_added_arrows(lifetime: Lifetime, is_priced: Mask) -> Iterator[Finding]:
    """``is_priced`` marks the arrows that have a typed or an observed cost."""
    diagram, dead = lifetime.cohort.diagram, lifetime.death_state
    if dead is None or not is_priced[diagram.targets == dead].any():
        return
    lacking = np.flatnonzero(diagram.is_living & (diagram.arrow_index[:, dead] < 0))
    if len(lacking):
        transitions = listing(arrow_label(diagram.states[state], diagram.states[dead]) for state in lacking)
        yield Finding(
            f"The life table adds the transition {transitions}, which costs nothing, though other deaths "
            "have a cost. To price it, draw that arrow."
        )


def _on_arrow(lifetime: Lifetime, curves: ArrowCurves, each: list[Curve | None]) -> Iterator[Finding]:
    is_floored, is_averaged = lifetime.takes_population_deaths(curves.outcome), lifetime.average(curves)
    free = [arm for arm in range(len(each)) if (curves.arrow, arm) not in lifetime.fixed]
    if never := tuple(arm for arm in free if curves.group_of(arm) is None):
        then = "it has the general population's hazard alone" if is_floored else "its hazard is taken as zero"
        yield Finding(
            f"Nobody{lifetime.where(never)} made the transition {curves.label}, so no curve can be fitted, "
            f"and past the data {then}. {_ALLOWED} If it can happen, merge states or arms until it does."
        )
    if not is_averaged:
        remedy = Remedy.setting("Use the life table as a floor", "population.mortality", None)
        yield from (Finding(text, (remedy,)) for text in _no_excess(lifetime, curves, each))
    for group in curves.groups:
        if (curve := next(filter(None, (each[arm] for arm in group.arms)), None)) is None:
            continue
        subject, arms = f"{curves.label}{lifetime.where(group.arms)}", lifetime.cohort.arms
        if levels := [level.label(group.design, arms) for level in curve.zero_levels if level.covariate]:
            yield Finding(
                f"With {listing(levels)}, the data show no {'excess of' if curves.is_excess else 'move'} "
                f"{subject}, so past the data those patients have a fitted hazard of zero. {_ALLOWED} "
                "If it can happen, merge levels until it does."
            )
        if levels := [level.label(group.design, arms) for level in group.absent]:
            yield Finding(
                f"Nobody with {listing(levels)} is at risk of {subject}, so past the data such patients take "
                "the hazard of the others. Merge levels, or let the arms share a shape."
            )
        if group.left_out:
            yield Finding(
                f"The events of {subject} are too few to carry {listing(group.left_out)}, so its curve does "
                "not allow for that. Give this transition fewer covariates, or let the arms share a shape."
            )
        if curve.fit.unsound:
            text = f"The {family_label(curve.fit.name)} curve for {subject} is unsound. {curve.fit.unsound}"
            if curve.fit.unsound == BELOW_ZERO:
                text += " It is taken as 0 there."
            remedy = lifetime.with_family(curves, "auto", BEST_SOUND)
            yield Finding(text, () if curve.fit.name == "exponential" else (remedy,))
        is_forced = lifetime.settings.arm_effect == "shared"
        if is_forced and (p := shape_test(group, curve.fit)) is not None and p < _LEVEL:
            yield Finding(
                f"The data speak against one {family_label(curve.fit.name)} shape for all arms in "
                f"{curves.label} (p {'< 0.001' if p < 0.001 else f'= {in_digits(p, 2)}'}).",
                (Remedy.setting("Give each arm its own curve", "extrapolation.arm_effect", None),),
            )


def _on_runaway(lifetime: Lifetime, route: Route, curves: ArrowCurves, horizon: float) -> Iterator[Finding]:
    """A hazard far above any in the data, while many are still at risk of it, unless old age explains it."""
    diagram, end = lifetime.cohort.diagram, float(lifetime.cohort.follow_up.max())
    states, arrows, general = list(curves.outcome.states), list(curves.outcome.arrows), lifetime.general
    targets = diagram.targets[arrows]
    is_death = any(names_death(diagram.states[target]) for target in targets)
    for curve, flows in zip(lifetime.chosen[curves.arrow], route.flows, strict=True):
        if curve is None or curve.averaged or curve.fit.name == "exponential" or (tail := flows.tail) is None:
            continue
        hazard = divide(tail.transitions[:, arrows].sum(axis=1), tail.years[:, states].sum(axis=1))
        times = tail.times[1:]
        matters = (times > end) & (times <= horizon) & (tail.occupancy[1:, states].sum(axis=1) > _MANY)
        if lifetime.is_death[targets].any() and general and general.table:
            of_population = general.of_arms[curve.arm].expected_at_ratio.hazards(tail.times)
            matters &= hazard > _FAR_ABOVE / 2 * of_population
        elif is_death:
            matters &= times < end + _YEARS_TO_AGE_TENFOLD
        spells = curve.fit.sample.spells
        matters &= hazard * (spells.stop - spells.start).sum() > _FAR_ABOVE * curve.fit.events
        if matters.any():
            matters &= hazard > _FAR_ABOVE * seen_in(curve.group, curve.arm).hazard.max()
        if matters.any():
            yield Finding(
                f"By {duration(times[matters][0], 2)}, the {family_label(curve.fit.name)} curve puts the "
                f"hazard of {curves.label}{lifetime.where((curve.arm,))} at over {_FAR_ABOVE} times any in "
                f"the data, from a trend in {counted(curve.fit.events, 'event')}. Unless that is plausible, "
                "choose another family.",
                (lifetime.with_family(curves, "exponential", "Keep that hazard level"),),
            )
            return


def _without_life_table(lifetime: Lifetime, route: Route, horizon: float) -> Iterator[Finding]:
    cohort, far = lifetime.cohort, float(lifetime.cohort.follow_up.max()) + _LONG
    alive = np.array(
        [flows.occupancy_at(np.array([far, horizon])) @ cohort.diagram.is_living for flows in route.flows]
    )
    if horizon > far and alive[:, 0].max() > 0.01:
        arm = int(alive[:, 1].argmax())
        whom = lifetime.where((arm,)) or " of patients"
        years = duration(horizon - lifetime.start, 2)
        text = f"The {lifetime.fitted} run {years} past the data with no life table"
        if alive[arm, 1] > 0.01:
            text += f", and {alive[arm, 1]:.0%}{whom} are alive at {duration(horizon)}"
        text += ". They know nothing of old age."
        text += " Give a life table, so that nobody outlives the general population."
        yield Finding(text, with_built_in_table(cohort, lifetime.population), "population.life_table")
