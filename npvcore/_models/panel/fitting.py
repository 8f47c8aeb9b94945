"""The fit to a cohort's visits, or the reason why there is none."""

from collections.abc import Iterator

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.clock import tolerance
from npvcore._core.diagram import Diagram, arrow_label
from npvcore._data.histories.covariates import Design
from npvcore._data.histories.histories import Histories
from npvcore._errors import Finding, InputError, Remedy, listing, refusal
from npvcore._estimation.panel.fit import PanelFit, PanelModel
from npvcore._estimation.regression.models import covariates_of
from npvcore._models.records.cohort import Cohort
from npvcore._settings.schema import WEIGHTING, Model
from npvcore._words import duration

_OF_THE_FIT = (*WEIGHTING, "periods", "arm_effect")
_OF_REGRESSION = (
    *("covariates", "interactions", "transition_covariates", "shared"),
    *("cost_covariates", "censoring_covariates"),
)


def fitted(cohort: Cohort, model: Model) -> PanelFit:
    """One fit serves every horizon, profile, start and unit cost."""
    model = model.only(*_OF_THE_FIT, *_OF_REGRESSION * (model.method == "regression"))
    cohort = cohort.as_read if cohort.is_repriced else cohort

    def compute() -> PanelFit:
        histories = cohort.histories
        _refuse_unfit(histories, model)
        design = Design(histories, covariates_of(model), model)
        fit = PanelModel(histories, design, model).fit(cohort.weighting(model).weights)
        if not fit.converged:
            raise refusal(_on_no_maximum(fit, model))
        return fit

    return cohort.memo.get(("panel fit", model), compute)


def refitted(fit: PanelFit, weights: Floats) -> PanelFit:
    """An intensity that ran to 0 could not come back from there."""
    again = fit.model.fit(weights, None if fit.is_unbounded.any() else fit.parameters)
    if not again.converged:
        raise InputError(f"The intensity of {_labels(again, _unsettled(again))} has no maximum.")
    return again


def simpler(fit: PanelFit, model: Model, arrows: list[int]) -> Iterator[Remedy]:
    """Remedies for arrows that the visits cannot tell. A main way out of a state is not to be removed."""
    histories, diagram, made = fit.model.histories, fit.model.histories.diagram, fit.made.sum(axis=(0, 1))
    if len(fit.model.periods):
        yield Remedy.setting("Use one period", "model.periods", None)
    for arrow in arrows:
        ends, label = diagram.arrows[arrow], arrow_label(*diagram.arrows[arrow])
        if any(
            one.arrow == arrow and fit.model.terms.column[one.term] >= 0 for one in fit.model.coefficients
        ):
            kept = [one for one in model.transition_covariates if (one.source, one.to) != ends]
            listed = [{"from": one.source, "to": one.to, "covariates": one.covariates} for one in kept]
            listed.append({"from": ends[0], "to": ends[1], "covariates": ()})
            yield Remedy.setting(f"No covariates for {label}", "model.transition_covariates", listed)
        others = [one for one in diagram.arrows if one != ends]
        is_minor = made[arrow] < 0.01 + made[diagram.sources == diagram.sources[arrow]].sum() / 3
        if is_minor and _explains(Diagram.of(diagram.states, others), histories):
            yield Remedy.setting(f"Remove {label}", "diagram.transitions", others)


def _explains(diagram: Diagram, histories: Histories) -> bool:
    pairs = histories.stays.take(histories.stays.seen >= 0)
    is_explained = np.isfinite(diagram.distances[pairs.state, pairs.seen]).all()
    return bool(is_explained and diagram.final == histories.diagram.final)


def _refuse_unfit(histories: Histories, model: Model) -> None:
    if not histories.diagram.arrows:
        text = "No patient is seen to change state, and the diagram has no arrow. Check the column of states."
        raise InputError(text, setting="diagram.transitions")
    first, last = histories.times[[histories.stays.lo.min(), histories.stays.hi.max()]]
    if outside := [time for time in model.periods if not first < time < last - tolerance(last)]:
        text = (
            f"The intensities are to change at {listing(map(duration, outside))}, but patients are followed "
            f"only from {duration(first, 3)} to {duration(last, 3)}. Periods are in years."
        )
        kept = [time for time in model.periods if time not in outside]
        raise refusal(Finding(text, (Remedy.setting("Remove that", "model.periods", kept),), "model.periods"))


def _unsettled(fit: PanelFit) -> list[int]:
    """The arrows that the search still raises, or else the fastest."""
    rising, paces = (fit.model.of_mean_patient @ fit.last_step).max(axis=(0, 1)), fit.paces.max(axis=(0, 1))
    return np.flatnonzero((paces > 1) & (rising > rising.max() / 2)).tolist() or [int(paces.argmax())]


def _labels(fit: PanelFit, arrows: list[int]) -> str:
    return listing(arrow_label(*fit.model.histories.diagram.arrows[arrow]) for arrow in arrows)


def _on_no_maximum(fit: PanelFit, model: Model) -> Finding:
    arrows, terms = _unsettled(fit), fit.model.terms
    if fit.paces.max() < 3 and (terms.column >= 0).any():  # The mean patient is not at fault.
        coefficients = fit.model.spread @ fit.parameters
        logs = np.array([(fit.model.x @ of_arrow).max() for of_arrow in coefficients])
        pair = (fit.model.x @ coefficients[logs.argmax()]).argmax()
        parts = np.where(terms.column >= 0, fit.model.x[pair] * coefficients[logs.argmax()], -np.inf)
        arrows = [int(logs.argmax()) % fit.model.shape[1]]
        text = (
            f"The fit does not converge: the intensity of {_labels(fit, arrows)} grows without limit for a "
            f"few patients, through the term {terms.names[parts.argmax()]}. Merge rare levels, take the "
            "logarithm of a skewed measurement, or use fewer covariates."
        )
        return Finding(text, tuple(simpler(fit, model, arrows)), "model.covariates")
    text = (
        f"The fit does not converge: the intensity of {_labels(fit, arrows)} grows without limit. Too few "
        "patients are found in the same state twice running, so the stays there could be of any shortness. "
        "Merge the state with its neighbour, or use fewer arrows, periods or covariates."
    )
    return Finding(text, tuple(simpler(fit, model, arrows)), "diagram.transitions")
