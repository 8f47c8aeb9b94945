"""How alike the arms are before and after weighting, and what the weights cost in precision."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, divide, sum_by, sums_by
from npvcore._data.histories.covariates import Covariate, Design
from npvcore._data.histories.histories import Histories
from npvcore._errors import Finding, listing
from npvcore._estimation.weights.balancing import SMALL_CHANCE, target_covariates
from npvcore._estimation.weights.weighting import Weighting
from npvcore._models.records.cohort import Cohort
from npvcore._settings.schema import Model

MOST_DIFFERENCE = 0.1
"""A standardised difference that is usually taken as balance."""
_MOST_UNMATCHED = 0.02
_LEAST_EFFECTIVE = 0.25
_OVERLAP_BINS = 20


@dataclass(frozen=True)
class Trait:
    """A measurement at the start, or whether a patient has one level of a covariate."""

    name: str
    covariate: str
    values: Floats
    is_spread: bool = False
    """Whether the values are a measurement's squared distances from its mean."""

    def means(self, arm: Ints, weights: Floats) -> Floats:
        return np.bincount(arm, weights * self.values) / np.bincount(arm, weights)

    def difference(self, arm: Ints, weights: Floats) -> float:
        """The widest gap between two arms' means, over the unweighted standard deviation within arms."""
        even = np.ones(len(arm))
        squares = np.square(self.values - self.means(arm, even)[arm])
        spread = np.sqrt(np.mean(np.bincount(arm, squares) / np.bincount(arm))) or self.values.std()
        return (
            float(np.ptp(self.means(arm, weights)) / spread)
            if spread > 1e-12 * np.abs(self.values).max()
            else 0.0
        )


def traits_of(histories: Histories, covariates: Mapping[str, Covariate]) -> list[Trait]:
    """Of two levels, one says it all."""
    traits = []
    for name, covariate in covariates.items():
        values = covariate.values[histories.patients.position]
        if covariate.levels is None:
            traits.append(Trait(name, name, values))
        else:
            levels = list(enumerate(covariate.levels))[len(covariate.levels) <= 2 :]
            traits += [Trait(f"{name} = {level}", name, 1.0 * (values == code)) for code, level in levels]
    return traits


def observed_means(
    histories: Histories,
    names: list[str],
    model: Model,
    given: Mapping[str, float],
    weights: Floats | None = None,
) -> dict[str, float]:
    """A target for some covariates: the means that are ``given`` for one, or else those of the data."""
    means = {
        key: given[key] for key, (name, _) in target_covariates(given, histories).items() if name in names
    }
    described = {name for name, _ in target_covariates(means, histories).values()}
    for covariate in Design(
        histories, [name for name in names if name not in described], model.without("curved")
    ).covariates.values():
        values = np.average(covariate.encode(covariate.values[histories.patients.position]), 0, weights)
        means |= {term: float(f"{value:.4g}") for term, value in zip(covariate.terms, values, strict=True)}
    return means


@dataclass(frozen=True)
class Balance:
    """For each trait, before and after the weights that make the arms alike."""

    names: list[str]
    means: Floats
    """(2, traits, arms)."""
    differences: Floats
    """(2, traits), standardised."""

    @classmethod
    def of(
        cls, histories: Histories, weighting: Weighting, traits: list[Trait], share: Floats | float = 1.0
    ) -> "Balance":
        """Each patient counts by their ``share``."""
        arm = histories.patients.arm
        both = (weighting.sampling * share, weighting.weights * share)
        means = np.array([[trait.means(arm, weights) for trait in traits] for weights in both])
        differences = np.array([[trait.difference(arm, weights) for trait in traits] for weights in both])
        return cls(
            [trait.name for trait in traits], means.reshape(2, len(traits), len(histories.arms)), differences
        )


@dataclass(frozen=True)
class Precision:
    """For each arm."""

    patients: Ints
    effective: Floats
    """Kish's effective sample size."""
    largest: Floats
    """The share of the arm that its heaviest patient stands for."""

    @classmethod
    def of(cls, cohort: Cohort, weighting: Weighting) -> "Precision":
        arm, weights = cohort.histories.patients.arm, weighting.weights
        total, squares = sums_by(arm, np.array([weights, weights**2]), len(cohort.arms))
        largest = np.array([weights[members].max() for members in cohort.members]) / total
        return cls(np.bincount(arm), total**2 / squares, largest)


def overlap(cohort: Cohort, weighting: Weighting, of_arm: int) -> tuple[Floats, Floats]:
    """The edges of some bins of the chance of getting one arm, and each arm's share in each (arms, bins)."""
    assert weighting.propensity is not None
    arm, arms = cohort.histories.patients.arm, len(cohort.arms)
    place = np.minimum(weighting.propensity.chances[of_arm] * _OVERLAP_BINS, _OVERLAP_BINS - 1).astype(
        np.int64
    )
    counts = sum_by(arm * _OVERLAP_BINS + place, weighting.sampling, arms * _OVERLAP_BINS).reshape(arms, -1)
    return np.linspace(0, 1, _OVERLAP_BINS + 1), divide(counts, counts.sum(axis=1, keepdims=True))


def weight_warnings(cohort: Cohort, weighting: Weighting) -> list[Finding]:
    texts = []
    if (
        weighting.propensity
        and (share := weighting.propensity.unmatched(SMALL_CHANCE).sum()) > _MOST_UNMATCHED
    ):
        texts.append(
            f"The arms overlap poorly: for {share:.0%} of the patients, another arm has next to nobody like "
            "them. The comparison is weak for those patients, and the intervals may not show it. Choose one "
            "arm as the target, or keep only the patients who could have had any of the treatments."
        )
    if not weighting.is_even:
        precision = Precision.of(cohort, weighting)
        thin = [
            f"the {precision.patients[arm]:,} patients of {cohort.arms[arm]} are worth "
            f"{precision.effective[arm]:,.0f}"
            for arm in np.flatnonzero(precision.effective < _LEAST_EFFECTIVE * precision.patients)
        ]
        if thin:
            texts.append(
                f"The weights are very uneven: {listing(thin)} of equal weight. A few patients carry the "
                "result, and the intervals may be too narrow. No weight was trimmed."
            )
    return [*weighting.warnings, *map(Finding, texts)]
