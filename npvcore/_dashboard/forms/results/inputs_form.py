"""The table of inputs, in which each gets its range for the tornado and its distribution for the PSA."""

import pandas as pd
import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import times
from npvcore._dashboard.widgets.grid import Cell, grid, number_column
from npvcore._data.files.numbers import typed_amount, typed_ratio
from npvcore._parameters.editing import with_variation
from npvcore._parameters.parameter import Parameter

_FAMILIES = ["gamma", "lognormal", "normal", "beta"]
_EDITED = ("low", "high", "distribution", "se")


def inputs_table(workspace: Workspace, analysis: Analysis) -> None:
    table = analysis.inputs.table
    frame = pd.DataFrame(map(_row, table)).astype({"distribution": "string", "se": float})

    def read(cell: Cell, text: str) -> float | None:
        unit = table[cell.row.name].unit
        if unit == "years":
            return times.typed_time(text, "years")
        if unit == "percent":
            return typed_ratio(text.strip().removesuffix("%"))
        return typed_amount(text) if unit == "money" else typed_ratio(text)

    def save(old: pd.DataFrame, new: pd.DataFrame) -> None:
        settings, before = workspace.settings, old.astype(object).where(old.notna(), None)
        for row, parameter in enumerate(table):
            edits = {key: new[key][row] for key in _EDITED if new[key][row] != before[key][row]}
            if parameter.unit == "percent":
                edits |= {end: edits[end] / 100 for end in ("low", "high") if edits.get(end)}
            if edits:
                settings = with_variation(settings, parameter, edits)
        workspace.apply(settings)

    has_counts = any(parameter.id.key == "count" for parameter in table)
    columns = {
        "label": st.column_config.TextColumn("Input"),
        "value": number_column("Value"),
        "low": number_column("Low"),
        "high": number_column("High"),
        "distribution": st.column_config.SelectboxColumn(
            "Distribution",
            options=[*_FAMILIES, "dirichlet"] if has_counts else _FAMILIES,
            help="Gamma suits a price or a rate, beta a probability or a utility, and lognormal a ratio.",
        ),
        "se": number_column("Standard error", "How uncertain the value is. Its range suggests one."),
    }
    # The key follows the distributions, so that a suggested error and its range show at once.
    key = f"inputs:{hash(tuple(parameter.distribution for parameter in table))}"
    grid(key, frame, save, read=read, disabled=["label", "value"], column_config=columns)
    st.caption(
        "Low and high are the ends of the tornado's bar. An input with a distribution is drawn in the "
        "probabilistic sensitivity analysis (PSA), and its bar runs between its 95% limits until you "
        "type others."
    )


def _row(parameter: Parameter) -> dict[str, object]:
    scale, unit = (100.0, " (%)") if parameter.unit == "percent" else (1.0, parameter.per)
    low, high = parameter.range
    distribution = parameter.distribution
    se = distribution and distribution.se
    if distribution and (distribution.published or distribution.family == "dirichlet"):
        se = float(f"{se:.3g}")
    return {
        "label": parameter.label + unit,
        "value": scale * parameter.value,
        "low": scale * low,
        "high": scale * high,
        "distribution": distribution and distribution.family,
        "se": se,
    }
