"""One walk over every name of a state, an arm or an item, as the schema declares them."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache
from typing import Any, get_args, get_origin, get_type_hints

from npvcore._settings.parsing import as_dict, parse
from npvcore._settings.schema import Scenario, Settings
from npvcore._settings.section import Mention, Section

Rename = Callable[[str], str | None]
"""To a new name, or to None for what has gone."""
Arrows = Collection[tuple[str, str]]


def renamed(settings: Settings, kind: Mention, rename: Rename, arrows: Arrows | None = None) -> Settings:
    """With each name of that kind replaced, in the scenarios too.

    An entry goes if it names what has gone, or an arrow outside ``arrows``. A section loses that key alone.
    """
    return parse(_Walk(kind, rename, arrows).table(as_dict(settings), Settings, depth=0) or {})


@dataclass(frozen=True)
class _Walk:
    """Over plain values, since a scenario's are not checked. Each step gives None for what goes."""

    kind: Mention
    rename: Rename
    arrows: Arrows | None

    def value(self, value: Any, declared: object, depth: int) -> Any:
        options = _options(declared)
        if isinstance(value, list):
            every = (self.value(entry, declared, depth + 1) for entry in value)
            return [entry for entry in every if entry is not None]
        if not isinstance(value, dict):
            is_name = self.kind in options and isinstance(value, str | int) and not isinstance(value, bool)
            return self.rename(str(value)) if is_name else value
        for option in options:
            if get_origin(option) is dict:
                return self.by_name(value, option, depth)
            if option is Scenario:
                return self.table(value, Settings, depth=0)
            if isinstance(option, type) and issubclass(option, Section):
                return self.table(value, option, depth)
        return value

    def by_name(self, table: dict[str, Any], declared: object, depth: int) -> dict[str, Any]:
        keys, values = get_args(declared)
        result = {}
        for name, old in table.items():
            key = self.value(name, keys, depth)
            new = self.value(old, values, depth + 1)
            if key is not None and (values is Scenario or not _is_emptied(old, new)):
                result[key] = new
        return result

    def table(self, table: dict[str, Any], section: type[Section], depth: int) -> dict[str, Any] | None:
        """Its depth is 0 for the whole file or a scenario, and 1 for a section."""
        source, to = table.get("from") or table.get("state"), table.get("to")
        is_arrow = source and to and source != to
        if is_arrow and self.arrows is not None and (str(source), str(to)) not in self.arrows:
            return None
        result = dict(table)
        for key, declared in _declarations(section).items():
            if key not in table or table[key] == section.field(key).default:
                continue
            new = result[key] = self.value(table[key], declared, depth + 1)
            if new is None and depth > 1:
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
