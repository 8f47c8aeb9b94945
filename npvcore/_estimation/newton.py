"""Newton's method, by which every likelihood is maximised and every estimating equation solved."""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

from npvcore._arrays import Floats
from npvcore._estimation.linear import inverse

_MOST_HALVINGS = 20


class Point(Protocol):
    @property
    def value(self) -> float: ...

    @property
    def score(self) -> Floats: ...

    @property
    def information(self) -> Floats: ...


class Evaluated(NamedTuple):
    value: float
    """Of the objective. An equation that has none gives 0, and so its steps are never halved."""
    score: Floats
    information: Floats


P = TypeVar("P", bound=Point)


class Maximum(NamedTuple, Generic[P]):
    parameters: Floats
    point: P
    """The last that was evaluated."""
    step: Floats
    """From that point; taken if the search converged. It stays long where a parameter grows without bound."""
    converged: bool


def maximise(
    evaluate: Callable[[Floats], P],
    start: Floats,
    last_gain: float,
    *,
    invert: Callable[[Floats], Floats] = inverse,
    excess: Callable[[Floats, Floats], float] = lambda parameters, step: 1.0,
    halts: Callable[[Floats, P, Floats], bool] = lambda parameters, point, step: False,
    longest_last_step: float = math.inf,
    rounding: float = 1e-9,
    most_steps: int = 100,
) -> Maximum[P]:
    """Climb from ``start`` (parameters,) by steps of information⁻¹ × score.

    A step is divided by its ``excess`` over the longest allowed, and then halved until it loses no more of
    the objective than the share ``rounding``. The search converges at the first step whose gain,
    score · step, is under ``last_gain``. That step is taken, and leaves an error of the order of its square.
    The search fails where no halving gains, or where it ``halts``.
    """
    parameters = start
    point = evaluate(start)
    for _ in range(most_steps):
        step = invert(point.information).dot(point.score)
        gain = abs(step.dot(point.score))
        if not math.isfinite(gain) or halts(parameters, point, step):
            break
        if gain < last_gain and longest(step) < longest_last_step:
            return Maximum(parameters + step, point, step, True)
        trial = step / max(excess(parameters, step), 1.0)
        least = point.value - rounding * (1 + abs(point.value))
        for _ in range(_MOST_HALVINGS):
            moved = parameters + trial
            higher = evaluate(moved)
            if higher.value >= least:
                break
            trial /= 2
        else:
            break
        parameters = moved
        point = higher
    return Maximum(parameters, point, step, False)


def longest(values: Floats) -> float:
    """The largest absolute value among a few, for which NumPy's own would take five times as long."""
    return float(max(map(abs, values.tolist()), default=0.0))
