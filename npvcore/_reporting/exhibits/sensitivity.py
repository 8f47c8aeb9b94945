"""What would change the decision?"""

from dataclasses import replace
from functools import partial

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.sensitivity import Sensitivity
from npvcore._analysis.results.variants import KINDS, Kind, Variant, variants
from npvcore._arrays import Floats, denoised
from npvcore._errors import listing
from npvcore._parameters.parameter import Parameter
from npvcore._reporting.chart import Axis, Chart, Rule, Series, visible
from npvcore._reporting.exhibits.decision import (
    at_threshold,
    best_title,
    effect_columns,
    icer_column,
    ratio_cell,
    versus,
)
from npvcore._reporting.exhibits.exhibit import RIVALS, exhibit, headline_pair
from npvcore._reporting.style import Style
from npvcore._reporting.table import Column, Table
from npvcore._valuation.uncertainty import Estimate
from npvcore._words import capitalised, exact_money, in_digits, spelled

_MOST_BARS = 14
_MOST_ON_SLIDES = 60
BY_DRAWS = (
    "A named parameter or a number of the model itself is taken to move the mean of the draws as far as it "
    "moves the typed result."
)


@exhibit(RIVALS, of=Appraisal.of, each=headline_pair)
def tornado_chart(appraisal: Appraisal, b: int, a: int) -> Chart:
    order, ends, base = _ranked(appraisal, b, a)
    low, high = (end(np.nan_to_num(ends, nan=base), axis=1, initial=base) for end in (np.min, np.max))
    drawn = visible(low, high)
    count, order = len(order), [row for row in order if drawn[row]][:_MOST_BARS]
    inputs = [appraisal.analysis.inputs.table[row] for row in order]
    labels = [one.meaning or one.label for one in inputs]
    series = [
        Series("At the low value", "#88CCEE", ends[order, 0], style="bars"),
        Series("At the high value", "#CC6677", ends[order, 1], style="bars"),
    ] * bool(order)
    x = Style(appraisal.analysis).money_axis(f"{capitalised(appraisal.gain)} per patient")
    outcome = "change the decision" if (b, a) == appraisal.headline_pair else "reverse this comparison"
    note = (
        "A tornado, or deterministic one-way sensitivity analysis: each bar moves one input across its range."
    )
    note += f" A bar that crosses zero would {outcome}."
    if left := count - len(order):
        note += f" Not drawn: {spelled(left, 'input')} of less weight."
    note = _with_caveats(note, appraisal)
    title = f"What matters most: {versus(appraisal, b, a)}"
    rules = [Rule("x", 0), Rule("x", base, "Now")]
    return Chart(title, x, Axis(), series, labels, rules, base=base, note=note)


def _with_year(one: Parameter) -> str:
    return f"{one.label} ({one.per.strip()})" if one.id.kind == "unit_cost" and one.per else one.label


def naming_columns(inputs: list[Parameter]) -> list[Column]:
    """Their names, and any labels that the tornado shows in place of those."""
    names = Column("Parameter", list(map(_with_year, inputs)))
    labels = [one.meaning for one in inputs]
    return [names, Column("Label", labels)] if any(labels) else [names]


@exhibit(RIVALS, of=Appraisal.of, each=headline_pair)
def tornado_table(appraisal: Appraisal, b: int, a: int) -> Table:
    order, ends, _ = _ranked(appraisal, b, a)
    rows = [appraisal.analysis.inputs.table[row] for row in order]
    bars = [Sensitivity.of(appraisal).bars[row] for row in order]
    money, gain = Style(appraisal.analysis).money, capitalised(appraisal.gain)
    columns = [
        *naming_columns(rows),
        Column("Value", [parameter.value for parameter in rows], in_digits),
        Column("Low", [low.value for low, _ in bars], in_digits),
        Column("High", [high.value for _, high in bars], in_digits),
        Column(f"{gain} at low", ends[order, 0], money),
        Column(f"{gain} at high", ends[order, 1], money),
    ]
    is_measured = appraisal.analysis.layout.is_measured and not appraisal.is_of_costs
    measured = " A measured utility moves across its 95% interval." * is_measured
    note = f"{gain} of {versus(appraisal, b, a)}.{measured}"
    note = _with_caveats(note, appraisal)
    if any(parameter.ends == (0, 0) for parameter in rows):
        note += " A value of 0 has no usual range, so it is varied only if you give it one."
    table = Table("One-way sensitivity analysis", columns, note)
    if len(rows) <= _MOST_ON_SLIDES:
        return table
    first = [replace(column, values=column.values[:_MOST_BARS]) for column in columns]
    note += f" These {_MOST_BARS} of {len(rows):,} inputs matter most, and the workbook has them all."
    return replace(table, on_slides=[Table(table.title, first, note)])


@exhibit(RIVALS, of=Appraisal.of)
def break_even_table(appraisal: Appraisal) -> Table:
    money, rows = Style(appraisal.analysis).money, Sensitivity.of(appraisal).break_evens
    price = partial(exact_money, currency=appraisal.analysis.settings.valuation.currency)
    prices = (one for one in appraisal.analysis.inputs.typed_prices if one.unit == "money" and one.id.arm)
    is_timed = any(number.is_timed for one in prices for number in one.numbers)
    remarks = (
        [" Prices that are the same formula move together."] if any(row.elsewhere for row in rows) else []
    )
    remarks += [" A price that changes with time has none."] if is_timed else []
    return Table(
        "Break-even prices",
        [
            Column("Comparison", [versus(appraisal, row.arm, row.rival) for row in rows]),
            Column("Price", [_with_year(row.parameter) for row in rows]),
            Column("Now", [row.parameter.value for row in rows], price),
            Column("Break-even", [row.break_even for row in rows], money),
        ],
        f"Below its break-even price, an arm is {appraisal.merit}{at_threshold(appraisal)}. A negative one "
        f"means that it would not be, even if that item were free.{''.join(remarks)}",
    )


