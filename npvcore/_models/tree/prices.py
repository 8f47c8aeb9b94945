"""The quantities of a tree's arms, and their prices.

An arm of the tree may send patients to several arms of the model, each with prices of its own. So it has the
model's quantities for all its patients, in their usual places; then again for those in each arm of the model,
which are what is priced; and last its own payoffs.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats
from npvcore._valuation.prices import Prices
from npvcore._valuation.quantities import QuantityLayout


class TreeLayout(QuantityLayout):
    def __init__(self, inner: QuantityLayout, arms: int, streams: int) -> None:
        vars(self).update(vars(inner))
        self.inner = inner
        self.by_arm = inner.size + np.arange(arms * inner.size).reshape(arms, inner.size)
        self.first_own = (1 + arms) * inner.size
        self.size = self.first_own + streams + 2
        self.own_costs, self.payoffs = np.split(np.arange(self.first_own, self.size), [streams])


@dataclass(frozen=True)
class TreePrices:
    """They are the same for every arm of the tree."""

    of_model: list[Prices]
    """Of its arms that are entered."""
    layout: TreeLayout
    has_income: bool

    def streams(self, layout: QuantityLayout) -> Floats:
        rows = self._placed(prices.streams(self.layout.inner) for prices in self.of_model)
        return np.vstack([rows, layout.units(self.layout.own_costs)])

    def outcomes(self, layout: QuantityLayout) -> Floats:
        rows = self._placed(prices.outcomes(self.layout.inner) for prices in self.of_model)
        rows[0, self.layout.own_costs] = 1
        rows[[1, 2], layout.payoffs] = 1
        return rows

    def categories(self, layout: QuantityLayout) -> Floats:
        rows = self._placed(prices.categories(self.layout.inner) for prices in self.of_model)
        rows[-1, self.layout.own_costs] = 1
        return rows

    def use(self, layout: QuantityLayout) -> Floats:
        return self._placed(prices.use(self.layout.inner) for prices in self.of_model)

    def utility_items(self, layout: QuantityLayout) -> dict[str, Floats]:
        every = [prices.utility_items(self.layout.inner) for prices in self.of_model]
        nothing = np.zeros(self.layout.inner.size)
        return {
            name: self._placed(items.get(name, nothing)[None] for items in every)[0]
            for name in dict.fromkeys(name for items in every for name in items)
        }

    def _placed(self, by_arm: Iterable[Floats]) -> Floats:
        layout = self.layout
        around = layout.inner.size, layout.size - layout.first_own
        return np.pad(np.hstack(list(by_arm)), ((0, 0), around))
