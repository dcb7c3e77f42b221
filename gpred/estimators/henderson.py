"""Henderson's method 3 for two random terms, plain and modified (Al-Sarraj and von Rosen 2009).

Every trace, rank and sum of squares comes from the cross-products of [X Z₁ Z₂ y], by eliminating
one block after another. No matrix has a side as long as the records.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import blas, lapack

from gpred._resources import require_memory
from gpred.errors import InputError, ModelError, warn
from gpred.linalg.dense import cross_product, dot, gram, thin_qr
from gpred.model.arrays import Matrix, as_design, as_response, require_finite
from gpred.model.columns import as_factor, as_numbers
from gpred.model.fixed import independent_columns
from gpred.model.term import Design


@dataclass(frozen=True)
class Henderson3:
    """What ``gpred.henderson3`` returns.

    Negative estimates stand as they are. A partition that the design does not allow is NaN.

    Attributes
    ----------
    partition1, partition2 : float
        The first term's variance, from partitions I and II of the sum of squares.
    partition1_modified, partition2_modified : float
        The same, shrunk to lower their mean squared error.
    variance2, residual : float
        The second term's variance and the residual's, from partition I.
    """

    partition1: float
    partition1_modified: float
    partition2: float
    partition2_modified: float
    variance2: float
    residual: float


def henderson3(y: ArrayLike, X: Matrix | None, Z1: Matrix, Z2: Matrix) -> Henderson3:
    """Estimate the variances of y = Xb + Z₁u₁ + Z₂u₂ + e by Henderson's method 3.

    It equates sums of squares to their expectations, and so does not iterate.

    Parameters
    ----------
    y : array or pandas.Series
        The records. A row that is NaN is left out.
    X : array, sparse matrix or None
        The design of the fixed effects. None is an intercept.
    Z1, Z2 : array or sparse matrix
        The design of each random term, or a vector of its labels.

    Returns
    -------
    Henderson3
        Four estimates of the first term's variance, and one of each of the others.

    Examples
    --------
    >>> import gpred
    >>> result = gpred.henderson3([1, 2, 4, 5, 8, 10], None, list("AABBCC"), list("xyxyxy"))
    >>> print(round(result.partition1, 2), round(result.residual, 2))
    14.17 0.17
    """
    values = as_numbers(as_response(y), "trait")
    n, rows = len(values), np.flatnonzero(~np.isnan(values))
    given = {
        "X": np.ones(n) if X is None else X,
        "Z1": _incidence(Z1, rows),
        "Z2": _incidence(Z2, rows),
    }
    designs = [as_design(matrix, name, n) for name, matrix in given.items()]
    designs = [
        require_finite(M if len(rows) == n else M[rows], name)
        for name, M in zip(given, designs, strict=True)
    ]
    design = HendersonDesign(*designs)
    if design.obstacle:
        warn(design.obstacle)
    return design.estimate(values[rows])


def _incidence(Z: Matrix, rows: np.ndarray) -> Matrix:
    if sparse.issparse(Z) or np.ndim(Z) != 1:
        return Z
    codes = as_factor(pd.Series(Z), sort=False).codes
    if len(rows) and len(codes) > rows[-1] and (codes[rows] < 0).any():
        raise InputError(
            f"Row {rows[codes[rows] < 0][0] + 1} has a value of y but no level of a factor."
        )
    return sparse.csr_array((np.ones(len(codes)), np.maximum(codes, 0), np.arange(len(codes) + 1)))


class _Elimination:
    """The projection on one block, given those that its cross-products G were cleared of.

    ``sizes`` are the columns' sums of squares before that, which tell rounding from rank.
    """

    def __init__(self, G: np.ndarray, sizes: np.ndarray) -> None:
        unit = np.where(sizes > 0, sizes, 1.0) ** -0.5
        scaled = G * unit * unit[:, None]
        self.rank = 0
        if scaled.diagonal().max(initial=0) > 1e-9:
            factor, pivots, self.rank, _ = lapack.dpstrf(
                scaled.T, tol=1e-9, lower=True, overwrite_a=True
            )
            self._factor = np.asfortranarray(factor[: self.rank, : self.rank])
            self._pivots = pivots[: self.rank] - 1
            self._unit = unit[self._pivots, None]
        self.trace = float(G.trace()) if self.rank else 0.0
        # 1/(1 + 2‖G‖²/tr²G), the factor that minimises the mean squared error of its sum of
        # squares.
        self.shrinkage = (
            1 / (1 + 2 * np.einsum("ij,ij", G, G) / self.trace**2) if self.rank else np.nan
        )

    def scores(self, crossed: np.ndarray) -> np.ndarray:
        """Coordinates in the block's orthonormal basis, from products with the block."""
        if not self.rank:
            return crossed[:0]
        return blas.dtrsm(1.0, self._factor, crossed[self._pivots] * self._unit, lower=True)


