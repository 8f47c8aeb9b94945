"""Simulated studies that break one assumption."""

import numpy as np
import pandas as pd

from npvcore._arrays import Floats


def confounded(
    stays: pd.DataFrame, treated: str, strength: float, random: np.random.Generator
) -> pd.DataFrame:
    """About half of two equal arms, such that the log odds of the treatment fall by ``strength`` with x."""
    chance = 1 / (1 + np.exp(strength * stays.x * np.where(stays.arm == treated, 1, -1)))
    return stays[random.random(stays.id.max() + 1)[stays.id] < chance]


def two_phases(
    rates: dict[str, tuple[float, float]],
    patients: int,
    follow_up: tuple[float, float],
    random: np.random.Generator,
) -> pd.DataFrame:
    """Arms whose rate of death has one value in the first year, and another after it."""
    early, late = np.repeat(list(rates.values()), patients, axis=0).T
    hazard = random.standard_exponential(len(early))
    end = random.uniform(*follow_up, len(early))
    death = np.where(hazard < early, hazard / early, 1 + (hazard - early) / late)
    return _followed(death, end).assign(arm=np.repeat(list(rates), patients))


def deaths_from(
    survival: Floats, times: Floats, patients: int, follow_up: float, random: np.random.Generator
) -> pd.DataFrame:
    """One arm with this survival curve, followed for between half and all of ``follow_up``."""
    death = np.interp(random.random(patients), 1 - survival, times)
    end = follow_up * random.uniform(0.5, 1, patients)
    return _followed(death, end)


def _followed(death: Floats, end: Floats) -> pd.DataFrame:
    """One stay for each patient, from 0 to death or the end of follow-up."""
    to = np.where(death < end, "Dead", "")
    stop = np.minimum(death, end)
    return pd.DataFrame({"id": np.arange(len(stop)), "from": "Alive", "to": to, "start": 0, "stop": stop})


def two_phase_survival(early: float, late: float, times: Floats) -> Floats:
    return np.exp(-early * np.minimum(times, 1) - late * np.maximum(times - 1, 0))


def two_phase_years(early: float, late: float, horizon: float) -> float:
    """The mean years lived, for a horizon of a year or more."""
    return float(-np.expm1(-early) / early - np.exp(-early) * np.expm1(-late * (horizon - 1)) / late)
