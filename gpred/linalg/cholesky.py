"""Sparse Cholesky factors with their dense tail in LAPACK, and the selected inverse."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, lapack

from gpred._jit import jit
from gpred._resources import in_threads, thread_limit
from gpred.linalg.dense import dot, mirror
from gpred.linalg.ordering import Elimination

Roots = Sequence[tuple[np.ndarray, int]]


class Cholesky:
    """The factor of a matrix whose ``values`` are laid out by ``layout``. They are overwritten.

    Each (L, d) of ``roots`` in turn replaces some of the last unknowns, u, by a in u = (L ⊗ I_d)a,
    and adds the identity to their block. A dense L then touches only the dense tail. ``solve``
    works in terms of a, and ``inverse`` in terms of u.
    """

    def __init__(self, layout: Elimination, values: np.ndarray, roots: Roots = ()) -> None:
        self.layout, self.values, self.roots = layout, values, roots
        self.plain = layout.size - sum(len(L) * d for L, d in roots)
        diagonal = factorise_head(layout, values)
        if not np.isfinite(diagonal).all():
            raise LinAlgError("The matrix is not positive definite.")
        update_tail(layout, values)
        tail = layout.square(values)
        if roots:
            tail = np.asfortranarray(self._reduce(self._reduce(mirror(tail).T).T))
            replaced = np.arange(self.plain - layout.head, len(tail))
            tail[replaced, replaced] += 1.0
        self.tail, failed = lapack.dpotrf(tail, lower=True, overwrite_a=True, clean=False)
        if failed or not np.isfinite(self.tail.diagonal()).all():
            raise LinAlgError("The matrix is not positive definite.")
        self.log_determinant = 2 * float(np.log(np.append(diagonal, self.tail.diagonal())).sum())

    @classmethod
    def of(cls, matrix: sparse.csr_array, layout: Elimination | None = None) -> "Cholesky":
        layout = layout or Elimination(matrix)
        return cls(layout, stored(layout, matrix))

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """The solutions for right-hand sides in columns."""
        layout, plain = self.layout, self.plain
        work = np.zeros((layout.size, rhs.shape[1]))
        work[:plain] = rhs[layout.order[:plain]]
        forward(layout.starts, layout.rows, self.values, work)
        out = np.empty(rhs.shape)
        if len(self.tail):
            tail = self._reduce(work[layout.head :])
            tail[plain - layout.head :] += rhs[plain:]
            tail = lapack.dpotrs(self.tail, tail, lower=True)[0]
            out[plain:], work[layout.head :] = tail[plain - layout.head :], self._expand(tail)
        backward(layout.starts, layout.rows, self.values, work)
        out[:plain] = work[layout.position[:plain]]
        return out

    @cached_property
    def inverse(self) -> np.ndarray:
        """The inverse wherever the factor has an entry (Takahashi), laid out as the factor is."""
        layout, inverse = self.layout, np.zeros(self.layout.length)
        tail = layout.square(inverse)
        if len(self.tail) and self.roots:
            reduced = mirror(lapack.dpotri(self.tail, lower=True)[0])
            tail[...] = self._expand(self._expand(reduced.T).T)
        elif len(self.tail):
            tail[...] = self.tail
            lapack.dpotri(tail, lower=True, overwrite_c=True)
        _invert_head(layout.starts, layout.rows, self.values, layout.tail, inverse)
        return inverse

    def _reduce(self, tail: np.ndarray) -> np.ndarray:
        return self._through([(L.T, d) for L, d in self.roots], tail)

    def _expand(self, tail: np.ndarray) -> np.ndarray:
        return self._through(self.roots, tail)

    def _through(self, roots: Roots, tail: np.ndarray) -> np.ndarray:
        at, width = self.plain - self.layout.head, tail.shape[1]
        parts = [tail[:at]]
        for L, d in roots:
            part = tail[at : (at := at + L.shape[1] * d)].reshape(L.shape[1], d * width)
            parts.append(dot(part.T, L.T).T.reshape(len(L) * d, width))
        return np.concatenate(parts) if roots else tail


def stored(layout: Elimination, matrix: sparse.csr_array, tail: bool = True) -> np.ndarray:
    """A symmetric matrix in the layout of its factor, or only the head of it."""
    entries, values = matrix.tocoo(), np.zeros(layout.length if tail else len(layout.rows))
    slots = layout.locate(entries.row, entries.col)
    values[slots[slots < len(values)]] = entries.data[slots < len(values)]
    return values


def factorise_head(layout: Elimination, values: np.ndarray, least: float = 0.0) -> np.ndarray:
    """Factorise the head in place, and return its diagonal.

    A pivot not above ``least`` becomes infinite, which leaves its unknown out of every solve.
    """
    _factorise_head(*_indices(layout), values, least)
    return values[layout.starts[:-1]]


def update_tail(layout: Elimination, values: np.ndarray) -> None:
    """Subtract the factorised head's share from the tail, which leaves the Schur complement."""
    threads = thread_limit() if len(layout.rows) > 100_000 else 1
    in_threads(
        lambda first: _update_tail(*_indices(layout), values, first, threads), range(threads)
    )


