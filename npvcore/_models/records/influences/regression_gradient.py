"""The derivatives of one arm's results by the parameters of the regression route."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, sum_by, sums_by
from npvcore._core.clock import count_through
from npvcore._estimation.costs.fit import CostParameters
from npvcore._estimation.multistate.reverse_pass import Charges, Gradient, Payoffs, gradient
from npvcore._estimation.regression.prediction import Prediction
from npvcore._valuation.discounting import Discount, Rates
from npvcore._valuation.quantities import QuantityLayout


@dataclass(frozen=True)
class ByParameter:
    """Each array has a first axis of results."""

    log_hazards: Floats
    """In the order of ``Intensities.hazards``."""
    coefficients: Floats
    """(arrows, terms)."""
    mix: Floats
    """(states, profiles): by the starting probabilities."""
    log_share: Floats
    """(profiles,)."""
    terms: Floats
    """(profiles, terms): by the profiles' own covariates, other than by way of the starting mix."""
    costs: list[CostParameters]
    """For sojourns and for transitions; none for results that hold no cost."""


def of_occupancy(prediction: Prediction, marks: Floats, times: Floats) -> ByParameter:
    """Of the probability at each time of being in the states that ``marks`` marks."""
    integral = prediction.integral
    terminal = np.zeros((len(times), *prediction.mass.shape))
    terminal[:, : len(marks)] = marks[:, None]
    last = np.maximum(count_through(integral.times, times) - 1, 0)
    return _chained(prediction, _no_charges(prediction), Payoffs.at_the_end(integral, last, terminal, 1))[0]


def of_quantities(
    prediction: Prediction, layout: QuantityLayout, rows: Floats, horizons: Floats, rates: Rates
) -> ByParameter:
    """Of the combinations ``rows`` (results, quantities), each from just after time 0 to its horizon."""
    integral, shadows, arm = prediction.integral, prediction.regression.shadows, prediction.arm
    sojourn, transition = prediction.fit.costs
    origin, each_rate = integral.times[0], layout.times_at(rates)
    of_time = np.zeros((len(rows), len(each_rate), integral.network.rows))
    for kind, indices in enumerate(each_rate.values()):
        of_time[:, kind, : len(indices[0])] = rows[:, indices].sum(axis=1) * layout.diagram.is_living
    of_transitions = np.zeros((len(rows), len(shadows.arrow)))
    of_transitions[:, : len(layout.transitions)] = rows[:, layout.transitions]
    of_category = rows[:, layout.category_cost]
    # What a unit of cost in each cell counts for. Shapes are (results, streams, intervals).
    worth = [
        rows[:, index, None] + np.einsum("fc,sic->fsi", of_category, fit.shares[:, :, arm])
        for index, fit in ((layout.sojourn_cost, sojourn), (layout.transition_cost, transition))
    ]
    payoffs = Payoffs(
        count_through(integral.times, horizons) - 1,
        np.zeros((len(rows), *prediction.mass.shape)),
        np.array([rate.annuity(integral.times, origin) for rate in each_rate]),
        np.column_stack([rate.annuity(horizons, origin) for rate in each_rate]),
        rates.cost.factor(integral.times, origin),
        of_time,
        np.ascontiguousarray(worth[0][:, shadows.state].transpose(0, 2, 1)),
        of_transitions,
        np.ascontiguousarray(worth[1][:, shadows.arrow, 0]),
    )
    result, by_integral = _chained(prediction, prediction.charges, payoffs)

    distinct, place = np.unique(horizons, return_inverse=True)
    totals = (
        np.array([_sojourn_totals(prediction, horizon, rates.cost) for horizon in distinct])[place],
        np.array([_transition_totals(prediction, horizon, payoffs.discount) for horizon in distinct])[place],
    )
    x = prediction.regression.cost_terms.values(arm, prediction.profiles.terms)
    by_growth = shadows.by_entry_term(by_integral.growth_of_gain)
    shadowed = (shadows.of_states, shadows.of_arrows)
    for kind, fit in enumerate(prediction.fit.costs):
        weighted = worth[kind][..., None] * totals[kind]
        levels, shares = np.zeros((len(rows), *fit.levels.shape)), np.zeros((len(rows), *fit.shares.shape))
        levels[..., arm] = weighted[..., _LEVEL]
        shares[:, :, :, arm] = totals[kind][..., _COST, None] * of_category[:, None, None]
        by_stream = weighted[..., _BY_STREAM].sum(axis=2)
        if fit.log_link:
            by_stream[:, shadowed[kind], 2] = by_growth[kind]
        result.costs.append(CostParameters(levels, by_stream, by_integral.marks[:, kind] @ x, shares))
    return result


_COST, _LEVEL, _BY_STREAM = 0, 1, slice(2, 5)
"""A cell's totals: its discounted cost, and the derivatives by its level and its stream's terms."""


