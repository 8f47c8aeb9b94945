"""Trying a reading on the whole file: what it refuses or doubts is asked, and what it calls for is done."""

from dataclasses import replace

import numpy as np

from npvcore._analysis.study import Study
from npvcore._data.histories.money_doubts import QUANTITY
from npvcore._errors import Finding, InputError, Remedy, counted, findings_of
from npvcore._guessing.plan import Plan
from npvcore._models.records.cohort import Cohort
from npvcore._settings.parsing import remedied
from npvcore._settings.schema import Settings
from npvcore._valuation.discounting import UNDISCOUNTED
from npvcore._valuation.quantities import quantities

_MOST_ROUNDS = 8
_TOLERATED_SHIFT = 0.03


def try_reading(plan: Plan, study: Study) -> None:
    for _ in range(_MOST_ROUNDS):
        try:
            cohort = study.cohort(plan.settings)
        except InputError as error:
            if (first := findings_of(error)[0]).kind == "suggestion":
                plan.change(first.remedies[0].changes)
                plan.tell(first.text)
                continue
            plan.questions += with_ways_out(error, plan.settings, study)
            return
        warnings = [
            finding for finding in cohort.account.warnings if (finding.setting or "") not in plan.settled
        ]
        if not (suggestion := next((finding for finding in warnings if finding.kind == "suggestion"), None)):
            plan.questions += [_with_a_no(finding) for finding in warnings if finding.kind == "question"]
            return
        _follow(plan, study, cohort, suggestion)


def with_ways_out(error: InputError, settings: Settings, study: Study) -> list[Finding]:
    """A refusal's findings, with the remedies that suit any faulty rows added to the last."""
    findings, remedies = list(findings_of(error)), []
    if error.patients and len(error.patients) < _patients_in(study, settings):
        excluded = [*settings.data.exclude, *error.patients]
        label = f"Exclude {counted(len(error.patients), 'patient')}"
        remedies.append(Remedy.setting(label, "data.exclude", excluded))
    if error.patients and settings.data.layout == "wide" and settings.diagram.states is None:
        for name in list(settings.data.events)[:-1]:
            without = Remedy(f'Do without the state "{name}"', {("data", "events", name): None})
            if _is_readable(study, remedied(settings, without.changes)):
                remedies.append(without)
    findings[-1] = replace(findings[-1], remedies=(*findings[-1].remedies, *remedies))
    return findings


def _patients_in(study: Study, settings: Settings) -> int:
    table = study.table(settings.data)
    ids = table.matches(settings.data.columns.get("id", "id"))
    return (len(table.cells[ids[0]].unique()) if ids else len(table)) - len(settings.data.exclude)


def _is_readable(study: Study, settings: Settings) -> bool:
    try:
        study.cohort(settings)
    except InputError:
        return False
    return True


def _with_a_no(finding: Finding) -> Finding:
    """A question to which no setting says "leave it" gets that answer too."""
    if finding.setting == "data.layout" and ("data", "exact_states") in finding.remedies[-1].changes:
        others = finding.remedies[:-1] or (Remedy("Go on, with this warning", {}),)
        return replace(finding, remedies=(*others, finding.remedies[-1]))
    if finding.setting in ("data.time_unit", "data.events", "data.layout", QUANTITY, None):
        return replace(finding, remedies=(*finding.remedies, Remedy("It is right as it is", {})))
    return finding


def _follow(plan: Plan, study: Study, cohort: Cohort, suggestion: Finding) -> None:
    chosen, other = suggestion.remedies
    reason = ""
    if suggestion.setting == "data.unseen":
        shift = _shift_in_survival(cohort, study.cohort(remedied(plan.settings, chosen.changes)))
        if shift > _TOLERATED_SHIFT:
            chosen, other = other, chosen
            reason = f" To censor them then would hide later deaths, and move life-years by {shift:.0%}."
    plan.change(chosen.changes)
    plan.tell(f"{suggestion.text}{reason} Chosen: {chosen.label[0].lower()}{chosen.label[1:]}.", other)


def _shift_in_survival(whole: Cohort, cut: Cohort) -> float:
    """The deaths are known, so censoring that moves the life-years much is not independent of them."""
    horizons = np.array([whole.suggested_horizon(), whole.longest_horizon])

    def life_years(cohort: Cohort) -> np.ndarray:
        living = cohort.layout.plain_time[cohort.diagram.is_living]
        by_arm = [
            len(arm.histories) * quantities(arm.usual.flows, cohort.layout, horizons, UNDISCOUNTED)
            for arm in cohort.by_arm
        ]
        return np.asarray(np.sum(by_arm, axis=0)[:, living].sum(axis=1))

    return float(np.abs(life_years(cut) / life_years(whole) - 1).max())
