"""Names for the states of a wide table. An endpoint such as PFS names the state that it ends."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

from npvcore._core.states import names_death
from npvcore._data.layouts.statuses import Level
from npvcore._data.layouts.vocabulary import read_name
from npvcore._errors import Path
from npvcore._guessing.columns import Column
from npvcore._guessing.pairing import Candidate
from npvcore._guessing.plan import Plan
from npvcore._words import capitalised

_STATES = (
    (r"recur", "Recurrence-free", "Recurrence", "Recurrence or death"),
    (r"^(rfs|rel|rl$|lfs)", "Relapse-free", "Relapse", "Relapse or death"),
    (r"^(pfs|pfi|ttp|pd$)|prog", "Progression-free", "Progressed", "Progression or death"),
    (r"^(i?dfs|dfi|diseasefree)", "Disease-free", "Recurrence", "Recurrence or death"),
    (r"^d?mfs|^met", "Metastasis-free", "Metastasis", "Metastasis or death"),
    (r"", "Event-free", "After an event", "Event or death"),
)
"""By the endpoint's name: the state before it, the state after it, and that one if it holds the dead too."""
_ABBREVIATIONS = {"tx": "Transplant", "cr": "Complete response", "ae": "Adverse event"}


def state_after(candidate: Candidate, is_last: bool) -> str:
    if candidate.topic == "death" or (is_last and candidate.topic in ("follow-up", "cause")):
        return "Dead"
    if candidate.topic in ("composite", "worsening"):
        return _row(candidate)[3 if is_last and candidate.topic == "composite" else 2]
    words = max((name.words for name in candidate.names), key=lambda words: len("".join(words)), default=())
    if (text := " ".join(words)) in _ABBREVIATIONS:
        return _ABBREVIATIONS[text]
    if sum(map(str.isalpha, text)) < 3:
        place = " ".join(f"{key} {value}" for key, value in candidate.where.items())
        return f"Event ({place or candidate.time.title})"
    is_event = candidate.rows is not None and any(name.says_status for name in candidate.names)
    return f"{text.capitalize()} event" if is_event else text.capitalize()


def first_state(candidates: Sequence[Candidate]) -> str:
    if worsening := [pair for pair in candidates if pair.topic in ("composite", "worsening")]:
        return _row(worsening[0])[1]
    return "Alive" if state_after(candidates[0], len(candidates) == 1) == "Dead" else "Event-free"


def of_a_status(column: Column, level: Level) -> str:
    """The state that a value of a status stands for."""
    if level.sense != "yes" and re.search(r"[^\W\d]", level.words):
        return capitalised(level.words)
    name = state_after(Candidate(column, None, column.name.topic, (column.name,)), False)
    is_one_of_several = column.statuses and len(column.statuses.levels) > 2
    return ("Event" if name.startswith("Event (") else name) + f" {level.text}" * bool(is_one_of_several)


def of_recurring(words: str, lasts: bool, states: Sequence[str]) -> str:
    """The state of an event that recurs, from what the file calls it and whether it has a length."""
    words = re.sub(r"(?i)[ _](start(s|ed)?|onset|begins?)$", "", words).replace("_", " ")
    name = capitalised(words.lower() if words.isupper() and len(words) > 3 else words or "event")
    if is_admission(words) and (lasts or " " not in words):
        drawn = next(filter(is_admission, states[1:]), None)
        return drawn or ("In hospital" if lasts else "Admitted")
    return in_diagram(name, states) or name


def is_admission(words: str) -> bool:
    return any(
        re.match("(re)?(adm|hosp)|inpatient|aufnahme|ingreso", word) for word in read_name(words).words
    )


def closest(name: str, events: Sequence[str]) -> str:
    """The event that an end or a cost is of: the one that it shares a word with, or else an admission."""

    def stems(text: str) -> set[str]:
        return {word[:4] for word in read_name(text).words if not word.isdecimal()}

    return max(sorted(events), key=lambda event: (len(stems(event) & stems(name)), is_admission(event)))


def start_label(plan: Plan, name: str) -> dict[Path, Any]:
    return (
        {} if plan.states or plan.is_given("data", "labels", "Start") else {("data", "labels", "Start"): name}
    )


def in_diagram(name: str, states: Sequence[str]) -> str | None:
    """The state of a diagram that is already drawn which a name stands for."""
    if names_death(name):
        return next(filter(names_death, states[1:]), None)
    folded = {state.casefold(): state for state in states[1:]}
    return next((folded[match] for match in get_close_matches(name.casefold(), folded, 1, 0.7)), None)


def _row(candidate: Candidate) -> tuple[str, str, str, str]:
    stems = [name.stem for name in candidate.names if name.topic in ("composite", "worsening")] or [""]
    return next(row for row in _STATES if any(re.search(row[0], stem) for stem in stems))
