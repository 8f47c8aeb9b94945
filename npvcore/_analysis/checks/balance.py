"""Do the arms differ at the start, in something that nothing adjusts for?"""

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.baseline import baseline, filling
from npvcore._analysis.checks.verdict import Verdict, contrasts, is_significant, ratio, weighed
from npvcore._arrays import Floats
from npvcore._errors import Remedy, listing
from npvcore._estimation.multistate.starting_mix import StartingMixModel
from npvcore._models.records.balance import MOST_DIFFERENCE, Balance, Trait, observed_means, traits_of
from npvcore._valuation.covariance import Influences, covariances_between_arms

_START = ""
"""In place of a covariate's name, for the starting state."""
_UNMEASURED = "What was not measured cannot be checked."


def check(analysis: Analysis) -> Verdict:
    if len(analysis.arms) == 1:
        return Verdict("not_applicable", "There is one arm.")
    model, (design, unreadable) = analysis.settings.model, baseline(analysis)
    traits, balance, differs = _tested(analysis)
    skipped = f" {listing(unreadable)} cannot be read as a covariate." if unreadable else ""
    if not traits and not _adjusted(analysis):
        text = f"No covariate is named to compare the arms in.{skipped} {_UNMEASURED}"
        return Verdict("not_applicable", text)
    if not differs.any():
        names = dict.fromkeys(trait.covariate or "the starting state" for trait in traits)
        seen = f"The data show nothing against the arms being alike in {listing(names)}." if names else ""
        held = f" The models allow for {listing(_adjusted(analysis))}." if _adjusted(analysis) else ""
        return Verdict("ok", f"{seen}{held}{skipped} {_UNMEASURED}".strip())

    after = balance.differences[1]
    names = dict.fromkeys(traits[row].covariate for row in np.flatnonzero(differs) if traits[row].covariate)
    if not names:
        remedy = Remedy.setting("Give the arms the same starting mix", "model.start_mix", "common")
        advice = "That is right only if the treatment cannot affect the starting state."
        return weighed(analysis, "The arms start in different states.", remedy, advice)
    found = (
        f"The arms differ at the start in {listing(names)}, by up to {after[differs].max():.2f} standard "
        "deviations."
    )
    apart = [
        trait.covariate
        for trait, gap in zip(traits, after, strict=True)
        if trait.covariate and gap > MOST_DIFFERENCE
    ]
    if new := [name for name in dict.fromkeys(apart) if name not in model.balance]:
        changes = {("model", "balance"): [*model.balance, *new]} | filling(analysis, new)
        return weighed(analysis, found, Remedy(f"Weight the arms to be alike in {listing(new)}", changes))
    # The propensities leave a gap, which tilting closes exactly.
    given, weighting = analysis.records.weighting.means, analysis.records.weighting
    wanted = weighting.sampling
    if weighting.target_arm is not None:
        wanted = wanted * (analysis.records.histories.patients.arm == weighting.target_arm)
    means = observed_means(
        analysis.records.histories,
        [*weighting.tilted, *design.covariates.keys() & set(model.balance)],
        model,
        given,
        wanted,
    )
    label = "Give the arms exactly the same means"
    remedy = Remedy.setting(label, "model.target", dict(sorted(means.items())))
    return weighed(analysis, f"{found} That is after weighting.", remedy)


def picture(analysis: Analysis) -> Balance:
    return _tested(analysis)[1]


def _tested(analysis: Analysis) -> tuple[list[Trait], Balance, np.ndarray]:
    cohort, records, design = analysis.records.cohort, analysis.records, baseline(analysis)[0]

    def compute() -> tuple[list[Trait], Balance, np.ndarray]:
        unadjusted = {
            name: covariate
            for name, covariate in design.covariates.items()
            if name not in _adjusted(analysis)
        }
        traits = [*traits_of(cohort.histories, unadjusted), *_starting_states(analysis)]
        balance = Balance.of(cohort.histories, records.weighting, traits)
        if not traits:
            return traits, balance, np.zeros(0, dtype=bool)
        significant = is_significant(_statistics(analysis, traits, balance), records.weighting.freedom)
        return traits, balance, significant.any(axis=1) & (balance.differences[1] > MOST_DIFFERENCE)

    return cohort.tests.get(("balance", design, _adjusted(analysis), analysis.settings.model), compute)


def _adjusted(analysis: Analysis) -> tuple[str, ...]:
    """No model adjusts an arm's own mean scores."""
    return () if analysis.records.pricing.measured == "state_by_arm" else analysis.records.adjusts_for


def _statistics(analysis: Analysis, traits: list[Trait], balance: Balance) -> Floats:
    """Shape (traits, pairs of arms)."""
    weighting, arms, parts = analysis.records.weighting, len(analysis.arms), []
    for arm, members in enumerate(analysis.records.cohort.members):
        share = weighting.weights[members] / weighting.weights[members].sum()
        rows = share * (
            np.array([trait.values[members] for trait in traits]) - balance.means[1, :, arm, None]
        )
        parts.append(Influences(rows, members, np.array([arm]), np.arange(len(traits))[None]))
    pairs = contrasts(arms)[arms:]
    variance = np.einsum("pa,tab,pb->tp", pairs, covariances_between_arms(parts, weighting, arms), pairs)
    # Arms that differ with no spread at all differ for certain.
    return ratio(balance.means[1] @ pairs.T, np.maximum(variance, 1e-30))


def _starting_states(analysis: Analysis) -> list[Trait]:
    """Whether a patient starts in each state, less what any covariates of the regressions explain."""
    histories, model = analysis.records.histories, analysis.settings.model
    if model.start_state or model.start_mix == "common" or not analysis.records.cohort.has_several_starts:
        return []
    patients, seen = histories.patients, histories.patients.entry == 0
    starts = 1.0 * (patients.first_state == np.arange(len(histories.diagram.states))[:, None])
    expected = starts[:, seen].mean(axis=1, keepdims=True)
    if (models := analysis.records.regression) is not None:
        design, common = models.events.design, model.model_copy(update={"start_mix": "common"})
        expected = (
            StartingMixModel(histories, design, common)
            .fit(analysis.records.weighting.weights)
            .probabilities(0, design.by_patient)
        )
    used = np.unique(patients.first_state[seen])
    residuals = (starts - expected) * seen
    return [
        Trait(f"Starts in {histories.diagram.states[state]}", _START, residuals[state])
        for state in used[len(used) == 2 :]
    ]
