"""A bound in bytes on what the server keeps for its visitors."""

import gc
import os
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from types import FunctionType, ModuleType

import numpy as np
import pandas as pd
import pyarrow as pa

from npvcore._dashboard.state.workspace import Loss, Workspace

KEPT_FOR_SECONDS = 12 * 3600
_MOST_KEPT = 200
_SECONDS_BETWEEN_MEASURES = 5.0
_TIMES_ITS_NEED = 3
_IDLE = "It had been idle for a long time."
_NO_ROOM = "The server needed its memory for other visitors."


def bound() -> int:
    return int(float(os.environ.get("NPVCORE_MEMORY_MB", 1000)) * 1e6)


def bytes_held(*roots: object) -> int:
    """In the arrays, tables and files that the roots lead to."""
    seen, waiting, total = set[int](), list(roots), 0
    while waiting:
        own = waiting.pop()
        if id(own) in seen or isinstance(own, type | ModuleType | str | int | float | BaseException):
            continue
        seen.add(id(own))
        if isinstance(own, np.ndarray):
            is_view = isinstance(own.base, np.ndarray | bytes)
            waiting += [own.base] if is_view else []
            total += 0 if is_view else own.nbytes
        elif isinstance(own, pa.Table | pa.Array | pa.ChunkedArray):
            total += own.get_total_buffer_size()
        elif isinstance(own, pd.DataFrame):
            total += int(own.memory_usage().sum())
        elif isinstance(own, bytes):
            total += len(own)
        elif isinstance(own, FunctionType):
            waiting += own.__closure__ or ()
        else:
            waiting += gc.get_referents(own)
    return total


@dataclass
class _Kept:
    token: str
    workspace: Workspace
    used: float = 0.0
    size: int = 0
    measured: float = -np.inf
    need: tuple[object, int] = (None, 0)
    """The files in hand, and the size when they had just been analysed."""


@dataclass
class Visitors:
    """Each tab's workspace, the longest unused first."""

    _kept: dict[int, _Kept] = field(default_factory=dict)
    _lock: threading.RLock = field(default_factory=threading.RLock)

    def latest(self, token: str) -> Workspace | None:
        with self._lock:
            return next((own.workspace for own in reversed(self._kept.values()) if own.token == token), None)

    def keep(self, token: str, workspace: Workspace) -> None:
        with self._lock:
            own = self._kept.pop(id(workspace), _Kept(token, workspace))
            self._kept[id(workspace)] = own
            own.used = time.monotonic()

    def make_room(self, workspace: Workspace) -> None:
        """First go the others' caches, and only then their work. The visitor at hand keeps what they need."""
        with self._lock:
            own, now = self._kept.get(id(workspace)), time.monotonic()
            files = [id(study.data) for study in workspace.work.studies]
            if own is None or (own.need[0] == files and now - own.measured < _SECONDS_BETWEEN_MEASURES):
                return
            others = [other for other in self._kept.values() if other is not own]
            for other in (own, *others):
                if other is own or other.used > other.measured:
                    other.size, other.measured = bytes_held(other.workspace), now
            if own.need[0] != files:
                own.need = files, bytes_held(workspace.work, workspace.analysis)
            before = sum(each.size for each in self._kept.values())
            self._free(others, now)
            self._trim(own)
            if sum(each.size for each in self._kept.values()) < before - bound() / 20:
                gc.collect()
                pa.default_memory_pool().release_unused()

    def _free(self, others: list[_Kept], now: float) -> None:
        for number, other in enumerate(others):
            if now - other.used > KEPT_FOR_SECONDS or len(others) - number >= _MOST_KEPT:
                self._drop(other, _IDLE)
        for other in others:
            if _total(others) > bound():
                other.workspace.forget()
                other.size = bytes_held(other.workspace)
        for other in sorted(others, key=lambda each: each.workspace.is_unsaved):
            if _total(others) > bound() and other.size > bound() / _MOST_KEPT:
                self._drop(other, _NO_ROOM)

    def _trim(self, own: _Kept) -> None:
        workspace, most = own.workspace, max(bound(), _TIMES_ITS_NEED * own.need[1])
        if own.size > most:
            workspace.forget()
            while bytes_held(workspace) > most / 2 and len(done := workspace.history.done) > 1:
                workspace.history = replace(workspace.history, done=done[len(done) // 2 :])
            own.size = bytes_held(workspace)

    def _drop(self, other: _Kept, cause: str) -> None:
        """A tab that is still open holds the workspace, so it is emptied too."""
        self._kept.pop(id(other.workspace), None)
        vars(other.workspace).update(vars(Workspace(loss=Loss(cause))))
        other.size = 0


def _total(kept: Iterable[_Kept]) -> int:
    return sum(own.size for own in kept)
