"""A structure, an engine and an estimator each need one file and one line, as CONTRIBUTING says."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import gpred
from gpred import Random
from gpred.covariance.table import STRUCTURES
from gpred.fitting import registry, table
from tests import plain
from tests.examples import engine, estimator, structure

DATA, K = plain.trial(records=120)
DATA["env"] = np.resize(["E1", "E2", "E3"], len(DATA))


@pytest.fixture(autouse=True)
def one_line_each(monkeypatch):
    for name, module in {"engines.textbook": engine, "estimators.scoring": estimator}.items():
        monkeypatch.setitem(sys.modules, f"gpred.{name}", module)
    monkeypatch.setitem(STRUCTURES, "uniform", structure.Uniform)
    monkeypatch.setitem(table.ENGINES, "textbook", ("engines.textbook.TextbookEngine",))
    scoring = table.Method("estimators.scoring.scoring", tuple(table.ENGINES))
    monkeypatch.setitem(table.METHODS, "scoring", scoring)


def model(covariance="uniform", data=DATA):
    return "y ~ env", data, {"id": Random("id", K, by="env", covariance=covariance)}


@pytest.mark.parametrize("name", ["dense", "sparse", "blocked", "textbook"])
@pytest.mark.parametrize("opposed", [False, True], ids=["within", "at the least correlation"])
def test_the_structure_has_the_plain_maximum_on_any_engine(name, opposed):
    matrices = plain.model(*model("unstructured"))
    term, d = matrices.terms["id"], DATA["env"].nunique()
    effects = plain.effects(np.random.default_rng(1), K, d)
    effects -= opposed * effects.mean(axis=1, keepdims=True)
    noise = np.random.default_rng(2).standard_normal(len(DATA))
    noise -= opposed * pd.Series(noise).groupby(DATA["id"]).transform("mean").to_numpy()
    y = noise + 3 * term.Z @ effects.ravel()

    def loglik(theta):
        sigma = theta[0] * (theta[1] + (1 - theta[1]) * np.eye(d))
        V = term.Z @ np.kron(term.K, sigma) @ term.Z.T + theta[2] * np.eye(len(y))
        return plain.loglik(y, matrices.X, V)

    fit = gpred.fit(*model(data=DATA.assign(y=y)), engine=name)
    within = 1 - 1e-4  # A search stays this far within a correlation's limits.
    bounds = [(0, None), (-within / (d - 1), within), (1e-3, None)]
    best = minimize(lambda theta: -loglik(theta), [5.0, 0.0, 1.0], bounds=bounds)
    assert fit.converged and fit.loglik == pytest.approx(loglik(fit.varcomp["estimate"].to_numpy()))
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-5)
    assert fit.varcomp["boundary"].tolist() == [False, opposed, False]


def test_what_the_structure_cannot_do_is_refused():
    for method in ("em", "mcem", "gibbs"):
        with pytest.raises(gpred.ModelError, match="estimated by method 'ai' or 'nr'"):
            gpred.fit(*model(), method=method)
    with pytest.raises(gpred.ModelError, match=r"from -0\.5 to 1, not -0\.6"):
        gpred.fit(*model(), fix={"id[rho]": -0.6})


def test_of_one_effect_the_structure_is_a_variance():
    fit = gpred.fit("y ~ env", DATA, {"id": Random("id", K, covariance="uniform")})
    assert fit.varcomp.equals(gpred.fit("y ~ env", DATA, {"id": Random("id", K)}).varcomp)


@pytest.mark.parametrize("reml", [True, False])
def test_all_three_together_are_fitted_saved_and_cross_validated(tmp_path, reml):
    new, usual = {"engine": "textbook", "method": "scoring", "reml": reml}, {"reml": reml}
    gpred.fit(*model(), **new).save(tmp_path / "fit.gpred")
    ours, theirs = gpred.load_fit(tmp_path / "fit.gpred"), gpred.fit(*model(), **usual)
    assert (ours.engine, ours.method, ours.converged) == ("textbook", "scoring", True)
    for result in (lambda fit: fit.varcomp, gpred.Fit.gebv, gpred.Fit.heritability):
        pd.testing.assert_frame_equal(result(ours), result(theirs), atol=1e-4)
    folds = [gpred.cross_validate(*model(), {"folds": 2}, **how) for how in (new, usual)]
    np.testing.assert_allclose(*(each.predictions["predicted"] for each in folds), atol=1e-4)


def test_an_estimator_cannot_fail_to_converge_in_silence(monkeypatch):
    def gives_up(*arguments, whole=estimator.scoring):
        return replace(whole(*arguments), converged=False)

    monkeypatch.setattr(estimator, "scoring", gives_up)
    with pytest.warns(gpred.ConvergenceWarning, match="by 'scoring' did not converge"):
        gpred.fit(*model(), method="scoring")


def test_each_engine_has_the_name_that_it_is_listed_by():
    names = [registry._load(path).name for path, *_ in table.ENGINES.values()]
    assert names == list(table.ENGINES)
