"""Changing an input's range or distribution in the settings, and keeping those with their inputs."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from npvcore._core.diagram import Diagram
from npvcore._errors import InputError
from npvcore._parameters.parameter import Number, Parameter, addressed
from npvcore._parameters.valuation import price
from npvcore._settings.decision import Variation
from npvcore._settings.parsing import as_dict, changed, parse
from npvcore._settings.schema import Settings, Valuation
from npvcore._valuation.uncertainty import Z


def with_variation(settings: Settings, parameter: Parameter, edits: Mapping[str, Any]) -> Settings:
    """With a new ``low``, ``high``, ``distribution`` or ``se`` for an input; None takes one away.

    A distribution with no error takes it from the range, and an error with no distribution takes the usual
    one. An input has one error: beside its value where its entry can hold it, or else in its variation.
    """
    if parameter.id.kind == "parameter":
        return _with_own_entry(settings, parameter, edits)
    raw = as_dict(settings)
    entry = as_dict(parameter.given) if parameter.given else parameter.id._asdict()
    entry |= {end: edits[end] for end in ("low", "high") if end in edits}
    if "distribution" in edits or "se" in edits:
        family, se = _error(parameter, edits)
        is_beside = family == parameter.family
        entry |= {"distribution": None if is_beside else family, "se": None if is_beside else se}
        for number in parameter.numbers if parameter.family else ():
            _put_beside(raw, number, se * _share(number, parameter) if se and is_beside else None)
    others = [one for one in settings.decision.parameters if one != parameter.given]
    is_needed = any(entry.get(key) is not None for key in ("low", "high", "distribution"))
    raw.setdefault("decision", {})["parameters"] = [*others, entry] if is_needed else others
    return parse(raw)


def _with_own_entry(settings: Settings, parameter: Parameter, edits: Mapping[str, Any]) -> Settings:
    """A named parameter holds its range and its error. One given in another way is not overwritten."""
    name = str(parameter.id.name)
    entry = settings.parameters[name]
    keys = {end: edits[end] for end in ("low", "high") if end in edits}
    is_of_error = "distribution" in edits or "se" in edits
    in_covariance = any(name in block.parameters for block in settings.correlations if block.covariance)
    if entry.distribution == "uniform" or (is_of_error and (in_covariance or entry.way not in ((), ("se",)))):
        given = "a covariance" if in_covariance else " and ".join(entry.way)
        raise InputError(
            f'The distribution of "{name}" is given by {given}. Change it on the Parameters page.'
        )
    if is_of_error:
        keys["distribution"], keys["se"] = _error(parameter, edits)
    return changed(settings, parameters={name: dict(entry) | keys})


def _error(parameter: Parameter, edits: Mapping[str, Any]) -> tuple[str | None, float | None]:
    present = parameter.distribution
    family = edits.get("distribution", present and present.family)
    se = edits.get("se", present and present.se)
    parameter.refuse_unfit(family)
    if None in (edits.get("distribution", ""), edits.get("se", "")):
        return None, None
    se = parameter.suggested_se if se is None else se
    if not se > 0:
        raise InputError(
            f'The standard error of "{parameter.label}" must be above 0. Type one, or leave it blank.'
        )
    return family or parameter.family or "normal", se


def _share(number: Number, parameter: Parameter) -> float:
    """A number's error over its input's: as it is now, or with none in proportion to its value."""
    if parameter.distribution and not parameter.has_given_distribution:
        return number.distribution.se / parameter.distribution.se if number.distribution else 0.0
    return abs(number.value / parameter.value) if parameter.value else 1.0


def _put_beside(raw: dict[str, Any], number: Number, se: float | None) -> None:
    """A standard error, or for a ratio the limits that have it, into a number's own entry."""
    *path, key = number.place
    is_of_curve = path[-1] == "parameters"
    entry: Any = raw
    for step in path[:-1] if is_of_curve else path:
        entry = entry[step]
    if number.unit == "ratio":
        entry["lower"] = entry["upper"] = None
        if se and not number.value:
            raise InputError(f'"{number.label}" is 0, and so has no error on the log scale. Give it a range.')
        if se:
            log_variance = math.log((1 + math.sqrt(1 + 4 * (se / number.value) ** 2)) / 2)
            factor = math.exp(Z * math.sqrt(log_variance))
            entry["lower"], entry["upper"] = (
                float(f"{number.value * by:.6g}") for by in (1 / factor, factor)
            )
    elif is_of_curve:
        errors = (entry.get("se") or {}) | {key: se}
        entry["se"] = {name: error for name, error in errors.items() if error} or None
    else:
        entry["se"] = float(f"{se:.12g}") if se else None


