"""The dashboard's work with each kind of tree. The figures are invented.

A tree has other arms than the model behind it, and more of them, so that no wrong pairing passes.
"""

from helpers import progressive_trial

from npvcore._dashboard.state import arranging, lifetime_edits, opening
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.files.file import File
from npvcore._settings.parsing import remedied

_OF_RECORDS = {
    "regression": {"model": {"method": "regression", "covariates": ["x"], "profiles": {"One": {"x": 1}}}},
    "a bootstrap": {"inference": {"bootstrap": 8}, "model": {"subgroups": "x"}},
}
KINDS = [
    *("alone", "alone, with costs only", "alone and unfinished"),
    *("before a Markov model", "before a Markov model, unfinished"),
    "before records",
    *(f"before records, {kind}" for kind in (*_OF_RECORDS, "a lifetime", "a comparator", "unfinished")),
]


def records_file(patients=80):
    stays = progressive_trial(patients)
    stays["x"] = stays["id"].factorize()[0] % 2
    return File("trial.csv", stays.to_csv(index=False).encode())


def use_draft(workspace):
    opening.adopt(workspace, workspace.draft.study, workspace.draft.finished())


def with_records():
    workspace = Workspace()
    opening.upload(workspace, records_file())
    use_draft(workspace)
    workspace.view.clear()
    prices = {"utilities": {"Well": 0.8, "Ill": 0.5}, "arms": {"New": {"initial_cost": 3000}}}
    workspace.change(valuation={"horizon": 4, **prices})
    return workspace


def with_markov_model():
    workspace = Workspace()
    opening.open_demo(workspace, "kidney-model")
    return workspace


def tree(found, missed, health):
    """The keys of the ends of those who are found and of the others, and of any QALYs."""
    branches = [
        {"from": "Wait", "to": "Unseen", "cost": 90, **missed, **health(0.5)},
        {"from": "Treat all", "to": "Treated", "cost": 700, "time": 1, **found, **health(0.6)},
        {"from": "Triage", "to": "Found", "probability": "share", "cost": 900, **found, **health(0.8)},
        {"from": "Triage", "to": "Missed", "rest": True, "cost": 120, **missed, **health(0.5)},
    ]
    return {
        "tree": {"arms": ["Treat all", "Wait", "Triage"], "branches": branches},
        "parameters": {"share": {"value": 0.3, "distribution": "beta", "se": 0.05}},
        "decision": {"reference": "Wait", "parameters": [], "groups": {}, "two_way": []},
        "budget": {"patients": [100], "shares": {"Triage": [0.1]}},
    }


def with_tree(kind):
    if "alone" in kind:
        workspace = Workspace()
        opening.start_tree(workspace)
        workspace.change(**tree({}, {}, lambda qaly: {} if "costs" in kind else {"qaly": qaly}))
    else:
        workspace = with_markov_model() if "Markov" in kind else with_records()
        workspace.change(**_OF_RECORDS.get(kind.partition(", ")[2], {}))
        if "lifetime" in kind:
            workspace.change(population={"age": 60, "sex": 0.5})
            lifetime_edits.extrapolate(workspace)
        if "comparator" in kind:
            other = {
                "name": "Other",
                "like": "Control",
                "survival": {"ratio": 0.8, "lower": 0.6, "upper": 1.07},
            }
            other["progression_free"] = other["survival"]
            workspace.apply(remedied(workspace.settings, {("outside_arms",): [other]}))
        arms, states = workspace.analysis.arms, workspace.diagram.living
        arranging.put_tree_in_front(workspace)
        found = {"state": states["Markov" in kind], "arm": arms[-1]}
        sections = tree(found, {"state": states[0], "arm": arms[0]}, lambda _: {})
        sections["tree"]["duration"] = 0.5
        workspace.change(**sections)
        workspace.wants_bootstrap = "bootstrap" in kind
    if "unfinished" in kind:
        workspace.change(tree={"arms": [*workspace.settings.tree.arms, "Fourth"]})
    workspace.view.clear()
    return workspace
