"""A bound in bytes on what the server keeps for its visitors."""

import gc
import os
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from npvcore._core.memo import bytes_held
from npvcore._dashboard.state.workspace import Loss, Workspace

KEPT_FOR_SECONDS = 12 * 3600
_MOST_KEPT = 200
_SECONDS_BETWEEN_MEASURES = 5.0
_TIMES_ITS_NEED = 3
_IDLE = "It had been idle for a long time."
_NO_ROOM = "The server needed its memory for other visitors."


def bound() -> int:
    return int(float(os.environ.get("NPVCORE_MEMORY_MB", 1000)) * 1e6)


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
            return next(
                (kept.workspace for kept in reversed(self._kept.values()) if kept.token == token), None
            )

    def keep(self, token: str, workspace: Workspace) -> None:
        with self._lock:
            entry = self._kept.pop(id(workspace), _Kept(token, workspace))
            self._kept[id(workspace)] = entry
            entry.used = time.monotonic()

    def make_room(self, workspace: Workspace) -> None:
        """First go the others' caches, and only then their work. The visitor at hand keeps what they need."""
        with self._lock:
            entry, now = self._kept.get(id(workspace)), time.monotonic()
            files = [id(study.data) for study in workspace.studies]
            if entry is None or (entry.need[0] == files and now - entry.measured < _SECONDS_BETWEEN_MEASURES):
                return
            others = [other for other in self._kept.values() if other is not entry]
            for other in (entry, *others):
                if other is entry or other.used > other.measured:
                    other.size, other.measured = bytes_held(other.workspace), now
            if entry.need[0] != files:
                entry.need = files, bytes_held(workspace.work, workspace.analysis)
            before = sum(each.size for each in self._kept.values())
            self._free(others, now)
            self._trim(entry)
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

    def _trim(self, entry: _Kept) -> None:
        workspace, most = entry.workspace, max(bound(), _TIMES_ITS_NEED * entry.need[1])
        if entry.size > most:
            workspace.forget()
            while bytes_held(workspace) > most / 2 and len(done := workspace.history.done) > 1:
                workspace.history = replace(workspace.history, done=done[len(done) // 2 :])
            entry.size = bytes_held(workspace)

    def _drop(self, other: _Kept, cause: str) -> None:
        """A tab that is still open holds the workspace, so it is emptied too."""
        self._kept.pop(id(other.workspace), None)
        vars(other.workspace).update(vars(Workspace(loss=Loss(cause))))
        other.size = 0


def _total(kept: Iterable[_Kept]) -> int:
    return sum(entry.size for entry in kept)
