"""Products of packed calls with vectors, by table: one look-up stands for four calls.

A byte has 256 values, so the sum that its four calls contribute is worked out once for each value
and then looked up for every marker, or for every individual, that shares those four positions.
"""

from collections.abc import Callable

import numpy as np

from gpred._jit import jit, prefetch
from gpred._resources import in_threads, thread_limit
from gpred.kernels.simd import add_lookups, load_word
from gpred.linalg.dense import chunks

_MOST_LANES = 8  # Columns that one look-up serves.
_WORDS = 32  # Of a row, in a tile: 1,024 individuals.
_MARKERS = 1024  # In a tile.
_DOSAGE_AND_GAP = np.array([[2.0, 0.0], [0.0, 1.0], [1.0, 0.0], [0.0, 0.0]])  # By code.


def times(
    calls: np.ndarray, n: int, used: np.ndarray, table: np.ndarray, effects: np.ndarray
) -> np.ndarray:
    """W @ effects, where W[i, j] is ``table[j]`` at the code of individual i in row ``used[j]``."""

    def product(values: np.ndarray) -> np.ndarray:
        lanes = (0,) * values.shape[2]

        def work(part: slice) -> np.ndarray:
            out = np.zeros((n + -n % 32, len(lanes)))
            _over_markers(_frozen(calls), _frozen(used[part]), values[part], out, lanes)
            return out

        return _shared(work, len(used))[:n]

    return _by_lanes(product, table[:, :, None] * effects[:, None, :], n)


def dosage_sums(
    calls: np.ndarray, used: np.ndarray, vectors: np.ndarray, gaps: bool
) -> tuple[np.ndarray, np.ndarray | float]:
    """For each used marker, the vectors summed by dosage, and summed over its missing calls."""
    (n, k), layers = vectors.shape, 2 if gaps else 1
    values = np.zeros((n + -n % 32, 4, layers, k))
    values[:n] = _DOSAGE_AND_GAP[None, :, :layers, None] * vectors[:, None, None, :]

    def product(values: np.ndarray) -> np.ndarray:
        lanes, width = (0,) * values.shape[2], len(values) // 32

        def work(part: slice) -> np.ndarray:
            out = np.zeros((len(used), len(lanes)))
            _over_individuals(
                _frozen(calls), _frozen(used), values, out, part.start, part.stop, lanes
            )
            return out

        return _shared(work, width)

    sums = _by_lanes(product, values.reshape(len(values), 4, -1), len(used))
    return sums[:, :k], sums[:, k:] if gaps else 0.0


