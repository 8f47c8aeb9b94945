"""Parts of an analysis that are switched off, kept so that switching them on again loses nothing."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Literal

from npvcore._dashboard.state.choices import HORIZON
from npvcore._data.eq5d.value_sets import names_a_file
from npvcore._errors import InputError, Path
from npvcore._settings.lifetime import Population
from npvcore._settings.mentions import renamed
from npvcore._settings.parsing import as_dict
from npvcore._settings.scenarios import under_scenario
from npvcore._settings.schema import Scenario, Settings
from npvcore._settings.section import Mention

Part = Literal["extrapolation", "data alone", "life table", "ageing", "waning", "cure", "budget", "balance"]

_OF_A_LIFETIME = ("extrapolation", "population")
_WHOM = tuple(("population", key) for key in ("age", "age_at", "sex", "female"))
_AGEING = (("population", "utility_by_age"), ("population", "utility_norms"))
_MORTALITY = tuple(
    ("population", key) for key in Population.model_fields if ("population", key) not in (*_WHOM, *_AGEING)
)
_PATHS: dict[Part, tuple[Path, ...]] = {
    "extrapolation": (("extrapolation",), HORIZON, *_MORTALITY),
    "data alone": (HORIZON,),
    "life table": _MORTALITY,
    "ageing": _AGEING,
    "waning": (("extrapolation", "waning"), ("extrapolation", "wanes_to")),
    "cure": (("extrapolation", "cure"),),
    "budget": (("budget",),),
    "balance": (("model", "balance"), ("model", "target")),
}
"""A part is on while its first setting is given, and the data are alone while nothing is extrapolated."""


@dataclass(frozen=True)
class Shelf:
    last_on: Mapping[Part, Settings] = field(default_factory=dict)

    def after(self, before: Settings, now: Settings) -> "Shelf":
        was_on, is_on = _parts_on(before), _parts_on(now)
        return Shelf({**self.last_on, **dict.fromkeys(was_on - is_on, before)})

    def edited(self, edit: Callable[[Settings], Settings]) -> "Shelf":
        return Shelf({part: edit(settings) for part, settings in self.last_on.items()})

    def with_arms(self, names: Mapping[str, str]) -> "Shelf":
        """After some arms of the decision have been renamed."""
        return self.edited(lambda last: renamed(last, Mention.CHOICE, lambda arm: names.get(arm, arm)))

    def curves_aside(self, present: Settings) -> dict[Path, Any]:
        """The curves and the life table that wait here while nothing is extrapolated."""
        waiting = self.switching_on("extrapolation", present)
        return {path: value for path, value in waiting.items() if value and path[0] in _OF_A_LIFETIME}

    def switching_on(self, part: Part, present: Settings) -> dict[Path, Any]:
        """The changes that bring a part back as it last was, if it ever was."""
        if (last := self.last_on.get(part)) is None or part in _parts_on(present):
            return {}
        paths, raw = _PATHS[part], as_dict(last)
        was_for_ageing = last.population.utility_by_age and not last.population.life_table
        if (
            _is_of_population(part)
            and present.population.age is None
            and (part == "ageing" or not was_for_ageing)
        ):
            paths += _WHOM
        changes = {path: _value_at(raw, path) for path in paths}
        if part == "extrapolation":
            for name, whole in _standing_alone(last).items():
                if present.scenarios.get(name) == whole:
                    changes["scenarios", name] = last.scenarios[name]
        return changes | (_with_horizon_range(present, last) if HORIZON in paths else {})


def switching_off(part: Part, present: Settings) -> dict[Path, Any]:
    """The patients' age and sex go with the last part that uses them."""
    paths, population = _PATHS[part], present.population
    are_used = population.life_table if part == "ageing" else population.utility_by_age
    are_used = are_used or names_a_file(present.valuation.value_set)
    changes: dict[Path, Any] = dict.fromkeys(paths + _WHOM * (_is_of_population(part) and not are_used))
    if part == "extrapolation":
        changes |= {("scenarios", name): whole for name, whole in _standing_alone(present).items()}
    return changes | (_with_horizon_range(present, Settings()) if HORIZON in paths else {})


def _is_of_population(part: Part) -> bool:
    return _PATHS[part][-1][0] == "population"


def _parts_on(settings: Settings) -> set[Part]:
    raw = as_dict(settings)
    parts = {part for part, paths in _PATHS.items() if _value_at(raw, paths[0]) is not None}
    return parts - {"data alone"} if settings.extrapolation else parts


def _value_at(raw: Mapping[str, Any], path: Path) -> Any:
    return reduce(lambda table, key: table.get(key, {}), path[:-1], raw).get(path[-1])


def _standing_alone(settings: Settings) -> dict[str, Scenario]:
    """The scenarios that lean on the main analysis's curves, each with those written into it."""
    found = {}
    for name, scenario in settings.scenarios.items():
        valuation = scenario.valuation or {}
        is_whole = "horizon" in valuation and None not in (scenario.extrapolation, scenario.population)
        is_of_curves = scenario.extrapolation or scenario.population or "horizon" in valuation
        if scenario.replace or is_whole or not is_of_curves or scenario.extrapolation is False:
            continue
        with suppress(InputError):  # The table of scenarios shows it.
            meant = under_scenario(settings, scenario)
            taken_away = {key: False for key, value in (scenario.population or {}).items() if value is False}
            sections = {
                "valuation": valuation | {"horizon": meant.valuation.horizon or False},
                "extrapolation": as_dict(meant).get("extrapolation", {}),
                "population": as_dict(meant.population) | taken_away,
            }
            found[name] = Scenario.model_validate(as_dict(scenario) | sections)
    return found


def _with_horizon_range(present: Settings, source: Settings) -> dict[Path, Any]:
    """The tornado's range for the horizon goes with the horizon."""
    ranges = [entry for entry in present.decision.parameters if entry.kind != "horizon"]
    ranges += [entry for entry in source.decision.parameters if entry.kind == "horizon"]
    return {("decision", "parameters"): ranges}
