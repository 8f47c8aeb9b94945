"""The rule that all checks share: a test at the 1% level, and then what the remedy changes."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._arrays import Floats, Mask
from npvcore._decision.joint import Joint
from npvcore._errors import InputError, Remedy, findings_of
from npvcore._models.records.cohort import Cohort
from npvcore._settings.parsing import remedied
from npvcore._words import money, rounded

LEVEL = 0.01
_LEAST_IN_ERRORS = 0.5
_LEAST_SHARE = 0.01
_SAMPLE = 100_000
Status = Literal["ok", "doubt", "not_applicable"]


class Sizing(NamedTuple):
    """How a fault is allowed for, in any analysis of the same patients."""

    subject: str
    """To precede "moves"."""
    outcomes: Callable[[Analysis], Floats]


@dataclass(frozen=True)
class CheckResult:
    status: Status
    found: str
    remedy: Remedy | None = None
    outcomes: Floats | None = None
    """(arms, 2): cost and effect once the fault is allowed for, if that can be worked out."""
    effect: str = ""
    """That in words, with no full stop."""
    advice: str = ""
    other_best: str | None = None
    """The arm that is then the best value, if that is another. The review finds it, among all arms."""
    is_tested: bool = True
    """False where the settings leave nothing to test."""
    other_answers: tuple[Remedy, ...] = ()
    """Where the message asks something that only the analyst knows."""
    patient: str | None = None
    """Whom the message is about. Reports are passed on, and so never name them."""
    sizing: Sizing | None = None
    set_aside: "CheckResult | None" = None
    """The doubt that there would be, if allowing for the fault changed more."""

    @property
    def sized(self) -> str:
        return self.effect and f"{self.effect}{', and changes the decision' * bool(self.other_best)}."

    @property
    def message(self) -> str:
        return " ".join(filter(None, (self.found, self.sized, self.advice)))

    @property
    def naming_them(self) -> str:
        return self.message + f" The patient is {self.patient}." * (self.patient is not None)


def is_significant(z: Floats, freedom: float, tests: int | None = None, level: float = LEVEL) -> Mask:
    """Two-sided, with Bonferroni's allowance for the number of tests. NaN is no test."""
    from scipy.special import stdtr

    count = int(np.isfinite(z).sum()) if tests is None else tests
    return np.asarray(2 * stdtr(min(freedom, 1e9), -np.abs(np.nan_to_num(z))) * count < level) & np.isfinite(
        z
    )


def ratio(value: Floats, variance: Floats) -> Floats:
    """A z statistic, or NaN where there is no variance."""
    return value / np.sqrt(np.where(variance > 0, variance, np.nan))


def contrasts(arms: int) -> Floats:
    """Rows for each arm, and then for each later arm minus an earlier one."""
    unit = np.eye(arms)
    return np.vstack([unit, *(unit[b] - unit[a] for a, b in combinations(range(arms), 2))])


def outcomes_of(analysis: Analysis, like: Analysis) -> Floats:
    """Shape (arms, 2): cost and effect, with the kind of effect that the other analysis has."""
    return np.einsum("arq,aq->ar", _rows(analysis, like), analysis.values)


def outcome_influences(analysis: Analysis, like: Analysis) -> Floats:
    """Shape (arms, 2, patients), for ``outcomes_of``."""
    return analysis.records.influences(_rows(analysis, like), analysis.rates)


def _rows(analysis: Analysis, like: Analysis) -> Floats:
    return like.inputs.compared(np.array([prices.outcomes(analysis.layout) for prices in analysis.prices]))


def material(analysis: Analysis, other: Floats) -> Mask:
    """Shape (contrasts, 2): which costs and effects differ by half a standard error, and by 1%."""
    appraisal, each = Appraisal.of(analysis), contrasts(len(analysis.arms))
    covariance = analysis.sampled.projected(appraisal.rows[:, :2]).covariance()
    errors = np.sqrt(np.maximum(np.einsum("ca,aobo,cb->co", each, covariance, each), 0))
    values = appraisal.joint.values
    change = np.abs(each @ (other - values))
    is_large = (change >= _LEAST_IN_ERRORS * errors) & (change >= _LEAST_SHARE * np.abs(each @ values))
    return is_large & (change > 1e-7 * np.abs(values).max(axis=0))


