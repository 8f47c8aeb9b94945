"""At what value of one input, or of two together, does another arm become the best?"""

from dataclasses import replace

import numpy as np
import pandas as pd

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.turning import turning_values
from npvcore._analysis.results.two_way import NO_ARM, TwoWay
from npvcore._arrays import Floats
from npvcore._parameters.parameter import Parameter
from npvcore._reporting.chart import Axis, Chart, Series
from npvcore._reporting.exhibits.decision import best_title
from npvcore._reporting.exhibits.exhibit import RIVALS, Choices, exhibit
from npvcore._reporting.exhibits.sensitivity import BY_DRAWS, naming_columns
from npvcore._reporting.style import Style
from npvcore._reporting.table import Column, Table
from npvcore._words import capitalised, in_digits, lowered

_REFUSED = "Not possible"


@exhibit(RIVALS, of=Appraisal.of)
def turning_table(appraisal: Appraisal) -> Table:
    """First the inputs whose turning value is nearest, for the width of their range."""
    inputs = appraisal.analysis.inputs
    table = inputs.counted(inputs.table)
    turns = turning_values(appraisal, table)
    values = np.array([turn.value if turn else np.nan for turn in turns])
    reach = np.array([_reach(parameter, value) for parameter, value in zip(table, values, strict=True)])
    order = np.argsort(reach, kind="stable").tolist()
    rivals = [appraisal.arms[turn.rival] if turn else "No value changes it" for turn in turns]
    within = [None if np.isnan(share) else "Yes" if share <= 1 else "No" for share in reach]
    columns = [
        *naming_columns([table[row] for row in order]),
        Column("Value", [table[row].value for row in order], in_digits),
        Column("Turns at", values[order], _to_four_figures),
        Column(f"{best_title(appraisal)} beyond it", [rivals[row] for row in order]),
        Column("Within its range", [within[row] for row in order]),
    ]
    best = appraisal.arms[appraisal.joint.best(appraisal.threshold)]
    note = (
        f"{'The' if appraisal.is_of_costs else 'A threshold analysis: the'} nearest value at which {best} "
        f"stops being {appraisal.merit}, with all else as typed. Every value that the model accepts counts, "
        "likely or not."
    )
    return Table("The value at which the decision turns", columns, _with_caveat(note, appraisal))


def _in_a_title(parameter: Parameter) -> str:
    if parameter.id.kind != "parameter":
        return lowered(parameter.label)
    return parameter.label if parameter.plain == parameter.label else lowered(parameter.plain)


def _kept_maps(analysis: Analysis) -> Choices:
    return analysis.settings.decision.two_way


@exhibit(RIVALS, of=Appraisal.of, each=_kept_maps)
def two_way_chart(appraisal: Appraisal, first: str, second: str) -> Chart:
    found, style = TwoWay.of(appraisal, first, second), Style(appraisal.analysis)
    across, up = np.meshgrid(*found.values, indexing="ij")
    looks = dict(enumerate(zip(appraisal.arms, style.arms, strict=True))) | {NO_ARM: (_REFUSED, "#CDD0D5")}
    series = [
        Series(name, colour, across[found.best == arm], up[found.best == arm], "tiles")
        for arm, (name, colour) in looks.items()
        if arm in found.best
    ]
    note = f"A two-way sensitivity analysis: the colour shows {appraisal.merit}, with all else as typed."
    if len(series) == 1:
        note += f" It is {series[0].name} throughout."
    if NO_ARM in found.best:
        note += " In the grey part the model is impossible, as when chances add up to over 1."
    note += " Each input runs across its range for the tornado."
    now = [np.array([parameter.value]) for parameter in found.inputs]
    is_high = now[1][0] > found.values[1].mean()
    series.append(Series("Now", "#22262B", now[0], now[1], "labelled", in_legend=False, label_below=is_high))
    x, y = (_axis(appraisal.analysis, *each) for each in zip(found.inputs, found.values, strict=True))
    names = [_in_a_title(one) for one in found.inputs]
    return Chart(
        f"{capitalised(appraisal.merit)} by {names[0]} and {names[1]}",
        x,
        y,
        series,
        note=_with_caveat(note, appraisal),
    )


@exhibit(RIVALS, of=Appraisal.of)
def two_way_table(appraisal: Appraisal) -> Table:
    """A row for each cell of each map of ``decision.two_way``."""
    names = ["First input", "First value", "Second input", "Second value", best_title(appraisal)]
    figure, sign = ("Cost", -1) if appraisal.is_of_costs else ("Net benefit", 1)
    names += [f"{figure} of {arm}" for arm in appraisal.arms]
    rows = []
    for first, second in _kept_maps(appraisal.analysis):
        found = TwoWay.of(appraisal, first, second)
        for (i, j), best in np.ndenumerate(found.best):
            arm = None if best == NO_ARM else appraisal.arms[best]
            figures = sign * found.benefit[i, j]
            rows.append((first, found.values[0][i], second, found.values[1][j], arm, *figures))
    frame = pd.DataFrame(rows, columns=names)
    return Table("Two-way sensitivity analysis", [Column(name, frame[name].tolist()) for name in names])


def _reach(parameter: Parameter, value: float) -> float:
    """How far a value is from the typed one, as a share of the way to the end of the range."""
    room = abs(parameter.ends[int(value > parameter.value)] - parameter.value)
    distance = abs(value - parameter.value)
    return distance / room if room else distance and distance * np.inf


def _to_four_figures(value: float) -> str:
    return in_digits(float(f"{value:.4g}") if abs(value) < 1000 else round(value))


def _axis(analysis: Analysis, parameter: Parameter, values: Floats) -> Axis:
    title = parameter.label + parameter.per
    if parameter.id.kind == "parameter":
        unit = analysis.settings.parameters[parameter.label].unit
        title = f"{parameter.plain} ({unit})" if unit else parameter.plain
    half = (values[1] - values[0]) / 2
    axis = Axis(title, is_percent=parameter.unit == "percent", range=(values[0] - half, values[-1] + half))
    is_large_sum = parameter.unit == "money" and np.ptp(values) >= 10
    return replace(axis, prefix=Style(analysis).money_axis("").prefix) if is_large_sum else axis


def _with_caveat(note: str, appraisal: Appraisal) -> str:
    return f"{note} {BY_DRAWS}" if appraisal.analysis.is_by_draws else note
