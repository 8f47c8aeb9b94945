"""A diagram that is being drawn, and may not fit the data yet."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from npvcore._core.diagram import Diagram
from npvcore._errors import InputError
from npvcore._reporting.drawing import Point, positions

Arrow = tuple[str, str]

TEMPLATES: dict[str, tuple[Arrow, ...]] = {
    "Alive–dead": (("Alive", "Dead"),),
    "Illness–death": (("Well", "Ill"), ("Well", "Dead"), ("Ill", "Dead")),
    "With recovery": (("Well", "Ill"), ("Ill", "Well"), ("Well", "Dead"), ("Ill", "Dead")),
    "Competing risks": (("Alive", "Dead of disease"), ("Alive", "Dead of other causes")),
}


@dataclass(frozen=True)
class Sketch:
    states: tuple[str, ...] = ()
    arrows: tuple[Arrow, ...] = ()
    lived_in: frozenset[str] = frozenset()
    """States that are living although no arrow leaves them."""
    chosen_places: Mapping[str, Point] = field(default_factory=dict)

    @classmethod
    def of(cls, diagram: Diagram, places: Mapping[str, Point]) -> "Sketch":
        lived_in = frozenset(diagram.living) - {source for source, _ in diagram.arrows}
        return cls(diagram.states, diagram.arrows, lived_in, places)

    @classmethod
    def from_arrows(cls, arrows: tuple[Arrow, ...]) -> "Sketch":
        return cls(tuple(dict.fromkeys(state for arrow in arrows for state in arrow)), arrows)

    @property
    def diagram(self) -> Diagram:
        living = self.lived_in | {source for source, _ in self.arrows}
        return Diagram.of(self.states, self.arrows, [state for state in self.states if state not in living])

    @property
    def places(self) -> dict[str, Point]:
        return positions(self.diagram, self.chosen_places)

    def with_state(self, name: str | None = None, place: Point | None = None) -> "Sketch":
        taken = {state.casefold() for state in self.states}
        name = name or next(f"State {n}" for n in range(1, len(taken) + 2) if f"state {n}" not in taken)
        added = replace(self, states=(*self.states, name))
        return added if place is None else replace(added, chosen_places={**self.places, name: place})

    def without_state(self, name: str) -> "Sketch":
        states = tuple(state for state in self.states if state != name)
        arrows = tuple(arrow for arrow in self.arrows if name not in arrow)
        return Sketch(states, arrows, self.lived_in - {name}, {state: self.places[state] for state in states})

    def renamed(self, old: str, new: str) -> "Sketch":
        if not new:
            raise InputError("A state needs a name. Type one.")

        def name(state: str) -> str:
            return new if state == old else state

        arrows = tuple((name(source), name(target)) for source, target in self.arrows)
        lived_in = frozenset(map(name, self.lived_in))
        chosen_places = {name(state): place for state, place in self.chosen_places.items()}
        return Sketch(tuple(map(name, self.states)), arrows, lived_in, chosen_places)

    def moved(self, name: str, place: Point) -> "Sketch":
        return replace(self, chosen_places={**self.places, name: place})

    def with_arrows(self, arrows: Iterable[Arrow]) -> "Sketch":
        """These arrows and no others, with every state staying where it is."""
        return replace(self, arrows=tuple(dict.fromkeys(arrows)), chosen_places=self.places)

    def with_absorbing(self, name: str, absorbing: bool) -> "Sketch":
        if absorbing and any(source == name for source, _ in self.arrows):
            text = f'"{name}" has an arrow out, so it cannot be absorbing. Delete that arrow first.'
            raise InputError(text)
        return replace(self, lived_in=self.lived_in - {name} if absorbing else self.lived_in | {name})
