"""What are the inputs, where are they from, and how sure are they? CHEERS 2022 asks this as its item 22."""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.places import place_in_words, section_at
from npvcore._errors import listing
from npvcore._formulas.formula import Worked, formula_of
from npvcore._models.markov.numbers import subject_of
from npvcore._parameters.extents import Extents
from npvcore._parameters.parameter import Number, Parameter
from npvcore._reporting.exhibits.exhibit import exhibit
from npvcore._reporting.exhibits.prices import when_due
from npvcore._reporting.exhibits.valuing import how_valued, value_set
from npvcore._reporting.table import Column, Table
from npvcore._settings.schema import Item, Settings, TransitionCost
from npvcore._settings.section import Place
from npvcore._words import in_digits, lowered, period_in_words

_NOT_STATED = "Not stated"
_MOST_USES = 3
_LONGEST_WORD = 30


class _Input(NamedTuple):
    label: str
    value: float
    low: float | None = None
    high: float | None = None
    distribution: str = "Fixed"
    source: str = _NOT_STATED
    meaning: str = ""
    unit: str = ""
    uses: Sequence[str] = ()


@exhibit()
def inputs_table(analysis: Analysis, in_full: bool = False) -> Table:
    """Every number that was typed. ``in_full``, an input's meaning and unit have columns of their own."""
    counted = analysis.inputs.counted(analysis.inputs.table)
    rows = [row for parameter in counted for row in _rows(analysis, parameter)]
    rows += [*_unvaried(analysis.settings, bool(analysis.tree)), *_free_items(analysis)]
    if in_full:
        first = [
            Column("Input", [row.label for row in rows]),
            Column("Meaning", [row.meaning for row in rows]),
            Column("Unit", [row.unit for row in rows]),
        ]
    else:
        first = [Column("Input", [_heading(row.label, row.meaning, row.unit) for row in rows])]
    uses = [_some(row.uses, len(row.uses) if in_full else _MOST_USES) for row in rows]
    columns = [
        *first,
        Column("Value", [row.value for row in rows], in_digits),
        Column("Low", [row.low for row in rows], in_digits),
        Column("High", [row.high for row in rows], in_digits),
        Column("Distribution", [row.distribution for row in rows]),
        *([Column("Used in", uses)] if in_full or any(uses) else []),
        Column("Source", [row.source for row in rows]),
    ]
    notes = ["As CHEERS 2022 asks (item 22). Low and high are the range in the one-way sensitivity analysis."]
    notes += analysis.description.on_its_numbers()
    if analysis.has_records:
        notes.append("What is estimated from the records is not listed. Prices add to any costs in them.")
    notes += how_valued(analysis)
    if unused := analysis.inputs.named.unused:
        notes.append(f"Not used, and not listed: {listing(unused)}.")
    return Table("Table of inputs", columns, " ".join(notes))


@exhibit()
def formulas_table(analysis: Analysis, in_full: bool = False) -> Table:
    """The parameters and the settings that follow from others, each with what it comes to."""
    settings, named = analysis.settings, analysis.inputs.named
    extents = Extents.of(settings, analysis.horizon)

    def row(what: str, amount: Worked, entry: Any) -> tuple[str, str, float | str | None, str]:
        value = extents.in_words(amount, _short, entry) if amount.formula.times else float(amount)
        source = "" if isinstance(entry, TransitionCost) else getattr(entry, "source", "")
        return what, _breakable(amount.formula.text), value, source

    rows = []
    for name, entry in settings.parameters.items():
        if isinstance(entry.value, str) and named.uses(name):
            what = _heading(name, entry.label, entry.unit)
            rows.append(row(what, settings.scope.worked(entry.value), entry))
    for place, amount in settings.formulas:
        entry = section_at(settings, place)
        unit = "" if str(place[-1]).endswith("discount_rate") else _unit_at(settings, place)
        rows.append(row(_heading(_use(settings, place), "", unit), amount, entry))
    for one in settings.cohort.transitions if settings.cohort else ():
        if one.rest:
            rows.append((f"Probability of {subject_of(one)}", "All who are left", None, one.source))
    columns = [
        Column("What", [what for what, *_ in rows]),
        Column("Formula", [text for _, text, *_ in rows]),
        Column("Value", [value for *_, value, _ in rows], in_digits),
    ]
    if in_full or any(source for *_, source in rows):
        columns.append(Column("Source", [source for *_, source in rows]))
    note = "Each is at the inputs' values, and follows them in every sensitivity analysis."
    return Table("Formulas", columns, note)


