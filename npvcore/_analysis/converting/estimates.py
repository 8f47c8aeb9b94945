"""A fit's estimates as named parameters, with the distributions and correlations that carry its errors."""

import math
import re
from itertools import count
from typing import Any, Literal

import numpy as np

from npvcore._arrays import Floats
from npvcore._estimation.weights.weighting import Weighting
from npvcore._settings.schema import Settings
from npvcore._valuation.uncertainty import Z

VAGUE = 1.0
"""Past this error of its logarithm, a lognormal has over twice the spread that the fit gives an intensity."""
BLOCK = 200
"""The most parameters in one entry of the correlations."""


def short(value: float, figures: int = 7) -> float:
    return float(f"{value:.{figures}g}")


class Estimates:
    """Each comes with its derivatives by the patients' log weights."""

    def __init__(self, settings: Settings, weighting: Weighting) -> None:
        self._taken, self._weighting = {*settings.parameters, *settings.tables}, weighting
        self.source = f"Fitted to the visits of {len(weighting.weights):,} patients"
        self.parameters: dict[str, dict[str, Any]] = {}
        self.rows: dict[str, Floats] = {}
        """Of those that are uncertain. Their products are the correlations."""

    def name(self, words: str) -> str:
        stem = re.sub(r"\W+", "_", words).strip("_")[:70]
        names = (f"{stem}_{number}" if number > 1 else stem for number in count(1))
        self._taken.add(name := next(name for name in names if name not in self._taken))
        return name

    def error(self, influence: Floats) -> float:
        return float(np.linalg.norm(self._weighting.influences(influence[None])))

    def add(
        self,
        words: str,
        label: str,
        value: float,
        influence: Floats,
        family: Literal["normal", "lognormal", "gamma", "beta"] = "normal",
    ) -> str:
        """A lognormal's ``influence`` is on its logarithm. The name is made of the ``words``."""
        name, se = self.name(words), self.error(influence)
        entry = self.parameters[name] = {"value": short(value), "label": label, "source": self.source}
        if se > 1e-9 * (1 if family == "lognormal" else abs(value)):
            self.rows[name] = self._weighting.influences(influence[None])[0] / se
            entry["distribution"] = family
            if family == "lognormal":
                entry |= {"lower": short(value / math.exp(Z * se)), "upper": short(value * math.exp(Z * se))}
            else:
                widest = 0.99 * math.sqrt(value * (1 - value)) if family == "beta" else se
                entry["se"] = short(min(se, widest))
        return name

    @property
    def correlations(self) -> list[dict[str, Any]]:
        names, found = list(self.rows), []
        for block in (names[first : first + BLOCK] for first in range(0, len(names), BLOCK)):
            rows = np.array([self.rows[name] for name in block])
            matrix = [row[: at + 1] for at, row in enumerate(((rows @ rows.T).round(9) + 0.0).tolist())]
            found.append({"parameters": block, "matrix": matrix, "source": self.source})
        return found
