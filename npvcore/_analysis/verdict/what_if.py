"""Everything that is tried against a decision, on one scale: each arm's net benefit."""

import re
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
from npvcore._analysis.results.turning import turns_in_range
from npvcore._analysis.results.variants import variants
from npvcore._arrays import Floats
from npvcore._decision.frontier import noise
from npvcore._decision.turning import Point
from npvcore._parameters.parameter import Parameter
from npvcore._settings.scenarios import other_terms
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
_SHIFT = 0.1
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
    takes_over: str = ""
    """The arm that is best just past that."""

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
    values = outcomes @ [-1, Appraisal.of(analysis).threshold]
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
            terms = other_terms(analysis.settings.valuation, other.settings.valuation)
            condition = f"{topic} holds" + f" ({terms})" * bool(terms)
            yield WhatIf("scenario", topic, f"Scenario: {name}", condition, benefit)


def _numbers(analysis: Analysis) -> Iterator[WhatIf]:
    """Each input at the ends of its bar in the tornado."""
    appraisal = Appraisal.of(analysis)
    ends: list[tuple[Parameter, Point]] = []
    labels = {}
    for parameter, bar in zip(analysis.inputs.table, Sensitivity.of(appraisal).bars, strict=True):
        if analysis.inputs.is_left_out(parameter):
            continue
        moved = [
            end for end in bar if end.is_accepted and not np.isclose(end.value, parameter.value, 1e-9, 0)
        ]
        ends += [(parameter, end) for end in moved]
        span = " to ".join(_setting(analysis, parameter, end.value) for end in moved)
        labels[parameter] = f"{capitalised(_name(parameter))} ({span}{_unit(analysis, parameter)})"
    for (parameter, end), (turn, point) in zip(ends, turns_in_range(appraisal, ends), strict=True):
        at = _setting(analysis, parameter, point.value) + _qualifier(analysis, parameter)
        side = "above" if end.value > parameter.value else "below"
        side = side if point is end else f"just {side}"
        yield WhatIf(
            "number",
            _topic(analysis, parameter, point.value),
            labels[parameter],
            f"the {_name(parameter)} is {at}",
            dict(zip(analysis.arms, point.benefit.tolist(), strict=True)),
            parameter,
            _turning_point(analysis, parameter, turn.value, side) if turn else "",
            analysis.arms[turn.rival] if turn else "",
        )


def _name(parameter: Parameter) -> str:
    """To follow "the". A named parameter with no label goes by its name, whose letter case counts."""
    if parameter.id.kind == "parameter" and parameter.plain == parameter.label:
        return f"parameter {parameter.label}"
    return lowered(parameter.plain).removeprefix("the ")


def _topic(analysis: Analysis, parameter: Parameter, value: float) -> str:
    if parameter.unit == "ratio" and parameter.id.kind == "number":
        return f"the true effect of {parameter.plain.partition(' of ')[2]}"
    if parameter.id.kind == "horizon":
        return f"a {'shorter' if value < parameter.value else 'longer'} time horizon"
    if parameter.id.kind == "discount_rate" and analysis.settings.valuation.given_discount_rate is None:
        return "the default discount rate"
    return f"the {_name(parameter)}"


def _turning_point(analysis: Analysis, parameter: Parameter, turn: float, side: str) -> str:
    """With as many figures as it takes to tell it from the typed value."""
    value = parameter.value
    figures = next((count for count in range(2, 7) if rounded(turn, count) != rounded(value, count)), 3)
    about = turn if _is_money(analysis, parameter) else float(f"{turn:.{figures}g}")
    at = _setting(analysis, parameter, about, figures) + _qualifier(analysis, parameter)
    now = _setting(analysis, parameter, value, figures)
    if _is_money(analysis, parameter):
        now = exact_money(value, analysis.settings.valuation.currency)
    text = f"the {_name(parameter)} is {side} about {at}, against {now} now"
    if parameter.unit == "ratio" and max(turn, value) < 1:
        text += f" (a cut in risk of {1 - turn:.0%}, and not {1 - value:.0%})"
    return text


def _missed_scores(analysis: Analysis) -> Iterator[WhatIf]:
    """In one arm at a time, which moves a decision more than the tornado's shift in all."""
    appraisal = Appraisal.of(analysis)
    per_shift = Sensitivity.of(appraisal).per_shift
    arms = np.flatnonzero(per_shift.any(axis=1))
    for arm, (shift, word) in product(arms, ((-_SHIFT, "worse"), (_SHIFT, "better"))):
        outcomes, name = appraisal.joint.values.copy(), analysis.model_arms[arm]
        outcomes[:, 1] += shift * per_shift[arm]
        yield WhatIf(
            "number",
            "missed answers on quality of life",
            f"Missed answers on {name} ({_SHIFT} worse to {_SHIFT} better)",
            f"those on {name} who did not answer were {_SHIFT} {word} in utility than predicted",
            _benefit(analysis, outcomes),
        )


def _setting(analysis: Analysis, parameter: Parameter, value: float, figures: int = 2) -> str:
    if parameter.unit == "percent":
        return f"{in_digits(100 * value, figures)}%"
    if parameter.unit == "years":
        return duration(value, figures)
    if _is_money(analysis, parameter):
        currency = analysis.settings.valuation.currency
        if 0 < abs(value) < 0.1 or figures > 3:  # Whole units or pence would not tell it.
            return exact_money(float(f"{value:.{figures + 1}g}"), currency)
        return money(value, currency, figures + 1)
    if parameter.id.kind == "parameter" and parameter.unit == "number":
        return in_digits(value, figures + 1).replace("-", "−")
    is_typed = float(f"{value:.{figures}g}") != round(value, 12) == round(value, 4)
    return to_two_places(value) if is_typed else rounded(value, figures)


def _typed_unit(analysis: Analysis, parameter: Parameter) -> str:
    """The analyst's words for the unit of a named parameter."""
    return analysis.settings.parameters[parameter.label].unit if parameter.id.kind == "parameter" else ""


def _is_money(analysis: Analysis, parameter: Parameter) -> bool:
    """A typed unit decides: "£ per mg" is of money, and "£ thousands" and "kg" are said as they stand."""
    unit, currency = _typed_unit(analysis, parameter), analysis.settings.valuation.currency
    is_per = re.match(r"\s*($|/|(per|an?|each)\b)", unit.removeprefix(currency))
    return bool(is_per) and (parameter.unit == "money" or bool(currency and unit.startswith(currency)))


def _unit(analysis: Analysis, parameter: Parameter) -> str:
    """To follow a value, as in " a month" or " kg"."""
    if not (unit := _typed_unit(analysis, parameter)):
        return parameter.per
    if _is_money(analysis, parameter):
        unit = unit.removeprefix(analysis.settings.valuation.currency).strip()
    if parameter.unit == "percent" or abs(parameter.value) < 1:  # It may be a share, as 20% is 0.2.
        unit = unit.removeprefix("%").strip()
    return unit if unit[:1] in "%/" else f" {unit}"


def _qualifier(analysis: Analysis, parameter: Parameter) -> str:
    """What a value of the parameter holds for."""
    valuation = analysis.settings.valuation
    first = min((step.after for step in valuation.discount_steps), default=np.inf)
    if parameter.unit == "percent" and first < analysis.inputs.last_time:
        return f" for the first {duration(first)}"
    if parameter.id.line and len(parameter.numbers) > 1:
        return f"{parameter.per} (its other amounts in proportion)"
    return _unit(analysis, parameter)
