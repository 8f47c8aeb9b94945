"""What a fit to visits assumes, and what is doubtful about it."""

from collections.abc import Iterator

import numpy as np

from npvcore._arrays import Mask
from npvcore._core.diagram import arrow_label
from npvcore._errors import Finding, counted, listing
from npvcore._models.panel.fitting import simpler
from npvcore._models.panel.route import PanelRoute
from npvcore._models.records.cohort import FEW_PATIENTS
from npvcore._words import duration, rounded

_VAGUE = 1.5
"""The standard error of a log intensity whose 95% limits are some 360 times apart.

Where stays are far shorter than the gaps, a third of it is too much: the upper limit is then far too low.
"""
_FAR_LONGER = 1.25


def panel_notes(route: PanelRoute) -> Iterator[str]:
    design = route.fit.model.design
    if averaged := [name for name in design.covariates if name not in route.profile]:
        yield f"Results are averaged over all patients' {listing(averaged)}, the same in every arm."
    if design.carried_on:
        yield f"Where {listing(design.carried_on)} is blank at a visit, the patient's earlier value is used."
    if design.covariates and route.start.state is None and route.cohort.has_several_starts:
        yield "Every kind of patient starts in the arm's own mix of states."
    if route.costs:
        times = listing(map(duration, route.costs.changes))
        level = (
            f"level but for a step at {times}, the same in all living states," if times else "level in time"
        )
        yield (
            "Observed costs are a cost a year in each state and a cost of dying, fitted in each arm to what "
            f"was paid between rows. They are {level} and the same for all the arm's patients, and the "
            "costs of other transitions fall into the states'."
        )


def panel_warnings(route: PanelRoute, horizon: float) -> Iterator[Finding]:
    """``horizon`` is as far as the results rest on the data alone."""
    design = route.fit.model.design
    yield from design.warnings
    yield from route.memo.get(
        "of the fit", lambda: [*design.remarks(), *_on_states(route), *_on_arrows(route), *_on_costs(route)]
    )
    for arm, histories in enumerate(route.cohort.of_arms):
        entry, end = histories.times[histories.patients.entry], histories.times[histories.patients.exit]
        where = _where(route, np.arange(len(route.cohort.arms)) == arm)
        watched = int((end >= horizon * (1 - 1e-9)).sum())
        alive = route.flows[arm].occupancy_at(np.array([horizon]))[0] @ route.cohort.diagram.is_living
        if horizon > _FAR_LONGER * (end - entry).max():
            yield Finding(
                f"Results run from time 0 to {duration(horizon, 3)}, but nobody{where} is followed for over "
                f"{duration((end - entry).max(), 3)}, and first visits fall as late as "
                f"{duration(entry.max(), 3)}. If the times are ages, count them from each patient's first "
                "visit, or say at which age to start.",
                setting="data.origin",
            )
        elif watched < FEW_PATIENTS and alive > 0.01:
            yield Finding(
                f"At {duration(horizon, 3)}, follow-up{where} is down to {counted(watched, 'patient')}, so "
                "the last part of the results rests on intensities from earlier times.",
                section="extrapolation",
            )


def _where(route: PanelRoute, arms: Mask) -> str:
    return "" if arms.all() else f" in {listing(np.array(route.cohort.arms)[arms].tolist())}"


