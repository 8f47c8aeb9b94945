"""Which sex a word names."""

import re
from typing import Literal

Sex = Literal["female", "male", "both"]
SEXES: tuple[Sex, Sex] = ("female", "male")
_WORDS: dict[Sex, str] = {
    "both": r"both( ?sexes)?|total|persons|all|btsx|bltper",
    "female": r"females?|wom[ae]n|fmle|fltper|f[eé]minin|femmes?|"
    r"weiblich|frau(en)?|mujer(es)?|femenino|vrouw(en)?",
    "male": r"males?|m[ae]n|mle|mltper|masculino?|hommes?|m(ä|ae)nnlich|m(a|ä)nn(er)?|hombres?",
}
_SHORT: dict[str, Sex] = {"f": "female", "w": "female", "fem": "female", "m": "male"}


def sex_named(text: str) -> Sex | None:
    """By the whole of a cell, but for a code in front.

    >>> sex_named("F"), sex_named("2: Males"), sex_named("1")
    ('female', 'male', None)
    """
    word = re.sub(r"^(\d+\W+|sex_)", "", text.strip().casefold())
    return _SHORT.get(word) or next((sex for sex, words in _WORDS.items() if re.fullmatch(words, word)), None)


def sex_mentioned(text: str) -> Sex | None:
    """The one sex that a title speaks of."""
    words = re.findall(r"[^\W\d_]+", text.casefold().replace("isle of man", ""))
    found = [sex for sex, usual in _WORDS.items() if any(re.fullmatch(usual, word) for word in words)]
    single = [sex for sex in found if sex != "both"]
    if len(single) == 1:
        return single[0]
    return "both" if found == ["both"] else None
