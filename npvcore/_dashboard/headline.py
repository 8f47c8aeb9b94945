"""The answer in one sentence and four numbers."""

import numpy as np
import streamlit as st

from npvcore._analysis.appraisal import Appraisal
from npvcore._dashboard import show
from npvcore._dashboard.glossary import HELP
from npvcore._decision import ratio
from npvcore._reporting.exhibits.decision import limits, versus
from npvcore._reporting.table import Format
from npvcore._valuation.uncertainty import Estimate
from npvcore._words import money, rounded

Figure = tuple[str, str, str, str]
"""A label, a value, an interval and help."""


def four_numbers(appraisal: Appraisal) -> None:
    currency = appraisal.analysis.settings.valuation.currency

    def amount(value: float) -> str:
        return money(value, currency)

    figures = _comparison(appraisal, amount) if appraisal.rivals else _one_arm(appraisal, amount)
    with st.container(border=True, gap="xxsmall"):
        if appraisal.rivals:
            show.caption(f"{versus(appraisal, *appraisal.headline_pair)}, per patient")
        for column, (label, value, interval, text) in zip(st.columns(4), figures, strict=True):
            with column.container(gap=None):
                st.metric(label, show.plain(value), help=text)
                show.caption(interval)


def _one_arm(appraisal: Appraisal, amount: Format) -> list[Figure]:
    outcomes = appraisal.analysis.outcomes[0]
    return [
        ("Cost per patient", *_with_interval(outcomes[0], amount), HELP["npv"]),
        ("QALYs", *_with_interval(outcomes[1], rounded), HELP["qaly"]),
        ("Life-years", *_with_interval(outcomes[2], rounded), HELP["life-year"]),
        (
            "Patients",
            f"{len(appraisal.analysis.cohort.histories):,}",
            "",
            "Everyone in the data, censored or not.",
        ),
    ]


def _comparison(appraisal: Appraisal, amount: Format) -> list[Figure]:
    increment, unit = appraisal.joint.increment(*appraisal.headline_pair), appraisal.unit
    extra, verdict, interval = increment.combine(np.eye(2)), increment.verdict, ""
    if increment.covariance is not None:
        ends = limits(ratio.fieller(increment) if increment.is_normal else ratio.percentile(increment))
        words = dict.fromkeys(end if isinstance(end, str) else amount(end) for end in ends)
        interval = f"95%: {' to '.join(words)}"
    if not appraisal.analysis.has_costs:
        verdict, interval = "–", ""
    saved = isinstance(verdict, float) and increment.value[1] < 0
    return [
        ("Extra cost", *_with_interval(extra[0], amount), HELP["npv"]),
        (f"Extra {unit}s", *_with_interval(extra[1], lambda value: rounded(value, 2)), HELP[unit.lower()]),
        (
            f"Saved per {unit} lost" if saved else f"Cost per {unit}",
            verdict.capitalize() if isinstance(verdict, str) else amount(verdict),
            interval,
            HELP["icer"],
        ),
        (
            "Net benefit",
            *_with_interval(increment.net_benefit(np.array([appraisal.threshold]))[0], amount),
            HELP["benefit"],
        ),
    ]


def _with_interval(estimate: Estimate, form: Format) -> tuple[str, str]:
    interval = (
        ""
        if not estimate.upper > estimate.lower
        else f"95%: {form(float(estimate.lower))} to {form(float(estimate.upper))}"
    )
    return form(float(estimate.estimate)), interval
