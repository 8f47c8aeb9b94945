"""The findings about a decision: its price, its value, what would change it, and the recommendation."""

from dataclasses import replace

import numpy as np

from npvcore._analysis.results.information import Information
from npvcore._analysis.results.variants import variants
from npvcore._analysis.verdict.reasons import joined
from npvcore._analysis.verdict.wording import Wording
from npvcore._decision.joint import NOTHING_UNCERTAIN
from npvcore._errors import InputError
from npvcore._reporting.brief.point import Point, with_range
from npvcore._reporting.exhibits import cheapest, decision
from npvcore._reporting.exhibits.information import affected
from npvcore._reporting.exhibits.key_figures import icer_limits, key_figures
from npvcore._reporting.exhibits.verdict import price_chart, what_if_chart
from npvcore._reporting.exhibits.waterfall import Waterfall
from npvcore._words import capitalised, lowered, percent, spelled

_MOST_CHANGES, _MOST_ARMS = 3, 4


def price(said: Wording, as_run: Wording) -> Point:
    """``said`` is of the corrected analysis, if a doubt decides."""
    verdict, found = said.verdict, said.verdict.price
    name, rival = (verdict.analysis.arms[arm] for arm in (found.arm, found.rival))
    gap = (found.break_even - found.now) * found.units
    unit = verdict.appraisal.unit
    words = [
        f"Health is valued at {said.threshold}.",
        f"As it is priced now, {name} is worth {said.amount(abs(gap))} a patient "
        f"{'more' if gap >= 0 else 'less'} than {rival}, counting both health and cost.",
    ]
    if verdict.appraisal.cost_decides:
        side = "less" if gap >= 0 else "more"
        words = [f"As it is priced now, {name} costs {said.amount(abs(gap))} a patient {side} than {rival}."]
    if found.is_typed and found.can_change_the_answer:
        change = found.break_even / found.now - 1
        words.append(
            f"The two would be level at a price that is {abs(change):,.0%} "
            f"{'higher' if change > 0 else 'lower'}."
        )
    if found.can_change_the_answer:
        is_worse = verdict.appraisal.joint.increment(found.arm, found.rival).value[1] < 0
        words += [f"It gives fewer {unit}s, so its value lies in what it saves."] * bool(is_worse)
    if as_run.is_in_doubt:
        words.append(as_run.as_it_stands(as_run.break_even))
    if len(found.items) > 1:
        words.append("That is its first price, with its other amounts in proportion.")
    return Point(said.break_even.removesuffix("."), words, price_chart(verdict))


def value(said: Wording, as_run: Wording) -> Point:
    """``said`` is of the corrected analysis, if a doubt decides."""
    verdict, appraisal, analysis = said.verdict, said.verdict.appraisal, said.verdict.analysis
    (b, a), names = verdict.pair, analysis.arms
    title = said.against_threshold.removesuffix(".")
    increment = appraisal.joint.increment(b, a)
    threshold = np.array([appraisal.threshold])
    words = [decision.on_the_contest(appraisal)] if len(names) > 2 else []
    if said.cost_decides:
        b, a = sorted((b, a), key=lambda arm: appraisal.joint.values[arm, 0])
        increment = appraisal.joint.increment(b, a)
    words.append(
        f"The {'saving' if said.cost_decides else 'net benefit'} of {names[b]} over {names[a]} is "
        f"{with_range(increment.net_benefit(threshold)[0], said.amount, ' a patient')}."
    )
    if analysis.weight != 1:
        words.append(joined(f"The threshold is {said.weighting}.", said.without_the_weight))
    if said.cost_decides:
        words += filter(None, [said.health_left_out])
        chart = cheapest.saving_chart(appraisal)
        chart = chart if chart.series else cheapest.cost_chart(appraisal)
    else:
        chart = decision.plane_chart(appraisal, with_frontier=len(names) > 2)
    if verdict.chance is None:
        return Point(title, [*words, NOTHING_UNCERTAIN], chart)
    information = appraisal.joint.acceptability(threshold)[1][0]
    if as_run.is_in_doubt:
        words.append(as_run.reversal)
    else:
        words += [
            f"The chance that {said.best} is {said.merit} is {percent(verdict.chance)}.",
            _limits_of_chance(said),
        ]
    only_numbers_decide = all(one.source == "number" for one in as_run.verdict.changes)
    if information >= 1 and verdict.not_ruled_out and only_numbers_decide:
        words.append(
            f"More research could be worth at most {said.amount(information)} for each patient affected (the "
            "EVPI)."
        )
        research = Information.of(analysis)
        if research.patients:
            words.append(f"That is {said.amount(research.patients * information)} for {affected(analysis)}.")
        worth = [research.in_words(label) for label, gain in research.of_inputs.items() if gain >= 1]
        words += [
            f"Most worth studying: {lowered(label)}."
            for label in worth[: not analysis.description.is_of_data]
        ]
    if said.cost_decides:
        return Point(title, words, chart)
    source = "data" if analysis.description.is_of_data else "inputs"
    note = (
        f"Each dot is a result that the {source} allow, and the oval holds 95%. Those below the dashed line "
        "are good value."
    )
    if len(names) > 2:
        note = (
            f"Each dot is a result that the {source} allow, and an oval holds 95%. The best arm lies "
            "furthest below the dashed line."
        )
    return Point(title, words, replace(chart, note=note))


