"""Reading genotypes and building kernels."""

import os
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

import gpred
from benchmarks.harness import (
    WORK,
    Figure,
    alternating,
    benchmark,
    memory_growth,
    peer_environment,
    process,
    program,
    python,
    timed,
)
from benchmarks.inputs import M, N, simulated_bed
from gpred.data.genotype_matrix import Genotypes, calls_of


def _centred(genotypes: Genotypes) -> tuple[np.ndarray, float]:
    """W and its scale, by the plain formula."""
    W = np.array(genotypes)
    p = np.nanmean(W, axis=0) / 2
    W -= 2 * p
    return np.nan_to_num(W, copy=False), 2 * (p * (1 - p)).sum()


def _against_blas(missing: float) -> tuple[float, float]:
    """The seconds of a_mat, with its allele counts and centring, and of NumPy's product alone."""
    path = simulated_bed(N, M, missing)
    copies = iter([gpred.read_genotypes(path) for _ in range(3)])
    ours, kernel = timed(lambda: gpred.a_mat(next(copies)), 3)
    W, scale = _centred(kernel.genotypes)
    blas, product = timed(lambda: W @ W.T)
    assert np.abs(kernel.values - product / scale).max() < 1e-10
    return ours, blas


@benchmark
def kernel_cross_product() -> Iterator[Figure]:
    for missing, target in ((0.0, 0.3), (0.02, None)):
        ours, blas = _against_blas(missing)
        work = f"Kernel of {N:,} × {M:,}, {missing:.0%} missing"
        yield Figure(work, ours / blas, "NumPy's W @ W.T", target, f"{ours:.2f} s, {blas:.2f} s")


@benchmark
def kernel_without_vector_popcount() -> Iterator[Figure]:
    """Numba and OpenBLAS are both held to an older processor's instructions."""
    code = (
        "import os, sys; os.environ.update(zip(sys.argv[1::2], sys.argv[2::2]))\n"
        f"sys.path.insert(0, {str(WORK.parents[1])!r})\n"
        "from benchmarks.kernels import _against_blas; print(*_against_blas(0.0))"
    )
    for name, cpu, features in (("AVX2", "haswell", "+avx2"), ("AVX", "sandybridge", "-avx2")):
        settings = ["NUMBA_CPU_NAME", cpu, "NUMBA_CPU_FEATURES", features]
        ours, blas = map(float, python(code, *settings, "OPENBLAS_CORETYPE", cpu)[2].split())
        detail = f"{ours:.2f} s, {blas:.2f} s"
        yield Figure(f"The same with {name} only", ours / blas, "NumPy's W @ W.T", 1.0, detail)


def _build(path: Path, folder: str, repeats: int = 3) -> tuple[float, float]:
    """The least seconds, and the peak memory, from a .bed to a new kernel file."""
    output, runs = Path(folder) / "kernel.gpred", []
    for _ in range(repeats):
        output.unlink(missing_ok=True)
        runs.append(process([sys.executable, "-m", "gpred", "kernel", path, "-o", output])[:2])
    return min(runs)


def _plink_seconds(plink2: str, stem: Path, folder: str, kernel: np.ndarray) -> float:
    # An older OpenBLAS may not know this processor, and would then take four times as long.
    known = [pool["architecture"] for pool in threadpool_info() if "architecture" in pool]
    settings = [f"OPENBLAS_CORETYPE={name}" for name in known[:1]]
    options = ["cov", "meanimpute", "bin", "--threads", "2", "--out", f"{folder}/p"]
    seconds = process(["env", *settings, plink2, "--bfile", stem, "--make-rel", *options])[0]
    theirs = np.fromfile(f"{folder}/p.rel.bin").reshape(kernel.shape)
    assert np.abs(kernel - theirs * (kernel.trace() / theirs.trace())).max() < 1e-6
    return seconds


@benchmark
def bed_to_kernel_file() -> Iterator[Figure]:
    jx, plink2 = peer_environment("janusx") / "jx", program("plink2")
    for missing, target in ((0.0, 0.45), (0.02, 0.7)):
        path = simulated_bed(N, M, missing)
        stem = path.with_suffix("")
        with tempfile.TemporaryDirectory() as folder:
            command = [jx, "grm", "-bfile", stem, "-maf", 0, "-geno", 1, "-t", 2, "-o", folder]
            (ours, peak), (janus, *_) = alternating(
                partial(_build, path, folder, 1), partial(process, command), rounds=4
            )
            kernel = gpred.read_kernel(Path(folder) / "kernel.gpred").values
            theirs = np.load(next(Path(folder).glob("*.npy")))
            assert np.abs(kernel - theirs).max() < 1e-4
            plink = _plink_seconds(plink2, stem, folder, kernel)
        work = f".bed of {N:,} × {M:,} to a kernel file, {missing:.0%} missing"
        detail = f"{ours:.2f} s; jx grm {janus:.2f} s, plink2 {plink:.2f} s"
        yield Figure(work, ours / min(janus, plink), "the fastest peer", target, detail)
        yield Figure(f"{work}: peak memory", peak, "GB", 1.0)


@benchmark
def kernel_first_run() -> Iterator[Figure]:
    path = simulated_bed(N, M)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder
        first = _build(path, folder, 1)[0]
        later = _build(path, folder)[0]
    detail = f"{first:.2f} s, {later:.2f} s"
    yield Figure("The first kernel after installing", first / later, "a later run", None, detail)


@benchmark
def kernel_growth_in_markers() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        usual, usual_peak = _build(simulated_bed(N, M), folder)
        tenfold, peak = _build(simulated_bed(N, 10 * M), folder)
        kernel = gpred.read_kernel(Path(folder) / "kernel.gpred")
        rows = np.array([0, 1, N - 1])
        root = kernel._designs[0].root(rows)
        assert np.abs(kernel.block(rows, rows) - root @ root.T).max() < 1e-10
    detail = f"{usual:.2f} s, {tenfold:.2f} s"
    yield Figure("Kernel file at ten times the markers", tenfold / usual, "the usual", 10, detail)
    yield memory_growth("Kernel file at ten times the markers", usual_peak, peak, 10)


@benchmark
def reading_wide_tables() -> Iterator[Figure]:
    seconds = []
    for m in (50_000, 500_000):
        genotypes, path = gpred.read_genotypes(simulated_bed(200, m, 0.02)), WORK / f"wide_{m}.csv"
        if not path.exists():
            gpred.write_genotypes(genotypes, path)
        time, read = timed(lambda path=path: gpred.read_genotypes(path), 2)
        assert np.array_equal(calls_of(read).array, calls_of(genotypes).array)
        seconds.append(time)
    detail = "{:.2f} s, {:.2f} s".format(*seconds)
    yield Figure("Reading a CSV of 200 × 500,000", seconds[1] / seconds[0], "a tenth", 12, detail)


@benchmark
def packed_products() -> Iterator[Figure]:
    n = 100_000
    kernel = gpred.marker_kernel(gpred.read_genotypes(simulated_bed(n, M)))
    vectors, rows = np.random.default_rng(0).standard_normal((n, 4)), np.arange(0, n, n // 7)
    plain = kernel._design.root(rows) @ kernel.root().rmatvec(vectors)
    assert np.allclose(kernel.matvec(vectors)[rows], plain, rtol=1e-9, atol=1e-9)
    for columns in (1, 4):
        seconds, _ = timed(lambda k=columns: kernel.matvec(vectors[:, :k]), 3)
        work = f"Marker kernel of {n:,} × {M:,} times {columns} column(s)"
        yield Figure(work, seconds, "s", None)
