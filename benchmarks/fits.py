"""REML with kernels and with crossed factors, and the whole pipeline."""

import json
import sys
import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import eigh

import gpred
from benchmarks.harness import (
    Figure,
    benchmark,
    inverse_seconds,
    peer_environment,
    process,
    reference,
    rscript,
    timed,
)
from benchmarks.kernels import M, N, simulated_bed
from gpred import Random
from gpred.kernels.base import DenseKernel
from gpred.simulation.scenarios import TwoWay, generator


def population(n: int = N, m: int = M) -> tuple[pd.DataFrame, gpred.Kernel]:
    genotypes = gpred.read_genotypes(simulated_bed(n, m))
    return gpred.simulate_trait(genotypes, 0.4, 1000, seed=1), gpred.a_mat(genotypes)


def fresh(kernel: gpred.Kernel) -> gpred.Kernel:
    """The same matrix, without the eigendecomposition that an earlier fit may have left with it."""
    return DenseKernel(kernel.ids, kernel.values)


_GLIMIX = """
import sys, time, numpy as np
from glimix_core.lmm import LMM
from numpy_sugar.linalg import economic_qs
K, y = np.load(sys.argv[1] + "/K.npy"), np.load(sys.argv[1] + "/y.npy")
start = time.perf_counter()
(Q, _), S = QS = economic_qs(K)
model = LMM(y, np.ones((len(y), 1)), QS, restricted=True)
model.fit(verbose=False)
blup = Q @ (model.v0 * S / (model.v0 * S + model.v1) * (Q.T @ (y - model.mean())))
print(time.perf_counter() - start, model.v0, model.v1)
np.save(sys.argv[1] + "/blup.npy", blup)
"""


@benchmark
def one_kernel() -> Iterator[Figure]:
    python, (data, A) = peer_environment("glimix-core") / "python", population()

    def work() -> tuple[gpred.Fit, pd.DataFrame]:
        fit = gpred.fit("y ~ 1", data, {"id": Random("id", A)})
        return fit, fit.blup("id", pev=False)

    seconds, (fit, blups) = timed(work, 2)
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/K.npy", A.values)
        np.save(f"{folder}/y.npy", data["y"].to_numpy())
        theirs, *variances = map(float, process([python, "-c", _GLIMIX, folder])[2].split())
        np.testing.assert_allclose(blups["blup"], np.load(f"{folder}/blup.npy"), atol=1e-4)
    np.testing.assert_allclose(fit.varcomp["estimate"], variances, rtol=1e-4)
    detail = (
        f"{seconds:.2f} s, {theirs:.2f} s; every PEV takes "
        f"{timed(lambda: fit.blup('id'))[0]:.2f} s more"
    )
    yield Figure(
        f"REML and BLUPs, one kernel, n = {N:,}", seconds / theirs, "glimix-core", 0.25, detail
    )


@benchmark
def whole_pipeline() -> Iterator[Figure]:
    jx, bed = peer_environment("janusx") / "jx", simulated_bed(N, M)
    data = gpred.simulate_trait(gpred.read_genotypes(bed), 0.4, 1000, seed=1)
    config = {
        "phenotypes": "records.tsv",
        "traits": ["y"],
        "kernels": {"A": {"genotypes": str(bed)}},
    }
    config["models"] = {"gblup": {"random": {"id": {"factor": "id", "kernel": "A"}}}}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        gpred.write_table(data[["id", "y"]], folder / "records.tsv")
        runs = []
        for output in ("first", "results"):
            (folder / "study.yaml").write_text(
                json.dumps(config | {"output": output, "cross_validation": {"ten": {"folds": 10}}})
            )
            runs.append(process([sys.executable, "-m", "gpred", "run", "--cores", 2], folder)[:2])
        options = [
            "-p",
            "records.tsv",
            "-BLUP",
            "-cv",
            10,
            "-maf",
            0,
            "-geno",
            1,
            "-t",
            2,
            "-o",
            "jx",
        ]
        theirs = process([jx, "gs", "-bfile", bed.with_suffix(""), *options], folder)[0]
        ours = gpred.read_table(folder / "results/cv/ten/gblup/y/metrics.tsv")["r"].mean()
        summary = json.loads(next(folder.glob("jx/**/*summary.json")).read_text())
    assert abs(ours - _pearson(summary)) < 0.02, (ours, summary)  # Its folds are not ours.
    (seconds, peak), work = min(runs), "That .bed to a fit, ten refitted folds and the report"
    yield Figure(
        work, seconds / theirs, "jx gs", 0.25, f"{seconds:.1f} s and {peak:.2f} GB, {theirs:.1f} s"
    )


