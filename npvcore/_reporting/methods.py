"""A methods paragraph and a list of assumptions, written from the settings that were used."""

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import DRAWS, Appraisal
from npvcore._analysis.results.completeness import share_uncovered
from npvcore._decision.joint import NOTHING_UNCERTAIN
from npvcore._errors import counted, listing
from npvcore._estimation.weights.dropout import STEPS
from npvcore._models.extrapolation.remarks import fixed_lengths
from npvcore._models.markov.entries import HAZARDS
from npvcore._models.markov.model import MarkovModel
from npvcore._models.markov.remarks import in_words
from npvcore._reporting.exhibits import fitted_curves
from npvcore._reporting.exhibits.exhibit import exhibit
from npvcore._reporting.exhibits.prices import discounting
from npvcore._reporting.table import Column, Table
from npvcore._settings.without_records import MarkovCohort
from npvcore._words import describe_profile, duration, family_label, in_digits, money

CHEERS = {
    "perspective": ("Perspective", "Whose costs count: the hospital's, the health service's or society's?"),
    "price_year": ("Price year", "Which year's prices are the costs in?"),
    "price_source": ("Source of prices", "Where do the prices and unit costs come from?"),
    "utility_source": ("Source of utilities", "Which instrument, and whose preferences?"),
    "population": ("Population and setting", "Who are the patients, and where were they treated?"),
    "funding": ("Funding and interests", "Who paid for the study, and are there conflicts of interest?"),
}
"""What the CHEERS 2022 checklist asks for and the data cannot tell."""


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


@exhibit()
def context_table(analysis: Analysis) -> Table:
    report = analysis.settings.report
    answers = [getattr(report, key) or f"Not stated. {question}" for key, (_, question) in CHEERS.items()]
    columns = [Column("Item", [name for name, _ in CHEERS.values()]), Column("Statement", answers)]
    note = "The data cannot tell these. Complete them before the report goes out."
    return Table("Context (CHEERS 2022)", columns, note)


def methods_paragraph(analysis: Analysis) -> str:
    valuation = analysis.settings.valuation
    scope = [f"The horizon is {duration(analysis.horizon)}.", discounting(valuation)]
    scope += ["No discount rate was chosen, so that is the default."] * (
        valuation.given_discount_rate is None
    )
    if cohort := analysis.settings.cohort:
        return " ".join([*_typed(analysis, cohort), *scope, *_comparison(analysis)])
    whole, analysis = analysis, analysis.trial
    histories = analysis.records.histories
    arms = f" in {len(analysis.arms)} arms ({listing(analysis.arms, 20)})" if len(analysis.arms) > 1 else ""
    observed = histories.has_later_costs or len(histories.initial_costs)
    typed = any(prices.are_any for prices in whole.prices)
    sources = ["those observed in the data"] * bool(observed) + ["prices set by the analyst"] * typed
    sentences = [
        f"We followed {counted(len(histories), 'patient')}{arms} through the states "
        f"{listing(analysis.diagram.states, 50)}, and estimated mean costs and effects with the transition "
        "model of Gardiner, Liu and Luo.",
        f"Costs are {' plus '.join(sources)}, in {valuation.currency}."
        if sources
        else "No costs were given.",
        *scope,
        *(_regression(analysis) if analysis.records.regression else _nonparametric(analysis)),
        *_weights(analysis),
        *_lifetime(analysis),
        *analysis.records.pricing.notes(),
        *_missing_data(analysis),
        *_uncertainty(analysis),
        *whole.outside_arms,
        *["A published ratio is lognormal, and its variance adds to that of the arm that it is applied to."]
        * bool(whole.outside_arms),
        *_comparison(whole),
    ]
    return " ".join(sentences)


def assumptions(analysis: Analysis) -> list[str]:
    ends = "Nothing after the horizon counts, and nothing accrues in an absorbing state."
    if not analysis.has_records:
        return [
            "The typed numbers suit these patients, and their errors are independent unless they share a "
            "name.",
            ends,
            *analysis.notes,
        ]
    given = listing(analysis.settings.model.censoring_covariates, 20)
    items = [
        "Patients whose follow-up was cut short are like those who stayed in the same arm"
        + (f" and have the same {given}." if given else " (independent censoring)."),
        ends,
    ]
    items += [
        f"The published ratios of {arm.name} hold for these patients, and stay the same over time."
        for arm in analysis.settings.outside_arms
    ]
    if len(analysis.trial.arms) > 1:
        if allowed := analysis.records.allows_for:
            items.append(
                f"The arms are comparable once {listing(allowed, 20)} {'are' if len(allowed) > 1 else 'is'} "
                "allowed for: nothing else decided both the treatment and the outcome."
            )
        else:
            items.append("The arms are comparable, as in a randomised trial.")
    if analysis.records.regression:
        items.append(
            "What happens next depends on the present state, the time and the covariates alone (Markov)."
        )
        items.append("Covariates multiply each intensity by a constant (proportional hazards).")
    if analysis.curves_from is not None:
        items.append("The fitted curves hold long after the data end, which nothing in the data can show.")
    return items + analysis.notes


