"""One arm's flows on the regression route, averaged over profiles: Gardiner, Liu and Luo, eq. 18 and 19."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._core.clock import count_before, count_through
from npvcore._core.flows import Flows, Opening, Payments, Start
from npvcore._estimation.costs.fit import CostFit
from npvcore._estimation.multistate.product_integral import ProductIntegral
from npvcore._estimation.multistate.reverse_pass import Charges
from npvcore._estimation.regression.models import Regression, RegressionFit
from npvcore._estimation.regression.population import Profiles

_NOBODY = 1e-12


class Prediction:
    """The fitted costs times the product integral of the fitted intensities, summed over the profiles.

    The profiles set out at time 0 as ``origin`` (rows, profiles). For a chosen start, ``lead_in`` carries
    them to its time, and those who are then in its state go on as ``mass``: they are no random sample of the
    others.
    """

    def __init__(
        self,
        regression: Regression,
        fit: RegressionFit,
        profiles: Profiles,
        arm: int,
        start: Start,
        is_rough: bool = False,
    ) -> None:
        self.regression, self.fit, self.profiles, self.arm, self.start = regression, fit, profiles, arm, start
        self.timetable = regression.timetable(fit, arm)
        if is_rough:
            self.timetable = self.timetable.merged(regression.horizon)
        shadows, self.states = regression.shadows, len(regression.events.histories.diagram.states)
        self.integral, self.jump_of = self._integral()
        self.lead_in: ProductIntegral | None = None
        self.entering = shadows.entering(0.0, fit.costs)
        self.kept = np.ones(shadows.network.rows)
        if start.state is None:
            mix = fit.events.starting_mix.probabilities(arm, profiles.terms)
        else:
            mix = 1.0 * (profiles.first_state == np.arange(self.states)[:, None])
            self.kept = 1.0 * (shadows.state == start.state)
        self.origin = there = self.entering @ (mix * profiles.share)
        if start.time > 0:
            self.lead_in, self.integral = self.integral.split(
                int(count_through(self.integral.times, start.time)) - 1, start.time
            )
            there = self.lead_in.propagate(self.origin).final
        self.total = float(self.kept[: self.states] @ there[: self.states].sum(axis=1))
        if self.total < _NOBODY:  # Nobody can be there, so everyone is put there.
            self.origin = there = np.outer(
                shadows.entering(start.time, fit.costs)[:, start.state], profiles.share
            )
            self.jump_of = self.jump_of[len(self.jump_of) - len(self.integral.jumps) :]
            self.lead_in, self.total = None, 1.0
        self.mass = self.kept[:, None] * there / self.total
        self.result = self.integral.propagate(self.mass)

    @cached_property
    def middles(self) -> Floats:
        """Of the step that ends at each tick."""
        times = self.integral.times
        return np.append(times[0], (times[:-1] + times[1:]) / 2)

    @cached_property
    def before(self) -> Floats:
        """Occupancy during each step."""
        return np.vstack([self.result.occupancy[:1], self.result.occupancy[:-1]])

    @cached_property
    def charges(self) -> Charges:
        shadows, jumps, (sojourn, transition) = self.regression.shadows, self.integral.jumps, self.fit.costs
        interval = count_before(self.regression.intervals, self.middles)
        per_year = np.zeros((2, 0, shadows.network.rows))
        if sojourn.priced.any():
            streams = (
                shadows.state,
                interval[:, None] if len(self.regression.intervals) else np.zeros(1, dtype=np.int64),
            )
            per_year = sojourn.factors(self.arm, *streams, self.middles[:, None])
            if shadows:
                roles = _roles(shadows.network.rows, self.states, shadows.of_states, shadows.stay_rows)
                per_year = _by_role(per_year, roles, sojourn, shadows.state)
        arrow = shadows.arrow[jumps.edge]
        per_transition = transition.factors(
            self.arm, arrow, np.zeros_like(arrow), self.integral.times[jumps.tick]
        )
        if shadows:
            roles = _roles(
                len(shadows.arrow), len(transition.levels), shadows.of_arrows, shadows.transition_edges
            )
            per_transition = _by_role(per_transition, roles[jumps.edge], transition, arrow)
        return Charges(interval, per_year, per_transition)

    @cached_property
    def sojourn_rates(self) -> Floats | None:
        """Shape (ticks, states)."""
        per_year, shadows = self.charges.per_year, self.regression.shadows
        if not per_year.size:
            return None
        rates = per_year[1] * self.result.marked_occupancy
        if not self.fit.sojourn.log_link:
            rates += per_year[0] * self.before
        return rates @ (shadows.state[:, None] == np.arange(self.states)) if shadows else rates

    @cached_property
    def transition_costs(self) -> Payments:
        jumps, per_transition = self.integral.jumps, self.charges.per_transition
        amount = per_transition[0] * self.result.moved + per_transition[1] * self.result.marked_moved
        return Payments(jumps.tick, self.regression.shadows.arrow[jumps.edge], amount)

    def flows(self, opening: Opening) -> Flows:
        """Who is where and what is paid, on each tick. ``opening`` gives what is paid at time 0."""
        jumps, (sojourn, transition) = self.integral.jumps, self.fit.costs
        rates, costs = self.sojourn_rates, self.transition_costs
        transitions = Payments(jumps.tick, jumps.edge, self.result.moved)
        if self.regression.shadows:
            transitions = transitions.take(jumps.edge < len(transition.levels))
        categories = transition.shares.shape[-1]
        category_rates, category_lumps = None, Payments.none()
        if categories:
            parts = costs.amount[:, None] * transition.shares[costs.item, 0, self.arm]
            payment, category = np.nonzero(parts)
            category_lumps = Payments(costs.tick[payment], category, parts[payment, category])
            if rates is not None:
                category_rates = np.zeros((len(rates), categories))
                for interval in range(sojourn.shares.shape[1]):
                    during = self.charges.interval == interval
                    category_rates[during] = rates[during] @ sojourn.shares[:, interval, self.arm]
        return Flows(
            self.integral.times,
            self.result.occupancy[:, : self.states],
            transitions,
            costs,
            rates,
            Payments.none(),
            category_rates,
            category_lumps,
            replace(opening, mix=self.result.occupancy[0, : self.states]),
        )

    def mass_at(self, time: float) -> Floats:
        """Shape (states, profiles)."""
        until, _ = self.integral.split(int(count_through(self.integral.times, time)) - 1, time)
        return until.propagate(self.mass).final[: self.states]

    def _integral(self) -> tuple[ProductIntegral, Ints]:
        """From time 0, and the place of each jump in the timetable."""
        regression, fit, arm, terms = self.regression, self.fit, self.arm, self.profiles.terms
        model, intensities = regression.events.intensity_model, fit.events.intensities
        times = self.timetable.times
        jumps, origin = regression.shadows.jumps(self.timetable.jumps, times, fit.costs)
        risk = np.exp(np.minimum(intensities.coefficients @ model.arm_terms.values(arm, terms).T, 200))
        x = regression.cost_terms.values(arm, terms)
        integral = ProductIntegral(
            regression.shadows.network,
            self.states,
            times,
            jumps,
            risk[regression.shadows.arrow],
            np.array([cost.slopes @ x.T for cost in fit.costs]),
            (fit.sojourn.log_link, fit.transition.log_link),
            regression.exponential_form,
        )
        return integral, origin


_IDLE, _ALONE, _SHADOWED, _SHADOW = range(4)


def _roles(count: int, streams: int, shadowed: Ints, shadows: Ints) -> Ints:
    """Of each row or edge in a cost model."""
    roles = np.where(np.arange(count) < streams, _ALONE, _IDLE)
    roles[shadowed], roles[shadows] = _SHADOWED, _SHADOW
    return roles


def _by_role(factors: Floats, roles: Ints, fit: CostFit, stream: Ints) -> Floats:
    """On the log link the shadow is charged in place of its stream; on the identity link it adds γ each."""
    if fit.log_link:
        return factors * np.isin(roles, (_ALONE, _SHADOW))
    result = factors * np.isin(roles, (_ALONE, _SHADOWED))
    result[0] += factors[1] * fit.by_stream[stream, 2] * (roles == _SHADOW)
    return result
