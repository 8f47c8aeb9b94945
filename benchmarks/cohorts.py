"""The simulated patients of the studies."""

from dataclasses import replace

import numpy as np
import pandas as pd

import npvcore

UTILITIES = {"Well": 0.85, "Ill": 0.5}
VALUATION = {"horizon": 5, "discount_rate": 0.03, "utilities": UTILITIES}
CONTROL = npvcore.Process(
    rates={("Well", "Ill"): 0.3, ("Well", "Dead"): 0.05, ("Ill", "Dead"): 0.4},
    state_costs={"Well": 2000, "Ill": 15_000},
    transition_costs={("Well", "Ill"): 8000, ("Well", "Dead"): 5000, ("Ill", "Dead"): 5000},
    utilities=UTILITIES,
    cost_variation=1.0,
    hazard_effect=0.3,
    cost_effect=0.2,
)
TREATED = replace(
    CONTROL, rates={**CONTROL.rates, ("Well", "Ill"): 0.2}, state_costs={"Well": 6000, "Ill": 15_000}
)


def cohort(patients: int, two_arms: bool = False) -> pd.DataFrame:
    """Illness–death with observed costs, two covariates, and times that hardly ever tie."""
    arms = {"Control": CONTROL, "Treated": TREATED} if two_arms else {"All": CONTROL}
    stays = npvcore.simulate(arms, patients // len(arms), follow_up=(1, 9))
    # Whole millionths of a year, and no stay shorter, so that R and npvcore agree on what is a tie.
    length = np.ceil((stays.stop - stays.start) * 1e6)
    stop = length.groupby(stays.id).cumsum()
    stays = stays.assign(start=(stop - length) / 1e6, stop=stop / 1e6, z=stays.id % 2)
    return stays.round({"sojourn_cost": 2, "transition_cost": 2, "x": 4})
