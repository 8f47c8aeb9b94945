"""The scores that a living, followed patient would have given, and did not."""

from dataclasses import replace

import numpy as np

from npvcore._arrays import Floats, Ints, ends_run, expand, starts_run, steps_within
from npvcore._core.clock import count_before, count_through, index_times
from npvcore._data.histories.histories import Histories, Scores

_ANSWERING, _ON_SCHEDULE = 0.1, 0.8
"""A time is one of the study's visits if this share of those followed have a score then; and the study has
such a schedule if this share of all scores is on it."""
_MOST_ADDED = 100
"""Visits, in the longest follow-up."""
_SLACK = 1e-9


def missed_scores(histories: Histories) -> Scores:
    """With NaN for their values, and in no order. Blank totals of QALYs are among them."""
    assert histories.scores is not None
    scores, patients = histories.scores.take(histories.scores.half_period == 0), histories.patients
    entry, end = histories.times[patients.entry], histories.times[patients.exit]
    end = end + np.where(patients.absorbed, -_SLACK, _SLACK)
    patient, time = _on_schedule(scores, entry, end) or _at_usual_spacing(scores, entry, end)
    missed = Scores.blank(patient, time)
    for start, stop in np.reshape(histories.total_periods, (-1, 2)) - histories.origin:
        missed = missed.take((missed.time <= start + _SLACK) | (missed.time >= stop - _SLACK))
        missed = Scores.joined(missed, _blank_totals(histories, start, stop))
    # Anybody who is left with nothing at all needs a value at entry.
    with_any = np.append(histories.all_scores.patient, missed.patient)
    lacking = np.setdiff1d(np.flatnonzero(patients.exit > patients.entry), with_any)
    missed = Scores.joined(missed, Scores.blank(lacking, entry[lacking]))
    state = states_at(histories, missed.patient, missed.time.clip(0))
    return replace(missed, state=state).take(histories.diagram.is_living[state])


def states_at(histories: Histories, patient: Ints, time: Floats) -> Ints:
    """After any transition at that time."""
    stays, ticks = histories.stays, len(histories.times)
    tick = count_through(histories.times, time) - 1
    stay = np.searchsorted(stays.patient * ticks + stays.hi, patient * ticks + tick + 1)
    is_over = tick >= histories.patients.exit[patient]
    return np.where(is_over, histories.last_state[patient], np.append(stays.state, 0)[stay])


def usual_spacing(scores: Scores) -> float:
    """Between a patient's scores, which are in order; 0 if nobody has two."""
    steps = steps_within(scores.patient, scores.time)
    return float(np.median(steps[steps > _SLACK])) if (steps > _SLACK).any() else 0.0


def _on_schedule(scores: Scores, entry: Floats, end: Floats) -> tuple[Ints, Floats] | None:
    """None where the patients share no times. After the last visit, visits go on at the last spacing."""
    moments, (moment,) = index_times(scores.time)
    count = np.bincount(moment, minlength=len(moments))
    followed = count_through(np.sort(entry), moments) - count_before(np.sort(end), moments)
    is_shared = (count > 1) & (count >= _ANSWERING * followed)
    if not is_shared.any() or count[is_shared].sum() < _ON_SCHEDULE * len(scores):
        return None
    visits = moments[is_shared]
    if len(visits) > 1:
        step = max(visits[-1] - visits[-2], end.max() / _MOST_ADDED)
        visits = np.append(visits, visits[-1] + step * np.arange(1, (end.max() - visits[-1]) // step + 1))
    elif len(moments) > 2 or visits[0] > 0:
        return None
    first = count_before(visits, entry)
    patient, visit = expand(first, (np.searchsorted(visits, end) - first).clip(0))
    # A score that is a little early or late stands for its visit.
    nearest = np.searchsorted((visits[1:] + visits[:-1]) / 2, scores.time)
    is_near = np.abs(scores.time - visits[nearest]) <= np.diff(visits).min(initial=end.max()) / 4
    is_missed = ~np.isin(patient * len(visits) + visit, (scores.patient * len(visits) + nearest)[is_near])
    return patient[is_missed], visits[visit[is_missed]]


def _at_usual_spacing(scores: Scores, entry: Floats, end: Floats) -> tuple[Ints, Floats]:
    """Evenly within each long wait between two scores, and onwards from the last and back from the first."""
    if not (usual := usual_spacing(scores)):
        return np.zeros(0, dtype=np.int64), np.zeros(0)
    step, is_first = max(usual, end.max() / _MOST_ADDED), starts_run(scores.patient)
    wait = np.where(is_first, 0, np.diff(scores.time, prepend=0))
    parts = np.round(wait / step).astype(np.int64).clip(1)
    later, number = expand(1 + 0 * parts, parts - 1)
    found = [(scores.patient[later], scores.time[later] - number * (wait / parts)[later])]
    earliest, latest = entry.copy(), entry - step
    earliest[scores.patient[is_first]] = scores.time[is_first]
    latest[scores.patient[ends_run(scores.patient)]] = scores.time[ends_run(scores.patient)]
    for anchor, room, sign in (
        (latest, (end - latest) // step, 1),
        (earliest, np.round((earliest - entry) / step), -1),
    ):
        patient, number = expand(np.ones(len(end), dtype=np.int64), room.astype(np.int64).clip(0))
        found.append((patient, np.maximum(anchor[patient] + sign * number * step, entry[patient])))
    return np.concatenate([part[0] for part in found]), np.concatenate([part[1] for part in found])


def _blank_totals(histories: Histories, start: float, stop: float) -> Scores:
    scores, half = (
        histories.all_scores,
        (np.minimum(histories.times[histories.patients.exit], stop) - start) / 2,
    )
    known = scores.patient[(scores.half_period > 0) & (scores.time > start) & (scores.time < stop)]
    patient = np.setdiff1d(np.flatnonzero((half > _SLACK) & (start + 2 * half > _SLACK)), known)
    return Scores.blank(patient, start + half[patient], half[patient])
