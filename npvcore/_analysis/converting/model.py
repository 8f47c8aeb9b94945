"""The settings of a cohort model in continuous time that has a panel's fit, and what those leave out."""

import math
from collections.abc import Iterator
from itertools import groupby, pairwise, product
from typing import Any

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.converting.estimates import BLOCK, VAGUE, Estimates, short
from npvcore._analysis.results.intensities import Intensities
from npvcore._core.diagram import arrow_label
from npvcore._errors import listing
from npvcore._models.extrapolation.matching import MatchedPopulation
from npvcore._settings.editing import map_arms
from npvcore._settings.parsing import as_dict, parse
from npvcore._settings.schema import Settings
from npvcore._valuation.schedule import FITTED_COST
from npvcore._words import duration, in_digits

_STEPS_OF_WANING = 12
_OF_RECORDS = (
    *("unit_costs", "price_index", "excluded_categories"),
    *("value_set", "measured_utilities", "missing_shift"),
)
Keys = dict[str, Any]


class CohortModel:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._trial = analysis, analysis.trial
        self._fitted, self._records = Intensities.of(self._trial), self._trial.records
        self._arms, self._diagram = self._trial.arms, self._trial.diagram
        given = map_arms(analysis.settings, dict.fromkeys(arm.name for arm in analysis.settings.outside_arms))
        self._estimates = Estimates(given, self._records.weighting)
        self._tables: dict[str, list[tuple[float, float]]] = {}
        self._effects: list[Keys] = []
        self.lost = [f'the external comparator "{arm.name}"' for arm in analysis.settings.outside_arms]
        """What the model does not have as the fit does, each as it would follow "Not kept:"."""
        raw = as_dict(given.without("data", "model", "extrapolation", "checks"))
        moves = list(self._moves())
        arrows = dict.fromkeys([*self._diagram.arrows, *((one["from"], one["to"]) for one in moves)])
        raw["diagram"] = raw.get("diagram", {}) | {"states": self._diagram.states, "transitions": [*arrows]}
        raw["cohort"] = {"arms": self._arms, "moves": moves, "effects": self._effects}
        raw["cohort"]["start"] = {} if given.tree else self._start()
        raw["valuation"] = self._with_utilities(as_dict(given.valuation.without(*_OF_RECORDS)))
        raw["valuation"]["schedule"] = [*raw["valuation"].get("schedule", ()), *self._costs()]
        raw["population"] = self._population(given)
        raw["inference"] = {"seed": given.inference.seed}
        raw["parameters"] = raw.get("parameters", {}) | self._estimates.parameters
        raw["correlations"] = [*raw.get("correlations", ()), *self._estimates.correlations]
        raw["tables"] = raw.get("tables", {}) | self._tables
        self.settings = parse(raw)
        """Its scenarios, ranges and groups of inputs are as they were, and may not fit."""
        self.lost += self._others_lost(analysis.settings)

    def _whose(self, arm: int | None) -> str:
        return "" if arm is None or len(self._arms) == 1 else f" for {self._arms[arm]}"

    def _entry(self, arm: int | None, **keys: Any) -> Keys:
        name = self._arms[arm] if arm is not None and len(self._arms) > 1 else None
        return {"arm": name, "source": self._estimates.source} | keys

    def _rates(self, arrow: int) -> dict[tuple[int, int], str]:
        """By arm and period. Where a hazard ratio would not do, each arm has rates of its own."""
        fitted, fit, estimates = self._fitted, self._fitted.fit, self._estimates
        ends, periods, base = self._diagram.arrows[arrow], fitted.periods, self._trial.reference
        label = arrow_label(*ends)
        cells = list(product(range(len(self._arms)), range(len(periods))))
        rows = {cell: fitted.log_rows(*cell)[arrow] for cell in cells}
        is_zero = fit.is_vanishing[..., arrow]
        is_vague = {cell: estimates.error(rows[cell] @ fit.influences) > VAGUE for cell in cells}
        has_ratios = not (is_zero.any() or any(is_vague.values())) and (
            len(periods) == 1 or fitted.route.model.arm_effect != "baseline"
        )
        found, vague, zero = {}, list[str](), list[str]()
        for arm, period in (cell for cell in cells if cell[0] == base or not has_ratios):
            when = f" from year {in_digits(periods[period], 4)}" * (len(periods) > 1)
            value = math.exp(rows[arm, period] @ fit.parameters) * (not is_zero[arm, period])
            influence = rows[arm, period] @ fit.influences
            is_plain = is_zero[arm, period] or is_vague[arm, period]
            found[arm, period] = estimates.add(
                f"rate {ends[0]} {ends[1]}{self._whose(None if has_ratios else arm)}{when}",
                f"Rate a year of {label}{self._whose(arm)}{when}",
                value,
                influence * value if is_plain else influence,
                "gamma" if is_plain else "lognormal",
            )
            (vague if value else zero).extend([f"{label}{self._whose(arm)}{when}"] * bool(is_plain))
        for arm in (arm for arm in range(len(self._arms)) if arm != base and has_ratios):
            row = rows[arm, 0] - rows[base, 0]
            ratio = estimates.add(
                f"hr {ends[0]} {ends[1]}{self._whose(arm)}",
                f"Hazard ratio of {label}{self._whose(arm)} against {self._arms[base]}",
                math.exp(row @ fit.parameters),
                row @ fit.influences,
                "lognormal",
            )
            factor = f" * {ratio}" * bool(self._records.lifetime)  # An effect would also multiply a floor.
            found |= {(arm, period): found[base, period] + factor for period in range(len(periods))}
            if not factor:
                self._effects.append(self._entry(arm, to=ends[1], hazard_ratio=ratio) | {"from": ends[0]})
        if zero:
            self.lost.append(f"any doubt about {listing(zero)}, whose rate runs to 0 and is typed as 0")
        if vague:
            self.lost.append(
                f"the lognormal error of {listing(vague)}, whose rate is so vague that its draws would "
                "explode (it is drawn from a gamma with the same standard error)"
            )
        return found

    def _moves(self) -> Iterator[Keys]:
        """No formula follows continuous time, so each stretch between two edges has its own."""
        lifetime, diagram, periods = self._records.lifetime, self._diagram, self._fitted.periods
        rates = {ends: self._rates(arrow) for arrow, ends in enumerate(diagram.arrows)}
        assumed, start = (lifetime.assumptions, round(lifetime.start, 6)) if lifetime else (None, math.inf)
        waning, cured = np.zeros(0), ("", math.inf)
        if assumed and assumed.waning and assumed.reference is not None:
            first, last = np.maximum(assumed.waning, start)
            waning = np.unique(np.linspace(first, last, _STEPS_OF_WANING + 1).round(9))
            self.lost += [f"the straight line of waning, which becomes {_STEPS_OF_WANING} steps"] * (
                len(waning) > 1
            )
        if assumed and assumed.cure:
            cured = diagram.states[assumed.cure[0]], max(assumed.cure[1], start)
        floors = self._floors(start)
        years = [year for year, _ in self._tables[floors[0]]] if floors else []
        edges = np.unique([*periods, *waning, *years, cured[1], math.inf]).tolist()
        stretches: dict[tuple[str, str], list[list[tuple[str, float, float]]]] = {}
        for arm in range(len(self._arms)):
            for after, until in pairwise(edges):
                period = int(np.searchsorted(periods, after, "right")) - 1
                now = {ends: each[arm, period] for ends, each in rates.items()}
                if assumed and len(waning) and after >= waning[0] and assumed.reference not in (None, arm):
                    gone = float(assumed.waned(np.array([(after + until) / 2]))[0])
                    now = {
                        ends: _between(now[ends], rates[ends][assumed.reference or 0, period], gone)
                        for ends in now
                    }
                now |= {ends: "0" for ends in now if ends[0] == cured[0] and after >= cured[1]}
                if floors and after >= start:
                    now |= self._floored(now, f"{floors[arm]}({max(y for y in years if y <= after)!r})")
                for ends, formula in now.items():
                    stretches.setdefault(ends, [[] for _ in self._arms])[arm].append((formula, after, until))
        for (source, to), every in stretches.items():
            is_shared = all(each == every[0] for each in every)
            for whose, each in [(None, every[0])] if is_shared else list(enumerate(every)):
                for formula, alike in groupby(each, lambda stretch: stretch[0]):
                    _, afters, untils = zip(*alike, strict=True)
                    window = {"after": afters[0], "until": None if math.isinf(untils[-1]) else untils[-1]}
                    yield self._entry(whose, to=to, rate=formula, **window) | {"from": source}

    def _floors(self, start: float) -> list[str]:
        """For each arm, the name of a look-up table of the least hazard of death in each year."""
        lifetime, general = self._records.lifetime, self._records.general
        if not (lifetime and general and general.table):
            return []
        last = math.ceil(max(lifetime.horizon, self._trial.horizon, start + 1))
        edges, names = np.array([start, *range(math.floor(start) + 1, last + 1)], dtype=float), []
        for arm, people in enumerate(general.of_arms if general.is_by_arm else [general]):
            whose = self._whose(arm if general.is_by_arm else None)
            names.append(self._estimates.name(f"least mortality{whose}"))
            hazards = map(short, people.expected_at_ratio.hazards(edges))
            self._tables[names[-1]] = list(zip(edges[:-1].tolist(), hazards, strict=True))
        self.lost.append(
            "the life table, with the patients' ages and sexes (its floor under the rates of death "
            f"becomes the look-up table {listing(names)}, by year, whatever age is typed later)"
        )
        return names if general.is_by_arm else names * len(self._arms)

    def _floored(
        self, rates: dict[tuple[str, str], str], floor: str
    ) -> Iterator[tuple[tuple[str, str], str]]:
        lifetime, states = self._records.lifetime, self._diagram.states
        assert lifetime is not None and lifetime.death_state is not None
        dead = states[lifetime.death_state]
        others = [state for at, state in enumerate(states) if lifetime.is_death[at] and state != dead]
        for state in self._diagram.living:
            less = "".join(f" - ({rates[state, other]})" for other in others if (state, other) in rates)
            yield (state, dead), f"max({rates.get((state, dead), 0)}, {floor}{less})"

    def _start(self) -> dict[str, float | str]:
        """The commonest state takes those who are left."""
        states, patients = self._diagram.states, self._records.histories.patients
        if self._trial.start.state is not None:
            return {states[self._trial.start.state]: 1.0}
        share = self._fitted.fit.weights / self._fitted.fit.weights.sum()
        is_in = patients.first_state == np.arange(len(states))[:, None]
        mix = is_in @ share
        found = {
            state: self._estimates.add(
                f"start in {state}", f"Share who start in {state}", own, share * (is_in[at] - own), "beta"
            )
            for at, (state, own) in enumerate(zip(states, mix.tolist(), strict=True))
            if own and at != mix.argmax()
        }
        if found and len(self._arms) > 1 and self._fitted.route.model.start_mix != "common":
            self.lost.append(
                "each arm's own starting mix and its error (all start in the mix of all patients)"
            )
        return {states[mix.argmax()]: " - ".join(["1", *found.values()]), **found}

    def _costs(self) -> Iterator[Keys]:
        """As items, which add to the typed prices just as the bills did."""
        trial, costs, states = self._trial, self._fitted.route.costs, self._diagram.states
        initial = trial.values[:, trial.layout.initial_cost]
        if initial.any():
            rows = np.tile(trial.layout.units(np.array([trial.layout.initial_cost])), (len(self._arms), 1, 1))
            influences = self._records.influences(rows, trial.rates)[:, 0]
        for arm in range(len(self._arms)):
            whose = self._whose(arm)
            if initial[arm]:
                label = f"Observed cost at the start{whose}"
                name = self._estimates.add(f"cost at start{whose}", label, initial[arm], influences[arm])
                yield self._entry(arm, name=FITTED_COST, cost=name, at=0)
            if costs is None:
                continue
            each = costs.influences(
                arm, np.eye(costs.values.shape[1])[..., None] * np.eye(costs.values.shape[2])[0]
            )
            for at, time in enumerate(costs.changes.tolist(), len(states)):
                if value := costs.values[arm, at, 0]:
                    when = f"before {duration(time)}{whose}"
                    name = self._estimates.add(
                        f"cost {when}", f"Fitted cost a year on top {when}", value, each[at]
                    )
                    yield self._entry(arm, name=FITTED_COST, cost=name, until=time)
            for at in np.flatnonzero(costs.values[arm, : len(states), 0]).tolist():
                key, what = ("state", "a year in") if self._diagram.is_living[at] else ("to", "of entering")
                label, value = f"Fitted cost {what} {states[at]}{whose}", costs.values[arm, at, 0]
                name = self._estimates.add(f"cost {states[at]}{whose}", label, value, each[at])
                yield self._entry(arm, name=FITTED_COST, cost=name, **{key: states[at]})

    def _with_utilities(self, valuation: Keys) -> Keys:
        if self._records.pricing.measured is None:
            return valuation
        scores = self._records.state_utilities()
        is_measured = np.array([prices.is_measured for prices in self._trial.model_prices])
        is_shared = self._records.pricing.measured == "state" or len(self._arms) == 1
        for arm, at in np.argwhere(is_measured.any(axis=0, keepdims=True) if is_shared else is_measured):
            state, whose = self._diagram.states[at], self._whose(None if is_shared else arm)
            table = (
                valuation if is_shared else valuation.setdefault("arms", {}).setdefault(self._arms[arm], {})
            )
            table.setdefault("utilities", {})[state] = self._estimates.add(
                f"utility {state}{whose}",
                f"Mean score in {state}{whose}",
                scores.means[arm, at],
                scores.influence(arm, at),
            )
        return valuation

    def _population(self, settings: Settings) -> Keys:
        """For utility by age and the severity weight, a cohort has one age."""
        given, records = settings.population, self._records
        kept = ["deaths", *settings.decision.population_keys]
        kept += ["utility_by_age", "utility_norms"] * given.utility_by_age
        found = given.only(*kept).without("by_arm")
        if not found.utility_by_age and None in (found.life_table, given.age, given.sex):
            return as_dict(found.only("deaths"))
        table = records.life_tables.table(found)
        people = MatchedPopulation.of(records.cohort, settings.model, given, table)
        assert people is not None
        if found.life_table and isinstance(given.age, str):
            self.lost.append("each patient's own age in the severity weight (all have the mean age)")
        return as_dict(found) | {"age": short(people.mean_age), "sex": short(people.share_female)}

    def _others_lost(self, settings: Settings) -> Iterator[str]:
        route, histories, lifetime = self._fitted.route, self._records.histories, self._records.lifetime
        covariates = route.fit.model.design.covariates
        if averaged := [name for name in covariates if name not in route.profile]:
            yield f"the average over the patients' {listing(averaged)} (the model is of one mean patient)"
        if chosen := [name for name in covariates if name in route.profile]:
            yield f"the choice of another profile (the rates are for the chosen {listing(chosen)})"
        if histories.items:
            yield "the counts of items, their unit costs and any error in those (they become fitted costs)"
        elif histories.categories:
            yield "the split of the costs into categories"
        if settings.tree:
            yield "the patients' starting mix, which the model needs if the tree is taken away"
        if settings.tree and self._tables:
            yield "the ageing of the patients if the tree's duration is changed"
        if settings.tree and self._trial.values[:, self._trial.layout.initial_cost].any():
            yield "any difference in the observed cost at the start between the states that the tree leads to"
        if self._analysis.settings_as_given.valuation.horizon is None:
            yield f"the lifetime as the horizon (it becomes {duration(self._trial.horizon)})"
        if not lifetime:
            yield "the limit of the horizon to follow-up (past that, the rates carry on with no life table)"
        for key in ("drift", "turning"):
            if lifetime and getattr(lifetime.settings, key):
                yield f"the {key} of the risks past the data, which widened the intervals"
        for key in ("profiles", "subgroups"):
            if getattr(settings.model, key):
                yield f"the results by {key[:-1]}"
        if self._analysis.replicates:
            yield "the bootstrap (the errors are from the patients' influences)"
        if len(self._estimates.rows) > BLOCK:
            yield f"the correlations between blocks of {BLOCK} parameters, which is the most in one"


def _between(own: str, other: str, gone: float) -> str:
    return other if gone == 1 else f"{short(1 - gone)} * {own} + {short(gone)} * {other}"
