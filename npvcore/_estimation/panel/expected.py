"""What a fit expects of the very patients and visits that it was fitted to, beside what was seen."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, divide, ends_run, running_total, starts_run, sum_by, sums_by
from npvcore._estimation.panel.fit import PanelFit
from npvcore._estimation.panel.likelihood import Pieces

_STEPS_IN_A_WINDOW = 4
_AT_ONCE = 20_000
MOST_PATIENTS = 25_000
"""Past so many, the shares are of a random part."""


@dataclass(frozen=True)
class Shares:
    """In each state: survival, times the shares among the patients' first visits in a window around a time.

    The expected ones put the fit's chances, from each patient's own first visit, in place of every death and
    state that was seen. So late entry, censoring and the times of the visits bear on both alike.
    """

    times: Floats
    seen: Floats
    """(arms, times): the patients with a visit in the window."""
    observed: Floats
    """(arms, times, states)."""
    expected: Floats

    @classmethod
    def of(cls, fit: PanelFit, width: float, reach: float) -> "Shares":
        """The times are ``width`` apart, and a window takes in ``reach`` on each side."""
        histories, step = fit.model.histories, width / _STEPS_IN_A_WINDOW
        pairs, patients, diagram = histories.stays, histories.patients, histories.diagram
        windows, unit = int(histories.times[-1] / width + 0.5) + 1, np.eye(len(diagram.states))
        steps, arms = windows * _STEPS_IN_A_WINDOW, len(histories.arms)
        edges = np.union1d(fit.model.periods, step * np.arange(steps)).astype(float)
        is_used = np.random.default_rng(0).random(len(patients)) < MOST_PATIENTS / len(patients)
        kept = is_used[pairs.patient]
        pieces = Pieces.of(histories.with_stays(kept), edges[1:], fit.model.x[kept])
        pieces = pieces._replace(pair=np.flatnonzero(kept)[pieces.pair])
        patient, begins = pairs.patient[pieces.pair], edges[pieces.period]
        chances = _chances(fit, pieces, begins, starts_run(patient))
        found = unit[pieces.end.clip(0)] * (pieces.end >= 0)[:, None]

        # An ending that is not exact counts when a row finds it.
        assert histories.is_exact is not None
        is_exact, weight = histories.is_exact & ~diagram.is_living, fit.weights[patient]
        dying = chances @ is_exact
        hazard = divide(-np.log1p(-dying.clip(0, 1 - 1e-12)), dying)
        alive = divide(chances * ~is_exact, 1 - dying[:, None])
        endings = (
            chances * is_exact * hazard[:, None] + alive * ~diagram.is_living * ends_run(pieces.pair)[:, None]
        )
        cell = patients.arm[patient] * steps + (begins / step + 1e-9).astype(np.int64)
        followed = sum_by(cell, weight * pieces.length, arms * steps) / step

        at = np.flatnonzero((pieces.end >= 0) & diagram.is_living[pieces.end.clip(0)] & ~pieces.is_exact)
        who = np.append(np.flatnonzero(is_used), patient[at])
        ticks = np.append(patients.entry[is_used], pairs.hi[pieces.pair[at]])
        window = (histories.times[ticks] / width + 0.5).astype(np.int64)
        near = np.flatnonzero(np.abs(histories.times[ticks] - width * window) <= reach * (1 + 1e-9))
        first = near[np.unique((who * windows + window)[near], return_index=True)[1]]
        group, sides = (patients.arm[who] * windows + window)[first], []
        for ended, states in ((found * ~diagram.is_living, found), (endings, chances * diagram.is_living)):
            states = np.vstack([unit[patients.first_state[is_used]], _scaled(states[at])])[first]
            living = _scaled(sums_by(group, states.T * fit.weights[who[first]], arms * windows).T)
            hazards = divide(sums_by(cell, ended.T * weight, arms * steps), followed)
            gone = _ended(hazards.T.reshape(arms, steps, -1))[:, :-1:_STEPS_IN_A_WINDOW]
            sides.append(gone + living.reshape(gone.shape) * (1 - gone.sum(axis=2, keepdims=True)))
        seen = sum_by(group, np.ones(len(group)), arms * windows).reshape(arms, -1)
        return cls(np.arange(windows, dtype=float) * width, seen, *sides)


def chances_of_change(fit: PanelFit) -> Floats:
    """For each pair of rows, that of another state than the last seen, if there was no exact ending."""
    histories = fit.model.histories
    assert histories.is_exact is not None
    pieces = Pieces.of(histories, fit.model.periods, fit.model.x)
    begins, is_first = np.append(0, fit.model.periods)[pieces.period], np.zeros(len(pieces.pair), dtype=bool)
    is_first[pieces.chains[:-1]] = True
    chances = _scaled(_chances(fit, pieces, begins, is_first)[ends_run(pieces.pair)] * ~histories.is_exact)
    return np.asarray(1 - chances[np.arange(len(chances)), histories.stays.state])


def _chances(fit: PanelFit, pieces: Pieces, begins: Floats, is_first: Mask) -> Floats:
    """Shape (pieces, states), at each one's end, for one who is still followed at its start.

    They rest on no state that was seen since the last piece that ``is_first``.
    """
    model, diagram = fit.model, fit.model.histories.diagram
    assert model.histories.is_exact is not None
    unit, coefficients = np.eye(len(diagram.states)), (model.spread @ fit.parameters).T
    period = np.searchsorted(model.periods, begins, side="right")
    chances, goes_on = np.zeros((len(period), len(unit))), np.append(~is_first[1:], False)
    is_over = ~diagram.is_living & (model.histories.is_exact | ends_run(pieces.pair)[:, None])
    firsts = np.flatnonzero(is_first)
    for now in np.array_split(firsts, len(firsts) // _AT_ONCE + 1):
        start = unit[pieces.state[now]]
        while len(now):
            logs = (model.x[pieces.pair[now]] @ coefficients).reshape(-1, *model.shape)
            hazards = np.exp(logs[np.arange(len(now)), period[now]]) * pieces.length[now, None]
            chances[now] = _moved(start, hazards.clip(0, 100), diagram.sources, diagram.targets)
            now = now[goes_on[now]]
            start, now = _scaled(chances[now] * ~is_over[now]), now + 1
    return chances


def _moved(start: Floats, hazards: Floats, sources: Ints, targets: Ints) -> Floats:
    """By uniformisation, with each row's cumulative hazards."""
    leaves, enters = (np.eye(start.shape[1])[ends] for ends in (sources, targets))
    jumps = (hazards @ leaves).max(axis=1, keepdims=True)
    term = start * np.exp(-jumps)
    total, most = term.copy(), jumps.max()
    for count in range(1, int(most + 6 * most**0.5) + 8):
        term = (term * jumps + (term[:, sources] * hazards) @ (enters - leaves)) / count
        total += term
    return total


def _ended(hazards: Floats) -> Floats:
    """From each step's cumulative hazards (arms, steps, states), the shares who ended so before each step."""
    lost = -np.diff(np.exp(-running_total(hazards.sum(axis=2).T)), axis=0)
    return running_total(lost[..., None] * _scaled(hazards).swapaxes(0, 1)).swapaxes(0, 1)


def _scaled(rows: Floats) -> Floats:
    return divide(rows, rows.sum(axis=-1, keepdims=True))
