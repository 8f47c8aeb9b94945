"""Every family's fit to one sample of times: in each arm, or in all arms with one shape.

A fit maximises Σ w (ended × log(background + h(exit)) − H(exit) + H(entry)), with the arms and the covariates
on the location. Nothing here knows where the sample came from.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import compress

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._core.memo import Memo
from npvcore._data.histories.covariates import Terms
from npvcore._estimation.arm_terms import ArmTerms
from npvcore._estimation.linear import independent_columns
from npvcore._estimation.parametric.fitting import CurveFit, Fitter
from npvcore._estimation.parametric.likelihood import Spells
from npvcore._models.extrapolation.sample import Outcome, Sample
from npvcore._settings.lifetime import FamilyChoice
from npvcore._settings.section import FamilyName


@dataclass(frozen=True)
class Level:
    """The patients of one arm, of one level of a covariate, or of both."""

    arm: int | None
    covariate: str | None = None
    place: int = 0

    def share(self, design: Terms, arm: Ints | int, terms: Floats) -> Floats:
        """Of each row of the design."""
        share = design.shares(self.covariate, terms)[:, self.place] if self.covariate else np.ones(len(terms))
        return share if self.arm is None else share * (arm == self.arm)

    def label(self, design: Terms, arms: Sequence[str]) -> str:
        parts = [f"{self.covariate} = {design.levels(self.covariate)[self.place]}"] if self.covariate else []
        return " in ".join(parts if self.arm is None else [*parts, arms[self.arm]])


@dataclass(frozen=True, eq=False)
class Group:
    """Arms that are fitted together, and have made the transition."""

    arms: tuple[int, ...]
    sample: Sample
    """Its rows are those of the fitter's spells."""
    patients: Ints
    """Those whom the spells' numbers stand for."""
    terms: ArmTerms
    left_out: tuple[str, ...]
    """Covariates with which the likelihood has no maximum."""
    fitter: Fitter
    design: Terms
    levels: list[Level]
    """The cells of the spells."""
    absent: list[Level]
    """Levels that nobody at risk has. They take the covariate's mean among those who moved."""
    memo: Memo = field(default_factory=Memo)

    @cached_property
    def of_movers(self) -> Floats:
        moved = self.sample.take(self.sample.ended)
        return np.asarray(np.average(moved.terms, 0, moved.weights))

    def influences(self, name: FamilyName) -> Floats:
        """Shape (parameters, the group's patients)."""
        return self.memo.get(name, lambda: self.fitter[name].influences(len(self.patients)))

    def refitted(self, name: FamilyName, weights: Floats) -> CurveFit:
        """Under other weights of all the patients."""
        return self.fitter[name].refitted(weights[self.sample.patient] * self.sample.factor)


@dataclass(frozen=True, eq=False)
class Curve:
    """One arm's hazard on one arrow. That of an average is the weighted mean of its families' hazards."""

    arm: int
    group: Group
    fit: CurveFit
    """Of an average, the one with the most weight."""
    on_state_clock: bool
    averaged: tuple[tuple[CurveFit, float], ...] = ()
    is_jump = False

    @property
    def name(self) -> FamilyChoice:
        return "average" if len(self.averaged) > 1 else self.fit.name

    @property
    def parts(self) -> list[tuple["Curve", float]]:
        """Each family's curve with its weight."""
        if not self.averaged:
            return [(self, 1.0)]
        return [(replace(self, fit=fit, averaged=()), weight) for fit, weight in self.averaged]

    def refitted(self, refit: Callable[[Group, FamilyName], CurveFit]) -> "Curve | None":
        """An average does without the families that then have no maximum. With none left, it is None."""
        fits = [(refit(self.group, part.fit.name), weight) for part, weight in self.parts]
        kept = [(fit, weight) for fit, weight in fits if not fit.fault]
        total = sum(weight for _, weight in kept)
        averaged = tuple((fit, weight / total) for fit, weight in kept if self.averaged)
        return replace(self, fit=kept[0][0], averaged=averaged) if kept else None

    def x(self, terms: Floats) -> Floats:
        """Shape (profiles, coefficients), from rows of the design."""
        group, filled = self.group, terms.copy()
        for level in group.absent:
            assert level.covariate is not None
            covariate = group.design.covariates[level.covariate]
            columns = group.design.columns([level.covariate])
            if covariate.levels is not None:
                row = covariate.encode(np.array([1.0 * level.place])) - group.design.centre[columns]
                gap = group.of_movers[columns] - row / group.design.scale[columns]
                filled[:, columns] += level.share(group.design, self.arm, terms)[:, None] * gap
        return group.terms.values(self.arm, filled)

    @property
    def zero_levels(self) -> list[Level]:
        return list(compress(self.group.levels, self.fit.is_zero))

    @property
    def is_zero(self) -> bool:
        return not any(part.fit.is_fitted[self.group.sample.arm == self.arm].any() for part, _ in self.parts)

    @property
    def directions(self) -> int:
        """In which the curve can change: its location, and each shape."""
        return 1 + len(self.fit.shapes)

    def location(self, terms: Floats) -> Floats:
        return self.x(terms) @ self.fit.coefficients

    def influences(self) -> tuple[Floats, Ints]:
        """On the parameters, and whose they are."""
        return self.group.influences(self.fit.name), self.group.patients

    def cumulative(self, times: Floats, terms: Floats, change: Floats | None = None) -> Floats:
        """Shape (profiles, ascending times), with the location and the shapes changed a little on request."""
        if self.averaged:
            return np.sum([weight * part.cumulative(times, terms) for part, weight in self.parts], axis=0)
        values = self.fit.cumulative(times, self.x(terms), change)
        for level in self.zero_levels:
            values *= (1 - level.share(self.group.design, self.arm, terms)).clip(0, 1)[:, None]
        return values


