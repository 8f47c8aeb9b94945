"""Checked histories, split by arm, and how far in time they support an estimate."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.clock import count_before, tolerance
from npvcore._core.diagram import arrow_label
from npvcore._core.flows import Flows, Start
from npvcore._core.memo import Memo
from npvcore._data.histories.covariates import Design
from npvcore._data.histories.histories import Histories, Scores
from npvcore._data.histories.missed import missed_scores
from npvcore._data.histories.sampling import read_weights
from npvcore._data.layouts.account import Account
from npvcore._errors import Finding, InputError, Remedy, counted, listing, refusal
from npvcore._estimation.multistate.aalen_johansen import AalenJohansen, Fit
from npvcore._estimation.weights.censoring import censoring_warnings
from npvcore._estimation.weights.dropout import Dropout
from npvcore._estimation.weights.weighting import Weighting
from npvcore._models.records.fitted_inputs import FittedInputs
from npvcore._settings.schema import WEIGHTING, Model
from npvcore._valuation.quantities import QuantityLayout
from npvcore._words import duration, in_digits

FEW_PATIENTS = 10
EXTRAPOLATE = Remedy("Extrapolate", {("extrapolation",): {}})
_MUCH_CENSORING = 1.2
_MOST_INTERVALS = 30


class Cohort:
    def __init__(
        self, histories: Histories, account: Account, memo: Memo | None = None, weights: Floats | None = None
    ) -> None:
        """A cohort that is kept shares the cache of ``memo``; one for a single use has its own.

        ``weights`` are those that the patients bring from a larger cohort.
        """
        self.histories, self.account = histories, account
        self.diagram, self.arms = histories.diagram, histories.arms
        self.layout = QuantityLayout(self.diagram, len(histories.categories))
        self.members = [np.flatnonzero(histories.patients.arm == arm) for arm in range(len(self.arms))]
        for name, members in zip(self.arms, self.members, strict=True):
            if not len(members):
                raise InputError(f"The arm {name} has no patients here. Choose a larger group.")
        if not len(histories.stays):
            text = "Every history ends at the time it starts. Check the columns chosen for the times."
            raise InputError(text)
        self._given = weights
        self.memo = (memo or Memo()).of(self)
        self.as_read = self
        """The cohort with its undated totals still even, and its blank costs not yet predicted."""
        self.whole = self
        """Of a cohort as read: the same with its patients of weight 0."""
        self.fitted: FittedInputs[Cohort] | None = None
        """Any fits that its costs come from."""

    @cached_property
    def of_arms(self) -> list[Histories]:
        return [self.histories.select(self.histories.patients.arm == arm) for arm in range(len(self.arms))]

    @cached_property
    def by_arm(self) -> list[AalenJohansen]:
        return list(map(AalenJohansen, self.of_arms))

    @property
    def is_repriced(self) -> bool:
        """Whether it differs from the cohort as read in its amounts alone, and so can share its fits."""
        return self is not self.as_read and self.histories.stays is self.as_read.histories.stays

    def derived(self, histories: Histories) -> "Cohort":
        """A cohort to be kept beside this one, of some of its patients or with other costs."""
        return Cohort(histories, self.account, self.memo)

    def counted(self, model: Model) -> "Cohort":
        """Without the patients whose sampling weight is 0, so that they set nothing."""
        whole, column = self.as_read.whole, model.weights

        def compute() -> Cohort:
            assert column is not None
            weights, warnings = read_weights(whole.histories, column)
            if weights.all():
                return whole
            account = replace(whole.account, warnings=whole.account.warnings + warnings)
            cohort = Cohort(whole.histories.select(weights > 0), account, whole.memo)
            cohort.whole = whole
            return cohort

        return whole if column is None else whole.memo.get(("counted", column), compute)

    def weighting(self, model: Model) -> Weighting:
        model, read = model.of_weights, self.as_read
        return read.memo.get(("weighting", model), lambda: Weighting(read.histories, model, self._given))

    def dropouts(self, model: Model, horizon: float) -> tuple[list[Dropout], list[Finding]]:
        """Each arm's weights for each stay, and any warnings."""
        names = model.censoring_covariates
        model = model.only(*WEIGHTING, "censoring_covariates", "ties") if names else model.of_weights

        def compute() -> tuple[list[Dropout], list[Finding]]:
            design, weights = Design(self.histories, names, model), self.weighting(model).weights
            each = [
                Dropout(arm.histories, design.by_patient[rows], horizon, weights[rows], model.ties == "efron")
                for arm, rows in zip(self.by_arm, self.members, strict=True)
            ]
            return each, design.warnings + censoring_warnings(
                [fit for dropout in each for fit in dropout.fits]
            )

        return self.memo.get(("dropouts", model, horizon if names else None), compute)

    @cached_property
    def follow_up(self) -> Floats:
        """The last time that each arm is observed."""
        return self.histories.times[[self.histories.patients.exit[members].max() for members in self.members]]

    @cached_property
    def missed_scores(self) -> Scores:
        return missed_scores(self.histories)

    @cached_property
    def visits_due(self) -> Scores:
        """The scores that were given, and NaN for each that was missed, by patient and time."""
        assert self.histories.scores is not None
        every = Scores.joined(self.histories.scores, self.missed_scores)
        return every.take(np.lexsort((every.time, every.patient)))

    @cached_property
    def max_horizon(self) -> Floats:
        """The longest horizon that each arm supports from time 0."""
        if self.histories.is_panel:
            return self.follow_up
        return np.array([self.max_horizon_of(arm, fit.usual.flows) for arm, fit in enumerate(self.by_arm)])

    @property
    def has_several_starts(self) -> bool:
        return bool(np.ptp(self.histories.patients.first_state[self.histories.is_starter]))

    @property
    def longest_horizon(self) -> float:
        """The longest horizon worth offering."""
        return float(min(self.max_horizon.min(), self.follow_up.max()))

    def suggested_horizon(self) -> float:
        """A round horizon at which a tenth of each arm is still observed, and more of a small one."""
        exits = [arm.times[arm.patients.exit] for arm in self.of_arms]
        ends = [np.quantile(times, 1 - np.clip(FEW_PATIENTS / len(times), 0.1, 0.5)) for times in exits]
        years = float(min(ends)) or self.longest_horizon or float(self.follow_up.max())
        days = years * 365.25
        if years >= 1:
            return min(math.floor(years + 1e-9), 1000)
        return (math.floor(days / 10 + 1e-9) * 10 or math.floor(days + 1e-9) or days) / 365.25

    def suggested_intervals(self, horizon: float) -> list[float]:
        """About ten to the horizon, and on through follow-up, if stays have costs.

        A censored stay then counts for the intervals that it completed, where otherwise it has no weight.
        """
        histories = self.histories
        if histories.is_panel or (not len(histories.accruals) and histories.lumps.of_transition.all()):
            return []
        unit = 1.0 if horizon >= 1 else 365.25
        steps = (step * 10.0**power for power in range(-3, 4) for step in (1, 2, 5))
        step = next(step for step in steps if 10 * step >= horizon * unit * (1 - 1e-9))
        edges = (round(count * step, 9) / unit for count in range(1, _MOST_INTERVALS))
        return [edge for edge in edges if edge < self.longest_horizon]

    def max_horizon_of(self, arm: int, flows: Flows) -> float:
        """The arm's last follow-up, or infinity if no probability is left in a living state by then."""
        alive = flows.occupancy_at(self.follow_up[arm : arm + 1])[0] @ self.diagram.is_living
        return float(self.follow_up[arm]) if alive > 1e-9 else math.inf

    def check_horizon(self, horizon: float | None, max_horizon: Floats) -> float:
        longest = float(min(max_horizon.min(), self.follow_up.max()))
        days = f" ({in_digits(longest * 365.25)} days)"
        years = math.floor(longest * (1 + 1e-9) * 1e4) / 1e4
        advice = f"{in_digits(years)} years{days}"
        shorter = (Remedy.setting(f"Use a horizon of {duration(years)}", "valuation.horizon", years),)
        if horizon is None:
            raise refusal(
                Finding(f"No horizon is given; the data support up to {advice}.", (*shorter, EXTRAPOLATE))
            )
        if horizon > max_horizon.min() + tolerance(horizon):
            where = f" in the arm {self.arms[int(max_horizon.argmin())]}" if len(self.arms) > 1 else ""
            text = (
                f"The horizon of {duration(horizon)} is past the last follow-up{where}, when some patients "
                "are still in a living state, so nothing is known about the rest. The longest horizon that "
                f"the data support is {advice}. Shorten the horizon, extrapolate, or check the unit of time."
            )
            raise refusal(Finding(text, (*shorter, EXTRAPOLATE)))
        return horizon

    def support_warnings(
        self, horizon: float, curves_follow: bool = False, state: int | None = None
    ) -> list[str]:
        end, safer = (
            ("Where the curves take over", "an earlier time")
            if curves_follow
            else ("At the horizon", "a shorter horizon")
        )
        messages = []
        every = self.memo.get(("unobserved", state), lambda: self._first_unobserved(Start(state)))
        for name, arm, unobserved in zip(self.arms, self.by_arm, every, strict=True):
            where = f" in {name}" if len(self.arms) > 1 else ""
            step = int(count_before(arm.times, horizon))
            watched = int(arm.usual.at_risk[step].sum())
            alive = arm.usual.flows.occupancy[step - 1] @ self.diagram.is_living
            # Where those who are gone have died, and were not lost, each of the rest stands for one patient.
            have_died = (
                watched < len(arm.histories) and alive * len(arm.histories) < _MUCH_CENSORING * watched
            )
            if have_died and len(arm.histories) < FEW_PATIENTS:
                messages.append(
                    f"There are only {len(arm.histories)} patients{where}, so the estimates are fragile."
                )
            elif watched < FEW_PATIENTS and alive > 0.01 and not have_died:
                messages.append(
                    f"{end}, follow-up{where} is down to {counted(watched, 'patient')}, standing "
                    f"for {alive:.0%} of the arm. The last part of the estimate is fragile; {safer} is safer."
                )
            if arm.histories.has_late_entry:
                shares = arm.usual.leverage[: step + 1].max(axis=1)
                if (share := shares.max()) > max(1 / FEW_PATIENTS, 3 / len(arm.histories)):
                    messages.append(
                        f"Up to {duration(arm.times[shares.argmax()])}, so few have entered{where} that one "
                        f"patient stands for {share:.0%} of the arm, and all later results rest on that. "
                        "The intervals may not show it."
                    )
            messages += [
                f'From {duration(time)}, "{state}"{where} holds probability while nobody is observed in it. '
                "For as long as that lasts, nobody is taken to leave it, and it adds no observed cost."
                for state, time in unobserved.items()
                if time < horizon - tolerance(horizon)
            ]
            messages += _on_cover(arm.usual, where, horizon)
        return messages

    def _first_unobserved(self, start: Start) -> list[dict[str, float]]:
        result = []
        for arm in self.by_arm:
            fit = arm.usual if start == Start() else arm.fit(start, arm.usual.weights)
            blind = (
                (fit.flows.occupancy[:-1] > 1e-9) & (fit.at_risk[1:] == 0) & (np.diff(arm.times) > 0)[:, None]
            )
            states = np.flatnonzero(blind.any(axis=0) & self.diagram.is_living)
            result.append({self.diagram.states[s]: float(arm.times[blind[:, s].argmax()]) for s in states})
        return result


def _on_cover(fit: Fit, where: str, horizon: float) -> Iterator[str]:
    histories = fit.weights.histories
    if fit.covered is None:
        return
    seen, diagram = histories.while_covered.stays, histories.diagram
    years = np.diff(np.minimum(fit.flows.times, horizon), prepend=0) @ (
        fit.leverage * fit.at_risk * fit.covered.is_gap
    )
    for state in np.flatnonzero(years > 1e-9):
        yield (
            f"For {duration(years[state], 2)} of an average patient's time in "
            f'"{diagram.states[state]}"{where}, '
            "nobody there is covered by bills. "
            + (
                "That time takes the mean rate of the nearest period in which somebody is."
                if state in seen.state
                else "Nobody ever is, so that time adds no observed cost. Type a price for it."
            )
        )
    made = histories.stays.arrow[histories.times[histories.stays.hi] <= horizon]
    if histories.lumps.of_transition.any() and len(unseen := np.setdiff1d(made[made >= 0], seen.arrow)):
        transitions = listing(arrow_label(*diagram.arrows[arrow]) for arrow in unseen)
        yield (
            f"Nobody{where} is covered when they make the transition {transitions}, so it adds no observed "
            "cost. Type a "
            "price."
        )
