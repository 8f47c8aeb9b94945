"""The events of a wide table: the one that ends a history, and those on the way to it."""

from dataclasses import replace
from typing import Any

import numpy as np

from npvcore._core.states import names_death
from npvcore._data.layouts.codings import as_the_event, competing_causes
from npvcore._data.layouts.statuses import STACKED, stacks_endpoints
from npvcore._data.layouts.synonyms import named_as
from npvcore._data.layouts.vocabulary import ENDINGS
from npvcore._errors import Finding, Remedy, listing
from npvcore._guessing import naming, pairing
from npvcore._guessing.columns import Column, Columns
from npvcore._guessing.pairing import Candidate
from npvcore._guessing.plan import NAMED, SURE, Plan, Reading, in_layout

_MOST_ANSWERS, _MOST_LOOSE = 6, 10
_MOST_UNNAMED = 2
"""With more events of unknown kind than this, none becomes a state unasked."""
_EVENTS = ("data", "events")


def readings(plan: Plan, columns: Columns, unused: str | None = None) -> list[Reading]:
    """Of a table with a row for each patient."""
    free = _free(plan, columns, unused)
    every, candidates = pairing.pairs(free), _candidates(columns, free)
    likely = _likely_endings(
        every if candidates and candidates[0].rows is None else candidates, candidates, columns
    )
    found = _readings(plan, columns, likely, candidates)
    if not likely and (causes := _deaths_in_several_columns(free)):
        changes = in_layout("wide", id=columns.id) | {_EVENTS: causes} | naming.start_label(plan, "Alive")
        found.append(Reading(f"Deaths are in {listing(causes)}", changes, NAMED))
    used = [column for pair in candidates for column in (pair.time, pair.status)]
    left = [column for column in free if column not in used and column.distinct > 1]
    if (
        len(likely) == 1
        and likely[0].topic not in ENDINGS
        and likely[0].rows is None
        and any(column.may_be_time and column.name.says_time for column in left)
        and any(column.may_be_status and column.name.says_status for column in left)
    ):  # Those two may be the deaths.
        found = [reading.within({}, SURE - NAMED - 0.1) for reading in found]
    settled = [column for pair in likely if pair.score > 2.5 for column in (pair.time, pair.status)]
    settled += [None] * bool(settled)  # With a status at hand, a time is not read without one.
    for pair in [
        pair for pair in pairing.loose(columns, free) if not (pair.time in settled and pair.status in settled)
    ][:_MOST_LOOSE]:
        before = _on_the_way(plan, columns, pair, candidates)
        found.append(_reading(plan, columns, before, pair, min(pair.score, SURE - 0.5 + pair.score / 100)))
    return sorted(found, key=lambda reading: -reading.evidence)


def by_rows(plan: Plan, columns: Columns) -> list[Reading]:
    """Of a table with a row for each patient and endpoint."""
    candidates = _candidates(columns, _free(plan, columns))
    if not candidates or candidates[0].rows is None:
        return []
    likely = _likely_endings(candidates, candidates, columns)
    return [reading.within({}, 0.5) for reading in _readings(plan, columns, likely, candidates)]


def ask_which_endpoint(plan: Plan, columns: Columns) -> None:
    """Endpoints that are stacked with no id to link them cannot be one history, so only one can be read."""
    data = plan.data
    if data.layout != "wide" or columns.repeats or data.several_rows == "merge" or len(data.events) != 1:
        return
    ((name, event),) = data.events.items()
    time, status = columns.get(event.time), columns.get(event.status)
    if event.where or not (time and status) or STACKED in plan.settled:
        return
    for key in columns.others(time.title, status.title):
        if key.statuses and status.statuses and stacks_endpoints(key.statuses, status.statuses):
            pair = Candidate(time, status, "other", ())
            endpoints = [pairing.of_level(pair, key, [], level) for level in key.statuses.levels]
            answers = []
            for one in sorted(endpoints, key=lambda one: one.topic != "death")[:_MOST_ANSWERS]:
                state = naming.state_after(one, True)
                changes = {
                    _EVENTS: {state: plan.raw["data"]["events"][name] | {"where": one.where}},
                    ("data", "columns", "id"): "",
                    **naming.start_label(plan, naming.first_state([one])),
                }
                answers.append(Remedy(f"Read only the rows with {one.shown}", changes))
            text = (
                f'The column "{key.title}" seems to say which endpoint a row is of, and no id links a '
                "patient's rows. Read together, they would count each patient more than once. Which are to "
                "be read?"
            )
            answers.append(Remedy("All: each row is another patient", {}))
            plan.questions.append(Finding(text, tuple(answers), STACKED, "question"))
            return


