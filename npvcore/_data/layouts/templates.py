"""An example file for each layout. All hold the same invented patients, with times in days."""

from collections.abc import Mapping
from io import BytesIO, StringIO

import pandas as pd

DESCRIPTIONS = {
    "sojourns": "One row for each stay",
    "wide": "One row for each patient",
    "intervals": "Rows of start, stop and event",
    "events": "One row for each change of state",
    "panel": "A row for each visit, with the state then",
    "msdata": "R mstate's long format",
    "cost-history": "One row for each bill (hcost, ccostr)",
    "visits": "A cost and a score at each visit",
}

TEMPLATES = {
    "sojourns": """\
id,arm,from,to,start,stop,sojourn_cost,transition_cost
example-1,Usual,Well,Ill,0,200,400,2500
example-1,Usual,Ill,Dead,200,500,9000,3000
example-2,Usual,Well,,0,900,1500,
example-3,New,Well,Ill,0,450,3800,2100
example-3,New,Ill,,450,800,8200,
example-4,New,Well,Dead,0,700,5600,2800
""",
    "wide": """\
id,arm,ill_days,ill_status,dead_days,dead_status
example-1,Usual,200,1,500,1
example-2,Usual,900,0,900,0
example-3,New,450,1,800,0
example-4,New,700,0,700,1
""",
    "intervals": """\
id,arm,start,stop,ill,death
example-1,Usual,0,200,1,0
example-1,Usual,200,500,0,1
example-2,Usual,0,900,0,0
example-3,New,0,450,1,0
example-3,New,450,800,0,0
example-4,New,0,700,0,1
""",
    "events": """\
id,arm,time,state
example-1,Usual,0,Well
example-1,Usual,200,Ill
example-1,Usual,500,Dead
example-2,Usual,0,Well
example-2,Usual,900,Well
example-3,New,0,Well
example-3,New,450,Ill
example-3,New,800,Ill
example-4,New,0,Well
example-4,New,700,Dead
""",
    "panel": """\
id,arm,time,state
example-1,Usual,0,Well
example-1,Usual,180,Well
example-1,Usual,360,Ill
example-1,Usual,450,Ill
example-1,Usual,500,Dead
example-2,Usual,0,Well
example-2,Usual,360,Well
example-2,Usual,720,Well
example-2,Usual,900,
example-3,New,0,Well
example-3,New,360,Well
example-3,New,540,Ill
example-3,New,800,Ill
example-4,New,0,Well
example-4,New,360,Well
example-4,New,700,Dead
""",
    "msdata": """\
id,arm,from,to,Tstart,Tstop,status
example-1,Usual,Well,Ill,0,200,1
example-1,Usual,Well,Dead,0,200,0
example-1,Usual,Ill,Dead,200,500,1
example-2,Usual,Well,Ill,0,900,0
example-2,Usual,Well,Dead,0,900,0
example-3,New,Well,Ill,0,450,1
example-3,New,Well,Dead,0,450,0
example-3,New,Ill,Dead,450,800,0
example-4,New,Well,Ill,0,700,0
example-4,New,Well,Dead,0,700,1
""",
    "cost-history": """\
id,arm,start,stop,cost,delta,surv
example-1,Usual,0,200,2900,1,500
example-1,Usual,200,500,12000,1,500
example-2,Usual,0,900,1500,0,900
example-3,New,0,800,14100,0,800
example-4,New,0,700,8400,1,700
""",
    "visits": """\
id,arm,day,cost,utility,death_day
example-1,Usual,0,,0.8,500
example-1,Usual,180,400,0.7,500
example-1,Usual,360,6500,0.4,500
example-2,Usual,0,,0.9,
example-2,Usual,900,1500,0.85,
example-3,New,0,,0.75,
example-3,New,450,3800,0.6,
example-3,New,800,8200,0.5,
example-4,New,0,,0.8,700
example-4,New,360,2900,0.8,700
""",
    "scores": """\
id,time,utility
example-1,0,0.8
example-1,360,0.4
example-2,0,0.9
example-3,450,0.6
example-4,360,0.8
""",
    "ledger": """\
id,start,stop,cost,category
example-1,0,200,400,Outpatient
example-1,200,,2500,Inpatient
example-2,0,900,1500,Outpatient
example-3,0,450,3800,Drugs
example-4,0,700,5600,Drugs
""",
}

_UNIT_COSTS = """\
item,unit_cost,source
GP visits,40,Invented
Nights,600,Invented
"""
_USE = """\
id,day,item,quantity
example-1,90,GP visits,2
example-1,200,Nights,5
example-2,400,GP visits,1
example-3,450,Nights,3
example-4,300,GP visits,4
"""
_FORMS = """\
id,arm,day,gp_visits,nights,mobility,self_care,usual_activities,pain,anxiety,death_day
example-1,Usual,0,,,1,1,2,2,1,500
example-1,Usual,360,2,5,3,2,4,3,2,500
example-1,Usual,720,1,9,,,,,,500
example-2,Usual,0,,,1,1,1,2,1,
example-2,Usual,360,1,0,1,1,1,2,2,
example-2,Usual,720,0,0,2,1,1,2,1,
example-3,New,0,,,2,1,2,2,1,
example-3,New,360,3,0,2,1,2,3,1,
example-3,New,720,2,3,3,2,3,4,2,
example-4,New,0,,,1,1,2,1,2,700
example-4,New,360,4,0,1,1,2,2,1,700
example-4,New,720,1,6,,,,,,700
"""
WORKBOOKS = {
    "counts": (
        "Dated counts of items, with unit costs",
        {"Patients": TEMPLATES["wide"], "Resource use": _USE, "Unit costs": _UNIT_COSTS},
    ),
    "answers": ("Counts and answers to EQ-5D at each visit", {"Visits": _FORMS, "Unit costs": _UNIT_COSTS}),
}
"""Each with its description and its sheets."""


def as_workbook(sheets: Mapping[str, str]) -> bytes:
    with pd.ExcelWriter(content := BytesIO(), engine="xlsxwriter") as book:
        for name, text in sheets.items():
            pd.read_csv(StringIO(text)).to_excel(book, sheet_name=name, index=False)
            book.sheets[name].autofit()
    return content.getvalue()
