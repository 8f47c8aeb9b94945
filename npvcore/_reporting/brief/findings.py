"""The findings of a brief about health and money: survival, cost, what lies past the data, and the budget."""

from dataclasses import replace

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results import breakdown, curves
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.budget import Impact
from npvcore._arrays import Floats
from npvcore._core.states import names_death
from npvcore._models.span import usual_times
from npvcore._reporting.brief.point import Point, carried_by, with_range
from npvcore._reporting.chart import Rule
from npvcore._reporting.exhibits import budget as budgets
from npvcore._reporting.exhibits import lifetime, probabilities
from npvcore._reporting.exhibits.valuing import unit_cost, unit_costs
from npvcore._reporting.exhibits.waterfall import Waterfall, spending_on
from npvcore._reporting.style import Style
from npvcore._reporting.table import Format
from npvcore._words import duration, in_a_row, in_digits, money, period_in_words, rounded


def survival(analysis: Analysis) -> Point | None:
    if not analysis.model.states or len(analysis.diagram.states) < 2 or analysis.compares_costs_alone:
        return None
    diagram, appraisal, start = analysis.diagram, Appraisal.of(analysis), analysis.start
    deaths = list(filter(names_death, diagram.final))
    state, phrase, label = None, "are alive", "Alive"
    if len(deaths) == 1 < len(diagram.absorbing):
        state, phrase, label = deaths[0], "have died", "Died"
    elif not diagram.absorbing:
        state, phrase, label = diagram.states[0], f"are in {diagram.states[0]}", f"In {diagram.states[0]}"
    elif len(deaths) < len(diagram.absorbing):
        phrase, label = "have yet to reach a final state", "Not yet in a final state"
    time = analysis.horizon
    if analysis.curves_from is not None:
        time = min(time, 5 * np.ceil(analysis.data_horizon / 5) if analysis.data_horizon >= 1 else 5)
    elif not analysis.is_observed and time > 10:
        time = usual_times(time)[0]
    if analysis.tree or not analysis.is_observed:
        phrase = phrase.replace("are ", "should be ").replace("have ", "should have ")
    in_state = curves.time_in_state(analysis, start)
    shares = curves.curve(analysis, state, np.array([time]), start).by_arm
    arms = list(appraisal.headline_pair) if appraisal.rivals else [0]
    first, *other = (f"{shares[arm].estimate[0]:.0%}" for arm in arms)
    title = f"At {duration(time)}, {first} {phrase}"
    if other == [first]:
        title = f"At {duration(time)}, about {first} {phrase} on both "
        title += " and ".join(analysis.arms[arm] for arm in arms)
    elif other:
        title += f" on {analysis.arms[arms[0]]}, against {other[0]} on {analysis.arms[arms[1]]}"
    style, is_life = Style(analysis), label == "Alive"
    words, counted = (
        [],
        f", of the {analysis.span.in_words} counted" * (not analysis.span.is_for_life),
    )
    for arm in arms:
        years = in_state[arm].estimate.sum() * style.per_year
        who = f"On {analysis.arms[arm]}, patients" if other else "Patients"
        doing = (
            "live"
            if is_life
            else f"spend in {in_a_row(diagram.living) if len(diagram.living) <= 3 else 'living states'}"
        )
        words.append(
            f"{who} {doing} {rounded(years, 2 + (years >= 1))} {style.time_unit} on average{counted}."
        )
    is_discounted = analysis.rates.life.factor(np.array([analysis.horizon]))[0] < 1
    if other:
        gain = appraisal.joint.increment(*arms).combine(np.eye(2)[1:])[0]
        allowed = ["quality of life"] * (appraisal.unit == "QALY") + ["discounting"] * bool(is_discounted)
        words.append(
            f"{f'Allowing for {in_a_row(allowed)}, the' if allowed else 'The'} difference is "
            f"{with_range(gain, lambda value: rounded(value, 2), f' {appraisal.unit}s')}."
        )
    else:
        times = in_state[0].estimate
        part = "Most" if _is_most(times) else "The largest part"
        words.append(f"{part} of that time is spent in {diagram.living[int(times.argmax())]}.")
        if is_discounted:
            years = rounded(float(analysis.outcomes[0].estimate[2]))
            words.append(f"With later years counting for less, that is {years} life-years.")
    if analysis.tree and analysis.tree.duration:
        words.append(
            f"Times count from the end of the tree, which takes {period_in_words(analysis.tree.duration)}."
        )
    if analysis.curves_from is not None:
        words.append(lifetime.share_sentence(analysis))
    chart = (
        lifetime.survival_chart(analysis)
        if is_life and not analysis.tree  # Which would be of the arms behind the tree.
        else probabilities.curve_chart(analysis, state, start)
    )
    end = analysis.horizon * style.per_year
    series = [
        replace(
            line,
            **{
                key: getattr(line, key)[line.x <= end * (1 + 1e-9)]
                for key in ("x", "y", "lower", "upper")
                if getattr(line, key) is not None
            },
        )
        for line in chart.series
        if line.style != "dashed"
    ]
    joins = [analysis.curves_from * style.per_year] if analysis.curves_from else []
    rules = [Rule("x", join, "Extrapolated") for join in joins]
    note = "The fainter edges are 95% intervals." * (not analysis.sampled.is_certain)
    if joins and analysis.lifetime and analysis.lifetime.settings.start is None:
        note += " Extrapolation begins where the data end or grow thin."
    return Point(
        title, words, replace(chart, y=replace(chart.y, title=label), series=series, rules=rules, note=note)
    )


