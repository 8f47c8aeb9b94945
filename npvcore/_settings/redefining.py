"""A scenario's or a revision's changes to the parameters, the look-up tables and the correlations."""

import math
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from typing import Any

from npvcore._errors import Finding, unknown_name
from npvcore._formulas.tree import names_in
from npvcore._settings.parameters import OF_DISTRIBUTIONS, WAYS, Correlation, Definitions, NamedParameter
from npvcore._settings.parsing import as_dict
from npvcore._words import in_a_row, in_digits


def redefined(main: Definitions, changes: Mapping[str, Any], others: Mapping[str, Any]) -> dict[str, Any]:
    """The three sections once they are changed. ``others`` are the changes to the rest.

    A number or a formula replaces a parameter with its distribution, and takes it out of its block. A new
    name must be one that the changes' own formulas use, or else it is a slip.
    """
    raw = as_dict(main.only(*Definitions.spelt()))
    used = {word for text in _texts({**changes, **others}) for word in names_in(text)}
    for key, kind in (("parameters", "parameter"), ("tables", "table")):
        known = raw.setdefault(key, {})
        for name, new in changes.get(key, {}).items():
            if name not in known and name not in used:
                raise unknown_name(kind, name, list(known), "the changes")
            known[name] = _entry(main.parameters.get(name), new) if isinstance(new, dict) else new
    return raw | {
        "correlations": changes.get("correlations", blocks_left(main, changes.get("parameters", {})))
    }


def blocks_left(main: Definitions, changes: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The correlations, without the parameters that those changes fix."""
    fixed = {name for name, new in changes.items() if _is_fixed(new)}
    return [_without(block, fixed) for block in main.correlations if set(block.parameters) - fixed]


def on_parted_draws(before: Definitions, after: Definitions) -> Iterator[Finding]:
    """On each parameter whose value has moved without its draws, or its draws without its value."""
    is_near = partial(math.isclose, rel_tol=0.005)
    for name, new in after.parameters.items():
        old = before.parameters.get(name)
        if not (old and isinstance(old.definition, float) and isinstance(new.value, float)):
            continue
        if new.implied is None or is_near(new.value, new.implied):
            continue
        old_middle = old.definition if old.implied is None else old.implied
        if is_near(new.value, old.definition) != is_near(new.implied, old_middle):
            yield Finding(
                f'"{name}" is {in_digits(new.value)}, and its draws lie around {in_digits(new.implied, 3)}, '
                f"since its value and its {in_a_row(new.way)} do not follow each other. So the intervals are "
                "not centred on the result. Change both, or give it a bare number."
            )


def _entry(old: NamedParameter | None, new: Mapping[str, Any]) -> dict[str, Any]:
    """A table changes the keys that it gives. Another way to give the distribution replaces the old."""
    kept = {key: one for key, one in old or () if one not in (None, "")}
    if old and (new.keys() & {"se", "lower", "upper"} or _is_fixed(new)):
        kept["value"] = old.definition
    ways = [way for each in WAYS.values() for way in each if new.keys() & set(way) & set(OF_DISTRIBUTIONS)]
    if ways or new.get("distribution") in (False, "uniform"):
        kept = {
            key: one
            for key, one in kept.items()
            if key not in OF_DISTRIBUTIONS or any(key in way for way in ways)
        }
    if new.keys() & {"events", "total"}:
        kept.pop("value", None)
    return {key: one for key, one in (kept | dict(new)).items() if one is not False}


def _is_fixed(new: object) -> bool:
    return not isinstance(new, Mapping) or new.get("distribution") is False


def _without(block: Correlation, names: Collection[str]) -> dict[str, Any]:
    """The others keep their errors and their correlations."""
    places = [at for at, name in enumerate(block.parameters) if name not in names]
    if len(places) == len(block.parameters):
        return as_dict(block)
    square = block.square
    return as_dict(block) | {
        "parameters": [block.parameters[at] for at in places],
        "matrix" if block.matrix else "covariance": [[square[row][at] for at in places] for row in places],
    }


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for inner in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(inner)
