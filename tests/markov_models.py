"""Markov models that the tests share, and a plain loop over cycles to hold them to."""

import numpy as np

import npvcore

_HIV_COUNTS = {"A": (1251, 350, 116, 17), "B": (0, 731, 512, 15), "C": (0, 0, 1312, 437)}
HIV_MATRIX = "\n".join(
    ["\tA\tB\tC\tDead", *("\t".join([state, *map(str, row)]) for state, row in _HIV_COUNTS.items())]
)
"""Of Chancellor and others (1997), as Briggs, Claxton and Sculpher (2006) teach it."""
HIV = {
    "cohort": {
        "arms": ["Mono", "Both"],
        "cycle": 1,
        "counting": "end",
        "moves": [
            {"from": state, "to": to, "count": count}
            for state, row in _HIV_COUNTS.items()
            for to, count in zip((*_HIV_COUNTS, "Dead"), row, strict=True)
            if count
        ],
        "effects": [{"arm": "Both", "relative_risk": 0.509, "lower": 0.365, "upper": 0.71, "until": 2}],
    },
    "horizon": 20,
    "discount_rate": 0.06,
    "effect_discount_rate": 0,
    "compounding": "annual",
    "state_costs": {"A": 2756, "B": 3052, "C": 9007},
    "schedule": [
        {"name": "First", "cost": 2278},
        {"name": "Second", "arm": "Both", "cost": 2086.5, "until": 2},
    ],
}
PRICES = {
    "horizon": 12,
    "discount_rate": 0.04,
    "state_costs": {"Well": 500, "Ill": 6000},
    "transition_costs": [{"from": "Well", "to": "Ill", "cost": 3000}],
    "utilities": {"Well": 0.9, "Ill": 0.5},
}


def transition(ends, **keys):
    return dict(zip(("from", "to"), ends.split(), strict=True)) | keys


RATES = [
    transition("Well Ill", rate=0.3),
    transition("Ill Well", rate=0.5),
    transition("Well Dead", rate=0.02),
    transition("Ill Dead", rate=0.25),
]


def markov(transitions=RATES, settings=None, **cohort):
    return npvcore.analyse(cohort={"moves": transitions, **cohort}, **PRICES | (settings or {}))


def estimates(results):
    """Shape (arms, 3): cost, QALYs and life-years."""
    return np.array([outcomes.estimate for outcomes in results._analysis.outcomes])


def by_loop(matrix_of, cycles, cycle, first, per_year, per_transition, rate):
    """The discounted sum, for ``matrix_of(k)``; ``first`` is the weight of those at a cycle's start."""
    shares, total = np.eye(len(per_year))[0], 0.0
    for k in range(cycles):
        flows = shares[:, None] * matrix_of(k)
        before, after = np.exp(-rate * cycle * np.array([k, k + 1]))
        total += cycle * (first * before * shares + (1 - first) * after * flows.sum(axis=0)) @ per_year
        total += after * (flows * per_transition).sum()
        shares = flows.sum(axis=0)
    return total
