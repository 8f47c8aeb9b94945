"""What partitioned survival takes from the records: two endpoints, and the share of exits that are deaths."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, sums_by
from npvcore._core.clock import count_before
from npvcore._core.diagram import Diagram
from npvcore._errors import Finding, Remedy, refusal
from npvcore._models.extrapolation.observed import FEWEST_PATIENTS, Observed
from npvcore._models.extrapolation.sample import Outcome
from npvcore._models.extrapolation.shares import Shares
from npvcore._models.projection.partition import NEEDS, PROGRESSION_FREE, SURVIVAL, Partition
from npvcore._settings.schema import Settings

BY_TRANSITIONS = Remedy.setting("Give each transition its own curve", "extrapolation.structure", None)
NO_LATER_START = (
    "Partitioned survival follows all the patients from time 0, so what follows a chosen state is blank past "
    "the data."
)


def partition_for(diagram: Diagram, settings: Settings) -> Partition | None:
    """None unless it is asked for. What its two curves cannot tell is refused."""
    if settings.extrapolation is None or settings.extrapolation.structure != "partitioned":
        return None
    if (partition := Partition.of(diagram)) is None:
        text = f"Partitioned survival needs {NEEDS}. This diagram is another, so use the transition model."
        raise refusal(Finding(text, (BY_TRANSITIONS,), "extrapolation.structure"))
    for is_given, what, remedy in (
        (
            settings.extrapolation.cure,
            "a cure",
            Remedy.setting("Remove the cure", "extrapolation.cure", None),
        ),
        (
            settings.model.start_state,
            "a chosen start",
            Remedy.setting("Start as in the data", "model.start_state", None),
        ),
    ):
        if is_given:
            text = (
                f"Partitioned survival has one curve of survival for all the patients, and {what} needs that "
                "of one state. Use the transition model, or do without."
            )
            raise refusal(Finding(text, (BY_TRANSITIONS, remedy), "extrapolation.structure"))
    return partition


def endpoints_of(diagram: Diagram, partition: Partition) -> list[Outcome]:
    """Progression-free and overall survival."""
    first, later, dead = partition
    exits = tuple(np.flatnonzero(diagram.sources == first).tolist())
    deaths = tuple(np.flatnonzero(diagram.targets == dead).tolist())
    leaving = f"Leaving {diagram.states[first]}"
    return [
        Outcome(PROGRESSION_FREE, ("endpoints", "progression_free"), leaving, (first,), exits),
        Outcome(SURVIVAL, ("endpoints", "survival"), "Death from any state", (first, later), deaths),
    ]


@dataclass(frozen=True, eq=False)
class DeathShare(Shares):
    """Of one arm's exits from the first state, by period. The projection reads it as it does a hazard."""

    breaks: Floats
    on_state_clock = is_jump = False

    @classmethod
    def of(cls, observed: Observed, partition: Partition, breaks: Floats, arm: int) -> "DeathShare":
        """A period with few exits takes those of all periods, and then of all arms."""
        stays, cohort, count = observed.stays, observed.cohort, len(observed.weights)
        left = stays.take((stays.state == partition.first) & (stays.arrow >= 0))
        amounts = left.factor * np.array(
            [cohort.diagram.targets[left.arrow] == partition.dead, left.arrow >= 0]
        )
        cells = count_before(breaks, left.stop) * count + left.patient
        every = sums_by(cells, amounts, (len(breaks) + 1) * count).reshape(2, -1, count)
        counts = every * (cohort.histories.patients.arm == arm)
        for wider in (counts.sum(axis=1, keepdims=True), every.sum(axis=1, keepdims=True)):
            counts = np.where(np.count_nonzero(counts[1], axis=1)[:, None] >= FEWEST_PATIENTS, counts, wider)
        return cls(counts, observed.weights, breaks)

    def cumulative(self, times: Floats, terms: Floats, change: Floats | None = None) -> Floats:
        begins, ends = np.append(0, self.breaks), np.append(self.breaks, np.inf)
        shares = self.shares if change is None else self.shares + change
        return np.tile((times[:, None].clip(begins, ends) - begins) @ shares, (len(terms), 1))
