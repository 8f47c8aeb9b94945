"""The one seam under all results: a model answers for all its arms, in discounted quantities."""

from collections.abc import Callable
from typing import Protocol

from npvcore._arrays import Floats, Mask
from npvcore._core.diagram import Diagram
from npvcore._core.flows import Start
from npvcore._errors import Finding
from npvcore._estimation.bootstrap import Progress
from npvcore._models.from_records.records import Records
from npvcore._models.span import Span
from npvcore._parameters.parameter import Parameter, Values
from npvcore._settings.schema import Settings, Valuation
from npvcore._valuation.discounting import Rates
from npvcore._valuation.prices import Prices
from npvcore._valuation.quantities import QuantityLayout
from npvcore._valuation.uncertainty import Sampled, SampledOccupancy


class DecisionModel(Protocol):
    """*Contrasts* have the shape (arms, results, quantities). With no ``start``, it is the model's own."""

    arms: tuple[str, ...]
    diagram: Diagram
    layout: QuantityLayout
    start: Start
    span: Span
    replicates: int
    """Of a bootstrap that the errors come from, or 0."""
    like: tuple[int, ...]
    """For each arm, the one that it borrows from, which unless it is from outside the trial is itself."""

    @property
    def parameters(self) -> list[Parameter]:
        """Its own inputs, as against the prices. Its errors are those of their draws, from `draws.drawn`."""

    @property
    def records(self) -> Records | None:
        """The patients, their weights and the fits; None for a model that has no patients."""

    def warnings(self) -> list[Finding]: ...

    def notes(self) -> list[str]: ...

    def prices(self, valuation: Valuation) -> list[Prices]:
        """Each arm's, for a valuation that differs from the model's own in its amounts alone."""

    def rates(self, valuation: Valuation) -> Rates: ...

    def to_horizon(self, horizon: float | None) -> "DecisionModel": ...

    def resampled(self, wait: bool, progress: Progress | None) -> "DecisionModel":
        """With the bootstrap that the settings ask for. One that has not been run starts only on ``wait``."""

    def max_horizon(self, start: Start | None = None) -> Floats:
        """Shape (arms,)."""

    def knows(self, start: Start) -> Mask:
        """The arms for which what follows a start can be estimated."""

    def quantities(self, horizons: Floats, rates: Rates, start: Start | None = None) -> Floats:
        """Shape (arms, horizons, quantities), as ``layout`` orders them."""

    def evaluate(self, values: Values, rates: Rates) -> Floats:
        """Shape (rows, arms, quantities), at the horizon, with other values of the numbers of ``parameters``.

        With no values there is one row, the estimate.
        """

    def occupancy(self, times: Floats, start: Start | None = None) -> Floats:
        """Shape (arms, times, states); NaN where it is not known."""

    def sampled(
        self, contrasts: Floats | None, horizons: Floats, rates: Rates, start: Start | None = None
    ) -> list[Sampled]:
        """At each horizon: the contrasts, or with none the quantities themselves."""

    def sampled_jointly(self, contrasts: Floats, horizons: Floats, rates: Rates) -> Sampled:
        """The contrasts at the first horizon, then at the second, and so on."""

    def sampled_occupancy(
        self, states: Floats, times: Floats, start: Start | None = None
    ) -> SampledOccupancy:
        """The probability of being in any of the states that are marked with 1."""


Builder = Callable[[Settings], DecisionModel]
