import trial_files as files
from helpers import table
from playwright.sync_api import expect


def test_a_trial_units_workbook_by_clicks_alone(visit, server, tmp_path):
    p = files.patients()
    progressed, direct = p.progressed.sum(), (p.died & ~p.progressed).sum()
    visitor = visit(f"{server}/data")
    visitor.upload(files.write_workbook(p, tmp_path / "unit.xlsx", coded=True))
    visitor.sees(f"{p.died.sum()} deaths")
    visitor.sees(f"{(~p.died).sum()} deaths")
    expect(visitor.main.get_by_text("Use these data")).to_have_count(0)
    visitor.click('2 means "Dead"')
    visitor.click("Use these data")
    visitor.sees("In use: unit.xlsx")
    visitor.sees(f"{progressed} from Progression-free to Progressed, {direct} from Progression-free to Dead")
    visitor.sees(f"with {p.died.sum()} deaths")
    visitor.sees("£600 a patient")

    visitor.click("Change how it is read, or add bills or scores")
    visitor.click("More")
    visitor.page.get_by_text("Event 1 includes death").click()
    visitor.sees(f"{progressed + direct} from Progression-free to Progressed")


def test_admissions_that_recur_by_clicks_alone(visit, server, tmp_path):
    rows = files.admissions()
    rows.to_csv(tmp_path / "admissions.csv", index=False)
    visitor = visit(f"{server}/data")
    visitor.upload(tmp_path / "admissions.csv")
    visitor.click("None of these")
    visitor.sees("Event 2: happened")
    visitor.click("Back to the answers")
    visitor.main.get_by_role("button", name="is an event that can recur").first.click()
    visitor.settle()
    visitor.click("Use these data")
    visitor.sees("In use: admissions.csv")
    visitor.sees(
        f"{(rows.status == 1).sum()} from Alive to Event 1, {(rows.status == 2).sum()} from Alive to Dead"
    )


def test_a_remedy_is_a_button_in_a_refusal_and_in_a_warning(visit, server, tmp_path):
    stays = table(
        "id,from,to,start,stop,drug_cost\n1,Well,Relapse,0,1,8\n1,Relapse,Dead,1,2,0\n2,Well,Relaspe,0,1,2\n2,Relapse,,1,3,0"
    )
    stays.to_csv(tmp_path / "slip.csv", index=False)
    visitor = visit(f"{server}/data")
    visitor.upload(tmp_path / "slip.csv")
    expect(visitor.main).not_to_contain_text("data.labels")
    visitor.click('Read "Relaspe" as "Relapse"')
    visitor.click("Use these data")
    visitor.go("Overview")
    visitor.click('Count "drug_cost" as the cost')
    expect(visitor.main).not_to_contain_text("Not counted as money")
    visitor.go("Data")
    visitor.sees("Costs add up to 10")
