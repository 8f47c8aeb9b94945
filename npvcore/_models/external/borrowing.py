"""What an external comparator borrows: another arm's course, and its amounts per year and per transition."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, divide, running_total, sum_by
from npvcore._core.clock import count_through, tolerance
from npvcore._core.flows import PaymentWindow
from npvcore._data.histories.repricing import amounts_by_stream
from npvcore._models.external.steps import Course, Steps
from npvcore._models.from_records.model import RecordsModel
from npvcore._models.panel.route import panel_route
from npvcore._models.projection.grid import due_by_step
from npvcore._valuation.discounting import UNDISCOUNTED, Rates
from npvcore._valuation.quantities import step_values

_NOTHING = 1e-12


@dataclass(frozen=True)
class Difference:
    """One course less another."""

    occupancy: Floats
    amounts: Floats
    """(2, steps, quantities), not discounted: what accrues in each step, and with its transitions."""

    def towards(self, other: "Difference", factor: float) -> "Difference":
        return Difference(
            (other.occupancy - self.occupancy) * factor, (other.amounts - self.amounts) * factor
        )


class Borrowed:
    def __init__(self, trial: RecordsModel, arm: int, marks: list[float]) -> None:
        self._trial = trial
        self._arm = arm
        self._discounted = trial.records.memo.of(self)
        self._layout, self.steps = trial.layout, Steps(trial, arm, marks)
        self._uneven = self._layout.of_windows[[window.is_tallied for window in self._layout.windows]]
        """The quantities that do not accrue evenly over a step: tallied items, and bills of one day."""
        self._observed = np.append(self._layout.sojourn_cost, self._layout.transition_cost)
        if not trial.records.histories.lumps.of_transition.all():
            self._uneven = np.append(self._uneven, self._layout.sojourn_cost)
        values = trial.quantities(self.steps.times, UNDISCOUNTED)
        self._own, shares = np.diff(values[arm], axis=0), np.nan_to_num(trial.occupancy(self.steps.times))
        self.courses = [self._course(*pair) for pair in zip(shares, values, strict=True)]
        """Of every arm of the trial."""
        self.like = self.courses[arm]

    def difference(self, course: Course, like: Course | None = None) -> Difference:
        like = like or self.like
        return Difference(course.occupancy - like.occupancy, self._amounts(course) - self._amounts(like))

    def worth(self, differences: list[Difference], horizons: Floats, rates: Rates) -> Floats:
        """Shape (differences, horizons, quantities)."""
        layout, steps = self._layout, self.steps
        result = np.zeros((len(differences), len(horizons), layout.size))
        rate_of = np.full(layout.size, rates.cost, dtype=object)
        for rate, times in layout.times_at(rates).items():
            rate_of[np.concatenate(times)] = rate
        of_effects = layout.of_windows[[window.is_effect for window in layout.windows]]
        rate_of[np.concatenate([layout.measured, layout.filled, of_effects])] = rates.effect
        has_ended = steps.times[1:] <= (horizons + tolerance(horizons))[:, None]
        uneven = self._uneven_weights(horizons, rates, has_ended)
        for rate in set(rate_of):
            places = [place for place, its in enumerate(rate_of) if its == rate]
            spread = step_values(steps.times, horizons, rate, 0.0)
            at_end = rate.factor(steps.times[1:]) * has_ended
            weights = np.hstack([spread, np.where(steps.is_spread, spread, at_end)])
            for found, difference in zip(result, differences, strict=True):
                found[:, places] = (weights @ difference.amounts.reshape(-1, layout.size))[:, places]
            for place in uneven.keys() & places:
                own = np.where(np.isnan(uneven[place]), weights, uneven[place])
                for found, difference in zip(result, differences, strict=True):
                    found[:, place] = own @ difference.amounts[:, :, place].ravel()
        if len(categories := layout.category_cost):  # They must still add up.
            whole = result[..., self._observed].sum(axis=-1, keepdims=True)
            parts = result[..., categories]
            shares = divide(np.abs(parts), np.abs(parts).sum(axis=-1, keepdims=True))
            result[..., categories] += shares * (whole - parts.sum(axis=-1, keepdims=True))
        return result

    def shares(self, differences: list[Difference], times: Floats) -> Floats:
        """Shape (differences, times, states)."""
        steps = self.steps
        step = np.clip(count_through(steps.times, times) - 1, 0, len(steps.lengths) - 1)
        part = ((times - steps.times[step]) / steps.lengths[step]).clip(0, 1)
        part = np.where(steps.is_spread[step], part, part > 1 - 1e-9)[:, None]
        each = [one.occupancy[step] * (1 - part) + one.occupancy[step + 1] * part for one in differences]
        return np.array(each).reshape(len(differences), len(times), steps.leaves.shape[1])

    def _course(self, occupancy: Floats, values: Floats) -> Course:
        """Those who leave by no arrow of the diagram take the one that the life table adds."""
        steps, drawn = self.steps, len(self._layout.transitions)
        transitions = np.zeros((len(steps.lengths), len(steps.network.sources)))
        transitions[:, :drawn] = np.diff(values[:, self._layout.transitions], axis=0).clip(0)
        lost = transitions @ (steps.enters - steps.leaves) - np.diff(occupancy, axis=0)
        transitions[:, drawn:] = (lost * steps.is_past_data[:, None])[:, steps.network.sources[drawn:]].clip(
            0
        )
        return Course(occupancy, transitions)

    def _amounts(self, course: Course) -> Floats:
        """Shape (2, steps, quantities): its years and transitions, at the borrowed arm's mean amounts."""
        layout, steps, own = self._layout, self.steps, self._own
        years = steps.means(course) * steps.lengths[:, None] * steps.network.is_living
        transitions = course.transitions[:, : len(layout.transitions)]
        spread, at_transitions = amounts = np.zeros((2, len(years), layout.size))

        def unit(places: Ints, per: Ints) -> Floats:
            """In each step, or where the arm has none to tell, over all of them."""
            usual = divide(own[:, places].sum(axis=0), own[:, per].sum(axis=0))
            return np.where(own[:, per] > 1e-9, divide(own[:, places], own[:, per]), usual)

        for places in (layout.cost_time, layout.effect_time, layout.life_time, layout.plain_time):
            spread[:, places] = years
        for places in filter(len, (layout.sojourn_cost, layout.measured, layout.filled)):
            spread[:, places] = years * unit(places, layout.plain_time)
        at_transitions[:, layout.transitions] = transitions
        at_transitions[:, layout.transition_cost] = transitions * unit(
            layout.transition_cost, layout.transitions
        )
        if len(places := np.append(layout.category_cost, layout.free_counts)):
            usual = self._by_category(self.like).sum(axis=0)
            amounts[..., places] = self._by_category(course) * np.where(
                usual > 1e-9, divide(own[:, places], usual), 1
            )
        for window, place in zip(layout.windows, layout.of_windows, strict=True):
            due = self._due(window, course)
            if window.is_tallied:
                usual = self._due(window, self.like).clip(0)
                due = _in_proportion(own[:, place], due.clip(0), usual, steps.times[1:])
            (spread if window.at is None else at_transitions)[:, place] = due
        return amounts

    def _by_category(self, course: Course) -> Floats:
        """Shape (2, steps, categories and free counts): at the arm's mean for each year and transition."""
        years = self.steps.means(course) * self.steps.lengths[:, None]
        if (panel := self._trial.records.panel) and panel.costs:
            terms = panel.costs.in_periods[np.searchsorted(panel.costs.changes, self.steps.times[1:])]
            years = np.einsum("ks,kst->kt", years, terms)
        of_years, of_transitions = np.split(self._rates_by_category, [years.shape[1]])
        return np.array([years @ of_years, course.transitions[:, : len(of_transitions)] @ of_transitions])

    @cached_property
    def _rates_by_category(self) -> Floats:
        cohort, free = self._trial.records.cohort, list(self._layout.free)
        if panel := self._trial.records.panel:
            is_living = (
                np.append(cohort.diagram.is_living, panel.costs.changes > 0 if panel.costs else [])[:, None]
                > 0
            )
            none = np.zeros((len(is_living), len(self._layout.category_cost)))
            fits = (panel.costs, panel_route(cohort.as_read, panel.model, None, 1.0).costs if free else None)
            paid, used = (fit.values[self._arm, :, 1:] if fit else none for fit in fits)
            each = np.hstack([paid, used[:, free]])
            return np.vstack([each * is_living, (each * ~is_living)[cohort.diagram.targets]])
        histories = cohort.of_arms[self._arm]
        counts = amounts_by_stream(cohort.as_read.histories)[self._arm, 1:][:, free]
        amounts = np.hstack([amounts_by_stream(histories)[self._arm, 1:], counts])
        stays, diagram = histories.stays, histories.diagram
        years = sum_by(
            stays.state, histories.times[stays.hi] - histories.times[stays.lo], len(diagram.states)
        )
        moves = np.bincount(stays.arrow + 1, minlength=len(diagram.arrows) + 1)[1:]
        return divide(amounts, np.append(years, 1.0 * moves)[:, None])

    def _uneven_weights(self, horizons: Floats, rates: Rates, has_ended: Mask) -> dict[int, Floats]:
        """By place, what 1 in each step is worth by each horizon (horizons, 2 × steps).

        It falls within the step as the arm's own amount does, so that taking all of that away leaves
        nothing. It is NaN where the arm has no amount to tell that by.
        """
        times, places = self.steps.times, self._uneven
        if not len(places):
            return {}

        def values(ends: Floats) -> Floats:
            return np.asarray(self._trial.quantities(ends, rates)[self._arm][:, places].T)

        at_times, at_horizons = self._discounted.get(rates, lambda: values(times)), values(horizons)
        has_begun = times[:-1] < horizons[:, None]
        so_far = np.where(has_ended, at_times[:, None, 1:], at_horizons[:, :, None]) - at_times[:, None, :-1]
        own = self._own[:, places].T[:, None]
        weights = so_far * has_begun / np.where(np.abs(own) > _NOTHING, own, np.nan)
        return dict(zip(places.tolist(), np.tile(weights, 2), strict=True))

    def _due(self, window: PaymentWindow, course: Course) -> Floats:
        """In each step, if nobody stopped, and the hazards did not depend on the time in the state."""
        steps, state = self.steps, window.state
        times, there = steps.times, steps.means(course)[:, state]
        if not window.on_state_clock:
            paying = there if window.at is None else course.occupancy[1:, state]
            return paying * due_by_step(window, times)
        entering = course.transitions @ steps.enters[:, state]
        leaving = course.transitions @ steps.leaves[:, state]
        at_once = -np.log1p(-divide(leaving, there + entering).clip(0, 1 - 1e-12))
        falls = np.where(steps.is_spread, divide(leaving, there), at_once)
        cumulative = running_total(np.minimum(falls, 700))

        def kept(since: Floats, years: float) -> Floats:
            return np.exp(np.interp(since, times, cumulative) - np.interp(since + years, times, cumulative))

        if window.at is not None:
            arrivals = np.append(0, times[1:] - steps.lengths * steps.is_spread / 2)
            paid = np.cumsum(np.append(course.occupancy[0, state], entering) * kept(arrivals, window.at))
            due = np.diff(np.interp(times - window.at, times, paid, left=0))
            if window.at == 0:  # In the records it is paid an instant after the transition, in the next step.
                return np.where(steps.is_spread, due, 0) + np.append(0, (due * ~steps.is_spread)[:-1])
            return due

        def staying_over(years: float) -> Floats:
            """The years lived in each step by those who have been in the state so long."""
            if years > times[-1]:
                return 0 * there
            lived = running_total(there * steps.lengths * kept(steps.middles, years))
            return np.diff(np.interp(times - years, times, lived))

        return staying_over(window.after) - staying_over(window.until)


def _in_proportion(own: Floats, due: Floats, usual: Floats, ends: Floats) -> Floats:
    """The borrowed arm's ``own`` amount in each step, times what is ``due`` over what is ``usual`` in it.

    Those two are rough, and the own amount tells what they cannot: who has stopped, and any longer memory.
    A step in which nothing is usual takes its proportion from those around it.
    """
    if not (is_told := usual > _NOTHING).any():
        return own + due
    proportion = np.interp(ends, ends[is_told], due[is_told] / usual[is_told])
    return np.asarray(own * proportion + np.where(is_told, 0, due) * own.sum() / usual.sum())
