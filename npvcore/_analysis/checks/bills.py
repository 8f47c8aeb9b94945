"""Do the bills stop before follow-up does, so that absent ones count as zero?"""

import re
from dataclasses import replace

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.result import LEVEL, CheckResult, weighed
from npvcore._arrays import Floats, divide, expand, sum_by
from npvcore._data.histories.histories import Histories
from npvcore._errors import Remedy, counted
from npvcore._words import duration

_RARE, _RARE_IN_PRACTICE = 0.01, 0.02
"""A last bill that early has the first chance if bills come at random. Real ones come a little in bursts."""
_MANY_BILLS = 10
_LAGS = (1 / 12, 3 / 12, 6 / 12)
_LEAST_SHORTFALL, _PERIODS = 0.25, 20
_NAMES_AN_END = re.compile(r"cover|until|insur|enrol|eligib|claims?_?end|bills?_?end", re.I)
_ASK = "If the data say until when each patient's bills are complete, choose that column on the Data page."


def check(analysis: Analysis) -> CheckResult:
    cohort = analysis.records.cohort
    if cohort.histories.billing is None:
        return CheckResult("not_applicable", "There is no table of bills.")
    histories = cohort.histories.while_covered
    found = _all_stop(histories, analysis.data_horizon) or cohort.memo.get(
        "bills that stop", lambda: _lag(histories) or _some_stop(histories)
    )
    if found is None:
        return CheckResult(
            "ok", "The bills go on for as long as the patients are followed and said to be covered."
        )
    unused = [name for name in histories.cells.table.columns if name not in cohort.account.used_columns]
    columns = (
        Remedy(
            f'Bills are complete until "{name}"',
            {("data", "columns"): analysis.settings.data.columns | {"cost_until": name}},
        )
        for name in unused
        if _NAMES_AN_END.search(name)
    )
    return replace(weighed(analysis, *found, _ASK), other_answers=tuple(columns)[:2])


def last_bills(histories: Histories) -> tuple[Floats, Floats]:
    """For those with a bill: when their last one ends, and the chance of that if their bills went on."""
    assert histories.billing is not None
    patients, times = histories.patients, histories.times + histories.origin
    billed = patients.take((histories.billing.count[patients.number] > 0) & (patients.exit > patients.entry))
    chances = histories.billing.chances(
        billed.number, billed.first_seen + histories.origin, times[billed.exit]
    )
    return histories.billing.last[billed.number] - histories.origin, chances


def _all_stop(histories: Histories, horizon: float) -> tuple[str, Remedy] | None:
    assert histories.billing is not None
    patients, last = histories.patients, float(last_bills(histories)[0].max(initial=0))
    entry, end = histories.times[patients.entry], histories.times[patients.exit]
    before, after = (
        np.sum(end.clip(*span) - entry.clip(*span)) for span in ((0, last), (last, max(last, horizon)))
    )
    if last <= 0 or histories.billing.count[patients.number].sum() * after <= _MANY_BILLS * before:
        return None
    text = (
        f"No bill is later than {duration(last, 3)}, though patients are followed on, and that time counts "
        "as free."
    )
    return text, Remedy.setting(
        f"The bills end at {duration(last, 3)}", "data.bills_end", last + histories.origin
    )


def _some_stop(histories: Histories) -> tuple[str, Remedy] | None:
    from scipy.special import bdtrc

    chances = last_bills(histories)[1]
    early = int((chances < _RARE).sum())
    if not early or bdtrc(early - 1, len(chances), _RARE_IN_PRACTICE) >= LEVEL:
        return None
    text = (
        f"For {counted(early, 'patient')} ({early / len(chances):.0%} of those billed), the bills end long "
        "before follow-up does, and the rest counts as free."
    )
    return text, Remedy.setting(
        "Count such patients only up to their last bill", "data.bills_end", "last_bill"
    )


def _lag(histories: Histories) -> tuple[str, Remedy] | None:
    """The costs of the months before each censoring, against the arm's at that time and in that state."""
    from scipy.special import ndtr

    patients, lag, shortfall = histories.patients, 0.0, 0.0
    end = np.where(patients.absorbed, -1.0, histories.times[patients.exit])
    every = _costs(histories, np.zeros(len(end)), np.full(len(end), np.inf))
    cell_rate = divide(*(sum_by(every[1], amounts, every[1].max(initial=0) + 1) for amounts in every[2:]))
    sizes = np.append(histories.lumps.amount, histories.accruals.rate * _LAGS[0])
    usual_size = sizes @ sizes / (np.abs(sizes).sum() or 1.0)
    # Where cover is lost bit by bit, the months before those are short of bills too.
    _, cell, money, years = _costs(histories, end - 2 * _LAGS[-1], end - _LAGS[-1])
    if (before := cell_rate[cell] @ years) > 0:
        cell_rate *= min(money.sum() / before, 1)
    for nearer, further in zip((0, *_LAGS), _LAGS, strict=False):
        patient, cell, money, years = _costs(histories, end - further, end - nearer)
        expected = cell_rate[cell] * years
        gap = sum_by(patient, money - expected, len(end))
        # A few rare, large bills may all be absent by chance, and then their own spread says too little.
        error = np.sqrt(max(gap @ gap, abs(expected.sum()) * usual_size)) or 1.0
        if ndtr(gap.sum() / error) * len(_LAGS) >= LEVEL or -gap.sum() < _LEAST_SHORTFALL * expected.sum():
            break
        lag, shortfall = further, shortfall or -gap.sum() / expected.sum()
    if not lag:
        return None
    text = (
        f"In the last month before censoring, patients are billed {shortfall:.0%} less than others at that "
        "time, as when claims arrive late."
    )
    label = f"Leave out the last {counted(round(12 * lag), 'month')} of a censored patient's bills"
    return text, Remedy(label, {("data", "claims_lag"): lag, ("data", "stray_bills"): "exclude"})


def _costs(
    histories: Histories, since: Floats, until: Floats
) -> tuple[np.ndarray, np.ndarray, Floats, Floats]:
    """Each patient's span in pieces: whose, of which arm, state and period, its money and its years."""
    stays, accruals, times = histories.stays, histories.accruals, histories.times
    lumps, every = histories.lumps.take(~histories.lumps.of_transition), np.arange(len(stays))
    stay = np.concatenate([every, accruals.stay, lumps.stay])
    start, stop = (
        times[np.concatenate(ticks)]
        for ticks in ((stays.lo, accruals.lo, lumps.tick), (stays.hi, accruals.hi, lumps.tick))
    )
    lo, hi = np.maximum(start, since[stays.patient[stay]]), np.minimum(stop, until[stays.patient[stay]])
    is_lump = np.arange(len(stay)) >= len(stay) - len(lumps)
    inside = np.flatnonzero(np.where(is_lump, (lo == hi) & (start > since[stays.patient[stay]]), hi > lo))
    width = times[-1] / _PERIODS
    first, last = (np.minimum(ends[inside] // width, _PERIODS - 1).astype(np.int64) for ends in (lo, hi))
    piece, period = expand(first, last - first + 1)
    piece, patient = inside[piece], stays.patient[stay[inside[piece]]]
    length = (np.minimum(hi[piece], (period + 1) * width) - np.maximum(lo[piece], period * width)).clip(0)
    amount = np.concatenate([0.0 * every, accruals.rate, lumps.amount])[piece]
    cell = (
        histories.patients.arm[patient] * len(histories.diagram.states) + stays.state[stay[piece]]
    ) * _PERIODS + period
    return patient, cell, amount * np.where(is_lump[piece], 1, length), length * (piece < len(stays))
