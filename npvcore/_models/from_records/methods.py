"""The methods of an analysis of patients' records, written from the settings that were used."""

import numpy as np

from npvcore._data.histories.histories import Histories
from npvcore._errors import counted, listing
from npvcore._estimation.weights.dropout import STEPS
from npvcore._models.extrapolation.assumptions import assumptions
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.extrapolation.remarks import fixed_lengths
from npvcore._models.from_records.records import Records
from npvcore._models.panel.route import PanelRoute
from npvcore._models.span import Span
from npvcore._settings.schema import Model, Settings
from npvcore._words import describe_profile, family_label, in_a_row, in_digits

_FOR_BLANK_COSTS = {
    "zero": "counted as zero",
    "mean": "took the mean of their kind in their arm",
    "model": "were predicted by least squares from earlier costs, the first score and any covariates",
}
_FOR_MISSED_SCORES = {
    "curve": "were bridged by straight lines",
    "model": (
        "were predicted: a score by a linear mixed model with a level for each state, a patient effect and a "
        "correlation that fades, and a total of QALYs by least squares. The intervals allow for those fits"
    ),
}


def estimation(settings: Settings, records: Records, span: Span) -> list[str]:
    """The route, the weights, any curves past the data, the scores, and what was missing."""
    if records.panel:
        route = _visits(records.panel)
    else:
        route = _regression(settings, records) if records.regression else _nonparametric(settings)
    return [
        *route,
        *_weights(settings, records),
        *_lifetime(settings, None if span.curves_from is None else records.lifetime),
        *records.pricing.notes(),
        *_missing_data(settings, records),
    ]


def uncertainty(settings: Settings, records: Records, span: Span, replicates: int) -> list[str]:
    inference = settings.inference
    costs = (
        f"An arm's costs{' and effects' * (span.curves_from is not None)} have 95% t intervals whose "
        "degrees of freedom allow for a heavy tail, on the log scale unless some amounts are negative"
    )
    others = "effects and differences" if span.curves_from is None else "differences"
    if replicates:
        sentences = [
            f"Standard errors are from {replicates:,} bootstrap resamples of "
            f"{'groups' if records.weighting.groups else 'patients within arms'} (seed "
            f"{inference.seed}), with every model refitted.",
            f"{costs}; {others} have percentile intervals.",
        ]
    else:
        sentences = [
            "Standard errors are from each patient's influence on every fit (the infinitesimal jackknife), "
            "jointly across the arms.",
            f"{costs}; {others} have normal intervals.",
        ]
    if groups := records.weighting.groups:
        sentences.append(
            f"The units of sampling are the {len(groups):,} groups in {settings.model.cluster}, and "
            "intervals use Student's t on their number."
        )
    return sentences


def _missing_data(settings: Settings, records: Records) -> list[str]:
    """How much is missing, and what was done."""
    sentences = []
    histories, account = records.histories, records.cohort.account
    if histories.covered is not None:
        sentences.append(
            f"No bills cover {_share_uncovered(histories):.0%} of the time that patients were followed. "
            "Costs are estimated from those still covered, and probabilities from everyone."
        )
    if account.costs_blank:
        sentences.append(
            f"Of {counted(account.costs_known + account.costs_blank, 'cost')}, {account.costs_blank:,} "
            f"({account.costs_blank / (account.costs_known + account.costs_blank):.0%}) were blank, and "
            f"{_FOR_BLANK_COSTS[settings.data.blank_costs]}."
        )
    if histories.scores is not None:
        due, missed = len(histories.scores) + account.missed_scores, account.missed_scores
        how = _FOR_MISSED_SCORES.get(records.pricing.measured or "", "were left out")
        sentences.append(
            f"Of {counted(due, 'score')} due from living patients, "
            + (f"{missed:,} ({missed / due:.0%}) were missed, and {how}." if missed else "none was missed.")
        )
    return sentences


def _lifetime(settings: Settings, lifetime: Lifetime | None) -> list[str]:
    if lifetime is None:
        falls = settings.population.utility_by_age
        return ["Utilities fall with the patients' mean age, as in the general population."] if falls else []
    first, *rest = assumptions(lifetime).values()
    families = [
        f"{transition.label}, "
        f"{' or '.join(dict.fromkeys(family_label(curve.name) for curve in each if curve))}"
        for transition, each in zip(lifetime.arrows, lifetime.chosen, strict=True)
        if any(each)
    ]
    return [
        first,
        *[f"The families are: {'; '.join(families) or 'none'}."] * (not lifetime.is_of_visits),
        *fixed_lengths(lifetime),
        *rest,
    ]


def _nonparametric(settings: Settings) -> list[str]:
    sentences = [
        "In each arm, state probabilities are Aalen–Johansen estimates, and the cost in a state at each "
        "moment is the mean among the patients then observed in it."
    ]
    if names := settings.model.censoring_covariates:
        sentences.append(
            f"Patients are weighted for dropout by a Cox model on {listing(names, 20)} in each arm, whose "
            f"coefficients may change with time as AIC decides; the weights are constant on {STEPS} steps."
        )
    return sentences


