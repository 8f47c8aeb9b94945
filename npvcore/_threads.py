"""Sharing work among the cores."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")
R = TypeVar("R")
_WORTH_THREADS = 50_000
_MOST_THREADS = 4
"""Each needs its own working memory."""


@cache
def keep_algebra_on_one_thread() -> None:
    """For a process that answers sliders. On a busy machine, threads for small products double the time."""
    threadpool_limits(1, "blas")


def for_each(work: Callable[[T], R], items: Iterable[T], patients: int) -> list[R]:
    """Side by side, if there are enough patients for the work to be in compiled code."""
    every = list(items)
    if patients < _WORTH_THREADS or len(every) < 2:
        return list(map(work, every))
    with ThreadPoolExecutor(min(len(every), os.cpu_count() or 1, _MOST_THREADS)) as pool:
        return list(pool.map(work, every))
