"""Small, awkward cohorts under random settings give results or a refusal, and never anything else."""

import json
import os
from contextlib import suppress

import numpy as np
import pytest
from helpers import analyse, tied

import npvcore
from npvcore._reporting.document import Document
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
    return stays, settings | {
        "inference": {"bootstrap": pick([0, 0, 6])},
        "decision": {"threshold": pick([0, 500])},
    }


@pytest.mark.parametrize("seed", range(int(os.environ.get("NPVCORE_COHORTS", 40))))
def test_results_or_a_refusal(seed):
    stays, settings = awkward(seed)
    try:
        results = analyse(stays, **settings)
    except npvcore.InputError as error:
        assert str(error).count(". ") >= 1, "a refusal gives a cause and then a remedy"
        return
    for arm in json.loads(json.dumps(results.to_dict(), allow_nan=False))["arms"].values():
        assert -1e-9 <= arm["life_years"]["estimate"] <= settings["horizon"]
        assert arm["npv"]["estimate"] is not None
    assert "nan" not in repr(results).replace("dominant", "").lower()
    for name in TABLES:
        with suppress(npvcore.InputError):
            results.table(name)
    for section in Document.of(results._analysis).sections:
        for chart in section.charts:
            figure(chart).to_json()
