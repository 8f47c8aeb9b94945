"""Simulated two-arm studies with a known truth, sound or with one fault each."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

import npvcore
from benchmarks.cohorts import CONTROL, TREATED
from npvcore._simulation.faults import confounded

THRESHOLD = 50_000
PROFILE = 0.5
HOSPITALS = 40
FOLLOW_UP = {"light": (3.0, 15.0), "heavy": (0.5, 7.0)}
Kind = Literal["", "not Markov", "confounded", "clustered", "dropout", "all alike"]
_REMEDIES: dict[str, dict[str, Any]] = {
    "confounded": {"balance": ["x"]},
    "clustered": {"cluster": "hospital"},
    "dropout": {"censoring_covariates": ["x"]},
}
_HOSPITAL_SPEEDS = (0.75, 1.25)


@dataclass(frozen=True)
class Scenario:
    patients: int
    censoring: str
    kind: Kind = ""

    @property
    def label(self) -> str:
        return ", ".join(filter(None, (f"{self.patients:,}", self.censoring, self.kind)))

    @property
    def arms(self) -> dict[str, npvcore.Process]:
        if self.kind == "all alike":
            return {"Control": _alike(CONTROL), "Treated": _alike(TREATED)}
        frailty = 0.7 if self.kind == "not Markov" else 0.0
        return {"Control": replace(CONTROL, frailty=frailty), "Treated": replace(TREATED, frailty=frailty)}

    def model(self, route: str) -> dict[str, Any]:
        """Each route as it should be used. A regression allows for confounding by its covariate."""
        remedy = _REMEDIES.get(self.kind, {})
        if route == "nonparametric" or self.kind == "all alike":
            return remedy
        model = {"method": "regression", "covariates": ["x"]}
        if self.kind == "confounded" or route == "panel":
            return model
        return model | (remedy or {"profile": {"x": PROFILE}})

    def truth(self, route: str) -> dict[str, float]:
        """The control arm's NPV and QALYs, and the net benefit."""
        speeds = _HOSPITAL_SPEEDS if self.kind == "clustered" else (1.0,)
        x = self.model(route).get("profile", {}).get("x")
        control, treated = (
            pd.DataFrame(
                npvcore.exact(_faster(process, by), horizon=5, discount_rate=0.03, x=x) for by in speeds
            ).mean()
            for process in self.arms.values()
        )
        benefit = THRESHOLD * (treated.qaly - control.qaly) - (treated.npv - control.npv)
        return {"NPV": control.npv, "QALYs": control.qaly, "net benefit": benefit}

    def stays(self, seed: int) -> pd.DataFrame:
        random, follow_up = np.random.default_rng([seed, 99]), FOLLOW_UP[self.censoring]
        if self.kind == "clustered":
            return self._by_hospital(seed, random)
        if self.kind == "confounded":
            return confounded(
                npvcore.simulate(self.arms, self.patients, follow_up=follow_up, seed=seed),
                "Treated",
                0.7,
                random,
            )
        stays = npvcore.simulate(self.arms, self.patients // 2, follow_up=follow_up, seed=seed)
        return with_dropout(stays, random) if self.kind == "dropout" else stays

    def _by_hospital(self, seed: int, random: np.random.Generator) -> pd.DataFrame:
        """Whole hospitals are randomised. Each has its own pace of transitions and level of cost."""
        kind = random.integers(len(_HOSPITAL_SPEEDS), size=HOSPITALS)
        parts = []
        for number, speed in enumerate(_HOSPITAL_SPEEDS):
            arms = {name: _faster(process, speed) for name, process in self.arms.items()}
            pool = npvcore.simulate(
                arms, self.patients // 2, follow_up=FOLLOW_UP[self.censoring], seed=2 * seed + number
            )
            pool["hospital"] = (pool.id - 1) * HOSPITALS // self.patients
            parts.append(pool[kind[pool.hospital] == number])
        stays = pd.concat(parts, ignore_index=True)
        dearness = random.lognormal(-(0.2**2) / 2, 0.2, HOSPITALS)[stays.hospital]
        return stays.assign(
            sojourn_cost=stays.sojourn_cost * dearness, transition_cost=stays.transition_cost * dearness
        )


def with_dropout(stays: pd.DataFrame, random: np.random.Generator, usual_rate: float = 0.1) -> pd.DataFrame:
    """Controls with a high x leave early, and some of the treated leave at random."""
    rate = np.where(stays.arm == "Control", usual_rate * np.exp(0.6 * stays.x), 0.05)
    leaves = random.standard_exponential(stays.id.max() + 1)[stays.id] / rate
    is_cut, stop = leaves < stays.stop, np.minimum(stays.stop, leaves)
    cut = stays.assign(
        stop=stop,
        to=stays.to.mask(is_cut),
        sojourn_cost=stays.sojourn_cost * (stop - stays.start) / (stays.stop - stays.start),
        transition_cost=stays.transition_cost.mask(is_cut),
    )
    return cut[stays.start < leaves]


def _alike(process: npvcore.Process) -> npvcore.Process:
    """With recovery, no covariate, and no cost of a transition but death."""
    dying = {arrow: cost for arrow, cost in process.transition_costs.items() if arrow[1] == "Dead"}
    rates = {**process.rates, ("Ill", "Well"): 0.2}
    return replace(process, rates=rates, transition_costs=dying, hazard_effect=0, cost_effect=0)


def _faster(process: npvcore.Process, speed: float) -> npvcore.Process:
    return replace(process, rates={arrow: speed * rate for arrow, rate in process.rates.items()})
