"""A corrected copy keeps all that was typed and answered; another study keeps nothing of the first."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, trial
from test_nothing_is_lost import TYPED, use, with_my_data
from test_typed_times import at, labelled
from test_workspace import npvs, upload

from npvcore._dashboard.state import opening, replacing, scenarios
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.files.file import File
from npvcore._settings.parsing import changed, to_toml

PRICES = {
    "utilities": {"Alive": 0.7},
    "arms": {"New drug": {"initial_cost": 900}},
    "schedule": [{"name": "Drug", "arm": "New drug", "cost": 100, "per": "month"}],
    "horizon": 2.5,
}


def patients(seed=1, arms=("Usual care", "New drug")):
    random = np.random.default_rng(seed)
    life, seen = random.exponential(40, 80), random.uniform(35, 60, 80)
    columns = {"id": range(1, 81), "arm": arms * 40, "time": np.minimum(life, seen).round(1) + 0.1}
    return pd.DataFrame(columns | {"died": 1 * (life <= seen), "total cost": random.integers(9, 9000, 80)})


def csv(table, name="trial.csv"):
    return File(name, table.to_csv(index=False).encode())


def priced(scores=None):
    workspace = Workspace()
    opening.upload(workspace, csv(patients()))
    workspace.draft = workspace.draft.with_data(time_unit="months", accrual="start")
    if scores is not None:
        workspace.draft = workspace.draft.with_scores(csv(scores, "scores.csv"))
    use(workspace)
    workspace.change(valuation=PRICES, report={"title": "My trial"}, decision={"threshold": 20_000})
    return workspace


def buttons(app):
    return [button.label.replace("\\", "") for button in app.main.button]


def press(app, label):
    app.main.button[buttons(app).index(label)].click().run()


def test_a_respelt_arm_is_asked_about_and_keeps_all_its_settings():
    workspace = priced()
    workspace.change(
        budget={"patients": [10], "shares": {"New drug": [0.5]}},
        scenarios={"Cheap": {"valuation": {"arms": {"New drug": {"initial_cost": 1}}}}},
    )
    before = npvs(workspace)
    opening.upload(workspace, csv(patients(arms=("Usual care", "New Drug"))))
    app = at(workspace, "data")
    assert "Use these data" not in buttons(app)
    assert any("this drops the cost at the start for new drug" in text.value.lower() for text in app.markdown)
    press(app, 'It is "New Drug"')
    assert not app.warning
    press(app, "Use these data")
    assert (npvs(workspace), workspace.notice) == (before, "")
    assert list(workspace.settings.budget.shares) == ["New Drug"]
    assert list(workspace.settings.scenarios["Cheap"].valuation["arms"]) == ["New Drug"]


def test_an_arm_that_has_its_new_name_is_not_said_to_go_with_the_next():
    workspace = priced()
    workspace.change(valuation={"arms": {"Usual care": {"initial_cost": 5}}})
    opening.upload(workspace, csv(patients(arms=("Usual Care", "New Drug"))))
    _, first, names = replacing.unmatched(workspace.draft)
    workspace.draft = workspace.draft.with_name("arm", first, names[0])
    (said,) = [text.value for text in at(workspace, "data").markdown if "This drops" in text.value]
    assert first not in said


def test_a_project_that_awaits_its_data_takes_no_price_or_scenario_of_the_analysis_in_hand():
    saved, workspace = priced(), with_my_data()
    opening.upload(workspace, File("analysis.toml", to_toml(saved.settings).encode()))
    opening.upload(workspace, csv(patients()))
    workspace.change(valuation={"initial_cost": 5000})
    scenarios.save(workspace, "Of the other")
    use(workspace)
    assert (npvs(workspace), workspace.settings.scenarios) == (npvs(saved), {})
    assert '"Of the other"' in workspace.notice


def test_the_reference_stays_the_same_arm_whatever_the_new_names_and_order():
    workspace = priced()
    workspace.change(decision={"reference": None})
    first, second = workspace.analysis.arms
    names = {first: "Z", second: "A"}
    opening.upload(workspace, csv(patients().replace({"arm": names}).sort_values("arm")))
    for old, new in names.items():
        assert replacing.unmatched(workspace.draft)[:2] == ("arm", old)
        workspace.draft = workspace.draft.with_name("arm", old, new)
    use(workspace)
    assert workspace.analysis.arms[workspace.analysis.reference] == "Z"


def test_a_respelt_state_is_asked_about_and_keeps_its_prices():
    workspace = with_my_data()
    workspace.rename("Ill", "Sick")
    workspace.change(valuation={"state_costs": {"Sick": 5, "Well": 3}})
    before = npvs(workspace)
    opening.upload(workspace, csv(trial(60).replace("Well", "Fit")))
    assert replacing.unmatched(workspace.draft) == ("state", "Well", ["Fit"])
    workspace.draft = workspace.draft.with_name("state", "Well", "Fit")
    use(workspace)
    assert (workspace.settings.valuation.state_costs, workspace.notice) == ({"Sick": 5, "Fit": 3}, "")
    assert_same(npvs(workspace), before)


@pytest.mark.parametrize("more", [{}, {"centre": "A"}])
def test_a_corrected_copy_keeps_the_scores_and_the_answers(more):
    workspace = priced(pd.DataFrame({"id": range(1, 81), "time": 0, "utility": 0.6}))
    workspace.change(valuation={"utilities": {}})
    before, corrected = npvs(workspace), patients().assign(**more)
    corrected.loc[0, "total cost"] += 4000
    opening.upload(workspace, csv(corrected, "corrected.csv"))
    assert workspace.draft.question is None
    use(workspace)
    data, arm = workspace.settings.data, workspace.analysis.arms.index("Usual care")
    assert (data.scores, data.accrual, data.time_unit) == ("scores.csv", "start", "months")
    before[arm][0] += 4000 / 40  # It falls at the start, on one patient in 40.
    assert_same(npvs(workspace), before)
    assert workspace.notice == ""


def test_a_copy_in_other_units_is_warned_of_with_the_remedy():
    workspace = priced()
    before = npvs(workspace)
    workspace.change(data={"cost_multiplier": 1000})
    copy = patients().assign(time=lambda table: table.time / 12)
    copy["total cost"] *= 1000
    opening.upload(workspace, csv(copy))
    app = at(workspace, "data")
    assert sum("this copy" in one.value.lower() for one in app.warning) == 2
    for label in ("It is in years", "Do not multiply them"):
        press(app, label)
    assert not app.warning
    press(app, "Use these data")
    assert [arm[1] for arm in npvs(workspace)] == pytest.approx([arm[1] for arm in before])


def test_another_study_has_nothing_of_the_first_and_says_so():
    workspace, alone = priced(), Workspace()
    other = patients(2, ("Surgery", "Medical")).drop(columns="total cost").rename(columns={"time": "years"})
    alone.change(decision={"threshold": 20_000})
    upload(alone, other)
    opening.upload(workspace, csv(other, "mine.csv"))
    said = at(workspace, "data").warning[-1].value.replace("\\", "")
    assert all(
        name in said for name in ("the utility of Alive", "the horizon", "the report's title", '"Drug"')
    )
    use(workspace)
    assert workspace.settings == alone.settings


def test_the_analyst_can_say_that_a_file_of_the_same_form_is_another_study_and_change_their_mind():
    workspace = priced()
    before = workspace.settings
    opening.upload(workspace, csv(patients(2)))
    app = at(workspace, "data")
    labelled(app.radio, "What is this file?").set_value(False).run()
    assert workspace.draft.question[0].setting == "data.time_unit"
    labelled(app.radio, "What is this file?").set_value(True).run()
    press(app, "Use these data")
    assert workspace.settings.without("diagram") == before.without("diagram")


@pytest.mark.parametrize("is_typed_first", [True, False])
def test_what_suits_any_data_goes_on_to_another_study_but_for_the_old_horizon(is_typed_first):
    workspace = priced()
    steps = [lambda: opening.upload(workspace, csv(trial(60))), lambda: workspace.change(**TYPED)]
    workspace.change(valuation={"horizon": 2})
    for step in reversed(steps) if is_typed_first else steps:
        step()
    use(workspace)
    horizon = workspace.cohort.suggested_horizon() if is_typed_first else 2.5
    assert changed(changed(workspace.settings, **TYPED), valuation={"horizon": horizon}) == workspace.settings
    assert ("the horizon" in workspace.notice) == is_typed_first
