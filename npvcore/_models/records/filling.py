"""A cohort's blank costs and missed scores, predicted with the covariates of an analysis."""

from dataclasses import dataclass, replace

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._data.histories.covariates import Design, read_covariate
from npvcore._data.histories.histories import Histories, Scores
from npvcore._data.histories.missed import usual_spacing
from npvcore._errors import Finding, Remedy, counted, listing, refusal
from npvcore._estimation.imputation.imputed import FEWEST_FOR_AN_ARM, Imputed
from npvcore._estimation.imputation.mixed_model import MixedModel, NoMaximumError
from npvcore._estimation.imputation.sequence import SequentialFit
from npvcore._estimation.regression.models import covariates_of
from npvcore._models.records.cohort import Cohort
from npvcore._settings.schema import Model

_FEWEST_FOR_A_LEVEL = 5
_SHARED = (
    "Some arm has too few known {} for a fit of its own, so the arms share the slopes and keep their levels."
)
_BY_CURVE = Remedy.setting("Join the scores that there are", "valuation.measured_utilities", "curve")


def for_predictions(model: Model) -> Model:
    """All that they depend on."""
    names = tuple(dict.fromkeys([*covariates_of(model), *model.balance]))
    return model.of_weights.model_copy(update={"covariates": names})


class FilledCosts:
    def __init__(self, cohort: Cohort, histories: Histories, model: Model) -> None:
        """The histories are the cohort's, with its counts as money."""
        self._histories = histories
        assert histories.cost_entries is not None
        entries, weighting = histories.cost_entries, cohort.weighting(model)
        place = np.full(len(histories.ids), -1)
        place[histories.patients.number] = np.arange(len(histories))
        inside = np.flatnonzero(place[entries.number] >= 0)
        self._blank, entries = inside[np.isnan(entries.amount[inside])], entries.take(inside)
        self._stand_in, self.notes = histories.cost_entries.stand_in, list[str]()
        self.imputed = Imputed.joined(0, len(histories), [])
        if len(self._blank):
            x, arm = _predictors(cohort, model, with_baseline=True), histories.patients.arm
            fit = SequentialFit(
                place[entries.number], entries.kind, entries.size, entries.amount, arm, x, weighting.sampling
            )
            found = fit.imputed(weighting.weights)
            # In a subgroup where none of a kind is known, the whole file's mean stays.
            values = np.where(np.isnan(found.values), self._stand_in[self._blank], found.values)
            self.imputed = replace(found, values=values).in_errors()
            self.notes += [_SHARED.format("costs")] * fit.is_shared

    def histories(self, values: Floats) -> Histories:
        """With these in place of the blanks."""
        histories, factor = self._histories, np.ones(len(self._stand_in) + 1)
        factor[self._blank] = values / self._stand_in[self._blank]
        accruals, lumps, initial = histories.accruals, histories.lumps, histories.initial_costs
        return replace(
            histories,
            accruals=replace(accruals, rate=accruals.rate * factor[accruals.blank]),
            lumps=replace(lumps, amount=lumps.amount * factor[lumps.blank]),
            initial_costs=replace(initial, amount=initial.amount * factor[initial.blank]),
            cost_entries=None,
        )


@dataclass(frozen=True)
class FilledScores:
    known: Scores
    missed: Scores
    imputed: Imputed
    """For the missed."""
    notes: list[str]
    warnings: list[Finding]

    @classmethod
    def of(cls, cohort: Cohort, model: Model) -> "FilledScores":
        histories = cohort.histories
        known, missed = histories.all_scores, cohort.missed_scores
        parts, notes, warnings = [], list[str](), list[Finding]()
        if len(totals := np.flatnonzero(missed.half_period > 0)):
            parts.append(
                (
                    totals,
                    _totals(cohort, model, known.take(known.half_period > 0), missed.take(totals), notes),
                )
            )
        if len(gaps := np.flatnonzero(missed.half_period == 0)):
            seen = known.take((known.half_period == 0) & (known.time >= 0))
            parts += [
                (gaps[places], part)
                for places, part in _scores(cohort, model, seen, missed.take(gaps), notes)
            ]
            if unseen := [
                histories.diagram.states[state] for state in np.setdiff1d(missed.state[gaps], seen.state)
            ]:
                text = (
                    f"Nobody has a score in {listing(unseen)}, so the scores that are filled in there are "
                    "those of another state. Type its utility."
                )
                warnings.append(Finding(text))
        return cls(
            known, missed, Imputed.joined(len(missed), len(histories), parts).in_errors(), notes, warnings
        )