@exhibit()
def correlations_table(analysis: Analysis) -> Table:
    """Each pair of parameters that is correlated."""
    rows = []
    for block, entry in zip(analysis.inputs.named.blocks, analysis.settings.correlations, strict=True):
        for one, other in combinations(range(len(block.names)), 2):
            if correlation := float(block.correlations[one, other]):
                covariance = entry.square[one][other] if entry.covariance else None
                source = entry.source or _NOT_STATED
                rows.append((block.names[one], block.names[other], correlation, covariance, source))
    headings = ("Parameter", "With", "Correlation", "Covariance", "Source")
    columns = [Column(name, [row[at] for row in rows], _short) for at, name in enumerate(headings)]
    note = "Each keeps its own distribution, and their normal scores are correlated (a Gaussian copula)."
    return Table("Correlations", columns, note)


@exhibit()
def look_up_table(analysis: Analysis) -> Table:
    unused = analysis.inputs.named.unused_tables
    tables = {name: table for name, table in analysis.settings.tables.items() if name not in unused}
    rows = [(name, key, value) for name, table in tables.items() for key, value in table]
    headings = ("Table", "From", "Value")
    columns = [Column(name, [row[at] for row in rows], in_digits) for at, name in enumerate(headings)]
    return Table("Look-up tables", columns, "A value holds from its row's key up to the next.")


def _rows(analysis: Analysis, parameter: Parameter) -> Iterator[_Input]:
    """One for each of its different numbers, as the phases of an item are."""
    settings, named = analysis.settings, analysis.inputs.named
    entry = settings.parameters[str(parameter.id.name)] if parameter.id.kind == "parameter" else None
    scale = 100 if parameter.unit == "percent" and not entry else 1
    is_correlated = bool(parameter.loadings) or bool(
        entry and any(parameter.id.name in block.names for block in named.blocks)
    )
    ends = parameter.at(np.array(parameter.ends))
    alike: dict[_Input, list[str]] = {}
    for number in parameter.numbers:
        low, high = sorted(scale * ends[number])
        row = _Input(
            parameter.label,
            scale * (parameter.value if number is parameter.numbers[0] else number.value),
            float(low),
            float(high),
            _distribution(parameter, number) + (", correlated" if is_correlated else ""),
            number.source or parameter.source or _usual_source(analysis, number),
            entry.label if entry else "",
            entry.unit if entry else _unit_at(settings, number.place),
        )
        uses = alike.setdefault(row, [])
        if entry:
            uses += [_use(settings, place) for place in named.uses(str(parameter.id.name))]
        elif number.place and (number.id.kind == "number" or len(parameter.numbers) > 1):
            use = _use(settings, number.place)
            uses += [] if parameter.label.startswith(use) else [use]
    yield from (row._replace(uses=tuple(dict.fromkeys(uses))) for row, uses in alike.items())


def _unvaried(settings: Settings, has_tree: bool) -> Iterator[_Input]:
    """The numbers that no sensitivity analysis moves: the starting mix, and an arm's own price of 0."""
    amounts: dict[Place, float] = {}
    for state, share in settings.cohort.start.items() if settings.cohort and not has_tree else ():
        amounts["cohort", "start", state] = share
    for arm, table in settings.valuation.arms.items():
        own: dict[Place, float | None] = {("initial_cost",): table.initial_cost}
        own |= {("state_costs", state): cost for state, cost in table.state_costs.items()}
        own |= {("transition_costs", one.source, one.to): one.cost for one in table.transition_costs}
        amounts |= {("valuation", "arms", arm, *keys): cost for keys, cost in own.items() if cost == 0}
    for place, amount in amounts.items():
        if not formula_of(amount):
            yield _Input(place_in_words(settings, place), amount)


