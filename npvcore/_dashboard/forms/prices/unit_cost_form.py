"""The unit cost of each item in the data, the price year with its index, and what is left out."""

from functools import partial

import streamlit as st

from npvcore._dashboard.frame import shell
from npvcore._dashboard.state import unit_cost_edits as edits
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, findings, grid, show
from npvcore._dashboard.widgets.glossary import HELP
from npvcore._errors import InputError, counted, listing
from npvcore._words import in_digits, name_key, year_in

_MOST_IN_SIGHT = 10
_FINANCIAL = "A financial year such as 2022/23 always counts as 2022."


def _typed_year(text: str) -> int | None:
    if (year := year_in(text)) is None and text.strip():
        raise InputError(f'"{text}" is not a year. Type one, such as 2023 or 2023/24.')
    return year


_YEAR = controls.Box(_typed_year, lambda year: str(year or ""))


class UnitCostForm:
    def __init__(self, workspace: Workspace) -> None:
        assert workspace.cohort is not None
        self._workspace, self._account = workspace, workspace.cohort.account
        self._valuation, self._costs = workspace.settings.valuation, edits.unit_costs(workspace)

    def of_items(self) -> None:
        if not (count := self._costs.items):
            return
        st.subheader("Unit costs", anchor=False)
        text = f"The data count {counted(count, 'item')}. Type what one of each costs, or use a list."
        show.caption(f"{text} {self._workspace.settings.report.data_note}")
        with st.expander("Paste or upload a list of unit costs"):
            self._list()
        self._items()
        self._what_is_left()
        st.subheader("Other prices, and utilities", anchor=False)

    def of_bills(self) -> None:
        """Where no items are counted, this matters less than the typed prices, and follows them."""
        if not self._costs.items:
            self._what_is_left()

    def _what_is_left(self) -> None:
        with st.container():
            findings.warnings(self._workspace.waiting, "waiting")
            if self._costs.items and self._workspace.analysis:
                shell.link("overview", "Every item is priced or left out: see the results")
        with st.container():
            if self._costs.unused:
                self._unused()
        if self._account.has_costs or self._valuation.price_year:
            self._year_and_perspective()

    def _items(self) -> None:
        costs, entries = self._costs, self._valuation.unit_costs
        rows = [
            ({} if at is None else dict(entries[at])) | {"item": name, "left_out": is_excluded}
            for name, at, is_excluded in zip(costs.names, costs.entries, costs.is_excluded, strict=False)
        ]
        waiting, label = set(costs.unpriced), "Only the items that wait for a unit cost"
        is_cut = costs.items > _MOST_IN_SIGHT and controls.view(st.toggle, label, "items that wait", False)
        columns = {
            "item": grid.text("Item", disabled=True),
            "cost": grid.number("Unit cost", controls.AMOUNT.or_formula, help=HELP["formula"]),
            "year": grid.number("Year", _YEAR, help=f"If blank, the price year. {_FINANCIAL}"),
            "source": grid.text("Source", help="The reports print it."),
            "left_out": grid.tick("Leave out", help="It then needs no unit cost. Its use is still shown."),
        }
        rows = [row for row in rows if is_cut and row["item"] in waiting] or rows
        grid.edit(f"unit costs:{is_cut}", rows, columns, self._save_items)

    def _save_items(self, before: grid.Rows, after: grid.Rows) -> None:
        cells = {
            row["item"]: {key: cell for key, cell in row.items() if cell != before[place][key]}
            for place, row in after.items()
        }
        edits.set_items(self._workspace, cells)

    def _unused(self) -> None:
        workspace, costs = self._workspace, self._costs
        nearest, waiting = edits.nearest(costs), costs.unpriced
        with st.expander(f"Of no item in the data: {counted(len(costs.unused), 'unit cost')}", bool(waiting)):
            columns = {
                "item": grid.text("Listed as", disabled=True),
                "cost": grid.number("Unit cost", disabled=True),
                "nearest": grid.text("Nearest item", disabled=True),
                "is_it": grid.tick("It is that item"),
                "match": grid.choice("Or choose its item", [*waiting, *costs.names]),
            }
            rows = [
                {"item": one.item, "cost": one.cost, "nearest": nearest.get(one.item)} for one in costs.unused
            ]

            grid.edit("unit costs of no item", rows, columns, self._save_matches, "item")
            controls.button("Remove them all", edits.remove_unused, workspace)

    def _save_matches(self, _: grid.Rows, after: grid.Rows) -> None:
        items = {row["item"]: row["nearest"] if row["is_it"] else row["match"] for row in after.values()}
        edits.match(self._workspace, {name: item for name, item in items.items() if item})

    def _list(self) -> None:
        left, right = st.columns(2, gap="large")
        with (
            left,
            controls.form("unit costs", lambda typed: edits.paste(self._workspace, typed["text"])) as form,
        ):
            form.ask(
                st.text_area, "text", "Cells copied from a spreadsheet", placeholder="Item | Unit cost | Year"
            )
            form.button("Use this list", type="primary")
        with right:
            controls.uploader("Or a CSV file or a workbook", partial(edits.upload, self._workspace))
            st.caption(f"Items are matched by name. A year and a source are optional. {_FINANCIAL}")

    def _year_and_perspective(self) -> None:
        valuation, costs, data = self._valuation, self._costs, self._workspace.settings.data
        years = {valuation.unit_costs[at].year or 0 for at in costs.in_use.values()} - {0}
        years.update(self._account.bill_years)
        left_out = set(map(name_key, valuation.excluded_categories))
        bills = costs.categories[costs.items :]
        chosen = [name for name in bills if name_key(name) in left_out]
        with st.expander("Price year and perspective", bool(years or chosen or valuation.price_year)):
            with st.container(horizontal=True, vertical_alignment="bottom"):
                keys = controls.section("valuation")
                keys.ask(_YEAR, "price_year", help=f"The reports print it. {_FINANCIAL}", width=140)
                if years and valuation.price_year is None:
                    keys.offer(f"Use {max(years)}", price_year=max(years))
                if data.inflate_bills or (self._account.has_dates and self._account.money_used):
                    controls.section("data").ask(
                        st.checkbox, "inflate_bills", "Bring dated bills to that year"
                    )
            with st.container():
                if valuation.price_index or (valuation.price_year and years - {valuation.price_year}):
                    self._index(years - {valuation.price_year})
            if chosen or (bills and costs.categories[1:]):
                kept = [
                    name
                    for name in valuation.excluded_categories
                    if name_key(name) not in map(name_key, bills)
                ]
                keys.ask(
                    st.multiselect,
                    "excluded_categories",
                    "Categories of bills to leave out",
                    value=chosen,
                    options=bills,
                    save=lambda names: keys.change(excluded_categories=[*kept, *names]),
                )

    def _index(self, years: set[int]) -> None:
        valuation = self._valuation
        index = {int(year): value for year, value in valuation.price_index.items()}
        lacking = valuation.lacking_in_index(years) if years else []
        rows = [{"year": year, "value": index.get(year)} for year in sorted({*index, *lacking})]
        columns = {"year": grid.number("Year", _YEAR), "value": grid.number("Price index", controls.RATIO)}
        left, right = st.columns([1, 2], gap="large")
        with left:
            grid.edit("price index", rows, columns, self._save_index, num_rows="dynamic", height="content")
        with right:
            st.caption(
                "Type or paste the level of your index in each year, such as 100 and 103.2, and not its "
                "yearly rise. None is built in."
            )
            factors = [
                f"{year} by {in_digits(valuation.to_price_year(year), 4)}"
                for year in sorted(years)
                if valuation.price_year and not lacking
            ]
            show.caption(f"Still needed: {listing(lacking, 30)}." * bool(lacking))
            show.caption(f"Amounts are multiplied: those of {listing(factors, 30)}." * bool(factors))

    def _save_index(self, _: grid.Rows, after: grid.Rows) -> None:
        rows = [row for row in after.values() if row["value"] is not None]
        index = {str(row["year"]): row["value"] for row in rows if row["year"]}
        if len(index) < len(rows):
            raise InputError("Each figure of the index needs a year of its own. Type or correct the years.")
        self._workspace.change(valuation={"price_index": index})
