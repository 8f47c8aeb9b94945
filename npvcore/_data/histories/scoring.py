"""Placing scores on the histories: each belongs to its patient's state after any transition then."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from npvcore._arrays import Ints, Mask
from npvcore._core.clock import index_times, tolerance
from npvcore._data.eq5d.value_sets import KEY, VALUE_SETS, levels_of
from npvcore._data.files.cells import Cells
from npvcore._data.histories.histories import Histories, Scores
from npvcore._data.histories.missed import missed_scores, states_at
from npvcore._data.histories.valuing import answering, indices
from npvcore._data.layouts.bills import EXCLUDED, UNKNOWN, refuse_strays
from npvcore._data.layouts.rows import FollowUp, RawScores
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.timing import MOST_ROUNDING
from npvcore._errors import Finding, counted, listing, refusal

FIRST_SCORE = "Score at time 0"
_NOTABLE_SHARE = 0.05
_MANY_ANSWERS = 50


def within_follow_up(
    source: Source, histories: Histories, every: list[RawScores], follow_up: FollowUp
) -> Scores:
    """With no states yet. The others are refused, or left out if that was chosen."""
    parts, people = [], answering(source, histories) if source.value_set else None
    for raw in every:
        patient, is_given = np.maximum(raw.patient, 0), ~np.isnan(raw.value)
        entry, end = follow_up.entry[patient], follow_up.end[patient]
        ended, known = follow_up.has_ended[patient], is_given & (raw.patient >= 0)
        # A score on the last day can seem to come after a follow-up that was rounded to months.
        slack = tolerance(end) + min(source.timing.rounding, MOST_ROUNDING)
        is_late, is_early = raw.time > end + slack, (raw.time < entry - slack) & (entry > 0)
        of_the_dead = known & ended & (raw.time >= end - tolerance(end)) & ((raw.value == 0) | ~is_late)
        _count(source, "Scores of excluded patients", is_given & (raw.patient == EXCLUDED))
        _count(source, "Scores at death, or of 0 after it", of_the_dead)
        known &= ~of_the_dead
        _set_aside(source, raw, is_given & (raw.patient == UNKNOWN), "id", "is a patient with no history")
        _set_aside(source, raw, known & is_late & ended, "time", "is for a score after the patient's death")
        outside = known & ((is_late & ~ended) | is_early)
        _set_aside(source, raw, outside, "time", "is for a score outside the patient's follow-up")
        if (before := known & (raw.time < 0) & ~is_early).any():
            source.note(f"Taken before time 0, and counted at it: {counted(int(before.sum()), 'score')}.")
        used = known & ~is_late & ~is_early
        source.account.missed_scores += int((~is_given & (raw.patient >= 0) & ~is_late).sum())
        half_period = np.zeros(len(used)) if raw.half_period is None else raw.half_period
        time = np.clip(raw.time, entry, end)
        value, profile = raw.value, 0 * patient
        if people and raw.profile is not None:
            value = indices(source, replace(raw, time=time - histories.origin), used, people)
            profile = raw.profile
        parts.append(Scores(patient, time, patient * 0, value, half_period, profile).take(used))
    return Scores.joined(*parts)


def with_scores(source: Source, histories: Histories, scores: Scores) -> Histories:
    """On the histories once any window is cut, and with each patient's first score as a column."""
    patients, times = histories.patients, histories.times
    number = np.full(len(source.ids), -1)
    number[patients.number] = np.arange(len(patients))
    time = scores.time - histories.origin
    time[np.abs(time) <= tolerance(scores.time)] = 0.0
    patient = number[scores.patient]
    end = times[patients.exit[patient]]
    inside = (patient >= 0) & (time >= 0) & (time <= end + tolerance(end))
    _count(source, "Scores outside the time that is analysed", ~inside)
    scores = replace(scores, patient=patient, time=time)
    scores, earlier = scores.take(inside), scores.take((patient >= 0) & (time < 0))
    if len(earlier) and not histories.is_panel:
        source.note("A curve of scores starts from the last score before time 0 all the same.")
        histories = replace(histories, earlier_scores=earlier)
    scores = scores.take(np.lexsort((scores.time, scores.patient)))
    if histories.is_panel:
        scores = _at_visits(source, histories, scores)
    state = scores.state if histories.is_panel else states_at(histories, scores.patient, scores.time)
    _count(source, "Scores at death, or of 0 after it", ~histories.diagram.is_living[state])
    scores = replace(scores, state=state).take(histories.diagram.is_living[state])
    if not len(scores):
        text = "No score is left to use. Check the columns chosen for the scores."
        raise refusal(Finding(text, setting="data.scores_columns"))
    histories = replace(
        histories, scores=scores, value_set=source.value_set if scores.profile.any() else None
    )
    _on_days_of_events(source, histories, scores)
    if not histories.is_panel:
        missed = missed_scores(histories)
        in_time = (missed.time <= scores.time.max() + 1e-9) | (missed.half_period > 0)
        source.account.missed_scores = max(source.account.missed_scores, int(in_time.sum()))
    _on_answers(source, scores.profile[scores.profile > 0])
    if source.account.baseline_columns and not scores.profile[scores.time == 0].any():
        return histories
    return _with_first_score(source, histories, scores)


