"""All crosses at once, and cross-validation."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import gpred
from benchmarks.harness import Figure, benchmark, eigh_seconds, memory_growth, timed, traced
from benchmarks.inputs import correlated, population
from gpred import Random


def _factorial(parents: int, tested: int = 3000) -> tuple[float, gpred.Fit]:
    rng = np.random.default_rng(1)
    pools = [
        gpred.simulate_genotypes(parents, 2000, inbred=True, prefix=p, seed=at)
        for at, p in enumerate("FM")
    ]
    F, M = map(gpred.a_mat, pools)
    i, j = np.divmod(rng.choice(parents**2, tested, replace=False), parents)
    f, m = (gpred.simulate_trait(pool, 0.9, 200)["tbv"].to_numpy() for pool in pools)
    sca = correlated(F.block(i, i) * M.block(j, j), rng)
    data = pd.DataFrame(
        {"f": F.ids[i], "m": M.ids[j], "y": f[i] + m[j] + 0.3 * sca + rng.standard_normal(tested)}
    )
    terms = {"f": Random("f", F), "m": Random("m", M), "sca": Random(["f", "m"], [F, M])}
    return timed(lambda: gpred.fit("y ~ 1", data, terms))


@benchmark
def a_million_crosses() -> Iterator[Figure]:
    fitting, fit = _factorial(1000)
    seconds, table = timed(lambda: fit.gebv(pev=False))
    assert len(table) == 10**6
    yield Figure(
        "A million GEBVs, from 3,000 tested crosses",
        seconds / fitting,
        "the fit",
        1,
        f"{seconds:.2f} s, {fitting:.2f} s",
    )
    errors, peak, whole = traced(fit.crosses)
    peak += 2 * 8 * 3000**2 / 1e9  # With what the fit holds.
    some = whole.iloc[::50_021].reset_index(drop=True)
    pd.testing.assert_frame_equal(fit.crosses(some[["f", "m"]]), some)
    yield Figure("Their PEVs: peak memory", peak, "GB", 2, f"{errors:.0f} s")
    smaller = _factorial(316)[1]
    tenth = timed(lambda: smaller.gebv(pev=False))[0]
    yield Figure(
        "GEBVs at ten times the crosses",
        seconds / tenth,
        "100,000",
        32,
        f"{tenth:.2f} s, {seconds:.2f} s; it is n³ in the parents",
    )
    sizes = [traced(partial(each.gebv, pev=False))[1] for each in (smaller, fit)]
    yield memory_growth("GEBVs at ten times the crosses", *sizes, 10)


@benchmark
def refitted_folds() -> Iterator[Figure]:
    data, A = population()
    terms = {"id": Random("id", A)}
    gpred.fit("y ~ 1", data, terms, method="emma")  # The one decomposition, which stays with A.
    seconds, result = timed(lambda: gpred.cross_validate("y ~ 1", data, terms, {"folds": 10}), 2)
    first = result.predictions.query("fold == 1")
    plain = gpred.fit("y ~ 1", data.drop(first.index), terms, engine="dense")
    np.testing.assert_allclose(
        first["gebv"], plain.blup("id", first["id"], pev=False)["blup"], atol=1e-6, rtol=0
    )
    detail = f"{seconds:.2f} s, {eigh_seconds():.1f} s"
    yield Figure(
        "Ten refitted folds at n = 5,000, beyond the decomposition",
        seconds / eigh_seconds(),
        "E",
        0.3,
        detail,
    )
