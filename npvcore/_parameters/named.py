"""The named parameters: each as a row of the table of inputs, where it is used, and its draws."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Mask
from npvcore._errors import InputError, unknown_name
from npvcore._formulas.formula import Formula, Given
from npvcore._formulas.tree import faulty, quoted
from npvcore._parameters.calendar import Calendar
from npvcore._parameters.parameter import Number, Parameter, Range, Unit, Values, by_name
from npvcore._parameters.printed import blocks_of, distribution_of, in_block
from npvcore._settings.decision import Id, Variation
from npvcore._settings.names import name_of
from npvcore._settings.parameters import NamedParameter
from npvcore._settings.parsing import changed
from npvcore._settings.schema import Settings
from npvcore._settings.section import Place

_ANY: Range = (-math.inf, math.inf)
_AT_ONCE = 500_000
"""Values of a formula, over times and draws."""
_KINDS: dict[str, tuple[Unit, Range]] = {
    **dict.fromkeys(("initial_cost", "state_costs", "cost"), ("money", _ANY)),
    **dict.fromkeys(("utilities", "utility"), ("utility", (-10, 10))),
    **dict.fromkeys(("probability", "start", "shares"), ("number", (0, 1))),
    **dict.fromkeys(("rate", "count", "population", "time"), ("number", (0, math.inf))),
    **dict.fromkeys(("hazard_ratio", "relative_risk", "ratio", "mortality_ratio"), ("ratio", (0, math.inf))),
    **dict.fromkeys(("discount_rate", "effect_discount_rate"), ("percent", (0, 0.99))),
    **dict.fromkeys(("parameters", "qaly", "life_years"), ("number", _ANY)),
}
"""The unit and the bounds of what stands under each key that takes a formula."""
_REBUILT = ("discount_rate", "effect_discount_rate", "mortality_ratio", "count", "shares")
"""Their parameters have no draws, and other values of most need another model."""


class Draws(NamedTuple):
    values: Values
    dropped: int
    culprits: list[str]
    """The formulas that were undefined in those."""
    wild: list[str]
    """The formulas whose standard deviation a few draws make larger than the width of their 95% limits."""


@lru_cache(4)
def _kept(key: object, count: int) -> list[Draws]:
    """A place for some draws, which a model, its inputs and its next revision all ask for."""
    return []


def _is_wild(draws: Floats) -> bool:
    """Draws that mostly lie on a floor have narrow limits, and are not."""
    tail = draws.size // 40
    low, middle, high = np.sort(draws, axis=None)[
        [tail, draws.size // 2, -1 - tail]
    ]  # np.quantile is slower.
    return bool(low < middle and high - low < draws.std())


def key_of(place: Place) -> str:
    """The key of a formula's place, which a state's name or a curve's parameter may follow."""
    place = place[2:] if place[1] == "arms" else place
    if place[1] in _KINDS:
        return str(place[1])
    return "parameters" if place[-2] == "parameters" else str(place[-1])