def _typed(analysis: Analysis, cohort: MarkovCohort) -> list[str]:
    sentences = [
        in_words(cohort),
        f"Its states are {listing(analysis.diagram.states, 50)}, and costs are in "
        f"{analysis.settings.valuation.currency}.",
    ]
    if cohort.cycle:
        sentences.append(
            "Nobody moves twice in a cycle, and a transition is paid for at the end of its cycle."
        )
        if any(transition.kinds[0] in HAZARDS for transition in cohort.transitions):
            sentences.append(
                "Rates become probabilities with death taken first."
                if cohort.competing == "death_first"
                else "A state's rates compete within a cycle."
            )
    population = analysis.settings.population
    if isinstance(analysis.model, MarkovModel) and (general := analysis.model.specification.general):
        uses = [f"mortality by this life table: {general.table.source}"] if general.table else []
        uses += ["utilities that fall with age"] * population.utility_by_age
        sentences.append(
            f"The cohort is aged {in_digits(general.mean_age)} and "
            f"{in_digits(100 * general.share_female, 2)}% female, with {', and '.join(uses)}."
        )
    if analysis.sampled.is_certain:
        return [*sentences, NOTHING_UNCERTAIN]
    estimates = "the means of the draws" if analysis.is_by_draws else "the model at the typed values"
    return [
        *sentences,
        f"Estimates are {estimates}. Intervals are percentiles of a probabilistic sensitivity analysis (PSA) "
        f"of {cohort.draws:,} draws (seed {analysis.settings.inference.seed}): Dirichlet for counts, beta "
        "for probabilities, gamma for rates, and lognormal for ratios.",
    ]


def _missing_data(analysis: Analysis) -> list[str]:
    """How much is missing, and what was done."""
    records, sentences = analysis.records, []
    histories, account = records.histories, records.cohort.account
    if histories.covered is not None:
        sentences.append(
            f"No bills cover {share_uncovered(histories):.0%} of the time that patients were followed. Costs "
            "are estimated from those still covered, and probabilities from everyone."
        )
    if account.costs_blank:
        sentences.append(
            f"Of {counted(account.costs_known + account.costs_blank, 'cost')}, {account.costs_blank:,} "
            f"({account.costs_blank / (account.costs_known + account.costs_blank):.0%}) were blank, and "
            f"{_FOR_BLANK_COSTS[analysis.settings.data.blank_costs]}."
        )
    if histories.scores is not None:
        due, missed = len(histories.scores) + account.missed_scores, account.missed_scores
        how = _FOR_MISSED_SCORES.get(records.pricing.measured or "", "were left out")
        sentences.append(
            f"Of {counted(due, 'score')} due from living patients, "
            + (f"{missed:,} ({missed / due:.0%}) were missed, and {how}." if missed else "none was missed.")
        )
    return sentences


def _lifetime(analysis: Analysis) -> list[str]:
    if analysis.lifetime is None or analysis.curves_from is None:
        falls = analysis.settings.population.utility_by_age
        return ["Utilities fall with the patients' mean age, as in the general population."] if falls else []
    first, *rest = fitted_curves.assumptions(analysis).values()
    families = [
        f"{transition.label}, "
        f"{' or '.join(dict.fromkeys(family_label(curve.name) for curve in each if curve))}"
        for transition, each in zip(analysis.lifetime.arrows, analysis.lifetime.chosen, strict=True)
        if any(each)
    ]
    return [
        first,
        f"The families are: {'; '.join(families) or 'none'}.",
        *fixed_lengths(analysis.lifetime),
        *rest,
    ]


