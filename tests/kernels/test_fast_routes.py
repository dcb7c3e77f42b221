"""Counting bits, packed products and single precision, against the plain formulas."""

import subprocess
import sys

import numpy as np
import pytest

import gpred
from gpred.kernels import bitplanes, crossproduct, lookup
from gpred.kernels import marker_matrix as design
from tests.kernels.formulas import additive, calls, close, dominance

pytestmark = pytest.mark.filterwarnings("error::gpred.GpredWarning", "error::RuntimeWarning")


@pytest.fixture
def compiled(monkeypatch):
    """The routes of large inputs, with runs and tiles short enough to be crossed."""
    monkeypatch.setattr(design, "_COMPILED_FROM", 0)
    monkeypatch.setattr(crossproduct, "_BITS_FROM", 0)
    monkeypatch.setattr(bitplanes, "_RUN", 1024)
    monkeypatch.setattr(bitplanes, "_GAP_RUN", 300)
    monkeypatch.setattr(bitplanes, "worthwhile", lambda _: True)
    monkeypatch.setattr(lookup, "thread_limit", lambda: 3)


SHAPES = [(3, 9), (31, 64), (32, 513), (65, 17), (130, 2100), (301, 700)]


@pytest.mark.slow
@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize(("n", "m"), SHAPES)
def test_counting_bits_is_exact(compiled, n, m, missing):
    M = calls(n, m, missing, seed=n)
    padded, p = np.column_stack([np.zeros(n), M]), np.linspace(0.1, 0.8, m)
    kernel = gpred.a_mat(padded)
    close(kernel, additive(M))
    assert np.array_equal(kernel.values, kernel.values.T)
    close(gpred.a_mat(M, frequencies=p), additive(M, 2, p))
    close(gpred.d_mat(padded), dominance(M))


@pytest.mark.slow
def test_an_individual_with_thousands_of_missing_calls_loses_no_digits(compiled, monkeypatch):
    monkeypatch.setattr(bitplanes, "_GAP_RUN", 4096)
    rng = np.random.default_rng(0)
    M = rng.binomial(2, 0.93, (67, 3000)).astype(float)
    M[0, 10:], M[1] = np.nan, 0  # Every term of the sums has one sign, so they grow fastest.
    np.testing.assert_allclose(gpred.a_mat(M).values, additive(M), rtol=1e-13, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize(("n", "m"), [*SHAPES, (4500, 40)])
def test_packed_products(compiled, n, m, missing):
    M, rng = calls(n, m, missing, seed=m), np.random.default_rng(0)
    w, p = rng.uniform(0.5, 2, m), np.nanmean(M, axis=0) / 2
    root = np.nan_to_num(M - 2 * p) * np.sqrt(w / np.sum(2 * w * p * (1 - p)))
    kernel = gpred.marker_kernel(np.column_stack([np.zeros(n), M]), weights=np.r_[1, w])
    assert kernel.root().rank == m and kernel.rank_bound() == min(n, m)
    close(kernel.diagonal(), (root**2).sum(axis=1))
    for shape in [(), (9,)]:
        v, a = rng.standard_normal((n, *shape)), rng.standard_normal((m, *shape))
        close(kernel.root().rmatvec(v), root.T @ v)
        close(kernel.root().matvec(a), root @ a)
        close(kernel.matvec(v), root @ (root.T @ v))
    rows = rng.integers(n, size=300)
    close(kernel.block(rows, rows), root[rows] @ root[rows].T)
    close(kernel.block(rows, rows[:5]), root[rows] @ root[rows[:5]].T)


@pytest.mark.parametrize("ploidy", [2, 4])
def test_single_precision_is_exact(ploidy):
    M = calls(1000, 1100, 0, ploidy)
    close(gpred.a_mat(M, ploidy=ploidy), additive(M, ploidy))


@pytest.mark.slow
def test_small_inputs_do_not_load_numba(tmp_path):
    gpred.write_genotypes(calls(), tmp_path / "g.bed")
    code = (
        "import sys, gpred; k = gpred.a_mat(gpred.read_genotypes('g.bed'))\n"
        "gpred.write_kernel(k, 'k'); gpred.read_kernel('k'); sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0
