"""The largest inputs that are accepted. docs/data.md states the same figures."""

from npvcore._errors import InputError

PATIENTS = 5_000_000
ROWS = 25_000_000
STATES = 50
ARMS = 20
LEVELS = 50
CATEGORIES = 50
ITEMS = 1_000
FILE_BYTES = 2_000_000_000
CELLS = 1_000_000_000
"""Patients of one arm times the streams and states that get a standard error."""
CYCLES = 20_000
BRANCHES = 5_000
TREE_FIGURES = 100_000_000
"""The draws of all its arms' quantities."""
MARKOV_FIGURES = 250_000_000
"""That a Markov model holds at once, by the estimate of `_models/markov/size.py`."""
MARKOV_WORK = 40_000_000_000
"""Operations, by the same estimate."""


def check(count: int, limit: int, what: str, remedy: str) -> None:
    """Refuse a count past its limit."""
    if count > limit:
        raise InputError(f"There are {count:,} {what}, and the limit is {limit:,}. {remedy}")
