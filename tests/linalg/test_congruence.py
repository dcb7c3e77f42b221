import numpy as np
import pytest

from gpred.linalg.congruence import congruence


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("n", [1, 40, 611])
def test_it_is_the_plain_product_and_reads_only_lower_triangles(n, transpose):
    L, A = np.random.default_rng(n).normal(size=(2, n, n))
    root = np.tril(L).T if transpose else np.tril(L)
    wanted = root @ (np.tril(A) + np.tril(A, -1).T) @ root.T
    np.testing.assert_allclose(np.tril(congruence(L, A, transpose)), np.tril(wanted), atol=1e-9)
