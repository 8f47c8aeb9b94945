"""A trial that is simulated from a Markov model, one patient at a time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from npvcore import _limits
from npvcore._analysis.analysis import Analysis
from npvcore._analysis.study import Study
from npvcore._arrays import Floats, Ints, running_total
from npvcore._data.files.file import File
from npvcore._errors import InputError
from npvcore._formulas.tree import quoted
from npvcore._models.markov.continuous import Continuous
from npvcore._models.markov.cycles import Cycles
from npvcore._models.markov.model import MarkovModel
from npvcore._models.markov.specification import Arm
from npvcore._models.projection.solver import durations_to
from npvcore._settings.editing import timed_prices, without_markov_model
from npvcore._settings.parsing import changed, remedied

_MOST_ROUNDS = 10_000
_JUST = 1e-6
Moved = tuple[Ints, Floats, Ints]
"""Some patients, when they moved, and by which arrow."""


def simulated_trial(analysis: Analysis, patients: int, lost: float, seed: int) -> tuple[Study, Analysis]:
    """With the model's prices. A share is ``lost`` at some time before the horizon, unless they die first."""
    assert isinstance(analysis.model, MarkovModel)
    for _, amount in timed_prices(analysis.settings):
        raise InputError(
            f"The price or utility {quoted(amount.formula.text)} changes from cycle to cycle, and a trial's "
            "records have no cycles. To simulate one, type it as items, each with its own times."
        )
    table = simulated_stays(analysis.model, patients, lost, seed)
    study = Study(File("simulated-trial.csv", table.to_csv(index=False).encode()))
    population = analysis.settings.population
    changes = {
        ("data",): {"time_unit": "years"},
        ("diagram",): analysis.diagram.as_settings(True) | {"positions": analysis.settings.diagram.positions},
        ("population",): population.only("age", "sex", "utility_by_age", "utility_norms")
        if population.utility_by_age
        else None,
        (
            "report",
            "data_note",
        ): f"Simulated from a Markov cohort model. {analysis.settings.report.data_note}".strip(),
    }
    settings = remedied(without_markov_model(analysis.with_its_weight(analysis.settings.bare)), changes)
    horizon = min(analysis.horizon, float(study.cohort(settings).max_horizon.min()))
    return study, study.analyse(changed(settings, valuation={"horizon": horizon}))


def simulated_stays(model: MarkovModel, patients: int, lost: float, seed: int) -> pd.DataFrame:
    """``patients`` in each arm, in the ``sojourns`` layout with times in years."""
    specification, diagram, horizon, parts = model.specification, model.diagram, model.span.horizon, []
    for number, (name, arm) in enumerate(zip(model.arms, specification.arms, strict=True)):
        random = np.random.default_rng([seed, number])
        first = random.choice(len(diagram.states), patients, p=specification.mix)
        end = horizon * np.where(random.random(patients) < lost, random.random(patients), 1)
        draw = _in_cycles if isinstance(model.engine, Cycles) else _continuously
        everyone = (np.arange(patients), np.zeros(patients), np.full(patients, -1))
        who, when, arrow = map(
            np.concatenate, zip(everyone, *draw(model, arm, first.copy(), random), strict=True)
        )
        _limits.check(len(who), _limits.ROWS, "simulated stays", "Simulate fewer patients.")
        entered = np.where(arrow < 0, first[who], diagram.targets[arrow])
        stays = pd.DataFrame(
            {"id": who, "arm": name, "from": np.array(diagram.states)[entered], "start": when}
        )
        stays = stays[when <= end[who]].sort_values("id", kind="stable")
        following = stays.groupby("id")[["from", "start"]].shift(-1)
        stays = stays.assign(
            to=following["from"],
            stop=following.start.fillna(pd.Series(end[who])),
            id=stays.id + number * patients + 1,
        )
        parts.append(stays[~stays["from"].isin(diagram.final)])
    return pd.concat(parts, ignore_index=True)[["id", "arm", "from", "to", "start", "stop"]]


