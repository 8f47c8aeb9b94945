"""The Sick-Sicker model of Alarid-Escudero and others (2023), typed with formulas and with numbers.

In both, the rates, the hazard ratio of drug B, the prices and the utilities are drawn.
"""

import math
from typing import Any

PUBLISHED_COST = 151_580
"""Of standard care."""
_ARMS = ("Standard", "A", "B", "AB")
_GAMMAS = {
    "r_die": (0.002, 20),
    "r_sicken": (0.15, 30),
    "r_recover": (0.5, 60),
    "r_worsen": (0.105, 84),
    "c_healthy": (2000, 100),
    "c_sick": (4000, 177.8),
    "c_sicker": (15_000, 225),
    "c_a": (12_000, 73.5),
    "c_b": (13_000, 86.2),
}
"""The value and the shape."""
_LOGNORMALS = {"hr_sick": (3, 0.01), "hr_sicker": (10, 0.02), "hr_b": (0.6, 0.02)}
"""The value and the standard deviation of its logarithm."""
_BETAS = {
    "u_healthy": (1, 200, 3),
    "u_sick": (0.75, 130, 45),
    "u_sicker": (0.5, 230, 230),
    "u_a": (0.95, 300, 15),
}
"""The value, alpha and beta."""
_STATES = {"Healthy": "healthy", "Sick": "sick", "Sicker": "sicker"}


def _model(cohort: dict[str, Any], valuation: dict[str, Any]) -> dict[str, Any]:
    return {
        "cohort": {"arms": _ARMS, "cycle": 1, "counting": "darth_2023"} | cohort,
        "valuation": {"horizon": 75, "discount_rate": 0.03, "compounding": "annual"} | valuation,
    }


def with_formulas(draws: int) -> dict[str, Any]:
    """Every probability and every price of an arm is worked out from the 16 inputs."""
    parameters: dict[str, dict[str, Any]] = {}
    for name, (value, shape) in _GAMMAS.items():
        parameters[name] = {"value": value, "distribution": "gamma", "shape": shape, "scale": value / shape}
    for name, (value, sd) in _LOGNORMALS.items():
        parameters[name] = {
            "value": value,
            "distribution": "lognormal",
            "meanlog": math.log(value),
            "sdlog": sd,
        }
    for name, (value, alpha, beta) in _BETAS.items():
        parameters[name] = {"value": value, "distribution": "beta", "alpha": alpha, "beta": beta}
    for state, ratio in zip(_STATES.values(), ("1", "hr_sick", "hr_sicker"), strict=True):
        parameters[f"p_die_{state}"] = {"value": f"rate_to_prob(r_die * {ratio})"}
    moves = [{"from": state, "to": "Dead", "probability": f"p_die_{key}"} for state, key in _STATES.items()]
    moves += [
        {"from": "Healthy", "to": "Sick", "probability": "(1 - p_die_healthy) * rate_to_prob(r_sicken)"},
        {"from": "Sick", "to": "Healthy", "probability": "(1 - p_die_sick) * rate_to_prob(r_recover)"},
    ]
    arms: dict[str, Any] = {}
    for arm in _ARMS:
        rate = "r_worsen * hr_b" if "B" in arm else "r_worsen"
        chance = f"(1 - p_die_sick) * rate_to_prob({rate})"
        moves.append({"from": "Sick", "to": "Sicker", "arm": arm, "probability": chance})
        drugs = [f"c_{drug.lower()}" for drug in "AB" if drug in arm]
        costs = {state: " + ".join([f"c_{state.lower()}", *drugs]) for state in ("Sick", "Sicker")}
        arms[arm] = {"state_costs": costs, "utilities": {"Sick": "u_a" if "A" in arm else "u_sick"}}
    valuation = {
        "state_costs": {"Healthy": "c_healthy"},
        "utilities": {"Healthy": "u_healthy", "Sicker": "u_sicker"},
        "arms": arms,
    }
    return _model({"draws": draws, "moves": moves}, valuation) | {"parameters": parameters}


def with_numbers(draws: int) -> dict[str, Any]:
    """Rates and an effect, with death first. A utility of 1 can have no standard error, and is known."""

    def se(name: str) -> float:
        value, shape = _GAMMAS[name]
        return value / math.sqrt(shape)

    def move(origin: str, to: str, name: str, ratio: float = 1) -> dict[str, Any]:
        return {"from": origin, "to": to, "rate": ratio * _GAMMAS[name][0], "se": ratio * se(name)}

    moves = [move(state, "Dead", "r_die", ratio) for state, ratio in zip(_STATES, (1, 3, 10), strict=True)]
    moves += [move("Healthy", "Sick", "r_sicken"), move("Sick", "Healthy", "r_recover")]
    moves.append(move("Sick", "Sicker", "r_worsen"))
    effect = {
        "name": "B",
        "from": "Sick",
        "to": "Sicker",
        "hazard_ratio": 0.6,
        "lower": 0.577,
        "upper": 0.624,
    }
    effects = [effect | {"arm": arm} for arm in ("B", "AB")]
    valuation = {
        "state_costs": {state: _GAMMAS[f"c_{key}"][0] for state, key in _STATES.items()},
        "utilities": {state: _BETAS[f"u_{key}"][0] for state, key in _STATES.items()},
        "arms": {arm: {"utilities": {"Sick": 0.95}} for arm in ("A", "AB")},
        "schedule": [
            {"name": drug, "arm": arm, "state": state, "cost": _GAMMAS[f"c_{drug.lower()}"][0]}
            for drug in "AB"
            for arm in (drug, "AB")
            for state in ("Sick", "Sicker")
        ],
    }
    gamma, beta = {"distribution": "gamma"}, {"distribution": "beta", "se": 0.02}
    drawn = [
        *(
            gamma | {"kind": "state_cost", "state": state, "se": se(f"c_{key}")}
            for state, key in _STATES.items()
        ),
        *(gamma | {"kind": "line_cost", "line": drug, "se": se(f"c_{drug.lower()}")} for drug in "AB"),
        *(beta | {"kind": "utility", "state": state} for state in ("Sick", "Sicker")),
        *(beta | {"kind": "utility", "state": "Sick", "arm": arm} for arm in ("A", "AB")),
    ]
    cohort = {"draws": draws, "competing": "death_first", "moves": moves, "effects": effects}
    return _model(cohort, valuation) | {"decision": {"parameters": drawn}}
