"""One Cox model for each transition, on time since the start: Gardiner, Liu and Luo, eq. 3.

    α_hj(t | z) = α_hj0(t) exp(β_hj′z)

A stay in h is at risk on (start, stop], so it enters the risk sets late.
"""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Columns, Floats, Ints, Mask
from npvcore._core.diagram import Diagram, arrow_label
from npvcore._data.histories.covariates import Design
from npvcore._data.histories.histories import Histories
from npvcore._errors import InputError, listing, unknown_name
from npvcore._estimation.arm_terms import ArmTerms
from npvcore._estimation.cox.fit import CoxFit, RiskSets, fit_cox
from npvcore._estimation.cox.fixed_transitions import FixedTransitions
from npvcore._settings.schema import Model


@dataclass(frozen=True)
class Term:
    """One coefficient as it appears in one transition."""

    arrow: int
    name: str
    column: int
    """Its place among the model's ``arm_terms``."""
    group: int
    index: int
    """Its place among the coefficients of its group."""


@dataclass(frozen=True)
class Group:
    """Transitions that are fitted together: one alone, or all of them if they share a coefficient."""

    sets: RiskSets
    arrows: Ints
    baselines: Ints
    """The arrow and the baseline that each event time belongs to."""


@dataclass(frozen=True)
class Intensities:
    fits: list[CoxFit]
    coefficients: Floats
    """(arrows, terms), for the standardised terms."""
    hazards: Floats
    """The groups' baseline jumps one after another, and last a 1 for the transitions that are certain."""


@dataclass(frozen=True)
class Schedule(Columns):
    """One arm's jumps, in order of tick."""

    tick: Ints
    arrow: Ints
    fixed: Mask
    place: Ints
    """In ``Intensities.hazards``."""


def columns_by_arrow(diagram: Diagram, design: Design, terms: ArmTerms, model: Model) -> list[Ints]:
    """The terms of each transition's model."""
    names = [model.main_effects] * len(diagram.arrows)
    for entry in model.transition_covariates:
        names[diagram.arrow(entry.source, entry.to, "model.transition_covariates")] = entry.covariates
    for name in model.shared:
        if not any(name in used for used in names):
            raise unknown_name("covariate", name, model.main_effects, "model.shared")
    if len(terms.names) > 200:
        raise InputError(
            f"The model has {len(terms.names)} terms, and the limit is 200. Use fewer covariates."
        )
    used = (np.append(design.columns(covariates), -1) for covariates in names)
    return [np.flatnonzero(np.isin(terms.column, columns)) for columns in used]


