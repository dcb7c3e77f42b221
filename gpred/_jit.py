"""The one way that gpred compiles loops.

Compiled loops release the GIL and run on Python threads, not on Numba's own pool: that pool
ignores a job's thread count, spins against BLAS, and is unsafe after a fork.
"""

from collections.abc import Callable
from typing import Any

import numba


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Numba's ``njit``, without the GIL, and cached wherever a cache can be written."""

    def compile_(function: Callable[..., Any]) -> Any:
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            return numba.njit(cache=True, **settings)(function)
        except RuntimeError:  # Neither the install nor the home folder is writable.
            return numba.njit(**settings)(function)

    return compile_
