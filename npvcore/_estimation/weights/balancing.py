"""Weights that make the arms alike: inverse propensities, and exponential tilting to given means.

Each step turns one set of case weights into another. Its ``influence`` turns a result's derivatives by the
logs of the new weights into those by the logs of the old, so that errors allow for the fit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, sum_by
from npvcore._data.histories.covariates import Design
from npvcore._data.histories.histories import Histories
from npvcore._errors import Finding, InputError, Remedy, counted, listing, refusal
from npvcore._estimation.linear import independent_columns, inverse
from npvcore._estimation.multinomial import Logit, fit_logit
from npvcore._estimation.newton import Evaluated, maximise

_NO_CHANCE = 1e-7
SMALL_CHANCE = 0.02
"""Of an arm, as a multiple of that arm's share of all patients."""
_MOST_WITH_SMALL_CHANCE = 1 / 3


@dataclass(frozen=True)
class Propensity:
    logit: Logit
    target: int | None
    chances: Floats
    """(arms, patients)."""
    weights: Floats

    @classmethod
    def fit(cls, terms: Floats, arm: Ints, target: int | None, weights: Floats) -> "Propensity":
        """Weights w × P(target | z) × (the arm's share) / P(own arm | z), from ``terms`` (patients, terms).

        The chances are a multinomial logit's. With no target arm, the first is 1, and each arm comes to
        resemble everyone.
        """
        x, size = np.column_stack([np.ones(len(arm)), terms]), np.bincount(arm)
        logit = fit_logit(x, arm, len(size), weights)
        chances = logit.probabilities(x)
        wanted = 1.0 if target is None else chances[target]
        received = np.maximum(chances[arm, np.arange(len(arm))], 1e-300)
        return cls(logit, target, chances, weights * wanted * (size / len(arm))[arm] / received)

    def influence(self, rows: Floats) -> Floats:
        arm, x = self.logit.outcome, self.logit.x
        gradient = np.zeros((len(rows), *self.logit.coefficients.shape))
        for level, chance in enumerate(self.chances):
            wanted = chance if self.target is None else float(level == self.target)
            gradient[:, level] = rows @ (x.T * (wanted - (arm == level))).T
        return rows + self.logit.influence(gradient)

    def unmatched(self, below: float) -> Floats:
        """Each patient's share of the target population, if some arm has hardly anyone like them."""
        arm, weights = self.logit.outcome, self.logit.weights
        share = sum_by(arm, weights, len(self.chances)) / weights.sum()
        wanted = weights if self.target is None else weights * (arm == self.target)
        return wanted / wanted.sum() * ((self.chances / share[:, None]).min(axis=0) < below)


def refuse_without_overlap(
    fit: Propensity, histories: Histories, design: Design, names: Sequence[str]
) -> None:
    apart, far = np.flatnonzero(fit.unmatched(_NO_CHANCE)), fit.unmatched(SMALL_CHANCE).sum()
    if not len(apart) and far <= _MOST_WITH_SMALL_CHANCE:
        return
    sizes = [np.abs(fit.logit.coefficients[:, 1 + design.columns([name])]).max(initial=0) for name in names]
    culprit = names[int(np.argmax(sizes))]
    patients = histories.patient_ids(apart)
    if patients:
        cause = (
            f"The arms do not overlap: {culprit} separates them, so that another arm has nobody like "
            f"{counted(len(patients), 'patient')} ({listing(patients)})."
        )
    else:
        cause = (
            f"The arms hardly overlap, chiefly in {culprit}: for {far:.0%} of the patients, another arm has "
            "next to nobody like them."
        )
    remedy = Remedy.setting(f"Do not balance {culprit}", "model.balance", [n for n in names if n != culprit])
    text = (
        f"{cause} No weights can make up for that. Merge rare levels, or keep only the patients who could "
        "have had any of the treatments."
    )
    raise refusal(Finding(text, (remedy,), "model.balance", patients=tuple(patients)))


