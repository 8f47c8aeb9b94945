"""What a brief rests on: the evidence, what the checks found in it, and what is assumed."""

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.review import KINDS, Review
from npvcore._analysis.verdict.wording import Wording
from npvcore._errors import counted
from npvcore._parameters.extents import changes_with_time
from npvcore._parameters.parameter import Parameter
from npvcore._reporting.brief.point import Point, carried_by
from npvcore._reporting.methods import following_drawn
from npvcore._words import duration, in_a_row, in_digits, lowered, sentences, spelled

_MOST_FOUND = 4
_LONGEST = 260
_MOST_NUMBERS = 10
_BEST_KNOWN = ("balance", "censoring", "bills")


def evidence(said: Wording) -> Point:
    analysis = said.verdict.analysis
    what, words = analysis.description.evidence()
    if not analysis.description.is_of_data:
        numbers = _of_the_model(analysis)
        uncertain = sum(number.is_uncertain for number in numbers)
        share = "all" if 0 < uncertain == len(numbers) else uncertain or "none"
        text = f"The model rests on {counted(len(numbers), 'number')}"
        if changes_with_time(analysis.settings):
            text += " and on formulas that change with time"
        which = "the numbers" if changes_with_time(analysis.settings) else "them"
        words.append(f"{text}, and the intervals allow for the error of {share} of {which}.")
    doubt = f", with a doubt about {said.doubt}" if said.is_in_doubt else ""
    return Point(f"The evidence is {what}{doubt}", words)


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
    if not results:
        numbers = [_with_value(number, analysis) for number in _of_the_model(analysis)]
        most = _MOST_NUMBERS - 2 * len(found)
        more = [f"The full report has {len(numbers) - most} more."] * (len(numbers) > most)
        more += analysis.description.on_its_numbers()
        return ["Nothing was tested against patients.", *found, *numbers[:most], *more]
    return found + ["No test can see what was not recorded."] * (len(found) <= _MOST_FOUND)


def _of_the_model(analysis: Analysis) -> list[Parameter]:
    return analysis.inputs.counted([*analysis.model.parameters, *analysis.inputs.named.inputs])


def _with_value(number: Parameter, analysis: Analysis) -> str:
    unit = analysis.settings.parameters[number.label].unit if number.id.kind == "parameter" else ""
    return f"{number.plain}{f' ({unit})' if unit else ''}: {in_digits(number.value, 3)}."


def warnings_once_corrected(said: Wording) -> list[str]:
    """Those that only the corrected analysis has."""
    corrected, known = said.verdict.once_corrected, {found.text for found in said.verdict.analysis.warnings}
    warnings = corrected.analysis.warnings if corrected else []
    return [f"Once corrected: {found.text}" for found in warnings if found.text not in known]


def assumed(analysis: Analysis) -> list[str]:
    doubts = Review.of(analysis).doubts
    items = [
        f"{text} The checks doubt this." if check in doubts else text
        for text, check in analysis.description.plain_assumptions().items()
    ]
    if analysis.curves_from is None:
        whose = " in the model" * bool(analysis.tree and analysis.tree.duration)
        ends = analysis.span.has_horizon and not analysis.span.is_for_life
        items += [f"Nothing after {duration(analysis.horizon)}{whose} counts."] * ends
    else:
        items.append(f"The {carried_by(analysis)} hold long after the data end.")
    return items + _on_exact_prices(analysis)


def _on_exact_prices(analysis: Analysis) -> list[str]:
    typed = analysis.inputs.counted(analysis.inputs.typed_prices)
    kinds = " and ".join(dict.fromkeys("prices" if one.unit == "money" else "utilities" for one in typed))
    following = [one for one in following_drawn(analysis) if one in typed]
    if not typed:
        return []
    if len(following) == len(typed):
        return [f"The intervals allow for error in all the set {kinds}."]
    uncertain = analysis.inputs.counted(analysis.inputs.uncertain_prices)
    names = [f"the {lowered(one.plain)}" for one in (*uncertain, *following)]
    but = f", apart from {in_a_row(names) if len(names) <= 2 else spelled(len(names), 'amount')}"
    if uncertain and analysis.has_records:
        but += f", {'some of ' * bool(following)}which only the comparisons allow for"
    return [f"The intervals take the set {kinds} as exact{but if names else ''}."]
