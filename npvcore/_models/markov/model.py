"""A Markov cohort model. Its estimate is the model at the typed values, and its errors come from draws."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from npvcore import _limits
from npvcore._arrays import Floats, Mask
from npvcore._core.clock import tolerance
from npvcore._core.flows import Start
from npvcore._core.memo import Memo
from npvcore._data.life_tables.files import LifeTables
from npvcore._errors import Finding, InputError, Remedy, about, counted, refusal
from npvcore._formulas.formula import Given, following_formula
from npvcore._models.markov import amounts
from npvcore._models.markov.continuous import Continuous
from npvcore._models.markov.cycles import OVER, Cycles
from npvcore._models.markov.description import MarkovDescription
from npvcore._models.markov.formula_checks import refuse_unfit_amount, refuse_unfit_chances
from npvcore._models.markov.gaps import Gaps, on_other_endings, typed_until
from npvcore._models.markov.numbers import on_shared_names
from npvcore._models.markov.remarks import (
    conventions,
    on_outliving,
    refuse_what_needs_records,
    unused_settings,
)
from npvcore._models.markov.size import Sizes
from npvcore._models.markov.specification import Specification
from npvcore._models.markov.trace import Trace, quantities_of
from npvcore._models.span import Span
from npvcore._parameters.draws import drawn, draws_of, own_inputs
from npvcore._parameters.named import Named
from npvcore._parameters.parameter import Parameter, Values, by_name
from npvcore._parameters.ratios import unmet_limits
from npvcore._settings.schema import ArmPrices, Settings, Valuation
from npvcore._valuation.discounting import Rates
from npvcore._valuation.prices import Prices
from npvcore._valuation.quantities import QuantityLayout
from npvcore._valuation.schedule import windows_of
from npvcore._valuation.uncertainty import Sampled, SampledOccupancy
from npvcore._words import duration, in_digits

_CYCLES_OFFERED = 2000
_AT_ONCE = 10_000_000
"""Drawn quantities, over several horizons."""
_KEPT_TOGETHER = _limits.MARKOV_FIGURES // 8
"""Traces of more figures are kept with no others, and a model keeps no more of the rows that it tries."""
_MANY_SCALED = 0.01


class MarkovModel:
    """A `DecisionModel` with states over time. ``kept`` outlives it, and holds the traces."""

    from_records = None
    start = Start()

    def __init__(self, settings: Settings, life_tables: LifeTables, kept: Memo) -> None:
        assert settings.cohort is not None
        cohort, entered = settings.cohort, tuple[str, ...]()
        if settings.tree:
            cohort = cohort.replaced(start={}, draws=draws_of(settings, False))
            entered = tuple(sorted({branch.state for branch in settings.tree.branches if branch.state}))
        diagram = settings.diagram.without("positions")
        population = settings.entering
        self._settings = settings
        self._kept = kept
        self._tried: list[tuple[list[Trace], float]] = []
        """The traces of rows of values that are kept, with their figures."""
        refuse_what_needs_records(settings)
        table = life_tables.table(population)
        parts = cohort, diagram, population, table, entered
        self.specification = specification = kept.get(parts, lambda: Specification(*parts))
        self.arms = cohort.arms
        self.diagram = specification.diagram
        self.layout = self._layout()
        self.timed = list(amounts.timed_amounts(self.layout))
        self.engine: Cycles | Continuous
        self._names = specification.names
        """Of the parameters that a trace depends on."""
        if cohort.cycle is None:
            self.engine = Continuous(specification, self.layout.windows)
        else:
            self.engine = Cycles(specification, self.layout.windows, timed=self.timed)
            self._names = self._names.union(*(amount.formula.names for amount in self.engine.timed))
        prices = settings.valuation.only(*ArmPrices.model_fields, "arms", "schedule")
        self.parameters = kept.get((specification, settings.decision.parameters, prices), self._parameters)
        self.uncertain = [parameter for parameter in self.parameters if parameter.is_uncertain]
        self.span = self._span()
        self.named = Named(settings, self.span.horizon)
        self._has_drawn_traces = bool(self.uncertain) or any(
            one.label in self._names for one in self.named.uncertain
        )
        self.has_draws = bool(self.uncertain or self.named.uncertain) or any(
            entry.distribution for entry in settings.decision.parameters
        )
        self._sizes = Sizes(specification, self.parameters, self.named, self.engine, self.layout)
        self._sizes.refuse_too_large(settings, self.span.horizon)
        self._refuse_overflow()
        for amount in self.timed:
            refuse_unfit_amount(amount, specification.calendar, self.span.horizon)

    def _layout(self) -> QuantityLayout:
        valuation = self._settings.valuation
        windows = windows_of(valuation.schedule, self.diagram, self.arms, 0.0)
        plain = QuantityLayout(self.diagram, 0, windows)
        if not any(following_formula(amount) for _, amount in valuation.formulas):
            return plain
        every = (price for prices in self.prices(valuation) for price in prices.formulas)
        formulas = dict.fromkeys((price.base(plain), price.formula) for price in every)
        return QuantityLayout(self.diagram, 0, windows, formulas=tuple(formulas))

    @property
    def states(self) -> "MarkovModel":
        return self

    def describe(self) -> MarkovDescription:
        return MarkovDescription(self._settings, self.specification, self._notes, self._scaled_rows)

    def warnings(self) -> list[Finding]:
        settings, specification = self._settings, self.specification
        found = [
            *specification.warnings(),
            *self._gaps.warnings(),
            *on_other_endings(settings, specification, True),
            *on_outliving(specification, self.span.horizon),
            *self._on_errors(True),
            *unused_settings(settings, specification, self.span),
            *self._on_scaled_draws(True),
        ]
        return list(about("cohort", found))

    def _notes(self) -> list[Finding]:
        """The notes that concern an input, each with its setting."""
        settings, specification = self._settings, self.specification
        return [
            *self._gaps.remarks(),
            *on_other_endings(settings, specification, False),
            *conventions(settings, specification, self.span),
            *self._on_errors(False),
            *self._on_scaled_draws(False),
        ]

    def prices(self, valuation: Valuation) -> list[Prices]:
        return [Prices.of(valuation, arm, self.diagram) for arm in self.arms]

    def known_until(self, start: Start | None = None) -> Floats:
        return np.full(len(self.arms), self.span.limit)

    def quantities(self, horizons: Floats, rates: Rates, start: Start | None = None) -> Floats:
        traces = self.traces(start, horizons.max(initial=0))
        return self._with_amounts(self._quantities(traces, horizons, rates), traces, {}, horizons, rates)[0]

    def evaluate(self, values: Values, rates: Rates, start: Start | None = None) -> Floats:
        horizon = np.array([self.span.horizon])
        if not values:
            return self.quantities(horizon, rates, start).swapaxes(0, 1)
        count = max(map(len, values.values()))
        traces = self._traces_at(values, start)
        found = self._around_the_estimate(traces, values, count, horizon, rates, start)[:, :, 0]
        found[self._faults(traces, values, count)[1]] = np.nan
        return found

    def occupancy(self, times: Floats, start: Start | None = None) -> Floats:
        traces = self.traces(start, times.max(initial=0))
        shares = np.array([trace.occupancy_at(times)[..., 0] for trace in traces])
        is_early = times < (start or self.start).time - tolerance(times)
        return np.where(is_early[:, None], np.nan, shares)

    def sampled(
        self, contrasts: Floats | None, horizons: Floats, rates: Rates, start: Start | None = None
    ) -> list[Sampled]:
        count, every = self.specification.cohort.draws, []
        traces = self._drawn(start, horizons.max()) if self.has_draws else None
        figures = len(horizons) * count * len(self.arms) * self.layout.size if traces else 0
        named = self.named.drawn(count)
        for some in np.array_split(horizons, min(1 + figures // _AT_ONCE, len(horizons))):
            values = self.quantities(some, rates, start)
            draws = self._around_the_estimate(traces, named, count, some, rates, start) if traces else None
            for at in range(len(some)):
                found = Sampled(values[:, at], None, None if draws is None else draws[:, :, at])
                every.append(found if contrasts is None else found.projected(contrasts))
        return every

    def sampled_occupancy(
        self, states: Floats, times: Floats, start: Start | None = None
    ) -> SampledOccupancy:
        values, draws = np.clip(self.occupancy(times, start) @ states, 0, 1), None
        if self._has_drawn_traces:
            each = (trace.occupancy_at(times, states).T for trace in self._drawn(start, times.max(initial=0)))
            shape = (1 + self.specification.cohort.draws, len(times))
            draws = np.stack([np.broadcast_to(one, shape) for one in each], axis=1)
            draws = (np.nan_to_num(values) + draws[1:] - draws[0]).clip(0, 1)
        return SampledOccupancy(values, lambda arms: np.inf, replicates=draws)

    def traces(self, start: Start | None = None, end: float = 0.0) -> list[Trace]:
        """Each arm's at the typed values, to the horizon at least."""
        return self._traces("typed", lambda: self.specification.typed, start, end)

    def _traces_at(self, values: Values, start: Start | None = None) -> list[Trace]:
        """With the typed values as their first draw, and then each row."""
        values = self._of_traces(values)
        if not values:
            return self.traces(start)
        return self._traces(_key(values), lambda: self.specification.after_the_typed(values), start, 0, True)

    def _drawn(self, start: Start | None, end: float) -> list[Trace]:
        specification, seed = self.specification, self._settings.inference.seed
        if not self._has_drawn_traces:
            return self.traces(start, end)

        def values() -> Values:
            own = drawn(self.uncertain, specification.cohort.draws, seed)
            return specification.after_the_typed(own | self._named_draws)

        return self._traces(self._key_of_draws, values, start, end)

    def _of_traces(self, values: Values) -> Values:
        """Without the named parameters that only prices follow."""
        return {
            number: rows
            for number, rows in values.items()
            if number.id.kind != "parameter" or number.id.name in self._names
        }

    @cached_property
    def _named_draws(self) -> Values:
        return self._of_traces(self.named.drawn(self.specification.cohort.draws))

    @cached_property
    def _key_of_draws(self) -> object:
        """All that they depend on, besides the specification."""
        each = (
            (one.place, one.stream, one.distribution, one.has_given_distribution) for one in self.uncertain
        )
        return self._settings.inference.seed, tuple(each), _key(self._named_draws)

    def _parameters(self) -> list[Parameter]:
        specification = self.specification
        return [
            replace(one, total=specification.totals[one.numbers[0]]) if one.id.key == "count" else one
            for one in own_inputs(specification.numbers, self._settings, self.diagram)
        ]

    def _traces(
        self,
        key: object,
        values_of: Callable[[], Values],
        start: Start | None,
        end: float,
        is_tried: bool = False,
    ) -> list[Trace]:
        """A longer one serves any horizon, so that a slider seldom reruns anything."""
        specification, engine, start = self.specification, self.engine, start or self.start
        end = max(end, self.span.horizon, start.time)
        if start.time == 0 and start.state is not None and specification.mix[start.state] == 1:
            start = self.start
        place: tuple[object, ...] = (specification, self.layout.windows, key, start)
        if isinstance(engine, Continuous):
            place += (engine.end_for(end, start.time),)
        else:
            place += engine.timed
        found: list[Trace] = self._kept.get(place, list)
        if not found or min(trace.times[-1] for trace in found) < end - tolerance(end):
            if end > self.span.horizon:
                self._sizes.refuse_too_large(self._settings, end, key == self._key_of_draws)
            found.clear()
            values = values_of()
            sizes = (self._sizes.of_trace(arm, end, arm.draws(values)) for arm in set(specification.traced))
            figures = sum(size.figures for size in sizes)
            if figures > _KEPT_TOGETHER:
                self._kept.clear()
                found = self._kept.get(place, list)
            if is_tried:
                while self._tried and figures + sum(held for _, held in self._tried) > _KEPT_TOGETHER:
                    self._tried.pop()[0].clear()
                self._tried.append((found, figures))
            by_arm = {
                arm: engine.trace(arm, values, start, end) for arm in dict.fromkeys(specification.traced)
            }
            found[:] = [by_arm[arm] for arm in specification.traced]
        return list(found)

    def _quantities(self, traces: list[Trace], horizons: Floats, rates: Rates, draws: int = 1) -> Floats:
        """Shape (draws, arms, horizons, quantities)."""
        distinct = {id(trace): trace for trace in traces}
        each = {
            key: quantities_of(trace, self.engine, self.layout, horizons, rates)
            for key, trace in distinct.items()
        }
        shape = (draws, len(horizons), self.layout.size)
        return np.stack([np.broadcast_to(each[id(trace)], shape) for trace in traces], axis=1)

    def _around_the_estimate(
        self,
        traces: list[Trace],
        values: Values,
        count: int,
        horizons: Floats,
        rates: Rates,
        start: Start | None,
    ) -> Floats:
        """For some rows of values, from traces whose first draw is the typed ones."""
        found = self._quantities(traces, horizons, rates, 1 + count)
        if isinstance(self.engine, Continuous):
            found = (found + (self.quantities(horizons, rates, start) - found[0])).clip(0)
        named = {number: np.append(number.value, rows) for number, rows in values.items()}
        return self._with_amounts(found, traces, by_name(named), horizons, rates)[1:]

    def _with_amounts(
        self, found: Floats, traces: list[Trace], named: Given, horizons: Floats, rates: Rates
    ) -> Floats:
        """The quantities (draws, arms, horizons, ·), with those of the prices that are formulas filled in."""
        for (base, formula), place in self.layout.formulas.items():
            if not formula.times:
                found[..., place] = found[..., base] * formula.at(named).reshape(-1, 1, 1)
        for amount in self.timed:
            assert isinstance(self.engine, Cycles)
            each: dict[int, Floats] = {}
            for arm, trace in enumerate(traces):
                if id(trace) not in each:
                    each[id(trace)] = amounts.worth(amount, trace, self.engine, named, horizons, rates).T
                found[:, arm, :, amount.place] = each[id(trace)]
        return found

    def _span(self) -> Span:
        cohort = self.specification.cohort
        general = self.specification.general
        horizon = self._settings.valuation.horizon
        limit = (
            (len(cohort.counting) - 1) * cohort.cycle
            if cohort.cycle and isinstance(cohort.counting, tuple)
            else np.inf
        )
        if horizon is None and limit == np.inf and not (general and general.table):
            text = "No horizon is given, and with no life table a lifetime has no end. Give one in years."
            raise refusal(Finding(text, (Remedy.setting("Use 50 years", "valuation.horizon", 50),)))
        horizon = horizon or (general.lifetime if general and limit == np.inf else limit)
        if horizon > limit + tolerance(limit) or not limit > 0:
            text = (
                f"The half-cycle correction lists {counted(len(cohort.counting), 'weight')}, one for each "
                f"time from 0, which cover {duration(max(limit, 0))}, and the horizon is longer. Give more, "
                "or use the usual half-cycle correction."
            )
            remedy = Remedy.setting("Use the half-cycle correction", "cohort.counting", None)
            raise refusal(Finding(text, (remedy,), "cohort.counting"))
        longest = min(max(horizon, min(100.0, _CYCLES_OFFERED * (cohort.cycle or 1))), limit)
        until = max(typed_until(self.specification, horizon), horizon)
        is_for_life = self._settings.valuation.horizon is None
        return Span(
            horizon,
            horizon,
            longest,
            horizon,
            None,
            limit,
            typed_until=until,
            is_for_life=is_for_life,
            cycle=cohort.cycle,
        )

    def _refuse_overflow(self) -> None:
        if not isinstance(self.engine, Cycles):
            return
        for name, arm, trace in zip(self.arms, self.specification.arms, self.traces(), strict=True):
            overflows = trace.overflows[: self.engine.count(self.span.horizon)]
            for cycle, state in np.argwhere(overflows > OVER)[:1]:
                refuse_unfit_chances(self.specification, arm, state, cycle)
                raise InputError(
                    f'The chances of leaving "{self.diagram.states[state]}" in {name} add up to '
                    f"{in_digits(1 + overflows[cycle, state])} in cycle {cycle + 1}, which is over 1. Lower "
                    "one, shorten the cycle, or type rates and hazard ratios, which cannot add up to too "
                    "much.",
                    setting="cohort.moves",
                )

    @cached_property
    def _gaps(self) -> Gaps:
        return Gaps(self.specification, self.traces(), self.span.horizon)

    def _on_errors(self, are_serious: bool) -> list[Finding]:
        return [
            *(Finding(text, setting="cohort.effects") for text in unmet_limits(self.uncertain, are_serious)),
            *(Finding(text, setting="cohort.moves") for text in on_shared_names(self.uncertain, are_serious)),
        ]

    def _faults(self, traces: list[Trace], values: Values, count: int) -> tuple[Mask, Mask]:
        """Whether each row, before the horizon, had to be brought into range; and whether it is undefined."""
        is_cut, is_undefined = self.specification.faults(values, count)
        end = self.span.horizon - tolerance(self.span.horizon)
        for trace in (trace for trace in traces if len(trace.first_scaled) > 1):
            is_cut |= trace.first_scaled[1:] < end
            is_undefined |= trace.first_undefined[1:] < end
        return is_cut, is_undefined

    def _scaled_rows(self, values: Values) -> list[int]:
        count = max(map(len, values.values()))
        return list(np.flatnonzero(self._faults(self._traces_at(values), values, count)[0]))

    def _on_scaled_draws(self, are_many: bool) -> Iterator[Finding]:
        if not self._has_drawn_traces:
            return
        count = self.specification.cohort.draws
        traces = self._drawn(None, 0) if isinstance(self.engine, Cycles) else []
        scaled = int(self._faults(traces, self._named_draws, count)[0].sum())
        if not scaled or (scaled > _MANY_SCALED * count) != are_many:
            return
        cause = "the chances of leaving some state added up to over 1, and were scaled down to fit"
        remedy = "Type counts, rates or hazard ratios, which always fit."
        if self._named_draws:
            cause = (
                "a formula gave an impossible probability, rate, ratio or starting share, or the chances of "
                "leaving a state added up to over 1. Those were brought into range"
            )
            remedy = "Give the parameters distributions that keep them in range, such as the beta."
        text = f"In {scaled:,} of {count:,} draws, {cause}."
        yield Finding(
            f"{text} That narrows the intervals. {remedy}" if are_many else text, setting="cohort.moves"
        )


def _key(values: Values) -> object:
    return tuple(values), hashlib.blake2b(np.array(list(values.values())).tobytes()).digest()