def _free_items(analysis: Analysis) -> Iterator[_Input]:
    settings = analysis.settings
    for at in analysis.records.pricing.unit_costs.in_use.values() if analysis.has_records else ():
        if not ((entry := settings.valuation.unit_costs[at]).cost or formula_of(entry.cost)):
            source = entry.source or settings.report.price_source or _NOT_STATED
            yield _Input(entry.label, 0.0, source=source)


def _distribution(parameter: Parameter, number: Number) -> str:
    if number.place[:1] == ("measured",):
        return "Estimated"
    if parameter.distribution and number is parameter.numbers[0]:
        return parameter.distribution.in_words
    if parameter.has_given_distribution:
        return "In proportion to the first"
    return number.distribution.in_words if number.distribution else "Fixed"


def _usual_source(analysis: Analysis, number: Number) -> str:
    """For a number that has none of its own."""
    settings = analysis.settings
    if number.id.kind == "discount_rate" and settings.valuation.given_discount_rate is None:
        return "A default"
    sources = {"money": settings.report.price_source, "utility": settings.report.utility_source}
    if number.place[:1] == ("measured",):
        sources["utility"] = sources["utility"] or value_set(analysis)
    return sources.get(number.unit) or _NOT_STATED


def _use(settings: Settings, place: Place) -> str:
    """With an item's times, if it has several phases."""
    text, entry = place_in_words(settings, place), section_at(settings, place)
    if isinstance(entry, Item) and sum(item.name == entry.name for item in settings.valuation.schedule) > 1:
        return f"{text}, {lowered(when_due(entry))}"
    return text


def _unit_at(settings: Settings, place: Place) -> str:
    currency = settings.valuation.currency
    match place:
        case ("valuation", "schedule", int(at), key):
            item = settings.valuation.schedule[at]
            if key == "cost":
                return f"{currency} a {item.per}" if item.at is None else currency
            return "" if item.at is None else "QALYs"
        case ("valuation", "unit_costs", int(at), _):
            year = settings.valuation.unit_costs[at].year or settings.valuation.price_year
            return currency + f", {year} prices" * bool(year)
        case ("valuation", "discount_rate" | "effect_discount_rate"):
            return "% a year"
        case ("valuation", "arms", _, key, *_) | ("valuation", key, *_):
            return currency if str(key).endswith(("cost", "costs")) else ""
        case ("cohort", "moves", _, "probability") if settings.cohort and settings.cohort.cycle:
            return f"in {period_in_words(settings.cohort.cycle)}"
        case ("tree", "branches", _, "cost"):
            return currency
        case ("tree", "branches", _, "time"):
            return "years"
        case ("cohort", "moves", _, "rate"):
            return "a year"
    return ""


def _heading(label: str, meaning: str, unit: str) -> str:
    text = f"{label}: {meaning}" if meaning else label
    if not unit:
        return text
    return f"{text}, {unit}" if text.endswith(")") else f"{text} ({unit})"


def _some(uses: Sequence[str], most: int) -> str:
    more = [f"and {len(uses) - most} more"] if len(uses) > most else []
    return "; ".join([*uses[:most], *more])


def _short(value: float) -> str:
    return in_digits(value, 3)


def _breakable(formula: str) -> str:
    """With spaces between its operations, if it would otherwise be too long for a line."""
    if max(map(len, formula.split())) <= _LONGEST_WORD:
        return formula
    return re.sub(r"\s*(?<!\d[eE])(\*\*|[-+*/,])\s*", r" \1 ", formula).replace(" , ", ", ").strip()
