"""Sparse products that SciPy lacks: on several threads, or only at chosen entries."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from gpred._jit import jit, prefetch
from gpred._resources import in_threads, thread_limit

_WORTH_THREADS = 500_000  # Multiplications, below which starting threads costs more than it saves.


def as_csr(matrix: sparse.sparray | np.ndarray) -> sparse.csr_array:
    """The matrix by rows, in float64 and with 32-bit indices where they serve."""
    out = sparse.csr_array(matrix, dtype=float)
    if out.indices.dtype != np.int32 and max(out.nnz, *out.shape) < 2**31:
        # SciPy sorts in place, so values cannot be shared once the indices are not.
        arrays = out.data.copy(), out.indices.astype(np.int32), out.indptr.astype(np.int32)
        return sparse.csr_array(arrays, shape=out.shape)
    return out


def entry_rows(matrix: sparse.csr_array) -> np.ndarray:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def with_values(pattern: sparse.csr_array, values: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((values, pattern.indices, pattern.indptr), shape=pattern.shape)


def rescaled(matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
    """diag(rows) @ matrix @ diag(columns), sharing the matrix's indices."""
    values = np.empty(matrix.nnz)
    _rescale(*row_arrays(matrix), rows, columns, values)
    return with_values(matrix, values)


def renumber_rescaled(
    matrix: sparse.csr_array,
    rows: np.ndarray,
    columns: np.ndarray,
    order: np.ndarray,
    position: np.ndarray,
) -> sparse.csr_array:
    """``rescaled``, with its rows in an ``order`` and each column moved to its ``position``."""
    starts = np.zeros_like(matrix.indptr)
    np.cumsum(np.diff(matrix.indptr)[order], out=starts[1:])
    arrays = np.empty(matrix.nnz), np.empty_like(matrix.indices), starts
    out = sparse.csr_array(arrays, shape=matrix.shape)
    given = *row_arrays(matrix), rows, columns, order, position, *row_arrays(out)
    in_threads(lambda part: _renumber_rescaled(*given, *part), _shares(out))
    return out


def multiply(matrix: sparse.csr_array, columns: np.ndarray) -> np.ndarray:
    """matrix @ columns, for a two-dimensional ``columns``."""
    if matrix.nnz * columns.shape[1] < _WORTH_THREADS or len(columns) != matrix.shape[1]:
        return matrix @ columns
    columns, out = np.ascontiguousarray(columns), np.empty((matrix.shape[0], columns.shape[1]))
    in_threads(lambda rows: _multiply(*row_arrays(matrix), columns, out, *rows), _shares(matrix))
    return out


def add_normal_product(
    matrix: sparse.csr_array, vector: np.ndarray, out: np.ndarray, first: int, end: int
) -> None:
    """out += M'M vector, where M is the matrix's rows from ``first`` up to ``end``."""
    _add_normal_product(*row_arrays(matrix), vector, out, first, end)


def sandwich(
    pattern: sparse.csr_array, Wt: sparse.csr_array, R: sparse.csr_array, W: sparse.csr_array
) -> np.ndarray:
    """The values of W'RW at the entries of ``pattern``; ``Wt`` is W' by rows."""
    out = np.empty(pattern.nnz)
    arrays = *row_arrays(pattern)[:2], *row_arrays(Wt), *row_arrays(R), *row_arrays(W)
    in_threads(lambda rows: _sandwich(*arrays, out, *rows), _shares(Wt))
    return out


def outer_sandwich(
    pattern: sparse.csr_array, W: sparse.csr_array, S: sparse.csr_array, Wt: sparse.csr_array
) -> np.ndarray:
    """The values of WSW' at the entries of ``pattern``. S must store every entry they involve."""

    def part(rows: tuple[int, int]) -> np.ndarray:
        return _outer_sandwich(
            *row_arrays(S), *row_arrays(Wt), *row_arrays(pattern)[:2], *row_arrays(W), *rows
        )

    return np.sum(in_threads(part, _shares(Wt)), axis=0)


