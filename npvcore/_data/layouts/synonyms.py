"""The names that people give to each role's column."""

import re

from npvcore._data.files.table import Table, header_key
from npvcore._data.layouts.roles import LEDGER, SCORES, Roles

_UNIT = r"(in)?(days?|weeks?|months?|years?|yrs?|date|time|dt)?"
_MONEY = r"(costs?|cst|kosten|co[uû]ts?|costes?|charges?|expenditures?|spend(ing)?)"
_SYNONYMS = {
    "id": r"(unique)?(patient|pat|pt|subject|subj|usubj|participant|person|record|case|study|trial|"
    r"screening|p|rand)?(id(entifier)?|no|nr|num(ber)?|code|barcode)?",
    "arm": r"(study|trial|treatment|trt|rand\w*)?(arms?|group|grp|gruppe|groupe|grupo|bras)|trt(0?1)?[pa]?|"
    r"(random\w*|allocated|assigned|planned)?treat(ment)?(allocat\w*)?|"
    r"rx|therapy|allo(c(ation)?)?|intervention|randomi[sz]ed(to)?|allocated|assigned|itt",
    "from": r"from(state)?|statefrom|(start|origin|current|i)?state|origin",
    "to": r"to(state)?|stateto|(next|end|new)state|destination|next|event|outcome",
    "start": rf"{_UNIT}(of)?(t?start(ed)?|begin|entry|enter(ed)?|enrol\w*|rand(om(i[sz]\w*)?)?|baseline|"
    rf"admi\w+|t0|diagnos\w+){_UNIT}|do(base|entry)",
    "stop": rf"{_UNIT}(of)?(t?stop|end(ed)?|exit|t1|last(seen|contact|visit|followup|fu)|followup|fu|"
    rf"censor(ing)?(?=date|time)){_UNIT}|do(end|exit)",
    "time": rf"(event|visit)?{_UNIT}|t",
    "state": r"(health|new)?state|status|stage|event",
    "status": r"status|event",
    "sojourn_cost": r"(sojourn|stay|state|total)?costs?(ofstay)?",
    "transition_cost": r"(transition|event|move)costs?",
    "total_cost": rf"(tot(al)?\w?|patient|hospital|overall)?{_MONEY}(total)?(usd|gbp|eur)?",
    "cost": r"(total|bill)?(costs?|amount|charges?|paid|price)(since(the)?(last|prev(ious)?|prior)\w*)?",
    "delta": r"delta|dead|died|death|status|event",
    "surv": rf"surv(ival)?{_UNIT}|followup{_UNIT}",
    "utility": r"(utility|utilities|util|u|hsu|hui[23]?|sf6d|qol|hrqol|eq5d?(3l|5l)?|eq)"
    r"(index|score|value|utility)*",
    "qaly": r"(tot(al)?)?qalys?(total|gained)?",
    "category": r"(cost|bill)?(category|type|kind|service)",
    "item": r"(cost|resource)?item(name|used)?|resource(use|name|type)?|(item)?description|drug|procedure",
    "quantity": r"(quantity|qty|units?|counts?|num(ber)?|n|volume|frequency|contacts|times)(used|of\w+)?|"
    r"(no|nr)of\w+|amountused|howmany",
    "unit_cost": r"unit(cost|price)s?|(cost|price)(per\w+|each)|price|tariff|rate",
}
_SYNONYMS |= {"Tstart": _SYNONYMS["start"], "Tstop": _SYNONYMS["stop"]}
_TIME_ROLES = ("start", "stop", "time", "surv", "Tstart", "Tstop")


def guess_columns(table: Table, roles: Roles) -> dict[str, str]:
    """A column for each role that has a likely one. A role's own name wins over its synonyms."""
    named = roles.required + roles.optional
    found = {role: matches[0] for role in named if (matches := table.matches(role))}
    for role in named:
        free = [
            column
            for column in named_as(table, role, roles in (LEDGER, SCORES))
            if column not in found.values()
        ]
        if free:
            found.setdefault(role, free[0])
    return found


def named_as(table: Table, role: str, of_ledger: bool = False) -> list[str]:
    """The columns whose names fit a role."""
    pattern = _SYNONYMS[role]
    if of_ledger and role in ("start", "time"):
        pattern += r"|\w*(date|day|time)(of\w+)?|months?|weeks?|years"
    keys = {column: header_key(re.sub(r"\(.*\)|\[.*\]|[#$€£]", "", column)) for column in table.columns}
    found = [column for column, key in keys.items() if key and re.fullmatch(pattern, key)]
    if role not in _TIME_ROLES:
        return found
    cells = {
        column: [str(cell) for cell in table.cells[column][:5000].drop_null()[:20].to_pylist()]
        for column in found
    }
    found = [column for column in found if any(map(str.isdigit, "".join(cells[column])))]
    # A visit's number comes before its label, such as "Month 3".
    return (
        sorted(found, key=lambda column: any(cell[:1].isalpha() for cell in cells[column]))
        if of_ledger
        else found
    )
