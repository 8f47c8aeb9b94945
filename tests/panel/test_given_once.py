"""What a panel gives once is used throughout, and money that it gives twice is warned of."""

import pytest
from panel_trials import COSTS, DIAGRAM, paths, visits

import npvcore
from npvcore._dashboard.forms.prices.price_rows import rows_of
from npvcore._reporting.exhibits.prices import from_the_data


@pytest.fixture(scope="module")
def rows():
    rows = visits(paths(300, 1), 1, costs=COSTS).sort_values(["id", "time"])
    return rows.assign(age=60 + rows.id % 25)


def fitted(rows, data=(), **settings):
    data = {"layout": "panel", **dict(data)}
    return npvcore.analyse(rows, data=data, diagram=DIAGRAM, time_unit="years", **{"horizon": 2} | settings)


def warns(results, words):
    return any(words in warning for warning in results.warnings)


@pytest.mark.parametrize(
    "settings",
    [
        {"model": {"method": "regression", "covariates": ["age"], "missing": "typical"}},
        {"model": {"weights": "age"}},
        {"model": {"cluster": "age"}},
        {
            "horizon": 30,
            "extrapolation": {},
            "population": {"life_table": "uk-2019", "age": "age", "sex": 0.5},
        },
    ],
)
def test_a_value_on_the_first_row_alone_outlasts_the_origin(rows, settings):
    once = rows.assign(age=rows.age.mask(rows.id.duplicated())).sample(frac=1, random_state=1)
    found, whole = (fitted(one, {"origin": 0.5}, **settings).to_dict()["arms"] for one in (once, rows))
    for arm in whole:
        assert found[arm]["npv"] == pytest.approx(whole[arm]["npv"])


def test_the_same_money_on_the_rows_and_in_a_ledger(rows):
    bills = rows[["id", "time", "cost"]].rename(columns={"time": "start"}).dropna()
    assert warns(fitted(rows, ledger=bills), "both are counted")
    assert not warns(fitted(rows, ledger=bills.assign(cost=bills.cost / 3)), "both are counted")
    two = bills.loc[bills.index.repeat(2)].assign(category=["Care", "Drug"] * len(bills))
    assert warns(fitted(rows, ledger=two), "both are counted")


def test_a_cost_at_a_late_first_visit(rows):
    late = rows[(rows.time > 0) | (rows.id % 2 == 0) | (rows.groupby("id").time.transform("size") < 3)]
    assert warns(fitted(late), "counts as an initial cost")
    assert not warns(fitted(late, {"origin": 2}, horizon=1), "counts as an initial cost")


def test_rows_after_the_close(rows):
    assert warns(fitted(rows, {"closing": 2}), "after the closing date")
    assert not warns(fitted(rows, {"closing": rows.time.max()}), "after the closing date")


def test_a_cohort_model_keeps_the_name_of_the_file(rows, tmp_path):
    rows.to_csv(tmp_path / "Clinic.csv", index=False)
    assert fitted(tmp_path / "Clinic.csv").as_cohort_model()._analysis.study_name == "Clinic"


def test_the_fitted_cost_of_dying_has_its_rows_among_many_arrows():
    analysis = npvcore.demo("heart-failure")._analysis
    found, diagram = from_the_data(analysis), analysis.diagram
    shown = [
        row.where for row in rows_of(analysis.settings.valuation, diagram, "year", found) if row.item in found
    ]
    assert len(diagram.arrows) > 6
    assert {f"{state} → Dead" for state in diagram.living} <= set(shown)
