"""From a file of visits to the answer."""

from panel_trials import COSTS, paths, visits


def test_a_file_of_visits_becomes_a_result(visit, server, tmp_path):
    rows = visits(paths(150, 1), 1, costs=COSTS).drop(columns="x").rename(columns={"time": "years"})
    rows.round(4).to_csv(tmp_path / "clinic.csv", index=False)
    visitor = visit(server)
    visitor.click("Use your own data")
    visitor.upload(tmp_path / "clinic.csv")
    visitor.click("Keep these arrows")
    visitor.sees(f"seen at {rows.state.isin(['Well', 'Ill']).sum():,} visits")
    visitor.sees("From one visit to the next")
    visitor.click("Use these data")
    visitor.click("See the answer")
    visitor.sees("life-year")
    visitor.go("Diagram")
    visitor.sees("the arrows have no counts")
    assert visitor.main.get_by_text("Keep these arrows").count() == 0
