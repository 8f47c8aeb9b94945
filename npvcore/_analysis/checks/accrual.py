"""Are the undated totals in proportion to time, or did their money fall in lumps?"""

from dataclasses import dataclass

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.result import LEVEL, CheckResult, is_significant, ratio, weighed
from npvcore._arrays import Floats, Mask
from npvcore._data.histories.totals import EVENLY, ON_ENTRY, ON_LEAVING, Totals, group_name
from npvcore._errors import Remedy
from npvcore._estimation.costs.accrual import AccrualFit
from npvcore._estimation.weights.weighting import Weighting

_ASSUMED = {"even": EVENLY, "start": ON_ENTRY, "end": ON_LEAVING}
_PARTS = ("a lump at the start", "a part that grows with time", "a lump at the end")
_UNSETTLED = "Totals alone cannot settle when the money fell; dated bills would."
_LEAST_MONEY = 0.01
_POINTS = 10
_MOST_GROUPS_SHOWN = 6


def check(analysis: Analysis) -> CheckResult:
    owner = analysis.records.cohort.as_read.histories.totals
    accrual = analysis.settings.data.accrual or "even"
    if owner is None:
        return CheckResult("not_applicable", "The data hold no undated totals.")
    if accrual == "fitted":
        text = f"The totals are split in the proportions that fit them best. {_UNSETTLED}"
        return CheckResult("ok", text, is_tested=False)
    histories, weighting = analysis.records.cohort.as_read.histories, analysis.records.weighting
    model = analysis.settings.model
    key = ("lumps", accrual, model.weights, model.cluster)
    parts = analysis.records.cohort.memo.get(
        key, lambda: _other_parts(Totals.of(histories), weighting, _ASSUMED[accrual])
    )
    if not parts.any():
        when = "evenly" if accrual == "even" else f"at the {accrual}"
        text = f"The data show nothing against each {owner}'s total falling {when}. {_UNSETTLED}"
        return CheckResult("ok", text)
    where = "; ".join(
        group_name(histories, group) for group in np.flatnonzero(parts.any(axis=1)).tolist()[:4]
    )
    held = " and ".join(_PARTS[part] for part in np.flatnonzero(parts.any(axis=0)))
    found = f"The undated totals ({where}) seem to hold {held}."
    advice = f"Sicker patients who cost more a day and leave sooner can give the same look. {_UNSETTLED}"
    label = "Let the totals say when the money fell"
    return weighed(analysis, found, Remedy.setting(label, "data.accrual", "fitted"), advice)


@dataclass(frozen=True)
class CostByLength:
    """Means in tenths of one group's totals, by length."""

    name: str
    length: Floats
    cost: Floats
    rate: float
    """The cost a year, were it even."""


def picture(analysis: Analysis) -> list[CostByLength]:
    """For the groups with the most money."""
    totals, found = Totals.of(analysis.records.cohort.as_read.histories), []
    money = np.bincount(totals.group, np.abs(totals.amount))
    for group in np.sort(np.argsort(-money)[: min(_MOST_GROUPS_SHOWN, np.count_nonzero(money))]).tolist():
        length, amount = totals.terms[totals.group == group, EVENLY], totals.amount[totals.group == group]
        edges = np.quantile(length, np.linspace(0, 1, _POINTS + 1)[1:-1])
        part = np.unique(np.searchsorted(edges, length), return_inverse=True)[1]
        means = (np.bincount(part, values) / np.bincount(part) for values in (length, amount))
        name = group_name(totals.histories, group)
        found.append(CostByLength(name, next(means), next(means), amount.sum() / length.sum()))
    return found


def _other_parts(totals: Totals, weighting: Weighting, assumed: int) -> Mask:
    """Shape (groups, 3): the parts, other than the assumed one, that are significantly above 0.

    Patients who cost more a day and leave sooner bend the totals as a lump would. But their shortest stays
    still cost next to nothing, so a lump must show among those too.
    """
    fit = AccrualFit.of(totals, weighting.sampling)
    tests, others = 2 * int(fit.coefficients.any(axis=1).sum()), np.arange(3) != assumed
    parts = is_significant(_statistics(fit, weighting), weighting.freedom, tests, 2 * LEVEL) & others
    if assumed == EVENLY and parts.any():
        parts &= _show_in_short_stays(fit, weighting)[:, None]
    return parts


def _show_in_short_stays(fit: AccrualFit, weighting: Weighting) -> Mask:
    """The groups whose shortest stays have lumps: significantly, and worth 1% of the group's money."""
    totals, short = fit.totals, AccrualFit.of(fit.totals.shortest(), fit.weights)
    is_lump = is_significant(_statistics(short, weighting), weighting.freedom, 1, 2 * LEVEL) & (
        np.arange(3) != EVENLY
    )
    lumps = (totals.terms * (short.coefficients * is_lump)[totals.group]).sum(axis=1)
    return np.bincount(totals.group, lumps) > _LEAST_MONEY * np.bincount(totals.group, np.abs(totals.amount))


def _statistics(fit: AccrualFit, weighting: Weighting) -> Floats:
    z = np.full(fit.coefficients.shape, np.nan)
    for group in np.flatnonzero(fit.coefficients.any(axis=1)).tolist():
        variance = np.square(weighting.grouped(fit.influences(group))).sum(axis=1)
        parts = fit.coefficients[group]
        z[group] = ratio(parts, np.maximum(variance, (1e-9 * parts) ** 2))
    return z
