"""What a brief rests on: the evidence, what the checks found in it, and what is assumed."""

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.review import KINDS, Review
from npvcore._analysis.results import description
from npvcore._analysis.verdict.wording import Wording
from npvcore._errors import counted, listing
from npvcore._reporting.brief.point import Point
from npvcore._words import (
    describe_profile,
    duration,
    in_a_row,
    in_digits,
    lowered,
    period_in_words,
    sentences,
    spelled,
)

_MOST_FOUND = 4
_LONGEST = 260
_MOST_NUMBERS = 10
_BEST_KNOWN = ("balance", "censoring", "bills")


def evidence(said: Wording) -> Point:
    analysis = said.verdict.analysis
    if markov_cohort := analysis.settings.cohort:
        numbers, cycle = analysis.model.parameters, markov_cohort.cycle
        uncertain = sum(number.is_uncertain for number in numbers)
        words = [
            "Patients move between states of health "
            f"{f'in steps of {period_in_words(cycle)}' if cycle else 'at any time'}.",
            f"The transitions rest on {counted(len(numbers), 'number')}, and the intervals allow for the "
            f"error of {'all' if uncertain == len(numbers) else uncertain or 'none'} of them.",
        ]
        return Point("The evidence is a model of set numbers, with no patients' records", words)
    cohort, counts = analysis.records.cohort, description.arm_counts(analysis.records.cohort)
    words = []
    if len(counts) > 1:
        sizes = [f"{count.patients:,} had {arm}" for arm, count in zip(cohort.arms, counts, strict=True)]
        words.append(f"{in_a_row(sizes)}." if len(sizes) <= 4 else f"They fall into {len(sizes)} arms.")
    words += [
        f"{arm.name} was not in the trial, and rests on published ratios against {arm.like}."
        for arm in analysis.settings.outside_arms
    ]
    before = f", short of {analysis.span_in_words}" * (not analysis.is_for_life)
    if censored := (~cohort.histories.completeness(analysis.horizon)[0]).sum():
        words.append(
            f"For {censored / len(cohort.histories):.0%}, follow-up ended while they were alive{before}. The "
            "estimates allow for that."
        )
    if allowed := analysis.records.allows_for:
        words.append(
            "The analysis allows for "
            f"{in_a_row(allowed) if len(allowed) <= 5 else counted(len(allowed), 'patient characteristic')}."
        )
    if (origin := analysis.settings.data.origin) is not None:
        words.append(
            f"Time counts from {in_digits(origin)} {analysis.settings.data.time_unit} in the records, and "
            "nothing earlier is used."
        )
    if analysis.settings.model.landmark and (state := analysis.settings.model.start_state):
        words.append(f"Only the patients who started in {state} count.")
    title = f"The evidence is {counted(len(cohort.histories), 'patient')}, followed for {analysis.follow_up}"
    if said.is_in_doubt:
        title += f", with a doubt about {said.doubt}"
    return Point(title, words)


