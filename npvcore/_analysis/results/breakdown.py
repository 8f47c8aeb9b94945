"""Each arm's cost in parts: by stream, by item and by category of bill, and by the classic estimators."""

from dataclasses import replace

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._arrays import Floats, sparse_if_large
from npvcore._models.records.classic import classic_sampled
from npvcore._models.records.classic_estimators import NAMES
from npvcore._valuation.prices import Prices, streams_of
from npvcore._valuation.uncertainty import Estimate


def streams(analysis: Analysis) -> list[Estimate]:
    """Each arm's, in the order of ``stream_names``."""
    arms = range(len(analysis.arms))
    return analysis.memo.get("streams", lambda: [_of_streams(analysis, arm) for arm in arms])


def categories(analysis: Analysis) -> list[Estimate] | None:
    """Each arm's costs by category of bill, with the typed prices last."""
    if not (analysis.has_records and analysis.records.histories.categories):
        return None
    rows = (prices.categories(analysis.layout) for prices in analysis.prices)
    return analysis.memo.get("categories", lambda: [analysis.costs(*pair) for pair in enumerate(rows)])


def classic(analysis: Analysis) -> list[Estimate]:
    """The classic estimators, with the weights of the analysis, from each arm's own mix of states.

    They are blank past the data, and for an external comparator.
    """
    blank = [Estimate.alone(np.full(len(NAMES), np.nan))] * len(analysis.arms)
    if analysis.curves_from is not None:
        return blank
    trial = analysis.trial
    return trial.memo.get("classic", lambda: _classic(trial)) + blank[len(trial.arms) :]


def _classic(trial: Analysis) -> list[Estimate]:
    pricing = trial.records.pricing
    sampled, is_unknown = classic_sampled(pricing, trial.settings.model, trial.horizon, trial.rates.cost)
    rows = np.eye(len(NAMES))
    return [trial.costs(arm, rows, sampled).blanked(unknown) for arm, unknown in enumerate(is_unknown)]


def whole_streams(analysis: Analysis, arm: int) -> Estimate:
    """Those of the diagram, each with its items."""
    place = {stream: row for row, stream in enumerate(streams_of(analysis.diagram))}
    rows = np.array([place[replace(part, item=None)] for part in analysis.stream_names])
    return _of_streams(analysis, arm, 1.0 * (rows == np.arange(len(place))[:, None]))


def items(analysis: Analysis, arm: int) -> dict[str, dict[str, Estimate]]:
    """For each name in the schedule: its cost, its QALYs, or both."""
    found: dict[str, dict[str, Estimate]] = {}
    for name in dict.fromkeys(part.item for part in analysis.stream_names if part.item):
        parts = np.array([[part.item == name for part in analysis.stream_names]])
        found[name] = {"cost": _of_streams(analysis, arm, parts)[0]}
    for name, row in analysis.prices[arm].utility_items(analysis.layout).items():
        found.setdefault(name, {})["qaly"] = analysis.sampled.of_arm(arm, row[None])[0]
    return found


def stream_differences(analysis: Analysis, b: int, a: int, joining: Floats | None = None) -> Estimate:
    """B minus A for each stream, or each row of ``joining`` (results, streams); last, for the total."""
    rows = (analysis.prices[arm].streams(analysis.layout) for arm in (b, a))
    of_b, of_a = (np.vstack([each if joining is None else joining @ each, each.sum(axis=0)]) for each in rows)
    return analysis.sampled.difference(b, of_b, a, of_a)


def _of_streams(analysis: Analysis, arm: int, joining: Floats | None = None) -> Estimate:
    def rows_of(prices: Prices) -> Floats:
        rows = prices.streams(analysis.layout)
        return rows if joining is None else np.asarray(sparse_if_large(joining) @ rows)

    return analysis.with_drawn_prices(arm, rows_of) or analysis.costs(arm, rows_of(analysis.prices[arm]))
