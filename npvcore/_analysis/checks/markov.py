"""Does the time spent in a state matter, where the results rest on its not doing so?"""

from itertools import compress

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks import visits
from npvcore._analysis.checks.result import CheckResult, is_significant, weighed
from npvcore._analysis.results.cox_diagnostics import Coefficient, CoxDiagnostics
from npvcore._core.flows import Start
from npvcore._data.histories.cutting import in_state_at
from npvcore._errors import Remedy, listing

LANDMARK = Remedy.setting("Use only those who were in that state then", "model.landmark", True)


def check(decision: Analysis) -> CheckResult:
    analysis, starts = decision.trial, _chosen_starts(decision)
    if analysis.panel:
        return visits.memory(analysis)
    histories = analysis.records.histories
    is_chosen = bool(starts) and not analysis.settings.model.landmark
    if not is_chosen and not (histories.has_late_entry and len(analysis.diagram.living) > 1):
        text = "These results follow patients from the start, and do not rest on it."
        return CheckResult("not_applicable", text)
    for state, arms in starts.items() if is_chosen else ():
        if unseen := [arm for arm in arms_without(analysis, Start(state)) if arm in arms]:
            where = f" in {listing(unseen)}" if len(unseen) < len(analysis.arms) else ""
            text = (
                f'Nobody{where} starts in "{analysis.diagram.states[state]}", so the results are those of '
                "patients who got there later, and no check can tell whether they are alike."
            )
            if decision.tree:
                return CheckResult("doubt", f"{text} Lead the tree into a state in which patients start.")
            remedy = Remedy("Start as in the data", {("model", "start_state"): None})
            return CheckResult("doubt", f"{text} Use the starting states of the data.", remedy)
    if not entry_effects(analysis):
        if not np.isin(analysis.diagram.sources, analysis.diagram.targets).any():
            return CheckResult(
                "not_applicable", "No state that patients leave can be entered after the start."
            )
        text = "The time of entry into a state never varies, so this cannot be tested."
        return CheckResult("not_applicable", text)
    if not (found := dependence(analysis)):
        return CheckResult(
            "ok", "The data show nothing against the future depending on the present state alone."
        )
    if is_chosen:
        return weighed(decision, found, LANDMARK)
    return CheckResult(
        "doubt",
        f"{found} Late entrants are taken to be like the others in their state, which they then may not be. "
        "Compare with the patients who are seen from the start.",
    )


def _chosen_starts(decision: Analysis) -> dict[int, set[str]]:
    """The states that patients are followed from, unless they start as in the data; each with its arms."""
    trial, tree = decision.trial, decision.tree
    pairs = tree.ends.pairs if tree else {(arm, trial.start.state) for arm in range(len(trial.arms))}
    found: dict[int, set[str]] = {}
    for arm, state in pairs:
        if state is not None and trial.diagram.is_living[state]:
            found.setdefault(state, set()).add(trial.arms[decision.behind.like[arm]])
    return dict(sorted(found.items())) if len(found) > 1 or trial.start.state is not None else {}


def dependence(analysis: Analysis) -> str:
    """In words, or nothing if the data show none."""
    tests = entry_effects(analysis)
    fail = is_significant(np.array([test.z for test in tests]), analysis.records.weighting.freedom)
    if not fail.any():
        return ""
    transitions = listing(test.part for test in compress(tests, fail))
    return f"The chance of {transitions} depends on how long a patient has been in the state."


def arms_without(analysis: Analysis, start: Start) -> list[str]:
    assert start.state is not None
    histories = analysis.records.histories
    there = histories.patients.arm[in_state_at(histories, start.state, start.time)]
    return [name for arm, name in enumerate(analysis.arms) if arm not in there]


def entry_effects(analysis: Analysis) -> list[Coefficient]:
    """Given the covariates that the route itself allows for."""
    cohort, model = analysis.records.cohort, analysis.settings.model
    if analysis.records.regression is None:
        plain = dict.fromkeys(
            ("covariates", "interactions", "transition_covariates", "shared", "censoring_covariates"), ()
        )
        model = model.model_copy(update=plain | {"cost_covariates": None, "arm_effect": "baseline"})
    events = analysis.records.fitted_events(model)
    cox = CoxDiagnostics(events, analysis.records.weighting, np.arange(len(cohort.histories)))
    return cohort.memo.get(("markov", events), lambda: cox.entry_effects(robust=True))
