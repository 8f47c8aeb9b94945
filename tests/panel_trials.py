"""Simulated trials whose true paths are known, and the rows that visits would give."""

import numpy as np
import pandas as pd

RATES = {("Well", "Ill"): 0.35, ("Well", "Dead"): 0.05, ("Ill", "Well"): 0.25, ("Ill", "Dead"): 0.3}
STATES = ["Well", "Ill", "Dead"]
DIAGRAM = {"states": STATES, "transitions": list(RATES)}
COSTS = {"Well": 1000.0, "Ill": 9000.0, "Dead": 5000.0}
"""A year in a living state, or on entering another."""
NEW = 0.6
"""The hazard ratio of the first arrow in the arm New."""


def generator(rates, states=STATES):
    matrix = np.zeros((len(states), len(states)))
    for (source, target), rate in rates.items():
        matrix[states.index(source), states.index(target)] = rate
    return matrix - np.diag(matrix.sum(axis=1))


def paths(patients, seed, rates=RATES, states=STATES, ill_at_start=0.2, effect=0.0, years=(4, 7)):
    """One row for each stay. ``effect`` is the log hazard ratio of the covariate x, on every arrow."""
    random, matrix = np.random.default_rng(seed), generator(rates, states).clip(0)
    first = tuple(map(states.index, next(iter(rates))))
    who, time = np.arange(patients), np.zeros(patients)
    state, end = 1 * (random.random(patients) < ill_at_start), random.uniform(*years, patients)
    x, parts = random.normal(size=patients).round(1), []
    while len(who):
        exits = matrix[state] * np.exp(effect * x[who])[:, None]
        exits[(who % 2 == 1) & (state == first[0]), first[1]] *= NEW
        waits = random.exponential(size=exits.shape) / (exits + 1e-300)
        stop, target = np.minimum(time + waits.min(axis=1), end[who]), waits.argmin(axis=1)
        moved = stop < end[who]
        names = {"from": np.array(states)[state], "to": np.where(moved, np.array(states)[target], None)}
        arm = np.where(who % 2, "New", "Control")
        parts.append(pd.DataFrame({"id": who, "arm": arm, "x": x[who], **names, "start": time, "stop": stop}))
        goes_on = moved & matrix[target].any(axis=1)
        who, time, state = who[goes_on], stop[goes_on], target[goes_on]
    return pd.concat(parts).sort_values(["id", "start"], ignore_index=True)


def visits(stays, seed, gap=1.0, jitter=0.2, unknown=0.0, costs=None, noise=0.5):
    """Visits, then the death or the last contact. A share of the later visits find no state."""
    random = np.random.default_rng([seed, 1])
    last = stays.groupby("id").tail(1)
    number = np.arange(int(last.stop.max() / gap) + 2)
    times = gap * (number + (number > 0) * random.uniform(-jitter, jitter, (len(last), len(number))))
    due = pd.DataFrame({"id": np.repeat(last.id.to_numpy(), len(number)), "time": times.ravel()})
    due = due[(times < last.stop.to_numpy()[:, None] - 1e-6).ravel()]
    rows = pd.concat([due, last[["id", "stop"]].rename(columns={"stop": "time"}).assign(is_end=True)])
    rate = stays["from"].map(costs or COSTS) if costs else 0.0
    spent = rate * (stays.stop - stays.start)
    stays = stays.assign(rate=rate, before=spent.groupby(stays.id).cumsum() - spent)
    rows = pd.merge_asof(
        rows.sort_values("time"), stays.sort_values("start"), left_on="time", right_on="start", by="id"
    ).sort_values(["id", "time"], ignore_index=True)
    is_missed = (rows.time > 0) & (random.random(len(rows)) < unknown)
    rows["state"] = rows["to"].where(rows.is_end.notna(), rows["from"].mask(is_missed))
    if not costs:
        return rows[["id", "arm", "x", "time", "state"]]
    so_far = rows.before + rows.rate * (rows.time - rows.start)
    so_far += rows["to"].map(costs).fillna(0) * rows.is_end.notna()
    factor = np.exp(noise * random.normal(size=len(rows)) - noise**2 / 2)
    rows["cost"] = so_far.groupby(rows.id).diff().fillna(0) * factor
    return rows[["id", "arm", "x", "time", "state", "cost"]]
