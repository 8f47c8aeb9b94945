"""Every table, report and page of results, for states that are seen only at visits."""

import io
import re
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from panel_trials import COSTS, DIAGRAM, RATES, generator, paths, visits
from scipy.linalg import expm
from streamlit.testing.v1 import AppTest

import npvcore
from npvcore._dashboard.state import opening
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.files.file import File
from npvcore._reporting import formats
from npvcore._reporting.exhibits.probabilities import at_risk_table
from npvcore._reporting.named_tables import TABLES

ROWS = visits(paths(300, 1, effect=0.3), 1, costs=COSTS)
ROWS["utility"] = ROWS.state.map({"Well": 0.8, "Ill": 0.5})
FULL = {"method": "regression", "covariates": ["x"], "periods": [2]}
FALSE = re.compile(r"[Nn]onparametric|Cox|Aalen|at risk|[Ll]andmark|Classic|[Ff]itted curves")


def analysed(rows=ROWS, **model):
    return npvcore.analyse(
        rows, data={"layout": "panel", "time_unit": "years"}, diagram=DIAGRAM, horizon=4, model=model
    )


@pytest.mark.parametrize(("columns", "model"), [(["id", "time", "state"], {}), (ROWS.columns, FULL)])
def test_every_table_and_report_is_given_with_no_false_word(columns, model):
    results, given = analysed(ROWS[columns], **model), set()
    for name in TABLES:
        with suppress(npvcore.InputError):
            given |= {name} if len(results.table(name)) else set()
    assert given >= {"intensities", "mean_stays"} | ({"state_costs", "hazard_ratios"} if model else set())
    assert not given & {"estimators", "cost_fit", "markov", "proportional_hazards"}
    texts = [
        str(results),
        formats.render(results._analysis, ".html", False).decode().partition("<script>")[0],
    ]
    for ending in (".pptx", ".xlsx"):
        archive = zipfile.ZipFile(io.BytesIO(formats.render(results._analysis, ending, False)))
        texts.append(b"".join(archive.read(one) for one in archive.namelist() if ".xml" in one).decode())
    assert [FALSE.findall(text) for text in texts] == [[]] * 4
    assert all("Mean years of one stay" in text for text in texts)
    assert all("Kalbfleisch" in text for text in texts[1:])


def test_the_tables_of_a_profile_give_its_probabilities():
    results = analysed(**FULL, profile={"x": 1})
    early, late = (
        generator(dict(zip(RATES, rates, strict=True)))
        for rates in results.table("intensities")["New"].to_numpy().reshape(2, -1)
    )
    found = results.probabilities([3.5], from_state="Ill", from_time=1).query("arm == 'New'")
    assert found.estimate.tolist() == pytest.approx((expm(early) @ expm(1.5 * late))[1], abs=1e-4)
    stays = -1 / np.append(early.diagonal()[:2], late.diagonal()[:2])
    assert results.table("mean_stays")["New"].tolist() == pytest.approx(stays)


def test_with_an_interaction_the_arms_ratio_is_at_a_covariate_of_zero():
    results = analysed(ROWS.assign(x=ROWS.x + 2), method="regression", interactions=["x"], profile={"x": 0})
    rates, ratios = results.table("intensities"), results.table("hazard_ratios")
    of_arm = ratios[ratios.Term == "New vs Control"]["Hazard ratio"]
    assert of_arm.tolist() == pytest.approx((rates.New / rates.Control).tolist())


def test_those_followed_and_the_missed_scores_are_counted_from_the_rows():
    rows = ROWS.assign(utility=ROWS.utility.mask(ROWS.index < 3))
    analysis, ends = analysed(rows)._analysis, ROWS.groupby(["arm", "id"]).time.max()
    followed = at_risk_table(analysis, "Ill").frame()["3"]
    assert followed.tolist() == (ends > 3).groupby("arm").sum().tolist()
    assert analysis.records.cohort.account.missed_scores == ROWS.utility[:3].count() > 0


def test_the_pages_set_periods_and_covariates_and_remove_what_they_hide(tmp_path):
    analysed(ties="breslow", landmark=True).save(tmp_path / "visits.npvcore")
    workspace = Workspace()
    opening.open_project(workspace, File("visits.npvcore", (tmp_path / "visits.npvcore").read_bytes()))
    app = AppTest.from_file(Path(__file__).parents[2] / "app.py", default_timeout=120)
    app.session_state["workspace"], app.session_state["token"] = workspace, "test"
    app.run().switch_page("pages/models.py").run()
    next(button for button in app.button if button.label == "Remove that").click().run()
    app.segmented_control[0].set_value("Intensities").run()
    app.main.text_input[0].set_value("2").run()
    app.segmented_control[0].set_value("Hazard ratios").run()
    app.main.multiselect[0].set_value(["x"]).run()
    assert workspace.settings.model == analysed(**FULL)._analysis.settings.model
    workspace.view |= {"origin": "Ill", "origin time": 1.0}
    for page in ("models", "probabilities", "costs", "cost_effectiveness"):
        for tab in app.switch_page(f"pages/{page}.py").run().segmented_control[0].options:
            app.segmented_control[0].set_value(tab).run()
            words = [one.value for one in (*app.markdown, *app.caption)] + [one.label for one in app.checkbox]
            assert not (app.exception or app.error or FALSE.findall(" ".join([tab, *words]))), (page, tab)
