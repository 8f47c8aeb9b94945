"""A disease with constant intensities and known mean costs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.diagram import Diagram
from npvcore._errors import InputError
from npvcore._settings.parsing import parse
from npvcore._valuation.prices import Prices


@dataclass(frozen=True, kw_only=True)
class Process:
    """What happens to the patients of one arm. Times are years.

    Parameters
    ----------
    rates : the intensity a year of each arrow, as ``{("Well", "Ill"): 0.2}``.
    start : the share of patients who start in each state; by default all start in the first.
    state_costs : the mean cost a year in each state.
    transition_costs : the mean cost of each arrow.
    utilities : the worth of a year in each state; 1 for a living state that has none.
    cost_variation : the coefficient of variation of each cost. Costs are log-normal, and half of their
        log-variance is shared by a patient's costs.
    hazard_effect, cost_effect : the log ratio of every intensity and of every cost, for each unit of a
        standard normal covariate ``x``.
    frailty : from 0 to under 1. An unseen half of the patients has every intensity multiplied by
        ``1 + frailty``, and the other half by ``1 - frailty``, so the process is not Markov.
    """

    rates: Mapping[tuple[str, str], float]
    start: Mapping[str, float] = field(default_factory=dict)
    state_costs: Mapping[str, float] = field(default_factory=dict)
    transition_costs: Mapping[tuple[str, str], float] = field(default_factory=dict)
    utilities: Mapping[str, float] = field(default_factory=dict)
    cost_variation: float = 0.0
    hazard_effect: float = 0.0
    cost_effect: float = 0.0
    frailty: float = 0.0

    def __post_init__(self) -> None:
        if not self.rates:
            raise InputError("The process has no arrows. Give at least one, with its rate.")
        for name, values in (("rate", self.rates.values()), ("starting share", self.start.values())):
            if not all(math.isfinite(value) and value >= 0 for value in values):
                raise InputError(f"Every {name} must be a number of 0 or more. Correct it.")
        if self.start and not math.isclose(sum(self.start.values()), 1, abs_tol=1e-9):
            raise InputError("The starting shares must add up to 1. Correct them.")
        if not (0 <= self.frailty < 1 and 0 <= self.cost_variation < math.inf):
            raise InputError("frailty must be from 0 to under 1, and cost_variation 0 or more. Correct them.")
        Model.of(self)


@dataclass(frozen=True)
class Model:
    """A process as arrays, in the order of its diagram."""

    diagram: Diagram
    rates: Floats
    start: Floats
    prices: Prices

    @classmethod
    def of(cls, process: Process) -> "Model":
        diagram = Diagram.of(list(dict.fromkeys(s for arrow in process.rates for s in arrow)), process.rates)
        start = np.zeros(len(diagram.states))
        for state, share in (process.start or {diagram.states[0]: 1.0}).items():
            start[diagram.state(state, "the starting shares")] = share
        valuation = {
            "state_costs": process.state_costs,
            "utilities": process.utilities,
            "transition_costs": [
                {"from": a, "to": b, "cost": c} for (a, b), c in process.transition_costs.items()
            ],
        }
        prices = Prices.of(parse({"valuation": valuation}).valuation, "", diagram)
        return cls(
            diagram, np.array([process.rates[arrow] for arrow in diagram.arrows], dtype=float), start, prices
        )

    @property
    def matrix(self) -> Floats:
        """The intensities between states, with zeros on the diagonal."""
        matrix = np.zeros((len(self.start),) * 2)
        matrix[self.diagram.sources, self.diagram.targets] = self.rates
        return matrix
