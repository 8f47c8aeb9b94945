"""What is on each branch of a decision tree, and what does each path add to its arm's result?"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.paths import Paths
from npvcore._analysis.results.rollback import RolledBack
from npvcore._formulas.formula import formula_of
from npvcore._reporting.exhibits.exhibit import Need, exhibit
from npvcore._reporting.table import Column, Format, Table
from npvcore._words import exact_money, in_digits, rounded

TREE = Need(lambda analysis: analysis.tree, "This needs a decision tree, and the analysis has none.")
EFFECTS = {1: "QALYs", 2: "life-years"}
_MOST_PATHS, _MOST_IN_FULL = 10, 1000
_LONGEST_PATH = 300
_LEAST_CHANCE = 1e-9
"""Under this, what is left of 1 is too rough to divide by."""


def effect_of(analysis: Analysis) -> int | None:
    """The place among the outcomes of the effect that is compared, unless costs alone are."""
    return None if analysis.compares_costs_alone else analysis.inputs.effect_row


def effect_format(analysis: Analysis) -> Format:
    """With enough figures to tell the arms apart, within reason."""
    nodes, row = RolledBack.of(analysis).nodes, analysis.inputs.effect_row
    results = [nodes[name][arm, row] for arm, name in enumerate(analysis.arms)]
    figures = max(range(4, 7), key=lambda figures: len({rounded(one, figures) for one in results}))
    return lambda value: rounded(value, figures)


def amount(value: float, currency: str) -> str:
    """With pence where they matter, as they do in a tree of small sums."""
    return exact_money(round(value, 2 if abs(value) < 100 else 0), currency)


def in_percent(chance: float) -> str:
    """Nothing that is possible is called certain, or impossible."""
    if 0 < chance < 1e-6 or 0.9999 < chance < 1 - 1e-12:
        return "under 0.0001%" if chance < 0.5 else "over 99.99%"
    return f"{in_digits(float(f'{100 * chance:.4g}'))}%"


def entered(analysis: Analysis, arm: int, branch: int) -> str:
    """The state that a last branch leads into, and the model's arm if it has several."""
    assert analysis.tree is not None
    own, state = analysis.tree.ends.named[arm][branch]
    if state is None:
        return ""
    return analysis.diagram.states[state] + f" on {analysis.model_arms[own]}" * (len(analysis.model_arms) > 1)


def on_the_figures(analysis: Analysis) -> str:
    basis = ", at the typed values and not the draws' means" * analysis.is_by_draws
    return f"Figures are per patient, with any discounting to the start{basis}."


@exhibit(TREE)
def paths_table(analysis: Analysis, in_full: bool = False) -> Table:
    """The likeliest paths of each arm, then all its others, then its result."""
    assert analysis.tree is not None
    rolled, most = RolledBack.of(analysis), _MOST_IN_FULL if in_full else _MOST_PATHS
    rows: list[tuple[Any, ...]] = []
    is_cut = False
    for arm, name in enumerate(analysis.arms):
        paths = Paths.of(rolled, arm, most)
        for path, *figures in zip(
            paths.branches, paths.chances, paths.outcomes, paths.contributions, strict=True
        ):
            steps = _steps([rolled.shape.branches[at].to for at in path], in_full)
            rows.append((name, steps, entered(analysis, arm, path[-1]), *figures))
        if left := paths.count - len(paths.branches):
            (chance, part), is_cut = paths.others, True
            mean = part / chance if chance > _LEAST_CHANCE else np.full(3, np.nan)
            rows.append((name, f"All other paths ({_how_many(left)})", "", chance, mean, part))
        rows.append((name, f"All paths ({_how_many(paths.count)})", "", 1.0, paths.total, paths.total))
    arms, steps_of, ends, chances, outcomes, parts = zip(*rows, strict=True)
    effect, currency = effect_of(analysis), analysis.settings.valuation.currency

    def figures_of(costs: str, effects: str, values: Sequence[Any]) -> list[Column]:
        found = [Column(costs, [float(row[0]) for row in values], lambda cost: amount(cost, currency))]
        if effect:
            found.append(Column(effects, [float(row[effect]) for row in values], effect_format(analysis)))
        return found

    unit = EFFECTS[effect or 1]
    columns = [
        Column("Arm", arms),
        Column("Path", steps_of),
        *([Column("Enters", ends)] if any(ends) else []),
        Column("Chance", list(map(float, chances)), in_percent),
        *figures_of("Cost", unit if effect == 1 else unit.capitalize(), outcomes),
        *figures_of("Contribution to cost", f"Contribution to {unit}", parts),
    ]
    notes = ["A contribution is the chance times the path's result, and they add up to the arm's."]
    notes += ["A path's result includes all that follows in the model."] * (not analysis.tree.is_alone)
    notes += ["Only the likeliest are listed one by one."] * is_cut
    return Table("Paths through the tree", columns, " ".join([*notes, on_the_figures(analysis)]))


@exhibit(TREE)
def branches_table(analysis: Analysis) -> Table:
    """As they were typed. A column that no branch uses is left out."""
    rolled, currency = RolledBack.of(analysis), analysis.settings.valuation.currency
    branches = rolled.shape.branches
    keys = {"cost": "Cost", "qaly": "QALYs", "life_years": "Life-years", "time": "Time (years)"}
    if analysis.compares_costs_alone:
        del keys["qaly"], keys["life_years"]
    columns = [
        Column("From", [branch.origin for branch in branches]),
        Column("To", [branch.to for branch in branches]),
        Column("Probability", rolled.probabilities.tolist(), in_digits),
    ]
    for key, name in keys.items():
        if any(values := [getattr(branch, key) for branch in branches]):
            numbers = [None if value is None else float(value) for value in values]
            form = (lambda cost: exact_money(cost, currency)) if key == "cost" else _typed
            columns.append(Column(name, numbers, form))
    given = [
        ["Probability: the rest"] * branch.rest
        + [
            f"{name}: {formula.text}"
            for key, name in {"probability": "Probability", **keys}.items()
            if (formula := formula_of(getattr(branch, key)))
        ]
        for branch in branches
    ]
    texts = {
        "Enters": [" on ".join(filter(None, (branch.state, branch.arm))) for branch in branches],
        "Given as": ["; ".join(some) for some in given],
    }
    columns += [Column(name, cells) for name, cells in texts.items() if any(cells)]
    columns.append(Column("Source", [branch.source or "Not stated" for branch in branches]))
    note = "A probability is for those who reach the node. Payoffs are before discounting."
    return Table("Branches of the tree", columns, note)


def _steps(nodes: list[str], in_full: bool) -> str:
    text, half = " → ".join(nodes), _LONGEST_PATH // 2
    if in_full or len(text) <= _LONGEST_PATH:
        return text
    return f"{text[:half].rsplit(' → ', 1)[0]} → … → {text[-half:].split(' → ', 1)[-1]}"


def _how_many(paths: int) -> str:
    return f"{paths:,}" if paths < 10**15 else f"a number of {int(math.log10(paths)) + 1} digits"


def _typed(value: float) -> str:
    return in_digits(value, 3).replace("-", "−")
