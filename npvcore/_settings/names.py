"""The words for any place in the settings, from the titles that its keys are declared with."""

from collections.abc import Iterator, Sequence
from typing import get_args

from npvcore._settings.schema import Settings
from npvcore._settings.section import Section
from npvcore._settings.tree import Branch

Place = Sequence[str | int]
"""Keys, the analyst's own names, and rows of lists counted from 0."""


def name_of(place: Place) -> str:
    """The words for a place, from the inside out. A section is named only where no key follows it.

    >>> name_of(("valuation", "schedule", 1, "cost"))
    'the amount in row 2 of the named prices'
    >>> name_of(("valuation", "arms", "New", "state_costs", "Ill"))
    'the cost of Ill in the prices of New'
    >>> name_of(("tree", "branches", "Test → Positive", "cost"))
    'the cost of Test → Positive'
    """
    match place:
        case ("tree", "branches", str(label), str(key)) if key in Branch.spelt():
            return f"the {Branch.title_of(key)} of {label}"
    phrases: list[str] = []
    for depth, part in enumerate(place):
        if isinstance(part, int):
            phrases[-1] = f"row {part + 1} of {phrases[-1]}"
        elif entry := words_for_each(place[:depth]):
            phrases[-1] = f"the {entry.format(part)}"
        elif part in keys_at(place[:depth]):
            outer = phrases if depth > 1 else []
            phrases = [*outer, f"the {_section_at(place[:depth]).title_of(part)}"]
        else:
            phrases[-1] += f' for "{part}"'
    return " in ".join(reversed(phrases))


def words_for_each(place: Place) -> str:
    """What one entry of the table or list there is called, with {} for its own name; or else nothing."""
    if not place or place[-1] not in keys_at(place[:-1]):
        return ""
    extra = _section_at(place[:-1]).field(str(place[-1])).json_schema_extra
    return str(extra["each"]) if isinstance(extra, dict) else ""


def keys_at(place: Place) -> list[str]:
    """The keys that the table there may have."""
    return list(_section_at(place).spelt())


def _section_at(place: Place) -> type[Section]:
    """Under a key that holds no tables, it is one with no keys."""
    section: type[Section] = Settings
    for part in place:
        if part in section.spelt():
            section = next(_sections_in(section.field(str(part)).annotation), Section)
    return section


def _sections_in(annotation: object) -> Iterator[type[Section]]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for argument in get_args(annotation):
        yield from _sections_in(argument)
