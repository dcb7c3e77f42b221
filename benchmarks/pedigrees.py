"""REML with a pedigree, on the sparse engine."""

import json
from collections.abc import Iterator

import numpy as np

import gpred
from benchmarks.harness import (
    Figure,
    benchmark,
    eigh_seconds,
    reference,
    timed,
)
from benchmarks.inputs import VARIANCES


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
