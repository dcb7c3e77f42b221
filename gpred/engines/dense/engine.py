"""The dense engine: one Cholesky factor of V, records by records. It takes every model."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from threading import RLock
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import blas

from gpred._resources import require_memory
from gpred.engines.base import LOG_2PI, Engine, State, column_products, sampled_moments
from gpred.engines.dense.information import expected_information
from gpred.engines.dense.record_covariance import RecordPairs, on_records, record_covariances
from gpred.engines.dense.recorded_errors import pev_by_records
from gpred.linalg.dense import Routine, dot, gram, mirror, routine, solve_upper, thin_qr
from gpred.model.model import Model
from gpred.model.targets import Target
from gpred.model.term import NotPositiveDefinite, Term

OTHER_ROUTES = (
    "Use engine='sparse' for pedigrees and crossed factors; or engine='iterative', with given "
    "variances or method='mcem', and gpred.marker_kernel for genotypes."
)


def dense_memory(model: Model) -> float:
    """Two states of V, and a block of each kernel that is not a stored matrix already."""
    blocks = [min(len(t.recorded), 3 * model.n) ** 2 for t in model.terms if not t.independent]
    return 8.0 * (2 * model.n**2 + sum(blocks) / 2 + 3 * model.n * model.p)


class DenseEngine(Engine):
    """With ``subspace``, the likelihood is that of the contrasts orthogonal to its columns."""

    name = "dense"

    def __init__(self, model: Model, subspace: np.ndarray | None = None) -> None:
        super().__init__(model)
        require_memory(
            dense_memory(model), f"The dense engine on {model.n:,} records", OTHER_ROUTES
        )
        residual = None if model.residual is None else on_records(model.residual)
        self.recorded_model = replace(
            model, terms=tuple(map(on_records, model.terms)), residual=residual
        )
        self.triangles, self.covariances = record_covariances(self.recorded_model.components)
        # An orthonormal basis in place of X, so that its scaling costs no digits.
        self.Q, self.R = thin_qr(model.X_dense)
        self.restricted = model.reml and subspace is None
        if subspace is None:
            self.removed, R = (self.Q, self.R) if model.reml else (self.Q[:, :0], self.R[:0, :0])
        else:
            self.removed, R = thin_qr(subspace)
        self.constant = 2 * np.log(np.abs(R.diagonal())).sum() + (model.n - len(R)) * LOG_2PI

    def covariance(self, theta: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        """The upper triangle of V; the rest is zero."""
        V = self.triangles.total(theta, dtype)
        for term in self.model.components:
            if term.name in self.covariances and (sigma := term.sigma(theta)).any():
                self.covariances[term.name].add_to(V, sigma)
        return V

    def filling(self, theta: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
        """A matrix F in the span of X, if V + FF' should stand in for V; else no columns.

        With no residual, a centred kernel leaves V singular along the intercept. The restricted
        likelihood and P are blind to the span of X, so filling it changes neither.
        """
        residual = self.model.residual
        if not self.restricted:
            return self.Q[:, :0]
        if residual is not None and residual.independent:
            scaled = residual.sigma(theta / self.model.scale)
            if np.linalg.eigvalsh(scaled)[0] > 1e-5:
                return self.Q[:, :0]
        return self.Q * np.sqrt(np.abs(diagonal) @ self.Q**2)

    def moments(self) -> tuple[np.ndarray, np.ndarray] | None:
        return sampled_moments(self.recorded_model, self.Q)

    def at(self, theta: np.ndarray) -> "DenseState":
        return DenseState(self, theta)


_LOCKS: WeakKeyDictionary[State, AbstractContextManager[bool]] = WeakKeyDictionary()


class DenseState(State):
    """Holds one n × n matrix, which turns in place from L into L⁻¹ and then P, as needed."""

    def __init__(self, engine: DenseEngine, theta: np.ndarray, dtype: type = np.float64) -> None:
        super().__init__(engine.model, theta)
        self.engine = engine
        self._matrix = V = engine.covariance(theta, dtype).T  # The lower triangle, for LAPACK.
        self._filling = engine.filling(theta, V.diagonal())
        if self._filling.size:
            V = self._routine("syrk")(1.0, self._filling, 1.0, V, lower=True, overwrite_c=True)
        diagonal = V.diagonal().copy()
        self._matrix, failed = self._routine("potrf")(V, lower=True, overwrite_a=True, clean=False)
        self._holds = "factor"
        pivots = self._matrix.diagonal() ** 2
        if failed or not (pivots > 1e-11 * diagonal).all():
            raise NotPositiveDefinite
        white = self._whiten(np.column_stack([engine.Q, self.model.y]))
        self._basis, self._R = thin_qr(white[:, :-1])
        fitted = dot(self._basis.T, white[:, -1])
        residuals = white[:, -1] - dot(self._basis, fitted)
        self.beta = solve_upper(self._R @ engine.R, fitted)
        removed, R = self._basis, self._R
        if not engine.restricted:
            removed, R = thin_qr(self._whiten(engine.removed))
        log_determinant = np.log(pivots).sum() + 2 * np.log(np.abs(R.diagonal())).sum()
        self.loglik = -0.5 * float(log_determinant + (residuals**2).sum() + engine.constant)
        # P = V⁻¹ − HH', and the traces take V⁻¹ less the part for what the likelihood removes.
        back = self._whiten(np.column_stack([self._basis, residuals]), transpose=True)
        self._H, self.Py = back[:, :-1], back[:, -1]
        self._H_removed = self._H if engine.restricted else self._whiten(removed, transpose=True)

    @property
    def _lock(self) -> AbstractContextManager[bool]:
        """Threads that share a fit take turns with the matrix. It is kept apart so as to pickle."""
        return _LOCKS.setdefault(self, RLock())

    def _routine(self, name: str) -> Routine:
        """Single precision is only ever for a start."""
        return routine(name, self._matrix)

    def _whiten(self, columns: np.ndarray, transpose: bool = False) -> np.ndarray:
        if not columns.size:
            return columns
        routine = self._routine("trsm" if self._holds == "factor" else "trmm")
        return routine(1.0, self._matrix, columns, lower=True, trans_a=transpose).astype(
            float, copy=False
        )

    def sampled_information(self) -> np.ndarray | None:
        worth = self.model.n > 3000 and self.model.scalar and self.engine.restricted
        return self.sampled_derivatives(48)[1] if worth and self._holds != "projection" else None

    def sampled_derivatives(self, few: int = 12) -> tuple[np.ndarray, np.ndarray]:
        """The score and the expected information, with traces from data drawn at θ and no inverse.

        The score takes 48 data sets, and the information a ``few`` of them.
        """
        noise = np.random.default_rng(0).choice([-1.0, 1.0], (self.model.n, 48))
        drawn = self._whiten(noise - dot(self._basis, dot(self._basis.T, noise)), transpose=True)
        columns = np.column_stack([drawn, self.Py])
        images = self.engine.recorded_model.products(columns)
        squares = np.einsum("kij,ij->kj", images, columns)
        white = self._whiten(np.hstack(list(images[:, :, :few])))
        white = (white - dot(self._basis, dot(self._basis.T, white))).T.reshape(len(images), -1)
        return 0.5 * (squares[:, -1] - squares[:, :-1].mean(axis=1)), gram(white) / (2 * few)

    def _invert_factor(self) -> None:
        if self._holds == "factor":
            self._matrix = self._routine("trtri")(self._matrix, lower=True, overwrite_c=True)[0]
            self._holds = "inverse factor"

    def _projection(self) -> np.ndarray:
        """The upper triangle of the matrix that the traces take."""
        with self._lock:
            self._invert_factor()
            if self._holds == "inverse factor":
                self._matrix = self._routine("lauum")(self._matrix, lower=True, overwrite_c=True)[0]
                if self._H_removed.size:
                    self._matrix = self._routine("syrk")(
                        -1.0, self._H_removed, 1.0, self._matrix, lower=True, overwrite_c=True
                    )
                self._holds = "projection"
            return self._matrix.T

    def restricted_projection(self) -> np.ndarray:
        """All of P, for an engine whose likelihood is restricted."""
        assert self.engine.restricted
        return mirror(self._projection().T.copy(order="F")).T

    def project(self, columns: np.ndarray) -> np.ndarray:
        with self._lock:
            if self._holds != "projection":
                out = self._whiten(self._whiten(columns), transpose=True)
            else:
                out = self._routine("symm")(1.0, self._matrix, columns, lower=True)
                if self.engine.restricted:
                    return out
                out += dot(self._H_removed, dot(self._H_removed.T, columns))
            return out - dot(self._H, dot(self._H.T, columns))

    def quadratic(self, columns: Sequence[np.ndarray]) -> np.ndarray:
        with self._lock:
            if self._holds == "projection":
                return super().quadratic(columns)
            self._invert_factor()  # Products with L⁻¹ run faster than solves with L.
            fixed = [dot(self._H.T, block) for block in columns]
            white = [
                blas.dtrmm(1.0, self._matrix, block.T, side=1, lower=True, trans_a=True).T
                for block in columns
            ]
            return column_products(white, white) - column_products(fixed, fixed)

    def _inverse_diagonal(self) -> np.ndarray:
        with self._lock:
            if self._holds == "projection":
                return self._matrix.diagonal() + (self._H_removed**2).sum(axis=1)
            self._invert_factor()
            squares = self._routine("dot")
            return np.array([squares(c[i:], c[i:]) for i, c in enumerate(self._matrix.T)])

    @cached_property
    def projection_diagonal(self) -> np.ndarray:
        return self._inverse_diagonal() - (self._H**2).sum(axis=1)

    def pev(self, targets: Sequence[Target]) -> np.ndarray:
        if self._filling.size:
            return super().pev(targets)
        F = dot(self.engine.Q, solve_upper(self._R, np.eye(self.model.p)))
        return pev_by_records(self, targets, lambda: self.projection_diagonal, self._H, F)

    def fixed_covariance(self) -> np.ndarray:
        root = solve_upper(self._R @ self.engine.R, np.eye(self.model.p))
        filled = solve_upper(self.engine.R, self.engine.Q.T @ self._filling)
        covariance = root @ root.T - filled @ filled.T
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
        return covariance

    @cached_property
    def variates(self) -> np.ndarray:
        return self.engine.recorded_model.variates(self.Py, self.theta)

    def traces(self, term: Term) -> np.ndarray:
        return self._traces[term.name]

    @cached_property
    def _traces(self) -> dict[str, np.ndarray]:
        covariances = self.engine.covariances
        diagonal = {
            n: c for n, c in covariances.items() if isinstance(c, RecordPairs) and c.is_diagonal
        }
        others = [term for term in self.model.components if term.name not in diagonal]
        share = self.theta / self.model.scale
        alone = len(others) == 1 and others[0].d == 1 and share[others[0].parameters[0]] > 1e-3
        with self._lock:
            if alone and self._holds != "projection" and not self._filling.size:
                return self._traces_from_diagonal(diagonal, others[0])
        P = self._projection()
        return self.engine.triangles.traces(P) | {n: c.traces(P) for n, c in covariances.items()}

    def _traces_from_diagonal(
        self, diagonal: dict[str, RecordPairs], other: Term
    ) -> dict[str, np.ndarray]:
        """tr(PV) = n − p gives one trace from the rest, so L⁻¹ is enough: half the work of V⁻¹."""
        entries = self._inverse_diagonal() - (self._H_removed**2).sum(axis=1)
        traces = {name: pairs.traces_from(entries[pairs.i]) for name, pairs in diagonal.items()}
        rest = sum((diagonal[n].term.sigma(self.theta) * t).sum() for n, t in traces.items())
        rank = self.model.n - self._H_removed.shape[1]
        return {**traces, other.name: (rank - rest) / other.sigma(self.theta)}

    def expected_information(self) -> np.ndarray:
        return expected_information(self.engine.recorded_model, self.theta, self._projection())