def _pearson(summary: object) -> float:
    """The first cross-validated correlation in jx's summary."""
    if isinstance(summary, dict):
        for key, value in summary.items():
            if "pearson" in key.lower() and isinstance(value, float):
                return value
        summary = list(summary.values())
    found = map(_pearson, summary) if isinstance(summary, list) else ()
    return next((value for value in found if not np.isnan(value)), np.nan)


@benchmark
def maize() -> Iterator[Figure]:
    D, F = (
        gpred.a_mat(gpred.read_genotypes(reference(f"maize/{n}.csv.gz"))) for n in ("dent", "flint")
    )
    data = gpred.read_table(reference("maize/phenotypes.csv"))
    terms = {
        "dent": Random("dent", D),
        "flint": Random("flint", F),
        "sca": Random(["dent", "flint"], [D, F]),
    }
    seconds, fit = timed(lambda: gpred.fit("GY ~ 1", data, terms), 5)
    expected = json.loads(reference("expected.json").read_text())["maize_GY"]["varcomp"]
    np.testing.assert_allclose(fit.varcomp["estimate"], list(expected.values()), rtol=1e-4)
    unit = inverse_seconds(len(data), 10)
    yield Figure(
        "maize, three kernels",
        seconds / unit,
        "dpotrf and dpotri",
        12,
        f"{seconds:.3f} s, {unit:.3f} s",
    )


def _three_kernels(n: int) -> tuple[float, float, gpred.Fit]:
    """The seconds of the fit, and its peak memory with the kernels', in matrices."""
    genotypes, rng = gpred.read_genotypes(simulated_bed(n, 20_000)), np.random.default_rng(1)
    kernels = {
        "a": gpred.a_mat(genotypes),
        "d": gpred.d_mat(genotypes),
        "aa": gpred.e_mat(genotypes),
    }
    y = np.sqrt(0.4) * rng.standard_normal(n)
    for variance, K in zip((0.3, 0.15, 0.15), kernels.values(), strict=True):
        y += (
            np.sqrt(variance)
            * np.linalg.cholesky(K.values + 1e-8 * np.eye(n))
            @ rng.standard_normal(n)
        )
    data = pd.DataFrame({"id": genotypes.ids, "y": y}).sample(frac=1, random_state=1)
    tracemalloc.start()
    seconds, fit = timed(
        lambda: gpred.fit("y ~ 1", data, {name: Random("id", K) for name, K in kernels.items()})
    )
    matrices = 3 + tracemalloc.get_traced_memory()[1] / (8 * n**2)
    tracemalloc.stop()
    # The answer is right if the exact Newton step from it is nothing.
    state = fit._estimate.solution
    inside = ~fit.varcomp["boundary"].to_numpy()
    assert (
        state.score[inside]
        @ np.linalg.solve(state.average_information[np.ix_(inside, inside)], state.score[inside])
        < 1e-10
    )
    return seconds, matrices, fit


@benchmark
def three_kernels() -> Iterator[Figure]:
    usual, (seconds, matrices, _), unit = (
        _three_kernels(1000)[0],
        _three_kernels(10_000),
        inverse_seconds(10_000),
    )
    work = "Three kernels, n = 10,000"
    yield Figure(work, seconds / unit, "dpotrf and dpotri", 7, f"{seconds:.1f} s, {unit:.1f} s")
    yield Figure(f"{work}: memory, inputs included", matrices, "one such matrix", 6)
    yield Figure(
        "Three kernels at ten times the records",
        seconds / usual,
        "n = 1,000",
        1000,
        f"{usual:.2f} s, {seconds:.1f} s",
    )


_LMER = """
suppressMessages(library(lme4)); data <- read.csv(commandArgs(TRUE)[1]); times <- numeric(30)
for (i in 1:30) { start <- Sys.time(); fit <- lmer(y ~ 1 + (1 | f1) + (1 | f2), data)
  times[i] <- as.numeric(Sys.time() - start, units = "secs") }
cat(min(times), sprintf("%.6f", logLik(fit)))
"""
_MIXEDLM = """
import sys, timeit, mixedlm, pandas
data = pandas.read_csv(sys.argv[1])
work = lambda: mixedlm.lmer("y ~ 1 + (1 | f1) + (1 | f2)", data)
print(min(timeit.repeat(work, number=1, repeat=200)), -work().deviance / 2)
"""


