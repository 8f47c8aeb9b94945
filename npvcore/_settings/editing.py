"""Edits that must reach every setting that mentions a state, an arrow or an arm."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from npvcore._settings.parsing import as_dict, parse
from npvcore._settings.schema import Settings

Rename = Callable[[str], str | None]
KeepArrow = Callable[[str, str], bool]


def rename_state(settings: Settings, old: str, new: str) -> Settings:
    """Rename a state in the diagram, the prices, the scenarios and the reading of the data."""

    def rename(name: str) -> str:
        return new if name == old else name

    raw = _map_states(as_dict(settings), rename, lambda source, target: True)
    labels = {code: rename(name) for code, name in settings.data.labels.items()}
    if old.casefold() not in {code.casefold() for code in labels}:
        labels[old] = new
    if not settings.cohort:
        raw["data"] = raw.get("data", {}) | {"labels": {k: v for k, v in labels.items() if k != v}}
    for entry in _typed_entries(raw):
        if " → " in str(entry.get("name")):  # A draw that some arms share is named for its transition.
            entry["name"] = " → ".join(map(rename, entry["name"].split(" → ")))
    diagram = raw.get("diagram", {})
    for key in ("states", "absorbing"):
        if key in diagram:
            diagram[key] = [rename(name) for name in diagram[key]]
    if "transitions" in diagram:
        diagram["transitions"] = [[rename(a), rename(b)] for a, b in diagram["transitions"]]
    return parse(raw)


def rename_items(settings: Settings, names: Mapping[str, str]) -> Settings:
    """Rename items in the schedule, in the scenarios and in the tornado's ranges."""
    raw = as_dict(settings)
    for part in (raw, *raw.get("scenarios", {}).values()):
        for item in part.get("valuation", {}).get("schedule") or ():
            if item.get("name") in names:
                item["name"] = names[item["name"]]
    for entry in raw.get("decision", {}).get("parameters", ()):
        if entry.get("line") in names:
            entry["line"] = names[entry["line"]]
    return parse(raw)


def restrict(settings: Settings, states: Collection[str], arrows: Collection[tuple[str, str]]) -> Settings:
    """Forget the prices and choices of states and arrows that no longer exist."""
    raw = _map_states(as_dict(settings), lambda s: s if s in states else None, lambda a, b: (a, b) in arrows)
    return without_orphans(settings, parse(raw))


def without_orphans(before: Settings, after: Settings) -> Settings:
    """Without the ranges and scenarios' changes of named items, transitions and effects that have gone.

    Left in, a scenario's change would add an entry for every arm and state.
    """
    old, raw = as_dict(before), as_dict(after)
    for section, key in (("valuation", "schedule"), ("cohort", "moves"), ("cohort", "effects")):
        had, has = ({entry.get("name") for entry in one.get(section, {}).get(key, [])} for one in (old, raw))
        gone = had - has - {None}
        for scenario in raw.get("scenarios", {}).values():
            changes = scenario.get(section, {})
            if gone and changes.get(key) and not scenario.get("replace"):
                kept = [entry for entry in changes.pop(key) if entry.get("name") not in gone]
                changes |= {key: kept} if kept else {}
        if key == "schedule" and (ranges := raw.get("decision", {}).get("parameters")):
            raw["decision"]["parameters"] = [entry for entry in ranges if entry.get("line") not in gone]
    return parse(raw)


def without_markov_model(settings: Settings) -> Settings:
    """The diagram, the prices and all else that a file of patients could use."""
    raw = {name: keys for name, keys in as_dict(settings).items() if name != "cohort"}
    scenarios = {name: keys for name, keys in raw.get("scenarios", {}).items() if "cohort" not in keys}
    kept = [entry for entry in settings.decision.parameters if entry.kind != "number"]
    return parse(raw | {"scenarios": scenarios, "decision": raw.get("decision", {}) | {"parameters": kept}})


def map_arms(settings: Settings, names: Mapping[str, str | None]) -> Settings:
    """Rename arms wherever they are mentioned. With None, all that is only for that arm goes.

    An external comparator goes with the arm that it is like.
    """
    stranded = [arm.name for arm in settings.outside_arms if names.get(arm.like, "") is None]
    names = {**names, **dict.fromkeys(stranded)}

    def is_kept(entry: object) -> bool:
        return not isinstance(entry, dict) or names.get(str(entry.get("arm")), "") is not None

    def mapped(value: Any, key: str = "") -> Any:
        if key in ("arms", "shares") and isinstance(value, dict):
            return {new: inner for name, inner in value.items() if (new := names.get(name, name))}
        if key == "arms":
            return [new for name in value if (new := names.get(name, name))]
        if key == "outside_arms":
            every = (
                arm | {part: names.get(arm[part], arm[part]) for part in ("name", "like") if part in arm}
                for arm in value
            )
            return [arm for arm in every if None not in arm.values()]
        if key == "model" and isinstance(value, dict):  # Its other names are those of columns.
            target = value.get("target")
            if not isinstance(target, str) or target == "all" or target not in names:
                return value
            others = {name: inner for name, inner in value.items() if name != "target"}
            return others | {"target": names[target]} if names[target] else others
        if isinstance(value, dict):
            pairs = ((name, mapped(inner, name)) for name, inner in value.items())
            return {name: inner for name, inner in pairs if inner or not value[name]}
        if isinstance(value, list):
            return [mapped(entry) for entry in value if is_kept(entry)]
        names_an_arm = key in ("arm", "reference", "wanes_to") and isinstance(value, str)
        return names.get(value, value) if names_an_arm else value

    raw = as_dict(settings)
    raw |= {name: mapped(keys, name) for name, keys in raw.items() if name not in ("data", "diagram")}
    return without_orphans(settings, parse(raw))


