"""The published value sets, with their coefficients as the R package eq5d (Morton) tabulates them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from npvcore._arrays import Floats, Ints

KEY = "valuation.value_set"
DIGITS = 10 ** np.arange(4, -1, -1)
LOWEST = -2
"""No published value set goes this low."""


@dataclass(frozen=True, eq=False)
class ValueSet:
    name: str
    label: str
    source: str
    values: Floats
    """By sex (one for all, or female and male), band of age, and each dimension's level. NaN is lacking."""
    ages: tuple[int, ...] = ()
    """At which the bands begin."""

    @property
    def levels(self) -> int:
        return int(self.values.shape[-1])

    @property
    def population_keys(self) -> tuple[str, ...]:
        """Those of [population] that it reads."""
        return ("age", "age_at") * bool(self.ages) + ("sex", "female") * (len(self.values) > 1)


def levels_of(profiles: Ints) -> Ints:
    """Shape (rows, 5)."""
    return profiles[:, None] // DIGITS % 10


def names_a_file(name: object) -> TypeGuard[str]:
    """By its ending, so that a misspelt name of a published set is not looked for on the disk."""
    return isinstance(name, str) and "." in name


def _published(
    name: str,
    label: str,
    source: str,
    by_level: Sequence[tuple[float, ...]],
    any_problem: float = 0.0,
    any_at_3: float = 0.0,
    further_problem: float = 0.0,
    further_at_3: float = 0.0,
    further_at_2_squared: float = 0.0,
    further_at_3_squared: float = 0.0,
) -> ValueSet:
    """Every term is taken from 1. ``by_level`` has those of each dimension, from level 2 on.

    The further dimensions are those after the first that has a problem, or that level.
    """
    level = np.indices((1 + len(by_level[0]),) * 5) + 1
    problems, at_2, at_3 = (
        np.maximum(marked.sum(axis=0) - 1, 0) for marked in (level > 1, level == 2, level == 3)
    )
    lost = sum(np.array([0, *terms])[of_one - 1] for terms, of_one in zip(by_level, level, strict=True))
    lost += any_problem * (level > 1).any(axis=0) + any_at_3 * (level == 3).any(axis=0)
    lost += further_problem * problems + further_at_3 * at_3
    lost += further_at_2_squared * at_2**2 + further_at_3_squared * at_3**2
    return ValueSet(name, label, source, np.round(1 - lost, 10)[None, None])


_PUBLISHED = [
    _published(
        "uk-3l",
        "UK, 3 levels",
        "Dolan 1997",
        [(0.069, 0.314), (0.104, 0.214), (0.036, 0.094), (0.123, 0.386), (0.071, 0.236)],
        any_problem=0.081,
        any_at_3=0.269,
    ),
    _published(
        "us-3l",
        "US, 3 levels",
        "Shaw et al. 2005",
        [
            (0.146016, 0.557685),
            (0.1753425, 0.4711896),
            (0.1397295, 0.3742594),
            (0.1728907, 0.5371011),
            (0.156223, 0.4501876),
        ],
        further_problem=-0.1395949,
        further_at_2_squared=0.0106868,
        further_at_3=-0.1215579,
        further_at_3_squared=-0.0147963,
    ),
    _published(
        "uk-5l",
        "UK, 5 levels",
        "Rowen et al. 2026",
        [
            (0.032, 0.058, 0.179, 0.279),
            (0.038, 0.06, 0.162, 0.206),
            (0.049, 0.086, 0.184, 0.212),
            (0.056, 0.066, 0.371, 0.479),
            (0.041, 0.126, 0.313, 0.391),
        ],
    ),
    _published(
        "england-5l",
        "England, 5 levels (not accepted by NICE)",
        "Devlin et al. 2018",
        [
            (0.058, 0.076, 0.207, 0.274),
            (0.05, 0.08, 0.164, 0.203),
            (0.05, 0.063, 0.162, 0.184),
            (0.063, 0.084, 0.276, 0.335),
            (0.078, 0.104, 0.285, 0.289),
        ],
    ),
    _published(
        "us-5l",
        "US, 5 levels",
        "Pickard et al. 2019",
        [
            (0.096, 0.122, 0.237, 0.322),
            (0.089, 0.107, 0.22, 0.261),
            (0.068, 0.101, 0.255, 0.255),
            (0.06, 0.098, 0.318, 0.414),
            (0.057, 0.123, 0.299, 0.321),
        ],
    ),
    _published(
        "germany-5l",
        "Germany, 5 levels",
        "Ludwig et al. 2018",
        [
            (0.026, 0.042, 0.139, 0.224),
            (0.05, 0.056, 0.169, 0.26),
            (0.036, 0.049, 0.129, 0.209),
            (0.057, 0.109, 0.404, 0.612),
            (0.03, 0.082, 0.244, 0.356),
        ],
    ),
    _published(
        "netherlands-5l",
        "Netherlands, 5 levels",
        "Versteegh et al. 2016",
        [
            (0.035, 0.057, 0.166, 0.203),
            (0.038, 0.061, 0.168, 0.168),
            (0.039, 0.087, 0.192, 0.192),
            (0.066, 0.092, 0.36, 0.415),
            (0.07, 0.145, 0.356, 0.421),
        ],
        any_problem=0.047,
    ),
]
VALUE_SETS = {one.name: one for one in _PUBLISHED}
