"""Events that recur, such as admissions, cut into histories that were read without them."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from npvcore._arrays import Columns, Floats, Ints, Mask, ends_run, expand, starts_run
from npvcore._core.clock import index_times, tolerance
from npvcore._data.layouts.rows import RawStays
from npvcore._data.layouts.source import Source
from npvcore._errors import Finding, Kind, Path, Remedy, counted, listing, refusal
from npvcore._words import duration

_MANY_TRANSFERS = 0.05
_ONE_OR_TWO = {"They are one stay, as after a transfer": "join", "Each is an event of its own": "count"}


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
    """The stays, with a transition into each episode's state and one back.

    The stays are in order and follow on from each other, and ``endings`` are the states that end a history.
    """
    patient = source.patient[stays.position]
    is_closing = np.isin(stays.target, endings) | ends_run(patient)
    closing = np.flatnonzero(is_closing)[starts_run(patient[is_closing])]
    entry, end = stays.start[starts_run(patient)], stays.stop[closing]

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


def _about(
    source: Source,
    episodes: Episodes,
    cause: str,
    advice: str,
    *remedies: Remedy,
    setting: str = "data.recurring",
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
    if source.data.stray_events == "refuse":
        remedy = Remedy.setting(f"Leave out {counted(len(strays), 'such event')}", key, "exclude")
        finding = _about(source, strays, cause, "Correct the time, or leave it out.", remedy, setting=key)
        raise refusal(finding)
    source.account.leave_out("Recurring events outside follow-up", len(strays))
    source.note(_about(source, strays, cause, "Left out, as chosen.", setting=key).text)


def _within_follow_up(source: Source, episodes: Episodes, entry: Floats, end: Floats) -> Episodes:
    slack = tolerance(episodes.start)
    is_early = episodes.start < entry[episodes.patient] - slack
    is_late = episodes.start > end[episodes.patient] + slack
    leave_out(source, episodes.take(is_early | is_late), "begins before follow-up does, or after its end")
    return episodes.take(~is_early & ~is_late)


def _check_ends(source: Source, episodes: Episodes, end: Floats) -> None:
    """A stay with no end lasts as long as follow-up, which only a patient's last stay can."""
    if (backward := episodes.stop < episodes.start - tolerance(episodes.start)).any():
        advice = "Correct or swap the two times."
        raise refusal(_about(source, episodes.take(backward), "ends before it begins", advice))
    for name in source.data.recurring or {}:
        own = episodes.take(episodes.state == source.state_of(name))
        is_open = np.isnan(own.stop)
        ends = ("stop", "length", "until")
        changes: dict[Path, None] = {("data", "recurring", name, part): None for part in ends}
        counting = Remedy("Count the events, and not the time in them", changes)
        if (unended := is_open & ~ends_run(own.patient)).any():
            cause = "has no end, and then happens again"
            raise refusal(_about(source, own.take(unended), cause, "Fill in its end.", counting))
        longest = (own.stop - own.start)[~is_open].max(initial=0)
        if (long := is_open & (end[own.patient] - own.start > 2 * longest)).any():
            advice = (
                f"It counts as lasting to the end of follow-up, though no stay with an end is longer than "
                f"{duration(longest, 2)}. If the end is only missing, fill it in."
            )
            source.warn(_about(source, own.take(long), "has no end", advice, counting))


