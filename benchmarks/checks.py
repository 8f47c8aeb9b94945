"""How often the checks cry wolf, how often they find a fault, and whether the remedy then gives the truth.

python -m benchmarks.checks [--trials N]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial, reduce
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import npvcore
from benchmarks.cohorts import VALUATION
from benchmarks.faults import FALSE_ALARM, FAULTS, Fault
from benchmarks.trials import Scenario
from npvcore._analysis.checks.review import KINDS, Review

SOUND = [Scenario(patients, censoring) for patients in (200, 1000, 5000) for censoring in ("light", "heavy")]
MODELS = {
    "nonparametric": {},
    "regression": {"method": "regression", "covariates": ["x"]},
    "regression, for a profile": {"method": "regression", "covariates": ["x"], "profile": {"x": 0.5}},
}
_EVERY = [*FAULTS, FALSE_ALARM]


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
    trials = parser.parse_args().trials
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        sound_trials(pool, trials)
        faulty_trials(pool, trials)


if __name__ == "__main__":
    main()
