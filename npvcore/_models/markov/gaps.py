"""Where a Markov model's numbers run out: times and arms in which nobody can die, or make some transition."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from npvcore._core.diagram import arrow_label
from npvcore._core.states import names_death
from npvcore._errors import Finding, Remedy, listing
from npvcore._models.markov.entries import Transition, Window
from npvcore._models.markov.specification import Arm, Specification
from npvcore._models.markov.trace import Trace
from npvcore._settings.schema import Settings
from npvcore._words import in_a_row, in_digits

_SOME = 0.001
"""The least share of the cohort that is worth a remark."""
_SHORT = 5.0
"""Years, over which it is usual to leave out the deaths of a state."""
_MOST_SHOWN = 4
_ALIVE = re.compile(r"cure|recover|heal|well|remission|discharg|alive|surviv|free|resolved", re.IGNORECASE)
_FATAL = re.compile(r"(?<!non)(?<!non[- ])fatal|mortality|suicide|death(?![- ]?free)|dead", re.IGNORECASE)


@dataclass(frozen=True)
class Gap:
    window: Window
    on_state_clock: bool

    def in_words(self, horizon: float) -> str:
        """Such as " from year 20", or nothing if it lasts throughout."""
        after, until = (in_digits(edge, 3) for edge in (self.window.after, self.window.until))
        text = f" from year {after}" if self.window.after else ""
        if self.window.until < horizon:
            text += f" to {until}" if text else f" before year {until}"
        return text + " of a stay" if text and self.on_state_clock else text


class Gaps:
    """The findings on those, from each arm's trace: only on what befalls some people before the horizon."""

    def __init__(self, specification: Specification, traces: list[Trace], horizon: float) -> None:
        self._diagram = specification.diagram
        self._is_death = specification.is_death
        self._horizon = horizon
        self._arms = specification.cohort.arms
        self._transitions = specification.transitions
        # Where and when, with the arms of each.
        self._undying = defaultdict[str, list[str]](list)
        self._immortal = defaultdict[str, list[str]](list)
        self._unmoving = defaultdict[str, list[str]](list)
        self._unstaying = defaultdict[str, list[str]](list)
        for name, arm, trace in zip(self._arms, specification.arms, traces, strict=True):
            self._search(name, arm, trace)

    def warnings(self) -> Iterator[Finding]:
        if self._undying:
            yield Finding(
                f"Nobody can die {self._listed(self._undying)}, since no number is typed for that. Leave the "
                "last entry with no end, or add one; type 0 if none are meant to die.",
                setting="cohort.moves",
            )
        if self._unstaying:
            yield Finding(
                f"No count is typed of those who stay {self._listed(self._unstaying)}, so the other counts "
                "then take everyone in one cycle. Let that count last as long as they do.",
                setting="cohort.moves",
            )
        if self._horizon > _SHORT:
            yield from self._on_immortals()

    def remarks(self) -> Iterator[Finding]:
        if self._horizon <= _SHORT:
            yield from self._on_immortals()
        if self._unmoving:
            text = f"No number is typed for {self._listed(self._unmoving)}, so it is taken as 0."
            yield Finding(text, setting="cohort.moves")
        if not self._is_death.any():
            yield Finding("No state is death, so everyone lives to the horizon.", setting="cohort.moves")

    def _on_immortals(self) -> Iterator[Finding]:
        if self._immortal:
            yield Finding(
                f"No way leads to death from {self._listed(self._immortal)}, so all who get there live to "
                "the horizon. Add a transition to death, such as the population's mortality; type 0 if none "
                "are meant to die.",
                setting="cohort.moves",
            )

    def _search(self, name: str, arm: Arm, trace: Trace) -> None:
        diagram = self._diagram
        is_fatal = self._is_death[diagram.targets]
        can_die = self._can_die(arm)
        for state in np.flatnonzero(diagram.is_living).tolist():
            own = arm.leaving(state)
            arrows = {one.arrow for one in self._transitions if one.source == state and one.arrow >= 0}
            fatal = {arrow for arrow in arrows if is_fatal[arrow]}
            undying = [gap for gap in self._gaps(own, fatal, trace, state) if fatal]
            for gap in undying:
                if self._is_warned(gap):
                    self._undying[f"in {diagram.states[state]}{gap.in_words(self._horizon)}"].append(name)
            if not (fatal or can_die[state]) and self._is_met(trace, state, Window(0, math.inf)):
                self._immortal[diagram.states[state]].append(name)
            for gap in self._without_stayers(own, trace, state):
                self._unstaying[f"in {diagram.states[state]}{gap.in_words(self._horizon)}"].append(name)
            for arrow in sorted(arrows):
                for what, gap in self._of_arrow(own, arrow, trace, state):
                    if not (arrow in fatal and gap in undying and self._is_warned(gap)):
                        self._unmoving[what + gap.in_words(self._horizon)].append(name)

    def _without_stayers(self, own: list[Transition], trace: Trace, state: int) -> list[Gap]:
        """When counts of those who leave hold, and the count of those who stay has run out."""
        staying = [transition for transition in own if transition.arrow < 0]
        leaving = [one.window for one in own if one.has_chance and one.kind == "count"]
        return [
            gap
            for gap in (self._gaps(staying, {-1}, trace, state) if staying else ())
            if any(window.overlaps(gap.window.after, gap.window.until) for window in leaving)
        ]

    def _is_warned(self, gap: Gap) -> bool:
        """Deaths that begin late are more likely to be meant than deaths that end early."""
        return bool(gap.window.after) or gap.window.until >= self._horizon

    def _of_arrow(self, own: list[Transition], arrow: int, trace: Trace, state: int) -> list[tuple[str, Gap]]:
        """Its gaps; or, where the population's mortality fills them, those of its other entries."""
        label = arrow_label(*self._diagram.arrows[arrow])
        if gaps := self._gaps(own, {arrow}, trace, state):
            return [(label, gap) for gap in gaps]
        others = [transition for transition in own if transition.kind != "population"]
        has_others = any(transition.arrow == arrow for transition in others)
        gaps = self._gaps(others, {arrow}, trace, state) if has_others else []
        return [(f"{label} beyond the population's mortality", gap) for gap in gaps]

    def _gaps(self, own: list[Transition], arrows: set[int], trace: Trace, state: int) -> list[Gap]:
        """When none of some arrows has a number. A state's counts say that what they leave out is 0."""
        typed = [transition for transition in own if transition.arrow in arrows or transition.kind == "count"]
        on_study = _uncovered([one.window for one in typed if not one.on_state_clock], self._horizon)
        on_state = _uncovered([one.window for one in typed if one.on_state_clock], self._horizon)
        on_study = [window for window in on_study if self._is_met(trace, state, window)]
        if not (on_study and on_state):
            return []
        if not typed or not all(transition.on_state_clock for transition in typed):
            return [Gap(window, False) for window in on_study]
        gone = min((one.window.after for one in own if one.kind == "rest"), default=math.inf)
        return [Gap(window, True) for window in on_state if window.after < gone or not window.after]

    def _is_met(self, trace: Trace, state: int, window: Window) -> bool:
        """Whether some are in the state during a window."""
        end = min(window.until, self._horizon) * (1 - 1e-9)
        steps = (trace.times[1:] > window.after * (1 + 1e-9)) & (trace.times[:-1] < end)
        return bool((trace.occupancy[:-1, state, 0][steps] > _SOME).any())

    def _can_die(self, arm: Arm) -> list[bool]:
        """For each state, whether an arm can reach one with a typed way to die, or out of the model."""
        targets = self._diagram.targets
        dying = [
            transition.source
            for transition in self._transitions
            if transition.arrow >= 0 and self._is_death[targets[transition.arrow]]
        ]
        can_die = ~self._diagram.is_living | (not self._is_death.any())
        can_die[dying] = True
        arrows = sorted({transition.arrow for transition in arm.transitions} - {-1})
        for _ in self._diagram.states:
            can_die[self._diagram.sources[arrows][can_die[targets[arrows]]]] = True
        return can_die.tolist()

    def _listed(self, found: dict[str, list[str]]) -> str:
        each = [
            what if len(arms) == len(self._arms) else f"{what} ({in_a_row(arms)})"
            for what, arms in found.items()
        ]
        return listing(each, _MOST_SHOWN)


