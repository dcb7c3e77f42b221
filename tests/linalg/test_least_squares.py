"""Sparse least squares against LAPACK's, and what it says when it cannot get there."""

import numpy as np
import pytest
from scipy import sparse

from gpred import ConvergenceWarning
from gpred.linalg.least_squares import sparse_least_squares


def test_a_long_chain_of_herds_is_solved_though_it_takes_many_rounds():
    X = sparse.csr_array(sparse.eye_array(1500) + sparse.eye_array(1500, k=-1))
    y = np.random.default_rng(0).standard_normal(1500)
    np.testing.assert_allclose(X @ sparse_least_squares(X, y, rough=False), y, atol=1e-6)
    assert np.abs(X @ sparse_least_squares(X, y, rough=True) - y).max() > 1e-4


def test_aliased_columns_give_the_fitted_values_of_lstsq():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.eye(k)[rng.integers(k, size=200)] for k in (30, 20)])
    Y = rng.standard_normal((200, 2))
    found = sparse_least_squares(sparse.csr_array(X), Y, rough=False)
    np.testing.assert_allclose(X @ found, X @ np.linalg.lstsq(X, Y)[0], atol=1e-9)


def test_nearly_collinear_columns_are_warned_about():
    rng = np.random.default_rng(0)
    U, _, V = np.linalg.svd(rng.standard_normal((300, 150)), full_matrices=False)
    X = sparse.csr_array((U * np.logspace(0, -9, 150)) @ V)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        sparse_least_squares(X, rng.standard_normal(300), rough=False)
