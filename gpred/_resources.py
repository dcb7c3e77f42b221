"""The memory and cores that this process may use."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from gpred.errors import InputError, MemoryLimitError

Item = TypeVar("Item")
Result = TypeVar("Result")

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> int:
    """Bytes: GPRED_MEMORY_GB if set, else the least of the machine, the cgroup and Slurm."""
    if stated := os.environ.get("GPRED_MEMORY_GB"):
        try:
            return int(float(stated) * 1e9)
        except ValueError:
            raise InputError(f"GPRED_MEMORY_GB must be a number, not {stated!r}.") from None
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for file in map(Path, _CGROUP_LIMITS):
        if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
            limits.append(int(text))
    if (slurm := os.environ.get("SLURM_MEM_PER_NODE", "")).isdigit() and int(slurm):
        limits.append(int(slurm) * 2**20)
    return min(limits)


def require_memory(size: float, job: str, remedy: str) -> None:
    """Refuse a job before it allocates, with the size it needs and the route that fits."""
    if size > 1e6 and size > (limit := memory_limit()):
        raise MemoryLimitError(
            f"{job} needs about {size / 1e9:.3g} GB of memory, and {limit / 1e9:.3g} GB "
            f"may be used. {remedy}"
        )


def thread_limit() -> int:
    """The cores that this process is bound to, or fewer if its job was given fewer."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    for variable in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK"):
        if (stated := os.environ.get(variable, "")).isdigit() and int(stated):
            cores = min(cores, int(stated))
    return cores


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """``work`` on each item, in order, on as many threads as the job may use."""
    items = list(items)
    threads = min(thread_limit(), len(items))
    if threads <= 1:
        return [work(item) for item in items]
    results: list[Any] = [None] * len(items)
    queue = iter(range(len(items)))

    def drain() -> None:
        try:
            for at in queue:
                results[at] = work(items[at])
        finally:
            deque(queue, 0)  # After an error or an interrupt, the others take no more.

    # The caller works too, and never waits for a helper that has not begun, so calls may nest.
    helpers = [_pool(os.getpid()).submit(drain) for _ in range(threads - 1)]
    try:
        drain()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return results


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork leaves its threads behind."""
    return ThreadPoolExecutor(os.cpu_count())
