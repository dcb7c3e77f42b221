"""Kernels of pairs: crosses of two parents, or a genotype in an environment."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from gpred.kernels.base import Kernel, StoredForm
from gpred.kernels.roots import MOST_ROTATED, Root
from gpred.linalg.dense import chunks


class KroneckerKernel(Kernel):
    """K[(i, j), (k, l)] = K₁[i, k]·K₂[j, l], held as its two factors.

    With ``exchange`` +1 the pair (i, j) is the pair (j, i) and K[i, l]·K[j, k] is added, as for
    the SCA of a diallel. With -1 it is subtracted, which gives reciprocal effects. Either way both
    factors are one kernel, and the levels are the pairs with i ≤ j.
    """

    def __init__(self, first: Kernel, second: Kernel, exchange: int = 0) -> None:
        self.first, self.second, self.exchange = first, second, exchange
        self.parts = first, second
        self.shares_memory = first.shares_memory or second.shares_memory

    def __len__(self) -> int:
        n = len(self.second)
        return n * (n + 1) // 2 if self.exchange else len(self.first) * n

    @cached_property
    def ids(self) -> pd.Index:  # type: ignore[override]
        """The names of the pairs, as "first:second"."""
        i, j = self.split(np.arange(len(self)))
        return pd.Index(
            (self.first.ids.to_numpy() + ":")[i] + self.second.ids.to_numpy()[j], object
        )

    def join(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Find the level of each pair.

        Parameters
        ----------
        i, j : numpy.ndarray of int
            Positions in the first and in the second kernel.

        Returns
        -------
        numpy.ndarray of int
            Positions in ``ids``.
        """
        i, j = i.astype(np.int64), j.astype(np.int64)
        if not self.exchange:
            return i * len(self.second) + j
        # Counted by the later member, so that levels keep their place when parents are added.
        low, high = np.minimum(i, j), np.maximum(i, j)
        return high * (high + 1) // 2 + low

    def split(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the pair of each level.

        Parameters
        ----------
        levels : numpy.ndarray of int
            Positions in ``ids``.

        Returns
        -------
        i, j : numpy.ndarray of int
            Positions in the first and in the second kernel.
        """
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
        return self.entries(everything, everything)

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

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        (i, j), (k, m) = self.split(rows), self.split(columns)
        values = self.first.entries(i, k) * self.second.entries(j, m)
        if self.exchange:
            values += self.exchange * self.first.entries(i, m) * self.first.entries(j, k)
        return values

    def separate(self, levels: np.ndarray) -> tuple[np.ndarray, Kernel | None, np.ndarray]:
        if self.exchange or not (self.first.independent or self.second.independent):
            return super().separate(levels)
        sides = zip(self.parts, self.split(levels), strict=True)
        (related, own), (independent, at) = sorted(sides, key=lambda side: side[0].independent)
        sets, kernel, positions = related.separate(own)
        return sets * len(independent) + at, kernel, positions

    def rank_bound(self) -> int:
        return min(len(self), self.first.rank_bound() * self.second.rank_bound())

    def with_parts(self, parts: Sequence[Kernel]) -> Kernel:
        first, second = parts
        same = first is self.first and second is self.second
        return self if same else KroneckerKernel(first, second, self.exchange)

    def has_precision(self) -> bool:
        return not self.exchange and self.first.has_precision() and self.second.has_precision()

    def precision(self) -> tuple[sparse.csr_array, float]:
        (first, log_first), (second, log_second) = self.first.precision(), self.second.precision()
        log_determinant = len(self.second) * log_first + len(self.first) * log_second
        return sparse.csr_array(sparse.kron(first, second, format="csr")), log_determinant

    def root(self, rows: np.ndarray | None = None, weights: np.ndarray | None = None) -> Root:
        few = rows is not None and len(rows) <= MOST_ROTATED
        return super().root(rows, weights) if few else KroneckerRoot(self)

    def draw(self, noise: np.ndarray) -> np.ndarray:
        if self.exchange:
            return super().draw(noise)
        table = noise.reshape(len(self.first), len(self.second), -1)
        for factor in (self.first, self.second):
            table = factor.draw(table.reshape(len(table), -1)).reshape(table.shape).swapaxes(0, 1)
        return table.reshape(noise.shape)

    def stored_form(self) -> StoredForm:
        second = {} if self.second is self.first else {"second": self.second}
        settings = {"type": "kronecker", "exchange": self.exchange}
        return StoredForm(settings, {}, {"first": self.first, **second})


class KroneckerRoot(Root):
    """L₁ ⊗ L₂ from the roots of the two factors, symmetrised if the pairs are unordered."""

    def __init__(self, kernel: KroneckerKernel) -> None:
        self.kernel, self.first = kernel, kernel.first.root()
        self.second = self.first if kernel.second is kernel.first else kernel.second.root()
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


def factors_of(kernel: Kernel, count: int) -> list[Kernel] | None:
    """The ``count`` kernels that this is the product of; None if it is no product."""
    if count == 1:
        return [kernel]
    if not isinstance(kernel, KroneckerKernel) or not (rest := factors_of(kernel.first, count - 1)):
        return None
    return [*rest, kernel.second]


def join_levels(kernel: Kernel, found: Sequence[np.ndarray]) -> np.ndarray:
    """The levels of a product of kernels, from the position in each of them."""
    if len(found) == 1:
        return found[0]
    assert isinstance(kernel, KroneckerKernel)
    return kernel.join(join_levels(kernel.first, found[:-1]), found[-1])


def split_levels(kernel: Kernel, levels: np.ndarray, count: int) -> list[np.ndarray]:
    """The inverse of ``join_levels``, for a product of ``count`` kernels."""
    if count == 1:
        return [levels]
    assert isinstance(kernel, KroneckerKernel)
    first, last = kernel.split(levels)
    return [*split_levels(kernel.first, first, count - 1), last]
