"""Discounted costs, QALYs and cost-effectiveness from patient histories with censored follow-up.

The names in ``__all__`` are the whole public API; docs/api.md describes them.
"""

import importlib as _importlib
import typing as _typing

from npvcore._errors import InputError

if _typing.TYPE_CHECKING:
    from npvcore._api import Results, analyse, compare, demo, exact, guess, run
    from npvcore._simulation.cohort import simulate
    from npvcore._simulation.process import Process

__all__ = [
    "InputError",
    "Process",
    "Results",
    "analyse",
    "compare",
    "demo",
    "exact",
    "guess",
    "run",
    "simulate",
]


def __dir__() -> list[str]:
    return sorted({*__all__, *globals()})


if not _typing.TYPE_CHECKING:  # Or a type checker would accept any name.

    def __getattr__(name: str) -> object:
        """Imports on first use, so that the command starts at once."""
        if name not in __all__:
            raise AttributeError(f"module 'npvcore' has no attribute {name!r}")
        home = {"simulate": "_simulation.cohort", "Process": "_simulation.process"}.get(name, "_api")
        globals()[name] = getattr(_importlib.import_module(f"npvcore.{home}"), name)
        return globals()[name]
