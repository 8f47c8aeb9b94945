"""Did it read my file correctly?"""

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results import description
from npvcore._analysis.results.completeness import Completeness
from npvcore._arrays import Floats
from npvcore._data.histories.histories import Histories
from npvcore._errors import counted
from npvcore._models.records.cohort import Cohort
from npvcore._reporting.chart import Axis, Chart, Series
from npvcore._reporting.exhibits.exhibit import RECORDS, exhibit
from npvcore._reporting.style import arm_colours, state_colours, time_unit
from npvcore._reporting.table import Column, Table, count, share
from npvcore._settings.data import UNITS_PER_YEAR


def _cohort(analysis: Analysis) -> Cohort:
    return analysis.records.cohort


@exhibit(RECORDS, of=_cohort)
def patients_table(cohort: Cohort) -> Table:
    arms, unit = description.arm_counts(cohort), time_unit(cohort.follow_up.max())
    columns = [
        Column("Arm", cohort.arms),
        Column("Patients", [arm.patients for arm in arms], count),
        Column("Visits" if cohort.histories.is_panel else "Stays", [arm.stays for arm in arms], count),
        Column("Reached an absorbing state", [arm.absorbed for arm in arms], count),
        Column("Censored", [arm.censored for arm in arms], count),
        Column("Share censored", [arm.censored / arm.patients for arm in arms], share),
        Column(f"Median {unit} observed", [arm.median_follow_up * UNITS_PER_YEAR[unit] for arm in arms]),
        Column(f"Longest ({unit})", [arm.longest_follow_up * UNITS_PER_YEAR[unit] for arm in arms]),
    ]
    note = "A censored patient was still in a living state when observation stopped."
    return Table("Patients and follow-up", columns, note)


@exhibit(RECORDS, of=_cohort)
def transitions_table(cohort: Cohort) -> Table:
    if cohort.histories.is_panel:
        return _pairs_table(cohort)
    diagram, transitions = cohort.diagram, description.transition_counts(cohort.histories)
    values = description.censored_by_state(cohort.histories)[diagram.is_living].tolist()
    columns = [
        Column("From", diagram.living),
        *(
            Column(f"To {to}", [transitions.get((state, to)) for state in diagram.living], count)
            for to in diagram.states
        ),
        Column("Censored there", values, count),
    ]
    return Table("Transitions", columns)


def _pairs_table(cohort: Cohort) -> Table:
    diagram = cohort.diagram
    *known, unknown = description.pair_counts(cohort.histories)[diagram.is_living].T.tolist()
    columns = [
        Column("Last seen in", diagram.living),
        *(Column(f"Then {to}", values, count) for to, values in zip(diagram.states, known, strict=True)),
        *[Column("Then alive, state unknown", unknown, count)] * any(unknown),
    ]
    note = (
        "These are pairs of rows, and not the arrows. Between two visits a patient may pass through other "
        "states, or leave and come back. So a pair needs only a path of arrows, and an arrow needs no pair."
    )
    return Table("From one visit to the next", columns, note)


@exhibit(RECORDS, of=_cohort)
def account_table(cohort: Cohort) -> Table:
    account, scores = cohort.account, cohort.histories.scores
    bills, answers = account.bills - account.counts, 0 if scores is None else np.count_nonzero(scores.profile)
    has_money = bool(not account.has_counts or bills or account.money_read)
    used = {"Rows that split a stay": account.splits}
    used["Same-day transitions, kept in order"] = account.same_time_events
    if is_panel := cohort.histories.is_panel:
        used = {"Rows added for a death or a last contact": account.added} if account.added else {}
        used["First visits used"] = len(cohort.histories)
        used["Later rows used, each paired with the one before"] = len(cohort.histories.stays)
    lines = [
        ("Rows of histories read", account.rows, None),
        *([("Amounts read" if is_panel else "Bills read", bills, None)] * bool(bills)),
        *(
            [(f"Counts read, of {counted(cohort.histories.items, 'item')}", account.counts, None)]
            * account.has_counts
        ),
        *([("Sets of answers to EQ-5D used", answers, None)] * bool(answers)),
        *((name, rows, None) for name, rows in used.items()),
        *([("Money read", None, account.money_read)] * has_money),
        *(
            (f"Left out: {e.reason[0].lower()}{e.reason[1:]}", e.rows or None, e.money or None)
            for e in account.left_out
        ),
        *([("Filled in for blanks", None, account.money_filled_in)] * bool(account.money_filled_in)),
        *([("Money used", None, account.money_used)] * has_money),
    ]
    names, rows, amounts = zip(*lines, strict=True)
    columns = [Column("What", names), Column("Rows", rows, count), Column("Money", amounts, "{:,.2f}".format)]
    note = "No row was left out. " * (not account.left_out)
    note += "Money is counted before discounting, the horizon and the choice of categories. " * has_money
    note += "Dated amounts are already brought to the price year. " * bool(account.bill_years)
    note += "What is counted becomes money by its unit costs, later." * account.has_counts
    return Table("Every row and all the money", columns, note.strip())


