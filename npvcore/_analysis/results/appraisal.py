"""The economic evaluation of an analysis: the frontier, net benefit, and how sure they are."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._arrays import Floats, denoised
from npvcore._decision import parameters
from npvcore._decision.frontier import Standing, frontier
from npvcore._decision.information import partial_information
from npvcore._decision.joint import Joint
from npvcore._decision.pairs import featured_pair, headline_pair
from npvcore._errors import InputError
from npvcore._settings.decision import Parameter
from npvcore._settings.schema import Valuation
from npvcore._valuation.uncertainty import Estimate, Sampled, Z

DRAWS = 10_000


@dataclass(frozen=True)
class OneWayResult:
    """Every arm's net benefit at each end of one parameter's range; None where it cannot be computed."""

    parameter: Parameter
    value: float
    at_low: Floats | None
    at_high: Floats | None


@dataclass(frozen=True)
class BreakEven:
    """The price at which an arm's net benefit equals that of the best other arm."""

    arm: int
    rival: int
    parameter: Parameter
    price: float
    break_even: float
    units: float
    """How often a patient pays it, discounted."""


@dataclass(frozen=True)
class TippingShift:
    """The shift in the missed scores of one arm, or of all, at which a rival becomes the best value."""

    arm: int | None
    shift: float | None
    rival: int | None
    """Both None if no shift from −1 to 1 does that."""


