"""The severity weight, groups of inputs and the population, set on their page."""

import numpy as np
from helpers import UTILITIES, analyse, lives
from markov_workspace import opened
from test_pages import started

from npvcore._dashboard.state import opening
from npvcore._dashboard.state.workspace import Workspace


def labelled(widgets, label):
    return next(widget for widget in widgets if widget.label.startswith(label))


def page(workspace):
    return started(workspace).switch_page("pages/cost_effectiveness.py").run()


def test_the_weight_is_found_changed_and_taken_away_with_its_life_table():
    workspace = opened(valuation__horizon=60, valuation__discount_rate=0.035, decision__reference="Old")
    before = workspace.settings
    app = page(workspace)
    labelled(app.text_input, "Age at the start").set_value("30")
    labelled(app.text_input, "Share who are female").set_value("0.5")
    labelled(app.button, "Find the shortfall").click().run()
    assert workspace.analysis.weight == 1.2 and not workspace.analysis.warnings
    labelled(app.text_input, "Age at the start").set_value("60").run()
    assert workspace.analysis.weight == 1
    labelled(app.text_input, "Or a weight").set_value("1.7").run()
    assert workspace.analysis.weight == 1.7
    labelled(app.toggle, "Weight QALYs").set_value(False).run()
    assert workspace.settings == before and not app.exception


def test_records_give_their_own_ages_and_sexes():
    stays = lives(np.linspace(0.1, 1, 40), age=50, sex="female", arm=["A", "B"] * 20)
    prices = {"utilities": {"Alive": UTILITIES["Ill"]}, "state_costs": {"Alive": 100}}
    results = analyse(stays, horizon=2, **prices, decision={"reference": "A"})
    workspace = Workspace()
    opening.adopt(workspace, results._study, results._analysis.settings_as_given)
    app = page(workspace)
    labelled(app.button, "Find the shortfall").click().run()
    assert workspace.analysis.weight == 1.7 and workspace.settings.population.age == "age"
    assert not workspace.analysis.warnings and not app.exception


def test_a_group_and_a_population_are_added_and_the_group_removed():
    workspace = opened()
    workspace.view["decision tab"] = "Acceptability"
    app = page(workspace)
    labelled(app.text_input, "Name of a new group").set_value("**Risks**")
    labelled(app.multiselect, "The inputs that").set_value(["Onset", "Probability of Ill → Dead"])
    labelled(app.button, "Add the group").click().run()
    labelled(app.text_input, "Patients affected").set_value("5,000").run()
    labelled(app.text_input, "Years for which").set_value("5").run()
    decision = workspace.settings.decision
    assert decision.groups == {"**Risks**": ("Onset", "Probability of Ill → Dead")}
    assert (decision.affected_patients, decision.affected_years) == (5000, 5)
    labelled(app.button, "Remove").click().run()
    assert not workspace.settings.decision.groups and not app.exception
