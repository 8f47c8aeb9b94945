"""Each thing that the analyst put in, named in the pages' words, so that its loss can be told exactly."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from npvcore._core.diagram import arrow_label
from npvcore._errors import Path
from npvcore._settings.decision import Variation
from npvcore._settings.names import name_of, words_for_each
from npvcore._settings.parameters import OF_DISTRIBUTIONS, NamedParameter
from npvcore._settings.without_records import Effect, TransitionEntry
from npvcore._words import family_label, in_a_row, in_digits

Entry = Mapping[str, Any]

_AMOUNTS = ("probability", "count", "rate", "population", "hazard_ratio", "relative_risk")
_OF_A_BRANCH = {"qaly": "QALYs", "life_years": "life-years", "rest": "remainder", "arm": "model's arm"}


@dataclass(frozen=True)
class Input:
    words: str
    """Such as "the cost of Ill"."""
    value: Any
    parts: tuple["Input", ...] = ()
    """Of a whole, such as a scenario. They are named one by one only while the whole is kept."""
    is_apart: bool = False
    """Whether its parts need its name beside theirs, to be told from the main analysis's."""


def missing(before: list[Input], after: list[Input]) -> list[str]:
    """The names of the inputs that ``after`` lacks, or holds with another value."""
    left, names = list(after), []
    for one in before:
        if one in left:
            left.remove(one)
        elif one.parts and (whole := next((other for other in left if other.words == one.words), None)):
            inner = missing(list(one.parts), list(whole.parts))
            names += [f"in {one.words}, {in_a_row(inner)}"] if inner and one.is_apart else inner
        else:
            names.append(one.words)
    return list(dict.fromkeys(names))


def inputs_at(path: Path, value: Any) -> list[Input]:
    """The inputs in one setting or section, as the analysis file or a scenario spells it."""
    if value is None:
        return []
    if path[0] in ("parameters", "tables") and path[1:]:
        return [_of_a_parameter(path, value)]
    if isinstance(value, dict) and (len(path) == 1 or path == ("valuation", "arms")):
        return list(_of_a_table(path, value))
    if path == ("valuation", "unit_costs"):  # There may be hundreds.
        return [Input(name_of(path), value, tuple(_of_an_entry(path, entry) for entry in value))]
    if isinstance(value, list) and all(isinstance(entry, dict) for entry in value):
        return [_of_an_entry(path, entry) for entry in value]
    if path == ("cohort", "arms"):  # An arm is missed only for what was its own.
        return []
    if path == ("decision", "two_way"):  # These follow their inputs to new labels, so only their count tells.
        return [Input("a two-way map", place) for place in range(len(value))]
    if path == ("decision", "groups"):
        members = {name: [Input("an input", place) for place in range(len(value[name]))] for name in value}
        return [Input(name_of((*path, name)), None, tuple(members[name]), is_apart=True) for name in value]
    if isinstance(value, list | dict) and words_for_each(path):
        values = value if isinstance(value, dict) else dict.fromkeys(value)
        return [Input(name_of((*path, name)), values[name]) for name in values]
    return [Input(name_of(path), value)]


def entry_in_words(entry: Entry) -> str:
    """A Markov model's transition or effect.

    >>> entry_in_words({"from": "Well", "to": "Ill", "probability": 0.15, "se": 0.03})
    'the probability of Well → Ill (0.15, standard error 0.03)'
    >>> entry_in_words({"arm": "New", "hazard_ratio": 0.7, "until": 2})
    'the hazard ratio of every transition for New (0.7, until year 2)'
    """
    kind = next((kind for kind in _AMOUNTS if kind in entry), "")
    section = Effect if kind in Effect.spelt() else TransitionEntry
    what = section.title_of(kind) if kind else "number"
    if entry.get("family"):
        what = f"{family_label(str(entry['family']))} curve"
    elif entry.get("rest"):
        what = "remainder"
    subject = _transition(entry)
    if entry.get("name") and not (entry.get("from") or entry.get("to")):
        subject = f'"{entry["name"]}"'
    figures = {kind: "", "se": "standard error ", "after": "from year ", "until": "until year "}
    details = [
        f"{words}{in_digits(entry[key])}" for key, words in figures.items() if _is_number(entry.get(key))
    ]
    if isinstance(entry.get(kind), str):
        details.insert(0, entry[kind])
    if entry.get("source"):
        details.append(f'source "{entry["source"]}"')
    return f"the {what} of {subject}{_whose(entry)}" + (f" ({', '.join(details)})" if details else "")


