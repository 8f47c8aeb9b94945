"""The grid of named parameters, and the box that takes a pasted block."""

from collections.abc import Mapping
from typing import Any

import streamlit as st

from npvcore._dashboard.state.parameters import cells, edits
from npvcore._dashboard.state.parameters.cells import Keys
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, grid, refusals, show
from npvcore._errors import InputError
from npvcore._formulas.tree import renamed
from npvcore._parameters.named import Named
from npvcore._parameters.parameter import Parameter
from npvcore._reporting.table import Column, Table
from npvcore._settings.mentions import uses
from npvcore._settings.parameters import NamedParameter
from npvcore._words import in_a_row, in_digits

FIGURE = controls.Box(lambda text: cells.required_number(text) if text.strip() else None, cells.in_full)
_TEXTS = ("source", "label", "unit")
_FOLDED = ("low", "high", "label", "unit")
_ALL_COLUMNS = "parameters' columns"
_RESTARTS = "parameters' restarts"
_VALUE = "A number, or a formula such as 2 * weight * price. Counts such as beta(2 of 100) need none."
_RESULT = "What a formula gives, and the 95% limits of a distribution."
_RANGE = "An end of its bar in the tornado. If blank, its 95% limit, or else a fifth either way."
_EXAMPLE = (
    "Name | Value | Distribution\nweight | 75\nmg_price | 6 | gamma(se 1.5)\nmonthly | 2 * weight * mg_price"
)


class ParameterForm:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace

    def table(self) -> None:
        """What follows from the grid stands beside it, since a grid whose cells change loses the keyboard."""
        rows = self._rows()
        columns = {
            "name": grid.text("Name", help="A new name rewrites every formula that uses it."),
            "value": grid.text("Value or formula", help=_VALUE),
            "distribution": grid.text("Distribution", help=f"Such as {cells.EXAMPLES}."),
            "low": grid.number("Low", FIGURE, help=_RANGE),
            "high": grid.number("High", FIGURE, help=_RANGE),
            "source": grid.text("Source", help="The reports print it."),
            "label": grid.text("Label", help="What the reports call it."),
            "unit": grid.text("Unit", help="The reports print it. Nothing is converted."),
        }
        in_use = {key for row in rows for key in _FOLDED if row.get(key) is not None}
        in_use |= {"low", "high"} if in_use & {"low", "high"} else set()
        shows_all = self._workspace.view.get(_ALL_COLUMNS, False)
        shown = tuple(key for key in columns if shows_all or key in in_use or key not in _FOLDED)
        key = f"parameters:{hash(shown)}:{self._workspace.view.get(_RESTARTS)}"
        options = {"num_rows": "dynamic", "height": "content", "column_order": shown}
        left, right = st.columns([3, 1], gap="xxsmall")
        with left, st.container(key="npv-parameters"):
            grid.edit(key, rows, columns, self._save, None, **options)
        with right, refusals.confined("the parameters' distributions"):
            self._results()

    def notes(self) -> None:
        show.caption(
            "Type in the last row to add one. A name can then stand for a price, a utility, a probability "
            f"or a ratio, alone or in a formula. Type a distribution as {cells.EXAMPLES}."
        )
        controls.view(st.toggle, "Columns for the tornado's ranges, labels and units", _ALL_COLUMNS, False)
        if analysis := self._workspace.analysis:
            show.caption("\n".join(note.text for note in analysis.findings.on_parameters(are_serious=False)))

    def _rows(self) -> list[grid.Row]:
        settings = self._workspace.settings
        rows = {name: _row(name, entry) for name, entry in settings.parameters.items()}
        for name in (
            name for block in settings.correlations if block.covariance for name in block.parameters
        ):
            rows[name]["distribution"] = rows[name]["distribution"] or cells.BY_COVARIANCE
        return list(rows.values())

    def _results(self) -> None:
        settings = self._workspace.settings
        every = Named(settings).every
        results = [_result(every[name]) for name in settings.parameters] or [""]
        config = {"Result": st.column_config.TextColumn(help=_RESULT)}
        st.dataframe({"Result": results}, height="content", hide_index=True, column_config=config)

    def uses(self) -> None:
        settings = self._workspace.settings
        if names := list(settings.parameters):
            places = uses(settings)
            users = ["; ".join(edits.uses_in_words(settings, places.get(name, ()))) for name in names]
            with st.expander("Where each is used"):
                show.table(Table("Uses of the parameters", [Column("Name", names), Column("Used in", users)]))

    def pasting(self) -> None:
        workspace = self._workspace
        is_empty = not (workspace.settings.parameters or workspace.settings.tables)
        with (
            st.expander("Paste parameters, a covariance or a look-up table", expanded=is_empty),
            controls.form("paste parameters", lambda typed: edits.paste(workspace, typed["text"])) as form,
        ):
            label = "Cells copied from a spreadsheet"
            form.ask(st.text_area, "text", label, placeholder=_EXAMPLE, height=140)
            show.caption(
                "A list may have a paper's headings, such as Mean, SE and 95% CI. A matrix has its names "
                "above and beside it, and may be a triangle, next to its coefficients. A look-up table has "
                "its keys first, and its name above its values. Leave a blank row between one and the next."
            )
            form.button("Use this block", type="primary")

    def _save(self, before: grid.Rows, after: grid.Rows) -> None:
        """Only the cells that were edited are read. A row whose name alone is new has been renamed."""
        held = self._workspace.settings.parameters
        old_rows, new_rows = grid.filled(before), grid.filled(after)
        names = [str(row.get("name", "")).strip() for row in new_rows.values()]
        parameters: dict[str, Keys] = {}
        typed: dict[str, grid.Row] = {}
        renames = {}
        for (place, row), name in zip(new_rows.items(), names, strict=True):
            old = old_rows.get(place, {})
            old_name = old.get("name", "").strip()
            edited = typed[name] = {key: row.get(key) for key in old | row if row.get(key) != old.get(key)}
            _refuse_unfit(name, names)
            if (
                name == old_name
                and old.get("distribution") == cells.BY_COVARIANCE
                and "distribution" not in row
            ):
                raise InputError(f'The covariance below gives "{name}" its distribution. Change it there.')
            if edited.keys() == {"name"} and old_name not in names and name not in held:
                renames[old_name] = name
            is_same = name == old_name or old_name in renames
            parameters[name] = _keys(
                name, held.get(old_name) if is_same else None, edited if is_same else row
            )
        for keys in parameters.values():
            if isinstance(keys.get("value"), str):
                keys["value"] = renamed(keys["value"], renames)
        was = {renames.get(row["name"], row["name"]): row for row in self._rows()}
        edits.set_parameters(self._workspace, parameters, renames)
        if any(_is_stale(was.get(row["name"], {}), row, typed.get(row["name"], {})) for row in self._rows()):
            self._workspace.view[_RESTARTS] = self._workspace.view.get(_RESTARTS, 0) + 1


