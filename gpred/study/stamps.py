"""A record, for each job, of the settings and inputs that it last ran with and of how it ended.

Snakemake keeps its own, but in the working directory. These lie with the results, so that a stale
table is never taken for a current one.
"""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from gpred.errors import GpredError
from gpred.io.atomic import atomic
from gpred.study.graph import Job, Spec


def write_stamp(spec: Spec, error: str | None = None) -> None:
    with atomic(spec["stamp"]) as file:
        json.dump({"digest": spec["digest"], "error": error}, file)


def record_failure(spec: Spec, error: str) -> None:
    with suppress(GpredError):  # The failure may be a full disk.
        write_stamp(spec, error)


def _read(spec: Spec) -> Spec:
    with suppress(OSError, ValueError):
        if (stamp := json.loads(Path(spec["stamp"]).read_text()))["digest"] == spec["digest"]:
            return stamp
    return {}


def is_current(spec: Spec) -> bool:
    stamp = _read(spec)
    return bool(stamp) and stamp["error"] is None and Path(spec["target"]).exists()


def failure(spec: Spec) -> str | None:
    return _read(spec).get("error")


def failures(jobs: Iterable[Job]) -> dict[str, str]:
    """The cause for the label of each job that failed."""
    return {job.label: cause for job in jobs if (cause := failure(job.spec))}