def followed(entry: Variation, before: Sequence[Parameter], after: Sequence[Parameter]) -> Variation | None:
    """An entry once a model has other numbers than before; None if the one that it was about has gone.

    A number that keeps its place and its value is the same, though its name or its times are new.
    """
    if entry.kind != "number":
        return entry
    old, now = addressed(entry, before), addressed(entry, after)
    if old is None:
        return entry if now else None
    same = [one for one in after if one.id == old.id]
    if len(before) == len(after):
        same += [one for one in after if (one.place, one.value) == (old.place, old.value)]
    if not same or same[0].curve != old.curve:
        return None
    if same[0] is now:
        return entry
    return entry.replaced(**same[0].id._asdict()) if entry.key else entry.replaced(name=same[0].label)


def following(
    settings: Settings, before: Sequence[Parameter], after: Sequence[Parameter], keeps_all: bool = False
) -> Settings:
    """With each entry `followed`. ``keeps_all`` leaves those whose number has gone, to be named as lost."""
    entries = []
    for entry in settings.decision.parameters:
        if (new := followed(entry, before, after)) or keeps_all:
            entries.append(new or entry)
    return changed(settings, decision={"parameters": entries})


def new_labels(before: Sequence[Parameter], after: Sequence[Parameter]) -> dict[str, str | None]:
    """For each label that a table of inputs has lost, the input's new one; None if the input has gone.

    It is known by its id, or else as the first newcomer with its value, of its kind or named as a parameter.
    """
    old, new = ({one.label for one in table} for table in (before, after))
    come = [one for one in after if one.label not in old]
    ids = {one.id for one in before if one.label.endswith(" (model)")}  # These only lose their ending.
    found: dict[str, str | None] = {}
    for gone in (one for one in before if one.label not in new):
        kinds = (gone.id.kind, "parameter")
        same = [one for one in come if one.id == gone.id]
        same += [
            one for one in come if one.value == gone.value and one.id.kind in kinds and one.id not in ids
        ]
        found[gone.label] = same[0].label if same else None
        come = [one for one in come if one.label != found[gone.label]]
    return found


def in_new_unit(entry: Variation, before: Valuation, after: Valuation, diagram: Diagram) -> Variation:
    """Where an item's price is now for another period or phase, its range and error keep their proportion."""
    with suppress(InputError):
        if entry.kind == "line_cost":
            phases = price(entry.id, before, diagram)
            old = phases.varied(entry).numbers[0]
            new_phases = price(entry.id, after, diagram).numbers
            new = new_phases[min(phases.numbers.index(old), len(new_phases) - 1)]
            assert old.about and new.about
            if (new.per, new.about.after) != (old.per, old.about.after) and old.value * new.value > 0:
                return _scaled(entry, new.value / old.value)
    return _in_new_prices(entry, before, after)


def with_new_prices(before: Settings, after: Settings) -> Settings:
    """Likewise for each unit cost that is now of another year, unless its range or error is new too."""
    had = before.decision.parameters
    entries = (
        _in_new_prices(one, before.valuation, after.valuation) if one in had else one
        for one in after.decision.parameters
    )
    return after.replaced(decision=after.decision.replaced(parameters=tuple(entries)))


def _in_new_prices(entry: Variation, before: Valuation, after: Valuation) -> Variation:
    if entry.kind != "unit_cost":
        return entry
    old, new = (one.unit_cost(str(entry.name)) for one in (before, after))
    if old and new and old.cost and new.cost and (scale := new.cost / old.cost) > 0:
        is_restated = (old.year or after.price_year) != (new.year or after.price_year)
        return _scaled(entry, scale) if is_restated else entry
    return entry


def _scaled(entry: Variation, scale: float) -> Variation:
    given = entry.model_dump(include={"low", "high", "se"}, exclude_none=True)
    return entry.replaced(**{key: float(f"{amount * scale:.12g}") for key, amount in given.items()})
