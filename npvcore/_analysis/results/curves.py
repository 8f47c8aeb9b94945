"""Results over time: probabilities from any state and time, future cost, and cost as it adds up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.timing import due_by
from npvcore._arrays import Floats, Mask
from npvcore._core.clock import count_before, tolerance
from npvcore._core.flows import Start
from npvcore._data.histories.cutting import in_state_at
from npvcore._errors import InputError
from npvcore._models.from_records.records import Records
from npvcore._models.interface import FromRecords
from npvcore._models.records.balance import Precision
from npvcore._models.records.cohort import Cohort
from npvcore._models.tree.before_records import TreeBeforeRecords
from npvcore._valuation.discounting import UNDISCOUNTED, Rates
from npvcore._valuation.prices import Coefficients
from npvcore._valuation.uncertainty import Estimate, Sampled, SampledOccupancy, student
from npvcore._words import duration

_CHART_POINTS = 121
_FEW_ALIVE = 0.01
_AT_THE_EDGE = 1e-6


@dataclass(frozen=True)
class Curve:
    """The probability of being in some states, for each arm."""

    times: Floats
    by_arm: list[Estimate]
    sampled: SampledOccupancy

    def difference(self, b: int, a: int) -> Estimate:
        of_b, of_a, usual = self.by_arm[b], self.by_arm[a], self.sampled.difference(b, a)
        estimate = usual.estimate
        # A probability of 0 or 1 has an interval but no error, so the limits are joined as Newcombe does.
        joined = _is_at_edge(of_b.estimate) | _is_at_edge(of_a.estimate)
        lower = estimate - np.hypot(of_b.estimate - of_b.lower, of_a.upper - of_a.estimate)
        upper = estimate + np.hypot(of_b.upper - of_b.estimate, of_a.estimate - of_a.lower)
        limits = np.where(joined, lower, usual.lower), np.where(joined, upper, usual.upper)
        return Estimate(estimate, usual.se, *limits).within(-1, 1).blanked(np.isnan(estimate))


def start_at(analysis: Analysis, state: str | None, time: float) -> Start:
    """A checked start; with no state, the analysis's own."""
    if state is None:
        if time:
            raise InputError("A start after time 0 needs a state to start from. Choose one.")
        return analysis.start
    if not 0 <= time <= analysis.model.span.last_time:
        within = "follow-up" if analysis.curves_from is None else "the horizon"
        text = f"The start must lie within {within}, from 0 to {duration(analysis.model.span.last_time)}."
        raise InputError(text)
    return Start(analysis.diagram.state(state, "the start of the curves"), time)


def checked_times(analysis: Analysis, times: Sequence[float | None]) -> list[float] | None:
    """In order, for a table; None for the usual ones."""
    latest = max(analysis.horizon, analysis.model.span.last_time)
    given = sorted({time for time in times if time is not None})
    if given and not 0 <= given[0] <= given[-1] <= latest + tolerance(latest):
        raise InputError(f"The curves run from 0 to {duration(latest)}. Type times within that.")
    return given or None


def marks(analysis: Analysis, state: str | None) -> Floats:
    """1 for a state and 0 for the others; with no state, 1 for all living states, which gives survival."""
    diagram = analysis.diagram
    return (
        diagram.is_living.astype(float)
        if state is None
        else np.eye(len(diagram.states))[diagram.states.index(state)]
    )


def curve(analysis: Analysis, state: str | None, times: Floats, start: Start) -> Curve:
    """With analytic errors, or a bootstrap's at the times that it kept."""
    weights = marks(analysis, state)
    sampled, by_arm = analysis.states.sampled_occupancy(weights, times, start), []
    for arm in range(len(analysis.arms)):
        found = _with_exact_limits(analysis, arm, sampled.of_arm(arm), weights, times, start)
        if analysis.curves_from is not None:
            found = _past_the_data(analysis, arm, sampled, found, state, times, start)
        by_arm.append(found.within(0, 1).blanked(np.isnan(found.estimate)))
    return Curve(times, by_arm, sampled)


