"""The answer in plain words, and how sure it is. Every headline and summary takes its claims from here."""

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.review import KINDS, Review
from npvcore._analysis.results.bases import NAMES
from npvcore._analysis.verdict.reasons import Reasons, gives, joined
from npvcore._analysis.verdict.verdict import Verdict
from npvcore._decision.joint import NOTHING_UNCERTAIN
from npvcore._words import capitalised, in_a_row, lowered, percent, rounded

_SURENESS = {
    "confident": "confident",
    "moderate": "moderately",
    "close": "a close call",
    "in_doubt": "in doubt",
    "not_measured": "not measured",
}


def summary(analysis: Analysis) -> str:
    return str(Wording(Verdict.of(analysis)))


class Wording(Reasons):
    """The question, the headline, the doubts and the recommendation, which draw on the reasons."""

    def __str__(self) -> str:
        return joined(self.headline, self.detail, self.caveat)

    @property
    def question(self) -> str:
        arms, over, reference = self._arms, self._over, self._analysis.reference
        is_of_costs = self._appraisal.is_of_costs
        if len(arms) == 1:
            return f"What does a patient cost{over}{', and how do they fare' * (not is_of_costs)}?"
        if not (self.verdict.is_decision or is_of_costs):
            return f"How do patients fare on each treatment{over}?"
        if len(arms) == 2:
            new, old = arms[1 - reference], arms[reference]
            if is_of_costs:
                return f"Does {new} cost less than {old}{over}?"
            return f"Is {new} worth its cost, compared with {old}{over and ','}{over}?"
        which = in_a_row(arms) if len(arms) <= 4 else f"{len(arms)} treatments"
        return f"Which of {which} is {self._appraisal.merit}{over}?"

    @property
    def headline(self) -> str:
        return joined(self._answer, self.health_left_out)

    @property
    def _answer(self) -> str:
        if not self.verdict.is_decision:
            return self._result
        if self.is_in_doubt:
            return f"The answer is in doubt. {self.reversal}"
        if other := self.verdict.disagreement:
            return f"{self._value} But by {NAMES[other.basis]}, {self._arms[other.best]} is {self.merit}."
        topics, unpriced = self.topics, self.verdict.unpriced
        return joined(
            self._value,
            self.turning_price,
            f"{capitalised(topics)} could change {'the answer' if self._same_health else 'that'}."
            if topics
            else "",
            f"But no price is typed for {in_a_row(unpriced)}." if unpriced else "",
        )

    @property
    def detail(self) -> str:
        return self.standing(with_figures=True)

    def standing(self, with_figures: bool = False) -> str:
        """How sure the headline is, and what it rests on."""
        is_decision, analysis = self.verdict.is_decision, self._analysis
        return joined(
            self.chance if is_decision else self._no_decision,
            self._same_health,
            self.without_the_weight,
            self.corrected_break_even,
            (self.comparison if with_figures else self.by_chance) if is_decision else "",
            self.disagreement if with_figures else "",
            "Figures are the means of the draws." if analysis.is_by_draws else "",
            NOTHING_UNCERTAIN * (self._appraisal.joint.draws is None),
            analysis.description.extrapolation,
            analysis.description.subject,
        )

    @property
    def _same_health(self) -> str:
        if not self.cost_decides or self._appraisal.is_of_costs:
            return ""
        return f"Every arm gives the same {self._unit}s, so cost decides, whatever a {self._unit} is worth."

    @property
    def caveat(self) -> str:
        """The doubts that the headline does not state."""
        weights = {
            name: weight
            for name, weight in self.verdict.doubts.items()
            if KINDS[name].topic not in self.topics
        }
        minor = [KINDS[name].topic for name, weight in weights.items() if weight == "minor"]
        return joined(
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
            f"{opening} does not change the answer, but moves the figures: the {self._appraisal.gain} "
            f"goes from {now} to {then}."
        )

    @property
    def recommendation(self) -> str:
        left_out = self._health_gap
        may_harm = left_out and np.fmin(left_out[1].estimate, left_out[1].lower) < 0
        if may_harm and not (self.is_in_doubt or self.verdict.unpriced):
            advice = lowered(self._advice.removeprefix("With caution, "))
            return f"Only if the difference in health does not matter, {advice}"
        return self._advice

    @property
    def _advice(self) -> str:
        verdict = self.verdict
        if len(self._arms) == 1:
            cost = float(self._appraisal.joint.values[0, 0])
            if cost:
                return (
                    f"Plan for {'an income of ' * (cost < 0)}{self.amount(abs(cost))} a patient{self._over}."
                )
        if not verdict.is_decision:
            return "Add costs before anything is decided."
        if self.is_in_doubt:
            return f"Do not choose {self.best} on these figures, which need correcting for {self.doubt}."
        if verdict.unpriced:
            return f"Give {in_a_row(verdict.unpriced)} a price before anything is decided."
        if len(verdict.equals) > 1 and not verdict.disagreement:
            ground = "cost" if self.cost_decides else "value"
            return f"Choose between {self._equals} on other grounds than {ground}."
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
    def chance(self) -> str:
        verdict, merit = self.verdict, self.merit
        at = "On cost alone" if self.cost_decides else f"At {self.threshold}"
        if (corrected := verdict.corrected) is not None:  # A chance that ignores the doubt would mislead.
            now, then = self.amount(verdict.lead(verdict.best)), self.amount(corrected.lead(self.best))
            return (
                f"{at}, correcting for {self.doubt} takes the {self._appraisal.gain} of {self.best} from "
                f"{now} to {then}."
            )
        if len(verdict.equals) > 1:
            return f"{at}, {self._tie}"
        if verdict.chance is None:
            return f"{at}, {self.best} is {merit}."
        chance = f"(chance {percent(verdict.chance)})"
        if verdict.is_close:
            odds = f"its chance of being {merit} is {percent(verdict.chance)}"
            return f"{at}, {self.best} comes out ahead, but the evidence is weak: {odds}."
        if not verdict.not_ruled_out:
            return f"{at}, {self.best} is {merit} {chance}."
        others = " or ".join(self._arms[arm] for arm in verdict.not_ruled_out)
        source = "data" if self._analysis.description.is_of_data else "inputs"
        return f"{at}, {self.best} is probably {merit} {chance}, but the {source} do not rule out {others}."

    @property
    def _equals(self) -> str:
        return in_a_row([self._arms[arm] for arm in self.verdict.equals])

    @property
    def _tie(self) -> str:
        return f"{self._equals} {'cost the same' if self.cost_decides else 'are equally good value'}."

    @property
    def _value(self) -> str:
        verdict, price = self.verdict, self.verdict.price
        if len(verdict.equals) > 1:
            return self._tie
        is_hedged = verdict.chance is not None and verdict.not_ruled_out and not verdict.is_close
        value = (
            "the best value"
            if len(self._arms) > 2
            else f"{'not ' * (verdict.subject != verdict.best)}good value"
        )
        at = f" at {price.now_in_words}{price.per}" * (price.is_typed and price.arm == verdict.subject)
        if self.cost_decides:
            value = self.merit if len(self._arms) > 2 else f"cheaper than {self._arms[1 - verdict.best]}"
            at = f", by {self.amount(verdict.lead(verdict.best))} a patient"
        opening = "On weak evidence, " * verdict.is_close
        return f"{opening}{self._arms[verdict.subject]} is {'probably ' * bool(is_hedged)}{value}{at}."

    @property
    def _result(self) -> str:
        (b, a), over, unit = self.verdict.pair, self._over, self._unit
        if self._appraisal.is_of_costs and not self._analysis.has_costs:
            return "No costs are given yet."
        if b != a:
            gain = self._appraisal.joint.increment(b, a).value[1]
            than = "than" if gain else "as"
            return capitalised(
                f"{over.strip()}{over and ', '}a patient on {self._arms[b]} has {gives(gain)} {unit}s {than} "
                f"one on {self._arms[a]}."
            )
        cost, effect = self._appraisal.joint.values[0]
        who = "A patient" if self._arms[0] == "All" else f"A patient on {self._arms[0]}"
        if not self._analysis.has_costs:
            return f"{who} has {rounded(effect)} {unit}s{over} on average."
        amount = f"costs {self.amount(cost)}" if cost >= 0 else f"brings in a net {self.amount(-cost)}"
        health = f", and has {rounded(effect)} {unit}s" * (not self._appraisal.is_of_costs)
        return f"{who} {amount}{over} on average{health}."

    @property
    def _no_decision(self) -> str:
        if len(self._arms) == 1:
            return "There is one arm, so there is nothing to compare it with."
        if self._appraisal.is_of_costs:
            return "So there is nothing to compare."
        return joined(self.by_chance, "No costs are given yet, so value for money cannot be judged.")
