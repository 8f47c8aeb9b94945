"""The pages' own words for the analysis file's keys, which their users never see."""

import re

from npvcore._settings.schema import Settings
from npvcore._words import capitalised

_LABELS = {
    "valuation": "the prices",
    "valuation.arms": "the arms' own prices",
    "valuation.schedule": "the named prices",
    "state_costs": "the cost of a state",
    "utilities": "the utility",
    "initial_cost": "the cost at the start",
    "transition_costs": "the costs of transitions",
    "effect_discount_rate": "the discount rate for effects",
    "discount_steps": "the later discount rates",
    "missing_shift": "the shift in the missed scores",
    "threshold": "the willingness to pay",
    "reference": "the reference arm",
    "basis": "the choice of the typed values or the draws",
    "decision.parameters": "the ranges of the tornado",
    "se": "the standard error",
    "low": "the low end",
    "high": "the high end",
    "cost": "the amount",
    "after": "the time from which it counts",
    "until": "the time until which it counts",
    "at": "the time at which it is due",
    "diagram.transitions": "the diagram",
    "diagram.absorbing": "the absorbing states",
    "extrapolation.start": "the time at which the curves take over",
    "extrapolation.transitions": "the curves of single transitions",
    "drift": "the drift of the risks",
    "turning": "the turning of their trends",
    "wanes_to": "the arm that the effect wanes to",
    "reset": "the clocks that restart",
    "cost_periods": "the times at which observed costs may change",
    "mortality_ratio": "the mortality relative to the general population",
    "sex": "the share who are female",
    "death_state": "the state that the population's deaths go to",
    "deaths": "the states that count as death",
    "utility_norms": "the utilities by age",
    "cohort.start": "the starting mix",
    "cohort.moves": "the transitions",
    "cohort.effects": "the effects",
    "cycle": "the length of a cycle",
    "counting": "the way of counting",
    "outside_arms": "the external comparators",
    "start_state": "the starting state",
    "intervals": "the intervals of cost",
    "target": "the population to weight to",
    "bootstrap": "the number of replicates",
    "output.times": "the times shown",
    "patients": "the new patients",
    "columns": "the choice of columns",
    "ledger_columns": "the columns of the bills",
    "scores_columns": "the columns of the scores",
    "origin": "the start of the analysis",
    "closing": "the close of the study",
    "recurring": "the events that recur",
    "gap_times": "whether times count from the event before",
}
_BY_NAME = ("state_costs", "utilities", "arms", "shares", "start", "profile", "profiles", "parameters")
"""Tables whose keys are the analyst's names."""
_SECTIONS = "|".join(Settings.model_fields)
_SETTING = re.compile(
    rf"The setting (?P<path>(?:{_SECTIONS})\b.*?)(?: = (?P<value>.*?))?"
    r"(?= cannot be used| is missing| has \d)"
)
_KEY = re.compile(rf'"[^"]*"|\b(?:{_SECTIONS})(?:\.[a-z_]+)+\b')
_FILE_ENDINGS = re.compile(r"\.(csv|tsv|txt|xlsx?|xlsm|ods|dta|sav|xpt|rd[as]|rdata|parquet|toml|npvcore)$")


def in_labels(text: str) -> str:
    """A refusal with each key replaced by its words. What stands in quotation marks is the analyst's.

    >>> in_labels("The setting population.mortality_ratio = -1.0 cannot be used: it must be greater than 0.")
    'The mortality relative to the general population (-1) cannot be used: it must be greater than 0.'
    >>> in_labels('Unknown state "data.x" in valuation.state_costs.')
    'Unknown state "data.x" in the cost of a state.'
    """
    return _KEY.sub(_key_in_words, _SETTING.sub(_setting_in_words, text))


def _setting_in_words(found: re.Match[str]) -> str:
    words = capitalised(_path_in_words(found["path"]))
    return f"{words} ({found['value'].removesuffix('.0')})" if found["value"] else words


def _key_in_words(found: re.Match[str]) -> str:
    is_the_analysts = found[0].startswith('"') or _FILE_ENDINGS.search(found[0])
    return found[0] if is_the_analysts else _path_in_words(found[0])


def _path_in_words(path: str) -> str:
    """From the inside out, such as "the amount in row 2 of the named prices"."""
    section, *keys = path.split(".")
    words, outer = _LABELS.get(section, f"the {section}"), section
    for place, key in enumerate(keys):
        label = _LABELS.get(f"{outer}.{key}") or _LABELS.get(key)
        if key.isdigit():
            words = f"row {key} of {words}"
        elif outer in _BY_NAME and not label:
            words = f'{words} for "{key}"'
        else:
            label = label or f"the {key.replace('_', ' ')}"
            words = f"{label} in {words}" if place else label
        outer = key
    return words
