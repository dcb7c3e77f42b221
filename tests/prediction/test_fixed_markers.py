"""Markers with fixed effects count in the GEBV, its error, new lines and cross-validation."""

import numpy as np
import pandas as pd
import pytest

import gpred
from gpred import Random
from tests import plain
from tests.fitting.test_association import population


@pytest.fixture(scope="module")
def made():
    genotypes, data = population(n=60, repeats=2)
    old, new = genotypes.subset(np.arange(60) < 50), genotypes.subset(np.arange(60) >= 50)
    complete = genotypes.to_frame().dropna(axis=1).columns
    names, data = [complete[5], complete[2]], data[data["id"].isin(old.ids)]
    data = data.assign(y=data["y"] + 2 * old.to_frame()[names[0]][data["id"]].to_numpy())
    return old, new, names, data, {"id": Random("id", gpred.a_mat(old), markers=names)}


def test_the_gebv_and_its_error_are_those_of_the_plain_formulas(made, tmp_path):
    old, new, names, data, random = made
    gpred.fit("y ~ x", data, random).save(tmp_path / "fit.gpred")
    fit, p = gpred.load_fit(tmp_path / "fit.gpred"), old.frequencies()
    W = (pd.concat([old.to_frame(), new.to_frame()]) - 2 * p).fillna(0)
    genetic, residual = fit.varcomp["estimate"]
    G = genetic * (W @ W.T).to_numpy() / (2 * p * (1 - p)).sum()
    Z, Q = np.eye(60)[W.index.get_indexer(data["id"])], W[names].to_numpy()
    X, y = np.column_stack([np.ones(len(data)), data["x"], Z @ Q]), data["y"].to_numpy()
    V = Z @ G @ Z.T + residual * np.eye(len(y))
    found = plain.gls(y, X, V)
    weights = Q @ (found.covariance @ X.T @ found.inverse)[2:] + G @ Z.T @ found.P
    pev = (weights @ V @ weights.T - 2 * weights @ Z @ G + G).diagonal()
    table = pd.concat([fit.gebv(), fit.predict(new)]).set_index("id").loc[W.index]
    np.testing.assert_allclose(table[["gebv", "pev"]].T, [weights @ y, pev], atol=1e-8)
    np.testing.assert_allclose(fit.fixed["estimate"][names], found.beta[2:])
    effects = fit.marker_effects("id").set_index("marker")["effect"]
    np.testing.assert_allclose(W[effects.index] @ effects, table["gebv"], atol=1e-8)


def test_folds_count_the_markers_and_say_that_they_flatter(made):
    _, _, _, data, random = made
    with pytest.warns(gpred.GpredWarning, match="accuracy is flattered"):
        tested = gpred.cross_validate("y ~ x", data, random, {"folds": 3}).predictions
    fold = tested[tested["fold"] == tested["fold"].iloc[0]]
    wanted = gpred.fit("y ~ x", data.drop(fold.index), random).gebv().set_index("id")["gebv"]
    np.testing.assert_allclose(fold["gebv"], wanted[fold["id"]], atol=1e-5)


@pytest.mark.filterwarnings("ignore::gpred.GpredWarning")
def test_the_accuracy_allows_for_the_markers_own_variance():
    genotypes = gpred.simulate_genotypes(300, 200, seed=1)
    name = (genotypes.frequencies() - 0.5).abs().idxmin()
    data, gene = gpred.simulate_trait(genotypes, 0.3, 50), 2 * genotypes.to_frame()[name].to_numpy()
    data[["y", "tbv"]] += gene[:, None]
    random = {"id": Random("id", gpred.a_mat(genotypes), markers=name)}
    found = gpred.cross_validate("y ~ 1", data, random, {"folds": 3})
    true = found.predictions["gebv"].corr(data["tbv"])
    assert found.metrics["accuracy"].mean() == pytest.approx(true, abs=0.05)


def test_each_trait_has_its_own_effect(made):
    _, _, names, data, random = made
    fit = gpred.fit("y + z ~ 1", data, random)
    assert list(fit.fixed.loc[names[0], "trait"]) == ["y", "z"]
    assert fit.fixed.loc[names[0], "estimate"].diff().iloc[1] < -1


def test_a_marker_that_cannot_count_is_reported(made):
    old, new, names, data, random = made
    with pytest.warns(gpred.GpredWarning) as caught:
        gpred.fit("y ~ 1", data, random).predict(new.to_frame().drop(columns=names[0]))
    assert any(f"no call at {names[0]!r}" in str(each.message) for each in caught)
    twins = gpred.a_mat(old.to_frame().assign(twin=old.to_frame()[names[0]]))
    with pytest.warns(gpred.GpredWarning, match="Aliased.*twin"):
        gpred.fit("y ~ 1", data, {"id": Random("id", twins, markers=[names[0], "twin"])})
    with pytest.raises(gpred.InputError, match=r"no marker 'twins'.*twin"):
        gpred.fit("y ~ 1", data, {"id": Random("id", twins, markers="twins")})
    with pytest.raises(gpred.InputError, match="holds no markers"):
        gpred.fit("y ~ 1", data, {"id": Random("id", twins.to_frame(), markers="twin")})
    with pytest.raises(gpred.ModelError, match="no interaction"):
        Random(["id", "block"], [twins, None], markers="twin")