def survival_chart(cohort: Cohort) -> Chart:
    unit, (times, curves) = time_unit(cohort.follow_up.max()), description.kaplan_meier(cohort)
    series = [
        Series.band(arm, colour, times * UNITS_PER_YEAR[unit], curve, "step")
        for arm, colour, curve in zip(cohort.arms, arm_colours(cohort.arms), curves, strict=True)
    ]
    y = Axis("Not yet in an absorbing state", is_percent=True, range=(0, 1.02))
    x, note = Axis(f"Time since the start ({unit})"), ""
    if cohort.histories.is_panel and set(cohort.diagram.final) - set(cohort.histories.exact_states):
        note = "An ending that is only found at a visit counts here from that visit, which is late."
    return Chart("Kaplan–Meier curves, with 95% bands", x, y, series, note=note)


@exhibit(RECORDS, of=_cohort)
def completeness_charts(cohort: Cohort) -> list[Chart]:
    """None where there are no scores, and everyone is covered."""
    if cohort.histories.scores is None and cohort.histories.covered is None:
        return []
    found, unit, series = Completeness.of(cohort), time_unit(cohort.follow_up.max()), []
    times, visits = (each * UNITS_PER_YEAR[unit] for each in (found.times, found.visits))
    for arm, (name, colour) in enumerate(zip(cohort.arms, arm_colours(cohort.arms), strict=True)):
        whose = f": {name}" * (len(cohort.arms) > 1)
        series.append(Series(f"Followed{whose}", colour, times, found.followed[arm]))
        if found.covered is not None:
            series.append(Series(f"Covered by bills{whose}", colour, times, found.covered[arm], "dashed"))
        if len(visits):
            series.append(Series(f"Answering{whose}", colour, visits, found.answering[arm], "points"))
    note = "The gap beneath an arm's solid line is those who are alive and followed, and have no record."
    x, y = Axis(f"Time since the start ({unit})"), Axis("Living patients", from_zero=True)
    return [Chart("How complete the records are", x, y, series, note=note)]


def timelines_chart(cohort: Cohort, title: str = "Timelines of a sample of patients") -> Chart:
    sample, unit = description.sample_of_patients(cohort.histories), time_unit(cohort.follow_up.max())
    times, stays, patients = sample.times * UNITS_PER_YEAR[unit], sample.stays, sample.patients
    row = np.argsort(np.argsort(patients.exit, kind="stable")).astype(np.float64) + 1
    x_axis, y_axis = Axis(f"Time since the start ({unit})"), Axis("Patients, by time observed")
    if sample.is_panel:
        note = "A dot is a state that was seen. Along the line, the patient is only known to be alive."
        return Chart(title, x_axis, y_axis, _dots(sample, row, UNITS_PER_YEAR[unit]), note=note)
    series = []
    for index, (state, colour) in enumerate(state_colours(cohort.diagram).items()):
        if state in cohort.diagram.absorbing:
            ended = patients.absorbed & (sample.last_state == index)
            series.append(Series(state, colour, times[patients.exit[ended]], row[ended], "points"))
        else:
            inside = stays.take(stays.state == index)
            x = np.column_stack([times[inside.lo], times[inside.hi], np.full(len(inside), np.nan)]).ravel()
            series.append(Series(state, colour, x, np.repeat(row[inside.patient], 3), "thick"))
    return Chart(title, x_axis, y_axis, series, note="A line with no dot at its end is censored.")


def _dots(sample: Histories, row: Floats, per_year: float) -> list[Series]:
    patient, time, state = sample.rows_of_panel()
    ends = sample.times[np.column_stack([sample.patients.entry, sample.patients.exit])]
    followed = np.insert(ends * per_year, 2, np.nan, axis=1).ravel()
    series = [Series("Followed", "#D5D8DC", followed, np.repeat(row, 3), "thin", in_legend=False)]
    for index, (name, colour) in enumerate(state_colours(sample.diagram).items()):
        here = state == index
        series.append(Series(name, colour, time[here] * per_year, row[patient[here]], "points"))
    return series