def _sojourn_totals(prediction: Prediction, horizon: float, rate: Discount) -> Floats:
    """Shape (states, intervals, 5)."""
    fit, shadows, cost = prediction.fit.sojourn, prediction.regression.shadows, prediction.sojourn_rates
    totals = np.zeros((*fit.levels.shape[:2], 5))
    if cost is None:
        return totals
    steps, time = rate.of_steps(prediction.integral.times, horizon), prediction.middles
    by_level = cost if fit.log_link else prediction.before[:, : prediction.states]
    bounds = np.searchsorted(prediction.charges.interval, np.arange(totals.shape[1] + 1))
    for interval in range(totals.shape[1]):
        part = slice(bounds[interval], bounds[interval + 1])
        totals[:, interval, _COST] = steps[part] @ cost[part]
        totals[:, interval, 1:4] = by_level[part].T @ (steps[part, None] * _powers(time[part]))
        totals[shadows.of_states, interval, 4] = steps[part] @ prediction.before[part][:, shadows.stay_rows]
    return totals * fit.priced[:, :, prediction.arm, None]


def _transition_totals(prediction: Prediction, horizon: float, discount: Floats) -> Floats:
    """Shape (arrows, 1, 5)."""
    fit, shadows, integral = prediction.fit.transition, prediction.regression.shadows, prediction.integral
    arrows, edges = len(fit.levels), len(shadows.arrow)
    within = slice(integral.jumps.count_through(int(count_through(integral.times, horizon)) - 1))
    tick, edge = integral.jumps.tick[within], integral.jumps.edge[within]
    cost, moved = (
        discount[tick] * amounts[within]
        for amounts in (prediction.transition_costs.amount, prediction.result.moved)
    )
    by_level = cost if fit.log_link else moved * (edge < arrows)
    totals = np.zeros((arrows, 1, 5))
    totals[:, 0, _COST] = sum_by(shadows.arrow[edge], cost, arrows)
    totals[:, 0, 1:4] = sums_by(shadows.arrow[edge], by_level * _powers(integral.times[tick]).T, arrows).T
    totals[shadows.of_arrows, 0, 4] = sum_by(edge, moved, edges)[shadows.transition_edges]
    return totals * fit.priced[:, :, prediction.arm, None]


def _powers(time: Floats) -> Floats:
    return np.column_stack([np.ones(len(time)), time, time * time])


def _no_charges(prediction: Prediction) -> Charges:
    """Long enough for the lead-in too."""
    ticks = len(prediction.timetable.times)
    rows = prediction.integral.network.rows
    return Charges(
        np.zeros(ticks, dtype=np.int64), np.zeros((2, 0, rows)), np.zeros((2, len(prediction.jump_of)))
    )


def _chained(prediction: Prediction, charges: Charges, payoffs: Payoffs) -> tuple[ByParameter, Gradient]:
    """Back through the product integral, the choice of those in the starting state, and the lead-in."""
    regression, fit, arm = prediction.regression, prediction.fit, prediction.arm
    profiles = prediction.profiles
    by_integral = gradient(prediction.integral, prediction.mass, charges, payoffs)
    value = by_integral.start.copy()
    value[:, : prediction.states] -= np.einsum("frq,rq->f", value, prediction.mass)[:, None, None]
    value *= prediction.kept[:, None] / prediction.total
    if (lead_in := prediction.lead_in) is not None:
        last = np.full(len(value), len(lead_in.times) - 1)
        earlier = gradient(
            lead_in, prediction.origin, _no_charges(prediction), Payoffs.at_the_end(lead_in, last, value, 1)
        )
        value, led = earlier.start, len(prediction.jump_of) - len(prediction.integral.jumps)
        by_integral = by_integral._replace(
            log_hazard=np.hstack([earlier.log_hazard[:, :led], by_integral.log_hazard]),
            log_risk=by_integral.log_risk + earlier.log_risk,
            growth_of_gain=by_integral.growth_of_gain + earlier.growth_of_gain,
        )

    arm_terms, intensities = regression.events.intensity_model.arm_terms, fit.events.intensities
    columns = profiles.terms.shape[1]
    by_log_risk = (
        regression.shadows.arrow == np.arange(len(intensities.coefficients))[:, None]
    ) @ by_integral.log_risk
    by_terms = by_log_risk.transpose(0, 2, 1) @ (intensities.coefficients @ arm_terms.slopes(arm, columns))
    for kind, cost in enumerate(fit.costs):
        slopes = cost.slopes @ regression.cost_terms.slopes(arm, columns)
        by_terms += by_integral.marks[:, kind].transpose(0, 2, 1) @ slopes
    by_log_jump = sums_by(prediction.jump_of, by_integral.log_hazard, len(prediction.timetable.jumps))
    log_hazards = prediction.timetable.by_fitted_jump(by_log_jump, len(intensities.hazards))
    coefficients = by_log_risk @ arm_terms.values(arm, profiles.terms)
    mix = prediction.entering.T @ value * profiles.share
    result = ByParameter(
        log_hazards, coefficients, mix, (value * prediction.origin).sum(axis=1), by_terms, []
    )
    return result, by_integral
