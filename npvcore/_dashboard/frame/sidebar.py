"""What people turn during a meeting."""

import math

import streamlit as st

from npvcore._analysis.results.appraisal import Appraisal
from npvcore._dashboard.state import lifetime_edits
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, show
from npvcore._dashboard.widgets.glossary import HELP
from npvcore._formulas.formula import formula_of
from npvcore._reporting.exhibits.prices import discounting
from npvcore._reporting.style import time_unit
from npvcore._settings.data import UNITS_PER_YEAR
from npvcore._words import in_digits

_LONGEST_WITHOUT_DATA = 50.0
_STEP = 5000


def sidebar(workspace: Workspace, is_in_lesson: bool) -> None:
    if is_in_lesson:
        st.sidebar.caption("A lesson has its own controls, and leaves your analysis as it is.")
        return
    valuation = workspace.settings.valuation
    with st.sidebar:
        percent = round(100 * valuation.discount_rate, 8)
        controls.bound(
            st.slider,
            "Discount rate",
            percent,
            lambda new: workspace.change(valuation={"discount_rate": round(new / 100, 10)}),
            min_value=0.0,
            max_value=max(10.0, percent),
            step=0.5,
            format="%g%%",
            help=HELP["rate"],
        )
        if formula := formula_of(valuation.discount_rate):
            show.caption(
                f'The rate is the formula "{formula.text}". Moving the slider puts a number in its place.'
            )
        if valuation.effect_discount_rate is not None or valuation.discount_steps:
            show.caption(discounting(valuation))
        if not workspace.is_tree_alone:
            _horizon(workspace)
        unchosen = {"rate": valuation.given_discount_rate}
        if not (workspace.analysis and workspace.analysis.compares_costs_alone):
            _threshold(workspace)
            unchosen["willingness to pay"] = workspace.settings.decision.given_threshold
        if defaults := [name for name, given in unchosen.items() if given is None]:
            st.caption(
                f"The {' and the '.join(defaults)} {'are defaults' if defaults[1:] else 'is a default'}."
            )
        if workspace.settings.cohort or workspace.is_tree_alone:
            return
        methods = {"nonparametric": "Nonparametric", "regression": "Regression"}
        text = HELP["method"]
        if workspace.cohort and workspace.cohort.histories.is_panel:
            if not workspace.settings.model.of_hazards:  # The two are then the same.
                return
            methods = {"nonparametric": "No covariates", "regression": "Regression on covariates"}
            text = HELP["covariates at visits"]
        # Under one key, the browser would send back the label that it had before.
        options = {"options": methods, "key": f"method {methods['regression']}"}
        controls.section("model").ask(st.radio, "method", horizontal=False, help=text, **options)


def _threshold(workspace: Workspace) -> None:
    settings, analysis = workspace.settings, workspace.analysis
    unit = Appraisal.of(analysis).unit if analysis else "QALY"
    label = show.plain(f"Willingness to pay ({settings.valuation.currency} per {unit})")
    keys = controls.section("decision")

    def step(amount: float) -> None:
        keys.change(threshold=max(workspace.settings.decision.threshold + amount, 0))

    with st.container(horizontal=True, vertical_alignment="bottom", gap="xxsmall", key="npv-threshold"):
        in_use = settings.decision.threshold
        keys.ask(
            controls.AMOUNT, "threshold", label, value=in_use, key="sidebar threshold", help=HELP["threshold"]
        )
        controls.button("−", step, -_STEP, help=f"{_STEP:,} less")
        controls.button("\\+", step, _STEP, help=f"{_STEP:,} more")


def _horizon(workspace: Workspace) -> None:
    """Round stops as far as the data or the curves go, and last a lifetime."""
    analysis, horizon = workspace.analysis or workspace.behind, workspace.settings.valuation.horizon
    longest = analysis.model.span.longest_horizon if analysis else _LONGEST_WITHOUT_DATA
    unit = time_unit(analysis.model.span.last_time if analysis and not analysis.lifetime else longest)
    per_year = UNITS_PER_YEAR[unit]
    step = 10.0 ** math.floor(math.log10(longest * per_year / 15))
    step = min(step, 1.0) if unit == "days" else max(step, 0.1)
    stops = {
        round(step * count, 8) for count in range(1, max(math.floor(longest * per_year / step + 1e-9), 2) + 1)
    }
    earlier = (workspace.shelf.last_on.get(part) for part in ("extrapolation", "data alone"))
    stops |= {round(years * per_year, 8) for last in earlier if last and (years := last.valuation.horizon)}
    lifetime = analysis.lifetime.horizon if analysis and analysis.lifetime else None
    is_lifetime = workspace.settings.extrapolation is not None and horizon in (None, lifetime)
    horizon = horizon or (analysis.horizon if analysis and not is_lifetime else None)
    value = math.inf if is_lifetime else round((horizon or 5.0) * per_year, 8)
    chosen = in_digits(value, 4)
    names = {stop: in_digits(stop, 4) for stop in sorted(stops) if stop != lifetime}
    names = {stop: name for stop, name in names.items() if name != chosen} | {value: chosen}
    if (analysis and analysis.has_records) or is_lifetime:
        names[math.inf] = "Lifetime"

    def choose(stop: float) -> None:
        lifetime_edits.set_horizon(workspace, None if stop == math.inf else stop / per_year)

    options = dict(sorted(names.items()))
    controls.bound(
        st.select_slider, f"Horizon ({unit})", value, choose, help=HELP["horizon"], options=options
    )
