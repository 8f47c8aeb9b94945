"""The classic estimators of every arm, with the weights and the prices of an analysis."""

import numpy as np

from npvcore._arrays import Floats, Mask
from npvcore._core.clock import tolerance
from npvcore._models.records.classic_estimators import classic_estimates
from npvcore._models.records.cohort import Cohort
from npvcore._models.records.pricing import Pricing
from npvcore._settings.schema import Model
from npvcore._valuation.covariance import Influences, SamplingCovariance
from npvcore._valuation.discounting import Discount
from npvcore._valuation.uncertainty import Sampled

_LIN_INTERVALS = 10


def classic_sampled(
    pricing: Pricing, model: Model, horizon: float, discount: Discount
) -> tuple[Sampled, Mask]:
    """The estimates (arms, estimators), and those that do not apply."""
    inner = [time for time in sorted(set(model.intervals)) if time < horizon - tolerance(horizon)]
    edges = np.array([0, *inner, horizon]) if inner else np.linspace(0, horizon, _LIN_INTERVALS + 1)

    def by_arm(cohort: Cohort) -> list[tuple[Floats, Floats]]:
        if cohort.histories.covered is not None:  # They need a patient's whole cost, and so censor with it.
            cohort = Cohort(cohort.histories.while_covered, cohort.account)
        pairs = zip(
            pricing.with_items_as_costs(cohort).dropouts(model, horizon)[0], pricing.prices(), strict=True
        )
        found = [
            classic_estimates(dropout.usual, prices, horizon, discount, edges) for dropout, prices in pairs
        ]
        is_known = cohort.max_horizon >= horizon - tolerance(horizon)
        return [
            (np.where(known, values, np.nan), rows)
            for known, (values, rows) in zip(is_known, found, strict=True)
        ]

    cohort, found, upstream = pricing.cohort, by_arm(pricing.cohort), None
    estimates = np.array([values for values, _ in found])
    parts = [
        Influences(rows, cohort.members[arm], np.array([arm]), np.arange(len(rows))[None])
        for arm, (_, rows) in enumerate(found)
    ]
    if fitted := cohort.fitted:
        upstream = fitted.upstream(estimates, lambda other: np.array([values for values, _ in by_arm(other)]))
    return Sampled(
        np.nan_to_num(estimates), SamplingCovariance.of(parts, cohort.weighting(model), upstream)
    ), np.isnan(estimates)
