"""Events that recur, such as admissions, cut into histories that were read without them."""

from dataclasses import dataclass, replace

import numpy as np

from npvcore._arrays import Columns, Floats, Ints, Mask, ends_run, starts_run
from npvcore._core.clock import index_times, tolerance
from npvcore._data.layouts.account import LeftOut
from npvcore._data.layouts.rows import RawStays
from npvcore._data.layouts.source import Source
from npvcore._errors import Finding, Path, Remedy, counted, listing, refusal
from npvcore._words import duration


@dataclass(frozen=True)
class Episodes(Columns):
    """One entry each time that a recurring event happened."""

    patient: Ints
    row: Ints
    """As a spreadsheet numbers it."""
    state: Ints
    start: Floats
    stop: Floats
    """The start, for an event of no length. NaN is a stay with no end."""
    lasts: Mask
    """Whether the file gives such events an end."""


def with_episodes(source: Source, stays: RawStays, episodes: Episodes, endings: list[int]) -> RawStays:
    """The stays, with a move into each episode's state and one back.

    The stays are in order and follow on from each other, and ``endings`` are the states that end a history.
    """
    patient, count = source.patient[stays.position], len(source.ids)
    is_closing = np.isin(stays.target, endings) | ends_run(patient)
    closing = np.full(count, len(stays))
    np.minimum.at(closing, patient[is_closing], np.flatnonzero(is_closing))
    entry, end = np.zeros(count), stays.stop[closing]
    entry[patient[starts_run(patient)]] = stays.start[starts_run(patient)]

    episodes = episodes.take(np.lexsort((episodes.stop, episodes.start, episodes.patient)))
    episodes = _within_follow_up(source, episodes, entry, end)
    if not len(episodes):
        return stays
    _check_ends(source, episodes, end)
    episodes = _one_at_a_time(source, replace(episodes, stop=np.nan_to_num(episodes.stop, nan=np.inf)))
    own_end = end[episodes.patient]
    has_ended = np.isin(stays.target[closing], endings)[episodes.patient]
    reach = np.where(has_ended, -1, 1) * tolerance(own_end)  # To leave on the day of death is to die there.
    is_unfinished = episodes.lasts & (episodes.stop > own_end + reach) & ends_run(episodes.patient)
    episodes = replace(
        episodes, start=np.minimum(episodes.start, own_end), stop=np.minimum(episodes.stop, own_end)
    )
    _describe(source, episodes, is_unfinished & has_ended)
    return _interleaved(source, stays, np.arange(len(stays)) >= closing[patient], episodes, is_unfinished)


def about_rows(
    source: Source, episodes: Episodes, cause: str, advice: str, *remedies: Remedy, setting: str
) -> Finding:
    """A finding that names the rows and the patients of some episodes."""
    patients = source.ids.take(np.unique(episodes.patient)).to_pylist()
    rows = np.unique(episodes.row).tolist()
    names = listing(f'"{source.states[state]}"' for state in np.unique(episodes.state))
    text = f"{names} {cause}: patient {listing(patients)} (row {listing(rows)} of {source.table.name})."
    return Finding(f"{text} {advice}", remedies, setting, patients=tuple(patients), rows=tuple(rows))


def leave_out(source: Source, strays: Episodes, cause: str) -> None:
    """Refuse episodes that fit no history, unless the analyst chose to do without them."""
    if not len(strays):
        return
    key = "data.stray_events"
    if source.settings.data.stray_events == "refuse":
        remedy = Remedy.setting(f"Leave out {counted(len(strays), 'such event')}", key, "exclude")
        finding = about_rows(source, strays, cause, "Correct the time, or leave it out.", remedy, setting=key)
        raise refusal(finding)
    source.account.left_out.append(LeftOut("Recurring events outside follow-up", len(strays)))
    source.account.notes.append(about_rows(source, strays, cause, "Left out, as chosen.", setting=key).text)


def _within_follow_up(source: Source, episodes: Episodes, entry: Floats, end: Floats) -> Episodes:
    slack = tolerance(episodes.start)
    is_early = episodes.start < entry[episodes.patient] - slack
    is_late = episodes.start > end[episodes.patient] + slack
    leave_out(source, episodes.take(is_early | is_late), "begins before follow-up does, or after its end")
    return episodes.take(~is_early & ~is_late)


def _check_ends(source: Source, episodes: Episodes, end: Floats) -> None:
    """A stay with no end lasts as long as follow-up, which only a patient's last stay can."""
    key = "data.recurring"
    if (backward := episodes.stop < episodes.start - tolerance(episodes.start)).any():
        advice = "Correct or swap the two times."
        raise refusal(
            about_rows(source, episodes.take(backward), "ends before it begins", advice, setting=key)
        )
    for name in source.settings.data.recurring or {}:
        own = episodes.take(episodes.state == source.state(source.label(name)))
        is_open = np.isnan(own.stop)
        ends = ("stop", "length", "until")
        changes: dict[Path, None] = {("data", "recurring", name, part): None for part in ends}
        counting = Remedy("Count the events, and not the time in them", changes)
        if (unended := is_open & ~ends_run(own.patient)).any():
            cause = "has no end, and then happens again"
            raise refusal(
                about_rows(source, own.take(unended), cause, "Fill in its end.", counting, setting=key)
            )
        longest = (own.stop - own.start)[~is_open].max(initial=0)
        if (long := is_open & (end[own.patient] - own.start > 2 * longest)).any():
            advice = (
                f"It counts as lasting to the end of follow-up, though no stay with an end is longer than "
                f"{duration(longest, 2)}. If the end is only missing, fill it in."
            )
            source.account.warnings.append(
                about_rows(source, own.take(long), "has no end", advice, counting, setting=key)
            )


