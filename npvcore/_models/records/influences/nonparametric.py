"""Each patient's influence on a nonparametric estimate: the infinitesimal jackknife in linear time."""

from functools import cached_property

import numpy as np

from npvcore import _limits
from npvcore._arrays import Floats, Ints, Mask, sum_by
from npvcore._core.clock import count_through
from npvcore._data.histories.histories import Histories
from npvcore._estimation.multistate.aalen_johansen import Fit
from npvcore._estimation.multistate.opening import of_the_covered
from npvcore._models.records.influences.backward_pass import Estimates, Events, Results, backward_pass
from npvcore._valuation.discounting import Rates
from npvcore._valuation.quantities import QuantityLayout

_NO_INDEX = np.zeros(0, dtype=np.int64)
_NO_EVENTS = Events.ordered((_NO_INDEX, _NO_INDEX, _NO_INDEX, _NO_INDEX, np.zeros(0)))
_MOST_CELLS_BY_STAY = 40_000_000


def opening_influences(histories: Histories, share: Floats, layout: QuantityLayout) -> dict[int, Floats]:
    """On the means of what is paid at time 0, by the quantity's place in the layout, where there is any."""
    initial, transitions = histories.initial_costs, histories.opening_transitions
    amounts = {layout.initial_cost: (initial.patient, initial.amount)}
    for arrow, index in enumerate(layout.opening_transitions):
        amounts[index] = transitions.patient, (transitions.arrow == arrow).astype(float)
    for category, index in enumerate(layout.category_cost):
        amounts[index] = initial.patient, initial.amount * (initial.category == category)
    paid = {index: sum_by(*parts, len(histories)) for index, parts in amounts.items() if parts[1].any()}
    of_costs = of_the_covered(histories, share)
    shares = {index: share if index in layout.opening_transitions else of_costs for index in paid}
    return {index: shares[index] * (paid_by - shares[index] @ paid_by) for index, paid_by in paid.items()}