def changes(said: Wording) -> Point:
    verdict = said.verdict
    levers = ["the price"] * (verdict.has_price and verdict.price.can_change_the_answer) + [
        "the threshold"
    ] * bool(said.turning_thresholds)
    if said.topics:
        title = f"{capitalised(said.topics)} {'changes' if said.is_in_doubt else 'could change'} the answer"
    elif levers:
        title = f"Apart from {' and '.join(levers)}, nothing that was tried changes the answer"
    else:
        title = "Nothing that was tried changes the answer"
    words = said.what_would_change_it(_MOST_CHANGES)
    words = [said.reversal, said.corrected_comparison, *words[1:2]] if said.is_in_doubt else words
    every = variants(verdict.analysis, "scenarios")
    if failed := sum(isinstance(variant.outcome, InputError) for variant in every):
        words.append(f"{capitalised(spelled(failed, 'scenario'))} could not be estimated.")
    return Point(title, words, what_if_chart(verdict))


def closing(said: Wording) -> dict[str, list[str]]:
    """The grounds of the recommendation, under their headings."""
    verdict = said.verdict
    if not verdict.is_decision:
        return _without_decision(said)
    arms, sure = verdict.analysis.arms, [said.chance]
    why = [
        said.as_it_stands(said.against_threshold),
        said.comparison,
        said.health_left_out,
        verdict.analysis.description.extrapolation,
    ]
    benefit = verdict.appraisal.joint.net_benefit(verdict.appraisal.threshold)
    verb, side = ("costs", "more") if said.cost_decides else ("is worth", "less")
    why += [
        f"{arms[arm]} {verb} {said.amount(benefit.max() - benefit[arm])} a patient {side} than {said.best}."
        for arm in np.argsort(-benefit)[:_MOST_ARMS]
        if arm not in (*verdict.pair, *verdict.equals)
    ]
    if said.is_in_doubt:
        why = [said.reversal, said.corrected_comparison]
        sure.append("Have the analysis run again with the correction, so that it is checked in its turn.")
    elif verdict.chance is None:
        sure.append(NOTHING_UNCERTAIN)
    else:
        sure.append(_limits_of_chance(said))
        sure += [f"{capitalised(said.topics)} could change the answer."] * bool(verdict.changes)
        ends = icer_limits(verdict.appraisal.joint.increment(*verdict.pair)) or ()
        if len(ratios := [said.amount(end) for end in ends if isinstance(end, float)]) == 2:
            sure.append(
                f"The ratio could be {' to '.join(ratios)} per {verdict.appraisal.unit} (95% interval)."
            )
    return {
        "Why": why,
        said.sureness: [*sure, said.caveat],
        "What would change it": said.what_would_change_it(_MOST_CHANGES),
    }


def _without_decision(said: Wording) -> dict[str, list[str]]:
    analysis = said.verdict.analysis
    ranges = [f"{one.label}: {one.value} ({one.interval})." for one in key_figures(said)[1] if one.interval]
    changes = [f"A change in {name}, the largest part." for name in list(Waterfall.of(analysis).parts)[:1]]
    changes += ["Other survival after follow-up, which the data cannot show."] * (
        analysis.curves_from is not None
    )
    if analysis.span.has_horizon and not analysis.span.is_for_life:
        changes.append(f"Counting beyond {analysis.span.in_words}.")
    return {
        "Why": [said.headline, said.detail],
        "How sure": [*ranges, _limits_of_chance(said) if ranges else NOTHING_UNCERTAIN, said.caveat],
        "What would change it": changes,
    }


def _limits_of_chance(said: Wording) -> str:
    if said.verdict.analysis.description.is_of_data:
        return "That allows for chance in the data, and not for wrong assumptions."
    return "That allows for the stated errors of the inputs, and for nothing else."
