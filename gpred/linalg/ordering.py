"""Where a sparse Cholesky factor has its entries: a sparse head, then a dense tail.

The order is multiple minimum degree on the graph itself. Each round eliminates many unknowns that
are not neighbours, so a sire with thousands of progeny is updated once a round, not once a calf.
The neighbours that an unknown has when it goes are its column of the factor, so there is no other
symbolic step, and a factor that will not fit shows itself long before it is complete.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from gpred._jit import jit
from gpred._resources import in_threads, thread_limit

# LAPACK does about this number squared of multiplications while a sparse loop does one.
_DENSE_ADVANTAGE = 9
_HEAD_BYTES = 12 + 3 * 8  # An entry's three indices; its value in two factors and an inverse.
_TAIL_BYTES = 3 * 8

_WAITING, _NEIGHBOUR, _PIVOT, _TWIN = range(4)


class Elimination:
    """The order and the layout of a factor, for a symmetric pattern with both triangles.

    Unknown ``order[k]`` is k-th. Column k of the ``head`` has the rows ``rows[starts[k]:starts[k +
    1]]``, its diagonal first. Values are stored in that order, followed by the square ``tail``.
    The ``last`` unknowns keep their places at the end. ``check`` is told, round by round, a
    low estimate of the bytes that the factorisations need, and may raise. With ``most_edges`` the
    head ends early if the graph grows past that size.
    """

    def __init__(
        self,
        pattern: sparse.csr_array,
        last: int = 0,
        check: Callable[[float], None] = lambda size: None,
        most_edges: float = np.inf,
    ) -> None:
        self.size = pattern.shape[0]
        starts, links = _without_diagonal(pattern.indptr.astype(np.int64), _small(pattern.indices))
        names = np.arange(self.size, dtype=np.int32)
        order, counts, rows = [names[:0]], [np.zeros(1, dtype=np.int64)], [names[:0]]
        entries, given = 0, len(links)
        while len(candidates := _candidates(starts, last)) and len(links) <= most_edges:
            # A graph that outgrows the matrix is on its way to a tail, at most about half full.
            ahead = _HEAD_BYTES / 2 * len(links) + 30.0 * max(len(links) - given, 0)
            check(_HEAD_BYTES * entries + min(ahead, _TAIL_BYTES * len(names) ** 2))
            state, pivots, lengths, members = _choose(starts, links, candidates, len(names) - last)
            order.append(names[pivots])
            counts.append(lengths)
            rows.append(names[members])
            entries += len(members)
            starts, links = _eliminate(starts, links, state)
            names = names[state <= _NEIGHBOUR]
        self.tail, self.head = len(names), self.size - len(names)
        self.memory = _HEAD_BYTES * entries + _TAIL_BYTES * self.tail**2
        check(self.memory)
        self.order = np.concatenate([*order, names])
        self.position = np.empty_like(self.order)
        self.position[self.order] = np.arange(self.size, dtype=np.int32)
        self.starts = np.concatenate(counts).cumsum()
        self.rows = self.position[np.concatenate(rows)]
        # By rows: the head columns with an entry in each row, and how far down each it lies.
        self.row_starts, self.columns, self.offsets = _sort(self.starts, self.rows, self.size)
        self.length = entries + self.tail**2

    def locate(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where each entry of the symmetric matrix is stored, or -1 if the factor lacks it."""
        pairs = self.position[rows], self.position[columns]
        return _locate(self.starts, self.rows, self.tail, *pairs)

    def square(self, values: np.ndarray) -> np.ndarray:
        """The tail of stored values, as a Fortran matrix whose lower triangle counts."""
        return values[len(self.rows) :].reshape(self.tail, self.tail).T


def _small(indices: np.ndarray) -> np.ndarray:
    return indices.astype(np.int32, copy=False)


