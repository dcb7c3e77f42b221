"""How far a run has come, from the events that Snakemake logs."""

import os
import re
import time
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from logging import ERROR, LogRecord, getLogger
from pathlib import Path
from typing import Any, Self

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from gpred.study import ending, stamps
from gpred.study.graph import Job
from gpred.study.jobs import Plan
from gpred.study.transcript import Transcript

_ITERATION = re.compile(r": (iteration \d+)(?:, log-likelihood (-?\d+\.?\d{0,2})\d*)?$")
_MOST_RUNNING = 6  # Steps named under the bar.
_PLAIN_LINES = 5  # In a whole run, where there is no terminal to redraw.
_SILENT = "It stopped with no message, as a job does that is killed for its memory or its time."


def _since(started: float) -> timedelta:
    return timedelta(seconds=int(time.monotonic() - started))


@dataclass
class Step:
    job: Job
    message: str
    log: str
    started: float = field(default_factory=time.monotonic)

    def last_line(self) -> str:
        """From the job's own log, which is also written when it runs on another computer."""
        with suppress(OSError, IndexError), open(self.log, "rb") as file:
            file.seek(max(os.fstat(file.fileno()).st_size - 2000, 0))
            return file.read().decode(errors="replace").strip().splitlines()[-1]
        return ""

    def state(self) -> str:
        found = _ITERATION.search(self.last_line())
        fit = ", log-likelihood ".join(filter(None, found.groups())) if found else ""
        return f"{self.message}: {fit}" if fit else self.message


class Progress:
    """A bar on a terminal, and a few plain lines elsewhere.

    It listens as a filter of Snakemake's logger. A logger plugin would get the same events, but
    must be a package of its own, and would take the place of the log that is to be kept.
    """

    def __init__(self, transcript: Transcript, shown: bool) -> None:
        self.plan: Plan | None = None
        self.folder = self._home = Path.cwd()  # Where the plan's paths start.
        self.total, self.done, self.interrupted = 0, 0, False
        self._transcript, self._started, self._said = transcript, time.monotonic(), 0
        self._jobs: dict[tuple[str, frozenset[tuple[str, str]]], Job] = {}
        self._running: dict[int, Step] = {}
        self._failed: dict[int, Job] = {}
        self._errors: list[str] = []
        console = Console(file=transcript.terminal)
        redrawn = shown and console.is_interactive and transcript.terminal.isatty()
        self._plain = shown and not redrawn
        self._live = redrawn and Live(
            console=console,
            get_renderable=self._picture,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )

    def __enter__(self) -> Self:
        getLogger("snakemake.logging").addFilter(self)
        if self._live:
            self._live.start(refresh=True)
        return self

    def __exit__(self, *_: object) -> None:
        getLogger("snakemake.logging").removeFilter(self)
        if self._live:
            self._live.stop()

    def begin(self, plan: Plan) -> None:
        """The run holds its output folder."""
        self.plan, self.folder = plan, Path.cwd()
        self._jobs = {(job.rule, frozenset(job.wildcards.items())): job for job in plan.jobs}
        self._transcript.keep_in(Path(plan.output, "logs/run.log"))

    @property
    def failed(self) -> dict[str, str]:
        """The cause for each job whose last attempt failed."""
        said = [line for line in self._transcript.lines if line.startswith("Error: ")]
        unrecorded = said[-1].removeprefix("Error: ") if said else _SILENT  # On a full disk.
        jobs = [job for job in self._jobs.values() if job in self._failed.values()]  # In order.
        return {job.label: stamps.failure(job.spec) or unrecorded for job in jobs}

    def trouble(self) -> str:
        """Why Snakemake stopped, if no job is to blame."""
        lines = (
            self._errors[0].strip().splitlines() if self._errors else self._transcript.lines[-4:]
        )
        return "\n".join(map(ending.printable, lines[:8]))

    def filter(self, record: LogRecord) -> bool:
        event, told = getattr(record, "event", None), record.__dict__
        if event == "run_info" and "stats" in told:
            self.total = told["stats"]["total"] - told["stats"].get("all", 0)
            if path := self._transcript.path:
                steps = f"{self.total:,} step{'s' * (self.total != 1)}"
                self._say(f"Running {steps}. The whole log is {ending.seen_from(self._home, path)}")
        elif event == "job_info":
            self._start(told)
        elif event == "job_finished" and self._running.pop(told["job_id"], None):
            self.done += 1
        elif event == "job_error" and (step := self._running.pop(told["jobid"], None)):
            self._fail(told["jobid"], step, told)
        elif record.levelno >= ERROR:
            self._errors.append(record.getMessage())
        return True

    def _start(self, told: dict[str, Any]) -> None:
        job = self._jobs.get((told["rule_name"], frozenset(told["wildcards"].items())))
        if job is None:
            return
        message = ending.printable(told["rule_msg"] or job.label)
        self._running[told["jobid"]] = Step(job, message, next(iter(told["log"]), ""))
        self._failed.pop(told["jobid"], None)  # It is being tried again.
        if self.done * _PLAIN_LINES >= self._said * self.total and self._said < _PLAIN_LINES:
            self._said += 1
            self._say(f"{_since(self._started)}  {self.done:,} of {self.total:,} done. {message}")

    def _fail(self, number: int, step: Step, told: dict[str, Any]) -> None:
        self._failed[number] = step.job
        if self.interrupted or stamps.failure(step.job.spec):
            return
        # It could not record its own cause: it was killed, never started, or is not gpred's step.
        last = step.last_line()
        last = "" if _ITERATION.search(last) or last.startswith("Warning: ") else last
        executor = (told["rule_msg"] or "").partition("For further error details")[0].strip()
        cause = " ".join(filter(None, [last.removeprefix("Error: "), executor]))
        stamps.record_failure(step.job.spec, cause or _SILENT)

    def _say(self, line: str) -> None:
        if self._plain:
            with suppress(OSError):  # Nobody may be reading any more.
                print(line, file=self._transcript.terminal)

    def _picture(self) -> Group:
        count = f"{self.done:,} of {self.total:,} steps" if self.total else "Planning"
        count += f", {len(self._failed):,} failed" * bool(self._failed)
        head = Table.grid(padding=(0, 2))
        head.add_row(
            ProgressBar(self.total or None, self.done, width=30, complete_style="cyan"),
            Text("Stopping the jobs" if self.interrupted else count, no_wrap=True),
            Text(str(_since(self._started)), "dim"),
        )
        running = list(self._running.values())
        lines = [f"  {_since(step.started)}  {step.state()}" for step in running[:_MOST_RUNNING]]
        if len(running) > _MOST_RUNNING:
            lines.append(f"  and {len(running) - _MOST_RUNNING:,} more")
        return Group(head, *(Text(line, no_wrap=True, overflow="ellipsis") for line in lines))
