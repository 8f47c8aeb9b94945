"""The steps, arrows and assumptions within which the curves are run."""

from collections.abc import Sequence

import numpy as np

from npvcore._analysis.lifetime.arrow_curves import Curve
from npvcore._analysis.lifetime.lifetime import Chosen, Lifetime
from npvcore._arrays import Floats, running_total
from npvcore._data.histories.tallies import Shape
from npvcore._data.layouts.states import names_death
from npvcore._estimation.lifetime.projection import Hazards, Network, durations_to, project, steps_from

MOMENT = 1e-6
"""What is paid once, at a time in a state, is spread over so many years."""
_FASTEST = 1e6
Tables = dict[tuple[int, int], Floats]
"""By arrow and by role, which is 1 for the reference arm's: hazards (profiles, ·) as `Hazards` has them."""


def window_of(shape: Shape) -> tuple[float, float]:
    if shape.at is None:
        return shape.after, shape.until
    return (shape.at - MOMENT, shape.at) if shape.at > MOMENT else (0.0, MOMENT)


class Frame:
    """A *course* has the shape (times, columns). Its columns are the probability of each state, and then, for
    the step up to that time, the years in each state and the moves on each arrow, by band of time in the
    state.

    The arrows are the diagram's, and then those that take the population's deaths where it has none.
    """

    def __init__(self, lifetime: Lifetime, shapes: Sequence[Shape], begin: float, end: float) -> None:
        self.lifetime, settings = lifetime, lifetime.settings
        marks = [
            *lifetime.cost_periods,
            *(settings.waning or ()),
            *([settings.cure.after] if settings.cure else []),
        ]
        scale = float(lifetime.cohort.follow_up.max())
        self.times = steps_from(begin, end, scale, marks)
        self.network = network = _network(lifetime, shapes)
        self.states, self.bands = len(network.is_living), len(network.edges)
        self.streams = self.states + len(network.sources)
        self._durations = durations_to(end, scale) if network.is_reset.any() else np.zeros(2)
        self.middles = middles = (self.times[:-1] + self.times[1:]) / 2

        self._waning = np.zeros(len(middles))
        if settings.waning:
            first, last = settings.waning
            self._waning = np.clip((middles - first) / max(last - first, 1e-12), 0, 1)
        self._is_active = np.ones((self.states, len(middles)), dtype=bool)
        if settings.cure:
            self._is_active[lifetime.cured] = middles < settings.cure.after
        general = np.zeros(len(middles))
        if lifetime.expected is not None:
            general = lifetime.population.mortality_ratio * lifetime.expected.hazards(self.times)
        self._floor, self._added = (0 * general, general) if lifetime.is_added else (general, 0 * general)

    def curves_of(self, chosen: Chosen, arm: int) -> dict[tuple[int, int], Curve]:
        """By arrow and role."""
        arms = [arm, self.lifetime.reference] if self._wanes(arm) else [arm]
        every = {
            (arrow, role): each[own]
            for arrow, each in enumerate(chosen)
            for role, own in enumerate(arms)
            if own is not None
        }
        return {key: curve for key, curve in every.items() if curve is not None}

    def table(self, arrow: int, curve: Curve, terms: Floats, change: Floats | None = None) -> Floats:
        is_reset = self.network.is_reset[self.network.sources[arrow]]
        times = self._durations if is_reset else self.times
        cumulative, lengths = curve.cumulative(times, terms, change), np.diff(times)
        rises = np.where(cumulative[:, 1:] > 1e12, np.inf, np.diff(cumulative)).clip(0, _FASTEST * lengths)
        return running_total(rises.T).T if is_reset else rises / lengths

    def courses(self, arm: int, tables: Tables, mass: Floats, cohorts: tuple[Floats, Floats]) -> Floats:
        """One for each profile, from its ``mass`` (states, profiles).

        ``cohorts`` are the shares of each state's probability and their times in it, each (states, cohorts).
        """
        network, waning = self.network, self._waning * self._wanes(arm)
        steps, arrows, profiles = len(self.middles), len(network.sources), mass.shape[1]
        on_study, on_state = np.zeros((profiles, arrows, steps)), np.zeros((2, arrows, len(self._durations)))
        restarted = {key: own for key, own in tables.items() if network.is_reset[network.sources[key[0]]]}
        for (arrow, role), own in tables.items():
            if (arrow, role) not in restarted:
                on_study[:, arrow] += own * (waning if role else 1 - waning)
        result = np.zeros((profiles, steps + 1, self.states + self.streams * self.bands))
        for profile in np.flatnonzero(mass.any(axis=0)):
            for (arrow, role), own in restarted.items():
                on_state[role, arrow] = own[profile]
            hazards = Hazards(
                on_study[profile],
                self._durations,
                on_state,
                waning,
                self._is_active,
                self._floor,
                self._added,
            )
            occupancy, years, moves = project(
                self.times, network, hazards, mass[:, profile, None] * cohorts[0], cohorts[1]
            )
            result[profile, :, : self.states] = occupancy
            result[profile, 1:, self.states :] = np.concatenate([years, moves], axis=1).reshape(steps, -1)
        return result

    def amounts(self, course: Floats) -> Floats:
        """Shape (steps, streams, bands): a view of the years and the moves."""
        return course[..., 1:, self.states :].reshape(*course.shape[:-2], -1, self.streams, self.bands)

    def _wanes(self, arm: int) -> bool:
        return self.lifetime.reference not in (None, arm)


def _network(lifetime: Lifetime, shapes: Sequence[Shape]) -> Network:
    diagram, dead = lifetime.cohort.diagram, lifetime.death_state
    sources, targets, dying = diagram.sources, diagram.targets, np.full(len(diagram.states), -1)
    if dead is not None:
        dying = diagram.arrow_index[:, dead].copy()
        lacking = np.flatnonzero(diagram.is_living & (dying < 0))
        dying[lacking] = len(sources) + np.arange(len(lacking))
        sources, targets = np.append(sources, lacking), np.append(targets, np.full(len(lacking), dead))
    is_death = np.array([state == dead or names_death(name) for state, name in enumerate(diagram.states)])
    is_tracked = lifetime.is_reset.copy()
    is_tracked[[shape.state for shape in shapes]] = True
    edges = [edge for shape in shapes for edge in window_of(shape) if edge > 0]
    if lifetime.is_reset.any():
        edges += lifetime.cost_periods.tolist()
    return Network(
        sources,
        targets,
        (is_death & ~diagram.is_living)[targets],
        dying,
        diagram.is_living,
        lifetime.is_reset,
        is_tracked,
        np.unique([*edges, np.inf]),
    )
