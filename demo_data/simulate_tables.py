"""Writes the simulated tables of the demos: python demo_data/simulate_tables.py"""

from pathlib import Path

import numpy as np
import pandas as pd

from npvcore import Process, simulate

DAYS = 365.25


def three_arm_trial() -> dict[str, pd.DataFrame]:
    def arm(progression: float, drug: float) -> Process:
        return Process(
            rates={
                ("Stable", "Progressed"): progression,
                ("Stable", "Dead"): 0.04,
                ("Progressed", "Dead"): 0.55,
            },
            state_costs={"Stable": 4000 + drug, "Progressed": 22000},
            transition_costs={
                ("Stable", "Progressed"): 9000,
                ("Stable", "Dead"): 6000,
                ("Progressed", "Dead"): 11000,
            },
            cost_variation=1.0,
            hazard_effect=0.3,
            cost_effect=0.15,
        )

    arms = {"Usual care": arm(0.40, 0), "Drug A": arm(0.30, 4500), "Drug B": arm(0.17, 9000)}
    stays = simulate(arms, 400, follow_up=(0.5, 6.5), seed=4)
    stays["age"] = (64 + 9 * stays.pop("x")).round().astype(int)
    return {
        "three-arm-trial.csv": stays.round({"start": 4, "stop": 4, "sojourn_cost": 0, "transition_cost": 0})
    }


def hospital_stay() -> dict[str, pd.DataFrame]:
    def arm(to_ward: float, to_home: float) -> Process:
        daily = {
            ("Intensive care", "Ward"): to_ward,
            ("Intensive care", "Dead"): 0.022,
            ("Ward", "Intensive care"): 0.015,
            ("Ward", "Home"): to_home,
            ("Ward", "Dead"): 0.004,
            ("Home", "Ward"): 0.004,
        }
        return Process(
            rates={arrow: DAYS * rate for arrow, rate in daily.items()},
            start={"Intensive care": 0.7, "Ward": 0.3},
            state_costs={"Intensive care": 1900 * DAYS, "Ward": 420 * DAYS, "Home": 15 * DAYS},
            cost_variation=0.5,
            hazard_effect=-0.25,
        )

    arms = {"Usual care": arm(0.17, 0.10), "Early mobilisation": arm(0.21, 0.13)}
    stays = simulate(arms, 250, follow_up=(10 / DAYS, 60 / DAYS), seed=2)
    stays[["start", "stop"]] = (stays[["start", "stop"]] * DAYS).round(2)
    stays["severity"] = (20 + 5 * stays.pop("x")).round().astype(int)
    shares = np.random.default_rng(2).dirichlet([12, 4, 3], len(stays))
    bills = pd.concat(
        stays[["id", "start", "stop"]].assign(cost=(stays["sojourn_cost"] * share).round(), category=category)
        for category, share in zip(("Staff and bed", "Drugs", "Tests"), shares.T, strict=True)
    )
    return {
        "hospital-stay.csv": stays.drop(columns=["sojourn_cost", "transition_cost"]),
        "hospital-stay-bills.csv": bills.sort_values("id", kind="stable"),
    }


def disability_insurance() -> dict[str, pd.DataFrame]:
    rates = {
        ("Able", "Disabled"): 0.03,
        ("Able", "Dead"): 0.008,
        ("Disabled", "Able"): 0.2,
        ("Disabled", "Dead"): 0.05,
    }
    stays = simulate(Process(rates=rates, hazard_effect=0.4), 1500, follow_up=(5, 25), seed=3)
    stays["age"] = (40 + 6 * stays["x"]).round().astype(int)
    return {"disability-insurance.csv": stays[["id", "from", "to", "start", "stop", "age"]].round(3)}


def tables() -> dict[str, pd.DataFrame]:
    return three_arm_trial() | hospital_stay() | disability_insurance()


if __name__ == "__main__":
    for name, table in tables().items():
        table.to_csv(Path(__file__).with_name(name), index=False, float_format="%.10g")
