"""The table of inputs, in which each gets its range for the tornado and its distribution for the PSA."""

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, grid, times
from npvcore._data.files.numbers import typed_ratio
from npvcore._parameters.editing import with_variation
from npvcore._parameters.parameter import Parameter
from npvcore._words import in_digits

_MOST_IN_SIGHT = 25
_FAMILIES = ["gamma", "lognormal", "normal", "beta"]
_EDITED = ("low", "high", "distribution", "se")
_BOXES = {
    "years": times.YEARS,
    "money": controls.AMOUNT,
    "percent": controls.Box(lambda text: typed_ratio(text.strip().removesuffix("%"))),
}


def inputs_table(workspace: Workspace, analysis: Analysis) -> None:
    table = analysis.inputs.counted(analysis.inputs.table)

    def box_for(row: grid.Row) -> controls.Box:
        return _BOXES.get(row["unit"], controls.RATIO)

    def save(old: grid.Rows, new: grid.Rows) -> None:
        settings = workspace.settings
        for row, parameter in enumerate(table):
            edits = {key: new[row][key] for key in _EDITED if new[row][key] != old[row][key]}
            if parameter.unit == "percent":
                edits |= {end: edits[end] / 100 for end in ("low", "high") if edits.get(end)}
            if edits:
                settings = with_variation(settings, parameter, edits)
        workspace.apply(settings)

    in_use = [parameter.distribution.family for parameter in table if parameter.distribution]
    families = list(dict.fromkeys([*_FAMILIES, *in_use]))
    text = "Gamma suits a price or a rate, beta a probability or a utility, and lognormal a ratio."
    columns = {
        "label": grid.text("Input", disabled=True),
        "value": grid.number("Value", disabled=True),
        "low": grid.number("Low", box_for),
        "high": grid.number("High", box_for),
        "distribution": grid.choice("Distribution", families, help=text),
        "se": grid.number(
            "Standard error", box_for, help="How uncertain the value is. Its range suggests one."
        ),
    }
    # The key follows the distributions, so that a suggested error and its range show at once.
    key = f"inputs:{hash(tuple(parameter.distribution for parameter in table))}"
    height = "content" if len(table) <= _MOST_IN_SIGHT else "auto"
    grid.edit(key, [_row(parameter) for parameter in table], columns, save, height=height)
    st.caption(
        "Low and high are the ends of the tornado's bar. An input with a distribution is drawn in the "
        "probabilistic sensitivity analysis (PSA), and its bar runs between its 95% limits until you "
        "type others."
    )
    if workspace.settings.scenarios and (analysis.model.parameters or workspace.settings.parameters):
        st.caption(
            "A scenario saved here holds the parameters and the model's own numbers with their errors, so a "
            "new error for one of those does not reach it."
        )


def _row(parameter: Parameter) -> grid.Row:
    scale, unit = (100.0, " (%)") if parameter.unit == "percent" else (1.0, parameter.per)
    low, high = parameter.range
    distribution = parameter.distribution
    se = distribution and distribution.se
    if distribution and (distribution.published or distribution.family == "dirichlet"):
        se = float(f"{se:.3g}")
    elif se and parameter.id.kind == "parameter":  # It may follow from other figures.
        se = float(in_digits(se, 3, grouped=False))
    return {
        "label": parameter.in_full + unit,
        "unit": parameter.unit,
        "value": scale * parameter.value,
        "low": scale * low,
        "high": scale * high,
        "distribution": distribution and distribution.family,
        "se": se,
    }
