"""Checked histories in other pieces: split at set ticks, or from a landmark on."""

from dataclasses import replace

import numpy as np

from npvcore._arrays import Ints, Mask, expand
from npvcore._core.clock import count_through
from npvcore._data.histories.histories import Histories


def split_at(histories: Histories, edges: Ints) -> Histories:
    """The same histories, with no stay or accrual that runs across one of the ascending ticks."""
    stays, accruals, lumps = histories.stays, histories.accruals, histories.lumps
    bounds = np.concatenate([[0], edges, [len(histories.times)]])

    def span_of(tick: Ints) -> Ints:
        return np.searchsorted(edges, tick, side="left")

    first, count = span_of(stays.lo + 1), span_of(stays.hi) - span_of(stays.lo + 1) + 1
    origin = np.cumsum(count) - count - first
    stay, span = expand(first, count)
    pieces = stays.take(stay)
    hi = np.minimum(pieces.hi, bounds[span + 1])
    pieces = replace(
        pieces,
        lo=np.maximum(pieces.lo, bounds[span]),
        hi=hi,
        arrow=np.where(hi == pieces.hi, pieces.arrow, -1),
        seen=np.where(hi == pieces.hi, pieces.seen, -1),
    )
    accrual, span = expand(span_of(accruals.lo + 1), span_of(accruals.hi) - span_of(accruals.lo + 1) + 1)
    accruals = accruals.take(accrual)
    return replace(
        histories,
        stays=pieces,
        accruals=replace(
            accruals,
            stay=origin[accruals.stay] + span,
            lo=np.maximum(accruals.lo, bounds[span]),
            hi=np.minimum(accruals.hi, bounds[span + 1]),
        ),
        lumps=replace(lumps, stay=origin[lumps.stay] + span_of(lumps.tick)),
    )


def until_time(histories: Histories, time: float) -> Histories:
    """What would have been seen if follow-up had ended at a time above 0."""
    times = histories.times
    histories = histories.select(times[histories.patients.entry] < time)
    place = int(count_through(histories.times, time))
    edge = np.array([place])
    histories = split_at(histories.with_times(edge, np.maximum(time, histories.times[edge - 1])), edge)
    stays, patients, scores = histories.stays, histories.patients, histories.scores
    seen = (stays.hi <= place) & ((histories.times[stays.lo] < time) | (stays.arrow >= 0))
    last = patients.entry.copy()
    last[stays.patient[seen]] = stays.hi[seen]
    return replace(
        histories.with_stays(seen),
        times=histories.times[: place + 1],
        patients=replace(patients, exit=last, absorbed=patients.absorbed & (patients.exit < place)),
        scores=None if scores is None else scores.take(scores.time <= time),
        total_periods=tuple(span for span in histories.total_periods if span[1] - histories.origin <= time),
    )


def in_state_at(histories: Histories, state: int, time: float) -> Mask:
    """The patients who are seen in a state once the transitions at a time have happened."""
    patients, stays, tick = histories.patients, histories.stays, count_through(histories.times, time) - 1
    if time == 0:
        return (patients.entry == 0) & (patients.first_state == state)
    there = np.zeros(len(histories), dtype=bool)
    there[stays.patient[(stays.lo <= tick) & (tick < stays.hi) & (stays.state == state)]] = True
    return there


def from_time(histories: Histories, time: float) -> Histories:
    """What follows a time, which becomes time 0. Every patient must be under observation just after it."""
    if time == 0:
        return histories
    tick = int(count_through(histories.times, time)) - 1
    later = histories.stays.hi > tick
    kept = histories.with_stays(later)
    stays, current = kept.stays, kept.stays.lo <= tick
    accruals, lumps = kept.accruals.take(kept.accruals.hi > tick), kept.lumps.take(kept.lumps.tick > tick)
    nobody = np.zeros(0, dtype=np.int64)
    return replace(
        histories,
        times=np.append(0.0, histories.times[tick + 1 :] - time),
        origin=histories.origin + time,
        patients=replace(
            histories.patients,
            first_state=stays.state[current],
            entry=np.zeros(len(histories), dtype=np.int64),
            exit=histories.patients.exit - tick,
            position=stays.position[current],
            first_seen=histories.patients.first_seen - time,
            seen_since=histories.entered()[0][later][current] - time,
        ),
        stays=replace(stays, lo=np.maximum(stays.lo - tick, 0), hi=stays.hi - tick),
        accruals=replace(accruals, lo=np.maximum(accruals.lo - tick, 0), hi=accruals.hi - tick),
        lumps=replace(lumps, tick=lumps.tick - tick),
        initial_costs=histories.initial_costs.take(nobody),
        opening_transitions=histories.opening_transitions.take(nobody),
    )
