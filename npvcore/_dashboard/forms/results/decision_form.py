"""The settings of the economic evaluation: comparison, ranges, distributions and scenarios."""

import re
from functools import partial
from itertools import count

import pandas as pd
import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.variants import scenario_settings
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, times
from npvcore._dashboard.widgets.glossary import HELP
from npvcore._dashboard.widgets.grid import grid, number_column
from npvcore._data.files.numbers import typed_number
from npvcore._decision import parameters
from npvcore._errors import InputError
from npvcore._settings.parsing import as_dict, parse
from npvcore._words import in_digits

_FOR_LIFE = "Lifetime"


def two_arms(analysis: Analysis) -> tuple[int, int]:
    """B and A, to set against each other."""
    arms, (b, a) = analysis.arms, Appraisal.of(analysis).headline_pair
    with st.container(horizontal=True):
        first = controls.view(st.selectbox, "Arm", "costs b", arms[b], options=arms)
        others = [arm for arm in arms if arm != first]
        usual = others[0] if arms[a] == first else arms[a]
        second = controls.view(st.selectbox, "Compared with", "costs a", usual, options=others)
    return arms.index(first), arms.index(second)


def comparison_settings(workspace: Workspace, appraisal: Appraisal) -> None:
    valuation, analysis = workspace.settings.valuation, appraisal.analysis
    with st.popover("Settings"):
        controls.bound(
            st.selectbox,
            "Reference arm",
            analysis.arms[analysis.reference],
            partial(_refer_to, workspace, analysis),
            options=analysis.arms,
            help=HELP["reference"],
        )
        controls.setting(
            st.radio,
            "Measure of health",
            "decision.effect",
            horizontal=True,
            help=HELP["qaly"],
            options={"qaly": "QALYs", "life_years": "Life-years"},
        )
        for label, key, empty in (
            ("Discount rate for costs (%)", "discount_rate", "0"),
            ("Discount rate for effects (%)", "effect_discount_rate", "As for costs"),
        ):
            rate = getattr(valuation, key)

            def save(percent: float | None, key: str = key) -> None:
                workspace.change(
                    valuation={
                        key: round(percent / 100, 10)
                        if percent is not None
                        else 0.0
                        if key == "discount_rate"
                        else None
                    }
                )

            controls.number(label, rate and 100 * rate, save, placeholder=empty, help=HELP["rate"])
        controls.bound(
            st.text_input,
            "Later discount rates (times in years)",
            "; ".join(
                f"{in_digits(100 * step.rate)}% after {times.in_words(step.after)}"
                for step in valuation.discount_steps
            ),
            lambda text: workspace.change(valuation={"discount_steps": _typed_steps(text)}),
            placeholder="3% after 30 years; 2.5% after 75 years",
            help="From those years on, costs and effects both have that rate.",
        )
        controls.setting(
            st.radio,
            "Compounding",
            "valuation.compounding",
            horizontal=True,
            help="Annual divides by (1 + rate) each year, as health technology assessment does. Continuous "
            "uses exp(−rate × time).",
            options={"annual": "Annual", "continuous": "Continuous"},
        )
        with st.container(horizontal=True):
            times.box(
                "Exact horizon",
                valuation.horizon,
                lambda years: workspace.change(valuation={"horizon": years}),
                help=HELP["horizon"],
                placeholder="Lifetime" if workspace.settings.extrapolation else None,
            )
            controls.setting(st.text_input, "Currency", "valuation.currency", max_chars=8, width=90)
            controls.setting(
                st.number_input,
                "Seed",
                "inference.seed",
                min_value=0,
                width=90,
                help="The same seed gives the same draws.",
            )


def _refer_to(workspace: Workspace, analysis: Analysis, arm: str) -> None:
    """In a budget, the old reference keeps the share that it had."""
    budget, old = workspace.settings.budget, analysis.arms[analysis.reference]
    rest = [
        max(1 - sum(shares[year] for shares in budget.shares.values()), 0.0)
        for year in range(len(budget.patients))
    ]
    shares = {
        name: shares for name, shares in (budget.shares | {old: tuple(rest)}).items() if name != arm and rest
    }
    workspace.change(decision={"reference": arm}, budget={"shares": shares})


def _typed_steps(text: str) -> list[dict[str, float | None]]:
    steps = []
    for part in filter(str.strip, text.split(";")):
        if not (found := re.fullmatch(r"\s*([\d.,]+)\s*%?\s*after\s*(\S.*)", part)):
            raise InputError(
                f'"{part.strip()}" is no step of the discount rate. Type one such as 3% after 30 years.'
            )
        steps.append(found)
    starts = times.typed_years([step[2] for step in steps])
    return [
        {"rate": (typed_number(step[1]) or 0) / 100, "after": after}
        for step, after in zip(steps, starts, strict=True)
    ]


