"""Bias and coverage of lifetime results, when the family is right, wrong, chosen by AIC or recommended.

python -m benchmarks.lifetime [--trials N] [--only WORD]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import npvcore
from benchmarks.cohorts import UTILITIES
from benchmarks.trials import THRESHOLD
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._arrays import Floats
from npvcore._data.life_tables.files import NO_LIFE_TABLES
from npvcore._models.extrapolation.recommended import DRIFT, TURNING
from npvcore._settings.lifetime import Population
from npvcore._valuation.uncertainty import Estimate

HORIZON, RATE, AGE = 50, 0.03, 65
ONSET = {"Control": 5.0, "Treated": 8.0}
"""The scale of the Weibull time to illness, whose shape is 0.8."""
WELL_COSTS, ILL_COST, ONSET_COST, DEATH_COST = {"Control": 2000, "Treated": 6000}, 15_000, 8000, 5000
WELL_DEATH, ILL_SCALE, ILL_SHAPE, ONSET_SHAPE = 0.03, 2.5, 1.2, 0.8
STEP_TIMES, STEP_RISKS = np.array([0, 0.5, 2, 4, 10, 1e4]), np.array([0.6, 1.6, 0.8, 0.5, 0.7])
"""A hazard of illness, times the scale, that peaks, falls, and rises again after follow-up has ended."""


@dataclass(frozen=True)
class Case:
    label: str
    family: str
    has_floor: bool = True
    method: str = "nonparametric"
    start: float | None = None
    share_of_trials: float = 1.0
    world: str = "floor"
    """With a floor, the population's deaths are "added" instead; or the risks also "change" in steps."""

    @property
    def settings(self) -> dict[str, Any]:
        valuation = {"horizon": HORIZON, "discount_rate": RATE, "utilities": UTILITIES}
        population = {"life_table": "us-2014", "age": AGE, "sex": 1}
        if self.family == "average":
            curves = {"family": "average", "arm_effect": "auto", "drift": DRIFT, "turning": TURNING}
            return {
                "valuation": valuation,
                "extrapolation": curves,
                "population": population | {"mortality": "added"},
            }
        level = [{"from": "Well", "to": "Dead", "family": "exponential"}] if self.family == "weibull" else []
        return {
            "valuation": valuation,
            "model": {"method": self.method, "arm_effect": "baseline", "intervals": [1, 2, 3, 4]},
            "extrapolation": {
                "family": self.family,
                "transitions": level,
                "reset": ["Ill"],
                "start": self.start,
            },
            "population": population if self.has_floor else {},
        }


CASES = [
    Case("Right, with a floor", "weibull"),
    Case("Right, with no life table", "weibull", has_floor=False),
    Case("Right, with curves throughout", "weibull", start=0),
    Case("Right, by regression", "weibull", method="regression"),
    Case("Chosen by AIC", "auto", share_of_trials=0.4),
    Case("Recommended", "average", share_of_trials=0.2),
    Case("Recommended, when deaths of old age add", "average", share_of_trials=0.2, world="added"),
    Case("Recommended, when the truth is no family", "average", share_of_trials=0.2, world="change"),
    Case("Wrong: lognormal", "lognormal", share_of_trials=0.4),
    Case("Wrong: exponential", "exponential", share_of_trials=0.4),
]


def lives(arm: str, count: int, case: Case, random: np.random.Generator) -> tuple[Floats, Floats]:
    """When each patient stops being well, and dies. The floor's further deaths come by thinning."""
    onset = ONSET[arm] * random.weibull(ONSET_SHAPE, count)
    if case.world == "change":
        cumulative = np.append(0, np.cumsum(np.diff(STEP_TIMES) * STEP_RISKS)) / ONSET[arm]
        onset = np.interp(random.standard_exponential(count), cumulative, STEP_TIMES)
    death = random.exponential(1 / WELL_DEATH, count)
    death = np.where(death < onset, death, onset + ILL_SCALE * random.weibull(ILL_SHAPE, count))
    if case.has_floor:
        table = NO_LIFE_TABLES.table(Population(life_table="us-2014"))
        assert table is not None
        general = table.hazards["female"][np.minimum(AGE + np.arange(200), 109)]
        cumulative, reached = np.append(0, np.cumsum(general)), np.zeros(count)
        if case.world != "floor":
            death = np.minimum(
                death, np.interp(random.standard_exponential(count), cumulative, np.arange(201))
            )
        for _ in range(30 * (case.world == "floor")):
            reached += random.standard_exponential(count)
            time = np.interp(reached, cumulative, np.arange(201))
            ill = ILL_SHAPE / ILL_SCALE * (np.maximum(time - onset, 0) / ILL_SCALE) ** (ILL_SHAPE - 1)
            ratio = np.where(time < onset, WELL_DEATH, ill) / general[np.minimum(time.astype(int), 199)]
            death = np.where(random.random(count) > ratio, np.minimum(death, time), death)
    return np.minimum(onset, death), death


