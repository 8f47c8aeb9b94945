"""Bias and coverage where a third of the records are incomplete, and false alarms where none is.

python -m benchmarks.gaps [--trials N] [--first-seed N]
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import npvcore
from benchmarks.cohorts import CONTROL, TREATED, UTILITIES
from benchmarks.trials import THRESHOLD
from npvcore._analysis.checks.review import KINDS, Review
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._arrays import Floats
from npvcore._valuation.uncertainty import Estimate

SIZES, VISITS = (200, 1000), np.arange(8) / 2
ARMS = {"Control": CONTROL, "Treated": TREATED}
REGRESSION = {"method": "regression", "covariates": ["x"]}
_PATIENTS_FOR_THE_TRUTH = 400_000
_VALUATION = {"horizon": 3.5, "discount_rate": 0.03}


def _deviations(patients: int, visits: int, random: np.random.Generator) -> Floats:
    """With a variance of 1: a lasting part, a fading part and noise."""
    apart = np.abs(np.arange(visits)[:, None] - np.arange(visits))
    return random.multivariate_normal(
        np.zeros(visits), 0.4 + 0.35 * 0.6**apart + 0.25 * (apart == 0), patients
    )


def _has_left(signal: Floats, odds: float, random: np.random.Generator) -> np.ndarray:
    """At each visit. The higher the signal at the visit before, the likelier a patient is to stop."""
    stops = random.random(signal.shape) < 1 / (1 + np.exp(-signal) / odds)
    return np.cumsum(stops, axis=1) > stops


def scores_of(stays: pd.DataFrame, random: np.random.Generator, has_gaps: bool) -> pd.DataFrame:
    own = _deviations(stays.id.max() + 1, len(VISITS), random)
    has_left = _has_left(-own, 0.075, random) & has_gaps
    stay, visit = np.nonzero(
        (stays.start.to_numpy()[:, None] <= VISITS) & (stays.stop.to_numpy()[:, None] > VISITS)
    )
    rows = stays.iloc[stay]
    utility = 0.85 * rows["from"].map(UTILITIES) - 0.02 * rows.x + 0.07 * own[rows.id, visit]
    return rows[["id"]].assign(time=VISITS[visit], utility=utility.clip(upper=1))[~has_left[rows.id, visit]]


def with_states(patients: int, seed: int, has_gaps: bool = True, **model: Any) -> npvcore.Results:
    """A third leave their insurer, and a third stop answering, the more often the lower their last score."""
    random = np.random.default_rng([seed, 21])
    stays = npvcore.simulate(ARMS, patients // 2, follow_up=(2, 9), seed=seed)
    scores, until = scores_of(stays, random, has_gaps), random.exponential(7.5, stays.id.max() + 1)[stays.id]
    if has_gaps:
        covered = (np.minimum(stays.stop, until) - stays.start).clip(0) / (stays.stop - stays.start)
        stays = stays.assign(
            until=until,
            sojourn_cost=stays.sojourn_cost * covered,
            transition_cost=stays.transition_cost.where(until >= stays.stop),
        )
    data = {"time_unit": "years", "columns": {"cost_until": "until"} if has_gaps else {}}
    valuation = _VALUATION | {"measured_utilities": "model" if has_gaps else "curve"}
    return npvcore.analyse(stays, scores=scores, data=data, valuation=valuation, model=model)


def with_visits(patients: int, seed: int, has_gaps: bool = True, **model: Any) -> npvcore.Results:
    """Nobody dies. A third stop returning their questionnaires, above all the dear and the unwell."""
    random, times = np.random.default_rng([seed, 22]), np.arange(5) / 2
    is_treated, x = np.arange(patients)[:, None] % 2, random.normal(size=(patients, 1))
    health, need = (_deviations(patients, len(times), random) for _ in range(2))
    utility = np.minimum(0.65 + 0.04 * is_treated * (times > 0) - 0.02 * x + 0.1 * health, 1)
    cost = (1000 + 600 * is_treated * (times > 0)) * np.exp(0.2 * x + 0.5 * need)
    # Each is missed for the sake of its own earlier values.
    for values, signal in ((utility, -health), (cost, need)) if has_gaps else ():
        values[_has_left(signal, 0.075, random)] = np.nan
    frame = pd.DataFrame(
        np.hstack([utility, cost]), columns=[f"{kind} {time}" for kind in "uc" for time in times]
    )
    visits = [{"time": time, "utility": f"u {time}", "cost": f"c {time}"} for time in times.tolist()]
    return npvcore.analyse(
        frame.assign(arm=np.where(is_treated[:, 0], "Treated", "Control"), x=x[:, 0]),
        data={"layout": "visits", "time_unit": "years", "visits": visits, "blank_costs": "model"},
        valuation=_VALUATION | {"horizon": 2, "measured_utilities": "model"},
        model=model,
    )


DESIGNS = {"states": with_states, "visits": with_visits}


def outcomes(design: str, patients: int, model: dict[str, Any], seed: int) -> Estimate:
    """The control arm's NPV and QALYs, and the net benefit."""
    analysis = DESIGNS[design](patients, seed, **model)._analysis
    benefit = Appraisal.of(analysis).joint.increment(1, 0).net_benefit(np.array([THRESHOLD]))
    return Estimate.joined(analysis.outcomes[0][:2], benefit)


