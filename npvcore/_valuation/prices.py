"""Typed prices and utilities, and the streams that they make of the quantities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from npvcore._arrays import Floats, Mask
from npvcore._core.diagram import Diagram, arrow_label
from npvcore._core.flows import PaymentWindow
from npvcore._errors import InputError, listing, unknown_name
from npvcore._formulas.formula import Formula, following_formula
from npvcore._settings.data import UNITS_PER_YEAR
from npvcore._settings.schema import ArmPrices, Item, Valuation
from npvcore._valuation.quantities import QuantityLayout
from npvcore._valuation.schedule import arrows_of, charges, cost_parts
from npvcore._valuation.unit_costs import ItemPrices


@dataclass(frozen=True)
class Stream:
    kind: str
    """One of initial, sojourn, transition and tree."""
    states: tuple[str, ...] = ()
    """For a branch of a tree its end, after its origin if that is needed to tell it from another."""
    item: str | None = None
    """For the part of a stream that the items of one name are."""

    @property
    def label(self) -> str:
        if self.item is not None:
            where = f"in {self.states[0]}" if self.kind == "sojourn" else arrow_label(*self.states)
            return f"{self.item} ({where})"
        if self.kind == "tree":
            return " → ".join(self.states)
        if self.kind == "initial":
            return "At the start"
        return f"While in {self.states[0]}" if self.kind == "sojourn" else arrow_label(*self.states)


def streams_of(diagram: Diagram, items: Sequence[Item] = ()) -> list[Stream]:
    return [
        Stream("initial"),
        *(Stream("sojourn", (state,)) for state in diagram.living),
        *(Stream("transition", arrow) for arrow in diagram.arrows),
        *(
            Stream("transition" if where[1:] else "sojourn", where, name)
            for name, where in cost_parts(items, diagram)
        ),
    ]


class FormulaPrice(NamedTuple):
    """A price or a utility that follows parameters or time."""

    formula: Formula
    value: float
    stream: Stream | None
    """None for a utility."""
    on: tuple[str, int] | PaymentWindow
    """What it is the price of: a window, or one of a layout's kinds of quantity with a state or an arrow."""
    item: str | None = None
    scale: float = 1.0
    """From its own unit of time to a year."""

    def base(self, layout: QuantityLayout) -> int:
        """The place of that quantity."""
        if isinstance(self.on, PaymentWindow):
            return layout.place_of(self.on)
        return int(np.atleast_1d(getattr(layout, self.on[0]))[self.on[1]])

    def carry(self, row: Floats, layout: QuantityLayout) -> None:
        """If the model applies it, take its quantity in place of the plain one."""
        base = self.base(layout)
        if (place := layout.formulas.get((base, self.formula))) is not None:
            row[base] -= self.value * self.scale
            row[place] += self.scale


def _formula_prices(
    valuation: Valuation, arm: str, diagram: Diagram, origin: float
) -> Iterator[FormulaPrice]:
    plain: dict[tuple[str, int], tuple[float | None, Stream | None]] = {}
    for table in (valuation, valuation.arms.get(arm, ArmPrices())):
        if table.initial_cost is not None:
            plain["one", 0] = table.initial_cost, Stream("initial")
        for state in diagram.living:
            if state in table.state_costs:
                plain["cost_time", diagram.states.index(state)] = (
                    table.state_costs[state],
                    Stream("sojourn", (state,)),
                )
            if state in table.utilities:
                plain["effect_time", diagram.states.index(state)] = table.utilities[state], None
        for entry in table.transition_costs:
            ends = entry.source, entry.to
            plain["transitions", diagram.arrows.index(ends)] = entry.cost, Stream("transition", ends)
    for on, (amount, stream) in plain.items():
        if formula := following_formula(amount):
            yield FormulaPrice(formula, amount or 0.0, stream, on)
    for item in (item for item in valuation.schedule if item.arm in (None, arm)):
        if formula := following_formula(item.cost):
            cost = FormulaPrice(
                formula, item.cost or 0.0, None, ("one", 0), item.name, UNITS_PER_YEAR[f"{item.per}s"]
            )
            for arrow in arrows_of(item, diagram):
                yield cost._replace(
                    stream=Stream("transition", diagram.arrows[arrow], item.name), on=("transitions", arrow)
                )
            for window, _ in charges(item.without("utility"), diagram, origin):
                yield cost._replace(
                    stream=Stream("sojourn", (diagram.states[window.state],), item.name), on=window
                )
        if formula := following_formula(item.utility):
            for window, _ in charges(item.without("cost"), diagram, origin):
                yield FormulaPrice(formula, item.utility or 0.0, None, window, item.name)


