"""The reasons for a verdict in plain words: how the arms compare, and what would change the answer."""

import math
from functools import cached_property

import numpy as np

from npvcore._analysis.checks.review import KINDS, Review
from npvcore._analysis.results.bases import estimates_by
from npvcore._analysis.verdict.verdict import Verdict
from npvcore._analysis.verdict.what_if import CORRECTION
from npvcore._decision.joint import Joint
from npvcore._settings.decision import Basis
from npvcore._valuation.uncertainty import Estimate
from npvcore._words import capitalised, in_digits, lowered, money, rounded, spelled

_MOST_TOPICS = 2


class Reasons:
    """Each sentence ends in a full stop, and is empty where it has nothing to say."""

    def __init__(self, verdict: Verdict) -> None:
        self.verdict, self._analysis, self._appraisal = verdict, verdict.analysis, verdict.appraisal
        self._arms, self._unit = verdict.analysis.arms, verdict.appraisal.unit
        self.best = self._arms[verdict.best]
        self.is_in_doubt = verdict.is_in_doubt
        self.cost_decides = verdict.appraisal.cost_decides
        self.merit = "the cheapest" if self.cost_decides else "the best value"
        """What the best arm is, with all as typed."""
        self._over = verdict.analysis.span.over

    def amount(self, value: float, figures: int = 3) -> str:
        return money(float(value), self._analysis.settings.valuation.currency, figures)

    def as_it_stands(self, claim: str) -> str:
        """For a claim that correcting a doubt would overturn. A name keeps its capital."""
        if not (self.is_in_doubt and claim):
            return claim
        return f"Before correction, {claim if claim.startswith(tuple(self._arms)) else lowered(claim)}"

    @property
    def threshold(self) -> str:
        """As in "At £30,000 per QALY"."""
        default = "the default of " * ("threshold" in self.verdict.defaults)
        at = f"{self.amount(self._appraisal.threshold, 9)} per {self._unit}"
        return f"{at} ({self.weighting})" if self.weighting else f"{default}{at}"

    @property
    def weighting(self) -> str:
        """How a severity weight makes the threshold, as in "£30,000 × a severity weight of 1.2"."""
        if self._analysis.weight == 1:
            return ""
        default = "the default of " if "threshold" in self.verdict.defaults else ""
        return f"{default}{self._unweighted} × a severity weight of {in_digits(self._analysis.weight)}"

    @property
    def _unweighted(self) -> str:
        return self.amount(self._analysis.settings.decision.threshold, 9)

    def apart_from_threshold(self, ratio: float) -> str:
        """With as many figures as it takes to tell the two apart."""
        threshold = self._appraisal.threshold
        figures = next((n for n in range(3, 7) if self.amount(ratio, n) != self.amount(threshold, n)), 3)
        return self.amount(ratio, figures)

    @property
    def comparison(self) -> str:
        text = self._compared(self._appraisal.joint)
        return joined(self.as_it_stands(text), self.by_chance)

    @property
    def corrected_comparison(self) -> str:
        outcomes = Review.of(self._analysis).results[next(iter(self.verdict.doubts))].outcomes
        assert outcomes is not None
        return f"Once corrected, {self._compared(Joint(outcomes))}"

    def _compared(self, joint: Joint) -> str:
        (b, a), unit = self.verdict.pair, self._unit
        (cost, effect), icer = (increment := joint.increment(b, a)).value, increment.icer
        costs = f"{self.amount(abs(cost))} {'more' if cost > 0 else 'less'}" if cost else "the same"
        text = f"{self._arms[b]} vs {self._arms[a]}:{self._over} it costs {costs} per patient"
        if not self._appraisal.is_of_costs:
            text += f" and gives {gives(effect)} {unit}s"
        if self.cost_decides and not effect:
            return f"{text}."
        if isinstance(icer, float):
            kind = f"per {unit} gained (the ICER)" if effect > 0 else f"saved per {unit} lost"
            return f"{text}, or {self.apart_from_threshold(icer)} {kind}."
        return f"{text}." if icer == "no difference" else f"{text}, so it is {icer}."

    @property
    def against_threshold(self) -> str:
        """The pair's ratio, or which of them dominates; or where cost decides, what each costs."""
        if self.cost_decides:
            costs = self._appraisal.joint.values[list(self.verdict.pair), 0]
            figures = next((n for n in range(3, 7) if len({self.amount(one, n) for one in costs}) > 1), 3)
            each = (
                f"{self.amount(cost, figures)} on {self._arms[arm]}"
                for arm, cost in zip(self.verdict.pair, costs, strict=True)
            )
            return f"A patient costs {', against '.join(each)}."
        (b, a), unit, threshold = (
            (self._arms[arm] for arm in self.verdict.pair),
            self._unit,
            self._appraisal.threshold,
        )
        limit = (
            f"{'default ' * ('threshold' in self.verdict.defaults)}threshold of {self.amount(threshold, 9)}"
        )
        if self.weighting:
            limit = f"severity-weighted threshold of {self.amount(threshold, 9)}"
        increment = self._appraisal.joint.increment(*self.verdict.pair)
        if isinstance(icer := increment.icer, str):
            differs = increment.value.all()
            phrase = {
                "dominant": "is cheaper and better than" if differs else "is no dearer and no worse than",
                "dominated": "is dearer and worse than" if differs else "is no cheaper and no better than",
            }
            return f"{b} {phrase.get(icer, 'is the same as')} {a}."
        ratio = self.apart_from_threshold(icer)
        if increment.value[1] < 0:
            enough = "enough" if icer >= threshold else "too little"
            return f"{b} saves {ratio} for each {unit} lost, which is {enough} at the {limit}."
        return (
            f"Each {unit} gained with {b} costs {ratio}, {'within' if icer <= threshold else 'above'} the "
            f"{limit}."
        )

    @cached_property
    def _health_gap(self) -> tuple[int, Estimate] | None:
        """If the analyst compares costs alone: the healthiest arm that differs from the best, and its lag."""
        if not (self.verdict.is_decision and self._analysis.settings.decision.effect == "none"):
            return None
        joint = self._appraisal.with_health
        for arm in np.argsort(-joint.values[:, 1], kind="stable").tolist():
            gap = joint.increment(self.verdict.best, arm).combine(np.eye(2))[1]
            if gap.estimate or gap.upper > gap.lower:
                return arm, gap
        return None

    @property
    def health_left_out(self) -> str:
        """If the analyst compares costs alone, and the arms differ in health."""
        if self._health_gap is None:
            return ""
        rival, gap = self._health_gap
        if not gap.estimate:
            return "Health is left out, although it may differ between the arms."
        fare = f"{'may ' * bool(gap.lower < 0 < gap.upper)}fare {'worse' if gap.estimate < 0 else 'better'}"
        return f"Health is left out, although patients {fare} on {self.best} than on {self._arms[rival]}."

    @property
    def by_chance(self) -> str:
        interval = self._appraisal.joint.increment(*self.verdict.pair).combine(np.eye(2))
        names = ("cost", f"{self._unit}s")
        doubtful = [
            name
            for name, low, high in zip(names, interval.lower, interval.upper, strict=True)
            if low < 0 < high
        ]
        fate = "be due to chance" if self._analysis.description.is_of_data else "go either way"
        plural = "s" * (len(doubtful) > 1)
        return f"The difference{plural} in {' and in '.join(doubtful)} could {fate}." * bool(doubtful)

    @property
    def disagreement(self) -> str:
        """Each arm's lead at the typed values and by the mean of the draws, if they favour different arms."""
        if (other := self.verdict.disagreement) is None:
            return ""

        def lead(basis: Basis) -> str:
            increment = estimates_by(self._appraisal, basis).increment(other.best, other.rival)
            gap = increment.net_benefit(np.array([self._appraisal.threshold])).estimate[0]
            ahead, behind = (other.best, other.rival) if gap > 0 else (other.rival, other.best)
            verb, side = ("costs", "less") if self._appraisal.is_of_costs else ("is worth", "more")
            worth = f"{self.amount(abs(gap))} a patient {side} than" if gap else "the same as"
            return f"{self._arms[ahead]} {verb} {worth} {self._arms[behind]}"

        return joined(
            f"At the typed values, {lead('typed')}.",
            f"By the mean of the draws, which agencies ask for, {lead('draws')}.",
            "That is too little for so few draws to settle it." if other.is_within_error else "",
        )

    @property
    def reversal(self) -> str:
        """By the doubt that decides."""
        name = next(iter(self.verdict.doubts))
        other = Review.of(self._analysis).results[name].other_best
        return f"{self.best} comes out ahead, but once {KINDS[name].mended}, {other} does."

    @property
    def doubt(self) -> str:
        """The topic of the weightiest."""
        return KINDS[next(iter(self.verdict.doubts))].topic

    @property
    def break_even(self) -> str:
        """It stands alone."""
        if not self.verdict.has_price:
            return ""
        price = self.verdict.price
        name, limit = self._arms[price.arm], price.break_even_in_words
        good = "good value" if len(self._arms) == 2 and not self.cost_decides else self.merit
        if price.arm in self.verdict.equals:
            if not price.is_typed:
                return f"{name} would stay {good} if it cost up to {limit} more a patient."
            return f"{name} stays {good} up to {limit}{price.per}, against {price.now_in_words} now."
        if not price.is_typed:
            return f"{name} would be {good} if it cost {limit} less a patient."
        if not price.can_change_the_answer:
            return f"{name} would not be {good} even {price.if_free}."
        return f"{name} would be {good} at {limit}{price.per}, against {price.now_in_words} now."

    @property
    def corrected_break_even(self) -> str:
        if (price := self.verdict.corrected_price) is None:
            return ""
        limit = price.break_even_in_words
        if not price.is_typed:
            terms = f"if it cost {limit} {'more' if price.break_even > 0 else 'less'} a patient"
        elif price.can_change_the_answer:
            terms = f"at {limit}{price.per}, against {price.now_in_words} now"
        else:
            terms = "at no price"
        return f"Once corrected, {self._arms[price.arm]} would break even {terms}."

    @property
    def turning_price(self) -> str:
        """To follow the value."""
        verdict, price = self.verdict, self.verdict.price
        if len(verdict.equals) > 1:
            return ""
        if price.arm != verdict.subject or self.cost_decides:
            return self.break_even
        limit = price.break_even_in_words
        if price.arm == verdict.best:
            return (
                f"It stays so up to {limit}."
                if price.is_typed
                else f"It would stay so at up to {limit} more a patient."
            )
        if not price.is_typed:
            return f"It would be if it cost {limit} less a patient."
        return (
            f"It would be at {limit}."
            if price.can_change_the_answer
            else f"It would not be even {price.if_free}."
        )

    @property
    def turning_thresholds(self) -> str:
        low, high = self.verdict.thresholds
        sides = [
            f"{side} {self.apart_from_threshold(end)}"
            for side, end in (("less than", low), ("more than", high))
            if 0 < end < math.inf
        ]
        if not sides:
            return ""
        weighted = ", with its severity weight," if self.weighting else ""
        is_default = "threshold" in self.verdict.defaults
        return joined(
            f"The answer changes if a {self._unit}{weighted} is worth {' or '.join(sides)}.",
            f"The {self._unweighted} is a default, which nobody chose." if is_default else "",
        )

    @property
    def without_the_weight(self) -> str:
        """If the severity weight is what decides."""
        favoured = self._appraisal.joint.equals(self._analysis.settings.decision.threshold)
        if not self.verdict.is_decision or self.verdict.best in favoured:
            return ""
        return f"Without the severity weight, {self._arms[favoured[0]]} is the best value."

    @property
    def topics(self) -> str:
        """What else than the price could change the answer, as the subject of a sentence."""
        if self.is_in_doubt:
            return f"{CORRECTION} {self.doubt}"
        topics = list(dict.fromkeys(one.topic for one in self.verdict.changes))
        topics += ["the default threshold"] * self.verdict.defaults.get("threshold", False)
        topics.sort(key=lambda topic: not topic.startswith("the default"))
        if len(topics) > _MOST_TOPICS:
            others = len(topics) - 1
            topics[1:] = [f"{'either' if others == 2 else 'any'} of {spelled(others, 'other assumption')}"]
        return " or ".join(topics)

    def what_would_change_it(self, most: int) -> list[str]:
        """The price, the strongest of each assumption that would, and the threshold."""
        strongest = {one.label: one for one in reversed(self.verdict.changes)}
        every = [one for one in self.verdict.changes if strongest[one.label] is one]
        merit = self._appraisal.merit
        found = [
            f"{one.takes_over} takes over as {merit} if {one.turning_point}."
            if one.turning_point and len(self._arms) > 2  # The first to take over may not be the last.
            else f"{one.best(self.best)} is {merit} if {one.turning_point or one.condition}."
            for one in every[:most]
        ]
        if more := len(every[most:]):
            found.append(f"{capitalised(spelled(more, 'more assumption'))} would change it too.")
        price, tried = self.as_it_stands(self.break_even), len({one.label for one in self.verdict.tried})
        other = " else" * bool(price or self.turning_thresholds)
        nothing = f"Nothing{other} changed it, among {spelled(tried, 'assumption')} tried one at a time."
        if self.is_in_doubt:
            answer = f"{self.best} is {merit} only if the doubt proves to be unfounded."
            return list(filter(None, [answer, self.corrected_break_even, price]))
        return list(filter(None, [price, *found, self.turning_thresholds, nothing * (not found)]))


def gives(effect: float) -> str:
    return f"{rounded(abs(effect), 2)} {'more' if effect > 0 else 'fewer'}" if effect else "the same"


def joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
