"""Settings to and from plain dictionaries and TOML, with errors in the analyst's words."""

import re
import reprlib
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import tomli_w
from pydantic import ValidationError

from npvcore._encodings import ASSUMED, encoding_of
from npvcore._errors import TYPED_AS, Finding, InputError, Path, refusal, unknown_name
from npvcore._formulas.scope import Scope
from npvcore._settings.branches import label_of
from npvcore._settings.names import keys_at, name_of
from npvcore._settings.parameters import Definitions
from npvcore._settings.schema import FORMAT, Settings
from npvcore._settings.section import Place, Section
from npvcore._settings.spelling import respelt
from npvcore._words import capitalised

_TYPE_IN_A_PATH = re.compile(r"(literal|function-[a-z]+|tuple|dict)\[")
_BRIEFLY = reprlib.Repr()
_BRIEFLY.maxstring = _BRIEFLY.maxother = 80


def parse(raw: Mapping[str, Any]) -> Settings:
    """Check a dictionary shaped like the analysis file."""
    version = raw.get("format", FORMAT)
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"This analysis has format {version}, from a newer version of npvcore; this version reads "
            f"format {FORMAT}. Upgrade npvcore to open it."
        )
    if version != FORMAT:
        raise InputError(f"There is no analysis format {version!r}. Set format = {FORMAT}.")
    raw = respelt(raw)
    try:
        return Settings.model_validate(raw, context=_scope_of(raw))
    except ValidationError as error:
        raise refusal(*(_explain(fault, raw) for fault in _one_for_each_setting(error)[:5])) from None


def _scope_of(raw: Mapping[str, Any]) -> Scope:
    """From the settings that formulas refer to. A faulty cycle or age is left to the schema."""

    def setting(section: str, key: str) -> Any:
        keys = raw.get(section)
        return keys.get(key) if isinstance(keys, Mapping) else getattr(keys, key, None)

    definitions = Definitions.model_validate({key: raw[key] for key in Definitions.spelt() if key in raw})
    age, later = setting("population", "age"), setting("tree", "duration")
    older = float(later) if isinstance(later, Real) else 0.0
    return definitions.scope_for(
        bool(setting("cohort", "cycle")), float(age) + older if isinstance(age, Real) else None
    )


def as_dict(section: Section) -> dict[str, Any]:
    """The keys that differ from their defaults, as the analysis file spells them."""
    return section.model_dump(mode="json", by_alias=True, exclude_defaults=True)


def changed(settings: Settings, **sections: Mapping[str, Any]) -> Settings:
    """A checked copy with some keys of some sections replaced."""
    return parse(merged(settings, sections))


