"""The ``npvcore`` command."""

import argparse
import io
import json
import socket
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from npvcore._api import run
from npvcore._errors import InputError
from npvcore._reporting.formats import check_ending
from npvcore._site_folder import site_folder

_LOOPBACK = "127.0.0.1"
_USUAL_PORTS = range(8501, 8601)


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A legacy console cannot show every name.
    try:
        return _run(options) if options.command else _serve(options)
    except InputError as error:
        print(error, file=sys.stderr)
    except MemoryError:
        print(
            "The analysis needs more memory than there is. Use fewer patients or model terms.",
            file=sys.stderr,
        )
    except KeyboardInterrupt:
        return 130
    return 2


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
    command = parser.add_subparsers(dest="command").add_parser(
        "run", help="run an analysis file or a saved project"
    )
    command.add_argument("analysis", type=Path, help="a .toml analysis file or a .npvcore project")
    command.add_argument("--json", action="store_true", help="print only the result JSON")
    command.add_argument("--report", type=Path, metavar="FILE", help="write a report: .html, .xlsx or .pptx")
    return parser


def _run(options: argparse.Namespace) -> int:
    if options.report:
        check_ending(options.report.suffix.lower())
    results = run(options.analysis, progress=_show_progress if sys.stderr.isatty() else None)
    if options.report:
        results.write_report(options.report)
    print(json.dumps(results.to_dict(), indent=2, allow_nan=False) if options.json else results)
    return 0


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
    raise InputError(
        f"Cannot listen on {address}, port {port}: {reason}. Choose another --port or --address."
    )
