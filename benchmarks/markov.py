"""How fast a Markov model's draws are: beside a plain loop, with formulas, and in continuous time; its
two-way maps; and its sliders.

python -m benchmarks.markov
"""

import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import npvcore
from benchmarks import sick_sicker as tutorial
from benchmarks.pages import slider_seconds
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.two_way import TwoWay
from npvcore._analysis.study import Study
from npvcore._arrays import Floats
from npvcore._dashboard.state import opening
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.life_tables.files import NO_LIFE_TABLES
from npvcore._parameters.draws import drawn as matrix_of_draws
from npvcore._settings.lifetime import Population
from npvcore._settings.parsing import parse

STATES = ("Healthy", "Sick", "Sicker", "Dead")
RATES = {("Healthy", "Sick"): 0.15, ("Sick", "Healthy"): 0.5, ("Sick", "Sicker"): 0.105}
MULTIPLES, COSTS, ARMS = (1, 3, 10), (2000, 4000, 15_000), ("Standard", "A", "B", "AB")
_OF_CYCLES = ("cycle", "counting", "competing")
Row = tuple[str, str, bool]
"""The work, what was measured, and whether that meets its target."""


def sick_sicker(draws: int, cycle: float = 1.0) -> dict[str, Any]:
    """By age, after Alarid-Escudero and others (2023), with the built-in US table and invented errors."""
    transitions: list[dict[str, Any]] = [
        {"from": a, "to": b, "rate": rate, "se": rate / 8} for (a, b), rate in RATES.items()
    ]
    transitions += [
        {"from": state, "to": "Dead", "population": times, "se": (times - 1) / 20}
        for state, times in zip(STATES, MULTIPLES, strict=False)
    ]
    effect = {"name": "B", "from": "Sick", "to": "Sicker", "hazard_ratio": 0.6, "lower": 0.5, "upper": 0.72}
    cohort = {"arms": ARMS, "cycle": cycle, "competing": "death_first", "draws": draws, "moves": transitions}
    lines = [
        {"name": drug, "arm": arm, "state": state, "cost": price}
        for drug, price in (("A", 12_000), ("B", 13_000))
        for arm in (drug, "AB")
        for state in STATES[1:3]
    ]
    return {
        "cohort": cohort | {"effects": [effect | {"arm": arm} for arm in ARMS[2:]]},
        "valuation": {
            "horizon": 75,
            "discount_rate": 0.03,
            "state_costs": dict(zip(STATES, COSTS, strict=False)),
            "utilities": dict(zip(STATES, (1, 0.75, 0.5), strict=False)),
            "arms": {arm: {"utilities": {"Sick": 0.95}} for arm in ("A", "AB")},
            "schedule": lines,
        },
        "population": {"life_table": "us-2014", "age": 25, "sex": 1},
    }


def plain_loop(drawn: dict[str, Floats]) -> Floats:
    """Each draw's discounted years in each state, in the four arms."""
    table = NO_LIFE_TABLES.table(Population(life_table="us-2014"))
    assert table is not None
    hazards, found = table.hazards["female"][25:100], []
    for onset, recovery, worsening, sick, sicker, ratio in zip(*drawn.values(), strict=True):
        for factor in (1, 1, ratio, ratio):
            living = np.exp(-np.outer(hazards, [1, sick, sicker]))
            matrices = np.zeros((75, 3, 3))
            matrices[:, 0, 1], matrices[:, 1, 0], matrices[:, 1, 2] = -np.expm1(
                [-onset, -recovery, -worsening * factor]
            )
            matrices[:, [0, 1, 2], [0, 1, 2]] = 1 - matrices.sum(axis=2)
            shares = [np.array([1.0, 0, 0])]
            for matrix in matrices * living[..., None]:
                shares.append(shares[-1] @ matrix)
            found.append(np.r_[0.5, np.ones(74), 0.5] * np.exp(-0.03 * np.arange(76)) @ shares)
    return np.reshape(found, (-1, 4, 3))


def seconds(work: Callable[[], object], times: int = 5) -> float:
    def once() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return statistics.median(once() for _ in range(times))


def analysis_seconds(settings: dict[str, Any]) -> float:
    """From the settings to the table of outcomes with their intervals."""
    return seconds(lambda: npvcore.analyse(**settings).table("outcomes"))


def with_formulas() -> Row:
    models = [tutorial.with_formulas(10_000), tutorial.with_numbers(10_000)]
    costs = [npvcore.analyse(**model)._analysis.outcomes[0].estimate[0] for model in models]
    assert np.allclose(costs, tutorial.PUBLISHED_COST, rtol=0, atol=0.5)
    formulas, numbers = map(analysis_seconds, models)
    return (
        "10,000 draws of Sick-Sicker with all its formulas",
        f"{formulas:.2f} s; {formulas / numbers:.1f} times the same with numbers (target 1.5)",
        formulas <= 1.5 * numbers,
    )