class Coefficients(Protocol):
    """What turns the quantities of an arm of the decision into results, as `Prices` explains."""

    @property
    def has_income(self) -> bool: ...

    def streams(self, layout: QuantityLayout) -> Floats: ...

    def utility_items(self, layout: QuantityLayout) -> dict[str, Floats]: ...

    def outcomes(self, layout: QuantityLayout) -> Floats: ...

    def categories(self, layout: QuantityLayout) -> Floats: ...

    def use(self, layout: QuantityLayout) -> Floats: ...


@dataclass(frozen=True)
class Prices:
    """One arm's prices. The methods give the coefficients that turn quantities into results."""

    initial: float
    per_year: Floats
    per_transition: Floats
    utility: Floats
    is_measured: Mask
    """The states whose utility comes from scores."""
    charges: list[tuple[str, PaymentWindow, float]]
    """From the arm's items, each with its name."""
    on_transitions: list[tuple[str, int, float]]
    """From its items that are the cost of a transition: the name, the arrow and the amount."""
    parts: list[tuple[str, tuple[str, ...]]]
    missing_shift: float
    formulas: Sequence[FormulaPrice] = ()
    """The fields above have their values; of one that depends on time, that in the first cycle."""
    items: ItemPrices | None = None
    """If the data count any."""

    @classmethod
    def of(
        cls, valuation: Valuation, arm: str, diagram: Diagram, scored: Mask | None = None, origin: float = 0.0
    ) -> "Prices":
        """``scored`` marks the states that have scores. A typed utility replaces them."""
        is_measured = (
            np.zeros(len(diagram.states), dtype=bool) if scored is None else scored & diagram.is_living
        )
        initial = 0.0
        per_year, per_transition = np.zeros(len(diagram.states)), np.zeros(len(diagram.arrows))
        utility = np.ones(len(diagram.states))
        for table, where in (
            (valuation, "valuation"),
            (valuation.arms.get(arm, ArmPrices()), f"valuation.arms.{arm}"),
        ):
            initial = initial if table.initial_cost is None else table.initial_cost
            for state, price in table.state_costs.items():
                per_year[diagram.state(state, f"{where}.state_costs")] = price
            for state, value in table.utilities.items():
                utility[diagram.state(state, f"{where}.utilities")] = value
                is_measured[diagram.states.index(state)] = False
            arrows = [
                diagram.arrow(e.source, e.to, f"{where}.transition_costs") for e in table.transition_costs
            ]
            if len(set(arrows)) < len(arrows):
                raise InputError(f"{where}.transition_costs prices one arrow twice. Keep one entry for it.")
            per_transition[arrows] = [entry.cost for entry in table.transition_costs]
        items = [item for item in valuation.schedule if item.arm in (None, arm)]
        paid = [(item.name, *each) for item in items for each in charges(item, diagram, origin)]
        on_transitions = [
            (item.name, arrow, item.cost or 0) for item in items for arrow in arrows_of(item, diagram)
        ]
        living, parts = diagram.is_living, cost_parts(valuation.schedule, diagram)
        return cls(
            initial,
            per_year * living,
            per_transition,
            utility * (living & ~is_measured),
            is_measured,
            paid,
            on_transitions,
            parts,
            valuation.missing_shift,
            list(_formula_prices(valuation, arm, diagram, origin)),
        )

    @property
    def of_each_transition(self) -> Floats:
        """Shape (arrows,): the plain price with those of the items."""
        whole = self.per_transition.copy()
        for _, arrow, amount in self.on_transitions:
            whole[arrow] += amount
        return whole

    @property
    def are_any(self) -> bool:
        has_formulas = any(one.stream for one in self.formulas)
        return bool(
            self.initial or self.per_year.any() or self.per_transition.any() or self.parts or has_formulas
        )

    @property
    def has_income(self) -> bool:
        of_items = any(amount < 0 and not window.is_effect for _, window, amount in self.charges)
        of_items |= any(amount < 0 for *_, amount in self.on_transitions)
        return (
            of_items or self.initial < 0 or bool((self.per_year < 0).any() or (self.per_transition < 0).any())
        )

    def streams(self, layout: QuantityLayout) -> Floats:
        """One row for each of ``streams_of``."""
        living = np.flatnonzero(layout.diagram.is_living)
        first_transition, first_item = 1 + len(living), 1 + len(living) + len(self.per_transition)
        stays, transitions = np.arange(1, first_transition), np.arange(first_transition, first_item)
        rows = np.zeros((first_item + len(self.parts), layout.size))
        rows[0, layout.one], rows[0, layout.initial_cost] = self.initial, 1
        rows[0, layout.opening_transitions] = self.per_transition
        rows[stays, layout.cost_time[living]] = self.per_year[living]
        rows[stays, layout.sojourn_cost[living]] = 1
        rows[transitions, layout.transitions], rows[transitions, layout.transition_cost] = (
            self.per_transition,
            1,
        )
        if self.items:
            self.items.add_changes(rows, layout)
        places = {part: place for place, part in enumerate(self.parts)}
        for name, window, amount in self.charges:
            if not window.is_effect:
                part = places[name, (layout.diagram.states[window.state],)]
                rows[first_item + part, layout.place_of(window)] += amount
        for name, arrow, amount in self.on_transitions:
            part = places[name, layout.diagram.arrows[arrow]]
            rows[first_item + part, [layout.transitions[arrow], layout.opening_transitions[arrow]]] += amount
        if layout.formulas:
            streams = streams_of(layout.diagram)
            for one in self.formulas:
                if one.stream and one.item is None:
                    one.carry(rows[streams.index(one.stream)], layout)
                elif one.stream:
                    one.carry(rows[first_item + places[str(one.item), one.stream.states]], layout)
        return rows

    def utility_items(self, layout: QuantityLayout) -> dict[str, Floats]:
        """The QALYs of the items of each name."""
        rows: dict[str, Floats] = {}
        for name, window, amount in self.charges:
            if window.is_effect:
                rows.setdefault(name, np.zeros(layout.size))[layout.place_of(window)] += amount
        for one in self.formulas:
            if one.item is not None and one.stream is None:
                one.carry(rows[one.item], layout)
        return rows

    def outcomes(self, layout: QuantityLayout) -> Floats:
        """Three rows: the NPV, QALYs and life-years."""
        rows = np.zeros((3, layout.size))
        rows[0] = self.streams(layout).sum(axis=0)
        rows[1, layout.effect_time] = self.utility
        for one in self.formulas:
            if one.item is None and one.stream is None:
                one.carry(rows[1], layout)
        rows[1, layout.measured] = self.is_measured[: len(layout.measured)]
        rows[1, layout.filled] = self.missing_shift * self.is_measured[: len(layout.filled)]
        rows[1] += sum(self.utility_items(layout).values())
        rows[2, layout.life_time] = layout.diagram.is_living
        for row, place in enumerate(layout.payoffs, start=1):
            rows[row, place] = 1
        return rows

    def categories(self, layout: QuantityLayout) -> Floats:
        """One row for each category of bill, and a last one for the typed prices."""
        typed = self.streams(layout).sum(axis=0)
        typed[layout.initial_cost] = typed[layout.sojourn_cost] = typed[layout.transition_cost] = 0
        typed[layout.category_cost] = typed[layout.free_counts] = 0
        rows = np.vstack([layout.units(layout.category_cost), typed])
        if self.items:
            rows[: len(self.items.costs)] = self.items.costs[:, None] * self.items.use(layout)
        return rows

    def use(self, layout: QuantityLayout) -> Floats:
        """One row for the count of each item in the data, which is discounted as the quantities are."""
        return self.items.use(layout) if self.items else np.zeros((0, layout.size))


def without_utility(valuation: Valuation, arms: Sequence[str], states: Sequence[str]) -> list[str]:
    """Those of the states that have none typed in some arm."""
    by_arm = [valuation.utilities | valuation.arms.get(arm, ArmPrices()).utilities for arm in arms]
    return [state for state in states if any(state not in utilities for utilities in by_arm)]


def price_warnings(valuation: Valuation, arms: Sequence[str], diagram: Diagram) -> list[str]:
    """Refuse an unknown arm, and say which entries have no effect or look wrong."""
    for arm in valuation.arms:
        if arm not in arms:
            raise unknown_name("arm", arm, arms, "valuation.arms")
    tables = [valuation, *valuation.arms.values()]
    entries = [entry for table in tables for entry in (*table.utilities.items(), *table.state_costs.items())]
    idle = dict.fromkeys(state for state, value in entries if value and state in diagram.absorbing)
    above_one = dict.fromkeys(s for table in tables for s, value in table.utilities.items() if value > 1)
    return [
        text.format(listing(states))
        for states, text in (
            (idle, "Nothing accrues in an absorbing state, so the price or utility of {} is not used."),
            (above_one, "The utility of {} is above 1, which is full health. Check it."),
        )
        if states
    ]
