"""The results under every sound family and the other clock, and how much of them lies past the data."""

from dataclasses import dataclass

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._arrays import Floats
from npvcore._errors import InputError, findings_of, listing
from npvcore._settings.parsing import changed
from npvcore._settings.schema import FAMILIES, FamilyName, Inference, Settings


@dataclass(frozen=True)
class Alternative:
    family: FamilyName | None
    """None for the chosen curves, on the other clock."""
    analysis: Analysis | None
    remark: str
    """Why there is no analysis, or the moves on which the family is unsound and the best one stands in."""


def by_family(analysis: Analysis) -> list[Alternative]:
    """Each family on every move on which it is sound."""
    lifetime = analysis.lifetime
    assert lifetime is not None

    def under(name: FamilyName) -> Alternative:
        fitted = [move for move, each in zip(lifetime.arrows, lifetime.chosen, strict=True) if any(each)]
        unsound = [move for move in fitted if not move.is_sound(name)]
        if len(unsound) == len(fitted):
            return Alternative(name, None, "Unsound on every move.")
        others = [{"from": move.ends[0], "to": move.ends[1], "family": "auto"} for move in unsound]
        settings = changed(_bare(analysis), extrapolation={"family": name, "transitions": others})
        return _attempt(analysis, name, settings, listing(move.label for move in unsound))

    return analysis.memo.get("families", lambda: [under(name) for name in FAMILIES])


def on_other_clock(analysis: Analysis) -> Alternative | None:
    """On the study's clock if any state's restarts, and otherwise with all of them restarting."""
    assert analysis.lifetime is not None
    diagram = analysis.diagram
    entered = [diagram.states[state] for state in np.intersect1d(diagram.sources, diagram.targets)]
    if not entered:
        return None
    reset = [] if set(entered) & set(analysis.lifetime.settings.reset) else entered
    remark = f"Clock restarts in {listing(reset, 2)}" if reset else "On the study's clock"
    settings = changed(_bare(analysis), extrapolation={"reset": reset})
    found = analysis.memo.get("other clock", lambda: _attempt(analysis, None, settings, remark))
    return found if found.analysis else None


def outcomes(analysis: Analysis, horizon: float | None = None) -> Floats:
    """Shape (arms, 3): the NPV, QALYs and life-years, with no errors."""
    values = analysis.values
    if horizon is not None:
        values = analysis.model.quantities(np.array([horizon]), analysis.rates)[:, 0]
    return np.array(
        [
            prices.outcomes(analysis.layout) @ of_arm
            for prices, of_arm in zip(analysis.prices, values, strict=True)
        ]
    )


def survival(analysis: Analysis, times: Floats) -> Floats:
    """Shape (arms, times)."""
    return analysis.model.occupancy(times) @ analysis.diagram.is_living


def past_the_data(analysis: Analysis) -> tuple[float, float]:
    """The gain of the headline's comparison, or one arm's own effect: in all, and its part past the data.

    With curves throughout, the data end where the curves would usually take over.
    """
    appraisal = Appraisal.of(analysis)
    whole, seen = (
        outcomes(analysis, horizon)[:, appraisal.effect_row]
        for horizon in (None, min(analysis.data_horizon, analysis.horizon))
    )
    contrast = np.ones(1)
    if appraisal.rivals:
        contrast = np.subtract(*np.eye(len(whole))[list(appraisal.headline_pair)])
    return float(contrast @ whole), float(contrast @ (whole - seen))


def _bare(analysis: Analysis) -> Settings:
    return analysis.settings.model_copy(update={"scenarios": {}, "inference": Inference()})


def _attempt(analysis: Analysis, name: FamilyName | None, settings: Settings, remark: str) -> Alternative:
    try:
        return Alternative(name, analysis.under(settings), remark)
    except InputError as error:
        return Alternative(name, None, findings_of(error)[0].text)
