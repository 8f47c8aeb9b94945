"""One walk over every name of a state, an arm, an item or a parameter, as the schema declares them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, get_args, get_origin, get_type_hints

from npvcore._formulas import tree
from npvcore._settings.parameters import NamedParameter
from npvcore._settings.parsing import as_dict, parse
from npvcore._settings.schema import Scenario, Settings
from npvcore._settings.section import Mention, Place, Section
from npvcore._settings.tree import Branch

Rename = Callable[[str], str | None]
"""To a new name, or to None for what has gone."""
Arrows = Collection[tuple[str, str]]


def renamed(settings: Settings, kind: Mention, rename: Rename, arrows: Arrows | None = None) -> Settings:
    """With each name of that kind replaced, in the scenarios too.

    An entry goes if it names what has gone, or an arrow outside ``arrows``. A section loses that key alone.
    A branch stays, and is refused until it is told where to lead.
    """
    return parse(_Walk(kind, lambda name, _: rename(name), arrows).over(as_dict(settings)))


def with_new_names(settings: Settings, names: Mapping[str, str]) -> Settings:
    """With some parameters or tables renamed, where they are defined and in every formula."""
    raw = _Walk(Mention.PARAMETER, lambda name, _: names.get(name, name)).over(as_dict(settings))
    return parse(_Walk(Mention.FORMULA, lambda text, _: tree.renamed(text, names)).over(raw))


def mentions(settings: Settings, kind: Mention) -> list[tuple[Place, str]]:
    """Each text of that kind with its place, in the scenarios too."""
    found = []

    def note(text: str, place: Place) -> str:
        found.append((place, text))
        return text

    _Walk(kind, note).over(as_dict(settings))
    return found


def uses(settings: Settings) -> dict[str, list[Place]]:
    """For each name that formulas hold, the places of those formulas."""
    found: dict[str, list[Place]] = {}
    for place, text in mentions(settings, Mention.FORMULA):
        for name in tree.names_in(text):
            found.setdefault(name, []).append(place)
    return found


@dataclass(frozen=True)
class _Walk:
    """Over plain values, since a scenario's are not checked. Each step gives None for what goes."""

    kind: Mention
    rename: Callable[[str, Place], str | None]
    arrows: Arrows | None = None

    def over(self, raw: dict[str, Any]) -> dict[str, Any]:
        return self.table(raw, Settings, ()) or {}

    def value(self, value: Any, declared: object, place: Place) -> Any:
        options = _options(declared)
        if isinstance(value, list):
            every = (self.value(entry, declared, (*place, at)) for at, entry in enumerate(value))
            return [entry for entry in every if entry is not None]
        if not isinstance(value, dict):
            return self.rename(str(value), place) if self._is_mention(value, options) else value
        for option in options:
            if get_origin(option) is dict:
                return self.by_name(value, option, place)
            if isinstance(option, type) and issubclass(option, Section):
                return self.table(value, Settings if option is Scenario else option, place)
        return value

    def _is_mention(self, value: object, options: list[object]) -> bool:
        if self.kind is Mention.FORMULA:  # A parameter may be its bare formula.
            return isinstance(value, str) and (self.kind in options or NamedParameter in options)
        return self.kind in options and isinstance(value, str | int) and not isinstance(value, bool)

    def by_name(self, table: dict[str, Any], declared: object, place: Place) -> dict[str, Any]:
        keys, values = get_args(declared)
        result = {}
        for name, old in table.items():
            key = self.value(name, keys, (*place, name))
            new = self.value(old, values, (*place, name))
            if key is not None and (values is Scenario or not _is_emptied(old, new)):
                result[key] = new
        return result

    def table(self, table: dict[str, Any], section: type[Section], place: Place) -> dict[str, Any] | None:
        source, to = table.get("from") or table.get("state"), table.get("to")
        is_arrow = source and to and source != to and section is not Branch
        if is_arrow and self.arrows is not None and (str(source), str(to)) not in self.arrows:
            return None
        # 0 for the whole file or a scenario, and 1 for a section.
        depth = len(place) - 2 if place[:1] == ("scenarios",) else len(place)
        result = dict(table)
        for key, declared in _declarations(section).items():
            if key not in table or table[key] == section.field(key).default:
                continue
            new = result[key] = self.value(table[key], declared, (*place, key))
            if new is None and section is Branch:
                # With no arm it would enter another, and with no state in a scenario, the main analysis's.
                if key == "arm" or place[0] == "scenarios":
                    result[key] = f"{table[key]} (removed)" if key == "arm" else False
                    continue
            elif new is None and depth > 1:
                return None
            is_section = depth == 0 and isinstance(new, dict)
            if new is None or (_is_emptied(table[key], new) and not is_section):
                del result[key]
        return result


def _is_emptied(old: object, new: object) -> bool:
    """Such a list or table is left out: in a scenario, an empty one would take the main analysis's away."""
    return new in ([], {}) and new != old


@cache
def _declarations(section: type[Section]) -> dict[str, object]:
    """The type of each key, as the analysis file spells it."""
    types = get_type_hints(section, include_extras=True)
    return {key: types[attribute] for key, attribute in section.spelt().items()}


def _options(declared: object) -> list[object]:
    """All that a type is made of, down to its tables."""
    inner = () if get_origin(declared) is dict else get_args(declared)
    return [declared, *(option for part in inner for option in _options(part))]
