"""``gpred run``: Snakemake, with the settings that make running again always the remedy."""

import os
import signal
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from types import FrameType

from gpred._resources import thread_limit
from gpred.study import ending, stamps
from gpred.study.config import prepare
from gpred.study.flags import only_looks, read_flags
from gpred.study.home import HOME
from gpred.study.jobs import Plan
from gpred.study.progress import Progress
from gpred.study.schema import load_config
from gpred.study.steps.running import WARNINGS
from gpred.study.transcript import Transcript
from gpred.study.workflow import WATCHERS, check_for_r, lock


def launch(config: Path, cores: str | None, slurm: bool, flags: Sequence[str]) -> None:
    """It ends the process, with Snakemake's status."""
    try:
        given = load_config(config)
        options = read_flags([*(["--cores", cores] if cores else []), *flags])
        for file in options.configfile or ():  # Snakemake would read these with no limits.
            load_config(Path(file))
        arguments = ["--snakefile", str(HOME / "Snakefile"), "--configfile", str(config.resolve())]
        arguments += ["--workflow-profile", str(HOME / "profiles/default")]
        if slurm:
            arguments += ["--profile", str(HOME / "workflow/profiles/slurm")]
        remote = bool(slurm or options.profile or options.executor)
        if cores or not remote:
            arguments += ["--cores", cores or str(thread_limit())]
        # These change the config or where its paths start, so the plan is the Snakefile's to make.
        if not (options.config or options.directory):
            arguments = [*_forced(Plan(prepare(given)), options), *arguments]
        arguments += ["--show-failed-logs"] * remote
        arguments += [flag for flag in flags if flag != "--verbose"]  # Snakemake's is to debug it.
        sys.argv = ["snakemake", *arguments]
        sys.exit(_snakemake() if only_looks(options) else _watched(options.verbose))
    except KeyboardInterrupt:
        print(ending.INTERRUPTED, file=sys.stderr)
        sys.exit(128 + signal.SIGINT)


def _forced(plan: Plan, options: Namespace) -> list[str]:
    """Claim the output, and give the flag that reruns what Snakemake cannot see to be stale."""
    if not only_looks(options):
        lock(os.path.realpath(plan.work))
    check_for_r(plan)
    stale = [
        job.target
        for job in plan.jobs
        if job.rule != "lmer" and os.path.exists(job.target) and not stamps.is_current(job.spec)
    ]
    return ["--forcerun", *stale] if stale and not options.forcerun else []


def _snakemake() -> int | str | None:
    from snakemake.cli import main

    try:
        return main(sys.argv[1:])
    except SystemExit as stop:
        return stop.code


def _watched(verbose: bool) -> int | str | None:
    """Run the jobs with their log in a file and their progress in sight; end with the answer."""
    home, warned = Path.cwd(), len(WARNINGS)
    with Transcript(echo=verbose) as transcript, Progress(transcript, not verbose) as progress:

        def interrupt(number: int, frame: FrameType | None) -> None:
            progress.interrupted = True  # Snakemake ends as it does when a job has failed.
            raise KeyboardInterrupt

        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, interrupt)
        WATCHERS.append(progress.begin)
        status = _snakemake()
        if progress.interrupted:
            raise KeyboardInterrupt
        os.chdir(progress.folder)
        if progress.plan and status and progress.failed:
            ending.report_what_finished(progress.plan)
    if not verbose:
        for warning in WARNINGS[warned:]:
            print(f"Warning: {warning}", file=sys.stderr)
    if isinstance(status, str):  # The Snakefile refused the study.
        return status
    if progress.plan and (progress.failed or not status):
        if not progress.total:
            print("Nothing to do: the results are up to date.", file=sys.stderr)
        ending.show(progress.plan, home, sys.stdout, progress.failed if status else {})
    if status and not progress.failed:
        print(f"Error: {progress.trouble()}", file=sys.stderr)
    if status and transcript.path:
        print(f"The whole log is {ending.seen_from(home, transcript.path)}", file=sys.stderr)
    return status
