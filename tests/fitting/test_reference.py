"""Fits of public data sets against the figures of sommer, rrBLUP, gaston and lme4."""

import numpy as np
import pytest

import gpred
from gpred import Random
from tests.reference import study

METHODS = ["emma", "nr", "ai", "em"]


def check(fit, figures):
    assert fit.converged
    assert fit.loglik == pytest.approx(figures["loglik"], abs=0.002)
    assert fit.varcomp["estimate"].to_dict() == pytest.approx(figures["varcomp"], rel=1e-4, abs=0)
    assert list(fit.varcomp["boundary"]) == [value == 0 for value in figures["varcomp"].values()]
    if "fixed" in figures:
        wanted = [[each["estimate"], each["se"]] for each in figures["fixed"].values()]
        np.testing.assert_allclose(fit.fixed, wanted, rtol=1e-4, atol=1e-8)
    for level, each in figures.get("id", {}).items():
        row = fit.blup("id").loc[level]
        assert [row["blup"], row["pev"]] == pytest.approx([each["blup"], each["pev"]], rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "key", ["wheat_yield1", "corn_Yield", "mice_weight", "twoway", "diallel_sugar", "fullsib_color"]
)
def test_every_method_reaches_the_reference(reference, expected, key, method):
    arguments = study(reference, key.split("_")[0])
    fit = gpred.fit(*arguments, method=method)
    assert fit.method == method
    check(fit, expected[key])
    if "ml" in expected[key]:
        check(gpred.fit(*arguments, method=method, reml=False), expected[key]["ml"])


@pytest.mark.parametrize("engine", ["dense", "woodbury", "sparse"])
@pytest.mark.parametrize("key", ["wheat_yield1", "corn_Yield", "twoway", "diallel_sugar"])
def test_every_engine_reaches_the_reference(reference, expected, key, engine):
    fit = gpred.fit(*study(reference, key.split("_")[0]), engine=engine)
    assert fit.engine == engine
    check(fit, expected[key])


def test_tetraploid_potato(reference, expected):
    check(gpred.fit(*study(reference, "potato")), expected["potato_total_yield"])


def test_maize_ranks_the_untested_crosses(reference, expected):
    fit, figures = gpred.fit(*study(reference, "maize")), expected["maize_GY"]
    check(fit, figures)
    crosses = fit.crosses()
    assert (len(crosses), crosses["tested"].sum()) == (figures["crosses"], 1254)
    np.testing.assert_allclose(
        crosses[["gca_dent", "gca_flint", "sca"]].sum(axis=1), crosses["gebv"]
    )
    best = crosses[~crosses["tested"]].head(3)[["dent", "flint", "gebv", "pev"]].to_dict("records")
    for ours, theirs in zip(best, figures["highest_untested"], strict=True):
        assert (ours["dent"], ours["flint"]) == (theirs["dent"], theirs["flint"])
        assert [ours["gebv"], ours["pev"]] == pytest.approx(
            [theirs["gebv"], theirs["pev"]], rel=1e-4
        )


def test_corn_lists_the_factorial_although_parents_share_a_kernel(reference):
    gebv = gpred.fit(*study(reference, "corn")).gebv()
    assert len(gebv) == 400
    assert gebv["records"].value_counts().to_dict() == {0: 300, 4: 100}


def test_wheat_heritability_counts_the_inbred_diagonal(reference):
    fit = gpred.fit(*study(reference, "wheat"))
    genetic, residual = fit.varcomp["estimate"]
    assert fit.heritability()["estimate"].item() == pytest.approx(
        2 * genetic / (2 * genetic + residual)
    )


@pytest.mark.parametrize(
    ("engine", "method"),
    [("spectral", "ai"), ("spectral", "nr"), ("spectral", "em"), ("dense", "ai")],
)
def test_two_wheat_traits(reference, expected, engine, method):
    _, data, terms = study(reference, "wheat")
    fit = gpred.fit("yield1 + yield2 ~ 1", data, terms, engine=engine, method=method)
    figures = expected["wheat_two_traits"]
    assert fit.loglik == pytest.approx(figures["loglik"], abs=0.002)
    for term in ("id", "residual"):
        np.testing.assert_allclose(fit.covariance(term), figures[term], rtol=1e-4)


def test_four_wheat_environments_long_equal_four_traits_wide(reference):
    _, data, terms = study(reference, "wheat")
    A, long = terms["id"].kernel, gpred.read_table(reference / "wheat/phenotypes_long.csv")
    wide = gpred.fit("yield1 + yield2 + yield4 + yield5 ~ 1", data, terms)
    term, residual = {"id": Random("id", A, by="env")}, gpred.Residual(by="env", unit="id")
    stacked = gpred.fit("yield ~ 0 + env", long, term, residual=residual)
    assert wide.converged and stacked.converged
    assert (wide.engine, stacked.engine) == ("spectral", "spectral")
    assert stacked.loglik == pytest.approx(wide.loglik, abs=1e-6)
    assert gpred.fit("yield ~ env", long, term, residual=gpred.Residual(by="env")).converged


@pytest.mark.parametrize("trait", ["yield1", "yield2"])
def test_wheat_cross_validation(reference, expected, trait):
    _, data, terms = study(reference, "wheat")
    result = gpred.cross_validate(f"{trait} ~ 1", data, terms, {"column": "fold"})
    figures, table = expected[f"wheat_{trait}"]["cv"], result.predictions.set_index("id")
    assert table["observed"].corr(table["predicted"]) == pytest.approx(
        figures["pooled_r"], rel=1e-5
    )
    assert result.metrics["r"].mean() == pytest.approx(figures["mean_fold_r"], rel=1e-5)
    predicted = table["predicted"][list(figures["predicted"])].to_dict()
    assert predicted == pytest.approx(figures["predicted"], rel=1e-4)


def test_maize_is_predicted_better_with_more_parents_in_training(reference):
    arguments = study(reference, "maize")
    r = [
        gpred.cross_validate(*arguments, {"type": t}).metrics["r"].mean()
        for t in ("T2", "T1", "T0")
    ]
    assert r[0] > r[1] > r[2] > 0
