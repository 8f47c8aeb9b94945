"""The live workbook, with its checks. It has no macro, and no patient's row."""

import io

import numpy as np
import xlsxwriter

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.verdict.wording import summary
from npvcore._errors import listing
from npvcore._models.markov.cycles import FIRST_WEIGHTS
from npvcore._models.markov.model import MarkovModel
from npvcore._models.markov.remarks import in_words
from npvcore._reporting.exhibits.checks import doubts_in_words
from npvcore._reporting.live.cycle_trace import CycleTrace, cycles_to_write
from npvcore._reporting.live.fixed_trace import FixedTraces, longest_fixed
from npvcore._reporting.live.formulas import fixed_curves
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
    buffer, cohort, cycles = io.BytesIO(), analysis.settings.cohort, cycles_to_write(analysis)
    longest = cycles * cohort.cycle if cycles and cohort and cohort.cycle else longest_fixed(analysis)
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(buffer, options) as book:
        of_results, of_inputs = Sheet(book, "Results", 44), Sheet(book, "Inputs", 52)
        sheets = [Sheet(book, f"Trace {number}", 30) for number in range(1, len(analysis.arms) + 1)]
        inputs = Inputs(book, of_inputs, analysis, longest)
        for sheet, arm in zip(sheets, analysis.arms, strict=True):
            sheet.line(f"Trace: {arm}", "title")
            sheet.notes(analysis.settings.report.data_note)
        if cycles and cohort:
            assert isinstance(analysis.model, MarkovModel)
            fixed = _fixed_curves(analysis.model)
            inputs.typed(
                [number for number in analysis.model.specification.numbers if number.label not in fixed]
            )
            label = "Counting: 1 at a cycle's start, 0 at its end, 0.5 half and half"
            if isinstance(cohort.counting, str):
                inputs.first_weight = inputs.one(label, FIRST_WEIGHTS[cohort.counting])
            inputs.close()
            totals = [
                CycleTrace(analysis, inputs, sheet, arm, cycles).totals() for arm, sheet in enumerate(sheets)
            ]
        else:
            inputs.close()
            traces = FixedTraces(analysis, inputs, longest)
            totals = [traces.write(sheet, arm) for arm, sheet in enumerate(sheets)]
        of_checks = Sheet(book, "Checks", 52)
        outcomes = ResultsSheet(book, of_results, analysis, inputs, totals, longest).write()
        _checks(of_checks, analysis, totals, outcomes, cycles is not None)
    return buffer.getvalue()


def _fixed_curves(model: MarkovModel) -> list[str]:
    return [number.label for curve in fixed_curves(model.specification) for number in curve.numbers]


def _checks(
    sheet: Sheet, analysis: Analysis, totals: list[Totals], outcomes: list[list[Term]], has_formulas: bool
) -> None:
    sheet.raw.hide_gridlines(2)
    sheet.line("Checks", "title")
    sheet.notes(analysis.settings.report.data_note)

    def row(label: str, cells: list[Term | float], is_sound: Term, otherwise: str, form: str) -> None:
        sheet.text(sheet.row, 0, label)
        for column, cell in enumerate(cells, 1):
            sheet.put(sheet.row, column, cell, form)
        sheet.put(sheet.row, len(cells) + 1, choose(is_sound, "Yes", otherwise), look="total")
        sheet.row += 1

    sheet.line("Do the probabilities add up to 1 at every time?")
    sheet.header(["", "Lowest", "Highest", "Sound?"])
    for arm, of_arm in zip(analysis.arms, totals, strict=True):
        lowest, highest = (end(ranged(of_arm.columns[WHOLE])) for end in (least, most))
        row(arm, [lowest, highest], is_below(most(1 - lowest, highest - 1), 1e-6), "NO", "0.000000")
    if has_formulas:
        sheet.line("Do the chances of leaving each state add up to 1 at most?")
        sheet.header(["", "Lowest remainder", "Sound?"])
        for arm, of_arm in zip(analysis.arms, totals, strict=True):
            assert of_arm.lowest_remainder is not None
            row(arm, [of_arm.lowest_remainder], is_below(-1e-9, of_arm.lowest_remainder), "NO", "0.000000")
    sheet.line("Are the results those of npvcore?")
    sheet.notes(
        f"Its figures are for the inputs as they were exported. They agree if they are within {_AGREES:.1%}."
    )
    sheet.header(["", "This workbook", "npvcore", "Agree?"])
    ours = np.array(
        [
            prices.outcomes(analysis.layout) @ values
            for prices, values in zip(analysis.prices, analysis.values, strict=True)
        ]
    )
    for place, arm in enumerate(analysis.arms):
        for what, cells, value in zip(
            ("cost", "QALYs", "life-years"), outcomes, ours[place].tolist(), strict=True
        ):
            row(
                f"{arm}: {what}",
                [cells[place], value],
                is_below(absolute(cells[place] - value), _AGREES * abs(value) + 1e-9),
                "No: changed?",
                AMOUNT,
            )
    sheet.line("What this workbook cannot follow")
    sheet.notes(*_not_followed(analysis, has_formulas))
    sheet.line("As exported")
    sheet.notes(
        summary(analysis),
        *doubts_in_words(analysis),
        *(warning.text for warning in analysis.warnings),
    )


def _not_followed(analysis: Analysis, has_formulas: bool) -> list[str]:
    texts, cohort = (
        ["It has no intervals, draws, scenarios or budget. The other reports have those."],
        analysis.settings.cohort,
    )
    if cohort and isinstance(analysis.model, MarkovModel):
        texts.append(in_words(cohort))
        if analysis.has_two_bases:
            texts.append("Its results are at the typed values, and are not the means of the draws.")
        if has_formulas:
            texts.append(
                "The length of a cycle, where the cohort starts, its age and life table, and the times at "
                "which a number holds are fixed."
            )
            texts += [
                f"These belong to a curve that has no formula here, and are fixed: {listing(fixed, 30)}."
                for fixed in [_fixed_curves(analysis.model)]
                if fixed
            ]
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
        texts += ["The hazard ratios of an external comparator are fixed in its trace."] * bool(
            analysis.outside_arms
        )
    if analysis.settings.valuation.schedule:
        texts.append("An item's amount is live. Its times, its state and its arm are fixed.")
    if not has_formulas:
        texts.append(
            "Each step is discounted from its middle, and a horizon inside a step counts that share of it."
        )
    return texts