def changes_in_words(analysis: Analysis, other: Floats, which: Mask) -> str:
    """As in "the gain from 0.52 to −0.08 QALYs". One comparison if any changes, and otherwise one arm."""
    appraisal, arms = Appraisal.of(analysis), analysis.arms
    each, changed = contrasts(len(arms)), np.flatnonzero(which.any(axis=1))
    row, sign, whose = int(changed[-1]), 1.0, ""
    if row < len(arms):
        names, whose = ("the cost", "the effect"), f" of {arms[row]}" * (len(arms) > 1)
    else:
        names, (b, a) = ("the incremental cost", "the gain"), appraisal.headline_pair
        row = next((int(place) for place in changed if each[place, b] * each[place, a]), row)
        if each[row, b] * each[row, a] == 0:
            b, a = int(each[row].argmax()), int(each[row].argmin())
        sign, whose = each[row, b], f" of {arms[b]} vs {arms[a]}" * (len(arms) > 2)
    (cost, effect), (new_cost, new_effect) = (
        sign * each[row] @ values for values in (appraisal.joint.values, other)
    )
    currency, figures = analysis.settings.valuation.currency, 3 if row < len(arms) else 2
    parts = []
    if which[row, 1]:
        parts.append(
            f"{names[1]}{whose} from {rounded(effect, figures)} to {rounded(new_effect, figures)} "
            f"{appraisal.unit}s"
        )
    if which[row, 0]:
        parts.append(f"{names[0]}{whose} from {money(cost, currency)} to {money(new_cost, currency)}")
    return " and ".join(parts)


def other_best(analysis: Analysis, other: Floats) -> str | None:
    appraisal = Appraisal.of(analysis)
    equals = Joint(other).equals(appraisal.threshold)
    is_overturned = analysis.has_costs and appraisal.joint.best(appraisal.threshold) not in equals
    return analysis.arms[equals[0]] if is_overturned else None


def rounded_down(years: float) -> float:
    """To two figures, of days if it is under a year."""
    unit = 1.0 if years >= 1 else 365.25
    return two_figures_down(years * unit) / unit


def two_figures_down(number: float) -> float:
    step = 10.0 ** (math.floor(math.log10(number)) - 1)
    return round(math.floor(number / step + 1e-9) * step, 9)


def with_remedy(analysis: Analysis, remedy: Remedy) -> Analysis:
    return analysis.under(remedied(analysis.settings_as_given, remedy.changes))


def outcomes_with(analysis: Analysis, remedy: Remedy) -> Floats:
    """In a very large cohort, the change is measured on a random part of the patients."""
    cohort, count = analysis.records.cohort.as_read, len(analysis.records.histories)
    rereads = any(path[0] == "data" and path[1] != "accrual" for path in remedy.changes)
    if count > 2 * _SAMPLE and not rereads:
        chosen = np.random.default_rng(0).random(count) < _SAMPLE / count
        with suppress(InputError):  # The part may have a shorter follow-up, or lack a rare level.
            part = analysis.under(analysis.settings, Cohort(cohort.histories.select(chosen), cohort.account))
            change = outcomes_of(with_remedy(part, remedy), analysis) - outcomes_of(part, analysis)
            return outcomes_of(analysis, analysis) + change
    return outcomes_of(with_remedy(analysis, remedy), analysis)


def weighed(analysis: Analysis, found: str, remedy: Remedy, advice: str = "") -> CheckResult:
    """The result of a test that was significant: in doubt if the remedy changes a result that much."""
    try:
        other = outcomes_with(analysis, remedy)
    except InputError as error:
        return CheckResult(
            "doubt", f"{found} The usual remedy cannot be applied. {findings_of(error)[0].text}"
        )
    sizing = Sizing("Allowing for this", partial(outcomes_with, remedy=remedy))
    doubt = CheckResult("doubt", found, remedy, other, advice=advice, sizing=sizing)
    which = material(analysis, other)
    if not which.any():
        text = f"{found} {sizing.subject} hardly changes any cost or effect."
        return CheckResult("ok", text, set_aside=doubt)
    return replace(doubt, effect=f"{sizing.subject} moves {changes_in_words(analysis, other, which)}")
