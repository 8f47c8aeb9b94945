"""The choice of curves, and what is assumed past the data."""

from functools import partial
from typing import Any

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.alternatives import usual_cure, usual_waning
from npvcore._analysis.results.back_test import BackTest, last_time, usual_cut
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, findings, show, times
from npvcore._data.files.numbers import typed_ratio
from npvcore._errors import InputError, findings_of
from npvcore._models.extrapolation.arrow_curves import ArrowCurves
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


class LifetimeForm:
    def __init__(self, workspace: Workspace, analysis: Analysis) -> None:
        assert analysis.lifetime is not None
        self._workspace, self._analysis, self._lifetime = workspace, analysis, analysis.lifetime
        self._settings = analysis.lifetime.settings

    def family_for_all(self) -> None:
        mixed = (
            {"": "Set transition by transition"}
            if self._settings.transitions or as_dict(self._settings.endpoints)
            else {}
        )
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
        may_differ, key = (
            len(arms) > 1 and not (curves.is_shared or self._lifetime.partition),
            f"by arm {curves.label}",
        )
        by_arm = may_differ and (len(set(asked)) > 1 or view.get(key, False))

        def choose(name: Any) -> None:
            view[key] = name == _BY_ARM
            if name != _BY_ARM:
                self._workspace.remedy(self._lifetime.with_family(curves, name, ""))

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

    def on_averages(self) -> None:
        for text in lone_families(self._lifetime):
            show.caption(text)

    def back_test(self) -> None:
        with st.container(horizontal=True, vertical_alignment="bottom"):
            text = "Had follow-up ended sooner, would these settings have foreseen what came next?"
            st.markdown(text, width="stretch")
            cut = times.view("Cut at", "cut", usual_cut(self._analysis), last_time(self._analysis), width=160)
        try:
            test = BackTest.of(self._analysis, cut)
            show.chart(exhibits.back_test_chart(test), height=420)
            show.table(exhibits.back_test_table(test))
        except InputError as error:
            findings.refusal(findings_of(error), None, "back-test", "This concerns the back-test alone.")

    def assumptions(self) -> None:
        settings, has_arms = self._settings, len(self._analysis.arms) > 1
        left, right = st.columns(2, gap="large")
        with left:
            times.box(
                "The curves take over at",
                settings.start,
                lambda years: self._set(start=years),
                placeholder=f"{in_digits(self._lifetime.usual_start, 3)}, when a tenth of each arm is left",
                help="Up to then the data speak for themselves. At 0 the curves are used throughout.",
            )
            if Partition.of(self._analysis.diagram):
                controls.setting(
                    st.radio,
                    "What are the curves fitted to?",
                    "extrapolation.structure",
                    horizontal=True,
                    help="Cancer appraisals often fit progression-free and overall survival.",
                    options={
                        "transitions": "Each transition",
                        "partitioned": "Two endpoints (partitioned survival)",
                    },
                )
            if len(self._analysis.trial.arms) > 1:
                text = "One shape is more precise, but assumes that the effect lasts as it is. It is tested."
                controls.bound(
                    st.radio,
                    "Do the arms' curves have one shape?",
                    settings.arm_effect,
                    self._set_shape,
                    horizontal=True,
                    help=text,
                    options={"auto": "Unless the data reject it", "shared": "Yes", "separate": "No"},
                )
            histories = self._analysis.records.histories
            if histories.has_later_costs or self._analysis.records.pricing.measured in ("curve", "model"):
                times.list_box(
                    "Observed costs may change at",
                    self._lifetime.cost_periods.tolist(),
                    lambda years: self._set(cost_periods=years),
                    placeholder="Never; or such as 1; 3",
                    help="The mean cost of the last period goes on for life.",
                )
        with right:
            if has_arms:
                self._waning()
            if not self._lifetime.partition:
                self._cure()
            controls.number(
                "Drift of the risks past the data",
                settings.drift,
                lambda drift: self._set(drift=drift or 0),
                typed_ratio,
                help=(
                    f"It widens the intervals, and moves no estimate. At {in_digits(DRIFT)}, which real "
                    "cohorts support, the risks at twice the follow-up may be half or double those of "
                    "the curves."
                ),
            )
            controls.number(
                "Turning of their trends past the data",
                settings.turning,
                lambda turning: self._set(turning=turning or 0),
                typed_ratio,
                help=(
                    "It too only widens the intervals: the more, the longer the horizon is beside the "
                    "follow-up, and where a risk is still rising or falling when the data end. Real cohorts "
                    f"support {TURNING}."
                ),
            )
        self.stop()

    def recommend(self) -> None:
        """Offered while the curves are not those that are recommended."""
        if self._settings.family != "average" or not (self._settings.drift and self._settings.turning):
            keys = ("family", "transitions", "endpoints", "arm_effect", "drift", "turning")
            settings = remedied(self._workspace.settings, {("extrapolation", key): None for key in keys})
            text = "An average of plausible curves, with a life table. Waning, cure and the clock stay."
            controls.button("Use the recommended settings", self._workspace.recommend, settings, help=text)

    def stop(self) -> None:
        text = "The curves, the life table and these assumptions are set aside until you extrapolate again."
        controls.button("Stop extrapolating", self._workspace.stop_extrapolating, help=text)

    def _waning(self) -> None:
        waning, arms = self._settings.waning, self._analysis.trial.arms
        controls.bound(
            st.checkbox,
            "The effect of treatment wanes",
            waning is not None,
            self._let_wane,
            help="Every arm comes to have the hazards of one, which is usually present practice.",
        )
        if not waning:
            return
        with st.container(horizontal=True):
            times.box(
                "From", waning[0], lambda time: self._set(waning=[time or 0, max(time or 0, waning[1])])
            )
            times.box("Gone by", waning[1], lambda time: self._set(waning=[waning[0], time or waning[0]]))
            controls.bound(
                st.selectbox,
                "Wanes to",
                arms[self._lifetime.reference or 0],
                lambda arm: self._set(wanes_to=arm),
                options=arms,
                help="It stays this arm if you choose another reference arm.",
            )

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
            controls.bound(
                st.selectbox,
                "Are some patients cured?",
                cure.state if cure else "",
                choose,
                help=(
                    "They then face the general population's risk of death, and no other. It is your "
                    "assumption."
                ),
                options=states,
            )
            if cure:
                times.box(
                    "After",
                    cure.after,
                    lambda time: self._set(cure={"state": cure.state, "after": time or 0}),
                )

    def _set_for_arm(self, curves: ArrowCurves, arm: str, family: FamilyChoice) -> None:
        others = [
            as_dict(entry)
            for entry in self._settings.transitions
            if (entry.source, entry.to, entry.arm) != (*curves.ends, arm)
        ]
        self._set(
            transitions=[
                *others,
                {"from": curves.ends[0], "to": curves.ends[1], "arm": arm, "family": family},
            ]
        )

    def _set_shape(self, arm_effect: str) -> None:
        """Arms that share a shape cannot each have a family."""
        before = self._workspace.settings
        families = [
            as_dict(entry) for entry in self._settings.transitions if not entry.arm or arm_effect != "shared"
        ]
        shaped = changed(before, extrapolation={"arm_effect": arm_effect, "transitions": families})
        self._workspace.apply(shaped, before if len(families) < len(self._settings.transitions) else None)

    def _set(self, **keys: Any) -> None:
        self._workspace.change(extrapolation=keys)