def _of_a_table(path: Path, table: Entry) -> Iterator[Input]:
    if path == ("scenarios",):
        for name, scenario in table.items():
            sections = {key: keys for key, keys in scenario.items() if key != "replace"}
            parts = [part for key, keys in sections.items() for part in _in_section(key, keys)]
            yield Input(name_of((*path, name)), scenario, tuple(parts), is_apart=True)
    elif path == ("valuation", "arms"):
        for arm, prices in table.items():
            yield from (Input(f"{one.words} for {arm}", one.value) for one in _in_section(path[0], prices))
    else:
        yield Input(name_of(path), table, tuple(_in_section(path[0], table)))


def _of_a_parameter(path: Path, value: Any) -> Input:
    """Or of a look-up table."""
    if path[0] == "tables":
        return Input(name_of(path), value)
    keys = value if isinstance(value, dict) else {"value": value}
    figures = {key: keys[key] for key in ("distribution", *OF_DISTRIBUTIONS) if key in keys}
    parts = [Input(f'the distribution of "{path[1]}"', figures)] if figures else []
    for key in (key for key in keys if key not in figures):
        typed = in_digits(keys[key]) if _is_number(keys[key]) else keys[key]
        parts.append(Input(f'the {NamedParameter.title_of(key)} of "{path[1]}" ({typed})', keys[key]))
    return Input(name_of(path), value, tuple(parts))


def _in_section(section: str, keys: Any) -> list[Input]:
    if not isinstance(keys, dict):
        return inputs_at((section,), keys)
    return [one for key, value in keys.items() for one in inputs_at((section, key), value)]


def _of_an_entry(path: Path, entry: Entry) -> Input:
    if words_for_each(path):
        return Input(name_of((*path, entry.get("item") or _transition(entry))) + _whose(entry), entry)
    if path in (("cohort", "moves"), ("cohort", "effects")):
        return Input(entry_in_words(entry), entry)
    if path == ("tree", "branches"):
        label = _transition(entry)
        keys = (key for key in entry if key not in ("from", "to"))
        parts = [Input(f"the {_OF_A_BRANCH.get(key, key)} of {label}", entry[key]) for key in keys]
        return Input(f"the branch {label}", entry, tuple(parts))
    if path == ("valuation", "schedule"):
        where = f" in {entry['state']}" if entry.get("state") else ""
        where = f" on {_transition({**entry, 'from': entry.get('state')})}" if entry.get("to") else where
        return Input(f'the item "{entry.get("name")}"{where}{_whose(entry)}', entry)
    if path == ("decision", "parameters"):
        what = "distribution" if entry.get("distribution") else "tornado range"
        return Input(f"the {what} of {_varied(entry)}{_whose(entry)}", entry)
    if path == ("correlations",):
        what = "covariance" if entry.get("covariance") else "correlations"
        return Input(f"the {what} of {in_a_row(entry.get('parameters', ()))}", entry)
    if path == ("outside_arms",):
        parts = [
            Input(f"the hazard ratio of {_transition(ratio)}", ratio) for ratio in entry.get("moves") or ()
        ]
        parts += [Input("its settings", (key, entry[key])) for key in entry if key != "moves"]
        return Input(f'the external comparator "{entry.get("name")}"', entry, tuple(parts), is_apart=True)
    return Input(name_of(path), entry)


def _varied(entry: Entry) -> str:
    """The number that an entry of ``decision.parameters`` is about."""
    state = entry.get("state")
    return {
        "number": f'"{Variation.model_construct(**entry).id.in_words}"',
        "state_cost": f"the cost of {state}",
        "utility": f"the utility of {state}",
        "transition_cost": f"the cost of {state} → {entry.get('to')}",
        "line_cost": f'the cost of "{entry.get("line")}"',
        "unit_cost": f"the unit cost of {entry.get('name')}",
        "line_utility": f'the utility of "{entry.get("line")}"',
    }.get(entry["kind"]) or name_of(("valuation", entry["kind"]))


def _transition(entry: Entry) -> str:
    if not (entry.get("from") or entry.get("to")):
        return "every transition"
    return arrow_label(entry.get("from") or "any state", entry.get("to") or "any state")


def _whose(entry: Entry) -> str:
    return f" for {entry['arm']}" if entry.get("arm") else ""


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
