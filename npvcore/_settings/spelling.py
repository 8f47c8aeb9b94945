"""The keys that may be typed in two ways, and are stored in one."""

from collections.abc import Mapping
from typing import Any

from npvcore._errors import TYPED_AS, InputError


def respelt(raw: Mapping[str, Any], whole: str = "the analysis") -> dict[str, Any]:
    """Settings, or a scenario, with each key as it is stored. What has the wrong shape is left to the schema.

    >>> respelt({"scenarios": {"S": {"external_comparators": [{"transitions": []}]}}})
    {'scenarios': {'S': {'outside_arms': [{'moves': []}]}}}
    """
    result: dict[str, Any] = _with_key(raw, "outside_arms", whole)
    if "cohort" in result:
        result["cohort"] = _with_key(result["cohort"], "moves", f"the Markov model of {whole}")
    if isinstance(comparators := result.get("outside_arms"), list | tuple):
        where = f"an external comparator of {whole}"
        result["outside_arms"] = [_with_key(one, "moves", where) for one in comparators]
    if isinstance(scenarios := result.get("scenarios"), Mapping):
        result["scenarios"] = {
            name: respelt(one, f'the scenario "{name}"') if isinstance(one, Mapping) else one
            for name, one in scenarios.items()
        }
    return result


def _with_key(table: Any, stored: str, where: str) -> Any:
    if not isinstance(table, Mapping):
        return table
    typed = TYPED_AS[stored]
    if typed in table and stored in table:
        raise InputError(
            f"Both {typed} and {stored} are given in {where}. Put all the entries under {typed}."
        )
    return {stored if key == typed else key: value for key, value in table.items()}
