"""A Markov model's effects, all that its matrix cannot hold, and its cohort."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import streamlit as st

from npvcore._core.diagram import arrow_label
from npvcore._dashboard.forms.markov import remarks
from npvcore._dashboard.state import matrix, model_edits
from npvcore._dashboard.state.amounts import number_or_formula
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, grid, show, times
from npvcore._dashboard.widgets.grid import Row
from npvcore._errors import InputError
from npvcore._formulas.writing import Amount, typed
from npvcore._reporting.exhibits.markov import KINDS
from npvcore._settings.parsing import as_dict
from npvcore._settings.section import FAMILIES
from npvcore._settings.without_records import Effect, Entry, TransitionEntry
from npvcore._words import capitalised, family_label, in_digits

_WHAT = {kind: words for kind, words in KINDS.items() if kind != "family"}
_WHAT |= {name: capitalised(f"{family_label(name)} curve") for name in FAMILIES}
_RATIOS = {"hazard_ratio": "Hazard ratio", "relative_risk": "Relative risk"}
_CLOCKS = {"study": "The start", "state": "Entering the state"}
_LIMITS = {"lower": "Lower 95%", "upper": "Upper 95%"}
_CURVE = "For a curve, each parameter by name, for times in years: shape = 1.1; scale = 12.5"


class EntriesForm:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._cohort = model_edits.cohort_of(workspace)
        self._states = workspace.sketch.states

    def effects(self) -> None:
        cohort = self._cohort
        if cohort.effects:
            ends = {None: "Any state"} | {state: state for state in self._states}
            columns = {"kind": grid.choice("Effect", _RATIOS)}
            columns["ratio"] = grid.number("Value", controls.RATIO.or_formula)
            columns |= {end: grid.number(label, controls.RATIO) for end, label in _LIMITS.items()}
            columns |= {end: grid.choice(end.capitalize(), ends) for end in ("from", "to")}
            st.markdown("**Effects of treatment**")
            self._grid("effects", columns, _effect_cells, _effect)
        with st.container():
            remarks.beside(self._workspace, "effects")
        with st.expander("Add an effect of treatment"), controls.form("effect", self._add_effect) as form:
            arm, kind, *numbers = st.columns([3, 3, 2, 2, 2])
            form.ask(arm.selectbox, "arm", "In the arm", options=cohort.arms[::-1])
            kinds = _RATIOS if cohort.cycle else {"hazard_ratio": _RATIOS["hazard_ratio"]}
            text = "A hazard ratio multiplies a rate, and a relative risk a cycle's probability."
            form.ask(kind.selectbox, "kind", "Kind of effect", options=kinds, help=text)
            for column, (key, label) in zip(numbers, ({"ratio": "Ratio"} | _LIMITS).items(), strict=True):
                box = controls.RATIO.or_formula if key == "ratio" else controls.RATIO
                form.ask(column.text_input, key, label, box.read)
            on, until, source, button = st.columns([3, 3, 4, 2], vertical_alignment="bottom")
            arrows = {arrow: arrow_label(*arrow) for arrow in self._workspace.sketch.arrows}
            form.ask(on.selectbox, "ends", "On", options={(None, None): "Every transition"} | arrows)
            form.ask(
                until.text_input,
                "until",
                "Lasts for",
                times.typed_time,
                placeholder="No end, or such as 2 years",
            )
            form.ask(source.text_input, "source", "Source", placeholder="Where the figure comes from")
            with button:
                form.button("Add", type="primary", width="stretch")

    def every_transition(self) -> None:
        columns = {end: grid.choice(end.capitalize(), self._states) for end in ("from", "to")}
        columns |= {
            "kind": grid.choice("What", _WHAT),
            "value": grid.text("Value", help=_CURVE),
            "se": grid.text("Standard error", help=_CURVE),
            "clock": grid.choice("Time counts from", _CLOCKS),
        }
        self._grid("moves", columns, _transition_cells, _transition)
        show.formulas(amount for entry in self._cohort.transitions for _, amount in entry.formulas)
        st.caption("Entries for one transition add up. Type in the last row to add one.")

    def cohort(self) -> None:
        cohort = self._cohort
        keys, tree = controls.section("cohort"), self._workspace.settings.tree
        with st.container(horizontal=True, vertical_alignment="bottom"):
            if not tree:
                controls.bound(
                    st.text_input,
                    "Where they start",
                    _in_text(cohort.start),
                    self._set_start,
                    placeholder=f"All in {self._states[0]}, or such as {self._states[0]} = 0.8; …",
                )
            if cohort.cycle:
                options = {"rates": "They compete", "death_first": "Death comes first"}
                text = (
                    "If death comes first, the chances of other transitions are for those who survive the "
                    "cycle."
                )
                label = "Death and other transitions in one cycle"
                keys.ask(st.selectbox, "competing", label, options=options, help=text, width=250)
            if not (tree and tree.draws):
                keys.ask(st.number_input, "draws", "Draws", step=1000, width=140)
        show.formulas(() if tree else cohort.start.values())

    def _set_start(self, text: str) -> None:
        start = _by_name(text, "Well = 0.8; Ill = 0.2", names=self._states)
        model_edits.retype(self._workspace, start=start)

    def _grid(
        self,
        key: model_edits.Key,
        own: dict[str, grid.Column],
        cells: Callable[[Any], Row],
        read: Callable[[Row], Row],
    ) -> None:
        """``cells`` gives an entry's cells that are not simply its keys, and ``read`` a row's keys."""
        arms = self._cohort.arms
        columns = own | {
            "arm": grid.choice("Arm", {None: "All arms"} | {arm: arm for arm in arms}),
            "after": grid.number("From year", times.YEARS),
            "until": grid.number("Until year", times.YEARS),
            "name": grid.text("Name", help="Entries of one name share a draw."),
            "source": grid.text("Source", help="The reports print it."),
        }

        def entries() -> Sequence[Entry]:
            cohort = model_edits.cohort_of(self._workspace)
            return cohort.transitions if key == "moves" else cohort.effects

        def save(before: grid.Rows, after: grid.Rows) -> None:
            edited = _edited(entries(), grid.filled(before), grid.filled(after), read)
            model_edits.set_entries(self._workspace, key, edited)

        every = [as_dict(entry) | cells(entry) for entry in entries()]
        rows = [{name: keys.get(name) for name in columns} for keys in every]
        grid.edit(
            f"{key}:{hash((self._states, arms))}", rows, columns, save, num_rows="dynamic", height="content"
        )

    def _add_effect(self, row: Row) -> None:
        row["from"], row["to"] = row.pop("ends")
        effects = model_edits.cohort_of(self._workspace).effects
        model_edits.set_entries(self._workspace, "effects", [*effects, _effect(row)])


def _edited(
    entries: Sequence[Entry], before: grid.Rows, after: grid.Rows, read: Callable[[Row], Row]
) -> list[Row]:
    """The entries with only what was edited changed, since a cell shows no more than ten figures."""
    held = dict(zip(before, map(as_dict, entries), strict=True))
    edited = []
    for index, row in after.items():
        if row == before.get(index):
            edited.append(held[index])
            continue
        old = read(before[index]) if index in before else {}
        new = read(row)
        changes = {key: new.get(key) for key in old | new if new.get(key) != old.get(key)}
        entry = held.get(index, {}) | changes
        edited.append({key: value for key, value in entry.items() if value is not None})
    return edited


def _effect_cells(effect: Effect) -> Row:
    kind = "relative_risk" if effect.hazard_ratio is None else "hazard_ratio"
    return {"kind": kind, "ratio": getattr(effect, kind)}


def _transition_cells(transition: TransitionEntry) -> Row:
    kind = transition.kinds[0]
    value = None if transition.rest else getattr(transition, kind)
    if transition.family:
        value = transition.parameters | {
            f"knot {place}": knot for place, knot in enumerate(transition.knots, 1)
        }
    cells = {"value": _in_text(value) or None, "se": _in_text(transition.se) or None}
    return cells | {"kind": transition.family or kind, "clock": transition.clock}


def _in_text(value: float | Mapping[str, float] | None) -> str:
    """As it is typed: a number or a formula, or several by name."""
    if isinstance(value, Mapping):
        return "; ".join(f"{name} = {_in_text(one)}" for name, one in value.items())
    amount = "" if value is None else typed(value)
    return amount if isinstance(amount, str) else in_digits(amount, 10, grouped=False)


def _amount(text: str) -> Amount | None:
    return number_or_formula(text, _number)


def _number(text: str) -> float | None:
    return matrix.number_in(text, ",")


def _by_name(
    text: str, example: str, read: Callable[[str], Amount | None] = _amount, names: Sequence[str] = ()
) -> dict[str, Amount | None]:
    """A name ends at the first =, since a formula may have others, unless it is one of the ``names``."""
    name = "|".join([*(re.escape(name) for name in names if "=" in name), "[^=]*"])
    pairs = [re.findall(rf"(?s)\s*({name})\s*=?(.*)", part)[0] for part in text.split(";") if part.strip()]
    if not all(name.strip() and value.strip() for name, value in pairs):
        raise InputError(f'"{text}" cannot be read. Type it as {example}.')
    return {name.strip(): read(value.strip()) for name, value in pairs}


def _keys_in(row: Row) -> Row:
    """The cells that are an entry's keys as they stand."""
    return {
        key: cell for key, cell in row.items() if key not in ("kind", "ratio", "value") and cell is not None
    }


def _effect(row: Row) -> Row:
    if row.get("ratio") is None:
        raise InputError("An effect has no ratio. Type one, such as 0.7.")
    return _keys_in(row) | {row.get("kind", "hazard_ratio"): row["ratio"]}


def _transition(row: Row) -> Row:
    kind = row.get("kind")
    if not (kind and {"from", "to"} <= set(row)) or ("value" in row) == (kind == "rest"):
        raise InputError(
            "Each entry needs its two states, what it is, and a value unless it takes all who are left. "
            "Complete it."
        )
    transition = _keys_in(row)
    example = "shape = 1.1; scale = 12.5"
    if kind not in FAMILIES:
        value = matrix.REST if kind == "rest" else matrix.typed_in(row["value"], kind)
        keys = {"rest": True} if value == matrix.REST else {kind: value}
        return transition | keys | {"se": _number(row.get("se", ""))}
    parameters = _by_name(row["value"], example)
    knots = [parameters.pop(name) for name in list(parameters) if name.startswith("knot")]
    return transition | {
        "family": kind,
        "parameters": parameters,
        "knots": knots,
        "se": _by_name(row.get("se", ""), example, _number) or None,
    }
