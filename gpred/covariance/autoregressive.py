"""The separable autoregression of a field's plots, AR1 × AR1 (Gilmour, Cullis and Verbyla 1997).

A trial is one level whose effects are its plots. So plots that are missing need no stand-in, and
every engine takes the structure as it takes any other.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from gpred.covariance.base import CovarianceBlock, Structure

_MOST = 1 - 1e-4  # A correlation of 1 would make whole rows alike, and Σ singular.


class Autoregressive(Structure):
    """Σ = σ² Π ρ^distance over the field's directions. The parameters are σ² and each ρ."""

    blocks = (CovarianceBlock(np.zeros(1, dtype=int), np.zeros((1, 1), dtype=int)),)

    def __init__(self, positions: Mapping[str, Sequence[int]], trial: str = "") -> None:
        """``positions`` has each plot's place in each direction, by the name of its column."""
        self.positions, self.trial = {name: list(at) for name, at in positions.items()}, trial
        places = np.array(list(self.positions.values()))
        super().__init__("ar1", [":".join(map(str, place)) for place in places.T.tolist()])
        self._places = [np.unique(own, return_inverse=True) for own in places]

    @property
    def labels(self) -> list[str]:
        return ["spatial", *(f"rho_{name}" for name in self.positions)]

    def names(self, term: str) -> list[str]:
        return [f"{label}[{self.trial}]" if self.trial else label for label in self.labels]

    def stored_form(self) -> dict[str, object]:
        return {"name": self.name, "positions": self.positions, "trial": self.trial}

    def _correlation(self, values: np.ndarray, derivative: int = -1) -> np.ndarray:
        """Among the plots, or its derivative by the ρ of one direction."""
        out = np.ones((self.d, self.d))
        for at, (rho, (places, own)) in enumerate(zip(values[1:], self._places, strict=True)):
            lag = np.abs(places[:, None] - places)
            table = lag * rho ** np.maximum(lag - 1, 0) if at == derivative else rho**lag
            table[np.abs(table) < 1e-18] = 0.0  # Subnormal numbers are very slow.
            out *= table[:, own][own]
        return out

    def matrix(self, values: np.ndarray) -> np.ndarray:
        return values[0] * self._correlation(values)

    def jacobian(self, values: np.ndarray) -> np.ndarray:
        slopes = [values[0] * self._correlation(values, at) for at in range(len(self._places))]
        return np.array([self._correlation(values), *slopes])

    def from_matrix(self, sigma: np.ndarray) -> np.ndarray:
        variance, lags = (
            sigma.diagonal().mean(),
            [np.abs(p[i, None] - p[i]) for p, i in self._places],
        )
        neighbours = [sigma[(lag == 1) & (sum(lags) == 1)] for lag in lags]
        return np.array(
            [variance, *(own.sum() / max(len(own), 1) / variance for own in neighbours)]
        )

    def scale(self, deviations: np.ndarray) -> np.ndarray:
        return np.append((deviations**2).mean(), np.ones(len(self._places)))

    def start(self, share: float) -> np.ndarray:
        return np.append(share, np.full(len(self._places), 0.5))

    @property
    def limits(self) -> np.ndarray:
        return np.append(np.inf, np.full(len(self._places), _MOST))

    def radial(self, values: np.ndarray) -> np.ndarray:
        return np.append(values[0], np.zeros(len(self._places)))

    def idle(self, values: np.ndarray) -> np.ndarray:
        """With no variance, the correlations bear on nothing."""
        return np.eye(len(values))[1 : 1 if values[0] else None]