class HendersonDesign:
    """All that does not depend on y, so that replicates share it."""

    def __init__(self, X: Design, Z1: Design, Z2: Design) -> None:
        size = X.shape[1] + Z1.shape[1] + Z2.shape[1]
        require_memory(
            24.0 * size**2, f"Henderson's method with {size:,} columns", "Use gpred.fit."
        )
        if not sparse.issparse(X):
            X = thin_qr(X[:, independent_columns(X)])[0]
        self.X, self.Z1, self.Z2 = X, Z1, Z2
        XX = cross_product(X, X)
        self.fixed = _Elimination(XX, XX.diagonal())
        self.F1, self.F2 = (self.fixed.scores(cross_product(X, Z)) for Z in (Z1, Z2))
        G11, G22 = cross_product(Z1, Z1), cross_product(Z2, Z2)
        sizes1, sizes2 = G11.diagonal().copy(), G22.diagonal().copy()
        G11, G22 = G11 - gram(self.F1.T), G22 - gram(self.F2.T)
        G12 = cross_product(Z1, Z2) - dot(self.F1.T, self.F2)
        self.A, self.second = _Elimination(G11, sizes1), _Elimination(G22, sizes2)
        self.T12, self.T21 = self.A.scores(G12), self.second.scores(G12.T)
        self.B = _Elimination(G22 - gram(self.T12.T), sizes2)
        self.E = _Elimination(G11 - gram(self.T21.T), sizes1)
        self.d = float(np.einsum("ij,ij", self.T12, self.T12))
        self.c = X.shape[0] - self.fixed.rank - self.A.rank - self.B.rank
        self.obstacle = self._check()

    def _check(self) -> str:
        """An error if nothing can be estimated; otherwise why a partition cannot, if one cannot."""
        cannot = "Henderson's method cannot separate the variances:"
        for name, block in (("Z1", self.A), ("Z2", self.second)):
            if not block.rank:
                raise ModelError(f"{cannot} {name} explains nothing that the fixed effects do not.")
        if self.c <= 0:
            raise ModelError(
                f"{cannot} X, Z1 and Z2 fit the records exactly, and leave "
                "nothing for the residual."
            )
        if not self.B.rank and not self.E.rank:
            raise ModelError(
                f"{cannot} Z1 and Z2 span the same space, as when two factors have the same levels."
            )
        if not self.B.rank:
            return (
                "Z1 is nested in Z2, so Z2 adds nothing after it: partition "
                "I does not exist, and is NaN."
            )
        if not self.E.rank:
            return (
                "Z2 is nested in Z1, so Z1 adds nothing after it: partition "
                "II does not exist, and is NaN."
            )
        return ""

    def estimate(self, y: np.ndarray) -> Henderson3:
        column = y[:, None]
        if not sparse.issparse(self.X):
            column = column - dot(self.X, dot(self.X.T, column))  # A large mean would cost digits.
        fixed = self.fixed.scores(cross_product(self.X, column))
        y1 = cross_product(self.Z1, column) - dot(self.F1.T, fixed)
        y2 = cross_product(self.Z2, column) - dot(self.F2.T, fixed)
        first, second = self.A.scores(y1), self.second.scores(y2)
        yAy = (first**2).sum()
        yBy = (self.B.scores(y2 - dot(self.T12.T, first)) ** 2).sum()
        yEy = (self.E.scores(y1 - dot(self.T21.T, second)) ** 2).sum()
        yCy = (column**2).sum() - (fixed**2).sum() - yAy - yBy
        a, b, g = self.A.trace, self.B.trace or np.nan, self.E.trace or np.nan
        f, e, rank_E, c, ratio = self.A.rank, self.B.rank, self.E.rank, self.c, self.d / b
        c1, d1, c2 = self.A.shrinkage, self.B.shrinkage, self.E.shrinkage
        estimates = (
            (yAy - ratio * yBy + (ratio * e - f) / c * yCy) / a,
            c1 * (yAy - ratio * d1 * yBy + (ratio * d1 * e - f) / (c + 2) * yCy) / a,
            (yEy - rank_E / c * yCy) / g,
            c2 * (yEy - rank_E / (c + 2) * yCy) / g,
            (yBy - e * yCy / c) / b,
            yCy / c,
        )
        return Henderson3(*map(float, estimates))