def _one_at_a_time(source: Source, episodes: Episodes) -> Episodes:
    """An episode that begins during another waits for its end or, if they are to be joined, is part of it."""
    choice, key = source.settings.data.overlapping_stays, "data.overlapping_stays"
    own = episodes.take(np.lexsort((episodes.state, episodes.patient)))
    is_first = starts_run(own.patient, own.state)
    reached, slack = _running_latest(is_first, own.stop), tolerance(own.start)
    is_inside = (own.start < np.roll(reached, 1) - slack) | (
        (own.start <= np.roll(own.start, 1) + slack) & np.isclose(own.stop, np.roll(own.stop, 1), 1e-9, 0)
    )
    overlaps = ~is_first & is_inside
    if overlaps.any():
        cause = "is there twice, or begins before the one before it has ended"
        advice = "They count as one." if choice == "join" else "Each counts, and no day counts twice."
        remedies = (
            Remedy.setting("They are one stay, as after a transfer", key, "join"),
            Remedy.setting("Each is an event of its own", key, "count"),
        )
        finding = about_rows(source, own.take(overlaps), cause, advice, *remedies, setting=key)
        if choice:
            source.account.notes.append(finding.text)
        else:
            source.account.warnings.append(replace(finding, kind="question", patients=(), rows=()))
    if choice == "join":
        own = replace(own.take(~overlaps), stop=reached[np.roll(~overlaps, -1)])
    episodes = own.take(np.lexsort((own.stop, own.start, own.patient)))
    is_first = starts_run(episodes.patient)
    stop = _running_latest(is_first, episodes.stop)
    start = np.where(is_first, episodes.start, np.maximum(episodes.start, np.roll(stop, 1)))
    return replace(episodes, start=start, stop=stop)


def _running_latest(is_first: Mask, times: Floats) -> Floats:
    """The latest time so far, in each run of rows."""
    distinct, rank = np.unique(times, return_inverse=True)
    offset = np.cumsum(is_first) * len(distinct)
    return np.asarray(distinct[np.maximum.accumulate(offset + rank) - offset])


def _describe(source: Source, episodes: Episodes, is_fatal: Mask) -> None:
    for state in np.unique(episodes.state):
        own = episodes.state == state
        text = f'Each "{source.states[state]}" is a move into that state and one back'
        if episodes.lasts[own].any():
            mean = duration(float((episodes.stop - episodes.start)[own].mean()), 2)
            source.account.notes.append(
                f"{text}, after {mean} on average. Histories that end in it, as by a death in hospital: "
                f"{int((own & is_fatal).sum()):,}. Price the move into it, the time in it, or both. Any "
                "other event during a stay counts when that ends."
            )
        else:
            source.account.notes.append(f"{text} at once. Price the move into it.")


def _interleaved(
    source: Source, stays: RawStays, is_closing: Mask, episodes: Episodes, is_unfinished: Mask
) -> RawStays:
    """Each episode ends a piece of the stay that it falls in, and is then a stay itself."""
    patient = source.patient[stays.position]
    moments, (stop, begin) = index_times(stays.stop, episodes.start)
    span = len(moments) + 1
    # A move comes before an episode at the same time, but the end of a history comes after it.
    ends = patient * span + np.where(is_closing, span - 1, stop)
    host = np.searchsorted(ends, episodes.patient * span + begin, side="right")
    is_cut_short = is_unfinished & is_closing[host]

    count = len(episodes)
    owner = np.concatenate([host, host, np.arange(len(stays))])
    step = np.concatenate([2 * np.arange(count), 2 * np.arange(count) + 1, np.full(len(stays), 2 * count)])
    way_out = np.where(is_cut_short, stays.target[host], stays.state[host])
    pieces = replace(
        stays.take(owner),
        state=np.concatenate([stays.state[host], episodes.state, stays.state]),
        target=np.concatenate([episodes.state, way_out, stays.target]),
        stop=np.concatenate([episodes.start, episodes.stop, stays.stop]),
    )
    is_replaced = (step == 2 * count) & np.isin(owner, host[is_cut_short])
    order = np.lexsort((step, owner))
    pieces = pieces.take(order[~is_replaced[order]])
    is_first = starts_run(source.patient[pieces.position])
    until = _running_latest(is_first, pieces.stop)
    return replace(pieces, start=np.where(is_first, pieces.start, np.roll(until, 1)), stop=until)
