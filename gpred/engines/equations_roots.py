"""Roots K = LL' of kernels with no sparse inverse, so that u = La with independent a.

A genomic kernel is singular, and this is how it enters the equations without being bent.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.linalg import eigh

from gpred._resources import require_memory
from gpred.kernels.base import IdentityKernel, Kernel
from gpred.kernels.kronecker import KroneckerKernel
from gpred.linalg.dense import chunks, dot, gram
from gpred.model.term import Term

_MOST_ROTATED = 1500  # Leading columns of a stored root that are made orthogonal.


class Root(ABC):
    """L, of ``rank`` columns. Its rows are ``levels``, or all of the kernel's if that is None."""

    rank: int
    levels: np.ndarray | None = None

    @abstractmethod
    def matvec(self, columns: np.ndarray) -> np.ndarray:
        """L @ columns."""

    @abstractmethod
    def rmatvec(self, columns: np.ndarray) -> np.ndarray:
        """L' @ columns."""

    @abstractmethod
    def squares(self, weights: np.ndarray) -> np.ndarray:
        """(L ∘ L)' @ weights, or near enough for a preconditioner."""


class StoredRoot(Root):
    def __init__(self, matrix: np.ndarray, levels: np.ndarray | None = None) -> None:
        self.matrix, self.levels, self.rank = matrix, levels, matrix.shape[1]

    def matvec(self, columns: np.ndarray) -> np.ndarray:
        return dot(self.matrix, columns)

    def rmatvec(self, columns: np.ndarray) -> np.ndarray:
        return dot(self.matrix.T, columns)

    def squares(self, weights: np.ndarray) -> np.ndarray:
        out = np.zeros((self.rank, weights.shape[1]))
        for part in chunks(len(weights), 512):
            out += dot((self.matrix[part] ** 2).T, weights[part])
        return out


class KernelRoot(Root):
    """A root that the kernel applies itself: from packed genotypes, or through a pedigree."""

    def __init__(self, kernel: Any) -> None:
        self.kernel, self.rank = kernel, kernel._root_columns

    def matvec(self, columns: np.ndarray) -> np.ndarray:
        return self.kernel._root_matvec(columns)

    def rmatvec(self, columns: np.ndarray) -> np.ndarray:
        return self.kernel._root_rmatvec(columns)

    def squares(self, weights: np.ndarray) -> np.ndarray:
        # One value for all columns. Scaling them apart would scatter the eigenvalues of one that
        # the directions with no information share.
        return np.tile(dot(weights.T, self.kernel.diagonal()) / self.rank, (self.rank, 1))


class KroneckerRoot(Root):
    """L₁ ⊗ L₂ from the roots of the two factors, symmetrised if the pairs are unordered."""

    def __init__(self, kernel: KroneckerKernel) -> None:
        self.kernel, self.first = kernel, _whole_root(kernel.first)
        self.second = self.first if kernel.second is kernel.first else _whole_root(kernel.second)
        self.rank = self.first.rank * self.second.rank
        self._shape = len(kernel.first), len(kernel.second)
        self._pairs = kernel.split(np.arange(len(kernel) if kernel.exchange else 0))

    def matvec(self, columns: np.ndarray) -> np.ndarray:
        table = self._both("matvec", columns.reshape(self.first.rank, self.second.rank, -1))
        if not self.kernel.exchange:
            return table.reshape(len(self.kernel), -1)
        i, j = self._pairs
        return (table[i, j] + self.kernel.exchange * table[j, i]) * 0.5**0.5

    def rmatvec(self, columns: np.ndarray) -> np.ndarray:
        table = self._table(columns, 0.5**0.5, self.kernel.exchange)
        return self._both("rmatvec", table).reshape(self.rank, -1)

    def squares(self, weights: np.ndarray) -> np.ndarray:
        return self._both("squares", self._table(weights, 0.5, 1)).reshape(self.rank, -1)

    def _table(self, columns: np.ndarray, share: float, sign: int) -> np.ndarray:
        if not self.kernel.exchange:
            return columns.reshape(*self._shape, -1)
        table = np.zeros((*self._shape, columns.shape[1]))
        table[self._pairs] = share * columns
        return table + sign * table.swapaxes(0, 1)

    def _both(self, method: str, table: np.ndarray) -> np.ndarray:
        for root in (self.first, self.second):
            product = getattr(root, method)(table.reshape(len(table), -1))
            table = product.reshape(-1, *table.shape[1:]).swapaxes(0, 1)
        return table


class _IdentityRoot(Root):
    def __init__(self, rank: int) -> None:
        self.rank = rank

    def matvec(self, columns: np.ndarray) -> np.ndarray:
        return columns

    rmatvec = squares = matvec  # type: ignore[assignment]


def stored_root(term: Term) -> StoredRoot:
    """A root as a matrix, for only the levels that have records."""
    return StoredRoot(_factor(term.kernel, term.recorded), term.recorded)


def iteration_root(term: Term) -> Root:
    """A root that is cheap to multiply by, with columns that suit a diagonal preconditioner."""
    kernel = term.kernel
    if hasattr(kernel, "_root_matvec") or (
        isinstance(kernel, KroneckerKernel) and len(term.recorded) > _MOST_ROTATED
    ):
        return _whole_root(kernel)
    Z = term.Z_recorded
    counts = np.asarray((Z * Z).sum(axis=0)).reshape(-1, term.d).sum(axis=1)
    return StoredRoot(_rotated(_factor(kernel, term.recorded), counts), term.recorded)


def _whole_root(kernel: Kernel) -> Root:
    if hasattr(kernel, "_root_matvec"):
        return KernelRoot(kernel)
    if isinstance(kernel, KroneckerKernel):
        return KroneckerRoot(kernel)
    if isinstance(kernel, IdentityKernel):
        return _IdentityRoot(len(kernel))
    return StoredRoot(_rotated(_factor(kernel, np.arange(len(kernel))), np.ones(len(kernel))))


def _factor(kernel: Kernel, levels: np.ndarray) -> np.ndarray:
    require_memory(
        32.0 * len(levels) * min(len(levels), kernel._rank_bound()),
        f"The root of a kernel of {len(levels):,} levels",
        "At given variances, a marker kernel with the iterative engine needs no such matrix.",
    )
    return kernel._factor(levels)


def _rotated(L: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """An equivalent root whose leading columns, which are the largest, are orthogonal."""
    if not L.size:
        return L
    leading = L[:, :_MOST_ROTATED]
    vectors = eigh(gram(leading.T * np.sqrt(weights)), driver="evd", check_finite=False)[1]
    return np.hstack([dot(leading, vectors), L[:, _MOST_ROTATED:]])
