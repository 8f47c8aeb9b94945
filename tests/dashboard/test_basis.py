"""The choice between the typed values and the mean of the draws, on its page."""

from markov_models import markov, transition
from test_pages import started

from npvcore._dashboard.state import opening
from npvcore._dashboard.state.workspace import Workspace


def test_the_mean_of_the_draws_is_shown_chosen_and_undone():
    effect = {"arm": "New", "hazard_ratio": 0.6, "lower": 0.3, "upper": 1.2}
    prices = {"state_costs": {}, "transition_costs": [], "utilities": {"Well": 1}, "discount_rate": 0}
    settings = prices | {"horizon": 40, "arms": {"New": {"initial_cost": 140_000}}}
    results = markov(
        [transition("Well Dead", rate=0.25)], settings, arms=["Usual", "New"], cycle=1, effects=[effect]
    )
    workspace = Workspace()
    opening.adopt(workspace, results._study, results._analysis.settings_as_given)
    app = started(workspace).switch_page("pages/cost_effectiveness.py").run()

    def says(words):
        return any(
            words in text.value for text in (*app.markdown, *app.get("html")) if hasattr(text, "value")
        )

    assert says("by the mean of the draws, New is the best value")
    next(radio for radio in app.radio if "decide" in radio.label).set_value("draws").run()
    assert workspace.settings.decision.basis == "draws"
    assert says("by the typed values, Usual is the best value") and not app.exception
    workspace.undo()
    assert workspace.settings.decision.basis == "typed"
