"""Jobs and what they depend on. A job's digest covers all that it is told, and all before it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from gpred._version import __version__
from gpred.study import limits
from gpred.study.naming import digest, signature

Spec = dict[str, Any]  # Checked settings as JSON, which is how they reach a job's process.


@dataclass(frozen=True, eq=False)
class Job:
    rule: str
    wildcards: dict[str, str]
    spec: Spec  # What its step is given. ``target`` is its main output.
    inputs: dict[str, list[str]]

    @property
    def target(self) -> str:
        return str(self.spec["target"])

    @property
    def folder(self) -> str:
        return os.path.dirname(self.target)

    @property
    def label(self) -> str:
        return " ".join([self.rule.replace("_", " "), *self.wildcards.values()])


class Graph:
    def __init__(self, output: str) -> None:
        self.output, self.work = output, f"{output}/.gpred"
        self.jobs: list[Job] = []
        self.makers: dict[str, Job] = {}
        self._signature, self._characters = cache(signature), 0

    def of(self, rule: str) -> list[Job]:
        return [job for job in self.jobs if job.rule == rule]

    def add(
        self, rule: str, wildcards: Spec, outputs: Sequence[str], spec: Spec, **inputs: list[str]
    ) -> str:
        """Add a job, and return its target, which is the first of its outputs."""
        inputs, target = {name: files for name, files in inputs.items() if files}, outputs[0]
        sources = [
            self.makers[file].spec["digest"] if file in self.makers else self._signature(file)
            for files in inputs.values()
            for file in files
        ]
        spec = {"step": rule, "target": target, **spec}
        self._characters += len(str(spec))
        limits.require_at_most(len(self.jobs) + 1, limits.JOBS, "jobs")
        limits.require_at_most(self._characters, limits.JOB_CHARACTERS, "characters in its jobs")
        spec["digest"] = digest([__version__, spec, sources])
        spec["stamp"] = f"{self.work}/stamps/{digest(target)}.json"
        self.jobs.append(job := Job(rule, {k: str(v) for k, v in wildcards.items()}, spec, inputs))
        self.makers |= dict.fromkeys(outputs, job)
        return target
