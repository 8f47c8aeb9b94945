"""What is doubtful about the fits of a model of records."""

from collections.abc import Iterator

import numpy as np

from npvcore._core.clock import tolerance
from npvcore._core.diagram import arrow_label
from npvcore._data.files.numbers import usual_sign
from npvcore._errors import Finding, Remedy, about, listing
from npvcore._models.extrapolation.remarks import lifetime_warnings, on_added_arrows, unused_settings
from npvcore._models.from_records.records import Records
from npvcore._models.panel.remarks import panel_warnings
from npvcore._models.records.balance import weight_warnings
from npvcore._models.records.routes.choice import route_at
from npvcore._models.records.routes.route import Route
from npvcore._models.records.settings_remarks import settings_warnings
from npvcore._models.span import Span
from npvcore._settings.schema import Settings
from npvcore._valuation.discounting import Rates
from npvcore._words import in_digits


def fit_warnings(
    settings: Settings, records: Records, span: Span, rates: Rates, of_the_bootstrap: list[str]
) -> Iterator[Finding]:
    cohort, route, is_extrapolated = records.cohort, records.route, span.curves_from is not None
    if records.panel:
        yield from panel_warnings(records.panel, span.data_horizon)
    elif span.curves_from != 0:
        state = None if settings.model.landmark else route.start.state
        yield from about(
            "extrapolation",
            map(Finding, route.cohort.support_warnings(span.data_horizon, is_extrapolated, state)),
        )
    if not (is_extrapolated or records.panel):
        yield from _on_unseen_transitions(records, span.horizon)
    yield from unused_settings(
        settings.replaced(population=settings.population.without(*records.histories.population_keys))
    )
    if records.general and (is_extrapolated or settings.population.utility_by_age):
        yield from about("population", records.general.warnings)
    if records.lifetime and records.extrapolated:
        yield from about(
            "extrapolation", lifetime_warnings(records.lifetime, records.extrapolated, span.horizon)
        )
        if records.lifetime.settings.waning and len(cohort.arms) + len(settings.outside_arms) == 1:
            text = "Nothing can wane, since there is one arm."
            yield Finding(text, (Remedy.setting("Remove the waning", "extrapolation.waning", None),))
        observed = records.priced.quantities(np.array([span.horizon]), rates)[
            :, 0, cohort.layout.transition_cost
        ]
        observed = observed * (not records.panel)  # There the cost of dying goes with every death.
        typed = [prices.of_each_transition for prices in records.pricing.prices()]
        yield from about("valuation", on_added_arrows(records.lifetime, np.any([*typed, *observed], axis=0)))
    yield from settings_warnings(cohort, settings)
    yield from weight_warnings(cohort, route.weighting)
    yield from (*route.warnings, *records.priced.warnings, *map(Finding, of_the_bootstrap))
    times = span.times(settings.output.times)
    if late := [in_digits(time) for time in times if time > route.max_horizon.min() + tolerance(time)]:
        text = f"Curves are left blank where a time is past an arm's follow-up: {listing(late)} years."
        yield Finding(text, (Remedy.setting("Use the usual times", "output.times", None),))
    if route.models and span.curves_from != 0 and not cohort.histories.stays.cost_unknown.any():
        yield from _disagreements(route, span.data_horizon, rates)
    is_shared = cohort.histories.items and len(cohort.histories.categories) > 1
    if is_shared and route.models and set(settings.model.profile) & set(settings.model.of_costs):
        yield Finding(
            "The profile changes the total cost, and each item keeps the share that it has among all the "
            "arm's patients. So an item's use, its cost and the effect of its unit cost can be far from the "
            "profile's own. For those, analyse such patients alone."
        )
    seen, shown = cohort.account.currency, settings.valuation.currency
    if seen is not None and seen not in usual_sign(shown):
        yield Finding(
            f"The data's costs are in {seen}, but results are labelled {shown}. Nothing is converted; change "
            "the currency.",
            (Remedy.setting(f"Label results {seen}", "valuation.currency", seen),),
        )


def _on_unseen_transitions(records: Records, horizon: float) -> Iterator[Finding]:
    """On an arm that lacks another's deaths or priced transitions. That part has no error."""
    cohort, diagram = records.cohort, records.cohort.diagram
    if len(cohort.arms) == 1:
        return
    stays, times = cohort.histories.stays, cohort.histories.times
    made = (stays.arrow >= 0) & (times[stays.hi] <= horizon + tolerance(horizon))
    is_seen = np.zeros((len(cohort.arms), len(diagram.arrows)), dtype=bool)
    is_seen[cohort.histories.patients.arm[stays.patient[made]], stays.arrow[made]] = True
    is_priced = np.any([prices.of_each_transition for prices in records.pricing.prices()], axis=0)
    is_final = ~diagram.is_living[diagram.targets]
    kinds = {f"reaches {listing(diagram.final)}": is_seen[:, is_final].any(axis=1)}
    for arrow in np.flatnonzero(is_priced & ~is_final):
        kinds[f"makes the transition {arrow_label(*diagram.arrows[arrow])}"] = is_seen[:, arrow]
    for what, by_arm in kinds.items():
        if by_arm.any() and not by_arm.all():
            arms = listing(cohort.arms[arm] for arm in np.flatnonzero(~by_arm))
            yield Finding(
                f"Nobody in {arms} {what} by the horizon, so the intervals take that risk to be 0 there, and "
                "are too narrow."
            )


def _disagreements(route: Route, horizon: float, rates: Rates) -> Iterator[Finding]:
    """Check the cost models against the route that has none. A profile may differ, but not wildly."""
    cohort, plain = route.cohort, route.model.model_copy(update={"method": "nonparametric"})
    observed = np.append(cohort.layout.sojourn_cost, cohort.layout.transition_cost)
    items = cohort.layout.category_cost[: cohort.histories.items]
    both = (
        each.quantities(np.array([horizon]), rates)[:, 0]
        for each in (route, route_at(cohort, plain, horizon))
    )
    for arm, by_models, by_means in zip(cohort.arms, *both, strict=True):
        modelled, means, gap = by_models[observed].sum(), by_means[observed], np.abs(by_models - by_means)
        size = np.abs(means).sum()
        is_off = gap[items] > np.maximum(0.2 * np.abs(by_means[items]), 0.05 * size) + 1e-6
        if abs(modelled - means.sum()) > (4 if route.model.profile else 0.2) * size + 1e-6:
            yield Finding(
                f"For {arm}, the models put the observed costs at {modelled:,.0f} per patient, and the "
                f"nonparametric route at {means.sum():,.0f}. Unless the covariates explain that, the cost "
                "models fit badly or extrapolate: try fewer covariates, the identity link, or intervals."
            )
        elif is_off.any() and not route.model.profile:
            item = int(np.argmax(gap[items] * is_off))
            yield Finding(
                f"For {arm}, the models put the cost of {cohort.histories.categories[item]} at "
                f"{by_models[items[item]]:,.0f} per patient, and the nonparametric route at "
                f"{by_means[items[item]]:,.0f}. They give each item a share of the total. Unless the "
                "covariates explain that gap, its use is off too: try intervals, or the other route."
            )