@dataclass(frozen=True)
class Tilt:
    """Each arm's weights times exp(α + λ'z), with its total kept and its means of z brought to 0."""

    arm: Ints
    z: Floats
    """A constant, and then each patient's distance from the wanted means."""
    before: Floats
    weights: Floats
    inverses: list[Floats]

    @classmethod
    def fit(cls, distances: Floats, arm: Ints, weights: Floats, arms: tuple[str, ...]) -> "Tilt":
        z = np.column_stack([np.ones(len(arm)), distances])
        tilted, inverses = np.zeros(len(arm)), []
        for index, name in enumerate(arms):
            members = arm == index
            if (solved := _tilted(z[members], weights[members])) is None:
                text = (
                    f"No weights give {name if len(arms) > 1 else 'the patients'} the target's means, which "
                    "lie at or beyond the edge of the data. Choose means nearer the patients' own."
                )
                remedy = Remedy.setting("Use all the patients as the target", "model.target", None)
                raise refusal(Finding(text, (remedy,), "model.target"))
            tilted[members] = solved[0]
            inverses.append(solved[1])
        return cls(arm, z, weights, tilted, inverses)

    def influence(self, rows: Floats) -> Floats:
        result = rows.copy()
        for index, inverted in enumerate(self.inverses):
            members = self.arm == index
            equations = self.z[members].T * self.weights[members]
            equations[0] -= self.before[members]
            result[:, members] -= rows[:, members] @ self.z[members] @ inverted @ equations
        return result


def _tilted(z: Floats, weights: Floats) -> tuple[Floats, Floats] | None:
    """The new weights w exp(λ′z) and the inverse Hessian; None if no weights have the wanted means.

    λ maximises λ_0 Σ w − Σ w exp(λ′z), the dual of entropy balancing (Hainmueller, 2012).
    """
    wanted = np.eye(z.shape[1])[0] * weights.sum()
    free = independent_columns((z.T * weights) @ z, floor=1e-12 * weights.sum())

    def evaluate(parameters: Floats) -> Evaluated:
        tilted = weights * np.exp(z @ parameters)
        return Evaluated(wanted @ parameters - tilted.sum(), wanted - tilted @ z, (z.T * tilted) @ z)

    found = maximise(
        evaluate,
        np.zeros(len(wanted)),
        1e-14 * weights.sum(),
        invert=lambda information: inverse(information, free),
        excess=lambda _, step: (z @ step).max() / 2,
    )
    point = evaluate(found.parameters)
    is_unbounded = np.abs(z @ found.step).max() > 0.01
    if not found.converged or is_unbounded or np.abs(point.score).max() > 1e-8 * weights.sum():
        return None
    return weights * np.exp(z @ found.parameters), inverse(point.information, free)


def target_covariates(means: Mapping[str, float], histories: Histories) -> dict[str, tuple[str, str | None]]:
    """For each key of the target, its covariate and, as in "sex=F", its level."""
    found: dict[str, tuple[str, str | None]] = {}
    for key in means:
        name, sign, level = key.partition("=")
        is_column = key in histories.cells.table.columns
        found[key] = (name.strip(), level.strip()) if sign and not is_column else (key, None)
    return found


def distances_from(means: Mapping[str, float], histories: Histories, design: Design) -> Floats:
    """Each patient's distance from each of the target's means, in standard deviations."""
    columns = []
    for key, (name, level) in target_covariates(means, histories).items():
        covariate = design.covariates[name]
        values = covariate.values[histories.patients.position]
        if level is not None:
            values = 1.0 * (values == covariate.value_of(level, "target"))
        elif covariate.levels is not None:
            raise InputError(
                f"{name} has levels, and so no mean. Give the share of a level in model.target, as in "
                f'{{ "{name}={covariate.levels[-1]}" = 0.4 }}.',
                setting="model.target",
            )
        columns.append((values - means[key]) / (values.std() or 1.0))
    return np.column_stack(columns)