def _typed_entries(raw: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The transitions and effects of the main analysis, and of each scenario."""
    cohorts = [part.get("cohort") or {} for part in (raw, *raw.get("scenarios", {}).values())]
    return [entry for cohort in cohorts for key in ("moves", "effects") for entry in cohort.get(key) or ()]


def _map_states(raw: Mapping[str, Any], rename: Rename, keep: KeepArrow) -> dict[str, Any]:
    """Apply a renaming to the parts of settings, or of a scenario, that are keyed by state."""

    def keyed(table: Mapping[str, Any]) -> dict[str, Any]:
        return {new: value for name, value in table.items() if (new := rename(name))}

    def entries(items: list[dict[str, Any]], first: str) -> list[dict[str, Any]]:
        kept = [
            e for e in items if "to" not in e or e.get(first) in (None, e["to"]) or keep(e[first], e["to"])
        ]
        renamed = [e | {key: rename(e[key]) for key in (first, "to") if e.get(key)} for e in kept]
        return [e for e in renamed if None not in e.values()]

    def without_emptied(new: Mapping[str, Any], old: Mapping[str, Any]) -> dict[str, Any]:
        """In a scenario, an empty list or table would take the main analysis's away."""
        return {key: value for key, value in new.items() if value not in ([], {}) or value == old[key]}

    def prices(table: Mapping[str, Any]) -> dict[str, Any]:
        result = dict(table)
        result |= {key: keyed(table[key]) for key in ("utilities", "state_costs") if table.get(key)}
        if table.get("transition_costs"):
            result["transition_costs"] = entries(table["transition_costs"], "from")
        if table.get("schedule"):
            result["schedule"] = entries(table["schedule"], "state")
        if table.get("arms"):
            result["arms"] = {arm: of_arm and prices(of_arm) for arm, of_arm in table["arms"].items()}
        return without_emptied(result, table)

    result = {name: dict(value) if isinstance(value, dict) else value for name, value in raw.items()}
    if "valuation" in raw:
        result["valuation"] = prices(raw["valuation"])
    model = result.get("model", {})
    if model.get("transition_covariates"):
        model["transition_covariates"] = entries(model["transition_covariates"], "from")
    if model.get("start_state") and (start := rename(model.pop("start_state"))):
        model["start_state"] = start
    if curves := result.get("extrapolation"):
        if curves.get("transitions"):
            curves["transitions"] = entries(curves["transitions"], "from")
        if isinstance(curves.get("reset"), list):
            curves["reset"] = list(filter(None, map(rename, curves["reset"])))
        if curves.get("cure") and (kept := entries([curves.pop("cure")], "state")):
            curves["cure"] = kept[0]
    population = result.get("population", {})
    if population.get("death_state") and (dead := rename(population.pop("death_state"))):
        population["death_state"] = dead
    if isinstance(population.get("deaths"), list):
        population["deaths"] = list(filter(None, map(rename, population["deaths"])))
    if typed := result.get("cohort"):
        typed |= {"start": keyed(typed["start"])} if typed.get("start") else {}
        typed |= {key: entries(typed[key], "from") for key in ("moves", "effects") if typed.get(key)}
    if result.get("outside_arms"):
        result["outside_arms"] = [
            arm | ({"moves": entries(arm["moves"], "from")} if arm.get("moves") else {})
            for arm in result["outside_arms"]
        ]
    for section in ("model", "extrapolation", "population", "cohort"):
        if result.get(section):
            result[section] = without_emptied(result[section], raw[section])
    if "parameters" in raw.get("decision", {}):
        result["decision"]["parameters"] = entries(raw["decision"]["parameters"], "state")
    if "positions" in raw.get("diagram", {}):
        result["diagram"]["positions"] = keyed(raw["diagram"]["positions"])
    if "scenarios" in raw:
        result["scenarios"] = {name: _map_states(s, rename, keep) for name, s in raw["scenarios"].items()}
    return result
