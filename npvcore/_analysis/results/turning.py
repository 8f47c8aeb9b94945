"""Threshold analysis: the value of each input at which the best arm changes, with all else as typed."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.sensitivity import Sensitivity
from npvcore._arrays import Floats
from npvcore._decision.turning import Point, Turn, straight_turns
from npvcore._parameters.parameter import Parameter, Range

_PRECISION = 1e-10
_FOR_WORDS = 1e-5
_OF_THE_HORIZON = 1e-5
"""Each of its values takes another model, and may take other fits."""
_MULTIPLES = np.array(
    [*np.arange(0.1, 0.95, 0.1), 0.05, 0.99, 0.9999, 1, 1.01, 1.25, 1.5, 2, 2.5, 3, 4, 6, 10]
)
"""Of an input's size, at which distances it is tried."""
_FEW_MULTIPLES = np.array([0.25, 0.5, 0.75, 0.9, 1, 2, 4, 10])
_REACH = {"number": 1e4, "parameter": 1e9}
"""How far an input with no bound is followed, as a multiple of its size or of 1."""


class _Stretch(NamedTuple):
    """Of an input's values, in which the best arm first changes."""

    parameter: Parameter
    near: Point
    far: Point


def turning_values(appraisal: Appraisal, parameters: Sequence[Parameter]) -> list[Turn | None]:
    """For each input, the nearest value that the model accepts at which another arm becomes the best."""
    if not appraisal.rivals:
        return [None] * len(parameters)
    sensitivity = Sensitivity.of(appraisal)
    known = appraisal.analysis.memo.get("turning values", dict[Parameter, Turn | None])
    new = [parameter for parameter in parameters if parameter not in known]
    turns: dict[Parameter, list[Turn]] = {parameter: [] for parameter in new}
    searches = []
    unused = appraisal.analysis.inputs.named.unused
    for parameter in (one for one in new if not (one.id.kind == "parameter" and one.id.name in unused)):
        now = sensitivity.typed(parameter)
        low, high = _limits(appraisal, parameter)
        if _is_straight(parameter):
            every = straight_turns(now, sensitivity.slope(parameter), sensitivity.best)
            turns[parameter] += [turn for turn in every if low <= turn.value <= high]
            continue
        searcher = sensitivity.searcher(parameter)
        for limit in (low, high):
            searches.append((parameter, searcher.bracket([now], _way(parameter, limit, searcher.is_slow))))
    brackets = zip(searches, sensitivity.found_by(searches), strict=True)
    stretches = [_Stretch(parameter, *ends) for (parameter, _), ends in brackets if ends]
    for stretch, turn in zip(stretches, _turns_within(sensitivity, stretches, _PRECISION), strict=True):
        turns[stretch.parameter].append(turn)
    for parameter, found in turns.items():
        known[parameter] = min(found, key=lambda turn: abs(turn.value - parameter.value), default=None)
    return [known[parameter] for parameter in parameters]


def turns_in_range(
    appraisal: Appraisal, ends: Sequence[tuple[Parameter, Point]]
) -> list[tuple[Turn | None, Point]]:
    """Where the best arm changes on the way to each end of a bar, if it does, with a point past that.

    The point is the end, unless the arm is best again there, as formulas can make it. No horizon is sought.
    """
    sensitivity = Sensitivity.of(appraisal)
    turns: dict[int, Turn] = {}
    searches = {}
    for row, (parameter, end) in enumerate(ends):
        now, searcher = sensitivity.typed(parameter), sensitivity.searcher(parameter)
        if _is_straight(parameter) and searcher.has_turned(end):
            slope = (end.benefit - now.benefit) / (end.value - now.value)
            every = straight_turns(now, slope, sensitivity.best)
            turns[row] = next(turn for turn in every if end.benefit[turn.rival] > end.benefit[searcher.best])
        elif not _is_straight(parameter) and parameter.unit != "years":
            may_turn_back = parameter.id.kind == "parameter" and not searcher.is_slow
            inner = np.linspace(now.value, end.value, 9 if may_turn_back else 2)[1:-1]
            searches[row] = parameter, searcher.bracket([now, end], inner)
    brackets = zip(searches, sensitivity.found_by(list(searches.values())), strict=True)
    stretches = {row: _Stretch(ends[row][0], *found) for row, found in brackets if found}
    turns.update(zip(stretches, _turns_within(sensitivity, stretches.values(), _FOR_WORDS), strict=True))
    points = [end for _, end in ends]
    for row, stretch in stretches.items():
        if not sensitivity.searcher(stretch.parameter).has_turned(points[row]):
            points[row] = stretch.far
    return [(turns.get(row), point) for row, point in enumerate(points)]


def _turns_within(sensitivity: Sensitivity, stretches: Iterable[_Stretch], precision: float) -> list[Turn]:
    searches = []
    for parameter, near, far in stretches:
        enough = _OF_THE_HORIZON if parameter.unit == "years" else precision
        searches.append((parameter, sensitivity.searcher(parameter).crossing(near, far, enough)))
    return sensitivity.found_by(searches)


def _is_straight(parameter: Parameter) -> bool:
    return parameter.id.is_price or parameter.id.kind == "missing_shift"


def _limits(appraisal: Appraisal, parameter: Parameter) -> Range:
    """The horizon is followed as far as the dashboard offers it, and the model has numbers."""
    if parameter.unit != "years":
        return parameter.bounds
    span = appraisal.analysis.span
    longest = max(min(span.longest_horizon, span.typed_until), parameter.ends[1])
    return min(parameter.value / 100, parameter.ends[0]), longest


def _way(parameter: Parameter, limit: float, is_slow: bool) -> Floats:
    """The values to try from an input's own to a limit: close together nearby, and ever further apart."""
    value = parameter.numbers[0].value
    side = math.copysign(1, limit - value)
    size = abs(value) or (parameter.ends[1] - parameter.ends[0]) or 1.0
    reach = abs(limit - value) if math.isfinite(limit) else max(size, 1) * _REACH[parameter.id.kind]
    in_range = abs(parameter.ends[side > 0] - value) * np.linspace(0, 1, 2 if is_slow else 5)
    nearby = size * (_FEW_MULTIPLES if is_slow else _MULTIPLES)
    far = np.geomspace(nearby.max(), max(reach, nearby.max()), 3 if is_slow else 12)
    distances = np.unique([*in_range, *nearby, *far])
    inner = value + side * distances[(distances > 0) & (distances < reach * (1 - 1e-9))]
    return np.append(inner, limit if math.isfinite(limit) else value + side * reach) if reach else inner
