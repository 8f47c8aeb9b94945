"""Typing prices and utilities: one table for all of them, and a form that adds a row."""

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from typing import Any

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._dashboard.forms.prices import price_rows
from npvcore._dashboard.forms.prices.price_rows import ALL_ARMS, CLOCKS, KINDS, NEVER, Row, amount_of
from npvcore._dashboard.state import price_edits
from npvcore._dashboard.state.covariate_edits import free_columns
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, grid, show
from npvcore._dashboard.widgets.glossary import HELP
from npvcore._errors import InputError
from npvcore._formulas.writing import Amount
from npvcore._reporting.exhibits.prices import from_the_data
from npvcore._reporting.style import Style

_COLUMNS = [field.name for field in fields(Row)]
_TIMES = "With its unit, such as 3 months or 2 years."
_MEASURED = "A typed utility replaces the measured one. A typed cost adds to the recorded one."
_STOPS = "A column with the time or date at which each patient stopped. A blank means not yet."


class PriceForm:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._diagram, analysis = workspace, workspace.diagram, workspace.behind
        valuation = workspace.settings.valuation
        named = [*valuation.arms, *(item.arm for item in valuation.schedule if item.arm)]
        self._arms = [
            ALL_ARMS,
            *dict.fromkeys([*(analysis.arms if analysis and len(analysis.arms) > 1 else ()), *named]),
        ]
        in_use = [item.stops for item in valuation.schedule if item.stops]
        self._is_panel = bool(workspace.cohort and workspace.cohort.histories.is_panel)
        self._stops = list(dict.fromkeys([NEVER, *free_columns(workspace) * (not self._is_panel), *in_use]))
        found = from_the_data(analysis) if analysis and analysis.has_records and not workspace.waiting else {}
        self._rows = price_rows.rows_of(
            valuation, self._diagram, Style(analysis).time_unit[:-1] if analysis else "year", found
        )
        self._measured = [found.get(row.item, "") if row.item else "" for row in self._rows]

    def table(self) -> None:
        """A narrow screen shows the list in place of the grid."""
        with st.container(key="npv-wide"):
            self._grid()
        with st.container(key="npv-narrow", gap="xsmall"):
            for place, (row, measured) in enumerate(zip(self._rows, self._measured, strict=True)):
                save = partial(self._save_amount, place)
                label = show.plain(row.in_words)
                box = _box_for(row.kind)
                controls.bound(box, label, row.amount, save, f"price:{place}:{label}", placeholder=measured)

    def _save_amount(self, place: int, amount: Amount | None) -> None:
        self._save([replace(row, amount=amount) if at == place else row for at, row in enumerate(self._rows)])

    def _grid(self) -> None:
        rows = [
            vars(row) | {"measured": words} for row, words in zip(self._rows, self._measured, strict=True)
        ]
        own_row = "With no name, an arm's own row replaces the one for all arms."
        columns = {
            "name": grid.text(
                "Name", help="A row with a name adds to the others, and shows apart in the results."
            ),
            "kind": grid.choice("What", KINDS),
            "amount": grid.number("Amount", lambda row: _box_for(row["kind"]), help=HELP["formula"]),
            "where": grid.choice("Where", price_rows.places(self._diagram)),
            "arm": grid.choice("Arm", self._arms, help=own_row),
            "measured": grid.text("From the data", disabled=True, help=_MEASURED),
            "begins": grid.text("From, or at", help=_TIMES),
            "ends": grid.text("Until", help=_TIMES),
            "clock": grid.choice("Counted from", list(CLOCKS)),
            "source": grid.text("Source", help="The reports print it."),
            "stops": grid.choice("Stops at", self._stops, help=_STOPS),
        }
        has_items, has_stops = any(row.name for row in self._rows), any(row.stops for row in self._rows)
        shown = _COLUMNS[: None if has_stops else -1] if has_items else _COLUMNS[1:5]
        after_arm = shown.index("arm") + 1
        shown[after_arm:after_arm] = ["measured"] * any(self._measured)
        key = f"prices:{has_items}:{has_stops}"
        options = {"num_rows": "dynamic", "height": "content", "column_order": shown}
        grid.edit(key, rows, columns, self._save_table, "measured", **options)

    def adding(self) -> None:
        is_open = self._workspace.view.get("adding", False)
        with (
            st.expander("Add a price or a side effect", expanded=is_open),
            controls.form("add", self._add) as form,
        ):
            name, amount, kind, arm = st.columns(4)
            form.ask(name.text_input, "name", "Name", placeholder="Such as Drug")
            form.ask(amount.text_input, "amount", "Amount", help=HELP["formula"])
            form.ask(kind.selectbox, "kind", "What", options=KINDS)
            form.ask(arm.selectbox, "arm", "Arm", options=self._arms)
            where, begins, ends, clock = st.columns(4)
            form.ask(where.selectbox, "where", "Where", options=price_rows.places(self._diagram))
            form.ask(
                begins.text_input, "begins", "From, or at", placeholder="0, or such as 6 months", help=_TIMES
            )
            form.ask(ends.text_input, "ends", "Until", placeholder="No end, or such as 2 years", help=_TIMES)
            form.ask(clock.selectbox, "clock", "Counted from", options=list(CLOCKS))
            source, stops, button = st.columns([2, 1, 1], vertical_alignment="bottom")
            form.ask(source.text_input, "source", "Source", placeholder="Where the figure comes from")
            if not self._is_panel:
                form.ask(stops.selectbox, "stops", "Each patient stops at", options=self._stops, help=_STOPS)
            with button:
                form.button("Add", type="primary", width="stretch")

    def _add(self, typed: dict[str, str]) -> None:
        self._workspace.view["adding"] = True
        cells: dict[str, Any] = {name: text.strip() or None for name, text in typed.items()}
        row = replace(Row(**cells), amount=amount_of(typed["kind"], typed["amount"]))
        if row.amount is None:
            raise InputError("The new row has no amount. Type one.")
        if row.name is None and row.kind in price_rows.RUNNING and row.arm != ALL_ARMS:
            row = replace(row, name=f"Added cost of {row.arm}")  # Only an item adds to the shared price.
        self._save([*self._rows, row])

    def _save_table(self, before: grid.Rows, after: grid.Rows) -> None:
        names = [(before[place]["name"], row["name"]) for place, row in after.items() if place in before]
        renames = {old: new.strip() for old, new in names if old and new}
        self._save([Row(**{name: row[name] for name in _COLUMNS}) for row in after.values()], renames)

    def _save(self, rows: list[Row], renames: Mapping[str, str] | None = None) -> None:
        price_edits.set_prices(self._workspace, price_rows.valuation_of(rows, self._diagram), renames or {})


def _box_for(kind: str | None) -> controls.Box:
    return controls.Box(partial(amount_of, kind))


def measured_choice(workspace: Workspace, analysis: Analysis) -> None:
    names = {
        "state": "One mean for each state",
        "state_by_arm": "For each state in each arm",
        "curve": "Each patient's own curve",
        "model": "Own curve, with missed scores predicted",
    }
    if analysis.panel:
        del names["curve"], names["model"]
    keys, measured = controls.section("valuation"), analysis.records.pricing.measured
    text = "A mean for each state assumes that the arms differ only in where their patients are."
    keys.ask(
        st.radio,
        "measured_utilities",
        "How the scores become QALYs",
        value=measured,
        options=names,
        help=text,
    )
    if measured == "model":
        text = (
            "Added to every predicted score. Below 0, those who did not answer were worse than they seemed."
        )
        keys.ask(controls.NUMBER, "missing_shift", help=text, width=260)
