"""The steps, arrows and assumptions within which fitted hazards become a cohort trace."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from npvcore._arrays import Floats, Mask, running_total
from npvcore._core.clock import tolerance
from npvcore._core.diagram import Diagram
from npvcore._core.flows import PaymentWindow
from npvcore._models.projection.solver import Hazards, Network, durations_to, project, steps_from

MOMENT = 1e-6
"""What happens at one time in a state is spread over so many years."""
FASTEST = 1e6


class Table(NamedTuple):
    values: Floats
    """(profiles, ·), as `Hazards` has them."""
    on_state_clock: bool

    def plus(self, more: Floats | float) -> "Table":
        return Table(self.values + more, self.on_state_clock)


Tables = dict[tuple[int, int], Table]
"""By arrow and by role, which is 1 for the reference arm's."""


class Hazard(Protocol):
    """Of one transition."""

    @property
    def on_state_clock(self) -> bool: ...

    @property
    def is_jump(self) -> bool: ...

    def cumulative(self, times: Floats, terms: Floats, change: Floats | None = None) -> Floats:
        """Shape (profiles, ascending times), with the parameters changed a little on request."""


H = TypeVar("H", bound=Hazard)


@dataclass(frozen=True)
class Assumptions:
    """All that a projection needs beside its hazards. Times are years, and masks go by state."""

    diagram: Diagram
    time_scale: float
    """Sets the length of the first steps."""
    origin: float
    """How long the first state's clock has run at time 0."""
    is_reset: Mask
    cost_periods: Floats
    jumps: list[tuple[int, float, float]]
    """The arrow of each transition that comes at a set time in its state, and the two ends of that moment."""
    waning: tuple[float, float] | None
    reference: int | None
    """The arm whose hazards the others' wane to."""
    cure: tuple[int, float] | None
    death_state: int | None
    is_death: Mask
    is_added: bool
    """Whether the general population's hazard is added, and no floor."""

    def waned(self, times: Floats) -> Floats:
        """At each time, the part of an effect that has gone: from 0 to 1 in a straight line."""
        if not self.waning:
            return np.zeros(len(times))
        first, last = self.waning
        return np.clip((times - first) / max(last - first, 1e-12), 0, 1)


@dataclass(frozen=True)
class Profiles:
    """What one arm's kinds of patient start from, and their hazards."""

    mass: Floats
    """(states, profiles)."""
    shares: Floats
    """(states, cohorts): how each state's probability is divided by the time spent in it."""
    durations: Floats
    """(states, cohorts): those times."""
    tables: Tables
    background: Floats
    """(profiles, steps): the general population's hazard."""
    factor: Floats | float = 1.0
    """On the fitted hazards: (steps,), or (arrows, steps)."""