def _candidates(starts: np.ndarray, last: int) -> np.ndarray:
    """The unknowns with nearly the fewest neighbours, fewest first; none once dense is quicker."""
    degrees = np.diff(starts)[: len(starts) - 1 - last]
    if not len(degrees):
        return degrees
    # Admitting a share of all that remain keeps the rounds few.
    share = np.partition(degrees, len(degrees) // 5)[len(degrees) // 5]
    most = min(max(1.2 * degrees.min() + 1, share), (len(starts) - 1) // _DENSE_ADVANTAGE)
    chosen = np.flatnonzero(degrees <= most)
    return chosen[np.argsort(degrees[chosen], kind="stable")]


def _eliminate(
    starts: np.ndarray, links: np.ndarray, state: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The graph of those that remain, in which each pivot's neighbours are joined."""
    remaining = np.flatnonzero(state <= _NEIGHBOUR)
    label = np.where(state == _PIVOT, -2, -1).astype(np.int32)
    label[remaining] = np.arange(len(remaining), dtype=np.int32)
    parts = thread_limit() if len(links) > 200_000 else 1
    cuts = np.searchsorted(starts[remaining], np.arange(1, parts) * len(links) // parts)
    pieces = in_threads(
        lambda part: _join(starts, links, label, part, len(remaining)), np.split(remaining, cuts)
    )
    degrees = np.concatenate([[0], *(piece[0] for piece in pieces)])
    return degrees.cumsum(), np.concatenate([piece[1] for piece in pieces])


@jit()
def _without_diagonal(starts, links):  # type: ignore[no-untyped-def]
    new_starts, kept, count = np.zeros_like(starts), np.empty_like(links), 0
    for i in range(len(starts) - 1):
        for j in links[starts[i] : starts[i + 1]]:
            kept[count] = j
            count += j != i
        new_starts[i + 1] = count
    return new_starts, kept[:count]


@jit()
def _choose(starts, links, candidates, movable):  # type: ignore[no-untyped-def]
    """Pivots that are not neighbours, each followed by its twins, and their columns.

    A twin has no neighbour that its pivot lacks, as another trait of the same animal.
    """
    state, near = np.zeros(len(starts) - 1, np.int8), np.full(len(starts) - 1, -1, np.int32)
    pivots, lengths = np.empty(len(state), np.int32), np.empty(len(state), np.int64)
    count = 0
    for pivot in candidates:
        if state[pivot] != _WAITING:
            continue
        neighbours = links[starts[pivot] : starts[pivot + 1]]
        near[pivot] = pivot
        for i in neighbours:
            near[i] = pivot
        state[pivot], pivots[count], lengths[count] = _PIVOT, pivot, len(neighbours) + 1
        count += 1
        for i in neighbours:
            at = starts[i]
            if state[i] == _WAITING and i < movable and starts[i + 1] - at <= len(neighbours):
                while at < starts[i + 1] and near[links[at]] == pivot:
                    at += 1
            state[i] = _TWIN if at == starts[i + 1] else _NEIGHBOUR
            if state[i] == _TWIN:
                pivots[count], lengths[count] = i, lengths[count - 1] - 1
                count += 1

    members, at, pivot = np.empty(lengths[:count].sum(), np.int32), 0, pivots[0]
    for unknown in pivots[:count]:
        pivot = unknown if state[unknown] == _PIVOT else pivot
        near[unknown], members[at] = -2, unknown
        at += 1
        for i in links[starts[pivot] : starts[pivot + 1]]:
            if near[i] != -2:
                members[at] = i
                at += 1
    return state, pivots[:count], lengths[:count], members


@jit()
def _join(starts, links, label, unknowns, remaining):  # type: ignore[no-untyped-def]
    """The new neighbours of some unknowns. ``label`` is a new number, -2 (pivot) or -1 (twin)."""
    degrees, seen = np.empty(len(unknowns), np.int64), np.full(remaining, -1, np.int32)
    out, count = np.empty(len(links) + remaining + 1, np.int32), 0
    for k, i in enumerate(unknowns):
        if count + remaining >= len(out):
            out = np.concatenate((out, np.empty(len(out) // 2 + remaining, np.int32)))
        before, own = count, label[i]
        seen[own] = own
        for at in range(starts[i], starts[i + 1]):
            j = links[at]
            first, end = (starts[j], starts[j + 1]) if label[j] == -2 else (at, at + 1)
            for through in range(first, end):
                new = label[links[through]]
                if new >= 0:
                    out[count] = new
                    count += seen[new] != own
                    seen[new] = own
        degrees[k] = count - before
    return degrees, out[:count]


@jit()
def _sort(starts, rows, size):  # type: ignore[no-untyped-def]
    """Sort each column's rows in place by transposing twice, and return the transpose."""
    row_starts = np.zeros(size + 1, np.int64)
    for i in rows:
        row_starts[i + 1] += 1
    for i in range(size):
        row_starts[i + 1] += row_starts[i]
    columns, offsets, free = np.empty_like(rows), np.empty_like(rows), row_starts.copy()
    for k in range(len(starts) - 1):
        for i in rows[starts[k] : starts[k + 1]]:
            columns[free[i]] = k
            free[i] += 1
    filled = np.zeros(len(starts), np.int32)
    for i in range(size):
        for at in range(row_starts[i], row_starts[i + 1]):
            k = columns[at]
            offsets[at], rows[starts[k] + filled[k]] = filled[k], i
            filled[k] += 1
    return row_starts, columns, offsets


@jit()
def _locate(starts, rows, tail, first, second):  # type: ignore[no-untyped-def]
    head, slots = len(starts) - 1, np.empty(len(first), np.int64)
    for at in range(len(first)):
        j, i = min(first[at], second[at]), max(first[at], second[at])
        if j >= head:
            slots[at] = len(rows) + (j - head) * tail + i - head
            continue
        low, high = starts[j], starts[j + 1]
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if rows[middle] <= i else (low, middle)
        slots[at] = low if rows[low] == i else -1
    return slots
