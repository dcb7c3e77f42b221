"""A record, for each job, of the settings and inputs that it last ran with and of how it ended.

Snakemake keeps its own, but in the working directory. These lie with the results, so that a stale
table is never taken for a current one.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from gpred.errors import GpredError
from gpred.io.atomic import atomic


def write_stamp(spec: dict[str, Any], error: str | None = None) -> None:
    with atomic(spec["stamp"]) as file:
        json.dump({"digest": spec["digest"], "error": error}, file)


def record_failure(spec: dict[str, Any], error: str) -> None:
    with suppress(GpredError):  # The failure may be a full disk.
        write_stamp(spec, error)


def _read(spec: dict[str, Any]) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        if (stamp := json.loads(Path(spec["stamp"]).read_text()))["digest"] == spec["digest"]:
            return stamp
    return {}


def is_current(spec: dict[str, Any]) -> bool:
    stamp = _read(spec)
    return bool(stamp) and stamp["error"] is None and Path(spec["target"]).exists()


def failure(spec: dict[str, Any]) -> str | None:
    return _read(spec).get("error")
