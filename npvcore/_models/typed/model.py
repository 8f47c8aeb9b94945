"""The decision model of typed numbers. Its estimate is the model at those, and its errors come from draws."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from npvcore import _limits
from npvcore._arrays import Floats, Mask, divide
from npvcore._core.clock import tolerance
from npvcore._core.flows import Start
from npvcore._core.memo import Memo
from npvcore._data.life_tables.files import LifeTables
from npvcore._errors import Finding, InputError, Remedy, counted, refusal
from npvcore._estimation.bootstrap import Progress
from npvcore._models.numbers import TypedNumber
from npvcore._models.span import Span
from npvcore._models.typed.continuous import Continuous
from npvcore._models.typed.cycles import Cycles
from npvcore._models.typed.entries import Values
from npvcore._models.typed.remarks import refuse_what_needs_records, unused_settings
from npvcore._models.typed.specification import Specification
from npvcore._models.typed.trace import Trace, quantities_of
from npvcore._settings.parsing import changed
from npvcore._settings.schema import Settings, Valuation
from npvcore._valuation.discounting import Rates
from npvcore._valuation.prices import Prices
from npvcore._valuation.quantities import QuantityLayout
from npvcore._valuation.schedule import windows_of
from npvcore._valuation.uncertainty import Sampled, SampledOccupancy
from npvcore._words import duration

_CYCLES_OFFERED = 2000
_OVER = 1e-9
_MANY_SCALED = 0.01


class TypedModel:
    """A `DecisionModel`, which explains its methods. ``kept`` outlives it, and holds the traces."""

    records, replicates, start = None, 0, Start()

    def __init__(self, settings: Settings, life_tables: LifeTables, kept: Memo) -> None:
        assert settings.cohort is not None
        cohort, drawn, population = (
            settings.cohort,
            settings.diagram.without("positions"),
            settings.population,
        )
        self._settings, self._life_tables, self._kept = settings, life_tables, kept
        refuse_what_needs_records(settings)
        table = life_tables.table(population)
        self.specification = specification = kept.get(
            (cohort, drawn, population, table), lambda: Specification(cohort, drawn, population, table)
        )
        self.arms, self.diagram, self.like = (
            cohort.arms,
            specification.diagram,
            tuple(range(len(cohort.arms))),
        )
        self.layout = QuantityLayout(
            self.diagram, 0, windows_of(settings.valuation.schedule, self.diagram, self.arms, 0.0)
        )
        self.engine = (Continuous if cohort.cycle is None else Cycles)(specification, self.layout.windows)
        self.numbers = list({number.label: number for number in reversed(specification.numbers)}.values())[
            ::-1
        ]
        self.has_draws = any(number.spread for number in specification.numbers) or any(
            p.distribution for p in settings.decision.parameters
        )
        self.span = self._span()
        self._refuse_too_much()
        self._refuse_overflow()

    def warnings(self) -> list[Finding]:
        return [
            *self.specification.warnings(),
            *unused_settings(self._settings, self.specification, self.span),
            *self._on_scaled_draws(True),
        ]

    def notes(self) -> list[str]:
        notes, cycle, horizon = (
            [finding.text for finding in self._on_scaled_draws(False)],
            self.specification.cohort.cycle,
            self.span.horizon,
        )
        if cycle and (share := round(horizon / cycle, 6) % 1):
            notes.append(f"The horizon ends inside a cycle, of which {share:.0%} is counted.")
        general = self.specification.general
        return notes + list(general.table.notes if general and general.table else ())

    def prices(self, valuation: Valuation) -> list[Prices]:
        return [Prices.of(valuation, arm, self.diagram) for arm in self.arms]

    def rates(self, valuation: Valuation) -> Rates:
        return Rates.of(valuation, self.specification.general.ageing if self.specification.general else None)

    def to_horizon(self, horizon: float | None) -> "TypedModel":
        return TypedModel(
            changed(self._settings, valuation={"horizon": horizon}), self._life_tables, self._kept
        )

    def resampled(self, wait: bool, progress: Progress | None) -> "TypedModel":
        return self

    def max_horizon(self, start: Start | None = None) -> Floats:
        return np.full(len(self.arms), self.span.limit)

    def knows(self, start: Start) -> Mask:
        return np.ones(len(self.arms), dtype=bool)

    def quantities(self, horizons: Floats, rates: Rates, start: Start | None = None) -> Floats:
        return self._quantities(self.traces(start, horizons.max(initial=0)), horizons, rates)[0]

    def quantities_with(self, changes: list[tuple[TypedNumber, float]], rates: Rates) -> Floats:
        horizon, key = np.array([self.span.horizon]), tuple(changes)
        traces = self._traces(key, self.specification.changed(changes), self.start, horizon[0])
        return self._around_the_estimate(traces, len(changes), horizon, rates, None)[:, :, 0]

    def drawn_numbers(self) -> dict[str, Floats]:
        """A count is drawn as its share of its state's."""
        values, moves = self._drawn_values, self.specification.moves
        found = {number.label: values[number][1:] for number in self.numbers if number.spread}
        for move in (move for move in moves if move.kind == "count" and move.numbers[0].spread):
            others = next(arm.moves for arm in self.specification.arms if move in arm.moves)
            total = sum(
                values[one.numbers[0]]
                for one in others
                if (one.kind, one.source, one.window) == ("count", move.source, move.window)
            )
            found[move.numbers[0].label] = divide(values[move.numbers[0]], np.asarray(total))[1:]
        return found

    def occupancy(self, times: Floats, start: Start | None = None) -> Floats:
        return self._blanked(
            np.array(
                [trace.occupancy_at(times)[..., 0] for trace in self.traces(start, times.max(initial=0))]
            ).T,
            times,
            start,
        ).T

    def sampled(
        self, contrasts: Floats | None, horizons: Floats, rates: Rates, start: Start | None = None
    ) -> list[Sampled]:
        values, draws = self.quantities(horizons, rates, start), None
        if self.has_draws:
            draws = self._around_the_estimate(
                self._drawn(start, horizons.max()), self.specification.cohort.draws, horizons, rates, start
            )
        every = [
            Sampled(values[:, at], None, None if draws is None else draws[:, :, at])
            for at in range(len(horizons))
        ]
        return every if contrasts is None else [each.projected(contrasts) for each in every]

    def sampled_jointly(self, contrasts: Floats, horizons: Floats, rates: Rates) -> Sampled:
        every = self.sampled(contrasts, horizons, rates)
        draws = [each.replicates for each in every if each.replicates is not None]
        return Sampled(np.hstack([each.value for each in every]), None, np.dstack(draws) if draws else None)

    def sampled_occupancy(
        self, states: Floats, times: Floats, start: Start | None = None
    ) -> SampledOccupancy:
        values, draws = np.clip(self.occupancy(times, start) @ states, 0, 1), None
        if any(number.spread for number in self.numbers):
            each = (trace.occupancy_at(times, states).T for trace in self._drawn(start, times.max(initial=0)))
            shape = (1 + self.specification.cohort.draws, len(times))
            draws = np.stack([np.broadcast_to(one, shape) for one in each], axis=1)
            draws = (np.nan_to_num(values) + draws[1:] - draws[0]).clip(0, 1)
        return SampledOccupancy(values, lambda arms: np.inf, replicates=draws)

    def traces(self, start: Start | None = None, end: float = 0.0) -> list[Trace]:
        """Each arm's at the typed values, to the horizon at least."""
        return self._traces("typed", self.specification.typed, start, end)

    def _drawn(self, start: Start | None, end: float) -> list[Trace]:
        return self._traces(self._settings.inference.seed, self._drawn_values, start, end)

    @cached_property
    def _drawn_values(self) -> Values:
        seed = self._settings.inference.seed
        return self._kept.get((self.specification, seed), lambda: self.specification.drawn(seed))

    def _traces(self, key: object, values: Values, start: Start | None, end: float) -> list[Trace]:
        """A longer one serves any horizon, so that a slider seldom reruns anything."""
        specification, engine, start = self.specification, self.engine, start or self.start
        end = max(end, self.span.horizon, start.time)
        if start.time == 0 and start.state is not None and specification.mix[start.state] == 1:
            start = self.start
        if isinstance(
            engine, Continuous
        ):  # Its steps depend on its end, which must not depend on what came before.
            end = 10.0 ** math.ceil(math.log10(max(end, start.time * 1.001)) - 1e-9)
        found: list[Trace] = self._kept.get(
            (specification, self.layout.windows, key, start, end if isinstance(engine, Continuous) else None),
            list,
        )
        if not found or found[0].times[-1] < end - tolerance(end):
            self._refuse_too_much(end, max(map(len, values.values()), default=1))
            by_arm = {arm: engine.trace(arm, values, start, end) for arm in dict.fromkeys(specification.arms)}
            found[:] = [by_arm[arm] for arm in specification.arms]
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
        self, traces: list[Trace], count: int, horizons: Floats, rates: Rates, start: Start | None
    ) -> Floats:
        """From traces whose first draw is the typed values."""
        found = self._quantities(traces, horizons, rates, 1 + count)
        if isinstance(self.engine, Continuous):
            found = (found + (self.quantities(horizons, rates, start) - found[0])).clip(0)
        return found[1:]

    def _blanked(self, shares: Floats, times: Floats, start: Start | None) -> Floats:
        return np.where((times < (start or self.start).time - tolerance(times))[:, None], np.nan, shares)

    def _span(self) -> Span:
        cohort, general, horizon = (
            self.specification.cohort,
            self.specification.general,
            self._settings.valuation.horizon,
        )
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
                f"The counting rule has {counted(len(cohort.counting), 'weight')}, one for each time from 0, "
                f"which cover {duration(max(limit, 0))}, and the horizon is longer. Give more, or use the "
                "half-cycle correction."
            )
            raise refusal(
                Finding(text, (Remedy.setting("Use the half-cycle correction", "cohort.counting", None),))
            )
        longest = min(max(horizon, min(100.0, _CYCLES_OFFERED * (cohort.cycle or 1))), limit)
        return Span(horizon, horizon, longest, horizon, None, limit)

    def _refuse_too_much(self, end: float | None = None, draws: int = 1) -> None:
        if not isinstance(engine := self.engine, Cycles):
            return
        specification, cycles = self.specification, engine.count(end or self.span.horizon)
        _limits.check(
            cycles,
            _limits.CYCLES,
            "cycles",
            "Lengthen the cycle, whose unit is years, or shorten the horizon.",
        )
        if end is None and any(number.spread for number in self.numbers):
            draws = specification.cohort.draws
        arms, advice = (
            set(specification.arms),
            "Use longer cycles or fewer draws, or type rates in continuous time.",
        )
        columns = len(self.diagram.states) + len(self.diagram.arrows)
        _limits.check(
            cycles * draws * len(arms) * columns,
            _limits.TRACE,
            "figures in the traces of all the draws",
            advice,
        )
        steps = cycles * draws * sum(int(engine.depths(arm, cycles).sum()) for arm in arms)
        _limits.check(
            steps, _limits.TUNNEL_STEPS, "cycles times draws times the times in a state to tell apart", advice
        )

    def _refuse_overflow(self) -> None:
        for name, trace in zip(self.arms, self.traces(), strict=True):
            overflows = self._overflows(trace)[..., 0]
            for cycle, state in np.argwhere(overflows > _OVER)[:1]:
                raise InputError(
                    f'The chances of leaving "{self.diagram.states[state]}" in {name} add up to '
                    f"{1 + overflows[cycle, state]:.6g} in cycle {cycle + 1}, which is over 1. Lower one, "
                    "shorten the cycle, or type rates and hazard ratios, which cannot add up to too much.",
                    setting="cohort.moves",
                )

    def _overflows(self, trace: Trace) -> Floats:
        return trace.overflows[trace.times[:-1] < self.span.horizon - tolerance(self.span.horizon)]

    def _on_scaled_draws(self, are_many: bool) -> Iterator[Finding]:
        if not (isinstance(self.engine, Cycles) and any(number.spread for number in self.numbers)):
            return
        count, traces = self.specification.cohort.draws, self._drawn(None, 0)
        each = {id(trace): (self._overflows(trace) > _OVER).any(axis=(0, 1)) for trace in traces}
        scaled = int(np.logical_or.reduce(np.broadcast_arrays(*each.values())).sum())
        if scaled and (scaled > _MANY_SCALED * count) == are_many:
            yield Finding(
                f"In {scaled:,} of {count:,} draws, the chances of leaving some state added up to over 1, "
                "and were scaled down to fit."
                + " That narrows the intervals. Type counts, rates or hazard ratios, which always fit."
                * are_many
            )
