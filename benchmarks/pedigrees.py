"""Pedigrees and large evaluations: the sparse and iterative engines, up to ten million animals."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import cg

import gpred
from benchmarks.harness import (
    WORK,
    Figure,
    benchmark,
    eigh_seconds,
    peer_environment,
    process,
    python,
    reference,
    rscript,
    timed,
)
from gpred.engines.iterative import IterativeEngine
from gpred.model.build import build_model

VARIANCES = [0.3, 0.7]  # The simulator's.


@benchmark
def cows_reml() -> Iterator[Figure]:
    folder = reference("cows")
    expected = json.loads(reference("expected.json").read_text())["cows_milk"]

    def run() -> gpred.Fit:
        kernel = gpred.pedigree_kernel(gpred.read_pedigree(folder / "pedigree.csv"))
        random = {
            "animal": gpred.Random("id", kernel),
            "permanent": gpred.Random("id"),
            "herd": gpred.Random("herd"),
        }
        data = gpred.read_table(folder / "phenotypes.csv")
        return gpred.fit("milk ~ C(lact) + log(dim)", data, random)

    seconds, fit = timed(run, 3)
    np.testing.assert_allclose(fit.varcomp["estimate"], [*expected["varcomp"].values()], rtol=1e-4)
    yield Figure("cows, REML from files", seconds / eigh_seconds(), "E", 0.1, f"{seconds:.2f} s")


@benchmark
def reml_100_000_animals() -> Iterator[Figure]:
    for herds, formula in ((1, "y ~ 1"), (1000, "y ~ herd")):
        population = gpred.simulate_pedigree(100_000, 10, 100, herds=herds, seed=1)
        table = population.pedigree.to_frame()

        def run(formula=formula, table=table, records=population.records):
            random = {"id": gpred.Random("id", gpred.pedigree_kernel(table))}
            fit = gpred.fit(formula, records, random)
            return fit, fit.blup("id")

        seconds, (fit, blup) = timed(run, 2)
        errors = (blup["blup"] - population.breeding_values["y"]) ** 2
        assert fit.converged and fit.engine == "sparse"
        assert (abs(fit.varcomp["estimate"] - VARIANCES) < 4 * fit.varcomp["se"]).all()
        assert abs(errors.mean() / blup["pev"].mean() - 1) < 0.05
        work = f"100,000 animals, {formula}, REML and all PEVs"
        yield Figure(work, seconds / eigh_seconds(), "E", 1.5, f"{seconds:.2f} s")


_LMER = """
suppressMessages(library(lme4))
write.csv(InstEval, commandArgs(TRUE)[1], row.names = FALSE)
time <- system.time(fit <- lmer(y ~ service * dept + (1 | s) + (1 | d), InstEval))
cat(time[["elapsed"]], sprintf("%.6f", logLik(fit)))
"""
_MIXEDLM = """
import sys, time, mixedlm, pandas
data = pandas.read_csv(sys.argv[1], dtype=str).astype({"y": float})
start = time.perf_counter()
fit = mixedlm.lmer("y ~ service * dept + (1 | s) + (1 | d)", data)
print(time.perf_counter() - start, -fit.deviance / 2)
"""


def _insteval() -> tuple[float, float, float]:
    """The seconds of gpred and of lmer, and the log-likelihood that they share."""
    printed = rscript(_LMER, WORK / "insteval.csv")
    theirs, loglik = map(float, printed.split())
    data = pd.read_csv(WORK / "insteval.csv")
    random = {"s": gpred.Random("s"), "d": gpred.Random("d")}
    seconds, fit = timed(lambda: gpred.fit("y ~ C(service) * C(dept)", data, random), 3)
    assert abs(fit.loglik - loglik) < 0.002, (fit.loglik, loglik)
    return seconds, theirs, loglik


@benchmark
def insteval() -> Iterator[Figure]:
    seconds, lmer, loglik = _insteval()
    yield Figure("InstEval", seconds / lmer, "lmer", 0.33, f"{seconds:.2f} s, {lmer:.2f} s")
    command = [peer_environment("mixedlm") / "python", "-c", _MIXEDLM, WORK / "insteval.csv"]
    theirs, their_loglik = map(float, process(command)[2].split()[-2:])
    detail = f"{seconds:.2f} s; mixedlm {theirs:.2f} s, its loglik {their_loglik - loglik:+.3f} off"
    yield Figure("InstEval", seconds / min(lmer, theirs), "the fastest peer", 0.33, detail)


def _jacobi_cg(model) -> tuple[float, np.ndarray, int]:
    """SciPy's seconds, solutions and rounds, on equations whose assembly is not timed."""
    W = sparse.hstack([model.X_sparse, model.terms[0].Z], format="csr")
    prior = model.terms[0].kernel._precision()[0] * VARIANCES[1] / VARIANCES[0]
    C = sparse.csr_array(W.T @ W + sparse.block_diag([sparse.csr_array((model.p,) * 2), prior]))
    C.indices, C.indptr = C.indices.astype(np.int32), C.indptr.astype(np.int32)
    jacobi, rhs, rounds = sparse.diags_array(1 / C.diagonal()), W.T @ model.y, []
    seconds, (x, failed) = timed(
        lambda: cg(C, rhs, rtol=1e-8, M=jacobi, callback=lambda _: rounds.append(1)), 2
    )
    assert not failed
    return seconds, x[model.p :], len(rounds) // 2


