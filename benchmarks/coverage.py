"""Bias and coverage of the 95% intervals, over simulated two-arm trials.

python -m benchmarks.coverage [--trials N] [--regression-trials N] [--replicates N]
"""

import argparse
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from unittest.mock import patch

import numpy as np

import npvcore
from benchmarks.cohorts import CONTROL, TREATED, VALUATION
from npvcore._analysis.appraisal import Appraisal
from npvcore._valuation.classic import NAMES
from npvcore._valuation.uncertainty import Estimate

THRESHOLD = 50_000
PROFILE = 0.5
FOLLOW_UP = {"light": (3.0, 15.0), "heavy": (0.5, 7.0)}


@dataclass(frozen=True)
class Scenario:
    patients: int
    censoring: str
    frailty: float = 0.0

    @property
    def label(self) -> str:
        return f"{self.patients:,}, {self.censoring}" + ", not Markov" * bool(self.frailty)

    @property
    def arms(self) -> dict[str, npvcore.Process]:
        return {
            name: replace(process, frailty=self.frailty)
            for name, process in (("Control", CONTROL), ("Treated", TREATED))
        }

    def truth(self, x: float | None) -> dict[str, float]:
        control, treated = (
            npvcore.exact(process, horizon=5, discount_rate=0.03, x=x) for process in self.arms.values()
        )
        benefit = THRESHOLD * (treated["qaly"] - control["qaly"]) - (treated["npv"] - control["npv"])
        return {"QALYs": control["qaly"], "net benefit": benefit} | dict.fromkeys(
            ("NPV", *NAMES), control["npv"]
        )


SCENARIOS = [
    *(Scenario(patients, censoring) for patients in (200, 1000) for censoring in FOLLOW_UP),
    *(Scenario(patients, "heavy", frailty=0.7) for patients in (200, 1000)),
]


def one_trial(scenario: Scenario, replicates: int, seed: int) -> dict[str, Estimate] | None:
    """The control arm's estimates and the net benefit; None if the analysis is refused."""
    stays = npvcore.simulate(
        scenario.arms, scenario.patients // 2, follow_up=FOLLOW_UP[scenario.censoring], seed=seed
    )
    model = {"method": "regression", "covariates": ["x"], "profile": {"x": PROFILE}} if replicates else {}
    try:
        with patch("os.cpu_count", lambda: 1):  # The trials already fill the cores.
            results = npvcore.analyse(
                stays,
                time_unit="years",
                valuation=VALUATION,
                model=model,
                inference={"bootstrap": replicates, "seed": seed},
            )
    except npvcore.InputError:
        return None
    analysis = results._analysis
    benefit = Appraisal.of(analysis).joint.increment(1, 0).net_benefit(np.array([THRESHOLD]))[0]
    found = {"NPV": analysis.outcomes[0][0], "QALYs": analysis.outcomes[0][1], "net benefit": benefit}
    return found if replicates else found | {name: analysis.classic[0][row] for row, name in enumerate(NAMES)}


def study(pool: ProcessPoolExecutor, trials: int, replicates: int) -> None:
    rows = defaultdict(list)
    for scenario in SCENARIOS:
        done = [
            trial
            for trial in pool.map(partial(one_trial, scenario, replicates), range(trials), chunksize=10)
            if trial
        ]
        for name, truth in scenario.truth(PROFILE if replicates else None).items():
            if name in done[0]:
                found = Estimate.joined(*(trial[name] for trial in done))
                covered = np.mean((found.lower <= truth) & (truth <= found.upper))
                bias = found.estimate.mean() - truth
                shown = f"{bias:+,.0f}" if name == "net benefit" else f"{bias / truth:+.1%}"
                rows[name].append(f"{100 * covered:.1f} ({shown})")
        rows["trials refused"].append(str(trials - len(done)))
    route = f"Regression, {replicates} replicates" if replicates else "Nonparametric and classic"
    error = 100 * np.sqrt(0.95 * 0.05 / trials)
    print(f"\n{route}: coverage % (bias) in {trials:,} trials; a coverage's standard error is {error:.1f}\n")
    print(
        f"| Patients, censoring | {' | '.join(scenario.label for scenario in SCENARIOS)} "
        f"|\n|{'---|' * (len(SCENARIOS) + 1)}"
    )
    print(*(f"| {name} | {' | '.join(cells)} |" for name, cells in rows.items()), sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=3000)
    parser.add_argument("--regression-trials", type=int, default=400)
    parser.add_argument("--replicates", type=int, default=199)
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        for trials, replicates in ((options.trials, 0), (options.regression_trials, options.replicates)):
            if trials:
                study(pool, trials, replicates)


if __name__ == "__main__":
    main()
