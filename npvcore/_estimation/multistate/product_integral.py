"""The product integral, for one profile or a weighted set of them: Gardiner, Liu and Luo, section 2.2.

    p(k) = p(k − 1) (I + dA(k)),    dA_hj(k | z) = hazard_hj(k) × risk_hj(z), as in eq. 3.

p has the shape (rows, profiles). Step k is (times[k − 1], times[k]], and is lived with p(k − 1); its jumps
come at its end, all from that same p.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Columns, Floats, Ints, Mask
from npvcore._core.diagram import Diagram
from npvcore._estimation.compiled import kernel

Form = tuple[Floats, bool, bool, bool, bool]
"""For a kernel: the marks, whether they vary, which two have a log link, and the exponential form."""


class Network(NamedTuple):
    """Rows that hold probability, and edges that move it. The first of each are the states and the arrows."""

    rows: int
    sources: Ints
    targets: Ints
    copies: Mask
    """True for an edge that adds to its target and takes nothing from its source."""

    @classmethod
    def of(cls, diagram: Diagram) -> "Network":
        copies = np.zeros(len(diagram.arrows), dtype=bool)
        return cls(len(diagram.states), diagram.sources, diagram.targets, copies)


@dataclass(frozen=True)
class Jumps(Columns):
    """Increments of the integrated intensities, in order of tick; one for each tick and edge at most."""

    tick: Ints
    edge: Ints
    hazard: Floats
    fixed: Mask
    """True where everyone leaves the source, so that its jumps are scaled to add up to 1."""
    gain: Floats
    """What arrives, for each unit that sets out."""

    @classmethod
    def plain(cls, tick: Ints, arrow: Ints, hazard: Floats, fixed: Mask | None = None) -> "Jumps":
        return cls(
            tick, arrow, hazard, np.zeros(len(tick), bool) if fixed is None else fixed, np.ones(len(tick))
        )

    def count_through(self, tick: int) -> int:
        return int(np.searchsorted(self.tick, tick, side="right"))

    def after(self, tick: int) -> "Jumps":
        """The later jumps, with ticks counted from this one."""
        later = slice(self.count_through(tick), None)
        return Jumps(
            self.tick[later] - tick, self.edge[later], self.hazard[later], self.fixed[later], self.gain[later]
        )


class Propagated(NamedTuple):
    """Sums over the profiles. Shapes are (ticks, rows) and (jumps,)."""

    occupancy: Floats
    moved: Floats
    """The probability that each jump is taken."""
    marked_occupancy: Floats
    """Occupancy during each step, with each profile multiplied by its sojourn mark."""
    marked_moved: Floats
    final: Floats
    """(rows, profiles) at the last tick."""
    first_scaled: float
    """The first time at which a profile's jumps out of a state had to be scaled down to 1."""


@dataclass(frozen=True)
class ProductIntegral:
    """How probability moves, for each of some profiles."""

    network: Network
    states: int
    times: Floats
    jumps: Jumps
    risk: Floats
    """(edges, profiles): multipliers of the jumps."""
    marks: Floats
    """(2, 3, profiles): the coefficients of 1, t and t² in each profile's part of the cost models' linear
    predictors, for sojourns and for transitions."""
    exponential_marks: tuple[bool, bool] = (False, False)
    """Which of the two have a log link."""
    exponential_form: bool = False
    """Stay with probability exp(−ΣdA), as in their section 3.6, rather than 1 − ΣdA."""

    @classmethod
    def of_one(cls, diagram: Diagram, times: Floats, jumps: Jumps) -> "ProductIntegral":
        """For one profile, which takes the jumps as they are."""
        risk = np.ones((len(diagram.arrows), 1))
        return cls(Network.of(diagram), len(diagram.states), times, jumps, risk, np.zeros((2, 3, 1)))

    @property
    def marks_vary(self) -> bool:
        return bool(self.marks[:, 1:].any())

    @property
    def form(self) -> Form:
        return self.marks, self.marks_vary, *self.exponential_marks, self.exponential_form

    def split(self, tick: int, time: float) -> tuple["ProductIntegral", "ProductIntegral"]:
        """Up to a tick, and from a time during the step that follows it."""
        later = replace(self, times=np.maximum(self.times[tick:], time), jumps=self.jumps.after(tick))
        return replace(self, times=self.times[: tick + 1]), later

    def propagate(self, start: Floats) -> Propagated:
        """Carry probability (rows, profiles) forward through the jumps."""
        jumps = self.jumps
        final = np.array(start, order="C")
        of_jumps = (jumps.tick, jumps.edge, jumps.hazard, jumps.fixed, jumps.gain)
        occupancy, moved, marked, marked_moved, first_scaled = _propagate(
            self.times, of_jumps, self.network[1:], final, self.risk, self.form
        )
        np.clip(occupancy[:, : self.states], 0, 1, out=occupancy[:, : self.states])
        return Propagated(occupancy, moved, marked, marked_moved, final, first_scaled)


