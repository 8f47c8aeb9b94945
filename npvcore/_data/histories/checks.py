"""The one checker of histories. It names every kind of fault that it finds, with patients and rows."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import permutations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from npvcore._arrays import Floats, Ints, Mask, starts_run
from npvcore._core.clock import tolerance
from npvcore._core.diagram import Diagram, arrow_label
from npvcore._core.states import look_alike, names_death
from npvcore._data.files.cells import Coded
from npvcore._data.histories.histories import Patients
from npvcore._data.layouts.rows import RawStays
from npvcore._data.layouts.selection import repeated_rows
from npvcore._data.layouts.source import ONE_GROUP, Source
from npvcore._errors import Finding, InputError, Path, Remedy, listing, refusal
from npvcore._words import in_digits

_ENOUGH_ENTRANTS = 10


def check(source: Source, stays: RawStays, start: Ints, stop: Ints, diagram: Diagram, arms: Coded) -> None:
    """Refuse faulty histories. The stays are in order, and ``start`` and ``stop`` index their times."""
    faults = [*_arm_faults(source, arms), *_stay_faults(source, stays, start, stop, diagram)]
    if faults:
        raise refusal(*_blaming_spellings(source, stays, diagram, faults))


def check_entry(source: Source, entry: Floats, arm: Ints) -> None:
    """Refuse an arm in which nobody is observed from time 0, as where the times are ages."""
    by_arm = [np.sort(entry[arm == number]) for number in np.unique(arm)] if entry.any() else []
    if all(entries[0] == 0 for entries in by_arm) or source.data.layout == "panel":
        return
    data, remedies = source.data, []
    if data.layout == "wide" and "start" in source.columns and data.origin is None:
        changes: dict[Path, str] = {
            ("data", "columns", "date_zero"): source.columns["start"],
            ("data", "columns", "start"): "",
        }
        remedies.append(Remedy("Count from each patient's own entry", changes))
    if data.time_unit is not None:
        enough = max(entries[min(_ENOUGH_ENTRANTS, len(entries) // 2)] for entries in by_arm) or max(
            entries[0] for entries in by_arm
        )
        origin = math.ceil(round(enough * source.timing.units_per_year + (data.origin or 0), 6))
        label = f"Start everyone's clock at {in_digits(origin)} {data.time_unit}"
        remedies.append(Remedy.setting(label, "data.origin", origin))
    text = (
        "No patient of an arm is observed from time 0, so its starting states are unknown. Count time from "
        "each patient's entry into the study or, if the times are ages, say at which age to start."
    )
    raise refusal(Finding(text, tuple(remedies), "data.origin"))


@contextmanager
def blaming_copies(source: Source) -> Iterator[None]:
    """A row that was pasted twice causes faults of many kinds, so it is named in their place."""
    try:
        yield
    except InputError as error:
        data = source.data
        if "id" not in source.columns or data.layout == "cost-history" or not error.rows:
            raise
        suspects = np.asarray(pc.is_in(source.ids, pa.array(error.patients, pa.string())))[source.patient]
        if not suspects.any() or not repeated_rows(source.table.where(suspects), source.columns["id"]).any():
            raise
        copies = repeated_rows(source.table, source.columns["id"])
        is_shown = np.isin(source.patient, source.patient[copies]) & np.isin(source.table.rows, error.rows)
        effect = ", so that two stays overlap" if data.layout == "sojourns" else ""
        finding = source.finding(
            copies | is_shown,
            f"A row is an exact copy of another{effect}",
            "If nothing was meant to differ, remove repeated rows.",
            Remedy.setting("Leave out the copies", "data.repeated_rows", "exclude"),
        )
        raise refusal(replace(finding, setting="data.repeated_rows")) from None


def misspellings(stays: RawStays, diagram: Diagram) -> Iterator[tuple[int, int]]:
    """Each state whose name looks like a slip for that of a commoner one, with that one."""
    count = len(diagram.states)
    pairs = [
        (a, b) for a, b in permutations(range(count), 2) if look_alike(diagram.states[a], diagram.states[b])
    ]
    if pairs:
        uses = np.bincount(np.append(stays.state, stays.target[stays.target >= 0]), minlength=count)
        rank = [(uses[i], names_death(name), -i) for i, name in enumerate(diagram.states)]
        yield from ((a, b) for a, b in pairs if rank[a] < rank[b])


def respelling(source: Source, wrong: str, right: str) -> Remedy:
    return Remedy(f'Read "{wrong}" as "{right}"', source.relabelling(wrong, right))


def _blaming_spellings(
    source: Source, stays: RawStays, diagram: Diagram, faults: list[Finding]
) -> list[Finding]:
    for wrong, right in misspellings(stays, diagram):
        names = diagram.states[wrong], diagram.states[right]
        slip = source.finding(
            stays.position[(stays.state == wrong) | (stays.target == wrong)],
            f'The state "{names[0]}" looks like a misspelling of "{names[1]}"',
            "As it stands, it breaks the chain of states.",
            respelling(source, *names),
        )
        if any(set(fault.patients) & set(slip.patients) for fault in faults):
            faults = [slip, *(fault for fault in faults if not set(fault.patients) <= set(slip.patients))]
    return faults


def _arm_faults(source: Source, arms: Coded) -> Iterator[Finding]:
    some_arm = np.zeros(len(source.ids), dtype=np.int64)
    some_arm[source.patient] = arms.codes
    torn = source.patient[arms.codes != some_arm[source.patient]]
    if len(torn):
        yield source.finding(
            np.isin(source.patient, torn),
            "A patient is in two arms",
            "Give every row of a patient the same arm, or give different patients different ids.",
            ONE_GROUP,
        )


def _stay_faults(
    source: Source, stays: RawStays, start: Ints, stop: Ints, diagram: Diagram
) -> Iterator[Finding]:
    patient = source.patient[stays.position]
    explained = np.zeros(len(source.ids), dtype=bool)

    def report(
        faulty: Mask, cause: str, advice: str, *remedies: Remedy, with_previous: bool = False
    ) -> Iterator[Finding]:
        """Only a patient's first kind of fault is reported, since the others tend to follow from it."""
        at = np.flatnonzero(faulty & ~explained[patient])
        if len(at):
            explained[patient[at]] = True
            yield source.finding(
                stays.position[np.append(at, at - 1) if with_previous else at], cause, advice, *remedies
            )

    follows = ~starts_run(patient)
    previous_stop = np.roll(stop, 1)
    previous_state = np.roll(stays.after, 1)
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
    others = [
        diagram.states[s]
        for s in np.flatnonzero(final)
        if s not in culprits or names_death(diagram.states[s])
    ]
    living_on = Remedy.setting(f"Patients live on in {names}", "diagram.absorbing", others)
    yield from report(
        after_end,
        f"A stay or an event comes after death or another absorbing state ({names})",
        "Correct the time or the state, or remove the row. If patients do live on in that state, give it an "
        "arrow out.",
        *([living_on] if len(others) < final.sum() else []),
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
    undrawn = moved & (diagram.arrow_index[stays.state, stays.target] < 0) & (stays.seen is None)
    for state, target in np.unique(np.column_stack([stays.state[undrawn], stays.target[undrawn]]), axis=0):
        arrow = (diagram.states[state], diagram.states[target])
        yield from report(
            undrawn & (stays.state == state) & (stays.target == target),
            f"The transition {arrow_label(*arrow)} is not an arrow in the diagram",
            "Add the arrow to the diagram, or correct the row.",
            Remedy.setting(f"Add {arrow_label(*arrow)}", "diagram.transitions", [*diagram.arrows, arrow]),
        )


def refuse_uncovered_arms(
    times: Floats, patients: Patients, covered: Ints | None, arms: Sequence[str]
) -> None:
    if covered is None:
        return
    is_covered = times[covered.clip(0)] > times[patients.entry]
    if names := [arms[arm] for arm in np.setdiff1d(patients.arm, patients.arm[is_covered])]:
        text = (
            f"Nobody{f' in {listing(names)}' * (len(arms) > 1)} has bills that cover any of their follow-up, "
            "so nothing is known of their costs. Check the ids of the bills and the times at which they "
            "end, or do without the bills and type prices."
        )
        remedy = Remedy.setting("Patients with no bill cost nothing", "data.unbilled", "zero")
        raise refusal(Finding(text, (remedy,) * bool((covered < 0).any()), "data.columns.cost_until"))