def _at_visits(source: Source, histories: Histories, scores: Scores) -> Scores:
    """Each with the state of the patient's nearest visit, without those that are far from any."""
    patient, time, state = histories.rows_of_panel()
    span = 2 * (histories.times[-1] + 1)
    keys, state = (patient * span + time)[state >= 0], state[state >= 0]
    wanted = scores.patient * span + scores.time
    nearest = np.searchsorted((keys[1:] + keys[:-1]) / 2, wanted)
    is_near = np.abs(keys[nearest] - wanted) <= MOST_ROUNDING
    is_due = histories.diagram.is_living[state]  # None is at a death or a last contact.
    is_due[nearest[is_near]] = False
    source.account.missed_scores = int(is_due.sum())
    if far := int((~is_near).sum()):
        text = f"Of {len(scores):,} scores, {far:,} are not used, since no state was found within 16 days."
        if far > _NOTABLE_SHARE * len(scores):
            source.warn(f"{text} If such patients were more ill, the utilities are too high.")
        else:
            source.note(text)
    return replace(scores, state=state[nearest]).take(is_near)


def _on_answers(source: Source, profiles: Ints) -> None:
    if (value_set := source.value_set) is None or not len(profiles):
        return
    source.note(f"The answers to EQ-5D are scored by the value set {value_set.label} ({value_set.source}).")
    if value_set.levels > 3 and len(profiles) >= _MANY_ANSWERS and levels_of(profiles).max() <= 3:
        text = (
            f"None of {len(profiles):,} answers to EQ-5D has a level above 3, and the value set "
            f"{value_set.name} has five. If the questionnaire had three levels, the utilities are too high."
        )
        fitting = {one.label: one.name for one in VALUE_SETS.values() if one.levels == 3}
        source.warn(Finding.choice(text, KEY, fitting, "warning"))


def _on_days_of_events(source: Source, histories: Histories, scores: Scores) -> None:
    """An event that takes no time has no scores: those of its day stand for the time between events."""
    if not (names := histories.instant_events):
        return
    states = [histories.diagram.states.index(name) for name in names]
    events = histories.stays.take(np.isin(histories.stays.state, states))
    moments, (scored, happened) = index_times(scores.time, histories.times[events.hi])
    is_then = np.isin(scores.patient * len(moments) + scored, events.patient * len(moments) + happened)
    if is_then.mean() >= _NOTABLE_SHARE:
        text = (
            f"Of {counted(len(scores), 'score')}, {is_then.sum():,} were taken on the day of "
            f"{listing(names)}, which takes no time, so they stand for the time between events. Their mean "
            f"is {scores.value[is_then].mean():.2f}, and that of all is {scores.value.mean():.2f}. Give the "
            "event an end or a length, or remove those scores."
        )
        source.warn(Finding(text, setting="data.recurring"))


def _with_first_score(source: Source, histories: Histories, scores: Scores) -> Histories:
    first, table = scores.take(scores.time == 0), histories.cells.table
    if not len(first) or FIRST_SCORE in table.columns:
        return histories
    by_patient = np.full(len(source.ids), np.nan)
    scored, which = np.unique(first.patient, return_inverse=True)
    by_patient[histories.patients.number[scored]] = np.bincount(which, first.value) / np.bincount(which)
    table = table.with_cells(FIRST_SCORE, pa.array(by_patient[source.patient], from_pandas=True))
    source.account.used_columns.add(FIRST_SCORE)
    source.account.baseline_columns.append(FIRST_SCORE)
    return replace(histories, cells=Cells(table, source.data, source.columns.get("id")))


def _set_aside(source: Source, raw: RawScores, stray: Mask, role: str, problem: str) -> None:
    if not stray.any():
        return
    refuse_strays(source, "scores", raw.cells, raw.columns[role], stray, problem)
    _count(source, "Scores of unknown patients, or outside follow-up", stray)
    rows = listing(raw.cells.table.rows[stray])
    count, reason = counted(int(stray.sum()), "score"), problem.removeprefix("is for a score ")
    reason = "of unknown patients" if role == "id" else reason
    source.warn(f"Left out, as chosen: {count} {reason} (row {rows} of {raw.cells.table.name}).")


def _count(source: Source, reason: str, which: Mask) -> None:
    if which.any():
        source.note(f"Not used: {reason[0].lower()}{reason[1:]} ({int(which.sum()):,}).")
