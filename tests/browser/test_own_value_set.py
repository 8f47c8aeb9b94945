"""From an analysis file that lacks its value set, to a mapping by age, and back to a published set."""

ANALYSIS = """format = 1
[data]
file = "visits.csv"
layout = "visits"
time_unit = "years"
visits = [{ time = 0, eq5d = "first" }, { time = 1, eq5d = "last" }]
[valuation]
horizon = 1
value_set = "tables/mine.csv"
"""
FILES = {
    "analysis.toml": ANALYSIS,
    "visits.csv": "id,age at entry,first,last\n1,50,21111,21111\n2,70,21111,21111\n",
    "mine.csv": "profile,index\n21111,0.642\n",
    "by age.csv": "profile,age,index\n21111,18,0.75\n21111,65,0.32\n",
    "per cent.csv": "profile,index\n21111,64.2\n",
}


def test_a_value_set_is_supplied_replaced_and_mended(server, visit, tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    visitor = visit(f"{server}/data")
    visitor.upload(tmp_path / "analysis.toml")
    visitor.upload(tmp_path / "visits.csv")
    visitor.sees('The value set "tables/mine.csv" is not at hand')
    visitor.click("Use your own value set")
    visitor.upload(tmp_path / "mine.csv", "Upload a value set")
    visitor.click("Use these data")
    visitor.go("Prices")
    visitor.sees("0.642")

    visitor.click("Your own value set or mapping")
    visitor.upload(tmp_path / "per cent.csv", "Upload a value set")
    visitor.sees("divide one out of 100")
    visitor.upload(tmp_path / "by age.csv", "Upload a value set")
    visitor.click('Use "age at entry"')
    visitor.sees("0.535")
    visitor.click("UK, 3 levels")
    visitor.sees("0.850")
    visitor.click("mine.csv")
    visitor.sees("0.642")
