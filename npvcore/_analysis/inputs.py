"""The table of all an analysis's inputs, and its costs and effects at other values of them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from itertools import chain

import numpy as np

from npvcore._analysis.measured_inputs import measured_utilities
from npvcore._arrays import Floats, Ints, Mask
from npvcore._core.memo import Memo
from npvcore._errors import Finding, InputError, Remedy, refusal, unknown_name
from npvcore._models.interface import Builder, DecisionModel, rates_of, records_of
from npvcore._models.tree.model import TreeModel, behind
from npvcore._parameters import valuation as of_valuation
from npvcore._parameters.draws import DRAWS, drawn, seeded
from npvcore._parameters.named import Named, key_of
from npvcore._parameters.parameter import Number, Parameter, Place, Values, addressed, by_name, twice
from npvcore._settings.decision import Decision, Id, Variation
from npvcore._settings.parsing import as_dict
from npvcore._settings.schema import Settings, Valuation
from npvcore._valuation.prices import Coefficients, Prices
from npvcore._valuation.uncertainty import Sampled

RowsOf = Callable[[Sequence[Coefficients]], Floats]
"""From every arm's prices, the coefficients that turn quantities into some results."""
_NO_PRICES = ("number", "parameter")
_TIMING = ("percent", "years")


class Inputs:
    def __init__(
        self, build: Builder, model: DecisionModel, settings: Settings, sampled: Callable[[], Sampled]
    ) -> None:
        self._model, self._settings, self._sampled = model, settings, sampled
        self._build = build
        self._valuation = settings.valuation
        self.named = Named(settings, model.span.horizon)
        self._behind = behind(model)
        self.model_prices = self._behind.prices(self._as_estimated)
        """Of each arm of the model behind any tree, as the estimates have them."""
        self.prices = self._of_the_decision(self.model_prices)
        tables = (settings.valuation, *settings.valuation.arms.values())
        has_utilities = any(table.utilities for table in tables) or model.layout.is_measured
        has_utilities |= any(item.utility is not None for item in settings.valuation.schedule)
        has_utilities |= model.has_qalys if isinstance(model, TreeModel) else bool(len(model.layout.payoffs))
        self.has_life_years = not (isinstance(model, TreeModel) and model.is_alone) or any(
            branch.life_years is not None for branch in model.shape.branches
        )
        self.has_qalys = has_utilities
        effect = settings.decision.effect
        self.effect_row = 1 if has_utilities and not (effect == "life_years" and self.has_life_years) else 2
        """Of an arm's outcomes: QALYs, or else life-years."""
        self.compares_costs_alone = effect == "none" or not (has_utilities or self.has_life_years)
        self._moved = Memo()
        self._slopes: dict[Number, Floats] = {}
        self._draws: dict[int, Values] = {}

    def _of_the_decision(self, of_model: list[Prices]) -> Sequence[Coefficients]:
        return self._model.priced(of_model) if isinstance(self._model, TreeModel) else of_model

    @cached_property
    def table(self) -> list[Parameter]:
        """Every input, with its range and its distribution, and a label that no other has."""
        kinds = ["discount_rate"] * bool(self.last_time) + ["horizon"] * self._model.span.has_horizon
        if self._valuation.effect_discount_rate is not None and self.last_time:
            kinds.insert(1, "effect_discount_rate")
        if self.per_unit(self.find(Id("missing_shift"))).any():
            kinds.append("missing_shift")
        usual = [*self.typed_prices, *(self.find(Id(kind)) for kind in kinds)]
        if self.effect_row == 1:
            usual += self._measured
        typed = filter(None, (parameter.typed for parameter in usual))
        by_places = {parameter.places: parameter for parameter in (*typed, *self.given)}
        every, seen = [], Counter[str]()
        for parameter in (*self.named.inputs, *_told_apart([*self._model.parameters, *by_places.values()])):
            seen[parameter.label] += 1
            label = f"{parameter.label}, no. {seen[parameter.label]}"
            every.append(replace(parameter, label=label) if seen[parameter.label] > 1 else parameter)
        return every

    def counted(self, parameters: Iterable[Parameter]) -> list[Parameter]:
        return [one for one in parameters if not self.is_left_out(one)]

    def is_left_out(self, parameter: Parameter) -> bool:
        """Whether it is of health alone, while costs alone are compared."""
        of_health = ("missing_shift", "effect_discount_rate", "branch_qaly", "branch_life_years")
        id = parameter.id
        if self.compares_costs_alone and id.kind == "parameter":
            keys = set(map(key_of, self.named.uses(str(id.name))))
            return bool(keys) and keys <= {"utilities", "utility", "qaly", "life_years"}
        return self.compares_costs_alone and (
            id.kind.endswith("utility") or bool({id.kind, id.key} & set(of_health))
        )

    @cached_property
    def last_time(self) -> float:
        """At which anything counts, on the clock of discounting."""
        model = self._model
        if not isinstance(model, TreeModel):
            return model.describe().begins + model.span.horizon
        times = (float(branch.time) for branch in model.shape.branches)
        return max((model.duration + model.span.horizon) * model.span.has_horizon, *times)

    @property
    def off_centre(self) -> list[Parameter]:
        """The uncertain inputs whose draws can give another mean result than their typed values do."""
        own = (
            one for one in self._model.parameters if not self._model.from_records or "tree" in one.place[:1]
        )
        return [*self.named.uncertain, *(one for one in own if one.is_uncertain)]

    @cached_property
    def typed_prices(self) -> list[Parameter]:
        records = records_of(self._model)
        in_use = records.pricing.unit_costs.in_use.values() if records else ()
        return of_valuation.typed_prices(self._valuation, self._model.layout.diagram, in_use)

    def is_idle(self, name: str) -> bool:
        """Whether a named parameter is in no setting, or only in unit costs that are not used."""
        in_use = {one.place for one in self.typed_prices}
        return all(place[1] == "unit_costs" and place not in in_use for place in self.named.uses(name))

    @cached_property
    def given(self) -> list[Parameter]:
        """Those of the valuation that have an entry in ``decision.parameters``. A faulty one is refused."""
        found: dict[frozenset[Place], Parameter] = {}
        for entry in (entry for entry in self._settings.decision.parameters if entry.kind != "number"):
            parameter = self.find(entry.id)
            if (earlier := found.get(parameter.places)) and earlier.given:
                entry = _merged(earlier.given, entry, parameter)
            found[parameter.places] = parameter.varied(entry)
        others = (*self._model.parameters, *self.typed_prices) if found else ()
        return seeded(list(found.values()), (number for one in others for number in one.numbers))

    @property
    def uncertain_prices(self) -> list[Parameter]:
        return [parameter for parameter in self.given if parameter.is_uncertain]

    def find(self, id: Id) -> Parameter:
        """An input of the valuation, with no range or distribution of the analyst's."""
        arms, diagram, span = self._behind.arms, self._model.layout.diagram, self._model.span
        if id.arm is not None and id.arm not in arms:
            raise unknown_name("arm", id.arm, arms, "decision.parameters")
        if not id.is_price:
            longest = min(span.longest_horizon, span.typed_until)
            return of_valuation.setting(id, self._valuation, longest, span.limit)
        parameter = of_valuation.price(id, self._valuation, diagram)
        whose = [prices for arm, prices in zip(arms, self.model_prices, strict=True) if id.arm in (None, arm)]
        if id.kind == "utility" and any(
            one.is_measured[diagram.states.index(str(id.state))] for one in whose
        ):
            if measured := [one for one in self._measured if one.id == id]:
                return measured[0]
            raise InputError(
                f"The utility of {id.state} is measured, and its error already counts. Give its range as the "
                "tornado lists it, type one, or remove it from decision.parameters."
            )
        return parameter

    def called(self, label: str, key: str) -> Parameter:
        """The input of that label, which a key of [decision] holds. An unknown one is refused."""
        by_label = {parameter.label: parameter for parameter in self.table}
        if label in by_label:
            return by_label[label]
        text = str(unknown_name("input", label, list(by_label), f"the {Decision.title_of(key)}"))
        if label in self._settings.parameters:
            text = (
                f'"{label}" in the {Decision.title_of(key)} is no input, since it follows from a formula or '
                "is not in use. Name a parameter that is a number, and in use."
            )
        if f"{label} (tree)" in by_label:
            text = (
                f'"{label}" in the {Decision.title_of(key)} is an input of the tree, and also one of the '
                f'model behind it. Name "{label} (tree)" or "{label} (model)", or rename a node.'
            )
        rest = self._settings.decision.with_inputs(lambda other: None if other == label else other)
        remedy = Remedy.setting("Leave it out", f"decision.{key}", as_dict(rest).get(key))
        raise refusal(Finding(text, (remedy,), f"decision.{key}", in_keys=f"The setting is decision.{key}."))

    def refuse_unfit(self) -> None:
        """An entry of [decision] that is about no input, or that its input cannot have."""
        for entry in self._settings.decision.parameters:
            if entry.kind != "number":
                self.find(entry.id).varied(entry)
            elif addressed(entry, self._model.parameters) is None:
                labels = [parameter.label for parameter in self._model.parameters]
                raise unknown_name("number", entry.id.in_words, labels, "decision.parameters")
        decision = self._settings.decision
        for key, lists in (("groups", decision.groups.values()), ("two_way", decision.two_way)):
            for label in chain.from_iterable(lists):
                self.called(label, key)

    def fits(self, entry: Variation) -> bool:
        """Whether it is about an input that there is, which can have that range and distribution."""
        with suppress(InputError):
            found = (
                addressed(entry, self._model.parameters) if entry.kind == "number" else self.find(entry.id)
            )
            return bool(found and found.varied(entry))
        return False

    def drawn(self, count: int) -> Values:
        """Of every uncertain input."""
        uncertain = [*self._model.parameters, *self.uncertain_prices]
        return drawn(uncertain, count, self._settings.inference.seed) | self.named.drawn(count)

    def drawn_prices(self, count: int) -> Values:
        """Those that have a distribution, and any formulas that the model does not apply itself."""
        if count not in self._draws:
            typed = drawn(self.uncertain_prices, count, self._settings.inference.seed)
            self._draws[count] = typed | self.drawn_formulas(count)
        return self._draws[count]

    def drawn_formulas(self, count: int) -> Values:
        """The draws of those formulas; if the means decide, centred on the typed values."""
        found = self._followed(self.named.drawn(count) if self._formulas else {})
        return {number: rows - self._to_means.get(number.place, 0.0) for number, rows in found.items()}

    @cached_property
    def _to_means(self) -> dict[Place, float]:
        """How far the means of those formulas' draws lie above their typed values, if the means decide."""
        if self._settings.decision.basis != "draws" or not self._formulas:
            return {}
        draws = self._followed(self.named.drawn(DRAWS))
        return {number.place: float((rows - number.value).mean()) for number, rows in draws.items()}

    @cached_property
    def _as_estimated(self) -> Valuation:
        valuation = self._valuation
        for number in self._formulas if self._to_means else ():
            mean = number.value + self._to_means.get(number.place, 0.0)
            valuation = of_valuation.with_value(valuation, number, mean)
        return valuation

    @cached_property
    def _formulas(self) -> list[Number]:
        """The prices that are formulas, unless the model applies those."""
        if self._model.layout.formulas or not self._settings.parameters:
            return []
        numbers = (number for one in self.typed_prices for number in one.numbers if number.formula)
        return list({number.place: number for number in numbers}.values())

    def _followed(self, values: Values) -> Values:
        named = by_name(values)
        return {
            number: number.formula.at(named)
            for number in self._formulas
            if number.formula and number.formula.names & named.keys()
        }

    def compared(self, outcomes: Floats) -> Floats:
        """Cost and effect, from the three outcomes on the second axis. Health that is not compared is 0."""
        found = outcomes[:, [0, self.effect_row]]
        if self.compares_costs_alone:
            found[:, 1] = 0
        return found

    def _cost_and_effect(self, every: Sequence[Coefficients]) -> Floats:
        """Shape (arms, 2, quantities)."""
        return self.compared(np.array([prices.outcomes(self._model.layout) for prices in every]))

    def terms(self, values: Values, rows_of: RowsOf | None = None) -> Iterator[Floats]:
        """The coefficients at the typed prices, and then their slopes by each of the prices in ``values``.

        By default they are those of cost and effect.
        """
        typed = rows_of(self.prices) if rows_of else self._typed_rows
        yield typed
        slopes = {} if rows_of else self._slopes
        rows_of = rows_of or self._cost_and_effect
        for number in values:
            if number not in slopes:
                step = max(abs(number.value), 1.0)
                is_applied = number.formula and self._model.layout.formulas
                before = rows_of(self._prices_with(number, 0)) if is_applied else typed
                slopes[number] = (rows_of(self._prices_with(number, step)) - before) / step
            yield slopes[number]

    def per_unit(self, parameter: Parameter) -> Floats:
        """Shape (arms, 2): what cost and effect gain when a cost or a utility rises by 1."""
        values = parameter.at(np.array([parameter.numbers[0].value + 1]))
        prices = {number: rows for number, rows in values.items() if "tree" not in number.place[:1]}
        _, *slopes = (np.einsum("arq,aq->ar", rows, self.quantities) for rows in self.terms(prices))
        gain = priced(prices, [np.zeros((1, len(self.prices), 2)), *(slope[None] for slope in slopes)])[0]
        for number in (number for number in values if number not in prices):
            assert isinstance(self._model, TreeModel)
            paid = self._model.paid(number, rates_of(self._model, self._valuation))
            gain[:, 0] += (values[number] - number.value) * paid
        return np.where(np.abs(gain) > 1e-12, gain, 0.0)

    def evaluate(self, values: Values, strict: bool = False) -> Floats:
        """Shape (rows, arms, 2): cost and effect in each row; NaN in one where they cannot be computed.

        With ``strict``, also in one that the model has to alter, as by scaling its chances to fit.
        """
        count = max(map(len, values.values()))
        named = {number: rows for number, rows in values.items() if number.id.kind == "parameter"}
        rebuilt = {
            one: rows for one, rows in named.items() if self.named.needs_another_model(str(one.id.name))
        }
        if not rebuilt:
            return self._evaluated(values, count, strict)
        others = {number: rows for number, rows in values.items() if number not in rebuilt}
        found = np.full((count, len(self._model.arms), 2), np.nan)
        for changes, some in _alike(rebuilt, count):
            with suppress(InputError):
                inputs = self._at({str(number.id.name): value for number, value in changes})
                numbers = {number.place: number for one in inputs._model.parameters for number in one.numbers}
                moved = {
                    numbers.get(number.place, number): rows[some]
                    for number, rows in others.items()
                    if (rows[some] != number.value).any()
                }
                found[some] = inputs._evaluated(moved, len(some), strict)
        return found

    def _at(self, values: dict[str, float]) -> "Inputs":
        """With other values of some named parameters."""
        if not values:
            return self
        settings = self.named.settings_at(values)
        return Inputs(self._build, self._build(settings), settings, self._sampled)

    def _evaluated(self, values: Values, count: int, strict: bool) -> Floats:
        own = {number: rows for number, rows in values.items() if self._is_the_models(number)}
        is_unfit = np.zeros(count, dtype=bool)
        for number, rows in self._followed_counts(values):
            is_fit = (rows >= number.bounds[0]) & (rows <= number.bounds[1])
            own[number] = np.where(is_fit, rows, number.value)
            is_unfit |= ~is_fit
        typed = {number: rows for number, rows in values.items() if number.id.kind not in _NO_PRICES}
        timing = {number: rows for number, rows in typed.items() if number.unit in _TIMING}
        prices = {number: rows for number, rows in typed.items() if number not in timing}
        prices |= self._followed(values)
        is_own = np.zeros(count, dtype=bool)
        for number, rows in own.items():
            is_own |= rows != number.value
        quantities = np.full((count, *self.quantities.shape), np.nan)
        for changes, alike in _alike(timing, count):
            for some, of_model in ((alike[is_own[alike]], own), (alike[~is_own[alike]], {})):
                with suppress(InputError):  # The cost models may not be estimable at another horizon.
                    numbers = {number: rows[some] for number, rows in of_model.items()}
                    if len(some):
                        quantities[some] = self._quantities_with(numbers, changes, strict)
        found = priced(prices, (np.einsum("arq,daq->dar", rows, quantities) for rows in self.terms(prices)))
        if strict:
            is_unfit |= self._has_unfit_utility(by_name(values), count)
        found[is_unfit] = np.nan
        return found

    def _followed_counts(self, values: Values) -> Iterator[tuple[Number, Floats]]:
        """A count follows its formula, but for the rows in which it has another value of its own."""
        named = by_name(values)
        for number in (number for one in self._model.parameters for number in one.numbers if named):
            formula = self.named.counts.get(number.place)
            if formula and formula.names & named.keys():
                own = values.get(number, number.value)
                yield number, np.where(own != number.value, own, formula.at(named))

    def _is_the_models(self, number: Number) -> bool:
        """Whether the quantities depend on it."""
        if number.id.kind != "parameter":
            return number.id.kind == "number"
        uses = self.named.uses(str(number.id.name))
        return bool(self._model.layout.formulas) or any(place[0] != "valuation" for place in uses)

    def _has_unfit_utility(self, named: dict[str, Floats], count: int) -> Mask:
        """The rows in which a formula gives one that could not be typed."""
        found = np.zeros(count, dtype=bool)
        for number in (number for one in self.typed_prices for number in one.numbers if named):
            if number.formula and not number.is_timed:
                amounts = number.formula.at(named)
                found |= (amounts < number.bounds[0]) | (amounts > number.bounds[1])
        return found

    @cached_property
    def _typed_rows(self) -> Floats:
        return self._cost_and_effect(self.prices)

    @cached_property
    def quantities(self) -> Floats:
        """Shape (arms, quantities), at the horizon and the typed values."""
        horizon = np.array([self._model.span.horizon])
        return self._model.quantities(horizon, rates_of(self._model, self._valuation))[:, 0]

    @cached_property
    def model_quantities(self) -> Floats:
        """The same of the model behind any tree, from its own start."""
        model = self._behind
        return (
            self.quantities
            if model is self._model
            else model.evaluate({}, rates_of(model, self._valuation))[0]
        )

    def _quantities_with(
        self, numbers: Values, timing: Iterable[tuple[Number, float]], strict: bool
    ) -> Floats:
        model, valuation = self._model, self._valuation
        for number, value in timing:
            valuation = of_valuation.with_value(valuation, number, value)
        if valuation.horizon != self._valuation.horizon:
            model = self._build(self._settings.model_copy(update={"valuation": valuation}))
        if not numbers and valuation is self._valuation:
            return self.quantities
        quantities = model.evaluate(numbers, rates_of(model, valuation))
        if strict and numbers:
            quantities[model.describe().altered_rows(numbers)] = np.nan
        return quantities

    @cached_property
    def _with_own(self) -> Valuation:
        """An arm with a distribution of its own for a price no longer follows the price for all arms."""
        valuation = self._as_estimated
        for parameter in self.uncertain_prices:
            if parameter.id.arm and not parameter.id.line:
                valuation = of_valuation.with_value(valuation, parameter, parameter.value)
        return valuation

    def _prices_with(self, number: Number, more: float) -> Sequence[Coefficients]:
        if number.place[0] != "measured":
            value = number.value + self._to_means.get(number.place, 0.0) + more
            valuation = of_valuation.with_value(self._with_own, number, value)
            return self._moved.get((number, more), lambda: self._model.prices(valuation))
        is_it = np.array(self._model.layout.diagram.states) == number.id.state
        moved = [
            replace(prices, utility=prices.utility + more * is_it * prices.is_measured)
            if number.id.arm in (None, arm)
            else prices
            for arm, prices in zip(self._behind.arms, self.model_prices, strict=True)
        ]
        return self._of_the_decision(moved)

    @cached_property
    def _measured(self) -> list[Parameter]:
        model = self._behind

        def sampled() -> Sampled:
            return model.sampled(None, np.array([model.span.horizon]), rates_of(model, self._valuation))[0]

        of_model = self._sampled if model is self._model else cache(sampled)
        return measured_utilities(model, self.model_prices, self.model_quantities, of_model)


