"""The limit on BLAS that makes draws the same at any number of threads."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import threadpool_limits

# An entry for each fit that is drawing; the first one holds the limit.
_SAMPLING: list["threadpool_limits | None"] = []
_SAMPLING_LOCK = Lock()


@contextmanager
def reproducible() -> Iterator[None]:
    """BLAS on one thread, whose rounding would otherwise change eigenvectors, and so draws.

    The limit is the whole process's, so it ends only when the last thread that needs it is done.
    """
    from threadpoolctl import threadpool_limits

    with _SAMPLING_LOCK:
        _SAMPLING.append(None if _SAMPLING else threadpool_limits(1, "blas"))
    try:
        yield
    finally:
        with _SAMPLING_LOCK:
            if (limit := _SAMPLING.pop()) is not None:
                limit.restore_original_limits()
