"""What a wide table dates at or after a patient's last contact: deaths, and times that stand for no event."""

from dataclasses import replace

import numpy as np

from npvcore._arrays import Floats, Mask
from npvcore._core.clock import tolerance
from npvcore._data.layouts.endpoints import Endpoints
from npvcore._data.layouts.episodes import Episodes
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.timing import DAYS, MOST_ROUNDING, closings, rounding_of
from npvcore._errors import Finding, Remedy, counted, listing, refusal
from npvcore._words import duration

_LATE = "data.late_deaths"
_LONG_GAP = (31 / DAYS, 0.5)
"""In years, the bounds on a long gap, which is otherwise a quarter of the median follow-up."""
_FEWEST, _NOTABLE_SHARE = 3, 0.1


def with_late_deaths(source: Source, read: Endpoints) -> Endpoints:
    """To count deaths after the last contact, but no survivor's time after it, overstates the risk."""
    choice, death = source.data.late_deaths, read.death
    if choice == "follow":
        return _followed(source, read)
    if choice == "count" or np.isnan(read.stop).all():
        return read
    rounding = rounding_of(read.stop, source.timing.unit_of(source.columns["stop"]))
    is_late = death > read.stop + min(rounding, MOST_ROUNDING) + tolerance(death)
    if choice == "censor":
        return _censored(source, read, is_late)
    _on_late_deaths(source, read, death, read.latest, is_late)
    return read


def without_fillers(source: Source, read: Endpoints, episodes: Episodes, end: Floats) -> Episodes:
    """Some files give the follow-up time in place of an event that did not happen."""
    data = source.data
    events = (data.recurring or {}).items()
    unflagged = [source.state_of(name) for name, event in events if not event.status]
    last, slack = end[episodes.patient], tolerance(episodes.start)
    is_at_end = (np.abs(episodes.start - last) <= slack) & ~(episodes.stop > last + slack)
    is_at_end &= np.isin(episodes.state, unflagged)
    if data.events_at_end == "exclude" and is_at_end.any():
        count = int(is_at_end.sum())
        source.account.leave_out("Recurring events at the end of follow-up", count)
        source.note(
            f"Taken to mean no event, as chosen: {counted(count, 'time')} at the very end of follow-up. "
            "A real event then, as on the day of death, is left out with them."
        )
        return episodes.take(~is_at_end)
    is_alive = np.isnan(read.death)
    patients = np.unique(episodes.patient[is_at_end])
    is_common = is_alive[patients].sum() >= max(_FEWEST, is_alive.sum() / 20)
    spares_nobody = len(patients) >= _FEWEST and len(np.unique(episodes.patient)) == len(end)
    if data.events_at_end is None and (is_common or spares_nobody):
        names = listing(f'"{source.states[state]}"' for state in np.unique(episodes.state[is_at_end]))
        text = (
            f"For {counted(len(patients), 'patient')}, {names} falls at the very end of follow-up, and "
            "counts. Some files give that time where there was no event."
        )
        answers = {"That time means no event": "exclude", "Each is a real event": "count"}
        source.warn(Finding.choice(text, "data.events_at_end", answers))
    return episodes


def _followed(source: Source, read: Endpoints) -> Endpoints:
    end, is_alive = read.latest, np.isnan(read.death)
    if (closing := source.timing.closing()) is None:
        text = "Survivors are to be followed to the close of the study. Say when it closed."
        raise refusal(Finding(text, closings(source.timing, end, source.table.title), "data.closing"))
    source.note(
        f"Every death is taken to be known up to the close of the study ({source.data.closing}), as "
        f"chosen, so {counted(int((is_alive & (end < closing)).sum()), 'survivor')} count as alive from "
        "their last contact until then. Other events and costs that went unrecorded in that time are missed."
    )
    return replace(read, stop=np.where(is_alive & ~np.isnan(read.stop), np.fmax(end, closing), read.stop))


def _censored(source: Source, read: Endpoints, is_late: Mask) -> Endpoints:
    source.note(
        f"Censored at their last contact, as chosen: {counted(int(is_late.sum()), 'patient')} who died later."
    )
    every = []
    for one in read.every:
        is_after = is_late & (one.time > read.stop + tolerance(one.time))
        time = np.where(is_after, read.stop, one.time)
        every.append(replace(one, time=time, happened=one.happened & ~is_after))
    return replace(read, every=every)


def _on_late_deaths(source: Source, read: Endpoints, death: Floats, end: Floats, is_late: Mask) -> None:
    long = np.clip(np.nanmedian(read.stop - read.entry) / 4, *_LONG_GAP)
    is_far, deaths = death > read.stop + long, int((~np.isnan(death)).sum())
    if is_far.sum() < max(_FEWEST, _NOTABLE_SHARE * deaths):
        return
    # No time is lost if the survivors are followed past their last contact, or as long as deaths are known.
    began = 0.0 if source.timing.first_day is None else source.timing.first_day / DAYS
    is_cut = (end <= read.stop + long) & (began + end < (began + death)[is_far].max() - long)
    if is_cut[np.isnan(death)].sum() <= _NOTABLE_SHARE * np.isnan(death).sum():
        return
    column = source.columns["stop"]
    remedies = [
        Remedy(
            closing.label.replace("They were followed", "Every death is known, so follow survivors"),
            {**closing.changes, ("data", "late_deaths"): "follow"},
        )
        for closing in closings(source.timing, end, source.table.title)
    ]
    remedies.append(Remedy.setting("Count those deaths, and leave the survivors as they are", _LATE, "count"))
    # Where the column is the last time seen alive, to censor there leaves hardly a death.
    place = 0 if is_late.sum() < (1 - _NOTABLE_SHARE) * deaths else len(remedies)
    remedies.insert(place, Remedy.setting(f'Censor everyone at "{column}"', _LATE, "censor"))
    text = (
        f'Of {counted(deaths, "death")}, {int(is_far.sum()):,} come long after "{column}", by '
        f"{duration(float((death - read.stop)[is_far].mean()), 2)} on average. They count, though survivors "
        "are followed no further than that, which makes survival too short."
    )
    source.warn(Finding(text, tuple(remedies), _LATE, "question"))