def truth(design: str) -> Floats:
    """From very many complete records, since a curve through the scores has no closed form."""
    analysis = DESIGNS[design](_PATIENTS_FOR_THE_TRUTH, 10**9, has_gaps=False)._analysis
    control, treated = (
        prices.outcomes(analysis.layout)[:2] @ values
        for prices, values in zip(analysis.prices, analysis.values, strict=True)
    )
    return np.append(control, (treated - control) @ [-1, THRESHOLD])


def doubts(patients: int, model: dict[str, Any], seed: int) -> list[str]:
    """A sound trial with rare bills, complete scores, and columns that no setting names."""
    random = np.random.default_rng([seed, 23])
    stays = npvcore.simulate(ARMS, patients // 2, follow_up=(2, 9), seed=seed).drop(
        columns=["sojourn_cost", "transition_cost"]
    )
    rows = stays.loc[
        stays.index.repeat(
            random.poisson((stays.stop - stays.start) * np.where(stays["from"] == "Ill", 4, 1))
        )
    ]
    bills = rows[["id"]].assign(
        start=random.uniform(rows.start, rows.stop), cost=random.lognormal(7, 1, len(rows))
    )
    count = stays.id.max() + 1
    others = {
        "age": random.normal(60, 10, count),
        "bmi": random.normal(27, 4, count),
        "ecog": random.integers(3, size=count),
    }
    results = npvcore.analyse(
        stays.assign(**{name: values[stays.id] for name, values in others.items()}),
        ledger=bills,
        scores=scores_of(stays, random, False),
        data={"time_unit": "years", "unbilled": "zero"},
        valuation=_VALUATION,
        model=model,
    )
    return list(Review.of(results._analysis).doubts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.trials)
    routes: dict[str, dict[str, Any]] = {"nonparametric": {}, "regression": REGRESSION}
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        print(
            f"Coverage % (bias) in {len(seeds):,} trials\n\n| Records | NPV | QALYs | Net benefit "
            f"|\n{'|---' * 4}|"
        )
        for design, true in zip(DESIGNS, pool.map(truth, DESIGNS), strict=True):
            for (route, model), patients in product(routes.items(), SIZES):
                found = Estimate.joined(
                    *pool.map(partial(outcomes, design, patients, model), seeds, chunksize=10)
                )
                lower, value, upper = (
                    each.reshape(-1, 3) for each in (found.lower, found.estimate, found.upper)
                )
                covered, bias = ((lower <= true) & (true <= upper)).mean(axis=0), value.mean(axis=0) - true
                biases = (*(f"{share:+.1%}" for share in bias[:2] / true[:2]), f"{bias[2]:+,.0f}")
                cells = " | ".join(
                    f"{100 * share:.1f} ({text})" for share, text in zip(covered, biases, strict=True)
                )
                print(f"| {design}, {route}, {patients:,} | {cells} |", flush=True)
        print("\nSound trials with any check in doubt\n")
        for (route, model), patients in product(routes.items(), SIZES):
            every = list(pool.map(partial(doubts, patients, model), seeds, chunksize=10))
            counts = {name: count for name in KINDS if (count := sum(name in each for each in every))}
            print(
                f"{route}, {patients:,}: {np.mean([bool(each) for each in every]):.1%} {counts}", flush=True
            )


if __name__ == "__main__":
    main()