class IntensityModel:
    """The risk sets, laid out once so that a refit with other weights needs no sorting."""

    def __init__(self, histories: Histories, design: Design, model: Model) -> None:
        self.histories, self.design, self.efron = histories, design, model.ties == "efron"
        self.own_baselines = model.arm_effect == "baseline"
        self.arm_terms = ArmTerms.of(
            design, histories.arms, list(design.covariates), model.interactions, not self.own_baselines
        )
        self.names, self.scale = self.arm_terms.names, self.arm_terms.scale
        self.columns = columns_by_arrow(histories.diagram, design, self.arm_terms, model)
        self.fixed = FixedTransitions.of(histories, not self.own_baselines)
        stays = histories.stays
        self._certain = self.fixed.at(stays.hi, histories.patients.arm[stays.patient], stays.state)[1]
        self.terms: list[Term] = []
        self.groups: list[Group] = []
        shared = set(np.flatnonzero(np.isin(self.arm_terms.column, design.columns(model.shared))).tolist())
        arrows = list(range(len(histories.diagram.arrows)))
        for together in [arrows] if shared and arrows else [[arrow] for arrow in arrows]:
            self._add_group(together, shared)
        self.schedules = self._schedules()

    def fit(self, weights: Floats) -> Intensities:
        """Every transition's coefficients and baseline, given case weights (patients,)."""
        fits = [fit_cox(group.sets, weights, self.efron) for group in self.groups]
        coefficients = np.zeros((len(self.columns), len(self.names)))
        for term in self.terms:
            coefficients[term.arrow, term.column] = fits[term.group].coefficients[term.index]
        return Intensities(fits, coefficients, np.concatenate([*(fit.baseline for fit in fits), [1.0]]))

    def strata(self, arrow: int, rows: Ints, x: Floats) -> list[RiskSets]:
        """The risk sets of one transition from some stays and their terms, one for each baseline."""
        stays, certain = self.histories.stays, self._certain[rows]
        patient, lo, hi = stays.patient[rows], stays.lo[rows], stays.hi[rows] - certain
        event = (stays.arrow[rows] == arrow) & ~certain
        if not self.own_baselines:
            return [RiskSets.of(patient, lo, hi, event, x)]
        arms = (self.histories.patients.arm[patient] == arm for arm in range(len(self.histories.arms)))
        return [RiskSets.of(patient[rows], lo[rows], hi[rows], event[rows], x[rows]) for rows in arms]

    def rows_and_terms(self, arrow: int) -> tuple[Ints, Floats]:
        """The stays that can take an arrow, and their terms in its model."""
        histories = self.histories
        rows = np.flatnonzero(histories.stays.state == histories.diagram.sources[arrow])
        arm = histories.patients.arm[histories.stays.patient[rows]]
        return rows, self.arm_terms.values(arm, self.design.of_stays(rows))[:, self.columns[arrow]]

    def warnings(self, intensities: Intensities) -> list[str]:
        diagram, stays = self.histories.diagram, self.histories.stays
        moved = stays.arrow >= 0
        events = np.bincount(stays.arrow[moved & ~self._certain], minlength=len(diagram.arrows))
        certain = np.bincount(stays.arrow[moved & self._certain], minlength=len(diagram.arrows))
        messages = []
        for arrow, ends in enumerate(diagram.arrows):
            label, terms = arrow_label(*ends), [term for term in self.terms if term.arrow == arrow]
            if not events[arrow]:
                if not certain[arrow]:
                    messages.append(f"Nobody made the transition {label}, so its intensity is taken as zero.")
                continue
            for flag, text in (
                (
                    "redundant",
                    "is constant among those at risk, or repeats other terms, so it is left out there",
                ),
                (
                    "runaway",
                    "predicts the transition perfectly, which gives an infinite coefficient, so it is left "
                    "out there",
                ),
                (
                    "infinite",
                    "has an infinite coefficient, because one group never makes the transition while others "
                    "are at risk. That group's intensity is taken as zero. Merge levels, or drop the term "
                    "from this transition",
                ),
            ):
                if names := [t.name for t in terms if getattr(intensities.fits[t.group], flag)[t.index]]:
                    messages.append(f"In the model for {label}, {listing(names)} {text}.")
            if events[arrow] < 5 * len(terms):
                messages.append(
                    f"The model for {label} has {len(terms)} terms and only {events[arrow]} events, so its "
                    "coefficients are unstable. Give this transition fewer covariates."
                )
        return messages

    def _schedules(self) -> list[Schedule]:
        tick, arrow, baseline = (
            np.concatenate([np.zeros(0, dtype=np.int64), *parts])
            for parts in (
                [group.sets.ticks for group in self.groups],
                [group.arrows for group in self.groups],
                [group.baselines for group in self.groups],
            )
        )

        def of_arm(arm: int) -> Schedule:
            is_fixed, is_certain = self.fixed.at(tick, arm, self.histories.diagram.sources[arrow])
            rows = np.flatnonzero((baseline == arm * self.own_baselines) & ~is_certain)
            ticks, arrows = self.fixed.certain(arm)
            fitted = Schedule(tick[rows], arrow[rows], is_fixed[rows], rows)
            certain = Schedule(ticks, arrows, np.ones(len(ticks), dtype=bool), np.full(len(ticks), len(tick)))
            both = Schedule.joined(fitted, certain)
            return both.take(np.argsort(both.tick, kind="stable"))

        if self.own_baselines or len(self.fixed.ticks):
            return [of_arm(arm) for arm in range(len(self.histories.arms))]
        return [of_arm(0)] * len(self.histories.arms)

    def _add_group(self, arrows: list[int], shared: set[int]) -> None:
        index: dict[tuple[int, int], int] = {}
        for arrow in arrows:
            for column in self.columns[arrow].tolist():
                place = index.setdefault((-1 if column in shared else arrow, column), len(index))
                self.terms.append(Term(arrow, self.names[column], column, len(self.groups), place))
        strata, owners = [], []
        for arrow in arrows:
            rows, of_arrow = self.rows_and_terms(arrow)
            x = np.zeros((len(rows), len(index)))
            x[:, [term.index for term in self.terms if term.arrow == arrow]] = of_arrow
            for baseline, stratum in enumerate(self.strata(arrow, rows, x)):
                strata.append(stratum)
                owners.append((arrow, baseline))
        arrow_of, baseline_of = np.repeat(owners, [len(stratum.ticks) for stratum in strata], axis=0).T
        self.groups.append(Group(RiskSets.stratified(strata), arrow_of, baseline_of))
