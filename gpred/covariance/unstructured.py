"""A variance for each effect and a covariance for each pair."""

from functools import cached_property

import numpy as np

from gpred.covariance.base import CovarianceBlock, Structure


class Unstructured(Structure):
    """The parameters are the ``linked`` entries of the upper triangle, row by row."""

    is_unstructured = True

    @cached_property
    def _entries(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(np.triu(self.linked))

    @cached_property
    def _parameter(self) -> np.ndarray:
        """The parameter that each entry of Σ is, or -1 for a zero."""
        (a, b), at = self._entries, np.full((self.d, self.d), -1)
        at[a, b] = at[b, a] = np.arange(len(a))
        return at

    @cached_property
    def labels(self) -> list[str]:
        pairs = zip(*self._entries, strict=True)
        return [self.effects[a] + f",{self.effects[b]}" * bool(a != b) for a, b in pairs]

    @cached_property
    def blocks(self) -> list[CovarianceBlock]:
        return [CovarianceBlock(own, self._parameter[np.ix_(own, own)]) for own in self.groups]

    def matrix(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.linked, values[self._parameter], 0.0)

    def jacobian(self, values: np.ndarray) -> np.ndarray:
        return self._jacobian

    @cached_property
    def _jacobian(self) -> np.ndarray:
        return (self._parameter == np.arange(len(self.labels))[:, None, None]).astype(float)

    def gradient(self, values: np.ndarray, by_entry: np.ndarray) -> np.ndarray:
        return np.bincount(self._parameter[self.linked], by_entry[self.linked])

    def products(
        self, values: np.ndarray, rows: np.ndarray, level: np.ndarray, effect: np.ndarray
    ) -> np.ndarray:
        out, (i, other) = np.zeros((len(level), len(values))), np.nonzero(self.linked[effect])
        out[i, self._parameter[effect[i], other]] = rows[level[i], other]
        return out

    def from_matrix(self, sigma: np.ndarray) -> np.ndarray:
        return (sigma + sigma.T)[self._entries] / 2

    def scale(self, deviations: np.ndarray) -> np.ndarray:
        return np.outer(deviations, deviations)[self._entries]

    def start(self, share: float) -> np.ndarray:
        return share * np.equal(*self._entries)
