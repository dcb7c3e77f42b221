"""Which columns of a large sparse design are combinations of the others, or nearly so.

Cross-products settle that for the columns of factors. They square the condition number, which a
covariate such as a year or its square cannot afford, so covariates are judged by their residuals.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, lapack, norm, qr

from gpred._resources import require_memory
from gpred.errors import ModelError
from gpred.linalg.cholesky import Cholesky, factorise_head, stored, update_tail
from gpred.linalg.conjugate_gradients import conjugate_gradients
from gpred.linalg.dense import chunks, dot
from gpred.linalg.ordering import Elimination
from gpred.linalg.products import as_csr, multiply

_LEAST_PIVOT = 1e-10  # Of a column's sum of squares.
_LEAST_RESIDUAL = 1e-9  # Of a covariate's norm.
_POOR_RESIDUAL = 1e-2
_LARGEST_TAIL = 4000  # Factors that cross more densely than this suit conjugate gradients.
_MOST_COVARIATES = 200

COLLINEAR = (
    "The fixed effects are too nearly collinear for the mixed model equations. "
    "Centre covariates such as years before taking their powers or products."
)


def independent_columns(X: sparse.csr_array) -> np.ndarray:
    """A mask of columns that span X and have full rank.

    Among factors the later columns are dropped, and a covariate gives way to any factor.
    """
    scaled, norms = _unit_columns(X)
    keep, covariates = norms > 0, _covariates(scaled)
    keep[covariates] = False
    if len(factors := np.flatnonzero(keep)):
        keep[factors] = _independent_factors(_gram(scaled[:, factors]))
    if len(covariates):
        left, _ = _residuals(scaled[:, keep], scaled[:, covariates].toarray())
        keep[covariates] = _orthogonalise(left)[0] > _LEAST_RESIDUAL
    return keep


def recentring(X: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """For X of full rank: its nearly aliased covariates, and a shift that cures them.

    Adding ``X @ shift`` to those columns leaves what the other columns do not explain. The change
    of basis has a determinant of one.
    """
    if not len(covariates := _covariates(X)):
        return covariates, np.zeros((X.shape[1], 0))
    scaled, norms = _unit_columns(X)
    others = np.delete(np.arange(X.shape[1]), covariates)
    left, slopes = _residuals(scaled[:, others], scaled[:, covariates].toarray())
    sizes, combinations = _orthogonalise(left)
    shift = np.zeros((X.shape[1], len(covariates)))
    shift[others], shift[covariates] = -slopes @ combinations, np.triu(combinations, 1)
    poor = sizes < _POOR_RESIDUAL
    return covariates[poor], shift[:, poor] * norms[covariates[poor]] / norms[:, None]


def _unit_columns(X: sparse.csr_array) -> tuple[sparse.csc_array, np.ndarray]:
    scaled = sparse.csc_array(X, dtype=float, copy=True)
    scaled.eliminate_zeros()
    norms = np.sqrt((scaled * scaled).sum(axis=0))
    scaled.data /= np.repeat(norms, np.diff(scaled.indptr))
    return scaled, norms


def _covariates(X: sparse.sparray) -> np.ndarray:
    """The columns whose entries differ in size; the fullest of them, if there are very many."""
    X = sparse.csc_array(X)
    counts, sizes = np.diff(X.indptr), np.abs(X.data)
    filled = np.flatnonzero(counts)
    if not len(filled):
        return filled
    low, high = (f.reduceat(sizes, X.indptr[filled]) for f in (np.minimum, np.maximum))
    varied = filled[low < high]
    most = min(_MOST_COVARIATES, max(10**8 // X.shape[0], 4))
    return np.sort(varied[np.argsort(-counts[varied], kind="stable")[:most]])


def _gram(columns: sparse.csc_array) -> sparse.csr_array:
    return as_csr(columns.T @ sparse.csr_array(columns))


def _layout(gram: sparse.csr_array) -> Elimination:
    return Elimination(gram, most_edges=max(_LARGEST_TAIL**2 // 4, 1.5 * gram.nnz))


def _solver(gram: sparse.csr_array) -> Callable[[np.ndarray], np.ndarray]:
    layout = _layout(gram)
    if layout.tail > _LARGEST_TAIL:
        return lambda rhs: _iterate(gram, rhs)
    try:
        return Cholesky.of(gram, layout).solve
    except LinAlgError:
        raise ModelError(COLLINEAR) from None


def _iterate(gram: sparse.csr_array, rhs: np.ndarray) -> np.ndarray:
    x, rounds, converged = conjugate_gradients(
        lambda v: multiply(gram, v),
        lambda v: v,
        rhs,
        np.ones(len(rhs)),
        tolerance=1e-12,
        max_rounds=20_000,
    )
    if not (converged or rounds[-1] < 1e-8):  # Rounding may stop it a little short.
        raise ModelError(
            "The fixed factors are too large and too weakly connected to tell which levels are "
            "aliased. Make one of the large factors random."
        )
    return x


def _independent_factors(gram: sparse.csr_array) -> np.ndarray:
    layout, keep = _layout(gram), np.ones(gram.shape[0], dtype=bool)
    direct = layout.tail <= _LARGEST_TAIL
    values = stored(layout, gram, tail=direct)
    keep[layout.order[: layout.head]] = np.isfinite(factorise_head(layout, values, _LEAST_PIVOT))
    if not direct:
        rest = np.flatnonzero(keep)
        keep[rest[_probed_aliases(as_csr(gram[rest][:, rest]))]] = False
    elif layout.tail:
        update_tail(layout, values)
        tail = layout.square(values)
        informative = tail.diagonal().max() > _LEAST_PIVOT  # LAPACK accepts any first pivot.
        _, pivots, rank, _ = lapack.dpstrf(tail, tol=_LEAST_PIVOT, lower=True, overwrite_a=True)
        keep[layout.order[layout.head + pivots[rank * informative :] - 1]] = False
    return keep if keep.all() else _prefer_earlier(gram, keep)


def _probed_aliases(gram: sparse.csr_array) -> np.ndarray:
    """Columns to drop, from what least squares cannot recover of random vectors."""
    rng, null = np.random.default_rng(0), np.zeros((gram.shape[0], 0))
    while True:
        count = max(null.shape[1], 4)
        require_memory(
            80.0 * len(null) * count, "Finding the aliased fixed effects", "Make a factor random."
        )
        probes = rng.standard_normal((len(null), count))
        null = np.hstack([null, probes - _iterate(gram, multiply(gram, probes))])
        triangle, pivots = qr(null.T, mode="r", pivoting=True)
        rank = int((np.abs(triangle.diagonal()) > 1e-5).sum())
        if rank <= null.shape[1] - 2:
            return pivots[:rank]


def _prefer_earlier(gram: sparse.csr_array, keep: np.ndarray) -> np.ndarray:
    """Drop the last column of each dependency instead, unless that is too much work."""
    kept, dropped = np.flatnonzero(keep), np.flatnonzero(~keep)
    if len(dropped) * gram.nnz > 5e9:
        return keep
    rows = gram[kept]
    solve, crossed, work = _solver(as_csr(rows[:, kept])), sparse.csc_array(rows[:, dropped]), 0
    ending: dict[int, sparse.csr_array] = {}  # Null vectors in echelon form, by their last column.
    for part in chunks(len(dropped), min(64, 2**22 // len(keep))):
        null = np.zeros((part.stop - part.start, len(keep)))
        null[:, kept] = -solve(crossed[:, part].toarray()).T
        null[np.arange(len(null)), dropped[part]] = 1.0
        for vector in null:
            while (last := _last_entry(vector)) in ending:
                other = ending[last]
                vector[other.indices] -= vector[last] / other.data[-1] * other.data
                work += len(vector)
            ending[last] = sparse.csr_array(vector[None])
            if last < 0 or (work := work + 50 * ending[last].nnz) > 2e9:
                return keep
    return ~np.isin(np.arange(len(keep)), list(ending))


def _last_entry(vector: np.ndarray) -> int:
    """Clear a vector of rounding, and find its last entry."""
    sizes = np.abs(vector)
    clear = sizes <= 1e-7 * sizes.max()
    vector[clear] = 0.0
    return -1 if clear.all() else len(clear) - 1 - int(clear[::-1].argmin())


def _residuals(basis: sparse.csc_array, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The residuals of ``columns`` on ``basis``, refined to full precision, and the slopes."""
    slopes = np.zeros((basis.shape[1], columns.shape[1]))
    if basis.shape[1]:
        solve = _solver(_gram(basis))
        for _ in range(3):
            step = solve(basis.T @ columns)
            columns, slopes = columns - basis @ step, slopes + step
    return columns, slopes


def _orthogonalise(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What is left of each column after the earlier ones: its norm, and its combination of them."""
    count = columns.shape[1]
    columns = qr(columns, mode="r", check_finite=False)[0][:count]
    sizes, combinations = np.zeros(count), np.eye(count)
    for k in range(count):
        basis = sizes > _LEAST_RESIDUAL
        for _ in range(2):
            slopes = dot(columns[:, basis].T, columns[:, k]) / sizes[basis] ** 2
            columns[:, k] -= dot(columns[:, basis], slopes)
            combinations[:, k] -= dot(combinations[:, basis], slopes)
        sizes[k] = norm(columns[:, k])
    return sizes, combinations
