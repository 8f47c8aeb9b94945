"""Costs between visits that are not level in time, or not what was spent since the row before."""

import numpy as np
import pytest
from panel_trials import COSTS, DIAGRAM, paths, visits

from npvcore import analyse

PANEL = {"data": {"layout": "panel"}, "time_unit": "years", "diagram": DIAGRAM, "horizon": 4}


def costs_of(results):
    return np.array([arm["npv"]["estimate"] for arm in results.to_dict()["arms"].values()])


def test_a_drug_for_two_years_is_found_and_then_costs_what_its_typed_price_does():
    rows = visits(paths(400, 1), 1, costs=COSTS)
    drug = 9000 * (rows.arm == "New") * rows.time.clip(upper=2).groupby(rows.id).diff().fillna(0)
    billed = analyse(rows.assign(cost=rows.cost + drug), **PANEL, discount_rate=0.03)
    remedy = billed.to_dict()["checks"]["accrual"]["remedy"]
    assert remedy == {"model": {"intervals": [2]}}
    item = {"name": "Drug", "arm": "New", "cost": 9000, "until": 2}
    typed = analyse(rows, **PANEL, discount_rate=0.03, schedule=[item])
    assert typed.to_dict()["checks"]["accrual"]["status"] == "ok"
    billed, typed = billed.revised(**remedy), typed.revised(**remedy)
    assert billed.to_dict()["checks"]["accrual"]["status"] == "ok"
    extra = (billed.table("state_costs").New - typed.table("state_costs").New).to_numpy()
    assert extra == pytest.approx([0, 0, 0, 9000], abs=1e-3)
    population = {"life_table": "uk-2019", "age": 60, "sex": 0.5}
    for change in (
        lambda results: results.revised(horizon=1.3),
        lambda results: results.extrapolated(population=population),
        lambda results: results.as_cohort_model(),
    ):
        assert costs_of(change(billed)) == pytest.approx(costs_of(change(typed)), rel=1e-4)


@pytest.mark.parametrize(("total", "kind"), [("cumsum", "running total"), ("sum", "whole total")])
def test_totals_on_the_rows_are_warned_of(total, kind):
    rows = visits(paths(100, 2), 2, costs=COSTS, noise=0)
    assert not any(kind in text for text in analyse(rows, **PANEL).warnings)
    rows["cost"] = rows.groupby("id").cost.transform(total)
    assert any(kind in text for text in analyse(rows, **PANEL).warnings)


def test_a_blank_past_cover_is_unknown():
    rows = visits(paths(200, 3), 3, jitter=0, costs=COSTS).assign(until=lambda rows: 1 + rows.id % 5)
    rows["cost"] = rows.cost.where(rows.time <= rows.until)
    covered, left_out = (
        analyse(rows, **PANEL | {"data": {"layout": "panel", **data}})
        for data in ({"columns": {"cost_until": "until"}}, {"blank_costs": "mean"})
    )
    assert costs_of(covered) == pytest.approx(costs_of(left_out))
