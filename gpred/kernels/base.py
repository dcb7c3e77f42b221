"""What every kernel can do, and the two plainest: a stored matrix and the identity."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gpred._resources import require_memory
from gpred.data.ids import as_ids
from gpred.errors import InputError
from gpred.linalg.dense import chunks, dot, psd_factor


class Kernel(ABC):
    """The covariance among named levels, up to a variance.

    ``ids`` names the levels. Methods take positions in ``ids``, which may repeat and come in any
    order. A kernel never changes once it is made.
    """

    ids: pd.Index
    _ploidy: int | None = None  # Known where the kernel was made from markers or a pedigree.
    _borrowed: bool = False  # Whether it shares its memory with a matrix that the user can change.

    def __len__(self) -> int:
        return len(self.ids)

    @abstractmethod
    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """K[rows][:, columns], as a new array."""

    @abstractmethod
    def diagonal(self) -> np.ndarray:
        """The diagonal of K."""

    @abstractmethod
    def matvec(self, vectors: np.ndarray) -> np.ndarray:
        """K @ vectors, for one vector or a matrix of them in columns."""

    def to_frame(self) -> pd.DataFrame:
        """The whole matrix, labelled."""
        return pd.DataFrame(np.array(self), index=self.ids, columns=self.ids, copy=False)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        require_memory(
            8.0 * len(self) ** 2,
            f"A full matrix of {len(self):,} levels",
            "Use the kernel's block(), diagonal() or matvec() instead.",
        )
        everything = np.arange(len(self))
        return np.asarray(self.block(everything, everything), dtype=dtype)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self):,} levels>"

    # What follows serves the model and the engines, and is not part of the public interface.

    def _positions(self, labels: pd.Index) -> np.ndarray:
        """Where each label stands in ``ids``, or -1."""
        return self.ids.get_indexer(labels)

    def _entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """K[rows[i], columns[i]] for each i."""
        values = np.asarray(self.diagonal(), dtype=float)[rows]
        apart = np.flatnonzero(rows != columns)
        apart = apart[np.argsort(rows[apart], kind="stable")]
        for part in chunks(len(apart), 2048):
            pairs = apart[part]
            left, i = np.unique(rows[pairs], return_inverse=True)
            right, j = np.unique(columns[pairs], return_inverse=True)
            values[pairs] = self.block(left, right)[i, j]
        return values

    def _rank_bound(self) -> int:
        """A number that the rank cannot exceed, known without factorising."""
        return len(self)

    def _factor(self, rows: np.ndarray) -> np.ndarray:
        """L with K[rows][:, rows] = LL'."""
        return psd_factor(self.block(rows, rows))

    def _has_precision(self) -> bool:
        """Whether the kernel has a sparse inverse."""
        return False

    def _precision(self) -> tuple[sparse.csr_array, float]:
        """The sparse inverse (both triangles) and log|K|, if ``_has_precision``."""
        raise NotImplementedError

    def _marker_effects(self, weights: np.ndarray) -> pd.DataFrame:
        """The marker effects that give the values K @ weights; ``weights`` has a row a level."""
        raise InputError(
            "Marker effects need an additive kernel that gpred made from genotypes; "
            "this kernel holds no markers."
        )

    def _extend(self, genotypes: Any, max_missing: float) -> "Kernel":
        """This kernel's levels followed by newly genotyped ones, on this kernel's frequencies."""
        raise InputError(
            "New genotypes can be scored only with a kernel that gpred made from genotypes; "
            "this kernel holds no markers. Build a kernel of old and new together, and refit."
        )


class DenseKernel(Kernel):
    """A kernel held as a symmetric float64 matrix, in memory or mapped from a file."""

    def __init__(self, ids: pd.Index, values: np.ndarray) -> None:
        self.ids = ids
        self._values = np.ascontiguousarray(
            values if values.flags.c_contiguous else values.T
        ).view()
        self._values.flags.writeable = False

    @property
    def values(self) -> np.ndarray:
        """The matrix. It is read-only, since fits go on using it."""
        return self._values

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        rows, columns = np.asarray(rows, dtype=np.intp), np.asarray(columns, dtype=np.intp)
        if len(columns) and columns[0] >= 0 and (np.diff(columns) == 1).all():
            return self.values[rows, columns[0] : columns[-1] + 1]
        out = np.empty((len(rows), len(columns)))
        for part in chunks(len(rows), 2**17 // max(len(self), 1)):
            out[part] = self.values[rows[part]].take(columns, axis=1)
        return out

    def diagonal(self) -> np.ndarray:
        return self.values.diagonal().copy()

    def matvec(self, vectors: np.ndarray) -> np.ndarray:
        return dot(self.values, np.asarray(vectors, dtype=float))

    def _entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.values[rows, columns]


class IdentityKernel(Kernel):
    """Independent levels. Given only their number, they are named 0, 1, 2, …"""

    def __init__(self, levels: Iterable[str] | int) -> None:
        if isinstance(levels, int):
            self._size = levels
        else:
            self.ids = levels if isinstance(levels, pd.Index) else pd.Index(levels, dtype=object)
            self._size = len(self.ids)

    @cached_property
    def ids(self) -> pd.Index:  # type: ignore[override]
        return as_ids(range(self._size))

    def __len__(self) -> int:
        return self._size

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.equal.outer(rows, columns).astype(float)

    def diagonal(self) -> np.ndarray:
        return np.ones(self._size)

    def matvec(self, vectors: np.ndarray) -> np.ndarray:
        return np.array(vectors, dtype=float)

    def _entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return (rows == columns).astype(float)

    def _has_precision(self) -> bool:
        return True

    def _precision(self) -> tuple[sparse.csr_array, float]:
        return sparse.eye_array(self._size, format="csr"), 0.0
