"""How often the checks cry wolf, how often they find a fault, and whether the remedy then gives the truth.

python -m benchmarks.checks [--trials N] [--visits]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import npvcore
from benchmarks.cohorts import CONTROL, TREATED, VALUATION
from benchmarks.faults import FALSE_ALARM, FAULTS, Fault
from benchmarks.trials import Scenario
from npvcore._analysis.checks.review import KINDS, Review
from npvcore._simulation.visits import at_visits

SOUND = [Scenario(patients, censoring) for patients in (200, 1000, 5000) for censoring in ("light", "heavy")]
MODELS = {
    "nonparametric": {},
    "regression": {"method": "regression", "covariates": ["x"]},
    "regression, for a profile": {"method": "regression", "covariates": ["x"], "profile": {"x": 0.5}},
}
_EVERY = [*FAULTS, FALSE_ALARM]
AT_VISITS = {
    "None": "routes_agree",
    "Intensities double in six years": "routes_agree",
    "They do so in one arm": "proportional_hazards",
    "Unseen frailty": "markov",
    "Half of those who fall ill come a month later": "routes_agree",
}
"""Faults of states that are seen at yearly visits, each with the check that should find it."""


def doubts(scenario: Scenario, route: str, seed: int) -> list[str]:
    """Each trial has x, which predicts the outcome, and an age and a sex, which do not."""
    stays, random = scenario.stays(seed), np.random.default_rng([seed, 5])
    stays = stays.assign(age=random.normal(60, 10, stays.id.max() + 1)[stays.id], sex=stays.id % 2)
    results = npvcore.analyse(
        stays, time_unit="years", valuation=VALUATION, model=MODELS[route], checks={"covariates": ["x"]}
    )
    return list(Review.of(results._analysis).doubts)


def one_fault(number: int, patients: int, seed: int) -> list[float]:
    """Whether the fault moved the result by two errors, and was found; each error and coverage."""
    fault: Fault = _EVERY[number]
    results = fault.analyse(patients, seed)
    outcomes: list[dict[str, Any]] = [results.to_dict(), results.revised(**fault.remedy).to_dict()]
    before, after = (reduce(dict.__getitem__, fault.result, outcome) for outcome in outcomes)
    return [
        abs(before["estimate"] - after["estimate"]) >= 2 * before["se"],
        outcomes[0]["checks"][fault.check]["status"] == "doubt",
        *(found["estimate"] - fault.truth for found in (before, after)),
        *(found["lower"] <= fault.truth <= found["upper"] for found in (before, after)),
    ]


def visited(fault: str, patients: int, seed: int) -> npvcore.Results:
    _, rising, in_one_arm, frail, sooner = (fault == name for name in AT_VISITS)
    arms = {
        name: replace(arm, rates={**arm.rates, ("Ill", "Well"): 0.2}, hazard_effect=0, frailty=0.7 * frail)
        for name, arm in (("Control", CONTROL), ("Treated", TREATED))
    }
    stays = npvcore.simulate(arms, patients // 2, follow_up=(4, 9), seed=seed)
    faster = rising | (in_one_arm & (stays.arm == "Treated"))
    stays.loc[faster, ["start", "stop"]] = 6 * (np.sqrt(1 + stays[["start", "stop"]] / 3) - 1)
    rows = at_visits(stays, 1.0, missed=0.1, seed=seed)[["id", "arm", "time", "state"]]
    if sooner:
        ill = stays[(stays["from"] == "Ill") & (stays.stop > stays.start + 1 / 12)]
        extra = ill[["id", "arm"]].assign(time=ill.start + 1 / 12, state="Ill")
        rows = pd.concat([rows, extra.sample(frac=0.5, random_state=seed)])
    return npvcore.analyse(
        rows,
        data={"layout": "panel", "columns": {name: name for name in rows}},
        time_unit="years",
        diagram={"states": ["Well", "Ill", "Dead"], "transitions": list(arms["Control"].rates)},
        valuation=VALUATION | {"state_costs": CONTROL.state_costs},
    )


def found_at_visits(fault: str, patients: int, seed: int) -> list[bool]:
    """Whether the fault's check is significant, whether it is in doubt, and whether any is."""
    review = Review.of(visited(fault, patients, seed)._analysis)
    own = review.results[AT_VISITS[fault]]
    return [own.status == "doubt" or own.set_aside is not None, own.status == "doubt", bool(review.doubts)]


def visited_trials(pool: ProcessPoolExecutor, trials: int) -> None:
    print(f"\nStates seen at visits, % of {trials} trials\n")
    print(f"| Fault | Check | Patients | Significant | In doubt | Any check in doubt |\n|{'---|' * 6}")
    for fault, check in AT_VISITS.items():
        for patients in (200, 1000):
            found = list(pool.map(partial(found_at_visits, fault, patients), range(trials), chunksize=10))
            cells = " | ".join(f"{100 * share:.1f}" for share in np.mean(found, axis=0))
            print(f"| {fault} | `{check}` | {patients:,} | {cells} |", flush=True)


def sound_trials(pool: ProcessPoolExecutor, trials: int) -> None:
    print(f"\nSound trials with any check in doubt, % of {trials}\n")
    print(f"| Patients, censoring | {' | '.join(MODELS)} |\n|{'---|' * (len(MODELS) + 1)}")
    for scenario in SOUND:
        cells = []
        for route in MODELS:
            found = list(pool.map(partial(doubts, scenario, route), range(trials), chunksize=10))
            commonest = max(KINDS, key=lambda name: sum(name in doubts for doubts in found))
            share = np.mean([bool(doubts) for doubts in found])
            cells.append(f"{100 * share:.1f}" + f" (most: `{commonest}`)" * bool(share > 0.05))
        print(f"| {scenario.label} | {' | '.join(cells)} |", flush=True)


def faulty_trials(pool: ProcessPoolExecutor, trials: int) -> None:
    print(f"\nFaults, in {trials} trials each\n")
    print(
        "| Fault | Patients | Moved by 2 errors | Found, % of those | Found, % of all | Coverage % (bias) | "
        "After the remedy |"
    )
    print(f"|{'---|' * 7}")
    for number, fault in enumerate(_EVERY):
        for patients in (400, 4000):
            moved, found, *rest = np.array(
                list(pool.map(partial(one_fault, number, patients), range(trials), chunksize=10))
            ).T
            form, unit = ("+.1%", fault.truth) if "arms" in fault.result else ("+.2f", 1.0)
            cells = [
                f"{100 * covered.mean():.0f} ({error.mean() / unit:{form}})"
                for error, covered in zip(rest[:2], rest[2:], strict=True)
            ]
            of_moved = f"{100 * found[moved > 0].mean():.0f}" if moved.any() else "–"
            counts = f"{patients:,} | {moved.sum():.0f} | {of_moved} | {100 * found.mean():.0f}"
            print(f"| {fault.name} | {counts} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--visits", action="store_true", help="only the states that are seen at visits")
    options = parser.parse_args()
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for study in [sound_trials, faulty_trials] * (not options.visits) + [visited_trials]:
            study(pool, options.trials)


if __name__ == "__main__":
    main()
