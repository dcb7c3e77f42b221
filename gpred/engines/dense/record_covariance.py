"""A term's covariance among the records, Z(K ⊗ Σ)Z', in the three ways that the engine holds it.

Each adds the term to V and takes its trace against P. Working on a block of rows at a time needs no
second n × n matrix beside the kernel that the user already holds.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import lapack

from gpred._resources import Result, in_threads
from gpred.kernels.dense import DenseKernel
from gpred.linalg.dense import chunks, dot, gram
from gpred.model.targets import slots
from gpred.model.term import Term

_WHOLE = 2500  # Records.
_UPPER = np.triu(np.ones((32, 32)))


def on_records(term: Term) -> Term:
    """The same covariance among the records, from a kernel that is quick to read."""
    n = term.Z.shape[0]
    if not sparse.issparse(term.Z) or (term.d == 1 and term.Z.nnz > 3 * n):
        identity = sparse.eye_array(n, format="csr")
        return replace(term, kernel=DenseKernel(pd.RangeIndex(n), among_records(term)), Z=identity)
    if term.independent or (term.kernel.is_matrix and 2 * len(term.recorded) > term.q):
        return term
    values = term.kernel.block(term.recorded, term.recorded)
    return replace(term, kernel=DenseKernel(pd.RangeIndex(len(values)), values), Z=term.Z_recorded)


def among_records(term: Term) -> np.ndarray:
    """ZKZ' for a term with one effect a level."""
    Z, levels = term.Z_recorded, term.recorded
    if sparse.issparse(Z):
        if term.independent:
            return (Z @ Z.T).toarray()
        return Z @ np.ascontiguousarray((Z @ term.kernel.block(levels, levels)).T)
    return gram(Z) if term.independent else dot(Z, term.kernel.matvec(Z.T))


class RowBlocks:
    """For any term from ``on_records``."""

    def __init__(self, term: Term) -> None:
        self.term, self.n = term, term.Z.shape[0]
        self._slots = list(slots(term.Z, term.d))
        self._parts = list(chunks(self.n, 32))

    def _row_blocks(self, rows: slice) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The effects of the rows and of the columns, and the block before Σ is applied."""
        columns, size = slice(rows.start, None), rows.stop - rows.start
        for level, effect, value in self._slots:
            for other_level, other_effect, other_value in self._slots:
                block = self.term.kernel.block(level[rows], other_level[columns])
                if (value[rows] != 1).any() or (other_value[columns] != 1).any():
                    block *= np.outer(value[rows], other_value[columns])
                block[:, :size] *= _UPPER[:size, :size]
                yield effect[rows], other_effect[columns], block

    def _each_part(self, work: Callable[[slice], Result]) -> list[Result]:
        return in_threads(work, self._parts) if self.n > _WHOLE else list(map(work, self._parts))

    def add_to(self, V: np.ndarray, sigma: np.ndarray) -> None:
        def add(rows: slice) -> None:
            for left, right, block in self._row_blocks(rows):
                block *= sigma[0, 0] if self.term.d == 1 else sigma[:, right][left]
                V[rows, rows.start :] += block

        self._each_part(add)

    def traces(self, P: np.ndarray) -> np.ndarray:
        """tr(P Zₐ K Z_b'), from the upper triangle of P."""
        effects = np.eye(self.term.d)

        def half(rows: slice) -> np.ndarray:
            total = np.zeros_like(effects)
            for left, right, block in self._row_blocks(rows):
                block *= P[rows, rows.start :]
                block[np.diag_indices(len(left))] *= 0.5
                total += (
                    block.sum() if self.term.d == 1 else effects[left].T @ block @ effects[right]
                )
            return total

        total = np.sum(self._each_part(half), axis=0)
        return total + total.T


class PackedTriangles:
    """For terms of one variance, with few enough records that each one's triangle can be kept.

    The triangles are packed side by side, so one product gives their part of V, or their traces.
    """

    def __init__(self, terms: Sequence[Term], n: int) -> None:
        self.terms, self.n = terms, n
        self._packed = np.empty((len(terms), n * (n + 1) // 2 if terms else 0))
        for row, term in zip(self._packed, terms, strict=True):
            RowBlocks(term).add_to(upper := np.zeros((n, n)), np.ones((1, 1)))
            row[:] = lapack.dtrttp(upper.T, uplo="L")[0]
            del upper
        self._diagonal = np.cumsum(np.append(0, np.arange(n, 1, -1)))

    def total(self, theta: np.ndarray, dtype: type) -> np.ndarray:
        """The upper triangle of their sum, as a new matrix."""
        if not self.terms:
            return np.zeros((self.n, self.n), dtype)
        packed = dot(self._packed.T, theta[[term.parameters[0] for term in self.terms]])
        unpack = lapack.dtpttr if dtype is np.float64 else lapack.stpttr
        return unpack(self.n, packed.astype(dtype, copy=False), uplo="L")[0].T

    def traces(self, P: np.ndarray) -> dict[str, np.ndarray]:
        """By term, from the upper triangle of P."""
        if not self.terms:
            return {}
        pack = lapack.dtrttp if P.dtype == np.float64 else lapack.strttp
        packed = pack(P.T, uplo="L")[0].astype(float, copy=False)
        packed[self._diagonal] *= 0.5
        totals = 2 * dot(self._packed, packed)
        return {term.name: np.array([[t]]) for term, t in zip(self.terms, totals, strict=True)}


class RecordPairs:
    """For independent levels with few records each, the residual among them."""

    def __init__(self, term: Term) -> None:
        self.term = term
        entries = term.Z.tocoo()
        level, effect = np.divmod(entries.col, term.d)
        member = sparse.csr_array((np.ones(len(level)), (np.arange(len(level)), level)))
        pairs = sparse.triu(member @ member.T, format="coo")
        self.i, self.j = entries.row[pairs.row], entries.row[pairs.col]
        self.value = entries.data[pairs.row] * entries.data[pairs.col]
        self.entry = effect[pairs.row] * term.d + effect[pairs.col]

    @property
    def is_diagonal(self) -> bool:
        return bool((self.i == self.j).all())

    def add_to(self, V: np.ndarray, sigma: np.ndarray) -> None:
        V[self.i, self.j] += self.value * sigma.ravel()[self.entry]

    def traces(self, P: np.ndarray) -> np.ndarray:
        return self.traces_from(P[self.i, self.j])

    def traces_from(self, entries: np.ndarray) -> np.ndarray:
        """``traces``, given only the entries of P at the pairs."""
        d, half = self.term.d, np.where(self.i == self.j, 0.5, 1.0)
        total = np.bincount(self.entry, entries * self.value * half, d * d).reshape(d, d)
        return total + total.T


def record_covariances(
    terms: Sequence[Term],
) -> tuple[PackedTriangles, dict[str, RowBlocks | RecordPairs]]:
    """The terms whose triangles are kept, and the rest by name."""
    n, kept, others = terms[0].Z.shape[0], [], dict[str, RowBlocks | RecordPairs]()
    for term in terms:
        if _has_few_pairs(term):
            others[term.name] = RecordPairs(term)
        elif term.d == 1 and n <= _WHOLE:
            kept.append(term)
        else:
            others[term.name] = RowBlocks(term)
    return PackedTriangles(kept, n), others


def _has_few_pairs(term: Term) -> bool:
    if not (term.independent and term.Z.nnz and np.diff(term.Z.indptr).max() == 1):
        return False
    n, counts = term.Z.shape[0], np.unique(term.Z.indices // term.d, return_counts=True)[1]
    return bool(counts @ counts <= max(n * n // 20, 2 * n) or counts.max() <= term.d)