def _one_at_a_time(source: Source, episodes: Episodes) -> Episodes:
    """An episode that begins during another waits for its end or, if they are to be joined, is part of it."""
    choice = source.data.overlapping_stays
    own = episodes.take(np.lexsort((episodes.state, episodes.patient)))
    is_first = starts_run(own.patient, own.state)
    reached, slack = _running_latest(is_first, own.stop), tolerance(own.start)
    is_inside = (own.start < np.roll(reached, 1) - slack) | (
        (own.start <= np.roll(own.start, 1) + slack) & np.isclose(own.stop, np.roll(own.stop, 1), 1e-9, 0)
    )
    overlaps = ~is_first & is_inside
    follows = ~is_first & ~is_inside & own.lasts & (own.start <= np.roll(reached, 1) + slack)
    following = f"begins just as the one before it ends, in {follows.sum():,} of {len(own):,} cases"
    overlapping = "is there twice, or begins before the one before it has ended"
    doubts: list[tuple[Mask, str, str, Kind | None]] = [
        (
            follows,
            following,
            "Each counts as a new one.",
            "warning" if follows.mean() >= _MANY_TRANSFERS else None,
        ),
        (overlaps, overlapping, "Each counts, and no day counts twice.", "question"),
    ]
    for which, cause, if_counted, kind in doubts:
        if which.any():
            text = _about(
                source, own.take(which), cause, "They count as one." if choice == "join" else if_counted
            ).text
            if kind and not choice:
                source.warn(Finding.choice(text, "data.overlapping_stays", _ONE_OR_TWO, kind))
            else:
                source.note(text)
    if choice == "join":
        is_new = ~overlaps & ~follows
        own = replace(own.take(is_new), stop=reached[np.roll(is_new, -1)])
    episodes = own.take(np.lexsort((own.stop, own.start, own.patient)))
    is_first = starts_run(episodes.patient)
    _on_nested(source, episodes, is_first)
    stop = _running_latest(is_first, episodes.stop)
    start = np.where(is_first, episodes.start, np.maximum(episodes.start, np.roll(stop, 1)))
    return replace(episodes, start=start, stop=stop)


def _on_nested(source: Source, episodes: Episodes, is_first: Mask) -> None:
    """Stays that lose time to a stay of another kind, as intensive care does to the admission around it."""
    slack = tolerance(episodes.start)
    for state in np.unique(episodes.state):
        own = episodes.state == state
        others_end = _running_latest(is_first, np.where(own, -np.inf, episodes.stop))
        if (nested := own & (episodes.start + slack < np.minimum(others_end, episodes.stop))).any():
            cause = f"begins during a stay of another kind, in {nested.sum():,} of {own.sum():,} cases"
            advice = (
                "Nobody is in two states at once, so the time that they share counts for the other alone. "
                "Give such stays a column of costs, or end the one stay where the other begins."
            )
            finding = _about(source, episodes.take(nested), cause, advice)
            source.warn(replace(finding, patients=(), rows=()))


def _running_latest(is_first: Mask, times: Floats) -> Floats:
    """The latest time so far, in each run of rows."""
    distinct, rank = np.unique(times, return_inverse=True)
    offset = np.cumsum(is_first) * len(distinct)
    return np.asarray(distinct[np.maximum.accumulate(offset + rank) - offset])


def _describe(source: Source, episodes: Episodes, is_fatal: Mask) -> None:
    for state in np.unique(episodes.state):
        own = episodes.state == state
        text = f'Each "{source.states[state]}" is a transition into that state and one back'
        if episodes.lasts[own].any():
            mean = duration(float((episodes.stop - episodes.start)[own].mean()), 2)
            source.note(
                f"{text}, after {mean} on average. Histories that end in it, as by a death in hospital: "
                f"{int((own & is_fatal).sum()):,}. Price the transition into it, the time in it, or both."
            )
        else:
            source.note(f"{text} at once. Price the transition into it.")


