"""The nonparametric route for one arm: Aalen–Johansen probabilities and mean cost increments.

With Y_h(k) the weight under observation in state h on step k, dA_hj(k) = dN_hj(k) / Y_h(k), and P is their
product integral (Aalen and Johansen, 1978). The expected cost on that step is P_h(k − 1) / Y_h(k) times what
those patients paid: Gardiner, Liu and Luo, eq. 7 for transitions and eq. 11 for stays.

Transitions at one tick share its risk set, and a patient who is censored then is still in it. Tables over
time have the shape (ticks, states).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from npvcore import _limits
from npvcore._arrays import Floats, divide, interval_sums, sum_by, weight_at_risk
from npvcore._core.clock import count_through
from npvcore._core.flows import FAR_FUTURE, Flows, Payments, Start
from npvcore._data.histories.histories import Histories
from npvcore._estimation.multistate.covered_costs import CoveredCosts
from npvcore._estimation.multistate.opening import opening
from npvcore._estimation.multistate.product_integral import Jumps, ProductIntegral
from npvcore._estimation.weights.dropout import StayWeights


@dataclass(frozen=True)
class Fit:
    flows: Flows
    start: Start
    offset: int
    """The tick of the histories that is tick 0 of the flows."""
    jumps: Jumps
    at_risk: Floats
    leverage: Floats
    """P_h(before) / Y_h on each step: how much an observed patient of weight 1 counts for."""
    weights: StayWeights
    covered: CoveredCosts | None
    """Where some patients' bills stop early."""


class AalenJohansen:
    """One arm's transitions, laid out once so that a fit with other weights needs no sorting."""

    def __init__(self, histories: Histories) -> None:
        histories.require_transitions()
        self.histories = histories
        self.times = np.append(histories.times, FAR_FUTURE)
        stays, arrows = histories.stays, max(len(histories.diagram.arrows), 1)
        self._movers = np.flatnonzero(stays.arrow >= 0)
        keys, self._jump_of_mover = np.unique(
            stays.hi[self._movers] * arrows + stays.arrow[self._movers], return_inverse=True
        )
        self._jump_tick, self._jump_arrow = np.divmod(keys, arrows)

    @cached_property
    def usual(self) -> Fit:
        """The fit from time 0 with every patient counted once."""
        return self.fit(Start(), StayWeights.constant(self.histories, np.ones(len(self.histories))))

    def fit(self, start: Start, weights: StayWeights, mix: Floats | None = None) -> Fit:
        """The flows from a start. ``mix`` (states,) replaces the arm's own starting mix."""
        histories, stays, diagram = self.histories, self.histories.stays, self.histories.diagram
        stay_weights = weights.of_stay
        at_risk = weight_at_risk(
            stays.lo, stays.hi, stays.state, stay_weights, len(self.times), len(diagram.states)
        )
        covered = (
            None if histories.covered is None else CoveredCosts(histories, self.times, stay_weights, at_risk)
        )
        events = sum_by(self._jump_of_mover, stay_weights[self._movers], len(self._jump_tick))
        hazard = divide(events, at_risk[self._jump_tick, diagram.sources[self._jump_arrow]])
        offset = int(count_through(self.times, start.time)) - 1
        jumps = Jumps.plain(self._jump_tick, self._jump_arrow, hazard).after(offset)
        times, at_risk = np.maximum(self.times[offset:], start.time), at_risk[offset:]
        begin = opening(histories, weights.of_patient, start)
        if mix is not None:
            begin = replace(begin, mix=mix)
        result = ProductIntegral.of_one(diagram, times, jumps).propagate(begin.mix[:, None])
        leverage = np.zeros_like(at_risk)
        leverage[1:] = divide(result.occupancy[:-1], at_risk[1:])

        lumps = covered.transition_lumps if covered else histories.lumps
        lumps = lumps.take(lumps.tick > offset)
        tick, state = lumps.tick - offset, stays.state[lumps.stay]
        amount = lumps.amount * stay_weights[lumps.stay] * leverage[tick, state]
        sojourn_rates, category_rates = (
            (None, None) if covered else self._rates(stay_weights, leverage, offset)
        )
        flows = Flows(
            times,
            result.occupancy,
            Payments(jumps.tick, jumps.edge, result.moved),
            Payments(tick, stays.arrow[lumps.stay], amount).take(lumps.of_transition),
            sojourn_rates,
            Payments(tick, state, amount).take(~lumps.of_transition),
            category_rates,
            Payments(tick, lumps.category, amount) if histories.categories else Payments.none(),
            begin,
        )
        flows = covered.added_to(flows, leverage, offset) if covered else flows
        return Fit(flows, start, offset, jumps, at_risk, leverage, weights, covered)

    def _rates(
        self, stay_weights: Floats, leverage: Floats, offset: int
    ) -> tuple[Floats | None, Floats | None]:
        """Expected cost a year on each step, by state and by category."""
        accruals = self.histories.accruals
        if not len(accruals):
            return None, None
        state, rate = self.histories.stays.state[accruals.stay], accruals.rate * stay_weights[accruals.stay]

        ticks, categories = len(self.times), len(self.histories.categories)
        by_state = interval_sums(accruals.lo, accruals.hi, state, rate, ticks, leverage.shape[1])[offset:]
        if not categories:
            return by_state * leverage, None
        _limits.check(
            ticks * categories,
            _limits.CELLS // 4,
            "distinct times for all the items or categories",
            "Round the times to days.",
        )
        by_category = np.zeros((len(leverage), categories))
        for one in np.flatnonzero(np.bincount(state)):
            totals = interval_sums(
                accruals.lo, accruals.hi, accruals.category, rate * (state == one), ticks, categories
            )
            by_category += totals[offset:] * leverage[:, [one]]
        return by_state * leverage, by_category

    def at_risk(self, times: Floats) -> Floats:
        """Patients under observation in each state at each time, after that time's transitions."""
        tick = count_through(self.times, times) - 1
        patients, last_state = self.histories.patients, self.histories.last_state
        counts = self.usual.at_risk[tick + 1]
        # Those censored at the very time are still at risk then.
        for row in np.flatnonzero(np.isclose(self.times[tick], times, rtol=1e-9, atol=1e-12)):
            leaving = ~patients.absorbed & (patients.exit == tick[row])
            counts[row] += np.bincount(last_state[leaving], minlength=counts.shape[1])
        return counts
