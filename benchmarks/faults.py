"""Simulated studies that each break one assumption, with the check that should notice and the true result."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import npvcore
from benchmarks.cohorts import CONTROL, TREATED, UTILITIES, VALUATION
from benchmarks.trials import with_dropout
from npvcore._simulation.faults import confounded, two_phase_years, two_phases

Settings = dict[str, Any]
_ARMS = {"Control": CONTROL, "Treated": TREATED}
_COX = {"method": "regression"}
_DYING = npvcore.Process(rates={("Alive", "Dead"): 0.2})
_CROSSING = {"Control": (0.25, 0.25), "Treated": (0.5, 0.08)}
_SURVIVAL = {"horizon": 5, "state_costs": {"Alive": 1000}, "arms": {"Treated": {"initial_cost": 3000}}}
_SURGERY, _UPKEEP = 30_000, 1500


@dataclass(frozen=True)
class Fault:
    name: str
    check: str
    draw: Callable[[int, int], pd.DataFrame]
    """From the number of patients and a seed."""
    settings: Settings
    remedy: Settings
    result: tuple[str, ...]
    """The path in the JSON of the result that is judged."""
    truth: float

    def analyse(self, patients: int, seed: int) -> npvcore.Results:
        return npvcore.analyse(self.draw(patients, seed), time_unit="years", **self.settings)


def _random(seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, 99])


def _exact(process: npvcore.Process, name: str, rate: float = 0.03) -> float:
    return npvcore.exact(process, horizon=5, discount_rate=rate)[name]


def _confounded(patients: int, seed: int) -> pd.DataFrame:
    return confounded(
        npvcore.simulate(_ARMS, patients, follow_up=(3, 15), seed=seed), "Treated", 0.7, _random(seed)
    )


def _dropout(patients: int, seed: int) -> pd.DataFrame:
    arms = {name: replace(process, hazard_effect=0.8) for name, process in _ARMS.items()}
    return with_dropout(
        npvcore.simulate(arms, patients // 2, follow_up=(3, 15), seed=seed), _random(seed), 0.2
    )


def _surgery(patients: int, seed: int) -> pd.DataFrame:
    stays = npvcore.simulate(_DYING, patients, follow_up=(0.2, 7), seed=seed)
    noise = _random(seed).gamma(10, 0.1, (2, patients))
    return stays.assign(sojourn_cost=_SURGERY * noise[0] + _UPKEEP * stays.stop * noise[1])


_SICKER = replace(
    _DYING, state_costs={"Alive": 10_000}, hazard_effect=0.6, cost_effect=0.6, cost_variation=0.3
)


def _in_some(patients: int, seed: int) -> pd.DataFrame:
    """The treatment cuts the rate of death by two thirds, but only with the marker."""
    parts = []
    for marker, rate in enumerate((0.2, 0.2 / 3)):
        arms = {"Control": _DYING, "Treated": replace(_DYING, rates={("Alive", "Dead"): rate})}
        stays = npvcore.simulate(arms, patients // 4, follow_up=(3, 15), seed=2 * seed + marker)
        parts.append(stays.assign(marker=marker, id=2 * stays.id + marker))
    return pd.concat(parts)


def _by_time_ill(patients: int, seed: int) -> pd.DataFrame:
    """The rate of death is 0.9 in the first year of illness, and then 0.1. A third start ill."""
    random = _random(seed)
    ill = two_phases({"All": (0.9, 0.1)}, patients, (1000, 1001), random).assign(**{"from": "Ill"})
    onset, end = random.exponential(2.5, patients) * (ill.id % 3 > 0), random.uniform(3, 15, patients)
    well = ill.assign(to=np.where(onset < end, "Ill", ""), stop=np.minimum(onset, end), **{"from": "Well"})
    ill = ill.assign(
        start=onset, stop=np.minimum(onset + ill.stop, end), to=np.where(onset + ill.stop < end, "Dead", "")
    )
    return pd.concat([well[onset > 0], ill[onset < end]])


_SEVERE = replace(
    CONTROL,
    rates={**CONTROL.rates, ("Ill", "Well"): 0.5},
    hazard_effect=0.7,
    cost_effect=0.6,
    cost_variation=0.4,
)
_GAIN, _COST = ("decision", "increments", "Treated", "effect"), ("arms", "All", "npv")

FAULTS = [
    Fault(
        "Healthier patients are treated",
        "balance",
        _confounded,
        {"valuation": VALUATION, "checks": {"covariates": ["x"]}},
        {"model": {"balance": ["x"]}},
        _GAIN,
        _exact(TREATED, "qaly") - _exact(CONTROL, "qaly"),
    ),
    Fault(
        "Sicker controls drop out",
        "censoring",
        _dropout,
        {"valuation": VALUATION, "checks": {"covariates": ["x"]}},
        {"model": {"censoring_covariates": ["x"]}},
        ("arms", "Control", "qaly"),
        _exact(replace(CONTROL, hazard_effect=0.8), "qaly"),
    ),
    Fault(
        "Surgery on the first day, in one total",
        "accrual",
        _surgery,
        {"valuation": {"horizon": 5}},
        {"data": {"accrual": "fitted"}},
        _COST,
        _SURGERY + _UPKEEP * _exact(_DYING, "life_years", 0),
    ),
    Fault(
        "Hazards cross",
        "proportional_hazards",
        lambda patients, seed: two_phases(_CROSSING, patients // 2, (4, 16), _random(seed)),
        {"valuation": _SURVIVAL, "model": _COX},
        {"model": {"arm_effect": "baseline"}},
        _GAIN,
        two_phase_years(*_CROSSING["Treated"], 5) - two_phase_years(*_CROSSING["Control"], 5),
    ),
    Fault(
        "The treatment works in one subgroup",
        "effect_modification",
        _in_some,
        {"valuation": _SURVIVAL, "model": _COX | {"covariates": ["marker"], "profile": {"marker": 0}}},
        {"model": {"interactions": ["marker"]}},
        _GAIN,
        0.0,
    ),
    Fault(
        "Death depends on the time spent ill",
        "markov",
        _by_time_ill,
        {"valuation": {"horizon": 5, "utilities": UTILITIES}, "model": {"start_state": "Ill"}},
        {"model": {"landmark": True}},
        ("arms", "All", "life_years"),
        two_phase_years(0.9, 0.1, 5),
    ),
    Fault(
        "Random effects, where unseen severity drives costs and transitions",
        "routes_agree",
        lambda patients, seed: npvcore.simulate(_SEVERE, patients, follow_up=(3, 15), seed=seed),
        {"valuation": VALUATION, "model": _COX | {"random_effects": True}},
        {"model": {"random_effects": False}},
        _COST,
        _exact(_SEVERE, "npv"),
    ),
]
FALSE_ALARM = Fault(
    "Costs are even, but sicker patients cost more a day and die sooner",
    "accrual",
    lambda patients, seed: npvcore.simulate(_SICKER, patients, follow_up=(0.2, 7), seed=seed),
    {"valuation": {"horizon": 5}},
    {"data": {"accrual": "fitted"}},
    _COST,
    _exact(_SICKER, "npv", 0),
)
"""No fault at all, and one that the remedy makes."""
