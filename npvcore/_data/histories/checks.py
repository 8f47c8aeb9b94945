"""The one checker of histories. It names every kind of fault that it finds, with patients and rows."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from npvcore._arrays import Ints, Mask, starts_run
from npvcore._data.clock import tolerance
from npvcore._data.files.cells import Coded
from npvcore._data.histories.diagram import Diagram, arrow_label
from npvcore._data.layouts.rows import RawStays
from npvcore._data.layouts.source import Source
from npvcore._errors import InputError, listing


def check(source: Source, stays: RawStays, start: Ints, stop: Ints, diagram: Diagram, arms: Coded) -> None:
    """Refuse faulty histories. The stays are in order, and ``start`` and ``stop`` index their times."""
    faults = [*_arm_faults(source, arms), *_stay_faults(source, stays, start, stop, diagram)]
    if faults:
        raise InputError(
            "\n".join(map(str, faults)),
            patients=dict.fromkeys(chain.from_iterable(fault.patients for fault in faults)),
            rows=sorted(set(chain.from_iterable(fault.rows for fault in faults))),
        )


def _arm_faults(source: Source, arms: Coded) -> Iterator[InputError]:
    some_arm = np.zeros(len(source.ids), dtype=np.int64)
    some_arm[source.patient] = arms.codes
    torn = source.patient[arms.codes != some_arm[source.patient]]
    if len(torn):
        yield source.fault(
            np.flatnonzero(np.isin(source.patient, torn)),
            "A patient is in two arms",
            "Give every row of a patient the same arm, or give different patients different ids.",
        )


def _stay_faults(
    source: Source, stays: RawStays, start: Ints, stop: Ints, diagram: Diagram
) -> Iterator[InputError]:
    patient = source.patient[stays.position]
    explained = np.zeros(len(source.ids), dtype=bool)

    def report(faulty: Mask, cause: str, remedy: str, with_previous: bool = False) -> Iterator[InputError]:
        """Only a patient's first kind of fault is reported, since the others tend to follow from it."""
        at = np.flatnonzero(faulty & ~explained[patient])
        if len(at):
            explained[patient[at]] = True
            yield source.fault(stays.position[np.append(at, at - 1) if with_previous else at], cause, remedy)

    follows = ~starts_run(patient)
    previous_stop = np.roll(stop, 1)
    previous_state = np.roll(np.where(stays.target < 0, stays.state, stays.target), 1)
    moved = stays.target >= 0
    yield from report(
        np.minimum(stays.start, stays.stop) < -tolerance(0.0),
        "A time is negative",
        "Count time from the start of follow-up, and check for a code such as -99 that means missing.",
    )
    yield from report(stop < start, "A stay stops before it starts", "Correct or swap the two times.")
    yield from report(
        follows & (start < previous_stop),
        "Two stays overlap",
        "Start each stay when the one before it stops, and remove repeated rows.",
        with_previous=True,
    )
    final = ~diagram.is_living
    after_end = (final[stays.state] & (moved | (stop > start))) | (
        follows & final[previous_state] & (stays.state != previous_state)
    )
    culprits = np.where(final[stays.state], stays.state, previous_state)[after_end]
    names = listing(f'"{diagram.states[state]}"' for state in np.unique(culprits))
    yield from report(
        after_end,
        f"A stay or an event comes after death or another absorbing state ({names})",
        "Correct the time or the state, or remove the row. If patients do live on in that state, give it an "
        "arrow out, or list the states that end a history in diagram.absorbing.",
    )
    yield from report(
        follows & (start > previous_stop),
        "There is a gap between two stays",
        "Start each stay when the one before it stops, or add a row for the missing time.",
        with_previous=True,
    )
    yield from report(
        follows & (stays.state != previous_state),
        "The chain of states is broken, since a stay is not in the state that the one before it led to",
        "Correct the state, or add the missing transition.",
        with_previous=True,
    )
    undrawn = moved & (diagram.arrow_index[stays.state, stays.target] < 0)
    for state, target in np.unique(np.column_stack([stays.state[undrawn], stays.target[undrawn]]), axis=0):
        yield from report(
            undrawn & (stays.state == state) & (stays.target == target),
            f"The move {arrow_label(diagram.states[state], diagram.states[target])} is not an arrow in the "
            "diagram",
            "Add the arrow to the diagram (diagram.transitions), or correct the row.",
        )
