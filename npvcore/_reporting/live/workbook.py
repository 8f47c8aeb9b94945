"""The live workbook. It has no macro, and no patient's row."""

import io

import xlsxwriter

from npvcore._analysis.analysis import Analysis
from npvcore._models.markov.model import MarkovModel
from npvcore._reporting.live.checks import write_agreement, write_soundness
from npvcore._reporting.live.cycle_trace import CycleTrace, cycles_to_write
from npvcore._reporting.live.fixed_trace import FixedTraces, longest_fixed
from npvcore._reporting.live.formulas import fixed_numbers
from npvcore._reporting.live.inputs import Inputs
from npvcore._reporting.live.results import ResultsSheet
from npvcore._reporting.live.sheet import Sheet
from npvcore._reporting.live.traced import traced
from npvcore._reporting.live.tree import TreeSheets
from npvcore._reporting.live.worth import worth_of
from npvcore._settings.parsing import changed

_AFTER_A_TREE = "Time counts from the model's start, and discounting from the root of the tree."


def live_workbook(analysis: Analysis) -> bytes:
    caveat = ""
    if analysis.is_by_draws:
        caveat = "These are at the typed values. The other reports give the means of the draws, which differ."
        analysis = analysis.under(changed(analysis.settings_as_given, decision={"basis": "typed"}))
    model = analysis.behind.model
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
        tree = TreeSheets(analysis, inputs) if analysis.tree else None
        whose = traced(analysis)
        fixed = FixedTraces(analysis, inputs, longest) if whose and not cycles else None
        traces = {}
        for number, whom in enumerate(whose, 1):
            sheet = Sheet(book, f"Trace {number}", 30)
            sheet.line(f"Trace: {whom.name}", "title")
            sheet.notes(analysis.settings.report.data_note, _AFTER_A_TREE if tree else "")
            traces[whom] = (
                fixed.write(sheet, whom)
                if fixed
                else CycleTrace(analysis, inputs, sheet, whom, cycles).totals()
            )
        if tree:
            worths = tree.write(traces)
        else:
            worths = [worth_of(analysis, inputs, whom.arm, totals) for whom, totals in traces.items()]
        of_checks = Sheet(book, "Checks", 52)
        faults = write_soundness(of_checks, analysis, inputs, traces, tree.chances if tree else {})
        results = ResultsSheet(of_results, analysis, inputs, list(traces.values()), worths)
        outcomes = results.write(longest, faults, caveat)
        if tree:
            tree.repeat(results.fault)
        write_agreement(of_checks, analysis, inputs, outcomes, has_formulas=bool(cycles))
    return buffer.getvalue()
