"""The whole eigendecomposition of a large symmetric matrix."""

import numpy as np
from scipy.linalg import LinAlgError, blas, eigh, lapack

from gpred.linalg.dense import chunks

_IN_STEPS_FROM = 1500
_REFLECTIONS = 128  # Applied at once. LAPACK takes 32, too few for BLAS to reach its speed.


def eigendecomposition(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising eigenvalues, and their vectors in columns. The lower triangle is read, and lost.

    These are the steps of LAPACK's dsyevd, with a quicker last one, which also leaves each row of
    the vectors together in memory: folds and error variances read them by rows.
    """
    n = len(matrix)
    if n < _IN_STEPS_FROM:
        return eigh(matrix, driver="evd", overwrite_a=True, check_finite=False)
    reflections, diagonal, beside, factors, _ = lapack.dsytrd(
        matrix, lower=True, lwork=64 * n, overwrite_a=True
    )
    values, vectors, failed = lapack.dstevd(diagonal, beside)
    if failed:
        raise LinAlgError("The eigenvalues did not converge.")
    vectors = np.asfortranarray(vectors.T)
    for part in reversed(list(chunks(n - 1, _REFLECTIONS))):
        # Together they are I − V S⁻¹ V', where S is the upper triangle of V'V with 1/τ down it.
        V, tau = np.triu(reflections[part.start + 1 :, part].T, 1).T, factors[part]
        np.fill_diagonal(V, 1.0)
        V[:, tau == 0] = 0.0
        S, changed = blas.dsyrk(1.0, V, trans=True), vectors[:, part.start + 1 :]
        np.fill_diagonal(S, 1 / np.where(tau == 0, 1.0, tau))
        along = blas.dtrsm(1.0, S, blas.dgemm(1.0, changed, V), side=1, trans_a=True)
        blas.dgemm(-1.0, along, V, 1.0, changed, trans_b=True, overwrite_c=True)
    return values, vectors.T
