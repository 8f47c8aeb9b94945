"""Making a typed number a named parameter, with the same value, range and distribution."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import reduce
from itertools import count
from operator import getitem
from typing import Any

from npvcore._errors import InputError
from npvcore._formulas.formula import as_typed, following_formula
from npvcore._formulas.tree import refuse_unfit_name
from npvcore._formulas.writing import in_proportion
from npvcore._parameters.editing import with_variation
from npvcore._parameters.parameter import Number, Parameter, Place
from npvcore._parameters.valuation import typed_amount, with_value
from npvcore._settings.parsing import as_dict, changed, parse
from npvcore._settings.scenarios import under_scenario
from npvcore._settings.schema import Settings
from npvcore._settings.without_records import Entry

_PREFIXES = {
    "initial_cost": "initial_cost",
    "state_cost": "cost",
    "transition_cost": "cost",
    "unit_cost": "cost",
    "line_cost": "price",
    "line_utility": "utility",
    "probability": "p",
    "hazard_ratio": "hr",
    "relative_risk": "rr",
    "population": "smr",
}
_LONGEST = 40


def nameable(settings: Settings, inputs: Iterable[Parameter]) -> list[Parameter]:
    """The typed prices, utilities and numbers of a tree or a Markov model that a parameter can stand for.

    Entries that share a name and differ in their errors cannot be multiples of one draw.
    """
    following = {place for place, amount in settings.formulas if following_formula(amount)}
    return [
        one
        for one in inputs
        if one.place[:1] in ([("valuation",)] if one.id.is_price else [("cohort",), ("tree",)])
        if not _makes_others_give_way(settings, one)
        if not one.formula and one.places.isdisjoint(following)
        if one.has_given_distribution or all(_is_multiple(number, one) for number in one.numbers)
    ]


def _makes_others_give_way(settings: Settings, number: Number) -> bool:
    """Where no branch of its node takes the rest, a typed probability does, and a parameter would not."""
    if not (settings.tree and number.id.key == "branch_probability"):
        return False
    node = settings.tree.branches[int(number.place[2])].origin
    return not any(branch.rest for branch in settings.tree.branches if branch.origin == node)


def suggested_name(settings: Settings, parameter: Parameter) -> str:
    """One that is free, such as cost_ill or p_well_dead."""
    id = parameter.id
    kind = str((parameter.about or id).key if id.kind == "number" else id.kind).removeprefix("branch_")
    subject = (id.name,) if id.name and kind != "count" else (id.line, id.state, id.to, id.arm)
    words = re.findall(r"\w+", " ".join(filter(None, (_PREFIXES.get(kind, kind), *subject))).lower())
    name = "_".join(words)[:_LONGEST].rstrip("_")
    names = (name if nth == 1 else f"{name}_{nth}" for nth in count(1))
    return next(name for name in names if name not in settings.parameters and name not in settings.tables)


def with_name(settings: Settings, inputs: Iterable[Parameter], place: Place, name: str) -> Settings:
    """With a new parameter in place of the number there, which is one of the ``inputs``.

    The parameter takes its error, its range and its source. Numbers that moved with it, as the phases of an
    item do, become multiples of it.
    """
    parameter = next((one for one in nameable(settings, inputs) if place in one.places), None)
    if parameter is None:
        raise InputError("That is no typed number that one parameter can stand for. Choose another.")
    refuse_unfit_name(name)
    if name in settings.parameters or name in settings.tables:
        raise InputError(f'The name "{name}" is in use. Choose another, or type it in place of the number.')
    keys = ("low", "high") if parameter.id.key == "count" else ("low", "high", "distribution")
    bare = with_variation(settings, parameter, dict.fromkeys(keys))
    defined = changed(
        bare, parameters={name: _definition(parameter) | {"value": _as_typed(settings, parameter)}}
    )
    raw: Any = as_dict(defined)
    valuation = defined.valuation
    for number in parameter.numbers:
        formula = defined.scope.worked(in_proportion(name, number.value, parameter.value))
        if number.id.is_price:
            valuation = with_value(valuation, number, formula)
        else:
            *path, key = number.place
            reduce(getitem, path, raw)[key] = formula
    return parse(raw | {"valuation": as_dict(valuation)})


def scenarios_without_error(before: Settings, after: Settings) -> Iterator[str]:
    """The scenarios with a number of their own where one has been named, which no longer has its error."""
    main = list(map(_figures, _entries(before)))
    named = after.parameters.keys() - before.parameters.keys()
    moved = [one for one in before.decision.parameters if one not in after.decision.parameters]
    for name, scenario in before.scenarios.items():
        with suppress(InputError):  # The scenario's own row says so.
            old, new = (under_scenario(one.bare, scenario) for one in (before, after))
            entries = zip(_entries(old), _entries(new), strict=True)
            changes = [_figures(ours) for ours, theirs in entries if ours != theirs]
            follows = any(named & amount.formula.names for _, amount in new.formulas)
            items = {None, *(item.name for item in new.valuation.schedule)}
            was_drawn = any(one.distribution and one.line in items for one in moved)
            had_error = any(keys.keys() & {"se", "lower"} and keys not in main for keys in changes)
            if had_error or (was_drawn and not follows):
                yield name


def _entries(settings: Settings) -> list[Entry]:
    return [*settings.cohort.transitions, *settings.cohort.effects] if settings.cohort else []


def _figures(entry: Entry) -> dict[str, Any]:
    return as_dict(entry.without(*Entry.model_fields))


def _is_multiple(number: Number, first: Number) -> bool:
    """Whether its draws are those of the first, in the proportion of their values."""
    ours, theirs = number.distribution, first.distribution
    if number.value == first.value:
        return ours == theirs
    if not (ours and theirs):
        return ours is theirs and bool(first.value)
    is_scaled = math.isclose(ours.se * first.value, theirs.se * number.value)
    return is_scaled and ours.family == theirs.family != "beta"


def _as_typed(settings: Settings, parameter: Parameter) -> float | str:
    """Its number, or the sum that it was typed as, such as 1200 / 12."""
    id, valuation = parameter.id, settings.valuation
    if id.kind == "transition_cost":
        amount = typed_amount(valuation.arms.get(id.arm or "", valuation), id)
    else:
        amount = dict(settings.formulas).get(parameter.place)
    return parameter.value if amount is None else as_typed(amount)


def _definition(parameter: Parameter) -> dict[str, Any]:
    keys: dict[str, Any] = {"label": parameter.plain + parameter.per}
    keys["source"] = "; ".join(dict.fromkeys(number.source for number in parameter.numbers if number.source))
    distribution, given = parameter.distribution, parameter.given
    is_count = parameter.id.key == "count"  # Its error stays with its entry.
    if distribution and distribution.published:
        lower, upper = distribution.published
        keys |= {"distribution": distribution.family, "lower": lower, "upper": upper}
    elif distribution and not is_count:
        keys |= {"distribution": distribution.family, "se": distribution.se}
    has_own_range = is_count or (parameter.usual and not distribution)
    if has_own_range or (given and (given.low, given.high) != (None, None)):
        keys["low"], keys["high"] = parameter.range
    return keys
