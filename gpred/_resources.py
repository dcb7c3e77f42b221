"""The memory and cores that this process may use."""

import os
import re
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from gpred.errors import InputError, MemoryLimitError

Item = TypeVar("Item")
Result = TypeVar("Result")

_PROCESS = Path("/proc/self")
# Slurm states megabytes for the node, or for each of something that another variable counts.
_SLURM_SHARES = {
    "SLURM_MEM_PER_NODE": (),
    "SLURM_MEM_PER_CPU": ("SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK"),
    "SLURM_MEM_PER_GPU": ("SLURM_GPUS_ON_NODE",),
}


def memory_limit() -> int:
    """Bytes: GPRED_MEMORY_GB if set, else the least of the machine, the cgroups and Slurm."""
    if stated := os.environ.get("GPRED_MEMORY_GB"):
        with suppress(ValueError, OverflowError):
            if (limit := int(float(stated) * 1e9)) >= 0:
                return limit
        raise InputError(f"GPRED_MEMORY_GB must be a number of gigabytes, not {stated!r}.")
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for file in _cgroup_files(_PROCESS):
        with suppress(OSError, ValueError):  # A group without a limit says "max".
            limits.append(int(file.read_text()))
    for share, counts in _SLURM_SHARES.items():
        count = next(filter(None, map(_stated, counts)), 0) if counts else 1
        limits.append(_stated(share) * count * 2**20)
    return min(filter(None, limits))


def _stated(variable: str) -> int:
    """An environment variable's whole number, or else 0."""
    return int(text) if (text := os.environ.get(variable, "")).isdecimal() else 0


@cache
def _cgroup_files(process: Path) -> list[Path]:
    """The memory limits of a process's cgroup and of each one above it, in versions 1 and 2."""
    try:
        groups, mounts = (os.fsdecode((process / n).read_bytes()) for n in ("cgroup", "mountinfo"))
    except OSError:
        return []
    files = []
    for controllers, group in re.findall(r"^\d+:(|[^:\n]*\bmemory\b[^:\n]*):(/.*)", groups, re.M):
        kind = r"cgroup \S+ \S*\bmemory\b" if controllers else "cgroup2 "
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for root, mount in re.findall(rf"^\S+ \S+ \S+ (\S+) (\S+) .*- {kind}", mounts, re.M):
            # A container mounts only its own branch of the tree.
            below = Path(group).relative_to(root) if Path(group).is_relative_to(root) else Path()
            files += [Path(mount, each, name) for each in (below, *below.parents)]
    return [file for file in files if os.path.exists(file)]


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
        cores = min(cores, _stated(variable) or cores)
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
