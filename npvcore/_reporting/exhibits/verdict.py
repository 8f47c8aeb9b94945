"""At what price does the answer change, and what else would change it?"""

from dataclasses import replace

import numpy as np

from npvcore._analysis.verdict.verdict import Verdict
from npvcore._arrays import Floats
from npvcore._reporting.chart import GREY, Axis, Chart, Mark, Rule, Series, floating, spans, visible
from npvcore._reporting.style import Style
from npvcore._words import capitalised, money, spelled

_MOST_BARS = 7


def price_chart(verdict: Verdict) -> Chart:
    """Net benefit is a straight line in a price."""
    price, style, arms = verdict.price, Style(verdict.analysis), verdict.analysis.arms
    ends = np.array([0.0, price.now, price.break_even if price.can_change_the_answer else 0.0])
    prices = np.array([ends.min(), ends.max()]) + 0.25 * (np.ptp(ends) or 1) * np.array(
        [-int(ends.min() < 0), 1]
    )
    marks = {f"Now: {price.now_in_words}" if price.is_typed else "Now": (price.now, style.arms[price.arm])}
    if price.can_change_the_answer:
        change = (" more" if price.break_even >= 0 else " less") * (not price.is_typed)
        marks[f"Break-even: {price.break_even_in_words}{change}"] = price.break_even, "#555D69"

    def line(name: str, colour: str, at: Floats, mark: Mark) -> Series:
        return Series(name, colour, at, (price.break_even - at) * price.units, mark, in_legend=False)

    series = [line(arms[price.arm], style.arms[price.arm], prices, "line")]
    for name, (at, colour) in marks.items():  # The line falls, so the dearer point is the lower.
        is_lower = at > min(other for other, _ in marks.values())
        series.append(replace(line(name, colour, np.array([at]), "labelled"), label_below=is_lower))
    x = (
        f"Price of {arms[price.arm]}{price.per}"
        if price.is_typed
        else f"Change in the cost of {arms[price.arm]} a patient"
    )
    gain = capitalised(verdict.appraisal.gain)
    y = style.money_axis(f"{gain} over {arms[price.rival]}, a patient")
    heights = np.append((price.break_even - prices) * price.units, 0)
    return Chart(
        f"{gain} against the price",
        style.money_axis(x),
        replace(y, range=(heights.min(), heights.max() + 0.1 * np.ptp(heights))),
        series,
        rules=[Rule("y", 0)],
        note="From 0 up, it costs no more than the other."
        if verdict.appraisal.is_of_costs
        else (
            "Net benefit is the worth of the health gained, less the incremental cost. From 0 up is good "
            "value."
        ),
    )


def what_if_chart(verdict: Verdict) -> Chart:
    """Each bar runs over all that was tried of one assumption. Those that change the answer come first."""
    analysis, style = verdict.analysis, Style(verdict.analysis)
    merit = verdict.appraisal.merit
    subject, now = verdict.subject, verdict.lead(verdict.subject)
    leads = ((one.label, one.lead(analysis.arms[subject])) for one in verdict.tried)
    labels, low, high = spans((pair for pair in leads if np.isfinite(pair[1])), now)
    decides = np.isin(labels, [one.label for one in verdict.changes])
    rows = np.append(np.flatnonzero(decides), np.flatnonzero(visible(low, high) & ~decides))[:_MOST_BARS]
    gap, below, above = floating(low[rows], high[rows])
    is_pair = len(analysis.arms) == 2
    other, colour = (
        (analysis.arms[1 - subject], style.arms[1 - subject]) if is_pair else ("Another arm", GREY)
    )
    series = [
        gap,
        Series(f"{other} is {merit}", colour, below, style="bars", in_legend=False),
        Series(
            f"{analysis.arms[subject]} is {merit}",
            style.arms[subject],
            above,
            style="bars",
            in_legend=False,
        ),
    ]
    which = "uncorrected" if verdict.is_in_doubt else "present"
    note = (
        f"Each bar moves one assumption, from the {which} {money(now, style.currency)}. Right of zero, "
        f"{analysis.arms[subject]} is {merit}; left of it, {other if is_pair else 'another'} is."
    )
    if left := len(labels) - len(rows):
        note += f" Not drawn: {spelled(left, 'assumption')} of less weight."
    x = style.money_axis(f"{capitalised(verdict.appraisal.gain)} of {analysis.arms[subject]}")
    return Chart(
        "What would change the answer",
        x,
        Axis(),
        [line for line in series if line.x.any()],
        [labels[row] for row in rows],
        [Rule("x", 0)],
        stacked=True,
        note=note,
    )
