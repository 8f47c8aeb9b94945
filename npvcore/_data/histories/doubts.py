"""Signs that a file was misread, though it passed the checks: above all, deaths that went unread."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from npvcore._arrays import Mask
from npvcore._core.diagram import Diagram
from npvcore._core.states import names_death
from npvcore._data.histories.money_doubts import about_money
from npvcore._data.histories.repeat_doubts import about_repeats
from npvcore._data.histories.time_doubts import about_other_tables, about_times
from npvcore._data.layouts.rows import FollowUp, RawBills, RawScores, RawStays
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.statuses import Statuses
from npvcore._data.layouts.visit_signs import on_visits_as_stays
from npvcore._data.layouts.vocabulary import read_name
from npvcore._errors import Finding, InputError, Path, Remedy, counted


def about(
    source: Source,
    stays: RawStays,
    follow_up: FollowUp,
    bills: list[RawBills],
    scores: list[RawScores],
    diagram: Diagram,
) -> list[Finding]:
    """The stays are checked and in order, and every patient has one."""
    return [
        *about_money(source, stays, bills),
        *_on_statuses(source, stays),
        *_on_deaths(source, follow_up.has_ended, diagram),
        *_on_endpoints(source, diagram),
        *on_visits_as_stays(source, stays, diagram),
        *about_repeats(source, stays, diagram),
        *about_times(source, follow_up),
        *about_other_tables(source, follow_up.end, bills, scores),
    ]


def _on_statuses(source: Source, stays: RawStays) -> Iterator[Finding]:
    """Some tables name the next state on every row, and say in another column whether it was reached."""
    if source.data.layout != "sojourns" or (stays.target < 0).any():
        return
    for column in (column for name in ("status", "event", "delta") for column in source.table.matches(name)):
        with suppress(InputError):
            statuses = Statuses.of(source.cells, column)
            found = statuses.meaning_event(is_death=False)
            if found is not None and (statuses.happened(found) == 0).any():
                columns = source.columns
                roles: dict[str, str] = {
                    role: columns[role] for role in ("id", "from", "to", "arm") if role in columns
                }
                roles |= {"Tstart": columns["start"], "Tstop": columns["stop"], "status": column}
                changes: dict[Path, Any] = {("data", "layout"): "msdata", ("data", "columns"): roles}
                text = (
                    f'The column "{column}" is not used, so every row counts as a transition. If 0 there '
                    "means censored, choose the msdata layout (R mstate), or leave the next state blank on "
                    "those rows."
                )
                remedy = Remedy(f'"{column}" says whether the transition happened', changes)
                yield Finding(text, (remedy,), "data.layout", "question")


def _on_deaths(source: Source, has_ended: Mask, diagram: Diagram) -> Iterator[Finding]:
    reads_deaths = any(map(names_death, diagram.absorbing)) or source.data.layout != "wide"
    for column in source.unused:
        if (found := _deaths_in(source, column, reads_deaths)) is None:
            continue
        rows, event = found
        died = np.bincount(source.patient[rows], minlength=len(has_ended)) > 0
        missed = died & ~has_ended if reads_deaths or (died == has_ended).all() else died
        if missed.any():
            text = (
                f'The column "{column}" is not used, and it seems to record '
                f"{counted(int(missed.sum()), 'death')} "
                "that the histories lack. If so, those patients count as alive, and survival is too high."
            )
            remedies = tuple(_reading_deaths(source, diagram, column, event))
            yield Finding(text, remedies, "data.events", "question")
            return


def _deaths_in(source: Source, column: str, reads_deaths: bool) -> tuple[Mask, dict[str, Any]] | None:
    """The rows on which a column records a death, and the keys of an event that would read it."""
    cells = source.cells
    names = [read_name(text) for text in (column, source.table.descriptions.get(column, column))]
    name = next((name for name in names if name.topic == "death"), names[0])
    is_death = name.topic == "death"
    if not is_death and not (name.topic == "follow-up" and name.says_status):
        return None
    with suppress(InputError):
        statuses = Statuses.of(cells, column)
        found, keys = statuses.meaning_event(is_death=True), {"status": column}
        if found is None:
            if len(statuses.levels) == 2 and is_death and not (reads_deaths or name.says_time):
                return statuses.codes == 1, keys
        elif not statuses.may_be_reversed and (is_death or not statuses.is_flag):
            return statuses.happened(found) == 1, keys
        elif statuses.may_be_reversed and is_death and not reads_deaths:
            found = [level for level in statuses.levels if level not in found] if name.says_alive else found
            return statuses.happened(found) == 1, {**keys, "event": [level.value for level in found]}
        else:
            return None
    filled = np.asarray(cells.text(column).is_valid())
    is_time = name.says_time or cells.holds_dates(column)
    is_survival = name.says_alive or "surv" in name.stem or name.stem == "os"
    if is_death and is_time and not is_survival and not filled.all():
        return filled, {"time": column}
    return None


def _reading_deaths(source: Source, diagram: Diagram, column: str, event: dict[str, Any]) -> Iterator[Remedy]:
    settings = source.settings
    time = event.get("time") or source.columns.get("stop") or source.columns.get("time")
    is_free = not any(map(names_death, diagram.states)) and not any(
        event.where for event in settings.data.events.values()
    )
    if settings.data.layout not in ("wide", "panel") or not time or not is_free:
        return
    changes: dict[Path, Any] = {("data", "events", "Dead"): {"time": time} | event}
    if settings.diagram.states is not None:
        changes["diagram", "states"] = [*settings.diagram.states, "Dead"]
    if settings.diagram.transitions is not None:
        changes["diagram", "transitions"] = [*diagram.arrows, *((state, "Dead") for state in diagram.states)]
    if settings.diagram.absorbing is not None:
        changes["diagram", "absorbing"] = ["Dead"]
    yield Remedy(f'Read deaths from "{column}"', changes)


def _on_endpoints(source: Source, diagram: Diagram) -> Iterator[Finding]:
    """With a row for each endpoint, deaths may be in rows that no event reads."""
    if source.data.layout != "wide" or any(map(names_death, diagram.states)):
        return
    events = source.data.events.values()
    for key in dict.fromkeys(key for event in events for key in event.where):
        values = Statuses.of(source.cells, source.table.find(key, "data.events"))
        read = values.matching([event.where[key] for event in events if key in event.where])
        if unread := [
            level for level in values.levels if level not in read and read_name(level.words).topic == "death"
        ]:
            yield Finding(
                f"The rows with {key} = {unread[0].shown} are not used, and they seem to record deaths. "
                "Without them, the results are not those of a whole life. Add an event that reads them.",
                setting="data.events",
            )
