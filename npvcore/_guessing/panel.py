"""Whether rows of states are visits, and what goes with those: codes for no state, and deaths beside them."""

import re
from dataclasses import replace

import numpy as np

from npvcore._arrays import ends_run
from npvcore._core.states import names_death, stands_apart
from npvcore._data.files.table import header_key
from npvcore._data.layouts.arrows import grade_of
from npvcore._data.layouts.gap_times import look_like_gaps, on_gaps
from npvcore._data.layouts.panel_doubts import NO_STATE
from npvcore._data.layouts.rows import Rows
from npvcore._data.layouts.statuses import Level
from npvcore._data.layouts.synonyms import named_as
from npvcore._data.layouts.visit_signs import AS_VISITS, Signs
from npvcore._data.layouts.vocabulary import ENDINGS, is_age, is_gap
from npvcore._errors import Path, Remedy, listing
from npvcore._guessing import intervals, pairing
from npvcore._guessing.columns import Column, Columns
from npvcore._guessing.counts import split_title
from npvcore._guessing.follow_up import is_last_contact
from npvcore._guessing.plan import NAMED_LAYOUT, SURE, Plan, Reading, in_layout, to_be_asked
from npvcore._guessing.visits import guess_rows, label_of_visit

_STATES = r"(health|disease)?(state|stage)"
_SCALES = r"severity|grade|class|nyha|ckd|gold|ecog|edss|mrs|rankin|cdr|response"
_UNKNOWN_KEY, _ZERO = ("data", "unknown_states"), ("data", "columns", "date_zero")
_FAR_FROM_ZERO = 0.15


def among(readings: list[Reading], plan: Plan, columns: Columns) -> list[Reading]:
    """The readings with those of a panel, which are sure only if both the names and the rows say so."""
    best, layout = max((one.evidence for one in readings), default=0), plan.given("data", "layout")
    time = None if intervals.chains(columns) and layout != "panel" else _time(plan, columns)
    states = _states(columns)
    for state in states[:3] if time else ():
        assert time is not None
        signs = Signs(_rows(columns, time, state))
        is_one = state.distinct - len(_unknown(columns, time, state)) < 2
        is_of_events = header_key(state.title) == "event" or not signs.repeat_from_the_start
        if layout != "panel" and (is_one or is_of_events or not signs.moves_on.any()):
            continue
        roles = {"id": columns.id, "time": time.title, "state": state.title}
        is_sure = signs.are_visits and _is_named(state, _STATES) and not is_age(time.title)
        evidence = to_be_asked(SURE, best) - 0.01 * states.index(state)
        logs = [one for one in readings if one.changes == in_layout("events", **roles)]
        if logs and not (is_sure or layout):
            readings = [_as_exact(one, state) if one in logs else one for one in readings]
            evidence -= 0.2 * bool(named_as(columns.table, "cost"))  # The repeats may only carry bills.
        label = f'Each row is a visit at "{time.title}", and "{state.title}" was seen only then'
        readings = [
            *readings,
            Reading(label, in_layout("panel", **roles), NAMED_LAYOUT + 0.7 if is_sure else evidence),
        ]
    return readings


def _as_exact(log: Reading, state: Column) -> Reading:
    """So that the reader does not ask again."""
    names = [level.label or level.text for level in _levels(state)]
    label = f'Each change of "{state.title}" happened at the very time of its row'
    return replace(log, label=label).within({("data", "exact_states"): names})


def _levels(column: Column) -> list[Level]:
    return column.statuses.levels if column.statuses else []


def _is_named(column: Column, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in column.name.words)


def _states(columns: Columns) -> list[Column]:
    """Those that change within patients and are named as states, or else as grades or statuses."""
    found = [one for one in columns.others() if 1 < one.distinct <= 24 and not one.is_date]
    found = [one for one in found if one.name.topic != "death" and not one.name.says_time]
    plain = named_as(columns.table, "state")
    scales = [one for one in found if _is_named(one, _SCALES) or (one.title in plain and not one.flag)]
    states = [one for one in found if _is_named(one, _STATES) and columns.varies(one)]
    exact = [one for one in states if one.name.stem == "state"]
    scales += [one for one in found if one not in scales and _is_graded(one)]
    return exact or states or [one for one in scales if columns.varies(one)]


def _is_graded(column: Column) -> bool:
    """Whatever its name, it holds words such as mild and severe."""
    words = [level.words for level in _levels(column) if not re.search(r"\d", level.words)]
    return len({grade_of(word) for word in words} - {None}) > 1


def _time(plan: Plan, columns: Columns) -> Column | None:
    titles = [
        plan.given("data", "columns", "time"),
        *named_as(columns.table, "time"),
        label_of_visit(columns),
    ]
    found = [
        *map(columns.get, titles),
        *(one for one in intervals.rising(columns) if one.name.says_time or one.is_date),
    ]
    found += [one for one in columns.others() if is_age(one.title)]
    return next((one for one in found if one and columns.varies(one)), None)


