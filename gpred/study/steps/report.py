"""The report, from whichever results are current."""

import hashlib
import os
from importlib.metadata import version
from pathlib import Path

import yaml

from gpred.io.atomic import atomic
from gpred.model.specs import as_names
from gpred.report.page import render
from gpred.report.results import Result, Results
from gpred.study.config import named_files, prepare
from gpred.study.ending import brief_path
from gpred.study.graph import Spec
from gpred.study.jobs import Plan
from gpred.study.stamps import failures, is_current
from gpred.study.steps.running import versions


def report(spec: Spec) -> None:
    plan = Plan(config := prepare(spec["config"], thorough=False))

    def current(rule: str) -> list[Result]:
        return [
            Result(
                job.spec.get("name", ""),
                Path(job.folder),
                tuple(job.spec.get("traits") or job.spec.get("model", {}).get("traits", ())),
                job.spec.get("scheme_name", ""),
            )
            for job in plan.of(rule)
            if is_current(job.spec)
        ]

    rules = {"genotypes": "quality_control", "kernels": "kernel", "fits": "fit"}
    rules |= {"validations": "cross_validate", "comparisons": "compare_models"}
    rules |= {"predictions": "predict", "simulations": "simulation_summary", "scans": "association"}
    rules |= {"plans": "crossing"}
    finished: Spec = {name: current(rule) for name, rule in rules.items()}
    failed = failures(plan.jobs)
    missing = [j.label for j in plan.jobs if j.rule in rules.values() and not is_current(j.spec)]
    stated = yaml.dump(spec["config"], sort_keys=False, allow_unicode=True, default_flow_style=None)
    results = Results(
        config.title,
        Path(plan.output),
        bool(config.example_data),
        **finished,
        failures=failed | {label: "It did not finish." for label in missing if label not in failed},
        config=stated,
        seed=config.seed,
        lower_is_better=as_names(config.lower_is_better),
        versions=versions() | {"snakemake": version("snakemake")},
        checksums={file: _sha256(file) for _, file in named_files(config) if os.path.isfile(file)},
    )
    for path, text in zip((spec["target"], brief_path(plan)), render(results), strict=True):
        with atomic(path) as file:
            file.write(text)


def _sha256(file: str) -> str:
    with open(file, "rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()