def _nonparametric(analysis: Analysis) -> list[str]:
    sentences = [
        "In each arm, state probabilities are Aalen–Johansen estimates, and the cost in a state at each "
        "moment is the mean among the patients then observed in it."
    ]
    if names := analysis.settings.model.censoring_covariates:
        sentences.append(
            f"Patients are weighted for dropout by a Cox model on {listing(names, 20)} in each arm, whose "
            f"coefficients may change with time as AIC decides; the weights are constant on {STEPS} steps."
        )
    return sentences


def _weights(analysis: Analysis) -> list[str]:
    model, weighting, sentences = analysis.settings.model, analysis.records.weighting, []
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
    if model.landmark:
        sentences.append(
            "Results from a chosen state and time use only those who were then in it (a landmark)."
        )
    return sentences


def _regression(analysis: Analysis) -> list[str]:
    model = analysis.settings.model
    cost_covariates = model.of_costs
    terms = ["stream", "stream by arm", *cost_covariates, *["time", "time squared"][: model.time_terms]]
    terms += ["covariates by time"] * model.time_interactions
    terms += ["time of entry"] * model.entry_term + ["length of stay so far"] * model.length_term
    censoring = (
        f"a Cox model on {listing(model.censoring_covariates, 20)}"
        if model.censoring_covariates
        else "Kaplan–Meier"
    )
    profile = describe_profile(model.profile)
    covariates = (
        f"the covariates {listing(model.main_effects, 20)}" if model.main_effects else "no covariates"
    )
    of_arm = "the arm as a covariate" if model.arm_effect == "covariate" else "a baseline for each arm"
    sentences = [
        f"Each transition has a Cox model on time since the start, with {model.ties.capitalize()}'s rule "
        "for ties, "
        f"{covariates}{f', and {of_arm}' * (len(analysis.arms) > 1)}.",
        *(
            f"The model for {e.source} → {e.to} uses {listing(e.covariates, 20) or 'no covariates'} instead."
            for e in model.transition_covariates
        ),
        *([f"The transitions share the coefficients of {listing(model.shared, 20)}."] * bool(model.shared)),
        *([f"The arm's effect may differ by {listing(model.interactions, 20)}."] * bool(model.interactions)),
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
        f"Results are for a patient with {profile}, averaged over any other covariates."
        if profile
        else "Results are averaged over the patients' covariates.",
    ]
    return sentences


def _uncertainty(analysis: Analysis) -> list[str]:
    inference = analysis.settings.inference
    costs = (
        f"An arm's costs{' and effects' * (analysis.curves_from is not None)} have 95% t intervals whose "
        "degrees of freedom allow for a heavy tail, on the log scale unless some amounts are negative"
    )
    others = "effects and differences" if analysis.curves_from is None else "differences"
    if analysis.model.replicates:
        sentences = [
            f"Standard errors are from {analysis.model.replicates:,} bootstrap resamples of "
            f"{'groups' if analysis.records.weighting.groups else 'patients within arms'} (seed "
            f"{inference.seed}), with every model refitted.",
            f"{costs}; {others} have percentile intervals.",
        ]
    else:
        sentences = [
            "Standard errors are from each patient's influence on every fit (the infinitesimal jackknife), "
            "jointly across the arms.",
            f"{costs}; {others} have normal intervals.",
        ]
    if groups := analysis.records.weighting.groups:
        sentences.append(
            f"The units of sampling are the {len(groups):,} groups in {analysis.settings.model.cluster}, and "
            "intervals use Student's t on their number."
        )
    return sentences


def _comparison(analysis: Analysis) -> list[str]:
    appraisal, inference, sentences = Appraisal.of(analysis), analysis.settings.inference, []
    if len(analysis.arms) > 1:
        threshold = money(appraisal.threshold, analysis.settings.valuation.currency, 9)
        threshold = (
            f"the default of {threshold}" if analysis.settings.decision.given_threshold is None else threshold
        )
        sentences.append(
            f"Arms are compared at {threshold} per {appraisal.unit}, with "
            f"{analysis.arms[analysis.reference]} as the reference."
        )
        if analysis.sampled.replicates is None and analysis.has_records:
            sentences.append(
                f"The probabilistic sensitivity analysis (PSA) has {DRAWS:,} joint draws of cost and effect "
                f"(seed {inference.seed})."
            )
        drawn = [
            f"{one.label}, {one.distribution.family} with standard error {in_digits(one.distribution.se)}"
            for one in analysis.inputs.table
            if one.distribution and one.has_given_distribution
        ]
        sentences.append(
            f"The comparisons also draw these inputs: {'; '.join(drawn)}."
            if drawn
            else "Typed prices and utilities are taken as known."
        )
    return sentences