def _past_the_data(
    analysis: Analysis,
    arm: int,
    sampled: SampledOccupancy,
    found: Estimate,
    state: str | None,
    times: Floats,
    start: Start,
) -> Estimate:
    """Limits on the scale of log(−log), on which a tail's error stays moderate. Survival's never rise.

    An absorbing state's are those of its complement. With a life table, survival's upper limit falls at least
    as fast as the population's survival may.
    """
    is_final = state in analysis.diagram.absorbing
    value, lower, upper = (
        1 - part if is_final else part for part in (found.estimate, found.lower, found.upper)
    )
    lower, upper = (upper, lower) if is_final else (lower, upper)
    if sampled.replicates is None:
        inside = value.clip(1e-300, 1 - 1e-12)
        quantile, is_later = student(sampled.freedom([arm])), times > (analysis.curves_from or 0)
        hazard = Estimate.normal(-np.log(inside), found.se / inside, "log", quantile)
        lower = np.where(is_later & (value > 0), np.exp(-hazard.upper), lower)
        upper = np.where(is_later, np.where(value > 0, np.exp(-hazard.lower), quantile * found.se), upper)
    most = np.ones(len(times))
    is_of_the_living = not is_final or len(analysis.diagram.absorbing) == 1
    if analysis.has_records and is_of_the_living and start == analysis.start:
        parts = _parts(analysis, arm, start)
        each = (share * part.trial.records.most_alive(times)[part.like[at]] for share, part, at, _ in parts)
        most = np.maximum(sum(each, 0 * most), 1e-300)
    upper = np.minimum(upper, most)
    if state is None or is_final:
        order = np.argsort(times)
        lower = np.fmin.accumulate(lower[order])[np.argsort(order)]
        upper = most * np.fmin.accumulate((upper / most)[order])[np.argsort(order)]
    return replace(found, lower=1 - upper if is_final else lower, upper=1 - lower if is_final else upper)


def _is_at_edge(probability: Floats) -> Mask:
    return (probability < _AT_THE_EDGE) | (probability > 1 - _AT_THE_EDGE)


def _with_exact_limits(
    analysis: Analysis, arm: int, found: Estimate, weights: Floats, times: Floats, start: Start
) -> Estimate:
    """Clopper and Pearson's limit for a probability of 0 or 1, unless the diagram allows no other value."""
    unsure = _is_at_edge(found.estimate) & (times > start.time + tolerance(times))
    if analysis.curves_from is not None:
        unsure &= times <= analysis.curves_from
    if not (unsure.any() and analysis.has_records) or analysis.panel:
        return found
    margin = np.zeros(len(times))
    for share, part, at, origin in _parts(analysis, arm, start):
        if part.like[at] == at:
            margin += share * _exact_margin(part.trial.records, at, weights, times, origin)
    unsure &= margin > 0
    is_one = found.estimate > 0.5
    lower, upper = np.where(is_one, 1 - margin, 0.0), np.where(is_one, 1.0, margin)
    return replace(
        found, lower=np.where(unsure, lower, found.lower), upper=np.where(unsure, upper, found.upper)
    )


def _parts(analysis: Analysis, arm: int, start: Start) -> list[tuple[float, FromRecords, int, Start]]:
    """The arms of the records that an arm is made of, each with its share and its start."""
    each = (
        analysis.tree.parts(arm)
        if isinstance(analysis.tree, TreeBeforeRecords)
        else [(1.0, analysis.model, arm)]
    )
    return [
        (share, model.from_records, at, model.from_records.trial.start if analysis.tree else start)
        for share, model, at in each
        if model.from_records
    ]


def _exact_margin(records: Records, arm: int, weights: Floats, times: Floats, start: Start) -> Floats:
    plain = records.cohort.by_arm[arm]
    fit = plain.usual if start == Start() else plain.fit(start, plain.usual.weights)
    if np.ptp(weights[records.cohort.diagram.reachable(fit.flows.opening.mix > 0)]) == 0:
        return np.zeros(len(times))
    # The patients that the estimate is worth: n G, less what uneven weights cost.
    steps = np.maximum(count_before(fit.flows.times, times), 1)
    heaviest = np.maximum.accumulate(fit.leverage.max(axis=1))[steps]
    precision = Precision.of(records.cohort, records.weighting)
    share = np.where(heaviest > 0, heaviest, np.inf) * precision.patients[arm] / precision.effective[arm]
    return np.asarray(1 - 0.025**share)


