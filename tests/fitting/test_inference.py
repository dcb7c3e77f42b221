"""Standard errors, tests and the matrices on demand."""

import numpy as np
import pytest
from scipy import stats

import gpred
from gpred import Random
from tests import plain

DATA, K = plain.trial()
TERMS = {"id": Random("id", K), "block": Random("block")}
FIT = gpred.fit("y ~ x + env", DATA, TERMS)
THETA = FIT.varcomp["estimate"].to_numpy()
PLAIN = plain.model("y ~ x + env", DATA, TERMS)
Y, PARTS = PLAIN.y, PLAIN.parts
EXACT = plain.gls(Y, PLAIN.X, np.tensordot(THETA, PARTS, 1))


def test_the_matrices_are_the_plain_ones():
    matrices, G = FIT.matrices, THETA[0] * np.array(K)
    GZ = G @ PLAIN.terms["id"].Z.T
    np.testing.assert_array_equal(matrices.X(), PLAIN.X)
    np.testing.assert_array_equal(matrices.Z("id").toarray(), PLAIN.terms["id"].Z)
    np.testing.assert_array_equal(np.array(matrices.K("id")), np.array(K))
    np.testing.assert_allclose(matrices.V(), np.tensordot(THETA, PARTS, 1), atol=1e-12)
    np.testing.assert_allclose(matrices.V_inverse(), EXACT.inverse, atol=1e-10)
    np.testing.assert_allclose(matrices.fixed_covariance(), EXACT.covariance)
    np.testing.assert_allclose(matrices.blup_covariance("id"), GZ @ EXACT.P @ GZ.T, atol=1e-10)
    np.testing.assert_allclose(
        matrices.pev("id", ["g3", "g1"]), (G - GZ @ EXACT.P @ GZ.T)[np.ix_([3, 1], [3, 1])]
    )
    np.testing.assert_allclose(FIT.residuals(), THETA[-1] * EXACT.P @ Y)
    np.testing.assert_allclose(FIT.fitted(random=False), PLAIN.X @ EXACT.beta)


def test_standard_errors_come_from_the_information():
    P = EXACT.P
    average = np.linalg.inv([[0.5 * Y @ P @ A @ P @ B @ P @ Y for A in PARTS] for B in PARTS])
    expected = np.linalg.inv([[0.5 * np.trace(P @ A @ P @ B) for A in PARTS] for B in PARTS])
    np.testing.assert_allclose(FIT.varcomp["se"], average.diagonal() ** 0.5)
    np.testing.assert_allclose(FIT.inverse_information("expected"), expected)


def test_heritability_and_any_function_have_delta_method_errors():
    weights = np.array([part.diagonal().mean() for part in PARTS])
    h2 = weights[0] * THETA[0] / (weights @ THETA)
    gradient = (np.eye(3)[0] - h2) * weights / (weights @ THETA)
    se = np.sqrt(gradient @ FIT.inverse_information() @ gradient)
    assert FIT.heritability().loc["y"].tolist() == pytest.approx([h2, se])
    doubled = FIT.function(lambda v: 2 * v["block"])
    assert doubled.tolist() == pytest.approx(
        2 * FIT.varcomp.loc["block", ["estimate", "se"]].to_numpy(dtype=float)
    )


def test_information_criteria_and_wald_tests():
    assert [FIT.aic, FIT.bic] == pytest.approx(-2 * FIT.loglik + 6 * np.array([2, np.log(70)]))
    chisq = EXACT.beta**2 / EXACT.covariance.diagonal()
    np.testing.assert_allclose(FIT.wald()[["chisq", "p"]].T, [chisq, stats.chi2.sf(chisq, 1)])


def test_a_variance_is_tested_on_its_boundary():
    reduced = gpred.fit("y ~ env + x", DATA.sample(frac=1, random_state=0), {"id": TERMS["id"]})
    test = gpred.likelihood_ratio(reduced, FIT)
    assert (test["df"], test["boundary"]) == (1, 1)
    assert test["p"] == pytest.approx(stats.chi2.sf(2 * (FIT.loglik - reduced.loglik), 1) / 2)
    slopes = gpred.likelihood_ratio(
        FIT, gpred.fit("y ~ x + env", DATA, {**TERMS, "block": Random("block", slopes="x")})
    )
    assert slopes["p"] == pytest.approx(stats.chi2.sf(slopes["statistic"], [1, 2]).mean())
    split = gpred.likelihood_ratio(
        FIT, gpred.fit("y ~ x + env", DATA, TERMS, residual=gpred.Residual(by="env"))
    )
    assert (split["df"], split["boundary"]) == (1, 0)


def test_fixed_effects_are_compared_by_ml_and_never_by_reml():
    with pytest.raises(gpred.ModelError, match="different fixed effects"):
        gpred.likelihood_ratio(gpred.fit("y ~ x + w", DATA, {"id": TERMS["id"]}), FIT)
    with pytest.raises(gpred.ModelError, match="different records"):
        gpred.likelihood_ratio(gpred.fit("y ~ x + env", DATA[1:], {"id": TERMS["id"]}), FIT)
    test = gpred.likelihood_ratio(
        *(gpred.fit(f, DATA, TERMS, reml=False) for f in ("y ~ 1", "y ~ x + env"))
    )
    assert test["p"] == pytest.approx(stats.chi2.sf(test["statistic"], 2))


def test_the_summary_says_what_auto_picked_and_the_trace_can_be_drawn(tmp_path):
    assert f"Method ai, engine {FIT.engine} ({FIT.reason})" in FIT.summary()
    assert len(FIT.plot_trace(tmp_path / "trace.png").axes[1].lines) == 3
    assert (tmp_path / "trace.png").stat().st_size > 1000
