"""Pedigree models through ``gpred.fit``, on the sparse and iterative engines."""

import numpy as np
import pandas as pd
import pytest

import gpred
from tests.reference import study

MILK = "milk ~ C(lact) + log(dim)"


@pytest.fixture(scope="module")
def cows(reference):
    return gpred.read_pedigree(reference / "cows/pedigree.csv"), *study(reference, "cows")[1:]


def test_cows_inbreeding(cows, expected):
    pedigree, _, random = cows
    wanted, summary = expected["cows_inbreeding"], pedigree.summary()
    assert summary["mean_inbreeding"] == pytest.approx(wanted["mean"])
    assert (summary["max_inbreeding"], summary["inbred"]) == (wanted["max"], wanted["inbred"])
    assert random["animal"].kernel.precision()[1] == pytest.approx(wanted["log_det_A"], abs=1e-3)


@pytest.mark.parametrize(
    ("engine", "method"), [("sparse", "ai"), ("sparse", "em"), ("dense", "ai")]
)
def test_cows_match_the_reference(cows, expected, engine, method):
    wanted, fit = expected["cows_milk"], gpred.fit(MILK, *cows[1:], engine=engine, method=method)
    animals, fixed = pd.DataFrame(wanted["animal"]).T, pd.DataFrame(wanted["fixed"]).T
    assert fit.varcomp["estimate"].to_dict() == pytest.approx(wanted["varcomp"], rel=1e-4)
    assert fit.loglik == pytest.approx(wanted["loglik"], abs=0.002)
    np.testing.assert_allclose(fit.fixed[["estimate", "se"]], fixed, rtol=1e-4)
    np.testing.assert_allclose(
        fit.blup("animal", animals.index)[["blup", "pev"]], animals, rtol=1e-4
    )


@pytest.mark.parametrize("rule", ["residual", "change"])
def test_cows_by_iteration(cows, expected, rule):
    wanted = expected["cows_milk"]

    def fit(engine, **solver):
        settings = gpred.Solver(rule=rule, **solver) if engine == "iterative" else None
        return gpred.fit(MILK, *cows[1:], fix=wanted["varcomp"], engine=engine, solver=settings)

    direct, cold, levels = fit("sparse"), fit("iterative"), list(wanted["animal"])
    for term in cows[2]:
        blup = direct.blup(term)["blup"]
        assert (cold.blup(term, pev=False)["blup"] - blup).abs().max() < 1e-6 * blup.abs().max()
    np.testing.assert_allclose(cold.blup("animal", levels), direct.blup("animal", levels), 1e-6)
    warm = fit("iterative", start={term: direct.blup(term) for term in cows[2]})
    assert len(warm.details["rounds"]) <= 2 < len(cold.details["rounds"])


def test_three_traits_of_cows_converge_together(cows):
    fit = gpred.fit("milk + fat + prot ~ C(lact) + log(dim)", *cows[1:], engine="sparse")
    assert fit.converged and fit.correlation("animal").loc["milk", "prot"] > 0.5


def test_traits_with_missing_records_agree_on_every_engine():
    population = gpred.simulate_pedigree(
        300, 3, 10, genetic=[[1, 0.5], [0.5, 1]], residual=np.eye(2), herds=5, missing_records=0.3
    )
    random = {"id": gpred.Random("id", gpred.pedigree_kernel(population.pedigree))}
    dense, direct = (
        gpred.fit("y1 + y2 ~ herd", population.records, random, engine=engine)
        for engine in ("dense", "sparse")
    )
    warm = gpred.fit(
        "y1 + y2 ~ herd",
        population.records,
        random,
        fix=direct.varcomp["estimate"].to_dict(),
        engine="iterative",
        solver=gpred.Solver(start={"id": direct.blup("id")[::-1]}),
    )
    assert direct.loglik == pytest.approx(dense.loglik, abs=1e-6)
    assert not warm.details["rounds"]
    for fit in (direct, warm):
        np.testing.assert_allclose(fit.blup("id")["blup"], dense.blup("id")["blup"], atol=1e-5)
        np.testing.assert_allclose(fit.pev_blocks("id", "7"), dense.pev_blocks("id", "7"), 1e-5)


def test_markers_give_the_same_as_their_kernel():
    rng = np.random.default_rng(0)
    genotypes = pd.DataFrame(rng.binomial(2, 0.3, (150, 400)))
    data = pd.DataFrame({"id": rng.integers(120, size=200), "y": rng.normal(size=200)})
    dense, iterated = (
        gpred.fit("y ~ 1", data, {"id": gpred.Random("id", make(genotypes))}, fix=[1, 2], engine=e)
        for make, e in ((gpred.a_mat, "dense"), (gpred.marker_kernel, "iterative"))
    )
    levels = [0, 60, 149]
    np.testing.assert_allclose(iterated.blup("id", levels), dense.blup("id", levels), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("animals", "traits"), [(60_000, 1), (16_000, 2)])
def test_engines_agree_at_a_size_that_takes_threads(animals, traits, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(3), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    sigma = np.eye(traits) + 0.5
    population = gpred.simulate_pedigree(animals, 5, 20, genetic=sigma, residual=sigma, herds=50)
    formula = f"{' + '.join(population.breeding_values)} ~ herd + C(generation)"
    random = {"id": gpred.Random("id", gpred.pedigree_kernel(population.pedigree))}
    direct = gpred.fit(formula, population.records, random, engine="sparse")
    estimates = direct.varcomp["estimate"]
    solved = gpred.fit(formula, population.records, random, engine="iterative", fix=dict(estimates))
    assert direct.converged and (abs(direct.covariance("id") - sigma) < 0.2).all(axis=None)
    levels = population.pedigree.ids[:: animals // 40]
    tables = (fit.blup("id", levels)[["blup", "pev"]] for fit in (direct, solved))
    np.testing.assert_allclose(*tables, atol=1e-6)
