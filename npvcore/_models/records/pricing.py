"""What the typed prices, the schedule and the scores come to for a cohort, and what is odd about them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from npvcore._arrays import Floats, Mask, divide
from npvcore._data.histories.histories import Histories
from npvcore._data.histories.repricing import amounts_by_stream, repriced
from npvcore._data.histories.tallies import Pieces, charged, pieces_of, stopping_times
from npvcore._errors import Finding, Remedy, counted, listing, refusal
from npvcore._models.records.cohort import Cohort
from npvcore._models.records.measured import StateUtilities
from npvcore._models.records.routes.priced import priced
from npvcore._models.records.routes.repriced import Counts, RepricedRoute
from npvcore._models.records.routes.route import Route
from npvcore._settings.schema import Settings, Valuation
from npvcore._valuation.prices import Prices
from npvcore._valuation.quantities import QuantityLayout
from npvcore._valuation.schedule import is_due_on_entry, paid_at_the_transition, windows_of
from npvcore._valuation.unit_costs import ItemPrices, UnitCosts
from npvcore._words import signed

_FEW_SCORES = 10
_MEASURED = {
    "state": "the mean of its scores in all arms",
    "state_by_arm": "the mean of its scores in each arm",
    "curve": "from each patient's scores, joined by straight lines that run to 0 at death",
    "model": "from each patient's scores, joined by straight lines that run to 0 at death",
}
_BY_STATE = Remedy.setting("Use each state's mean score", "valuation.measured_utilities", "state")
BY_MODEL = Remedy.setting("Fill the missed scores from a model", "valuation.measured_utilities", "model")


@dataclass(frozen=True)
class Pricing:
    cohort: Cohort
    valuation: Valuation
    measured: str | None
    """How the scores are used, if there are any."""
    scored: Mask
    layout: QuantityLayout
    unit_costs: UnitCosts
    counts: Counts | None
    """If the route can be run on those, in place of the money."""

    @classmethod
    def of(cls, cohort: Cohort, settings: Settings, unit_costs: UnitCosts) -> "Pricing":
        histories, valuation, diagram = cohort.histories, settings.valuation, cohort.diagram
        measured, scored = None, np.zeros(len(diagram.states), dtype=bool)
        if histories.scores is not None:
            measured = valuation.measured_utilities or (
                "curve" if settings.data.layout == "visits" else "state"
            )
            scored[histories.scores.state] = True
        if histories.is_panel:
            _refuse_without_paths(valuation, measured)
        if measured == "curve":
            _refuse_without_scores(histories, settings)
        if measured in ("curve", "model"):
            scored = diagram.is_living
        windows = windows_of(
            valuation.schedule,
            diagram,
            [*cohort.arms, *(arm.name for arm in settings.outside_arms)],
            histories.origin,
        )
        if settings.model.method == "regression":
            _refuse_costs_in_no_time(histories, valuation)
        return cls(
            cohort,
            valuation,
            measured,
            scored,
            QuantityLayout(
                diagram,
                len(histories.categories),
                windows,
                measured is not None,
                measured == "model",
                free=unit_costs.free,
            ),
            unit_costs,
            Counts.of(cohort, settings),
        )

    def applied_to(self, route: Route, horizon: float) -> Route:
        """The route with all the quantities of the layout, in money."""
        layout, counts = self.layout, self.counts
        if counts is None:
            return priced(route, layout, self.measured, horizon)
        kinds = (layout.windows, layout.is_measured, bool(len(layout.filled)))
        own = QuantityLayout(layout.diagram, len(counts.stream), *kinds)
        route, worth = priced(route, own, self.measured, horizon), self.unit_costs.worth
        return self.cohort.memo.get(
            route, lambda: RepricedRoute(route, self.cohort, counts.to_money(own, layout, worth))
        )

    def prices(self, valuation: Valuation | None = None, arms: Sequence[str] = ()) -> list[Prices]:
        """By default for the cohort's arms; with another valuation, one that differs in amounts alone."""
        valuation, cohort, arms = valuation or self.valuation, self.cohort, arms or self.cohort.arms
        every = [
            Prices.of(valuation, arm, cohort.diagram, self.scored, cohort.histories.origin) for arm in arms
        ]
        if not self.unit_costs.items:
            return every
        costs, shares = self.unit_costs.at(valuation), cohort.as_read.memo.get("shares", self._shares)
        return [
            replace(prices, items=ItemPrices(self.unit_costs, costs, shares.get(arm, shares[None])))
            for arm, prices in zip(arms, every, strict=True)
        ]

    def _shares(self) -> dict[str | None, Floats]:
        """Of the streams in each item's use: by arm, and under None in all. One never used is initial."""
        histories, diagram = self.cohort.as_read.histories, self.cohort.diagram
        is_stream = np.concatenate([[True], diagram.is_living, np.ones(len(diagram.arrows), dtype=bool)])
        used = amounts_by_stream(histories)[:, is_stream, : histories.items]
        in_all = used.sum(axis=0)
        in_all[0] += ~in_all.any(axis=0)
        each = {
            arm: np.where(own.any(axis=0), own, in_all) for arm, own in zip(histories.arms, used, strict=True)
        }
        return {arm: own / own.sum(axis=0) for arm, own in (*each.items(), (None, in_all))}

    def with_items_as_costs(self, cohort: Cohort, every: Sequence[Prices]) -> Cohort:
        """For the classic estimators, which work on each patient's own costs."""
        histories, parts = cohort.histories, []
        typed = self.unit_costs.worth
        if (items := every[0].items) and (items.costs != typed[: histories.items]).any():
            histories = repriced(histories, divide(np.append(items.costs, typed[histories.items :]), typed))
        for arm, prices in enumerate(every):
            for _, window, amount in prices.charges:
                if not window.is_effect:
                    pieces = pieces_of(histories, window)
                    pieces = pieces.take(histories.patients.arm[histories.stays.patient[pieces.stay]] == arm)
                    parts.append(replace(pieces, amount=amount * pieces.amount))
        histories = charged(histories, Pieces.joined(*parts), beside_costs=True) if parts else histories
        return cohort if histories is cohort.histories else Cohort(histories, cohort.account)

    def notes(self) -> list[str]:
        notes = [
            self._on_stops(name, column)
            for name, column in dict.fromkeys((item.name, item.stops) for item in self.valuation.schedule)
            if column
        ]
        if self.measured is None:
            return notes
        living = self.cohort.diagram.living
        typed = [state for state in living if state in self.valuation.utilities]
        missed = "Missed scores are taken to be like the others."
        if self.measured == "model":
            shift = self.valuation.missing_shift
            missed = (
                "A missed score is taken to be like those of others in that state with the same earlier and "
                f"later scores{f', shifted by {signed(shift)}' * bool(shift)}."
            )
        notes.append(f"A state's utility is {_MEASURED[self.measured]}. {missed}")
        if (scores := self.cohort.histories.scores) is not None and scores.half_period.any():
            notes.append("A total of QALYs counts as a level utility throughout its period.")
        if typed:
            notes.append(f"The typed utility of {listing(typed)} is used in place of the scores.")
        return notes

    def _on_stops(self, name: str, column: str) -> str:
        stopped = int(np.isfinite(stopping_times(self.cohort.histories, column)).sum())
        return (
            f'{name} ends at each patient\'s own time in "{column}". For {counted(stopped, "patient")}, that '
            "is "
            "before the end of follow-up. Past the data, the others stop at the rate of the last period."
        )

    def warnings(self) -> list[Finding]:
        valuation, found = self.valuation, []
        if (
            any(window.on_state_clock for window in self.layout.windows)
            and not self.cohort.histories.entered()[1].all()
        ):
            text = (
                "Some late entrants were already in their state. Its clock starts when they are first seen."
            )
            found.append(Finding(text))
        if self.measured is None and valuation.measured_utilities:
            remedy = Remedy.setting("Remove that setting", "valuation.measured_utilities", None)
            found.append(Finding("The data hold no scores, so no utility is measured.", (remedy,)))
        if valuation.missing_shift and self.measured != "model":
            remedies = (BY_MODEL,) * bool(self.measured and not self.cohort.histories.is_panel) + (
                Remedy.setting("Remove the shift", "valuation.missing_shift", None),
            )
            found.append(
                Finding(
                    "No missed score is filled from a model, so the shift of those is not used.", remedies
                )
            )
        return found + (self._on_few_scores() if self.measured in ("state", "state_by_arm") else [])

    def _on_few_scores(self) -> list[Finding]:
        cohort, by_arm = self.cohort, self.measured == "state_by_arm"
        counts = StateUtilities(cohort.histories, np.ones(len(cohort.histories)), by_arm).counts
        if not by_arm:
            counts = counts.sum(axis=0, keepdims=True)
        in_use = np.array([prices.is_measured for prices in self.prices()])
        few = [
            f"{cohort.diagram.states[state]}{f' in {cohort.arms[arm]}' * by_arm} ({counts[arm, state]})"
            for arm, state in np.argwhere((counts < _FEW_SCORES) & (in_use if by_arm else in_use.any(axis=0)))
        ]
        if not few:
            return []
        text = f"There are few scores for {listing(few)}, so the utility and its error are rough."
        if by_arm:
            return [Finding(f"{text} An arm with none takes those of all arms.", (_BY_STATE,))]
        return [Finding(f"{text} Type a published one instead, if there is one.")]


