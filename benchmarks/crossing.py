"""Crossing: two million crosses, 5,000 candidates, and ten cycles of selection."""

import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

import gpred
from benchmarks.harness import Figure, benchmark, eigh_seconds, timed, traced

_CHROMOSOMES, _CM = 10, 150
_LINES, _MARKERS, _QTL, _CROSSES, _CYCLES, _REPLICATES, _RATE = 150, 600, 200, 10, 10, 30, 0.03
_SCHEMES = ("top 5", "top 10", "top 20", "plan, least inbreeding", "plan, most useful")


def even_map(names: pd.Index) -> pd.DataFrame:
    chromosome, along = np.divmod(np.arange(len(names)), each := len(names) // _CHROMOSOMES)
    return pd.DataFrame({"chromosome": chromosome + 1, "position": along * _CM / each}, names)


def _speed(name: str, work, more: str = "") -> Figure:
    start = time.process_time()
    seconds = timed(work)[0]
    detail = f"{seconds:.1f} s, {time.process_time() - start:.1f} s of CPU{more}"
    return Figure(name, seconds / eigh_seconds(), "E", 1, detail)


@benchmark
def crossing_usefulness(n: int = 2000, m: int = 50_000) -> Iterator[Figure]:
    lines = gpred.simulate_genotypes(n, m, inbred=True)
    random = {"id": gpred.Random("id", gpred.a_mat(lines))}
    fit = gpred.fit("y ~ 1", gpred.simulate_trait(lines, 0.5, 500), random, fix=[0.5, 0.5])
    places, name = even_map(lines.markers.index), f"All crosses of {n:,} parents at {m:,} markers"
    _, peak, table = traced(lambda: fit.usefulness(places, "ril"))
    effects, total = fit.marker_effects("id").set_index("marker")["effect"], 0.0
    d = effects * lines.subset(list(table.iloc[0, :2])).to_frame().diff().iloc[1] / 2
    for _, own in places.assign(d=d.fillna(0)).dropna().query("d != 0").groupby("chromosome"):
        r = np.exp(-np.abs(np.subtract.outer(*[own["position"].to_numpy()] * 2)) / 50)
        total += own["d"].to_numpy() @ (r / (2 - r)) @ own["d"].to_numpy()
    assert len(table) == n * (n - 1) // 2 and abs(table["sd"][0] / total**0.5 - 1) < 1e-8
    for progeny in ("dh", "ril"):
        yield _speed(f"{name}, {progeny}", lambda progeny=progeny: fit.usefulness(places, progeny))
    yield Figure(f"{name}: peak memory beyond the inputs", peak, "GB", 2)


@benchmark
def crossing_contributions(n: int = 5000) -> Iterator[Figure]:
    animals = gpred.simulate_genotypes(n, 6000, founders=200)
    K, values = gpred.a_mat(animals), gpred.simulate_trait(animals).set_index("id")["tbv"]
    sex = pd.Series(np.arange(n) % 2, values.index)
    for rate in (0.01, 0.001):

        def solve(rate: float = rate) -> pd.DataFrame:
            return gpred.optimum_contributions(values, K, sex=sex, cap=0.05, inbreeding_rate=rate)

        c = (found := solve())["contribution"].to_numpy()
        assert abs(c @ K.matvec(c) / 2 - found.attrs["limit"]) < 1e-8
        name = f"Contributions of {n:,} candidates, inbreeding {rate:.1%}"
        yield _speed(name, solve, f"; {found.attrs['parents']} parents")


def _pairs(scheme: str, fit, K, lines, places, rng) -> np.ndarray:
    """The two parents of each cross, as places among this cycle's lines."""
    values = fit.gebv(list(lines), pev=False).set_index("id")["gebv"]
    if scheme.startswith("top"):
        best = rng.permutation(lines.get_indexer(values.index[: int(scheme[4:])]))
        steps = np.arange(_CROSSES)
        if len(best) == 2 * _CROSSES:
            return best.reshape(2, -1)
        return best[np.array([steps, steps + 1 + steps // len(best)]) % len(best)]
    shares = gpred.optimum_contributions(values, K, inbreeding_rate=_RATE, cap=0.25)
    used = shares.index[shares["contribution"] > 0]
    useful = fit.usefulness(places, parents=used) if scheme.endswith("useful") else None
    plan = gpred.mating_plan(shares, K, _CROSSES, usefulness=useful)
    plan = plan.loc[plan.index.repeat(plan["matings"])]
    return np.array([lines.get_indexer(plan[name]) for name in ("parent1", "parent2")])


def _programme(scheme: str, seed: int) -> np.ndarray:
    """After each cycle, the lines' true mean and variance, in the founders' units.

    Each cycle's doubled haploids get one record, and the model is fitted to the last two cycles.
    A quarter of the loci are the genes, which are not among the markers.
    """
    rng, loci = np.random.default_rng(seed), _MARKERS + _QTL
    founders = gpred.simulate_genotypes(_LINES, loci, founders=40, inbred=True, seed=rng)
    x, places = np.array(founders), even_map(founders.markers.index)
    genes = rng.permutation(loci) < _QTL
    effects = rng.normal(size=loci) * genes
    effects /= (x @ effects).std()
    start, base = (x @ effects).mean(), founders.frequencies()[~genes].clip(0.01, 0.99)
    steps = np.diff(places["position"] + 1e4 * places["chromosome"], prepend=0)
    switch, calls, records, course = (1 - np.exp(-steps / 50)) / 2, [], [], []
    for cycle in range(_CYCLES):
        if not np.ptp(x[:, ~genes], axis=0).any():  # The markers are fixed, so selection is over.
            course.append(course[-1])
            continue
        lines = pd.Index([f"C{cycle}L{i}" for i in range(_LINES)])
        calls.append(pd.DataFrame(x[:, ~genes], lines, base.index))
        records.append(pd.DataFrame({"id": lines, "y": x @ effects + rng.normal(size=_LINES)}))
        K = gpred.a_mat(
            gpred.as_genotypes(pd.concat(calls[-2:]), coding="dosage"), frequencies=base
        )
        fit = gpred.fit("y ~ 1", pd.concat(records[-2:]), {"id": gpred.Random("id", K)})
        pairs = _pairs(scheme, fit, K, lines, places, rng).repeat(_LINES // _CROSSES, axis=1)
        x = np.where(np.logical_xor.accumulate(rng.random(x.shape) < switch, axis=1), *x[pairs])
        course.append([(x @ effects).mean() - start, (x @ effects).var()])
    return np.array(course)


@benchmark
def crossing_cycles(replicates: int = _REPLICATES) -> Iterator[Figure]:
    """Each scheme starts from the same founders, so differences are paired."""
    runs = {s: np.array([_programme(s, seed) for seed in range(replicates)]) for s in _SCHEMES}

    def mean(values: np.ndarray) -> str:
        return f"{values.mean():.2f} ± {values.std(ddof=1) / len(values) ** 0.5:.2f}"

    for scheme, own in runs.items():
        gain, ahead = own[:, -1, 0], own[:, -1, 0] - runs["top 10"][:, -1, 0]
        detail = f"after 3 cycles {mean(own[:, 2, 0])}; after ten {mean(gain)}; over the top 10 "
        detail += f"{mean(ahead)}; variance left {mean(own[:, -1, 1])}"
        yield Figure(f"Gain in ten cycles, {scheme}", gain.mean(), "", None, detail)
