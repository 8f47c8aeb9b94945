"""Budget impact: the cost with some shares on each arm, less the cost with everyone on the reference arm."""

from dataclasses import dataclass

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.timing import due_by
from npvcore._arrays import Floats, divide
from npvcore._models.interface import DecisionModel
from npvcore._valuation.discounting import UNDISCOUNTED
from npvcore._valuation.drawn_prices import spanned
from npvcore._valuation.uncertainty import Estimate, Sampled


@dataclass(frozen=True)
class Impact:
    """Patients start on the first day of each year, at the root of any tree, and nothing is discounted."""

    streams: list[int]
    """Those of the analysis that have any cost."""
    by_stream: list[Estimate]
    total: Estimate
    """Each over the years, and last for all the years together."""
    without: Floats
    """Each year's cost with everyone on the reference arm."""

    @classmethod
    def of(cls, analysis: Analysis) -> "Impact":
        return analysis.memo.get("budget", lambda: cls._computed(analysis))

    @classmethod
    def _computed(cls, analysis: Analysis) -> "Impact":
        budget, model, arms = analysis.settings.budget, analysis.model, len(analysis.arms)
        years = np.arange(1.0, len(budget.patients) + 1)
        streams = analysis.terms(lambda every: np.array([one.streams(analysis.layout) for one in every]))
        rows, terms = spanned(streams)
        horizons, due = due_by(analysis, years, UNDISCOUNTED)
        so_far = np.einsum("asq,ayq->ays", rows, model.quantities(horizons, UNDISCOUNTED) * due)
        counts = so_far.any(axis=(0, 1))
        counts[0] |= not counts.any()
        used = np.flatnonzero(np.any([term @ counts for term in terms], axis=0)).tolist()
        sampled = _in_all_years(model, rows[:, counts], horizons)
        # A stream is one branch's or the model's, so all its quantities are due alike.
        sizes = np.abs(rows[:, counts]).swapaxes(1, 2)
        due = divide(due @ sizes, np.ones_like(due) @ sizes)
        terms = [term[used][:, counts] for term in terms]

        starting = np.array(budget.patients)
        moved = np.array([budget.shares.get(arm, 0 * years) for arm in analysis.arms]) * starting
        moved[analysis.reference] = -moved.sum(axis=0)
        by_year = np.stack([_by_calendar_year(patients) for patients in moved], axis=1)
        by_year = np.vstack([by_year, by_year.sum(axis=0, keepdims=True)])

        def impact(marks: Floats) -> Estimate:
            """Of the streams that are marked with 1."""
            each = (by_year[..., None] * due * (marks @ term) for term in terms)
            every = [coefficients.reshape(len(by_year), arms, -1) for coefficients in each]
            return analysis.drawn_prices.widened(sampled.across_arms(every[0]), sampled, range(arms), every)

        reference = (sampled.value.reshape(due.shape) * due)[analysis.reference] @ terms[0].sum(axis=0)
        by_stream = list(map(impact, np.eye(len(used))))
        return cls(used, by_stream, impact(np.ones(len(used))), _by_calendar_year(starting) @ reference)


def _in_all_years(model: DecisionModel, rows: Floats, years: Floats) -> Sampled:
    """The first year's results, then the second's, and so on. Draws are joint as they stand."""
    if model.from_records:
        return model.from_records.sampled_jointly(rows, years, UNDISCOUNTED)
    every = model.sampled(rows, years, UNDISCOUNTED)
    draws = [each.replicates for each in every if each.replicates is not None]
    return Sampled(np.hstack([each.value for each in every]), None, np.dstack(draws) if draws else None)


def _by_calendar_year(starting: Floats) -> Floats:
    """(calendar years, years since the start): from one patient's cost so far to each year's total."""
    lag = np.subtract.outer(np.arange(len(starting)), np.arange(len(starting)))
    in_that_year = np.where(lag >= 0, starting[lag], 0.0)
    return in_that_year - np.pad(in_that_year[:, 1:], ((0, 0), (0, 1)))
