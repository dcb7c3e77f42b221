"""Usefulness against dense formulas, simulated meioses and the barley reference."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import gpred
from gpred import Random

pytestmark = pytest.mark.filterwarnings("error::gpred.GpredWarning")
N, M = 40, 700
_FIX = {"g": [[1, 0.3], [0.3, 1]], "residual": [[1, 0], [0, 1]]}


@cache
def population(inbred=True):
    """The markers are out of map order, some share a position, and they fill several blocks."""
    rng = np.random.default_rng(1)
    names, ids = [f"m{j}" for j in range(M)], [f"P{i:02}" for i in range(N)]
    places = {"chromosome": rng.choice(["1", "2"], M), "position": rng.integers(150, size=M)}
    first, second = (rng.random((2, N, M)) < rng.uniform(0.2, 0.8, M)).astype(int)
    pair = [pd.DataFrame(h, ids, names) for h in (first, first if inbred else second)]
    genotypes = gpred.as_genotypes(pair[0] + pair[1], coding="dosage")
    data = gpred.simulate_trait(genotypes, 0.8, 50)
    data["z"] = gpred.simulate_trait(genotypes, 0.8, 50, seed=2)["y"]
    fit = gpred.fit("y ~ 1", data, {"g": Random("id", gpred.a_mat(genotypes))}, fix=[1.0, 1.0])
    return fit, genotypes, pd.DataFrame(places, names), tuple(pair), data


def effects_of(fit, term="g"):
    effects = fit.marker_effects(term).set_index("marker")["effect"]
    return effects.reindex(population()[2].index, fill_value=0).to_numpy()


def dense_sd(table, dosages, effects, places, progeny="dh"):
    cm, chromosome = places["position"].to_numpy(), places["chromosome"].to_numpy(str)
    c = (1 - np.exp(-np.abs(cm[:, None] - cm) / 50) * (chromosome[:, None] == chromosome)) / 2
    C = (1 - 2 * c) / (1 + 2 * c * (progeny == "ril"))
    d = (dosages.loc[table["parent1"]].values - dosages.loc[table["parent2"]].values) * effects / 2
    return np.sqrt((d @ C * d).sum(axis=1))


@pytest.mark.parametrize("progeny", ["dh", "ril"])
def test_it_is_the_dense_formula(progeny, monkeypatch):
    monkeypatch.setattr("gpred.prediction.progeny._TILE", 16)
    fit, genotypes, places, *_ = population()
    table, gebv = fit.usefulness(places, progeny), fit.gebv().set_index("id")["gebv"]
    sd = dense_sd(table, genotypes.to_frame(), effects_of(fit), places, progeny)
    mean = (gebv[table["parent1"]].to_numpy() + gebv[table["parent2"]].to_numpy()) / 2
    np.testing.assert_allclose(table[["mean", "sd"]].T, [mean, sd], rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(table["usefulness"], mean + 1.75498332 * sd, atol=1e-7)
    assert len(table) == N * (N - 1) / 2 and table["usefulness"].is_monotonic_decreasing


@pytest.mark.parametrize(
    ("progeny", "inbred"),
    [("dh", True), ("ril", True), ("outbred", False), ("dh", False), ("ril", False)],
)
def test_simulated_meioses_have_that_spread(progeny, inbred):
    fit, _, places, pair, _ = population(inbred)
    rng, count = np.random.default_rng(0), 8000
    # Markers at one position are inherited together, so their effects can be added up.
    locus, loci = pd.factorize(places["chromosome"].astype(int) * 10**4 + places["position"], True)
    switch = (1 - np.exp(-np.diff(loci, prepend=-(10**4)) / 50)) / 2

    def gamete(one, other):
        switches = rng.random((count, len(loci)), dtype=np.float32) < switch
        return np.where(np.logical_xor.accumulate(switches, axis=1), one, other)

    values = [
        [np.bincount(locus, h.loc[p] * effects_of(fit)) for h in pair] for p in ("P01", "P02")
    ]
    own = [gamete(*np.float32(parent)) for parent in values]
    for _ in range(9 * (progeny == "ril")):
        own = [gamete(*own), gamete(*own)]
    progenies = (own[0] + own[1] if progeny == "outbred" else 2 * gamete(*own)).sum(axis=1)
    phases = None if inbred else pair
    found = fit.usefulness(places, progeny, parents=["P01", "P02"], haplotypes=phases)
    assert found["sd"][0] == pytest.approx(progenies.std(), rel=0.025)  # Three standard errors.


def test_barley(reference, expected):
    folder, wanted = reference / "barley", expected["barley_Yield"]
    with warnings.catch_warnings(action="ignore"):
        K = gpred.a_mat(gpred.read_genotypes(folder / "markers.csv.gz"))
        data = gpred.read_table(folder / "phenotypes.csv")
        fit = gpred.fit("Yield ~ 1", data, {"Entry": Random("Entry", K)})
    best = pd.DataFrame(wanted["most_useful"]).set_index(["parent1", "parent2"])
    for progeny in ("ril", "dh"):
        table = fit.usefulness(gpred.read_map(folder / "map.csv"), progeny)
        table = table.set_index(["parent1", "parent2"])
        assert len(table) == wanted["crosses"]
        assert table["sd"].mean() == pytest.approx(wanted[f"mean_sd_{progeny}"], rel=1e-5)
        np.testing.assert_allclose(table["sd"][best.index], best[f"sd_{progeny}"], 1e-5)
    np.testing.assert_allclose(
        table[:5][["mean", "usefulness"]], best[["mean", "usefulness_dh"]], 1e-5
    )


def test_an_index_where_lower_is_better():
    _, genotypes, places, _, data = population()
    fit = gpred.fit("y + z ~ 1", data, {"g": Random("id", gpred.a_mat(genotypes))}, fix=_FIX)
    table = fit.usefulness(places, index=(weights := {"y": 2, "z": -1}), lower_is_better=True)
    effects = fit.marker_effects("g").pivot(index="marker", columns="trait", values="effect")
    effects = (2 * effects["y"] - effects["z"]).reindex(places.index, fill_value=0).to_numpy()
    np.testing.assert_allclose(table["sd"], dense_sd(table, genotypes.to_frame(), effects, places))
    index = fit.selection_index(weights).set_index("id")["index"]
    assert table["mean"].min() == pytest.approx(index.nsmallest(2).mean())
    assert table["usefulness"].is_monotonic_increasing and all(table["usefulness"] < table["mean"])
    with pytest.raises(gpred.ModelError, match="index="):
        fit.usefulness(places)


def test_environments_are_weighed_and_the_main_effect_counts_in_each():
    _, genotypes, places, _, data = population()
    K, plots = gpred.a_mat(genotypes), data.melt("id", ["y", "z"], "env")
    random = {"g": Random("id", K), "ge": Random("id", K, by="env", covariance="diagonal")}
    fit = gpred.fit("value ~ env", plots, random, fix=[1.0, 0.5, 2.0, 1.0])
    table = fit.usefulness(places, index={"y": 1, "z": 2}, terms=["g", "ge"])
    own = fit.marker_effects("ge").pivot(index="marker", columns="env", values="effect")
    effects = 3 * effects_of(fit) + (own["y"] + 2 * own["z"]).reindex(places.index).fillna(0).values
    np.testing.assert_allclose(table["sd"], dense_sd(table, genotypes.to_frame(), effects, places))


def test_terms_add_up_and_one_without_markers_is_named():
    _, genotypes, places, _, data = population()
    parts = {"g": slice(400), "h": slice(300, None)}
    kernels = {n: gpred.a_mat(genotypes.subset(markers=places.index[p])) for n, p in parts.items()}
    kernels["other"] = gpred.gaussian_kernel(genotypes)
    fit = gpred.fit("y ~ 1", data, {n: Random("id", K) for n, K in kernels.items()}, fix=[1.0] * 4)
    with pytest.warns(gpred.GpredWarning, match="leaves out 'other'"):
        table = fit.usefulness(places)
    effects = effects_of(fit) + effects_of(fit, "h")
    np.testing.assert_allclose(table["sd"], dense_sd(table, genotypes.to_frame(), effects, places))


def test_new_parents_are_scored_as_old_ones():
    fit, genotypes, places, *_ = population()
    new = genotypes.to_frame().iloc[:9, ::-1].rename(index="new{}".format)
    found, wanted = (
        fit.usefulness(places, genotypes=new),
        fit.usefulness(places, parents=genotypes.ids[:9]),
    )
    np.testing.assert_allclose(found.iloc[:, 2:], wanted.iloc[:, 2:], atol=1e-10)


def test_what_is_assumed_of_the_map_is_said(tmp_path):
    fit, genotypes, places, *_ = population()
    with pytest.warns(gpred.GpredWarning, match="taken as unlinked"):
        table = fit.usefulness()
    loose = places.assign(chromosome=range(M))
    wanted = dense_sd(table, genotypes.to_frame(), effects_of(fit), loose)
    np.testing.assert_allclose(table["sd"], wanted)
    with pytest.warns(gpred.GpredWarning, match="does not place 5 of"):
        table = fit.usefulness(places[5:])
    loose = places.assign(chromosome=[*"abcde", *places["chromosome"][5:]])
    wanted = dense_sd(table, genotypes.to_frame(), effects_of(fit), loose)
    np.testing.assert_allclose(table["sd"], wanted)
    with pytest.raises(gpred.InputError, match="Give the map of these"):
        fit.usefulness(places[:50])
    (tmp_path / "a.map").write_text("1 m1 0 1000000\n1 m2 0 3500000\n0 m3 0 0\n")
    with pytest.warns(gpred.GpredWarning, match="base pairs"):
        assert list(gpred.read_map(tmp_path / "a.map")["position"]) == [1, 3.5]
    (tmp_path / "a.bim").write_text("1\tm1\t0\t10\tA\tC\n1\tm2\t7.5\t35\tA\tC\n")
    assert list(gpred.read_map(tmp_path / "a.bim")["position"]) == [0, 7.5]
    (tmp_path / "a.csv").write_text("marker,chr,pos\nm1,1,3\nm2,1,far\n")
    with pytest.raises(gpred.InputError, match="'m2' is not a number"):
        gpred.read_map(tmp_path / "a.csv")


def test_a_phased_vcf_brings_its_own_map(tmp_path):
    wanted, _, places, pair, data = population(False)
    calls = (pair[0].astype(str) + "|" + pair[1].astype(str)).T
    rows = ["#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT " + " ".join(calls)]
    for (name, chromosome, cm), own in zip(places.itertuples(), calls.to_numpy(), strict=True):
        rows.append(f"{chromosome} {cm * 10**6 + 1} {name} A C . . . GT {' '.join(own)}")
    (path := tmp_path / "a.vcf").write_text(text := "\n".join(rows).replace(" ", "\t") + "\n")
    K = gpred.a_mat(gpred.read_genotypes(path))
    fit = gpred.fit("y ~ 1", data, {"g": Random("id", K)}, fix=[1.0, 1.0])
    with pytest.warns(gpred.GpredWarning, match="base pairs"):
        found = fit.usefulness(progeny="outbred", haplotypes=gpred.read_haplotypes(path))
    pd.testing.assert_frame_equal(found, wanted.usefulness(places, "outbred", haplotypes=pair))
    path.write_text(text.replace("0|1", "0/1", 1))
    with pytest.raises(gpred.InputError, match="not phased"):
        gpred.read_haplotypes(path)


def test_heterozygous_parents_need_phases_that_match():
    fit, _, places, pair, _ = population(False)
    with pytest.warns(gpred.GpredWarning, match="heterozygous"):
        fit.usefulness(places)
    with pytest.raises(gpred.InputError, match="phased haplotypes"):
        fit.usefulness(places, "outbred")
    with pytest.raises(gpred.InputError, match="do not add up"):
        fit.usefulness(places, "outbred", haplotypes=(pair[0], pair[0]))


def test_a_bayesian_fit_gives_the_usefulness_of_its_own_effects():
    _, genotypes, places, _, data = population()
    sampler = {"draws": 40, "burn_in": 10, "chains": 1}
    warnings.simplefilter("ignore", gpred.GpredWarning)  # The chain is short.
    fit = gpred.fit("y ~ 1", data, {"g": Random("id", genotypes, prior="bayesb")}, sampler=sampler)
    table = fit.usefulness(places)
    wanted = dense_sd(table, genotypes.to_frame(), effects_of(fit), places)
    np.testing.assert_allclose(table["sd"], wanted)
    assert table["mean"].max() == pytest.approx(fit.gebv()["gebv"][:2].mean())
