"""The exact cross-product of hard calls, by counting bits.

Let S hold the calls as -1, 0 or 1, with 0 where they are missing, and let c be the markers'
centres on that scale. With M marking the missing calls, U = S + M∘c is S imputed, W = U - 1c', and

    WW' = SS' + [(M∘c)S' + its transpose] + (M∘c)(M∘c)' - r1' - 1r' - c'c,  where r = Wc.

SS' is an integer that two bit planes give by popcount. The terms in M are sparse. Each step adds
half of its term, or one triangle, to a matrix that is added to its own transpose at the end.
"""

import os
from collections.abc import Callable, Iterable

import numpy as np
from numba.core.codegen import get_host_cpu_features
from scipy import sparse

from gpred._jit import jit, prefetch
from gpred._resources import in_threads
from gpred.data import packed
from gpred.kernels.lookup import transpose_fields
from gpred.kernels.marker_matrix import MarkerMatrix
from gpred.kernels.simd import (
    MOST_ROWS,
    STRIP,
    TILE_COLUMNS,
    TILE_ROWS,
    expand_signs,
    in_three_singles,
    lowest_bit,
    signed_tile,
    weighted_rows,
)
from gpred.linalg.dense import chunks

_RUN = 49 * 512  # Markers: the planes of a tile's rows then stay in the first-level cache,
_PANEL = 96  # and those of this many individuals in the second.
_GAP_RUN = 4096  # Markers whose strip of float32 calls fits the second-level cache.
_ZEROS = 0b10101010  # Four heterozygotes, which are zeros of S.
_LOW_BITS = packed.LOW_BITS


def worthwhile(design: MarkerMatrix) -> bool:
    """Whether counting bits beats BLAS: x86 needs AVX2, and most calls must be present."""
    features = os.environ.get("NUMBA_CPU_FEATURES") or get_host_cpu_features()
    share = design.gaps.mean() / len(design)
    return "-avx2" not in features and share < (0.15 if "+avx512vpopcntdq" in features else 0.06)


def crossproduct(design: MarkerMatrix) -> np.ndarray:
    """WW'/c for an unweighted additive or Su design of packed calls."""
    n, m, p = len(design), len(design.used), design.frequencies
    centres = 2 * p - 1 if design.effect == "additive" else 2 * p * (1 - p)
    out = np.zeros((n, n))
    panels = list(chunks(n, _PANEL))[::-1]  # The longest first, so that threads end together.
    for run in chunks(m, _RUN):
        planes = _planes(design, run)
        _by_panels(_count, panels, planes, out)
    gapped = np.flatnonzero(design.gaps)
    for run in chunks(len(gapped), _GAP_RUN):
        _add_gaps(design, gapped[run], centres[gapped[run]], out)
    shifts = design.times(centres[:, None])[:, 0] + (centres**2).sum() / 2
    _by_panels(_finish, panels, shifts, design.scale, out)
    return out


def _by_panels(loop: Callable[..., None], panels: Iterable[slice], *arguments: object) -> None:
    in_threads(lambda panel: loop(*arguments, panel.start, panel.stop), panels)


def _words(design: MarkerMatrix, markers: slice | np.ndarray) -> np.ndarray:
    """Packed calls in which the codes 0, 2 and 3 are 1, 0 and -1 of S."""
    calls = design.calls.array[design.used[markers]]
    if design.effect == "su":
        calls = packed.recode(calls, [2, 1, 0, 2])
    return packed.words(calls, len(design), _ZEROS)


def _planes(design: MarkerMatrix, run: slice) -> np.ndarray:
    """Individuals × blocks of 512 markers × (non-zero, sign) × 8 words."""
    width, blocks = (len(design) + 31) // 32, (run.stop - run.start + 511) // 512
    memory = np.empty(32 * width * blocks * 16 + 8, dtype=np.uint64)
    start = -memory.ctypes.data % 64 // 8  # A load that straddles cache lines costs double.
    planes = memory[start : start + memory.size - 8].reshape(32 * width, blocks, 2, 8)

    def fill(block: int) -> None:
        first = run.start + 512 * block
        words = _words(design, slice(first, min(first + 512, run.stop)))
        bits = np.zeros((512, width), dtype=np.uint64)
        bits[: len(words)] = (
            ~(words ^ words >> 1) & packed.LOW_BITS | (words & packed.LOW_BITS) << 1
        )
        for square in bits.reshape(8, 64, width):
            transpose_fields(square, 1)
        planes[:, block] = bits.reshape(8, 32, 2, width).transpose(3, 1, 2, 0).reshape(-1, 2, 8)

    in_threads(fill, range(blocks))
    return planes


