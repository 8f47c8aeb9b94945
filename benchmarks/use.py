"""Times counts of items beside the same rows in money, and a new unit cost beside a new discount rate.

python -m benchmarks.use

It exits with 1 if a target is missed.
"""

import sys
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import npvcore
from benchmarks.cohorts import VALUATION, cohort
from benchmarks.speed import REGRESSION, Finding, command, median_seconds, report
from npvcore._analysis.results.breakdown import streams
from npvcore._analysis.verdict.verdict import Verdict
from npvcore._analysis.verdict.wording import Wording

COUNTED = {"ledger_columns": {"quantity": "units"}, "unbilled": "zero"}
LIFETIME = {"horizon": 30, "extrapolation": {"family": "weibull"}}


def trial(patients: int, rows: int, items: int) -> tuple[pd.DataFrame, pd.DataFrame, list[dict[str, Any]]]:
    """Stays, counts on days within them, and unit costs."""
    stays = cohort(patients, two_arms=True).drop(columns=["sojourn_cost", "transition_cost"])
    random = np.random.default_rng(0)
    within = stays.sample(rows, replace=True, weights=stays.stop - stays.start, random_state=0)
    day = np.floor((within.start + (within.stop - within.start) * random.random(rows)) * 365.25) / 365.25
    names = np.array([f"Item {number}" for number in range(items)])
    counts = pd.DataFrame({"id": within.id, "start": day.round(6), "category": random.choice(names, rows)})
    costs = random.lognormal(4, 1, items).round(2)
    unit_costs = [
        {"item": name, "cost": cost} for name, cost in zip(names.tolist(), costs.tolist(), strict=True)
    ]
    return stays, counts.assign(units=1 + random.poisson(1, rows)), unit_costs


def many_rows(folder: Path) -> Iterator[Finding]:
    stays, counts, unit_costs = trial(100_000, 5_000_000, 300)
    bills = counts.assign(
        cost=counts.units * counts.category.map({one["item"]: one["cost"] for one in unit_costs})
    )
    stays.to_csv(folder / "stays.csv", index=False)
    counts.to_csv(folder / "counts.csv", index=False)
    bills[["id", "start", "cost"]].round({"cost": 2}).to_csv(folder / "bills.csv", index=False)
    data: dict[str, object] = {"file": "stays.csv", "unbilled": "zero"}
    runs = [
        (
            command(folder, data | {"ledger": "bills.csv"}),
            command(
                folder,
                data | COUNTED | {"ledger": "counts.csv"},
                valuation=VALUATION | {"unit_costs": unit_costs},
            ),
        )
        for _ in range(3)
    ]
    (money, its_peak), (counted, peak) = np.median(runs, axis=0)
    measured = (
        f"{counted:.1f} s and {peak:.1f} GB; bills {money:.1f} s and {its_peak:.1f} GB; "
        f"{counted / money:.2f} times (target 1.5)"
    )
    yield Finding("5,000,000 rows of 300 items, 100,000 patients", measured, bool(counted <= 1.5 * money))


def new_unit_cost(work: str, patients: int, items: int, **settings: Any) -> Finding:
    stays, counts, unit_costs = trial(patients, 20 * patients, items)
    valuation = VALUATION | {"unit_costs": unit_costs}
    results = npvcore.analyse(stays, ledger=counts, time_unit="years", data=COUNTED, valuation=valuation)
    results, step = results.revised(**settings), count(1)

    def seconds_for(change: Any) -> float:
        def answer() -> None:
            analysis = results.revised(**change(next(step)))._analysis
            assert str(Wording(Verdict(analysis, is_tested=False))) and streams(analysis)

        return median_seconds(answer, 9)

    price = seconds_for(lambda n: {"unit_costs": [unit_costs[0] | {"cost": n}, *unit_costs[1:]]})
    rate = seconds_for(lambda n: {"discount_rate": n / 1000})
    measured = f"{price:.3f} s; a new rate {rate:.3f} s; {price / rate:.2f} times (target 1)"
    return Finding(f"A new unit cost: {work}", measured, price <= rate)


def findings(folder: Path) -> Iterator[Finding]:
    yield new_unit_cost("600 patients, 20 items", 600, 20)
    yield new_unit_cost("the same for a lifetime", 600, 20, **LIFETIME)
    yield new_unit_cost("the same by regression", 600, 20, model=REGRESSION)
    yield new_unit_cost("100,000 patients, 20 items", 100_000, 20)
    yield new_unit_cost("20,000 patients, 300 items", 20_000, 300)
    yield new_unit_cost("600 patients, 300 items, for a lifetime", 600, 300, **LIFETIME)
    yield new_unit_cost("100,000 patients, 300 items", 100_000, 300)
    yield from many_rows(folder)


if __name__ == "__main__":
    sys.exit(report(findings))