@benchmark
def a_million_animals() -> Iterator[Figure]:
    for sires, herds, formula in ((100, 1, "y ~ 1"), (1000, 10_000, "y ~ herd + C(generation)")):
        yield from _a_million(sires, herds, formula)


def _a_million(sires: int, herds: int, formula: str) -> Iterator[Figure]:
    population = gpred.simulate_pedigree(1_000_000, 10, sires, herds=herds, seed=1)
    known, records = population.pedigree, population.records
    inbreeding, _ = timed(lambda: gpred.Pedigree(known.ids, known.sire, known.dam).inbreeding(), 2)
    random = {"id": gpred.Random("id", gpred.pedigree_kernel(known))}
    model = build_model(formula, records, random)
    theirs, expected, rounds = _jacobi_cg(model)
    ours, solution = timed(lambda: IterativeEngine(model).solve(np.array(VARIANCES)), 2)
    whole, blup = timed(
        lambda: gpred.fit(formula, records, random, fix=VARIANCES).blup("id", pev=False), 2
    )
    np.testing.assert_allclose(blup["blup"], expected, atol=1e-5)
    np.testing.assert_allclose(solution.effects(model.terms[0])[:, 0], expected, atol=1e-5)

    work, peer = f"A million animals, {formula}", f"against {theirs:.2f} s in {rounds} rounds"
    detail = f"{ours:.2f} s in {len(solution.rounds)} rounds, {peer}"
    yield Figure(f"{work}: set-up and solve", ours / theirs, "SciPy's cg", 0.5, detail)
    detail = f"{whole:.2f} s, {peer}"
    yield Figure(f"{work}: from table to BLUPs", whole / theirs, "SciPy's cg", None, detail)
    detail = f"{inbreeding:.2f} s, {peer}"
    yield Figure(f"{work}: inbreeding", inbreeding / theirs, "SciPy's cg", 2.0, detail)


_SIMULATE = """
import pathlib, sys, numpy, gpred
folder, animals = pathlib.Path(sys.argv[1]), int(sys.argv[2])
population = gpred.simulate_pedigree(animals, 10, animals // 10_000, herds=animals // 100, seed=1)
folder.mkdir(parents=True, exist_ok=True)
population.pedigree.to_frame().iloc[:, :3].to_csv(folder / "pedigree.csv", index=False, na_rep="0")
population.records.to_csv(folder / "records.csv", index=False, float_format="%.4f")
numpy.save(folder / "true.npy", population.breeding_values["y"].to_numpy())
"""
_EVALUATE = """
import sys, time, numpy, gpred
from gpred.engines.iterative import IterativeSolution

def clocked(*arguments, solve=IterativeSolution.solve):
    global seconds
    start = time.perf_counter()
    x = solve(*arguments)
    seconds = time.perf_counter() - start
    return x

IterativeSolution.solve = clocked
small = gpred.simulate_pedigree(2000)  # Loads the compiled loops, which is no part of a round.
random = {"id": gpred.Random("id", gpred.pedigree_kernel(small.pedigree))}
gpred.fit("y ~ 1", small.records, random, fix=[0.3, 0.7], engine="iterative")

kernel = gpred.pedigree_kernel(gpred.read_pedigree(sys.argv[1] + "/pedigree.csv"))
data = gpred.read_table(sys.argv[1] + "/records.csv")
fit = gpred.fit("y ~ herd", data, {"id": gpred.Random("id", kernel)}, fix=[0.3, 0.7])
blup, true = fit.blup("id", pev=False)["blup"].to_numpy(), numpy.load(sys.argv[1] + "/true.npy")
rounds = len(fit.details["rounds"])
print(rounds, seconds / rounds, numpy.cov(true, blup)[0, 1] / blup.var())
"""


