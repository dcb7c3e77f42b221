"""The readers: a large VCF beside two libraries, and how each one's cost grows with its file.

Times are those of the processor, with any child process's, so other work disturbs them little.
"""

import os
import sys
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gpred
from benchmarks.harness import (
    WORK,
    Figure,
    PeerMissing,
    benchmark,
    printed_numbers,
    process,
    program,
)
from benchmarks.inputs import simulated_bed
from tests.io import services

_SIZES = (250, 2000), (500, 8000)  # Individuals and markers.
_SERVICES = ("dart", "dart-two-rows", "illumina-long", "illumina-matrix", "axiom", "kasp-long")
_SERVICES += ("kasp-grid", "tassel", "rqtl", "alleles")
_PLINK = {"ped": "--export ped", "tped": "--export tped", "traw": "--export Av"}
_PLINK |= {"bcf": "--export bcf", "pgen": "--make-pgen"}

# A tiny file is read first, so that imports are not counted.
_READ = """
import gpred, os, resource, sys
read, marks = getattr(gpred, sys.argv[1]), []
for path in sys.argv[2:]:
    result = read(path)
    marks.append((sum(os.times()[:4]), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000))
print(*(after - before for before, after in zip(*marks)), *getattr(result, "shape", ()))
"""


def _processor_time(work: Callable[[], Any]) -> tuple[float, Any]:
    start = sum(os.times()[:4])
    result = work()
    return sum(os.times()[:4]) - start, result


def _exported(n: int, m: int, flags: str, ending: str) -> Path:
    stem = WORK / f"export_{n}_{m}_{ending.partition('.')[0]}"
    if not (path := Path(f"{stem}.{ending}")).exists():
        bed = simulated_bed(n, m, 0.01).with_suffix("")
        plink = [program("plink2"), "--threads", 1, "--memory", 2000, "--bfile", bed]
        process([*plink, *flags.split(), "--out", stem])
    return path


@benchmark
def readers_vcf() -> Iterator[Figure]:
    if not find_spec("cyvcf2"):
        raise PeerMissing("cyvcf2 is not installed")
    import allel
    from cyvcf2 import VCF

    path = str(_exported(2000, 200_000, "--export vcf bgz", "vcf.gz"))

    def by_cyvcf2() -> list[float]:
        sites = (site.gt_types for site in VCF(path, gts012=True))
        return [calls[calls < 3].mean() for calls in sites]

    def by_allel() -> np.ndarray:
        chunks = allel.iter_vcf_chunks(path, fields=["calldata/GT"], chunk_length=4096)[-1]
        calls = (chunk[0]["calldata/GT"].reshape(-1, 4000) for chunk in chunks)
        return np.concatenate([2 * (own == 1).sum(1) / (own >= 0).sum(1) for own in calls])

    own, p = _processor_time(lambda: gpred.read_genotypes(path).frequencies())
    for name, read in {"cyvcf2": by_cyvcf2, "scikit-allel": by_allel}.items():
        seconds, means = _processor_time(read)
        np.testing.assert_allclose(2 * p, means, rtol=1e-9)
        work = "Allele frequencies from a bgzipped VCF, 2,000 × 200,000"
        yield Figure(work, own / seconds, name, 1, f"{own:.1f} s, {seconds:.1f} s")


def _written(kind: str, n: int, m: int) -> Path:
    if kind in _PLINK:
        return _exported(n, m, _PLINK[kind], kind)
    if not (path := WORK / f"reader_{n}_{m}.{kind}").exists():
        if kind == "parquet":
            services.dosages(n=n, m=m, missing=0.01).to_parquet(path)
        elif kind == "giv":
            i, j = np.tril_indices(int((n * m / 2) ** 0.5))
            values = np.where(i == j, 2, np.random.default_rng(0).normal(0, 1e-3, len(i)))
            np.savetxt(path, np.column_stack([i + 1, j + 1, values]), "%d %d %.6f")
        elif kind == "brapi":
            plots, traits = np.divmod(np.arange(n * m // 4), 10)
            table = {"observationUnitDbId": plots, "germplasmName": plots % 997}
            table |= {"observationVariableName": traits, "value": (plots * traits) % 1009 / 8}
            pd.DataFrame(table).to_csv(path, index=False)
        else:
            path.write_text(services.WRITERS[kind](services.dosages(n=n, m=m, missing=0.01)))
    return path


@benchmark
def readers_growth() -> Iterator[Figure]:
    """The cost of a cell in a file of eight times the cells, as a share of that in the smaller."""
    others = {"giv": "read_kernel", "brapi": "read_table"}
    for kind in (*_SERVICES, *_PLINK, "parquet", *others):
        read, costs = others.get(kind, "read_genotypes"), []
        for n, m in _SIZES:
            files = _written(kind, 20, 40), _written(kind, n, m)
            seconds, peak, *shape = printed_numbers([sys.executable, "-c", _READ, read, *files])
            assert kind in others or shape == [n, m]
            costs.append((seconds, peak))
        (small, large), (less, more) = zip(*costs, strict=True)
        detail = f"{small:.2f} s and {less:.0f} MB, {large:.2f} s and {more:.0f} MB"
        growth = max(large / small, more / max(less, 1)) / 8
        yield Figure(f"Reading {kind}: time or memory a cell", growth, "the smaller", 1.5, detail)