def merged(settings: Settings, sections: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The same as a dictionary, not yet checked."""
    raw = as_dict(settings)
    return raw | {name: {**raw.get(name, {}), **_plain(keys)} for name, keys in sections.items()}


def _plain(value: Any) -> Any:
    """With entries as dictionaries, so that their formulas are worked out afresh."""
    if isinstance(value, Section):
        return as_dict(value) if value.formulas else value
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    return list(map(_plain, value)) if isinstance(value, list | tuple) else value


def with_changes(raw: Mapping[str, Any], changes: Mapping[Path, Any]) -> dict[str, Any]:
    """A copy of a dictionary of settings with some values replaced, or removed where the new one is None.

    >>> with_changes({"data": {"sheet": "A"}}, {("data", "columns", "id"): "No.", ("data", "sheet"): None})
    {'data': {'columns': {'id': 'No.'}}}
    """
    result = dict(raw)
    for (key, *inner), value in changes.items():
        if inner:
            result[key] = with_changes(result.get(key) or {}, {tuple(inner): value})
        elif value is None:
            result.pop(key, None)
        else:
            result[key] = value
    return result


def remedied(settings: Settings, changes: Mapping[Path, Any]) -> Settings:
    return parse(with_changes(as_dict(settings), changes))


def from_toml(content: bytes) -> Settings:
    if (encoding := encoding_of(content)) == ASSUMED:
        raise InputError("The analysis file is not UTF-8 text. Save it as UTF-8.")
    try:
        return parse(tomllib.loads(content.decode(encoding).removeprefix("\ufeff")))
    except tomllib.TOMLDecodeError as error:
        text = f"The analysis file is not valid TOML: {error}. Correct that line; text needs quotation marks."
        raise InputError(text) from None


def to_toml(settings: Settings) -> str:
    raw = as_dict(settings)
    # Bare values are written before tables, so those that follow a table become tables, to keep their order.
    is_late = False
    for name, entry in raw.get("parameters", {}).items():
        if is_late and not isinstance(entry, dict):
            raw["parameters"][name] = {"value": entry}
        is_late |= isinstance(entry, dict)
    return tomli_w.dumps({"format": FORMAT} | raw)


def _one_for_each_setting(error: ValidationError) -> list[dict[str, Any]]:
    """A setting of several possible types has a fault for each. The one that got furthest is kept."""
    kept: dict[object, dict[str, Any]] = {}
    for fault in error.errors():
        is_type = [bool(_TYPE_IN_A_PATH.match(str(part))) for part in fault["loc"]]
        setting = fault["loc"][: is_type.index(True) if any(is_type) else None]
        location = tuple(part for part, skip in zip(fault["loc"], is_type, strict=True) if not skip)
        if setting not in kept or len(location) > len(kept[setting]["loc"]):
            kept[setting] = {**fault, "loc": location}
    return list(kept.values())


def _by_its_branch(location: Place, raw: Mapping[str, Any]) -> Place:
    """A branch goes by its two nodes, if it has them."""
    with suppress(LookupError, TypeError):
        if location[:2] == ("tree", "branches") and location[3] not in ("from", "to"):
            branch = raw["tree"]["branches"][location[2]]
            return (*location[:2], label_of({key: branch[key] for key in ("from", "to")}), location[3])
    return location


def _explain(fault: Mapping[str, Any], raw: Mapping[str, Any]) -> Finding:
    location, value = fault["loc"], _BRIEFLY.repr(fault["input"])
    path = ".".join(str(part + 1) if isinstance(part, int) else part for part in location)
    if fault["type"] == "extra_forbidden":
        where = f"[{path.rpartition('.')[0]}]" if len(location) > 1 else "the analysis file"
        known = [TYPED_AS.get(key, key) for key in keys_at(location[:-1])]
        return Finding(str(unknown_name("key", str(location[-1]), known, where)))
    name, key = capitalised(name_of(_by_its_branch(location, raw))), f"The setting is {path}."
    if isinstance(error := fault.get("ctx", {}).get("error"), InputError):
        return Finding(f"{name} cannot be used. {error}", setting=path, in_keys=key)
    if fault["type"] == "missing":
        return Finding(f"{name} is missing. Add it.", in_keys=key)
    if fault["type"] == "too_long" and not isinstance(location[-1], int):
        count, limit = fault["ctx"]["actual_length"], fault["ctx"]["max_length"]
        entries = f"{count:,} entries" if count else "too many entries"
        return Finding(f"{name} would have {entries}, and the limit is {limit:,}. Give fewer.", in_keys=key)
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    reason = f"{reason[0].lower()}{reason[1:]}".replace("a valid tuple", "a list")
    if fault["type"] == "value_error" and location[:2] in (("valuation", "schedule"), ("budget",)):
        opening = "In the budget, " if location[0] == "budget" else ""
        return Finding(
            f"{opening}{reason if opening else reason[0].upper() + reason[1:]}. Correct it.", setting=path
        )
    if location[:2] == ("budget", "shares") and len(location) > 3:
        text = (
            f"In the budget, the share of {location[2]} in year {location[3] + 1} must be from 0 to 100%. "
            "Correct it."
        )
        return Finding(text, in_keys=f"In {path}, write 10% as 0.1.")
    if path.endswith("discount_rate"):
        in_keys = f"In {path} = {value}, {reason} (write 3% as 0.03)."
        return Finding("A discount rate must be a number from 0 to under 100%. Correct it.", in_keys=in_keys)
    if "utilities" in location[:-1]:
        return Finding(
            f"For {location[-1]}, the utility {value} cannot be used: {reason} (full health is 1). "
            "Correct it.",
            in_keys=key,
        )
    shown = "" if isinstance(fault["input"], dict) else f" ({value.removesuffix('.0')})"
    return Finding(f"{name}{shown} cannot be used: {reason}. Correct it.", in_keys=key)
