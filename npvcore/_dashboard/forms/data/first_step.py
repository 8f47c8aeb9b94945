"""After an upload, one step that asks for what the answer hangs on. Each answer counts at once."""

from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._dashboard.forms.prices.price_rows import (
    ANY_STATE,
    CLOCKS,
    ONCE,
    RUNNING,
    Row,
    item_of,
    item_rows,
)
from npvcore._dashboard.frame import shell
from npvcore._dashboard.state import lifetime_edits
from npvcore._dashboard.state.opening import FIRST_STEP, next_page
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, refusals, show
from npvcore._dashboard.widgets.glossary import HELP
from npvcore._dashboard.widgets.usual_values import Usual, usual_in
from npvcore._data.files.file import File
from npvcore._data.life_tables.table import COUNTRIES, built_in_name
from npvcore._settings.parsing import as_dict, changed
from npvcore._words import duration, in_digits, money

_PERIODS = {kind: f"a {period}" for kind, period in RUNNING.items()} | {ONCE: "once"}
_OWN, _UNNAMED = "own", "Treatment"
_THE_START, _ENTERING = CLOCKS
_DONE = "done"


class FirstStep:
    def __init__(self, workspace: Workspace, analysis: Analysis) -> None:
        self._workspace, self._analysis = workspace, analysis
        self._waiting: dict[str, Any] = workspace.view[FIRST_STEP]
        """What is no setting yet: a treatment with no price, or the wish to upload a life table."""

    def draw(self) -> None:
        with st.container(border=True, key="npv-step"):
            st.markdown(
                "**What the answer hangs on.** Leave blank what you do not know. All of it can change later."
            )
            with st.container(horizontal=True):
                name = self._analysis.study_name
                controls.section("report").ask(st.text_input, "title", "The study's name", placeholder=name)
                controls.section("valuation").ask(st.text_input, "currency", max_chars=8, width=90)
            usual = usual_in(self._workspace.settings.valuation.currency)
            has_arms = len(self._analysis.arms) > 1
            for ask in (self._threshold, self._rates) if has_arms else (self._rates,):
                with st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall"):
                    ask(usual)
            if has_arms:
                show.caption(usual.whose)
            self._price()
            if self._analysis.diagram.final:
                self._span()
            # The callback of the box that was just left may run after this one, so the page decides.
            label = "Next: the unit costs" if self._workspace.waiting else "See the answer"
            controls.button(label, self._waiting.update, {_DONE: True}, type="primary")
            if self._waiting.pop(_DONE, False):
                self._finish()

    def _finish(self) -> None:
        if refused := st.session_state[refusals.ON_THE_PAGE]:
            show.error(f'First correct "{refused[0]}", or clear it.')
        elif self._row.kind != ONCE and self._row.ends and self._row.amount is None:
            show.error("The treatment has a duration and no price. Type its price, or clear the duration.")
        elif self._waiting.get(_OWN):
            show.error("Your life table has not been uploaded. Upload it, or choose another.")
        else:
            del self._workspace.view[FIRST_STEP]
            shell.go_to(next_page(self._workspace))

    def _threshold(self, usual: Usual) -> None:
        settings, keys = self._workspace.settings, controls.section("decision")
        label = f"Willingness to pay per {Appraisal.of(self._analysis).unit}"
        default = f"Default: {in_digits(settings.decision.threshold)}"
        keys.ask(controls.AMOUNT, "threshold", label, placeholder=default, help=HELP["threshold"], width=220)
        for value in usual.thresholds:
            keys.offer(money(value, settings.valuation.currency, 9), threshold=value)

    def _rates(self, usual: Usual) -> None:
        valuation, keys = self._workspace.settings.valuation, controls.section("valuation")
        default = f"Default: {in_digits(100 * valuation.default_rate)}"
        box = controls.PERCENT.or_formula
        keys.ask(box, "discount_rate", placeholder=default, help=HELP["rate"], width=170)
        if valuation.effect_discount_rate is not None:
            keys.ask(box, "effect_discount_rate", "For effects", width=110)
        for rates in usual.rates:
            name = " and ".join(f"{in_digits(100 * rate)}%" for rate in rates if rate is not None)
            keys.offer(name, discount_rate=rates.costs, effect_discount_rate=rates.effects)

    @property
    def _row(self) -> Row:
        """The treatment's item, which is named for its arm; or what it will be once it has a price.

        While it is paid once, its state and its duration wait here, unused.
        """
        arms, living = self._analysis.arms, self._analysis.diagram.living
        arm = arms[-1 if self._analysis.reference == 0 else 0] if len(arms) > 1 else None
        where = living[0] if living[1:] else ANY_STATE
        usual = Row(arm or _UNNAMED, "Cost a month", None, where, arm, clock=_THE_START)
        waiting: Row = self._waiting.get("row", usual)
        for item in self._workspace.settings.valuation.schedule:
            if item.name == (item.arm or _UNNAMED) and item.cost is not None:
                row = next(item_rows(item))
                unused = replace(row, where=waiting.where, ends=waiting.ends, clock=waiting.clock)
                return unused if row.kind == ONCE else row
        return waiting

    def _price(self) -> None:
        row, arms, living = self._row, self._analysis.arms, self._analysis.diagram.living

        def ask(widget: controls.Widget, label: str, key: str, **options: Any) -> None:
            controls.bound(widget, label, getattr(row, key) or "", partial(self._save, key), **options)

        with st.container(horizontal=True, vertical_alignment="bottom"):
            if len(arms) > 1:
                ask(st.selectbox, "The treatment", "arm", options=arms, width=180)
            text = "It adds to any costs in the data, so leave it blank if those include it."
            save = partial(self._save, "amount")
            controls.bound(controls.AMOUNT.or_formula, "Its price", row.amount, save, help=text, width=160)
            ask(st.selectbox, "Paid", "kind", options=_PERIODS, width=130)
            if row.kind != ONCE:
                if living[1:]:
                    ask(st.selectbox, "While in", "where", options=[*living, ANY_STATE], width=180)
                ask(st.text_input, "For at most", "ends", placeholder="Such as 2 years", width=150)
                diagram = self._analysis.diagram
                if row.ends and any(target == row.where for _, target in diagram.arrows):
                    ask(st.selectbox, "Counted from", "clock", options=list(CLOCKS), width=190)

    def _save(self, key: str, value: Any) -> None:
        old = self._row
        row = replace(old, **{key: value}, **({"name": value} if key == "arm" else {}))
        if key == "where":  # A treatment for a later state begins when the patient gets there.
            row = replace(row, clock=_ENTERING if value in self._analysis.diagram.living[1:] else _THE_START)
        in_use = replace(row, ends=None, where=ANY_STATE, clock=None) if row.kind == ONCE else row
        item = item_of(in_use, self._analysis.diagram)
        earlier = as_dict(self._workspace.settings.valuation).get("schedule", [])
        others = [one for one in earlier if one["name"] != old.name or "cost" not in one]
        self._workspace.change(valuation={"schedule": others + [item] * (row.amount is not None)})
        self._waiting["row"] = replace(row, amount=None)

    def _span(self) -> None:
        analysis, tables = self._analysis, self._workspace.settings.population.life_tables
        spans = {
            "": "The years within the data"
            if analysis.lifetime
            else f"{duration(analysis.horizon, 3)}, within the data"
        }
        spans |= {name: f"A lifetime, by the {name[:2].upper()} life table" for name in COUNTRIES}
        spans[_OWN] = "A lifetime, by my own life table"
        in_use = (tables and (built_in_name(tables[0]) or _OWN)) or None if analysis.lifetime else ""
        span = _OWN if self._waiting.get(_OWN) else in_use
        controls.bound(st.radio, "Count costs and health over", span, self._choose_span, options=spans)
        if span == _OWN:
            controls.uploader("Your life table", self._upload)
            show.caption(" and ".join(tables) * (in_use == _OWN))

    def _choose_span(self, span: str) -> None:
        self._waiting[_OWN] = span == _OWN
        if span in COUNTRIES:
            self._for_life((span,))
        elif not span and self._analysis.lifetime:
            lifetime_edits.stop_extrapolating(self._workspace)

    def _upload(self, file: File) -> None:
        self._for_life(lifetime_edits.receive_table(self._workspace, file))
        self._waiting[_OWN] = False

    def _for_life(self, tables: tuple[str, ...]) -> None:
        population = {"life_table": list(tables) if tables[1:] else tables[0]}
        lifetime_edits.recommend(
            self._workspace,
            changed(self._workspace.settings, valuation={"horizon": None}, population=population),
        )
