"""What is recommended, how sure that is, the price at which it changes, and what else would change it."""

import math
from functools import cached_property
from itertools import compress
from typing import Literal

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.result import CheckResult, with_remedy
from npvcore._analysis.checks.review import Review
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.bases import Disagreement
from npvcore._analysis.verdict.price import Price
from npvcore._analysis.verdict.what_if import WhatIf, of_check, what_ifs
from npvcore._arrays import Floats, denoised

Sureness = Literal["confident", "moderate", "close", "in_doubt", "not_measured"]
Weight = Literal["decides", "matters", "minor"]
_WEIGHTS: list[Weight] = ["decides", "matters", "minor"]
_WEAK = 0.8
_MATTERS = 0.1
_OTHER_THRESHOLDS = 5
"""A default decides the answer if a threshold within this factor of it gives another."""


class Verdict:
    def __init__(self, analysis: Analysis, is_tested: bool) -> None:
        """Untested, it is quick, and knows nothing of the checks or of what else would change it."""
        self.analysis, self.is_tested = analysis, is_tested
        self.appraisal = appraisal = Appraisal.of(analysis)
        self.is_decision = bool(appraisal.rivals) and analysis.has_costs
        """Without it there is a result, but no best arm, price or sureness to read."""
        self.equals = appraisal.joint.equals(appraisal.threshold)
        self.best = self.equals[0]
        self.pair = appraisal.headline_pair if appraisal.rivals else (0, 0)
        self.subject = self.pair[0] if len(analysis.arms) == 2 and not appraisal.cost_decides else self.best
        """The arm that the answer is about."""

    @classmethod
    def of(cls, analysis: Analysis) -> "Verdict":
        return analysis.memo.get("verdict", lambda: cls(analysis, True))

    @cached_property
    def chance(self) -> float | None:
        """That the best arm is so, for all the error of the estimates."""
        chances = self.appraisal.joint.acceptability(np.array([self.appraisal.threshold]))[0]
        return None if self.appraisal.joint.draws is None else float(chances[0, self.best])

    @cached_property
    def not_ruled_out(self) -> list[int]:
        """The arms against which the interval of the best arm's net benefit spans zero."""
        joint, threshold = self.appraisal.joint, np.array([self.appraisal.threshold])
        others = (arm for arm in range(len(joint.values)) if arm != self.best)
        return [arm for arm in others if joint.increment(self.best, arm).net_benefit(threshold).lower[0] <= 0]

    @cached_property
    def disagreement(self) -> Disagreement | None:
        """Between the typed values and the mean of the draws."""
        return Disagreement.of(self.analysis) if self.is_decision else None

    @property
    def unpriced(self) -> list[str]:
        """The external comparators that come out best, or that the best lead into, with no price."""
        best = list(compress(self.analysis.model_arms, self.analysis.shares[self.equals].sum(axis=0)))
        return [name for name in self.analysis.findings.unpriced if name in best]

    @property
    def is_close(self) -> bool:
        return len(self.equals) > 1 or (self.chance is not None and self.chance < _WEAK)

    @property
    def is_in_doubt(self) -> bool:
        return "decides" in self.doubts.values()

    @property
    def sureness(self) -> Sureness:
        if self.is_in_doubt:
            return "in_doubt"
        if self.is_close:
            return "close"
        if self.chance is None:
            return "not_measured"
        is_open = self.not_ruled_out or self.changes or "matters" in self.doubts.values()
        return "moderate" if is_open or self.disagreement or self.unpriced else "confident"

    @cached_property
    def price(self) -> Price:
        return self.analysis.memo.get("price", lambda: Price.of(self.appraisal))

    @property
    def has_price(self) -> bool:
        """Where cost decides, a mere change in cost would only repeat the saving."""
        return self.is_decision and (self.price.is_typed or not self.appraisal.cost_decides)

    @cached_property
    def thresholds(self) -> tuple[float, float]:
        """Between which the best arm is so."""
        return self.appraisal.joint.thresholds_favouring(self.best)

    @cached_property
    def tried(self) -> list[WhatIf]:
        return what_ifs(self.analysis) if self.is_tested and self.is_decision else []

    @cached_property
    def changes(self) -> list[WhatIf]:
        """What makes another arm the best value, the strongest first. The price has its own break-even."""
        best = self.analysis.arms[self.best]
        found = [one for one in self.tried if one.best(best) != best and not self.price.covers(one.parameter)]
        return sorted(found, key=lambda one: np.nan_to_num(one.lead(best), nan=-math.inf))

    def lead(self, arm: int) -> float:
        """Its net benefit over the best of the others."""
        benefit = self.appraisal.joint.net_benefit(self.appraisal.threshold)
        return float(denoised(benefit[arm] - np.delete(benefit, arm).max(), np.abs(benefit).max()))

    @property
    def corrected(self) -> WhatIf | None:
        """For the doubt that decides, if one does."""
        return of_check(self.analysis, next(iter(self.doubts))) if self.is_in_doubt else None

    @cached_property
    def once_corrected(self) -> "Verdict | None":
        """The untested verdict of the analysis with the remedy of the doubt that decides, if one does."""
        if not self.is_in_doubt:
            return None
        remedy = Review.of(self.analysis).results[next(iter(self.doubts))].remedy
        assert remedy is not None
        return Verdict(with_remedy(self.analysis, remedy), is_tested=False)

    @cached_property
    def corrected_price(self) -> Price | None:
        """The same price, with its break-even once corrected."""
        return self.price.under(self.once_corrected.appraisal) if self.once_corrected else None

    @cached_property
    def doubts(self) -> dict[str, Weight]:
        """The checks that are in doubt, by their effect on the decision, the weightiest first."""
        doubts = Review.of(self.analysis).doubts if self.is_tested else {}
        weights = {name: self._weight(name, result) for name, result in doubts.items()}
        return dict(sorted(weights.items(), key=lambda pair: _WEIGHTS.index(pair[1])))

    @property
    def defaults(self) -> dict[str, bool]:
        """The settings that nobody chose, each with whether it decides the answer."""
        settings, threshold, found = self.analysis.settings, self.appraisal.threshold, {}
        if self.is_decision and settings.decision.given_threshold is None and not self.appraisal.is_of_costs:
            low, high = self.thresholds
            found["threshold"] = low > threshold / _OTHER_THRESHOLDS or high < threshold * _OTHER_THRESHOLDS
        if settings.valuation.given_discount_rate is None and self.analysis.inputs.last_time:
            found["discount_rate"] = any(
                one.parameter and one.parameter.id.kind == "discount_rate" for one in self.changes
            )
        return found

    def _weight(self, name: str, result: CheckResult) -> Weight:
        """A doubt matters if it cannot be sized, or moves the net benefit or an arm's cost by a tenth.

        With no remedy, as for one dear patient, the other figures are no correction, and so do not decide.
        """
        if result.other_best:
            return "decides" if result.remedy else "matters"
        is_of_curves = name == "extrapolation" and any(
            one.source in ("curve", "structure") for one in self.changes
        )
        if result.outcomes is None or is_of_curves:
            return "matters"
        now, then = (self._figures(values) for values in (self.appraisal.joint.values, result.outcomes))
        return "matters" if (np.abs(then - now) > _MATTERS * np.abs(now)).any() else "minor"

    def net_benefit(self, outcomes: Floats) -> float:
        """Of the pair, from each arm's cost and effect."""
        return float(np.subtract(*outcomes[list(self.pair)]) @ [-1, self.appraisal.threshold])

    def _figures(self, outcomes: Floats) -> Floats:
        """Each arm's cost, and last the net benefit; or with no decision, the gain or one arm's effect."""
        b, a = self.pair
        effect = outcomes[b, 1] - outcomes[a, 1] * (b != a)
        return np.append(outcomes[:, 0], self.net_benefit(outcomes) if self.is_decision else effect)
