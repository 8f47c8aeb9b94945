"""Ranges and distributions that may not be what was meant."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

from npvcore._analysis.findings.idle import Idle
from npvcore._analysis.inputs import Inputs
from npvcore._errors import Finding, Remedy, listing
from npvcore._parameters.parameter import Parameter
from npvcore._settings.decision import Variation
from npvcore._settings.parsing import as_dict
from npvcore._settings.schema import Settings
from npvcore._words import in_digits


def on_variations(settings: Settings, of_model: Sequence[Parameter], inputs: Inputs) -> Iterator[Finding]:
    for parameter in (*of_model, *inputs.given):
        if parameter.given:
            yield from _on_amounts(parameter, parameter.given)
            yield from _on_distribution(settings, parameter, parameter.given)
    for parameter in inputs.given:
        if inputs.find(parameter.id).numbers[0].formula:
            yield Finding(
                f'"{parameter.label}" begins with a formula, which follows its parameters alone. So its '
                f"range and error are taken as those of {in_digits(parameter.value)}. If they are meant for "
                "the formula, give them to its parameters."
            )
    for one, other in combinations(inputs.uncertain_prices, 2):
        if one.places & other.places:
            yield Finding(
                f'"{one.label}" and "{other.label}" each give a distribution to the same amount, which then '
                "has both errors. Remove one."
            )


def idle_variations(inputs: Inputs, groups: Mapping[str, Sequence[str]]) -> Iterator[Idle]:
    for name, labels in groups.items():
        if fixed := [f'"{label}"' for label in labels if not inputs.called(label, "groups").is_uncertain]:
            text = f'In the group "{name}", no distribution is given to {listing(fixed)}, which adds nothing.'
            yield Idle(text, False, "decision")
    for name in (one.label for one in inputs.named.inputs if inputs.is_idle(one.label)):
        yield Idle(f"The parameter {name} is only in unit costs that are not used, so it changes nothing.")
    for parameter in inputs.given:
        is_unpaid = parameter.unit in ("money", "utility") and not inputs.per_unit(parameter).any()
        if is_unpaid or (parameter.unit == "percent" and not inputs.last_time):
            text = f'"{parameter.label}" counts in no result, so its range or distribution changes nothing.'
            yield Idle(text, False, "decision")


def _on_amounts(parameter: Parameter, entry: Variation) -> Iterator[Finding]:
    value = in_digits(parameter.value)
    if not entry.holds(parameter.value):
        yield Finding(
            f'The tornado range of "{parameter.label}" does not include its present value, {value}, so its '
            "bar runs on to that. Widen it."
        )
    first = min(parameter.numbers, key=lambda number: number.place)
    if first.value != parameter.numbers[0].value and entry.holds(first.value) and not entry.key:
        yield Finding(
            f'"{parameter.label}" has several amounts, which change in proportion. Its range and error are '
            f"taken as those of {value}, and not of {in_digits(first.value)}. Scale them if need be, and "
            f"list {value} first to say so."
        )


def _on_distribution(settings: Settings, parameter: Parameter, entry: Variation) -> Iterator[Finding]:
    if not (parameter.distribution and entry.se):
        return
    (low, high), (lowest, highest) = parameter.distribution.limits, parameter.bounds
    if low < lowest or high > highest:
        yield Finding(
            f'The {entry.distribution} distribution of "{parameter.label}" reaches values that it cannot '
            "have. Those draws are cut to fit, which shifts their mean. Choose another one."
        )
    if parameter.id.line and parameter.per and entry.se > abs(parameter.value) > 0:
        yield Finding(
            f'The standard error of "{parameter.label}", {in_digits(entry.se)}{parameter.per}, is larger '
            "than the price itself. Check that both are for the same length of time."
        )
    if any(number.distribution for number in parameter.numbers):
        bare = entry.without("distribution", "se")
        entries = [as_dict(bare if one == entry else one) for one in settings.decision.parameters]
        yield Finding(
            f'"{parameter.label}" has an error beside its value, and another among the distributions of the '
            "sensitivity analysis, which is the one in use. Remove one.",
            (Remedy.setting("Use the one beside its value", "decision.parameters", entries),),
        )
