"""Bias and coverage of the 95% intervals, over simulated two-arm studies.

python -m benchmarks.coverage [--trials N] [--first-seed N]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import npvcore
from benchmarks.cohorts import VALUATION
from benchmarks.trials import THRESHOLD, Scenario
from npvcore._analysis.results import breakdown
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._models.records.classic_estimators import NAMES
from npvcore._valuation.uncertainty import Estimate

SIZES = (200, 1000)
SCENARIOS = [
    *(Scenario(patients, censoring) for patients in SIZES for censoring in ("light", "heavy")),
    *(Scenario(patients, "heavy", "not Markov") for patients in SIZES),
    *(
        Scenario(patients, "light", kind)
        for kind in ("confounded", "clustered", "dropout")
        for patients in SIZES
    ),
]


def one_trial(scenario: Scenario, route: str, seed: int) -> dict[str, Estimate] | None:
    """The control arm's estimates and the net benefit; None if the analysis is refused."""
    try:
        results = npvcore.analyse(
            scenario.stays(seed), time_unit="years", valuation=VALUATION, model=scenario.model(route)
        )
    except npvcore.InputError:
        return None
    analysis = results._analysis
    benefit = Appraisal.of(analysis).joint.increment(1, 0).net_benefit(np.array([THRESHOLD]))[0]
    found = {"NPV": analysis.outcomes[0][0], "QALYs": analysis.outcomes[0][1], "net benefit": benefit}
    if route == "nonparametric":
        found |= {
            name: breakdown.classic(analysis)[0][row]
            for row, name in enumerate(NAMES)
            if name != "strawderman"
        }
    return found


def study(pool: ProcessPoolExecutor, route: str, seeds: range) -> None:
    error = 100 * np.sqrt(0.95 * 0.05 / len(seeds))
    print(
        f"\n{route}: coverage % (bias) in {len(seeds):,} trials; a coverage's standard error is {error:.1f}\n"
    )
    for scenario in SCENARIOS:
        done = [
            trial for trial in pool.map(partial(one_trial, scenario, route), seeds, chunksize=25) if trial
        ]
        if scenario is SCENARIOS[0]:
            print(
                f"| Patients, censoring | {' | '.join(done[0])} | refused |\n|{'---|' * (len(done[0]) + 2)}"
            )
        cells, truths = [], scenario.truth(route)
        for name in done[0]:
            found, truth = Estimate.joined(*(trial[name] for trial in done)), truths.get(name, truths["NPV"])
            covered, bias = (
                np.mean((found.lower <= truth) & (truth <= found.upper)),
                found.estimate.mean() - truth,
            )
            cells.append(
                f"{100 * covered:.1f} "
                f"({f'{bias:+,.0f}' if name == 'net benefit' else f'{bias / truth:+.1%}'})"
            )
        print(f"| {scenario.label} | {' | '.join(cells)} | {len(seeds) - len(done)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for route in ("nonparametric", "regression"):
            study(pool, route, range(options.first_seed, options.first_seed + options.trials))


if __name__ == "__main__":
    main()
