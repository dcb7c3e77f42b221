"""LAL' and L'AL for a triangular L and a symmetric A, in half the work of two products.

LAPACK's sygst does the same in panels so narrow that it runs at a third of the speed.
"""

from functools import partial

import numpy as np

from gpred.linalg.dense import routine

_WHOLE = 256


def congruence(L: np.ndarray, A: np.ndarray, transpose: bool) -> np.ndarray:
    """LAL', or with ``transpose`` L'AL, in place of A. Only lower triangles are read and valid."""
    times = partial(routine("trmm", A), 1.0, lower=True, overwrite_b=True)
    if len(A) <= _WHOLE:
        whole = np.asfortranarray(np.tril(A) + np.tril(A, -1).T)
        A[...] = times(L, times(L, whole, trans_a=transpose), side=1, trans_a=not transpose)
        return A
    top, bottom = slice(len(A) // 32 * 16), slice(len(A) // 32 * 16, None)
    # The block of A that the corner of L meets, and the other one, which gains from it.
    met, gains = (bottom, top) if transpose else (top, bottom)
    corner = np.asfortranarray(L[bottom, top])
    half = routine("symm", A)(0.5, A[met, met], corner, side=not transpose, lower=True)
    side = times(L[gains, gains], A[bottom, top], side=transpose)
    side += half
    congruence(L[met, met], A[met, met], transpose)
    inner = congruence(L[gains, gains], np.asfortranarray(A[gains, gains]), transpose)
    A[gains, gains] = routine("syr2k", A)(
        1.0, side, corner, 1.0, inner, trans=transpose, lower=True, overwrite_c=True
    )
    side += half
    A[bottom, top] = times(L[met, met], side, side=not transpose, trans_a=True)
    return A
