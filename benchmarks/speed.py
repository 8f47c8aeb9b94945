"""Times npvcore beside R's survival package, and checks that the answers agree.

python -m benchmarks.speed [STUDY ...]

The studies are those in ``main``; by default all but ``limits``. It exits with 1 if a target is missed.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

import npvcore
from benchmarks.cohorts import VALUATION, cohort
from benchmarks.gaps import ARMS, scores_of
from benchmarks.pages import slider_seconds
from npvcore._analysis.checks.review import Review
from npvcore._analysis.projects.opening import DEMOS
from npvcore._analysis.study import Study
from npvcore._analysis.verdict.verdict import Verdict
from npvcore._analysis.verdict.wording import Wording
from npvcore._dashboard.state import lifetime_edits, opening
from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.files.file import File, FrameFile
from npvcore._estimation.parametric.fitting import Fitter
from npvcore._estimation.parametric.likelihood import Spells
from npvcore._estimation.regression.models import EventModels
from npvcore._models.records.filling import FilledScores
from npvcore._models.records.routes.choice import route_at
from npvcore._reporting.document import Document
from npvcore._reporting.plotly_figure import figure
from npvcore._settings.parsing import changed, parse
from npvcore._settings.schema import Settings, Valuation
from npvcore._settings.section import FamilyName

REGRESSION = {"method": "regression", "covariates": ["x", "z"]}


@dataclass(frozen=True)
class Finding:
    work: str
    measured: str
    met: bool


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    """After one run that is not timed, as for R."""
    work()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)


def analyse(stays: pd.DataFrame, **settings: object) -> npvcore.Results:
    return npvcore.analyse(stays, time_unit="years", valuation=VALUATION, **settings)  # type: ignore[arg-type]


def in_r(task: str, stays: pd.DataFrame, repeats: int, folder: Path) -> tuple[float, pd.DataFrame]:
    stays.to_csv(folder / "r.csv", index=False)
    script = Path(__file__).with_name("survival.R")
    seconds = subprocess.check_output(["Rscript", str(script), task, str(folder / "r.csv"), str(repeats)])
    return float(seconds), pd.read_csv(folder / "r.csv.answers")


def race(work: str, ours: float, theirs: float, target: float) -> Finding:
    return Finding(
        work,
        f"{ours:.3g} s; R {theirs:.3g} s; {theirs / ours:.1f} times faster (target {target:g})",
        theirs / ours >= target,
    )


def agreement(work: str, ours: pd.DataFrame, theirs: pd.DataFrame) -> Finding:
    largest = np.abs(ours.to_numpy(float) / theirs.to_numpy(float) - 1).max()
    return Finding(f"{work} equal R's", f"largest relative difference {largest:.0e}", bool(largest < 1e-5))


def against_r(folder: Path) -> Iterator[Finding]:
    stays = cohort(10_000, two_arms=True)

    def nonparametric() -> pd.DataFrame:
        results = analyse(stays)
        results.table("outcomes")
        results.table("streams")
        return results.probabilities([quarter / 4 for quarter in range(1, 21)])

    theirs, answers = in_r("curves", stays, 3, folder)
    yield race(
        "Two arms, 10,000 patients: streams, QALYs and curves with errors",
        median_seconds(nonparametric, 21),
        theirs,
        50,
    )
    yield agreement(
        "Curves and errors", nonparametric().sort_values("arm", kind="stable")[["estimate", "se"]], answers
    )

    stays = cohort(100_000)
    results = analyse(stays, model=REGRESSION)
    histories, model = results._analysis.records.histories, results._analysis.settings.model
    theirs, answers = in_r("cox", stays, 3, folder)
    yield race(
        "100,000 patients: three Cox fits",
        median_seconds(lambda: EventModels(histories, model, np.ones(len(histories))), 5),
        theirs,
        3,
    )
    terms = [
        term
        for source in results.to_dict()["hazards"].values()
        for transition in source.values()
        for term in transition.values()
    ]
    yield agreement("Cox coefficients and errors", pd.DataFrame(terms), answers)

    stays, replicates = cohort(1000), 1000
    settings = {"model": REGRESSION | {"profile": {"x": 1, "z": 1}}, "inference": {"bootstrap": replicates}}
    ours = median_seconds(lambda: analyse(stays, **settings), 3) / replicates
    yield race("1,000 patients: one bootstrap replicate", ours, in_r("cox", stays, 201, folder)[0], 5)


def errors(folder: Path) -> Iterator[Finding]:
    stays = cohort(100_000, two_arms=True)
    analysis = analyse(stays, model=REGRESSION)._analysis
    route = route_at(analysis.records.cohort, analysis.settings.model, analysis.horizon)
    counts = np.random.default_rng(0).poisson(1, len(route.cohort.histories)).astype(float)
    replicate = median_seconds(lambda: route.resampled(counts), 5)
    whole = median_seconds(lambda: analyse(stays, model=REGRESSION).to_dict(), 3)
    yield Finding(
        "100,000 patients: a whole regression analysis with its errors",
        f"{whole:.2f} s, or {whole / replicate:.0f} bootstrap replicates (target 30)",
        whole < 30 * replicate,
    )


def checks(folder: Path) -> Iterator[Finding]:
    stays = cohort(100_000, two_arms=True)
    for route, model in (("nonparametric", {}), ("regression", REGRESSION)):
        spent = []
        for _ in range(4):
            start = time.perf_counter()
            analysis = analyse(stays, model=model, checks={"covariates": ["x", "z"]})._analysis
            assert str(Wording(Verdict(analysis, is_tested=False)))
            analysed = time.perf_counter()
            assert not Review.of(analysis).doubts
            spent.append([analysed - start, time.perf_counter() - analysed])
        first, added = np.median(spent[1:], axis=0)
        measured = f"{first:.2f} s, and {added:.2f} s for the checks (target: no more than as long again)"
        yield Finding(f"100,000 patients of a sound trial, {route}", measured, added <= first)


def command(folder: Path, data: dict[str, object], **sections: object) -> tuple[float, float]:
    """The seconds and the peak gigabytes of ``npvcore run``."""
    (folder / "a.toml").write_text(
        tomli_w.dumps({"data": {"time_unit": "years"} | data, "valuation": VALUATION} | sections)
    )
    # A small parent measures the peak, because a child inherits that of the process that forks it.
    measure = (
        "import resource as r, subprocess as s, sys; s.check_output(sys.argv[1:]); "
        "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start = time.perf_counter()
    peak = subprocess.check_output(
        [
            sys.executable,
            "-c",
            measure,
            sys.executable,
            "-m",
            "npvcore",
            "run",
            str(folder / "a.toml"),
            "--json",
        ]
    )
    return time.perf_counter() - start, int(peak) / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def scaling(folder: Path) -> Iterator[Finding]:
    for patients in (100_000, 1_000_000):
        cohort(patients, two_arms=True).to_csv(folder / f"{patients}.csv", index=False)
    for route, model in (("nonparametric", {}), ("regression", REGRESSION)):
        _, (small, _), (large, peak) = (
            command(folder, {"file": f"{n}.csv"}, model=model) for n in (100_000, 100_000, 1_000_000)
        )
        measured = (
            f"{small:.1f} s to {large:.1f} s, {large / small:.1f} times (target 15); {peak:.1f} GB (target 3)"
        )
        yield Finding(
            f"100,000 to 1,000,000 patients, {route} and classic", measured, large <= 15 * small and peak < 3
        )


def reading(folder: Path) -> Iterator[Finding]:
    stays = cohort(1_000_000, two_arms=True)
    first, last = stays.groupby("id").first(), stays.groupby("id").last()
    wide = pd.DataFrame({"arm": first.arm, "ill_years": first.stop, "ill_status": 1 * (first.to == "Ill")})
    wide = wide.assign(dead_years=last.stop, dead_status=1 * (last.to == "Dead")).reset_index()
    for name, frame in (("stays", stays), ("wide", wide)):
        file = File("a.csv", frame.to_csv(index=False).encode())
        settings = Draft.guessed(file, Settings(), False).finished()
        guessing = median_seconds(lambda: Draft.guessed(file, Settings(), False).cohort(), 3)  # noqa: B023
        alone = median_seconds(lambda: Study(file).cohort(settings), 3)  # noqa: B023
        yield Finding(
            f"Reading and checking 1,000,000 patients: {name}",
            f"{alone:.1f} s; with the guess {guessing:.1f} s (target: half as long again at most)",
            guessing <= 1.5 * alone,
        )


def limits(folder: Path) -> Iterator[Finding]:
    stays = cohort(2_000_000, two_arms=True).drop(columns=["sojourn_cost", "transition_cost"])
    stays.to_parquet(folder / "stays.parquet")
    billed = stays.sample(10_000_000, replace=True, random_state=0)
    day = np.floor(billed.stop * np.random.default_rng(0).random(len(billed)) * 365.25) / 365.25
    bills = pd.DataFrame({"id": billed.id, "start": day, "cost": 100.0, "category": billed["from"]})
    bills.to_parquet(folder / "bills.parquet", index=False)
    seconds, peak = command(folder, {"file": "stays.parquet", "ledger": "bills.parquet"})
    yield Finding("2,000,000 patients and 10,000,000 bills", f"{seconds:.0f} s; {peak:.1f} GB", peak < 16)


def sliders(folder: Path) -> Iterator[Finding]:
    for name, method in [
        *product(DEMOS, ("nonparametric", "regression")),
        ("100,000 patients", "nonparametric"),
    ]:
        workspace, target = Workspace(), 0.1 if name in DEMOS else 1.0
        if name in DEMOS:
            opening.open_demo(workspace, name)
        else:
            opening.upload(workspace, FrameFile(cohort(100_000, two_arms=True), "stays"))
            assert workspace.draft is not None
            opening.adopt(workspace, workspace.draft.study, workspace.draft.finished())
            workspace.change(valuation=VALUATION)
        if workspace.settings.cohort and method == "regression":
            continue
        workspace.change(model={"method": method})
        target = 0.15 if workspace.settings.cohort else target
        if workspace.settings.extrapolation and workspace.analysis:
            target = 0.15
            workspace.change(valuation={"horizon": workspace.analysis.horizon})
        seconds = slider_seconds(workspace)
        slowest = max(seconds, key=seconds.__getitem__)
        measured = (
            f"Overview {seconds['overview']:.3f} s; slowest of {len(seconds)} views {seconds[slowest]:.3f} "
            f"s, {slowest} (target {target:g})"
        )
        yield Finding(f"Moving a slider: {name}, {method}", measured, seconds[slowest] <= target)


def averaged(folder: Path) -> Iterator[Finding]:
    for name in DEMOS:
        workspace = Workspace()
        opening.open_demo(workspace, name)
        if not workspace.cohort:
            continue
        people: dict[str, float] = (
            {} if "age" in workspace.cohort.histories.cells.table.columns else {"age": 65}
        )
        people |= {} if name.startswith("breast") else {"sex": 0.5}
        curves = {"family": "average", "transitions": []}
        first = time.perf_counter()
        lifetime_edits.recommend(
            workspace,
            changed(workspace.settings, valuation={"horizon": 40}, extrapolation=curves, population=people),
        )
        assert workspace.analysis is not None
        workspace.analysis.outcomes  # noqa: B018
        first, seconds = time.perf_counter() - first, slider_seconds(workspace)
        slowest = max(seconds, key=seconds.__getitem__)
        measured = (
            f"first result {first:.1f} s; slowest view {seconds[slowest]:.3f} s, {slowest} (target 0.15)"
        )
        yield Finding(f"A slider with the recommended lifetime: {name}", measured, seconds[slowest] <= 0.15)


def items(folder: Path) -> Iterator[Finding]:
    for method in ("nonparametric", "regression"):
        workspace = Workspace()
        opening.open_demo(workspace, "drug-appraisal")
        workspace.change(model={"method": method})
        seconds = slider_seconds(workspace, ("overview", "prices"), dearer_drug)
        measured = ", ".join(f"{page} {taken:.3f} s" for page, taken in seconds.items())
        yield Finding(
            f"A new amount on an item, {method}", f"{measured} (target 0.1)", max(seconds.values()) <= 0.1
        )
    schedule = [
        {
            "name": f"Item {k}",
            "state": "Ill",
            "cost": 1000,
            "until": (k + 1) / 5,
            "clock": "state" if k % 2 else "study",
        }
        for k in range(20)
    ]

    def seconds_for(patients: int) -> float:
        stays = cohort(patients, two_arms=True)
        return median_seconds(lambda: analyse(stays, schedule=schedule).table("streams"), 1)

    small, large = seconds_for(10_000), seconds_for(100_000)
    measured = f"{small:.2f} s to {large:.1f} s, {large / small:.1f} times (target 15)"
    yield Finding("Twenty items, 10,000 to 100,000 patients", measured, large <= 15 * small)


def dearer_drug(valuation: Valuation, number: int) -> dict[str, object]:
    drug, *others = valuation.schedule
    return {"schedule": [drug.model_copy(update={"cost": (drug.cost or 0) + 1}), *others]}


def rates(folder: Path) -> Iterator[Finding]:
    stays = cohort(1_000_000, two_arms=True)
    results, times, rate = analyse(stays), stays.stop.to_numpy(), count(1)

    def new_rate() -> None:
        assert str(
            Wording(Verdict(results.revised(discount_rate=next(rate) / 1000)._analysis, is_tested=False))
        )

    ours, sort = median_seconds(new_rate, 9), median_seconds(lambda: np.argsort(times, kind="stable"), 9)
    measured = f"{ours:.2f} s, or {ours / sort:.1f} times a stable argsort of the stays' times (target 3)"
    yield Finding("A new discount rate at 1,000,000 patients", measured, ours <= 3 * sort)


def curves(folder: Path) -> Iterator[Finding]:
    import lifelines

    stays = cohort(10_000).query("`from` == 'Well'")
    time_at_risk, moved, size = stays.stop.to_numpy(), (stays.to == "Ill").to_numpy(), len(stays)
    fitters: dict[FamilyName, Any] = {
        "exponential": lifelines.ExponentialFitter,
        "weibull": lifelines.WeibullFitter,
        "lognormal": lifelines.LogNormalFitter,
        "loglogistic": lifelines.LogLogisticFitter,
    }

    def ours() -> list[float]:
        everyone, none = np.ones((size, 1)), np.zeros(size)
        spells = Spells(np.arange(size), none, time_at_risk, moved, everyone, none, everyone > 0)
        fitter = Fitter(spells, np.ones(size))
        return [fitter[name].log_likelihood for name in fitters]

    def theirs() -> list[float]:
        return [fitter().fit(time_at_risk, moved).log_likelihood_ for fitter in fitters.values()]

    fast, slow, gap = (
        median_seconds(ours, 9),
        median_seconds(theirs, 3),
        np.abs(np.subtract(ours(), theirs())).max(),
    )
    measured = (
        f"{fast:.3g} s; lifelines {slow:.3g} s; {slow / fast:.0f} times faster (target 10); log-likelihoods "
        f"within {gap:.0e}"
    )
    yield Finding("10,000 patients: four families", measured, slow >= 10 * fast and gap < 0.01)

    def seconds_for(patients: int) -> float:
        rows, population = cohort(patients, two_arms=True), {"life_table": "us-2014", "age": 60, "sex": 0.5}
        settings = {"horizon": None, "extrapolation": {"reset": ["Ill"]}, "population": population}
        return median_seconds(lambda: analyse(rows, **settings).table("outcomes"), 1)

    small, large = seconds_for(100_000), seconds_for(1_000_000)
    measured = f"{small:.1f} s to {large:.1f} s, {large / small:.1f} times (target 15)"
    yield Finding(
        "A lifetime with every family fitted, 100,000 to 1,000,000 patients", measured, large <= 15 * small
    )


def gaps(folder: Path) -> Iterator[Finding]:
    def study_of(patients: int) -> tuple[Study, Settings]:
        arms = {
            name: replace(process, rates={("Well", "Ill"): 0.3}, transition_costs={})
            for name, process in ARMS.items()
        }
        stays = npvcore.simulate(arms, patients // 2, follow_up=(3.6, 3.9))
        scores = FrameFile(scores_of(stays, np.random.default_rng(0), has_gaps=True), "scores")
        valuation = {"horizon": 3.5, "measured_utilities": "model"}
        return Study(FrameFile(stays, "stays"), scores=scores), parse(
            {"data": {"time_unit": "years"}, "valuation": valuation}
        )

    def seconds_for(patients: int) -> float:
        study, settings = study_of(patients)
        return median_seconds(lambda: FilledScores.of(study.cohort(settings), settings.model), 3)

    small, large = seconds_for(10_000), seconds_for(100_000)
    yield Finding(
        "The model of scores, 10,000 patients with eight visits", f"{small:.2f} s (target 2)", small < 2
    )
    measured = f"{large:.1f} s, {large / small:.1f} times (target 15)"
    yield Finding("The same for 100,000", measured, large <= 15 * small)
    (study, settings), rates = study_of(10_000), count(1)
    first = time.perf_counter()
    study.analyse(settings).sampled  # noqa: B018
    first = time.perf_counter() - first
    again = median_seconds(
        lambda: study.analyse(changed(settings, valuation={"discount_rate": next(rates) / 1000})).sampled, 5
    )
    measured = f"{first:.1f} s; at a new rate {again:.2f} s (target: a quarter)"
    yield Finding("A whole analysis of those 10,000, with errors", measured, again < first / 4)


def charts(folder: Path) -> Iterator[Finding]:
    def largest(patients: int) -> float:
        sections = Document.of(analyse(cohort(patients, two_arms=True))._analysis).sections
        return max(len(figure(chart).to_json()) for section in sections for chart in section.charts) / 1000

    small, large = largest(1000), largest(100_000)
    yield Finding(
        "The largest chart, 1,000 to 100,000 patients",
        f"{small:.0f} kB to {large:.0f} kB",
        large < 1.1 * small,
    )


def main(names: list[str]) -> int:
    studies = {
        study.__name__: study
        for study in (
            against_r,
            errors,
            checks,
            scaling,
            reading,
            sliders,
            averaged,
            items,
            rates,
            curves,
            gaps,
            charts,
            limits,
        )
    }
    return report(*(studies[name] for name in names or list(studies)[:-1]))


def report(*studies: Callable[[Path], Iterator[Finding]]) -> int:
    """Each study gets a folder for its files. Return 1 if a target is missed."""
    print(f"{os.cpu_count()} cores\n\n| Work | Measured | Met |\n|---|---|---|")
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        for finding in (finding for study in studies for finding in study(Path(folder))):
            print(f"| {finding.work} | {finding.measured} | {'yes' if finding.met else 'NO'} |", flush=True)
            missed |= not finding.met
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
