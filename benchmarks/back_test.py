"""Real follow-up cut short and extrapolated, against what was later seen; and gains between random halves.

python -m benchmarks.back_test [--splits N]
"""

import argparse
import subprocess
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from lifelines import KaplanMeierFitter
from threadpoolctl import threadpool_limits

import npvcore
from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._valuation.uncertainty import Estimate

POPULATION = {"life_table": "us-2014", "age": "age", "sex": "sex"}
RULES = (
    "Recommended",
    "The same with no `turning`",
    "An empty `[extrapolation]`, with a life table",
)
FIRST_FIVE = ("colon", "mgus2", "myeloid", "pbc", "rotterdam")
NOT_TUNED_ON = ("gbsg", "myeloma", "nafld", "stanford2")


def cohorts() -> dict[str, pd.DataFrame]:
    with TemporaryDirectory() as folder:
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True)
        return {path.stem: pd.read_csv(path) for path in sorted(Path(folder).iterdir())}


def last_sound_time(patients: pd.DataFrame) -> float:
    """The last half year at which each arm has over a tenth of its patients, and over 15, in follow-up."""
    ends = (arm.time.nlargest(max(len(arm) // 10, 15) + 1).min() for _, arm in patients.groupby("arm"))
    return min(ends) // 0.5 / 2


def cuts(patients: pd.DataFrame) -> tuple[float, ...]:
    return (2, 3, 5) if last_sound_time(patients) > 6.5 else (1.5, 2, 3)


def years_lived(patients: pd.DataFrame, horizon: float) -> float:
    curve = KaplanMeierFitter().fit(patients.time, patients.dead).survival_function_.iloc[:, 0]
    return float(curve.to_numpy() @ np.diff(np.append(curve.index, horizon).clip(max=horizon)))


def extrapolated(patients: pd.DataFrame, cut: float, horizon: float, rule: str) -> Analysis:
    seen = patients.assign(
        id=patients.index,
        ill=patients.progression < np.minimum(patients.time, cut),
        dead=(patients.dead == 1) & (patients.time <= cut),
        time=patients.time.clip(upper=cut),
    )
    seen["progression"] = seen.progression.where(seen.ill, seen.time)
    events = {"Ill": {"time": "progression", "status": "ill"}} if seen.ill.any() else {}
    results = npvcore.analyse(
        seen.astype({"ill": int, "dead": int}),
        data={"layout": "wide", "events": events | {"Dead": {"time": "time", "status": "dead"}}},
        time_unit="years",
        horizon=1,
        decision={"reference": "A"},
    )
    if rule != RULES[2]:
        given = {"turning": 0} if rule == RULES[1] else {}
        return results.extrapolated(horizon=horizon, extrapolation=given, population=POPULATION)._analysis
    return results.revised(horizon=horizon, extrapolation={}, population=POPULATION)._analysis


def against_what_was_seen(job: tuple[pd.DataFrame, float, str]) -> list[list[float]]:
    """For each arm and then the gain: the error, whether the interval holds, and its half-width."""
    patients, cut, rule = job
    analysis = extrapolated(patients, cut, horizon := last_sound_time(patients), rule)
    a, b = (years_lived(arm, horizon) for _, arm in patients.groupby("arm"))
    gain = (
        Appraisal.of(analysis)
        .joint.increment(analysis.arms.index("B"), analysis.reference)
        .combine(np.eye(2))[1]
    )
    found = Estimate.joined(*(analysis.outcomes[analysis.arms.index(arm)][2] for arm in "AB"), gain)
    truth = np.array([a, b, b - a])
    holds = (found.lower <= truth) & (truth <= found.upper)
    return np.column_stack([np.abs(found.estimate - truth), holds, (found.upper - found.lower) / 2]).tolist()


def gain_by_chance(job: tuple[pd.DataFrame, float, int, str]) -> float:
    patients, cut, seed, rule = job
    halves = patients.assign(
        arm=np.random.default_rng(seed).permutation(np.resize(["A", "B"], len(patients)))
    )
    return float(np.ptp(Appraisal.of(extrapolated(halves, cut, 40, rule)).joint.values[:, 1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--splits", type=int, default=6, help="of each of the first five, at each cut")
    splits, every = parser.parse_args().splits, cohorts()
    others = [name for name in every if name not in (*FIRST_FIVE, *NOT_TUNED_ON)]
    sets = {"The first five": FIRST_FIVE, "Three more": others, "Four not tuned on": NOT_TUNED_ON}
    print("| Cohorts | Settings | An arm: error | held | half-width | The gain: error | held | half-width |")
    print("|---" * 8 + "|")
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for (label, names), rule in product(sets.items(), RULES):
            trials = [(every[name], cut, rule) for name in names for cut in cuts(every[name])]
            found = np.array(list(pool.map(against_what_was_seen, trials)))
            cells = [
                f"{error:.2f} | {held:.0%} | {width:.2f}"
                for error, held, width in (found[:, :2].mean(axis=(0, 1)), found[:, 2].mean(axis=0))
            ]
            print(f"| {label} | {rule} | {' | '.join(cells)} |", flush=True)
        for rule in RULES[::2] if splits else ():
            jobs = [
                (every[name], cut, seed, rule)
                for name, seed in product(FIRST_FIVE, range(splits))
                for cut in cuts(every[name])
            ]
            print(
                f"Gain by chance, {rule}: {np.median(list(pool.map(gain_by_chance, jobs))):.2f}", flush=True
            )


if __name__ == "__main__":
    main()
