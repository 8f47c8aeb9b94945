"""One simulated trial with invented bills, and the ways in which people would write it down."""

import numpy as np
import pandas as pd

import npvcore

RATES = {("Stable", "Progressed"): 0.7, ("Stable", "Dead"): 0.12, ("Progressed", "Dead"): 0.6}


def patients(count=80, seed=1):
    """One row each, in whole days. No progression falls on the day of death."""
    arms = {
        "Control": npvcore.Process(rates=RATES),
        "New": npvcore.Process(rates=RATES | {("Stable", "Progressed"): 0.4}),
    }
    stays = npvcore.simulate(arms, count, follow_up=(2, 5), seed=seed)
    stays["day"] = np.ceil((stays.stop - stays.start) * 365.25).groupby(stays.id).cumsum()
    by_id, random = stays.groupby("id"), np.random.default_rng(seed)
    frame = pd.DataFrame({"arm": by_id.arm.first(), "pfs": by_id.day.first(), "os": by_id.day.last()})
    for column, state in (("progressed", "Progressed"), ("died", "Dead")):
        frame[column] = frame.index.isin(stays.id[stays.to == state])
    frame["entry"] = pd.Timestamp("2018-01-01") + pd.to_timedelta(random.integers(0, 700, len(frame)), "D")
    frame["age"] = random.integers(45, 80, len(frame))
    return frame.reset_index().assign(id=lambda rows: "P" + rows.id.astype(str))


def admissions(count=80, seed=1):
    """A row up to each admission (status 1), and one up to death (2) or the last contact (0). Days."""
    random, rows = np.random.default_rng(seed), []
    for patient in patients(count, seed).itertuples():
        days = np.unique(random.integers(1, patient.os + 1, random.poisson(patient.os / 400)))
        stops = [*days[days < patient.os], patient.os]
        for start, stop in zip([0, *stops], stops, strict=False):
            rows.append(
                (
                    patient.id,
                    patient.arm,
                    patient.age,
                    start,
                    stop,
                    2 * patient.died if stop == patient.os else 1,
                )
            )
    return pd.DataFrame(rows, columns=["id", "arm", "age", "start", "stop", "status"])


def on_day(frame, days):
    return frame.entry + pd.to_timedelta(days, "D")


def as_stays(p):
    first = pd.DataFrame({"id": p.id, "arm": p.arm, "from": "Stable", "start": 0, "stop": p.pfs})
    first["to"] = np.where(p.progressed, "Progressed", np.where(p.died, "Dead", None))
    second = first.assign(start=p.pfs, stop=p.os, to=np.where(p.died, "Dead", None), **{"from": "Progressed"})
    return pd.concat([first, second[p.progressed]], ignore_index=True)


def as_events(p):
    stays = as_stays(p)
    ends = stays.assign(time=stays.stop, state=stays.to.fillna(stays["from"]))
    return pd.concat([p.assign(time=0, state="Stable"), ends], ignore_index=True)[
        ["id", "arm", "time", "state"]
    ]


def as_msdata(p):
    stays = as_stays(p)
    rows = [
        stays[stays["from"] == a].assign(status=lambda rows, b=b: 1 * (rows.to == b), to=b) for a, b in RATES
    ]
    return pd.concat(rows, ignore_index=True).rename(columns={"start": "Tstart", "stop": "Tstop"})


def as_pfs_and_os(p, yes=1, no=0, status="event"):
    columns = {"pfs_time": p.pfs, f"pfs_{status}": np.where(p.progressed | p.died, yes, no)}
    return pd.DataFrame({"arm": p.arm, **columns, "os_time": p.os, f"os_{status}": np.where(p.died, yes, no)})


def as_in_words(p):
    frame = as_pfs_and_os(p, "1:DECEASED", "0:LIVING", "status").assign(patient_id=p.id)
    return frame.assign(pfs_status=np.where(p.progressed | p.died, "1:PROGRESSION", "0:CENSORED"))


def as_dates(p):
    return pd.DataFrame(
        {
            "subject": p.id,
            "treatment": p.arm,
            "randomised": p.entry.dt.date,
            "progression_date": on_day(p, p.pfs).where(p.progressed).dt.date,
            "death_date": on_day(p, p.os).where(p.died).dt.date,
            "last_seen": on_day(p, p.os).dt.date,
        }
    )


def as_adam(p):
    common = pd.DataFrame({"STUDYID": "SIM", "USUBJID": p.id, "TRTP": p.arm, "AGE": p.age})
    pfs = common.assign(PARAMCD="PFS", AVAL=p.pfs, CNSR=np.where(p.progressed | p.died, 0, 1 + p.age % 2))
    return pd.concat([pfs, common.assign(PARAMCD="OS", AVAL=p.os, CNSR=1 - p.died)], ignore_index=True)


def write_workbook(p, path, coded=False, scores=None):
    """As a trial unit would send it: a cover, titles, months to two places, dated bills and a total."""
    yes, no = (2, 1) if coded else (1, 0)
    sheet = pd.DataFrame(
        {
            "Subject": p.id,
            "Treatment": p.arm,
            "Age": p.age,
            "Randomised": p.entry,
            "PFS months": (p.pfs / 30.4375).round(2),
            "PFS event": 1 * (p.progressed | p.died),
            "OS months": (p.os / 30.4375).round(2),
            "OS event": np.where(p.died, yes, no),
        }
    )
    bills = pd.concat(
        pd.DataFrame({"Subject": p.id, "Bill date": on_day(p, day), "Amount (£)": amount})
        for day, amount in ((0 * p.os, 500), (p.os, 100))
    )
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Simulated trial": ["Invented prices"]}).to_excel(book, sheet_name="Cover", index=False)
        bills.to_excel(book, sheet_name="Bills", index=False, startrow=2)
        book.sheets["Bills"].write_row(len(bills) + 3, 0, ["Total", None, 600 * len(p)])
        sheet.to_excel(book, sheet_name="Patients", index=False, startrow=2)
        book.sheets["Patients"].write(0, 0, "Simulated efficacy data")
        if scores is not None:
            scores.to_excel(book, sheet_name="EQ-5D", index=False)
    return path
