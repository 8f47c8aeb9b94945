"""The pages' words in place of the keys that a message names for the writer of an analysis file."""

import re

from npvcore._settings.names import keys_at, name_of

_KEYS = "|".join(rf"{section}\.{key}" for section in keys_at(()) for key in keys_at((section,)))
_QUOTED_OR_KEY = re.compile(rf'"[^"]*"|\b((?:{_KEYS})(?:\.[a-z_]+)*)\b')


def in_labels(text: str) -> str:
    """The text with each key replaced by its words. What stands in quotation marks is the analyst's.

    >>> in_labels('Unknown state "data.sheet" of data.csv in valuation.state_costs.')
    'Unknown state "data.sheet" of data.csv in the costs of states.'
    """
    return _QUOTED_OR_KEY.sub(lambda found: name_of(found[1].split(".")) if found[1] else found[0], text)
