"""Model (3): one Cox model for each transition, on time since the start."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._data.covariates import Design
from npvcore._data.diagram import arrow_label
from npvcore._data.histories import Histories
from npvcore._errors import InputError, listing, unknown_name
from npvcore._estimation.cox import CoxFit, Stratum, fit_cox
from npvcore._settings.schema import Model


@dataclass(frozen=True)
class Term:
    """One coefficient as it appears in one transition."""

    arrow: int
    name: str
    column: int
    """Its place among the arms' and the covariates' terms."""
    group: int
    index: int
    """Its place among the coefficients of its group."""


@dataclass(frozen=True)
class Group:
    """Transitions that are fitted together: one alone, or all of them if they share a coefficient."""

    strata: list[Stratum]
    arrows: list[int]
    baseline_arms: list[int]
    size: int


@dataclass(frozen=True)
class Intensities:
    fits: list[CoxFit]
    coefficients: Floats
    """(arrows, terms), for the standardised terms."""
    baselines: list[Floats]
    """For each baseline, the jumps in the order of ``IntensityModel.jump_ticks``."""


class IntensityModel:
    """The risk sets, laid out once so that a refit with other weights needs no sorting."""

    def __init__(self, histories: Histories, design: Design, model: Model) -> None:
        self.histories, self.design, self.efron = histories, design, model.ties == "efron"
        self.own_baselines = model.arm_effect == "baseline"
        self._contrasts = 0 if self.own_baselines else len(histories.arms) - 1
        self.names = [f"arm={arm}" for arm in histories.arms[1 : self._contrasts + 1]] + design.terms
        self.scale = np.concatenate([np.ones(self._contrasts), design.scale])
        self.columns = self._columns_by_arrow(model)
        self.terms: list[Term] = []
        self.groups: list[Group] = []
        shared = set(design.columns(model.shared) + self._contrasts)
        arrows = list(range(len(histories.diagram.arrows)))
        for together in [arrows] if shared else [[arrow] for arrow in arrows]:
            self._add_group(together, shared)
        self.jump_ticks: list[Ints] = []
        self.jump_arrows: list[Ints] = []
        self._jump_orders: list[Ints] = []
        for baseline in range(len(histories.arms) if self.own_baselines else 1):
            parts = [(g.strata[i].ticks, g.arrows[i]) for _, g, i in self._strata_of(baseline)]
            ticks = np.concatenate([np.zeros(0, dtype=np.int64), *(ticks for ticks, _ in parts)])
            arrow = np.repeat([arrow for _, arrow in parts], [len(ticks) for ticks, _ in parts]).astype(
                np.int64
            )
            order = np.argsort(ticks, kind="stable")
            self.jump_ticks.append(ticks[order])
            self.jump_arrows.append(arrow[order])
            self._jump_orders.append(order)

    def fit(self, weights: Floats) -> Intensities:
        fits = [fit_cox(group.strata, weights, group.size, self.efron) for group in self.groups]
        coefficients = np.zeros((len(self.columns), len(self.names)))
        for term in self.terms:
            coefficients[term.arrow, term.column] = fits[term.group].coefficients[term.index]
        baselines = [
            np.concatenate([np.zeros(0), *(fits[g].baselines[i] for g, _, i in self._strata_of(baseline))])[
                order
            ]
            for baseline, order in enumerate(self._jump_orders)
        ]
        return Intensities(fits, coefficients, baselines)

    def with_arm(self, arm: Ints, terms: Floats) -> Floats:
        """Rows of covariates, with the arms' indicators before them."""
        return np.hstack([arm[:, None] == np.arange(1, self._contrasts + 1), terms])

    def strata(self, arrow: int, rows: Ints, x: Floats, indices: Ints) -> list[Stratum]:
        """The risk sets of one transition from some stays and their terms, one for each baseline."""
        stays = self.histories.stays
        patient, lo, hi, event = (
            stays.patient[rows],
            stays.lo[rows],
            stays.hi[rows],
            stays.arrow[rows] == arrow,
        )
        if not self.own_baselines:
            return [Stratum.of(patient, lo, hi, event, x, indices)]
        arms = (self.histories.patients.arm[patient] == arm for arm in range(len(self.histories.arms)))
        return [Stratum.of(patient[own], lo[own], hi[own], event[own], x[own], indices) for own in arms]

    def rows_and_terms(self, arrow: int) -> tuple[Ints, Floats]:
        """The stays that can take an arrow, and their terms in its model."""
        histories = self.histories
        rows = np.flatnonzero(histories.stays.state == histories.diagram.sources[arrow])
        x = self.with_arm(histories.patients.arm[histories.stays.patient[rows]], self.design.by_stay[rows])
        return rows, x[:, self.columns[arrow]]

    def warnings(self, intensities: Intensities) -> list[str]:
        diagram, stays = self.histories.diagram, self.histories.stays
        events = np.bincount(stays.arrow[stays.arrow >= 0], minlength=len(diagram.arrows))
        messages = []
        for arrow, ends in enumerate(diagram.arrows):
            label, terms = arrow_label(*ends), [term for term in self.terms if term.arrow == arrow]
            if not events[arrow]:
                messages.append(f"Nobody made the move {label}, so its intensity is taken as zero.")
                continue
            for flag, text in (
                (
                    "redundant",
                    "is constant among those at risk, or repeats other terms, so it is left out there",
                ),
                (
                    "runaway",
                    "predicts the move perfectly, which gives an infinite coefficient, so it is left out "
                    "there",
                ),
                (
                    "infinite",
                    "has an infinite coefficient, because one group never makes the move while others are "
                    "at risk. That group's intensity is taken as zero. Merge levels, or drop the term from "
                    "this transition",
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

    def _columns_by_arrow(self, model: Model) -> list[Ints]:
        diagram = self.histories.diagram
        names = [model.covariates] * len(diagram.arrows)
        for entry in model.transition_covariates:
            names[diagram.arrow(entry.source, entry.to, "model.transition_covariates")] = entry.covariates
        for name in model.shared:
            if not any(name in own for own in names):
                raise unknown_name("covariate", name, model.covariates, "model.shared")
        if len(self.names) > 200:
            raise InputError(
                f"The model has {len(self.names)} terms, and the limit is 200. Use fewer covariates."
            )
        arms = np.arange(self._contrasts)
        return [np.concatenate([arms, self.design.columns(own) + self._contrasts]) for own in names]

    def _add_group(self, arrows: list[int], shared: set[int]) -> None:
        index: dict[tuple[int, int], int] = {}
        strata: list[Stratum] = []
        owners: list[int] = []
        baseline_arms: list[int] = []
        for arrow in arrows:
            columns = self.columns[arrow].tolist()
            own = [index.setdefault((-1 if c in shared else arrow, c), len(index)) for c in columns]
            self.terms += [
                Term(arrow, self.names[c], c, len(self.groups), i) for c, i in zip(columns, own, strict=True)
            ]
            parts = self.strata(arrow, *self.rows_and_terms(arrow), np.array(own, dtype=np.int64))
            strata += parts
            owners += [arrow] * len(parts)
            baseline_arms += range(len(parts))
        self.groups.append(Group(strata, owners, baseline_arms, len(index)))

    def _strata_of(self, baseline: int) -> Iterator[tuple[int, Group, int]]:
        for number, group in enumerate(self.groups):
            yield from ((number, group, i) for i, arm in enumerate(group.baseline_arms) if arm == baseline)
