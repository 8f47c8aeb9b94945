"""The economic evaluation of an analysis: the frontier, net benefit, and how sure they are."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.inputs import priced
from npvcore._arrays import Floats
from npvcore._decision.frontier import Standing, frontier
from npvcore._decision.joint import Joint
from npvcore._decision.pairs import featured_pair, headline_pair
from npvcore._parameters.draws import DRAWS
from npvcore._parameters.parameter import Values
from npvcore._valuation.uncertainty import Estimate, Sampled


class Appraisal:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.arms = analysis, analysis.arms
        inputs, sampled = analysis.inputs, analysis.sampled
        self.is_of_costs = analysis.compares_costs_alone
        self.threshold = 0.0 if self.is_of_costs else analysis.settings.decision.threshold * analysis.weight
        """With any severity weight. With costs alone it is 0, so net benefit is the money saved."""
        self.merit = "the cheapest" if self.is_of_costs else "the best value"
        self.gain = "saving" if self.is_of_costs else "net benefit"
        """What the best arm is called, and one arm's lead over another."""
        self.effect_row = inputs.effect_row
        self.unit = "QALY" if self.effect_row == 1 and not self.is_of_costs else "life-year"
        self._count = DRAWS if sampled.replicates is None else len(sampled.replicates)
        self._prices = inputs.drawn_prices(self._count)
        self.rows = np.concatenate(list(inputs.terms(self._prices)), axis=1)
        """(arms, results, quantities): cost and effect, then their slopes by each uncertain price."""
        self.joint = self._joint(sampled.projected(self.rows))

    @classmethod
    def of(cls, analysis: Analysis) -> "Appraisal":
        return analysis.memo.get("appraisal", lambda: cls(analysis))

    @cached_property
    def standings(self) -> list[Standing]:
        return frontier(*self.joint.values.T)

    @cached_property
    def cost_decides(self) -> bool:
        """Also where health is counted, and is the same in all arms and draws. Other inputs may part it."""
        is_decision = self.rivals and self.analysis.has_costs
        return self.is_of_costs or bool(is_decision and self.joint.has_one_effect)

    @cached_property
    def with_health(self) -> Joint:
        """With the model's health as the effect, even if that is left out of the comparison."""
        analysis, kept = self.analysis, [0, self.effect_row]
        terms = analysis.inputs.terms(
            self._prices, lambda every: np.array([one.outcomes(analysis.layout)[kept] for one in every])
        )
        return self._joint(analysis.sampled.projected(np.concatenate(list(terms), axis=1)), need_draws=False)

    @property
    def weighted(self) -> Joint:
        """Each arm's cost, and its QALYs times any severity weight. For ratios, and never for net benefit."""
        return Joint(self.joint.values * [1, self.analysis.weight])

    @property
    def featured(self) -> tuple[int, int]:
        return featured_pair(self.joint, self.analysis.reference, self.threshold)

    @property
    def headline_pair(self) -> tuple[int, int]:
        return headline_pair(self.joint, self.analysis.reference, self.threshold)

    @property
    def rivals(self) -> list[int]:
        """The arms other than the reference."""
        return [arm for arm in range(len(self.arms)) if arm != self.analysis.reference]

    @cached_property
    def thresholds(self) -> Floats:
        """A range that shows the chosen threshold and the frontier's ratios, where the best arm changes."""
        ratios = [standing.icer for standing in self.standings if standing.icer]
        top = 2 * self.threshold or 2 * max(ratios, default=50_000)
        top = max(top, min(1.25 * max(ratios, default=0), 3 * top))
        return np.unique(
            [*np.linspace(0, top, 41), self.threshold, *(ratio for ratio in ratios if ratio < top)]
        )

    @cached_property
    def acceptability(self) -> tuple[Floats, Floats]:
        return self.joint.acceptability(self.thresholds)

    @cached_property
    def net_benefit_by_horizon(self) -> dict[int, Estimate]:
        """Each rival against the reference, at each of the analysis's shorter horizons."""
        model = self.analysis.model
        every = model.sampled(self.rows, model.span.horizons, self.analysis.rates)
        joints = [self._joint(sampled, need_draws=False) for sampled in every]
        threshold, reference = np.array([self.threshold]), self.analysis.reference
        return {
            arm: Estimate.joined(
                *(joint.increment(arm, reference).net_benefit(threshold) for joint in joints)
            )
            for arm in self.rivals
        }

    @property
    def drawn_inputs(self) -> Values:
        """The draws of every uncertain input, row for row with those of cost and effect."""
        return self.analysis.inputs.drawn(self._count)

    def _joint(self, sampled: Sampled, need_draws: bool = True) -> Joint:
        """Beside records, formulas widen the comparisons' intervals as they do every other."""
        joint = self._drawing(self._prices, sampled, need_draws)
        if not (self.analysis.has_records and self.analysis.drawn_prices):
            return joint
        terms = np.eye(sampled.value.shape[1]).reshape(1 + len(self._prices), 2, -1)
        is_formula = np.array([False, *(bool(number.formula) for number in self._prices)])
        others = {number: rows for number, rows in self._prices.items() if not number.formula}
        of_others = np.tile(terms[~is_formula].reshape(-1, terms.shape[2]), (len(self.arms), 1, 1))
        known = self._drawing(others, sampled.projected(of_others), need_draws=False)

        def widened(b: int, a: int, found: Estimate, coefficients: Floats) -> Estimate:
            each = (coefficients @ term for term in (terms[0], *terms[is_formula]))
            signed = (np.stack([rows, -rows], axis=1) for rows in each)
            return self.analysis.drawn_prices.widened(found, sampled, [b, a], signed)

        return replace(joint, known=known, widened=widened)

    def _drawing(self, prices: Values, sampled: Sampled, need_draws: bool) -> Joint:
        """From cost and effect, and then their slopes by each of those prices."""
        if sampled.is_certain:
            return Joint(sampled.value[:, :2].copy())
        arms = range(len(self.arms))
        freedom = np.array([[sampled.freedom([b, a]) for a in arms] for b in arms])
        covariance = sampled.covariance() if sampled.replicates is None and not prices else None
        draws = self._draws(prices, sampled) if need_draws or covariance is None else None
        possible = None
        if sampled.extremes and not any(number.unit == "utility" for number in prices):
            possible = sampled.extremes(np.eye(len(arms))[:, :, None] * np.eye(sampled.value.shape[1])[1])
        return Joint(sampled.value[:, :2].copy(), draws, covariance, freedom, possible)

    def _draws(self, prices: Values, sampled: Sampled) -> Floats:
        """Each draw takes every uncertain price once, for all the arms that pay it."""
        random = np.random.default_rng([self.analysis.settings.inference.seed, 2**32])
        terms = sampled.draws(self._count, random).reshape(self._count, len(self.arms), -1, 2)
        return priced(prices, np.moveaxis(terms, 2, 0))