def spending(analysis: Analysis) -> Point | None:
    if not analysis.has_costs:
        return None
    waterfall, amount = Waterfall.of(analysis), _amount(analysis)
    shown, total, is_extra = waterfall.shown, waterfall.total, len(waterfall.arms) > 1
    words = [
        f"{f'On {analysis.arms[arm]}, a' if is_extra else 'A'} patient costs "
        f"{with_range(analysis.outcomes[arm][0], amount)}."
        for arm in waterfall.arms
    ]
    driving = {
        name: part for name, part in waterfall.parts.items() if part * total > 0 and name != waterfall.rest
    }
    title = f"A patient costs {amount(total)}"
    if is_extra:
        b, a = (analysis.arms[arm] for arm in waterfall.arms)
        is_same = not Appraisal.of(analysis).joint.increment(*waterfall.arms).value[0]
        title = f"{b} costs {amount(abs(total))} {'more' if total > 0 else 'less'} than {a}"
        title, driving = (f"{b} costs the same as {a}", {}) if is_same else (title, driving)
        more, less = (sum(part for part in shown.values() if part * sign > 0) for sign in (1, -1))
        if more and less:
            words.append(
                f"{b} adds {waterfall.amount(more)} in some places, and saves {waterfall.amount(less)} in "
                "others."
            )
    if driving:
        is_most = _is_most(np.abs([part for part in waterfall.parts.values() if part * total > 0]))
        title += f", {'mainly through' if is_most else 'and the largest part is'} {next(iter(driving))}"
    chart = waterfall.chart
    words += _use_of_the_largest(analysis, waterfall)
    return Point(title, words, replace(chart, note=f"{chart.note} All amounts are rounded."))


def _use_of_the_largest(analysis: Analysis, waterfall: Waterfall) -> list[str]:
    if not (use := breakdown.use(analysis)):
        return []
    names = analysis.records.pricing.unit_costs.names
    places = {spending_on(name): item for item, name in enumerate(names)}
    if (item := next((places[part] for part in waterfall.shown if part in places), None)) is None:
        return []
    like = {arm.name: f" (borrowed from {arm.like})" for arm in analysis.settings.outside_arms}
    first, *other = (
        rounded(use[arm].estimate[item]) + like.get(analysis.arms[arm], "") * (not analysis.tree)
        for arm in waterfall.arms
    )
    against = f" on {analysis.arms[waterfall.arms[0]]}, against {other[0]}" if other else ""
    each = unit_cost(analysis, unit_costs(analysis)[item])
    return [f"{names[item]}, at {each} each: a patient uses {first}{against}."]


def past_the_data(analysis: Analysis) -> Point | None:
    """For an analysis with no decision, which has no other place for what its result hangs on."""
    if analysis.curves_from is None:
        return None
    chart = lifetime.choices_chart(analysis)
    words = [f"After follow-up, the results rest on {carried_by(analysis)}, which the data cannot confirm."]
    if chart.series:
        low, high = (
            rounded(float(end(line.x)), 3) for end, line in zip((min, max), chart.series, strict=True)
        )
        words.append(f"Under the other choices that were tried, the result runs from {low} to {high}.")
    return Point(lifetime.share_sentence(analysis).removesuffix("."), words, chart)


def budget(analysis: Analysis) -> Point | None:
    given = analysis.settings.budget
    if not given.patients:
        return None
    impact, amount, years = Impact.of(analysis), _amount(analysis), duration(len(given.patients))
    total = float(impact.total.estimate[-1])
    title = (
        f"The planned uptake would {'raise' if total >= 0 else 'cut'} the budget by {amount(abs(total))} "
        f"over {years}"
    )
    if impact.total.lower[-1] < 0 < impact.total.upper[-1]:
        title += ", though it could go either way"
    words = [
        f"The first year's change is {with_range(impact.total[0], amount)}.",
        f"Over {years}, {sum(given.patients):,.0f} new patients are treated.",
    ]
    for arm, shares in list(given.shares.items())[:2]:
        first, last = (f"{in_digits(100 * share, 3)}%" for share in (shares[0], shares[-1]))
        course = f"is {first}" if len(set(shares)) == 1 else f"goes from {first} to {last}"
        words.append(f"The share on {arm} {course}.")
    words.append(
        f"With everyone on {analysis.arms[analysis.reference]}, the cost would be "
        f"{amount(impact.without.sum())}."
    )
    chart = replace(budgets.total_chart(analysis), note="With 95% intervals. Nothing is discounted.")
    return Point(title, words, chart)


def _amount(analysis: Analysis) -> Format:
    return lambda value: money(float(value), analysis.settings.valuation.currency)


def _is_most(parts: Floats) -> bool:
    return bool(2 * parts.max() > parts.sum())
