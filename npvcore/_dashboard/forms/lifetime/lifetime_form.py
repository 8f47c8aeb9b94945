"""The choice of curves, and what is assumed past the data."""

from functools import partial
from typing import Any

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.alternatives import usual_cure, usual_waning
from npvcore._analysis.results.back_test import BackTest, last_time, usual_cut
from npvcore._dashboard.state import lifetime_edits, mending
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, refusals, show, times
from npvcore._models.extrapolation.arrow_curves import ArrowCurves
from npvcore._models.extrapolation.assumptions import MERE_FLOOR
from npvcore._models.extrapolation.recommended import DRIFT, TURNING
from npvcore._models.extrapolation.remarks import fixed_lengths, lone_families
from npvcore._models.projection.partition import Partition
from npvcore._reporting.exhibits import lifetime as exhibits
from npvcore._settings.lifetime import FamilyChoice
from npvcore._settings.parsing import as_dict, changed, remedied
from npvcore._settings.section import FAMILIES
from npvcore._words import capitalised, family_label, in_digits

_FAMILIES = {"average": "Average of plausible curves", "auto": "Best sound fit (AIC)"} | {
    name: capitalised(family_label(name)) for name in FAMILIES
}
_BY_ARM = "by arm"
_DRIFT = (
    f"It widens the intervals, and moves no estimate. At {in_digits(DRIFT)}, which real cohorts support, the "
    "risks at twice the follow-up may be half or double those that were fitted."
)
_TURNING = (
    "It too only widens the intervals: the more, the longer the horizon is beside the follow-up, and where a "
    f"risk is still rising or falling when the data end. Real cohorts support {TURNING}."
)


