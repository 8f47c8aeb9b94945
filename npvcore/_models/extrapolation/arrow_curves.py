"""Every family's fits for one arrow: in each arm, or in all arms together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._core.clock import tolerance
from npvcore._core.diagram import Diagram, arrow_label
from npvcore._core.memo import Memo
from npvcore._data.histories.covariates import Design
from npvcore._estimation.arm_terms import ArmTerms
from npvcore._estimation.linear import independent_columns
from npvcore._estimation.parametric.fitting import CurveFit, Fitter
from npvcore._estimation.parametric.likelihood import Spells
from npvcore._models.extrapolation.observed import Observed
from npvcore._settings.lifetime import FamilyChoice
from npvcore._settings.schema import Model
from npvcore._settings.section import FAMILIES, FamilyName

HALF_A_DAY = 0.5 / 365.25
Background = Callable[[Ints, Floats], Floats]
"""The known hazard of some patients, each at a time on the study's clock."""


@dataclass(frozen=True)
class Outcome:
    """What a curve is fitted to: a transition, or an endpoint that any of several transitions reaches."""

    number: int
    ends: tuple[str, str]
    """Its keys in the results."""
    label: str
    states: tuple[int, ...]
    """In which patients are at risk."""
    arrows: tuple[int, ...]

    @classmethod
    def of_transition(cls, diagram: Diagram, arrow: int) -> "Outcome":
        ends = diagram.arrows[arrow]
        return cls(arrow, ends, arrow_label(*ends), (int(diagram.sources[arrow]),), (arrow,))


@dataclass(frozen=True)
class Level:
    """The patients of one arm, of one level of a covariate, or of both."""

    arm: int | None
    covariate: str | None = None
    place: int = 0

    def share(self, design: Design, arm: Ints | int, terms: Floats) -> Floats:
        """Of each row of the design."""
        share = design.shares(self.covariate, terms)[:, self.place] if self.covariate else np.ones(len(terms))
        return share if self.arm is None else share * (arm == self.arm)

    def label(self, design: Design, arms: Sequence[str]) -> str:
        parts = [f"{self.covariate} = {design.levels(self.covariate)[self.place]}"] if self.covariate else []
        return " in ".join(parts if self.arm is None else [*parts, arms[self.arm]])


