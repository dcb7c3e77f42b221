"""From a .bed file to the report, by ``gpred run``."""

import json
import shutil
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import gpred
from benchmarks.harness import (
    Figure,
    alternating,
    benchmark,
    peer_environment,
    process,
)
from benchmarks.inputs import M, N, population, simulated_bed


def _run(folder: Path) -> tuple[float, float, str]:
    shutil.rmtree(folder / "results", ignore_errors=True)
    return process([sys.executable, "-m", "gpred", "run", "--cores", 2], folder)


@benchmark
def whole_pipeline() -> Iterator[Figure]:
    jx, bed = peer_environment("janusx") / "jx", simulated_bed(N, M)
    config = {
        "phenotypes": "records.tsv",
        "traits": ["y"],
        "kernels": {"A": {"genotypes": str(bed)}},
        "models": {"gblup": {"random": {"id": {"factor": "id", "kernel": "A"}}}},
        "cross_validation": {"ten": {"folds": 10}},
    }
    options = "-p records.tsv -BLUP -cv 10 -maf 0 -geno 1 -t 2 -o jx"
    with tempfile.TemporaryDirectory() as name:
        folder, command = Path(name), [jx, "gs", "-bfile", bed.with_suffix(""), *options.split()]
        gpred.write_table(population()[0][["id", "y"]], folder / "records.tsv")
        (folder / "study.yaml").write_text(json.dumps(config))
        (seconds, peak, _), (theirs, *_) = alternating(
            partial(_run, folder), partial(process, command, folder), rounds=2
        )
        ours = gpred.read_table(folder / "results/cv/ten/gblup/y/metrics.tsv")["r"].mean()
        summary = json.loads(next(folder.glob("jx/**/*summary.json")).read_text())
    assert abs(ours - _pearson(summary)) < 0.02, (ours, summary)  # Its folds are not ours.
    work = "That .bed to a fit, ten refitted folds and the report"
    detail = f"{seconds:.1f} s and {peak:.2f} GB, {theirs:.1f} s"
    yield Figure(work, seconds / theirs, "jx gs", 0.25, detail)


def _pearson(summary: object) -> float:
    """The first cross-validated correlation in jx's summary."""
    if isinstance(summary, dict):
        for key, value in summary.items():
            if "pearson" in key.lower() and isinstance(value, float):
                return value
        summary = list(summary.values())
    found = map(_pearson, summary) if isinstance(summary, list) else ()
    return next((value for value in found if not np.isnan(value)), np.nan)
