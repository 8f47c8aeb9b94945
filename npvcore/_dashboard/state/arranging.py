"""Putting a tree in front of a model or a model behind it, taking either away, and converting a fit."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.converting.conversion import Conversion
from npvcore._analysis.study import Study
from npvcore._dashboard.state import opening, questions
from npvcore._dashboard.state.choices import HORIZON, lost_between
from npvcore._dashboard.state.tree_parts import leading_into, of_the_tree, without_tree
from npvcore._dashboard.state.workspace import Workspace
from npvcore._errors import InputError, refusal
from npvcore._formulas.writing import Amount, typed
from npvcore._settings.parsing import changed, remedied
from npvcore._settings.scenarios import under_scenario
from npvcore._settings.schema import Settings
from npvcore._settings.waning import with_waning_arm

_ONE_ARM = "Everyone"


def draw_tree(workspace: Workspace) -> None:
    """From the front door, where the analyst may mean a tree for the model in hand."""
    answers: dict[str, questions.Edit] = {"Start afresh with a tree alone": opening.start_tree}
    if not workspace.is_own_work or not (workspace.study or workspace.settings.diagram.states):
        opening.start_tree(workspace)
    elif workspace.behind and not workspace.settings.tree:
        text = "Should the tree lead into the model in hand? Starting afresh sets that model aside."
        questions.ask(workspace, text, {"Put the tree in front of it": put_tree_in_front, **answers})
    else:
        questions.ask(workspace, "A new tree sets the work in hand aside. Undo brings that back.", answers)


def build_markov(workspace: Workspace) -> None:
    """Likewise for a Markov model, where there is a tree."""
    if workspace.settings.tree is None:
        opening.start_markov(workspace)
        return
    answers: dict[str, questions.Edit] = {
        "Put the model behind the tree": put_markov_behind,
        "Start afresh with no tree": opening.start_markov,
    }
    questions.ask(
        workspace, "Should the tree lead into the new model? Starting afresh sets it aside.", answers
    )


def put_tree_in_front(workspace: Workspace) -> None:
    """With an arm for each of the model's, which leads to where its patients start."""
    analysis = workspace.analysis
    assert analysis is not None
    branches: list[dict[str, Any]] = []
    for arm, mix in zip(analysis.arms, _starts(analysis), strict=True):
        *_, last = mix
        for state, share in mix.items():
            chance = {} if len(mix) == 1 else {"rest": True} if state == last else {"probability": share}
            branches.append({"from": arm, "to": f"{arm}: {state}", "state": state, "arm": arm, **chance})
    tree = {"arms": analysis.arms, "branches": branches}
    asked = remedied(with_waning_arm(workspace.settings), {("tree",): tree})

    def edit(copy: Workspace) -> None:
        copy.apply_numbers(asked)
        if copy.unfinished:
            raise refusal(*copy.unfinished)
        if analysis.has_records and len(branches) > len(analysis.arms):
            copy.notice = (
                "The tree has the shares who start in each state as typed numbers, with no error. What "
                "follows is estimated from each state, so the results may differ from before."
            )
        copy.view["next page"] = "tree"

    lost = lost_between(asked, questions.tried(workspace, edit).settings)
    lost += [
        f'in the scenario "{name}", where patients start' for name in _with_other_starts(workspace.settings)
    ]
    questions.unless_lost(workspace, lost, "Put a tree in front?", {"Put a tree in front": edit})


def remove_tree(workspace: Workspace) -> None:
    present, behind = workspace.settings, workspace.behind
    arms = present.cohort.arms if present.cohort else behind.arms if behind else ()
    asked, start = without_tree(present, arms), "its own start"
    if (analysis := workspace.analysis) and present.cohort and not present.cohort.start:
        states = analysis.diagram.states
        if not analysis.diagram.reachable(np.arange(len(states)) == 0).all():
            asked = changed(asked, cohort={"start": _mixes(analysis)[analysis.reference]})
            start = f"the states into which {analysis.arms[analysis.reference]} now leads"

    def edit(copy: Workspace) -> None:
        copy.apply_numbers(asked)

    lost = lost_between(present, questions.tried(workspace, edit).settings)
    text = f"Remove the tree? The model's own arms are then compared, from {start}."
    questions.ask(workspace, text, {"Remove the tree": edit}, lost)


