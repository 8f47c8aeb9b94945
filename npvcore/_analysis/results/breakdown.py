"""Each arm's cost in parts: by stream, by item and by category of bill, and by the classic estimators."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._arrays import Floats, sparse_if_large
from npvcore._models.records.classic import TermsOf, classic_sampled
from npvcore._models.records.classic_estimators import NAMES
from npvcore._parameters.draws import DRAWS
from npvcore._valuation.discounting import UNDISCOUNTED
from npvcore._valuation.prices import Coefficients, Stream
from npvcore._valuation.uncertainty import Estimate, Sampled


def streams(analysis: Analysis) -> list[Estimate]:
    """Each arm's, in the order of ``stream_names``."""
    arms = range(len(analysis.arms))
    return analysis.memo.get("streams", lambda: [_of_streams(analysis, arm) for arm in arms])


def categories(analysis: Analysis) -> list[Estimate] | None:
    """Each arm's costs by category of bill, with the typed prices last."""
    if not (analysis.has_records and analysis.records.histories.categories):
        return None

    def of_arm(arm: int) -> Estimate:
        return _costs(analysis, arm, lambda prices: prices.categories(analysis.layout))

    return analysis.memo.get("categories", lambda: list(map(of_arm, range(len(analysis.arms)))))


def joined_categories(analysis: Analysis, arm: int, joining: Floats) -> Estimate:
    return _costs(analysis, arm, lambda prices: joining @ prices.categories(analysis.layout))


def category_means(analysis: Analysis) -> Floats:
    """Shape (arms, categories), with the typed prices last."""
    pairs = zip(analysis.prices, analysis.values, strict=True)
    return np.array([prices.categories(analysis.layout) @ values for prices, values in pairs])


def typed_means(analysis: Analysis) -> Floats:
    """Shape (arms, streams): the part of each stream that the typed prices make."""
    layout, pairs = analysis.layout, zip(analysis.prices, analysis.values, strict=True)
    return np.array(
        [one.streams(layout) @ (values * (one.categories(layout)[-1] != 0)) for one, values in pairs]
    )


def category_differences(analysis: Analysis, b: int, a: int, joining: Floats) -> Estimate:
    """B minus A for each row of ``joining``; last, for the total."""
    return _differences(
        analysis, b, a, lambda one: sparse_if_large(joining) @ one.categories(analysis.layout)
    )


def use(analysis: Analysis) -> list[Estimate] | None:
    """Each arm's mean count of each item in the data, not discounted."""
    if not (analysis.has_records and analysis.records.histories.items):
        return None
    sampled, rows = _use(analysis), np.eye(analysis.records.histories.items)
    return [sampled.costs(arm, rows, "log") for arm in range(len(analysis.arms))]


def _use(analysis: Analysis) -> Sampled:
    def compute() -> Sampled:
        rows = np.array([prices.use(analysis.layout) for prices in analysis.prices])
        return analysis.model.sampled(rows, np.array([analysis.horizon]), UNDISCOUNTED)[0]

    return analysis.memo.get("use", compute)


def classic(analysis: Analysis) -> list[Estimate]:
    """The classic estimators, with the weights of the analysis, from each arm's own mix of states.

    They are blank past the data, and for an external comparator or an arm of a tree.
    """
    blank = [Estimate.alone(np.full(len(NAMES), np.nan))] * len(analysis.arms)
    if analysis.curves_from is not None or analysis.tree or analysis.panel:
        return blank
    trial = analysis.trial
    return trial.memo.get("classic", lambda: _classic(trial)) + blank[len(trial.arms) :]


def _classic(trial: Analysis) -> list[Estimate]:
    pricing = trial.records.pricing
    model = trial.settings.model
    terms_of = cast(TermsOf, trial.terms)  # With no tree, they are `Prices`.
    sampled, is_unknown = classic_sampled(pricing, terms_of, model, trial.horizon, trial.rates.cost)
    size = sampled.value.shape[1]
    terms = np.eye(size).reshape(-1, len(NAMES), 1, size)
    found = []
    for arm, unknown in enumerate(is_unknown):
        known_prices = trial.costs(arm, terms[0, :, 0], sampled).blanked(unknown)
        found.append(trial.drawn_prices.widened(known_prices, sampled, [arm], terms))
    return found


def whole_names(analysis: Analysis) -> list[Stream]:
    return [stream for stream in analysis.stream_names if stream.item is None]


def whole_streams(analysis: Analysis, arm: int) -> Estimate:
    """Those of the diagram and of any tree, each with its items."""
    place = {stream: row for row, stream in enumerate(whole_names(analysis))}
    rows = np.array([place[replace(part, item=None)] for part in analysis.stream_names])
    return _of_streams(analysis, arm, 1.0 * (rows == np.arange(len(place))[:, None]))


def items(analysis: Analysis, arm: int) -> dict[str, dict[str, Estimate]]:
    """For each name in the schedule: its cost, its QALYs, or both."""
    layout = analysis.layout
    found: dict[str, dict[str, Estimate]] = {}
    if names := dict.fromkeys(part.item for part in analysis.stream_names if part.item):
        parts = np.array([[part.item == name for part in analysis.stream_names] for name in names])
        costs = _of_streams(analysis, arm, 1.0 * parts)
        found = {name: {"cost": costs[row]} for row, name in enumerate(names)}

    def rows_of(prices: Coefficients) -> Floats:
        return np.array(list(prices.utility_items(layout).values()))

    if of_utility := analysis.prices[arm].utility_items(layout):
        qalys = analysis.sampled.of_arm(arm, rows_of(analysis.prices[arm]))
        qalys = analysis.with_drawn_prices(qalys, arm, rows_of)
        for row, name in enumerate(of_utility):
            found.setdefault(name, {})["qaly"] = qalys[row]
    return found


def stream_differences(analysis: Analysis, b: int, a: int, joining: Floats | None = None) -> Estimate:
    """B minus A for each stream, or each row of ``joining`` (results, streams); last, for the total."""

    def rows_of(prices: Coefficients) -> Floats:
        rows = prices.streams(analysis.layout)
        return rows if joining is None else joining @ rows

    return _differences(analysis, b, a, rows_of)


def _differences(analysis: Analysis, b: int, a: int, rows_of: Callable[[Coefficients], Floats]) -> Estimate:
    """As comparisons, they allow for every price that is drawn. The total is the incremental cost."""
    sampled, inputs = analysis.sampled, analysis.inputs
    total = Appraisal.of(analysis).joint.increment(b, a).combine(np.eye(2)[:1])
    if not len(rows := rows_of(analysis.prices[b])):
        return total
    draws = None if analysis.has_records else sampled.replicates
    drawn = inputs.drawn_prices(DRAWS if draws is None else len(draws))
    found = sampled.difference(b, rows, a, rows_of(analysis.prices[a]))
    terms = inputs.terms(drawn, lambda every: np.stack([rows_of(every[b]), -rows_of(every[a])], axis=1))
    return Estimate.joined(analysis.drawing(drawn).widened(found, sampled, [b, a], terms), total)


def _of_streams(analysis: Analysis, arm: int, joining: Floats | None = None) -> Estimate:
    def rows_of(prices: Coefficients) -> Floats:
        rows = prices.streams(analysis.layout)
        return rows if joining is None else np.asarray(sparse_if_large(joining) @ rows)

    return _costs(analysis, arm, rows_of)


def _costs(analysis: Analysis, arm: int, rows_of: Callable[[Coefficients], Floats]) -> Estimate:
    return analysis.with_drawn_prices(analysis.costs(arm, rows_of(analysis.prices[arm])), arm, rows_of)
