"""The ``npvcore`` command. It imports the analysis only once a command needs it."""

import argparse
import codecs
import io
import os
import socket
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from npvcore._errors import InputError
from npvcore._site_folder import site_folder
from npvcore._words import in_encoding

_LOOPBACK = "127.0.0.1"
_USUAL_PORTS = range(8501, 8601)
_TIME_UNITS = ("days", "weeks", "months", "years", "hours")


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    codecs.register_error("npvcore", _nearest_characters)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="npvcore")
    try:
        if options.command is None:
            return _serve(options)
        from npvcore._commands import guess_settings, run_analysis

        return {"run": run_analysis, "guess": guess_settings}[options.command](options)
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
    command.add_argument("--live", action="store_true", help="make the .xlsx report a model with formulas")
    command = commands.add_parser("guess", help="print an analysis file for a file of patients")
    command.add_argument("file", type=Path, help="a table of histories, in any supported format")
    command.add_argument("--time-unit", choices=_TIME_UNITS, help="the unit of its times")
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