def _indices(layout: Elimination) -> tuple[np.ndarray, ...]:
    return layout.starts, layout.rows, layout.row_starts, layout.columns, layout.offsets


# Indices are cast to unsigned in the inner loops, which spares Numba's test for negative ones.


@jit(inline="always")
def _subtract(starts, rows, columns, offsets, values, first, end, column, shift):  # type: ignore[no-untyped-def]
    """Take from one column the share of each earlier column that has an entry in its row."""
    for entry in range(first, end):
        top, bottom = starts[columns[entry]] + offsets[entry], starts[columns[entry] + 1]
        multiplier = values[top]
        for at in range(np.uint64(top), np.uint64(bottom)):
            column[np.uint64(rows[at] - shift)] -= multiplier * values[at]


@jit(fastmath={"contract"})
def _factorise_head(starts, rows, row_starts, columns, offsets, values, least):  # type: ignore[no-untyped-def]
    work = np.zeros(len(row_starts) - 1)
    for j in range(len(starts) - 1):
        for at in range(starts[j], starts[j + 1]):
            work[rows[at]] = values[at]
        _subtract(
            starts, rows, columns, offsets, values, row_starts[j], row_starts[j + 1] - 1, work, 0
        )
        root = np.sqrt(work[j]) if work[j] > least else np.inf
        for at in range(starts[j] + 1, starts[j + 1]):
            values[at] = work[rows[at]] / root
        values[starts[j]] = root


@jit(fastmath={"contract"})
def _update_tail(starts, rows, row_starts, columns, offsets, values, first, step):  # type: ignore[no-untyped-def]
    head, size = len(starts) - 1, len(row_starts) - 1
    for j in range(head + first, size, step):
        column = values[len(rows) + (j - head) * (size - head) :]
        _subtract(
            starts, rows, columns, offsets, values, row_starts[j], row_starts[j + 1], column, head
        )


@jit(fastmath={"contract", "reassoc"})
def _invert_head(starts, rows, values, tail, inverse):  # type: ignore[no-untyped-def]
    """Column k of the inverse is −Z l / L[k, k], where l is the factor's column below k."""
    head = len(starts) - 1
    for k in range(head - 1, -1, -1):
        below = rows[starts[k] + 1 : starts[k + 1]]
        column, out = values[starts[k] + 1 : starts[k + 1]], inverse[starts[k] + 1 : starts[k + 1]]
        for a in range(len(below)):
            j, own = below[a], column[a]
            if j >= head:
                base = len(rows) + (j - head) * tail - head
                total = inverse[base + j] * own
                for b in range(np.uint64(a + 1), np.uint64(len(below))):
                    entry = inverse[np.uint64(base + below[b])]
                    out[b] += entry * own
                    total += entry * column[b]
            else:
                at = np.uint64(starts[j])
                total = inverse[at] * own
                for b in range(np.uint64(a + 1), np.uint64(len(below))):
                    while rows[at] != below[b]:
                        at += np.uint64(1)
                    out[b] += inverse[at] * own
                    total += inverse[at] * column[b]
            out[a] += total
        root, total = values[starts[k]], 0.0
        for a in range(len(below)):
            total += out[a] * column[a]
            out[a] /= -root
        inverse[starts[k]] = (1.0 + total) / root**2


@jit(fastmath={"contract"})
def forward(starts, rows, values, work):  # type: ignore[no-untyped-def]
    """work ← L⁻¹ work, through the head."""
    width = work.shape[1]
    for k in range(len(starts) - 1):
        for c in range(width):
            work[k, c] /= values[starts[k]]
        if width == 1:
            for at in range(np.uint64(starts[k] + 1), np.uint64(starts[k + 1])):
                work[np.uint64(rows[at]), 0] -= values[at] * work[k, 0]
            continue
        for at in range(starts[k] + 1, starts[k + 1]):
            source, target, value = work[k], work[rows[at]], values[at]
            for c in range(width):
                target[c] -= value * source[c]


@jit(fastmath={"contract", "reassoc"})
def backward(starts, rows, values, work):  # type: ignore[no-untyped-def]
    """work ← L⁻ᵀ work, through the head, with the tail's rows already solved."""
    width = work.shape[1]
    for k in range(len(starts) - 2, -1, -1):
        if width == 1:
            total = work[k, 0]
            for at in range(np.uint64(starts[k] + 1), np.uint64(starts[k + 1])):
                total -= values[at] * work[np.uint64(rows[at]), 0]
            work[k, 0] = total / values[starts[k]]
            continue
        for at in range(starts[k] + 1, starts[k + 1]):
            source, target, value = work[rows[at]], work[k], values[at]
            for c in range(width):
                target[c] -= value * source[c]
        for c in range(width):
            work[k, c] /= values[starts[k]]