def _is_stale(before: grid.Row, after: grid.Row, typed: grid.Row) -> bool:
    """Whether an edit reached other cells, or gave an error as a share of a value that may yet change."""
    has_moved = any(cell != before.get(key) for key, cell in after.items() if key not in typed)
    return has_moved or "%" in (typed.get("distribution") or "")


def _row(name: str, entry: NamedParameter) -> grid.Row:
    keys = edits.keys_of(entry)
    row = {"name": name, "value": cells.in_full(entry.value), "distribution": cells.distribution_text(keys)}
    ends = () if entry.distribution == "uniform" else ("low", "high")
    return {key: text or None for key, text in row.items()} | {key: keys.get(key) for key in (*ends, *_TEXTS)}


def _result(parameter: Parameter) -> str:
    """A long name is shortened, to leave room for the figures."""
    name = parameter.label if len(parameter.label) <= 16 else f"{parameter.label[:7]}…{parameter.label[-7:]}"
    if parameter.formula and parameter.formula.times:
        return f"{name} changes with {in_a_row(sorted(parameter.formula.times))}"
    is_short = abs(parameter.value) < 1000
    value = in_digits(float(f"{parameter.value:.4g}") if is_short else parameter.value, 4)
    if parameter.distribution:
        low, high = (in_digits(end, 3) for end in parameter.distribution.limits)
        value += f" ({low} to {high})"
    return f"{name} = {value}"


def _refuse_unfit(name: str, names: list[str]) -> None:
    if not name:
        raise InputError("A row has no name. Type one, such as drug_cost, or delete the row.")
    if names.count(name) > 1:
        raise InputError(f'Two parameters are named "{name}". Give each its own name.')


def _keys(name: str, entry: NamedParameter | None, edited: Mapping[str, Any]) -> Keys:
    """A parameter's keys once those cells are read."""
    changes = {key: edited[key] for key in ("low", "high", *_TEXTS) if key in edited}
    try:
        if "value" in edited:
            text = (edited["value"] or "").strip()
            changes["value"] = cells.value_in(text) if text else None
        if "distribution" in edited:
            value = changes.get("value", entry.value if entry else None)
            changes |= {"distribution": None} | cells.distribution_in(edited["distribution"] or "", value)
    except InputError as error:
        raise InputError(f'In the row of "{name}": {error}') from None
    return edits.amended(entry, changes)
