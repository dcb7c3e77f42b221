"""The separable autoregression of a field's plots, AR1 × AR1 (Gilmour, Cullis and Verbyla 1997).

A trial is one level whose effects are its plots. So plots that are missing need no stand-in, and
every engine takes the structure as it takes any other.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial, reduce
from operator import imul

import numpy as np

from gpred.covariance.base import CovarianceBlock, Structure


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

    def _tables(self, values: np.ndarray, derivative: int = -1) -> Iterator[np.ndarray]:
        """The correlations along each direction; for one of them, their derivatives by its ρ."""
        for at, (rho, (places, _)) in enumerate(zip(values[1:], self._places, strict=True)):
            lag = np.abs(places[:, None] - places)
            table = lag * rho ** np.maximum(lag - 1, 0) if at == derivative else rho**lag
            table[np.abs(table) < 1e-18] = 0.0  # Subnormal numbers are very slow.
            yield values[0] * table if at == derivative else table

    def _among_plots(self, values: np.ndarray, derivative: int = -1) -> np.ndarray:
        pairs = zip(self._tables(values, derivative), self._places, strict=True)
        return reduce(imul, (table.take(own, 1).take(own, 0) for table, (_, own) in pairs))

    def matrix(self, values: np.ndarray) -> np.ndarray:
        return imul(self._among_plots(values), values[0])

    def jacobian(self, values: np.ndarray) -> np.ndarray:
        return np.array([self._among_plots(values, at - 1) for at in range(len(values))])

    def gradient(self, values: np.ndarray, by_entry: np.ndarray) -> np.ndarray:
        slopes = (self._among_plots(values, at - 1) for at in range(len(values)))
        return np.array([np.einsum("ij,ij", each, by_entry) for each in slopes])

    def products(
        self, values: np.ndarray, rows: np.ndarray, level: np.ndarray, effect: np.ndarray
    ) -> np.ndarray:
        """On the field's grid, one direction at a time."""
        cells = [own for _, own in self._places]
        grid = np.zeros((len(rows), *(len(places) for places, _ in self._places)))
        grid.reshape(len(rows), -1)[:, np.ravel_multi_index(cells, grid.shape[1:])] = rows
        columns = []
        for at in range(len(values)):
            spread = reduce(partial(np.tensordot, axes=(1, 0)), self._tables(values, at - 1), grid)
            columns.append(spread[level, *(own[effect] for own in cells)])
        return np.column_stack(columns)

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
        return np.outer([-1, 1], np.append(np.inf, np.ones(len(self._places))))

    def radial(self, values: np.ndarray) -> np.ndarray:
        return np.append(values[0], np.zeros(len(self._places)))

    def other_starts(self, values: np.ndarray) -> list[np.ndarray]:
        """A smooth trend, and stripes in each direction."""
        stripes = np.where(np.eye(len(self._places)), -0.7, 0.9)
        return [np.append(values[0], rho) for rho in (np.full(len(stripes), 0.9), *stripes)]

    def arc(self, values: np.ndarray, target: np.ndarray) -> np.ndarray:
        """As ρ nears 1 the records tell only σ²(1 − ρ), so that is what moves in a line."""
        before, after = (1 - values[1:]).sum(), (1 - target[1:]).sum()
        variance = values[0] + (target[0] - values[0]) * before / after
        bends = before < 0.3 and min(target[0], variance) > 0
        return np.append(variance, target[1:]) if bends else target

    def idle(self, values: np.ndarray) -> np.ndarray:
        """With no variance, the correlations bear on nothing."""
        return np.eye(len(values))[1 : 1 if values[0] else None]
