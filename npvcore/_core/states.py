"""The names of states."""

import re
from collections.abc import Sequence
from unicodedata import normalize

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


def is_death_alone(state: str) -> bool:
    """Unlike a state such as "Relapse or death"."""
    return names_death(state) and not re.search(r"\bor\b|/", state)


def stands_apart(state: str, states: Sequence[str]) -> bool:
    """Whether a state's name is a number such as 99 or -1, which does not continue the others' numbers."""
    if not re.fullmatch(r"-?\d+", state):
        return False
    others = [int(name) for name in states if name.isdecimal() and name != state]
    gap = int(state) - max((name for name in others if name < int(state)), default=0)
    return (
        int(state) < 0
        or (gap > 1 and bool(re.fullmatch(r"9*[789]|88+|77+|66+", state)))
        or (not others)
        or gap > 20
    )


def check_states(states: Sequence[str]) -> None:
    _limits.check(len(states), _limits.STATES, "states", "Merge some of them.")
    folded = [state.casefold() for state in states]
    for state in states:
        if folded.count(state.casefold()) > 1:
            raise InputError(f'There are two states named "{state}". Give each state its own name.')


def look_alike(first: str, second: str) -> bool:
    """The same but for spaces and stops, or for one slip of the keys inside a long name.

    >>> [look_alike("Relapse", name) for name in ("Relaspe", "Relpse", "Relapze", "Re lapse", "Relapse 2")]
    [True, True, True, True, False]
    >>> look_alike("Stage I", "Stage II"), look_alike("Drug A dose", "Drug B dose")
    (False, False)
    """
    short, long = sorted(map(_squeezed, (first, second)), key=len)
    if short == long or len(short) < 4:
        return short == long
    if all(re.search(r"\b[IVX]+$", name) for name in (first, second)):
        return False
    if len(short) < len(long):
        return any(long[:i] + long[i + 1 :] == short for i in range(1, len(long) - 1) if long[i].isalpha())
    differing = [i for i in range(len(long)) if long[i] != short[i]]
    i = differing[0]
    if len(differing) == 1:
        words = set(first.casefold().split()) ^ set(second.casefold().split())
        return i > 0 and all(word.isalpha() and len(word) > 5 for word in words)
    return differing == [i, i + 1] and long[i : i + 2] == short[i : i + 2][::-1] and long[i : i + 2].isalpha()


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_]|[.,](?!\d)|-(?=\w)", "", normalize("NFKC", name).casefold())
