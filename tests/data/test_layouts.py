"""One cohort, written in every layout and file type that can hold it, gives the same results."""

import gzip

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import PRICES, assert_same, process, result, table, tied

import npvcore
from npvcore._analysis.study import Study
from npvcore._data.files.file import File, FrameFile
from npvcore._data.layouts.templates import TEMPLATES
from npvcore._guessing.guess import Guess
from npvcore._settings.parsing import as_dict

ARROWS = [("Well", "Ill"), ("Well", "Dead"), ("Ill", "Dead")]
DIAGRAM = {"states": ["Well", "Ill", "Dead"]}
EVENTS = {"Ill": {"time": "ill", "status": "was_ill"}, "Dead": {"time": "end", "status": "died"}}


@pytest.fixture(scope="module")
def stays():
    arms = {
        name: process(rates=dict(zip(ARROWS, (rate, 0.1, 0.9), strict=True)))
        for name, rate in (("0", 0.5), ("1", 0.3))
    }
    frame = tied(npvcore.simulate(arms, 60, follow_up=(1, 8)))
    assert (frame.start == frame.stop).sum() > 3
    return frame.assign(start=frame.start * 360, stop=frame.stop * 360).drop(columns="x")


@pytest.fixture(scope="module")
def bills(stays):
    lasting, transitions = stays[stays.stop > stays.start], stays[stays.to.notna()]
    return pd.concat(
        [
            pd.DataFrame(
                {"id": lasting.id, "start": lasting.start, "stop": lasting.stop, "cost": lasting.sojourn_cost}
            ),
            pd.DataFrame(
                {"id": transitions.id, "start": transitions.stop, "cost": transitions.transition_cost}
            ),
        ]
    ).round(2)


def arms_of(histories, ledger, data=(), diagram=DIAGRAM):
    return result(histories, ledger=ledger, time_unit="days", data=dict(data), diagram=diagram, **PRICES)[
        "arms"
    ]


@pytest.fixture(scope="module")
def plain(stays):
    return stays.drop(columns=["sojourn_cost", "transition_cost"])


@pytest.fixture(scope="module")
def expected(plain, bills):
    return arms_of(plain, bills)


def as_wide(stays):
    last = stays.groupby("id").last()
    ill = stays[stays.to == "Ill"].set_index("id").stop.reindex(last.index)
    died = stays.id[stays.to == "Dead"]
    columns = {
        "arm": last.arm,
        "ill": ill.fillna(last.stop),
        "was_ill": 1 * ill.notna(),
        "end": last.stop,
        "died": 1 * last.index.isin(died),
    }
    return pd.DataFrame(columns).reset_index()


def as_events(stays):
    first = stays.groupby("id").head(1).assign(time=0.0, state="Well")
    later = stays.assign(time=stays.stop, state=stays.to.fillna(stays["from"]))
    return pd.concat([first, later])[["id", "arm", "time", "state"]]


def as_msdata(stays):
    rows = pd.concat(
        stays[stays["from"] == a].assign(status=lambda s, b=b: 1 * (s.to == b), to=b) for a, b in ARROWS
    )
    return rows.rename(columns={"start": "Tstart", "stop": "Tstop"})


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("convert", "data"),
    [
        (as_wide, {"layout": "wide", "events": EVENTS}),
        (as_events, {"layout": "events"}),
        (as_msdata, {"layout": "msdata"}),
    ],
)
def test_layouts(plain, bills, expected, convert, data, seed):
    assert_same(arms_of(convert(plain).sample(frac=1, random_state=seed), bills, data), expected)


def test_cost_columns_equal_a_ledger(stays):
    lasting = stays.groupby("id").filter(lambda rows: (rows.stop > rows.start).all())
    transitions = lasting[lasting.to.notna()]
    ledger = pd.concat(
        [
            lasting[["id", "start", "stop"]].assign(cost=lasting.sojourn_cost),
            pd.DataFrame(
                {"id": transitions.id, "start": transitions.stop, "cost": transitions.transition_cost}
            ),
        ]
    )
    assert_same(
        arms_of(lasting.drop(columns=["sojourn_cost", "transition_cost"]), ledger), arms_of(lasting, None)
    )


