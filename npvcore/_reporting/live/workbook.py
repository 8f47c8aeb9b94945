"""The live workbook, with its checks. It has no macro, and no patient's row."""

import io

import xlsxwriter

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.verdict.wording import summary
from npvcore._errors import listing
from npvcore._models.markov.cycles import OVER
from npvcore._models.markov.model import MarkovModel
from npvcore._models.markov.remarks import in_words
from npvcore._reporting.exhibits.checks import doubts_in_words
from npvcore._reporting.live.cycle_trace import CycleTrace, cycles_to_write
from npvcore._reporting.live.fixed_trace import FixedTraces, longest_fixed
from npvcore._reporting.live.formulas import fixed_numbers
from npvcore._reporting.live.inputs import Inputs
from npvcore._reporting.live.results import ResultsSheet
from npvcore._reporting.live.sheet import AMOUNT, Sheet
from npvcore._reporting.live.terms import Term, absolute, choose, is_below, least, most, ranged
from npvcore._reporting.live.totals import WHOLE, Totals
from npvcore._settings.parsing import changed

_AGREES = 0.003


def live_workbook(analysis: Analysis) -> bytes:
    if analysis.is_by_draws:  # Formulas have no draws.
        analysis = analysis.under(changed(analysis.settings_as_given, decision={"basis": "typed"}))
    model = analysis.model
    cycles = cycles_to_write(analysis)
    longest = longest_fixed(analysis)
    live = None
    if cycles and isinstance(model, MarkovModel):
        longest = cycles * (model.specification.cohort.cycle or 0)
        live = set(model.specification.numbers).difference(fixed_numbers(model.specification))
    buffer = io.BytesIO()
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(buffer, options) as book:
        of_results = Sheet(book, "Results", 50)
        inputs = Inputs(Sheet(book, "Inputs", 60), analysis, longest, live)
        fixed = None if cycles else FixedTraces(analysis, inputs, longest)
        totals = []
        for arm, name in enumerate(analysis.arms):
            sheet = Sheet(book, f"Trace {arm + 1}", 30)
            sheet.line(f"Trace: {name}", "title")
            sheet.notes(analysis.settings.report.data_note)
            totals.append(
                fixed.write(sheet, arm)
                if fixed
                else CycleTrace(analysis, inputs, sheet, arm, cycles).totals()
            )
        of_checks = Sheet(book, "Checks", 52)
        outcomes = ResultsSheet(of_results, analysis, inputs, totals).write(longest)
        _checks(of_checks, analysis, totals, outcomes, has_formulas=bool(cycles))
    return buffer.getvalue()


def _checks(
    sheet: Sheet, analysis: Analysis, totals: list[Totals], outcomes: list[list[Term]], has_formulas: bool
) -> None:
    sheet.line("Checks", "title")
    sheet.notes(analysis.settings.report.data_note)
    sheet.line("Do the probabilities add up to 1 at every time?")
    sheet.header(["", "Lowest", "Highest", "Sound?"])
    for name, of_arm in zip(analysis.arms, totals, strict=True):
        lowest, highest = (end(ranged(of_arm.columns[WHOLE])) for end in (least, most))
        is_sound = is_below(most(1 - lowest, highest - 1), 1e-6)
        sheet.add(name, [lowest, highest, choose(is_sound, "Yes", "NO")], "0.000000")
    if has_formulas:
        sheet.line("Do the chances of leaving each state add up to 1 at most?")
        sheet.header(["", "Lowest remainder", "Sound?"])
    for name, of_arm in zip(analysis.arms, totals, strict=True):
        if remainder := of_arm.lowest_remainder:
            sheet.add(name, [remainder, choose(is_below(-OVER, remainder), "Yes", "NO")], "0.000000")
    sheet.line("Are the results those of npvcore?")
    sheet.notes(
        f"Its figures are for the inputs as they were exported. They agree if they are within {_AGREES:.1%}."
    )
    sheet.header(["", "This workbook", "npvcore", "Agree?"])
    for arm, name in enumerate(analysis.arms):
        ours = analysis.prices[arm].outcomes(analysis.layout) @ analysis.values[arm]
        for what, cells, value in zip(("cost", "QALYs", "life-years"), outcomes, ours.tolist(), strict=True):
            agrees = is_below(absolute(cells[arm] - value), _AGREES * abs(value) + 1e-9)
            sheet.add(f"{name}: {what}", [cells[arm], value, choose(agrees, "Yes", "No: changed?")], AMOUNT)
    sheet.line("What this workbook cannot follow")
    sheet.notes(*_not_followed(analysis, has_formulas))
    sheet.line("As exported")
    sheet.notes(
        summary(analysis), *doubts_in_words(analysis), *(warning.text for warning in analysis.warnings)
    )


def _not_followed(analysis: Analysis, has_formulas: bool) -> list[str]:
    texts = ["It has no intervals, PSA, scenarios or budget. The other reports have those."]
    cohort = analysis.settings.cohort
    if cohort and isinstance(analysis.model, MarkovModel):
        texts.append(in_words(cohort))
        if analysis.has_two_bases:
            texts.append("Its results are at the typed values, and are not the means of the draws.")
        if has_formulas:
            texts.append(
                "The length of a cycle, where the cohort starts, its age and life table, and the times at "
                "which a number holds are fixed."
            )
            if fixed := [number.label for number in fixed_numbers(analysis.model.specification)]:
                texts.append(
                    f"These belong to a curve that has no formula here, and are fixed: {listing(fixed, 30)}."
                )
        else:
            why = "Its trace would take too many formulas" if cohort.cycle else "Time is continuous"
            texts.append(f"{why}, so the trace is values, and the model's own numbers are fixed.")
    else:
        texts.append(
            "The traces, and any observed costs and measured utilities, are estimated from patients' "
            "records. They are values, so nothing here refits them."
        )
        if analysis.curves_from is not None:
            texts.append("The fitted curves, the life table, and any waning or cure are fixed in the traces.")
        elif analysis.records.regression or analysis.settings.model.censoring_covariates:
            texts.append(
                "At another horizon npvcore refits the models of cost and dropout, and this workbook does "
                "not."
            )
        if analysis.description.comparators():
            texts.append("The hazard ratios of an external comparator are fixed in its trace.")
    if analysis.settings.valuation.schedule:
        texts.append("An item's amount is live. Its times, its state and its arm are fixed.")
    if not has_formulas:
        texts.append(
            "Each step is discounted from its middle, and a horizon inside a step counts that share of it."
        )
    return texts
