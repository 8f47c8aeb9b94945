"""The state diagram, and what is inferred when the analyst leaves part of it to the data."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._core.states import check_states, names_death
from npvcore._errors import InputError, unknown_name
from npvcore._settings.schema import DiagramSettings


class Interruption(NamedTuple):
    """What a state of a recurring event stands for."""

    event: str
    home: str | None
    """The state that it interrupts. With None, a return from it is an entry like any other."""


@dataclass(frozen=True)
class Diagram:
    states: tuple[str, ...]
    arrows: tuple[tuple[str, str], ...]
    absorbing: frozenset[str]
    recurring: Mapping[str, Interruption] = field(default_factory=dict, compare=False)
    """By the state."""

    @classmethod
    def of(
        cls,
        states: Sequence[str],
        arrows: Collection[tuple[str, str]],
        absorbing: Collection[str] | None = None,
    ) -> "Diagram":
        """A checked diagram. By default the absorbing states are those with no arrow out."""
        check_states(states)
        for source, target in arrows:
            for name in (source, target):
                if name not in states:
                    raise unknown_name("state", name, states, "diagram.transitions")
            if source == target:
                raise InputError(f'The arrow from "{source}" to itself is no change of state. Remove it.')
        left = {source for source, _ in arrows}
        for name in absorbing or ():
            if name not in states:
                raise unknown_name("state", name, states, "diagram.absorbing")
            if name in left:
                raise InputError(
                    f'"{name}" is listed as absorbing and has an arrow out. Remove the arrow, or remove the '
                    "state from diagram.absorbing."
                )
        ordered = sorted(set(arrows), key=lambda arrow: (states.index(arrow[0]), states.index(arrow[1])))
        final = set(states) - left if absorbing is None else absorbing
        return cls(tuple(states), tuple(ordered), frozenset(final))

    @cached_property
    def sources(self) -> Ints:
        return np.array([self.states.index(source) for source, _ in self.arrows], dtype=np.int64)

    @cached_property
    def targets(self) -> Ints:
        return np.array([self.states.index(target) for _, target in self.arrows], dtype=np.int64)

    @cached_property
    def is_living(self) -> Mask:
        return np.array([state not in self.absorbing for state in self.states], dtype=bool)

    @property
    def living(self) -> list[str]:
        return [state for state in self.states if state not in self.absorbing]

    @property
    def final(self) -> list[str]:
        """The absorbing states, in order."""
        return [state for state in self.states if state in self.absorbing]

    @cached_property
    def arrow_index(self) -> Ints:
        """The arrow's position for each pair of states, or -1."""
        index = np.full((len(self.states),) * 2, -1, dtype=np.int64)
        index[self.sources, self.targets] = np.arange(len(self.arrows))
        return index

    @cached_property
    def distances(self) -> Floats:
        """For each pair of states, the fewest arrows from the one to the other, or infinity."""
        found = np.where(self.arrow_index >= 0, 1.0, np.inf)
        np.fill_diagonal(found, 0)
        for state in range(len(found)):
            found = np.minimum(found, found[:, [state]] + found[state])
        return found

    def reachable(self, first: Mask) -> Mask:
        """The states that the arrows lead to from some, and those themselves."""
        return np.asarray(np.isfinite(self.distances[first]).any(axis=0))

    def entries(self, state: str) -> list[int]:
        """The arrows by which a state is newly entered.

        A transition during a recurring stay enters the new home, and not the stay. The return from a stay
        enters nothing, unless there is no other way in.
        """
        direct = [arrow for arrow, (_, target) in enumerate(self.arrows) if target == state]
        if state in self.recurring:
            return [arrow for arrow in direct if self.arrows[arrow][0] not in self.recurring]
        homes = [(self.home(source), self.home(target)) for source, target in self.arrows]
        return [arrow for arrow, (left, reached) in enumerate(homes) if left != reached == state] or direct

    def home(self, state: str) -> str:
        """The state that this one interrupts, or else itself."""
        return (state in self.recurring and self.recurring[state].home) or state

    def state(self, name: str, where: str) -> int:
        if name not in self.states:
            raise unknown_name("state", name, self.states, where)
        return self.states.index(name)

    def arrow(self, source: str, target: str, where: str) -> int:
        index = int(self.arrow_index[self.state(source, where), self.state(target, where)])
        if index < 0:
            raise InputError(
                f"{where} names the arrow {arrow_label(source, target)}, which is not in the diagram. "
                "Add it to diagram.transitions, or remove the entry."
            )
        return index

    def as_settings(self, lists_absorbing: bool = False) -> dict[str, object]:
        usual = self.absorbing == set(self.states) - {source for source, _ in self.arrows}
        final = None if usual and not lists_absorbing else self.final
        return {"states": self.states, "transitions": self.arrows, "absorbing": final}


NO_STATES = Diagram((), (), frozenset())


def arrow_label(source: str, target: str) -> str:
    return f"{source} → {target}"


def complete(
    settings: DiagramSettings,
    states: Sequence[str],
    seen: Collection[tuple[str, str]],
    lived_in: Collection[str],
) -> Diagram:
    """The diagram, with the arrows ``seen`` in the data where the analyst gave none.

    Left to the data, a state is absorbing if it is named for death, or if nobody leaves it and it is
    not among those ``lived_in``. An arrow out of such a state is then a fault in the data.
    """
    if settings.transitions is not None:
        return Diagram.of(states, settings.transitions, settings.absorbing)
    absorbing = settings.absorbing
    if absorbing is None:
        active = {source for source, _ in seen} | set(lived_in)
        absorbing = tuple(state for state in states if names_death(state) or state not in active)
    return Diagram.of(states, [arrow for arrow in seen if arrow[0] not in absorbing], absorbing)