@jit()
def _count(planes: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    """Add the lower triangle of SS', and half its diagonal, for these rows."""
    for panel in range(0, stop, _PANEL):
        for row in range(start, stop, TILE_ROWS):
            for column in range(panel, min(panel + _PANEL, row + TILE_ROWS), TILE_COLUMNS):
                tile = signed_tile(planes, row, column, planes.shape[1])
                for k in range(TILE_ROWS * TILE_COLUMNS):
                    i, j = row + k // TILE_COLUMNS, column + k % TILE_COLUMNS
                    if j <= i < stop:
                        out[i, j] += tile[k] if j < i else tile[k] / 2


def _add_gaps(
    design: MarkerMatrix, markers: np.ndarray, centres: np.ndarray, out: np.ndarray
) -> None:
    """Add the terms in M for these markers."""
    n, words = len(design), _words(design, markers)
    starts = np.concatenate([[0], np.cumsum(design.gaps[markers])]).astype(np.int32)
    who = np.empty(starts[-1], dtype=np.int32)
    _list_gaps(words, who)
    by_marker = sparse.csr_array((np.ones(len(who), dtype=bool), who, starts), (len(markers), n))
    by_individual = by_marker.tocsc()
    which, bounds = by_individual.indices.astype(np.int32, copy=False), by_individual.indptr
    singles = in_three_singles(centres)
    _by_panels(_gaps_with_calls, chunks(n, 4 * STRIP), words, singles, bounds, which, out)
    spans = list(chunks(n, 512))[::-1]
    _by_panels(_gaps_with_gaps, spans, starts, who, centres, bounds, which, out)


@jit()
def _list_gaps(words: np.ndarray, who: np.ndarray) -> None:
    count = 0
    for marker in range(words.shape[0]):
        for w in range(words.shape[1]):
            gaps = words[marker, w] & ~(words[marker, w] >> np.uint64(1)) & _LOW_BITS
            while gaps:
                who[count] = 32 * w + lowest_bit(gaps) // 2
                gaps &= gaps - np.uint64(1)
                count += 1


@jit()
def _gaps_with_calls(
    words: np.ndarray,
    centres: np.ndarray,
    bounds: np.ndarray,
    which: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Add these columns of (M∘c)S'."""
    memory = np.empty(len(words) * STRIP + 16, dtype=np.float32)
    panel, sums = memory[(64 - np.int64(memory.ctypes.data) % 64) // 4 :], np.empty(STRIP)
    for first in range(start, stop, STRIP):
        count = min(STRIP, stop - first)
        for marker in range(len(words)):
            prefetch(words, (marker + 16) * words.shape[1] + first // 32)
            for w in range(STRIP // 32):
                word = words[marker, min(first // 32 + w, words.shape[1] - 1)]
                expand_signs(word, panel, marker * STRIP + 32 * w)
        for i in range(len(out)):
            for k in range(0, STRIP + 8, 8):  # The processor does not foresee so long a stride.
                prefetch(out, (i + 2) * len(out) + first + k)
            for lo in range(bounds[i], bounds[i + 1], MOST_ROWS):
                weighted_rows(panel, centres, which, lo, min(lo + MOST_ROWS, bounds[i + 1]), sums)
                row = out[i, first:]
                for k in range(count):
                    row[k] += sums[k]


@jit()
def _gaps_with_gaps(
    starts: np.ndarray,
    who: np.ndarray,
    centres: np.ndarray,
    bounds: np.ndarray,
    which: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Add the lower triangle of (M∘c)(M∘c)', and half its diagonal, for these rows."""
    for i in range(start, stop):
        for entry in range(bounds[i], bounds[i + 1]):
            square, other = centres[which[entry]] ** 2, np.uint64(starts[which[entry]])
            while who[other] < i:
                out[i, np.uint64(who[other])] += square
                other += np.uint64(1)
            out[i, i] += square / 2


@jit()
def _finish(shifts: np.ndarray, scale: float, out: np.ndarray, start: int, stop: int) -> None:
    """Add the transpose, centre and scale, for these rows and their mirror images."""
    for first in range(0, stop, 32):
        for i in range(start, stop):
            for j in range(first, min(first + 32, i + 1)):
                value = (out[i, j] + out[j, i] - (shifts[i] + shifts[j])) / scale
                out[i, j] = value
                out[j, i] = value
