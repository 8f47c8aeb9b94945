"""What the analyst has typed outlives an upload or a button, or the page says that it did not."""

import pytest
from helpers import trial, write_life_table
from test_typed_times import at, labelled
from test_workspace import npvs, opened, upload

from npvcore._analysis.projects import project
from npvcore._analysis.projects.opening import DEMOS
from npvcore._dashboard.state import lifetime_edits, mending, opening
from npvcore._dashboard.state.sketch import TEMPLATES, Sketch
from npvcore._dashboard.state.workspace import Refused, Workspace
from npvcore._data.files.file import File
from npvcore._models.records.cohort import EXTRAPOLATE
from npvcore._settings.parsing import changed

TYPED = {
    "valuation": {
        "discount_rate": 0.05,
        "effect_discount_rate": 0.015,
        "discount_steps": [{"after": 2, "rate": 0.01}],
        "compounding": "continuous",
        "currency": "CHF",
        "horizon": 2.5,
    },
    "decision": {"threshold": 20_000, "effect": "life_years"},
    "model": {"method": "regression"},
    "inference": {"seed": 7},
}
MINE = File("mine.csv", trial(60).to_csv(index=False).encode())


def use(workspace):
    opening.adopt(workspace, workspace.draft.study, workspace.draft.finished())


def with_my_data(stays=None):
    upload(workspace := Workspace(), trial(60) if stays is None else stays)
    return workspace


@pytest.mark.parametrize("is_typed_first", [True, False])
@pytest.mark.parametrize(
    "start",
    [
        Workspace,
        lambda: opened("breast-cancer"),
        with_my_data,
    ],
)
def test_what_suits_any_data_outlives_an_upload(start, is_typed_first):
    workspace = start()
    steps = [lambda: opening.upload(workspace, MINE), lambda: workspace.change(**TYPED)]
    for step in reversed(steps) if is_typed_first else steps:
        step()
    use(workspace)
    assert (changed(workspace.settings, **TYPED), workspace.notice) == (workspace.settings, "")


@pytest.mark.parametrize("name", DEMOS)
def test_nothing_of_a_demo_reaches_the_analysts_data(name):
    workspace = opened(name)
    if workspace.cohort:
        opening.reread(workspace)
        use(workspace)
    upload(workspace, trial(60))
    assert (workspace.settings, workspace.notice) == (with_my_data().settings, "")


def test_a_price_typed_while_a_file_is_read_again_is_kept():
    workspace = with_my_data()
    opening.reread(workspace)
    workspace.change(valuation={"state_costs": {"Ill": 5}})
    use(workspace)
    assert workspace.settings.valuation.state_costs == {"Ill": 5}


def test_a_rate_typed_while_a_project_awaits_its_data_is_kept():
    saved, workspace = with_my_data(), opened("hospital-stay")
    opening.open_project(workspace, File("a.npvcore", project.pack(saved.settings, saved.study, False)))
    workspace.change(valuation={"discount_rate": 0.06})
    upload(workspace, trial(60))
    assert workspace.settings == changed(saved.settings, valuation={"discount_rate": 0.06})


def test_the_page_says_what_the_new_data_do_not_keep():
    workspace = opened("disability-insurance")
    workspace.change(valuation={"horizon": 15, "initial_cost": 1})
    opening.upload(workspace, MINE)
    app, said = at(workspace, "data"), "the cost at the start and the horizon"
    assert said in app.warning[-1].value
    labelled(app.button, "Use these data").click().run()
    assert said in app.info[0].value


def test_a_corrected_file_says_that_the_exclusions_are_gone():
    workspace = with_my_data()
    workspace.change(data={"exclude": ["3"]})
    upload(workspace, trial(60, seed=2))
    assert "exclusions" in workspace.notice


def test_a_new_markov_model_keeps_what_was_typed_and_nothing_of_the_demo():
    workspace, typed = opened("breast-cancer"), {"valuation": {"discount_rate": 0.05}}
    workspace.change(**typed)
    labelled(at(workspace, "data").button, "**Build a Markov cohort model**").click().run()
    started = changed(Workspace().settings, valuation=typed["valuation"] | {"horizon": 20})
    assert workspace.settings.without("cohort") == started


