"""The checked settings of an extrapolation, with the curve that they choose for each arrow and arm."""

import math
from collections.abc import Mapping, Sequence
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from npvcore._arrays import Floats, Mask
from npvcore._core.clock import tolerance
from npvcore._core.flows import PaymentWindow
from npvcore._data.histories.covariates import Design
from npvcore._errors import Finding, InputError, Remedy, listing, refusal, unknown_name
from npvcore._models.extrapolation.arrow_curves import ArrowCurves, Curve
from npvcore._models.extrapolation.averaging import Average, Prospect, Unfit, chosen_curves
from npvcore._models.extrapolation.endpoints import DeathShare, endpoints_of, partition_for
from npvcore._models.extrapolation.fixed_length import FixedLength, fixed_lengths
from npvcore._models.extrapolation.matching import MatchedPopulation, with_built_in_table
from npvcore._models.extrapolation.observed import Observed, usual_start
from npvcore._models.extrapolation.sample import Outcome
from npvcore._models.extrapolation.shared_shape import rejects_one_shape
from npvcore._models.projection.expected_survival import own_hazards
from npvcore._models.projection.grid import Assumptions, ProjectionGrid
from npvcore._models.projection.partition import DEATH_SHARE, PartitionedGrid
from npvcore._models.records.cohort import Cohort
from npvcore._settings.lifetime import Extrapolation, FamilyChoice
from npvcore._settings.parsing import as_dict
from npvcore._settings.schema import WEIGHTING, Settings
from npvcore._settings.section import FAMILIES
from npvcore._words import duration, family_label

_OF_THE_FITS = (
    *WEIGHTING,
    "method",
    "covariates",
    "interactions",
    "transition_covariates",
    "censoring_covariates",
    "ties",
)
_LIFE_WITHOUT_A_TABLE = 50.0
BEST_SOUND = "Choose the best sound curve for that transition"
Chosen = list[list[Curve | None]]
"""By arrow and arm; None where there is no curve."""
Transition = Curve | FixedLength | DeathShare
Transitions = dict[tuple[int, int], Transition]
"""By arrow, or endpoint, and arm, for those whose hazard is not 0."""


def wanes_to(settings: Settings) -> str | None:
    """The arm that is named for it, or else the reference, unless that is an arm of a tree."""
    named = settings.extrapolation and settings.extrapolation.wanes_to
    return named or (None if settings.tree else settings.decision.reference)


def _of_visits(extrapolation: Extrapolation, settings: Settings, has_table: bool) -> Extrapolation:
    """Without all that is about curves."""
    if has_table and settings.population.mortality == "added":
        text = (
            "The intensities that are fitted to visits hold all deaths, so adding the general population's "
            "would count some twice."
        )
        answers = {"Use the life table as a floor": None}
        raise refusal(Finding.choice(text, "population.mortality", answers, "warning"))
    return extrapolation.only("start", "drift", "turning", "waning", "wanes_to", "cure")


