"""The likelihood of records in ordered classes, given their mean liabilities η."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr

from gpred.engines.base import LOG_2PI
from gpred.model.liability import limits

_LEAST_WEIGHT = 1e-10  # Of a record whose class is all but certain.


class Probit:
    """A record's residual lies between a and b. A and B are the densities there, over its chance.

    ``gradient`` and ``weights`` are the first and minus the second derivative by η. Derivatives by
    the thresholds leave out the first, which is held at 0.
    """

    def __init__(self, codes: np.ndarray, cuts: np.ndarray, eta: np.ndarray) -> None:
        a, b = limits(cuts, codes, eta)
        turned = a > -b  # Into the left tail, where Φ keeps its digits.
        left, right = log_ndtr(np.where(turned, -b, a)), log_ndtr(np.where(turned, -a, b))
        chances = right + np.log1p(-np.exp(left - right))
        self.loglik, self._codes, self._count = float(chances.sum()), codes, len(cuts)
        self._A, self._B = (np.exp(-0.5 * (x * x + LOG_2PI) - chances) for x in (a, b))
        self._a, self._b = (np.where(np.isinf(x), 0.0, x) for x in (a, b))
        self.gradient = self._A - self._B
        curvature = self.gradient**2 + self._b * self._B - self._a * self._A
        self.weights = np.maximum(curvature, _LEAST_WEIGHT)

    def _by_cut(self, by_a: np.ndarray, by_b: np.ndarray) -> sparse.csr_array:
        """Records × free thresholds, from the derivatives by each record's two limits."""
        n = len(self._codes)
        columns = (self._codes[:, None] + np.arange(2)).ravel()
        parts = np.column_stack([by_a, by_b]).ravel(), columns, np.arange(0, 2 * n + 1, 2)
        return sparse.csr_array(parts, (n, self._count + 2))[:, 2:-1]

    @cached_property
    def _gradient_slopes(self) -> tuple[np.ndarray, np.ndarray]:
        return self._A * (self.gradient - self._a), self._B * (self._b - self.gradient)

    @cached_property
    def _weight_slopes(self) -> tuple[np.ndarray, np.ndarray]:
        a, b, A, B, g = self._a, self._b, self._A, self._B, self.gradient
        g_a, g_b = self._gradient_slopes
        return (
            2 * g * g_a + A * (b * B - 1 - a * (A - a)),
            2 * g * g_b + B * (a * A + 1 - b * (B + b)),
        )

    def weights_by_eta(self) -> np.ndarray:
        return -np.add(*self._weight_slopes)

    def weights_by_cut(self) -> sparse.csr_array:
        return self._by_cut(*self._weight_slopes)

    @cached_property
    def gradient_by_cut(self) -> np.ndarray:
        return self._by_cut(*self._gradient_slopes).toarray()

    def cut_derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """The thresholds' score and information."""
        a, b, A, B = self._a, self._b, self._A, self._B
        lower, upper = (np.bincount(self._codes, x) for x in (A * (A - a), B * (B + b)))
        between = np.diag(np.bincount(self._codes, -A * B)[1:-1], 1)
        information = np.diag(upper[:-1] + lower[1:]) + between + between.T
        score = np.bincount(self._codes, B)[:-1] - np.bincount(self._codes, A)[1:]
        return score[1:], information[1:, 1:]
