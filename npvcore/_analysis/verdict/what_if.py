"""Everything that is tried against a decision, on one scale: each arm's net benefit."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.result import outcomes_of
from npvcore._analysis.checks.review import KINDS, Review
from npvcore._analysis.results.alternatives import by_assumption, by_family
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.bases import NAMES, Disagreement
from npvcore._analysis.results.sensitivity import Sensitivity
from npvcore._analysis.results.variants import variants
from npvcore._arrays import Floats
from npvcore._decision.frontier import noise
from npvcore._parameters.parameter import Parameter
from npvcore._words import (
    capitalised,
    duration,
    exact_money,
    in_digits,
    lowered,
    money,
    rounded,
    to_two_places,
)

Source = Literal["number", "curve", "structure", "scenario", "check", "basis"]
_STEPS, _SHIFT = 4, 0.1
CORRECTION = "correcting for"
_LONG_TERM = KINDS["extrapolation"].topic


@dataclass(frozen=True)
class WhatIf:
    source: Source
    topic: str
    """Completes "… could change that"."""
    label: str
    """Those of one label share a bar."""
    condition: str
    """To follow "if"."""
    benefit: dict[str, float]
    """By arm, since a scenario may have others."""
    parameter: Parameter | None = None
    turning_point: str = ""
    """For a number that changes the answer, the condition at which it begins to."""

    def best(self, usual: str) -> str:
        """``usual`` keeps its place among equals."""
        values = np.array(list(self.benefit.values()))
        is_kept = self.benefit.get(usual, -np.inf) >= values.max() - noise(values)
        return usual if is_kept else max(self.benefit, key=self.benefit.__getitem__)

    def lead(self, arm: str) -> float:
        """Its net benefit over the best of the others."""
        others = [value for name, value in self.benefit.items() if name != arm]
        return self.benefit.get(arm, np.nan) - max(others, default=np.nan)


def what_ifs(analysis: Analysis) -> list[WhatIf]:
    checks = filter(None, (of_check(analysis, name) for name in Review.of(analysis).results))
    return [
        *checks,
        *_other_basis(analysis),
        *_past_the_data(analysis),
        *_scenarios(analysis),
        *_numbers(analysis),
        *_missed_scores(analysis),
    ]


def _benefit(analysis: Analysis, outcomes: Floats, of: Analysis | None = None) -> dict[str, float]:
    values = outcomes @ [-1, analysis.settings.decision.threshold]
    return dict(zip((of or analysis).arms, values.tolist(), strict=True))


def of_check(analysis: Analysis, name: str) -> WhatIf | None:
    """None if its fault was not sized."""
    result, topic = Review.of(analysis).results[name], KINDS[name].topic
    if (outcomes := result.outcomes) is None:
        return None
    topic = f"{CORRECTION} {topic}" if result.remedy else topic
    return WhatIf("check", topic, capitalised(topic), KINDS[name].mended, _benefit(analysis, outcomes))


def _other_basis(analysis: Analysis) -> Iterator[WhatIf]:
    if other := Disagreement.of(analysis):
        topic = f"deciding by {NAMES[other.basis]}"
        benefit = _benefit(analysis, other.estimates.values)
        yield WhatIf("basis", topic, capitalised(topic), f"the decision is by {NAMES[other.basis]}", benefit)


def _past_the_data(analysis: Analysis) -> Iterator[WhatIf]:
    if analysis.curves_from is None:
        return
    for other in (*by_family(analysis, must_fit_well=True), *by_assumption(analysis)):
        if other.analysis:
            benefit = _benefit(analysis, outcomes_of(other.analysis, analysis))
            yield WhatIf(
                "curve" if other.family else "structure",
                _LONG_TERM,
                other.plain_label,
                other.condition,
                benefit,
            )


def _scenarios(analysis: Analysis) -> Iterator[WhatIf]:
    for variant in variants(analysis, "scenarios"):
        if isinstance(other := variant.outcome, Analysis):
            benefit, name = _benefit(analysis, outcomes_of(other, analysis), other), variant.name
            topic = f"the scenario “{name}”"
            yield WhatIf("scenario", topic, f"Scenario: {name}", f"{topic} holds", benefit)


def _numbers(analysis: Analysis) -> Iterator[WhatIf]:
    appraisal = Appraisal.of(analysis)
    for parameter, benefits in zip(analysis.inputs.table, Sensitivity.of(appraisal).tornado, strict=True):
        ends = [
            (value, benefit)
            for value, benefit in zip(parameter.ends, benefits, strict=True)
            if np.isfinite(benefit).all() and not np.isclose(value, parameter.value, 1e-9, 0)
        ]
        name = lowered(parameter.plain)
        shown = [_setting(analysis, parameter, value) for value, _ in ends]
        label = f"{capitalised(name)} ({' to '.join(shown)}{parameter.per})"
        for text, (value, benefit) in zip(shown, ends, strict=True):
            condition = f"the {name} is {text}{_qualifier(analysis, parameter)}"
            turn = _turning_value(appraisal, parameter, value, benefit)
            turning_point = "" if turn is None else _turning_point(analysis, parameter, turn, value)
            by_arm = dict(zip(analysis.arms, benefit.tolist(), strict=True))
            topic = _topic(analysis, parameter, value)
            yield WhatIf("number", topic, label, condition, by_arm, parameter, turning_point)


def _topic(analysis: Analysis, parameter: Parameter, value: float) -> str:
    if parameter.unit == "ratio":
        return f"the true effect of {parameter.plain.partition(' of ')[2]}"
    if parameter.id.kind == "horizon":
        return f"a {'shorter' if value < parameter.value else 'longer'} time horizon"
    if parameter.id.kind == "discount_rate" and analysis.settings.valuation.given_discount_rate is None:
        return "the default discount rate"
    return f"the {lowered(parameter.plain)}"


def _turning_point(analysis: Analysis, parameter: Parameter, turn: float, end: float) -> str:
    value = parameter.value
    figures = 3 if _setting(analysis, parameter, turn) == _setting(analysis, parameter, value) else 2
    at = _setting(analysis, parameter, turn, figures) + _qualifier(analysis, parameter)
    now = _setting(analysis, parameter, value, figures)
    if parameter.unit == "money":
        now = exact_money(value, analysis.settings.valuation.currency)
    side = "above" if end > value else "below"
    text = f"the {lowered(parameter.plain)} is {side} about {at}, against {now} now"
    if parameter.unit == "ratio" and max(turn, value) < 1:
        text += f" (a cut in risk of {1 - turn:.0%}, and not {1 - value:.0%})"
    return text


def _missed_scores(analysis: Analysis) -> Iterator[WhatIf]:
    """In one arm at a time, which moves a decision more than the tornado's shift in all."""
    appraisal = Appraisal.of(analysis)
    per_shift = Sensitivity.of(appraisal).per_shift
    for arm, (shift, word) in product(np.flatnonzero(per_shift), ((-_SHIFT, "worse"), (_SHIFT, "better"))):
        outcomes, name = appraisal.joint.values.copy(), analysis.arms[arm]
        outcomes[arm, 1] += shift * per_shift[arm]
        yield WhatIf(
            "number",
            "missed answers on quality of life",
            f"Missed answers on {name} ({_SHIFT} worse to {_SHIFT} better)",
            f"those on {name} who did not answer were {_SHIFT} {word} in utility than predicted",
            _benefit(analysis, outcomes),
        )