def typed_until(specification: Specification, horizon: float) -> float:
    """The first time, from the horizon on, at which some transition's entries all end."""
    ends = defaultdict[tuple[Arm, int, int], float](float)
    for arm in dict.fromkeys(specification.arms):
        for transition in (transition for transition in arm.transitions if transition.kind != "population"):
            key = (arm, transition.source, transition.arrow)
            ends[key] = max(ends[key], transition.window.until)
    return min((end for end in ends.values() if end >= horizon * (1 - 1e-9)), default=math.inf)


def _uncovered(windows: list[Window], horizon: float) -> list[Window]:
    gaps, reached = [], 0.0
    for window in [*sorted(windows, key=lambda one: one.after), Window(horizon, math.inf)]:
        if (end := min(window.after, horizon)) > reached * (1 + 1e-9):
            gaps.append(Window(reached, end))
        reached = max(reached, window.until)
    return gaps


def on_other_endings(settings: Settings, specification: Specification, are_likely: bool) -> Iterator[Finding]:
    """On absorbing states that are not named for death, and that are ``likely`` or not to be alive."""
    diagram = specification.diagram
    deaths = [
        state
        for state in diagram.final
        if names_death(state) or _FATAL.search(state) or state in settings.population.deaths
    ]
    others = [state for state in diagram.final if state not in deaths]
    is_chosen = settings.diagram.absorbing is not None
    is_likely = not is_chosen and (bool(deaths) or any(map(_ALIVE.search, others)))
    if others and is_likely == are_likely:
        text = f"No transition leaves {listing(others)}, so those who get there count as dead: they have no "
        text += "more health or costs."
        if is_likely:
            text += " If they live on, add their transition to death."
        remedy = Remedy.setting("That is a state of death", "population.deaths", diagram.final)
        yield Finding(text, (remedy,) if is_likely else (), "cohort.moves")
