"""Writes the simulated tables of the demos: python demo_data/simulate_tables.py"""

from pathlib import Path

import numpy as np
import pandas as pd

from npvcore import Process, simulate
from npvcore._simulation.visits import at_visits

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


def drug_appraisal() -> dict[str, pd.DataFrame]:
    def arm(progression: float) -> Process:
        rates = {
            ("Progression-free", "Progressed"): progression,
            ("Progression-free", "Dead"): 0.05,
            ("Progressed", "Dead"): 0.6,
        }
        care = {"Progression-free": 3000, "Progressed": 9000}
        return Process(rates=rates, state_costs=care, cost_variation=0.8, hazard_effect=0.25)

    stays = simulate({"Chemotherapy": arm(0.9), "New drug": arm(0.33)}, 250, follow_up=(3, 8), seed=6)
    stays["age"] = (63 + 8 * stays.pop("x")).round().astype(int)
    stays = stays.drop(columns="transition_cost").round({"start": 4, "stop": 4, "sojourn_cost": 0})
    random = np.random.default_rng(6)
    visits = stays.merge(pd.DataFrame({"time": [0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 5]}), how="cross")
    visits = visits[(visits.start <= visits.time) & (visits.time < visits.stop)]
    usual = (
        np.where(visits["from"] == "Progressed", 0.55, 0.78)
        + random.normal(0, 0.12, stays.id.max() + 1)[visits.id]
    )
    visits = visits.assign(utility=np.minimum(usual + random.normal(0, 0.12, len(visits)), 1).round(3))
    answered = (visits.time == 0) | (random.random(len(visits)) > 0.1)
    return {
        "drug-appraisal.csv": stays,
        "drug-appraisal-scores.csv": visits.loc[answered, ["id", "time", "utility"]],
    }


def heart_failure() -> dict[str, pd.DataFrame]:
    def arm(worsening: float, recovery: float) -> Process:
        rates = {
            ("Mild", "Moderate"): 0.45 * worsening,
            ("Mild", "Dead"): 0.04,
            ("Moderate", "Mild"): 0.25 * recovery,
            ("Moderate", "Severe"): 0.4 * worsening,
            ("Moderate", "Dead"): 0.09,
            ("Severe", "Moderate"): 0.25 * recovery,
            ("Severe", "Dead"): 0.4,
        }
        return Process(
            rates=rates,
            start={"Mild": 0.45, "Moderate": 0.4, "Severe": 0.15},
            state_costs={"Mild": 1200, "Moderate": 3500, "Severe": 11000},
            transition_costs={arrow: 6000 for arrow in rates if arrow[1] == "Dead"},
            cost_variation=0.6,
            hazard_effect=0.15,
        )

    stays = simulate({"Usual care": arm(1, 1), "New drug": arm(0.55, 1.4)}, 300, follow_up=(3.5, 6))
    utilities = {"Mild": 0.8, "Moderate": 0.65, "Severe": 0.42}
    rows = at_visits(stays, 1, missed=0.08, utilities=utilities)
    rows.insert(2, "age", (68 + 8 * rows.pop("x")).round().astype(int))
    rows.insert(3, "sex", np.random.default_rng(1).choice(["F", "M"], rows.id.max() + 1)[rows.id])
    rows["time"] = np.ceil(1000 * rows["time"]) / 1000
    return {"heart-failure.csv": rows.round({"cost": 0, "utility": 2})}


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
    random = np.random.default_rng(2)
    return {
        "hospital-stay.csv": stays.drop(columns=["sojourn_cost", "transition_cost"]),
        "hospital-stay-bills.csv": hospital_use(stays, random),
        "hospital-stay-scores.csv": hospital_answers(stays, random),
    }


def hospital_use(stays: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Counts of items, and the pharmacy's bills in money."""
    a_day = {
        "CT scan": {"Intensive care": 0.25, "Ward": 0.04},
        "Blood transfusion": {"Intensive care": 0.3, "Ward": 0.02},
        "Physiotherapy session": {"Intensive care": 0.5, "Ward": 0.4, "Home": 0.05},
        "GP visit": {"Home": 0.06},
        "Nurse's home visit": {"Home": 0.15},
        "Hour of family care": {"Home": 1.2},
    }
    days, when = (stays.stop - stays.start).round(2), stays[["id", "start", "stop"]]
    need = days * random.gamma(3, 1 / 3, stays.id.max() + 1)[stays.id]
    counts = {
        "Day in intensive care": days * (stays["from"] == "Intensive care"),
        "Day on the ward": days * (stays["from"] == "Ward"),
    }
    counts |= {
        item: random.poisson(need * stays["from"].map(rates).fillna(0)) for item, rates in a_day.items()
    }
    rows = [when.assign(item=item, quantity=count)[count > 0] for item, count in counts.items()]
    rows.append(when.assign(item="Drugs", cost=(0.2 * stays["sojourn_cost"]).round()))
    return pd.concat(rows).sort_values(["id", "start"], kind="stable")


def hospital_answers(stays: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """To EQ-5D-5L. Each level is cut from a normal severity, which follows the state and the patient."""
    visits = stays.merge(pd.DataFrame({"time": [0, 7, 14, 30]}), how="cross")
    visits = visits[(visits.start <= visits.time) & (visits.time < visits.stop)]
    visits = visits[(visits.time == 0) | (random.random(len(visits)) > 0.08)]
    usual = {
        "Intensive care": [4.3, 4.2, 4.6, 3.2, 2.8],
        "Ward": [3.2, 3.0, 3.9, 2.8, 2.4],
        "Home": [1.9, 1.4, 2.4, 2.0, 1.6],
    }
    own = random.normal(0, 0.5, (stays.id.max() + 1, 1))[visits.id]
    severity = np.array([usual[state] for state in visits["from"]]) + random.normal(own, 0.7, (len(own), 5))
    dimensions = ["mobility", "self_care", "usual_activities", "pain", "anxiety"]
    levels = severity.round().clip(1, 5).astype(int)
    return visits[["id", "time"]].assign(**dict(zip(dimensions, levels.T, strict=True)))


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
    return three_arm_trial() | drug_appraisal() | heart_failure() | hospital_stay() | disability_insurance()


if __name__ == "__main__":
    for name, table in tables().items():
        table.to_csv(Path(__file__).with_name(name), index=False, float_format="%.10g")
