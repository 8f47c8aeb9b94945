"""Named parameters that may not be what was meant, or that change nothing."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from npvcore._errors import Finding, listing
from npvcore._formulas.tree import TIMES, Call, Percentage, parts_of, quoted
from npvcore._parameters.named import Named, key_of
from npvcore._parameters.parameter import Parameter, by_name
from npvcore._settings.schema import Settings
from npvcore._words import in_digits, percent

_FAR = 3
"""Standard errors between a value and the mean of its draws."""
_MANY = 0.01
_LEAST_AMOUNT = 2
"""A smaller number may be a share itself, or 1 plus a share."""


def on_parameters(named: Named, settings: Settings, count: int, are_serious: bool) -> Iterator[Finding]:
    """The warnings, or else the notes. ``count`` is the number of draws."""
    found = [*_on_unused(named), *_on_draws(named, count), *_on_drawn_prices(named, settings, count)]
    found += _on_percentages(named, settings) if are_serious else ()
    for parameter in named.inputs:
        found += _on_parameter(parameter, settings)
    return (Finding(text, setting="parameters") for text, is_serious in found if is_serious == are_serious)


def _on_unused(named: Named) -> Iterator[tuple[str, bool]]:
    for kind, names in (("parameter", named.unused), ("table", named.unused_tables)):
        if names:
            subject = f"{kind} {names[0]}" if len(names) == 1 else f"{kind}s {listing(names, 12)}"
            yield f"No result of this analysis uses the {subject}.", False


def _on_percentages(named: Named, settings: Settings) -> Iterator[tuple[str, bool]]:
    """On such as price - 20%, which reads as a discount and takes off 0.2."""
    formulas = [amount.formula for _, amount in settings.formulas]
    used = (name for name in named.every if named.uses(name))
    formulas += [
        settings.scope.formula(text)
        for name in used
        if isinstance(text := settings.parameters[name].value, str)
    ]
    first = dict.fromkeys(TIMES, np.asarray(1.0))
    for formula in (formula for formula in formulas if "%" in formula.text):
        for part in parts_of(formula.tree):
            match part:
                case Call("+" | "-" as sign, (amount, Percentage() as share)):
                    if abs(replace(formula, tree=amount).at(first)) >= _LEAST_AMOUNT:
                        typed, plain = f"{sign} {in_digits(100 * share)}%", f"{sign} {in_digits(share)}"
                        text = (
                            f'In the formula {quoted(formula.text)}, "{typed}" is {plain}, and no share of '
                            f'the amount. For that, write "* (1 {typed})"; or else write "{plain}".'
                        )
                        yield text, True


def _on_draws(named: Named, count: int) -> Iterator[tuple[str, bool]]:
    if not named.uncertain:
        return
    _, dropped, culprits, wild = named.draws(count)
    if wild:
        text = (
            f"A few extreme draws of {listing(map(quoted, wild), 3)} outweigh the rest, as when a divisor "
            "can be near 0. The mean of the draws, the standard errors and the EVPI may then change much "
            "with the seed. Check the distributions."
        )
        yield text, True
    formulas = listing(map(quoted, culprits), 3)
    text = f"In {dropped:,} of {count:,} draws, {formulas} had no value. Those were dropped."
    if dropped > _MANY * count:
        yield f"{text} That shifts the intervals. Choose distributions for which it is always defined.", True
    elif dropped:
        yield text, False


def _on_drawn_prices(named: Named, settings: Settings, count: int) -> Iterator[tuple[str, bool]]:
    """On those that are often drawn past 0 or full health. They are not cut, which would move their means."""
    draws = by_name(named.drawn(count)) if named.uncertain else {}
    found = {}
    for place, amount in settings.valuation.formulas if draws else ():
        if amount.formula.times or not amount.formula.names & draws.keys():
            continue
        values = amount.formula.at(draws)
        if key_of(("valuation", *place)).startswith("utilit"):
            found[amount.formula.text, "a utility above full health"] = (values > 1).mean() * (amount <= 1)
        else:
            found[amount.formula.text, "a cost below 0"] = (values < 0).mean() * (amount > 0)
    for (text, what), share in found.items():
        if share > _MANY:
            yield (
                f"In {percent(share)} of draws, {quoted(text)} gives {what}. Check the distributions.",
                False,
            )


def _on_parameter(parameter: Parameter, settings: Settings) -> Iterator[tuple[str, bool]]:
    name, value, distribution = parameter.label, parameter.value, parameter.distribution
    entry = settings.parameters[name]
    subject = f'"{name}" is {in_digits(value)}'
    if parameter.given and not parameter.given.holds(value):
        yield f"{subject}, which is outside its range from low to high. Widen that.", True
    if entry.distribution and not distribution:
        remedy = "Widen it."
        if entry.total:
            remedy = "If it is uncertain, give alpha and beta, such as each count plus 0.5."
        yield f"{subject}, and its distribution has no width, so it is not drawn. {remedy}", True
    if not distribution:
        return
    low, high = distribution.limits
    drawn = f"95% of its draws lie from {in_digits(low, 3)} to {in_digits(high, 3)}"
    if distribution.published:
        lower, upper = distribution.published
        if max(abs(low - lower), abs(high - upper)) > (upper - lower) / 10:
            text = (
                f"{subject}, and no {distribution.family} distribution meets its limits of "
                f"{in_digits(lower)} to {in_digits(upper)}: {drawn}. The tornado uses the typed limits."
            )
            yield text, parameter.unit == "ratio" and (lower <= 1 <= upper) != (low <= 1 <= high)
    elif not entry.se and not low <= value <= high:
        is_far = abs(value - distribution.mean) > _FAR * distribution.se
        remedy = " Check its distribution; a gamma's scale is 1 over its rate." if is_far else ""
        yield f"{subject}, and {drawn}, so the intervals are not centred on the result.{remedy}", is_far
