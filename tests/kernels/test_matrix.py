import numpy as np
import pandas as pd
import pytest

import gpred

pytestmark = pytest.mark.filterwarnings("error")

ROOT = np.random.default_rng(0).standard_normal((200, 20))
SINGULAR = ROOT @ ROOT.T / 20
IDS = [f"{i:03}" for i in range(200)]


def test_a_symmetric_array_is_not_copied():
    kernel = gpred.as_kernel(SINGULAR)
    assert np.shares_memory(kernel.values, SINGULAR) and kernel.ids[7] == "7"
    assert gpred.as_kernel(kernel) is kernel and gpred.as_kernel(SINGULAR, IDS).ids[7] == "007"


def test_frames_are_joined_by_id():
    frame = pd.DataFrame(SINGULAR, IDS, IDS).iloc[:, ::-1]
    for value in (frame, frame.reset_index(), frame.iloc[:, ::-1].reset_index(drop=True)):
        kernel = gpred.as_kernel(value)
        assert kernel.ids.tolist() == IDS and np.array_equal(kernel.values, SINGULAR)
    assert np.array_equal(gpred.as_kernel(pd.DataFrame(SINGULAR).iloc[::-1]), SINGULAR[::-1, ::-1])


@pytest.mark.parametrize(
    "matrix",
    [
        SINGULAR.round(3),
        SINGULAR.astype(np.float32),
        1e-8 * SINGULAR,
        1e8 * SINGULAR,
        np.ones((5, 5)),
        SINGULAR + 1e-9 * np.tri(200),
    ],
)
def test_singular_and_rounded_matrices_are_accepted_unchanged(matrix):
    values = gpred.as_kernel(matrix).values
    assert np.allclose(values, matrix, rtol=0, atol=1e-9) and np.array_equal(values, values.T)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (SINGULAR - 0.05 * np.eye(200), r"eigenvalue is -0\.05, .*bend"),
        (np.tril(SINGULAR), r"not symmetric.*bend"),
        (1 - np.eye(3), "eigenvalue is -1"),
        (np.where(np.eye(3), 1, np.nan), "no finite value for '0' with '1'"),
        (np.zeros((2, 2)), "all zeros"),
        (ROOT, "square"),
        ([["a", "b"], ["c", "d"]], "numbers"),
        (pd.DataFrame(np.eye(2), ["a", "a"], ["a", "b"]), "'a' occurs more than once"),
    ],
    ids=["indefinite", "triangle", "hollow", "missing", "zeros", "oblong", "text", "repeated-id"],
)
def test_bad_matrices_are_refused(matrix, message):
    with pytest.raises(gpred.InputError, match=message):
        gpred.as_kernel(matrix)


def test_an_eigenvalue_just_below_zero_is_warned_of():
    with pytest.warns(gpred.GpredWarning, match=r"eigenvalue is -0\.002"):
        gpred.as_kernel(SINGULAR - 0.002 * np.eye(200))


def test_bend_raises_only_the_low_eigenvalues():
    matrix = SINGULAR - 0.5 * np.eye(200)
    with pytest.warns(gpred.GpredWarning, match="180 of its 200"):
        bent = gpred.bend(matrix, 0.01)
    assert np.allclose(np.linalg.eigvalsh(bent), np.maximum(np.linalg.eigvalsh(matrix), 0.01))


def test_blend_matches_by_id():
    kernel, other = gpred.as_kernel(SINGULAR, IDS), np.diag(np.arange(1.0, 202))
    blended = gpred.blend(kernel, gpred.as_kernel(other, ["x", *IDS[::-1]]), 0.1)
    assert np.allclose(blended, 0.9 * SINGULAR + 0.1 * other[:0:-1, :0:-1])
    assert np.allclose(gpred.blend(kernel), 0.95 * SINGULAR + 0.05 * np.eye(200))
    with pytest.raises(gpred.InputError, match="lacks '000'"):
        gpred.blend(kernel, other)


@pytest.mark.parametrize(("n", "m"), [(60, 200), (1100, 300), (1100, 4)])
def test_principal_components_are_those_of_the_svd(n, m):
    rng = np.random.default_rng(n)
    M = rng.binomial(2, rng.uniform(0.1, 0.9, (5, m))[rng.integers(5, size=n)])
    left, singular, _ = np.linalg.svd(M - M.mean(axis=0), full_matrices=False)
    for source in (M, gpred.a_mat(M, frequencies=0.5)):
        components = gpred.principal_components(source, 6)
        shares = np.r_[singular**2 / (singular**2).sum(), 0, 0][:6]
        assert np.allclose(components.explained, shares, rtol=1e-3, atol=1e-12)
        assert abs(np.corrcoef(components.scores["PC2"], left[:, 1])[0, 1]) > 0.9999
