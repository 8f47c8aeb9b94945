"""What the number at a place in the settings is of, in a few words."""

from typing import Any

from npvcore._core.diagram import arrow_label
from npvcore._models.markov.numbers import subject_of, whose
from npvcore._parameters.valuation import plain_price
from npvcore._settings.decision import Id
from npvcore._settings.names import name_of
from npvcore._settings.schema import Item, Settings, UnitCost
from npvcore._settings.section import Place, Section
from npvcore._settings.tree import Branch
from npvcore._settings.without_records import Effect, TransitionEntry
from npvcore._words import capitalised, family_label, in_digits

_OF_TRANSITIONS = {"population": "Mortality ratio"}
_OF_ENDPOINTS = {"survival": "death", "progression_free": "progression or death"}


def place_in_words(settings: Settings, place: Place) -> str:
    """Such as "Cost a year in Ill (New)", for a place of ``settings.formulas`` or of a `Number`."""
    section = section_at(settings, place)
    if isinstance(section, TransitionEntry):
        return _of_transition(section, str(place[-1]))
    if isinstance(section, Effect):
        arrow = arrow_label(section.origin or "any state", section.to or "any")
        on = arrow if section.origin or section.to else "every transition"
        return f"{str(place[-1]).replace('_', ' ').capitalize()} of {on}{whose(section)}"
    if isinstance(section, Item):
        where = f" in {section.state}" if section.state and not section.to else ""
        arm = f" ({section.arm})" if section.arm else ""
        return f"{'Price' if place[-1] == 'cost' else 'Utility'} of {section.name}{where}{arm}"
    if isinstance(section, UnitCost):
        return section.label
    if isinstance(section, Branch):
        alike = [
            one for one in section_at(settings, place[:2]).branches[: place[2]] if one.label == section.label
        ]
        words = name_of((*place[:2], section.label, place[3])) + f", no. {len(alike) + 1}" * bool(alike)
        return capitalised(words.removeprefix("the "))
    match place:
        case ("valuation", "arms", str(arm), key, *rest):
            return _of_prices(section, key, rest, arm)
        case ("valuation", "initial_cost" | "state_costs" | "utilities" | "transition_costs" as key, *rest):
            return _of_prices(section, key, rest, None)
        case ("outside_arms", int(at), key, *_):
            what = _OF_ENDPOINTS.get(str(key)) or arrow_label(section.origin, section.to)
            return f"Hazard ratio of {what} ({settings.outside_arms[at].name})"
        case ("budget", "shares", str(arm), int(year)):
            return f"Budget's share of {arm} in year {year + 1}"
    return capitalised(name_of(place).removeprefix("the "))


def section_at(settings: Settings, place: Place) -> Any:
    """The innermost table of the settings that holds a place, such as a transition's entry."""
    section: Section = settings
    inner: Any = settings
    for key in place[:-1]:
        if isinstance(inner, Section):
            inner = getattr(inner, inner.spelt()[str(key)])
        elif isinstance(inner, dict) or isinstance(key, int):
            inner = inner[key]
        section = inner if isinstance(inner, Section) else section
    return section


def _of_transition(entry: TransitionEntry, key: str) -> str:
    text = f"{_OF_TRANSITIONS.get(key, key.capitalize())} of {subject_of(entry)}"
    if entry.family:
        text = f"{capitalised(family_label(entry.family))} {key} of {subject_of(entry)}"
    if entry.knots:
        text += f", with knots at {', '.join(map(in_digits, entry.knots))}"
    return f"{text}, by time in the state" if entry.clock == "state" else text


def _of_prices(section: Any, key: object, rest: list[str | int], arm: str | None) -> str:
    if key == "transition_costs":
        state, to = (section.source, section.to) if rest[1:] == ["cost"] else rest
        id = Id("transition_cost", state=str(state), to=str(to), arm=arm)
    elif key == "initial_cost":
        id = Id("initial_cost", arm=arm)
    else:
        id = Id("utility" if key == "utilities" else "state_cost", state=str(rest[0]), arm=arm)
    return plain_price(id, 0.0, ()).label
