"""Least squares on a sparse design of any rank, with no factorisation."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg


def sparse_least_squares(X: sparse.csr_array, columns: np.ndarray) -> np.ndarray:
    """Conjugate gradients on the normal equations, and again on what that leaves."""
    crossed = sparse.csr_array(X.T @ X)
    unit = np.where(crossed.diagonal() > 0, crossed.diagonal(), 1.0) ** -0.5
    # The ridge keeps rounding error from growing along aliased directions.
    scaled = crossed * unit * unit[:, None] + 1e-13 * sparse.eye_array(len(unit))
    scaled, coefficients = sparse.csr_array(scaled), np.zeros((columns.shape[1], len(unit)))
    for own, column in zip(coefficients, columns.T, strict=True):
        for _ in range(2):
            own += unit * cg(scaled, unit * (X.T @ (column - X @ own)), rtol=1e-10, maxiter=1000)[0]
    return coefficients.T
