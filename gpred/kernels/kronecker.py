"""Kernels of pairs: crosses of two parents, or a genotype in an environment."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from gpred.kernels.base import Kernel
from gpred.linalg.dense import chunks


class KroneckerKernel(Kernel):
    """K[(i, j), (k, l)] = K₁[i, k]·K₂[j, l], held as its two factors.

    With ``exchange`` +1 the pair (i, j) is the pair (j, i) and K[i, l]·K[j, k] is added, as for
    the SCA of a diallel. With -1 it is subtracted, which gives reciprocal effects. Either way both
    factors are one kernel, and the levels are the pairs with i ≤ j.
    """

    def __init__(self, first: Kernel, second: Kernel, exchange: int = 0) -> None:
        self.first, self.second, self.exchange = first, second, exchange
        self._borrowed = first._borrowed or second._borrowed

    def __len__(self) -> int:
        n = len(self.second)
        return n * (n + 1) // 2 if self.exchange else len(self.first) * n

    @cached_property
    def ids(self) -> pd.Index:  # type: ignore[override]
        i, j = self.split(np.arange(len(self)))
        return pd.Index(
            (self.first.ids.to_numpy() + ":")[i] + self.second.ids.to_numpy()[j], object
        )

    def join(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """The level of each pair of positions."""
        i, j = i.astype(np.int64), j.astype(np.int64)
        if not self.exchange:
            return i * len(self.second) + j
        # Counted by the later member, so that levels keep their place when parents are added.
        low, high = np.minimum(i, j), np.maximum(i, j)
        return high * (high + 1) // 2 + low

    def split(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pair of positions of each level."""
        levels = np.asarray(levels, dtype=np.int64)
        if not self.exchange:
            return levels // len(self.second), levels % len(self.second)
        high = ((np.sqrt(8.0 * levels + 1) - 1) // 2).astype(np.int64)
        return levels - high * (high + 1) // 2, high

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        (i, j), (k, m) = self.split(rows), self.split(columns)
        out = self.first.block(i, k)
        for part in chunks(len(i), 2**22 // max(len(k), 1)):
            out[part] *= self.second.block(j[part], m)
            if self.exchange:
                swapped = self.first.block(i[part], m) * self.first.block(j[part], k)
                out[part] += self.exchange * swapped
        return out

    def diagonal(self) -> np.ndarray:
        everything = np.arange(len(self))
        return self._entries(everything, everything)

    def matvec(self, vectors: np.ndarray) -> np.ndarray:
        vectors = np.asarray(vectors, dtype=float)
        if vectors.ndim == 2:
            return np.column_stack([self.matvec(vector) for vector in vectors.T])
        if not self.exchange:
            return self._sandwich(vectors.reshape(len(self.first), len(self.second))).ravel()
        i, j = self.split(np.arange(len(self)))
        table = np.zeros((len(self.first), len(self.first)))
        table[i, j] = vectors
        return self._sandwich(table + self.exchange * table.T)[i, j]

    def _sandwich(self, table: np.ndarray) -> np.ndarray:
        """K₁ · table · K₂, which is every pair's value at once."""
        return self.second.matvec(np.ascontiguousarray(self.first.matvec(table).T)).T

    def _entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        (i, j), (k, m) = self.split(rows), self.split(columns)
        values = self.first._entries(i, k) * self.second._entries(j, m)
        if self.exchange:
            values += self.exchange * self.first._entries(i, m) * self.first._entries(j, k)
        return values

    def _rank_bound(self) -> int:
        return min(len(self), self.first._rank_bound() * self.second._rank_bound())

    def _has_precision(self) -> bool:
        return not self.exchange and self.first._has_precision() and self.second._has_precision()

    def _precision(self) -> tuple[sparse.csr_array, float]:
        (first, log_first), (second, log_second) = self.first._precision(), self.second._precision()
        log_determinant = len(self.second) * log_first + len(self.first) * log_second
        return sparse.csr_array(sparse.kron(first, second, format="csr")), log_determinant