def cautions(said: Wording) -> list[str]:
    """What the checks and the warnings found, the weightiest first, without their advice to the analyst."""
    analysis, weights = said.verdict.analysis, said.verdict.doubts
    results = Review.of(analysis).results
    doubts = {name: f"{sentences(results[name].found)[0]} {results[name].sized}".strip() for name in weights}
    every = [
        text.replace("The arms ", "The groups ") for name, text in doubts.items() if weights[name] != "minor"
    ]
    every += [sentences(warning.text)[0] for warning in analysis.warnings]
    every += [sentences(text)[0] for text in warnings_once_corrected(said)]
    every += [
        f"A doubt about {KINDS[name].topic} is too small to change the answer."
        for name in doubts
        if weights[name] == "minor"
    ]
    found = [
        text if len(text) <= _LONGEST else f"{text[:_LONGEST].rpartition(' ')[0]} …"
        for text in every[:_MOST_FOUND]
    ]
    if len(every) > len(found):
        found.append(f"The full report has {counted(len(every) - len(found), 'more caution')}.")
    passed = sorted(Review.of(analysis).passed, key=lambda name: name not in _BEST_KNOWN)
    if passed and len(found) <= _MOST_FOUND:
        which, topics = (
            "among them " * (len(passed) > 3),
            in_a_row([KINDS[name].topic for name in passed[:3]]),
        )
        found.append(f"The records passed {spelled(len(passed), 'test')}, {which}for {topics}.")
    if analysis.settings.cohort:
        numbers = [f"{number.plain}: {in_digits(number.value, 3)}." for number in analysis.model.parameters]
        most = _MOST_NUMBERS - 2 * len(found)
        more = [f"The full report has {len(numbers) - most} more."] * (len(numbers) > most)
        transitions = [
            (transition.origin, transition.to, transition.arm, transition.after)
            for transition in analysis.settings.cohort.transitions
        ]
        more += ["Where a transition has two numbers, their risks add."] * (
            len(set(transitions)) < len(transitions)
        )
        return ["Nothing was tested against patients.", *found, *numbers[:most], *more]
    return found + ["No test can see what was not recorded."] * (len(found) <= _MOST_FOUND)


def warnings_once_corrected(said: Wording) -> list[str]:
    """Those that only the corrected analysis has."""
    corrected, known = said.verdict.once_corrected, {found.text for found in said.verdict.analysis.warnings}
    warnings = corrected.analysis.warnings if corrected else []
    return [f"Once corrected: {found.text}" for found in warnings if found.text not in known]


def _of_records(analysis: Analysis) -> list[str]:
    model = analysis.settings.model
    alike = f" and had the same {listing(model.censoring_covariates, 3)}" * bool(model.censoring_covariates)
    doubted = {name: " The checks doubt this." * (name in Review.of(analysis).doubts) for name in KINDS}
    items = [f"Patients who left the study early were like those who stayed{alike}.{doubted['censoring']}"]
    items += [
        f"The published ratios of {arm.name} hold for these patients."
        for arm in analysis.settings.outside_arms
    ]
    if len(analysis.trial.arms) > 1:
        items.append(
            "Nothing unrecorded decided both the treatment and the outcome."
            if analysis.records.allows_for
            else f"The groups were alike at the start, as in a randomised trial.{doubted['balance']}"
        )
    return [*items, f"Future patients will be like {_whom(analysis)}."]


def assumed(analysis: Analysis) -> list[str]:
    items = (
        _of_records(analysis)
        if analysis.has_records
        else ["The model's states and numbers suit the patients in question."]
    )
    if analysis.curves_from is None:
        items += [f"Nothing after {duration(analysis.horizon)} counts."] * (not analysis.is_for_life)
    else:
        items.append("The fitted curves hold long after the data end.")
    drawn = analysis.inputs.uncertain_prices
    names = [f"the {lowered(p.plain)}" for p in drawn]
    but = f", apart from {in_a_row(names) if len(names) <= 2 else spelled(len(names), 'amount')}"
    kinds = dict.fromkeys(
        "prices" if p.unit == "money" else "utilities" for p in analysis.inputs.typed_prices
    )
    return items + [f"The intervals take the set {' and '.join(kinds)} as exact{but * bool(drawn)}."] * bool(
        kinds
    )


def _whom(analysis: Analysis) -> str:
    """The patients whom the results are for."""
    model, weighting = analysis.settings.model, analysis.records.weighting
    whom = "those in the study" if weighting.target_arm is None else f"those who had {model.target}"
    traits = ["counted by their sampling weights"] * bool(model.weights)
    traits += [f"with the means {describe_profile(weighting.means)}"] if weighting.means else []
    traits += [f"with {describe_profile(analysis.records.profile)}"] if analysis.records.profile else []
    traits += [f"starting in {model.start_state}"] * bool(model.start_state)
    return f"{whom}, but {in_a_row(traits)}" if traits else whom
