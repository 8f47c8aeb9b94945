"""Do the arms differ at the start among those who give an estimate, where many give none?

Randomisation makes all the patients alike, and not those who answer. So where a fifth give nothing, a wide
gap in something that predicts the outcome counts even if chance could explain it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.baseline import adding, baseline, compared, other_columns
from npvcore._analysis.checks.result import is_significant, outcome_influences
from npvcore._arrays import Floats, Mask, divide
from npvcore._errors import Path, listing
from npvcore._models.records.balance import Balance, Trait, traits_of
from npvcore._models.records.filling import for_predictions

_SOME_MISSING, _MANY_MISSING = 0.05, 0.2
_WIDE_GAP = 0.4
"""In standard deviations."""
_FEWEST_IN_AN_ARM = 5
_COST, _EFFECT = 0, 1


@dataclass(frozen=True)
class Givers:
    """Those from whom the cost, or the effect, is estimated."""

    outcome: int
    share: Floats
    """How much of it each patient gives, from 0 to 1."""
    allowed: tuple[str, ...]
    """The covariates that the estimate already allows for."""
    can_be_predicted: bool
    """Whether what is missing is blanks, which a model can fill."""


@dataclass(frozen=True)
class Unlike:
    givers: Givers
    traits: list[Trait]
    balance: Balance
    differs: Mask

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.traits[row].covariate for row in np.flatnonzero(self.differs)))


def unlike(analysis: Analysis) -> list[Unlike]:
    """For the effect and for the cost, if the arms differ among those who give it."""

    def compute() -> list[Unlike]:
        every = (_compared(analysis, givers) for givers in _givers(analysis))
        return [found for found in every if found and found.differs.any()]

    return analysis.memo.get("unlike givers", compute)


def in_words(analysis: Analysis, found: list[Unlike]) -> str:
    first = found[0]
    what = "costs" if first.givers.outcome == _COST else "effects"
    gap = max(one.balance.differences[1, one.differs].max() for one in found)
    return (
        f"Only {first.givers.share.mean():.0%} of the {what} are known. Among the patients who give them, "
        f"the arms differ at the start in {listing(names_in(found))}, by up to {gap:.2f} standard deviations."
    )


def names_in(found: list[Unlike]) -> list[str]:
    return list(dict.fromkeys(name for one in found for name in one.names))


def remedy_for(analysis: Analysis, found: list[Unlike]) -> tuple[str, dict[Path, Any]]:
    """What to do, in words and as changes of the settings."""
    names = names_in(found)
    changes: dict[Path, Any] = {}
    steps = []
    if any(one.givers.can_be_predicted for one in found):
        steps.append(f"predict what is missing from {listing(names)}")
        changes |= adding(analysis, "balance", names)
        if analysis.records.cohort.account.costs_blank or analysis.settings.data.layout == "visits":
            changes["data", "blank_costs"] = "model"
        if analysis.layout.is_measured:
            changes["valuation", "measured_utilities"] = "model"
    if not all(one.givers.can_be_predicted for one in found):
        steps.append(f"adjust for {listing(names)} by regression")
        changes["model", "method"] = "regression"
        changes |= adding(analysis, "covariates", names)
    return ", and ".join(steps), changes


def _givers(analysis: Analysis) -> Iterator[Givers]:
    records, data = analysis.records, analysis.settings.data
    histories, account = records.histories, records.cohort.account
    patients = histories.patients
    is_followed = (patients.exit > patients.entry) | patients.absorbed
    predictors = (*for_predictions(analysis.settings.model).covariates, *account.baseline_columns)
    has_visits = data.layout == "visits"

    measured = records.pricing.measured
    if measured not in (None, "state") and any(prices.is_measured.any() for prices in analysis.model_prices):
        scores = histories.all_scores
        has_answered = np.isin(np.arange(len(patients)), scores.patient[scores.time + histories.origin > 0])
        # Those who died before they could be asked are no gap.
        gives = is_followed & (has_answered | patients.absorbed)
        allowed = predictors if measured == "model" else records.adjusts_for
        yield Givers(_EFFECT, gives.astype(float), allowed, has_visits or bool((is_followed & ~gives).any()))
    else:
        yield Givers(_EFFECT, is_followed.astype(float), records.adjusts_for, False)

    share = is_followed.astype(float)
    if histories.covered is not None:
        share *= histories.covered >= 0
    if account.costs_blank and data.blank_costs != "zero":
        known, blank = account.costs_by_patient[:, patients.number]
        share *= 1 - divide(blank, known + blank)
        yield Givers(_COST, share, predictors if data.blank_costs == "model" else (), True)
    elif account.has_costs:
        yield Givers(_COST, share, records.adjusts_for, has_visits)


def _compared(analysis: Analysis, givers: Givers) -> Unlike | None:
    """None where next to nothing is missing, or there is nothing to compare."""
    records = analysis.records
    arm, missing = records.histories.patients.arm, 1 - givers.share.mean()
    if missing < _SOME_MISSING or np.bincount(arm, givers.share > 0).min() < _FEWEST_IN_AN_ARM:
        return None
    covariates = baseline(analysis)[0].covariates | other_columns(analysis).covariates
    unadjusted = {name: covariate for name, covariate in covariates.items() if name not in givers.allowed}
    if not (traits := traits_of(records.histories, unadjusted)):
        return None
    balance, differs = compared(analysis, traits, givers.share)
    gaps = balance.differences[1]
    if missing >= _MANY_MISSING and (is_wide := (gaps > _WIDE_GAP) & ~differs).any():
        differs |= is_wide & _predict(analysis, traits, givers)
    return Unlike(givers, traits, balance, differs)


def _predict(analysis: Analysis, traits: list[Trait], givers: Givers) -> Mask:
    """Which traits go with the patients' influences on the outcome, by rank correlation within arms."""
    from scipy.stats import rankdata

    patients = np.flatnonzero(givers.share)
    arm = analysis.records.histories.patients.arm[patients]
    influences = outcome_influences(analysis, analysis)[arm, givers.outcome, patients]
    ranks = np.array([influences, *(trait.values[patients] for trait in traits)])
    for each in np.unique(arm):
        within = rankdata(ranks[:, arm == each], axis=1)
        ranks[:, arm == each] = within / within.mean() - 1
    sizes = np.linalg.norm(ranks, axis=1)
    correlations = divide(ranks[1:] @ ranks[0], sizes[1:] * sizes[0]).clip(-0.999, 0.999)
    freedom = min(len(patients) - len(analysis.arms) - 1, analysis.records.weighting.freedom)
    return is_significant(correlations * np.sqrt(freedom / (1 - correlations**2)), freedom)
