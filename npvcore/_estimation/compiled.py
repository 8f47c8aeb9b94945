"""How the few sequential loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use. Kernels release the interpreter lock, so the bootstrap can use threads.

    ``parallel=True`` is avoided: Numba's default threading layer aborts when two threads enter it.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # There is no writable folder for the compiled code.
        return cast(Function, numba.njit(**options)(function))
