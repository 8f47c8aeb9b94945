"""Each patient's influence on a nonparametric estimate: the infinitesimal jackknife in linear time.

R_h(k), the value still to come from state h after tick k, comes from one backward pass (Thiele's
equation). On each step that a patient spends in h their influence grows by
P_h(before) / Y_h × (what they accrued + R_(their state after)(after) − R_h(before)).
Cumulative sums reduce each stay to two look-ups.
"""

from dataclasses import dataclass

import numpy as np

from npvcore import _limits
from npvcore._arrays import Floats, Ints, sum_by
from npvcore._data.clock import count_through
from npvcore._data.histories import Histories
from npvcore._data.rows import Columns
from npvcore._estimation.aalen_johansen import Fit
from npvcore._estimation.compiled import kernel
from npvcore._valuation.discounting import Rates, step_annuities
from npvcore._valuation.quantities import Basis


@dataclass(frozen=True)
class _Items(Columns):
    """What single patients pay: ``value`` a year over (lo, hi], or once at hi."""

    patient: Ints
    state: Ints
    lo: Ints
    hi: Ints
    value: Floats


class Influence:
    """Influences are derivatives with respect to the case weights; their squares add up to the variance."""

    def __init__(self, histories: Histories, fit: Fit) -> None:
        self._histories, self._fit = histories, fit
        self._states = len(histories.diagram.states)
        stays = histories.stays
        self._lo, self._hi = self._local(stays.lo), self._local(stays.hi)
        self._target = np.append(histories.diagram.targets, -1)[stays.arrow]
        self._nothing = self._items(np.zeros(0, dtype=np.int64), self._lo[:0], self._hi[:0], np.zeros(0))
        self._scratch = np.empty((len(fit.flows.times), self._states, 2))

    def of_occupancy(self, weights: Floats, time: float) -> Floats:
        """On the probability at a time of being in the states that ``weights`` marks."""
        last = max(int(count_through(self._fit.flows.times, time)) - 1, 0)
        return self._pass(last, np.zeros(0), terminal=weights)

    def of_quantities(self, basis: Basis, horizon: float, rates: Rates) -> tuple[Floats, Ints]:
        """Rows of influences, and the row of each quantity. Row 0 is for those that cannot vary."""
        histories, stays, times = self._histories, self._histories.stays, self._fit.flows.times
        through = int(count_through(times, horizon))
        row_of, rows = np.zeros(basis.size, dtype=np.int64), [np.zeros(len(histories))]

        def record(index: Ints | int, influence: Floats) -> None:
            _limits.check(
                len(rows) * len(histories), _limits.CELLS, "patients times streams", "Use fewer states."
            )
            row_of[index] = len(rows)
            rows.append(influence)

        for rate, indices in basis.times_at(rates).items():
            steps = step_annuities(times[: through + 1], horizon, rate)
            for state in np.flatnonzero(histories.diagram.is_living).tolist():
                record(
                    np.array(indices)[:, state], self._pass(through, steps, flat=np.eye(self._states)[state])
                )

        steps = step_annuities(times[: through + 1], horizon, rates.cost)
        discount = np.exp(-rates.cost * (times - times[0])) * (np.arange(len(times)) < through)
        discount[0] = 0.0
        observed, paid, initial = histories.accruals, histories.lumps, histories.initial_costs
        accruals = self._items(
            observed.stay, self._local(observed.lo), self._local(observed.hi), observed.rate
        )
        tick = self._local(paid.tick)
        lumps = self._items(paid.stay, tick, tick, paid.amount * discount[tick])
        moves = self._items(np.arange(len(stays)), self._hi, self._hi, discount[self._hi])
        paid_arrow = np.where(paid.of_move, stays.arrow[paid.stay], -1)

        def record_payments(
            index: int, accruing: _Items, once: _Items, at_start: Floats | float = 0.0
        ) -> None:
            if len(accruing) or len(once) or np.any(at_start):
                record(index, self._pass(through, steps, accruals=accruing, lumps=once) + at_start)

        for state, index in enumerate(basis.sojourn_cost):
            record_payments(
                index,
                accruals.take(accruals.state == state),
                lumps.take(~paid.of_move & (lumps.state == state)),
            )
        opening = histories.opening_moves
        for arrow in range(len(basis.moves)):
            record_payments(basis.moves[arrow], self._nothing, moves.take(stays.arrow == arrow))
            record_payments(basis.move_cost[arrow], self._nothing, lumps.take(paid_arrow == arrow))
            if (opening.arrow == arrow).any():
                record(
                    basis.opening_moves[arrow],
                    self._at_start(opening.patient, 1.0 * (opening.arrow == arrow)),
                )
        if len(initial):
            record(basis.initial_cost, self._at_start(initial.patient, initial.amount))
        for category, index in enumerate(basis.category_cost):
            record_payments(
                index,
                accruals.take(observed.category == category),
                lumps.take(paid.category == category),
                self._at_start(initial.patient, initial.amount * (initial.category == category)),
            )
        return np.array(rows), row_of

    def covariance(self, basis: Basis, horizon: float, rates: Rates) -> Floats:
        rows, row_of = self.of_quantities(basis, horizon, rates)
        return (rows @ rows.T)[row_of[:, None], row_of]

    def _local(self, tick: Ints) -> Ints:
        return np.maximum(tick - self._fit.offset, 0)

    def _items(self, stay: Ints, lo: Ints, hi: Ints, value: Floats) -> _Items:
        stays = self._histories.stays
        return _Items(stays.patient[stay], stays.state[stay], lo, hi, value)

    def _at_start(self, patient: Ints, amount: Floats) -> Floats:
        share, own = self._fit.flows.opening.share, sum_by(patient, amount, len(self._histories))
        return share * (own - share @ own)

    def _pass(
        self,
        last: int,
        steps: Floats,
        *,
        terminal: Floats | None = None,
        flat: Floats | None = None,
        accruals: _Items | None = None,
        lumps: _Items | None = None,
    ) -> Floats:
        histories, fit, diagram = self._histories, self._fit, self._histories.diagram
        influence = np.zeros(len(histories))
        to_come = _backward_pass(
            influence,
            self._scratch,
            last,
            np.zeros(self._states) if terminal is None else terminal,
            np.zeros(self._states) if flat is None else flat,
            steps,
            fit.at_risk,
            fit.leverage,
            (fit.jumps.tick, fit.jumps.arrow, diagram.sources, diagram.targets),
            fit.jumps.hazard,
            (histories.stays.patient, histories.stays.state, self._target, self._lo, self._hi),
            *_unpacked(accruals or self._nothing),
            *_unpacked(lumps or self._nothing),
        )
        if fit.start.state is None:
            opening = fit.flows.opening
            influence += opening.share * (to_come - opening.mix @ to_come)[histories.patients.first_state]
        return influence


