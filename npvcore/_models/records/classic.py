"""The classic estimators of every arm, with the weights and the prices of an analysis."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from npvcore._arrays import Floats, Mask
from npvcore._core.clock import tolerance
from npvcore._models.records.classic_estimators import NAMES, classic_estimates
from npvcore._models.records.cohort import Cohort
from npvcore._models.records.pricing import Pricing
from npvcore._settings.schema import Model
from npvcore._valuation.covariance import Influences, SamplingCovariance
from npvcore._valuation.discounting import Discount
from npvcore._valuation.prices import Prices
from npvcore._valuation.uncertainty import Sampled

_LIN_INTERVALS = 10
TermsOf = Callable[[Callable[[list[Prices]], Floats]], Iterable[Floats]]
"""What is linear in the prices: its value, and then its slope by each price that is drawn."""


def classic_sampled(
    pricing: Pricing, terms_of: TermsOf, model: Model, horizon: float, discount: Discount
) -> tuple[Sampled, Mask]:
    """The estimates (arms, terms × estimators), and the estimators that do not apply (arms, estimators)."""
    inner = [time for time in sorted(set(model.intervals)) if time < horizon - tolerance(horizon)]
    edges = np.array([0, *inner, horizon]) if inner else np.linspace(0, horizon, _LIN_INTERVALS + 1)

    def side_by_side(cohort: Cohort, every: list[Prices]) -> Floats:
        """For one arm after another: a column of estimates, and then a column for each patient."""
        pairs = zip(
            pricing.with_items_as_costs(cohort, every).dropouts(model, horizon)[0], every, strict=True
        )
        found = (
            classic_estimates(dropout.usual, prices, horizon, discount, edges) for dropout, prices in pairs
        )
        return np.column_stack([part for parts in found for part in parts])

    def by_arm(cohort: Cohort) -> list[tuple[Floats, Floats]]:
        if cohort.histories.covered is not None:  # They need a patient's whole cost, and so censor with it.
            cohort = Cohort(cohort.histories.while_covered, cohort.account)
        whole = np.vstack(list(terms_of(partial(side_by_side, cohort))))
        ends = np.cumsum([1 + len(members) for members in cohort.members])
        is_known = cohort.max_horizon >= horizon - tolerance(horizon)
        return [
            (np.where(known, part[:, 0], np.nan), part[:, 1:])
            for known, part in zip(is_known, np.hsplit(whole, ends[:-1]), strict=True)
        ]

    cohort, found, upstream = pricing.cohort, by_arm(pricing.cohort), None
    estimates = np.array([values for values, _ in found])
    parts = [
        Influences(rows, cohort.members[arm], np.array([arm]), np.arange(len(rows))[None])
        for arm, (_, rows) in enumerate(found)
    ]
    if fitted := cohort.fitted:
        upstream = fitted.upstream(estimates, lambda other: np.array([values for values, _ in by_arm(other)]))
    covariance = SamplingCovariance.of(parts, cohort.weighting(model), upstream)
    return Sampled(np.nan_to_num(estimates), covariance), np.isnan(estimates[:, : len(NAMES)])
