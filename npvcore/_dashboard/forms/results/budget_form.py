"""Typing how many patients start each year, and the share that each arm gets."""

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, grid, show
from npvcore._errors import InputError

_USUAL_YEARS = 3


def budget_form(workspace: Workspace, analysis: Analysis) -> None:
    budget, rivals = analysis.settings.budget, [analysis.arms[arm] for arm in Appraisal.of(analysis).rivals]
    if not budget.patients:
        st.markdown("What would it do to the yearly budget if a share of new patients got another treatment?")
        controls.button("Start a budget", _start, workspace, analysis, type="primary")
        return
    rows: list[grid.Row] = [
        {"year": f"Year {year}", "patients": count} for year, count in enumerate(budget.patients, 1)
    ]
    columns = {
        "year": grid.text("Year", disabled=True),
        "patients": grid.number("New patients", controls.AMOUNT),
    }
    names = {arm: f"share {place}" for place, arm in enumerate(rivals)}
    for arm, name in names.items():
        columns[name] = grid.number(f"On {arm} (%)", controls.PERCENT.or_formula)
        for row, share in zip(rows, budget.shares.get(arm, [0.0] * len(rows)), strict=True):
            row[name] = share

    def save(_: grid.Rows, years: grid.Rows) -> None:
        patients = [row["patients"] for row in years.values()]
        if None in patients:
            raise InputError("Each year needs its number of patients. Type it, or delete the row.")
        shares = {arm: [row[name] or 0 for row in years.values()] for arm, name in names.items()}
        workspace.change(budget={"patients": patients, "shares": shares})

    grid.edit("budget", rows, columns, save, num_rows="dynamic")
    with st.container(horizontal=True, horizontal_alignment="distribute"):
        show.caption(
            f"Type your own figures over these. The rest get {analysis.arms[analysis.reference]}. For "
            "another year, type in the last row."
        )
        controls.button("Remove the budget", workspace.switch_off, "budget")


def _start(workspace: Workspace, analysis: Analysis) -> None:
    """As it last was, or else with round figures to type over."""
    years = int(min(_USUAL_YEARS, analysis.horizon + 1e-9)) if analysis.span.has_horizon else _USUAL_YEARS
    if not years:
        raise InputError("A budget is for whole years, and the horizon is under one. Lengthen it.")
    arm = analysis.arms[Appraisal.of(analysis).featured[0]]
    usual = {"patients": [1000] * years, "shares": {arm: [(year + 1) / 10 for year in range(years)]}}
    workspace.switch_on("budget", {("budget",): usual})
