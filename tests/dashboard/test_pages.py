"""Every view of every page runs without an error, for each kind of analysis."""

from pathlib import Path

import pytest
from helpers import trial
from streamlit.testing.v1 import AppTest
from tree_workspaces import KINDS, with_tree

from npvcore._analysis.projects.opening import DEMOS
from npvcore._dashboard.frame.shell import PAGES, out_of_sight
from npvcore._dashboard.state import opening
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.files.file import File
from npvcore._reporting.exhibits.budget import budget_sentence

APP = Path(__file__).parents[2] / "app.py"
MARKOV_DEMOS = ["kidney-model", "aneurysm-screening"]


def started(workspace):
    app = AppTest.from_file(APP, default_timeout=120)
    app.session_state["workspace"], app.session_state["token"] = workspace, "test"
    return app.run()


def visit_everything(workspace):
    app = started(workspace)
    for page in [page for page in PAGES if page != "learn"]:
        app.switch_page(f"pages/{page}.py").run()
        for tab in app.segmented_control[0].options if app.segmented_control else [None]:
            if tab:
                app.segmented_control[0].set_value(tab).run()
            assert [shown.value for shown in (*app.exception, *app.error)] == [], (page, tab)
        assert app.title[0].value == PAGES[page]


@pytest.mark.parametrize("name", MARKOV_DEMOS)
@pytest.mark.slow
def test_the_markov_demos(name):
    workspace = Workspace()
    opening.open_demo(workspace, name)
    assert workspace.settings.cohort
    visit_everything(workspace)


@pytest.mark.parametrize("method", ["nonparametric", "regression"])
@pytest.mark.parametrize("name", [name for name in DEMOS if name not in MARKOV_DEMOS])
@pytest.mark.slow
def test_the_demos(name, method):
    workspace = Workspace()
    opening.open_demo(workspace, name)
    covariate = workspace.settings.model.covariates[0]
    workspace.change(model={"method": method, "subgroups": covariate, "profiles": {"One": {covariate: 40}}})
    if name == "three-arm-trial":
        workspace.change(inference={"bootstrap": 8})
        workspace.wants_bootstrap = True
    visit_everything(workspace)


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.slow] * ("records," in kind)) for kind in KINDS]
)
def test_each_kind_of_tree(kind):
    workspace = with_tree(kind)
    assert ("prices" in out_of_sight(workspace)) == ("alone" in kind)
    assert bool(workspace.unfinished) == ("unfinished" in kind)
    visit_everything(workspace)


def test_from_a_state_the_arms_are_the_models_and_not_the_trees():
    app = started(with_tree("before records")).switch_page("pages/probabilities.py").run()

    def arms():
        shown = " ".join(element.proto.body for element in app.get("html"))
        return [arm for arm in ("Triage", "Control") if arm in shown]

    assert arms() == ["Triage"]
    app.selectbox[0].select("Ill").run()
    assert arms() == ["Control"]


def test_a_budget_with_no_errors_names_no_interval():
    workspace = with_tree("alone")
    workspace.change(parameters={"share": 0.3})
    assert budget_sentence(workspace.analysis).endswith("Over 1 year the change is $2,640.")


def test_no_data():
    visit_everything(Workspace())


def test_bare_histories_of_a_few_patients():
    workspace = Workspace()
    opening.upload(
        workspace,
        File("few.csv", trial(4)[["id", "from", "to", "start", "stop"]].to_csv(index=False).encode()),
    )
    opening.adopt(workspace, workspace.draft.study, workspace.draft.finished())
    visit_everything(workspace)
