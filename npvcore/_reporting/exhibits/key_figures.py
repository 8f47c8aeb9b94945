"""The answer in four numbers."""

from typing import NamedTuple

import numpy as np

from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.verdict.wording import Wording
from npvcore._decision import ratio
from npvcore._decision.joint import Increment
from npvcore._reporting.exhibits.decision import limits, versus
from npvcore._reporting.table import Format
from npvcore._valuation.uncertainty import Estimate
from npvcore._words import capitalised, percent, rounded


class Figure(NamedTuple):
    label: str
    value: str
    interval: str
    term: str
    """What it is, as the glossary names it."""


def key_figures(said: Wording) -> tuple[str, list[Figure]]:
    """Whom they are for, and the figures. Those that the analysis does not have are left out."""
    appraisal = said.verdict.appraisal

    if not appraisal.rivals:
        return "", _one_arm(appraisal, said.amount)
    pair = _cheaper_first(said) if said.cost_decides else appraisal.headline_pair
    whom = f"{versus(appraisal, *pair)}, per patient{', before correction' * said.is_in_doubt}."
    if said.weighting and said.verdict.is_decision:
        whom += f" The net benefit is at {said.threshold}."
    return whom, _costs(said) if said.cost_decides else _comparison(said)


def _cheaper_first(said: Wording) -> list[int]:
    return sorted(said.verdict.pair, key=lambda arm: said.verdict.appraisal.joint.values[arm, 0])


def _costs(said: Wording) -> list[Figure]:
    verdict, analysis, amount = said.verdict, said.verdict.analysis, said.amount
    joint = verdict.appraisal.joint
    cheaper, dearer = _cheaper_first(said)
    saving = joint.increment(dearer, cheaper).combine(np.eye(2))[0]
    figures = [
        Figure(f"Cost on {analysis.arms[arm]}", *_with_interval(analysis.outcomes[arm][0], amount), "npv")
        for arm in (cheaper, dearer)
    ]
    figures.append(Figure("Saving", *_with_interval(saving, amount), "saving"))
    if verdict.chance is not None:
        figures.append(Figure("Chance of being cheapest", percent(verdict.chance), said.best, "cheapest"))
    return figures


def _one_arm(appraisal: Appraisal, amount: Format) -> list[Figure]:
    analysis, outcomes = appraisal.analysis, appraisal.analysis.outcomes[0]
    figures = [Figure("Cost per patient", *_with_interval(outcomes[0], amount), "npv")] * (
        analysis.has_costs or appraisal.is_of_costs
    )
    figures += [Figure("QALYs", *_with_interval(outcomes[1], rounded), "qaly")] * (appraisal.unit == "QALY")
    figures += [
        Figure("Life-years", *_with_interval(outcomes[2], rounded), "life-year")
    ] * analysis.has_life_years
    if analysis.has_records:
        figures.append(Figure("Patients", f"{len(analysis.records.histories):,}", "", "patients"))
    return figures


def _comparison(said: Wording) -> list[Figure]:
    appraisal, amount = said.verdict.appraisal, said.amount
    increment, unit = appraisal.joint.increment(*said.verdict.pair), appraisal.unit
    extra, icer, interval = increment.combine(np.eye(2)), increment.icer, ""
    gain = Figure(
        f"Incremental {unit}s", *_with_interval(extra[1], lambda value: rounded(value, 2)), unit.lower()
    )
    if not said.verdict.is_decision:
        each = [
            Figure(
                f"{capitalised(unit)}s on {appraisal.arms[arm]}",
                *_with_interval(appraisal.analysis.outcomes[arm][appraisal.effect_row], rounded),
                unit.lower(),
            )
            for arm in said.verdict.pair
        ]
        return [*each, gain]
    if ends := icer_limits(increment):
        words = dict.fromkeys(end if isinstance(end, str) else amount(end) for end in ends)
        interval = f"95%: {' to '.join(words)}"
    is_saved = isinstance(icer, float) and increment.value[1] < 0
    return [
        Figure("Incremental cost", *_with_interval(extra[0], amount), "incremental"),
        gain,
        Figure(
            f"Saved per {unit} lost" if is_saved else f"Cost per {unit} (ICER)",
            icer.capitalize() if isinstance(icer, str) else said.apart_from_threshold(icer),
            interval,
            "icer",
        ),
        Figure(
            "Net benefit",
            *_with_interval(increment.net_benefit(np.array([appraisal.threshold]))[0], amount),
            "benefit",
        ),
    ]


def icer_limits(increment: Increment) -> tuple[float | str, float | str] | None:
    if increment.covariance is None or not (increment.value[1] or increment.covariance[1, 1]):
        return None
    return limits(ratio.fieller(increment) if increment.is_normal else ratio.percentile(increment))


def _with_interval(estimate: Estimate, form: Format) -> tuple[str, str]:
    interval = (
        ""
        if not estimate.upper > estimate.lower
        else f"95%: {form(float(estimate.lower))} to {form(float(estimate.upper))}"
    )
    return form(float(estimate.estimate)), interval
