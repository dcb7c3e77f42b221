"""The contributing guide's example of a structure: one variance, and one common correlation."""

import numpy as np

from gpred.covariance.base import CovarianceBlock, Structure


class Uniform(Structure):
    """Σ = σ²((1 − ρ)I + ρJ). The parameters are σ² and ρ."""

    labels = ("variance", "rho")
    blocks = (CovarianceBlock(np.array([0]), np.array([[0]])),)  # σ² cannot be negative.

    @property
    def limits(self):
        return np.array([[-np.inf, -1 / max(self.d - 1, 1)], [np.inf, 1.0]])

    def matrix(self, values):
        return values[0] * self.jacobian(values)[0]

    def jacobian(self, values):
        pairs = self.linked - np.eye(self.d)
        return np.array([np.eye(self.d) + values[1] * pairs, values[0] * pairs])

    def from_matrix(self, sigma):
        variance = sigma.diagonal().mean()
        covariance = sigma[self.linked & ~np.eye(self.d, dtype=bool)].mean()
        return np.array([variance, covariance / (variance or 1.0)])

    def scale(self, deviations):
        return np.array([(deviations**2).mean(), 1.0])

    def start(self, share):
        return np.array([share, 0.3])

    def radial(self, values):
        return np.array([values[0], 0.0])

    def idle(self, values):
        """With no variance, the correlation bears on nothing."""
        return np.zeros((0, 2)) if values[0] else np.array([[0.0, 1.0]])
