"""The eigendecomposition in steps, against its definition and LAPACK's own."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from gpred.linalg import eigen


def gram(n, rank):
    root = np.random.default_rng(n).standard_normal((n, rank))
    return root @ root.T


MATRICES = {
    "two": gram(2, 2),
    "one block": gram(129, 200),
    "singular": gram(300, 40),
    "diagonal": np.diag(np.arange(140.0) % 3),
    "unrelated families": block_diag(gram(100, 100), np.eye(50), gram(130, 7)),
    "tiny": gram(150, 150) * 1e-30,
}


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("name", MATRICES)
def test_the_steps_give_an_orthogonal_decomposition(name, order, monkeypatch):
    monkeypatch.setattr(eigen, "_IN_STEPS_FROM", 2)
    matrix = MATRICES[name]
    values, vectors = eigen.eigendecomposition(np.tril(matrix).copy(order))
    rounding = 1e-13 * values[-1]
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix), rtol=0, atol=rounding)
    np.testing.assert_allclose((vectors * values) @ vectors.T, matrix, rtol=0, atol=rounding)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(len(matrix)), atol=1e-13)