class Named:
    """They are checked as it is made. Formulas that depend on time are followed up to the horizon."""

    def __init__(self, settings: Settings, horizon: float = 0.0) -> None:
        self._settings = settings
        self._horizon = horizon
        self._calendar = Calendar.of(settings.cohort, settings.entering)
        self._scope = settings.scope
        found = settings.formulas if settings.parameters or settings.tables else []
        self._formulas = [(place, one.formula) for place, one in found]
        self._places = defaultdict[str, list[tuple[Place, Formula]]](list)
        for place, formula in self._formulas:
            for name in formula.names:
                self._places[name].append((place, formula))
        try:
            self.blocks = list(blocks_of(settings.correlations, settings.parameters))
            self.every = {name: self._parameter(name, entry) for name, entry in settings.parameters.items()}
        except InputError as error:
            error.setting = "parameters"
            raise
        self.inputs = [one for name, one in self.every.items() if name in self._places and not one.formula]
        """Those that are numbers, and that some setting rests on."""
        self.uncertain = [one for one in self.inputs if one.is_uncertain]
        self._refuse_unfit_distributions()

    def uses(self, name: str) -> list[Place]:
        """The settings that rest on it, directly or through other parameters."""
        return [place for place, _ in self._places.get(name, ())]

    def drawn_with(self, section: str) -> set[str]:
        """The uncertain ones that a section of the settings rests on, and any correlated with those."""
        uncertain = {one.label for one in self.uncertain}
        names = {name for name in uncertain if any(place[0] == section for place in self.uses(name))}
        return names.union(*(block.names for block in self.blocks if names & set(block.names)))

    @property
    def unused(self) -> list[str]:
        return [name for name in self.every if name not in self._places]

    @property
    def unused_tables(self) -> list[str]:
        used = {name for _, formula in self._formulas for name, _ in formula.tables}
        return [name for name in self._settings.tables if name not in used]

    def find(self, name: str, where: str = "the parameters") -> Parameter:
        if name not in self.every:
            raise unknown_name("parameter", name, list(self.every), where)
        return self.every[name]

    def needs_another_model(self, name: str) -> bool:
        """Whether another value of it changes a setting that a model cannot take in rows."""
        places = (place for place in self.uses(name) if place[0] != "budget" and place not in self.counts)
        return any(key_of(place) in _REBUILT for place in places)

    @cached_property
    def counts(self) -> dict[Place, Formula]:
        """Those that follow a formula in rows. Entries with a name do not, as equal values tie them."""
        entries = self._settings.cohort.transitions if self._settings.cohort else ()
        return {
            place: formula
            for place, formula in self._formulas
            if key_of(place) == "count" and not entries[int(place[2])].name
        }

    def settings_at(self, values: Mapping[str, float]) -> Settings:
        """With those numbers in place of some parameters that have no distribution."""
        return changed(self._settings.without("scenarios", "budget"), parameters=values)

    def drawn(self, count: int) -> Values:
        """Of each that is uncertain and in use."""
        return self.draws(count).values

    def draws(self, count: int) -> Draws:
        """A draw for which some formula is undefined is dropped, and another is used twice in its place."""
        kept = _kept(self.key_of_draws, count)
        if not kept:
            kept.append(self._draws(count))
        return kept[0]

    def _draws(self, count: int) -> Draws:
        every = self._sampled(count)
        faults = {one.text: self._undefined(one, every, count) for one in self._drawn_formulas}
        is_dropped = reduce(np.logical_or, faults.values(), np.zeros(count, dtype=bool))
        culprits = [text for text, is_undefined in faults.items() if is_undefined.any()]
        if is_dropped.mean() > 0.5:
            problem = "has no value in most draws. Check the distributions of its parameters."
            raise InputError(str(faulty(culprits[0], problem)), setting="parameters")
        dropped = np.flatnonzero(is_dropped)
        spare = np.flatnonzero(~is_dropped)[: len(dropped)]
        for draws in every.values():
            draws[dropped] = draws[spare]
        values = {one.numbers[0]: every[one.label] for one in self.uncertain}
        named = by_name(values)
        wild = [one.text for one in self._drawn_formulas if not one.times and _is_wild(one.at(named))]
        return Draws(values, len(dropped), culprits, wild)

    @cached_property
    def key_of_draws(self) -> object:
        """All that they depend on, besides their count."""
        settings = self._settings
        formulas = tuple(self._drawn_formulas)
        is_timed = any(formula.times for formula in formulas)
        numbers = tuple(one.numbers[0] for one in self.uncertain)
        times = (self._calendar, self._horizon) if is_timed else None
        return numbers, settings.correlations, settings.inference.seed, formulas, times

    @cached_property
    def _drawn_formulas(self) -> list[Formula]:
        names = {one.label for one in self.uncertain}
        return list(dict.fromkeys(formula for _, formula in self._formulas if formula.names & names))

    def _sampled(self, count: int) -> dict[str, Floats]:
        """Each has a random stream of its own, which follows from the seed and its name alone."""

        def random(name: str, purpose: int) -> np.random.Generator:
            return np.random.default_rng([self._settings.inference.seed, purpose, *name.encode()])

        scores: dict[str, Floats] = {}
        for block in self.blocks:
            own = np.array([random(name, 4).standard_normal(count) for name in block.names])
            scores |= dict(zip(block.names, block.root.T @ own, strict=True))
        found = {}
        for name, parameter in ((one.label, one) for one in self.uncertain):
            assert parameter.distribution is not None
            if name in scores:
                found[name] = parameter.distribution.at_scores(scores[name], random(name, 3))
            else:
                found[name] = parameter.distribution.sample(count, random(name, 3))
        return found

    def _undefined(self, formula: Formula, draws: Given, count: int) -> Mask:
        """Whether each draw leaves it with no value, at a time when the typed values give one."""
        if not formula.times:
            return np.isnan(formula.at(draws))
        found = np.zeros(count, dtype=bool)
        deepest = formula.last_state_cycle + 2
        for times in self._calendar.blocks(formula, self._horizon, _AT_ONCE // count, deepest=deepest):
            is_undefined = np.isnan(formula.at({**draws, **times}))
            if is_undefined.any():
                is_due = ~np.isnan(formula.at(times)) & (times["state_cycle"] <= times["cycle"])
                found |= (is_undefined & is_due).any(axis=(0, 1))
        return found

    def _parameter(self, name: str, entry: NamedParameter) -> Parameter:
        formula = self._scope.formula(entry.definition) if isinstance(entry.definition, str) else None
        formula = None if formula is None or formula.is_constant else formula
        value = self._scope.values.get(name, math.nan)
        block = next((block for block in self.blocks if name in block.names), None)
        if formula and (entry.distribution or block or (entry.low, entry.high) != (None, None)):
            raise InputError(
                f'"{name}" follows from the formula {quoted(formula.text)}, so it has no distribution, '
                "correlation or range of its own. Give those to the parameters in the formula, or multiply "
                "it by one that is uncertain."
            )
        distribution = distribution_of(name, entry, value)
        distribution = in_block(name, block, distribution, value) if block else distribution
        unit, bounds = self._kind(name)
        id = Id("parameter", name=name)
        number = Number(id, value, distribution, ("parameters", name), name, entry.label or name, unit)
        number = replace(number, source=entry.source, bounds=bounds, formula=formula)
        parameter = Parameter.of([number], (0.0, max(0.06, 2 * value)) if unit == "percent" else None)
        if (entry.low, entry.high) == (None, None):
            return parameter
        return replace(
            parameter, given=Variation.model_construct(kind=id.kind, low=entry.low, high=entry.high)
        )

    def _kind(self, name: str) -> tuple[Unit, Range]:
        """Its unit and its bounds, from the settings in which it stands alone."""
        kinds = [
            _KINDS[key_of(place)] for place, formula in self._places.get(name, ()) if formula.tree == name
        ]
        units = {unit for unit, _ in kinds}
        lows, highs = zip(_ANY, *(bounds for _, bounds in kinds), strict=True)
        return units.pop() if len(units) == 1 else "number", (max(lows), min(highs))

    def _refuse_unfit_distributions(self) -> None:
        for parameter in self.uncertain:
            for place in (place for place in self.uses(parameter.label) if key_of(place) in _REBUILT):
                raise InputError(
                    f'"{parameter.label}" has a distribution, and {name_of(place)} rests on it, which is not '
                    "drawn. Give the parameter a range in place of its distribution, or type a number there.",
                    setting="parameters",
                )