def curves_end(analysis: Analysis) -> float:
    """Where charts over time end: at the horizon, or once a model has left hardly anybody alive."""

    def compute() -> float:
        if analysis.is_observed:
            return analysis.horizon
        times = np.linspace(0, analysis.horizon, _CHART_POINTS)
        alive = np.nanmax(
            analysis.states.occupancy(times, analysis.start) @ analysis.diagram.is_living, axis=0
        )
        end = times[alive < _FEW_ALIVE].min(initial=analysis.horizon)
        end = max(end, analysis.data_horizon * analysis.has_records)
        return min(float(np.ceil(end) if end > 1 else end), analysis.horizon)

    return analysis.memo.get("curves end", compute)


def chart_times(analysis: Analysis, start: Start) -> Floats:
    """Every time at which a curve steps, if they are few, and otherwise an even grid."""
    times = analysis.records.histories.times if analysis.is_observed else None
    end = curves_end(analysis) if start == analysis.start else analysis.horizon
    if cycle := analysis.span.cycle:
        times = np.append(np.arange(0, end * (1 - 1e-9), cycle), end)
    if (join := analysis.curves_from) is not None:
        seen = np.linspace(start.time, max(join, start.time), _CHART_POINTS // 3)
        return np.union1d(seen, np.linspace(seen[-1], end, _CHART_POINTS))
    if times is None or len(times) > _CHART_POINTS:
        return np.linspace(start.time, end if times is None else times[-1], _CHART_POINTS)
    return np.unique(np.append(times[times > start.time], start.time))


def at_risk(analysis: Analysis, state: str | None, times: Floats, start: Start) -> list[Floats]:
    """Patients under observation in a living state; for survival or an absorbing state, in any.

    With a landmark, they are only those who were in the state of ``start`` at its time.
    """
    weights = marks(analysis, None if state in analysis.diagram.absorbing else state)
    cohort = analysis.records.cohort
    if analysis.panel and state is None:  # Their states between visits are not known.
        at, slack = times[:, None], tolerance(times)[:, None]
        return [
            ((entry <= at + slack) & (at < end + np.where(arm.patients.absorbed, -slack, slack))).sum(axis=1)
            for arm in cohort.of_arms
            for entry, end in [arm.times[[arm.patients.entry, arm.patients.exit]]]
        ]
    is_in_data = start.time <= (np.inf if analysis.curves_from is None else analysis.curves_from)
    if start.state is not None and analysis.settings.model.landmark and is_in_data:
        chosen = in_state_at(cohort.histories, start.state, start.time)
        cohort = Cohort(cohort.histories.select(chosen), cohort.account)
    return [arm.at_risk(times) @ weights for arm in cohort.by_arm]


def future_cost(analysis: Analysis, state: str, time: float) -> list[Estimate]:
    """Each arm's expected cost from a state at a time to the horizon, discounted to that time.

    It leaves out what is paid at that very time. Without a landmark it assumes a Markov process.
    """

    def rows_of(every: Sequence[Coefficients]) -> Floats:
        return np.array([prices.streams(analysis.layout)[None, 1:].sum(axis=1) for prices in every])

    rows = np.concatenate(list(analysis.terms(rows_of)), axis=1)
    terms = np.eye(rows.shape[1])[:, None, None]

    def estimate(sampled: Sampled, arm: int) -> Estimate:
        found = analysis.costs(arm, terms[0, 0], sampled)
        return analysis.drawn_prices.widened(found, sampled, [arm], terms)[0]

    return _from_then_on(analysis, start_at(analysis, state, time), rows, estimate, ())


def time_in_state(analysis: Analysis, start: Start) -> list[Estimate]:
    """Each arm's mean years in each living state, from a start to the horizon, not discounted."""
    layout, left = analysis.layout, analysis.horizon - start.time
    rows = layout.units(layout.plain_time[analysis.diagram.is_living])
    if start == analysis.start:
        return [analysis.sampled.of_arm(arm, rows, "log") for arm in range(len(analysis.arms))]
    return _from_then_on(
        analysis,
        start,
        np.array([rows] * len(analysis.arms)),
        lambda sampled, arm: sampled.of_arm(arm, np.eye(len(rows)), "log").within(0, left),
        (len(rows),),
    )


def _from_then_on(
    analysis: Analysis,
    start: Start,
    rows: Floats,
    estimate: Callable[[Sampled, int], Estimate],
    shape: tuple[int, ...],
) -> list[Estimate]:
    """Each arm's ``estimate`` of its ``rows``, from a start to the horizon; blank where it is not known."""
    if start.time > analysis.horizon:
        text = f"The time is past the horizon of {duration(analysis.horizon)}. Choose an earlier one."
        raise InputError(text)
    until = analysis.states.known_until(start)
    if np.isneginf(until).all():
        return [Estimate.alone(np.full(shape, np.nan))] * len(until)
    horizon = np.array([analysis.horizon])
    sampled = analysis.states.sampled(rows, horizon, analysis.rates, start)[0]
    unknown = until < horizon - tolerance(horizon)
    return [estimate(sampled, arm).blanked(blank) for arm, blank in enumerate(unknown)]


def cumulative_streams(analysis: Analysis) -> tuple[Floats, list[Floats]]:
    """Times from the root of any tree, and each arm's discounted cost so far (times, streams)."""
    end = curves_end(analysis)
    if tree := analysis.tree:
        end = max([tree.duration + end, *(tree.shape.branches[at].time for at in tree.costs)])
    times = np.linspace(0, end, 181)
    horizons, due = due_by(analysis, times, analysis.rates)
    pairs = zip(analysis.model.quantities(horizons, analysis.rates) * due, analysis.prices, strict=True)
    return times, [values @ prices.streams(analysis.layout).T for values, prices in pairs]


def charges_over_time(analysis: Analysis) -> tuple[Floats, Floats]:
    """The edges of some periods, and the expected cost a year in each (arms, periods, streams)."""
    end = curves_end(analysis)
    # Whole quarters, since shorter periods would beat against bills that come monthly.
    step = np.ceil(end / 6) / 4 if end > 1 else end / 12
    if cycle := analysis.span.cycle:
        step = np.ceil(step / cycle - 1e-9) * cycle
    times = np.append(np.arange(0, end * (1 - 1e-9), step), end)
    rows = np.array([prices.streams(analysis.layout) for prices in analysis.prices])
    so_far = np.einsum("asq,atq->ats", rows, analysis.model.quantities(times[1:], UNDISCOUNTED))
    return times, np.diff(so_far, axis=1, prepend=0) / np.diff(times)[:, None]


def npv_by_horizon(analysis: Analysis) -> tuple[Floats, Floats]:
    """Horizons as far as costs are known, and the NPVs (arms, horizons)."""
    span = analysis.model.span
    furthest = max(span.last_time, span.horizon) if span.curves_from is None else span.longest_horizon
    furthest = furthest if (end := curves_end(analysis)) == span.horizon else end
    horizons = np.linspace(0, min(furthest, span.costs_known_until), 61)
    return horizons, _npv(analysis, horizons, analysis.rates)


def npv_by_rate(analysis: Analysis) -> tuple[Floats, Floats]:
    """Discount rates, and the NPVs (arms, rates)."""
    valuation, horizon = analysis.settings.valuation, np.array([analysis.horizon])
    rates = np.linspace(0, max(0.1, valuation.discount_rate), 6)
    every = (Rates.of(valuation.replaced(discount_rate=r, effect_discount_rate=0)) for r in rates)
    return rates, np.hstack([_npv(analysis, horizon, rates) for rates in every])


def _npv(analysis: Analysis, horizons: Floats, rates: Rates) -> Floats:
    pairs = zip(analysis.model.quantities(horizons, rates), analysis.prices, strict=True)
    return np.array([values @ prices.outcomes(analysis.layout)[0] for values, prices in pairs])