def remark_on_events(plan: Plan, columns: Columns) -> None:
    """Say what was assumed of the events that are read, and offer the others."""
    events = plan.data.events
    candidates = _candidates(columns, _free(plan, columns))
    if not events:
        return
    name = list(events)[-1]
    raw = plan.raw["data"]["events"][name]
    keys = {key: raw[key] for key in ("time", "status", "where") if key in raw}
    if events[name].event is None and (
        last := next((pair for pair in candidates if pair.keys == keys), None)
    ):
        _on_the_ending(plan, columns, name, last)
    _offer_others(plan, columns, candidates)


def _free(plan: Plan, columns: Columns, unused: str | None = None) -> list[Column]:
    return columns.others(
        unused,
        *plan.set_aside,
        *plan.data.columns.values(),
        *named_as(columns.table, "start"),
        *named_as(columns.table, "arm"),
    )


def _candidates(columns: Columns, free: list[Column]) -> list[Candidate]:
    """The endpoints that the names tell of."""
    candidates = pairing.distinct(pairing.pairs(free))
    by_rows = pairing.by_rows(candidates[0], columns) if candidates else []
    if by_rows and (columns.repeats or (len(by_rows) == 1 and by_rows[0].names)):
        return _with_death_by_order(by_rows, columns)
    paired = [pair.time for pair in candidates]
    return candidates + pairing.without_status([column for column in free if column not in paired])


def _readings(
    plan: Plan, columns: Columns, likely: list[Candidate], candidates: list[Candidate]
) -> list[Reading]:
    """Where the ending is in doubt, so are the events on the way to it."""
    found = []
    for place, last in enumerate(likely):
        before = _on_the_way(plan, columns, last, candidates)
        if len(likely) > 1 and last.topic == "other" and naming.state_after(last, True).startswith("Event ("):
            last = replace(last, topic="death")
        found.append(_reading(plan, columns, before, last, NAMED - place / 100))
        if len(likely) > 1 and before:
            found.append(_reading(plan, columns, [], last, NAMED - 0.005 - place / 100))
    return found


def _likely_endings(every: list[Candidate], candidates: list[Candidate], columns: Columns) -> list[Candidate]:
    """One if it is clear which event ends a history, and otherwise those to ask about."""
    for topic in ENDINGS:
        if found := [pair for pair in candidates if pair.topic == topic]:
            best = found[0]
            return pairing.rivals(best, every, columns) if best.status else found
    composites = [pair for pair in candidates if pair.topic == "composite"]
    if len(composites) == 1 and all(
        _precedes(pair, composites[0], columns) for pair in candidates if pair.status
    ):
        return composites
    with_status = [pair for pair in candidates if pair.status or pair.topic == "worsening"]
    return sorted(with_status, key=lambda pair: -float(np.nanmean(np.append(pair.by_patient(columns)[0], 0))))


def _deaths_in_several_columns(free: list[Column]) -> dict[str, dict[str, str]]:
    """One time, and a flag for each cause of death."""
    times = [
        column
        for column in free
        if column.name.says_time and column.name.topic in ENDINGS and column.may_be_time
    ]
    names = {column: " ".join(column.name.words).capitalize() for column in free if column.may_be_status}
    flags = [column for column, name in names.items() if names_death(name) and column.flag]
    if len(times) != 1 or len(flags) < 2 or np.nansum([flag.values for flag in flags], axis=0).max() > 1:
        return {}
    return {names[flag]: {"time": times[0].title, "status": flag.title} for flag in flags}


def _with_death_by_order(candidates: list[Candidate], columns: Columns) -> list[Candidate]:
    """Of two endpoints that are only numbered, death is the one that always ends the watch for the other."""
    if len(candidates) != 2 or any(pair.names for pair in candidates):
        return candidates
    for first, last in (candidates, candidates[::-1]):
        (a, happened), (b, _) = first.by_patient(columns), last.by_patient(columns)
        if (a <= b).all() and (a < b).sum() >= 5 and happened[a < b].mean() > 0.9:
            return [replace(last, topic="follow-up"), first]
    return candidates


def _precedes(pair: Candidate, last: Candidate, columns: Columns) -> bool:
    """Whether two events are on one clock, with the one hardly ever after the other."""
    if pair.time.is_date != last.time.is_date:
        return False
    (time, happened), (end, ended) = pair.by_patient(columns), last.by_patient(columns)
    is_known = pair.where == {} or np.isfinite(time).mean() > 0.9
    late = (
        happened
        & (time * pair.scale_to(last, columns) > 1.01 * end + 0.1 if not pair.time.is_date else time > end)
        & (ended | (last.status is not None))
    )
    return bool(is_known and late.sum() <= 0.1 * happened.sum())


