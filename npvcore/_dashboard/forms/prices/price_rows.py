"""Every typed price and utility as the rows of one table, and back."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from npvcore._core.diagram import Diagram, arrow_label
from npvcore._dashboard.state.amounts import number_or_formula
from npvcore._dashboard.widgets.times import in_words, typed_time
from npvcore._data.files.numbers import typed_amount, typed_ratio
from npvcore._errors import InputError
from npvcore._formulas.formula import Worked
from npvcore._formulas.writing import Amount, before_multiplying, multiplied
from npvcore._settings.data import UNITS_PER_YEAR
from npvcore._settings.schema import ArmPrices, Item, Valuation

ALL_ARMS, ANY_STATE, AT_THE_START = "All arms", "Any living state", "At the start"
UTILITY, CHANGE, ONCE = "Utility of the state", "Change in utility", "Cost, once"
RUNNING = {f"Cost a {period}": period for period in ("year", "month", "week", "day")}
KINDS = (*RUNNING, ONCE, UTILITY, CHANGE, "QALYs, once")
NEVER = "Nobody stops early"
_ANY = "Any state"
_MOST_BLANK_TRANSITIONS = 6
CLOCKS = {"The start": "study", "Entering the state": "state"}


@dataclass(frozen=True)
class Row:
    """A row with no name is a plain price or utility. One with a name is an item, which adds to those."""

    name: str | None = None
    kind: str | None = None
    amount: Amount | None = None
    where: str | None = None
    arm: str | None = None
    begins: str | None = None
    ends: str | None = None
    clock: str | None = None
    source: str | None = None
    stops: str | None = None

    @property
    def item(self) -> tuple[str, str] | None:
        """Of a plain row for all arms: whether it is a cost or a utility, and its place."""
        is_shared = self.name is None and self.arm == ALL_ARMS and self.where is not None
        return ("utility" if self.kind == UTILITY else "cost", str(self.where)) if is_shared else None

    @property
    def in_words(self) -> str:
        times = (f"{word} {time}" for word, time in (("from", self.begins), ("until", self.ends)) if time)
        return " · ".join(filter(None, (self.name, self.kind, self.where, _arm(self), *times)))


def amount_of(kind: object, text: str) -> Amount | None:
    """What is typed in a row of that kind. Only money can be in thousands."""
    is_health = isinstance(kind, str) and not kind.startswith("Cost")
    return number_or_formula(text, typed_ratio if is_health else typed_amount)


def places(diagram: Diagram) -> list[str]:
    return [*diagram.living, ANY_STATE, *_transitions(diagram), AT_THE_START]


def rows_of(
    valuation: Valuation, diagram: Diagram, period: str, found: Collection[tuple[str, str]] = ()
) -> list[Row]:
    """Each state's cost and utility has a row, typed or not, as has a cost of dying that is ``found``.

    Plain prices are shown for one ``period``.
    """
    is_small = len(diagram.arrows) <= _MOST_BLANK_TRANSITIONS
    blank = [
        (a, b)
        for a, b in diagram.arrows
        if is_small or (b not in diagram.living and ("cost", arrow_label(a, b)) in found)
    ]
    rows = list(_plain_rows(valuation, None, diagram, period, blank))
    for arm, table in valuation.arms.items():
        rows += _plain_rows(table, arm, diagram, period)
    return rows + [row for item in valuation.schedule for row in item_rows(item)]


def valuation_of(rows: Sequence[Row], diagram: Diagram) -> dict[str, Any]:
    """The keys of [valuation] that the rows stand for. A row with no amount stands for nothing yet."""
    keys: dict[str, Any] = {
        "initial_cost": None,
        "utilities": {},
        "state_costs": {},
        "transition_costs": [],
        "arms": {},
        "schedule": [],
    }
    seen = set()
    for number, row in enumerate(rows, start=1):
        if row.amount is None:
            continue
        try:
            if not _is_plain(row, diagram):
                keys["schedule"].append(item_of(row, diagram))
                continue
            if (identity := (row.kind == UTILITY, row.where, _arm(row))) in seen:
                text = f"{row.where} has this twice. Give one a name, and it will add to the other."
                raise InputError(text)
            seen.add(identity)
            _add_plain(keys["arms"].setdefault(row.arm, {}) if _arm(row) else keys, row, diagram)
        except InputError as error:
            raise InputError(f"Row {number}: {error}") from None
    return keys


def item_of(row: Row, diagram: Diagram) -> dict[str, Any]:
    if row.kind is None:
        raise InputError("Choose what the amount is.")
    if row.kind == UTILITY:
        raise InputError(
            "A utility is for one whole state, with no name, times or source. For anything else, choose "
            f'"{CHANGE}".'
        )
    state, to = _transitions(diagram).get(
        row.where or "", (row.where if row.where in diagram.living else None, None)
    )
    if to and (row.kind != ONCE or row.begins or row.ends or row.stops not in (None, NEVER)):
        raise InputError(f'The price of a transition is "{ONCE}", with no times. Otherwise choose a state.')
    is_once, begins, ends = row.kind.endswith("once"), typed_time(row.begins), typed_time(row.ends)
    if row.where == AT_THE_START and (begins or not is_once):
        raise InputError(f'What is paid at the start is "{ONCE}", with no times. Otherwise choose a state.')
    return {
        "name": (row.name or row.kind).strip(),
        "arm": _arm(row),
        "state": state,
        "to": to,
        "cost" if row.kind.startswith("Cost") else "utility": row.amount,
        "per": RUNNING.get(row.kind, "year"),
        "at" if is_once else "after": begins or 0.0,
        "until": ends,
        "clock": CLOCKS.get(row.clock or "", "study"),
        "source": row.source or "",
        "stops": row.stops if row.stops != NEVER else None,
    }


def _transitions(diagram: Diagram) -> dict[str, tuple[str | None, str]]:
    """By their labels: each arrow, and then all the arrows into each state."""
    every = [*diagram.arrows, *((None, target) for _, target in diagram.arrows)]
    return {_place(source, target): (source, target) for source, target in every}


def _place(state: str | None, to: str | None) -> str:
    return arrow_label(state or _ANY, to) if to else state or ANY_STATE


def _arm(row: Row) -> str | None:
    return None if row.arm in (None, ALL_ARMS) else row.arm


def _is_plain(row: Row, diagram: Diagram) -> bool:
    if row.name or row.begins or row.ends or row.source or row.stops not in (None, NEVER):
        return False
    if row.kind == ONCE:
        return row.where in (AT_THE_START, *(arrow_label(*arrow) for arrow in diagram.arrows))
    return row.kind in (*RUNNING, UTILITY) and row.where in diagram.living


def _add_plain(table: dict[str, Any], row: Row, diagram: Diagram) -> None:
    assert row.amount is not None
    if row.kind == UTILITY:
        table.setdefault("utilities", {})[row.where] = row.amount
    elif row.kind in RUNNING:
        a_year = multiplied(row.amount, UNITS_PER_YEAR[f"{RUNNING[row.kind]}s"])
        if type(a_year) is float and a_year != row.amount:  # Undoes the rounding in `_for_period`.
            a_year = round(a_year, 6)
        table.setdefault("state_costs", {})[row.where] = a_year
    elif row.where == AT_THE_START:
        table["initial_cost"] = row.amount
    else:
        source, target = _transitions(diagram)[str(row.where)]
        table.setdefault("transition_costs", []).append({"from": source, "to": target, "cost": row.amount})


def _plain_rows(
    table: ArmPrices, arm: str | None, diagram: Diagram, period: str, blank: Collection[tuple[str, str]] = ()
) -> Iterator[Row]:
    for state in diagram.living:
        if arm is None or state in table.state_costs:
            its_period, cost = _for_period(table.state_costs.get(state), period)
            yield Row(None, f"Cost a {its_period}", cost, state, arm or ALL_ARMS)
    for state in diagram.living:
        if arm is None or state in table.utilities:
            yield Row(None, UTILITY, table.utilities.get(state), state, arm or ALL_ARMS)
    transitions = {(entry.source, entry.to): entry.cost for entry in table.transition_costs}
    for arrow in diagram.arrows:
        if arrow in transitions or arrow in blank:
            yield Row(None, ONCE, transitions.get(arrow), arrow_label(*arrow), arm or ALL_ARMS)
    if table.initial_cost is not None:
        yield Row(None, ONCE, table.initial_cost, AT_THE_START, arm or ALL_ARMS)


def _for_period(a_year: float | None, period: str) -> tuple[str, float | None]:
    """A state's cost with the period that it is shown for. A formula that was typed for a year stays so."""
    per_year = UNITS_PER_YEAR[f"{period}s"]
    if not isinstance(a_year, Worked):
        return period, None if a_year is None else round(a_year / per_year, 9)
    shorter = before_multiplying(a_year, per_year)
    return ("year", a_year) if shorter is None else (period, shorter)


def item_rows(item: Item) -> Iterator[Row]:
    is_once = item.at is not None
    clock: str | None = next(label for label, meaning in CLOCKS.items() if meaning == item.clock)
    times = in_words(item.at or item.after or None), in_words(item.until)
    if item.to:
        times, clock = (None, None), None
    kinds = (ONCE, KINDS[-1]) if is_once else (f"Cost a {item.per}", CHANGE)
    for kind, amount in zip(kinds, (item.cost, item.utility), strict=True):
        if amount is not None:
            yield Row(
                item.name,
                kind,
                amount,
                _place(item.state, item.to),
                item.arm or ALL_ARMS,
                *times,
                clock,
                item.source or None,
                item.stops,
            )
