"""The spectral engine: one kernel, for one trait or for several with complete records.

Rotating the records by the kernel's eigenvectors makes them independent, and a transformation that
diagonalises both covariance matrices does the same for the traits. What is left is a weighted
regression for each canonical trait.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import LinAlgError, block_diag, eigh, solve_triangular

from gpred.engines.base import LOG_2PI, Engine, State, column_products
from gpred.engines.spectral.cache import spectrum
from gpred.engines.spectral.layout import Layout, spectral_layout
from gpred.errors import ModelError
from gpred.linalg.dense import chunks, dot, gram, is_incidence, solve_upper, thin_qr
from gpred.model.model import Model
from gpred.model.targets import Target, prior_covariance
from gpred.model.term import NotPositiveDefinite, Term

# Stands for a variance of zero, as a share of the mean. A centred kernel has one along the
# intercept when the residual is zero, and the restricted likelihood has a finite limit there.
TINY = 1e-10


class SpectralEngine(Engine):
    name = "spectral"

    def __init__(self, model: Model, known: Layout | None = None) -> None:
        super().__init__(model)
        if (found := known or spectral_layout(model)) is None:
            raise ModelError(
                "The spectral engine takes one random term and independent residuals; with "
                "several traits, complete records and the same fixed effects for each. "
                "Use engine='dense' or 'auto'."
            )
        self.layout, self.spectrum = found, spectrum(found.term)
        self.units, self.d = found.table.shape
        data = np.column_stack([found.basis, model.y[found.table] * found.root[:, None]])
        rotated, self.values, self.counts = self.spectrum.rotate(data)
        self.X, self.Y = rotated[:, : -self.d], rotated[:, -self.d :]
        self.mean_value = float((self.values * self.counts).sum() / self.units)
        self.constant = model.n * LOG_2PI - 2 * self.d * np.log(found.root).sum()
        if model.reml:
            self.constant += 2 * np.linalg.slogdet(found.loadings)[1] - model.p * LOG_2PI

    def moments(self) -> None:
        """A step here costs less than they would."""

    def at(self, theta: np.ndarray) -> "SpectralState":
        return SpectralState(self, theta)


class SpectralState(State):
    def __init__(self, engine: SpectralEngine, theta: np.ndarray, floor: float = TINY) -> None:
        super().__init__(engine.model, theta)
        self.engine = engine
        genetic, residual = (term.sigma(theta) for term in self.model.components)
        total = genetic * engine.mean_value + residual
        try:
            shares, self._T = eigh(residual, total, check_finite=False)
        except LinAlgError:
            raise NotPositiveDefinite from None
        variances = np.outer(engine.values, (self._T * (genetic @ self._T)).sum(axis=0)) + shares
        if not variances.min() > -TINY:
            raise NotPositiveDefinite
        self._roots = np.maximum(variances, floor) ** -0.5
        self._fits = [thin_qr(engine.X * root[:, None]) for root in self._roots.T]
        empty = variances < TINY  # Only a direction that the fixed effects take may be.
        if empty.any() and (engine.counts[:, None] - self._leverages)[empty].sum() > 0.5:
            raise NotPositiveDefinite
        white = self._whiten(engine.Y[:, :, None])
        residuals = self._residuals(white)
        self._white_y, self._rotated_Py = white, self._unwhiten(residuals)[:, :, 0]
        self._canonical_Py = residuals[:, :, 0] * self._roots
        log_total, units = -2 * np.linalg.slogdet(self._T)[1], engine.units
        log_determinant = -2 * (engine.counts[:, None] * np.log(self._roots)).sum()
        if self.model.reml:
            units -= engine.X.shape[1]
            log_determinant += 2 * sum(np.log(np.abs(R.diagonal())).sum() for _, R in self._fits)
        deviance = log_determinant + units * log_total + (residuals**2).sum() + engine.constant
        self.loglik = -0.5 * float(deviance)

    # Arrays below are rotated units × traits × columns.

    def _mix(self, matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
        return array * matrix[0, 0] if len(matrix) == 1 else np.matmul(matrix, array)

    def _whiten(self, rotated: np.ndarray) -> np.ndarray:
        return self._mix(self._T.T, rotated) * self._roots[: len(rotated), :, None]

    def _unwhiten(self, white: np.ndarray) -> np.ndarray:
        return self._mix(self._T, white * self._roots[: len(white), :, None])

    def _residuals(self, white: np.ndarray) -> np.ndarray:
        fitted = [dot(Q, dot(Q.T, white[:, a])) for a, (Q, _) in enumerate(self._fits)]
        return white - np.stack(fitted, axis=1)

    @cached_property
    def _root_covariance(self) -> np.ndarray:
        """A root of (X'V⁻¹X)⁻¹, whose columns go by fixed effect, then by canonical trait."""
        identity = np.eye(self.engine.X.shape[1])
        inverses = np.array([solve_upper(R, identity) for _, R in self._fits])
        root = np.einsum("aij,ab->ibja", inverses, np.linalg.inv(self._T))
        return np.linalg.solve(
            self.engine.layout.loadings, root.reshape(self.model.p, self.model.p)
        )

    @cached_property
    def beta(self) -> np.ndarray:  # type: ignore[override]
        fitted = [dot(Q.T, self._white_y[:, a, 0]) for a, (Q, _) in enumerate(self._fits)]
        return self._root_covariance @ np.column_stack(fitted).ravel()

    def fixed_covariance(self) -> np.ndarray:
        return self._root_covariance @ self._root_covariance.T

    @cached_property
    def Py(self) -> np.ndarray:  # type: ignore[override]
        return self.project(self.model.y[:, None])[:, 0]

    def _white_residuals(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The whitened residuals of GLS on X: inside the spectrum, and outside it if need be."""
        found, eigen = self.engine.layout, self.engine.spectrum
        table = columns[found.table] * found.root[:, None, None]
        flat = table.reshape(len(table), -1)
        rotated = eigen.forward(flat)
        inside = self._whiten(rotated.reshape(len(rotated), *table.shape[1:]))
        if eigen.complete:
            return self._residuals(inside), None
        outside = (flat - eigen.back(rotated)).reshape(table.shape)
        outside = self._mix(self._T.T, outside) * self._roots[-1, :, None]
        X_outside = found.basis - eigen.back(self.engine.X[: len(inside)])
        for a, (Q, R) in enumerate(self._fits):
            Q_outside = solve_triangular(R, X_outside.T * self._roots[-1, a], trans="T").T
            fitted = dot(Q[: len(inside)].T, inside[:, a]) + dot(Q_outside.T, outside[:, a])
            inside[:, a] -= dot(Q[: len(inside)], fitted)
            outside[:, a] -= dot(Q_outside, fitted)
        return inside, outside

    def project(self, columns: np.ndarray) -> np.ndarray:
        found = self.engine.layout
        inside, outside = self._white_residuals(columns)
        table = self.engine.spectrum.back(self._unwhiten(inside).reshape(len(inside), -1))
        table = table.reshape(*found.table.shape, -1)
        if outside is not None:
            table += self._mix(self._T, outside * self._roots[-1, :, None])
        out = np.empty(columns.shape)
        out[found.table] = table * found.root[:, None, None]
        return out

    def quadratic(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        white = [
            np.concatenate([p for p in self._white_residuals(block) if p is not None]).reshape(
                -1, block.shape[1]
            )
            for block in columns
        ]
        return column_products(white, white)

    def pev(self, targets: Sequence[Target]) -> np.ndarray:
        """A recorded level's covariance with the records is a row of U times the eigenvalues."""
        engine, (term,), eigen = self.engine, self.model.terms, self.engine.spectrum
        design, Z = targets[0][term.name], engine.layout.term.Z
        if (
            engine.d > 1
            or len(targets) > 1
            or not (is_incidence(design) and is_incidence(Z) and Z.data.all())
        ):
            return super().pev(targets)
        record = np.full(term.q, -1)
        record[Z.indices] = np.arange(Z.shape[0])
        record, out = record[design.indices], prior_covariance([term], self.theta, targets)
        if (record < 0).any():
            out[record < 0] = super().pev([{term.name: design[record < 0]}])
        inside, (Q, _) = len(eigen.values), self._fits[0]
        weights = self.theta[0] * self._T[0, 0] * eigen.values * self._roots[:inside, 0]
        recorded = np.flatnonzero(record >= 0)
        recorded = recorded[np.argsort(record[recorded], kind="stable")]
        for rows in map(recorded.__getitem__, chunks(len(recorded), 2**22 // inside)):
            white = eigen.rows(record[rows]) * weights
            explained = np.einsum("ij,ij->i", white, white) - (dot(white, Q[:inside]) ** 2).sum(
                axis=1
            )
            out[rows, 0, 0] -= explained * (design.data[rows] / Z.data[record[rows]]) ** 2
        return out

    def _values(self, term: Term) -> np.ndarray:
        """The term's kernel after rotation, which is diagonal."""
        values = self.engine.values
        return np.ones_like(values) if term is self.model.residual else values

    @cached_property
    def _leverages(self) -> np.ndarray:
        if not self.model.reml:
            return np.zeros_like(self._roots)
        return np.column_stack([(Q * Q).sum(axis=1) for Q, _ in self._fits])

    def traces(self, term: Term) -> np.ndarray:
        diagonal = self._roots**2 * (self.engine.counts[:, None] - self._leverages)
        return (self._T * dot(diagonal.T, self._values(term))) @ self._T.T

    @cached_property
    def score(self) -> np.ndarray:
        Py = self._rotated_Py
        slopes = [
            term.gradient(
                self.theta, dot(Py.T, Py * self._values(term)[:, None]) - self.traces(term)
            )
            for term in self.model.components
        ]
        return 0.5 * np.concatenate(slopes)

    @cached_property
    def average_information(self) -> np.ndarray:
        """For each canonical trait, every VₖPy is a combination of the same 2d columns."""
        terms, T = self.model.components, self._T
        columns = np.hstack([self._canonical_Py * self._values(term)[:, None] for term in terms])
        by_term = [T.T @ term.jacobian(self.theta) @ T for term in terms]
        loadings, images = [], []
        for a, (Q, _) in enumerate(self._fits):
            white = columns * self._roots[:, a, None]
            white -= dot(Q, dot(Q.T, white))
            loadings.append(block_diag(*(each[:, a].T for each in by_term)))
            images.append(dot(gram(white.T), loadings[-1]))
        information = dot(np.vstack(loadings).T, np.vstack(images))
        return 0.25 * (information + information.T)

    def expected_information(self) -> np.ndarray:
        # Weights are squared here, so a smaller floor would leave nothing but rounding error.
        state = SpectralState(self.engine, self.theta, floor=1e-5)
        weights, leverages, T = state._roots**2, state._leverages, state._T
        H = np.stack([Q * state._roots[:, [a]] for a, (Q, _) in enumerate(state._fits)], axis=1)
        H = H.reshape(len(H), -1) * self.model.reml
        d, p = self.engine.d, self.engine.X.shape[1]
        information = np.zeros((len(self.theta), len(self.theta)))
        for first, second in product(self.model.components, repeat=2):
            one, two = self._values(first)[:, None], self._values(second)[:, None]
            half = dot(
                (weights * one * two).T, weights * (self.engine.counts[:, None] / 2 - leverages)
            )
            fixed = (dot(H.T, one * H) * dot(H.T, two * H)).reshape(d, p, d, p).sum(axis=(1, 3))
            block = np.einsum(
                "kab,ab,lab->kl",
                T.T @ first.jacobian(self.theta) @ T,
                half + half.T + fixed,
                T.T @ second.jacobian(self.theta) @ T,
            )
            information[np.ix_(first.parameters, second.parameters)] = 0.5 * block
        return information
