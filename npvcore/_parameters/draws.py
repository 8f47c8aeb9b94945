"""The matrix of draws for a probabilistic sensitivity analysis: a column for each uncertain input."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from npvcore._arrays import Floats, divide
from npvcore._core.diagram import Diagram
from npvcore._errors import Finding, InputError, Remedy, refusal
from npvcore._parameters.distributions import Distribution
from npvcore._parameters.parameter import Number, Parameter, Stream, Values, of_a_model
from npvcore._parameters.valuation import typed_prices
from npvcore._settings.schema import Settings
from npvcore._words import in_digits

DRAWS = 10_000
"""For a tree alone; and beside records, unless the PSA has the replicates of a bootstrap."""
FEWEST_DRAWS, MOST_DRAWS = 2000, 100_000


def seeded(parameters: Sequence[Parameter], others: Iterable[Number] = ()) -> list[Parameter]:
    """Each uncertain input with a random stream of its own, in which no name and no order has a part.

    The stream follows from what kind of number it is, when it holds and its standard error; so a new value,
    or another input, leaves it alone. Inputs that are alike in those are told apart by their values, and
    then by the numbers, ``others`` among them, that mention their arm and their states.
    """
    alike = defaultdict[int, list[Parameter]](list)
    for parameter in parameters:
        if parameter.is_uncertain:
            alike[_kind(parameter)].append(parameter)
    mentions = defaultdict[tuple[bool, str | None], list[tuple[str, float]]](list)
    if any(len(some) > 1 for some in alike.values()):
        for number in (*(number for parameter in parameters for number in parameter.numbers), *others):
            for role, name in _names(number):
                mentions[role == "arm", name].append((f"{role} {number.id.kind}", number.value))

    def rank(parameter: Parameter) -> tuple[object, ...]:
        around = (
            (role, sorted(mentions[role == "arm", name]))
            for number in parameter.numbers
            for role, name in _names(number)
        )
        amounts = [(one.value, one.per, (one.about or one.id).until or 0.0) for one in parameter.numbers]
        return sorted(amounts), sorted(around)

    streams = {
        id(parameter): (kind, place)
        for kind, some in alike.items()
        for place, parameter in enumerate(sorted(some, key=rank) if len(some) > 1 else some)
    }
    return [replace(one, stream=streams[id(one)]) if one.is_uncertain else one for one in parameters]


def own_inputs(numbers: Iterable[Number], settings: Settings, diagram: Diagram) -> list[Parameter]:
    """A model's, from its numbers: with their ranges, their distributions and their streams."""
    prices = (number for one in typed_prices(settings.valuation, diagram) for number in one.numbers)
    return seeded(of_a_model(numbers, settings.decision.parameters, settings.tree is None), prices)


def draws_of(settings: Settings, has_records: bool) -> int:
    """How many there are, but for a bootstrap. A tree's number goes before a Markov model's."""
    own = None if has_records or not settings.tree else settings.tree.draws
    if own is not None and not FEWEST_DRAWS <= own <= MOST_DRAWS:
        raise unfit_draws(own, "tree.draws")
    return own or (settings.cohort.draws if settings.cohort else DRAWS)


def unfit_draws(count: int, key: str) -> InputError:
    text = (
        f"{count:,} draws are asked for. Under {FEWEST_DRAWS:,} the intervals are unsteady, "
        f"and over {MOST_DRAWS:,} add nothing. Choose a number between."
    )
    return refusal(Finding(text, (Remedy.setting("Use the usual number", key, None),)))


def _kind(parameter: Parameter) -> int:
    numbers = [parameter] if parameter.has_given_distribution else parameter.numbers
    errors = {_error(number.distribution, parameter) for number in numbers if number.distribution}
    abouts = (number.about or number.id for number in parameter.numbers)
    kinds = {f"{about.kind} {about.key} {about.after or 0.0}" for about in abouts}
    return zlib.crc32(f"{sorted(kinds)} {sorted(errors)}".encode())


def _error(distribution: Distribution, parameter: Parameter) -> str:
    """A price's size is left out, so that another currency has the same draws."""
    if parameter.unit == "money":
        return distribution.family
    se = distribution.log_se if distribution.published else distribution.se
    return f"{distribution.family} {in_digits(se, 7)}"


def _names(number: Number) -> list[tuple[str, str]]:
    about = number.about or number.id
    roles = {"arm": about.arm, "from": about.state, "to": about.to}
    return [(role, name) for role, name in roles.items() if name]


def drawn(parameters: Iterable[Parameter], count: int, seed: int) -> Values:
    """Draws of every uncertain number. Those of one input have the same rank in each draw."""
    found: Values = {}
    for parameter in sorted(parameters, key=lambda parameter: parameter.stream):
        found |= _of_input(parameter, count, seed)
    return found


def _of_input(parameter: Parameter, count: int, seed: int) -> Values:
    if not parameter.is_uncertain:
        return {}
    if parameter.loadings:
        streams, weights = zip(*parameter.loadings, strict=True)
        return parameter.at(parameter.value * np.exp(normal_scores(streams, seed, count) @ weights))
    ranks = np.random.default_rng([seed, *parameter.stream, 1]).permutation(count)

    def ranked(distribution: Distribution) -> Floats:
        return np.sort(distribution.sample(count, np.random.default_rng([seed, *parameter.stream, 0])))[ranks]

    if parameter.distribution and parameter.has_given_distribution:
        return parameter.at(ranked(parameter.distribution).clip(*parameter.bounds))
    return {number: ranked(number.distribution) for number in parameter.numbers if number.distribution}


def normal_scores(streams: Sequence[Stream], seed: int, count: int) -> Floats:
    """Shape (draws, streams). Their means are exactly 0, so that a linear error moves no estimate."""
    scores = np.array(
        [np.random.default_rng([seed, *stream, 2]).standard_normal(count) for stream in streams]
    )
    return (scores - scores.mean(axis=1, keepdims=True)).T


def observed(parameter: Parameter, values: Values) -> Floats:
    """The draws of an input as a study would learn it: for a count, its share of its state's."""
    number = next(number for number in parameter.numbers if number in values)
    if not parameter.total:
        return values[number]
    return divide(
        values[number], np.asarray(sum(values.get(count, count.value) for count in parameter.total))
    )