def _states_within(source: Source, stays: RawStays, event: Ints, home: Ints) -> Ints:
    """An event has a state for each state that it interrupts, so that nobody returns to another.

    The one that most patients start in has the event's own name, as has any that a given diagram lacks.
    """
    first = stays.state[starts_run(source.patient[stays.position])]
    starters, inside = np.bincount(first, minlength=len(source.states)), event.copy()
    is_drawn = source.settings.diagram.states is not None
    for own in np.unique(event).tolist():
        homes = sorted(np.unique(home[event == own]).tolist(), key=lambda state: -starters[state])
        names = {state: _name_within(source, own, state) for state in homes}
        apart = [state for state in homes if names[state] in source.states] if is_drawn else homes[1:]
        for state in apart:
            inside[(event == own) & (home == state)] = index = source.state(names[state])
            source.interruptions[index] = own, state
        if rest := [state for state in homes if state not in apart]:
            source.interruptions[own] = own, None if rest[1:] else rest[0]
        if lacking := [names[state] for state in rest[1:]]:
            changes: dict[Path, list[str] | None] = {
                ("diagram", "states"): [*source.states, *lacking],
                ("diagram", "transitions"): None,
            }
            remedy = Remedy(f"Add {listing(lacking)} to the diagram", changes)
            source.warn(on_sharing(source, own, rest, "Give each its own.", remedy))
        elif apart and rest:
            source.note(
                f'"{source.states[own]}" is for patients in "{source.states[rest[0]]}". The others have '
                f"{listing(names[state] for state in apart)}, so that each returns to their own state."
            )
    return inside


def _name_within(source: Source, event: int, home: int) -> str:
    """It stays as it is when either of the two states is renamed."""

    def names_of(state: int) -> list[str]:
        name = source.states[state]
        return [name, *(code for code, label in source.data.labels.items() if label == name)]

    plain = [f"{one} ({other})" for one, other in product(names_of(event), names_of(home))]
    known = (name for name in plain if name in source.states or source.label(name) != name)
    return source.label(next(known, plain[0]))


def on_sharing(source: Source, event: int, homes: list[int], advice: str, *remedies: Remedy) -> Finding:
    names = listing(f'"{source.states[state]}"' for state in homes)
    text = (
        f'Patients in {names} share one state, "{source.states[event]}", so the model forgets which they '
        "came from, and can send them back to another. That distorts results past the data, from a chosen "
        f"state, or for an external comparator. {advice}"
    )
    return Finding(text, remedies, section="data")


def _interleaved(
    source: Source, stays: RawStays, is_closing: Mask, episodes: Episodes, is_unfinished: Mask
) -> RawStays:
    """Each episode ends a piece of the stay that it falls in, and is then a stay itself."""
    patient = source.patient[stays.position]
    moments, (stop, begin, finish) = index_times(stays.stop, episodes.start, episodes.stop)
    span = len(moments) + 1
    # At one time, a transition comes after an episode's end and before its start. The end of a history is
    # last.
    ends = patient * span + np.where(is_closing, span - 1, stop)
    host = np.searchsorted(ends, episodes.patient * span + begin, side="right")
    last_host = np.maximum(host, np.searchsorted(ends, episodes.patient * span + finish))

    # An episode has a part in each stay that it reaches.
    episode, within = expand(host, last_host - host + 1)
    inside = _states_within(source, stays, episodes.state[episode], stays.state[within])
    goes_on = ~ends_run(episode)
    is_cut_short = is_unfinished[episode] & is_closing[within]
    way_out = np.where(is_cut_short, stays.target[within], stays.state[within])
    way_out = np.where(goes_on, np.roll(inside, -1), way_out)

    count = len(episodes)
    owner = np.concatenate([host, within, np.arange(len(stays))])
    step = np.concatenate([2 * np.arange(count), 2 * episode + 1, np.full(len(stays), 2 * count)])
    pieces = replace(
        stays.take(owner),
        state=np.concatenate([stays.state[host], inside, stays.state]),
        target=np.concatenate(
            [inside[starts_run(episode)], np.where(way_out == inside, -1, way_out), stays.target]
        ),
        stop=np.concatenate(
            [episodes.start, np.where(goes_on, stays.stop[within], episodes.stop[episode]), stays.stop]
        ),
    )
    is_replaced = (step == 2 * count) & np.isin(owner, within[goes_on | is_cut_short])
    order = np.lexsort((step, owner))
    pieces = pieces.take(order[~is_replaced[order]])
    is_first = starts_run(source.patient[pieces.position])
    until = _running_latest(is_first, pieces.stop)
    return replace(pieces, start=np.where(is_first, pieces.start, np.roll(until, 1)), stop=until)
