"""Factor-analytic covariance, Σ = ΛΛ' + Ψ (Smith, Cullis and Thompson 2001).

Every loading is a parameter. Holding some at zero would remove the freedom to rotate Λ, but makes
the likelihood hard to climb when those effects happen to load little. The rotations are ``idle``
instead, and the loadings are turned to their principal axes at the end.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations
from typing import ClassVar

import numpy as np
from scipy.linalg import eigh, null_space, svd

from gpred.covariance.base import CovarianceBlock, Structure
from gpred.errors import ModelError
from gpred.linalg.dense import dot


class FactorAnalytic(Structure):
    """The parameters are the loadings, factor by factor, and then the specific variances."""

    has_specific: ClassVar[bool] = True

    def __init__(self, name: str, effects: Sequence[str], linked: np.ndarray | None = None) -> None:
        super().__init__(name, effects)
        self.order = int(name[2:] or 1)
        if self.d < 2 or self.order > self.d:
            raise ModelError(
                f"covariance={name!r} needs at least {max(self.order, 2)} environments or traits, "
                f"and the term has {self.d}. Give it by=, the column of the environments."
            )
        rotations = self.order * (self.order - 1) // 2
        self.redundancy = max(rotations, len(self.labels) - self.d * (self.d + 1) // 2)
        self.is_unique = self.redundancy == rotations  # Whether Σ tells ΛΛ' from Ψ.

    @cached_property
    def labels(self) -> list[str]:
        kinds = [f"fa{at + 1}" for at in range(self.order)] + ["specific"] * self.has_specific
        return [f"{kind}:{effect}" for kind in kinds for effect in self.effects]

    @cached_property
    def blocks(self) -> list[CovarianceBlock]:
        first, effects = self.order * self.d, range(self.d * self.has_specific)
        return [CovarianceBlock(np.array([a]), np.array([[first + a]])) for a in effects]

    def loadings(self, values: np.ndarray) -> np.ndarray:
        """Λ, effects × factors."""
        return values[: self.order * self.d].reshape(self.order, self.d).T

    def specific(self, values: np.ndarray) -> np.ndarray:
        """The diagonal of Ψ."""
        return values[self.order * self.d :] if self.has_specific else np.zeros(self.d)

    def pack(self, loadings: np.ndarray, specific: np.ndarray) -> np.ndarray:
        """Anything that has a value for each loading and specific variance, as a vector."""
        return np.append(loadings.T, specific[: self.d * self.has_specific])

    def matrix(self, values: np.ndarray) -> np.ndarray:
        loadings = self.loadings(values)
        return dot(loadings, loadings.T) + np.diag(self.specific(values))

    def jacobian(self, values: np.ndarray) -> np.ndarray:
        level, effect = np.indices((self.d, self.d)).reshape(2, -1)
        return self.products(values, np.eye(self.d), level, effect).T.reshape(-1, self.d, self.d)

    def gradient(self, values: np.ndarray, by_entry: np.ndarray) -> np.ndarray:
        return self.pack(dot(by_entry + by_entry.T, self.loadings(values)), by_entry.diagonal())

    def products(
        self, values: np.ndarray, rows: np.ndarray, level: np.ndarray, effect: np.ndarray
    ) -> np.ndarray:
        loadings, i = self.loadings(values), np.arange(len(level))
        out = np.zeros((len(level), self.order + self.has_specific, self.d))
        np.multiply(
            loadings[effect][:, :, None], (own := rows[level])[:, None], out=out[:, : self.order]
        )
        out[i, : self.order, effect] += dot(own, loadings)
        if self.has_specific:
            out[i, -1, effect] = rows[level, effect]
        return out.reshape(len(level), -1)

    def curvature(
        self, values: np.ndarray, slopes: Callable[[], np.ndarray]
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        places, loadings = self.loadings(np.arange(len(values))), self.loadings(values)
        bend = -2 * slopes() if loadings.any() else np.zeros(0)
        return [(at, bend) for at in places.T[loadings.any(axis=0)]]

    def from_matrix(self, sigma: np.ndarray) -> np.ndarray:
        """By principal factors, repeated until the specific variances settle."""
        units = np.sqrt(np.where(sigma.diagonal() > 0, sigma.diagonal(), 1.0))
        scaled, specific = sigma / np.outer(units, units), np.zeros(self.d)
        for _ in range(5000):
            values, vectors = eigh(
                scaled - np.diag(specific), subset_by_index=[self.d - self.order, self.d - 1]
            )
            loadings, last = vectors * np.sqrt(np.maximum(values, 0)), specific
            specific = (
                np.maximum(scaled.diagonal() - (loadings**2).sum(axis=1), 0) * self.has_specific
            )
            if np.abs(specific - last).max() < 1e-13:
                break
        return self.canonical(
            self.pack(units[:, None] * loadings, specific * units**2), self.scale(units)
        )

    def scale(self, deviations: np.ndarray) -> np.ndarray:
        return self.pack(np.tile(deviations[:, None], self.order), deviations**2)

    def start(self, share: float) -> np.ndarray:
        # Loadings with no pattern, so that the factors differ and none is idle.
        loadings = np.cos(np.outer(np.arange(1, self.d + 1) ** 1.5, np.arange(self.order) + 0.01))
        loadings[:, 0] = 2 + np.sin(np.arange(self.d) ** 1.5)
        common = share / (1 + self.has_specific)
        loadings *= np.sqrt(common) / np.linalg.norm(loadings, axis=1, keepdims=True)
        return self.pack(loadings, np.full(self.d, share - common))

    def radial(self, values: np.ndarray) -> np.ndarray:
        return self.pack(self.loadings(values) / 2, self.specific(values))

    def rotation(self, values: np.ndarray) -> np.ndarray:
        """The turn of Λ to its principal axes, the largest first and each with a positive sum."""
        loadings = self.loadings(values)
        turn = svd(loadings, full_matrices=False)[2].T
        return turn * np.where((loadings @ turn).sum(axis=0) < 0, -1, 1)

    def canonical(self, values: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """A factor that the records do not support comes ever nearer to zero, and is set to it."""
        loadings = self.loadings(values) @ self.rotation(values)
        loadings[:, (np.abs(loadings) < 1e-4 * self.loadings(scale)).all(axis=0)] = 0.0
        return self.pack(loadings, self.specific(values))

    def idle(self, values: np.ndarray) -> np.ndarray:
        return self._by_pairs(values, -1.0)

    def conventions(self, values: np.ndarray) -> np.ndarray:
        """Principal axes are orthogonal."""
        return self._by_pairs(values, 1.0)

    def _by_pairs(self, values: np.ndarray, sign: float) -> np.ndarray:
        if not self.is_unique:
            return null_space(self.jacobian(values).reshape(len(values), -1).T, rcond=1e-10).T
        loadings, places = self.loadings(values), self.loadings(np.arange(len(values)))
        rows = list(np.eye(len(values))[places[:, ~loadings.any(axis=0)].ravel()])
        for pair in map(list, combinations(range(self.order), 2)):
            change = np.zeros_like(loadings)
            change[:, pair] = loadings[:, pair[::-1]] * [1.0, sign]
            rows.append(self.pack(change, np.zeros(self.d)))
        return np.reshape(rows, (-1, len(values)))


class ReducedRank(FactorAnalytic):
    """Σ = ΛΛ', with no specific variances."""

    has_specific = False
