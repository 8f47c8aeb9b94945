"""The one seam under all results: a model answers for all its arms, in discounted quantities.

States over time and patients' records are capabilities, which a model may lack. *Contrasts* have the shape
(arms, results, quantities).
"""

from collections.abc import Callable, Sequence
from typing import Protocol

from npvcore._arrays import Floats
from npvcore._core.flows import Start
from npvcore._errors import Finding
from npvcore._estimation.bootstrap import Progress
from npvcore._models.description import Description
from npvcore._models.from_records.model import RecordsModel
from npvcore._models.from_records.records import Records
from npvcore._models.span import Span
from npvcore._parameters.parameter import Parameter, Values
from npvcore._settings.schema import Settings, Valuation
from npvcore._valuation.discounting import Rates
from npvcore._valuation.prices import Coefficients, Prices
from npvcore._valuation.quantities import QuantityLayout
from npvcore._valuation.uncertainty import Sampled, SampledOccupancy


class DecisionModel(Protocol):
    arms: tuple[str, ...]
    layout: QuantityLayout
    """Where each quantity stands. It holds the diagram, which is `NO_STATES` for a model that has none."""
    span: Span

    @property
    def parameters(self) -> list[Parameter]:
        """Its own inputs, as against the prices. Its errors are those of their draws, from `draws.drawn`."""

    @property
    def states(self) -> "StatesOverTime | None": ...

    @property
    def from_records(self) -> "FromRecords | None": ...

    def describe(self) -> Description: ...

    def warnings(self) -> list[Finding]:
        """Each with its setting, or with the section of the settings in which it is mended."""

    def prices(self, valuation: Valuation) -> Sequence[Coefficients]:
        """Each arm's, for a valuation that differs from the model's own in its amounts alone."""

    def evaluate(self, values: Values, rates: Rates) -> Floats:
        """Shape (rows, arms, quantities), at the horizon, with other values of the numbers of ``parameters``.

        With no values there is one row, the estimate.
        """

    def quantities(self, horizons: Floats, rates: Rates) -> Floats:
        """The estimates up to each horizon, shape (arms, horizons, quantities)."""

    def sampled(self, contrasts: Floats | None, horizons: Floats, rates: Rates) -> list[Sampled]:
        """With their uncertainty, at each horizon: the contrasts, or with none the quantities themselves."""


class PlainModel(DecisionModel, Protocol):
    """One that is no tree, so that each arm has prices of its own."""

    def prices(self, valuation: Valuation) -> list[Prices]: ...


class StatesOverTime(Protocol):
    """Where the patients are, and what follows from any state and time; with no ``start``, from its own."""

    start: Start

    def known_until(self, start: Start | None = None) -> Floats:
        """The longest horizon of each arm; −∞ where nothing that follows the start can be estimated."""

    def occupancy(self, times: Floats, start: Start | None = None) -> Floats:
        """Shape (arms, times, states); NaN where it is not known."""

    def sampled_occupancy(
        self, states: Floats, times: Floats, start: Start | None = None
    ) -> SampledOccupancy:
        """The probability of being in any of the states that are marked with 1."""

    def evaluate(self, values: Values, rates: Rates, start: Start | None = None) -> Floats: ...

    def quantities(self, horizons: Floats, rates: Rates, start: Start | None = None) -> Floats: ...

    def sampled(
        self, contrasts: Floats | None, horizons: Floats, rates: Rates, start: Start | None = None
    ) -> list[Sampled]: ...


class FromRecords(Protocol):
    """A model that is estimated from patients, and whose errors are theirs."""

    like: tuple[int, ...]
    """For each arm, the one that it borrows from, which is itself unless it is an external comparator."""

    @property
    def trial(self) -> RecordsModel:
        """The model of the arms that have patients."""

    def resampled(self, wait: bool, progress: Progress | None) -> DecisionModel:
        """With the bootstrap that the settings ask for. One that has not been run starts only on ``wait``."""

    def sampled_jointly(self, contrasts: Floats, horizons: Floats, rates: Rates) -> Sampled:
        """The contrasts at the first horizon, then at the second, and so on, with all their covariances."""


Builder = Callable[[Settings], DecisionModel]


def records_of(model: DecisionModel) -> Records | None:
    """The patients, their weights and the fits."""
    return model.from_records.trial.records if model.from_records else None


def rates_of(model: DecisionModel, valuation: Valuation) -> Rates:
    """The discounting, with any fall in utility as the model's patients age."""
    described = model.describe()
    return Rates.of(
        valuation, described.population.ageing if described.population else None, described.begins
    )