def ranges_table(workspace: Workspace, appraisal: Appraisal) -> None:
    ranges, analysis = appraisal.ranges, appraisal.analysis
    scales = [100.0 if "discount" in parameter.kind else 1.0 for parameter in ranges]
    numbers = [(analysis.value_of(p), p.low, p.high, p.se) for p in ranges]
    frame = pd.DataFrame(numbers, columns=["value", "low", "high", "se"], dtype=float).mul(scales, axis=0)
    units = [
        " (%)" if "discount" in p.kind else parameters.period(p, analysis.settings.valuation) for p in ranges
    ]
    frame.insert(0, "Parameter", [parameters.label(p) + unit for p, unit in zip(ranges, units, strict=True)])

    def read(row: int, text: str) -> float | None:
        return times.typed_time(text, "years") if ranges[row].kind == "horizon" else typed_number(text)

    frame.insert(4, "distribution", pd.array([p.distribution for p in ranges], "string"))

    def save(old: pd.DataFrame, new: pd.DataFrame) -> None:
        chosen = {p.identity: as_dict(p) for p in workspace.settings.decision.parameters}
        before = old.astype(object).where(old.notna(), None)
        for row, parameter in enumerate(ranges):
            cells = {key: new[key][row] for key in ("low", "high", "distribution", "se")}
            if edits := {key: value for key, value in cells.items() if value != before[key][row]}:
                entry = (
                    chosen.get(parameter.identity, as_dict(parameter) | {"low": None, "high": None}) | edits
                )
                entry |= {end: edits[end] / scales[row] for end in ("low", "high") if edits.get(end)}
                if "distribution" in edits:
                    entry["se"] = cells["distribution"] and (cells["se"] or parameters.se_of_range(parameter))
                elif "se" in edits:
                    entry["distribution"] = cells["se"] and (cells["distribution"] or "normal")
                chosen[parameter.identity] = entry
        workspace.change(decision={"parameters": list(chosen.values())})

    columns = {
        "value": number_column("Value"),
        "low": number_column("Low"),
        "high": number_column("High"),
        "distribution": st.column_config.SelectboxColumn(
            "Distribution",
            options=["gamma", "lognormal", "normal", "beta"],
            help="Gamma suits a price, and beta a utility.",
        ),
        "se": number_column("Standard error", "How uncertain the value is. Its range suggests one."),
    }
    # The key follows the distributions, so that a suggested error shows at once.
    grid(
        f"ranges:{hash(tuple((p.distribution, p.se) for p in ranges))}",
        frame,
        save,
        read=read,
        disabled=["Parameter", "value"],
        column_config=columns,
    )
    st.caption(
        "Edit a range for the tornado. Give a price or a utility a distribution, and its uncertainty enters "
        "the plane, the acceptability curves and the net benefit."
    )


def scenario_controls(workspace: Workspace) -> None:
    st.caption(
        "Save the present prices, rates, horizon, method and curves under a name, change them, and compare."
    )
    with (
        st.form("scenario", clear_on_submit=True, border=False),
        st.container(horizontal=True, vertical_alignment="bottom"),
    ):
        st.text_input("Name of the scenario", key="scenario name", max_chars=60)
        st.form_submit_button(
            "Save as a scenario",
            on_click=lambda: controls.attempt(_save_scenario, workspace, st.session_state["scenario name"]),
        )
    if (
        workspace.cohort
        and not workspace.settings.extrapolation
        and _FOR_LIFE not in workspace.settings.scenarios
    ):
        text = "The main analysis, extrapolated with the recommended settings."
        controls.button(
            "Add a lifetime as a scenario", workspace.recommend, workspace.settings, (), _FOR_LIFE, help=text
        )
    for name in workspace.settings.scenarios:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.text(name, width="stretch")
            text = "Present settings that no scenario holds are saved as one first."
            controls.button(
                "Make it the main analysis", _use_scenario, workspace, name, help=text, key=f"use:{name}"
            )
            controls.button("Remove", _remove_scenario, workspace, name, key=f"remove:{name}")


def _save_scenario(workspace: Workspace, name: str) -> None:
    settings = workspace.settings
    if not name.strip() or name.strip() in settings.scenarios:
        raise InputError("A scenario needs a name that is not yet used. Type one.")
    workspace.change(
        scenarios={
            name: {
                "valuation": as_dict(settings.valuation),
                "model": as_dict(settings.model),
                "extrapolation": as_dict(settings.extrapolation) if settings.extrapolation else False,
                "population": as_dict(settings.population),
                "cohort": as_dict(settings.cohort) if settings.cohort else None,
                "outside_arms": list(map(as_dict, settings.outside_arms)) or None,
                "replace": True,
            }
        }
    )


def _use_scenario(workspace: Workspace, name: str) -> None:
    present, analysis = workspace.settings, workspace.analysis
    assert analysis is not None
    saved = {
        key: scenario_settings(analysis, present, scenario) for key, scenario in present.scenarios.items()
    }
    if present.model_copy(update={"scenarios": {}}) not in saved.values():
        _save_scenario(workspace, next(f"Earlier {n}" for n in count(1) if f"Earlier {n}" not in saved))
    workspace.apply(saved[name].model_copy(update={"scenarios": workspace.settings.scenarios}))


def _remove_scenario(workspace: Workspace, name: str) -> None:
    raw = as_dict(workspace.settings)
    workspace.apply(
        parse(raw | {"scenarios": {key: value for key, value in raw["scenarios"].items() if key != name}})
    )
