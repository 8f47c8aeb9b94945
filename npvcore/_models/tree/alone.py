"""What stands behind a tree that is alone: no states and no time, and only the prices paid at the start."""

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.diagram import NO_STATES
from npvcore._core.flows import Start
from npvcore._errors import Finding, Path, Remedy, listing, refusal
from npvcore._models.description import Description
from npvcore._models.span import Span
from npvcore._parameters.parameter import Parameter, Values
from npvcore._settings.names import name_of
from npvcore._settings.parsing import as_dict
from npvcore._settings.schema import Settings, Valuation
from npvcore._valuation.discounting import Rates
from npvcore._valuation.prices import Prices
from npvcore._valuation.quantities import QuantityLayout
from npvcore._valuation.uncertainty import Sampled

_OF_STATES = ("utilities", "state_costs", "transition_costs", "schedule")
_OF_MODELS = ("data", "diagram", "model", "extrapolation", "population", "checks", "output")


class NoModel:
    states = None
    from_records = None
    layout = QuantityLayout(NO_STATES, 0)

    def __init__(self, settings: Settings) -> None:
        assert settings.tree is not None
        self._settings, self.arms = settings, settings.tree.arms
        _refuse_what_needs_a_model(settings)
        self.parameters: list[Parameter] = []
        end = max((float(branch.time) for branch in settings.tree.branches), default=0.0) or 1.0
        self.span = Span(end, end, end, end, has_horizon=False)

    def describe(self) -> Description:
        return Description(self._settings)

    def warnings(self) -> list[Finding]:
        raw = as_dict(self._settings)
        keys = (
            ("valuation", "measured_utilities"),
            ("valuation", "missing_shift"),
            ("inference", "bootstrap"),
        )
        paths: list[Path] = [(name,) for name in _OF_MODELS if name in raw]
        paths += [(section, key) for section, key in keys if key in raw.get(section, {})]
        text = (
            "These settings are for a Markov model or patients' records, and a tree alone does not use them: "
            f"{listing(map('.'.join, paths), 20)}."
        )
        return [Finding(text, (Remedy("Remove them", dict.fromkeys(paths)),))] if paths else []

    def prices(self, valuation: Valuation) -> list[Prices]:
        return [Prices.of(valuation, arm, NO_STATES) for arm in self.arms]

    def evaluate(self, values: Values, rates: Rates, start: Start | None = None) -> Floats:
        return self.quantities(np.ones(1), rates).swapaxes(0, 1)

    def quantities(self, horizons: Floats, rates: Rates, start: Start | None = None) -> Floats:
        return np.tile(self.layout.units(np.array([self.layout.one])), (len(self.arms), len(horizons), 1))

    def sampled(
        self, contrasts: Floats | None, horizons: Floats, rates: Rates, start: Start | None = None
    ) -> list[Sampled]:
        found = Sampled(self.quantities(np.ones(1), rates)[:, 0], None)
        return [found if contrasts is None else found.projected(contrasts)] * len(horizons)


def _refuse_what_needs_a_model(settings: Settings) -> None:
    valuation = settings.valuation
    tables = {("valuation",): valuation} | {
        ("valuation", "arms", arm): one for arm, one in valuation.arms.items()
    }
    paths: list[Path] = [
        (*path, key) for path, one in tables.items() for key in _OF_STATES if getattr(one, key, None)
    ]
    paths += [("outside_arms",)] * bool(settings.outside_arms)
    if paths:
        text = (
            f"A tree alone has no states and no patients, so it cannot use {listing(map(name_of, paths))}. "
            "Put costs and QALYs on its branches, or add a model behind it."
        )
        raise refusal(Finding(text, (Remedy("Do without", dict.fromkeys(paths)),)))
    if len(kept := [one for one in settings.decision.parameters if one.kind != "horizon"]) < len(
        settings.decision.parameters
    ):
        remedy = Remedy.setting("Remove that range", "decision.parameters", list(map(as_dict, kept)) or None)
        raise refusal(Finding("A tree alone has no horizon, so that cannot have a range.", (remedy,)))
