"""Drawing censored histories with costs from a process."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from npvcore import _limits
from npvcore._arrays import Floats
from npvcore._errors import InputError
from npvcore._simulation.process import Model, Process

_MOST_TRANSITIONS = 10_000


def simulate(
    arms: Process | Mapping[str, Process],
    patients: int,
    *,
    follow_up: float | tuple[float, float],
    seed: int = 1,
) -> pd.DataFrame:
    """Simulate a cohort, as a table in the ``sojourns`` layout with times in years.

    Parameters
    ----------
    arms : one process, or one for each arm by its name.
    patients : the number in each arm.
    follow_up : the time at which everyone is censored, or the ends of a uniform distribution for it.
    seed : the same seed gives the same cohort.

    A stay's cost accrues evenly, and a censored stay shows its cost up to censoring.

    >>> table = simulate(Process(rates={("Alive", "Dead"): 0.2}), 100, follow_up=(1, 5))
    >>> len(table), list(table.columns)
    (100, ['id', 'arm', 'from', 'to', 'start', 'stop', 'sojourn_cost', 'transition_cost', 'x'])
    """
    processes = {"All": arms} if isinstance(arms, Process) else arms
    shortest, longest = np.broadcast_to(follow_up, 2)
    if patients < 1 or not processes or not 0 <= shortest <= longest < np.inf or longest == 0:
        text = "A cohort needs an arm, at least one patient and a finite, positive follow_up. Correct them."
        raise InputError(text)
    _limits.check(patients * len(processes), _limits.PATIENTS, "patients", "Simulate fewer.")
    parts = []
    for number, (arm, process) in enumerate(processes.items()):
        random = np.random.default_rng([seed, number])
        part = _one_arm(process, random.uniform(shortest, longest, patients), random)
        part["id"] += number * patients + 1
        part.insert(1, "arm", arm)
        parts.append(part)
    return pd.concat(parts, ignore_index=True)


def _one_arm(process: Process, censoring: Floats, random: np.random.Generator) -> pd.DataFrame:
    """Each round draws the next stay of every patient who is still followed."""
    model, count = Model.of(process), len(censoring)
    diagram, prices, cumulative = model.diagram, model.prices, np.cumsum(model.matrix, axis=1)
    x = random.standard_normal(count)
    speed = np.exp(process.hazard_effect * x) * (1 + process.frailty * random.choice([-1, 1], count))
    spread = np.sqrt(np.log1p(process.cost_variation**2) / 2)

    def noise(size: int) -> Floats:
        return random.lognormal(-(spread**2) / 2, spread, size)

    dearness = np.exp(process.cost_effect * x) * noise(count)
    patient, start = np.arange(count), np.zeros(count)
    state = random.choice(len(model.start), count, p=model.start / model.start.sum())
    names, rows = np.array([*diagram.states, None]), 0
    rounds: list[pd.DataFrame] = []
    while len(patient):
        rows += len(patient)
        _limits.check(
            rows, _limits.ROWS, "simulated stays", "Lower the rates, the follow-up or the patients."
        )
        _limits.check(
            len(rounds), _MOST_TRANSITIONS, "transitions of one patient", "Lower the rates or the follow-up."
        )
        leaving = cumulative[state, -1]
        with np.errstate(divide="ignore"):
            wait = random.standard_exponential(len(patient)) / (leaving * speed[patient])
        moved = start + wait < censoring[patient]
        stop = np.where(moved, start + wait, censoring[patient] * diagram.is_living[state])
        choice = (cumulative[state] <= (random.random(len(patient)) * leaving)[:, None]).sum(axis=1)
        target = np.where(moved, choice, -1)
        price = np.where(moved, prices.per_transition[diagram.arrow_index[state, target]], np.nan)
        columns = {
            "id": patient,
            "from": names[state],
            "to": names[target],
            "start": start,
            "stop": stop,
            "sojourn_cost": prices.per_year[state] * (stop - start) * dearness[patient] * noise(len(patient)),
            "transition_cost": price * dearness[patient] * noise(len(patient)),
            "x": x[patient],
        }
        rounds.append(pd.DataFrame(columns))
        goes_on = moved & diagram.is_living[target]
        patient, state, start = patient[goes_on], target[goes_on], stop[goes_on]
    return pd.concat(rounds).sort_values("id", kind="stable", ignore_index=True)