class ProjectionGrid:
    """A *trace* has the shape (times, columns). Its columns are the probability of each state, and then, for
    the step up to that time, the years in each state and the transitions on each arrow, by band of time in
    the state.

    The arrows are the diagram's, and then those that take the population's deaths where it has none.
    """

    def __init__(
        self,
        assumed: Assumptions,
        windows: Sequence[PaymentWindow],
        begin: float,
        end: float,
        fineness: int = 1,
    ) -> None:
        self.assumed = assumed
        jumps = [edge for _, *edges in assumed.jumps for edge in edges]
        marks = [
            *assumed.cost_periods,
            *(edge - assumed.origin for edge in jumps),
            *(assumed.waning or ()),
            *(assumed.cure or ())[1:],
        ]
        self.times = steps_from(begin, end, assumed.time_scale, marks, fineness)
        self.middles = (self.times[:-1] + self.times[1:]) / 2
        is_reset = assumed.is_reset.copy()
        is_reset[assumed.diagram.sources[[arrow for arrow, *_ in assumed.jumps]]] = True
        edges = [*jumps, *assumed.cost_periods] if assumed.is_reset.any() else jumps
        network = network_of(assumed.diagram, is_reset, windows, edges, assumed.death_state)
        self.network = network._replace(is_death=assumed.is_death[network.targets])
        self.states, self.bands = len(network.is_living), len(network.edges)
        self.streams = self.states + len(network.sources)
        self._durations = np.zeros(2)
        if is_reset.any():
            longest = end + max(assumed.origin, 0)
            self._durations = np.union1d(durations_to(longest, assumed.time_scale), jumps)
        self._waning = assumed.waned(self.middles)
        self._is_active = np.ones((len(network.sources), len(self.middles)))
        if assumed.cure:
            state, time = assumed.cure
            self._is_active[network.sources == state] = self.middles < time

    def curves_of(self, transitions: Mapping[tuple[int, int], H], arm: int) -> dict[tuple[int, int], H]:
        """From those by arrow and arm, to one arm's by arrow and role."""
        roles = {self.assumed.reference: 1, arm: 0} if self._wanes(arm) else {arm: 0}
        return {
            (arrow, roles[whose]): transitions[arrow, whose]
            for arrow, whose in sorted(transitions)
            if whose in roles
        }

    def waning_of(self, arm: int) -> Floats:
        """For each step, the part of an arm's hazards that is the reference arm's."""
        return self._waning * self._wanes(arm)

    def table(self, curve: Hazard, terms: Floats, change: Floats | None = None) -> Table:
        """Differences of the cumulative hazard, which stay finite where the hazard is infinite at 0."""
        times = self._durations if curve.on_state_clock else self.times
        cumulative, lengths = curve.cumulative(times, terms, change), np.diff(times)
        if curve.is_jump:
            return Table(cumulative, True)
        rises = np.where(cumulative[:, 1:] > 1e12, np.inf, np.diff(cumulative)).clip(0, FASTEST * lengths)
        values = running_total(rises.T).T if curve.on_state_clock else rises / lengths
        return Table(values, curve.on_state_clock)

    def traces(self, arm: int, profiles: Profiles) -> Floats:
        """Shape (profiles, times, columns)."""
        steps, arrows = len(self.middles), len(self.network.sources)
        on_study = self._on_study_clock(arm, profiles, arrows)
        on_state = np.zeros((2, arrows, len(self._durations)))
        restarted = {key: table.values for key, table in profiles.tables.items() if table.on_state_clock}
        waning = self.waning_of(arm)
        factor = self._is_active * profiles.factor
        result = np.zeros((len(on_study), steps + 1, self.states + self.streams * self.bands))
        for profile in np.flatnonzero(profiles.mass.any(axis=0)):
            for (arrow, role), values in restarted.items():
                on_state[role, arrow] = values[profile]
            added = profiles.background[profile] * self.assumed.is_added
            floor = profiles.background[profile] - added
            hazards = Hazards(on_study[profile], self._durations, on_state, waning, factor, floor, added)
            mass = profiles.mass[:, profile, None] * profiles.shares
            occupancy, *amounts = project(self.times, self.network, hazards, mass, profiles.durations)
            result[profile, :, : self.states] = occupancy
            result[profile, 1:, self.states :] = np.concatenate(amounts, axis=1).reshape(steps, -1)
        return result

    def amounts(self, trace: Floats) -> Floats:
        """Shape (steps, streams, bands): a view of the years and the transitions."""
        return trace[..., 1:, self.states :].reshape(
            *trace.shape[:-2], len(self.middles), self.streams, self.bands
        )

    def worth(self, discount: Floats, per_unit: Floats, of_kinds: Floats) -> Floats:
        """Shape (results, times, columns): what each entry of a trace adds to each result, as a cost.

        The shapes are (results, steps), (steps, streams, bands, kinds) and (results, streams, kinds).
        """
        worth = np.zeros((len(discount), len(self.times), self.states + self.streams * self.bands))
        charged = discount[..., None, None] * np.einsum("ksbc,rsc->rksb", per_unit, of_kinds)
        worth[:, 1:, self.states : self.states + charged[0, 0].size] = charged.reshape(*discount.shape, -1)
        return worth

    def worth_of_states(self, marks: Floats, times: Floats) -> Floats:
        """Likewise, to the probability at each of the ``times`` of being in the states that are marked."""
        place = np.interp(times, self.times, np.arange(len(self.times)))
        nearness = np.maximum(1 - np.abs(place[:, None] - np.arange(len(self.times))), 0)
        worth = np.zeros((len(times), len(self.times), self.states + self.streams * self.bands))
        worth[..., : self.states] = nearness[..., None] * marks
        return worth

    def marked(self, traces: Floats, marks: Floats) -> Floats:
        """Each profile's trace with its years, and its transitions, times its two ``marks``."""
        counts = np.array([self.states * (1 + self.bands), (self.streams - self.states) * self.bands])
        return traces * np.repeat(marks, counts, axis=1)[:, None]

    def _on_study_clock(self, arm: int, profiles: Profiles, curves: int) -> Floats:
        """Shape (profiles, curves, steps), as they wane."""
        result = np.zeros((profiles.mass.shape[1], curves, len(self.middles)))
        waning = self.waning_of(arm)
        for (number, role), table in profiles.tables.items():
            if not table.on_state_clock:
                result[:, number] += table.values * (waning if role else 1 - waning)
        return result

    def _wanes(self, arm: int) -> bool:
        return self.assumed.reference not in (None, arm)


def network_of(
    diagram: Diagram,
    is_reset: Mask,
    windows: Sequence[PaymentWindow],
    edges: Sequence[float],
    dead: int | None = None,
) -> Network:
    """With bands of time in a state that end at the ``edges`` and at those of the windows.

    If the general population's deaths go to ``dead``, a living state with no arrow to it gets one.
    """
    sources, targets = diagram.sources, diagram.targets
    dying = np.full(len(diagram.states), -1)
    if dead is not None:
        dying = diagram.arrow_index[:, dead].copy()
        lacking = np.flatnonzero(diagram.is_living & (dying < 0))
        dying[lacking] = len(sources) + np.arange(len(lacking))
        sources = np.append(sources, lacking)
        targets = np.append(targets, np.full(len(lacking), dead))
    is_tracked = is_reset.copy()
    is_tracked[[window.state for window in windows]] = True
    bounds = [edge for window in windows for edge in _bounds_of(window) if edge > 0]
    bands = np.unique([*bounds, *edges, np.inf])
    is_death = ~diagram.is_living[targets]
    return Network(sources, targets, is_death, dying, diagram.is_living, is_reset, is_tracked, bands)


def due_by_band(window: PaymentWindow, network: Network) -> Floats:
    """Of a window on a state's clock, what a year in each band counts for."""
    low, high = _bounds_of(window)
    return ((network.edges > low) & (network.edges <= high)) / (1.0 if window.at is None else MOMENT)


def due_by_step(window: PaymentWindow, times: Floats) -> Floats:
    """Of a window on the study's clock, its years in each step, or 1 in the step of its one payment."""
    if window.at is None:
        return np.diff(times.clip(window.after, window.until))
    return np.diff(1.0 * (times >= window.at - tolerance(window.at)))


def _bounds_of(window: PaymentWindow) -> tuple[float, float]:
    if window.at is None:
        return window.after, window.until
    return (window.at - MOMENT, window.at) if window.at > MOMENT else (0.0, MOMENT)
