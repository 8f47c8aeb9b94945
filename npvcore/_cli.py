"""The ``npvcore`` command."""

import argparse
import codecs
import io
import json
import os
import socket
import sys
import textwrap
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from npvcore._api import run
from npvcore._data.files.file import File
from npvcore._errors import InputError
from npvcore._guessing.proposal import propose
from npvcore._reporting.formats import check_ending
from npvcore._reporting.understanding import understanding
from npvcore._settings.parsing import changed, to_toml
from npvcore._settings.schema import UNITS_PER_YEAR
from npvcore._site_folder import site_folder
from npvcore._words import in_encoding

_LOOPBACK = "127.0.0.1"
_USUAL_PORTS = range(8501, 8601)
_OPEN_QUESTION = 3


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    codecs.register_error("npvcore", _nearest_characters)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="npvcore")
    try:
        return {"run": _run, "guess": _guess, None: _serve}[options.command](options)
    except InputError as error:
        print(error, file=sys.stderr)
    except MemoryError:
        print(
            "The analysis needs more memory than there is. Use fewer patients or model terms.",
            file=sys.stderr,
        )
    except (
        BrokenPipeError
    ):  # Such as a pipe into head. Python would complain again when it closes the stream.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 130
    return 2


def _nearest_characters(error: UnicodeError) -> tuple[str, int]:
    """For a console whose code page lacks a minus sign, an arrow or a name."""
    assert isinstance(error, UnicodeEncodeError)
    return in_encoding(error.object[error.start : error.end], "ascii"), error.end


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "npvcore",
        description="Costs and QALYs from censored patient histories. With no command, starts the dashboard.",
    )
    parser.add_argument("--version", action="version", version=version("npvcore"))
    parser.add_argument(
        "--port", type=int, metavar="N", help="the dashboard's port (default: 8501, or the next free)"
    )
    parser.add_argument("--no-browser", action="store_true", help="do not open a browser")
    parser.add_argument(
        "--address", default=_LOOPBACK, help="the address to listen on (default: this machine only)"
    )
    commands = parser.add_subparsers(dest="command")
    command = commands.add_parser("run", help="run an analysis file or a saved project")
    command.add_argument("analysis", type=Path, help="a .toml analysis file or a .npvcore project")
    command.add_argument("--json", action="store_true", help="print only the result JSON")
    command.add_argument("--report", type=Path, metavar="FILE", help="write a report: .html, .xlsx or .pptx")
    command.add_argument(
        "--brief", action="store_true", help="make the report short: ten slides at most, or two pages"
    )
    command = commands.add_parser("guess", help="print an analysis file for a file of patients")
    command.add_argument("file", type=Path, help="a table of histories, in any supported format")
    command.add_argument("--time-unit", choices=list(UNITS_PER_YEAR), help="the unit of its times")
    command.add_argument(
        "--answers",
        type=_positions,
        default=[],
        metavar="1,2",
        help="the number of the answer to each question in turn",
    )
    return parser


def _positions(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError("give whole numbers with commas between them, such as 1,2") from None


def _run(options: argparse.Namespace) -> int:
    if options.report:
        check_ending(options.report.suffix.lower(), options.brief)
    elif options.brief:
        raise InputError("--brief shortens a report. Name one, as in --report board.pptx.")
    results = run(options.analysis, progress=_show_progress if sys.stderr.isatty() else None)
    if options.report:
        results.write_report(options.report, brief=options.brief)
    print(json.dumps(results.to_dict(), indent=2, allow_nan=False) if options.json else results)
    return 0


def _guess(options: argparse.Namespace) -> int:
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
        lines.append(
            f"The analysis file has the first answer to each question. Choose as in --answers {example}."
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


def _serve(options: argparse.Namespace) -> int:
    from npvcore._dashboard.launch import launch

    port = _free_port(options.address, _USUAL_PORTS if options.port is None else [options.port])
    launch(site_folder() / "app.py", options.address, port, open_browser=not options.no_browser)
    return 0


def _free_port(address: str, ports: Sequence[int]) -> int:
    for port in ports:
        try:
            with socket.create_server((address, port)) as probe:
                return int(probe.getsockname()[1])
        except (OSError, OverflowError) as error:
            reason = error
    text = f"Cannot listen on {address}, port {port}: {reason}. Choose another --port or --address."
    raise InputError(text)
