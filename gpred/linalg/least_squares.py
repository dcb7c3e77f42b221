"""Least squares on a sparse design of any rank, with no factorisation."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from gpred.errors import ConvergenceWarning, warn


def sparse_least_squares(X: sparse.csr_array, columns: np.ndarray, rough: bool) -> np.ndarray:
    """Conjugate gradients on the normal equations, and again on what that leaves.

    ``rough`` is for coefficients that no result depends on, and stops after 1,000 rounds.
    """
    crossed = sparse.csr_array(X.T @ X)
    unit = np.where(crossed.diagonal() > 0, crossed.diagonal(), 1.0) ** -0.5
    # The ridge keeps rounding error from growing along aliased directions.
    scaled = sparse.csr_array(crossed * unit * unit[:, None] + 1e-13 * sparse.eye_array(len(unit)))
    rounds, targets = 1000 if rough else 1000 + 10 * len(unit), columns.reshape(len(columns), -1)
    coefficients, unsolved = np.zeros((targets.shape[1], len(unit))), False
    for own, target in zip(coefficients, targets.T, strict=True):
        for _ in range(2):
            own += (
                unit * cg(scaled, unit * (X.T @ (target - X @ own)), rtol=1e-10, maxiter=rounds)[0]
            )
        if not rough:
            slope = unit * (X.T @ (target - X @ own))
            unsolved |= bool(np.linalg.norm(slope) > 1e-8 * np.linalg.norm(target))
    if unsolved:
        warn(
            f"Least squares on {len(unit):,} fixed effects did not converge, so records adjusted "
            "for them are approximate. Nearly collinear effects cause this.",
            ConvergenceWarning,
        )
    return coefficients.T.reshape(len(unit), *columns.shape[1:])
