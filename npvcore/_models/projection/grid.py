"""The steps, arrows and assumptions within which the curves are run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, running_total
from npvcore._core.windows import Shape
from npvcore._data.histories.covariates import Design
from npvcore._models.extrapolation.arrow_curves import Curve
from npvcore._models.extrapolation.fixed_length import MOMENT, FixedLength
from npvcore._models.extrapolation.lifetime import Lifetime, Moves
from npvcore._models.projection.solver import Hazards, Network, durations_to, project, steps_from

_FASTEST = 1e6


class Table(NamedTuple):
    values: Floats
    """(profiles, ·), as `Hazards` has them."""
    on_state_clock: bool


Tables = dict[tuple[int, int], Table]
"""By arrow and by role, which is 1 for the reference arm's."""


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
        self.lifetime, settings, histories = lifetime, lifetime.settings, lifetime.cohort.histories
        jumps = [edge for move in lifetime.fixed.values() for edge in move.window]
        marks = [
            *lifetime.cost_periods,
            *(edge - histories.origin for edge in jumps),
            *(settings.waning or ()),
            *([settings.cure.after] if settings.cure else []),
        ]
        scale = float(lifetime.cohort.follow_up.max())
        self.times = steps_from(begin, end, scale, marks)
        self.network = network = _network(lifetime, shapes, jumps)
        self.states, self.bands = len(network.is_living), len(network.edges)
        self.streams = self.states + len(network.sources)
        self._durations = np.zeros(2)
        if network.is_reset.any():
            self._durations = np.union1d(durations_to(end + max(histories.origin, 0), scale), jumps)
        self.middles = middles = (self.times[:-1] + self.times[1:]) / 2

        self._waning = np.zeros(len(middles))
        if settings.waning:
            first, last = settings.waning
            self._waning = np.clip((middles - first) / max(last - first, 1e-12), 0, 1)
        self._is_active = np.ones((self.states, len(middles)), dtype=bool)
        if settings.cure:
            self._is_active[lifetime.cured] = middles < settings.cure.after

    def curves_of(self, moves: Moves, arm: int) -> Moves:
        """By arrow and role."""
        roles = {self.lifetime.reference: 1, arm: 0} if self._wanes(arm) else {arm: 0}
        return {
            (arrow, roles[whose]): curve for (arrow, whose), curve in sorted(moves.items()) if whose in roles
        }

    def table(self, curve: Curve | FixedLength, terms: Floats, change: Floats | None = None) -> Table:
        times = self._durations if curve.on_state_clock else self.times
        cumulative, lengths = curve.cumulative(times, terms, change), np.diff(times)
        if isinstance(curve, FixedLength):
            return Table(cumulative, True)
        rises = np.where(cumulative[:, 1:] > 1e12, np.inf, np.diff(cumulative)).clip(0, _FASTEST * lengths)
        return Table(
            running_total(rises.T).T if curve.on_state_clock else rises / lengths, curve.on_state_clock
        )

    def background(self, design: Design | None, terms: Floats) -> Floats:
        """The general population's hazards (profiles, steps), for rows of a route's design."""
        general = self.lifetime.general
        if general is None or general.table is None:
            return np.zeros((len(terms), len(self.middles)))
        return general.hazards(general.design.terms_from(design, terms), self.times)

    def courses(
        self, arm: int, tables: Tables, background: Floats, mass: Floats, cohorts: tuple[Floats, Floats]
    ) -> Floats:
        """One for each profile, from its ``mass`` (states, profiles).

        ``cohorts`` are the shares of each state's probability and their times in it, each (states, cohorts).
        """
        network, waning, is_added = self.network, self._waning * self._wanes(arm), self.lifetime.is_added
        steps, arrows, profiles = len(self.middles), len(network.sources), mass.shape[1]
        on_study, on_state = np.zeros((profiles, arrows, steps)), np.zeros((2, arrows, len(self._durations)))
        restarted = {key: table.values for key, table in tables.items() if table.on_state_clock}
        for (arrow, role), table in tables.items():
            if not table.on_state_clock:
                on_study[:, arrow] += table.values * (waning if role else 1 - waning)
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
                background[profile] * (not is_added),
                background[profile] * is_added,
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

    def worth(self, discount: Floats, per_unit: Floats, of_kinds: Floats) -> Floats:
        """Shape (results, times, columns): what each entry of a course adds to each result, as a cost.

        The shapes are (results, steps), (steps, streams, bands, kinds) and (results, streams, kinds).
        """
        worth = np.zeros((len(discount), len(self.times), self.states + self.streams * self.bands))
        charged = discount[..., None, None] * np.einsum("ksbc,rsc->rksb", per_unit, of_kinds)
        worth[:, 1:, self.states : self.states + charged[0, 0].size] = charged.reshape(*discount.shape, -1)
        return worth

    def marked(self, courses: Floats, marks: Floats) -> Floats:
        """Each profile's course with its years, and its moves, times its two ``marks``."""
        counts = np.array([self.states * (1 + self.bands), (self.streams - self.states) * self.bands])
        return courses * np.repeat(marks, counts, axis=1)[:, None]

    def _wanes(self, arm: int) -> bool:
        return self.lifetime.reference not in (None, arm)


def _network(lifetime: Lifetime, shapes: Sequence[Shape], jumps: list[float]) -> Network:
    diagram, dead = lifetime.cohort.diagram, lifetime.death_state
    sources, targets, dying = diagram.sources, diagram.targets, np.full(len(diagram.states), -1)
    if dead is not None:
        dying = diagram.arrow_index[:, dead].copy()
        lacking = np.flatnonzero(diagram.is_living & (dying < 0))
        dying[lacking] = len(sources) + np.arange(len(lacking))
        sources, targets = np.append(sources, lacking), np.append(targets, np.full(len(lacking), dead))
    is_reset = lifetime.is_reset.copy()
    is_reset[diagram.sources[[arrow for arrow, _ in lifetime.fixed]]] = True
    is_tracked = is_reset.copy()
    is_tracked[[shape.state for shape in shapes]] = True
    edges = [edge for shape in shapes for edge in window_of(shape) if edge > 0] + jumps
    if lifetime.is_reset.any():
        edges += lifetime.cost_periods.tolist()
    return Network(
        sources,
        targets,
        lifetime.is_death[targets],
        dying,
        diagram.is_living,
        is_reset,
        is_tracked,
        np.unique([*edges, np.inf]),
    )