def put_markov_behind(workspace: Workspace) -> None:
    """An empty one, in place of any other model. Its one arm serves all the tree's."""
    model = {"arms": [_ONE_ARM], "cycle": 1}
    settings = remedied(_tree_alone(workspace), {HORIZON: opening.USUAL_HORIZON, ("cohort",): model})

    def edit(copy: Workspace) -> None:
        opening.adopt(copy, None, settings)
        copy.view["next page"] = "diagram"
        copy.notice = "Draw the model's states. Then say on the tree in which state each of its ends leads."

    lost = _lost(workspace, remedied(settings, {HORIZON: workspace.settings.valuation.horizon}))
    questions.unless_lost(workspace, lost, "Put a new model behind the tree?", {"Use a new model": edit})


def remove_model(workspace: Workspace) -> None:
    settings = _tree_alone(workspace)
    settings = changed(settings, tree={"duration": 0})

    def edit(copy: Workspace) -> None:
        opening.adopt(copy, Study.without_records(), settings)
        copy.view["next page"] = "tree"

    text = "Remove the model? The tree then counts only the costs and QALYs on its branches."
    lost = _lost(workspace, questions.tried(workspace, edit).settings)
    questions.ask(workspace, text, {"Remove the model": edit}, lost)


def turn_into_cohort_model(workspace: Workspace) -> None:
    assert workspace.analysis is not None
    found = Conversion.of(workspace.analysis)

    def edit(copy: Workspace) -> None:
        opening.adopt(copy, found.study, found.settings)
        copy.view["next page"] = "diagram"

    text = "Turn the fit into a cohort model that you can edit? Undo brings the records back."
    questions.ask(workspace, "\n".join([text, *found.changes]), {"Make the cohort model": edit}, found.lost)


def _tree_alone(workspace: Workspace) -> Settings:
    """With its file's own rates, and not those that a new analysis starts with."""
    kept = of_the_tree(workspace.settings, workspace.is_tree_alone)
    return leading_into(remedied(Settings(), kept), (), ())


def _lost(workspace: Workspace, settings: Settings) -> list[str]:
    study, present = workspace.study, workspace.settings
    whole = [f"the patients' records in {study.data.name}"] if study and study.has_patients else []
    whole += ["the diagram"] * bool(workspace.diagram.states)
    open_ended = leading_into(present, (), ())
    whole += ["the state into which each end of the tree leads"] * (open_ended != present)
    return [*whole, *lost_between(open_ended.without("data"), settings)]


def _with_other_starts(settings: Settings) -> Iterator[str]:
    """The scenarios whose start a tree's ends would overrule."""

    def start(one: Settings) -> object:
        mix = one.cohort.start if one.cohort else {}
        return (
            {state: typed(share) for state, share in mix.items()},
            one.model.start_state,
            one.model.start_mix,
        )

    for name, scenario in settings.scenarios.items():
        with suppress(InputError):  # The table of scenarios shows it.
            if start(under_scenario(settings, scenario)) != start(settings):
                yield name


def _starts(analysis: Analysis) -> list[dict[str, Amount]]:
    """For each arm, the share who start in each state."""
    states, cohort = analysis.diagram.states, analysis.settings.cohort
    if cohort:
        mix = {state: typed(share) for state, share in cohort.start.items() if typed(share)}
        return [mix or {states[0]: 1.0}] * len(analysis.arms)
    histories = analysis.records.histories
    patients = histories.patients
    first = np.unique(patients.first_state[histories.is_starter])
    if analysis.start.state is not None or len(first) == 1:
        state = first[0] if analysis.start.state is None else analysis.start.state
        return [{states[state]: 1.0}] * len(analysis.arms)
    return _mixes(analysis)


def _mixes(analysis: Analysis) -> list[dict[str, Amount]]:
    """Each arm's occupancy at time 0, without the noise of its last digits."""
    return [
        {state: share for state, share in zip(analysis.diagram.states, mix, strict=True) if share}
        for mix in analysis.states.occupancy(np.zeros(1))[:, 0].round(12).tolist()
    ]
