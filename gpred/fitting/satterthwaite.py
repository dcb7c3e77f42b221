"""Satterthwaite's degrees of freedom for linear functions of the fixed effects.

They are 2v² / Var(v), for a function's variance v, with Var(v) by the delta method.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from gpred._resources import require_memory
from gpred.engines.dense.engine import DenseEngine
from gpred.estimators.region import Region
from gpred.fitting.fitted import FittedModel
from gpred.fitting.inference import inverted, observed_information
from gpred.fitting.sensitivity import batch_size, error_slopes
from gpred.fitting.table import SAMPLING
from gpred.linalg.dense import chunks, thin_qr

# With more records than these, the average information stands in for the observed one.
_MOST_LINEAR, _MOST_CURVED = 20_000, 3000


class Satterthwaite:
    """A function is a row of L, with a column for each fixed effect. Given variances have no
    error, and so infinite degrees of freedom."""

    def __init__(self, fit: FittedModel) -> None:
        self._fit, self._model, self._free = fit, fit.model, fit.outcome.free
        self._solution = fit.estimate.solution
        # The scale of a liability is given, as in any GLMM. The errors of a marker model are
        # posterior ones, which allow for the variances already.
        if fit.model.liability is not None or fit.model.has_marker_prior:
            self._free = np.zeros_like(self._free)

    @cached_property
    def _covariance(self) -> np.ndarray:
        """Of the free parameters, from the observed information as in lmerTest."""
        fit, model, found = self._fit, self._model, None
        small = model.n <= (_MOST_LINEAR if model.linear else _MOST_CURVED)
        if small and fit.outcome.method not in SAMPLING:
            # Only the dense engine has the slopes by every entry of a factor-analytic matrix.
            state = fit.errors.state() if model.linear else DenseEngine(model).at(fit.theta)
            region = Region(model, self._free, fit.options.control.constrain)
            found = inverted(observed_information(state), region, fit.theta)
        return (fit.covariance if found is None else found)[np.ix_(self._free, self._free)]

    @cached_property
    def _triangle(self) -> np.ndarray:
        """R with R'R = X'X."""
        X = self._model.X
        return cho_factor((X.T @ X).toarray())[0] if sparse.issparse(X) else thin_qr(X)[1]

    def _slopes(self, L: np.ndarray, pairs: bool = False) -> np.ndarray:
        """The best weights are a − PVa, for any weights a that are unbiased."""
        model, solution = self._model, self._solution
        plain = model.X @ cho_solve((self._triangle, False), L.T)
        spread = np.zeros(plain.shape)
        for term in model.components:
            spread += term.Z @ term.spread((term.Z.T @ plain).T, term.sigma(solution.theta))
        return error_slopes(solution, plain - solution.project(spread), {}, self._free, pairs)

    def _df(self, slopes: np.ndarray) -> np.ndarray:
        variance = ((self._covariance @ slopes[1:]) * slopes[1:]).sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * slopes[0] ** 2 / np.maximum(variance, 0)

    def of_rows(self, L: np.ndarray) -> np.ndarray:
        if not (self._free.any() and len(L)):
            return np.full(len(L), np.inf)
        parts = chunks(len(L), batch_size(self._model))
        return np.concatenate([self._df(self._slopes(L[part])) for part in parts])

    def of_differences(self, L: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Of the rows i less the rows j."""
        if not (self._free.any() and len(i)):
            return np.full(len(i), np.inf)
        width = max(term.Z.shape[1] for term in self._model.components)
        require_memory(
            8.0 * len(L) * (3 * (self._free.sum() + 1) * len(L) + 4 * (width + self._model.n)),
            f"The degrees of freedom of all differences among {len(L):,} means",
            "Use means(), or hold the variances with fix=.",
        )
        pairs = self._slopes(L - L.mean(axis=0), pairs=True)
        return self._df(pairs[:, i, i] + pairs[:, j, j] - 2 * pairs[:, i, j])

    def of_test(self, L: np.ndarray, covariance: np.ndarray) -> float:
        """Of the F test of all the rows: that which matches the mean of their independent t²."""
        df = self.of_rows(np.linalg.eigh(L @ covariance @ L.T)[1].T @ L)
        if np.allclose(df, df[0], rtol=1e-6):
            return float(df.mean())
        if df.min() <= 2:  # Such a t² has no mean.
            return 2.0
        return float(2 + 1 / np.mean(1 / (df - 2)))
