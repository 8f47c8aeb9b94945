"""Typing prices and utilities, for all arms or for one."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import streamlit as st

from npvcore._dashboard import controls, show
from npvcore._dashboard.glossary import HELP
from npvcore._dashboard.grid import grid, number_column
from npvcore._dashboard.workspace import Workspace
from npvcore._data.histories.diagram import arrow_label
from npvcore._reporting.exhibits.costs import prices_table
from npvcore._reporting.style import Style
from npvcore._settings.parsing import as_dict
from npvcore._settings.schema import ArmPrices


def price_tables(workspace: Workspace) -> None:
    analysis, diagram, valuation = workspace.analysis, workspace.diagram, workspace.settings.valuation
    if not diagram.arrows:
        st.info("Draw some states and arrows, and their prices can be typed here.")
        return
    arms = analysis.arms if analysis and (len(analysis.arms) > 1 or valuation.arms) else ()
    period, per_year = (
        (Style(analysis).time_unit[:-1], Style(analysis).per_year) if analysis else ("year", 1.0)
    )
    whose, initial, currency = st.columns([3, 3, 1])
    with whose:
        arm = controls.view(
            st.selectbox,
            "Prices for",
            "price_arm",
            "",
            help="An arm's own entry replaces the one for all arms.",
            **controls.among({"": "All arms"} | {a: a for a in arms}),
        )
    table = valuation.arms.get(arm, ArmPrices()) if arm else valuation

    def save(**keys: Any) -> None:
        if arm:
            own = as_dict(workspace.settings.valuation).get("arms", {})
            keys = {"arms": own | {arm: own.get(arm, {}) | keys}}
        workspace.change(valuation=keys)

    def save_states(_: pd.DataFrame, edited: pd.DataFrame) -> None:
        save(
            state_costs=_filled(diagram.living, edited["cost"], per_year),
            utilities=_filled(diagram.living, edited["utility"]),
        )

    def save_moves(_: pd.DataFrame, edited: pd.DataFrame) -> None:
        save(
            transition_costs=[
                {"from": a, "to": b, "cost": cost}
                for (a, b), cost in _filled(diagram.arrows, edited["cost"]).items()
            ]
        )

    with initial:
        controls.number(
            "Cost at the start",
            table.initial_cost,
            lambda cost: save(initial_cost=cost),
            key=f"initial:{arm}",
            placeholder="As for all arms" if arm else "None",
            help="Paid once for every patient, at time 0.",
        )
    with currency:
        controls.setting(st.text_input, "Currency", "valuation.currency", max_chars=8)
    left, right = st.columns(2, gap="large")
    with left:
        costs = _numbers(diagram.living, table.state_costs) / per_year
        frame = pd.DataFrame(
            {"State": diagram.living, "cost": costs, "utility": _numbers(diagram.living, table.utilities)}
        )
        columns = {
            "cost": number_column(f"Cost a {period}", "While the patient is in the state."),
            "utility": number_column("Utility", HELP["utility"]),
        }
        grid(f"state prices:{arm}", frame, save_states, disabled=["State"], column_config=columns)
    with right:
        costs = _numbers(
            diagram.arrows, {(entry.source, entry.to): entry.cost for entry in table.transition_costs}
        )
        frame = pd.DataFrame({"Transition": [arrow_label(*arrow) for arrow in diagram.arrows], "cost": costs})
        columns = {"cost": number_column("Cost each time")}
        grid(f"move prices:{arm}", frame, save_moves, disabled=["Transition"], column_config=columns)
    st.caption(
        "A blank takes the entry for all arms."
        if arm
        else "Prices are added to any costs in the data. A blank price is zero."
    )
    if analysis:
        show.table(prices_table(analysis))


def _numbers(keys: Sequence[Any], values: Mapping[Any, float]) -> pd.Series:
    return pd.Series([values.get(key) for key in keys], dtype=float)


def _filled(keys: Sequence[Any], values: pd.Series, factor: float = 1.0) -> dict[Any, float]:
    return {key: factor * value for key, value in zip(keys, values, strict=True) if value is not None}