def _predictors(cohort: Cohort, model: Model, with_baseline: bool) -> Floats:
    """A blank among them takes the typical value."""
    histories, baseline = cohort.histories, cohort.account.baseline_columns
    names = [*baseline * with_baseline, *(name for name in model.covariates if name not in baseline)]
    position = histories.patients.position
    names = [
        name
        for name in names
        if not np.isnan(read_covariate(histories, name, model.categorical).values[position]).all()
    ]
    return Design(histories, names, model.model_copy(update={"missing": "typical"})).by_patient


def _totals(cohort: Cohort, model: Model, known: Scores, blank: Scores, notes: list[str]) -> Imputed:
    """As mean utilities over their periods."""
    histories, weighting, every = cohort.histories, cohort.weighting(model), Scores.joined(known, blank)
    period = np.searchsorted(np.array(histories.total_periods)[:, 1] - histories.origin, every.time)
    x, size = _predictors(cohort, model, with_baseline=True), 2 * every.half_period
    fit = SequentialFit(
        every.patient, period, size, every.value * size, histories.patients.arm, x, weighting.sampling
    )
    found, lived = fit.imputed(weighting.weights), 2 * blank.half_period
    if np.isnan(found.values).any():
        text = (
            "For one period, no patient's total of QALYs is known, so none can be predicted. Leave that "
            "visit out."
        )
        raise refusal(Finding(text, setting="data.visits"))
    notes += [_SHARED.format("totals of QALYs")] * fit.is_shared
    return Imputed(found.values / lived, found.slopes / lived, found.influences)


def _scores(
    cohort: Cohort, model: Model, seen: Scores, missed: Scores, notes: list[str]
) -> list[tuple[Ints, Imputed]]:
    """For each fit: which of the missed it predicts, and its predictions."""
    if not len(seen):
        text = "No score is known, so none can be predicted. Check the columns chosen for the scores."
        raise refusal(Finding(text, setting="data.scores_columns"))
    histories, every = cohort.histories, Scores.joined(seen, missed)
    order = np.lexsort((every.time, every.patient))
    every, place = every.take(order), order - len(seen)
    arm, states = histories.patients.arm[every.patient], len(histories.diagram.states)
    is_later, cell = every.time + histories.origin > 0, arm * states + every.state
    answering = np.unique((every.patient * states + every.state)[is_later & (place < 0)])
    in_cell = np.bincount(
        histories.patients.arm[answering // states] * states + answering % states, minlength=cell.max() + 1
    )
    in_arm = np.bincount(histories.patients.arm[np.unique(answering // states)], minlength=len(cohort.arms))
    is_shared = (
        in_arm.min() < FEWEST_FOR_AN_ARM
        or (in_cell[cell[is_later & (place >= 0)]] < _FEWEST_FOR_A_LEVEL).any()
    )
    notes += [_SHARED.format("scores")] * bool(is_shared and len(cohort.arms) > 1 and in_arm.any())
    levels = [
        np.ones(len(every)),
        ~is_later,
        *(every.state == np.unique(every.state)[1:, None]),
        *(is_later & (arm == np.arange(1, len(cohort.arms))[:, None])),
        *(is_later & (cell == np.flatnonzero(in_cell >= _FEWEST_FOR_A_LEVEL)[:, None])),
    ]
    terms = np.column_stack([*levels, _predictors(cohort, model, with_baseline=False)[every.patient]])
    time, weights, found = every.time / (usual_spacing(seen) or 1.0), cohort.weighting(model).sampling, []
    for rows in (
        [np.arange(len(every))] if is_shared else [np.flatnonzero(arm == each) for each in np.unique(arm)]
    ):
        if not (place[rows] >= 0).any():
            continue
        trends = _trends(time[rows], is_later[rows], place[rows] < 0)
        try:
            fit = MixedModel(every.patient[rows], time[rows], every.value[rows], terms[rows], trends, weights)
        except NoMaximumError:
            text = (
                f"The model of {counted(int((place[rows] < 0).sum()), 'score')} does not converge, so it "
                "cannot fill the gaps. Look for scores that repeat another column, or use fewer covariates."
            )
            raise refusal(Finding(text, (_BY_CURVE,), "valuation.measured_utilities")) from None
        found.append((place[rows][place[rows] >= 0], fit.imputed()))
    return found


def _trends(time: Floats, is_later: np.ndarray, is_seen: np.ndarray) -> list[Floats]:
    """A straight line, and then two bends in it. It stays level beyond the times that have scores."""
    if len(times := np.unique(time[is_later & is_seen].round(9))) < 2:
        return []
    share = ((time - times[0]) / (times[-1] - times[0])).clip(0, 1)
    return [share[:, None], (share[:, None] - [1 / 3, 2 / 3]).clip(0)]
