"""Times the fit to visits beside R's msm, and on large cohorts.

python -m benchmarks.panel

It exits with 1 if a target is missed.
"""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import npvcore
from benchmarks.cohorts import CONTROL, TREATED
from benchmarks.speed import Finding, command, median_seconds, race, report
from npvcore._estimation.panel.fit import PanelModel
from npvcore._simulation.visits import at_visits


def against_msm(folder: Path) -> Iterator[Finding]:
    script, file = Path(__file__).with_name("msm.R"), folder / "cav.csv"
    fitting, valuing, likelihood = map(float, subprocess.check_output(["Rscript", script, file]).split())
    rows = pd.read_csv(file)

    def whole() -> npvcore.Results:
        data, prices = {"layout": "panel", "exact_states": "4"}, dict.fromkeys("123", 1000)
        results = npvcore.analyse(rows, time_unit="years", data=data, horizon=10, state_costs=prices)
        results.table("outcomes")
        return results

    route = whole()._analysis.panel
    assert route is not None and abs(route.fit.log_likelihood - likelihood) < 1e-3
    laid_out = route.cohort.histories, route.fit.model.design, route.model
    ours = median_seconds(lambda: PanelModel(*laid_out).fit(route.fit.weights).influences, 21)
    yield race("The transplant data: intensities with errors", ours, fitting, 30)
    ours = median_seconds(whole, 21)
    yield race("The same from a data frame to discounted results with errors", ours, fitting + valuing, 30)


def large(folder: Path) -> Iterator[Finding]:
    """With costs between visits, and a covariate that is all but continuous."""
    for patients in (25_000, 100_000):
        stays = npvcore.simulate({"Control": CONTROL, "Treated": TREATED}, patients // 2, follow_up=(4, 9))
        # Rounding can put a death at the time of a visit, even of the first.
        rows = (
            at_visits(stays, 0.42)
            .round({"time": 6, "cost": 2, "x": 2})
            .drop_duplicates(["id", "time"], keep="last")
        )
        rows[rows.groupby("id").state.transform("first") == "Well"].to_csv(folder / "visits.csv", index=False)
        for name, model in (
            ("plain", {}),
            ("with a covariate", {"method": "regression", "covariates": ["x"]}),
        ):
            seconds, peak = command(folder, {"file": "visits.csv", "layout": "panel"}, model=model)
            measured = f"{seconds:.1f} s and {peak:.2f} GB (target 30 s and 2 GB)"
            work = f"npvcore run, {patients:,} patients and {len(rows):,} rows, {name}"
            yield Finding(work, measured, seconds <= 30 and peak <= 2)


if __name__ == "__main__":
    sys.exit(report(against_msm, large))