@exhibit(RIVALS, of=Appraisal.of)
def missing_shift_table(appraisal: Appraisal) -> Table:
    rows, arms = Sensitivity.of(appraisal).tipping_shifts, appraisal.arms
    whose = appraisal.analysis.model_arms
    columns = [
        Column("Missed scores of", ["All arms" if row.arm is None else whose[row.arm] for row in rows]),
        Column(
            "Shift in utility", [row.shift for row in rows], lambda shift: f"{shift:+.2f}".replace("-", "−")
        ),
        Column(
            f"{best_title(appraisal)} beyond it",
            ["No shift up to 1 changes it" if row.rival is None else arms[row.rival] for row in rows],
        ),
    ]
    note = (
        "No data can show that those who did not answer were as the model predicts. If their scores differed "
        "from it by this much, the decision would change."
    )
    return Table("How wrong the missed scores could be", columns, note * bool(rows))


@exhibit(each=lambda analysis: [(kind,) for kind in KINDS if variants(analysis, kind)])
def variants_table(analysis: Analysis, kind: Kind, wait: bool = False) -> Table:
    """Each variant's arms, and their comparison with the reference."""
    main, money = Appraisal.of(analysis), Style(analysis).money
    names, arms, costs, effects, ratios, benefits, remarks = [], [], [], [], [], [], []
    for variant in [Variant("Main analysis", analysis), *variants(analysis, kind, wait)]:
        if not isinstance(outcome := variant.outcome, Analysis):
            remarks.append(f"{variant.name} cannot be estimated. {outcome}")
            continue
        remarks += [f"{variant.name}: {text}" for text in outcome.warnings if text not in analysis.warnings]
        appraisal = Appraisal.of(outcome)
        if outcome.weight != analysis.weight:
            remarks.append(f"{variant.name} has a severity weight of its own, {in_digits(outcome.weight)}.")
        for arm, name in enumerate(outcome.arms):
            increment = appraisal.joint.increment(arm, outcome.reference)
            is_reference = arm == outcome.reference
            names.append(variant.name)
            arms.append(name)
            costs.append(outcome.outcomes[arm][0])
            effects.append(outcome.outcomes[arm][appraisal.effect_row])
            ratios.append(None if is_reference else ratio_cell(main, increment))
            benefit = increment.net_benefit(np.array([appraisal.threshold * (not main.is_of_costs)]))
            benefits.append(benefit.blanked(np.array(is_reference)))
    against = f"vs {analysis.arms[analysis.reference]}"
    columns = [
        Column(kind[:-1].capitalize(), names),
        Column("Arm", arms),
        Column("Cost", Estimate.joined(*costs), money),
        *effect_columns(main, Estimate.joined(*effects)),
    ]
    if main.rivals:
        columns += [icer_column(main, ratios, against)] * (not main.is_of_costs)
        columns.append(Column(f"{capitalised(main.gain)} {against}", Estimate.joined(*benefits), money))
    return Table(f"{kind.capitalize()} side by side", columns, " ".join(remarks))


def by_weight(appraisal: Appraisal) -> list[Parameter]:
    """The inputs, from the widest bar of the tornado down."""
    return [appraisal.analysis.inputs.table[row] for row in _ranked(appraisal, *appraisal.headline_pair)[0]]


def _with_caveats(note: str, appraisal: Appraisal) -> str:
    """On the ends of a tornado that are not those of the range, or not the figures of a rerun there."""
    analysis = appraisal.analysis
    sentences = [note]
    cuts = [
        f"{parameter.label} stops at {in_digits(point.value)}"
        for parameter, bar in zip(analysis.inputs.table, Sensitivity.of(appraisal).bars, strict=True)
        for point, end in zip(bar, parameter.ends, strict=True)
        if point.value != end
    ]
    if cuts:
        sentences.append(
            f"A range is cut where the model would be impossible, as when chances add up to over 1: "
            f"{listing(cuts)}."
        )
    if analysis.is_by_draws:
        sentences.append(BY_DRAWS)
    is_refused = np.isnan(Sensitivity.of(appraisal).tornado).any(axis=(1, 2))
    if labels := [analysis.inputs.table[row].label for row in np.flatnonzero(is_refused)]:
        sentences.append(f"There is no result at an end of the range of {listing(labels)}.")
    return " ".join(sentences)


def _ranked(appraisal: Appraisal, b: int, a: int) -> tuple[list[int], Floats, float]:
    """The parameters from the widest swing down, B's net benefit over A at their ends, and its value now."""

    def gain(benefit: Floats) -> Floats:
        return denoised(benefit[..., b] - benefit[..., a], np.abs(benefit).max(axis=-1))

    base = float(gain(appraisal.joint.net_benefit(appraisal.threshold)))
    ends = gain(Sensitivity.of(appraisal).tornado)
    width = np.ptp(np.column_stack([np.nan_to_num(ends, nan=base), np.full(len(ends), base)]), axis=1)
    inputs, order = appraisal.analysis.inputs, np.argsort(-width, kind="stable").tolist()
    return [row for row in order if not inputs.is_left_out(inputs.table[row])], ends, base