def _on_the_way(
    plan: Plan, columns: Columns, last: Candidate, candidates: list[Candidate]
) -> list[Candidate]:
    """The disease's worsening or, failing that, a few other events. The rest are only offered."""
    before = [
        pair
        for pair in candidates
        if pair.topic in ("composite", "worsening", "other")
        and (pair.time is not last.time or pair.where != last.where)
        and not (pair.status and pair.status is last.status and not pair.where)
        and not names_death(naming.state_after(pair, False))
        and _precedes(pair, last, columns)
        and not _is_often_unknown(pair)
        and not (pair.time is not last.time and pairing.say_the_same(pair, last, columns))
    ]
    if drawn := [pair for pair in before if naming.in_diagram(naming.state_after(pair, False), plan.states)]:
        return drawn
    if worsening := [pair for pair in before if pair.topic != "other"]:
        return worsening[:1]
    clear = [
        pair
        for pair in before
        if (pair.status.speaks if pair.status else pair.time.is_date) and not (pair.where and pair.names)
    ]
    return clear if len(clear) <= _MOST_UNNAMED else []


def _is_often_unknown(pair: Candidate) -> bool:
    """Beside a value for no event, a blank status says nothing."""
    status = pair.status
    return bool(
        status
        and status.distinct > 1
        and status.blank[slice(None) if pair.rows is None else pair.rows].mean() > 0.05
    )


def _reading(
    plan: Plan, columns: Columns, before: list[Candidate], last: Candidate, evidence: float
) -> Reading:
    chosen = [*before, last]
    names = [naming.state_after(pair, pair is last) for pair in chosen]
    if len(plan.states) == len(chosen) + 1 and len(chosen) <= 2:
        names = sorted(plan.states[1:], key=names_death)
    names = [naming.in_diagram(name, plan.states) or name for name in names]
    events = {name: pair.keys for name, pair in zip(names, chosen, strict=True)}
    if (causes := _causes_of_death(last)) and not plan.states:
        del events[names[-1]]
        events |= causes
    label = last.shown + ", and everyone died then" * (last.status is None and not last.time.blank.any())
    label += f", after {' and '.join(pair.shown for pair in before)}" * bool(before)
    changes = in_layout("wide", id=columns.id) | {_EVENTS: events}
    return Reading(label, changes | naming.start_label(plan, naming.first_state(chosen)), evidence)


def _causes_of_death(last: Candidate) -> dict[str, dict[str, Any]]:
    """A state for each of several values that all say death."""
    if last.status is None or last.status.statuses is None:
        return {}
    statuses = last.status.statuses
    found = statuses.meaning_event(is_death=True)
    if found and statuses.meaning_event(is_death=True, is_alone=False) is None:
        return competing_causes(last.keys, statuses.column, found)
    return {}


def _on_the_ending(plan: Plan, columns: Columns, name: str, last: Candidate) -> None:
    """Say what was assumed of the last event, and ask if its status looks reversed."""
    statuses = last.status.statuses if last.status else None
    if last.topic == "follow-up" and (statuses is None or statuses.is_flag):
        plan.tell(f"The event in {last.shown} is taken to be death. If it is another, rename its state.")
    elif last.topic == "cause":
        plan.tell(f"{last.shown} counts deaths of one cause only, so survival and life-years are too high.")
    elif last.topic not in ENDINGS:
        plan.tell(
            f'No column of deaths alone was found, so the results are about "{name}", and not a whole life.'
        )
    is_plain = statuses and statuses.is_flag and not (statuses.may_be_reversed or statuses.is_cdisc)
    if statuses and is_plain and not last.time.is_date and _events_come_last(*last.by_patient(columns)):
        answers = [as_the_event(name, name, level) for level in statuses.levels]
        text = (
            f'In "{statuses.column}", the patients with 1 (or yes) have the longest times, as survivors '
            f'usually do. Which value means "{name}"?'
        )
        plan.ask(text, f"data.events.{name}.event", answers)


def _events_come_last(time: np.ndarray, happened: np.ndarray) -> bool:
    """Whether an event's time exceeds a censoring time three times in four, and not by chance."""
    events, others = (np.sort(time[rows & np.isfinite(time)]) for rows in (happened, ~happened))
    if min(len(events), len(others)) < 5:
        return False
    share = np.searchsorted(others, events).mean() / len(others)
    error = np.sqrt((len(events) + len(others) + 1) / (12 * len(events) * len(others)))
    return bool(share > max(0.75, 0.5 + 3 * error))


def _offer_others(plan: Plan, columns: Columns, candidates: list[Candidate]) -> None:
    events = plan.raw["data"]["events"]
    used = [(event.get("time"), event.get("where", {})) for event in events.values()]
    ending = [pair for pair in candidates if (pair.time.title, pair.where) in used[-1:]]
    offers = {}
    for other in candidates if ending and not plan.states else ():
        name = naming.state_after(other, False)
        is_new = (other.time.title, other.where) not in used and name not in events and not names_death(name)
        if is_new and other.topic != "cause" and _precedes(other, ending[0], columns):
            offers[other.shown] = Remedy(f'Add "{name}"', {_EVENTS: {name: other.keys} | events})
    if offers:
        text = f"Other events in the file, which are not states here: {listing(offers, 8)}."
        plan.tell(text, *list(offers.values())[:_MOST_ANSWERS])
