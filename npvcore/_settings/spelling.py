"""The keys that may be typed in two ways, and are stored in one."""

from collections.abc import Mapping
from typing import Any

from npvcore._errors import TYPED_AS, InputError


def respelt(raw: Mapping[str, Any]) -> dict[str, Any]:
    """Settings, or a scenario, with each key as it is stored. What has the wrong shape is left to the schema.

    >>> respelt({"scenarios": {"S": {"external_comparators": [{"transitions": []}]}}})
    {'scenarios': {'S': {'outside_arms': [{'moves': []}]}}}
    """
    result: dict[str, Any] = _with_key(raw, "outside_arms", "The analysis")
    if "cohort" in result:
        result["cohort"] = _with_key(result["cohort"], "moves", "The Markov cohort model")
    if isinstance(comparators := result.get("outside_arms"), list | tuple):
        result["outside_arms"] = [_with_key(one, "moves", "An external comparator") for one in comparators]
    if isinstance(scenarios := result.get("scenarios"), Mapping):
        result["scenarios"] = {name: _respelt_scenario(name, one) for name, one in scenarios.items()}
    return result


def _respelt_scenario(name: str, scenario: object) -> object:
    try:
        return respelt(scenario) if isinstance(scenario, Mapping) else scenario
    except InputError as error:
        raise InputError(f'In the scenario "{name}": {error}') from None


def _with_key(table: Any, stored: str, subject: str) -> Any:
    if not isinstance(table, Mapping):
        return table
    typed = TYPED_AS[stored]
    if typed in table and stored in table:
        raise InputError(
            f"{subject} has both {typed} and {stored}, which are two names for one list. Put all their "
            f"entries under {typed}."
        )
    return {stored if key == typed else key: value for key, value in table.items()}