def _alike(values: Values, count: int) -> Iterator[tuple[list[tuple[Number, float]], Ints]]:
    """Each set of changes from the typed values, with the rows that have it."""
    if not values:
        yield [], np.arange(count)
        return
    distinct, which = np.unique(np.column_stack(list(values.values())), axis=0, return_inverse=True)
    for place, row in enumerate(distinct.tolist()):
        changes = [
            (number, value) for number, value in zip(values, row, strict=True) if value != number.value
        ]
        yield changes, np.flatnonzero(which.ravel() == place)


def priced(values: Values, of_terms: Iterable[Floats]) -> Floats:
    """Results in each row of some prices, from those of each of `Inputs.terms`, with the rows first."""
    terms = iter(of_terms)
    total = next(terms)
    for (number, rows), slope in zip(values.items(), terms, strict=True):
        total = total + np.einsum("d,d...->d...", rows - number.value, slope)
    return total


def _told_apart(inputs: Sequence[Parameter]) -> Iterator[Parameter]:
    """Neither a branch nor a transition keeps a label that both have, so no group can pass between them."""
    ends = [" (tree)" if "tree" in one.place[:1] else " (model)" for one in inputs]
    owners = Counter(label for label, _ in {(one.label, end) for one, end in zip(inputs, ends, strict=True)})
    for one, end in zip(inputs, ends, strict=True):
        yield replace(one, label=one.label + end, plain=one.plain + end) if owners[one.label] > 1 else one


def _merged(first: Variation, second: Variation, parameter: Parameter) -> Variation:
    """Two ways to name one item may give it a range and a distribution, but not two of either."""
    given = [
        entry.model_dump(include={"low", "high", "distribution", "se"}, exclude_none=True)
        for entry in (first, second)
    ]
    if first.id == second.id or given[0].keys() & given[1].keys():
        raise twice(parameter)
    return second.replaced(**given[0])
