"""Visits that say little about a state, an arm or a covariate."""

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, refusal
from panel_trials import DIAGRAM, RATES, paths, visits

PANEL = {"data": {"layout": "panel"}, "diagram": DIAGRAM}
ROWS = visits(paths(200, 1, RATES | {("Well", "Dead"): 0.15}, effect=0.3), 1)
WAS_ILL = ROWS.state.eq("Ill").groupby(ROWS.id).transform("any")


def adjusted(*covariates):
    return PANEL | {"model": {"method": "regression", "covariates": covariates}}


def rates(rows, **settings):
    return analyse(rows, **PANEL | settings).table("intensities").set_index("Transition")


@pytest.mark.parametrize(("spared", "other"), [("New", "Control"), ("Control", "New")])
def test_an_arm_that_is_never_found_in_a_state_borrows_the_ways_out(spared, other):
    rows = ROWS[~(WAS_ILL & (ROWS.arm == spared))]
    found, alone = rates(rows), rates(rows[rows.arm == other])
    assert found[other].tolist() == pytest.approx(alone[other].tolist(), rel=1e-3)
    assert found[spared]["Ill → Dead"] == pytest.approx(found[other]["Ill → Dead"])
    own = rows[rows.arm == spared]
    deaths_a_year = own.state.eq("Dead").sum() / own.groupby("id").time.max().sum()
    assert found[spared]["Well → Dead"] == pytest.approx(deaths_a_year, rel=1e-3)
    assert any(f'Nobody in {spared} is found in "Ill"' in text for text in analyse(rows, **PANEL).warnings)


def test_a_state_of_a_few_patients_is_warned_of():
    few = ROWS.id[WAS_ILL & (ROWS.arm == "New")].unique()[3:]
    warnings = analyse(ROWS[~ROWS.id.isin(few)], **PANEL).warnings
    assert any('Under 10 patients in New are found in "Ill"' in text for text in warnings)


def test_a_covariate_that_repeats_the_arm_is_left_out():
    results = analyse(ROWS.assign(dose=10 * (ROWS.arm == "New")), **adjusted("dose"))
    for arm, found in analyse(ROWS, **PANEL).to_dict()["arms"].items():
        assert results.to_dict()["arms"][arm]["life_years"] == pytest.approx(found["life_years"], rel=1e-3)
    assert sum("dose is constant" in text for text in results.warnings) == 1


def test_an_intensity_that_is_zero_in_one_group_does_not_run_to_zero():
    rows = ROWS.assign(frail=1 * ROWS.state.eq("Dead").groupby(ROWS.id).transform("any"))
    texts = [text for text in analyse(rows, **adjusted("frail")).warnings if "Ill → Dead" in text]
    assert any("cannot tell the coefficient of frail" in text for text in texts)
    assert not any("Ill → Dead runs to 0" in text or "Remove Ill → Dead" in text for text in texts)


def test_a_fit_that_fails_for_a_few_patients_names_the_term():
    sudden = pd.DataFrame({"id": [901, 901, 902, 902], "arm": "New", "time": [0, 1e-5, 0, 1]})
    sudden["state"] = ["Ill", "Dead", "Well", "Well"]
    rows = pd.concat([ROWS.assign(rare=0), sudden.assign(rare=1)])
    text = str(refusal(rows, **adjusted("rare")))
    assert "for a few patients, through the term rare" in text


def test_a_covariate_on_the_first_row_alone_holds_at_later_visits():
    rows = ROWS.assign(x=ROWS.x.where(ROWS.time == 0)).sample(frac=1, random_state=1)
    pd.testing.assert_frame_equal(rates(rows, **adjusted("x")), rates(ROWS, **adjusted("x")))
    assert any("earlier value" in note for note in analyse(rows, **PANEL | adjusted("x")).to_dict()["notes"])


def test_a_vague_hazard_ratio_has_limits_that_agree_with_its_test():
    ratios = analyse(ROWS[ROWS.id < 24], **PANEL).table("hazard_ratios").dropna()
    ratio, lower, upper = (ratios[f"Hazard ratio{end}"] for end in ("", ": lower 95%", ": upper 95%"))
    assert (ratios["Hazard ratio: SE"] > ratio).any()
    np.testing.assert_allclose(upper / ratio, ratio / lower)


def test_a_vague_intensity_has_the_limits_of_its_logarithm():
    found = analyse(ROWS[ROWS.id < 24], **PANEL).to_dict()["panel"]["intensities"].values()
    rates = pd.DataFrame(one for arm in found for state in arm.values() for one in state.values()).dropna()
    assert (rates.se > rates.estimate).any()
    np.testing.assert_allclose(rates.upper / rates.estimate, rates.estimate / rates.lower)
