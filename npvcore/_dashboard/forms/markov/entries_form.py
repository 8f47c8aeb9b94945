"""A Markov model's effects, all that its matrix cannot hold, and its cohort."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
import streamlit as st

from npvcore._core.diagram import arrow_label
from npvcore._dashboard.forms.markov import remarks
from npvcore._dashboard.state import matrix, model_edits, questions
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, times
from npvcore._dashboard.widgets.grid import Cell, grid, number_column
from npvcore._data.files.numbers import typed_ratio
from npvcore._errors import InputError
from npvcore._reporting.exhibits.markov import KINDS, in_brief
from npvcore._settings.parsing import as_dict
from npvcore._settings.section import FAMILIES
from npvcore._settings.without_records import Entry, TransitionEntry
from npvcore._words import capitalised, family_label, in_digits

_ALL, _ANY = "All arms", "Any state"
_WHAT = {words: kind for kind, words in KINDS.items() if kind != "family"} | {
    capitalised(f"{family_label(name)} curve"): name for name in FAMILIES
}
_RATIOS = {"Hazard ratio": "hazard_ratio", "Relative risk": "relative_risk"}
_CLOCKS = {"The start": "study", "Entering the state": "state"}
_CURVE = "For a curve, each parameter by name, for times in years: shape = 1.1; scale = 12.5"
Row = dict[str, Any]


class EntriesForm:
    def __init__(self, workspace: Workspace) -> None:
        assert workspace.settings.cohort is not None
        self._workspace, self._cohort, self._states = (
            workspace,
            workspace.settings.cohort,
            workspace.sketch.states,
        )
        text = st.column_config.TextColumn
        self._shared = {
            "arm": st.column_config.SelectboxColumn("Arm", options=[_ALL, *self._cohort.arms]),
            "after": number_column("From year"),
            "until": number_column("Until year"),
            "name": text("Name", help="Entries of one name share a draw."),
            "source": text("Source", help="The reports print it."),
        }

    def effects(self) -> None:
        cohort = self._cohort
        if cohort.effects:
            rows = [
                {
                    "kind": "Relative risk" if one.hazard_ratio is None else "Hazard ratio",
                    "ratio": one.relative_risk if one.hazard_ratio is None else one.hazard_ratio,
                    "lower": one.lower,
                    "upper": one.upper,
                    "from": one.origin or _ANY,
                    "to": one.to or _ANY,
                    **_whose(one),
                }
                for one in cohort.effects
            ]
            ends = {
                key: st.column_config.SelectboxColumn(key.capitalize(), options=[_ANY, *self._states])
                for key in ("from", "to")
            }
            columns = {
                "kind": st.column_config.SelectboxColumn("Effect", options=list(_RATIOS)),
                "ratio": number_column("Value"),
            }
            columns |= {"lower": number_column("Lower 95%"), "upper": number_column("Upper 95%"), **ends}
            st.markdown("**Effects of treatment**")
            self._grid("effects", rows, columns, ("ratio", "lower", "upper"))
        with st.container():
            remarks.beside(self._workspace, "effects")
        with st.expander("Add an effect of treatment"), controls.form("effect", self._add_effect) as submit:
            arm, kind, ratio, lower, upper = st.columns([3, 3, 2, 2, 2])
            arm.selectbox("In the arm", cohort.arms[::-1], key="effect:arm")
            kind.selectbox(
                "Kind of effect",
                list(_RATIOS)[: 1 + bool(cohort.cycle)],
                key="effect:kind",
                help="A hazard ratio multiplies a rate, and a relative risk a cycle's probability.",
            )
            for column, key, label in (
                (ratio, "ratio", "Ratio"),
                (lower, "lower", "Lower 95%"),
                (upper, "upper", "Upper 95%"),
            ):
                column.text_input(label, key=f"effect:{key}")
            transition, until, source, button = st.columns([3, 3, 4, 2], vertical_alignment="bottom")
            transitions = {(_ANY, _ANY): "Every transition"} | {
                arrow: arrow_label(*arrow) for arrow in self._workspace.sketch.arrows
            }
            transition.selectbox("On", transitions, format_func=transitions.__getitem__, key="effect:move")
            until.text_input("Lasts for", key="effect:until", placeholder="No end, or such as 2 years")
            source.text_input("Source", key="effect:source", placeholder="Where the figure comes from")
            with button:
                submit("Add", type="primary", width="stretch")

    def every_transition(self) -> None:
        choice, text = st.column_config.SelectboxColumn, st.column_config.TextColumn
        rows = [
            {
                "from": transition.origin,
                "to": transition.to,
                "kind": next(
                    words
                    for words, kind in _WHAT.items()
                    if kind == (transition.family or transition.kinds[0])
                ),
                "value": _value_in_words(transition),
                "se": in_brief(transition.se) if isinstance(transition.se, dict) else _as_text(transition.se),
                "clock": next(words for words, clock in _CLOCKS.items() if clock == transition.clock),
                **_whose(transition),
            }
            for transition in self._cohort.transitions
        ]
        columns = {key: choice(key.capitalize(), options=self._states) for key in ("from", "to")}
        columns |= {
            "kind": choice("What", options=list(_WHAT)),
            "value": text("Value", help=_CURVE),
            "se": text("Standard error", help=_CURVE),
        }
        self._grid("moves", rows, columns | {"clock": choice("Time counts from", options=list(_CLOCKS))}, ())
        st.caption("Entries for one transition add up. Type in the last row to add one.")

    def cohort(self) -> None:
        workspace, cohort = self._workspace, self._cohort
        keys = controls.section("cohort")
        with st.container(horizontal=True, vertical_alignment="bottom"):
            controls.bound(
                st.text_input,
                "Where they start",
                in_brief(cohort.start),
                lambda text: workspace.type_model(start=_by_name(text, "Well = 0.8; Ill = 0.2")),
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
            keys.ask(st.number_input, "draws", "Draws", step=1000, width=140)

    def _grid(
        self, key: model_edits.Key, rows: list[Row], columns: dict[str, Any], numbers: tuple[str, ...]
    ) -> None:
        every = columns | self._shared
        types = {name: float if name in (*numbers, "after", "until") else "string" for name in every}

        def save(before: pd.DataFrame, after: pd.DataFrame) -> None:
            cohort = model_edits.cohort_of(self._workspace)
            held = getattr(cohort, cohort.spelt()[key])
            entries = _edited(
                held, _filled(before), _filled(after), _transition if key == "moves" else _effect
            )
            model_edits.set_entries(self._workspace, key, entries)

        frame = pd.DataFrame(rows, columns=list(every)).astype(types)
        grid(
            f"{key}:{hash((self._states, self._cohort.arms, questions.closed(self._workspace)))}",
            frame,
            save,
            read=_read,
            num_rows="dynamic",
            height="content",
            column_config=every,
        )

    def _add_effect(self) -> None:
        row = {key: st.session_state[f"effect:{key}"] for key in ("arm", "kind", "source")}
        row |= {key: typed_ratio(st.session_state[f"effect:{key}"]) for key in ("ratio", "lower", "upper")}
        row |= dict(zip(("from", "to"), st.session_state["effect:move"], strict=True))
        effect = _effect(row | {"until": times.typed_time(st.session_state["effect:until"])})
        effects = model_edits.cohort_of(self._workspace).effects
        model_edits.set_entries(self._workspace, "effects", [*effects, effect])
        if not questions.pending(self._workspace):
            for key in ("ratio", "lower", "upper", "until", "source"):
                st.session_state[f"effect:{key}"] = ""


def _read(cell: Cell, text: str) -> float | None:
    return times.typed_time(text, "years") if cell.column in ("after", "until") else typed_ratio(text)


def _filled(table: pd.DataFrame) -> dict[object, Row]:
    """The cells that hold something, by the index of their row."""
    rows = {
        index: {name: cell for name, cell in row.items() if not pd.isna(cell) and cell != ""}
        for index, row in table.to_dict("index").items()
    }
    return {index: row for index, row in rows.items() if row}


def _edited(
    entries: Sequence[Entry], before: dict[object, Row], after: dict[object, Row], read: Callable[[Row], Row]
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


def _whose(entry: Entry) -> Row:
    return {
        "arm": entry.arm or _ALL,
        "after": entry.after or None,
        "until": entry.until,
        "name": entry.name,
        "source": entry.source,
    }


def _as_text(value: float | None) -> str:
    return "" if value is None else in_digits(value, 10, grouped=False)


def _value_in_words(transition: TransitionEntry) -> str:
    if transition.family:
        return in_brief(
            transition.parameters | {f"knot {place}": knot for place, knot in enumerate(transition.knots, 1)}
        )
    return "" if transition.rest else _as_text(getattr(transition, transition.kinds[0]))


def _by_name(text: str, example: str) -> dict[str, float | None]:
    pairs = [part.rpartition("=") for part in text.split(";") if part.strip()]
    if not all(name.strip() and value.strip() for name, _, value in pairs):
        raise InputError(f'"{text}" cannot be read. Type it as {example}.')
    return {name.strip(): matrix.number_in(value, ",") for name, _, value in pairs}


def _common(row: Row) -> Row:
    kept = {
        key: row[key]
        for key in ("from", "to", "arm", "after", "until", "name", "source", "lower", "upper")
        if key in row
    }
    return {key: value for key, value in kept.items() if value not in (_ALL, _ANY, None)}


def _effect(row: Row) -> Row:
    if row.get("ratio") is None:
        raise InputError("An effect has no ratio. Type one, such as 0.7.")
    return _common(row) | {_RATIOS[row.get("kind", "Hazard ratio")]: row["ratio"]}


def _transition(row: Row) -> Row:
    kind = _WHAT.get(row.get("kind", ""))
    if not (kind and {"from", "to"} <= set(row)) or ("value" in row) == (kind == "rest"):
        raise InputError(
            "Each entry needs its two states, what it is, and a value unless it takes all who are left. "
            "Complete it."
        )
    transition, example = (
        _common(row) | {"clock": _CLOCKS[row.get("clock", "The start")]},
        "shape = 1.1; scale = 12.5",
    )
    if kind not in FAMILIES:
        value = kind == "rest" or matrix.typed_in(row["value"], kind)
        return transition | {kind: value, "se": matrix.number_in(row.get("se", ""), ",")}
    parameters = _by_name(row["value"], example)
    knots = [parameters.pop(name) for name in list(parameters) if name.startswith("knot")]
    return transition | {
        "family": kind,
        "parameters": parameters,
        "knots": knots,
        "se": _by_name(row.get("se", ""), example) or None,
    }
