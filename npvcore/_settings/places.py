"""A few words for where a formula stands, by its states and its arm and not by its row."""

from typing import Any

from npvcore._settings.names import name_of
from npvcore._settings.schema import Item, Settings, TransitionCost
from npvcore._settings.section import Place, Section
from npvcore._settings.without_records import Effect, TransitionEntry


def place_in_words(settings: Settings, place: Place) -> str:
    """Such as "probability of Well → Ill (New)" or "utility of Ill", for a place outside the scenarios."""
    if place[:2] == ("valuation", "arms"):
        own = settings.replaced(valuation=settings.valuation.arms[str(place[2])])
        return f"{place_in_words(own, ('valuation', *place[3:]))} ({place[2]})"
    if place[0] == "outside_arms":
        return f"ratio of {settings.outside_arms[int(place[1])].name}"
    if place[0] == "budget":
        return f"budget's shares of {place[2]}"
    entry = _at(settings, place[:3])
    if isinstance(entry, TransitionCost):
        return f"cost of {entry.source} → {entry.to}"
    if not isinstance(entry, Item | TransitionEntry | Effect):
        return name_of(place).removeprefix("the ")
    if isinstance(entry, Item):
        subject = entry.name
    elif entry.origin or entry.to:
        subject = f"{entry.origin or 'any state'} → {entry.to or 'any state'}"
    else:
        subject = "every transition"
    words = f"{str(place[-1]).replace('_', ' ')} of {subject}".replace("population of", "mortality of")
    return f"{words} ({entry.arm})" if entry.arm else words


def _at(found: Any, place: Place) -> Any:
    for step in place:
        found = getattr(found, found.spelt()[str(step)]) if isinstance(found, Section) else found[step]
    return found
