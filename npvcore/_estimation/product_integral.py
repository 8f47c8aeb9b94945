"""The product integral of section 2.2, for one covariate profile or a weighted set of them."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._data.histories.diagram import Diagram
from npvcore._data.layouts.rows import Columns
from npvcore._estimation.compiled import kernel


@dataclass(frozen=True)
class Jumps(Columns):
    """Increments of the integrated intensities, in order of tick; one for each tick and arrow at most."""

    tick: Ints
    arrow: Ints
    hazard: Floats

    def after(self, tick: int) -> "Jumps":
        """The later jumps, with ticks counted from this one."""
        first = np.searchsorted(self.tick, tick, side="right")
        return Jumps(self.tick[first:] - tick, self.arrow[first:], self.hazard[first:])


@dataclass(frozen=True)
class Propagated:
    occupancy: Floats
    moved: Floats
    """The probability that each jump is taken."""
    marked_occupancy: Floats
    """Occupancy during each step, with each profile multiplied by its sojourn mark."""
    marked_moved: Floats
    final: Floats
    """The probability of each state and profile at the last tick."""
    first_scaled: float
    """The first time at which a profile's jumps out of a state had to be scaled down to 1."""


def propagate(
    diagram: Diagram,
    times: Floats,
    jumps: Jumps,
    start: Floats,
    risk: Floats | None = None,
    marks: Floats | None = None,
    exponential_marks: tuple[bool, bool] = (False, False),
    exponential_form: bool = False,
) -> Propagated:
    """Carry probability forward through the jumps, and add it up over the profiles.

    Parameters
    ----------
    start : (states, profiles) probabilities that sum to 1.
    risk : (arrows, profiles) multipliers of the jumps.
    marks : (2, 3, profiles) coefficients of 1, t and t² in each profile's part of the cost models'
        linear predictors, for sojourns and for moves. ``exponential_marks`` says which have a log link.
    exponential_form : stay with probability exp(−ΣdA), as in section 3.6, rather than 1 − ΣdA.
    """
    profiles = start.shape[1]
    final = np.array(start, order="C")
    occupancy, moved, marked, marked_moved, first_scaled = _propagate(
        times,
        jumps.tick,
        jumps.arrow,
        jumps.hazard,
        diagram.sources,
        diagram.targets,
        final,
        np.ones((len(diagram.arrows), profiles)) if risk is None else np.ascontiguousarray(risk),
        np.zeros((2, 3, profiles)) if marks is None else np.ascontiguousarray(marks),
        marks is not None and bool(marks[:, 1:].any()),
        exponential_marks,
        exponential_form,
    )
    return Propagated(
        np.clip(occupancy, 0, 1, out=occupancy), moved, marked, marked_moved, final, first_scaled
    )


@kernel
def _set_marks(out: Floats, terms: Floats, time: float, exponential: bool) -> None:
    for q in range(len(out)):
        predictor = terms[0, q] + time * (terms[1, q] + time * terms[2, q])
        out[q] = np.exp(min(predictor, 300.0)) if exponential else predictor


@kernel
def _propagate(
    times: Floats,
    tick: Ints,
    arrow: Ints,
    hazard: Floats,
    sources: Ints,
    targets: Ints,
    mass: Floats,
    risk: Floats,
    marks: Floats,
    marks_vary: bool,
    exponential_marks: tuple[bool, bool],
    exponential_form: bool,
) -> tuple[Floats, Floats, Floats, Floats, float]:
    states, profiles = mass.shape
    occupancy, marked = np.zeros((len(times), states)), np.zeros((len(times), states))
    moved, marked_moved = np.zeros(len(tick)), np.zeros(len(tick))
    stay_mark, move_mark, marked_now = np.zeros(profiles), np.zeros(profiles), np.zeros(states)
    leaving, flow = np.zeros((states, profiles)), np.zeros((len(sources), profiles))
    first_scaled = np.inf
    for h in range(states):
        for q in range(profiles):
            occupancy[0, h] += mass[h, q]
    first = 0
    for k in range(1, len(times)):
        if marks_vary or k == 1:
            _set_marks(stay_mark, marks[0], (times[k - 1] + times[k]) / 2, exponential_marks[0])
            _set_marks(move_mark, marks[1], times[k], exponential_marks[1])
            for h in range(states):
                marked_now[h] = 0.0
                for q in range(profiles):
                    marked_now[h] += mass[h, q] * stay_mark[q]
        for h in range(states):
            occupancy[k, h], marked[k, h] = occupancy[k - 1, h], marked_now[h]
        end = first
        while end < len(tick) and tick[end] == k:
            a, h, jump = arrow[end], sources[arrow[end]], hazard[end]
            for q in range(profiles):
                leaving[h, q] += jump * risk[a, q]
            end += 1
        for j in range(first, end):
            a, h, jump = arrow[j], sources[arrow[j]], hazard[j]
            scaled = 0
            for q in range(profiles):
                flow[a, q] = mass[h, q] * jump * risk[a, q]
                scaled += leaving[h, q] > 1 + 1e-9
            if exponential_form:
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
            total, stay_total, move_total = 0.0, 0.0, 0.0
            for q in range(profiles):
                total += flow[a, q]
                stay_total += flow[a, q] * stay_mark[q]
                move_total += flow[a, q] * move_mark[q]
            for q in range(profiles):
                mass[h, q] -= flow[a, q]
            for q in range(profiles):
                mass[to, q] += flow[a, q]
            for q in range(profiles):
                leaving[h, q] = 0.0
            moved[j], marked_moved[j] = total, move_total
            occupancy[k, h] -= total
            occupancy[k, to] += total
            marked_now[h] -= stay_total
            marked_now[to] += stay_total
        first = end
    return occupancy, moved, marked, marked_moved, first_scaled
