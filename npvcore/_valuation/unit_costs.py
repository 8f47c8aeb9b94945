"""What one of each item costs, in the price year and from the perspective that are chosen.

The observed costs are estimated at the typed unit costs. So each item's count is a quantity too, and any
other unit cost adds its difference times that count, with nothing estimated again.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._data.files.cells import name_key
from npvcore._data.histories.histories import BILLED
from npvcore._errors import Finding, Remedy, counted, listing, refusal, unknown_name
from npvcore._settings.schema import UnitCost, Valuation
from npvcore._valuation.quantities import QuantityLayout

KEY = "valuation.unit_costs"


@dataclass(frozen=True, eq=False)
class UnitCosts:
    """Of a cohort's categories of cost, of which the first ``items`` are counted and the rest are money."""

    valuation: Valuation
    categories: tuple[str, ...]
    items: int

    @property
    def names(self) -> tuple[str, ...]:
        return self.categories[: self.items]

    @cached_property
    def entries(self) -> list[int | None]:
        """Each item's position in the valuation's list."""
        position = {name_key(entry.item): at for at, entry in enumerate(self.valuation.unit_costs)}
        return [position.get(name_key(name)) for name in self.names]

    @cached_property
    def is_excluded(self) -> list[bool]:
        """Of each category. An item's bills in money go with it."""
        names = set(map(name_key, self.valuation.excluded_categories))
        return [bool({name_key(one), name_key(one.removesuffix(BILLED))} & names) for one in self.categories]

    @cached_property
    def in_use(self) -> dict[int, int]:
        """For each item that is not excluded and has a unit cost, the position of that."""
        return {
            item: at
            for item, at in enumerate(self.entries)
            if at is not None
            and self.valuation.unit_costs[at].cost is not None
            and not self.is_excluded[item]
        }

    @property
    def unpriced(self) -> list[str]:
        return [
            name
            for item, name in enumerate(self.names)
            if not (item in self.in_use or self.is_excluded[item])
        ]

    @property
    def unused(self) -> list[UnitCost]:
        """The entries that are of no item."""
        found = set(self.entries)
        return [entry for at, entry in enumerate(self.valuation.unit_costs) if at not in found]

    @cached_property
    def worth(self) -> Floats:
        """Of one of each category. Whatever leaves that unknown is refused."""
        self._refuse_unfit()
        return np.append(self.at(self.valuation), np.logical_not(self.is_excluded[self.items :]))

    @cached_property
    def free(self) -> tuple[int, ...]:
        """The items that cost nothing, and whose counts the costs therefore cannot tell."""
        return tuple(np.flatnonzero(self.worth[: self.items] == 0).tolist())

    def at(self, valuation: Valuation) -> Floats:
        """Each item's, in a valuation that differs from this one in its amounts alone."""
        found, entries = np.zeros(self.items), valuation.unit_costs
        found[list(self.in_use)] = [entries[at].cost for at in self.in_use.values()]
        return found * self.inflation

    @cached_property
    def inflation(self) -> Floats:
        """Of each item's unit cost."""
        found, entries = np.ones(self.items), self.valuation.unit_costs
        found[list(self.in_use)] = [
            self.valuation.to_price_year(entries[at].year) for at in self.in_use.values()
        ]
        return found

    def counts(self, layout: QuantityLayout) -> tuple[Ints, Floats]:
        """For each item: the place of a quantity, and what turns that into its discounted count."""
        places, worth = layout.category_cost[: self.items].copy(), self.worth[: self.items]
        places[list(self.free)] = layout.free_counts
        return places, 1 / np.where(worth, worth, 1)

    def _refuse_unfit(self) -> None:
        valuation = self.valuation
        known = {name_key(name) for one in self.categories for name in (one, one.removesuffix(BILLED))}
        for name in (name for name in valuation.excluded_categories if name_key(name) not in known):
            text = str(unknown_name("item or category", name, self.categories, "those that are left out"))
            others = [other for other in valuation.excluded_categories if other != name]
            raise refusal(
                Finding.choice(text, "valuation.excluded_categories", {"Take it off": others}, "warning")
            )
        times = Counter(name_key(entry.item) for entry in valuation.unit_costs)
        if twice := [name for name in self.names if times[name_key(name)] > 1]:
            text = f"There is more than one unit cost for {listing(twice)}. Keep one for each item."
            raise refusal(Finding(text, setting=KEY))
        if unpriced := self.unpriced:
            raise refusal(self._on_unpriced(unpriced))
        entries = [valuation.unit_costs[at] for at in self.in_use.values()]
        if lacking := [entry for entry in entries if math.isnan(valuation.to_price_year(entry.year))]:
            whose = f"The unit cost of {listing(f'{entry.item} ({entry.year})' for entry in lacking)}"
            if valuation.price_year is None:
                text = f"{whose} has a year, and there is no price year to bring it to. Give one."
                raise refusal(Finding(text, setting="valuation.price_year"))
            years = listing(valuation.lacking_in_index(entry.year for entry in lacking if entry.year))
            text = f"{whose} needs the price index of {years}, which is not given. Add it to the index."
            raise refusal(Finding(text, setting="valuation.price_index"))

    def _on_unpriced(self, names: Sequence[str]) -> Finding:
        text = (
            f"There is no unit cost for {counted(len(names), 'item')} in the data: {listing(names, 12)}. "
            "Give each its unit cost, or leave it out."
        )
        if spare := [entry.item for entry in self.unused]:
            text += f" These unit costs are of no item, and may be spelt otherwise: {listing(spare)}."
        left_out = [*self.valuation.excluded_categories, *names]
        remedy = Remedy.setting("Leave those out of the costs", "valuation.excluded_categories", left_out)
        in_keys = f"The settings are {KEY} and valuation.excluded_categories."
        return Finding(text, (remedy,), KEY, in_keys=in_keys)


@dataclass(frozen=True)
class ItemPrices:
    """One arm's unit costs, which may be others than the observed costs were estimated at."""

    typed: UnitCosts
    costs: Floats
    shares: Floats
    """(streams of the diagram, items): where each is used. They place a change in its cost, and no more."""

    def use(self, layout: QuantityLayout) -> Floats:
        places, scale = self.typed.counts(layout)
        return layout.units(places) * scale[:, None]

    def add_changes(self, streams: Floats, layout: QuantityLayout) -> None:
        places, scale = self.typed.counts(layout)
        change = self.costs - self.typed.worth[: len(places)]
        streams[: len(self.shares), places] += self.shares * (change * scale)
