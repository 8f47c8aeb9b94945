"""Deterministic sensitivity analysis: what the decision is when one input at a time has another value."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npvcore._analysis.results.appraisal import Appraisal
from npvcore._arrays import Floats, denoised
from npvcore._parameters.parameter import Parameter, one_at_a_time
from npvcore._settings.decision import Id


@dataclass(frozen=True)
class BreakEven:
    """The price at which an arm's net benefit equals that of the best other arm."""

    arm: int
    rival: int
    parameter: Parameter
    break_even: float
    units: float
    """How often a patient pays it, discounted."""


@dataclass(frozen=True)
class TippingShift:
    """The shift in the missed scores of one arm, or of all, at which a rival becomes the best value."""

    arm: int | None
    shift: float | None
    rival: int | None
    """Both None if no shift from −1 to 1 does that."""


class Sensitivity:
    def __init__(self, appraisal: Appraisal) -> None:
        self._inputs, self._arms = appraisal.analysis.inputs, appraisal.arms
        self._threshold = appraisal.threshold
        self._benefit = appraisal.joint.net_benefit(appraisal.threshold)
        self._best = appraisal.joint.best(appraisal.threshold)

    @classmethod
    def of(cls, appraisal: Appraisal) -> "Sensitivity":
        return appraisal.analysis.memo.get("sensitivity", lambda: cls(appraisal))

    def net_benefits(self, changes: Sequence[tuple[Parameter, float]]) -> Floats:
        """Shape (changes, arms); NaN where it cannot be computed."""
        return np.asarray(self._inputs.evaluate(one_at_a_time(changes)) @ [-1, self._threshold])

    @cached_property
    def tornado(self) -> Floats:
        """Shape (inputs, 2, arms): the net benefits at both ends of each row of the table of inputs."""
        table = self._inputs.table
        benefits = self.net_benefits([(parameter, end) for parameter in table for end in parameter.ends])
        return benefits.reshape(len(table), 2, -1)

    @cached_property
    def break_evens(self) -> list[BreakEven]:
        """For each arm's cost at the start and each price of its own."""
        if len(self._arms) < 2:
            return []
        every = [self._inputs.find(Id("initial_cost", arm=arm)) for arm in self._arms]
        own = (one for one in (*self._inputs.typed_prices, *self._inputs.given) if one.id.arm)
        every += {
            one.places: one for one in own if one.unit == "money" and one.id.kind != "initial_cost"
        }.values()
        return sorted(filter(None, map(self.break_even, every)), key=lambda row: row.arm)

    def break_even(self, parameter: Parameter) -> BreakEven | None:
        """Of one arm's price, unless nobody pays it. Net benefit is linear in a price."""
        arm, benefit = self._arms.index(str(parameter.id.arm)), self._benefit
        units = float(self._inputs.per_unit(parameter)[arm, 0])
        if units <= 0:
            return None
        rival = int(np.argmax(np.where(np.arange(len(benefit)) == arm, -np.inf, benefit)))
        lead = float(denoised(benefit[arm] - benefit[rival], np.abs(benefit).max()))
        return BreakEven(arm, rival, parameter, parameter.value + lead / units, units)

    @cached_property
    def per_shift(self) -> Floats:
        """What each arm's effect gains from a shift of 1 in its missed scores."""
        return self._inputs.per_unit(self._inputs.find(Id("missing_shift")))[:, 1]

    @cached_property
    def tipping_shifts(self) -> list[TippingShift]:
        """For the missed scores of all arms together, and then of each arm that has some."""
        now, benefit, best = self._inputs.find(Id("missing_shift")).value, self._benefit, self._best
        arms = np.flatnonzero(self.per_shift).tolist()
        found = []
        for arm in [None, *arms] if arms and len(self._arms) > 1 else []:
            slope = self._threshold * self.per_shift * (1 if arm is None else np.arange(len(benefit)) == arm)
            gain = denoised(slope - slope[best], np.abs(slope).max())
            changes = (benefit[best] - benefit) / np.where(gain != 0, gain, np.nan)
            rival = int(np.argmin(np.nan_to_num(np.abs(changes), nan=np.inf)))
            shift = float(now + changes[rival])
            found.append(
                TippingShift(arm, shift, rival) if abs(shift) <= 1 else TippingShift(arm, None, None)
            )
        return found
