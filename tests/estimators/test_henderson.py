"""Henderson's method 3 against R's figures, the ANOVA, and its own projections in full."""

from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import gpred


def by_projections(y, X, Z1, Z2):
    P0, P1, P2, P12 = (
        M @ np.linalg.pinv(M, rcond=1e-10)
        for M in map(np.hstack, ([X], [X, Z1], [X, Z2], [X, Z1, Z2]))
    )
    A, B, C, E = P1 - P0, P12 - P1, np.eye(len(y)) - P12, P12 - P2
    forms = [Z1.T @ A @ Z1, Z2.T @ B @ Z2, Z1.T @ E @ Z1]
    (a, b, g), d = map(np.trace, forms), np.trace(Z2.T @ A @ Z2)
    c1, d1, c2 = (1 / (1 + 2 * (M**2).sum() / np.trace(M) ** 2) for M in forms)
    f, e, c, rank = map(np.trace, (A, B, C, E))
    yA, yB, yC, yE = (y @ M @ y for M in (A, B, C, E))
    return [
        (yA - d / b * yB + (d * e - f * b) / (b * c) * yC) / a,
        c1 * (yA - d / b * d1 * yB + (d / b * d1 * e - f) / (c + 2) * yC) / a,
        (yE - rank / c * yC) / g,
        c2 * (yE - rank / (c + 2) * yC) / g,
        (yB - e * yC / c) / b,
        yC / c,
    ]


def test_twoway_matches_the_reference(reference, expected):
    data = gpred.read_table(reference / "twoway/phenotypes.csv")
    found = gpred.henderson3(data["y"], np.ones((1000, 1)), pd.get_dummies(data["f1"]), data["f2"])
    for name, value in expected["twoway"]["henderson3"].items():
        assert getattr(found, name) == pytest.approx(value, abs=1e-8)


def test_a_balanced_design_gives_the_anova_estimates():
    table = np.random.default_rng(0).standard_normal((6, 5, 2)) + np.arange(6)[:, None, None]
    i, j, _ = np.indices(table.shape).reshape(3, -1)
    rows, columns = table.mean(axis=(1, 2)), table.mean(axis=(0, 2))
    error = ((table.ravel() - rows[i] - columns[j] + table.mean()) ** 2).sum() / (60 - 10)
    found = gpred.henderson3(table.ravel(), None, i, j)
    first, second = rows.var(ddof=1) - error / 10, columns.var(ddof=1) - error / 12
    assert [found.partition1, found.partition2, found.variance2, found.residual] == pytest.approx(
        [first, first, second, error]
    )


@pytest.mark.parametrize("seed", range(12))
def test_any_design_equals_the_projections(seed):
    rng = np.random.default_rng(seed)
    i, j, x = rng.integers(8, size=50), rng.integers(6, size=50), rng.standard_normal(50)
    j = j % 3 + 3 * (i < 4) if seed % 2 else j  # Two disconnected halves.
    X, Z1, Z2 = np.column_stack([np.ones(50), x, 2 * x]), np.eye(9)[i], np.eye(6)[j]
    Z1 = rng.standard_normal((50, 7)) if seed % 3 == 0 else Z1
    y = rng.standard_normal(50)
    wanted = by_projections(y, X, Z1, Z2)
    np.testing.assert_allclose(
        astuple(gpred.henderson3(y + 1e5, X, Z1, sparse.csr_matrix(Z2))), wanted, atol=1e-8
    )
    np.testing.assert_allclose(
        astuple(gpred.henderson3(y, sparse.csr_array(X), Z1, Z2)), wanted, atol=1e-8
    )


def test_a_nested_design_gives_the_partition_that_exists():
    y, fine = np.random.default_rng(0).standard_normal(60), np.arange(60) // 3
    with pytest.warns(gpred.GpredWarning, match="partition II does not exist"):
        outer = gpred.henderson3(y, None, fine // 4, fine)
    with pytest.warns(gpred.GpredWarning, match="partition I does not exist"):
        inner = gpred.henderson3(y, None, fine, fine // 4)
    assert np.isnan([outer.partition2, inner.partition1]).all()
    assert inner.partition2 == pytest.approx(outer.variance2)


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [(5, 5, "same space"), (20, 4, "exactly"), (1, 4, "Z1 explains nothing")],
)
def test_a_design_that_cannot_separate_says_why(first, second, words):
    rows = np.arange(20)
    with pytest.raises(gpred.ModelError, match=words):
        gpred.henderson3(np.sin(rows), None, rows % first, rows % second)