class Lifetime:
    """Bad settings are refused on construction, and nothing is fitted until a curve is asked for."""

    def __init__(self, cohort: Cohort, settings: Settings, general: MatchedPopulation | None) -> None:
        assert settings.extrapolation is not None
        self.cohort, self.model = cohort, settings.model.only(*_OF_THE_FITS)
        self.population = settings.population
        self.is_of_visits = cohort.histories.is_panel
        """Then the last period's intensities carry on, and there is no curve."""
        self.fitted = "intensities" if self.is_of_visits else "curves"
        """The word for what carries the results on."""
        self.settings: Extrapolation = settings.extrapolation
        self.general, self.expected, diagram = general, general.expected if general else None, cohort.diagram
        weights = cohort.weighting(self.model).weights
        self.usual_start = cohort.memo.get(("start", self.model), lambda: usual_start(cohort, weights))
        self.start = self.usual_start if self.settings.start is None else self._checked(self.settings.start)
        self.data_end = self.start or self.usual_start or cohort.longest_horizon
        """With curves throughout, it is where they would usually take over."""
        if self.is_of_visits:
            self.settings = _of_visits(self.settings, settings, bool(self.expected))
        self.partition = None if self.is_of_visits else partition_for(diagram, settings)
        self.is_reset = np.zeros(len(diagram.states), dtype=bool)
        self.is_reset[[self._living(name, "reset") for name in self.settings.reset]] = True
        for entry in self.settings.transitions:
            diagram.arrow(entry.source, entry.to, "extrapolation.transitions")
            if entry.arm is not None and entry.arm not in cohort.arms:
                raise unknown_name("arm", entry.arm, cohort.arms, "extrapolation.transitions")
        self._outcomes = [Outcome.of_transition(diagram, arrow) for arrow in range(len(diagram.arrows))]
        if self.is_of_visits:
            self._outcomes = []
        self._named = {((one.source, one.to), one.arm): one.family for one in self.settings.transitions}
        """The families that are named for an outcome's ends, in one arm or in None."""
        if self.partition:
            self._outcomes = endpoints_of(diagram, self.partition)
            named = as_dict(self.settings.endpoints)
            self._named = {(("endpoints", key), None): family for key, family in named.items()}
        self.reference = self._reference(wanes_to(settings), bool(settings.tree))
        """The arm whose hazards the others' wane to."""
        self.cured = self._cured()
        self.death_state = self._death_state()
        self.is_death = self._deaths()
        """The states that count towards the floor."""
        breaks = self.settings.cost_periods
        self.cost_periods = np.unique([self.usual_start / 2] if breaks is None else breaks).astype(float)
        self.cost_periods = self.cost_periods[self.cost_periods > 0]
        self.memo = cohort.memo.of(self)

    @classmethod
    def of(cls, cohort: Cohort, settings: Settings, general: MatchedPopulation | None) -> "Lifetime | None":
        if settings.extrapolation is None:
            return None
        if not cohort.histories.is_panel:
            partition_for(cohort.diagram, settings)
        reference = wanes_to(settings) if settings.extrapolation.waning else None
        model = settings.model.only(*_OF_THE_FITS)
        key = ("lifetime", model, settings.extrapolation, settings.population, general, reference)
        return cohort.as_read.memo.get(key, lambda: cls(cohort.as_read, settings, general))

    @cached_property
    def horizon(self) -> float:
        """What "lifetime" comes to: until one in a thousand of the general population is left."""
        years = _LIFE_WITHOUT_A_TABLE
        if self.general is not None and self.expected is not None:
            years = max(people.lifetime for people in self.general.of_arms)
        return float(min(max(years, math.ceil(self.cohort.follow_up.max())), 1000))

    def in_force(self, time: float) -> float:
        """When a waning or a cure that is set for that time acts: never before the curves take over."""
        return max(time, self.start)

    @property
    def is_added(self) -> bool:
        return self.expected is not None and self.population.mortality == "added"

    @property
    def observed(self) -> Observed:
        return self.observed_in(self.cohort)

    def observed_in(self, cohort: Cohort) -> Observed:
        return cohort.memo.get(("observed", self.model), lambda: Observed(cohort, self.model))

    @cached_property
    def design(self) -> Design:
        model = self.model
        names = model.of_hazards if model.method == "regression" else ()
        return self.cohort.memo.get(("design", model), lambda: Design(self.cohort.histories, names, model))

    @cached_property
    def arrows(self) -> list[ArrowCurves]:
        """Or else the two endpoints."""
        return list(map(self._curves, self._outcomes))

    @cached_property
    def chosen(self) -> Chosen:
        return list(map(self._choose, self.arrows))

    @cached_property
    def fixed(self) -> dict[tuple[int, int], FixedLength]:
        """By arrow and arm, the transitions that come after a set time, unless given a family."""
        named = frozenset(
            (outcome.number, arm)
            for outcome in self._outcomes
            for arm, name in enumerate(self.cohort.arms)
            if any(self._named.get((outcome.ends, whose)) in FAMILIES for whose in (None, name))
        )
        return self.fixed_but_for(named)

    def fixed_but_for(self, exempt: frozenset[tuple[int, int]]) -> dict[tuple[int, int], FixedLength]:
        if self.partition or self.is_of_visits:
            return {}
        return self.cohort.memo.get(
            ("fixed", self.model, exempt), lambda: fixed_lengths(self.observed, exempt)
        )

    @cached_property
    def transitions(self) -> Transitions:
        curves = {
            (arrow, curve.arm): curve for arrow, each in enumerate(self.chosen) for curve in each if curve
        }
        shares = {
            (DEATH_SHARE, arm): DeathShare.of(self.observed, self.partition, self.cost_periods, arm)
            for arm in range(len(self.cohort.arms))
            if self.partition
        }
        return {**curves, **self.fixed, **shares}

    def grid(self, windows: Sequence[PaymentWindow], begin: float, end: float) -> ProjectionGrid:
        return (PartitionedGrid if self.partition else ProjectionGrid)(self.assumptions, windows, begin, end)

    @cached_property
    def assumptions(self) -> Assumptions:
        cohort, cure = self.cohort, self.settings.cure
        return Assumptions(
            cohort.diagram,
            float(cohort.follow_up.max()),
            cohort.histories.origin,
            self.is_reset,
            self.cost_periods,
            [(arrow, *transition.window) for (arrow, _), transition in self.fixed.items()],
            self.settings.waning,
            self.reference,
            (self.cured, cure.after) if cure and self.cured is not None else None,
            self.death_state,
            self.is_death,
            self.is_added,
        )

    def asked_for(self, curves: ArrowCurves, arm: int) -> FamilyChoice:
        for_all = self._named.get((curves.ends, None), self.settings.family)
        return self._named.get((curves.ends, self.cohort.arms[arm]), for_all)

    def average(self, curves: ArrowCurves) -> Average | None:
        """Of the arms for which one is asked."""
        groups = [group for group in curves.groups if self.asked_for(curves, group.arms[0]) == "average"]
        if not groups:
            return None
        prospect = self._prospect(curves)
        return groups[0].memo.get((prospect, *groups), lambda: Average.of(groups, prospect))

    def takes_population_deaths(self, outcome: Outcome) -> bool:
        """Both endpoints do, since a death also leaves the first state."""
        targets = self.cohort.diagram.targets[list(outcome.arrows)]
        return self.death_state is not None and (self.partition is not None or self.death_state in targets)

    def refitted(self, weights: Floats) -> Transitions:
        """The same families under other case weights, with the weights that they have in any average."""
        refit = cache(lambda group, name: group.refitted(name, weights))  # Arms may share a fit.
        result: Transitions = {}
        for (number, arm), transition in self.transitions.items():
            again = (
                transition.refitted(refit) if isinstance(transition, Curve) else transition.refitted(weights)
            )
            if again is None:
                raise InputError(f"The curve for {self.arrows[number].label} has no maximum.")
            result[number, arm] = again
        return result

    def with_family(self, curves: ArrowCurves, family: FamilyChoice, label: str) -> Remedy:
        kept = [
            as_dict(entry) for entry in self.settings.transitions if (entry.source, entry.to) != curves.ends
        ]
        ((key, value),) = self.naming({curves: family}).items()
        value = as_dict(self.settings.endpoints) | value if self.partition else [*kept, *value]
        return Remedy.setting(label, f"extrapolation.{key}", value)

    def naming(self, families: Mapping[ArrowCurves, FamilyChoice]) -> dict[str, Any]:
        """The key of the extrapolation that names these families, and no others."""
        if self.partition:
            return {"endpoints": {curves.ends[1]: name for curves, name in families.items()}}
        named = [
            {"from": curves.ends[0], "to": curves.ends[1], "family": name}
            for curves, name in families.items()
        ]
        return {"transitions": named}

    def where(self, arms: tuple[int, ...]) -> str:
        names = self.cohort.arms
        return f" in {listing(names[arm] for arm in arms)}" if len(arms) < len(names) else ""

    def _curves(self, outcome: Outcome) -> ArrowCurves:
        arm_effect = self.settings.arm_effect if len(self.cohort.arms) > 1 else "separate"
        is_named_by_arm = any(arm and ends == outcome.ends for ends, arm in self._named)
        if arm_effect == "separate" or is_named_by_arm:
            return self._fitted(outcome, is_shared=False)
        shared = self._fitted(outcome, is_shared=True)
        if arm_effect == "auto" and rejects_one_shape(shared, len(self._outcomes)):
            return self._fitted(outcome, is_shared=False)
        return shared

    def _fitted(self, outcome: Outcome, is_shared: bool) -> ArrowCurves:
        general = self.general if self.is_added and self.takes_population_deaths(outcome) else None
        is_reset = not self.partition and bool(self.is_reset[outcome.states[0]])
        fixed_arms = tuple(sorted(arm for place, arm in self.fixed if place == outcome.number))

        def fit() -> ArrowCurves:
            model, design = self.model, self.design
            background = partial(own_hazards, general.raised, general.patients) if general else None
            sample = self.observed.sample_to_fit(outcome, design, is_reset, background)
            own = {(entry.source, entry.to): entry.covariates for entry in model.transition_covariates}
            return ArrowCurves(
                outcome,
                sample.take(~np.isin(sample.arm, fixed_arms)),
                self.cohort.arms,
                design,
                [name for name in own.get(outcome.ends, model.main_effects) if name in design.covariates],
                model.interactions,
                is_shared=is_shared,
                is_reset=is_reset,
                is_excess=general is not None,
            )

        return self.cohort.memo.get(
            ("curves", self.model, outcome, is_reset, is_shared, general, fixed_arms), fit
        )

    def _prospect(self, curves: ArrowCurves) -> Prospect:
        diagram, outcome = self.cohort.diagram, curves.outcome
        is_refilled = outcome.states[0] in diagram.targets and not curves.is_reset
        targets = diagram.targets[list(outcome.arrows)]
        people = self.general.of_patients if self.general and self.expected else None
        return Prospect(
            people.lifetime if people else _LIFE_WITHOUT_A_TABLE,
            people.expected_at_ratio if people else None,
            self.observed.rate_of_absorption if is_refilled else None,
            bool(self.is_death[targets].any()) and not curves.is_excess,
        )

    def _choose(self, curves: ArrowCurves) -> list[Curve | None]:
        asked = [self.asked_for(curves, arm) for arm in range(len(self.cohort.arms))]
        try:
            return chosen_curves(curves, asked, self.average(curves))
        except Unfit as unfit:
            raise self._with_remedy(curves, unfit) from None

    def _with_remedy(self, curves: ArrowCurves, unfit: Unfit) -> InputError:
        group, name = unfit.group, unfit.family
        text = f"The {family_label(name)} curve cannot be fitted to {curves.label}{self.where(group.arms)}. "
        if name != "exponential" and not group.fitter["exponential"].fault:
            remedy = self.with_family(curves, "auto", BEST_SOUND)
            return refusal(Finding(f"{text}{group.fitter[name].fault} Choose another family.", (remedy,)))
        state = self.cohort.diagram.states[curves.outcome.states[0]]
        reset = [*self.settings.reset, state]
        remedy = Remedy.setting(f"Restart the clock in {state}", "extrapolation.reset", reset)
        text += f'Nobody spends any time in "{state}". Restart its clock, or merge it with another state.'
        return refusal(Finding(text, (remedy,)))

    def _checked(self, start: float) -> float:
        max_horizon = float(self.cohort.max_horizon.min())
        if start > max_horizon + tolerance(start):
            text = (
                f"Extrapolation is to begin at {duration(start)}, but the data support only "
                f"{duration(max_horizon)}. Let it begin earlier."
            )
            label = f"Begin at {duration(self.usual_start, 3)}"
            remedy = Remedy.setting(label, "extrapolation.start", None)
            raise refusal(Finding(text, (remedy,), "extrapolation.start"))
        return start

    def _living(self, name: str, key: str) -> int:
        state = self.cohort.diagram.state(name, f"extrapolation.{key}")
        if name in self.cohort.diagram.absorbing:
            text = f'Nobody leaves "{name}", so it has no {key}. Choose a living state.'
            raise InputError(text, setting=f"extrapolation.{key}")
        return state

    def _reference(self, name: str | None, has_tree: bool) -> int | None:
        arms = self.cohort.arms
        if self.settings.waning is None or len(arms) == 1:
            return None
        if name is None:
            key = "extrapolation.wanes_to" if has_tree else "decision.reference"
            remedies = tuple(Remedy.setting(f"It is {arm}", key, arm) for arm in arms[:8])
            text = (
                "As the effect wanes, every arm comes to have the hazards of the reference arm. Say which "
                "that is."
            )
            raise refusal(Finding(text, remedies, key))
        if name not in arms:
            key = "extrapolation.wanes_to" if self.settings.wanes_to else "decision.reference"
            raise unknown_name("arm", name, arms, key)
        return arms.index(name)

    def _cured(self) -> int | None:
        if (cure := self.settings.cure) is None:
            return None
        state = self._living(cure.state, "cure")
        if self.expected is None:
            text = (
                f'With a cure and no life table, nobody who is still in "{cure.state}" at '
                f"{duration(cure.after)} would ever die. Give a life table, or remove the cure."
            )
            remedies = (
                *with_built_in_table(self.cohort, self.population),
                Remedy.setting("Remove the cure", "extrapolation.cure", None),
            )
            raise refusal(Finding(text, remedies, "population.life_table"))
        return state

    def _death_state(self) -> int | None:
        diagram, name = self.cohort.diagram, self.population.death_state
        if self.expected is None:
            return None
        final = diagram.final
        if not final:
            raise InputError(
                "No state is absorbing, so the life table's deaths have nowhere to go. Add a state of death "
                "to the diagram."
            )
        if name is not None and name not in final:
            raise unknown_name("absorbing state", name, final, "population.death_state")
        if name is None and len(final) > 1:
            remedies = tuple(
                Remedy.setting(f"They go to {state}", "population.death_state", state) for state in final[:8]
            )
            text = (
                f"There are several absorbing states: {listing(final)}. Say which takes the general "
                "population's deaths."
            )
            raise refusal(Finding(text, remedies, "population.death_state"))
        return diagram.states.index(name or final[0])

    def _deaths(self) -> Mask:
        diagram, names = self.cohort.diagram, self.population.deaths
        final = diagram.final
        for name in names:
            if name not in final:
                raise unknown_name("absorbing state", name, final, "population.deaths")
        is_death = np.isin(diagram.states, names or final)
        if self.death_state is not None and not is_death[self.death_state]:
            dead = diagram.states[self.death_state]
            text = f'The general population\'s deaths go to "{dead}", which is not among the states of death.'
            finding = Finding(text, (Remedy.setting("Add it to them", "population.deaths", [*names, dead]),))
            raise refusal(finding)
        return is_death
