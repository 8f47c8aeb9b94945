"""Predicted values, and how they move with the estimates that they rest on."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats

FEWEST_FOR_AN_ARM = 30
"""Known patients. With fewer in any arm, the arms share a fit."""


@dataclass(frozen=True)
class Imputed:
    values: Floats
    slopes: Floats
    """(estimates, values)."""
    influences: Floats
    """(estimates, patients), by the log of their sampling weights."""

    @classmethod
    def joined(cls, size: int, patients: int, parts: list[tuple[np.ndarray, "Imputed"]]) -> "Imputed":
        """Each part comes with its places among all the values."""
        values, slopes, influences = np.zeros(size), [np.zeros((0, size))], [np.zeros((0, patients))]
        for places, part in parts:
            values[places] = part.values
            slopes.append(np.zeros((len(part.slopes), size)))
            slopes[-1][:, places] = part.slopes
            influences.append(part.influences)
        return cls(values, np.vstack(slopes), np.vstack(influences))

    def in_errors(self) -> "Imputed":
        """With each estimate counted in its own standard errors, and without those that change nothing."""
        error = np.linalg.norm(self.influences, axis=1, keepdims=True)
        matters = (error * np.abs(self.slopes)).max(axis=1, initial=0) > 1e-9 * np.abs(self.values).max(
            initial=0
        )
        return Imputed(self.values, (self.slopes * error)[matters], self.influences[matters] / error[matters])