def truth(case: Case) -> dict[str, float]:
    """From four million whole lives in each arm, which leaves an error of about 0.05%."""
    found = []
    for arm in ONSET:
        leaves, dies = lives(arm, 4_000_000, case, np.random.default_rng(0))
        well, alive = (-np.expm1(-RATE * np.minimum(time, HORIZON)) / RATE for time in (leaves, dies))
        onset, death = (np.exp(-RATE * time) * (time <= HORIZON) for time in (leaves, dies))
        cost = (
            WELL_COSTS[arm] * well
            + ILL_COST * (alive - well)
            + ONSET_COST * onset * (leaves < dies)
            + DEATH_COST * death
        )
        found.append([cost.mean(), (UTILITIES["Well"] * well + UTILITIES["Ill"] * (alive - well)).mean()])
    control, treated = np.array(found)
    return {"NPV": control[0], "QALYs": control[1], "net benefit": (treated - control) @ [-1, THRESHOLD]}


def stays(patients: int, case: Case, seed: int) -> pd.DataFrame:
    """Followed for 2 to 8 years. A patient's costs share a log-normal factor."""
    random, count, parts = np.random.default_rng([seed, 15]), patients // 2, []
    for number, arm in enumerate(ONSET):
        (leaves, dies), end = lives(arm, count, case, random), random.uniform(2, 8, count)
        dearness, falls_ill = random.lognormal(-0.125, 0.5, count), leaves < dies
        for state, start, stop, target, rate, price in (
            (
                "Well",
                0 * end,
                leaves,
                np.where(falls_ill, "Ill", "Dead"),
                WELL_COSTS[arm],
                np.where(falls_ill, ONSET_COST, DEATH_COST),
            ),
            ("Ill", leaves, dies, np.full(count, "Dead"), ILL_COST, np.full(count, DEATH_COST)),
        ):
            noise, seen = dearness * random.lognormal(-0.125, 0.5, (2, count)), np.minimum(stop, end)
            columns = {
                "id": number * count + np.arange(count),
                "arm": arm,
                "from": state,
                "to": np.where(stop < end, target, ""),
                "start": start,
                "stop": seen,
                "sojourn_cost": rate * (seen - start) * noise[0],
                "transition_cost": np.where(stop < end, price * noise[1], np.nan),
            }
            parts.append(pd.DataFrame(columns)[seen > start])
    return pd.concat(parts)


def one_trial(case: Case, patients: int, seed: int) -> list[Estimate] | None:
    try:
        analysis = npvcore.analyse(stays(patients, case, seed), time_unit="years", **case.settings)._analysis
    except npvcore.InputError:
        return None
    benefit = Appraisal.of(analysis).joint.increment(1, 0).net_benefit(np.array([THRESHOLD]))[0]
    return [analysis.outcomes[0][0], analysis.outcomes[0][1], benefit]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--only", default="", help="a word of the cases' names")
    options = parser.parse_args()
    print(
        "| Family | Patients | Trials | NPV | QALYs | Net benefit | Refused |\n|---|---|---|---|---|---|---|"
    )
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for case in (case for case in CASES if options.only in case.label):
            truths = truth(case)
            for patients in (200, 1000):
                seeds = range(round(options.trials * case.share_of_trials))
                done = [
                    trial
                    for trial in pool.map(partial(one_trial, case, patients), seeds, chunksize=20)
                    if trial
                ]
                cells = []
                for (name, exact), each in zip(truths.items(), zip(*done, strict=True), strict=True):
                    found = Estimate.joined(*each)
                    covered, bias = (
                        np.mean((found.lower <= exact) & (exact <= found.upper)),
                        found.estimate.mean() - exact,
                    )
                    cells.append(
                        f"{100 * covered:.1f} "
                        f"({f'{bias:+,.0f}' if name == 'net benefit' else f'{bias / exact:+.1%}'})"
                    )
                print(
                    f"| {case.label} | {patients:,} | {len(seeds):,} | {' | '.join(cells)} | "
                    f"{len(seeds) - len(done)} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