@benchmark
def twoway() -> Iterator[Figure]:
    file, terms = reference("twoway/phenotypes.csv"), {"f1": Random("f1"), "f2": Random("f2")}
    data = gpred.read_table(file)
    seconds, fit = timed(lambda: gpred.fit("y ~ 1", data, terms), 200)
    moments = timed(lambda: gpred.henderson3(data["y"], None, data["f1"], data["f2"]), 200)[0]
    lmer, loglik = map(float, rscript(_LMER, file).split())
    assert abs(fit.loglik - loglik) < 1e-5
    yield Figure(
        "twoway, one REML fit",
        seconds / lmer,
        "lmer",
        0.1,
        f"{1e3 * seconds:.1f} ms, {1e3 * lmer:.1f} ms",
    )
    yield Figure(
        "twoway, Henderson's method 3",
        moments / seconds,
        "gpred's REML",
        1,
        f"{1e3 * moments:.1f} ms",
    )
    theirs, loglik = map(
        float, process([peer_environment("mixedlm") / "python", "-c", _MIXEDLM, file])[2].split()
    )
    assert abs(fit.loglik - loglik) < 1e-3
    yield Figure(
        "twoway, one REML fit",
        seconds / min(theirs, lmer),
        "the fastest peer",
        0.5,
        f"mixedlm {1e3 * theirs:.1f} ms",
    )


@benchmark
def twoway_growth() -> Iterator[Figure]:
    times = {}
    for records in (10_000, 100_000):
        experiment = TwoWay(records, (1000, 1000)).experiment(generator(1, "growth", 0))
        data = experiment.table.assign(y=experiment.draw(generator(1, "growth", 1))[0])
        Z1, Z2 = (
            sparse.csr_array(pd.get_dummies(data[name], sparse=True, dtype=float).sparse.to_coo())
            for name in ("f1", "f2")
        )
        moments, found = timed(lambda d=data, a=Z1, b=Z2: gpred.henderson3(d["y"], None, a, b), 2)
        seconds, fit = timed(lambda d=data, e=experiment: gpred.fit("y ~ 1", d, e.random), 2)
        assert abs(found.partition1 - fit.varcomp["estimate"]["f1"]) < fit.varcomp["se"]["f1"]
        times[records] = seconds
    yield Figure("Henderson, 100,000 records and 1,000 levels a factor", moments, "s", None)
    yield Figure(
        "Crossed factors at ten times the records",
        seconds / times[10_000],
        "10,000",
        10,
        f"{times[10_000]:.2f} s, {seconds:.2f} s",
    )


@benchmark
def several_traits() -> Iterator[Figure]:
    A = gpred.a_mat(gpred.read_genotypes(reference("wheat/markers.csv.gz")))
    data = gpred.read_table(reference("wheat/phenotypes.csv"))

    def fit(traits: list[str]) -> tuple[float, gpred.Fit]:
        return timed(
            lambda: gpred.fit(" + ".join(traits) + " ~ 1", data, {"id": Random("id", fresh(A))}), 5
        )

    (one, _), (four, joint) = fit(["yield1"]), fit(["yield1", "yield2", "yield4", "yield5"])
    unit = timed(lambda: eigh(A.values, driver="evd"), 5)[0]
    assert joint.converged
    detail = f"{four:.3f} s; eigh {unit:.3f} s, one trait {one:.3f} s"
    yield Figure(
        "The four wheat traits together, beyond a single-trait fit",
        (four - one) / unit,
        "eigh",
        10,
        detail,
    )

    rng, times = np.random.default_rng(1), []
    root = np.linalg.cholesky(A.values + 1e-8 * np.eye(len(A)))
    many = (
        pd.DataFrame(
            0.6 * root @ rng.standard_normal((len(A), 20)) + rng.standard_normal((len(A), 20))
        )
        .add_prefix("t")
        .assign(id=A.ids)
    )
    for count in (2, 20):
        terms = {"id": Random("id", fresh(A))}
        times.append(
            timed(lambda c=count, t=terms: [gpred.fit(f"t{at} ~ 1", many, t) for at in range(c)])[0]
        )
    yield Figure(
        "Ten times the traits, each alone",
        times[1] / times[0],
        "two",
        10,
        "{:.2f} s, {:.2f} s".format(*times),
    )
    data = many
    (two, _), (twenty, joint) = (
        fit(["t0", "t1"]),
        timed(lambda: gpred.fit(" + ".join(many.columns[:20]) + " ~ 1", many, terms)),
    )
    assert joint.converged
    yield Figure(
        "Ten times the traits together: 420 parameters for 6",
        twenty / two,
        "two",
        None,
        f"{two:.2f} s, {twenty:.1f} s",
    )
