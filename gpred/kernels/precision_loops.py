"""Loops for A⁻¹ ⊗ I + H, where H has a small block of information for each animal.

A⁻¹ is the sum over animals of w(uᵢ − ½(u_sire + u_dam))², with w = 1/D. Eliminating the youngest
first would be an exact factorisation, but for the link that it makes between an animal's two
parents. Dropping only the data's share of that link gives a preconditioner that holds all of A⁻¹
and costs two passes.
"""

import numpy as np

from gpred._jit import jit, prefetch

_AHEAD = 48  # Dams lie scattered in memory, so each is fetched this many animals early.
_FAR_AHEAD = 256  # And each animal's own entries this many, sooner than the processor would.


@jit(fastmath={"contract"})
def add_precision(sire, dam, weight, a, out):  # type: ignore[no-untyped-def]
    """out += A⁻¹a."""
    if a.shape[1] == 1:  # A constant width lets the compiler drop the inner loop.
        _add_precision(sire, dam, weight, a, out, 1)
    else:
        _add_precision(sire, dam, weight, a, out, a.shape[1])


@jit(inline="always")
def _add_precision(sire, dam, weight, a, out, width):  # type: ignore[no-untyped-def]
    for i in range(len(sire)):
        coming = np.int64(dam[min(i + _AHEAD, len(dam) - 1)]) * width
        prefetch(a, coming)
        prefetch(out, coming)
        if width == 1 and not i & 7:
            _fetch_animal(sire, dam, weight, a, out, i + _FAR_AHEAD)
        s, m = np.uint32(max(sire[i], 0)), np.uint32(max(dam[i], 0))
        from_s, from_m = 0.5 * (sire[i] >= 0), 0.5 * (dam[i] >= 0)
        for c in range(width):
            deviation = weight[i] * (a[i, c] - from_s * a[s, c] - from_m * a[m, c])
            out[i, c] += deviation
            out[s, c] -= from_s * deviation
            out[m, c] -= from_m * deviation


@jit(inline="always")
def _invert(blocks, i):  # type: ignore[no-untyped-def]
    """Gauss-Jordan in place, which needs no pivoting for a positive definite block."""
    d = blocks.shape[1]
    for k in range(d):
        pivot, blocks[i, k, k] = blocks[i, k, k], 1.0
        for b in range(d):
            blocks[i, k, b] /= pivot
        for a in range(d):
            factor = blocks[i, a, k]
            if a != k and factor != 0.0:
                blocks[i, a, k] = 0.0
                for b in range(d):
                    blocks[i, a, b] -= factor * blocks[i, k, b]


@jit()
def invert_blocks(blocks):  # type: ignore[no-untyped-def]
    for i in range(len(blocks)):
        _invert(blocks, i)


@jit(fastmath={"contract"})
def apply_blocks(blocks, values, out):  # type: ignore[no-untyped-def]
    """out[i] ← blocks[i] @ values[i]."""
    for i in range(len(blocks)):
        _apply(blocks, values, out, i, values.shape[1], values.shape[2])


@jit(inline="always")
def _apply(blocks, values, out, i, d, width):  # type: ignore[no-untyped-def]
    for a in range(d):
        for c in range(width):
            total = 0.0
            for b in range(d):
                total += blocks[i, a, b] * values[i, b, c]
            out[i, a, c] = total


@jit()
def absorb(sire, dam, weight, blocks):  # type: ignore[no-untyped-def]
    """Turn each block of H into the inverse of its pivot, passing information up to the parents."""
    d = blocks.shape[1]
    for i in range(len(sire) - 1, -1, -1):
        for a in range(d):
            blocks[i, a, a] += weight[i]
        _invert(blocks, i)
        share = weight[i] * (0.5 if sire[i] == dam[i] else 0.25)
        for parent in (sire[i], dam[i]):
            if parent >= 0:
                for a in range(d):
                    for b in range(d):
                        blocks[parent, a, b] += share * ((a == b) - weight[i] * blocks[i, a, b])


@jit(fastmath={"contract"})
def solve(sire, dam, weight, blocks, values, out):  # type: ignore[no-untyped-def]
    """Apply the preconditioner that ``absorb`` made."""
    if values.shape[1] == values.shape[2] == 1:
        _solve_one(sire, dam, weight, blocks.ravel(), values.ravel(), out.reshape(-1))
        return
    _, d, width = values.shape
    out[...] = values
    own = np.empty((d, width))
    for i in range(len(sire) - 1, -1, -1):
        for a in range(d):
            for c in range(width):
                own[a, c], out[i, a, c] = out[i, a, c], 0.0
        for a in range(d):
            for b in range(d):
                for c in range(width):
                    out[i, a, c] += blocks[i, a, b] * own[b, c]
        for parent in (sire[i], dam[i]):
            if parent >= 0:
                for a in range(d):
                    for c in range(width):
                        out[parent, a, c] += 0.5 * weight[i] * out[i, a, c]
    for i in range(len(sire)):
        for parent in (sire[i], dam[i]):
            if parent >= 0:
                for a in range(d):
                    for b in range(d):
                        share = 0.5 * weight[i] * blocks[i, a, b]
                        for c in range(width):
                            out[i, a, c] += share * out[parent, b, c]


@jit(fastmath={"contract"})
def _solve_one(sire, dam, weight, inverse, values, out):  # type: ignore[no-untyped-def]
    """``solve`` for one effect and one vector, which is what the largest evaluations have."""
    for i in range(len(sire)):
        out[i] = values[i]
    for back in range(len(sire)):
        i = np.uint64(len(sire) - 1 - back)
        prefetch(out, np.int64(dam[np.uint64(max(len(sire) - 1 - back - _AHEAD, 0))]))
        if not back & 7:
            _fetch_animal(sire, dam, weight, inverse, out, np.int64(i) - _FAR_AHEAD)
        own = out[i] * inverse[i]
        out[i], handed = own, 0.5 * weight[i] * own
        out[np.uint32(max(sire[i], 0))] += handed * (sire[i] >= 0)
        out[np.uint32(max(dam[i], 0))] += handed * (dam[i] >= 0)
    for i in range(len(sire)):
        prefetch(out, np.int64(dam[min(i + _AHEAD, len(dam) - 1)]))
        if not i & 7:
            _fetch_animal(sire, dam, weight, inverse, out, i + _FAR_AHEAD)
        parents = out[np.uint32(max(sire[i], 0))] * (sire[i] >= 0)
        parents += out[np.uint32(max(dam[i], 0))] * (dam[i] >= 0)
        out[i] += 0.5 * weight[i] * inverse[i] * parents


@jit(inline="always")
def _fetch_animal(sire, dam, weight, first, second, i):  # type: ignore[no-untyped-def]
    prefetch(sire, i)
    prefetch(dam, i)
    prefetch(weight, i)
    prefetch(first, i)
    prefetch(second, i)
