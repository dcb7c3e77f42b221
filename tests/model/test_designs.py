"""The X and V that each statement of a model means, against matrices built label by label."""

import numpy as np
import pytest

from gpred import Random, Residual
from gpred.model.build import build_model
from tests import plain

DATA, K = plain.trial(lines=12, records=60)
DATA = DATA.assign(
    other=np.roll(DATA["id"], 1),
    z=DATA["z"].where(DATA["x"] < 0.5),
    plot=[f"p{at}" for at in DATA.groupby("env").cumcount()],
)
PLOTS = plain.kernel(np.random.default_rng(0), 45, prefix="p")
BLOCKS = plain.kernel(np.random.default_rng(1), 7, prefix="b")
PARENTS = ["id", "other"]
TERMS = {
    "factor": Random("block"),
    "kernel": Random("id", K),
    "two-kernels": Random(["id", "block"], [K, BLOCKS]),
    "kernel-by-factor": Random(["id", "env"], [K, None]),
    "two-factors": Random(["block", "env"]),
    "three-columns": Random(["env", "id", "block"], [None, K, BLOCKS]),
    "by": Random("id", K, by="env"),
    "by-diagonal": Random("id", K, by="env", covariance="diagonal"),
    "slopes": Random("block", slopes=["x", "w"]),
    "slope-alone": Random("id", K, slopes="x", intercept=False),
    "one-trait": Random("id", K, traits="y"),
    "every-axis": Random(PARENTS, K, combine="correlated", by="env", slopes="x"),
} | {
    f"{combine}-{name}": Random(PARENTS, kernel, combine=combine)
    for combine in ("product", "sum", "unordered", "reciprocal", "correlated")
    for name, kernel in {"related": K, "independent": None}.items()
}
RESIDUALS = {
    "rows": Residual(),
    "diagonal": Residual(covariance="diagonal"),
    "by": Residual(by="env"),
    "units": Residual(by="env", unit="plot"),
    "units-of-two-columns": Residual(unit=["plot", "env"]),
    "known-rows": Residual(known=np.eye(60) + 0.3),
    "known-diagonal": Residual(known=np.diag(DATA["w"] + 1)),
    "known-units": Residual(by="env", unit="plot", known=PLOTS),
}
FORMULAS = {"one-trait": "y ~ x + env", "two-traits": ["y ~ 0 + block", "z ~ x"]}


def assert_plain(formula, random, **options):
    model = build_model(formula, DATA, random, **options)
    truth = plain.model(formula, DATA, random, **options)
    np.testing.assert_array_equal(model.response, truth.y)
    np.testing.assert_array_equal(model.X_dense, truth.X)
    vector = np.random.default_rng(0).standard_normal(model.n)
    variates = model.variates(vector, model.scale).T
    np.testing.assert_allclose(variates, truth.parts @ vector, atol=1e-11)


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("term", TERMS)
def test_a_random_term(term, formula):
    assert_plain(FORMULAS[formula], {"u": TERMS[term]})


@pytest.mark.parametrize("weights", [None, "w"], ids=["equal", "weighted"])
@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("residual", RESIDUALS)
def test_a_residual(residual, formula, weights):
    random = {"u": TERMS["kernel"]}
    assert_plain(FORMULAS[formula], random, residual=RESIDUALS[residual], weights=weights)
