"""What curves are fitted to: times at risk of one outcome, from patients' histories or from anywhere else."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Columns, Floats, Ints, Mask, divide, running_total, sum_by
from npvcore._core.diagram import Diagram, arrow_label


@dataclass(frozen=True)
class Outcome:
    """A transition, or an endpoint that any of several transitions reaches."""

    number: int
    ends: tuple[str, str]
    """Its keys in the results."""
    label: str
    states: tuple[int, ...]
    """In which patients are at risk."""
    arrows: tuple[int, ...]

    @classmethod
    def of_transition(cls, diagram: Diagram, arrow: int) -> "Outcome":
        ends = diagram.arrows[arrow]
        return cls(arrow, ends, arrow_label(*ends), (int(diagram.sources[arrow]),), (arrow,))


@dataclass(frozen=True)
class Sample(Columns):
    """Each row is at risk on (entry, exit], in years, so one that is censored at t is at risk at t."""

    entry: Floats
    exit: Floats
    ended: Mask
    """Whether the outcome came at the exit."""
    weights: Floats
    """All above 0."""
    arm: Ints
    terms: Floats
    """(rows, columns of a design)."""
    patient: Ints
    factor: Floats
    """A row's weight over its patient's."""
    background: Floats
    """A known hazard at the exit, to which a curve is added."""

    @classmethod
    def of(
        cls, entry: Floats, exit: Floats, ended: Mask, weights: Floats, arm: Ints, terms: Floats
    ) -> "Sample":
        """With a patient for each row, and no known hazard."""
        rows = len(entry)
        return cls(entry, exit, ended, weights, arm, terms, np.arange(rows), np.ones(rows), np.zeros(rows))

    def of_arm(self, arm: int) -> "Sample":
        return self.take(self.arm == arm)

    def at_risk(self, times: Floats, weights: Floats) -> Floats:
        """The sum of these weights of the rows at each time."""

        def before(ends: Floats) -> Floats:
            order = np.argsort(ends)
            return running_total(weights[order])[np.searchsorted(ends[order], times)]

        return before(self.entry) - before(self.exit)

    def events(self) -> tuple[Floats, Floats, Floats]:
        """The distinct times of the outcome, with the weight that has it then, and the weight at risk."""
        times, which = np.unique(self.exit[self.ended], return_inverse=True)
        return times, sum_by(which, self.weights[self.ended], len(times)), self.at_risk(times, self.weights)

    def residuals(self) -> Floats:
        """Each row's martingale residual: its outcome, less the Nelson–Aalen hazard of its time at risk."""
        times, events, at_risk = self.events()
        cumulative = running_total(divide(events, at_risk.round(9)))
        at_entry, at_exit = cumulative[np.searchsorted(times, [self.entry, self.exit], side="right")]
        return np.asarray(self.ended - (at_exit - at_entry))
