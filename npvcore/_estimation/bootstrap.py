"""A bootstrap of patients, or of groups of them, as case weights."""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from npvcore._arrays import Floats, Ints
from npvcore._errors import InputError

_WORTH_THREADS = 0.005
"""Seconds a replicate. Quicker ones spend their time in the interpreter, and threads only slow them."""

Progress = Callable[[int, int], None]
"""Told how many replicates are done, of how many. An exception raised in it stops the bootstrap."""


@dataclass(frozen=True)
class Replicates:
    values: Floats
    """One row for each replicate that succeeded."""
    failures: Counter[str]


def bootstrap(
    statistic: Callable[[Floats], Floats],
    stratum: Ints,
    replicates: int,
    seed: int,
    progress: Progress | None = None,
) -> Replicates:
    """Replicates of a statistic, by drawing units with replacement within their strata (Efron, 1979).

    ``statistic`` is given the count of each unit, with the shape of ``stratum``.
    Each replicate has its own stream of random numbers, so the number of workers changes nothing.
    """
    members = [np.flatnonzero(stratum == index) for index in np.unique(stratum)]

    def replicate(number: int) -> Floats | str:
        random = np.random.default_rng([seed, number])
        drawn = np.concatenate(
            [stratum[random.integers(len(stratum), size=len(stratum))] for stratum in members]
        )
        try:
            with np.errstate(all="ignore"):
                value = statistic(np.bincount(drawn, minlength=len(stratum)).astype(float))
        except InputError as error:
            return str(error)
        return value if (np.abs(value) < 1e100).all() else "A model gave a result that is not finite."

    def outcomes() -> Iterator[Floats | str]:
        timed, seconds = range(min(replicates, 3)), []
        for number in timed:
            start = time.perf_counter()
            outcome = replicate(number)
            seconds.append(time.perf_counter() - start)
            yield outcome
        each = pool.map if min(seconds) > _WORTH_THREADS else map
        yield from each(replicate, range(len(timed), replicates))

    values, failures = [], Counter[str]()
    # The replicates fill the cores, so the linear algebra library's own threads would only compete.
    pool, blas = ThreadPoolExecutor(os.cpu_count()), threadpool_limits(1, "blas")
    try:
        for done, outcome in enumerate(outcomes(), start=1):
            if isinstance(outcome, str):
                failures[outcome] += 1
            else:
                values.append(outcome)
            if progress:
                progress(done, replicates)
    finally:
        pool.shutdown(cancel_futures=True)
        blas.restore_original_limits()
    if len(values) < max(2, replicates / 2):
        raise InputError(
            f"{failures.total()} of {replicates} bootstrap replicates failed, too many for an interval. "
            f"Simplify the model. The commonest cause: {failures.most_common(1)[0][0]}"
        )
    return Replicates(np.array(values), failures)