def two_way_map() -> Row:
    """Of two rates, so that every cell takes a trace of its own."""
    settings = tutorial.with_formulas(2500)

    def once() -> float:
        appraisal = Appraisal.of(npvcore.analyse(**settings)._analysis)
        start = time.perf_counter()
        assert TwoWay.of(appraisal, "r_sicken", "r_worsen").best.shape == (50, 50)
        return time.perf_counter() - start

    mapping = statistics.median(once() for _ in range(5))
    drawing = analysis_seconds(settings)
    return (
        "A two-way map of 50 by 50 of it",
        f"{mapping:.3f} s; {mapping / drawing:.1f} times 2,500 draws (target 1)",
        mapping <= drawing,
    )


def in_continuous_time() -> Iterator[Row]:
    """Each beside the same model in cycles of a year."""
    by_age = sick_sicker(10_000)
    constant = tutorial.with_numbers(10_000)
    curve = {"family": "weibull", "parameters": {"shape": 1.3, "scale": 9}, "se": {"shape": 0.1, "scale": 1}}

    def with_curve(clock: str) -> dict[str, Any]:
        cohort = by_age["cohort"]
        worsening = {"from": "Sick", "to": "Sicker", "clock": clock} | curve
        moves = [*cohort["moves"][:2], worsening, *cohort["moves"][3:]]
        effects = [effect | {"until": 5} for effect in cohort["effects"]]
        return by_age | {"cohort": cohort | {"moves": moves, "effects": effects}}

    course = {"name": "Course", "state": "Sicker", "clock": "state", "cost": 20_000, "until": 1.5}
    valuation = constant["valuation"] | {"horizon": 10, "schedule": [course]}
    brief = {"cohort": constant["cohort"], "valuation": valuation}
    for name, settings in {
        "constant rates": constant,
        "mortality by age": by_age,
        "also a Weibull curve, and an effect that ends": with_curve("study"),
        "that curve on the state's clock": with_curve("state"),
        "10 years, with an item on a state's clock": brief,
    }.items():
        cohort = {key: one for key, one in settings["cohort"].items() if key not in _OF_CYCLES}
        continuous = analysis_seconds(settings | {"cohort": cohort})
        in_cycles = analysis_seconds(settings)
        yield (
            f"10,000 draws in continuous time: {name}",
            f"{continuous:.2f} s; {continuous / in_cycles:.1f} times yearly cycles (target 3)",
            continuous <= 3 * in_cycles,
        )


def main() -> int:
    def ours(draws: int, cycle: float = 1.0) -> float:
        return analysis_seconds(sick_sicker(draws, cycle))

    analysis = npvcore.analyse(**sick_sicker(10_000))._analysis
    parameters = analysis.model.parameters
    values = matrix_of_draws(parameters, 10_000, analysis.settings.inference.seed)
    drawn = {one.label: values[one.numbers[0]] for one in parameters if one.is_uncertain}
    start = time.perf_counter()
    by_loop, loop = plain_loop(drawn), time.perf_counter() - start
    assert analysis.sampled.replicates is not None
    gap = np.abs(by_loop / analysis.sampled.replicates[..., analysis.layout.cost_time[:3]] - 1).max()
    base, more_draws, more_cycles = ours(10_000), ours(40_000), ours(10_000, 0.25)
    workspace = Workspace()
    opening.adopt(workspace, Study.without_records(), parse(sick_sicker(2000)))
    views = slider_seconds(workspace, ("overview", "probabilities", "costs", "cost_effectiveness"))
    slowest = max(views, key=views.__getitem__)
    rows = [
        (
            "10,000 draws of Sick-Sicker by age",
            f"{base:.2f} s (target 0.5); the loop {loop:.1f} s, within {gap:.0e}",
            base < 0.5,
        ),
        (
            "Four times the draws, or the cycles",
            f"{more_draws / base:.1f} and {more_cycles / base:.1f} times as long",
            max(more_draws, more_cycles) < 5 * base,
        ),
        (
            "A slider, with 2,000 draws",
            f"Overview {views['overview']:.3f} s; slowest view {views[slowest]:.3f} s, {slowest} (target "
            "0.15)",
            views[slowest] < 0.15,
        ),
        with_formulas(),
        two_way_map(),
        *in_continuous_time(),
    ]
    print("| Work | Measured | Met |\n|---|---|---|")
    for work, measured, is_met in rows:
        print(f"| {work} | {measured} | {'yes' if is_met else 'NO'} |")
    return int(not all(row[2] for row in rows))


if __name__ == "__main__":
    raise SystemExit(main())