def test_the_cost_history_layout(plain, bills):
    patients = as_wide(plain)
    alive = pd.DataFrame(
        {
            "id": patients.id,
            "arm": patients.arm,
            "from": "Alive",
            "to": np.where(patients.died, "Dead", None),
            "start": 0,
            "stop": patients.end,
        }
    )
    history = bills.merge(patients[["id", "arm"]].assign(delta=patients.died, surv=patients.end))
    assert_same(
        result(history, time_unit="days", data={"layout": "cost-history"})["arms"],
        result(alive, ledger=bills, time_unit="days")["arms"],
    )


@pytest.mark.parametrize(
    "spelling",
    [
        None,
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%d-%b-%Y",
        "%B %d, %Y",
        "%d%b%Y",
        "%Y%m%d",
        "%Y-%m-%dT%H:%M:%S",
    ],
)
def test_calendar_dates(plain, bills, expected, spelling):
    def dated(frame, *columns):
        entry = pd.Timestamp("2015-01-01") + pd.to_timedelta(frame.id * 3, "D")
        dates = {
            column: entry + pd.to_timedelta(frame[column].fillna(frame.get("start", 0)), "D")
            for column in columns
        }
        return frame.assign(
            **{name: days.dt.strftime(spelling) if spelling else days for name, days in dates.items()}
        )

    ledger = dated(bills.reset_index(drop=True), "start", "stop")
    assert_same(arms_of(dated(plain, "start", "stop"), ledger), expected)
    wide = dated(as_wide(plain).assign(start=0), "start", "ill", "end")
    assert_same(arms_of(wide, ledger, {"layout": "wide", "events": EVENTS}), expected)


def renamed(frame):
    """Statistical packages reserve some words, and SAS transport files allow eight letters."""
    return frame.rename(columns={"from": "state", "to": "next"}).fillna({"next": ""})


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "tsv": lambda frame, path: frame.to_csv(path, index=False, sep="\t"),
    "csv.gz": lambda frame, path: path.write_bytes(gzip.compress(frame.to_csv(index=False).encode())),
    "zip": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda frame, path: frame.to_parquet(path, index=False),
    "dta": lambda frame, path: pyreadstat.write_dta(frame, str(path)),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_file_types(tmp_path, plain, bills, expected, ending):
    paths = [tmp_path / f"{name}.{ending}" for name in ("stays", "bills")]
    for frame, path in zip((renamed(plain), bills.reset_index(drop=True)), paths, strict=True):
        WRITERS[ending](frame, path)
    assert_same(arms_of(*paths, {"columns": {"from": "state", "to": "next"}}), expected)


@pytest.mark.parametrize("ending", ["xls", "ods"])
def test_workbooks_saved_by_libreoffice(tmp_path, plain, bills, expected, libreoffice, ending):
    plain.to_excel(tmp_path / "stays.xlsx", index=False)
    assert_same(arms_of(libreoffice(tmp_path / "stays.xlsx", ending), bills), expected)


def test_value_labels_name_the_states(tmp_path, plain, bills, expected):
    codes = {"Well": 1.0, "Ill": 2.0, "Dead": 3.0}
    coded = plain.assign(state=plain["from"].map(codes), next=plain.to.map(codes)).drop(
        columns=["from", "to"]
    )
    labels = {code: name for name, code in codes.items()}
    pyreadstat.write_sav(
        coded, str(tmp_path / "a.sav"), variable_value_labels={"state": labels, "next": labels}
    )
    columns = {"columns": {"from": "state", "to": "next"}}
    assert_same(arms_of(tmp_path / "a.sav", bills, columns), expected)
    assert_same(arms_of(coded, bills, columns | {"labels": {1: "Well", 2: "Ill", 3: "Dead"}}), expected)


def test_a_workbook_with_several_sheets(tmp_path, plain, bills, expected):
    path = tmp_path / "trial.xlsx"
    with pd.ExcelWriter(path) as book:
        bills.to_excel(book, sheet_name="Bills", index=False)
        plain.to_excel(book, sheet_name="Stays", index=False)
    with pytest.raises(npvcore.InputError, match="several sheets: Bills, Stays"):
        arms_of(path, None)
    assert_same(arms_of(path, path, {"sheet": "Stays", "ledger_sheet": "Bills"}), expected)


def test_a_wide_row_may_be_censored_for_one_event_after_another_ended_it():
    wide = table("id,ill,was_ill,end,died\n1,9,0,2,1\n2,1,1,6,0\n3,1,1,3,1")
    arm = result(wide, discount_rate=0, data={"layout": "wide", "events": EVENTS}, diagram=DIAGRAM)["arms"][
        "All"
    ]
    assert arm["life_years"]["estimate"] == pytest.approx((2 + 4 + 3) / 3)


