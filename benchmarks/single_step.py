"""Single-step on packed genotypes, and approximate reliabilities, up to a million animals."""

import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

import gpred
from benchmarks.harness import WORK, Figure, benchmark, eigh_seconds, python, reference, timed
from benchmarks.inputs import VARIANCES, M


def herd_book(animals: int) -> Path:
    """A folder with ten generations, a tenth of them genotyped. The last has no records."""
    folder = WORK / f"single-step-{animals}"
    if not (folder / "true.npy").exists():
        made = gpred.simulate_pedigree(
            animals, 10, animals // 1000, herds=animals // 100, markers=M, genotyped=0.1, seed=1
        )
        folder.mkdir(parents=True, exist_ok=True)
        made.pedigree.to_frame().to_csv(folder / "pedigree.csv", index=False, na_rep="0")
        records = made.records[made.records["generation"] < 9]
        records.to_csv(folder / "records.csv", index=False, float_format="%.4f")
        gpred.write_genotypes(made.genotypes, folder / "genotypes.bed")
        np.save(folder / "true.npy", made.breeding_values["y"].to_numpy())
    return folder


_EVALUATE = """
import json, resource, sys, time, numpy, gpred
folder, marks = sys.argv[1], [time.perf_counter()]
genotypes = gpred.read_genotypes(folder + "/genotypes.bed")
kernel = gpred.single_step_kernel(gpred.read_pedigree(folder + "/pedigree.csv"), genotypes)
data = gpred.read_table(folder + "/records.csv")
marks.append(time.perf_counter())
fit = gpred.fit("y ~ herd", data, {"id": gpred.Random("id", kernel)}, fix=[0.3, 0.7])
values = fit.blup("id", pev=False)["blup"].to_numpy()
marks.append(time.perf_counter())
table = fit.blup("id")
marks.append(time.perf_counter())
true = numpy.load(folder + "/true.npy")[table.index.astype(int) - 1]
young = table.index.isin(genotypes.ids) & ~table.index.isin(data["id"].astype(str))
print(json.dumps({
    "seconds": numpy.diff(marks).tolist(),
    "rounds": len(fit.details["rounds"]),
    "slope": numpy.cov(true, values)[0, 1] / values.var(),
    "approximate": bool(table["approximate"].all()),
    "claimed": table["reliability"][young].mean(),
    "realised": numpy.corrcoef(true[young], values[young])[0, 1] ** 2,
}))
"""


@cache
def _evaluate(animals: int) -> dict:
    seconds, peak, printed = python(_EVALUATE, herd_book(animals))
    found = json.loads(printed.splitlines()[-1])
    assert abs(found["slope"] - 1) < 0.05 and found["approximate"], found
    return found | {"whole": seconds - found["seconds"][2], "peak": peak}


def _figures(animals: int, targets: bool) -> Iterator[Figure]:
    found, work = _evaluate(animals), f"Single-step, {animals:,} animals, {animals // 10:,} × {M:,}"
    reading, solve, errors = found["seconds"]
    detail = f"{found['whole']:.0f} s: {reading:.0f} s to read, {found['rounds']} rounds"
    ratio = found["whole"] / eigh_seconds()
    yield Figure(f"{work}: from files to BLUPs", ratio, "E", 60 if targets else None, detail)
    yield Figure(f"{work}: with reliabilities", found["peak"], "GB", 8 if targets else None)
    detail = (
        f"{errors:.1f} s against {solve:.1f} s; genotyped calves {found['claimed']:.2f}, and "
        f"{found['realised']:.2f} by their true values"
    )
    yield Figure(f"{work}: reliabilities", errors / solve, "the solve", 1, detail)


@benchmark
def tenth_of_single_step() -> Iterator[Figure]:
    yield from _figures(100_000, False)


@benchmark
def single_step_at_a_million() -> Iterator[Figure]:
    yield from _figures(1_000_000, True)
    tenth, full = _evaluate(100_000), _evaluate(1_000_000)
    work, rounds = (
        "Single-step, ten times the animals",
        f"{full['rounds']}, {tenth['rounds']} rounds",
    )
    detail = f"{full['whole']:.0f} s, {tenth['whole']:.0f} s; {rounds}"
    yield Figure(f"{work}: time", full["whole"] / tenth["whole"], "a tenth's", None, detail)
    detail = f"{full['peak']:.2f} GB, {tenth['peak']:.2f} GB"
    yield Figure(f"{work}: peak memory", full["peak"] / tenth["peak"], "a tenth's", 10, detail)


@benchmark
def reliabilities_by_pedigree() -> Iterator[Figure]:
    made = gpred.simulate_pedigree(1_000_000, 10, 1000, herds=10_000, seed=1)
    random = {"id": gpred.Random("id", gpred.pedigree_kernel(made.pedigree))}
    solve = errors = np.inf
    for _ in range(3):
        seconds, fit = timed(lambda: gpred.fit("y ~ herd", made.records, random, fix=VARIANCES))
        solve = min(solve, seconds)
        seconds, table = timed(lambda fit=fit: fit.blup("id"))
        errors = min(errors, seconds)
    few = table.index[:: len(table) // 8]
    exact = gpred.fit("y ~ herd", made.records, random, fix=VARIANCES).blup("id", few)
    gap = np.abs(exact["reliability"] - table["reliability"][few]).mean()
    assert table["approximate"].all() and gap < 0.02
    detail = f"{errors:.2f} s against {solve:.2f} s; {gap:.4f} from {len(few)} exact ones"
    yield Figure(
        "A million animals, no genotypes: reliabilities", errors / solve, "the solve", 1, detail
    )


def _against_exact(work: str, formula: str, data, random: dict, fix) -> Iterator[Figure]:
    exact, rough = (
        gpred.fit(formula, data, random, fix=fix, **options).blup("id")["reliability"]
        for options in ({"engine": "sparse"}, {"control": {"pev": "approximate"}})
    )
    assert exact.corr(rough) > 0.98
    work, detail = f"Approximate reliabilities, {work}: mean error", f"r = {exact.corr(rough):.4f}"
    yield Figure(work, (exact - rough).abs().mean(), "", 0.02, detail)


@benchmark
def reliabilities_against_exact() -> Iterator[Figure]:
    folder, formula = reference("cows"), "milk ~ C(lact) + log(dim)"
    kernel = gpred.pedigree_kernel(gpred.read_pedigree(folder / "pedigree.csv"))
    data, term = gpred.read_table(folder / "phenotypes.csv"), gpred.Random
    random = {"id": term("id", kernel), "permanent": term("id"), "herd": term("herd")}
    yield from _against_exact(
        "cows", formula, data, random, gpred.fit(formula, data, random).varcomp
    )
    for animals in (
        6000,
        18_000,
    ):  # With the matrices of the genotyped, and just too many for them.
        made = gpred.simulate_pedigree(
            animals, 8, 30, herds=animals // 100, markers=10_000, genotyped=0.3, missing_records=0.2
        )
        random = {"id": term("id", gpred.single_step_kernel(made.pedigree, made.genotypes))}
        work = f"{len(made.genotypes):,} of {animals:,} genotyped"
        data = made.records[made.records["generation"] < 7]
        yield from _against_exact(work, "y ~ herd", data, random, VARIANCES)
