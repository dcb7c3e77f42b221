import numpy as np
import pandas as pd
import pytest

import gpred


def population(seed, genotyped=25):
    rng = np.random.default_rng(seed)
    pedigree = gpred.simulate_pedigree(90, 3, 3, missing_dams=0.2, seed=seed).pedigree
    chosen = rng.permutation(90)[:genotyped]
    calls = rng.binomial(2, 0.4, (genotyped, 200))
    return pedigree, chosen, pd.DataFrame(calls, index=pedigree.ids[chosen])


@pytest.mark.parametrize(("blend", "scale"), [(0.05, True), (0.3, False), (0, False), (1, True)])
@pytest.mark.parametrize("seed", range(2))
def test_equals_the_dense_formula(seed, blend, scale):
    pedigree, two, genotypes = population(seed)
    one = np.setdiff1d(np.arange(90), two)
    A, G = np.array(gpred.pedigree_kernel(pedigree)), np.array(gpred.a_mat(genotypes))
    A22 = A[np.ix_(two, two)]
    if scale:
        means = [[1, G.diagonal().mean()], [1, G.mean()]]
        a, b = np.linalg.solve(means, [A22.diagonal().mean(), A22.mean()])
        G = a + b * G
    G = (1 - blend) * G + blend * A22
    B, H = A[np.ix_(one, two)] @ np.linalg.inv(A22), A.copy()
    H[np.ix_(one, one)] += B @ (G - A22) @ B.T
    H[np.ix_(one, two)], H[np.ix_(two, one)], H[np.ix_(two, two)] = B @ G, G @ B.T, G

    kernel = gpred.single_step_kernel(pedigree, genotypes, blend=blend, scale=scale)
    rng = np.random.default_rng(seed)
    rows, columns, vector = *rng.integers(90, size=(2, 30)), rng.normal(size=90)
    np.testing.assert_allclose(np.array(kernel), H, atol=1e-11)
    np.testing.assert_allclose(kernel.block(rows[:3], columns), H[rows[:3]][:, columns], atol=1e-11)
    np.testing.assert_allclose(kernel.entries(rows, columns), H[rows, columns], atol=1e-11)
    np.testing.assert_allclose(kernel.diagonal(), H.diagonal())
    np.testing.assert_allclose(kernel.matvec(vector), H @ vector, atol=1e-10)
    assert kernel.has_precision() == (blend > 0)  # A centred G is singular.
    if blend:
        inverse, log_determinant = kernel.precision()
        np.testing.assert_allclose(inverse @ H, np.eye(90), atol=1e-9)
        assert log_determinant == pytest.approx(np.linalg.slogdet(H)[1])


def test_wrong_input_is_named():
    pedigree, _, genotypes = population(0)
    with pytest.raises(gpred.InputError, match="blend"):
        gpred.single_step_kernel(pedigree, genotypes, blend=95)
    strangers = genotypes.rename(index={genotypes.index[0]: f"0{genotypes.index[0]}"})
    with pytest.raises(gpred.InputError, match=r"not in the pedigree: '0\d+'\. Is"):
        gpred.single_step_kernel(pedigree, strangers)
    with pytest.raises(gpred.InputError, match="as_kernel"):
        gpred.single_step_kernel(pedigree, gpred.a_mat(genotypes).to_frame())