class Influence:
    """Derivatives by the logs of one arm's case weights, with its starting mix taken as known.

    Each method gives them as (rows, patients), and R at the start as (rows, states), from which the mix's
    part follows.
    """

    def __init__(self, fit: Fit, layout: QuantityLayout) -> None:
        self._histories = histories = fit.weights.histories
        self._fit, self._layout, self._states = fit, layout, len(histories.diagram.states)
        # Weights that change with time need each stay's influence apart.
        self._is_by_stay = fit.weights.censoring is not None
        self._owner = np.arange(len(histories.stays)) if self._is_by_stay else histories.stays.patient
        jumps, diagram = fit.jumps, histories.diagram
        self._estimates = Estimates(
            fit.at_risk,
            fit.leverage,
            jumps.tick,
            diagram.sources[jumps.edge],
            diagram.targets[jumps.edge],
            jumps.hazard,
        )

    def of_occupancy(self, marks: Floats, times: Floats) -> tuple[Floats, Floats]:
        """On the probability at each time of being in the states that ``marks`` marks."""
        last, place = np.unique(
            np.maximum(count_through(self._fit.flows.times, times) - 1, 0), return_inverse=True
        )
        size = max(_MOST_CELLS_BY_STAY // max(len(self._owner), 1), 1) if self._is_by_stay else len(last)
        none = np.zeros((0, 0)), np.zeros(0), _NO_INDEX.reshape(0, 3), _NO_INDEX.reshape(0, 2), _NO_INDEX
        each = [
            self._pass(Results(last[first : first + size], marks, *none), _NO_EVENTS, _NO_EVENTS)
            for first in range(0, len(last), size)
        ]
        rows, to_come = each[0] if len(each) == 1 else map(np.vstack, zip(*each, strict=True))
        return (
            (rows, to_come) if np.array_equal(place, np.arange(len(times))) else (rows[place], to_come[place])
        )

    def of_quantities(self, horizon: float, rates: Rates, wanted: Mask) -> tuple[Floats, Floats, Ints]:
        """On the quantities. Last comes the row of each, or -1 for one that cannot vary or is not wanted."""
        histories, layout, row_of = self._histories, self._layout, np.full(self._layout.size, -1)
        through = int(count_through(self._fit.flows.times, horizon))
        times, of_time = self._fit.flows.times[: through + 1], list[tuple[int, int, int]]()
        for number, indices in enumerate(layout.times_at(rates).values()):
            for state in np.flatnonzero(histories.diagram.is_living).tolist():
                if wanted[alike := np.array(indices)[:, state]].any():
                    row_of[alike] = len(of_time)
                    of_time.append((state, number, len(of_time)))
        paid = np.flatnonzero(wanted & self._is_paid)
        row_of[paid], count = len(of_time) + np.arange(len(paid)), len(of_time) + len(paid)
        _limits.check(count * len(histories), _limits.CELLS, "patients times streams", "Use fewer states.")
        if not count:
            return np.zeros((0, len(histories))), np.zeros((0, self._states)), row_of
        accruals, states, quantity = self._accruals
        results = Results(
            np.full(count, through),
            np.zeros(self._states),
            np.array([rate.of_steps(times, horizon) for rate in layout.times_at(rates)]),
            np.append(rates.cost.factor(times[:-1], times[0]), 0.0),
            np.array(of_time, dtype=np.int64).reshape(-1, 3),
            np.column_stack([states, row_of[quantity]]),
            row_of,
        )
        results, of_the_means = self._with_cover(results, row_of)
        rows, to_come = self._pass(results, accruals, self._lumps)
        for row, by_stay in of_the_means.items():
            rows[row] += self._fit.weights.influence(by_stay)
        for index, influence in self._at_start.items():
            if wanted[index]:
                rows[row_of[index]] += influence
        return rows, to_come, row_of

    def _with_cover(self, results: Results, row_of: Ints) -> tuple[Results, dict[int, Floats]]:
        """The means of the covered enter the pass as typed prices do. Also their own influences, by stay."""
        if (covered := self._fit.covered) is None:
            return results, {}
        layout, stays, offset, ticks = (
            self._layout,
            self._histories.stays,
            self._fit.offset,
            len(results.discount),
        )
        leverage = np.pad(self._fit.leverage, ((offset, 0), (0, 0)))
        steps, discount = (
            np.pad(values[1:ticks], (offset + 1, len(leverage) - offset - ticks))
            for values in (results.steps[0], results.discount)
        )
        paid, of_time, by_stay = list(results.steps), list(results.of_time), {}
        for kind in covered.kinds:
            of_states = row_of[
                layout.category_cost[[kind - 1] * self._states] if kind else layout.sojourn_cost
            ]
            payments = covered.payments(kind, steps, discount)[offset : offset + ticks]
            for state in np.flatnonzero(of_states >= 0):
                of_time.append((state, len(paid), of_states[state]))
                paid.append(payments[:, state])
            of_transitions = (
                of_states[stays.state] if kind else np.append(row_of[layout.transition_cost], -1)[stays.arrow]
            )
            staying, moving = (
                covered.stay_influences(kind, leverage, steps, discount),
                covered.transition_influences(kind, leverage, discount),
            )
            for row in {*of_states, *np.unique(of_transitions)} - {-1}:
                by_stay[row] = staying * (of_states[stays.state] == row) + moving * (of_transitions == row)
        return results._replace(
            steps=np.array(paid), of_time=np.array(of_time, dtype=np.int64).reshape(-1, 3)
        ), by_stay

    def _pass(self, results: Results, accruals: Events, lumps: Events) -> tuple[Floats, Floats]:
        rows = np.zeros((len(self._owner) if self._is_by_stay else len(self._histories), len(results.last)))
        to_come = backward_pass(rows, self._estimates, results, self._stays, accruals, lumps).T
        if self._is_by_stay:
            return np.array(
                [self._fit.weights.influence(np.ascontiguousarray(row)) for row in rows.T]
            ), to_come
        return rows.T, to_come

    @cached_property
    def _stays(self) -> Events:
        stays, weight = self._histories.stays, self._fit.weights.of_stay
        return Events.ordered(
            (self._local(stays.hi), self._owner, stays.state, self._histories.state_after, weight),
            (self._local(stays.lo), self._owner, stays.state, stays.state, -weight),
        )

    @cached_property
    def _accruals(self) -> tuple[Events, Ints, Ints]:
        """With each item's state and quantity. A cost with a category counts in that and in its state."""
        accruals, layout = self._histories.accruals, self._layout
        accruals = accruals.take(_NO_INDEX) if self._fit.covered else accruals
        state = self._histories.stays.state[accruals.stay]
        rate = accruals.rate * self._fit.weights.of_stay[accruals.stay]
        kinds = 1 + len(layout.category_cost)
        keys = [state * kinds, *([state * kinds + 1 + accruals.category] if kinds > 1 else [])]
        is_used = np.bincount(np.concatenate(keys), minlength=self._states * kinds) > 0
        item, owner = np.cumsum(is_used) - 1, self._owner[accruals.stay]
        ends = ((self._local(accruals.hi), rate), (self._local(accruals.lo), -rate))
        events = Events.ordered(
            *((tick, owner, state, item[key], value) for key in keys for tick, value in ends)
        )
        states, kind = np.divmod(np.flatnonzero(is_used), kinds)
        return (
            events,
            states,
            np.where(kind == 0, layout.sojourn_cost[states], np.append(0, layout.category_cost)[kind]),
        )

    @cached_property
    def _lumps(self) -> Events:
        """The transitions, and the costs that fall at one time. The item is the quantity."""
        stays, layout = self._histories.stays, self._layout
        lumps = self._fit.covered.transition_lumps if self._fit.covered else self._histories.lumps
        weight = self._fit.weights.of_stay
        of_arrow = np.append(layout.transitions, 0)[stays.arrow]
        parts = [(self._local(stays.hi), self._owner, stays.state, of_arrow, weight * (stays.arrow >= 0))]
        state = stays.state[lumps.stay]
        streams = np.where(
            lumps.of_transition,
            np.append(layout.transition_cost, 0)[stays.arrow[lumps.stay]],
            layout.sojourn_cost[state],
        )
        for quantity in (
            streams,
            *([layout.category_cost[lumps.category]] if len(layout.category_cost) else []),
        ):
            parts.append(
                (
                    self._local(lumps.tick),
                    self._owner[lumps.stay],
                    state,
                    quantity,
                    lumps.amount * weight[lumps.stay],
                )
            )
        return Events.ordered(*parts)

    @cached_property
    def _at_start(self) -> dict[int, Floats]:
        return opening_influences(self._histories, self._fit.flows.opening.share, self._layout)

    @cached_property
    def _is_paid(self) -> Mask:
        """The quantities other than time that somebody adds to."""
        marks = np.bincount(self._lumps.item, minlength=self._layout.size) > 0
        marks[self._accruals[2]] = marks[list(self._at_start)] = True
        if self._fit.covered:
            marks[self._layout.sojourn_cost[self._histories.stays.state]] = marks[
                self._layout.category_cost
            ] = True
        return marks

    def _local(self, tick: Ints) -> Ints:
        return np.maximum(tick - self._fit.offset, 0) if self._fit.offset else tick
