"""Variances that a weak penalty keeps off zero."""

import numpy as np
import pytest
from scipy.optimize import minimize

import gpred
from gpred import Random
from tests import plain


@pytest.mark.parametrize("engine", ["dense", "sparse", "woodbury", "blocked"])
def test_the_estimate_is_the_maximum_of_the_penalised_likelihood(engine, tmp_path):
    data, K = plain.trial(2, records=90)
    data["noise"] = data["y"].rank() % 12  # Every level has low and high records.
    model = "y ~ x", data, {"g": Random("id", K), "noise": Random("noise")}
    assert gpred.fit(*model).varcomp.loc["noise", "estimate"] == 0
    fit = gpred.fit(*model, engine=engine, control={"positive": ["g", "noise"]})

    def height(logs):
        return gpred.fit(*model, engine="dense", fix=np.exp(logs)).loglik + 0.5 * logs[:2].sum()

    logs = np.log(fit.varcomp["estimate"].to_numpy())
    assert minimize(lambda own: -height(own), logs).x == pytest.approx(logs, abs=1e-4)
    assert fit.loglik == pytest.approx(height(logs) - 0.5 * logs[:2].sum())
    fit.save(tmp_path / "fit.gpred")
    with pytest.raises(gpred.ModelError, match="not at its maximum"):
        gpred.likelihood_ratio(gpred.fit("y ~ x", data), gpred.load_fit(tmp_path / "fit.gpred"))


def test_a_method_that_cannot_take_the_penalty_refuses_it():
    data, K = plain.trial()
    with pytest.raises(gpred.ModelError, match="positive needs method"):
        gpred.fit("y ~ 1", data, {"g": Random("id", K)}, method="em", control={"positive": ["g"]})
