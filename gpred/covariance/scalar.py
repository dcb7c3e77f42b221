"""One variance. Most terms have no more, and a small fit would feel the general forms."""

from collections.abc import Sequence

import numpy as np

from gpred.covariance.base import CovarianceBlock, Structure

_LINKED, _JACOBIAN = np.ones((1, 1), dtype=bool), np.ones((1, 1, 1))


class Scalar(Structure):
    is_unstructured = True
    blocks = (CovarianceBlock(np.zeros(1, dtype=int), np.zeros((1, 1), dtype=int)),)

    def __init__(self, effects: Sequence[str] = ("",)) -> None:
        super().__init__("unstructured", effects, _LINKED)

    @property
    def labels(self) -> tuple[str, ...]:
        return self.effects

    def matrix(self, values: np.ndarray) -> np.ndarray:
        return np.array(values, dtype=float, ndmin=2)

    def jacobian(self, values: np.ndarray) -> np.ndarray:
        return _JACOBIAN

    def from_matrix(self, sigma: np.ndarray) -> np.ndarray:
        return sigma[0]

    def scale(self, deviations: np.ndarray) -> np.ndarray:
        return deviations * deviations

    def start(self, share: float) -> np.ndarray:
        return np.array([share])