def row_arrays(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # Unsigned indices spare Numba's test for negative ones.
    starts, indices = (a.view(f"u{a.itemsize}") for a in (matrix.indptr, matrix.indices))
    return starts, indices, matrix.data


def _shares(matrix: sparse.csr_array) -> list[tuple[int, int]]:
    """A range of rows for each thread, with about equal numbers of entries."""
    parts = thread_limit() if matrix.nnz > _WORTH_THREADS // 10 else 1
    shares = (np.arange(1, parts) * matrix.nnz // parts).astype(matrix.indptr.dtype)
    return list(pairwise([0, *np.searchsorted(matrix.indptr, shares).tolist(), matrix.shape[0]]))


@jit()
def _rescale(starts, indices, data, rows, columns, out):  # type: ignore[no-untyped-def]
    for i in range(len(rows)):
        for at in range(starts[i], starts[i + 1]):
            out[at] = rows[i] * data[at] * columns[indices[at]]


@jit()
def _renumber_rescaled(m_at, m_j, m, rows, columns, order, position, o_at, o_j, o, first, end):  # type: ignore[no-untyped-def]
    for i in range(first, end):
        far, near = np.int64(order[min(i + 32, end - 1)]), order[min(i + 16, end - 1)]
        prefetch(m_at, far)
        prefetch(rows, far)
        prefetch(m_j, np.int64(m_at[near]))
        prefetch(m, np.int64(m_at[near]))
        row, to = order[i], np.int64(o_at[i])
        for at in range(m_at[row], m_at[row + 1]):
            o_j[to], o[to] = position[m_j[at]], rows[row] * m[at] * columns[m_j[at]]
            to += 1


@jit(fastmath={"contract"})
def _multiply(starts, indices, data, columns, out, first, end):  # type: ignore[no-untyped-def]
    if columns.shape[1] == 1:
        for i in range(first, end):
            total = 0.0
            for at in range(starts[i], starts[i + 1]):
                total += data[at] * columns[indices[at], 0]
            out[i, 0] = total
        return
    for i in range(first, end):
        target = out[i]
        target[:] = 0.0
        for at in range(starts[i], starts[i + 1]):
            source, value = columns[indices[at]], data[at]
            for c in range(len(target)):
                target[c] += value * source[c]


@jit(fastmath={"contract"})
def _add_normal_product(starts, indices, data, vector, out, first, end):  # type: ignore[no-untyped-def]
    for i in range(np.uint64(first), np.uint64(end)):
        total, low, high = 0.0, starts[i], starts[i + np.uint64(1)]
        prefetch(data, np.int64(low) + 256)  # The processor's own look-ahead is too short.
        prefetch(indices, np.int64(low) + 512)
        at = np.uint64(low)
        while at < high:  # Rows are short, and a for loop would be unrolled as if they were long.
            total += data[at] * vector[indices[at]]
            at += np.uint64(1)
        at = np.uint64(low)
        while at < high:
            out[indices[at]] += data[at] * total
            at += np.uint64(1)


@jit(fastmath={"contract"})
def _sandwich(p_at, p_j, t_at, t_j, t, r_at, r_j, r, w_at, w_j, w, out, first, end):  # type: ignore[no-untyped-def]
    work = np.zeros(len(p_at) - 1)
    for i in range(first, end):
        for a in range(p_at[i], p_at[i + 1]):
            work[p_j[a]] = 0.0
        for a in range(t_at[i], t_at[i + 1]):
            for b in range(r_at[t_j[a]], r_at[t_j[a] + 1]):
                weight = t[a] * r[b]
                for c in range(w_at[r_j[b]], w_at[r_j[b] + 1]):
                    work[w_j[c]] += weight * w[c]
        for a in range(p_at[i], p_at[i + 1]):
            out[a] = work[p_j[a]]


@jit(fastmath={"contract"})
def _outer_sandwich(s_at, s_j, s, t_at, t_j, t, p_at, p_j, w_at, w_j, w, first, end):  # type: ignore[no-untyped-def]
    work, out = np.zeros(len(s_at) - 1), np.zeros(len(p_j))
    for i in range(first, end):
        for a in range(s_at[i], s_at[i + 1]):
            work[s_j[a]] = s[a]
        for a in range(t_at[i], t_at[i + 1]):
            for b in range(p_at[t_j[a]], p_at[t_j[a] + 1]):
                total = 0.0
                for c in range(w_at[p_j[b]], w_at[p_j[b] + 1]):
                    total += w[c] * work[w_j[c]]
                out[b] += t[a] * total
    return out
