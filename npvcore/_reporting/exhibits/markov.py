"""A Markov model's numbers, its trace, and how its cycles are counted."""

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._models.markov.cycles import Cycles
from npvcore._models.markov.model import MarkovModel
from npvcore._models.markov.remarks import COUNTING
from npvcore._reporting.chart import Axis, Chart, Series
from npvcore._reporting.exhibits.exhibit import CYCLES, STATES, exhibit
from npvcore._reporting.style import ARM_COLOURS, Style
from npvcore._reporting.table import Column, Table, count
from npvcore._valuation.uncertainty import Estimate
from npvcore._words import duration, in_digits

KINDS = {
    "probability": "Probability in a cycle",
    "count": "Count",
    "rate": "Rate a year",
    "population": "Times the population's mortality",
    "family": "Curve",
    "rest": "All who are left",
}
_SHARE = "{:.4f}".format
_CYCLES_DRAWN = 6


def first_cycle_table(analysis: Analysis, arm: int) -> Table:
    """With every entry and effect, for those who have just entered a state."""
    model, engine = _in_cycles(analysis)
    diagram, specification = model.diagram, model.specification
    chances = np.zeros((len(diagram.states),) * 2)
    for state in np.flatnonzero(diagram.is_living).tolist():
        found = next(engine.chances(specification.arms[arm], state, specification.typed, np.arange(1), 1))
        for arrow, chance in found.by_arrow.items():
            chances[state, diagram.targets[arrow]] = chance[0, 0]
    rows = chances[diagram.is_living]
    columns = [Column("From", diagram.living)]
    columns += [
        Column(f"To {diagram.states[to]}", np.where(rows[:, to] > 0, rows[:, to], np.nan), _SHARE)
        for to in np.unique(diagram.targets)
    ]
    title = "Chances in the first cycle" + f": {model.arms[arm]}" * (len(model.arms) > 1)
    return Table(title, [*columns, Column("Remainder: stays", (1 - rows.sum(axis=1)).clip(0), _SHARE)])


@exhibit(STATES)
def trace_table(analysis: Analysis, arms: list[int] | None = None, most: int | None = None) -> Table:
    """At the end of every cycle, or in continuous time at even steps; at ``most`` so many rows an arm."""
    cycle = analysis.span.cycle
    step, style, arms = (
        cycle or 10 ** np.floor(np.log10(analysis.horizon / 10)),
        Style(analysis),
        arms or list(range(len(analysis.arms))),
    )
    steps = np.arange(np.floor(analysis.horizon / step + 1e-9) + 1)
    stride = len(steps) // most + 1 if most else 1
    shares = analysis.states.occupancy(steps[::stride] * step)[arms]
    columns = [
        Column("Arm", [analysis.arms[arm] for arm in arms for _ in shares[0]]),
        *[Column("Cycle", np.tile(steps[::stride], len(arms)), count)] * bool(cycle),
        Column(
            style.time_unit.capitalize(),
            np.tile(steps[::stride] * step * style.per_year, len(arms)),
            in_digits,
        ),
        *(
            Column(state, shares[..., place].ravel(), _SHARE)
            for place, state in enumerate(analysis.diagram.states)
        ),
    ]
    note = (
        "The share of the cohort in each state."
        + f" One cycle in {stride} is shown; the full reports have all." * (stride > 1)
    )
    return Table("The cohort's trace", columns, note)


@exhibit(CYCLES)
def counting_chart(analysis: Analysis, arm: int) -> Chart:
    """The time that is counted in the state whose share changes most."""
    (model, engine), style = _in_cycles(analysis), Style(analysis)
    times = np.arange(min(engine.count(analysis.horizon), _CYCLES_DRAWN) + 1, dtype=float) * engine.length
    every = analysis.states.occupancy(times)[arm]
    state = int(np.argmax(np.ptp(every, axis=0) * model.diagram.is_living))
    shares = every[:, state]
    name = model.diagram.states[state]
    first, last = (weights[: len(times) - 1] for weights in engine.ends_to(analysis.horizon))
    counted = first * shares[:-1] + last * shares[1:]
    series = [
        Series("Counted", "#88CCEE", times * style.per_year, np.append(counted, counted[-1]), "steps"),
        Series(f"In {name}", ARM_COLOURS[0], times * style.per_year, shares, "bold"),
    ]
    rule = model.specification.cohort.counting
    note = f"Each block is one cycle, and counts {COUNTING[rule] if isinstance(rule, str) else 'by weights'}."
    y = Axis("Share of the cohort", is_percent=True, from_zero=True)
    return Chart(f"How time in {name} is counted", style.time_axis(), y, series, note=note)


def simulated_table(exact: Analysis, trial: Analysis) -> Table:
    values = exact.by("typed").model.quantities(np.array([trial.horizon]), exact.rates)[:, 0]
    truth = np.array(
        [prices.outcomes(exact.layout) @ value for prices, value in zip(exact.prices, values, strict=True)]
    )
    estimates = [trial.outcomes[trial.arms.index(arm)] for arm in exact.arms]
    columns = [Column("Arm", exact.arms)]
    for row, (name, form) in enumerate((("Cost", Style(exact).money), ("QALYs", "{:.3f}".format))):
        columns += [
            Column(f"{name}: exact", truth[:, row], form),
            Column(f"{name}: from the trial", Estimate.joined(*(each[row] for each in estimates)), form),
        ]
    note = f"Over {duration(trial.horizon, 3)}."
    if exact.span.cycle:
        note += (
            " A trial is discounted from moment to moment, and the model by cycles, so they differ a little "
            "even with many patients."
        )
    return Table("The model, and a trial simulated from it", columns, note)


def _in_cycles(analysis: Analysis) -> tuple[MarkovModel, Cycles]:
    model = analysis.behind.model
    assert isinstance(model, MarkovModel) and isinstance(model.engine, Cycles)
    return model, model.engine
