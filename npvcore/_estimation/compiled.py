"""How the few sequential loops are compiled."""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
_MOST_INTERPRETED = 50_000
"""Numbers in a call's arguments."""
_PAUSE = 1.5
"""Seconds in which the page is sent, before compiling competes with that."""
_in_a_hurry = threading.local()
_postponed: dict[tuple["_Kernel", tuple[Any, ...]], None] = {}
_catching_up = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile on first use. Kernels release the interpreter lock, so that threads can share the work.

    ``parallel=True`` is avoided: Numba's default threading layer aborts when two threads enter it.
    """
    return cast(Function, _Kernel(function, nogil=True))


def brief_kernel(function: Function) -> Function:
    """For work of microseconds, where handing over the interpreter lock would cost more than the work."""
    return cast(Function, _Kernel(function, nogil=False))


def inlined(function: Function) -> Function:
    """For a step of a kernel's innermost loop, where passing the arrays would cost more than the step."""
    return cast(Function, numba.njit(inline="always")(function))


@contextmanager
def compiling_later() -> Iterator[None]:
    """Within this, small work runs as plain Python, which beats the seconds of a first compilation.

    What was put off is then compiled in the background.
    """
    _in_a_hurry.is_on = True
    try:
        yield
    finally:
        _in_a_hurry.is_on = False
        later = threading.Timer(_PAUSE, _catch_up)
        later.daemon = True
        later.start()


def _catch_up() -> None:
    with _catching_up:
        for waiting, types in list(_postponed):
            waiting.compiled.compile(types)
            del _postponed[waiting, types]


class _Kernel:
    def __init__(self, function: Callable[..., Any], nogil: bool) -> None:
        functools.update_wrapper(self, function)
        options: dict[str, Any] = {
            "nogil": nogil,
            "error_model": "numpy",
            "fastmath": {"reassoc", "contract"},
        }
        self._function = function
        try:
            self.compiled = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # There is no writable folder for the compiled code.
            self.compiled = numba.njit(**options)(function)

    @property
    def _numba_type_(self) -> Any:
        """What lets one kernel call another."""
        return numba.typeof(self.compiled)

    def __call__(self, *arguments: Any) -> Any:
        if (
            not getattr(_in_a_hurry, "is_on", False)
            or self.compiled.signatures
            or _size(arguments) > _MOST_INTERPRETED
        ):
            return self.compiled(*arguments)
        _postponed[self, tuple(map(numba.typeof, arguments))] = None
        with np.errstate(all="ignore"):
            return self._function(*arguments)


def _size(value: object) -> int:
    return sum(map(_size, value)) if isinstance(value, tuple) else getattr(value, "size", 1)