def _in_cycles(model: MarkovModel, arm: Arm, state: Ints, random: np.random.Generator) -> Iterator[Moved]:
    """A transition happens at the time in its cycle that the half-cycle correction stands for."""
    engine, targets = model.engine, model.diagram.targets
    assert isinstance(engine, Cycles)
    cycles, earlier = np.arange(engine.count(model.span.horizon)), np.zeros(len(state), dtype=np.int64)
    depths = engine.depths(arm, len(cycles))
    parts = engine.ends_to(model.span.horizon)[0].clip(_JUST, 1 - _JUST)
    sources = sorted({transition.source for transition in arm.transitions})
    every = [
        engine.chances(arm, source, model.specification.typed, cycles, depths[source]) for source in sources
    ]
    for cycle, chances in zip(cycles, zip(*every, strict=True), strict=False):
        arrow, luck = np.full(len(state), -1), random.random(len(state))
        for source, of_state in zip(sources, chances, strict=True):
            there = np.flatnonzero(state == source)
            for option, chance in of_state.by_arrow.items():
                luck[there] -= chance[np.minimum(earlier[there], len(chance) - 1), 0]
                arrow[there[(luck[there] < 0) & (arrow[there] < 0)]] = option
        moved = np.flatnonzero(arrow >= 0)
        earlier += 1
        state[moved], earlier[moved] = targets[arrow[moved]], 0
        yield moved, np.full(len(moved), (cycle + parts[cycle]) * engine.length), arrow[moved]


def _continuously(model: MarkovModel, arm: Arm, state: Ints, random: np.random.Generator) -> Iterator[Moved]:
    """Each hazard proposes a time, and the first is taken.

    One on a state's clock proposes at its highest ratio, and is accepted by its ratio then.
    """
    engine = model.engine
    diagram = model.diagram
    horizon = model.span.horizon
    values = model.specification.typed
    assert isinstance(engine, Continuous)
    edges = [edge for window in arm.windows for edge in window.edges]
    times = np.union1d(durations_to(horizon, horizon), edges)
    factors = engine.factors(arm, values, (times[:-1] + times[1:]) / 2, 1)[0]
    highest = factors.max(axis=1)
    clocks = [
        running_total(engine.rises(arm, values, times, on_state, 1)[0].T * ratio).T
        for on_state, ratio in ((False, 1.0), (True, highest))
    ]
    who, now, entered = np.arange(len(state)), np.zeros(len(state)), np.zeros(len(state))
    for count in range(_MOST_ROUNDS + 1):
        _limits.check(
            count + 1, _MOST_ROUNDS, "transitions of one patient", "Lower the rates or the horizon."
        )
        when, arrow = np.full(len(who), np.inf), np.zeros(len(who), dtype=np.int64)
        needs_accepting = np.zeros(len(who), dtype=bool)
        for on_state, option in np.ndindex(2, len(highest)):
            there = np.flatnonzero(state[who] == diagram.sources[option])
            cumulative = clocks[on_state][option]
            zero = entered[who[there]] * on_state
            reached = np.interp(now[there] - zero, times, cumulative) + random.standard_exponential(
                len(there)
            )
            proposed = zero + np.interp(reached, cumulative, times, right=np.inf)
            sooner = there[proposed < when[there]]
            arrow[sooner] = option
            needs_accepting[sooner] = on_state
            when[there] = np.minimum(proposed, when[there])
        is_in_time = when <= horizon
        who, now, arrow = who[is_in_time], when[is_in_time], arrow[is_in_time]
        if not len(who):
            return
        step = np.searchsorted(times, now).clip(1) - 1
        is_made = ~needs_accepting[is_in_time] | (
            random.random(len(who)) * highest[arrow] < factors[arrow, step]
        )
        state[who[is_made]], entered[who[is_made]] = diagram.targets[arrow[is_made]], now[is_made]
        yield who[is_made], now[is_made], arrow[is_made]