@dataclass(frozen=True, eq=False)
class Group:
    """Arms that are fitted together, and have made the transition."""

    arms: tuple[int, ...]
    patients: Ints
    """Those whom the spells' numbers stand for."""
    arm: Ints
    factor: Floats
    """Each of these two is for the spells."""
    terms: ArmTerms
    left_out: tuple[str, ...]
    """Covariates with which the likelihood has no maximum."""
    fitter: Fitter
    design: Design
    levels: list[Level]
    """The cells of the spells."""
    absent: list[Level]
    """Levels that nobody at risk has. They take the covariate's mean among those who moved."""
    of_movers: Floats
    memo: Memo = field(default_factory=Memo)

    def influences(self, name: FamilyName) -> Floats:
        return self.memo.get(name, lambda: self.fitter[name].influences(len(self.patients)))

    def refitted(self, name: FamilyName, weights: Floats) -> CurveFit:
        return self.fitter[name].refitted(
            weights[self.patients][self.fitter.sample.spells.patient] * self.factor
        )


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
        return [(replace(self, fit=fit, averaged=()), weight) for fit, weight in self.averaged] or [
            (self, 1.0)
        ]

    def with_fits(self, fits: Mapping[FamilyName, CurveFit]) -> "Curve | None":
        """An average does without those that have no maximum."""
        kept = [(fit, weight) for part, weight in self.parts if not (fit := fits[part.fit.name]).fault]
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
        return not any(part.fit.is_fitted[self.group.arm == self.arm].any() for part, _ in self.parts)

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
    def __init__(
        self,
        observed: Observed,
        design: Design,
        model: Model,
        outcome: Outcome,
        is_reset: bool,
        is_shared: bool,
        background: Background | None,
        fixed_arms: tuple[int, ...] = (),
    ) -> None:
        """In ``fixed_arms`` the transition comes at a set time, and takes no curve."""
        cohort, stays = observed.cohort, observed.stays
        self.outcome, self.arrow, self.ends, self.label = outcome, outcome.number, outcome.ends, outcome.label
        self.is_reset, self.is_excess, self.is_shared = is_reset, background is not None, is_shared
        self._observed, self._design, self._background = observed, design, background
        by_transition = {(entry.source, entry.to): entry.covariates for entry in model.transition_covariates}
        covariates = [
            name for name in by_transition.get(self.ends, model.main_effects) if name in design.covariates
        ]
        at_risk = np.isin(stays.state, outcome.states) & (observed.weights[stays.patient] * stays.factor > 0)
        self._arm = cohort.histories.patients.arm[stays.patient]
        moving = tuple(
            np.setdiff1d(self._arm[at_risk & np.isin(stays.arrow, outcome.arrows)], fixed_arms).tolist()
        )
        interactions = model.interactions if is_shared else ()
        self._covariates, self._interactions = covariates, interactions
        together = [moving] if is_shared and moving else [(arm,) for arm in moving]
        self.groups = [
            self._group(arms, np.flatnonzero(at_risk & np.isin(self._arm, arms))) for arms in together
        ]

    def group_of(self, arm: int) -> Group | None:
        return next((group for group in self.groups if arm in group.arms), None)

    def best(self, groups: Sequence[Group]) -> FamilyName:
        """The sound family with the lowest AIC in those groups, or else the exponential."""
        sound = [name for name in FAMILIES if self.is_sound(name, groups)]
        return min(
            sound, key=lambda name: sum(group.fitter[name].aic for group in groups), default="exponential"
        )

    def is_sound(self, name: FamilyName, groups: Sequence[Group] | None = None) -> bool:
        return all(group.fitter.is_sound(name) for group in (self.groups if groups is None else groups))

    def _group(self, arms: tuple[int, ...], rows: Ints) -> Group:
        stays = self._observed.stays.take(rows)
        patients, number = np.unique(stays.patient, return_inverse=True)
        moved, zero = np.isin(stays.arrow, self.outcome.arrows), stays.entered * self.is_reset
        start, stop = stays.start - zero, stays.stop - zero
        stop = np.where((stop <= tolerance(stays.stop)) & (stays.arrow >= 0), HALF_A_DAY, stop)
        by_stay = self._design.of_stays(rows) if self._design.terms else np.zeros((len(rows), 0))
        design, arm = self._design, self._arm[rows]
        weights = self._observed.weights[stays.patient] * stays.factor
        known = (
            self._background(stays.patient, stays.stop) * moved if self._background else np.zeros(len(rows))
        )

        def group_with(covariates: list[str]) -> Group:
            terms = ArmTerms.of(
                design,
                self._observed.cohort.arms,
                covariates,
                self._interactions,
                contrasts=self.is_shared,
                constant=True,
            )
            x = terms.values(arm, by_stay)
            kept = independent_columns(x.T @ x, 1e-8 * len(x))
            terms = ArmTerms(
                list(compress(terms.names, kept)), terms.column[kept], terms.arm[kept], terms.scale[kept]
            )
            levels = [Level(one) for one in arms] + [
                Level(one, name, place)
                for name in covariates
                for one in (None, *(arms if name in self._interactions else ()))
                for place in range(len(design.levels(name)))
            ]
            cells = np.column_stack([level.share(design, arm, by_stay) > 0.5 for level in levels])
            is_seen = cells.sum(axis=0) > 0
            return Group(
                arms,
                patients,
                arm,
                stays.factor,
                terms,
                tuple(name for name in self._covariates if name not in covariates),
                Fitter(Spells(number, start, stop, moved, x[:, kept], known, cells[:, is_seen]), weights),
                design,
                list(compress(levels, is_seen)),
                [level for level in compress(levels, ~is_seen) if level.arm is None],
                np.average(by_stay[moved], 0, weights[moved]) if design.terms else np.zeros(0),
            )

        # Covariates are given up one at a time, each time the one whose effect runs furthest.
        covariates = list(self._covariates)
        while (fit := (group := group_with(covariates)).fitter["exponential"]).fault and covariates:
            covariates.remove(max(covariates, key=partial(_widest_effect, group, fit)))
        return group


def _widest_effect(group: Group, fit: CurveFit, covariate: str) -> float:
    terms = np.isin(group.terms.column, group.design.columns([covariate]))
    return float(np.ptp(fit.sample.spells.x[:, terms] @ np.nan_to_num(fit.coefficients[terms])))
