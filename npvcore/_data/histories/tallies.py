"""Amounts that accrue on each patient's own stays, as observed costs do: items, and curves of scores."""

from dataclasses import dataclass, replace

import numpy as np

from npvcore._arrays import Columns, Floats, Ints, divide, expand, starts_run
from npvcore._core.clock import count_before, count_through, index_times, tolerance
from npvcore._core.flows import PaymentWindow
from npvcore._data.histories.histories import Accruals, Histories, Lumps, Scores
from npvcore._data.histories.totals import INSTANT
from npvcore._errors import InputError, listing

_MOST_PIECES = 40_000
_STEPS = (24, 400)
_INSIDE = 1e-7


@dataclass(frozen=True)
class Pieces(Columns):
    """So much a year over part of one stay; or, where the two times are one, so much then."""

    stay: Ints
    start: Floats
    stop: Floats
    amount: Floats


def stopping_times(histories: Histories, column: str | None) -> Floats:
    """Infinity for a patient whose time is blank, or is not before the end of their follow-up."""
    if column is None:
        return np.full(len(histories), np.inf)
    time, end = histories.times_in(column, "valuation.schedule"), histories.times[histories.patients.exit]
    if (faulty := time < -histories.origin - tolerance(histories.origin)).any():
        ids = histories.patient_ids(np.flatnonzero(faulty))
        raise InputError(
            f'The time of stopping in "{column}" is before time 0 for patient {listing(ids)}. Correct it. '
            "For "
            "one who never began, give 0; for one who has not stopped, leave it blank.",
            patients=ids,
            setting="valuation.schedule",
        )
    return np.where(time < end - tolerance(end), time, np.inf)


def pieces_of(histories: Histories, window: PaymentWindow) -> Pieces:
    """With an amount of 1. One paid once is paid by those who are there after any transition at that time.

    What is due on entering a state is paid by all who enter, however briefly they stay.
    """
    stays, times = histories.stays, histories.times
    inside = np.flatnonzero(stays.state == window.state)
    start, stop = times[stays.lo[inside]], times[stays.hi[inside]]
    zero = histories.entered()[0][inside] if window.on_state_clock else np.zeros(len(inside))
    stopped = stopping_times(histories, window.stops)[stays.patient[inside]]
    if window.at is None:
        start, stop = (
            np.maximum(start, zero + window.after),
            np.minimum(np.minimum(stop, stopped), zero + window.until),
        )
        return Pieces(inside, start, stop, np.ones(len(inside))).take(stop - start > 2 * tolerance(stop))
    moment, slack = zero + window.at, tolerance(zero + window.at)
    just_entered = (starts_run(stays.patient, stays.state)[inside]) & (np.abs(moment - start) <= slack)
    stays_on = (moment < stop - slack) | (
        (moment <= stop + slack) & (stays.arrow[inside] < 0) & ~just_entered
    )
    if window.on_state_clock and window.at == 0:
        stays_on |= stays.arrow[inside] >= 0
    stays_on &= moment < stopped - slack
    moment = np.where(just_entered, np.minimum(start + INSTANT * np.maximum(start, 1), stop), moment)
    return Pieces(inside, moment, moment, np.ones(len(inside))).take(
        (just_entered | (moment > start + slack)) & stays_on
    )


class Curves:
    """Each patient's scores joined by straight lines, in short pieces that each have their mean.

    The line runs to 0 at death. Before the first score, and after a survivor's last, it is level.
    """

    def __init__(self, histories: Histories, scores: Scores) -> None:
        patients, died = histories.patients, np.flatnonzero(histories.patients.absorbed)
        self._means = np.flatnonzero(scores.half_period > 0)
        means = scores.take(self._means)
        # A period's mean holds from just inside its one end to just inside the other.
        ends = [replace(means, time=means.time + side * (means.half_period - _INSIDE)) for side in (-1, 1)]
        self._at_death = np.zeros(len(died))
        knots = Scores.joined(scores, *ends)
        stay, start, stop = _short_pieces(histories, knots.take(knots.time > 0))
        knots = Scores.joined(knots, Scores.blank(died, histories.times[patients.exit[died]]))
        self._tally = charged(histories, Pieces(stay, start, stop, np.arange(len(stay), dtype=float)))
        piece = self._tally.accruals.rate.astype(np.int64)
        self._knot, self._before, self._after, self._share = _between(
            knots, histories.stays.patient[stay[piece]], (start + stop)[piece] / 2
        )

    def charged(self, values: Floats) -> Histories:
        """The histories with the curves through these values of the scores as their only cost."""
        values = np.concatenate([values, values[self._means], values[self._means], self._at_death])
        means = np.bincount(self._knot, values) / np.bincount(self._knot)
        rate = means[self._before] + self._share * (means[self._after] - means[self._before])
        return replace(self._tally, accruals=replace(self._tally.accruals, rate=rate))


