"""``gpred run``: Snakemake, with the settings that make running again always the remedy."""

import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from gpred._resources import thread_limit
from gpred.study import stamps
from gpred.study.config import prepare
from gpred.study.home import HOME
from gpred.study.jobs import Plan
from gpred.study.schema import load_config
from gpred.study.workflow import check_for_r, lock

_ONLY_LOOKING = {"-n", "--dry-run", "--dryrun", "--dag", "--rulegraph", "--summary", "--lint"}
_ONLY_LOOKING |= {"--unlock"}


def _further_configs(flags: Sequence[str]) -> Iterator[str]:
    named = False
    for flag in flags:
        if flag.startswith("-"):
            named, flag = flag.startswith("--configf"), flag.partition("=")[2]
        if named and flag:
            yield flag


def launch(config: Path, cores: str | None, slurm: bool, flags: Sequence[str]) -> None:
    """It ends the process, with Snakemake's status."""
    given = load_config(config)
    for file in _further_configs(flags):  # Snakemake would read these with no limits.
        load_config(Path(file))
    arguments = ["--snakefile", str(HOME / "Snakefile"), "--configfile", str(config.resolve())]
    arguments += ["--workflow-profile", str(HOME / "profiles/default")]
    if slurm:
        arguments += ["--profile", str(HOME / "workflow/profiles/slurm")]
    remote = slurm or any(flag.split("=")[0] in ("--profile", "--executor", "-e") for flag in flags)
    if cores or not remote:
        arguments += ["--cores", cores or str(thread_limit())]
    # These flags change the config or where its paths start, so the plan is the Snakefile's to
    # make.
    if not any(flag.split("=")[0] in ("--config", "-C", "--directory", "-d") for flag in flags):
        plan = Plan(prepare(given))
        if not _ONLY_LOOKING & set(flags):
            lock(os.path.realpath(plan.work))
        stale = [
            job.target
            for job in plan.jobs
            if job.rule != "lmer" and os.path.exists(job.target) and not stamps.is_current(job.spec)
        ]
        if stale and not {"-R", "--forcerun"} & set(flags):
            arguments = ["--forcerun", *stale, *arguments]
        check_for_r(plan)
    from snakemake.cli import main

    sys.argv = ["snakemake", *arguments, *["--show-failed-logs"] * remote, *flags]
    main(sys.argv[1:])
