"""The cohorts that routes are run on: with blanks filled and totals placed, or with a tally as their cost."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.flows import PaymentWindow
from npvcore._data.histories.histories import Histories, Scores
from npvcore._data.histories.repricing import repriced
from npvcore._data.histories.tallies import Curves, charged, pieces_of
from npvcore._data.histories.totals import ON_ENTRY, ON_LEAVING, Totals
from npvcore._estimation.costs.accrual import AccrualFit
from npvcore._estimation.imputation.imputed import Imputed
from npvcore._models.records.cohort import Cohort
from npvcore._models.records.filling import FilledCosts, FilledScores, for_predictions
from npvcore._models.records.fitted_inputs import STEP, FittedInputs
from npvcore._settings.data import Accrual
from npvcore._settings.schema import Model

_MOST_KEPT = 2_000_000
"""Patients times estimates. Past it, the cohorts a step away are made anew for each use."""
Nearby = list[tuple[Floats, Callable[[], Histories]]]
"""For each estimate: the patients' influences on it, and the histories where it is a step higher."""


def prepared(cohort: Cohort, accrual: Accrual | None, model: Model, worth: Floats) -> Cohort:
    """With each category at its ``worth``, any blanks predicted, and totals where ``accrual`` says."""
    read = cohort.as_read
    is_priced = read.histories.items or not worth.all()
    is_placed, is_filled = (
        accrual not in (None, "even") and read.histories.totals,
        read.histories.cost_entries,
    )

    def compute() -> Cohort:
        histories, nearby, notes = read.histories, Nearby(), []
        histories = repriced(histories, worth) if is_priced else histories
        if histories.cost_entries:
            filled = FilledCosts(read, histories, for_predictions(model))
            histories, notes = filled.histories(filled.imputed.values), filled.notes
            nearby = _nearby(filled.imputed, filled.histories)
        if is_placed and histories.totals:
            histories, nearby = _placed(histories, nearby, accrual, read.weighting(model).sampling)
        cohort = _with_fits(histories, nearby, read)
        cohort.account = replace(read.account, notes=read.account.notes + notes)
        return cohort

    key = ("prepared", accrual, for_predictions(model) if is_filled else model.weights, worth.tobytes())
    return read.memo.get(key, compute) if is_priced or is_placed or is_filled else read


def with_counts(cohort: Cohort, items: tuple[int, ...]) -> Cohort:
    """With the counts of those items as the only cost. A blank one is at the mean of its kind."""
    read = cohort.as_read

    def compute() -> Cohort:
        worth = np.isin(np.arange(len(read.histories.categories)), items).astype(float)
        counts = repriced(read.histories, worth)
        stays = replace(counts.stays, cost_unknown=np.zeros(len(counts.stays), dtype=bool))
        return read.derived(replace(counts, stays=stays, cost_entries=None))

    return read.memo.get(("counts", items), compute)


def tallied(cohort: Cohort, window: PaymentWindow) -> Cohort:
    """With 1 in a window of a schedule as the only cost."""
    read = cohort.as_read
    return read.memo.get(
        ("tallied", replace(window, is_effect=False)),
        lambda: read.derived(charged(read.histories, pieces_of(read.histories, window))),
    )


def with_curves(cohort: Cohort) -> Cohort:
    """With the curves of the scores as the only cost."""
    read, scores = cohort.as_read, cohort.histories.all_scores
    return read.memo.get("curve", lambda: read.derived(Curves(read.histories, scores).charged(scores.value)))


@dataclass(frozen=True)
class ModelledCurves:
    scores: FilledScores
    cohort: Cohort
    """With the curves through known and filled scores as its only cost."""
    of_filled: Cohort
    """The same where a filled score is 1 and a known one 0: what a shift of the filled scores adds."""

    @classmethod
    def of(cls, cohort: Cohort, model: Model) -> "ModelledCurves":
        read, model = cohort.as_read, for_predictions(model)

        def compute() -> ModelledCurves:
            scores = FilledScores.of(read, model)
            every = Scores.joined(scores.known, scores.missed)
            curves = Curves(read.histories, every)

            def histories(values: Floats) -> Histories:
                return curves.charged(np.append(scores.known.value, values))

            filled = _with_fits(histories(scores.imputed.values), _nearby(scores.imputed, histories), read)
            return cls(scores, filled, read.derived(curves.charged(np.isnan(every.value).astype(float))))

        return read.memo.get(("modelled curves", model), compute)


def _nearby(imputed: Imputed, histories: Callable[[Floats], Histories]) -> Nearby:
    return [
        (row, partial(histories, imputed.values + STEP * slopes))
        for row, slopes in zip(imputed.influences, imputed.slopes, strict=True)
    ]


def _placed(
    histories: Histories, nearby: Nearby, accrual: Accrual | None, weights: Floats
) -> tuple[Histories, Nearby]:
    totals = Totals.of(histories)
    fit = AccrualFit.of(totals, weights) if accrual == "fitted" else None
    part = np.eye(3)[ON_ENTRY if accrual == "start" else ON_LEAVING]
    shares = fit.shares() if fit else np.tile(part, (len(totals.amount), 1))

    def alike(make: Callable[[], Histories]) -> Histories:
        return Totals.of(make()).placed(shares)

    def stepped(fit: AccrualFit, place: np.ndarray) -> Histories:
        """In the log of a coefficient."""
        coefficients = fit.coefficients.copy()
        coefficients[tuple(place)] *= np.exp(STEP)
        return totals.placed(fit.shares(coefficients))

    nearby = [(row, partial(alike, make)) for row, make in nearby]
    if fit:
        each = zip(fit.free_influences(), np.argwhere(fit.free), strict=True)
        nearby += [(row, partial(stepped, fit, place)) for row, place in each]
    return totals.placed(shares), nearby


def _with_fits(histories: Histories, nearby: Nearby, read: Cohort) -> Cohort:
    def cohort_of(make: Callable[[], Histories], is_kept: bool) -> Cohort:
        cohort = Cohort(make(), read.account, read.memo if is_kept else None)
        cohort.as_read = read
        return cohort

    cohort = cohort_of(lambda: histories, is_kept=True)
    if nearby:
        rows = np.array([row for row, _ in nearby])
        is_kept = rows.size <= _MOST_KEPT
        makers: list[Callable[[], Cohort]] = [partial(cohort_of, make, is_kept) for _, make in nearby]
        cohort.fitted = FittedInputs(rows, [cache(make) if is_kept else make for make in makers])
    return cohort
