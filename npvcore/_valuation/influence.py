"""Each patient's influence on a nonparametric estimate: the infinitesimal jackknife in linear time.

R_h(k), the value still to come from state h after tick k, comes from one backward pass (Thiele's
equation). On each step that a patient spends in h their influence grows by
P_h(before) / Y_h × (what they accrued + R_(their state after)(after) − R_h(before)).
Cumulative sums reduce each stay to two look-ups.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npvcore import _limits
from npvcore._arrays import Floats, Ints, Mask, sum_by
from npvcore._data.clock import count_through
from npvcore._data.histories.histories import Histories
from npvcore._data.layouts.rows import Columns
from npvcore._estimation.aalen_johansen import Fit
from npvcore._estimation.compiled import kernel
from npvcore._valuation.discounting import Rates
from npvcore._valuation.quantities import Basis


@dataclass(frozen=True)
class _Items(Columns):
    """What single patients pay, times their weights: ``value`` a year over (lo, hi], or once at hi."""

    owner: Ints
    state: Ints
    lo: Ints
    hi: Ints
    value: Floats


@dataclass(frozen=True)
class _Payments:
    """Everything that makes up one quantity, other than time in a state."""

    accruals: _Items
    lumps: _Items
    at_start: Floats | None = None
    """The influence of what is paid at time 0."""


def opening_influences(histories: Histories, share: Floats, basis: Basis) -> dict[int, Floats]:
    """On the means of what is paid at time 0, by the quantity's place in the basis, where there is any."""
    initial, moves = histories.initial_costs, histories.opening_moves
    amounts = {basis.initial_cost: (initial.patient, initial.amount)}
    for arrow, index in enumerate(basis.opening_moves):
        amounts[index] = moves.patient, (moves.arrow == arrow).astype(float)
    for category, index in enumerate(basis.category_cost):
        amounts[index] = initial.patient, initial.amount * (initial.category == category)
    paid = {index: sum_by(*own, len(histories)) for index, own in amounts.items() if own[1].any()}
    return {index: share * (own - share @ own) for index, own in paid.items()}


class Influence:
    """Derivatives by the logs of one arm's case weights, with its starting mix taken as known.

    Each method also gives R at the start, (rows, states), from which the mix's part follows.
    """

    def __init__(self, fit: Fit, basis: Basis) -> None:
        self._histories = histories = fit.weights.histories
        self._fit, self._basis, self._states = fit, basis, len(histories.diagram.states)
        stays = histories.stays
        self._lo, self._hi = self._local(stays.lo), self._local(stays.hi)
        self._target = histories.state_after
        # Weights that change with time need each stay's influence apart.
        self._is_by_stay = fit.weights.censoring is not None
        self._owner = np.arange(len(stays)) if self._is_by_stay else stays.patient
        self._nothing = self._items(np.zeros(0, dtype=np.int64), self._lo[:0], self._hi[:0], np.zeros(0))
        self._no_payments = _Payments(self._nothing, self._nothing)

    def of_occupancy(self, marks: Floats, times: Floats) -> tuple[Floats, Floats]:
        """On the probability at each time of being in the states that ``marks`` marks."""
        table, no_time = self._table(), np.zeros(0)
        rows, to_come = np.zeros((len(times), len(self._histories))), np.zeros((len(times), self._states))
        for row, last in enumerate(np.maximum(count_through(self._fit.flows.times, times) - 1, 0).tolist()):
            to_come[row] = self._pass(
                rows[row], table, last, no_time, no_time, self._no_payments, terminal=marks
            )
        return rows, to_come

    def of_quantities(self, horizon: float, rates: Rates, wanted: Mask) -> tuple[Floats, Floats, Ints]:
        """The last result is the row of each quantity, or -1 for one that cannot vary or is not wanted."""
        histories, basis, table = self._histories, self._basis, self._table()
        through = int(count_through(self._fit.flows.times, horizon))
        times = self._fit.flows.times[: through + 1]
        living = np.flatnonzero(histories.diagram.is_living).tolist()
        of_time = {
            rate: {state: own for state in living if wanted[own := np.array(indices)[:, state]].any()}
            for rate, indices in basis.times_at(rates).items()
        }
        paid = {index: own for index, own in self._payments.items() if wanted[index]}
        count = sum(map(len, of_time.values())) + len(paid)
        _limits.check(count * len(histories), _limits.CELLS, "patients times streams", "Use fewer states.")
        rows, to_come = np.zeros((count, len(histories))), np.zeros((count, self._states))
        row_of, numbers = np.full(basis.size, -1), iter(range(count))
        discount = np.append(rates.cost.factor(times[:-1], times[0]), 0.0)
        for rate, by_state in of_time.items():
            steps = rate.of_steps(times, horizon)
            for state, indices in by_state.items():
                row_of[indices] = row = next(numbers)
                to_come[row] = self._pass(
                    rows[row], table, through, steps, discount, self._no_payments, flat_state=state
                )
        steps = rates.cost.of_steps(times, horizon)
        for index, payments in paid.items():
            row_of[index] = row = next(numbers)
            to_come[row] = self._pass(rows[row], table, through, steps, discount, payments)
        return rows, to_come, row_of

    @cached_property
    def _payments(self) -> dict[int, _Payments]:
        """By the quantity's place in the basis; those with nothing to pay are left out."""
        histories, basis, stays, nothing = self._histories, self._basis, self._histories.stays, self._nothing
        observed, paid = histories.accruals, histories.lumps
        accruals = self._items(
            observed.stay, self._local(observed.lo), self._local(observed.hi), observed.rate
        )
        lumps = self._items(paid.stay, self._local(paid.tick), self._local(paid.tick), paid.amount)
        moves = self._items(np.arange(len(stays)), self._hi, self._hi, np.ones(len(stays)))
        paid_arrow = np.where(paid.of_move, stays.arrow[paid.stay], -1)
        at_start = opening_influences(histories, self._fit.flows.opening.share, basis)
        every = {index: _Payments(nothing, nothing, own) for index, own in at_start.items()}
        for state, index in enumerate(basis.sojourn_cost):
            every[index] = _Payments(
                accruals.take(accruals.state == state), lumps.take(~paid.of_move & (lumps.state == state))
            )
        for arrow in range(len(basis.moves)):
            every[basis.moves[arrow]] = _Payments(nothing, moves.take(stays.arrow == arrow))
            every[basis.move_cost[arrow]] = _Payments(nothing, lumps.take(paid_arrow == arrow))
        for category, index in enumerate(basis.category_cost):
            every[index] = _Payments(
                accruals.take(observed.category == category),
                lumps.take(paid.category == category),
                at_start.get(index),
            )
        return {
            index: own
            for index, own in every.items()
            if own.accruals or own.lumps or own.at_start is not None
        }

    def _local(self, tick: Ints) -> Ints:
        return np.maximum(tick - self._fit.offset, 0)

    def _items(self, stay: Ints, lo: Ints, hi: Ints, value: Floats) -> _Items:
        stays = self._histories.stays
        return _Items(self._owner[stay], stays.state[stay], lo, hi, value * self._fit.weights.of_stay[stay])

    def _table(self) -> Floats:
        """Working space for passes."""
        return np.empty((len(self._fit.flows.times), self._states, 2))

    def _pass(
        self,
        row: Floats,
        table: Floats,
        last: int,
        steps: Floats,
        discount: Floats,
        payments: _Payments,
        terminal: Floats | None = None,
        flat_state: int = -1,
    ) -> Floats:
        """Add one functional's influences to ``row``, and return its R at the start."""
        histories, fit, diagram = self._histories, self._fit, self._histories.diagram
        influence = np.zeros(len(histories.stays)) if self._is_by_stay else row
        to_come = _backward_pass(
            influence,
            table,
            last,
            np.zeros(self._states) if terminal is None else terminal,
            flat_state,
            steps,
            discount,
            fit.at_risk,
            fit.leverage,
            (fit.jumps.tick, fit.jumps.edge, diagram.sources, diagram.targets),
            fit.jumps.hazard,
            (self._owner, histories.stays.state, self._target, self._lo, self._hi),
            fit.weights.of_stay,
            *_unpacked(payments.accruals),
            *_unpacked(payments.lumps),
        )
        if self._is_by_stay:
            row += fit.weights.pull(influence)
        if payments.at_start is not None:
            row += payments.at_start
        return to_come