class LifetimeForm:
    def __init__(self, workspace: Workspace, analysis: Analysis) -> None:
        assert analysis.lifetime is not None
        self._workspace, self._analysis, self._lifetime = workspace, analysis.behind, analysis.lifetime
        self._settings = analysis.lifetime.settings
        keys = controls.section("extrapolation")
        self._ask, self._set = keys.ask, keys.change

    def family_for_all(self) -> None:
        is_mixed = self._settings.transitions or as_dict(self._settings.endpoints)
        mixed = {"": "Set transition by transition"} if is_mixed else {}
        controls.bound(
            st.selectbox,
            "Curve for every transition",
            "" if mixed else self._settings.family,
            lambda name: self._set(family=name, transitions=[], endpoints={}),
            width=260,
            options=_FAMILIES | mixed,
        )

    def of_transition(self, curves: ArrowCurves) -> None:
        """Its family, in all arms or in each, and the clock of its state."""
        arms, view = self._analysis.trial.arms, self._workspace.view
        asked = [self._lifetime.asked_for(curves, arm) for arm in range(len(arms))]
        may_differ = len(arms) > 1 and not (curves.is_shared or self._lifetime.partition)
        key = f"by arm {curves.label}"
        by_arm = may_differ and (len(set(asked)) > 1 or view.get(key, False))

        def choose(name: Any) -> None:
            view[key] = name == _BY_ARM
            if name != _BY_ARM:
                mending.remedy(self._workspace, self._lifetime.with_family(curves, name, ""))

        options = _FAMILIES | ({_BY_ARM: "One for each arm"} if may_differ else {})
        controls.bound(
            st.selectbox, "Curve", _BY_ARM if by_arm else asked[0], choose, width=220, options=options
        )
        for arm, name in zip(arms if by_arm else (), asked, strict=False):
            save = partial(self._set_for_arm, curves, arm)
            controls.bound(st.selectbox, show.plain(f"For {arm}"), name, save, width=200, options=_FAMILIES)
        state, diagram = curves.ends[0], self._analysis.diagram
        if not self._lifetime.partition and diagram.sources[curves.arrow] in diagram.targets:
            others = [other for other in self._settings.reset if other != state]
            controls.bound(
                st.checkbox,
                show.plain(f"Count time from entering {state}"),
                curves.is_reset,
                lambda is_on: self._set(reset=[*others, state] if is_on else others),
                help=(
                    "Choose this if the risk depends on how long a patient has been in the state, more than "
                    "on how long they have been in the study."
                ),
            )

    def on_transition(self, arrow: int) -> None:
        for text in (*fixed_lengths(self._lifetime, arrow), *lone_families(self._lifetime, arrow)):
            show.caption(text)

    def cautions(self) -> None:
        for text in lone_families(self._lifetime):
            show.caption(text)
        if self._lifetime.is_of_visits and self._lifetime.expected:
            show.caption(MERE_FLOOR)

    def back_test(self) -> None:
        with st.container(horizontal=True, vertical_alignment="bottom"):
            text = "Had follow-up ended sooner, would these settings have foreseen what came next?"
            st.markdown(text, width="stretch")
            cut = times.view("Cut at", "cut", usual_cut(self._analysis), last_time(self._analysis), width=160)
        with refusals.confined("the back-test"):
            test = BackTest.of(self._analysis, cut)
            show.chart(exhibits.back_test_chart(test), height=420)
            show.table(exhibits.back_test_table(test))

    def assumptions(self) -> None:
        left, right = st.columns(2, gap="large")
        with left:
            self._fitting()
        with right:
            if len(self._analysis.arms) > 1:
                self._waning()
            if not self._lifetime.partition:
                self._cure()
            self._ask(controls.RATIO, "drift", help=_DRIFT)
            self._ask(controls.RATIO, "turning", help=_TURNING)
        self.stop()

    def _fitting(self) -> None:
        usual = f"{in_digits(self._lifetime.usual_start, 3)}, when a tenth of each arm is left"
        text = "Up to then the data speak for themselves. At 0 the curves are used throughout."
        if self._lifetime.is_of_visits:
            text = "Up to then the fit stands as it is. The life table, waning and a cure act only later."
        self._ask(times.YEARS, "start", "Extrapolation begins at", placeholder=usual, help=text)
        if self._lifetime.is_of_visits:
            st.caption("The last period's intensities carry on. Periods are set on the Models page.")
            return
        if Partition.of(self._analysis.diagram):
            names = {"transitions": "Each transition", "partitioned": "Two endpoints (partitioned survival)"}
            text = "Cancer appraisals often fit progression-free and overall survival."
            self._ask(st.radio, "structure", "What are the curves fitted to?", options=names, help=text)
        if len(self._analysis.trial.arms) > 1:
            label = "Do the arms' curves have one shape?"
            names = {"auto": "Unless the data reject it", "shared": "Yes", "separate": "No"}
            text = "One shape is more precise, but assumes that the effect lasts as it is. It is tested."
            self._ask(st.radio, "arm_effect", label, save=self._set_shape, options=names, help=text)
        records = self._analysis.records
        if records.histories.has_later_costs or records.pricing.measured in ("curve", "model"):
            self._ask(
                times.LIST_OF_YEARS,
                "cost_periods",
                "Observed costs may change at",
                value=self._lifetime.cost_periods.tolist(),
                placeholder="Never; or such as 1; 3",
                help="The mean cost of the last period goes on for life.",
            )

    def recommend(self) -> None:
        """Offered while the curves are not those that are recommended."""
        is_averaged = self._settings.family == "average" or self._lifetime.is_of_visits
        if not (is_averaged and self._settings.drift and self._settings.turning):
            keys = ("family", "transitions", "endpoints", "arm_effect", "drift", "turning")
            settings = remedied(self._workspace.settings, {("extrapolation", key): None for key in keys})
            text = "An average of plausible curves, with a life table. Waning, cure and the clock stay."
            if self._lifetime.is_of_visits:
                text = "A life table, and intervals that widen past the data. Waning and cure stay."
            controls.button(
                "Use the recommended settings", lifetime_edits.recommend, self._workspace, settings, help=text
            )

    def stop(self) -> None:
        text = "The life table and these assumptions are set aside until you extrapolate again."
        controls.button("Stop extrapolating", lifetime_edits.stop_extrapolating, self._workspace, help=text)

    def _waning(self) -> None:
        waning, arms = self._settings.waning, self._analysis.trial.arms
        text = "Every arm comes to have the hazards of one, which is usually present practice."
        controls.bound(st.checkbox, "The effect of treatment wanes", bool(waning), self._let_wane, help=text)
        if not waning:
            return
        begins, ends = waning
        with st.container(horizontal=True):
            controls.bound(
                times.YEARS, "From", begins, lambda time: self._set(waning=[time or 0, max(time or 0, ends)])
            )
            controls.bound(
                times.YEARS, "Gone by", ends, lambda time: self._set(waning=[begins, time or begins])
            )
            arm = arms[self._lifetime.reference or 0]
            text = "It stays this arm if you choose another reference arm."
            self._ask(st.selectbox, "wanes_to", "Wanes to", value=arm, options=arms, help=text)

    def _let_wane(self, is_on: bool) -> None:
        """With no reference arm named, a refusal asks which that is."""
        if not is_on:
            self._workspace.switch_off("waning")
            return
        keys = usual_waning(self._analysis)
        if self._analysis.settings.decision.reference is None:
            keys["wanes_to"] = self._settings.wanes_to
        self._workspace.switch_on("waning", {("extrapolation", key): value for key, value in keys.items()})

    def _cure(self) -> None:
        cure, usual = self._settings.cure, usual_cure(self._lifetime)
        states = {"": "No"} | {
            state: f"Yes, those still in {state}" for state in self._analysis.diagram.living
        }

        def choose(state: str) -> None:
            if state:
                path = ("extrapolation", "cure")
                after = cure.after if cure else usual
                self._workspace.switch_on("cure", {path: {"after": after}}, {(*path, "state"): state})
            else:
                self._workspace.switch_off("cure")

        with st.container(horizontal=True):
            text = (
                "They then face the general population's risk of death, and no other. It is your assumption."
            )
            state = cure.state if cure else ""
            controls.bound(st.selectbox, "Are some patients cured?", state, choose, options=states, help=text)
            if cure:
                controls.bound(
                    times.YEARS,
                    "After",
                    cure.after,
                    lambda time: self._set(cure={"state": state, "after": time or 0}),
                )

    def _set_for_arm(self, curves: ArrowCurves, arm: str, family: FamilyChoice) -> None:
        others = [
            as_dict(entry)
            for entry in self._settings.transitions
            if (entry.source, entry.to, entry.arm) != (*curves.ends, arm)
        ]
        own = {"from": curves.ends[0], "to": curves.ends[1], "arm": arm, "family": family}
        self._set(transitions=[*others, own])

    def _set_shape(self, arm_effect: str) -> None:
        """Arms that share a shape cannot each have a family."""
        before = self._workspace.settings
        families = [
            as_dict(entry) for entry in self._settings.transitions if not entry.arm or arm_effect != "shared"
        ]
        shaped = changed(before, extrapolation={"arm_effect": arm_effect, "transitions": families})
        self._workspace.apply(shaped, before if len(families) < len(self._settings.transitions) else None)
