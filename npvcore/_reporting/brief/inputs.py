"""The inputs that a board asks about: the price, the stopping rule, the utilities and the rates."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.findings.amounts import utilities_at
from npvcore._analysis.results import breakdown
from npvcore._analysis.verdict.price import Price, paid_for
from npvcore._analysis.verdict.verdict import Verdict
from npvcore._analysis.verdict.wording import Wording
from npvcore._data.life_tables.table import COUNTRIES, built_in_name
from npvcore._errors import listing
from npvcore._formulas.formula import formula_of
from npvcore._models.tree.model import behind
from npvcore._parameters.extents import Extents
from npvcore._parameters.valuation import items_of
from npvcore._reporting.brief.point import carried_by
from npvcore._reporting.exhibits import valuing
from npvcore._reporting.exhibits.prices import as_discounted, item_amount, when_due
from npvcore._reporting.table import Column, Table
from npvcore._settings.schema import Item
from npvcore._words import (
    capitalised,
    duration,
    exact_money,
    in_a_row,
    in_digits,
    lowered,
    period_in_words,
    to_two_places,
)

_MOST_LISTED = 4
_DEFAULT = " This is a default, which nobody chose."


def inputs_table(said: Wording) -> Table:
    verdict, analysis = said.verdict, said.verdict.analysis
    price = verdict.price if verdict.is_decision and verdict.price.is_typed else None
    threshold = (
        f"{said.amount(verdict.appraisal.threshold, 9)} per {verdict.appraisal.unit}, the most that health "
        "is taken to be worth."
    )
    if said.weighting:
        threshold += f" That is {said.weighting}."
    span, has_threshold = analysis.span, verdict.is_decision and not said.cost_decides
    delay = span.begins
    counted = capitalised(span.in_words) + f", after the tree's {period_in_words(delay)}" * bool(delay)
    rows = {
        f"Price of {analysis.arms[price.arm] if price else ''}": _price(price, analysis) if price else "",
        "Stopping rule": _stopping_rule(price) if price else "",
        "Other costs" if price else "Costs": _other_costs(analysis, price),
        "Unit costs": _unit_costs(analysis),
        "Perspective": analysis.settings.report.perspective,
        "Costs left out": f"{names}." if (names := valuing.left_out(analysis, _MOST_LISTED)) else "",
        "Effect of treatment": _effects(analysis),
        "Quality of life (utility)": _utilities(verdict),
        "Threshold": (threshold + _DEFAULT * ("threshold" in verdict.defaults)) * has_threshold,
        "Time counted" if span.has_horizon else "Discounting": f"{counted}. " * span.has_horizon
        + as_discounted(analysis)
        + " So what comes later counts for less."
        * bool(analysis.settings.valuation.discount_rate and analysis.inputs.last_time)
        + _DEFAULT.replace("This", "The rate")
        * bool("discount_rate" in verdict.defaults and analysis.inputs.last_time),
        "After follow-up": " ".join(_past_the_data(analysis)),
    }
    rows = {name: text for name, text in rows.items() if text}
    title = f"The result counts {span.in_all}, with" if span.has_horizon else "The result rests on"
    title += " these inputs"
    if price and not has_threshold:
        title = f"The answer assumes a price of {price.now_in_words}{price.per}"
    elif has_threshold:
        title = f"The answer assumes {f'a price of {price.now_in_words}{price.per}, and ' if price else ''}"
        title += said.threshold if price else f"{said.threshold}{span.over and ','}{span.over}"
    return Table(title, [Column("Input", list(rows)), Column("Value", list(rows.values()))])


def _price(price: Price, analysis: Analysis) -> str:
    if len(price.items) < 2:
        shared = f", on top of the {exact_money(price.on_top_of, price.currency)} that every arm costs"
        return f"{price.now_in_words}{price.per}{shared * bool(price.on_top_of)}."
    return f"{_some([_phase(item, analysis) for item in price.items])}."


def _phase(item: Item, analysis: Analysis) -> str:
    where = f" in {item.state}" if item.state else ""
    return f"{item_amount(item, analysis)}{where}, {lowered(when_due(item))}"


def _stopping_rule(price: Price) -> str:
    if price.parameter.id.kind == "state_cost":
        return f"It is paid until the patient leaves {price.parameter.id.state}."
    if not (running := [item for item in price.items if item.at is None]):
        return ""
    last: Item = max(running, key=lambda item: item.until or np.inf)
    states = list(dict.fromkeys(item.state for item in running))
    rules = [f"on leaving {in_a_row(list(map(str, states)))}"] * all(states)
    if last.until:
        rules.append(f"after {period_in_words(last.until)}" + " in the state" * (last.clock == "state"))
    rules += ["when the patients in the study stopped"] * bool(last.stops)
    return f"It stops {', or '.join(rules)}." if rules else "None: it is paid for life."


def _other_costs(analysis: Analysis, price: Price | None) -> str:
    valuation, typed = analysis.settings.valuation, []
    extents = Extents.of(analysis.settings, analysis.horizon)
    for parameter in analysis.inputs.typed_prices:
        if (
            parameter.unit == "money"
            and parameter.id.kind != "unit_cost"
            and not (price and price.covers(parameter))
        ):
            (per, scale), items = paid_for(parameter, analysis), items_of(parameter, valuation)
            form = partial(_price_per, scale, valuation.currency)
            amount = extents.in_words(parameter, form, next(iter(items), None), per)
            if len({when_due(item) for item in items}) > 1 or any(item.after for item in items):
                amount = ", and ".join(dict.fromkeys(_phase(item, analysis) for item in items))
            elif items and items[0].until:
                amount += f" for up to {period_in_words(items[0].until)}"
            name, whose = (
                f"{parameter.id.line} " * bool(items),
                f" on {parameter.id.arm}" * bool(parameter.id.arm),
            )
            typed.append(f"{name}{amount}{' at the start' * (parameter.id.kind == 'initial_cost')}{whose}")
    said = analysis.description.own_costs()
    if typed:
        said.append(f"Added to those: {_some(typed)}." if said else f"{_some(typed)}.")
    if valuation.price_year and analysis.has_records and analysis.records.cohort.account.money_used:
        are = "Dated bills are" if analysis.settings.data.inflate_bills else "Bills are not"
        said.append(f"{are} brought to {valuation.price_year} prices.")
    return " ".join(said) or "None given."


def _unit_costs(analysis: Analysis) -> str:
    """Of the items that cost most."""
    if not valuing.has_counts(analysis):
        return ""
    found, valuation = analysis.records.pricing.unit_costs, analysis.settings.valuation
    sizes, said = np.abs(breakdown.category_means(analysis)).max(axis=0), []
    for item in sorted(found.in_use, key=lambda item: -sizes[item]):
        entry, cost = valuation.unit_costs[found.in_use[item]], valuing.unit_costs(analysis)[item]
        of_year = f"from {entry.year}" if entry.year not in (None, valuation.price_year) else ""
        origin = ", ".join(filter(None, (entry.source, of_year)))
        said.append(f"{found.names[item]} {valuing.unit_cost(analysis, cost)}{f' ({origin})' * bool(origin)}")
    year = f"In {valuation.price_year} prices: " * bool(valuation.price_year)
    return f"{year}{_some(said, 3)}." * bool(said)


def _price_per(scale: float, currency: str, value: float) -> str:
    return exact_money(value / scale, currency)


def _effects(analysis: Analysis) -> str:
    clauses = analysis.description.effects(analysis.horizon)
    return f"{capitalised(_some(clauses, 3))}." if clauses else ""


def _utilities(verdict: Verdict) -> str:
    analysis = verdict.analysis
    if analysis.compares_costs_alone:
        return "Not counted: costs alone are compared."
    if verdict.appraisal.unit != "QALY":
        return "Not counted: every year alive counts the same."
    if not analysis.diagram.states:
        return ""
    living = analysis.diagram.is_living
    valuation = analysis.settings.valuation
    is_measured = np.array([prices.is_measured[living] for prices in analysis.model_prices])
    limits = np.array([utilities_at(behind(analysis.model), valuation, pick)[0] for pick in (min, max)])
    lowest, highest = np.where(is_measured, limits[..., living].round(2), limits[..., living])
    ranges = [
        list(dict.fromkeys(map(to_two_places, ends)))
        for ends in zip(lowest.min(axis=0), highest.max(axis=0), strict=True)
    ]
    is_by_arm = np.ptp([lowest, highest], axis=1).any() and any(ends[1:] for ends in ranges)
    why = ", by the arm" if is_by_arm else ""
    shown = [
        f"{state} between {' and '.join(ends)} over time"
        if is_timed and ends[1:]
        else f"{state} {' to '.join(ends)}"
        for state, ends, is_timed in zip(
            analysis.diagram.living, ranges, np.max(highest - lowest, axis=0) > 0, strict=True
        )
    ]
    source = "Partly measured" if is_measured.any() else "Set by the analyst"
    items = dict.fromkeys(
        item.name for item in valuation.schedule if item.utility or formula_of(item.utility)
    )
    return (
        f"{_some(shown, 6)}{why} (1 is full health). "
        + ("Measured in the study" if is_measured.all() else source)
        + f", and changed for {listing(items, 3)}" * bool(items)
        + ", and falling with age" * analysis.settings.population.utility_by_age
        + "."
        + (f" From {scored}." if (scored := valuing.value_set(analysis)) else "")
    )


def _past_the_data(analysis: Analysis) -> Iterator[str]:
    if analysis.curves_from is None or analysis.lifetime is None:
        return
    settings, in_force = analysis.lifetime.settings, analysis.lifetime.in_force
    when = "carry on" if analysis.curves_from or analysis.panel else "are used from the start"
    yield f"{carried_by(analysis).capitalize()} {when}."
    if len(analysis.arms) > 1:
        is_waning = settings.waning and settings.waning[0] < analysis.horizon
        fate = (
            f"is gone by {duration(in_force(settings.waning[1]), 3)}"
            if settings.waning and is_waning
            else "lasts"
        )
        yield f"The effect of treatment {fate}."
    if settings.cure and settings.cure.after < analysis.horizon:
        yield (
            f"Those still in {settings.cure.state} at {duration(in_force(settings.cure.after), 3)} are cured."
        )
    ratio, general = analysis.settings.population.mortality_ratio, analysis.description.population
    if analysis.lifetime.expected and general and general.table:
        country = COUNTRIES.get(built_in_name(analysis.settings.population.life_tables[0]) or "")
        times = f"{in_digits(ratio)} times " * (ratio != 1)
        yield (
            f"Death rates are tied to {times}those of the general "
            f"population{f' ({country})' * bool(country)}"
            + ", but only as a floor, which can overstate survival" * bool(analysis.panel)
            + "."
        )
    else:
        yield f"The {carried_by(analysis)} do not allow for old age."


def _some(items: list[str], most: int = _MOST_LISTED) -> str:
    return "; ".join(items[:most]) + f"; and {len(items) - most} more" * (len(items) > most)
