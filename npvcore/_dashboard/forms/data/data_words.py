"""The labels and the help of the form that shows how a file is read."""

from npvcore._settings.data import DIMENSION_NAMES, DIMENSIONS

ROLES = {
    "id": ("Patient", "Any code that tells patients apart."),
    "arm": ("Arm", "The treatment group. Without one, all patients form one group."),
    "from": ("State", "The state that the patient is in during the stay."),
    "to": ("Next state", "Where the patient goes when the stay ends. Blank means that follow-up stopped."),
    "start": ("Start", "When the stay or the bill begins."),
    "stop": ("Stop", "When the stay or the bill ends."),
    "sojourn_cost": ("Cost of the stay", "The total for the row, up to censoring if it was censored."),
    "transition_cost": ("Cost of the transition", "Paid once, when the patient moves to the next state."),
    "time": ("Time", "When the patient enters the state."),
    "state": ("State", "The state entered. A last row that repeats it marks the end of follow-up."),
    "status": ("Transition happened", "1 on the row of the transition that the patient made."),
    "cost": ("Amount", "The amount of the bill. A refund is negative."),
    "delta": ("Died", "1 if follow-up ended in death, and 0 if it was censored."),
    "surv": ("End of follow-up", "The time of death or of last contact."),
    "date_zero": (
        "Time 0",
        "The date that the times count from, which lines them up with dated bills; or a number to subtract.",
    ),
    "visit": (
        "Order of a patient's rows",
        "Times since the row before add up in this order. Merged rows have the covariates of the first.",
    ),
    "cost_until": (
        "Bills are complete until",
        "Each patient's own time or date, such as when they left their insurer.",
    ),
    "cost_stop": ("The total ends at", "The length or the last day of the stay that the total cost is for."),
    "utility": ("Utility", "The index value, such as EQ-5D's: 1 is full health, and it may be below 0."),
    "category": ("Category", "Such as drugs or inpatient care, for a second breakdown of cost."),
    "quantity": (
        "Quantity",
        "How many of the item, in place of an amount. Its unit cost is asked for later.",
    ),
    "eq5d": ("Profile", "All five answers in one column, such as 21312."),
}
ROLES |= {
    role: (name, "A level from 1 to 3 or 5. A blank or a 9 is a missed answer.")
    for role, name in zip(DIMENSIONS, DIMENSION_NAMES, strict=True)
}
ROLES |= {"Tstart": ROLES["start"], "Tstop": ROLES["stop"]}
_EVENT_ROLES = {"cost": ("Cost at that time", "Paid once, at the row's time.")}
_VISIT_ROLES = {
    "time": ("Time of the visit", "For a table with a row for each visit."),
    "cost": ("Cost since the last visit", "One at time 0 is from before the study, and is only a covariate."),
}
_PANEL_ROLES = {
    "time": ("Time of the visit", "Or of the death, or when the patient was last known to be alive."),
    "state": ("State found", "The state at that time. A blank means alive, in an unknown state."),
    "cost": ("Cost since the row before", "On a patient's first row, it is an initial cost."),
    "stop": ("Last contact", "When each patient was last known to be alive, if that has no row."),
}
_INTERVAL_ROLES = {"start": ("Start", "With none, a row starts when the patient's row before it stops.")}
_OF_SCORES = {"time": ("Time", "A date, or a time in the unit of the histories.")}
_OF_BILLS = {
    "category": ("Category or item", "Such as drugs; or, beside a quantity, the item that it counts.")
}
SCORE_ROLES, BILL_ROLES = (
    {role: (f"{noun}: {name.lower()}", text) for role, (name, text) in (ROLES | own).items()}
    for noun, own in (("Score", _OF_SCORES), ("Bill", _OF_BILLS))
)
_WIDE_ROLES = {
    "id": ("Patient", "Any code that tells patients apart. Without one, each row is a patient."),
    "total_cost": (
        "Total cost",
        "All of the patient's cost during follow-up. It is spread evenly over that time.",
    ),
    "start": ("Entry", "When follow-up began. Needed if the times are calendar dates."),
    "stop": ("Last contact", "Needed if patients with no event have no other time in their row."),
}
BY_LAYOUT = {
    "wide": _WIDE_ROLES,
    "intervals": _INTERVAL_ROLES,
    "events": _EVENT_ROLES,
    "panel": _PANEL_ROLES,
    "visits": _VISIT_ROLES,
}
"""Where a layout has words of its own for a role."""
_ENCODINGS = {
    "": "Detect",
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp932": "Japanese",
    "gb18030": "Simplified Chinese",
    "cp949": "Korean",
    "mac_roman": "Classic Mac",
}
_STRAY = {"refuse": "Stop and ask", "exclude": "Leave out, and say so"}
OPTIONS = {
    "decimal": {"": "Detect", ".": "Point: 1,234.50", ",": "Comma: 1.234,50"},
    "date_order": {
        "": "Detect",
        "dmy": "Day, month, year",
        "mdy": "Month, day, year",
        "ymd": "Year, month, day",
    },
    "encoding": _ENCODINGS,
    "blank_costs": {
        "refuse": "Stop and ask",
        "zero": "Count as zero",
        "mean": "Use the mean of their kind",
        "model": "Predict from what is known",
    },
    "unbilled": {
        "": "Costs nothing, with a warning",
        "zero": "Costs nothing",
        "unknown": "Has unknown costs",
    },
    "after_last_form": {"": "Say what is assumed", "unknown": "Is unknown", "zero": "Is none"},
    "stray_bills": _STRAY,
    "stray_scores": _STRAY,
    "stray_events": _STRAY,
    "overlapping_stays": {"": "Count each, with a warning", "count": "Count each", "join": "Count as one"},
    "several_rows": {"refuse": "Stop and ask", "merge": "They tell of the same events"},
    "hidden_rows": {"": "Use, with a warning", "use": "Use", "exclude": "Leave out"},
    "repeated_rows": {"": "Keep, with a warning", "keep": "Keep", "exclude": "Leave out"},
    "declared_missing": {"refuse": "Stop and ask", "blank": "Count as a blank"},
    "late_deaths": {
        "": "Count, with a warning",
        "count": "Count",
        "censor": "Censor at the last contact",
        "follow": "Follow survivors to the close",
    },
    "events_at_end": {"": "Count, with a warning", "count": "Count", "exclude": "Mean no event"},
    "unseen": {"": "No event, with a warning", "no_event": "No event", "censor": "Censor the patient"},
}
"""The words for the values of each key of [data] that is a choice."""