def test_a_diagram_that_drops_a_price_says_so():
    workspace = Workspace()
    workspace.draw(Sketch.from_arrows(TEMPLATES["With recovery"]))
    workspace.change(valuation={"state_costs": {"Ill": 5}})
    workspace.draw(workspace.sketch.with_state())
    assert not workspace.notice
    workspace.draw(workspace.sketch.without_state("Ill"))
    assert "the cost of Ill" in workspace.notice


@pytest.fixture
def extrapolating(tmp_path):
    workspace = with_my_data()
    write_life_table(path := tmp_path / "table.csv")
    workspace.study = workspace.study.with_own_tables({"table.csv": File.at(path)})
    workspace.change(valuation={"horizon": 3, "utilities": {"Well": 0.9, "Ill": 0.5}})
    workspace.change(
        valuation={"horizon": 30},
        extrapolation={"family": "exponential", "waning": [6, 9], "cure": {"state": "Well", "after": 7}},
        population={"life_table": "table.csv", "age": 70, "sex": 0.4, "mortality_ratio": 1.5},
        decision={"reference": "Control", "parameters": [{"kind": "horizon", "low": 20, "high": 40}]},
        scenarios={
            "Lasting": {"extrapolation": {"waning": False}},
            "Free": {"valuation": {"discount_rate": 0}},
        },
    )
    return workspace


@pytest.mark.parametrize("ageing", [False, True])
def test_stopping_and_starting_again_loses_nothing(extrapolating, ageing):
    workspace = extrapolating
    workspace.change(population={"utility_by_age": ageing})
    before = workspace.settings
    within_the_data = workspace.study.analyse(changed(before, valuation={"horizon": 3}))
    workspace.view["lifetime tab"] = "Assumptions"
    app = at(workspace, "lifetime")
    labelled(app.button, "Stop extrapolating").click().run()
    assert npvs(workspace) == [pytest.approx(arm.estimate[:2]) for arm in within_the_data.outcomes]
    assert (workspace.settings.extrapolation, workspace.analysis.warnings) == (None, [])
    assert list(workspace.settings.scenarios) == ["Lasting", "Free"]
    assert [box.value for box in app.checkbox] == [True] * ageing
    labelled(app.button, "Extrapolate to 30 years").click().run()
    assert workspace.settings == before


def test_what_was_set_aside_follows_a_rename_and_comes_back_by_the_remedy(extrapolating):
    workspace = extrapolating
    lifetime_edits.stop_extrapolating(workspace)
    workspace.rename("Well", "Fit")
    opening.reread(workspace)
    use(workspace)
    with pytest.raises(Refused) as refusal:
        workspace.change(valuation={"horizon": 25})
    mending.remedy(workspace, EXTRAPOLATE, refusal.value.settings)
    settings = workspace.settings
    assert (settings.extrapolation.cure.state, settings.population.life_table) == ("Fit", "table.csv")
    assert settings.valuation.horizon == 25


def test_each_switch_brings_back_what_was_typed_under_it(extrapolating):
    workspace = extrapolating
    norms = [{"age": age, "female": 0.9 - age / 500, "male": 0.8} for age in (20, 100)]
    workspace.change(
        population={"utility_by_age": True, "utility_norms": norms},
        budget={"patients": [7, 8], "shares": {"New": [0.3, 0.6]}},
    )
    before, workspace.view["lifetime tab"] = workspace.settings, "Assumptions"
    app = at(workspace, "lifetime")
    labelled(app.checkbox, "The effect of treatment wanes").uncheck().run()
    labelled(app.selectbox, "Are some patients cured?").set_value("").run()
    app.segmented_control[0].set_value("General population").run()
    labelled(app.checkbox, "Quality of life falls with age").uncheck().run()
    labelled(app.selectbox, "Life table").set_value(()).run()
    assert workspace.settings.population == Workspace().settings.population
    labelled(app.selectbox, "Life table").set_value(("table.csv",)).run()
    labelled(app.checkbox, "Quality of life falls with age").check().run()
    app.segmented_control[0].set_value("Assumptions").run()
    labelled(app.checkbox, "The effect of treatment wanes").check().run()
    labelled(app.selectbox, "Are some patients cured?").set_value("Well").run()
    workspace.view["costs tab"] = "Budget"
    app.switch_page("pages/costs.py").run()
    for label in ("Remove the budget", "Start a budget"):
        labelled(app.button, label).click().run()
    assert workspace.settings == before