def _shared(work: Callable[[slice], np.ndarray], total: int) -> np.ndarray:
    """The sum of the work on equal shares of ``total``, one for each thread."""
    return np.sum(in_threads(work, chunks(total, -(-total // thread_limit()))), axis=0)


def _by_lanes(
    product: Callable[[np.ndarray], np.ndarray], values: np.ndarray, rows: int
) -> np.ndarray:
    """Serve the columns 1, 2, 4 or 8 at a time, as those fill vector registers."""
    out = np.empty((rows, values.shape[2]))
    for part in chunks(values.shape[2], _MOST_LANES):
        count = part.stop - part.start
        padded = np.zeros((len(values), 4, 1 << (count - 1).bit_length()))
        padded[:, :, :count] = values[:, :, part]
        out[:, part] = product(padded)[:, :count]
    return out


def _frozen(array: np.ndarray) -> np.ndarray:
    """Numba compiles anew for read-only arrays, as mapped ones are, so all are passed as such."""
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


@jit()
def _over_markers(
    calls: np.ndarray, used: np.ndarray, values: np.ndarray, out: np.ndarray, lanes: tuple[int, ...]
) -> None:
    """Take 32 markers at a time, and turn them so that a word holds one individual's calls."""
    tables, width = _tables(8, len(lanes)), len(out) // 32
    tile = np.zeros((32, 4 * _WORDS + 8), dtype=np.uint64)
    for first in range(0, len(used), 32):
        _fill(tables, values, first, 8, lanes)
        for start in range(0, width, tile.shape[1]):
            count = min(tile.shape[1], width - start)
            for j in range(min(32, len(used) - first)):
                place = used[first + j] * calls.shape[1] + 8 * start
                for ahead in range(8 * count, 16 * count, 64):
                    prefetch(calls, place + ahead)
                _copy_words(calls, place, count, tile[j])
            transpose_fields(tile, 2)
            for w in range(count):
                for i in range(32):
                    add_lookups(tile[i, w], tables, 0, out, 32 * (start + w) + i, lanes)


@jit()
def _over_individuals(
    calls: np.ndarray,
    used: np.ndarray,
    values: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
    lanes: tuple[int, ...],
) -> None:
    """Go through a tile word by word, so that only eight tables are in use at a time."""
    step = max(_WORDS // len(lanes), 8)
    tables, tile = _tables(8 * step, len(lanes)), np.empty((step, _MARKERS + 8), dtype=np.uint64)
    for word in range(start, stop, step):
        count = min(step, stop - word)
        _fill(tables, values, 32 * word, 8 * count, lanes)
        for first in range(0, len(used), _MARKERS):
            markers = min(_MARKERS, len(used) - first)
            for j in range(markers):
                later = used[min(first + j + 16, len(used) - 1)] * calls.shape[1] + 8 * word
                for ahead in range(0, 8 * count + 64, 64):
                    prefetch(calls, later + ahead)
                _copy_words(calls, used[first + j] * calls.shape[1] + 8 * word, count, tile[:, j])
            for w in range(count):
                for j in range(markers):
                    add_lookups(tile[w, j], tables, 8 * w, out, first + j, lanes)


@jit(inline="always")
def _tables(count: int, lanes: int) -> np.ndarray:
    """Room for tables, starting on a cache line."""
    memory = np.empty(count * 256 * lanes + 8)
    return memory[(64 - np.int64(memory.ctypes.data) % 64) // 8 :]


@jit(inline="always")
def _copy_words(calls: np.ndarray, place: int, count: int, out: np.ndarray) -> None:
    """Past the end of a row the bits are arbitrary, and meet only zeros."""
    whole = min(count, (calls.size - place) // 8)
    for w in range(whole):
        out[w] = load_word(calls, place + 8 * w)
    if whole < count:  # The last word of all must not be read beyond the array.
        beyond = place + 8 * count - calls.size
        out[whole] = load_word(calls, calls.size - 8) >> np.uint64(8 * beyond)


@jit()
def _fill(
    tables: np.ndarray, values: np.ndarray, first: int, count: int, lanes: tuple[int, ...]
) -> None:
    """Table t, at each byte, sums ``values[first + 4t + q]`` at the byte's q-th code."""
    width = len(lanes)
    for t in range(count):
        base = np.uint64(t * 256 * width)
        for lane in range(width):
            tables[base + np.uint64(lane)] = 0.0
        for q in range(4):
            row, size = first + 4 * t + q, 4**q
            for code in range(3, -1, -1):
                for byte in range(size):
                    for lane in range(width):
                        value = values[row, code, lane] if row < len(values) else 0.0
                        source = base + np.uint64(byte * width + lane)
                        tables[source + np.uint64(code * size * width)] = tables[source] + value


@jit()
def transpose_fields(words: np.ndarray, bits: int) -> None:
    """In each column, swap field i of row j with field j of row i; a field has 1 or 2 bits."""
    step, mask = 32, np.uint64(0xFFFFFFFF)
    while step >= bits:
        shift, gap = np.uint64(step), step // bits
        for row in range(len(words)):
            if not row & gap:
                upper, lower = words[row], words[row + gap]
                for w in range(len(upper)):
                    moved = (upper[w] >> shift ^ lower[w]) & mask
                    upper[w] ^= moved << shift
                    lower[w] ^= moved
        step //= 2
        mask ^= mask << np.uint64(step)
