"""A small Markov model in a workspace, for the tests of editing it. Its numbers and prices are invented."""

from markov_models import transition

from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.study import Study
from npvcore._dashboard.state import opening, questions
from npvcore._dashboard.state.workspace import Workspace
from npvcore._settings.parsing import parse, with_changes

TRANSITIONS = [
    transition("Well Ill", probability=0.12, se=0.02, source="Invented", name="Onset"),
    transition("Well Dead", probability=0.03),
    transition("Ill Dead", probability=0.25, se=0.05),
]
EFFECT = {"arm": "New", "from": "Well", "to": "Ill", "hazard_ratio": 0.6, "lower": 0.4, "upper": 0.9}
MODEL = {
    "cohort": {"arms": ["Old", "New"], "cycle": 1, "moves": TRANSITIONS, "effects": [EFFECT]},
    "diagram": {
        "states": ["Well", "Ill", "Dead"],
        "transitions": [[one["from"], one["to"]] for one in TRANSITIONS],
    },
    "valuation": {
        "horizon": 10,
        "utilities": {"Well": 0.85, "Ill": 0.6},
        "state_costs": {"Ill": 7000},
        "schedule": [{"name": "Drug", "arm": "New", "state": "Well", "cost": 2500}],
    },
    "scenarios": {"Dear": {"valuation": {"state_costs": {"Ill": 9000}}}},
}


def opened(**changes):
    """With changes such as ``cohort__arms``."""
    raw = with_changes(MODEL, {tuple(key.split("__")): value for key, value in changes.items()})
    workspace = Workspace()
    opening.adopt(workspace, Study.without_records(), parse(raw))
    return workspace


def block(*rows):
    """Tab-separated, from rows with a bar between their cells."""
    return "\n".join(rows).replace("|", "\t")


def answer(workspace, start):
    """Gives what the question said would be lost."""
    question = questions.pending(workspace)
    questions.answer(workspace, next(label for label in question.answers if label.startswith(start)))
    return list(question.lost)


def figures(workspace):
    """Each arm's cost and QALYs."""
    return Appraisal.of(workspace.analysis).joint.values