def _on_states(route: PanelRoute) -> Iterator[Finding]:
    model, diagram = route.fit.model, route.cohort.diagram
    arm, patient = model.histories.patients.arm, model.histories.stays.patient
    for state in np.unique(diagram.sources):
        seen = np.bincount(arm[np.unique(patient[model.found_in(state)])], minlength=len(route.cohort.arms))
        name, advice = diagram.states[state], "Merge the state with its neighbour if you can."
        if seen.any() and not seen.all():
            lender = route.cohort.arms[0 if seen[0] else np.flatnonzero(seen)[-1]]
            yield Finding(
                f'Nobody{_where(route, seen == 0)} is found in "{name}", so the intensities out of it are '
                f"taken to be those in {lender}. {advice}"
            )
        if (is_rare := (seen > 0) & (seen < FEW_PATIENTS)).any():
            where = _where(route, is_rare) or " in each arm" * (len(seen) > 1)
            yield Finding(
                f'Under {FEW_PATIENTS} patients{where} are found in "{name}", so the intervals for what '
                f"follows it can be far too narrow. {advice}"
            )
    labels: dict[int, list[str]] = {}
    for arrow, term in model.left_out:
        if model.terms.column[term] >= 0:
            labels.setdefault(term, []).append(arrow_label(*diagram.arrows[arrow]))
    for term, arrows in labels.items():
        yield Finding(
            f"For {listing(arrows)}, {model.terms.names[term]} is constant among those who are found in the "
            "state, or repeats the arm or other terms, so it is left out there."
        )


def _on_arrows(route: PanelRoute) -> Iterator[Finding]:
    fit, arrows = route.fit, route.cohort.diagram.arrows
    is_vague = (
        fit.errors(fit.model.of_mean_patient) > np.where(fit.paces > 3, _VAGUE / 3, _VAGUE)
    ) & ~fit.is_vanishing
    for arrow, ends in enumerate(arrows):
        label, texts = arrow_label(*ends), []
        for cells, text in (
            (fit.is_vanishing, "runs to 0: the visits are explained without it. The intervals take it as 0"),
            (is_vague, "cannot be told well from the visits, or from other paths, so intervals may mislead"),
        ):
            if (cells := cells[..., arrow]).any():
                where = _where(route, cells.sum(axis=1) > 0) + " in some periods" * (
                    not cells.any(axis=0).all()
                )
                advice = "Use fewer arrows, periods or covariates, or merge states."
                texts.append(f"The intensity of {label}{where} {text}. {advice}")
        terms = [one for one in fit.model.coefficients if one.arrow == arrow]
        names = [
            fit.model.terms.names[one.term]
            for one in terms
            if not fit.is_told[one.parameter] and fit.model.terms.column[one.term] >= 0
        ]
        if names and not fit.is_vanishing[..., arrow].all():
            texts.append(
                f"For {label}, the visits cannot tell the coefficient of {listing(names)}: it repeats other "
                "terms, or one group never makes the transition. Merge levels, or drop the term there."
            )
        yield from (Finding(text, tuple(simpler(fit, route.model, [arrow]))) for text in texts)


def _on_costs(route: PanelRoute) -> Iterator[Finding]:
    if (costs := route.costs) is None:
        return
    diagram = route.cohort.diagram
    is_reached = np.array(
        [trace.values[:, : len(diagram.states)].max(axis=0) > 1e-3 for trace in route.traces]
    )
    for time, is_told in zip(costs.changes, costs.is_told[:, len(diagram.states) :].T, strict=True):
        if not is_told.all():
            text = f"The bills cannot tell a change in cost at {duration(time)}{_where(route, ~is_told)}"
            yield Finding(f"{text}, so there is none. Intervals are in years.", setting="model.intervals")
    for state, name in enumerate(diagram.states):
        what = f'a year in "{name}"' if diagram.is_living[state] else f'entering "{name}"'
        if (untold := is_reached[:, state] & ~costs.is_told[:, state]).any():
            yield Finding(
                f"The bills cannot tell the cost of {what}{_where(route, untold)}, so it adds no observed "
                "cost. Type a price for it."
            )
        lowest, scale = costs.values[:, state, 0], np.abs(costs.values[..., 0]).max()
        if (is_negative := lowest < -1e-9 * scale).any():
            yield Finding(
                f"The fitted cost of {what} is below 0{_where(route, is_negative)} "
                f"({rounded(lowest.min(), 3)}). The total still follows the bills, but its split among the "
                "states does not, and nor do results for another start or past the data. Merge rare states, "
                f"{'use fewer intervals of cost, ' * bool(len(costs.changes))}or type the prices."
            )
