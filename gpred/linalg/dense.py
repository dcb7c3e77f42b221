"""Dense products and factorisations, all through SciPy's BLAS.

NumPy and SciPy each ship an OpenBLAS with its own threads, which spin for a while after a call.
A loop that alternates between the two makes them fight for the cores, so hot loops use ``dot``.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy.linalg import blas, eigh, lapack, qr

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Floats: TypeAlias = type[np.floating]
Routine: TypeAlias = Callable[..., Any]  # SciPy gives an array or a tuple, by the routine.
_SMALL = 2_000  # Below this many entries neither BLAS starts its threads.


def dot(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """A @ B for a matrix A and a matrix or vector B, copying neither if it is contiguous."""
    if A.size + B.size < _SMALL or not (A.size and B.size):
        return A.dot(B)
    a, transpose_a = (A, False) if A.flags.f_contiguous else (A.T, True)
    if B.ndim == 1:
        return blas.dgemv(1.0, a, B, trans=transpose_a)
    if B.shape[1] == 1:
        return blas.dgemv(1.0, a, B[:, 0], trans=transpose_a)[:, None]
    b, transpose_b = (B, False) if B.flags.f_contiguous else (B.T, True)
    return blas.dgemm(1.0, a, b, trans_a=transpose_a, trans_b=transpose_b)


def routine(name: str, like: np.ndarray) -> Routine:
    """The BLAS or LAPACK routine of that name, in the precision of an array."""
    name = ("s" if like.dtype == np.float32 else "d") + name
    return getattr(blas, name, None) or getattr(lapack, name)


def is_incidence(A: "np.ndarray | csr_array") -> bool:
    """Whether this is a csr_array with just one entry in each row."""
    if isinstance(A, np.ndarray) or len(A.data) != A.shape[0]:
        return False
    return not np.count_nonzero(A.indptr[1:] == A.indptr[:-1])


def cross_product(A: "np.ndarray | csr_array", B: "np.ndarray | csr_array") -> np.ndarray:
    """A'B as an array, where either may be a csr_array."""
    if isinstance(A, np.ndarray):
        return dot(A.T, B) if isinstance(B, np.ndarray) else cross_product(B, A).T
    if isinstance(B, np.ndarray):
        if B.ndim == 2 and B.shape[1] <= 2 and B.size and is_incidence(A):
            return np.array([np.bincount(A.indices, A.data * b, A.shape[1]) for b in B.T]).T
        return A.T @ B
    if is_incidence(A) and is_incidence(B):
        # Two factors: a table of counts.
        cells = A.indices.astype(np.int64) * B.shape[1] + B.indices
        return np.bincount(cells, A.data * B.data, A.shape[1] * B.shape[1]).reshape(-1, B.shape[1])
    return (A.T @ B).toarray()


def thin_qr(A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q and R of a tall matrix. One column, as for an intercept, skips LAPACK's overhead."""
    if A.shape[1] == 1 and (norm := blas.dnrm2(A[:, 0])) > 0:
        return A / norm, np.array([[norm]])
    if len(A) > max(5000, 10 * A.shape[1]) and A.size:
        # Cholesky of A'A, twice, is as accurate for independent columns and many times quicker.
        first, failed = lapack.dpotrf(crossed := gram(A.T))
        if not failed and (first.diagonal() ** 2 > 1e-8 * crossed.diagonal()).all():
            Q = dot(A, lapack.dtrtri(first)[0])
            second, failed = lapack.dpotrf(gram(Q.T))
            if not failed and np.abs(second - np.eye(len(second))).max() < 1e-3:
                return dot(Q, lapack.dtrtri(second)[0]), second @ first
    return qr(A, mode="economic", check_finite=False)


def solve_upper(R: np.ndarray, B: np.ndarray) -> np.ndarray:
    """R⁻¹B for an upper triangle."""
    return blas.dtrsm(1.0, R, B.reshape(len(B), -1)).reshape(B.shape) if B.size else B.copy()


def invert_lower(L: np.ndarray) -> np.ndarray:
    """L⁻¹ for a lower triangle with zeros above it."""
    n = len(L)
    if not 64 < n < 400:
        return lapack.dtrtri(L, lower=True)[0] if n else L
    # At these sizes OpenBLAS goes a column at a time, and halves joined by products are quicker.
    half, inverse = n // 16 * 8, np.zeros((n, n), order="F")
    inverse[:half, :half] = top = invert_lower(L[:half, :half])
    inverse[half:, half:] = bottom = invert_lower(L[half:, half:])
    inverse[half:, :half] = blas.dgemm(-1.0, bottom, blas.dgemm(1.0, L[half:, :half], top))
    return inverse


def gram(A: np.ndarray) -> np.ndarray:
    """A @ A.T, in half the work of a general product."""
    if A.size < _SMALL:
        return A @ A.T
    a, transpose = (A, False) if A.flags.f_contiguous else (A.T, True)
    return mirror(blas.dsyrk(1.0, a, trans=transpose, lower=True)).T


def mirror(A: np.ndarray) -> np.ndarray:
    """Copy the lower triangle over the upper, in place and in tiles that fit the cache."""
    for part in chunks(len(A), 128):
        tile = A[part, part]
        tile[...] = np.tril(tile) + np.tril(tile, -1).T
        A[part, part.stop :] = A[part.stop :, part].T
    return A


def chunks(total: int, size: int) -> Iterator[slice]:
    """Consecutive slices of at most ``size`` that cover ``total``."""
    size = max(int(size), 1)
    return (slice(start, min(start + size, total)) for start in range(0, total, size))


def psd_factor(K: np.ndarray) -> np.ndarray:
    """L with K = LL' and as many columns as K has rank. Rounding below zero counts as zero."""
    size = float(K.diagonal().max(initial=0.0))
    if size <= 0:
        return np.zeros((len(K), 0))
    triangle, pivots, rank, _ = lapack.dpstrf(K, tol=1e-12 * size, lower=True)
    L = np.empty((len(K), rank))
    L[pivots - 1] = np.tril(triangle[:, :rank])
    if np.abs(np.einsum("ij,ij->i", L, L) - K.diagonal()).max() <= 1e-9 * size:
        return L
    # Pivoting magnifies the error of a slightly indefinite matrix; eigenvalues do not.
    values, vectors = eigh(K, driver="evd", check_finite=False)
    keep = values > 1e-12 * values[-1]
    return vectors[:, keep] * np.sqrt(values[keep])