@pytest.mark.parametrize("layout", ["sojourns", "wide", "events", "msdata", "cost-history"])
def test_each_template_is_guessed_and_holds_the_same_patients(tmp_path, layout):
    path = tmp_path / "template.csv"
    path.write_text(TEMPLATES[layout])
    proposed = Guess(Study(File.at(path)))
    assert (proposed.settings.data.layout, proposed.settings.data.time_unit, proposed.questions) == (
        layout,
        "days",
        [],
    )
    guess = as_dict(proposed.settings.data)
    (tmp_path / "bills.csv").write_text(TEMPLATES["ledger"])
    arms = npvcore.analyse(path, ledger=tmp_path / "bills.csv", data=guess, horizon=800 / 365.25).to_dict()[
        "arms"
    ]
    assert [arms[name]["life_years"]["estimate"] * 365.25 for name in ("Usual", "New")] == pytest.approx(
        [650, 750]
    )


def test_a_trial_units_headers_are_guessed():
    frame = table("""
        Patient ID,Treatment group,DOB,Randomisation date,Relapse date,Died,Date of death,Last seen,Age
        001,A,1950-01-01,2020-01-01,2020-06-01,yes,2021-01-01,2021-01-01,70
        002,B,1955-01-01,2020-02-01,,no,,2022-01-01,65
    """)
    guess = as_dict(
        Guess(Study(FrameFile(frame, "a")), states=("Remission", "Relapsed", "Dead")).settings.data
    )
    assert {role: column for role, column in guess["columns"].items() if column} == {
        "id": "Patient ID",
        "arm": "Treatment group",
        "start": "Randomisation date",
        "stop": "Last seen",
    }
    assert guess["events"] == {
        "Relapsed": {"time": "Relapse date"},
        "Dead": {"time": "Date of death", "status": "Died"},
    }


def test_a_wide_total_accrues_over_follow_up_and_not_after_death():
    wide = table("id,ill,was_ill,end,died,total_cost\n1,9,0,2,1,100\n2,1,1,8,0,800")
    arm = result(wide, discount_rate=0, data={"layout": "wide", "events": EVENTS}, diagram=DIAGRAM)["arms"][
        "All"
    ]
    assert [stream["estimate"] for stream in arm["streams"]["sojourn"].values()] == pytest.approx([100, 150])


def test_an_events_cost_is_a_bill_at_its_time():
    events = table("id,time,state,cost\n1,0,Well,5\n1,1,Ill,70\n1,4,Ill,300")
    streams = result(events, discount_rate=0, data={"layout": "events"})["arms"]["All"]["streams"]
    parts = (streams["initial"], streams["transition"]["Well"]["Ill"], streams["sojourn"]["Ill"])
    assert [part["estimate"] for part in parts] == [5, 70, 300]


@pytest.mark.parametrize("unit", ["days", "months", "years"])
def test_durations_carry_their_own_unit(unit):
    stays = pd.DataFrame(
        {"id": [1, 2], "from": "A", "to": "Dead", "start": 0, "stop": pd.to_timedelta([100, 300], "D")}
    )
    years = result(stays, time_unit=unit, discount_rate=0)["arms"]["All"]["life_years"]["estimate"]
    assert years == pytest.approx(200 / 365.25)


def test_the_order_of_wide_events_does_not_decide_who_is_alive():
    wide = table("id,ill,was_ill,end,died\n1,1,1,4,0\n2,4,0,4,0\n3,2,0,2,1")
    for events in (EVENTS, dict(reversed(EVENTS.items()))):
        arm = result(wide, discount_rate=0, data={"layout": "wide", "events": events})["arms"]["All"]
        assert arm["life_years"]["estimate"] == pytest.approx(10 / 3)


@pytest.mark.parametrize(
    "rows",
    ["1,W,I,0,1\n1,I,cens,1,1\n2,W,,0,4", "1,W,I,0,1\n1,I,,1,4\n2,W,I,0,2\n3,W,,0,4", "1,Not dead,-,0,4"],
)
def test_a_state_that_patients_are_followed_in_is_living(rows):
    arm = result(table("id,from,to,start,stop\n" + rows), discount_rate=0)["arms"]["All"]
    assert arm["life_years"]["estimate"] == pytest.approx(4)
