"""Square roots K = LL' of kernels, as products, so that u = La with independent a.

A genomic kernel is singular, and this is how it enters the equations without being bent.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from gpred.linalg.dense import chunks, dot, gram

MOST_ROTATED = 1500  # Leading columns of a stored root that are made orthogonal.


Product = Callable[[np.ndarray], np.ndarray]


class Root(ABC):
    """L, of ``rank`` columns. Its rows are ``levels``, or all of the kernel's if that is None."""

    rank: int
    levels: np.ndarray | None = None
    matrix: np.ndarray | None = None  # L itself, where it is held.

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
    matrix: np.ndarray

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


class ProductRoot(Root):
    """A root that is never formed: from packed genotypes, or through a pedigree."""

    def __init__(
        self,
        rank: int,
        times: Product,
        transpose_times: Product,
        diagonal: Callable[[], np.ndarray],
    ) -> None:
        self.rank, self._diagonal = rank, diagonal
        self._times, self._transpose_times = times, transpose_times

    def matvec(self, columns: np.ndarray) -> np.ndarray:
        return self._times(columns)

    def rmatvec(self, columns: np.ndarray) -> np.ndarray:
        return self._transpose_times(columns)

    def squares(self, weights: np.ndarray) -> np.ndarray:
        # One value for all columns. Scaling them apart would scatter the eigenvalues of one that
        # the directions with no information share.
        return np.tile(dot(weights.T, self._diagonal()) / self.rank, (self.rank, 1))


class IdentityRoot(Root):
    def __init__(self, rank: int) -> None:
        self.rank = rank

    def matvec(self, columns: np.ndarray) -> np.ndarray:
        return columns

    rmatvec = squares = matvec  # type: ignore[assignment]


def orthogonalised(L: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """An equivalent root whose leading columns, which are the largest, are orthogonal."""
    if not L.size:
        return L
    leading = L[:, :MOST_ROTATED]
    vectors = eigh(gram(leading.T * np.sqrt(weights)), driver="evd", check_finite=False)[1]
    return np.hstack([dot(leading, vectors), L[:, MOST_ROTATED:]])
