"""The one way that gpred compiles loops and spreads them over threads.

Compiled loops release the GIL and run on Python threads, not on Numba's own pool: that pool
ignores a job's thread count, spins against BLAS, and is unsafe after a fork.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba

from gpred._resources import thread_limit

Item = TypeVar("Item")
Result = TypeVar("Result")


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Numba's ``njit``, without the GIL, and cached wherever a cache can be written."""

    def compile_(function: Callable[..., Any]) -> Any:
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            return numba.njit(cache=True, **settings)(function)
        except RuntimeError:  # Neither the install nor the home folder is writable.
            return numba.njit(**settings)(function)

    return compile_


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """``work`` on each item, in order, on as many threads as the job may use."""
    items = list(items)
    threads = min(thread_limit(), len(items))
    if threads <= 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))