def _unpacked(items: _Items) -> tuple[tuple[Ints, ...], Floats]:
    return (items.patient, items.state, items.lo, items.hi), items.value


@kernel
def _backward_pass(
    influence: Floats,
    table: Floats,
    last: int,
    terminal: Floats,
    flat: Floats,
    steps: Floats,
    at_risk: Floats,
    leverage: Floats,
    jumps: tuple[Ints, ...],
    hazard: Floats,
    stays: tuple[Ints, ...],
    accruals: tuple[Ints, ...],
    rate: Floats,
    lumps: tuple[Ints, ...],
    amount: Floats,
) -> Floats:
    """Add the influences for one functional, and return R at tick 0.

    The functional pays ``terminal`` by state at the tick ``last``, ``flat`` a year by state, and the
    patients' own accruals and lumps. ``steps`` is the discounted length of each step, or empty.
    """
    states = len(terminal)
    has_items = len(rate) > 0 or len(amount) > 0
    if has_items:
        table[: last + 1] = 0.0
    if len(rate):
        # First use of the table: changes in the sum of the rates, and the discounted leverage so far.
        for k in range(1, last + 1):
            for h in range(states):
                table[k, h, 1] = table[k - 1, h, 1] + leverage[k, h] * steps[k]
        patient, state, lo, hi = accruals
        for i in range(len(rate)):
            h, a, b = state[i], min(lo[i], last), min(hi[i], last)
            if b > a:
                influence[patient[i]] += rate[i] * (table[b, h, 1] - table[a, h, 1])
                table[b, h, 0] += rate[i]
                table[a, h, 0] -= rate[i]
        total_rate = np.zeros(states)
        for k in range(last, 0, -1):
            for h in range(states):
                total_rate[h] += table[k, h, 0]
                table[k, h, 0] = total_rate[h] * steps[k]
    patient, state, lo, hi = lumps
    for i in range(len(amount)):
        if 0 < hi[i] <= last:
            influence[patient[i]] += amount[i] * leverage[hi[i], state[i]]
            table[hi[i], state[i], 0] += amount[i]

    # Second use: column 0 turns from the step's total payment into R, and column 1 into the influence
    # still to come for a patient who stays put and pays nothing of their own.
    tick, arrow, sources, targets = jumps
    j = np.searchsorted(tick, last + 1) - 1
    value, drift, change = terminal.copy(), np.zeros(states), np.zeros(states)
    for k in range(last, -1, -1):
        for h in range(states):
            change[h] = table[k, h, 0] / at_risk[k, h] if has_items and at_risk[k, h] > 0 else 0.0
            table[k, h, 0], table[k, h, 1] = value[h], drift[h]
        if k == 0:
            break
        while j >= 0 and tick[j] == k:
            h = sources[arrow[j]]
            change[h] += hazard[j] * (value[targets[arrow[j]]] - value[h])
            j -= 1
        length = steps[k] if len(steps) else 0.0
        for h in range(states):
            drift[h] -= leverage[k, h] * change[h]
            value[h] += change[h] + flat[h] * length

    patient, state, target, lo, hi = stays
    for i in range(len(patient)):
        h, a, b = state[i], lo[i], min(hi[i], last)
        if b > a:
            own = table[a, h, 1] - table[b, h, 1]
            if target[i] >= 0 and hi[i] == b:
                own += leverage[b, h] * (table[b, target[i], 0] - table[b, h, 0])
            influence[patient[i]] += own
    return value