def _turning_value(appraisal: Appraisal, parameter: Parameter, far: float, at_far: Floats) -> float | None:
    """Where the best arm changes, by false position. Net benefit is linear in a price or a utility."""
    near, at_near = parameter.numbers[0].value, appraisal.joint.net_benefit(appraisal.threshold)
    best = appraisal.joint.best(appraisal.threshold)
    if parameter.unit == "years" or at_far.max() <= at_far[best] + noise(at_far):
        return None
    for _ in range(_STEPS):
        ahead = np.maximum(at_near[best] - at_near, 0)
        behind = at_far - at_far[best]
        turn = near + (far - near) * float((ahead[behind > 0] / (ahead + behind)[behind > 0]).min())
        if parameter.unit in ("money", "utility"):
            break
        (at_turn,) = Sensitivity.of(appraisal).net_benefits([(parameter, turn)])
        if np.isnan(at_turn).any():
            break
        if at_turn.max() > at_turn[best]:
            far, at_far = turn, at_turn
        else:
            near, at_near = turn, at_turn
    return turn


def _setting(analysis: Analysis, parameter: Parameter, value: float, figures: int = 2) -> str:
    if parameter.unit == "percent":
        return f"{in_digits(100 * value, figures)}%"
    if parameter.unit == "years":
        return duration(value, figures)
    if parameter.unit == "money":
        return money(value, analysis.settings.valuation.currency, figures + 1)
    is_typed = float(f"{value:.{figures}g}") != round(value, 12) == round(value, 4)
    return to_two_places(value) if is_typed else rounded(value, figures)


def _qualifier(analysis: Analysis, parameter: Parameter) -> str:
    """What a value of the parameter holds for."""
    valuation = analysis.settings.valuation
    first = min((step.after for step in valuation.discount_steps), default=np.inf)
    if parameter.unit == "percent" and first < analysis.horizon:
        return f" for the first {duration(first)}"
    if parameter.id.line and len(parameter.numbers) > 1:
        return f"{parameter.per} (its other amounts in proportion)"
    return parameter.per
