"""Where along one input the best arm changes, and how far along it the model can go.

A *search* is a generator. It yields values of its input, and is sent each arm's net benefit at those, with
NaN where the model does not accept one. So `together` can run many searches on one set of rows a round.
"""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from npvcore._arrays import Floats, denoised
from npvcore._decision.frontier import noise

T = TypeVar("T")
Search = Generator[Floats, Floats, T]
_CLOSER_LOOKS = 5
_DEEP_DIP = 0.1
"""A lead that falls by this share of what is left of it, and rises again, may touch 0 in between."""
_LAST_DIGITS = 1e-15
"""The share of a net benefit by which the order of a sum can change it."""


class Point(NamedTuple):
    value: float
    benefit: Floats
    """Of each arm."""

    @property
    def is_accepted(self) -> bool:
        return bool(np.isfinite(self.benefit).all())


class Turn(NamedTuple):
    value: float
    rival: int
    """The arm that takes over."""


def together(
    searches: Sequence[Search[T]], benefits_at: Callable[[list[tuple[int, float]]], Floats]
) -> list[T]:
    """What each search finds. ``benefits_at`` takes rows of a search's place in the list and a value."""
    found: dict[int, T] = {}
    answers: dict[int, Floats | None] = dict.fromkeys(range(len(searches)))
    while True:
        asked: dict[int, Floats] = {}
        for place, answer in answers.items():
            try:
                asked[place] = next(searches[place]) if answer is None else searches[place].send(answer)
            except StopIteration as stop:
                found[place] = stop.value
        if not asked:
            return [found[place] for place in range(len(searches))]
        benefits = benefits_at([(place, value) for place in asked for value in asked[place].tolist()])
        ends = np.cumsum([len(values) for values in asked.values()])
        answers = dict(zip(asked, np.split(benefits, ends[:-1]), strict=True))


def straight_turns(now: Point, slope: Floats, best: int) -> list[Turn]:
    """Each value at which another arm draws level, the nearest first, if net benefit is a straight line."""
    gain = denoised(slope - slope[best], np.abs(slope).max())
    lead = denoised(now.benefit[best] - now.benefit, np.abs(now.benefit).max())
    rivals = sorted(
        np.flatnonzero(gain).tolist(), key=lambda arm: (lead[arm] / abs(gain[arm]), -abs(gain[arm]))
    )
    return [Turn(float(now.value + lead[arm] / gain[arm]), arm) for arm in rivals]


