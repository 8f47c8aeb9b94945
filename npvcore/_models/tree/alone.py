"""What stands behind a tree that is alone: no states and no time, and only the prices paid at the start."""

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.diagram import NO_STATES
from npvcore._errors import Finding
from npvcore._models.description import Description
from npvcore._models.span import Span
from npvcore._parameters.parameter import Parameter, Values
from npvcore._settings.schema import Settings, Valuation
from npvcore._valuation.discounting import Rates
from npvcore._valuation.prices import Prices
from npvcore._valuation.quantities import QuantityLayout
from npvcore._valuation.uncertainty import Sampled


class NoModel:
    states = None
    from_records = None
    layout = QuantityLayout(NO_STATES, 0)

    def __init__(self, settings: Settings) -> None:
        assert settings.tree is not None
        self._settings, self.arms = settings, settings.tree.arms
        self.parameters: list[Parameter] = []
        end = max((float(branch.time) for branch in settings.tree.branches), default=0.0) or 1.0
        self.span = Span(end, end, end, end, has_horizon=False)

    def describe(self) -> Description:
        return Description(self._settings)

    def warnings(self) -> list[Finding]:
        return []

    def prices(self, valuation: Valuation) -> list[Prices]:
        return [Prices.of(valuation, arm, NO_STATES) for arm in self.arms]

    def evaluate(self, values: Values, rates: Rates) -> Floats:
        return self.quantities(np.ones(1), rates).swapaxes(0, 1)

    def quantities(self, horizons: Floats, rates: Rates) -> Floats:
        return np.tile(self.layout.units(np.array([self.layout.one])), (len(self.arms), len(horizons), 1))

    def sampled(self, contrasts: Floats | None, horizons: Floats, rates: Rates) -> list[Sampled]:
        found = Sampled(self.quantities(np.ones(1), rates)[:, 0], None)
        return [found if contrasts is None else found.projected(contrasts)] * len(horizons)
