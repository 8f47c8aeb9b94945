"""Endpoints that overlap: one that includes death, and one whose follow-up ends before the patient's."""

from dataclasses import replace

import numpy as np

from npvcore._arrays import Floats, Mask
from npvcore._core.clock import tolerance
from npvcore._data.layouts.endpoints import Endpoint
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.timing import DAYS, MOST_ROUNDING, rounding_of
from npvcore._data.layouts.vocabulary import read_name
from npvcore._errors import Finding, Path, Remedy, counted, listing, refusal
from npvcore._words import duration

_LONG_GAP = 0.5
"""Years. With a short follow-up, a quarter of its median is long too."""
_MATERIAL_SHARE = 0.01


def endings(source: Source, endpoints: list[Endpoint]) -> list[Endpoint]:
    """The events that end a history: deaths and those listed as absorbing, or else the last one."""
    listed = source.settings.diagram.absorbing
    found = [end for end in endpoints if end.is_death or source.states[end.state] in (listed or ())]
    if not found and listed is None:
        found = endpoints[-1:]
    # Competing causes are told apart by the values of one status.
    shared = [(end.event.time, end.event.status, end.event.where) for end in found if end.event.status]
    names = {end.name for end in found}
    return [
        e for e in endpoints if e.name in names or (e.event.time, e.event.status, e.event.where) in shared
    ]


def without_deaths(source: Source, endpoints: list[Endpoint]) -> list[Endpoint]:
    """An event that includes death did not happen where it falls at the very time of death."""
    ends = endings(source, endpoints)
    result = []
    for endpoint in endpoints:
        others = [end for end in ends if end.name != endpoint.name]
        if not others or any(end.name == endpoint.name for end in ends):
            if endpoint.event.includes_death:
                text = (
                    f'"{endpoint.name}" is said to include death, but it is not an event before death, so '
                    "that is not used."
                )
                remedy = Remedy("Remove that", {("data", "events", endpoint.name, "includes_death"): None})
                source.warn(Finding(text, (remedy,)))
            result.append(endpoint)
            continue
        death = np.fmin.reduce([end.when for end in others])
        at_death = np.abs(endpoint.time - death) <= _slack(source, endpoint, others[0]) + tolerance(death)
        if endpoint.event.includes_death is None:
            _on_unstated(source, endpoint, others, death, at_death)
        elif endpoint.event.includes_death and (both := endpoint.happened & at_death).any():
            source.note(
                f'"{source.states[endpoint.state]}" includes death in the file, so '
                f"{counted(int(both.sum()), 'event')} at the very time of death counted as the death alone."
            )
            endpoint = replace(endpoint, happened=endpoint.happened & ~at_death)
        result.append(endpoint)
    return result


def seen_until(source: Source, endpoints: list[Endpoint], entry: Floats, end: Floats) -> Floats | None:
    """For ``unseen = "censor"``: when each patient is first out of sight for an event, or infinity."""
    first = np.full(len(end), np.inf)
    unwatched = []
    for index, endpoint in enumerate(endpoints):
        if endpoint.is_death or endpoint.event.status is None:
            continue
        lapses = ~endpoint.happened & (endpoint.time < end - tolerance(end))
        for later in endpoints[index + 1 :]:  # Nobody looks for a response after a relapse.
            lapses &= ~(later.happened & (later.time <= endpoint.time + tolerance(endpoint.time)))
        if lapses.any():
            first = np.where(lapses, np.minimum(first, endpoint.time), first)
            unwatched.append(source.states[endpoint.state])
    if not unwatched:
        return None
    if source.data.unseen == "censor":
        return np.maximum(first, entry)
    _on_unseen(
        source, listing(f'"{state}"' for state in unwatched), end - np.minimum(first, end), end - entry
    )
    return None


def _slack(source: Source, endpoint: Endpoint, end: Endpoint) -> float:
    """How far apart the two endpoints put one day: they may be rounded apart, or count the first day or not.

    Patients who had neither event show it, since both their times are those of the last contact.
    """
    units = [one.event.unit or source.timing.unit_of(one.event.time) for one in (endpoint, end)]
    rounding = sum(rounding_of(one.time, unit) for one, unit in zip((endpoint, end), units, strict=True))
    bound = min(rounding, MOST_ROUNDING) + 1 / DAYS + 0.003 * end.time
    gap = np.abs(endpoint.time - end.time)
    neither = ~endpoint.happened & ~end.happened & (gap <= bound)
    differ = neither & (gap > tolerance(end.time))
    if differ.sum() < max(5, 0.6 * neither.sum()):
        return 0.0
    return 1.5 * float(gap[differ].max())


def _on_unstated(
    source: Source, endpoint: Endpoint, ends: list[Endpoint], death: Floats, at_death: Mask
) -> None:
    both = int((endpoint.happened & at_death).sum())
    # An endpoint that includes death is never still running when the patient dies.
    alone = int((~endpoint.happened & ~np.isnan(death) & (at_death | np.isnan(endpoint.time))).sum())
    event = endpoint.event
    names = [event.time, event.status or "", endpoint.name, *map(str, event.where.values())]
    is_named_so = any(read_name(name).topic == "composite" for name in names)
    if not both or alone > (both if is_named_so else both / 10):
        return
    state, path = source.states[endpoint.state], ("data", "events", endpoint.name, "includes_death")
    changes: dict[Path, object] = {path: True}
    if (arrows := source.settings.diagram.transitions) is not None:
        before = [a for a, b in arrows if b == state]
        needed = [(a, source.states[end.state]) for a in before for end in ends]
        changes["diagram", "transitions"] = list(dict.fromkeys([*arrows, *needed]))
    label = f'Count them as "{state}" and then death'
    finding = Finding(
        f'For {counted(both, "patient")}, "{state}" falls at the very time of death, and '
        f"{'hardly anybody' if alone else 'nobody'} dies without it. That is the mark of an "
        "endpoint that includes death, such as progression-free survival.",
        (Remedy("Count those as deaths alone", changes), Remedy(label, {path: False})),
        f"data.events.{endpoint.name}.includes_death",
        "suggestion",
    )
    if (endpoint.happened & at_death & (endpoint.time > death + tolerance(death))).any():
        raise refusal(replace(finding, remedies=finding.remedies[:1]))  # As it stands, it follows death.
    source.warn(finding)


def _on_unseen(source: Source, states: str, gap: Floats, followed: Floats) -> None:
    long = gap > min(_LONG_GAP, float(np.median(followed)) / 4)
    if not long.any():
        return
    text = (
        f"For {counted(int(long.sum()), 'patient')}, the watch for {states} ends long before the last "
        f"contact, by {duration(gap[long].mean(), 2)} on average."
    )
    if source.data.unseen == "no_event" or gap[long].sum() < _MATERIAL_SHARE * followed.sum():
        source.note(f"{text} That time counts as free of it.")
        return
    answers = {"Censor them when the watch ends": "censor", "Count that time as free of it": "no_event"}
    text += " Nobody knows whether it happened in between."
    source.warn(Finding.choice(text, "data.unseen", answers, "suggestion"))