def _short_pieces(histories: Histories, scores: Scores) -> tuple[Ints, Floats, Floats]:
    """The stays, cut at the scores and on a grid."""
    stays, times = histories.stays, histories.times
    steps = int(np.clip(_MOST_PIECES // len(histories), *_STEPS))
    stay, step = expand(*_covered(np.linspace(0, times[-1], steps + 1), times[stays.lo], times[stays.hi]))
    at_score = np.searchsorted(
        stays.patient * len(times) + stays.hi, scores.patient * len(times) + count_before(times, scores.time)
    ).clip(0, len(stays) - 1)
    is_own = stays.patient[at_score] == scores.patient
    every = np.arange(len(stays))
    stay = np.concatenate([every, every, stay, at_score[is_own]])
    cuts = np.concatenate([times[stays.lo], times[stays.hi], step * times[-1] / steps, scores.time[is_own]])
    order = np.lexsort((cuts, stay))
    stay, cuts = stay[order], np.clip(cuts[order], times[stays.lo[stay[order]]], times[stays.hi[stay[order]]])
    piece = np.flatnonzero((stay[1:] == stay[:-1]) & (np.diff(cuts) > 2 * tolerance(cuts[1:])))
    return stay[piece], cuts[piece], cuts[piece + 1]


def _between(knots: Scores, patient: Ints, time: Floats) -> tuple[Ints, Ints, Ints, Floats]:
    """Each knot's number, the same for those at one time; and for each time, the patient's knots before and
    after it, and how far it is from the one to the other."""
    earliest = min(knots.time.min(), 0)
    moments, (moment,) = index_times(knots.time - earliest)
    keys, knot = np.unique(knots.patient * len(moments) + moment, return_inverse=True)
    (owner, moment) = np.divmod(keys, len(moments))
    first, last = np.searchsorted(owner, patient), np.searchsorted(owner, patient, side="right") - 1
    later = np.searchsorted(keys, patient * len(moments) + np.searchsorted(moments, time - earliest))
    before, after = (np.clip(place, first, last) for place in (later - 1, later))
    begin, end = moments[moment[before]], moments[moment[after]]
    return knot, before, after, divide(time - earliest - begin, end - begin)


def _covered(grid: Floats, start: Floats, stop: Floats) -> tuple[Ints, Ints]:
    """The first point of the grid inside each interval, and how many there are."""
    first = count_through(grid, start)
    return first, np.maximum(count_before(grid, stop) - first, 0)


def charged(histories: Histories, pieces: Pieces, beside_costs: bool = False) -> Histories:
    """The histories with the pieces as costs, in place of the observed ones or beside them."""
    times, wanted = histories.times, np.unique(np.append(pieces.start, pieces.stop))
    wanted = wanted[np.append(True, np.diff(wanted) > tolerance(wanted[1:]))[: len(wanted)]]
    new = wanted[count_before(times, wanted) == count_through(times, wanted)]
    histories = histories.with_times(np.searchsorted(times, new), new)
    stays, none = histories.stays, np.zeros(len(pieces), dtype=np.int64)
    lo, hi = (
        np.clip(count_through(histories.times, end) - 1, stays.lo[pieces.stay], stays.hi[pieces.stay])
        for end in (pieces.start, pieces.stop)
    )
    is_once = pieces.start == pieces.stop
    accruals = Accruals(pieces.stay, lo, hi, pieces.amount, none, none > 0, none - 1).take(
        ~is_once & (hi > lo)
    )
    lumps = Lumps(
        pieces.stay, np.maximum(hi, stays.lo[pieces.stay] + 1), pieces.amount, none > 0, none, none - 1
    ).take(is_once)
    if beside_costs:
        return replace(
            histories,
            accruals=Accruals.joined(histories.accruals, accruals),
            lumps=Lumps.joined(histories.lumps, lumps),
        )
    return replace(
        histories,
        categories=(),
        items=0,
        stays=replace(stays, cost_unknown=np.zeros(len(stays), dtype=bool)),
        accruals=accruals,
        lumps=lumps,
        initial_costs=histories.initial_costs.take(none[:0]),
        totals=None,
        cover=None,
        cost_entries=None,
    )