def _visits(route: PanelRoute) -> list[str]:
    model, histories = route.model, route.cohort.histories
    exact = listing(histories.exact_states, 20)
    changes = listing(map(in_digits, route.fit.model.periods), 20)
    terms = [*["the arm"] * (len(histories.arms) > 1), *route.adjusts_for]
    sentences = [
        "States were seen only at visits, so the intensities of a Markov process in continuous time were "
        "fitted by maximum likelihood (Kalbfleisch and Lawless 1985), which allows for any path between "
        "visits.",
        *[f"The times of entering {exact} are taken as exact."] * bool(exact),
        f"Each intensity is constant{f' but for changes at {changes} years' * bool(changes)}"
        f"{f', and its log is linear in {in_a_row(terms)}' * bool(terms)}.",
    ]
    if changes and model.arm_effect == "baseline" and len(histories.arms) > 1:
        sentences.append("The arm has its own effect in each period.")
    if model.method == "regression" and model.of_hazards:
        sentences += [*_exceptions(model), "Covariates are those of the earlier visit.", _for_whom(model)]
    if route.start.state is None and model.start_mix != "common" and route.cohort.has_several_starts:
        sentences.append("Each arm starts in its mix of states at the first visits.")
    if route.costs:
        sentences.append(
            "In each arm, the costs between two rows are regressed by least squares on the expected years in "
            "each living state and on any ending then, which gives a cost a year and a cost of dying."
        )
        if times := listing(map(in_digits, route.costs.changes), 60):
            sentences.append(f"The cost of a year alive may change at {times} years, in all states alike.")
    return sentences


def _exceptions(model: Model) -> list[str]:
    return [
        *(
            f"The model for {e.source} → {e.to} uses {listing(e.covariates, 20) or 'no covariates'} instead."
            for e in model.transition_covariates
        ),
        *([f"The transitions share the coefficients of {listing(model.shared, 20)}."] * bool(model.shared)),
        *([f"The arm's effect may differ by {listing(model.interactions, 20)}."] * bool(model.interactions)),
    ]


def _for_whom(model: Model) -> str:
    if profile := describe_profile(model.profile):
        return f"Results are for a patient with {profile}, averaged over any other covariates."
    return "Results are averaged over the patients' covariates."


def _weights(settings: Settings, records: Records) -> list[str]:
    model, weighting, sentences = settings.model, records.weighting, []
    if model.weights:
        sentences.append(f"Patients have the sampling weights in {model.weights}.")
    if weighting.balanced:
        target = "all patients" if weighting.target_arm is None else f"those on {model.target}"
        sentences.append(
            f"The arms are weighted to {target} by inverse propensities, from a multinomial logit on "
            f"{listing(weighting.balanced, 20)}, with no trimming."
        )
    if weighting.means:
        sentences.append(
            f"Each arm is tilted exponentially to the means {describe_profile(weighting.means)}."
        )
    if model.curved:
        sentences.append(
            f"Every model that uses {listing(model.curved, 20)} has a natural cubic spline in it, with four "
            "knots."
        )
    if model.start_mix == "common":
        sentences.append("The starting state is taken to be no effect of the arm.")
    if model.landmark and not records.panel:
        sentences.append(
            "Results from a chosen state and time use only those who were then in it (a landmark)."
        )
    return sentences


def _regression(settings: Settings, records: Records) -> list[str]:
    model = settings.model
    cost_covariates = model.of_costs
    terms = ["stream", "stream by arm", *cost_covariates, *["time", "time squared"][: model.time_terms]]
    terms += ["covariates by time"] * model.time_interactions
    terms += ["time of entry"] * model.entry_term + ["length of stay so far"] * model.length_term
    censoring = (
        f"a Cox model on {listing(model.censoring_covariates, 20)}"
        if model.censoring_covariates
        else "Kaplan–Meier"
    )
    covariates = (
        f"the covariates {listing(model.main_effects, 20)}" if model.main_effects else "no covariates"
    )
    of_arm = "the arm as a covariate" if model.arm_effect == "covariate" else "a baseline for each arm"
    sentences = [
        f"Each transition has a Cox model on time since the start, with {model.ties.capitalize()}'s rule "
        "for ties, "
        f"{covariates}{f', and {of_arm}' * (len(records.cohort.arms) > 1)}.",
        *_exceptions(model),
        "Where patients start in several states, the starting state has a multinomial logit.",
        "Probabilities are in the "
        f"{'exponential' if model.probabilities == 'exponential' else 'product-integral'} form.",
        f"Observed costs, where there are any, are modelled with a {model.link} link, terms for "
        f"{listing(terms, 30)}, "
        f"{'a random effect for each patient' if model.random_effects else 'working independence'}, and "
        f"inverse weights for censoring from {censoring} in each arm.",
        *(["Stays' costs use the log-rate model with a smearing retransformation."] * model.log_rate),
        *(
            [f"Cost rates may change at {listing((in_digits(t) for t in model.intervals), 60)} years."]
            * bool(model.intervals)
        ),
        _for_whom(model),
    ]
    return sentences


def _share_uncovered(histories: Histories) -> float:
    """Of the time that patients are followed."""
    covered, followed = (
        np.sum(each.times[each.stays.hi] - each.times[each.stays.lo])
        for each in (histories.while_covered, histories)
    )
    return float(1 - covered / followed)
