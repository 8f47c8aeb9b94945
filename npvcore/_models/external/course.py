"""An arm's probabilities and transitions, step by step, and what hazard ratios make of them.

Within the data a step ends at a time of the records, where all its transitions happen. Past the data, or
among very many records, transitions are spread over a step.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, divide, running_total
from npvcore._models.projection.partition import Partition

_NOBODY = 1e-9
_CERTAIN = 700.0


@dataclass(frozen=True)
class Course:
    occupancy: Floats
    """(times, states)."""
    transitions: Floats
    """(steps, arrows)."""


@dataclass(frozen=True)
class Effect:
    """All that acts on the hazards of the arm that is borrowed."""

    ratios: Floats
    """(steps, endpoints or arrows)."""
    reference: Course | None = None
    """Whose hazards it wanes to."""


@dataclass(frozen=True)
class Steps:
    """The arrows are the diagram's, and then any that the life table adds."""

    times: Floats
    is_spread: Mask
    is_past_data: Mask
    waning: Floats
    floor: Floats
    """The rise of the general population's cumulative hazard, past the data."""
    sources: Ints
    targets: Ints
    is_living: Mask
    is_death: Mask
    """For each arrow, whether it counts towards the floor."""

    @cached_property
    def lengths(self) -> Floats:
        return np.diff(self.times)

    @cached_property
    def leaves(self) -> Floats:
        """(arrows, states)."""
        return 1.0 * (self.sources[:, None] == np.arange(len(self.is_living)))

    @cached_property
    def enters(self) -> Floats:
        return 1.0 * (self.targets[:, None] == np.arange(len(self.is_living)))

    def means(self, course: Course) -> Floats:
        """The probabilities during each step."""
        return np.asarray(
            course.occupancy[:-1] + np.diff(course.occupancy, axis=0) * self.is_spread[:, None] / 2
        )

    def by_transitions(self, like: Course, effect: Effect) -> Course:
        """The product integral of the multiplied increments; for spread transitions, the trapezoid rule."""
        early = np.where(self.is_spread, 0.5, 1.0)[:, None]
        # More cannot leave than are there, so where they would, the step is taken from its end.
        leaving = (like.transitions * np.maximum(effect.ratios, 1)) @ self.leaves
        early = early * (early * leaving <= self.means(like) * (1 + 1e-9))

        def increments(course: Course) -> Floats:
            at_risk = (early * course.occupancy[:-1] + (1 - early) * course.occupancy[1:])[:, self.sources]
            return self._carried(
                divide(course.transitions, np.maximum(at_risk, _NOBODY * course.transitions)),
                at_risk + course.transitions,
            )

        own = increments(like)
        new = self._multiplied(
            own, effect.ratios, increments(effect.reference) if effect.reference else 0 * own
        )
        deaths, new_deaths = ((each * self.is_death) @ self.leaves for each in (own, new))
        lacking = np.maximum(np.minimum(deaths, self.floor[:, None]) - new_deaths, 0)
        new = new + own * self.is_death * divide(lacking, deaths)[:, self.sources]
        change = np.einsum("ka,as,at->kst", new, self.leaves, self.enters - self.leaves, optimize=True)
        unit = np.eye(len(self.is_living))
        onward = (unit + early[..., None] * change) @ np.linalg.inv(unit - (1 - early[..., None]) * change)
        for doubling in range(len(onward).bit_length()):  # Each becomes the product of all up to it.
            onward[2**doubling :] = onward[: -(2**doubling)] @ onward[2**doubling :]
        occupancy = np.vstack([like.occupancy[0], like.occupancy[0] @ onward]).clip(0)
        return Course(
            occupancy, new * (early * occupancy[:-1] + (1 - early) * occupancy[1:])[:, self.sources]
        )

    def by_endpoints(
        self, like: Course, effect: Effect, partition: Partition | None
    ) -> tuple[Course, Floats]:
        """Also by how much, at each time, the first state's curve lies above survival and is capped."""
        first = partition.first if partition else int(self.is_living.argmax())

        def rises(course: Course) -> Floats:
            curves = np.column_stack([course.occupancy[:, first], course.occupancy @ self.is_living])
            falls = -np.diff(np.log(np.maximum(curves, 1e-300)), axis=0)
            return self._carried(falls.clip(0, _CERTAIN), curves[1:])

        own = rises(like)
        new = self._multiplied(own, effect.ratios, rises(effect.reference) if effect.reference else 0 * own)
        new = np.maximum(new, np.minimum(own, self.floor[:, None]))
        begun = np.array([like.occupancy[0, first], like.occupancy[0] @ self.is_living])
        free, alive = (begun * np.exp(-running_total(new))).T
        well, occupancy = np.minimum(free, alive), like.occupancy.copy()
        exits, deaths = -np.diff(well), -np.diff(alive)
        of_first = like.transitions * (self.sources == first)
        shares = divide(of_first, of_first.sum(axis=1, keepdims=True))
        shares = np.where(
            of_first.sum(axis=1, keepdims=True) > _NOBODY**1.5,
            shares,
            divide(of_first.sum(axis=0), of_first.sum()),
        )
        if partition is None:
            transitions = deaths[:, None] * shares
            return Course(
                like.occupancy[0] + running_total(transitions @ (self.enters - self.leaves)), transitions
            ), 0 * free
        onset, direct, later = (
            (self.sources == a) & (self.targets == b)
            for a, b in ((first, partition.later), (first, partition.dead), partition[1:])
        )
        is_apart = (free < alive)[1:] | (free < alive)[:-1]
        onsets = (
            np.maximum(shares @ onset * np.minimum(exits, -np.diff(free)) * is_apart, exits - deaths)
            if direct.any()
            else exits
        )
        transitions = (
            np.outer(onsets, onset)
            + np.outer(exits - onsets, direct)
            + np.outer(deaths - exits + onsets, later)
        )
        occupancy[:, list(partition)] = np.column_stack([well, alive - well, 1 - alive])
        return Course(occupancy, transitions.clip(0)), free - well

    def _multiplied(self, own: Floats, ratios: Floats, of_reference: Floats) -> Floats:
        """A ratio acts on the part of a hazard that has not yet waned to the reference arm's."""
        return np.asarray(
            own
            + (ratios - 1)
            * np.maximum(own - self.waning[:, None] * of_reference, 0)
            * (self.waning < 1)[:, None]
        )

    def _carried(self, increments: Floats, at_risk: Floats) -> Floats:
        """Past the data, where next to nobody is left to tell a hazard, the last one carries on."""
        steps = np.arange(len(increments))[:, None]
        last = np.maximum.accumulate(steps * ((at_risk > _NOBODY) | ~self.is_past_data[:, None]))
        return np.asarray(
            np.take_along_axis(increments / self.lengths[:, None], last, 0) * self.lengths[:, None]
        )