@benchmark
def ten_million_animals() -> Iterator[Figure]:
    per_round = []
    for animals in (1_000_000, 10_000_000):
        folder = WORK / f"pedigree-{animals}"
        if not (folder / "true.npy").exists():
            python(_SIMULATE, folder, animals)
        seconds, peak, printed = python(_EVALUATE, folder)
        rounds, each, slope = map(float, printed.split())
        assert abs(slope - 1) < 0.02  # The regression of true values on BLUPs.
        per_round.append(each)
    detail = f"{seconds:.0f} s, {rounds:.0f} rounds"
    yield Figure("Ten million animals in 100,000 herds, from files", peak, "GB", 8.0, detail)
    detail = f"{per_round[1]:.3f} s against {per_round[0]:.3f} s"
    ratio = per_round[1] / per_round[0] / 10
    yield Figure("Ten million animals, a round", ratio, "ten rounds of a million", None, detail)


def _write_half_sibs(stem: Path, individuals: int, markers: int, families: int) -> None:
    """PLINK files of half-sib families, with a trait on 500 markers. A byte holds four sibs."""
    rng = np.random.default_rng(1)
    frequencies, draws = np.linspace(0.05, 0.5, 10), 2**16
    shape = (len(frequencies), 3, draws, 4)
    dosages = (rng.random(shape) < frequencies[:, None, None, None]).astype(np.uint8)
    dosages += rng.random(shape) < np.array([0, 0.5, 1])[:, None, None]
    dosages = dosages.reshape(-1, 4)
    packed = (np.array([3, 2, 0])[dosages] << [0, 2, 4, 6]).sum(axis=1).astype(np.uint8)
    true = np.zeros(individuals)
    with stem.with_suffix(".bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for marker, kind in enumerate(rng.integers(len(frequencies), size=markers)):
            sires = rng.binomial(2, frequencies[kind], (families, 1))
            chosen = rng.integers(draws, size=(families, individuals // 4 // families))
            chosen = (chosen + (3 * kind + sires) * draws).ravel()
            bed.write(packed[chosen].tobytes())
            if marker % (markers // 500) == 0:
                true += rng.normal() * dosages[chosen].ravel()
    stem.with_suffix(".bim").write_text("".join(f"1 m{j} 0 {j + 1} A G\n" for j in range(markers)))
    stem.with_suffix(".fam").write_text("".join(f"0 i{i} 0 0 0 -9\n" for i in range(individuals)))
    true = (true - true.mean()) / true.std() * VARIANCES[0] ** 0.5
    y = true + rng.normal(0, VARIANCES[1] ** 0.5, individuals)
    table = pd.DataFrame({"id": [f"i{i}" for i in range(individuals)], "y": y, "true": true})
    table.to_csv(stem.with_suffix(".csv"), index=False)


_GBLUP = """
import sys, numpy, gpred
kernel = gpred.marker_kernel(gpred.read_genotypes(sys.argv[1] + ".bed"))
data = gpred.read_table(sys.argv[1] + ".csv")
fit = gpred.fit("y ~ 1", data, {"id": gpred.Random("id", kernel)}, fix=[0.3, 0.7])
u, y = fit.blup("id", pev=False)["blup"].to_numpy(), data["y"].to_numpy()
gap = abs(kernel.matvec(y - y.mean() - u) * 0.3 / 0.7 - u).max()
print(len(fit.details["rounds"]), gap, numpy.corrcoef(u, data["true"])[0, 1])
"""


@benchmark
def gblup_from_packed_genotypes() -> Iterator[Figure]:
    stem = WORK / "half-sibs"
    if not stem.with_suffix(".csv").exists():
        WORK.mkdir(exist_ok=True)
        _write_half_sibs(stem, 100_000, 50_000, 200)
    seconds, peak, printed = python(_GBLUP, stem)
    rounds, gap, accuracy = map(float, printed.split())
    assert gap < 1e-5 and accuracy > 0.6
    detail = f"{seconds:.0f} s, {rounds:.0f} rounds"
    yield Figure("GBLUP, 100,000 half-sibs × 50,000 markers, from files", peak, "GB", 4.0, detail)
