"""How the few sequential loops are compiled."""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
_MOST_INTERPRETED = 50_000
"""Numbers in a call's arguments."""
_PAUSE = 1.5
"""Seconds in which the page is sent, before compiling competes with that."""
_postponed: dict["_Kernel", tuple[Any, ...]] = {}
"""With the arguments of a call."""
_to_inline: list[Callable[..., Any]] = []
_loading = threading.Lock()
_catching_up = threading.Lock()


class _Hurry(threading.local):
    is_on = False


_in_a_hurry = _Hurry()


def kernel(function: Function) -> Function:
    """Compile on first use. Kernels release the interpreter lock, so that threads can share the work.

    ``parallel=True`` is avoided: Numba's default threading layer aborts when two threads enter it.
    """
    return cast(Function, _Kernel(function, nogil=True))


def heavy_kernel(function: Function) -> Function:
    """For one that does so much with each number that even small work is worth the wait for compiling."""
    return cast(Function, _Kernel(function, may_wait=False, nogil=True))


def brief_kernel(function: Function) -> Function:
    """For work of microseconds, where handing over the interpreter lock would cost more than the work."""
    return cast(Function, _Kernel(function, nogil=False))


def inner_kernel(function: Function) -> Function:
    """For a step that a kernel takes often. It makes no array, and so need not count references to any."""
    return cast(Function, _Kernel(function, _nrt=False))


def inlined(function: Function) -> Function:
    """For a step of a kernel's innermost loop, where passing the arrays would cost more than the step."""
    _to_inline.append(function)
    return function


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
        while _postponed:
            waiting, arguments = _postponed.popitem()
            waiting.compiled.compile(tuple(map(_numba().typeof, arguments)))


def _numba() -> Any:
    """Imported when something is first compiled, since that takes longer than the opening demo does."""
    with _loading:
        import numba

        while _to_inline:
            step = _to_inline.pop()
            step.__globals__[step.__name__] = numba.njit(inline="always")(step)
    return numba


class _Kernel:
    def __init__(self, function: Callable[..., Any], may_wait: bool = True, **options: bool) -> None:
        functools.update_wrapper(self, function)
        self._function, self._may_wait, self._options = function, may_wait, options

    @functools.cached_property
    def compiled(self) -> Any:
        options = {**self._options, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
        try:
            return _numba().njit(cache=True, **options)(self._function)
        except RuntimeError:  # There is no writable folder for the compiled code.
            return _numba().njit(**options)(self._function)

    @property
    def _numba_type_(self) -> Any:
        """What lets one kernel call another."""
        return _numba().typeof(self.compiled)

    def __call__(self, *arguments: Any) -> Any:
        if (
            not (_in_a_hurry.is_on and self._may_wait)
            or ("compiled" in vars(self) and self.compiled.signatures)
            or _size(arguments) > _MOST_INTERPRETED
        ):
            return self.compiled(*arguments)
        _postponed[self] = arguments
        with np.errstate(all="ignore"):
            return self._function(*arguments)


def _size(value: object) -> int:
    return sum(map(_size, value)) if isinstance(value, tuple) else getattr(value, "size", 1)
