"""Did it read my file correctly?"""

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results import description
from npvcore._analysis.results.completeness import Completeness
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
        Column("Stays", [arm.stays for arm in arms], count),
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


@exhibit(RECORDS, of=_cohort)
def account_table(cohort: Cohort) -> Table:
    account, scores = cohort.account, cohort.histories.scores
    bills, answers = account.bills - account.counts, 0 if scores is None else np.count_nonzero(scores.profile)
    has_money = bool(not account.has_counts or bills or account.money_read)
    lines = [
        ("Rows of histories read", account.rows, None),
        *([("Bills read", bills, None)] * bool(bills)),
        *(
            [(f"Counts read, of {counted(cohort.histories.items, 'item')}", account.counts, None)]
            * account.has_counts
        ),
        *([("Sets of answers to EQ-5D used", answers, None)] * bool(answers)),
        ("Rows that split a stay", account.splits, None),
        ("Same-day transitions, kept in order", account.same_time_events, None),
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
    return Chart("Kaplan–Meier curves, with 95% bands", Axis(f"Time since the start ({unit})"), y, series)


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
    row = 1.0 + np.argsort(np.argsort(patients.exit, kind="stable"))
    series = []
    for index, (state, colour) in enumerate(state_colours(cohort.diagram).items()):
        if state in cohort.diagram.absorbing:
            ended = patients.absorbed & (sample.last_state == index)
            series.append(Series(state, colour, times[patients.exit[ended]], row[ended], "points"))
        else:
            inside = stays.take(stays.state == index)
            x = np.column_stack([times[inside.lo], times[inside.hi], np.full(len(inside), np.nan)]).ravel()
            series.append(Series(state, colour, x, np.repeat(row[inside.patient], 3), "thick"))
    note = "A line with no dot at its end is censored."
    return Chart(
        title, Axis(f"Time since the start ({unit})"), Axis("Patients, by time observed"), series, note=note
    )