def _unpacked(items: _Items) -> tuple[tuple[Ints, ...], Floats]:
    return (items.owner, items.state, items.lo, items.hi), items.value


@kernel
def _backward_pass(
    influence: Floats,
    table: Floats,
    last: int,
    terminal: Floats,
    flat_state: int,
    steps: Floats,
    discount: Floats,
    at_risk: Floats,
    leverage: Floats,
    jumps: tuple[Ints, ...],
    hazard: Floats,
    stays: tuple[Ints, ...],
    weight: Floats,
    accruals: tuple[Ints, ...],
    rate: Floats,
    lumps: tuple[Ints, ...],
    amount: Floats,
) -> Floats:
    """Add the influences for one functional, and return R at tick 0.

    The functional pays ``terminal`` by state at the tick ``last``, 1 a year in ``flat_state``, and the
    patients' own accruals and lumps. ``steps`` is the discounted length of each step, or empty, and
    ``discount`` the factor for a lump at each tick.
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
            influence[patient[i]] += amount[i] * discount[hi[i]] * leverage[hi[i], state[i]]
            table[hi[i], state[i], 0] += amount[i] * discount[hi[i]]

    # Second use: column 0 turns from the step's total payment into R, and column 1 into the influence
    # still to come for a patient who stays put and pays nothing of their own.
    tick, arrow, sources, targets = jumps
    j = np.searchsorted(tick, last + 1) - 1
    value, drift = terminal.copy(), np.zeros(states)
    for step in range(last, -1, -1):
        at = np.uint64(step)  # Unsigned indices spare the check for counting from the end.
        for h in range(states):
            paid = table[at, h, 0] if has_items else 0.0
            table[at, h, 0], table[at, h, 1] = value[h], drift[h]
            if paid != 0 and at_risk[at, h] > 0:
                value[h] += paid / at_risk[at, h]
                drift[h] -= leverage[at, h] * paid / at_risk[at, h]
        while j >= 0 and tick[j] == step:
            move = np.uint64(arrow[j])
            source, entered = np.uint64(sources[move]), np.uint64(targets[move])
            change = hazard[j] * (table[at, entered, 0] - table[at, source, 0])
            value[source] += change
            drift[source] -= leverage[at, source] * change
            j -= 1
        if flat_state >= 0:
            value[flat_state] += steps[at]

    patient, state, target, lo, hi = stays
    for i in range(len(patient)):
        during, begin, end = np.uint64(state[i]), np.uint64(min(lo[i], last)), np.uint64(min(hi[i], last))
        # Without a move inside the window, the state after is the same one, which adds nothing.
        after = np.uint64(target[i] if 0 < hi[i] <= last else state[i])
        jump = leverage[end, during] * (table[end, after, 0] - table[end, during, 0])
        influence[np.uint64(patient[i])] += weight[i] * (
            table[begin, during, 1] - table[end, during, 1] + jump
        )
    return value
