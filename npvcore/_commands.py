"""What ``npvcore run`` and ``npvcore guess`` do."""

import argparse
import io
import json
import sys
import textwrap

from npvcore._api import run
from npvcore._data.files.file import File
from npvcore._errors import InputError
from npvcore._guessing.proposal import propose
from npvcore._reporting.formats import check_ending
from npvcore._reporting.understanding import understanding
from npvcore._settings.parsing import changed, to_toml

_OPEN_QUESTION = 3


def run_analysis(options: argparse.Namespace) -> int:
    if options.report:
        check_ending(options.report.suffix.lower(), options.brief, options.live)
    elif options.live:
        raise InputError("--live makes a workbook of formulas. Name one, as in --report model.xlsx.")
    elif options.brief:
        raise InputError("--brief shortens a report. Name one, as in --report board.pptx.")
    results = run(options.analysis, progress=_show_progress if sys.stderr.isatty() else None)
    if options.report:
        results.write_report(options.report, brief=options.brief, live=options.live)
    print(json.dumps(results.to_dict(), indent=2, allow_nan=False) if options.json else results)
    return 0


def guess_settings(options: argparse.Namespace) -> int:
    proposal = propose(File.at(options.file), options.time_unit, options.answers, first=1)
    path = str(options.file.resolve())
    settings = changed(proposal.settings, data={"file": path, "ledger": proposal.last.study.ledger and path})
    lines = []
    for question, outcomes in proposal.questions:
        lines.append(textwrap.fill(f"Question: {question.text if question.remedies else question}", 100))
        for number, (answer, outcome) in enumerate(zip(question.remedies, outcomes, strict=True), 1):
            lines += [f"  {number}. {answer.label} ({outcome})", f"      {answer.keys or 'no change'}"]
    if any(question.remedies for question, _ in proposal.questions):
        example = ",".join(map(str, [*options.answers, 2]))
        but = " but the value set's" * (settings.data.has_answers and not settings.valuation.value_set)
        lines.append(
            f"The analysis file has the first answer to each question{but}. Choose as in --answers {example}."
        )
    said = understanding(proposal.cohort, settings) if proposal.cohort else []
    asked = [question for question, _ in proposal.questions]
    warnings = proposal.cohort.account.warnings if proposal.cohort else []
    said += [
        f"Warning: {warning}"
        for warning in warnings
        if warning.text not in (question.text for question in asked)
    ]
    lines += [textwrap.fill(text, 100) for text in said]
    for decision in proposal.last.decisions:
        lines += [
            textwrap.fill(f"Note: {decision.text}", 100),
            *(f"  - Or: {remedy}" for remedy in decision.remedies),
        ]
    print("\n".join(lines), file=sys.stderr)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # As an analysis file must be.
    print(to_toml(settings), end="")
    return _OPEN_QUESTION if proposal.questions else 0


def _show_progress(done: int, total: int) -> None:
    print(f"\rBootstrap: {done} of {total} (Ctrl+C stops it)", end="\n" * (done == total), file=sys.stderr)
