"""The steps on which an arm of the trial is changed into an external comparator."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.clock import tolerance
from npvcore._estimation.multistate.product_integral import Jumps, Network, ProductIntegral
from npvcore._models.from_records.model import RecordsModel
from npvcore._models.projection.grid import network_of

_MOST_TIMES, _EVEN_TIMES = 3000, 200
NOBODY = 1e-9


class Course(NamedTuple):
    occupancy: Floats
    """(times, states)."""
    transitions: Floats
    """(steps, arrows), where the arrows are the diagram's, and then any that the life table adds."""


class Steps:
    """Within the data a step ends at a time of the records, where all its transitions happen.

    Past the data, or among very many records, transitions are spread over a step.
    """

    def __init__(self, trial: RecordsModel, arm: int, marks: Sequence[float]) -> None:
        """Steps also end at the ``marks``, and at the edges of the items on the study's clock."""
        records, span, grid = trial.records, trial.span, trial.records.projection_grid
        seen = span.curves_from
        if seen is None:
            seen = max(min(span.last_time, trial.known_until()[arm]), span.horizon)
        recorded = records.histories.times[(records.histories.times > 0) & (records.histories.times <= seen)]
        some = recorded[:: len(recorded) // _MOST_TIMES + 1]
        times = np.unique([*some, *np.linspace(0, seen, _EVEN_TIMES + 1), *(grid.times if grid else ())])
        windows = [window for window in trial.layout.windows if not window.on_state_clock]
        edges = [edge for window in windows for edge in (window.after, window.until, window.at or 0)]
        times = np.union1d(times, [mark for mark in (*marks, *edges) if mark < times[-1]])
        self.times = times[np.append(np.diff(times) > 4 * tolerance(times[1:]), True)]
        self.lengths = np.diff(self.times)
        self.middles = self.times[1:] - self.lengths / 2
        self.is_past_data = self.middles > seen
        self.is_spread = self.is_past_data | (len(recorded) > _MOST_TIMES) | bool(records.panel)
        self.waning = self.floor = np.zeros(len(self.lengths))
        """The floor is the rise of the general population's cumulative hazard."""
        if grid:
            self.waning = grid.assumed.waned(self.middles) * self.is_past_data
        if grid and records.general and records.general.table:
            expected = records.general.of_arms[arm].expected_at_ratio
            self.floor = np.diff(expected.cumulative(self.times)) * self.is_past_data
        unit = np.eye(len(trial.diagram.states))
        self.network = grid.network if grid else network_of(trial.diagram, np.zeros(len(unit), bool), (), ())
        self.leaves, self.enters = unit[self.network.sources], unit[self.network.targets]
        """(arrows, states)."""

    def means(self, course: Course) -> Floats:
        """Shape (steps, states): the probabilities during each step."""
        changes = np.diff(course.occupancy, axis=0)
        return np.asarray(course.occupancy[:-1] + changes * self.is_spread[:, None] / 2)

    def carried(self, increments: Floats, at_risk: Floats) -> Floats:
        """Past the data, where next to nobody is left to tell a hazard, the last one carries on."""
        is_told = (at_risk > NOBODY) | ~self.is_past_data[:, None]
        last = np.maximum.accumulate(np.arange(len(increments))[:, None] * is_told)
        lengths = self.lengths[:, None]
        return np.asarray(np.take_along_axis(increments / lengths, last, 0) * lengths)

    def occupancy(self, start: Floats, matrices: Floats) -> Floats:
        """Shape (times, states): the product integral of one matrix I + dA for each step."""
        states = len(start)
        sources, targets = np.divmod(np.flatnonzero(1 - np.eye(states)), states)
        increments = matrices[:, sources, targets]
        step, edge = np.divmod(np.flatnonzero(increments), len(sources))
        pairs = Network(states, sources, targets, np.zeros(len(sources), dtype=bool))
        jumps = Jumps.plain(step + 1, edge, increments[step, edge])
        risk = np.ones((len(sources), 1))
        integral = ProductIntegral(pairs, states, self.times, jumps, risk, np.zeros((2, 3, 1)))
        return integral.propagate(start[:, None]).occupancy
