"""The names of states."""

import re
from collections.abc import Sequence

from npvcore import _limits
from npvcore._errors import InputError

_DEATH = re.compile(
    r"(?<!brain )(?<!near )(?<!not )(?<!no )\b(dead|death|died|deceased)\b(?![- ]free)", re.IGNORECASE
)


def names_death(state: str) -> bool:
    """Whether a state's name says that nobody leaves it.

    >>> names_death("Relapse or death"), names_death("Death-free")
    (True, False)
    """
    return bool(_DEATH.search(state))


def check_states(states: Sequence[str]) -> None:
    _limits.check(len(states), _limits.STATES, "states", "Merge some of them.")
    folded = [state.casefold() for state in states]
    for state in states:
        if folded.count(state.casefold()) > 1:
            raise InputError(f'There are two states named "{state}". Give each state its own name.')
