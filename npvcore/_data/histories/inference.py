"""The diagram of some stays: what the analyst drew, and the rest from the data."""

from dataclasses import replace

import numpy as np

from npvcore._arrays import Mask, sum_by
from npvcore._core.clock import tolerance
from npvcore._core.diagram import Diagram, Interruption, complete
from npvcore._core.states import names_death
from npvcore._data.layouts.rows import RawStays
from npvcore._data.layouts.source import Source
from npvcore._errors import Finding, Kind, Remedy, counted


def on_diagram(source: Source, raw: RawStays) -> tuple[RawStays, Diagram]:
    """The diagram, and the stays with their states numbered as it numbers them."""
    if source.diagram:
        return raw, source.diagram
    settings, names = source.settings, source.states
    count = len(names)
    moved = raw.target >= 0
    pairs = np.flatnonzero(np.bincount(raw.state[moved] * count + raw.target[moved], minlength=1))
    seen = {divmod(int(pair), count) for pair in pairs} | raw.possible_arrows
    arrows = [(names[a], names[b]) for a, b in seen]
    lived_in = [name for name, is_lived in zip(names, _lived_in(source, raw), strict=True) if is_lived]
    lived_in += [names[state] for state in source.interruptions]
    states = names
    if settings.diagram.states is None:
        declared = settings.diagram.transitions or ()
        spelling = {name.casefold(): name for arrow in declared for name in arrow}
        names = [spelling.pop(name.casefold(), name) for name in names]
        states = _in_order_of_flow(raw, names) + list(spelling.values())
    recurring = {
        names[state]: Interruption(names[event], None if home is None else names[home])
        for state, (event, home) in source.interruptions.items()
    }
    diagram = replace(complete(settings.diagram, states, arrows, lived_in), recurring=recurring)
    number = np.array([*map(states.index, names), -1])
    raw = replace(raw, state=number[raw.state], target=number[raw.target])
    if settings.data.layout == "wide" and settings.diagram.absorbing is None:
        _on_follow_up_after_the_end(source, raw, diagram)
    return raw, diagram


def living_or_ending(diagram: Diagram, state: str) -> tuple[Remedy, Remedy]:
    """The remedies by which a state is not absorbing, and by which it is."""
    others = [name for name in diagram.final if name != state]
    return (
        Remedy.setting(f'Patients live on in "{state}"', "diagram.absorbing", others),
        Remedy.setting(
            f'"{state}" ends a history', "diagram.absorbing", list(dict.fromkeys([*diagram.final, state]))
        ),
    )


def _lived_in(source: Source, raw: RawStays) -> Mask:
    """The states in which at least half of those who enter are followed."""
    count, data = len(source.states), source.data
    if data.layout == "wide":
        is_followed = raw.stop > raw.start
    else:
        is_followed = np.ones(len(raw), dtype=bool) if raw.is_implied is None else ~raw.is_implied
    entered = np.bincount(raw.target[raw.target >= 0], minlength=count)
    followed = np.bincount(raw.state[is_followed], minlength=count)
    lived = (followed > 0) & (followed >= entered / 2)
    if data.layout == "wide" and not any(map(names_death, source.states)):
        lived[source.state_of(list(data.events)[-1])] = False
    return lived


def _on_follow_up_after_the_end(source: Source, raw: RawStays, diagram: Diagram) -> None:
    count = len(diagram.states)
    followed = np.bincount(raw.state[raw.stop > raw.start + tolerance(raw.stop)], minlength=count)
    entered = np.bincount(raw.target[raw.target >= 0], minlength=count)
    for index, state in enumerate(diagram.states):
        if state not in diagram.final or names_death(state) or not followed[index]:
            continue
        text = (
            f'"{state}" is taken to end a history, as death does, though the file follows '
            f"{counted(int(followed[index]), 'patient')} after it. Their later time and costs are not "
            "counted."
        )
        kind: Kind = "suggestion" if 2 * followed[index] >= entered[index] else "question"
        source.warn(Finding(text, living_or_ending(diagram, state), "diagram.absorbing", kind))


def _in_order_of_flow(raw: RawStays, names: list[str]) -> list[str]:
    """States that patients start in first, those that nobody leaves last; numeric codes in their order."""
    if all(name.isdecimal() for name in names):
        return sorted(names, key=int)
    count = len(names)
    stays = np.bincount(raw.state, minlength=count)
    leaves = np.bincount(raw.state[raw.target >= 0], minlength=count) > 0
    opening = np.bincount(raw.state[raw.start <= 0], minlength=count)
    begins = np.round(sum_by(raw.state, raw.start, count) / np.maximum(stays, 1), 6)
    order = sorted(
        range(count), key=lambda i: (names_death(names[i]), not leaves[i], -opening[i], begins[i], names[i])
    )
    return [names[i] for i in order]
