"""The fallbacks and weak spots of the fitted regressions, in words."""

import numpy as np

from npvcore._arrays import Floats, divide
from npvcore._core.clock import count_before
from npvcore._core.flows import Flows
from npvcore._errors import Finding, Remedy, listing
from npvcore._estimation.costs.model import BY_IDENTITY
from npvcore._estimation.regression.models import Regression
from npvcore._estimation.weights.censoring import censoring_warnings
from npvcore._settings.schema import Model
from npvcore._words import duration

_TOLERATED_CURVATURE = 0.02
_TOLERATED_BORROWING = 0.01


def model_warnings(regression: Regression, model: Model, by_arm: list[Flows]) -> list[Finding]:
    events = regression.events
    return [
        *events.design.warnings,
        *events.design.remarks(),
        *map(Finding, events.intensity_model.warnings(events.usual.intensities)),
        *_cost_warnings(regression, model, by_arm),
        *censoring_warnings(events.usual.censoring.fits),
    ]


def model_notes(regression: Regression, model: Model) -> list[str]:
    fit, histories, notes = regression.usual, regression.events.histories, []
    if fit.sojourn.priced.any() and not (model.time_terms or model.intervals or model.length_term):
        notes.append(
            "The cost model gives each state one cost a year, whenever the bills fell. If costs are "
            "higher early or late, add intervals or terms in time."
        )
    if (
        any(cost.priced.any() for cost in fit.costs)
        and model.time_terms
        and model.entry_term
        and model.length_term
    ):
        notes.append("The length of stay is the time less the time of entry, so it has no term of its own.")
    if regression.events.design.terms and (
        len(histories.initial_costs) or len(histories.opening_transitions)
    ):
        notes.append(
            "What is paid at time 0 is each arm's mean. Weights change that, but the covariates do not."
        )
    fixed = regression.events.intensity_model.fixed
    moments = np.argwhere(fixed.is_fixed.any(axis=1))
    if len(moments):
        when = listing(
            f'"{histories.diagram.states[s]}" at {duration(histories.times[fixed.ticks[t]])}'
            for t, s in moments
        )
        notes.append(
            f"Everyone at risk leaves {when}. That is taken as fixed by design, and happens to every profile."
        )
    return notes


def _cost_warnings(regression: Regression, model: Model, by_arm: list[Flows]) -> list[Finding]:
    fit, covariates, warnings = regression.usual, regression.cost_terms.names, []
    for kind, cost_model, cost in (
        ("sojourn", regression.sojourn_model, fit.sojourn),
        ("transition", regression.transition_model, fit.transition),
    ):
        names, streams = cost_model.term_names(covariates), np.array(cost_model.streams)
        unbounded = cost.terms[cost.solution.unbounded[len(cost.cells) :]] if cost.solution else cost.terms
        borrowed = cost.borrowed.any(axis=(1, 2))
        if cost is fit.sojourn and borrowed.any():
            borrowed &= _borrowed_shares(regression, by_arm) > _TOLERATED_BORROWING
        for items, text in (
            ([names[j] for j in cost.dropped], "is constant or repeats other terms, so it is left out"),
            ([names[j] for j in unbounded], "marks a group with no cost, whose cost is taken as zero"),
            (
                list(streams[borrowed]),
                "has no complete record in some arm or interval, which takes the cost of the other arms "
                "or of the nearest interval",
            ),
        ):
            if items:
                warnings.append(f"In the model for {kind} costs, {listing(items)} {text}.")
        if cost.equation and len(cost.equation.cost) < 10 * len(cost.terms):
            warnings.append(
                f"The model for {kind} costs has only {len(cost.equation.cost)} complete records, so "
                "the effects of its covariates are unstable. Use fewer."
            )
    histories = regression.events.histories
    negative = any(
        (flows.transition_costs.amount < -1e-9).any()
        or (
            flows.sojourn_rates is not None
            and (flows.sojourn_rates[flows.times <= regression.horizon] < -1e-9).any()
        )
        for flows in by_arm
    )
    for applies, text in (
        (
            bool(regression.shadows) and not histories.entered()[1].all(),
            "Some late entrants were already in their state, for an unknown time. The cost models count "
            "their stay from when they were first seen.",
        ),
        (
            bool(regression.shadows) and bool((histories.patients.seen_since < 0).any()),
            "Some patients were in their state before time 0. The cost models count their stay from time 0.",
        ),
        (
            regression.finished_only,
            "Costs are known only for finished stays, so the cost rates assume that stays too long to "
            "finish during follow-up cost the same a year.",
        ),
        (
            model.log_rate,
            "The log-rate model gives short stays, which cost most a day, the same weight as long ones. "
            "Its levels are retransformed to match the observed totals, but its covariate effects may "
            "mislead.",
        ),
    ):
        if applies:
            warnings.append(text)
    found = list(map(Finding, warnings))
    if negative and not histories.has_refunds:
        text = "The identity link predicts a negative cost for this profile."
        found.append(Finding(text, (Remedy.setting("Use the log link", "model.link", "log"),)))
    if model.length_term and _curvature(regression) > _TOLERATED_CURVATURE:
        text = (
            "The cost a year changes so fast with the length of stay that the log link overstates the cost "
            f"of stays, by about {_curvature(regression):.0%}."
        )
        found.append(Finding(text, (BY_IDENTITY,)))
    return found


def _borrowed_shares(regression: Regression, by_arm: list[Flows]) -> Floats:
    """For each state, the largest share of an arm's time there that falls in cells with no record."""
    borrowed, shares = regression.usual.sojourn.borrowed, []
    for arm, flows in enumerate(by_arm):
        times = np.minimum(flows.times, regression.horizon)
        years = flows.occupancy[:-1] * np.diff(times)[:, None]
        interval = count_before(regression.intervals, (times[:-1] + times[1:]) / 2)
        shares.append(divide((years * borrowed[:, interval, arm].T).sum(axis=0), years.sum(axis=0)))
    return np.max(shares, axis=0)


def _curvature(regression: Regression) -> float:
    """A record is fitted at its middle, and predicted along its length. How much more does that come to?"""
    fit, records = regression.usual.sojourn, regression.sojourn_model.records
    if not fit.log_link or not fit.priced.any():
        return 0.0
    half = np.clip(np.abs(fit.by_stream[records.stream, 0]) * records.exposure / 2, 1e-9, 50)
    fitted = fit.weight * fit.predict(records)
    return float(fitted @ (np.sinh(half) / half) / fitted.sum() - 1)