class ArrowCurves:
    """Of one outcome. A family is fitted when it is first asked for."""

    def __init__(
        self,
        outcome: Outcome,
        sample: Sample,
        arms: Sequence[str],
        design: Terms,
        covariates: Sequence[str] = (),
        interactions: Sequence[str] = (),
        *,
        is_shared: bool = False,
        is_reset: bool = False,
        is_excess: bool = False,
    ) -> None:
        """An arm in which the outcome never came is in no group. ``interactions`` are for a shared shape."""
        self.outcome, self.arrow, self.ends, self.label = outcome, outcome.number, outcome.ends, outcome.label
        self.is_shared, self.is_reset, self.is_excess = is_shared, is_reset, is_excess
        self._arms, self._design, self._covariates = arms, design, covariates
        self._interactions = interactions if is_shared else ()
        moving = tuple(np.unique(sample.arm[sample.ended]).tolist())
        together = [moving] if is_shared and moving else [(arm,) for arm in moving]
        self.groups = [self._group(some, sample.take(np.isin(sample.arm, some))) for some in together]

    def group_of(self, arm: int) -> Group | None:
        return next((group for group in self.groups if arm in group.arms), None)

    def is_sound(self, name: FamilyName) -> bool:
        return all(group.fitter.is_sound(name) for group in self.groups)

    def _group(self, arms: tuple[int, ...], sample: Sample) -> Group:
        """Until a constant hazard can be fitted, the covariate whose effect runs furthest is given up."""
        covariates = list(self._covariates)
        while True:
            group = self._group_with(arms, sample, covariates)
            fit = group.fitter["exponential"]
            if not fit.fault or not covariates:
                return group
            covariates.remove(max(covariates, key=partial(_widest_effect, group, fit)))

    def _group_with(self, arms: tuple[int, ...], sample: Sample, covariates: list[str]) -> Group:
        design, interactions = self._design, self._interactions
        terms = ArmTerms.of(design, self._arms, covariates, interactions, self.is_shared, constant=True)
        x = terms.values(sample.arm, sample.terms)
        kept = independent_columns(x.T @ x, 1e-8 * len(x))
        terms = ArmTerms(
            list(compress(terms.names, kept)), terms.column[kept], terms.arm[kept], terms.scale[kept]
        )
        levels = [Level(one) for one in arms] + [
            Level(one, name, place)
            for name in covariates
            for one in (None, *(arms if name in interactions else ()))
            for place in range(len(design.levels(name)))
        ]
        cells = np.column_stack([level.share(design, sample.arm, sample.terms) > 0.5 for level in levels])
        is_seen = cells.sum(axis=0) > 0
        seen = list(compress(levels, is_seen))
        absent = [level for level in compress(levels, ~is_seen) if level.arm is None]
        left_out = tuple(name for name in self._covariates if name not in covariates)
        patients, number = np.unique(sample.patient, return_inverse=True)
        spells = Spells(
            number, sample.entry, sample.exit, sample.ended, x[:, kept], sample.background, cells[:, is_seen]
        )
        fitter = Fitter(spells, sample.weights)
        return Group(arms, sample, patients, terms, left_out, fitter, design, seen, absent)


def _widest_effect(group: Group, fit: CurveFit, covariate: str) -> float:
    terms = np.isin(group.terms.column, group.design.columns([covariate]))
    return float(np.ptp(fit.sample.spells.x[:, terms] @ np.nan_to_num(fit.coefficients[terms])))
