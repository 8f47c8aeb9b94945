"""Bias and coverage of the 95% intervals, over simulated two-arm studies.

python -m benchmarks.coverage [--trials N] [--first-seed N] [ROUTE ...]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import npvcore
from benchmarks.cohorts import VALUATION
from benchmarks.trials import THRESHOLD, Scenario
from npvcore._analysis.results import breakdown
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._models.records.classic_estimators import NAMES
from npvcore._simulation.visits import at_visits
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
AT_VISITS = [Scenario(patients, "heavy", kind) for kind in ("all alike", "") for patients in SIZES]
ROUTES = ("nonparametric", "regression", "panel")


def one_trial(scenario: Scenario, route: str, seed: int) -> dict[str, Estimate] | None:
    """The control arm's estimates and the net benefit; None if the analysis is refused."""
    rows, settings = scenario.stays(seed), dict[str, Any](valuation=VALUATION, model=scenario.model(route))
    if route == "panel":
        rows = at_visits(rows, 1.0, missed=0.1, seed=seed)
        settings |= {
            "data": {"layout": "panel"},
            "diagram": {"transitions": list(scenario.arms["Control"].rates)},
        }
    try:
        results = npvcore.analyse(rows, time_unit="years", **settings)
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
    scenarios = AT_VISITS if route == "panel" else SCENARIOS
    for scenario in scenarios:
        done = [
            trial for trial in pool.map(partial(one_trial, scenario, route), seeds, chunksize=25) if trial
        ]
        if scenario is scenarios[0]:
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
    parser.add_argument("routes", nargs="*", default=ROUTES)
    options = parser.parse_args()
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for route in options.routes:
            study(pool, route, range(options.first_seed, options.first_seed + options.trials))


if __name__ == "__main__":
    main()
