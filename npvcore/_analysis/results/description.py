"""The data as they were read: counts, Kaplan–Meier curves and a sample of timelines."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._core.clock import count_through
from npvcore._data.histories.histories import Histories
from npvcore._models.records.cohort import Cohort
from npvcore._valuation.uncertainty import Estimate


@dataclass(frozen=True)
class ArmCounts:
    patients: int
    stays: int
    """In a panel, the visits."""
    absorbed: int
    censored: int
    median_follow_up: float
    longest_follow_up: float


def arm_counts(cohort: Cohort) -> list[ArmCounts]:
    counts = []
    for histories in cohort.of_arms:
        absorbed, ends = int(histories.patients.absorbed.sum()), histories.times[histories.patients.exit]
        follow_up = float(np.median(ends)), float(ends.max())
        stays = len(visits(histories)[0] if histories.is_panel else histories.stays)
        counts.append(ArmCounts(len(histories), stays, absorbed, len(histories) - absorbed, *follow_up))
    return counts


def visits(histories: Histories) -> tuple[Ints, Floats]:
    """The patient and the time of each row of a panel that finds a living state."""
    patient, time, state = histories.rows_of_panel()
    is_visit = (state >= 0) & histories.diagram.is_living[state]
    return patient[is_visit], time[is_visit]


def pair_counts(histories: Histories) -> Ints:
    """Shape (states, states + 1): by the last state seen and that of the next row, with unknown last."""
    pairs, count = histories.stays, len(histories.diagram.states)
    cells = pairs.state * (count + 1) + pairs.seen % (count + 1)
    return np.bincount(cells, minlength=count * (count + 1)).reshape(count, -1)


def median_follow_up(histories: Histories) -> float:
    """In years, by the reverse Kaplan–Meier method; the longest follow-up if that never reaches a half."""
    patients, size = histories.patients, len(histories.times)
    censored = np.bincount(patients.exit[~patients.absorbed], minlength=size)
    at_risk = len(patients) - np.cumsum(np.bincount(patients.exit, minlength=size)) + censored
    followed = np.cumprod(1 - censored / np.maximum(at_risk, 1))
    return float(histories.times[np.append(np.flatnonzero(followed <= 0.5 + 1e-12), patients.exit.max())[0]])


def transition_counts(histories: Histories) -> dict[tuple[str, str], int]:
    """Empty for a panel, where nobody sees a transition."""
    if histories.is_panel:
        return {}
    taken = np.concatenate(
        [histories.stays.arrow[histories.stays.arrow >= 0], histories.opening_transitions.arrow]
    )
    counts = np.bincount(taken, minlength=len(histories.diagram.arrows))
    return dict(zip(histories.diagram.arrows, counts.tolist(), strict=True))


def censored_by_state(histories: Histories) -> Ints:
    return np.bincount(
        histories.last_state[~histories.patients.absorbed], minlength=len(histories.diagram.states)
    )


def kaplan_meier(cohort: Cohort) -> tuple[Floats, list[Estimate]]:
    """For each arm, the share not yet in an absorbing state, at times that span the follow-up."""
    from lifelines import KaplanMeierFitter
    from lifelines.exceptions import StatError

    every = cohort.histories.times
    times = np.unique(every) if len(every) <= 200 else np.linspace(0, every[-1], 200)
    curves = []
    for arm, last in zip(cohort.of_arms, cohort.follow_up, strict=True):
        # In ticks, so that ties are exactly those of every other estimate.
        patients = arm.patients
        patients = patients.take((patients.exit > patients.entry) | (patients.entry == 0))
        ticks = count_through(arm.times, times) - 1
        entry = patients.entry + 0.5 * (patients.entry > 0) if arm.has_late_entry else None
        try:
            fit = KaplanMeierFitter().fit(
                patients.exit, patients.absorbed, timeline=np.unique(ticks), entry=entry
            )
        except StatError:  # With late entry, nobody may be left at risk early on.
            curves.append(Estimate.alone(np.full(len(times), np.nan)))
            continue
        columns = [
            fit.survival_function_.loc[ticks].to_numpy()[:, 0],
            *fit.confidence_interval_.loc[ticks].to_numpy().T,
        ]
        # With no death yet, Clopper and Pearson's limit, from those still followed.
        followed = np.searchsorted(np.sort(patients.entry), ticks, side="right") - np.searchsorted(
            np.sort(patients.exit), ticks
        )
        columns[1] = np.where(
            (columns[0] == 1) & (times > 0), 0.025 ** (1 / np.maximum(followed, 1)), columns[1]
        )
        curves.append(
            Estimate(columns[0], np.full(len(times), np.nan), columns[1], columns[2]).blanked(times > last)
        )
    return times, curves


def sample_of_patients(histories: Histories, size: int = 20) -> Histories:
    """The same few patients every time."""
    chosen = np.random.default_rng(0).choice(len(histories), min(size, len(histories)), replace=False)
    return histories.select(np.isin(np.arange(len(histories)), chosen))
