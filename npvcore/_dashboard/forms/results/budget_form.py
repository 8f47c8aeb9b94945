"""Typing how many patients start each year, and the share that each arm gets."""

import pandas as pd
import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, show
from npvcore._dashboard.widgets.grid import Cell, grid, number_column
from npvcore._data.files.numbers import typed_amount, typed_percent
from npvcore._errors import InputError

_USUAL_YEARS = 3


def budget_form(workspace: Workspace, analysis: Analysis) -> None:
    budget, rivals = analysis.settings.budget, [analysis.arms[arm] for arm in Appraisal.of(analysis).rivals]
    if not budget.patients:
        st.markdown("What would it do to the yearly budget if a share of new patients got another treatment?")
        controls.button("Start a budget", _start, workspace, analysis, type="primary")
        return
    years = len(budget.patients)
    shares = {
        f"share {place}": [round(100 * share, 9) for share in budget.shares.get(arm, [0.0] * years)]
        for place, arm in enumerate(rivals)
    }
    frame = pd.DataFrame(
        {"year": [f"Year {year + 1}" for year in range(years)], "patients": budget.patients} | shares
    )

    def save(_: pd.DataFrame, edited: pd.DataFrame) -> None:
        if edited["patients"].isna().any():
            raise InputError("Each year needs its number of patients. Type it, or delete the row.")
        each = {
            arm: [(percent or 0) / 100 for percent in edited[column]]
            for arm, column in zip(rivals, shares, strict=True)
        }
        workspace.change(budget={"patients": list(edited["patients"]), "shares": each})

    columns = {"year": "Year", "patients": number_column("New patients")}
    columns |= {column: number_column(f"On {arm} (%)") for arm, column in zip(rivals, shares, strict=True)}
    grid("budget", frame, save, read=_read, num_rows="dynamic", disabled=["year"], column_config=columns)
    with st.container(horizontal=True, horizontal_alignment="distribute"):
        show.caption(
            f"Type your own figures over these. The rest get {analysis.arms[analysis.reference]}. For "
            "another year, type in the last row."
        )
        controls.button("Remove the budget", workspace.switch_off, "budget")


def _read(cell: Cell, text: str) -> float | None:
    """A number of patients, or a percentage with or without its sign."""
    if cell.column == "patients":
        return typed_amount(text)
    share = typed_percent(text)
    return share and round(100 * share, 9)


def _start(workspace: Workspace, analysis: Analysis) -> None:
    """As it last was, or else with round figures to type over."""
    years = int(min(_USUAL_YEARS, analysis.horizon + 1e-9))
    if not years:
        raise InputError("A budget is for whole years, and the horizon is under one. Lengthen it.")
    arm = analysis.arms[Appraisal.of(analysis).featured[0]]
    usual = {"patients": [1000] * years, "shares": {arm: [(year + 1) / 10 for year in range(years)]}}
    workspace.switch_on("budget", {("budget",): usual})
