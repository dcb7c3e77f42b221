"""What a run prints last: the answer, the report's path, and why any job failed."""

import json
import os
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from textwrap import shorten
from typing import TextIO

from gpred.study import stamps
from gpred.study.jobs import Plan

INTERRUPTED = "Interrupted. What finished is kept, and the same command goes on from there."
_MOST_CAUSES = 4
_PARTIAL = {"digest": "partial"}  # So that a report of some results is never taken for the whole.


def brief_path(plan: Plan) -> Path:
    """Where the report's step leaves its first screen as text."""
    return Path(plan.work, "brief.txt")


def printable(text: str) -> str:
    """A name from a file must not steer the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def seen_from(home: Path, path: str | Path) -> str:
    whole = Path(os.path.abspath(path))
    return str(whole.relative_to(home) if whole.is_relative_to(home) else whole)


def report_what_finished(plan: Plan) -> None:
    """After a failure, which keeps Snakemake from starting the report."""
    report, results = plan.of("report")[0], [*plan.of("fit"), *plan.of("simulation_summary")]
    if stamps.failure(report.spec):
        return
    Path(report.spec["stamp"]).unlink(missing_ok=True)
    if any(stamps.is_current(job.spec) for job in results):
        step = [sys.executable, "-m", "gpred", "step", json.dumps(report.spec | _PARTIAL)]
        subprocess.run(step, capture_output=True)


def show(plan: Plan, home: Path, stream: TextIO, failed: Mapping[str, str]) -> None:
    """The answer goes to ``stream``, and the causes of failures to the standard error."""
    report = plan.of("report")[0]
    if stamps.is_current(report.spec | (_PARTIAL if failed else {})):
        lines = []
        with suppress(OSError):
            lines = brief_path(plan).read_text(encoding="utf-8").splitlines()
        which = "of the jobs that finished " * bool(failed)
        lines += ["", f"The report {which}is {seen_from(home, report.target)}"]
        text = "\n".join(map(printable, lines))
        print(text.encode(stream.encoding, "replace").decode(stream.encoding), file=stream)
        stream.flush()
    elif not failed:
        print("The steps that were asked for are done; the report is not.", file=stream)
    for line in _causes(failed):
        print(line, file=sys.stderr)


def _causes(failed: Mapping[str, str]) -> list[str]:
    """Each cause once, since a bad file fails every job that reads it."""
    jobs: dict[str, list[str]] = {}
    for label, cause in failed.items():
        jobs.setdefault(cause, []).append(label)
    lines = []
    for cause, labels in list(jobs.items())[:_MOST_CAUSES]:
        others = f" ({len(labels) - 1:,} more failed alike.)" * (len(labels) > 1)
        lines.append(printable(f"Failed: {labels[0]}: {shorten(cause, 700)}{others}"))
    if rest := sum(map(len, list(jobs.values())[_MOST_CAUSES:])):
        lines.append(f"Failed: {rest:,} more, whose causes are in the log.")
    return lines
