"""The settings of the economic evaluation: the comparison and the scenarios."""

import re
from collections.abc import Sequence
from functools import partial

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._dashboard.state import lifetime_edits, scenarios
from npvcore._dashboard.state.choices import in_a_sentence
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, show, times
from npvcore._dashboard.widgets.glossary import HELP
from npvcore._data.files.numbers import typed_percent
from npvcore._errors import InputError
from npvcore._formulas.writing import remainder
from npvcore._settings.parsing import changed
from npvcore._settings.schema import DiscountStep
from npvcore._settings.waning import with_waning_arm
from npvcore._words import capitalised, in_digits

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
        keys = controls.section("decision")
        arm, save = analysis.arms[analysis.reference], partial(_refer_to, workspace, analysis)
        keys.ask(
            st.selectbox, "reference", value=arm, save=save, options=analysis.arms, help=HELP["reference"]
        )
        names = {"qaly": "QALYs", "life_years": "Life-years", "none": "None: costs alone"}
        if workspace.is_tree_alone and not (analysis.inputs.has_qalys and analysis.inputs.has_life_years):
            own = "qaly" if analysis.inputs.has_qalys else "life_years"
            names = {key: names[key] for key in (own, "none")}
        if analysis.inputs.has_qalys or analysis.inputs.has_life_years:
            effect: str = workspace.settings.decision.effect
            effect = effect if effect in names else next(iter(names))
            keys.ask(st.radio, "effect", value=effect, options=names, help=HELP["effect"])
        keys, percent = controls.section("valuation"), controls.PERCENT.or_formula
        controls.bound(
            percent,
            "Discount rate for costs",
            valuation.discount_rate,
            lambda rate: keys.change(discount_rate=rate or 0.0),
            placeholder="0",
            help=HELP["rate"],
        )
        if not appraisal.is_of_costs:
            keys.ask(percent, "effect_discount_rate", placeholder="As for costs", help=HELP["rate"])
        keys.ask(
            controls.Box(_typed_steps, _steps_in_words, "times in years"),
            "discount_steps",
            placeholder="3% after 30 years; 2.5% after 75 years",
            help="From those years on, costs and effects both have that rate.",
        )
        text = (
            "Annual divides by (1 + rate) each year, as health technology assessment does. Continuous uses "
            "exp(−rate × time)."
        )
        keys.ask(st.radio, "compounding", options={"annual": "Annual", "continuous": "Continuous"}, help=text)
        with st.container(horizontal=True):
            blank = "Lifetime" if workspace.settings.extrapolation else None
            move = partial(lifetime_edits.set_horizon, workspace)
            if analysis.span.has_horizon:
                text = HELP["horizon"]
                keys.ask(times.YEARS, "horizon", "Exact horizon", save=move, placeholder=blank, help=text)
            keys.ask(st.text_input, "currency", max_chars=8, width=90)
            text = "The same seed gives the same draws."
            controls.section("inference").ask(st.number_input, "seed", min_value=0, width=90, help=text)


def _refer_to(workspace: Workspace, analysis: Analysis, arm: str) -> None:
    """In a budget, the old reference keeps the share that it had, and effects still wane to it."""
    budget, old = workspace.settings.budget, analysis.arms[analysis.reference]
    rest = [
        remainder(shares[year] for shares in budget.shares.values()) for year in range(len(budget.patients))
    ]
    shares = {
        name: shares for name, shares in (budget.shares | {old: tuple(rest)}).items() if name != arm and rest
    }
    settings = with_waning_arm(workspace.settings)
    workspace.apply(changed(settings, decision={"reference": arm}, budget={"shares": shares}))
    workspace.shelf = workspace.shelf.edited(with_waning_arm)


def _steps_in_words(steps: Sequence[DiscountStep]) -> str:
    return "; ".join(f"{in_digits(100 * step.rate)}% after {times.in_words(step.after)}" for step in steps)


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
        {"rate": typed_percent(f"{step[1]}%"), "after": after}
        for step, after in zip(steps, starts, strict=True)
    ]


def scenario_controls(workspace: Workspace) -> None:
    held = ["tree"] * bool(workspace.settings.tree)
    held += [
        "parameters and rates" if workspace.is_tree_alone else "prices, rates, horizon, method and curves"
    ]
    st.caption(f"Save the present {', '.join(held)} under a name, change them, and compare.")
    with (
        controls.form("scenario", lambda typed: scenarios.save(workspace, typed["name"])) as form,
        st.container(horizontal=True, vertical_alignment="bottom"),
    ):
        form.ask(st.text_input, "name", "Name of the scenario", max_chars=60)
        form.button("Save as a scenario")
    settings = workspace.settings
    if workspace.cohort and not settings.extrapolation and _FOR_LIFE not in settings.scenarios:
        text = "The main analysis, extrapolated with the recommended settings."
        add = partial(lifetime_edits.recommend, workspace, settings, scenario=_FOR_LIFE)
        controls.button("Add a lifetime as a scenario", add, help=text)
    for name in workspace.settings.scenarios:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.text(name, width="stretch")
            text = "Present settings that no scenario holds are saved as one first."
            controls.button(
                "Make it the main analysis",
                scenarios.make_main,
                workspace,
                name,
                help=text,
                key=f"use:{name}",
            )
            controls.button("Remove", scenarios.remove, workspace, name, key=f"remove:{name}")
        if terms := scenarios.terms_of(workspace, name):
            show.caption(f"{capitalised(terms)}.")
        if lost := scenarios.lost_as_main(workspace, name):
            show.caption(f"As the main analysis, it would do without {in_a_sentence(lost)}.")