def _refuse_costs_in_no_time(histories: Histories, valuation: Valuation) -> None:
    """Regression fits a rate to what is due in a state, which needs stays of some length."""
    items = [item for item in valuation.schedule if item.state in histories.instant_events]
    if costs := {item: item.cost for item in items if is_due_on_entry(item)}:
        text = (
            f"{listing(item.name for item in costs)} is paid in a state that takes no time, where regression "
            "can fit no rate. Make it the cost of the transition there, which is the same thing."
        )
        raise refusal(
            Finding(text, (paid_at_the_transition("Pay it at the transition", valuation.schedule, costs),))
        )


def _refuse_without_paths(valuation: Valuation, measured: str | None) -> None:
    """What accrues on each patient's own path cannot be tallied from visits."""
    if measured in ("curve", "model"):
        text = "Where states are seen only at visits, the scores give each state's utility, and no curve."
        raise refusal(Finding(text, (_BY_STATE,), "valuation.measured_utilities"))
    if names := dict.fromkeys(item.name for item in valuation.schedule if item.stops):
        text = (
            f"{listing(names)} ends at each patient's own time, and visits do not show who was in which "
            "state until then. End it at one time for all, or put it among the bills."
        )
        raise refusal(Finding(text, setting="valuation.schedule"))


def _refuse_without_scores(histories: Histories, settings: Settings) -> None:
    assert histories.scores is not None
    lacking = np.bincount(histories.scores.patient, minlength=len(histories)) == 0
    if histories.earlier_scores is not None:
        lacking[histories.earlier_scores.patient] = False
    lacking &= histories.patients.exit > histories.patients.entry
    if lacking.any():
        ids = histories.patient_ids(np.flatnonzero(lacking))
        text = (
            f"No curve can be drawn for {counted(len(ids), 'patient')} with no score at all ({listing(ids)})."
        )
        exclude = Remedy.setting("Exclude them", "data.exclude", [*settings.data.exclude, *ids])
        finding = Finding(
            text, (_BY_STATE, exclude, BY_MODEL), "valuation.measured_utilities", patients=tuple(ids)
        )
        raise refusal(finding)
