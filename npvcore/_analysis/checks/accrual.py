"""Are undated totals, or the costs between visits, in proportion to time? Or did the money fall in lumps?"""

from dataclasses import dataclass

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.result import LEVEL, CheckResult, is_significant, ratio, weighed
from npvcore._arrays import Floats, Mask
from npvcore._data.histories.totals import EVENLY, ON_ENTRY, ON_LEAVING, Totals, group_name
from npvcore._errors import Remedy
from npvcore._estimation.costs.accrual import AccrualFit
from npvcore._estimation.panel.costs import StateCosts
from npvcore._estimation.weights.weighting import Weighting
from npvcore._words import duration

_ASSUMED = {"even": EVENLY, "start": ON_ENTRY, "end": ON_LEAVING}
_PARTS = ("a lump at the start", "a part that grows with time", "a lump at the end")
_UNSETTLED = "Totals alone cannot settle when the money fell; dated bills would."
_LEAST_MONEY = 0.01
_POINTS = 10
_MOST_GROUPS_SHOWN = 6
_ROUND_TIMES = np.append(np.array([1, 3, 7, 14, 30, 90, 180]) / 365.25, [1, 1.5, 2, 3, 4, 5, 7, 10, 20])


def check(analysis: Analysis) -> CheckResult:
    if analysis.panel and analysis.panel.costs:
        return _between_visits(analysis, analysis.panel.costs, analysis.panel.fit.model.gaps)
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


def _between_visits(analysis: Analysis, costs: StateCosts, gaps: Floats) -> CheckResult:
    """Does a year alive cost otherwise before a round time? The remedy has that which explains most."""
    weighting, arms = analysis.records.weighting, analysis.arms
    shortest, last = np.median(gaps) / 15, analysis.records.histories.times[-1]
    times = [float(time) for time in _ROUND_TIMES if shortest < time < last]

    def compute() -> Floats:
        z, explained = found = np.zeros((2, len(times), len(arms)))
        for place, arm in np.ndindex(z.shape):
            scores, explained[place, arm] = costs.one_more_change(arm, times[place])
            z[place, arm] = ratio(scores.sum(), np.square(weighting.influences(scores[None])).sum())
        return found

    z, explained = analysis.records.cohort.memo.get(("level costs", costs), compute)
    level = "level in each interval" if len(costs.changes) else "level in time"
    if not (fails := is_significant(z, weighting.freedom)).any():
        if np.isnan(z).all():
            return CheckResult("ok", f"The costs are taken to be {level}.", is_tested=False)
        return CheckResult("ok", f"The data show nothing against costs that are {level}.")
    place, arm = np.unravel_index(np.argmax(explained * fails), z.shape)
    time, whose = times[place], f" in {arms[arm]}" * (len(arms) > 1)
    found = (
        f"Patients{whose} cost {'more' if z[place, arm] > 0 else 'less'} before {duration(time)} than in the "
        f"same states later, though the results take the costs to be {level}."
    )
    changes = sorted([*costs.changes.tolist(), time])
    return weighed(
        analysis,
        found,
        Remedy.setting(f"Let the costs change at {duration(time)}", "model.intervals", changes),
    )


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
