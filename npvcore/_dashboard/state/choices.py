"""What the analyst has chosen, which of it suits any data, and the words for what is not kept."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from npvcore._dashboard.state.inputs import inputs_at, missing
from npvcore._errors import InputError, Path
from npvcore._parameters.named import Named
from npvcore._settings.parameters import Definitions
from npvcore._settings.parsing import as_dict, parse, remedied
from npvcore._settings.schema import Settings
from npvcore._words import in_a_row

Choices = Mapping[Path, Any]
"""Values of settings, with None for a default."""

STARTING = parse({"valuation": {"horizon": 5, "default_rate": 0.03, "compounding": "annual"}})
HORIZON = ("valuation", "horizon")
FOR_ANY_DATA = (
    *(("valuation", key) for key in ("discount_rate", "default_rate", "effect_discount_rate")),
    *(("valuation", key) for key in ("discount_steps", "compounding", "currency", "horizon")),
    ("decision", "threshold"),
    ("decision", "effect"),
    ("model", "method"),
    ("inference", "seed"),
)
_OF_THE_DATA = ("ledger", "scores", "exclude", "origin", "closing", "accrual", "cost_multiplier")
"""The keys of [data] that are missed when another file goes without them."""
_DEFINED = tuple(Definitions.spelt())
_WHOLE = ("format", "extrapolation", "cohort", "tree", "outside_arms", "budget", "scenarios", "correlations")


def values_of(settings: Settings) -> dict[Path, Any]:
    """Those that are not the default, key by key, unless a section only makes sense whole."""
    values: dict[Path, Any] = {}
    for name, section in as_dict(settings).items():
        values |= {(name,): section} if name in _WHOLE else {(name, key): section[key] for key in section}
    return values


def changes_between(before: Settings, after: Settings) -> dict[Path, Any]:
    old, new = values_of(before), values_of(after)
    return {path: new.get(path) for path in old | new if old.get(path) != new.get(path)}


def for_any_data(chosen: Choices) -> Choices:
    """Parameters, their correlations and look-up tables belong to no data."""
    return {path: value for path, value in chosen.items() if path in FOR_ANY_DATA or path[0] in _DEFINED}


def afresh(chosen: Choices) -> Settings:
    """The start of another study. Unless a horizon was chosen, its data suggest one.

    Parameters and formulas come along unless they rest on some that were not chosen, such as a demo's.
    """
    kept = {HORIZON: None, **for_any_data(chosen)}
    with suppress(InputError):
        settings = remedied(STARTING, kept)
        Named(settings)
        return settings
    formulas = [path for path, value in kept.items() if path[-1].endswith("_rate") and isinstance(value, str)]
    return remedied(
        STARTING, {path: kept[path] for path in kept if path in FOR_ANY_DATA and path not in formulas}
    )


def with_prices_of(source: Settings, settings: Settings) -> Settings:
    """With its diagram, currency and parameters too, which they need."""
    prices = {
        path: value
        for path, value in values_of(source).items()
        if path[0] in ("diagram", "valuation") and (path not in FOR_ANY_DATA or path[1] == "currency")
    }
    definitions = {path: value for path, value in values_of(source).items() if path[0] in _DEFINED}
    return remedied(settings, definitions | prices)


def lost(chosen: Choices, settings: Settings) -> list[str]:
    """The name of each chosen input that the settings lack or have changed: a price, an item, an effect.

    A file is read in its own way, so only what it goes without counts.
    """
    values, names = values_of(settings), []
    for path, value in chosen.items():
        is_gone = path[-1] in _OF_THE_DATA and path not in values
        if values.get(path) == value or path[0] == "diagram" or (path[0] == "data" and not is_gone):
            continue
        now = values.get(path)
        if path == ("tree",) and value and now and set(value.get("arms", ())).isdisjoint(now.get("arms", ())):
            now = None  # Another tree, so this one is named whole.
        ours, theirs = inputs_at(path, value), inputs_at(path, now)
        # A default that was chosen over a demo's value is a choice too.
        names += missing(theirs, ours) if value is None and path in FOR_ANY_DATA else missing(ours, theirs)
    return list(dict.fromkeys(names))


def lost_between(before: Settings, after: Settings) -> list[str]:
    return lost(values_of(before), after)


def in_a_sentence(names: Sequence[str]) -> str:
    return "; ".join(names) if any(", " in name for name in names) else in_a_row(names)


def not_kept(chosen: Choices, settings: Settings) -> str:
    """A sentence, or nothing."""
    names = lost(chosen, settings)
    return f"Not kept from your settings: {in_a_sentence(names)}." if names else ""
