"""The verdict in plain words. Every headline, summary and title takes its claims from here."""

import math

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.review import KINDS, Review
from npvcore._analysis.results.bases import NAMES, estimates_by
from npvcore._analysis.verdict.verdict import Verdict
from npvcore._analysis.verdict.what_if import CORRECTION
from npvcore._decision.joint import NOTHING_UNCERTAIN, Joint
from npvcore._settings.decision import Basis
from npvcore._words import capitalised, in_a_row, lowered, money, percent, rounded, spelled

_SURENESS = {
    "confident": "confident",
    "moderate": "moderately",
    "close": "a close call",
    "in_doubt": "in doubt",
    "not_measured": "not measured",
}
_MOST_TOPICS = 2


def summary(analysis: Analysis) -> str:
    return str(Wording(Verdict.of(analysis)))


class Wording:
    """Each sentence ends in a full stop, and is empty where it has nothing to say."""

    def __init__(self, verdict: Verdict) -> None:
        self.verdict, self._analysis, self._appraisal = verdict, verdict.analysis, verdict.appraisal
        self._arms, self._unit = verdict.analysis.arms, verdict.appraisal.unit
        self.best = self._arms[verdict.best]
        self.is_in_doubt = verdict.is_in_doubt

    def __str__(self) -> str:
        return _joined(self.headline, self.detail, self.caveat)

    def amount(self, value: float, figures: int = 3) -> str:
        return money(float(value), self._analysis.settings.valuation.currency, figures)

    def as_it_stands(self, claim: str) -> str:
        """For a claim that correcting a doubt would overturn. A name keeps its capital."""
        if not self.is_in_doubt:
            return claim
        return f"Before correction, {claim if claim.startswith(tuple(self._arms)) else lowered(claim)}"

    @property
    def question(self) -> str:
        arms, span, reference = self._arms, self._analysis.span_in_words, self._analysis.reference
        if len(arms) == 1:
            return f"What does a patient cost over {span}, and how do they fare?"
        if not self.verdict.is_decision:
            return f"How do patients fare on each treatment over {span}?"
        if len(arms) == 2:
            return f"Is {arms[1 - reference]} worth its cost, compared with {arms[reference]}, over {span}?"
        which = in_a_row(arms) if len(arms) <= 4 else f"{len(arms)} treatments"
        return f"Which of {which} is the best value over {span}?"

    @property
    def headline(self) -> str:
        if not self.verdict.is_decision:
            return self._result
        if self.is_in_doubt:
            return f"The answer is in doubt. {self.reversal}"
        if other := self.verdict.disagreement:
            return f"{self._value} But by {NAMES[other.basis]}, {self._arms[other.best]} is the best value."
        topics, unpriced = self.topics, self.verdict.unpriced
        return _joined(
            self._value,
            self._turning_price,
            f"{capitalised(topics)} could change that." if topics else "",
            f"But no price is typed for {in_a_row(unpriced)}." if unpriced else "",
        )

    @property
    def disagreement(self) -> str:
        """Each arm's lead at the typed values and by the mean of the draws, if they favour different arms."""
        if (other := self.verdict.disagreement) is None:
            return ""

        def lead(basis: Basis) -> str:
            increment = estimates_by(self._appraisal, basis).increment(other.best, other.rival)
            gap = increment.net_benefit(np.array([self._appraisal.threshold])).estimate[0]
            ahead, behind = (other.best, other.rival) if gap > 0 else (other.rival, other.best)
            worth = f"{self.amount(abs(gap))} a patient more than" if gap else "the same as"
            return f"{self._arms[ahead]} is worth {worth} {self._arms[behind]}"

        return _joined(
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
    def detail(self) -> str:
        return self.standing(with_figures=True)

    def standing(self, with_figures: bool = False) -> str:
        """How sure the headline is, and what it rests on."""
        is_decision, analysis = self.verdict.is_decision, self._analysis
        return _joined(
            self.chance if is_decision else self._no_decision,
            self.corrected_break_even,
            (self.comparison if with_figures else self._by_chance) if is_decision else "",
            self.disagreement if with_figures else "",
            "Figures are the means of the draws." if analysis.is_by_draws else "",
            NOTHING_UNCERTAIN * (self._appraisal.joint.draws is None),
            analysis.extrapolation_remark,
            analysis.subject,
        )

    @property
    def caveat(self) -> str:
        """The doubts that the headline does not state."""
        weights = {
            name: weight
            for name, weight in self.verdict.doubts.items()
            if KINDS[name].topic not in self.topics
        }
        minor = [KINDS[name].topic for name, weight in weights.items() if weight == "minor"]
        return _joined(
            *(self._doubt(name) for name, weight in weights.items() if weight != "minor"),
            f"A doubt about {in_a_row(minor)} is too small to change the answer." * bool(minor),
        )

    def _doubt(self, name: str) -> str:
        result, opening = Review.of(self._analysis).results[name], f"A doubt about {KINDS[name].topic}"
        outcomes = result.outcomes
        if outcomes is None:
            return f"{opening} calls for caution."
        if result.other_best:
            return f"{opening} could change the answer."
        if not self.verdict.is_decision:
            return f"{opening} would move these figures by over a tenth."
        now, then = (
            self.amount(self.verdict.net_benefit(each)) for each in (self._appraisal.joint.values, outcomes)
        )
        return (
            f"{opening} does not change the answer, but moves the figures: the net benefit "
            f"goes from {now} to {then}."
        )

    @property
    def recommendation(self) -> str:
        verdict = self.verdict
        if len(self._arms) == 1:
            cost, span = float(self._appraisal.joint.values[0, 0]), self._analysis.span_in_words
            if cost:
                return (
                    f"Plan for {'an income of ' * (cost < 0)}{self.amount(abs(cost))} a patient over {span}."
                )
        if not verdict.is_decision:
            return "Add costs before anything is decided."
        if self.is_in_doubt:
            return f"Do not choose {self.best} on these figures, which need correcting for {self.doubt}."
        if verdict.unpriced:
            return f"Give {in_a_row(verdict.unpriced)} a price before anything is decided."
        if len(verdict.equals) > 1 and not verdict.disagreement:
            return f"Choose between {self._equals} on other grounds than value."
        if other := verdict.disagreement:
            choice = f"between {self._equals}" if len(verdict.equals) > 1 else self.best
            ahead = f"by {NAMES[other.basis]}, {self._arms[other.best]} is ahead"
            return f"With caution, choose {choice}: {ahead}."
        price, terms = verdict.price, ""
        if price.is_typed and price.arm == verdict.best:
            terms = f" at {price.now_in_words}{price.per}, and not above {price.break_even_in_words}"
        elif price.is_typed and price.can_change_the_answer:
            terms = f", unless {self._arms[price.arm]} comes down to {price.break_even_in_words}{price.per}"
        return f"{'With caution, choose' if verdict.is_close else 'Choose'} {self.best}{terms}."

    @property
    def sureness(self) -> str:
        """With no full stop, for a heading."""
        return f"How sure: {_SURENESS[self.verdict.sureness]}" * self.verdict.is_decision

    @property
    def threshold(self) -> str:
        """As in "At £30,000 per QALY"."""
        default = "the default of " * ("threshold" in self.verdict.defaults)
        return f"{default}{self.amount(self._appraisal.threshold, 9)} per {self._unit}"

    @property
    def chance(self) -> str:
        verdict, at = self.verdict, f"At {self.threshold}"
        if (corrected := verdict.corrected) is not None:  # A chance that ignores the doubt would mislead.
            now, then = self.amount(verdict.lead(verdict.best)), self.amount(corrected.lead(self.best))
            return (
                f"{at}, correcting for {self.doubt} takes the net benefit of {self.best} from {now} to "
                f"{then}."
            )
        if len(verdict.equals) > 1:
            return f"{at}, {self._equals} are equally good value."
        if verdict.chance is None:
            return f"{at}, {self.best} is the best value."
        chance = f"(chance {percent(verdict.chance)})"
        if verdict.is_close:
            odds = f"its chance of being the best value is {percent(verdict.chance)}"
            return f"{at}, {self.best} comes out ahead, but the evidence is weak: {odds}."
        if not verdict.not_ruled_out:
            return f"{at}, {self.best} is the best value {chance}."
        others = " or ".join(self._arms[arm] for arm in verdict.not_ruled_out)
        source = "data" if self._analysis.has_records else "inputs"
        return (
            f"{at}, {self.best} is probably the best value {chance}, but the {source} do not rule out "
            f"{others}."
        )

    @property
    def break_even(self) -> str:
        """It stands alone."""
        price = self.verdict.price
        name, limit = self._arms[price.arm], price.break_even_in_words
        good = "good value" if len(self._arms) == 2 else "the best value"
        if price.arm in self.verdict.equals:
            if not price.is_typed:
                return f"{name} would stay {good} if it cost up to {limit} more a patient."
            return f"{name} stays {good} up to {limit}{price.per}, against {price.now_in_words} now."
        if not price.is_typed:
            return f"{name} would be {good} if it cost {limit} less a patient."
        if not price.can_change_the_answer:
            return f"{name} would not be {good} even if it were free."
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
    def turning_thresholds(self) -> str:
        low, high = self.verdict.thresholds
        sides = [
            f"{side} {self.apart_from_threshold(end)}"
            for side, end in (("less than", low), ("more than", high))
            if 0 < end < math.inf
        ]
        if not sides:
            return ""
        default = f" The {self.amount(self._appraisal.threshold, 9)} is a default, which nobody chose."
        return f"The answer changes if a {self._unit} is worth {' or '.join(sides)}." + default * (
            "threshold" in self.verdict.defaults
        )

    @property
    def topics(self) -> str:
        """What else than the price could change the answer, as the subject of a sentence."""
        if self.is_in_doubt:
            return f"{CORRECTION} {self.doubt}"
        topics = list(dict.fromkeys(one.topic for one in self.verdict.changes))
        topics += ["the default threshold"] * self.verdict.defaults.get("threshold", False)
        topics.sort(key=lambda topic: not topic.startswith("the default"))
        if len(topics) > _MOST_TOPICS:
            topics[1:] = [f"any of {spelled(len(topics) - 1, 'other assumption')}"]
        return " or ".join(topics)

    def what_would_change_it(self, most: int) -> list[str]:
        """The price, the strongest of each assumption that would, and the threshold."""
        strongest = {one.label: one for one in reversed(self.verdict.changes)}
        every = [one for one in self.verdict.changes if strongest[one.label] is one]
        found = [
            f"The answer changes if {one.turning_point}."
            if one.turning_point and len(self._arms) > 2  # The first to take over may not be the last.
            else f"{one.best(self.best)} is the best value if {one.turning_point or one.condition}."
            for one in every[:most]
        ]
        if more := len(every[most:]):
            found.append(f"{capitalised(spelled(more, 'more assumption'))} would change it too.")
        price, tried = self.as_it_stands(self.break_even), len({one.label for one in self.verdict.tried})
        nothing = f"Nothing else changed it, among {spelled(tried, 'assumption')} tried one at a time."
        if self.is_in_doubt:
            answer = f"{self.best} is the best value only if the doubt proves to be unfounded."
            return [answer, self.corrected_break_even, price]
        return list(filter(None, [price, *found, self.turning_thresholds, nothing * (not found)]))

    @property
    def comparison(self) -> str:
        text = self._compared(self._appraisal.joint)
        return _joined(self.as_it_stands(text), self._by_chance)

    @property
    def corrected_comparison(self) -> str:
        outcomes = Review.of(self._analysis).results[next(iter(self.verdict.doubts))].outcomes
        assert outcomes is not None
        return f"Once corrected, {self._compared(Joint(outcomes))}"

    def _compared(self, joint: Joint) -> str:
        (b, a), unit = self.verdict.pair, self._unit
        (cost, effect), icer = (increment := joint.increment(b, a)).value, increment.icer
        costs = f"{self.amount(abs(cost))} {'more' if cost > 0 else 'less'}" if cost else "the same"
        text = (
            f"{self._arms[b]} vs {self._arms[a]}: over {self._analysis.span_in_words} it costs {costs} per "
            f"patient and gives {_gives(effect)} {unit}s"
        )
        if isinstance(icer, float):
            kind = f"per {unit} gained" if effect > 0 else f"saved per {unit} lost"
            return f"{text}, or {self.apart_from_threshold(icer)} {kind}."
        return f"{text}." if icer == "no difference" else f"{text}, so it is {icer}."

    @property
    def against_threshold(self) -> str:
        """The pair's ratio, or which of them dominates."""
        (b, a), unit, threshold = (
            (self._arms[arm] for arm in self.verdict.pair),
            self._unit,
            self._appraisal.threshold,
        )
        limit = (
            f"{'default ' * ('threshold' in self.verdict.defaults)}threshold of {self.amount(threshold, 9)}"
        )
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

    def apart_from_threshold(self, ratio: float) -> str:
        """With as many figures as it takes to tell the two apart."""
        threshold = self._appraisal.threshold
        figures = next((n for n in range(3, 7) if self.amount(ratio, n) != self.amount(threshold, n)), 3)
        return self.amount(ratio, figures)

    @property
    def _equals(self) -> str:
        return in_a_row([self._arms[arm] for arm in self.verdict.equals])

    @property
    def _value(self) -> str:
        verdict, price = self.verdict, self.verdict.price
        if len(verdict.equals) > 1:
            return f"{self._equals} are equally good value."
        is_hedged = verdict.chance is not None and verdict.not_ruled_out and not verdict.is_close
        value = (
            "the best value"
            if len(self._arms) > 2
            else f"{'not ' * (verdict.subject != verdict.best)}good value"
        )
        at = f" at {price.now_in_words}{price.per}" * (price.is_typed and price.arm == verdict.subject)
        opening = "On weak evidence, " * verdict.is_close
        return f"{opening}{self._arms[verdict.subject]} is {'probably ' * bool(is_hedged)}{value}{at}."

    @property
    def _turning_price(self) -> str:
        """To follow the value."""
        verdict, price = self.verdict, self.verdict.price
        if len(verdict.equals) > 1:
            return ""
        if price.arm != verdict.subject:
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
            else "It would not be even if it were free."
        )

    @property
    def _result(self) -> str:
        (b, a), span, unit = self.verdict.pair, self._analysis.span_in_words, self._unit
        if b != a:
            gain = self._appraisal.joint.increment(b, a).value[1]
            than = "than" if gain else "as"
            return (
                f"Over {span}, a patient on {self._arms[b]} has {_gives(gain)} {unit}s {than} one on "
                f"{self._arms[a]}."
            )
        cost, effect = self._appraisal.joint.values[0]
        who = "A patient" if self._arms[0] == "All" else f"A patient on {self._arms[0]}"
        if not self._analysis.has_costs:
            return f"{who} has {rounded(effect)} {unit}s over {span} on average."
        amount = f"costs {self.amount(cost)}" if cost >= 0 else f"brings in a net {self.amount(-cost)}"
        return f"{who} {amount} over {span} on average, and has {rounded(effect)} {unit}s."

    @property
    def _no_decision(self) -> str:
        if len(self._arms) == 1:
            return "There is one arm, so there is nothing to compare it with."
        return _joined(self._by_chance, "No costs are given yet, so value for money cannot be judged.")

    @property
    def _by_chance(self) -> str:
        interval = self._appraisal.joint.increment(*self.verdict.pair).combine(np.eye(2))
        names = ("cost", f"{self._unit}s")
        doubtful = [
            name
            for name, low, high in zip(names, interval.lower, interval.upper, strict=True)
            if low < 0 < high
        ]
        fate = "be due to chance" if self._analysis.has_records else "go either way"
        plural = "s" * (len(doubtful) > 1)
        return f"The difference{plural} in {' and in '.join(doubtful)} could {fate}." * bool(doubtful)


def _gives(effect: float) -> str:
    return f"{rounded(abs(effect), 2)} {'more' if effect > 0 else 'fewer'}" if effect else "the same"


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