def _are_gaps(columns: Columns, time: Column) -> bool:
    return time.is_number and (is_gap(time.title) or look_like_gaps(columns.patient, time.values))


def _rows(columns: Columns, time: Column, state: Column) -> Rows:
    """Visits with names stand in the file's order."""
    values = time.values if time.is_date or time.is_number else time.codes.astype(float)
    order = np.lexsort((values * (not _are_gaps(columns, time)), columns.patient))
    codes = state.statuses.codes if state.statuses else np.where(state.blank, -1, state.codes)
    return Rows(order, columns.patient[order], values[order], codes[order])


def _unknown(columns: Columns, time: Column, state: Column) -> list[Level]:
    """The words that name no state. Where patients start as alive, that is one."""
    rows = _rows(columns, time, state)
    return [
        level
        for code, level in enumerate(_levels(state))
        if NO_STATE.fullmatch(level.words) and np.mean(rows.state[rows.is_first] == code) < 0.3
    ]


def guess_panel(plan: Plan, columns: Columns) -> None:
    time, state = (columns.get(plan.data.columns.get(role)) for role in ("time", "state"))
    if not (time and state):
        return
    guess_rows(plan, columns)
    if is_age(time.title):
        plan.propose("years", "data", "time_unit")
    if _are_gaps(columns, time) and not plan.is_given("data", "gap_times"):
        doubt = on_gaps(time.title)
        plan.ask(doubt.text, "data.gap_times", doubt.remedies)
    is_far = time.is_number and not time.statuses and time.known.min() > _FAR_FROM_ZERO * time.known.max()
    if is_far and not plan.is_given(*_ZERO):
        text = f'"{time.title}" is never near 0, as with ages or dates. From when does each patient count?'
        answers = [Remedy("From their own first visit", {_ZERO: time.title}), Remedy("From 0", {_ZERO: ""})]
        plan.ask(text, ".".join(_ZERO), answers)
    rows, levels, unknown = _rows(columns, time, state), _levels(state), _unknown(columns, time, state)
    last = [level for code, level in enumerate(levels) if ends_run(rows.patient)[rows.state == code].all()]
    if not plan.is_given(*_UNKNOWN_KEY):
        codes = [
            one
            for one in levels
            if not one.label and stands_apart(one.text, [level.text for level in levels])
        ]
        _guess_unknown(plan, [one.label or one.text for one in unknown], [one.text for one in codes])
        unknown += codes
    # A code that only ends histories may be the death itself. If it is not, the reader names the column.
    _guess_end(
        plan, columns, time, all(one in unknown or names_death(one.words) or one.count < 5 for one in last)
    )


def _guess_unknown(plan: Plan, words: list[str], codes: list[str]) -> None:
    if words:
        plan.change({_UNKNOWN_KEY: words})
        text = f"Taken as known to be alive at that time, in an unknown state: {listing(words)}."
        plan.tell(text, Remedy("No, read as states", {_UNKNOWN_KEY: []}))
    if codes:
        answers = {"Alive, in an unknown state": words + codes, "A state like the others, or death": words}
        plan.ask(
            f"The other states' numbers do not lead up to {listing(codes)}. What does that code mean?",
            ".".join(_UNKNOWN_KEY),
            [Remedy(label, {_UNKNOWN_KEY: names}) for label, names in answers.items()],
        )


def _guess_end(plan: Plan, columns: Columns, time: Column, lacks_deaths: bool) -> None:
    """A death and a last contact that are given once for each patient."""
    free = [one for one in columns.others(*plan.data.columns.values()) if not columns.varies(one)]
    found = [*pairing.pairs(free), *pairing.without_status(free)] if lacks_deaths else []
    death = next(
        (one for one in found if one.topic == "death" or (one.topic in ENDINGS and one.status)), None
    )
    if death:
        plan.propose({"Dead": death.keys}, "data", "events")
    path: Path = ("data", "columns", "stop")
    if not (plan.is_given(*path) or (death and death.status and death.time.blank.mean() < 0.05)):
        ends = [one.title for one in free if one.is_date == time.is_date and is_last_contact(one, columns)]
        plan.choose("Which column says when each patient was last known to be alive?", path, ends[:6])


def ask_about_unread_states(plan: Plan, columns: Columns) -> None:
    """A column for each visit, or one that changes along rows of start and stop."""
    data = plan.data
    taken = [*data.columns.values(), *(event.status for event in data.events.values())]
    titles = [one.title for one in columns.others(*taken) if one.statuses and _is_of_a_visit(one)]
    titles *= len(titles) > 1 and not columns.repeats
    if data.layout == "intervals":
        titles = [one.title for one in _states(columns) if _is_named(one, _STATES) and one.title not in taken]
    if titles:
        named = listing(f'"{title}"' for title in titles)
        text = f"The states in {named} are not used, so no result is by them."
        plan.ask(f"{text} {AS_VISITS}", "data.columns.state", [Remedy("Go on without those states", {})])


def _is_of_a_visit(column: Column) -> bool:
    return any(re.fullmatch(f"{_STATES}|{_SCALES}", word, re.I) for word in split_title(column.title)[0])
