"""How the few sequential loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use. Kernels release the interpreter lock, so the bootstrap can use threads.

    ``parallel=True`` is avoided: Numba's default threading layer aborts when two threads enter it.
    """
    return _compiled(function, nogil=True)


def brief_kernel(function: Function) -> Function:
    """For work of microseconds, where handing over the interpreter lock would cost more than the work."""
    return _compiled(function, nogil=False)


def inlined(function: Function) -> Function:
    """For a step of a kernel's innermost loop, where passing the arrays would cost more than the step."""
    return cast(Function, numba.njit(inline="always")(function))


def _compiled(function: Function, nogil: bool) -> Function:
    options: dict[str, Any] = {"nogil": nogil, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # There is no writable folder for the compiled code.
        return cast(Function, numba.njit(**options)(function))
