"""The analyst's own diagram with typed rates: exact results, and cohorts simulated from it."""

from typing import Any

import pandas as pd
import streamlit as st

from npvcore._analysis.study import Study
from npvcore._core.diagram import Diagram, arrow_label
from npvcore._dashboard.frame import shell
from npvcore._dashboard.state.sketch import TEMPLATES, Sketch
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, show
from npvcore._dashboard.widgets.glossary import HELP
from npvcore._dashboard.widgets.grid import grid, number_column
from npvcore._data.files.file import File
from npvcore._errors import Path
from npvcore._reporting.exhibits import lessons as exhibits
from npvcore._reporting.table import to_csv
from npvcore._simulation.cohort import simulate
from npvcore._simulation.process import Process

_ARMS = ("Usual care", "Treatment")
_USUAL_COST = 1000.0


def sandbox(workspace: Workspace) -> None:
    sketch = workspace.sketch if workspace.sketch.arrows else Sketch.from_arrows(TEMPLATES["Illness–death"])
    diagram, valuation = Sketch.from_arrows(sketch.diagram.arrows).diagram, workspace.settings.valuation
    horizon = workspace.analysis.horizon if workspace.analysis else valuation.horizon or 5.0
    st.markdown(
        "Type how fast patients move and what they cost, and get exact results with no data. The states and "
        "arrows are those of the Diagram page, and the discount rate and the horizon are the sidebar's. "
        "Fill a *with treatment* cell for a second arm."
    )
    moves, states = _tables(workspace, diagram)
    start = controls.view(
        st.selectbox,
        "Everyone starts in",
        "learn start",
        diagram.living[0],
        options=diagram.living,
        width=300,
    )
    arms = {name: _process(diagram, moves, states, start, treated) for treated, name in enumerate(_ARMS)}
    if arms[_ARMS[0]] == arms[_ARMS[1]]:
        del arms[_ARMS[1]]
    valuation = valuation.model_copy(update={"horizon": horizon})
    show.table(exhibits.sandbox_table(arms, valuation))
    if valuation.schedule or valuation.discount_steps:
        st.caption("The sandbox does not use the named lines of the Prices page, or later discount rates.")
    show.charts([exhibits.sandbox_chart(name, process, horizon) for name, process in arms.items()], 320)

    st.subheader("Simulate a cohort from it", anchor=False)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        patients = controls.view(
            st.number_input,
            "Patients in each arm",
            "learn cohort",
            500,
            min_value=20,
            max_value=100_000,
            step=100,
        )
        lost = controls.view(
            st.slider,
            "Censored before the horizon (%)",
            "learn lost",
            40,
            min_value=0,
            max_value=70,
            step=10,
            help="Of those who would have lived that long. " + HELP["censoring"],
        )
        text = "The same seed gives the same cohort."
        seed = controls.view(st.number_input, "Seed", "learn seed", 1, min_value=0, help=text)

    def table() -> bytes:
        follow_up = (0, 100 * horizon / lost) if lost else horizon
        return to_csv(simulate(arms, patients, follow_up=follow_up, seed=seed).drop(columns="x"))

    def analyse() -> None:
        given: dict[Path, Any] = {
            ("valuation", key): getattr(valuation, key)
            for key in ("discount_rate", "effect_discount_rate", "horizon", "compounding", "currency")
        }
        given |= {
            ("valuation", "utilities"): arms[_ARMS[0]].utilities,
            ("data", "time_unit"): "years",
            ("diagram",): diagram.as_settings() | {"positions": sketch.chosen_places},
            ("report", "title"): "Sandbox cohort",
            ("report", "data_note"): "Simulated in the sandbox, from invented rates and prices.",
        }
        workspace.start_afresh(Study(File("simulated-cohort.csv", table())), given)

    with st.container(horizontal=True):
        if st.button(
            "Analyse this cohort",
            type="primary",
            help="It replaces the analysis in hand; Undo brings that back.",
        ):
            with workspace.step():
                analyse()
            shell.go_to("overview")
        show.download("Download it", table, "simulated-cohort.csv", "text/csv")


def _tables(workspace: Workspace, diagram: Diagram) -> tuple[pd.DataFrame, pd.DataFrame]:
    """They start from the typed prices, or else from round numbers, and keep what is typed in them."""
    valuation, treated = workspace.settings.valuation, number_column("With treatment")
    follow_up = workspace.cohort.follow_up.max() if workspace.cohort else 5
    rate = float(f"{1 / follow_up:.1g}")
    prices = {(entry.source, entry.to): entry.cost for entry in valuation.transition_costs}
    moves = {arrow_label(*arrow): (rate, None, prices.get(arrow, 0.0)) for arrow in diagram.arrows}
    states = {
        s: (valuation.state_costs.get(s, _USUAL_COST), None, valuation.utilities.get(s, 1.0))
        for s in diagram.living
    }
    left, right = st.columns(2)
    with left:
        rate_help = (
            "The intensity: at 0.2 a year, the move takes five years on average if nothing else happens "
            "first."
        )
        columns = {
            "usual": number_column("Rate a year", rate_help),
            "treated": treated,
            "other": number_column("Cost"),
        }
        of_moves = _table(workspace, "Transition", moves, columns)
    with right:
        columns = {
            "usual": number_column("Cost a year"),
            "treated": treated,
            "other": number_column("Utility", HELP["utility"]),
        }
        return of_moves, _table(workspace, "State", states, columns)


def _table(
    workspace: Workspace, kind: str, defaults: dict[str, Any], columns: dict[str, Any]
) -> pd.DataFrame:
    key = f"learn sandbox {kind}"
    typed = workspace.view.get(key, {})
    frame = pd.DataFrame(
        [typed.get(name, row) for name, row in defaults.items()], columns=list(columns), dtype=float
    )
    frame.insert(0, kind, list(defaults))

    def save(_: pd.DataFrame, edited: pd.DataFrame) -> None:
        workspace.view[key] = typed | {name: tuple(row) for name, *row in edited.itertuples(index=False)}

    grid(key, frame, save, disabled=[kind], column_config=columns)
    return frame


def _process(
    diagram: Diagram, moves: pd.DataFrame, states: pd.DataFrame, start: str, treated: int
) -> Process:
    def of_arm(frame: pd.DataFrame) -> pd.Series:
        return (frame["treated"].fillna(frame["usual"]) if treated else frame["usual"]).fillna(0)

    return Process(
        rates=dict(zip(diagram.arrows, of_arm(moves), strict=True)),
        start={start: 1.0},
        transition_costs=dict(zip(diagram.arrows, moves["other"].fillna(0), strict=True)),
        state_costs=dict(zip(diagram.living, of_arm(states), strict=True)),
        utilities=dict(zip(diagram.living, states["other"].fillna(1), strict=True)),
        cost_variation=0.5,
    )
