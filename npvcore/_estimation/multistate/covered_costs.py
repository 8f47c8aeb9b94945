"""One arm's costs where some patients' bills stop before their follow-up does.

With C_i(t) = 1 while patient i is covered, the cost in state h is Σ Y_hi C_i dV_i / Σ Y_hi C_i at each
moment, and the probability of h comes from everyone. A moment with nobody covered takes the mean rate of the
nearest period that has some. A transition that is not covered costs the mean of those that are.

A *kind* of cost is all of it (0), or one category (from 1 on). Tables have the shape (ticks, states).
"""

from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from npvcore._arrays import (
    Floats,
    Ints,
    divide,
    interval_sums,
    running_total,
    stable_order,
    sum_by,
    sums_by,
    weight_at_risk,
)
from npvcore._core.flows import Flows, Payments
from npvcore._data.histories.histories import Accruals, Histories, Lumps

_PERIODS = 10
Costs = TypeVar("Costs", Accruals, Lumps)


class CoveredCosts:
    def __init__(self, histories: Histories, times: Floats, weights: Floats, at_risk: Floats) -> None:
        """``weights`` are of the stays, and ``at_risk`` is everyone's."""
        assert histories.covered is not None
        self._histories, self._weights, self._at_risk, stays = histories, weights, at_risk, histories.stays
        self._lengths = np.diff(times, prepend=0)[:, None]
        self._end, self._is_seen = histories.covered_part()
        last_covered = times[histories.covered[stays.patient].max()]
        self._covered = weight_at_risk(stays.lo, self._end, stays.state, weights, *at_risk.shape)
        self.is_gap = (at_risk > 0) & (self._covered == 0)
        """Where somebody is followed, and nobody is covered."""
        self._period = (
            np.minimum(np.ceil(_PERIODS * times / (last_covered or 1.0) - 1e-9), _PERIODS)
            .clip(1)
            .astype(np.int64)
            - 1
        )
        self._exposure = self._by_period(self._covered * self._lengths)
        distance = np.abs(np.arange(_PERIODS)[:, None] - np.arange(_PERIODS))
        self._lender = np.where(self._exposure > 0, distance[..., None], _PERIODS).argmin(axis=1)[
            self._period
        ]
        self._lumps = histories.lumps.take(~histories.lumps.of_transition)
        self.kinds = range(1 + len(histories.categories))
        self._accruals, self._of_stays = self._by_kind(histories.accruals), self._by_kind(self._lumps)
        self._of_transitions = self._by_kind(histories.lumps.take(histories.lumps.of_transition))

    def _by_kind(self, costs: Costs) -> list[Costs]:
        order: Ints = stable_order(costs.category)
        ends: Ints = np.searchsorted(costs.category[order], self.kinds[1:])
        return [costs] + [costs.take(rows) for rows in np.split(order, ends)[:-1]]

    @cached_property
    def transition_lumps(self) -> Lumps:
        """Those that were seen, and for each transition that was not covered, the mean of each category."""
        stays = self._histories.stays
        parts, unseen = [self._of_transitions[0]], np.flatnonzero((stays.arrow >= 0) & ~self._is_seen)
        for category, kind in enumerate(self.kinds[1:] or self.kinds):
            mean, every = self._transition_means(kind)[1][stays.arrow[unseen]], np.full(len(unseen), category)
            parts.append(
                Lumps(unseen, stays.hi[unseen], mean, every >= 0, every, 0 * every - 1).take(mean != 0)
            )
        return Lumps.joined(*parts)

    def added_to(self, flows: Flows, leverage: Floats, offset: int) -> Flows:
        """Flows that have the costs of transitions, with those of stays. Their tick 0 is ``offset``."""
        there, lumps = leverage * self._at_risk[offset:], self._lumps.take(self._lumps.tick > offset)
        tick, state = lumps.tick - offset, self._histories.stays.state[lumps.stay]
        amount = lumps.amount * self._weights[lumps.stay] * divide(there, self._covered[offset:])[tick, state]
        rates = [there * self._means(kind)[0][offset:] for kind in self.kinds]
        flows = replace(flows, sojourn_rates=rates[0], sojourn_lumps=Payments(tick, state, amount))
        if len(rates) == 1:
            return flows
        by_category = Payments.joined(flows.category_lumps, Payments(tick, lumps.category, amount))
        return replace(flows, category_rates=np.sum(rates[1:], axis=2).T, category_lumps=by_category)

    def payments(self, kind: int, steps: Floats, discount: Floats) -> Floats:
        """The mean discounted payment on each step, from its discounted length and the factor at its end."""
        rate, lump, _ = self._means(kind)
        return rate * steps[:, None] + lump * discount[:, None]

    def stay_influences(self, kind: int, leverage: Floats, steps: Floats, discount: Floats) -> Floats:
        """By each stay's log weight, on the cost of its state, with the probabilities held as they are."""
        stays, accruals, lumps = self._histories.stays, self._accruals[kind], self._of_stays[kind]
        there, states = leverage * self._at_risk, np.arange(leverage.shape[1])
        share = divide(there, self._covered)
        place = (self._lender * len(states) + states).ravel()
        lent = sum_by(place, (there * self.is_gap * steps[:, None]).ravel(), self._exposure.size)
        per_money = divide(lent.reshape(self._exposure.shape), self._exposure)[self._period]
        per_rate = running_total(share * steps[:, None] + per_money * self._lengths)[1:]
        per_lump = share * discount[:, None] + per_money
        of_period = self._means(kind)[2][self._period] * self._lengths
        expected = running_total(share * self.payments(kind, steps, discount) + per_money * of_period)[1:]
        state = stays.state[accruals.stay]
        accrued = accruals.rate * (per_rate[accruals.hi, state] - per_rate[accruals.lo, state])
        paid = lumps.amount * per_lump[lumps.tick, stays.state[lumps.stay]]
        seen = sum_by(accruals.stay, accrued, len(stays)) + sum_by(lumps.stay, paid, len(stays))
        return self._weights * (seen - expected[self._end, stays.state] + expected[stays.lo, stays.state])

    def transition_influences(self, kind: int, leverage: Floats, discount: Floats) -> Floats:
        """The same on the cost of the transition that ends the stay, by way of that transition's mean."""
        stays, (cost, means, weight) = self._histories.stays, self._transition_means(kind)
        worth = self._weights * ~self._is_seen * leverage[stays.hi, stays.state] * discount[stays.hi]
        per_weight = divide(self._by_arrow(worth), weight)
        return self._weights * self._is_seen * (cost - means[stays.arrow]) * per_weight[stays.arrow]

    def _means(self, kind: int) -> tuple[Floats, Floats, Floats]:
        """The mean rate and the mean lump on each step, and the mean rate of each period."""
        stays, accruals, lumps = self._histories.stays, self._accruals[kind], self._of_stays[kind]
        rate = accruals.rate * self._weights[accruals.stay]
        rates = interval_sums(
            accruals.lo, accruals.hi, stays.state[accruals.stay], rate, *self._covered.shape
        )
        rates *= self._covered > 0
        amount = lumps.amount * self._weights[lumps.stay]
        paid = sum_by(lumps.tick * rates.shape[1] + stays.state[lumps.stay], amount, rates.size).reshape(
            rates.shape
        )
        of_period = divide(self._by_period(rates * self._lengths + paid), self._exposure)
        borrowed = self.is_gap * np.take_along_axis(of_period, self._lender, axis=0)
        return divide(rates, self._covered) + borrowed, divide(paid, self._covered), of_period

    def _transition_means(self, kind: int) -> tuple[Floats, Floats, Floats]:
        """The cost of the transition that ends each stay; and each arrow's mean and covered weight."""
        lumps = self._of_transitions[kind]
        cost = sum_by(lumps.stay, lumps.amount, len(self._weights))
        weight = self._by_arrow(self._weights * self._is_seen)
        return cost, divide(self._by_arrow(self._weights * cost), weight), weight

    def _by_arrow(self, of_stays: Floats) -> Floats:
        """With a last entry of 0, for no arrow."""
        arrows = len(self._histories.diagram.arrows)
        return np.append(sum_by(self._histories.stays.arrow + 1, of_stays, arrows + 1)[1:], 0.0)

    def _by_period(self, table: Floats) -> Floats:
        return sums_by(self._period, table.T, _PERIODS).T
