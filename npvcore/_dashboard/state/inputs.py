"""Each thing that the analyst put in, named in the pages' words, so that its loss can be told exactly."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from npvcore._core.diagram import arrow_label
from npvcore._errors import Path
from npvcore._words import family_label, in_a_row, in_digits

Entry = Mapping[str, Any]

FOR_ANY_DATA: dict[Path, str] = {
    ("valuation", "discount_rate"): "discount rate",
    ("valuation", "default_rate"): "discount rate",
    ("valuation", "effect_discount_rate"): "discount rate for effects",
    ("valuation", "discount_steps"): "later discount rates",
    ("valuation", "compounding"): "compounding",
    ("valuation", "currency"): "currency",
    ("valuation", "horizon"): "horizon",
    ("decision", "threshold"): "willingness to pay",
    ("decision", "effect"): "measure of health",
    ("model", "method"): "method",
    ("inference", "seed"): "seed",
}
OF_THE_DATA: dict[Path, str] = {
    ("data", "ledger"): "bills",
    ("data", "scores"): "scores",
    ("data", "exclude"): "exclusions of patients",
    ("data", "origin"): "start of the analysis",
    ("data", "closing"): "close of the study",
    ("data", "accrual"): "timing of total costs",
    ("data", "cost_multiplier"): "multiplier of costs",
}
_NAMES: dict[Path, str] = {
    **FOR_ANY_DATA,
    **OF_THE_DATA,
    ("valuation", "measured_utilities"): "use of the scores",
    ("valuation", "missing_shift"): "shift in the missed scores",
    ("valuation", "negative_prices"): "confirmation of negative prices",
    ("valuation",): "prices or utilities",
    ("decision", "reference"): "reference arm",
    ("decision", "basis"): "choice of the typed values or the draws",
    ("decision",): "settings of the comparison",
    ("model", "profile"): "profile",
    ("model", "start_state"): "starting state",
    ("model", "covariates"): "covariates",
    ("model", "subgroups"): "subgroups",
    ("model", "balance"): "balancing of the arms",
    ("model", "weights"): "patients' weights",
    ("model", "intervals"): "intervals of cost",
    ("model",): "settings of the models",
    ("extrapolation", "waning"): "waning",
    ("extrapolation", "wanes_to"): "arm that the effect wanes to",
    ("extrapolation", "cure"): "cure",
    ("extrapolation",): "lifetime curves or assumptions",
    ("cohort", "cycle"): "length of a cycle",
    ("cohort", "counting"): "rule for counting those in a state",
    ("cohort", "competing"): "rule for several rates in one cycle",
    ("cohort", "draws"): "number of draws",
    ("cohort",): "Markov model",
    ("outside_arms",): "external comparators",
    ("population", "death_state"): "state that takes the population's deaths",
    ("population", "utility_by_age"): "utility by age",
    ("population",): "life table or ages",
    ("budget", "patients"): "budget's patients",
    ("checks",): "columns to check",
    ("inference",): "bootstrap",
    ("output",): "times shown",
    ("report", "title"): "report's title",
    ("report", "data_note"): "note about the data",
    ("report",): "report's context",
}
_BY_NAME: dict[Path, str] = {
    ("valuation", "utilities"): "the utility of {}",
    ("valuation", "state_costs"): "the cost of {}",
    ("cohort", "start"): "the share who start in {}",
    ("cohort", "arms"): "",
    ("budget", "shares"): "the budget's shares of {}",
    ("model", "profiles"): 'the profile "{}"',
    ("extrapolation", "reset"): "the clock that restarts in {}",
    ("population", "deaths"): "{} as a state of death",
}
_BY_TRANSITION: dict[Path, str] = {
    ("valuation", "transition_costs"): "the cost of {}",
    ("model", "transition_covariates"): "the covariates of {}",
    ("extrapolation", "transitions"): "the curve of {}",
}
_AMOUNTS = {
    "probability": "probability",
    "count": "count",
    "rate": "rate",
    "population": "multiple of the population's mortality",
    "hazard_ratio": "hazard ratio",
    "relative_risk": "relative risk",
}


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
    if isinstance(value, list | dict) and path in _BY_NAME:
        values = value if isinstance(value, dict) else dict.fromkeys(value)
        return [Input(_BY_NAME[path].format(name), values[name]) for name in values if _BY_NAME[path]]
    if isinstance(value, dict) and (len(path) == 1 or path == ("valuation", "arms")):
        return list(_of_a_table(path, value))
    if isinstance(value, list) and all(isinstance(entry, dict) for entry in value):
        return [_of_an_entry(path, entry) for entry in value]
    if path == ("valuation", "initial_cost"):
        return [Input("the cost at the start", value)]
    return [Input(_name_of(path), value)]


def entry_in_words(entry: Entry) -> str:
    """A Markov model's transition or effect.

    >>> entry_in_words({"from": "Well", "to": "Ill", "probability": 0.15, "se": 0.03})
    'the probability of Well → Ill (0.15, standard error 0.03)'
    >>> entry_in_words({"arm": "New", "hazard_ratio": 0.7, "until": 2})
    'the hazard ratio of every transition for New (0.7, until year 2)'
    """
    kind = next((kind for kind in _AMOUNTS if kind in entry), "")
    what = _AMOUNTS.get(kind, "number")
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
    if entry.get("source"):
        details.append(f'source "{entry["source"]}"')
    return f"the {what} of {subject}{_whose(entry)}" + (f" ({', '.join(details)})" if details else "")


def _name_of(path: Path) -> str:
    return f"the {_NAMES.get(path) or _NAMES.get(path[:1], path[0])}"


def _of_a_table(path: Path, table: Entry) -> Iterator[Input]:
    if path == ("scenarios",):
        for name, scenario in table.items():
            sections = {key: keys for key, keys in scenario.items() if key != "replace"}
            parts = [part for key, keys in sections.items() for part in _in_section(key, keys)]
            yield Input(f'the scenario "{name}"', scenario, tuple(parts), is_apart=True)
    elif path == ("valuation", "arms"):
        for arm, prices in table.items():
            yield from (Input(f"{one.words} for {arm}", one.value) for one in _in_section(path[0], prices))
    else:
        yield Input(_name_of(path), table, tuple(_in_section(path[0], table)))


def _in_section(section: str, keys: Any) -> list[Input]:
    if not isinstance(keys, dict):
        return inputs_at((section,), keys)
    return [one for key, value in keys.items() for one in inputs_at((section, key), value)]


def _of_an_entry(path: Path, entry: Entry) -> Input:
    if path in _BY_TRANSITION:
        return Input(_BY_TRANSITION[path].format(_transition(entry)) + _whose(entry), entry)
    if path in (("cohort", "moves"), ("cohort", "effects")):
        return Input(entry_in_words(entry), entry)
    if path == ("valuation", "schedule"):
        where = f" in {entry['state']}" if entry.get("state") else ""
        where = f" on {_transition({**entry, 'from': entry.get('state')})}" if entry.get("to") else where
        return Input(f'the item "{entry.get("name")}"{where}{_whose(entry)}', entry)
    if path == ("decision", "parameters"):
        what = "distribution" if entry.get("distribution") else "tornado range"
        return Input(f"the {what} of {_varied(entry)}{_whose(entry)}", entry)
    if path == ("outside_arms",):
        parts = [
            Input(f"the hazard ratio of {_transition(ratio)}", ratio) for ratio in entry.get("moves") or ()
        ]
        parts += [Input("its settings", (key, entry[key])) for key in entry if key != "moves"]
        return Input(f'the external comparator "{entry.get("name")}"', entry, tuple(parts), is_apart=True)
    return Input(_name_of(path), entry)


def _varied(entry: Entry) -> str:
    """The number that an entry of ``decision.parameters`` is about."""
    state = entry.get("state")
    return {
        "number": f'"{entry.get("name")}"',
        "state_cost": f"the cost of {state}",
        "utility": f"the utility of {state}",
        "transition_cost": f"the cost of {state} → {entry.get('to')}",
        "initial_cost": "the cost at the start",
        "line_cost": f'the cost of "{entry.get("line")}"',
        "line_utility": f'the utility of "{entry.get("line")}"',
    }.get(entry["kind"]) or _name_of(("valuation", entry["kind"]))


def _transition(entry: Entry) -> str:
    if not (entry.get("from") or entry.get("to")):
        return "every transition"
    return arrow_label(entry.get("from") or "any state", entry.get("to") or "any state")


def _whose(entry: Entry) -> str:
    return f" for {entry['arm']}" if entry.get("arm") else ""


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
