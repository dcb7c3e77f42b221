"""Every fold of a one-kernel model, variances and all, from a single eigendecomposition.

With M = V⁻¹ for all records and f the hidden ones, the training records have
log|V| + log|M_ff| as their determinant and M − M·f M_ff⁻¹ Mf· as their inverse. M is diagonal after
the rotation, so one evaluation costs n·f².
"""

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular
from scipy.special import expit, logit

from gpred.engines.spectral.engine import SpectralEngine
from gpred.engines.spectral.profile import Point, RatioProfile
from gpred.estimators.emma import GRID, search
from gpred.linalg.dense import dot, solve_upper, thin_qr
from gpred.validation.refit import Fold, FoldFit

# M loses digits as the residual vanishes, so a fold that ends up there is refitted plainly.
_HIGHEST = 1 - 1e-4
_GRID = np.append(GRID[GRID < _HIGHEST], _HIGHEST)
_COSTLY = 5e7  # n·f², above which a whole grid of evaluations is not worth its time.


def spectral_fold(engine: SpectralEngine, fold: Fold) -> FoldFit | None:
    """None where plain refitting is the better route."""
    whole, eigen = engine.model, engine.spectrum
    hidden = np.setdiff1d(np.arange(whole.n), fold.train)
    if len(hidden) > 0.4 * len(eigen.values):
        return None
    profile = _Profile(engine, fold, hidden)
    best = profile.nearby() if whole.n * len(hidden) ** 2 > _COSTLY else None
    best = best or search(profile.at, _GRID)
    share = best.alpha / (best.alpha + best.beta)
    if share >= _HIGHEST - 1e-12:
        return None
    beta, genetic = profile.solutions(best)
    theta = np.array([best.alpha / engine.mean_value, best.beta])
    parts = np.outer([1.0, 0.0], genetic[np.searchsorted(hidden, fold.test)])
    return FoldFit(theta, beta, parts, True, share == 0)


class _Profile:
    def __init__(self, engine: SpectralEngine, fold: Fold, hidden: np.ndarray) -> None:
        found, eigen, model = engine.layout, engine.spectrum, fold.model
        place = np.argsort(found.table[:, 0])
        train, hidden = place[fold.train], place[hidden]
        basis, self.R = thin_qr(model.X_dense * found.root[train, None])
        data = np.zeros((eigen.n, model.p + 1))  # The hidden phenotypes never enter.
        data[train] = np.column_stack([basis, model.y * found.root[train]])
        if eigen.complete:
            self.data, values, self.counts = eigen.rotate(data)
            self.U = np.asfortranarray(eigen.rows(hidden))
        else:
            units = np.zeros((eigen.n, len(hidden)))
            units[hidden, np.arange(len(hidden))] = 1.0
            rotated, values, self.counts = eigen.rotate(np.hstack([data, units]))
            self.data, self.U = rotated[:, : model.p + 1], rotated[:, model.p + 1 :].T
        self.values, self.hidden_root = values / engine.mean_value, found.root[hidden]
        self.reml, self.rank = model.reml, model.n - model.p * model.reml
        self._work = np.empty(self.U.shape, order="F")
        self._solutions: dict[Point, tuple[np.ndarray, np.ndarray]] = {}

    def at(self, share: float) -> Point:
        weights = 1 / (share * self.values + 1 - share)
        root = np.sqrt(weights)
        white, data = np.multiply(self.U, root, out=self._work), self.data * root[:, None]
        factor = lapack.dpotrf(blas.dsyrk(1.0, white, lower=True), lower=True, overwrite_a=True)[0]
        inverse = lapack.dtrtri(factor, lower=True)[0]
        white = blas.dtrmm(1.0, inverse, white, lower=True, overwrite_b=True)  # Orthonormal rows.
        explained = dot(white, data)
        Q, R = thin_qr(data - dot(white.T, explained))
        counts, total = self.counts - np.einsum("ij,ij->j", white, white), R[-1, -1] ** 2
        determinant = 2 * np.log(factor.diagonal()).sum() - (self.counts * np.log(weights)).sum()
        if self.reml:
            counts -= (Q[:, :-1] ** 2).sum(axis=1)
            determinant += 2 * np.log(np.abs(R.diagonal()[:-1])).sum()
        slope = ((self.rank * Q[:, -1] ** 2 - counts) * weights * (self.values - 1)).sum()
        scale = total / self.rank
        point = Point(
            -0.5 * (determinant + self.rank * np.log(total)),
            slope,
            scale * share,
            scale * (1 - share),
        )
        beta = solve_upper(R[:-1, :-1], R[:-1, -1])
        self._solutions[point] = (
            beta,
            -dot(inverse.T, explained @ np.append(-beta, 1.0)) * (share > 0),
        )
        return point

    def solutions(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The fixed effects, and the random term's part of each hidden record."""
        beta, genetic = self._solutions[point]
        return solve_triangular(self.R, beta), genetic / self.hidden_root

    def nearby(self) -> Point | None:
        """Interpolation from the optimum of a cheap stand-in; None unless all goes smoothly.

        The stand-in has the hidden records at their fixed part. It is searched globally, and gives
        the start and the first curvature.
        """
        ones = np.ones(len(self.values))
        rough = RatioProfile(
            self.values, ones, self.counts, self.data[:, :-1], self.data[:, -1], self.reml
        )
        start = search(rough.at, _GRID[::4])
        if not 1e-3 < (share := start.alpha / (start.alpha + start.beta)) < 0.999:
            return None

        def slope(point: Point) -> float:
            """By the logit of the share, in which the likelihood is nearly quadratic."""
            return point.slope * point.alpha * point.beta / (point.alpha + point.beta) ** 2

        places, slopes = [float(logit(share))], list[float]()
        bend = (slope(rough.at(expit(places[0] + 1e-3))) - slope(start)) / 1e-3
        for _ in range(10):
            point = self.at(expit(places[-1]))
            slopes.append(slope(point))
            if len(slopes) == 1:
                following = places[0] - slopes[0] / bend
            else:
                bend = (slopes[-1] - slopes[-2]) / (places[-1] - places[-2])
                following = _inverse_interpolation(places[-3:], slopes[-3:])
            if not (bend < 0 and abs(following) < 9):
                return None
            if abs(following - places[-1]) < 1e-7:
                return point
            places.append(following)
        return None


def _inverse_interpolation(places: list[float], slopes: list[float]) -> float:
    """Where a polynomial of place in slope has a slope of zero."""
    return float(np.linalg.solve(np.vander(slopes), places)[-1])