class Appraisal:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.arms = analysis, analysis.arms
        settings = analysis.settings
        self.threshold = settings.decision.threshold
        tables = (settings.valuation, *settings.valuation.arms.values())
        has_utilities = any(table.utilities for table in tables) or analysis.layout.is_measured
        has_utilities |= any(item.utility is not None for item in settings.valuation.schedule)
        self.unit = "QALY" if settings.decision.effect == "qaly" and has_utilities else "life-year"
        self.effect_row = 1 if self.unit == "QALY" else 2
        self.uncertain = [parameter for parameter in settings.decision.parameters if parameter.distribution]
        parts = [self._coefficients(settings.valuation), *map(self._derivatives, self.uncertain)]
        self.rows = np.concatenate(parts, axis=1)
        """(arms, results, quantities): cost and effect, then their derivatives by each uncertain price."""
        self.joint = self._joint(analysis.sampled.projected(self.rows))

    @classmethod
    def of(cls, analysis: Analysis) -> "Appraisal":
        return analysis.memo.get("appraisal", lambda: cls(analysis))

    @cached_property
    def standings(self) -> list[Standing]:
        return frontier(*self.joint.values.T)

    @property
    def featured(self) -> tuple[int, int]:
        return featured_pair(self.joint, self.analysis.reference, self.threshold)

    @property
    def headline_pair(self) -> tuple[int, int]:
        return headline_pair(self.joint, self.analysis.reference, self.threshold)

    @property
    def rivals(self) -> list[int]:
        """The arms other than the reference."""
        return [arm for arm in range(len(self.arms)) if arm != self.analysis.reference]

    @cached_property
    def thresholds(self) -> Floats:
        """A range that shows the chosen threshold and the frontier's ratios, where the best arm changes."""
        ratios = [standing.icer for standing in self.standings if standing.icer]
        top = 2 * self.threshold or 2 * max(ratios, default=50_000)
        top = max(top, min(1.25 * max(ratios, default=0), 3 * top))
        return np.unique(
            [*np.linspace(0, top, 41), self.threshold, *(ratio for ratio in ratios if ratio < top)]
        )

    @cached_property
    def acceptability(self) -> tuple[Floats, Floats]:
        return self.joint.acceptability(self.thresholds)

    @cached_property
    def net_benefit_by_horizon(self) -> dict[int, Estimate]:
        """Each rival against the reference, at each of the analysis's shorter horizons."""
        model = self.analysis.model
        every = model.sampled(self.rows, model.span.horizons, self.analysis.rates)
        joints = [self._joint(sampled, need_draws=False) for sampled in every]
        threshold, reference = np.array([self.threshold]), self.analysis.reference
        return {
            arm: Estimate.joined(
                *(joint.increment(arm, reference).net_benefit(threshold) for joint in joints)
            )
            for arm in self.rivals
        }

    @cached_property
    def ranges(self) -> list[Parameter]:
        analysis, settings = self.analysis, self.analysis.settings
        shift = [Parameter(kind="missing_shift")] * bool(self.per_shift.any())
        named = {p.name: p for p in settings.decision.parameters if p.kind == "number"}
        of_model = [
            parameters.completed(
                named.get(number.label, Parameter(kind="number", name=number.label)), *number.usual_range
            )
            for number in analysis.model.numbers
        ]
        return of_model + parameters.with_ranges(
            [*shift, *(p for p in settings.decision.parameters if p.kind != "number")],
            settings.valuation,
            analysis.diagram,
            min(analysis.model.span.longest_horizon, analysis.model.span.typed_until),
        )

    @cached_property
    def one_way_results(self) -> list[OneWayResult]:
        """The tornado's bars, each of which holds its number's present value."""
        analysis = self.analysis
        ranges = [parameters.holding(parameter, analysis.value_of(parameter)) for parameter in self.ranges]
        ends = self.net_benefits_with([(p, end or 0.0) for p in ranges for end in (p.low, p.high)])
        of_typed = zip(ranges, ends[::2], ends[1::2], strict=True)
        return [OneWayResult(p, analysis.value_of(p), *at) for p, *at in of_typed] + list(
            self._measured_utilities()
        )

    def net_benefits_with(self, changes: Sequence[tuple[Parameter, float]]) -> list[Floats | None]:
        """Each arm's, with one typed number at a time changed; None where that cannot be computed."""
        analysis, valuation = self.analysis, self.analysis.settings.valuation
        numbers = [(analysis.number(p), value) for p, value in changes if p.kind == "number"]
        values = np.einsum(
            "arq,caq->car", self.rows[:, :2], analysis.model.quantities_with(numbers, analysis.rates)
        )
        of_the_model = iter(values @ [-1, self.threshold])

        def at(parameter: Parameter, value: float) -> Floats | None:
            try:
                return self._net_benefit(parameters.with_value(parameter, value, valuation))
            except InputError:  # The cost models may not be estimable at another horizon.
                return None

        return [next(of_the_model) if p.kind == "number" else at(p, value) for p, value in changes]

    @cached_property
    def partial_information(self) -> dict[str, float]:
        """What knowing each drawn number is worth for one patient, from the most valuable down."""
        if self.joint.draws is None:
            return {}
        count, settings = len(self.joint.draws), self.analysis.settings
        random = parameters.generator(settings.inference.seed)
        prices = parameters.deviations(
            self.uncertain, settings.valuation, self.analysis.diagram, count, random
        )
        drawn = self.analysis.model.drawn_numbers() | dict(
            zip(map(parameters.label, self.uncertain), prices, strict=True)
        )
        benefit = np.ascontiguousarray((self.joint.draws @ [-1, self.threshold]).T)
        worth = {label: partial_information(benefit, draws) for label, draws in drawn.items()}
        return dict(sorted(worth.items(), key=lambda pair: -pair[1]))

    @cached_property
    def tipping_shifts(self) -> list[TippingShift]:
        """For the missed scores of all arms together, and then of each arm that has some."""
        now, benefit = self.analysis.settings.valuation.missing_shift, self.joint.net_benefit(self.threshold)
        arms = np.flatnonzero(self.per_shift).tolist()
        best = self.joint.best(self.threshold)
        found = []
        for arm in [None, *arms] if arms and len(self.arms) > 1 else []:
            slope = self.threshold * self.per_shift * (1 if arm is None else np.arange(len(benefit)) == arm)
            gain = denoised(slope - slope[best], np.abs(slope).max())
            changes = (benefit[best] - benefit) / np.where(gain != 0, gain, np.nan)
            rival = int(np.argmin(np.nan_to_num(np.abs(changes), nan=np.inf)))
            is_possible = abs(now + changes[rival]) <= 1
            found.append(
                TippingShift(arm, *((float(now + changes[rival]), rival) if is_possible else (None, None)))
            )
        return found

    @cached_property
    def per_shift(self) -> Floats:
        """What each arm's effect gains from a shift of 1 in its missed scores."""
        slopes = np.einsum(
            "aq,aq->a", self._derivatives(Parameter(kind="missing_shift"))[:, 1], self.analysis.values
        )
        return np.where(np.abs(slopes) > 1e-12, slopes, 0.0)

    def _measured_utilities(self) -> Iterator[OneWayResult]:
        """Each state's mean utility across its 95% interval: in each arm, unless the arms share it."""
        analysis, layout, arms = self.analysis, self.analysis.layout, len(self.arms)
        if not layout.is_measured or self.unit != "QALY":
            return
        is_shared = analysis.records.pricing.measured == "state" or arms == 1
        is_measured, benefit = (
            np.array([prices.is_measured for prices in analysis.prices]),
            self.joint.net_benefit(self.threshold),
        )
        for state in np.flatnonzero(is_measured.any(axis=0)).tolist():
            places = [each[state] for each in (layout.measured, layout.filled) if len(each)]
            for arm, whose in (
                [(None, np.ones(arms))] if is_shared else zip(self.arms, np.eye(arms), strict=True)
            ):
                whose, rows = whose * is_measured[:, state], np.zeros((arms, 1, layout.size))
                if (years := whose * analysis.values[:, layout.effect_time[state]]).sum() <= 0:
                    continue
                rows[:, 0, places] = whose[:, None] * self.rows[:, 1, places] / years.sum()
                mean = float(np.sum(rows[:, 0] * analysis.values))
                rows[:, 0, layout.effect_time[state]] = -mean * whose / years.sum()
                half = Z * math.sqrt(max(analysis.sampled.projected(rows).covariance().sum(), 0))
                low, high = (round(end, 3) for end in parameters.utility_range(mean, half))
                parameter = Parameter(
                    kind="utility", state=analysis.diagram.states[state], arm=arm, low=low, high=high
                )
                at_low, at_high = (benefit + self.threshold * (end - mean) * years for end in (low, high))
                yield OneWayResult(parameter, round(mean, 3), at_low, at_high)

    @cached_property
    def break_even(self) -> list[BreakEven]:
        """For each arm's cost at the start and each price of its own."""
        every = [Parameter(kind="initial_cost", arm=arm) for arm in self.arms]
        valuation, diagram = self.analysis.settings.valuation, self.analysis.diagram
        every += [
            parameter
            for parameter in (*parameters.typed(valuation, diagram), *self.ranges)
            if parameter.arm and parameter.kind in ("state_cost", "transition_cost", "line_cost")
        ]
        distinct = {parameter.identity: parameter for parameter in every if len(self.arms) > 1}
        return sorted(filter(None, map(self.break_even_of, distinct.values())), key=lambda row: row.arm)

    def break_even_of(self, parameter: Parameter) -> BreakEven | None:
        """Of one arm's price, unless nobody pays it. Net benefit is linear in a price."""
        arm, benefit = self.arms.index(str(parameter.arm)), self.joint.net_benefit(self.threshold)
        if (units := float(self._derivatives(parameter)[arm][0] @ self.analysis.values[arm])) <= 0:
            return None
        rival = int(np.argmax(np.where(np.arange(len(benefit)) == arm, -np.inf, benefit)))
        price = self.analysis.value_of(parameter)
        lead = float(denoised(benefit[arm] - benefit[rival], np.abs(benefit).max()))
        return BreakEven(arm, rival, parameter, price, price + lead / units, units)

    def _coefficients(self, valuation: Valuation) -> Floats:
        """For each arm, the rows that turn its quantities into cost and effect."""
        every = self.analysis.model.prices(valuation)
        return np.array([prices.outcomes(self.analysis.layout)[[0, self.effect_row]] for prices in every])

    def _derivatives(self, parameter: Parameter) -> Floats:
        valuation = self.analysis.settings.valuation
        at_one, at_zero = (
            self._coefficients(parameters.with_value(parameter, v, valuation)) for v in (1.0, 0.0)
        )
        return at_one - at_zero

    def _net_benefit(self, valuation: Valuation) -> Floats:
        analysis, rates = self.analysis, self.analysis.model.rates(valuation)
        values = analysis.values
        if (valuation.horizon, rates) != (analysis.horizon, analysis.rates):
            model = analysis.model.to_horizon(valuation.horizon)
            values = model.quantities(np.array([model.span.horizon]), rates)[:, 0]
        pairs = zip(self._coefficients(valuation), values, strict=True)
        return Joint(np.array([rows @ value for rows, value in pairs])).net_benefit(self.threshold)

    def _joint(self, sampled: Sampled, need_draws: bool = True) -> Joint:
        if sampled.is_certain:
            return Joint(sampled.value[:, :2].copy())
        arms = range(len(self.arms))
        freedom = np.array([[sampled.freedom([b, a]) for a in arms] for b in arms])
        covariance = sampled.covariance() if sampled.replicates is None and not self.uncertain else None
        draws = self._draws(sampled) if need_draws or covariance is None else None
        possible = None
        if sampled.extremes and not any(parameter.kind.endswith("utility") for parameter in self.uncertain):
            possible = sampled.extremes(np.eye(len(arms))[:, :, None] * np.eye(sampled.value.shape[1])[1])
        return Joint(sampled.value[:, :2].copy(), draws, covariance, freedom, possible)

    def _draws(self, sampled: Sampled) -> Floats:
        """Each draw takes every uncertain price once, for all the arms that pay it."""
        settings = self.analysis.settings
        random = parameters.generator(settings.inference.seed)
        count = DRAWS if sampled.replicates is None else len(sampled.replicates)
        prices = parameters.deviations(
            self.uncertain, settings.valuation, self.analysis.diagram, count, random
        )
        terms = sampled.draws(count, random).reshape(count, len(self.arms), -1, 2)
        return np.einsum("dapo,pd->dao", terms, np.vstack([np.ones(count), prices]))
