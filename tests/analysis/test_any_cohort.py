"""Small, awkward cohorts under random settings give results or a refusal, and never anything else."""

import json
import os

import numpy as np
import pytest
from helpers import analyse, tied

import npvcore
from npvcore._analysis.checks.review import KINDS
from npvcore._reporting.document import Document
from npvcore._reporting.exhibits.checks import pictures
from npvcore._reporting.named_tables import TABLES
from npvcore._reporting.plotly_figure import figure

STATES = ["A", "B", "C", "Dead", "Gone"]
OPTIONS = {
    "method": ["nonparametric", "regression"],
    "covariates": [[], ["x"], ["x", "site"]],
    "arm_effect": ["covariate", "baseline"],
    "link": ["log", "identity"],
    "random_effects": [False, False, True],
    "log_rate": [False, False, True],
    "time_terms": [0, 0, 1, 2],
    "intervals": [[], [], [0.5, 1]],
    "censoring_covariates": [[], [], ["x"]],
    "probabilities": ["product", "exponential"],
    "subgroups": [None, None, "site"],
}
RARER = {
    "balance": ["x"],
    "target": {"x": 0.1},
    "weights": "survey",
    "cluster": "ward",
    "interactions": ["x"],
    "start_mix": "common",
    "start_state": "B",
    "landmark": True,
    "entry_term": True,
    "length_term": True,
    "profile": {"x": 0.5},
}
ITEMS = [
    {"name": "Drug", "arm": "P", "cost": 30, "per": "month", "after": 0.2, "until": 1.5},
    {"name": "Acute", "state": "B", "cost": 500, "until": 0.5, "clock": "state"},
    {"name": "Scan", "cost": 70, "at": 1},
    {"name": "Admission", "state": "B", "cost": 70, "at": 0, "clock": "state"},
    {"name": "Shock", "state": "B", "utility": -0.2, "after": 0.1, "clock": "state"},
]
TABLES_OF_ANY_COHORT = {"outcomes", "streams", "time_in_state", "trace", "checks", "patients", "transitions"}
TABLES_OF_ANY_COMPARISON = {"net_benefit", "ratios", "acceptability", "tornado", "break_even"}
MOST_REFUSED_IN_A_ROW = 20


def awkward(seed):
    random = np.random.default_rng(seed)

    def pick(options):
        return options[random.integers(len(options))]

    arrows = [("A", "B"), *((a, b) for a in STATES[:3] for b in STATES if a != b and random.random() < 0.4)]
    disease = npvcore.Process(
        rates={arrow: random.uniform(0.1, 1.5) for arrow in arrows},
        start=pick([{}, {"A": 0.5, "B": 0.5}]),
        state_costs={"A": pick([0, 100]), "B": pick([0, 900, -50])},
        transition_costs={("A", "B"): pick([0, 400])},
        cost_variation=1,
        hazard_effect=0.5,
    )
    arms = dict.fromkeys("PQR"[: random.integers(1, 4)], disease)
    stays = npvcore.simulate(arms, pick([1, 2, 5, 25]), follow_up=(pick([0, 2.5]), 5), seed=seed)
    stays = pick([stays, tied(stays, 2), stays.round({"start": 0, "stop": 0})]).assign(
        site=lambda rows: np.array(list("uvw"))[rows.id % 3]
    )
    if random.random() < 0.3:
        stays = stays[
            ~((stays.id % 3 == 0) & (stays.start == 0) & (stays.stop > 0) & stays.to.isin(STATES[:3]))
        ]
    settings = {"model": {key: pick(values) for key, values in OPTIONS.items()}, "horizon": pick([0.4, 1, 2])}
    settings["model"] |= {key: value for key, value in RARER.items() if random.random() < 0.15}
    stays = stays.assign(survey=stays.id % 4 + pick([0, 0.5]), ward=stays.id % 7)
    if random.random() < 0.3:
        scored = stays[(stays.stop > stays.start) & ((stays.id % 5 > 0) | (random.random() < 0.7))]
        settings["scores"] = scored[["id"]].assign(
            time=scored.start, utility=random.uniform(-0.2, 1, len(scored))
        )
        settings["measured_utilities"] = pick(["state", "state_by_arm", "curve"])
    return stays, settings | {
        "data": {"accrual": pick([None, None, "start", "end", "fitted"])},
        "schedule": [item for item in ITEMS if random.random() < 0.25],
        "discount_steps": pick([[], [{"after": 0.5, "rate": 0.1}]]),
        "budget": pick([{}, {}, {"patients": [10], "shares": {"Q": [0.5]} if len(arms) > 1 else {}}]),
        "inference": {"bootstrap": pick([0, 0, 6])},
        "decision": {"threshold": pick([0, 500])},
    }


def unless_refused(work, *arguments, **settings):
    try:
        return work(*arguments, **settings)
    except npvcore.InputError:
        return None


def analysed(seed):
    """The results, or None for a refusal."""
    stays, settings = awkward(seed)
    try:
        return analyse(stays, **settings)
    except npvcore.InputError as error:
        assert str(error).count(". ") >= 1, "a refusal gives a cause and then a remedy"
        return None


def from_later_starts(results):
    return [
        unless_refused(results.probabilities, [1, 2], from_state="B", from_time=0.5),
        unless_refused(results.future_cost, 0.3),
    ]


@pytest.mark.slow
def test_not_too_many_are_refused():
    """The cohorts are awkward enough for about half to be."""
    accepted = list(filter(None, map(analysed, range(60))))
    assert len(accepted) >= 24
    for answers in zip(*map(from_later_starts, accepted), strict=True):
        assert sum(answer is not None for answer in answers) >= 0.8 * len(accepted)


@pytest.mark.parametrize("seed", range(int(os.environ.get("NPVCORE_COHORTS", 60))))
@pytest.mark.slow
def test_refusals_and_then_results(seed):
    draws = (analysed(seed + again * 1_000_000) for again in range(MOST_REFUSED_IN_A_ROW))
    results = next(filter(None, draws), None)
    assert results, "every draw was refused"
    horizon = results._analysis.settings_as_given.valuation.horizon
    for arm in json.loads(json.dumps(results.to_dict(), allow_nan=False))["arms"].values():
        assert -1e-9 <= arm["life_years"]["estimate"] <= horizon
        assert arm["npv"]["estimate"] is not None
    assert "nan" not in repr(results).replace("dominant", "").lower()
    for name in KINDS:
        for chart in pictures(results._analysis, name):
            figure(chart).to_json()
    from_later_starts(results)
    given = {name for name in TABLES if unless_refused(results.table, name) is not None}
    assert given >= TABLES_OF_ANY_COHORT
    assert given >= TABLES_OF_ANY_COMPARISON or len(results._analysis.arms) == 1
    for section in Document.of(results._analysis).sections:
        for chart in section.charts:
            figure(chart).to_json()
