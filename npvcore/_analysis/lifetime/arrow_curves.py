"""Every family's fits for one arrow: in each arm, or in all arms together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from npvcore._analysis.engine.memo import Memo
from npvcore._analysis.lifetime.observed import Observed
from npvcore._arrays import Floats, Ints
from npvcore._data.clock import tolerance
from npvcore._data.histories.covariates import Design
from npvcore._data.histories.diagram import arrow_label
from npvcore._estimation.arm_terms import ArmTerms
from npvcore._estimation.lifetime.fitting import CurveFit, Fitter
from npvcore._estimation.lifetime.likelihood import Spells
from npvcore._settings.schema import FAMILIES, FamilyName, Model

HALF_A_DAY = 0.5 / 365.25
Background = Callable[[Ints, Floats], Floats]
"""The known hazard of some patients, each at a time on the study's clock."""


@dataclass(frozen=True, eq=False)
class Group:
    """Arms that are fitted together, and have made the move."""

    arms: tuple[int, ...]
    patients: Ints
    """Those whom the spells' numbers stand for."""
    arm: Ints
    factor: Floats
    """Each of these two is for the spells."""
    terms: ArmTerms
    left_out: tuple[str, ...]
    """Covariates' terms that these events cannot carry."""
    fitter: Fitter
    memo: Memo = field(default_factory=lambda: Memo(12))

    def influences(self, name: FamilyName) -> Floats:
        return self.memo.get(name, lambda: self.fitter[name].influences(len(self.patients)))

    def refitted(self, name: FamilyName, weights: Floats) -> CurveFit:
        return self.fitter[name].refitted(
            weights[self.patients][self.fitter.sample.spells.patient] * self.factor
        )


@dataclass(frozen=True, eq=False)
class Curve:
    """One arm's hazard on one arrow."""

    arm: int
    group: Group
    fit: CurveFit

    def x(self, terms: Floats) -> Floats:
        """Shape (profiles, coefficients), from rows of the design."""
        return self.group.terms.values(self.arm, terms)

    def cumulative(self, times: Floats, terms: Floats, change: Floats | None = None) -> Floats:
        """Shape (profiles, ascending times), with the location and the shapes changed a little on request."""
        location, shapes = (self.x(terms) @ self.fit.coefficients)[:, None], self.fit.shapes
        if change is not None:
            location, shapes = location + change[0], shapes + change[1:]
        with np.errstate(all="ignore"):
            values = self.fit.family.cumulative(np.maximum(times, 1e-300), location, shapes)
        return np.where(times > 0, np.nan_to_num(values, nan=1e300, posinf=1e300), 0.0)


class ArrowCurves:
    def __init__(
        self,
        observed: Observed,
        design: Design,
        model: Model,
        arrow: int,
        is_reset: bool,
        is_shared: bool,
        background: Background | None,
    ) -> None:
        cohort, stays = observed.cohort, observed.stays
        self.arrow, self.ends, self.is_reset = arrow, cohort.diagram.arrows[arrow], is_reset
        self.label, self.is_excess = arrow_label(*self.ends), background is not None
        self._observed, self._design, self._background = observed, design, background
        own = {(entry.source, entry.to): entry.covariates for entry in model.transition_covariates}
        covariates = [name for name in own.get(self.ends, model.main_effects) if name in design.covariates]
        at_risk = (stays.state == cohort.diagram.sources[arrow]) & (
            observed.weights[stays.patient] * stays.factor > 0
        )
        self._arm = cohort.histories.patients.arm[stays.patient]
        moving = tuple(np.unique(self._arm[at_risk & (stays.arrow == arrow)]).tolist())
        interactions = model.interactions if is_shared else ()
        terms = ArmTerms.of(design, cohort.arms, covariates, interactions, contrasts=is_shared, constant=True)
        together = [moving] if is_shared and moving else [(arm,) for arm in moving]
        self.groups = [
            self._group(arms, np.flatnonzero(at_risk & np.isin(self._arm, arms)), terms) for arms in together
        ]

    def group_of(self, arm: int) -> Group | None:
        return next((own for own in self.groups if arm in own.arms), None)

    def best(self, groups: Sequence[Group]) -> FamilyName:
        """The sound family with the lowest AIC in those groups, or else the exponential."""
        sound = [name for name in FAMILIES if self.is_sound(name, groups)]
        return min(sound, key=lambda name: sum(own.fitter[name].aic for own in groups), default="exponential")

    def is_sound(self, name: FamilyName, groups: Sequence[Group] | None = None) -> bool:
        return all(own.fitter[name].unsound is None for own in (self.groups if groups is None else groups))

    def _group(self, arms: tuple[int, ...], rows: Ints, terms: ArmTerms) -> Group:
        stays = self._observed.stays.take(rows)
        patients, number = np.unique(stays.patient, return_inverse=True)
        moved, zero = stays.arrow == self.arrow, stays.entered * self.is_reset
        start, stop = stays.start - zero, stays.stop - zero
        stop = np.where((stop <= tolerance(stays.stop)) & (stays.arrow >= 0), HALF_A_DAY, stop)
        by_stay = self._design.of_stays(rows) if self._design.terms else np.zeros((len(rows), 0))
        x = terms.values(self._arm[rows], by_stay)
        known = (
            self._background(stays.patient, stays.stop) * moved if self._background else np.zeros(len(rows))
        )
        spells, weights = (
            Spells(number, start, stop, moved, x, known),
            self._observed.weights[stays.patient] * stays.factor,
        )

        usable = _independent(x)
        kept = [own for own in usable if terms.column[own] < 0 or not _separates(x[:, own], moved)]
        fitter = Fitter(replace(spells, x=x[:, kept]), weights)
        if fitter["exponential"].unsound and (terms.column[kept] >= 0).any():
            kept = [own for own in kept if terms.column[own] < 0]
            fitter = Fitter(replace(spells, x=x[:, kept]), weights)
        left_out = tuple(terms.names[own] for own in usable if own not in kept)
        names = [terms.names[own] for own in kept]
        own_terms = ArmTerms(names, terms.column[kept], terms.arm[kept], terms.scale[kept])
        return Group(arms, patients, self._arm[rows], stays.factor, own_terms, left_out, fitter)


def _independent(x: Floats) -> list[int]:
    """The columns that do not repeat those before them."""
    gram, kept = x.T @ x, list[int]()
    for column in range(x.shape[1]):
        explained = gram[column, kept] @ np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept, column])
        if gram[column, column] - explained > 1e-8 * len(x):
            kept.append(column)
    return kept


def _separates(values: Floats, moved: np.ndarray) -> bool:
    """Whether every move is at one end of a term's range, which makes its coefficient infinite."""
    return any(np.allclose(values[moved], end) for end in (values.min(), values.max()))