@dataclass(frozen=True)
class Searcher:
    """Searches along one input. Nothing is assumed of net benefit: it may bend, turn back or jump."""

    best: int
    """The arm that is best at the typed values. It keeps its place among equals."""
    is_slow: bool
    """Whether each row takes a run of its own, so that they are best asked for one by one."""

    def has_turned(self, point: Point) -> bool:
        return point.is_accepted and point.benefit.max() > point.benefit[self.best] + noise(point.benefit)

    def bracket(self, known: list[Point], values: Floats) -> Search[tuple[Point, Point] | None]:
        """Two neighbours between which the best arm first changes, on the way out from the first point.

        Besides ``values``, it looks beside those that are not accepted, and wherever a lead dips.
        """
        tried = list(known)
        for some in np.array_split(values, len(values) if self.is_slow else 1) if len(values) else ():
            points = yield from _points(some)
            tried += points
            if any(map(self.has_turned, points)):
                break
        tried = self._up_to_the_turn(tried)
        for _ in range(_CLOSER_LOOKS):
            if not (gaps := self._doubtful_gaps(tried)):
                break
            tried += yield from _points(np.hstack([self._between(tried[at], tried[at + 1]) for at in gaps]))
            tried = self._up_to_the_turn(tried)
        return (tried[-2], tried[-1]) if self.has_turned(tried[-1]) else None

    def crossing(self, near: Point, far: Point, precision: float) -> Search[Turn]:
        """Where the best arm changes between two points, to a relative ``precision``."""
        while True:
            rival = int(far.benefit.argmax())
            last, first = yield from self._narrowed(near, far, rival, precision)
            if not self.has_turned(last):
                margin = 2 * max(precision * abs(first.value), self._blur(near, far, rival))
                low, high = sorted((last.value, first.value))
                return Turn(_roundest(low - margin, high + margin), int(first.benefit.argmax()))
            far = last  # A third arm takes over sooner.

    def last_accepted(self, near: Point, far: Point) -> Search[Point]:
        """Close to the furthest point that the model accepts, on the way to one that it does not."""
        for _ in range(_CLOSER_LOOKS):
            points = yield from _points(self._between(near, far))
            near, far = _first_step([near, *points, far], lambda point: not point.is_accepted)
        inner = near.value - math.copysign(abs(near.value) / 1000, far.value - near.value)
        rounded = [_roundest(*sorted((inner, end.value))) for end in (far, near)]
        points = yield from _points(np.array(rounded))
        return next((point for point in points if point.is_accepted), near)

    def _narrowed(self, near: Point, far: Point, rival: int, precision: float) -> Search[tuple[Point, Point]]:
        """The two sides of where a rival overtakes: by secants while those close in, and else by cuts."""

        def lead(point: Point) -> float:
            slack = _LAST_DIGITS * np.abs(point.benefit).max()
            return float(point.benefit[self.best] - point.benefit[rival] + slack)

        tried = [point for point in (near, far) if point.is_accepted]
        least_size = 1e-3 * abs(far.value - near.value)
        is_closing_in = True
        while abs(far.value - near.value) > (step := precision * max(abs(far.value), least_size)):
            tried.sort(key=lambda point: abs(lead(point)))
            low, high = sorted((near.value, far.value))
            guess = _secant([(point.value, lead(point)) for point in tried[:2]])
            if is_closing_in and low - step <= guess <= high + step:
                values = np.array([guess]).clip(low + step / 2, high - step / 2)
            else:
                values = self._between(near, far)
            points = yield from _points(values)
            near, far = _first_step([near, *points, far], lambda point: lead(point) < 0)
            is_closing_in = any(abs(lead(point)) < abs(lead(tried[0])) / 2 for point in points)
            tried += [point for point in points if point.is_accepted]
        return near, far

    def _blur(self, near: Point, far: Point, rival: int) -> float:
        """How far the input must move between two points, for a lead to change by more than rounding."""
        change = far.benefit - near.benefit
        slope = (change[rival] - change[self.best]) / abs(far.value - near.value)
        return float(_LAST_DIGITS * np.abs(near.benefit).max() / slope) if slope > 0 else 0.0

    def _between(self, near: Point, far: Point) -> Floats:
        return np.linspace(near.value, far.value, 3 if self.is_slow else 9)[1:-1]

    def _up_to_the_turn(self, tried: list[Point]) -> list[Point]:
        """In order from the first, and no further than one at which another arm is best."""
        ordered = sorted(tried, key=lambda point: abs(point.value - tried[0].value))
        last = next((at for at, point in enumerate(ordered) if self.has_turned(point)), len(ordered))
        return ordered[: last + 1]

    def _doubtful_gaps(self, tried: list[Point]) -> list[int]:
        """The points after which the best arm may change unseen."""
        benefit = np.array([point.benefit for point in tried])
        is_accepted = np.isfinite(benefit).all(axis=1)
        is_doubtful = is_accepted[:-1] != is_accepted[1:]
        lead = benefit[:, [self.best]] - benefit
        before, middle, after = lead[:-2], lead[1:-1], lead[2:]
        depth = denoised(np.maximum(before, after) - middle, np.abs(benefit[1:-1]).max(axis=1, keepdims=True))
        dips = ((middle < before) & (middle <= after) & (depth > _DEEP_DIP * np.abs(middle))).any(axis=1)
        is_doubtful[:-1] |= dips
        is_doubtful[1:] |= dips
        return np.flatnonzero(is_doubtful).tolist()


def _points(values: Floats) -> Search[list[Point]]:
    benefits = yield values
    return list(map(Point, values.tolist(), benefits))


def _first_step(points: list[Point], is_past: Callable[[Point], bool]) -> tuple[Point, Point]:
    """The first point after the start that is past something, as the last is, and the one before it."""
    at = next((at for at in range(1, len(points)) if is_past(points[at])), len(points) - 1)
    return points[at - 1], points[at]


def _secant(points: list[tuple[float, float]]) -> float:
    """Where the line through two points is 0; NaN if there is no such line."""
    if len(points) < 2 or points[0][1] == points[1][1]:
        return math.nan
    (x, y), (other_x, other_y) = points
    return x - y * (other_x - x) / (other_y - y)


def _roundest(low: float, high: float) -> float:
    """The number of fewest figures from one to another, so that a step at 5 is not put at 4.9999999998.

    >>> _roundest(4.9999999998, 5.0000000001), _roundest(0.1231, 0.1249), _roundest(-1e-12, 3e-12)
    (5.0, 0.124, 0.0)
    """
    middle = (low + high) / 2
    rounded = (float(f"{middle:.{figures}g}") for figures in range(1, 18))
    return next(value for value in (0.0, *rounded) if low <= value <= high)
