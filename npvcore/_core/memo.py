"""The cache, so that changing one control repeats only the work that depends on it."""

import gc
import time
import weakref
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
import pyarrow as pa

T = TypeVar("T")

BUDGET = 200_000_000
"""Bytes that a cache may hold, beside a multiple of the most that one result has needed with its data."""
_TIMES_ITS_NEED = 3
_BYTES_OF_AN_ENTRY = 100_000
"""Charged for each beside its arrays, which bounds their number."""
_WORK_PER_MEASURE = 50
"""A cache is measured again once it has computed for this many times as long as measuring took."""
_HOLD_NOTHING = (type, ModuleType, str, int, float, BaseException)
_OF_ARROW = (pa.Table, pa.Array, pa.ChunkedArray)


@dataclass
class _Entry:
    value: Any
    owner: object
    seconds: float
    """That it took to compute."""
    last_call: int


@dataclass
class _Cache:
    """Threads share it without a lock: each change is one operation on the dictionary."""

    entries: dict[Hashable, _Entry] = field(default_factory=dict)
    calls: int = 0
    need: int = 0
    work_until_trim: float = 0.5
    """Seconds of computing."""

    def trim(self, newest: _Entry) -> None:
        """Keep what fits, in order of the time that it took over how long it has gone unused.

        What several results share is counted once, and a result that a kept one refers to is kept.
        """
        started = time.perf_counter()
        self.work_until_trim = np.inf  # No other thread begins meanwhile.
        entries = self.entries.copy()
        now = self.calls + 1
        seen = {id(self)}
        total = bytes_held(newest, seen=seen)
        self.need = max(self.need, total)
        by_worth = sorted(entries.items(), key=lambda item: (now - item[1].last_call) / item[1].seconds)
        for key, entry in by_worth:
            if total < BUDGET + _TIMES_ITS_NEED * self.need:
                total += _BYTES_OF_AN_ENTRY + bytes_held(key, entry, seen=seen)
            elif id(entry.value) not in seen:
                self.entries.pop(key, None)
        self.work_until_trim = _WORK_PER_MEASURE * (time.perf_counter() - started)


class Memo:
    """Results by key. ``Memo()`` begins a cache, and ``of`` gives an object keys of its own in the same one.

    No cache is global, so one is freed with its study, and visitors neither share nor displace results.
    """

    def __init__(self, cache: _Cache | None = None, owner: object = None) -> None:
        self._cache = cache or _Cache()
        self._name = object()
        self._owner = None if owner is None else weakref.ref(owner)

    def of(self, owner: object) -> "Memo":
        """For results that depend on ``owner``, which stays cached for as long as one of them does."""
        return Memo(self._cache, owner)

    def __contains__(self, key: Hashable) -> bool:
        return (self._name, key) in self._cache.entries

    def clear(self) -> None:
        """Empty the whole cache."""
        self._cache.entries.clear()

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        cache = self._cache
        cache.calls += 1
        if entry := cache.entries.get((self._name, key)):
            entry.last_call = cache.calls
            return cast(T, entry.value)
        started = time.perf_counter()
        value = compute()
        seconds = max(time.perf_counter() - started, 1e-3)
        entry = _Entry(value, self._owner and self._owner(), seconds, cache.calls)
        cache.entries[self._name, key] = entry
        cache.work_until_trim -= seconds
        if cache.work_until_trim < 0:
            cache.trim(entry)
        return value


def bytes_held(*roots: object, seen: set[int] | None = None) -> int:
    """The bytes in the arrays, tables and files that the roots lead to.

    Objects whose ids are in ``seen`` are passed over, and those that are met are added to it.
    """
    seen = set() if seen is None else seen
    waiting = list(roots)
    total = 0
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, _HOLD_NOTHING):
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray):
            if isinstance(item.base, np.ndarray | bytes):
                waiting.append(item.base)
            else:
                total += item.nbytes
        elif isinstance(item, _OF_ARROW):
            total += item.get_total_buffer_size()
        elif isinstance(item, pd.DataFrame):
            total += int(item.memory_usage().sum())
        elif isinstance(item, bytes):
            total += len(item)
        elif isinstance(item, FunctionType):
            waiting += item.__closure__ or ()
        else:
            waiting += gc.get_referents(item)
    return total
