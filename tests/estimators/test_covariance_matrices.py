"""Several traits, environments and slopes."""

import io
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import gpred
from gpred import Random, Residual
from gpred.engines.dense.engine import DenseEngine
from gpred.estimators.em import Update, _QuasiNewton
from gpred.model.build import build_model
from tests import plain

DATA, K = plain.trial(records=120)
TERMS = {"id": Random("id", K)}


def test_diagonal_covariances_equal_the_separate_fits():
    data = DATA.assign(z=DATA["z"].where(DATA["x"] < 0.6))
    terms = {"id": Random("id", K, covariance="diagonal"), "block": Random("block", traits="y")}
    joint = gpred.fit(["y ~ x", "z ~ env"], data, terms, residual=Residual(covariance="diagonal"))
    y = gpred.fit("y ~ x", data, {**TERMS, "block": Random("block")})
    z = gpred.fit("z ~ env", data, TERMS)
    assert joint.loglik == pytest.approx(y.loglik + z.loglik, abs=1e-8)
    ours = joint.gebv().query("trait == 'z'").drop(columns="trait").reset_index(drop=True)
    pd.testing.assert_frame_equal(ours, z.gebv(), rtol=1e-5)
    assert joint.heritability()["estimate"].tolist() == pytest.approx(
        [f.heritability()["estimate"].item() for f in (y, z)], rel=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_methods_and_engines_agree_with_records_missing_and_no_optimiser_does_better(seed, reml):
    data, A = plain.trial(seed, records=60)
    data[["y", "z"]] = data[["y", "z"]].mask(np.random.default_rng(seed).random((60, 2)) < 0.3)
    terms = {"id": Random("id", A), "block": Random("block")}
    fits = [
        gpred.fit("y + z ~ x", data, terms, method=method, engine=engine, reml=reml)
        for method in ("ai", "nr", "em")
        for engine in ("dense", "sparse")
    ]
    assert all(fit.converged for fit in fits)
    assert np.ptp([fit.loglik for fit in fits]) < 1e-6
    model = plain.model("y + z ~ x", data, terms)

    def objective(roots):
        sigmas = [np.array([[a, 0], [b, c]]) for a, b, c in roots.reshape(3, 3)]
        theta = np.concatenate([(L @ L.T)[np.triu_indices(2)] for L in sigmas])
        return -plain.loglik(model.y, model.X, np.tensordot(theta, model.parts, 1), reml)

    assert -minimize(objective, np.tile([1.0, 0, 1], 3), method="BFGS").fun < fits[0].loglik + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ai", "nr", "em"])
@pytest.mark.parametrize("engine", ["spectral", "dense", "sparse"])
def test_a_correlation_of_one_is_a_flagged_boundary(method, engine):
    noise = np.random.default_rng(1).standard_normal(len(DATA))
    noise -= pd.Series(noise).groupby(DATA["id"]).transform("mean")
    fit = gpred.fit(
        "y + z ~ 1", DATA.assign(z=noise - 2 * DATA["y"]), TERMS, method=method, engine=engine
    )
    assert fit.converged and fit.correlation("id").loc["y", "z"] == pytest.approx(-1, abs=1e-9)
    assert fit.varcomp.index[fit.varcomp["boundary"]].tolist() == ["id[y,z]"]
    assert fit.varcomp["se"].isna().tolist() == fit.varcomp["boundary"].tolist()


def test_traits_on_very_different_scales_give_the_same_correlations():
    plain_fit = gpred.fit("y + z ~ x", DATA, TERMS)
    for engine in ("spectral", "dense", "sparse"):
        scaled = gpred.fit(
            "y + z ~ x", DATA.assign(y=DATA["y"] * 1e8, z=DATA["z"] * 1e-8), TERMS, engine=engine
        )
        for se in (False, True):
            pd.testing.assert_frame_equal(
                scaled.correlation("id", se), plain_fit.correlation("id", se), rtol=1e-4
            )


def test_a_covariance_that_no_record_informs_is_named():
    first = DATA["env"] == "E1"
    data = DATA.assign(y=DATA["y"].where(first), z=DATA["z"].where(~first))
    with pytest.warns(gpred.GpredWarning, match=r"No records inform 'residual\[y,z\]'"):
        fit = gpred.fit("y + z ~ 1", data, TERMS)
    stacked = DATA.assign(y=data["y"].fillna(data["z"]))
    by = gpred.fit(
        "y ~ 0 + env", stacked, {"id": Random("id", K, by="env")}, residual=Residual(by="env")
    )
    assert fit.loglik == pytest.approx(by.loglik, abs=1e-8)
    assert list(by.gebv().columns) == ["id", "env", "gebv", "pev", "reliability", "records"]
    assert list(by.heritability().index) == ["E1", "E2"]


def test_a_trait_that_copies_another_is_refused():
    with pytest.raises(gpred.ModelError, match="exact combination"):
        gpred.fit("y + z ~ 1", DATA.assign(z=3 * DATA["y"] + 1), TERMS)


def test_a_main_effect_with_an_interaction_is_compound_symmetry():
    terms = {**TERMS, "gxe": Random(["id", "env"], [K, None])}
    fit = gpred.fit("y ~ env", DATA, terms, fix=[0.7, 0.3, 1])
    held = {"id": [[1, 0.7], [0.7, 1]], "residual": 1}
    by = gpred.fit("y ~ env", DATA, {"id": Random("id", K, by="env")}, fix=held)
    ours, theirs = (f.gebv().sort_values(["id", "env"], ignore_index=True) for f in (fit, by))
    pd.testing.assert_frame_equal(ours, theirs)


@pytest.mark.parametrize("engine", ["spectral", "dense", "sparse"])
def test_a_selection_index_weighs_blups_and_their_error_covariances(engine):
    fit, weights = gpred.fit("y + z ~ x", DATA, TERMS, engine=engine), np.array([2.0, -1.0])
    index = fit.selection_index({"y": 2, "z": -1}).set_index("id").loc[K.ids]
    blocks = fit.pev_blocks("id").to_numpy().reshape(-1, 2, 2)
    np.testing.assert_allclose(
        index["index"], fit.blup("id")["blup"].to_numpy().reshape(-1, 2) @ weights
    )
    np.testing.assert_allclose(index["pev"], weights @ blocks @ weights)
    variance = weights @ fit.covariance("id") @ weights * K.diagonal()
    np.testing.assert_allclose(index["reliability"], 1 - index["pev"] / variance)
    with pytest.raises(gpred.ModelError, match="Did you mean 'y'"):
        fit.selection_index({"yy": 1})


def test_direct_and_maternal_effects_rank_on_the_direct_and_allow_unknown_dams():
    data = DATA.assign(dam=np.roll(DATA["id"], 3)).astype({"dam": object})
    data.loc[:4, "dam"] = [None, None, "0", "0", "0"]
    with pytest.warns(gpred.GpredWarning, match="5 records have no 'dam'"):
        fit = gpred.fit("y ~ 1", data, {"a": Random(["id", "dam"], K, combine="correlated")})
    assert fit.n_records == len(data) and list(fit.covariance("a").columns) == ["id", "dam"]
    direct = fit.blup("a").query("effect == 'id'")
    np.testing.assert_allclose(
        fit.gebv().set_index("id").loc[K.ids, ["gebv", "pev"]], direct[["blup", "pev"]]
    )


@pytest.mark.parametrize("engine", ["dense", "sparse"])
def test_random_slopes_match_lmer_on_sleepstudy(engine, rscript):
    script = "data(sleepstudy, package = 'lme4'); write.csv(sleepstudy, row.names = FALSE)"
    data = pd.read_csv(io.StringIO(subprocess.check_output([rscript, "-e", script], text=True)))
    fit = gpred.fit(
        "Reaction ~ Days", data, {"Subject": Random("Subject", slopes="Days")}, engine=engine
    )
    # lme4 1.1-31: lmer(Reaction ~ Days + (Days | Subject), sleepstudy)
    np.testing.assert_allclose(
        fit.varcomp["estimate"], [612.100, 9.6044, 35.0717, 654.940], rtol=1e-4
    )
    assert fit.loglik == pytest.approx(-871.8141, abs=1e-4)
    np.testing.assert_allclose(fit.fixed, [[251.4051, 6.8246], [10.46729, 1.54579]], rtol=1e-4)
    np.testing.assert_allclose(
        fit.blup("Subject").loc["308", "blup"], [2.25855, 9.19898], rtol=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_em_finds_its_way_along_nearly_singular_matrices(seed):
    rng = np.random.default_rng(seed)
    genetic = rng.standard_normal((len(K), 2)) @ rng.standard_normal((2, 3))
    mixing = rng.standard_normal((3, 3)) * [[1], [1], [0.02]]
    values = genetic[K.ids.get_indexer(DATA["id"])] + rng.standard_normal((len(DATA), 3)) @ mixing
    data = DATA.assign(a=values[:, 0], b=0.01 * values[:, 1], c=1000 * values[:, 2])
    em, ai = (gpred.fit("a + b + c ~ x", data, TERMS, method=method) for method in ("em", "ai"))
    assert em.converged and em.loglik == pytest.approx(ai.loglik, abs=1e-6)


def test_ems_curvature_starts_again_once_it_is_indefinite():
    model = build_model("y + z ~ x", DATA, TERMS)
    free, theta = np.ones(6, dtype=bool), np.tile([1, 0.2, 1], 2)
    engine, curvature = DenseEngine(model), _QuasiNewton(Update(model, free), free)
    curvature(engine.at(theta))[0, 0] *= -1
    assert np.linalg.eigvalsh(curvature(engine.at(1.1 * theta)))[0] > 0
