"""The result in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from npvcore._decision.frontier import noise
from npvcore._decision.joint import Increment, Joint
from npvcore._words import money, percent, rounded


@dataclass(frozen=True)
class Summary:
    headline: str
    detail: str

    def __str__(self) -> str:
        return f"{self.headline} {self.detail}".strip()


def summarise(
    joint: Joint, arms: Sequence[str], reference: int, threshold: float, currency: str, unit: str, span: str
) -> Summary:
    """``unit`` is "QALY" or "life-year", and ``span`` the horizon in words."""
    if len(arms) == 1:
        cost, effect = joint.values[0]
        who = "A patient" if arms[0] == "All" else f"A patient on {arms[0]}"
        amount = (
            f"costs {money(cost, currency)}" if cost >= 0 else f"brings in a net {money(-cost, currency)}"
        )
        return Summary(
            f"{who} {amount} over {span} on average, and has {rounded(effect)} {unit}s.",
            "There is one arm, so there is nothing to compare it with.",
        )
    best, benefit = joint.best(threshold), joint.net_benefit(threshold)
    b, a = featured_pair(joint, reference, threshold)
    chance = float(joint.acceptability(np.array([threshold]))[0][0, best])
    at = f"At {money(threshold, currency, 9)} per {unit}"
    equals = [
        arm for arm, value in zip(arms, benefit, strict=True) if value >= benefit[best] - noise(benefit)
    ]
    if not joint.values[:, 0].any():
        gain = joint.increment(b, a).value[1]
        return Summary(
            "No costs are given yet, so value for money cannot be judged.",
            f"{arms[b]} vs {arms[a]}: over {span} it gives {_gives(gain)} {unit}s per patient.",
        )
    if len(equals) > 1:
        headline = f"{at}, {' and '.join(equals)} are equally good value."
    elif chance >= 0.975:
        headline = f"{at}, {arms[best]} is the best value (chance {percent(chance)})."
    elif chance >= 0.8:
        headline = f"{at}, {arms[best]} is probably the best value (chance {percent(chance)})."
    else:
        headline = f"{at}, {arms[best]} comes out ahead, but the evidence is weak (chance {percent(chance)})."
    return Summary(headline, _contrast(joint.increment(b, a), arms[b], arms[a], currency, unit, span))


def featured_pair(joint: Joint, reference: int, threshold: float) -> tuple[int, int]:
    """The comparison to lead with: the best of the other arms against the reference."""
    benefit = joint.net_benefit(threshold)
    benefit[reference] = -np.inf
    return int(np.argmax(benefit)), reference


def _gives(effect: float) -> str:
    return f"{rounded(abs(effect), 2)} {'more' if effect > 0 else 'fewer'}" if effect else "the same"


def _contrast(increment: Increment, b: str, a: str, currency: str, unit: str, span: str) -> str:
    (cost, effect), verdict = increment.value, increment.verdict
    costs = f"{money(abs(cost), currency)} {'more' if cost > 0 else 'less'}" if cost else "the same"
    text = f"{b} vs {a}: over {span} it costs {costs} per patient and gives {_gives(effect)} {unit}s"
    if isinstance(verdict, float):
        text += (
            f", or {money(verdict, currency)} "
            f"{f'per {unit} gained' if effect > 0 else f'saved per {unit} lost'}."
        )
    else:
        text += "." if verdict == "no difference" else f", so it is {verdict}."
    interval = increment.combine(np.eye(2))
    doubtful = [
        name
        for name, low, high in zip(("cost", f"{unit}s"), interval.lower, interval.upper, strict=True)
        if low < 0 < high
    ]
    if doubtful and verdict != "no difference":
        text += (
            f" The difference{'s' * (len(doubtful) > 1)} in {' and in '.join(doubtful)} could be due to "
            "chance."
        )
    return text
