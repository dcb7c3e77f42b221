"""The eigendecomposition of one term among the records, in the smallest space that holds it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import qr, svd

from gpred._resources import require_memory
from gpred.engines.dense.record_covariance import among_records
from gpred.linalg.dense import dot
from gpred.linalg.eigen import eigendecomposition
from gpred.model.term import Term


@dataclass(frozen=True)
class Spectrum:
    """ZKZ' = U diag(values) U', with U = grouping @ vectors; the rest of the space has value 0."""

    values: np.ndarray
    vectors: np.ndarray
    grouping: sparse.csr_array | None  # Orthonormal columns, one for the records of each level.

    @property
    def n(self) -> int:
        return int((self.vectors if self.grouping is None else self.grouping).shape[0])

    @property
    def complete(self) -> bool:
        return len(self.values) == self.n

    def forward(self, columns: np.ndarray) -> np.ndarray:
        """U' columns."""
        return dot(self.vectors.T, columns if self.grouping is None else self.grouping.T @ columns)

    def back(self, rotated: np.ndarray) -> np.ndarray:
        """U rotated."""
        columns = dot(self.vectors, rotated)
        return columns if self.grouping is None else self.grouping @ columns

    def rows(self, records: np.ndarray) -> np.ndarray:
        """Some rows of U."""
        if self.grouping is None:
            return self.vectors[records]
        own = self.grouping[records]  # SciPy's product would copy all of the vectors.
        spread = sparse.csr_array(
            (own.data, np.arange(own.nnz), own.indptr), (own.shape[0], own.nnz)
        )
        return spread @ self.vectors[own.indices]

    def rotate(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rows with the cross-products of ``columns``, and each row's value and dimensions.

        What lies outside U has value 0 throughout, so a few rows can stand for all of it.
        """
        rotated, counts = self.forward(columns), np.ones(len(self.values))
        if self.complete:
            return rotated, self.values, counts
        outside = qr(columns - self.back(rotated), mode="r", check_finite=False)[0]
        outside = outside[: columns.shape[1]]
        nothing = np.zeros(len(outside))
        counts = np.concatenate([counts, [self.n - len(self.values)], nothing[1:]])
        return np.vstack([rotated, outside]), np.concatenate([self.values, nothing]), counts


def spectrum_size(term: Term) -> int:
    """The order of the matrix that ``spectrum`` decomposes."""
    return min(term.Z.shape[0], len(term.recorded), term.kernel.rank_bound())


def grouping_of(term: Term) -> tuple[sparse.csr_array | None, np.ndarray]:
    """Where each record has one level, Z = grouping @ diag(norms)."""
    Z = term.Z_recorded
    if not sparse.issparse(Z) or np.diff(Z.indptr).max() != 1:
        return None, np.zeros(0)
    norms = np.sqrt(np.bincount(Z.indices, Z.data**2))
    return sparse.csr_array((Z.data / norms[Z.indices], Z.indices, Z.indptr), Z.shape), norms


def decompose(term: Term) -> Spectrum:
    (grouping, norms), Z, levels = grouping_of(term), term.Z_recorded, term.recorded
    if grouping is not None:
        starts = np.arange(len(levels) + 1)
        term = replace(term, Z=sparse.csr_array((norms, levels, starts), (len(levels), term.q)))
        Z = term.Z_recorded
    size, rank = Z.shape[0], spectrum_size(term)
    narrow = rank < 0.5 * size
    require_memory(
        8.0 * size * (4 * rank if narrow else 3 * size),
        f"The eigendecomposition of {size:,} levels",
        "Use method='ai', which needs none, or engine='iterative' with given variances.",
    )
    if narrow:
        root = Z if term.independent else Z @ term.kernel.root_matrix(levels)
        root = root.toarray() if sparse.issparse(root) else root
        vectors, singular, _ = svd(root, full_matrices=False, check_finite=False)
        values = singular**2
    else:
        if grouping is None:
            matrix = among_records(term)
        else:
            matrix = term.kernel.block(levels, levels)
            if (norms != 1).any():
                matrix *= norms
                matrix *= norms[:, None]
        values, vectors = eigendecomposition(matrix.T)
    # Below this an eigenvalue is rounding error, whatever its sign.
    return Spectrum(np.where(values > 1e-13 * values.max(), values, 0.0), vectors, grouping)
