"""Discounted costs, QALYs and cost-effectiveness from patient histories with censored follow-up.

The names in ``__all__`` are the whole public API; docs/api.md describes them.
"""

from npvcore._api import Results, analyse, compare, demo, exact, guess, run
from npvcore._errors import InputError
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
