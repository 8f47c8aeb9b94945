"""What visits would show of simulated stays."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from npvcore._arrays import ends_run, starts_run


def at_visits(
    stays: pd.DataFrame,
    gap: float,
    *,
    jitter: float = 0.2,
    missed: float = 0.0,
    utilities: Mapping[str, float] | None = None,
    score_sd: float = 0.1,
    seed: int = 1,
) -> pd.DataFrame:
    """A table of ``simulate`` in the ``panel`` layout, with the cost since the row before.

    Everyone is seen at time 0. A later visit is up to ``jitter`` gaps early or late, or is ``missed``. The
    last row is the exact death, or has no state: the patient is known to be alive. With ``utilities``, each
    visit has a normal score, of whose variance half is the patient's own. None passes 1, so keep clear of it.
    """
    random, ids = np.random.default_rng([seed, 17]), stays["id"].to_numpy()
    start, stop = stays["start"].to_numpy(), stays["stop"].to_numpy()
    owner, last = np.cumsum(starts_run(ids)) - 1, np.flatnonzero(ends_run(ids))
    number, end = np.arange(int(stop.max() / gap) + 2), stop[last, None]
    size = len(last), len(number)
    due = gap * (number + (number > 0) * random.uniform(-jitter, jitter, size))
    attends = (number == 0) | ((due < end - 1e-6) & (random.random(size) >= missed))
    patient, place = np.nonzero(np.column_stack([attends, end > 0]))
    time, is_end, span = np.hstack([due, end])[patient, place], place == len(number), stop.max() + 1
    within = np.searchsorted(owner * span + start, patient * span + time, side="right") - 1
    stay = np.where(is_end, last[patient], within)

    staying, moving = stays["sojourn_cost"].to_numpy(), stays["transition_cost"].fillna(0).to_numpy()
    to_come = staying[stay] * (stop[stay] - time) / (stop - start)[stay] + moving[stay] * ~is_end
    so_far = np.cumsum(staying + moving)[stay] - to_come
    rows = stays[["id", "arm", "x"]].iloc[stay].reset_index(drop=True)
    rows["time"] = time
    rows["state"] = np.where(is_end, stays["to"].to_numpy()[stay], stays["from"].to_numpy()[stay])
    rows["cost"] = np.where(place == 0, 0, np.diff(so_far, prepend=0).clip(0))
    if utilities:
        noise = random.normal(size=len(last))[patient] + random.normal(size=len(rows))
        rows["utility"] = (rows["state"].map(utilities).mask(is_end) + noise * score_sd / 2**0.5).clip(
            upper=1
        )
    return rows
