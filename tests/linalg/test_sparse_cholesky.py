import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import LinAlgError

from gpred.linalg import aliasing
from gpred.linalg.cholesky import Cholesky
from gpred.linalg.ordering import Elimination
from gpred.linalg.products import as_csr, multiply


@pytest.mark.parametrize(("size", "block"), [(1, 1), (7, 1), (400, 1), (150, 3), (30, 20)])
@pytest.mark.parametrize("seed", range(3))
def test_factor_solves_and_inverts_as_a_dense_one(size, block, seed):
    rng = np.random.default_rng(seed)
    root = sparse.random_array((size, size), density=min(1, 1.5 / size), rng=rng)
    matrix = as_csr(sparse.kron(root @ root.T + sparse.eye_array(size), np.eye(block) + 1))
    dense, factor = matrix.toarray(), Cholesky.of(matrix)
    rhs = rng.normal(size=(len(dense), 1 + seed))
    rows, columns = np.indices(dense.shape).reshape(2, -1)
    slots = factor.layout.locate(rows, columns)

    assert factor.layout.head > 0 or size < 100
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])
    np.testing.assert_allclose(dense @ factor.solve(rhs), rhs, atol=1e-11)
    assert (slots[dense.ravel() != 0] >= 0).all()
    inverse = np.linalg.inv(dense).ravel()
    np.testing.assert_allclose(factor.inverse[slots[slots >= 0]], inverse[slots >= 0], atol=1e-12)


@pytest.mark.parametrize("size", [3, 300])
def test_an_indefinite_matrix_is_refused(size):
    with pytest.raises(LinAlgError):
        Cholesky.of(as_csr(sparse.diags_array(np.r_[-1.0, np.ones(size)])))


def test_a_hub_is_ordered_late_and_causes_no_fill():
    star = sparse.lil_array(sparse.eye_array(5000))
    star[0], star[:, 0] = 1, 1
    assert Elimination(as_csr(star)).length < 2 * 5000 + 100


def test_threaded_product(monkeypatch):
    monkeypatch.setattr("gpred.linalg.products.thread_limit", lambda: 3)
    matrix = as_csr(sparse.random_array((3000, 2000), density=0.1, rng=0))
    for width in (1, 3):
        columns = np.random.default_rng(0).normal(size=(2000, width))
        np.testing.assert_allclose(multiply(matrix, columns), matrix @ columns, atol=1e-12)


def dummies(codes):
    return sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))


@pytest.mark.slow
@pytest.mark.parametrize("largest_tail", [4000, 5])
@pytest.mark.parametrize("seed", range(4))
def test_aliasing_keeps_the_earliest_independent_columns(seed, largest_tail, monkeypatch):
    monkeypatch.setattr(aliasing, "_LARGEST_TAIL", largest_tail)
    rng = np.random.default_rng(seed)
    herd = rng.integers(30, size=400)
    factors = [np.zeros(400, int), herd, herd * 4 + rng.integers(4, size=400)]
    factors += [herd // 10 * 20 + rng.integers(20, size=400), rng.integers(3, size=400)]
    X = sparse.hstack([dummies(codes) for codes in factors], format="csr")
    dense, expected = X.toarray(), np.zeros(X.shape[1], dtype=bool)
    basis = np.zeros((400, 0))
    for k, column in enumerate(dense.T):
        left = column - basis @ (basis.T @ column)
        if (size := np.linalg.norm(left)) > 1e-7:
            expected[k], basis = True, np.column_stack([basis, left / size])
    np.testing.assert_array_equal(aliasing.independent_columns(X), expected)


def test_aliasing_is_blind_to_the_scale_and_origin_of_covariates():
    rng = np.random.default_rng(0)
    herd, x = rng.integers(500, size=5000), rng.normal(size=5000)
    year = 2000.0 + rng.integers(20, size=5000)
    covariates = {
        "tiny": (1e-9 * rng.normal(size=5000), True),
        "shifted": (1e7 + x, True),
        "year": (year, True),
        "square": (year**2, True),
        "of the herd": (rng.normal(size=500)[herd], False),
        "centred square": ((year - 2010) ** 2, False),
        "zero": (0 * x, False),
    }
    values, expected = zip(*covariates.values(), strict=True)
    X = sparse.hstack([dummies(herd), np.column_stack(values)], format="csr")
    assert aliasing.independent_columns(X).tolist() == [True] * 500 + list(expected)
