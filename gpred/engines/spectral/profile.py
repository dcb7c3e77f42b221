"""The likelihood of independent rows with variances α·a + β·b, along one ratio.

It is what remains of any model with two covariance matrices once both are diagonal.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gpred.engines.spectral.engine import TINY
from gpred.linalg.dense import dot, thin_qr


class Point(NamedTuple):
    loglik: float  # Up to a constant.
    slope: float  # Has the sign and the zeros of the derivative by the share.
    alpha: float
    beta: float
    singular: bool = False  # Whether the likelihood is infinite here, one way or the other.


@dataclass(frozen=True)
class RatioProfile:
    """``a`` and ``b`` have means near 1. ``held`` names the one whose multiplier stays at 1."""

    a: np.ndarray
    b: np.ndarray
    counts: np.ndarray
    X: np.ndarray
    y: np.ndarray
    reml: bool
    held: Literal["a", "b"] | None = None

    def at(self, share: float) -> Point:
        """At α/(α + β) = share; if nothing is held, with the scale at its best."""
        variances = share * self.a + (1 - share) * self.b
        weights = 1 / np.maximum(variances, TINY)
        root = np.sqrt(weights)
        Q, R = thin_qr(self.X * root[:, None])
        residuals = self.y * root - dot(Q, dot(Q.T, self.y * root))
        squares, counts = residuals**2, self.counts
        log_determinant = -(self.counts * np.log(weights)).sum()
        if self.reml:
            counts = counts - (Q * Q).sum(axis=1)
            log_determinant += 2 * np.log(np.abs(R.diagonal())).sum()
        singular = counts[variances < TINY].sum() > 0.5
        rank, total = counts.sum(), squares.sum()
        scale = {"a": 1 / max(share, TINY), "b": 1 / max(1 - share, TINY), None: total / rank}[
            self.held
        ]
        direction = {"a": -self.b, "b": self.a, None: self.a - self.b}[self.held]
        slope = ((squares / scale - counts) * weights * direction).sum()
        loglik = -0.5 * (log_determinant + rank * np.log(scale) + total / scale)
        return Point(loglik, slope, scale * share, scale * (1 - share), bool(singular))
