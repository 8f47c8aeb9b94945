"""What is said of visits, against counts made from the file itself."""

import numpy as np
import pandas as pd
import pytest
from panel_trials import COSTS, DIAGRAM, paths, visits

import npvcore
from npvcore._analysis.study import Study
from npvcore._data.files.file import File
from npvcore._reporting.exhibits import data
from npvcore._reporting.understanding import understanding
from npvcore._settings.parsing import parse

ROWS = visits(paths(60, 1), 1, unknown=0.1, costs=COSTS).round(4)


def read(rows, **keys):
    settings = parse({"data": {"layout": "panel", "time_unit": "years", **keys}, "diagram": DIAGRAM})
    return Study(File("visits.csv", rows.to_csv(index=False).encode())).cohort(settings), settings


def test_the_pairs_are_counted_and_no_transition():
    found = npvcore.analyse(ROWS, data={"layout": "panel"}, time_unit="years", horizon=4, diagram=DIAGRAM)
    before = ROWS.state.ffill().groupby(ROWS.id).shift()
    pairs = pd.crosstab(before, ROWS.state.fillna("?")).loc[["Well", "Ill"], ["Well", "Ill", "Dead", "?"]]
    assert found.table("transitions").iloc[:, 1:].to_numpy().tolist() == pairs.to_numpy().tolist()
    seen = ROWS[ROWS.state.isin(["Well", "Ill"])]
    assert found.table("patients")["Visits"].tolist() == seen.groupby("arm").size().tolist()
    said = " ".join(understanding(*read(ROWS)))
    changes = pairs.Ill.Well + pairs.Well.Ill
    assert (
        f"{len(seen)} visits" in said and f"{len(seen) - 60} pairs of successive visits, {changes} " in said
    )
    assert "Transitions" not in said and "bills" not in said


@pytest.mark.parametrize(
    "keys", [{"columns": {"stop": "end"}}, {"exclude": ["3"]}, {"closing": 8}, {"origin": 1.5, "closing": 8}]
)
def test_the_rows_and_the_money_add_up(keys):
    again = ROWS[ROWS.state == "Dead"].head(2).assign(time=9, cost=0)
    rows = pd.concat([ROWS, again, ROWS.head(1).assign(id=99, cost=50)])
    rows["end"] = np.where(rows.id == 99, 2, np.nan)
    table = data.account_table(read(rows, exact_states=["Dead"], **keys)[0]).frame().set_index("What")
    used, added, lost = (table.filter(regex=name, axis=0) for name in ("s used", "added", "out: rows"))
    assert used.Rows.sum() + lost.Rows.sum() - added.Rows.sum() == len(rows)
    lost = table.filter(like="Left out", axis=0)
    assert table.Money["Money used"] + lost.Money.sum() == pytest.approx(rows.cost.sum())


def test_timelines_have_a_dot_for_each_state_seen_and_no_stay():
    rows = ROWS[ROWS.id < 15]
    dots = {one.name: one.x for one in data.timelines_chart(read(rows)[0]).series if one.in_legend}
    assert len(dots) == 3
    for state, times in rows.time.groupby(rows.state):
        assert np.sort(dots[state]) == pytest.approx(np.sort(times))
