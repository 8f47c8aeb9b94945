"""What the workbook calls the analyst's parameters and tables."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import chain, count

_PREFIX = "par_"
_LONGEST = 60
_RESERVED = re.compile(
    r"""
    [a-z]{1,3}\d+ | (r|c|rc)(\d.*)?                       # A cell, as A1 or as R1C1
    | true | false | _xl.* | print_area | print_titles | criteria | database | extract | auto_.*
    | horizon | threshold | severity_weight | (effect_)?discount_rate | (cost|qaly)_\d+
    | continuous_(costs|effects|later_\d+)                # The workbook's own
    """,
    re.IGNORECASE | re.VERBOSE,
)


def workbook_names(names: Sequence[str]) -> dict[str, str]:
    """For each, a name that a spreadsheet takes and that differs from the others by more than letter case.

    >>> workbook_names(["dose", "Dose", "hr2", "β"])
    {'dose': 'dose', 'Dose': 'par_Dose', 'hr2': 'par_hr2', 'β': 'par_beta'}
    """
    found = {name: name for name in names}
    taken = {name.lower(): name for name in reversed(names) if _is_fit(name)}
    for name in (name for name in names if taken.get(name.lower()) != name):
        stem = _PREFIX + _in_ascii(name)[:_LONGEST]
        options = chain([stem], (f"{stem}_{number}" for number in count(2)))
        found[name] = next(option for option in options if option.lower() not in taken)
        taken[found[name].lower()] = name
    return found


def _is_fit(name: str) -> bool:
    is_plain = re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) is not None
    return is_plain and len(name) <= _LONGEST and not _RESERVED.fullmatch(name)


def _in_ascii(name: str) -> str:
    """Without accents, and with other letters spelt out."""
    letters = (one for one in unicodedata.normalize("NFKD", name) if not unicodedata.combining(one))
    spelt = (one if one.isascii() else unicodedata.name(one, "x").split()[-1].lower() for one in letters)
    return re.sub(r"\W", "_", "".join(spelt))