@kernel
def set_marks(out: Floats, terms: Floats, time: float, exponential: bool) -> None:
    for q in range(len(out)):
        predictor = terms[0, q] + time * (terms[1, q] + time * terms[2, q])
        out[q] = np.exp(min(predictor, 300.0)) if exponential else predictor


@kernel
def _propagate(
    times: Floats,
    jumps: tuple[Ints, Ints, Floats, Mask, Floats],
    edges: tuple[Ints, Ints, Mask],
    mass: Floats,
    risk: Floats,
    form: Form,
) -> tuple[Floats, Floats, Floats, Floats, float]:
    tick, arrow, hazard, fixed, gain = jumps
    sources, targets, copies = edges
    marks, marks_vary, log_stay, log_transition, exponential_form = form
    states, profiles = mass.shape
    occupancy, marked = np.zeros((len(times), states)), np.zeros((len(times), states))
    moved, marked_moved = np.zeros(len(tick)), np.zeros(len(tick))
    stay_mark, transition_mark, marked_now = np.zeros(profiles), np.zeros(profiles), np.zeros(states)
    leaving, flow = np.zeros((states, profiles)), np.zeros((len(sources), profiles))
    first_scaled = np.inf
    for h in range(states):
        for q in range(profiles):
            occupancy[0, h] += mass[h, q]
    first = 0
    for k in range(1, len(times)):
        if marks_vary or k == 1:
            set_marks(stay_mark, marks[0], (times[k - 1] + times[k]) / 2, log_stay)
            set_marks(transition_mark, marks[1], times[k], log_transition)
            for h in range(states):
                marked_now[h] = 0.0
                for q in range(profiles):
                    marked_now[h] += mass[h, q] * stay_mark[q]
        for h in range(states):
            occupancy[k, h], marked[k, h] = occupancy[k - 1, h], marked_now[h]
        end = first
        while end < len(tick) and tick[end] == k:
            a, h, jump = arrow[end], sources[arrow[end]], hazard[end]
            if not copies[a]:
                for q in range(profiles):
                    leaving[h, q] += jump * risk[a, q]
            end += 1
        for j in range(first, end):
            a, h, jump = arrow[j], sources[arrow[j]], hazard[j]
            scaled = 0
            for q in range(profiles):
                flow[a, q] = mass[h, q] * jump * risk[a, q]
                scaled += leaving[h, q] > 1 + 1e-9
            if fixed[j]:
                for q in range(profiles):
                    flow[a, q] /= max(leaving[h, q], 1e-300)
            elif exponential_form:
                for q in range(profiles):
                    if leaving[h, q] > 0:
                        flow[a, q] *= -np.expm1(-leaving[h, q]) / leaving[h, q]
            elif scaled:
                for q in range(profiles):
                    if leaving[h, q] > 1 + 1e-9 and mass[h, q] > 1e-12:
                        first_scaled = min(first_scaled, times[k])
                    flow[a, q] /= max(leaving[h, q], 1.0)
        for j in range(first, end):
            a, h, to = arrow[j], sources[arrow[j]], targets[arrow[j]]
            total, stay_total, transition_total = 0.0, 0.0, 0.0
            for q in range(profiles):
                total += flow[a, q]
                stay_total += flow[a, q] * stay_mark[q]
                transition_total += flow[a, q] * transition_mark[q]
            taken, given = 0.0 if copies[a] else 1.0, gain[j]
            for q in range(profiles):
                mass[h, q] -= taken * flow[a, q]
            for q in range(profiles):
                mass[to, q] += given * flow[a, q]
            for q in range(profiles):
                leaving[h, q] = 0.0
            moved[j], marked_moved[j] = total, transition_total
            occupancy[k, h] -= taken * total
            occupancy[k, to] += given * total
            marked_now[h] -= taken * stay_total
            marked_now[to] += given * stay_total
        first = end
    return occupancy, moved, marked, marked_moved, first_scaled
