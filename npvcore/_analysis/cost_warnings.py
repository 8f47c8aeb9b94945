"""The fallbacks and weak spots of the fitted cost and censoring models, in words."""

import numpy as np

from npvcore._errors import listing
from npvcore._estimation.flows import Flows
from npvcore._estimation.regression import Regression
from npvcore._findings import Finding, Remedy
from npvcore._settings.schema import Model


def cost_warnings(regression: Regression, model: Model, by_arm: list[Flows]) -> list[Finding]:
    fit, design, warnings = regression.usual, regression.events.design, []
    covariates = [design.terms[column] for column in regression.cost_columns]
    costly = bool(fit.sojourn.priced.any() or fit.transition.priced.any())
    for kind, cost_model, cost in (
        ("sojourn", regression.sojourn_model, fit.sojourn),
        ("transition", regression.transition_model, fit.transition),
    ):
        names, streams = cost_model.term_names(covariates), np.array(cost_model.streams)
        unbounded = cost.terms[cost.solution.unbounded[len(cost.cells) :]] if cost.solution else cost.terms
        for items, text in (
            ([names[j] for j in cost.dropped], "is constant or repeats other terms, so it is left out"),
            ([names[j] for j in unbounded], "marks a group with no cost, whose cost is taken as zero"),
            (
                list(streams[cost.borrowed.any(axis=(1, 2))]),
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
        (flows.move_costs.amount < -1e-9).any()
        or (
            flows.sojourn_rates is not None
            and (flows.sojourn_rates[flows.times <= regression.horizon] < -1e-9).any()
        )
        for flows in by_arm
    )
    censoring = fit.censoring.cox
    for applies, text in (
        (
            costly and histories.has_late_entry,
            "The cost models' weights allow for censoring but not for late entry, so costs that change "
            "with time may be misjudged. Add terms in time, or use the nonparametric route.",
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
    if censoring is not None and not censoring.estimated.all():
        text = (
            "A covariate of the censoring model is constant, repeats another or has an infinite "
            "coefficient, so the weights may not allow for it. Drop it from that model."
        )
        found.append(Finding(text, setting="model.censoring_covariates"))
    return found
