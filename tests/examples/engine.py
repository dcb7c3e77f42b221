"""The contributing guide's example of an engine: V is formed and inverted, as in a textbook."""

import numpy as np
from scipy import sparse

from gpred.engines.base import LOG_2PI, Engine, State
from gpred.model.term import NotPositiveDefinite


def among_records(term, sigma):
    """Z(K ⊗ Σ)Z'. The columns of Z go level by level, and within a level effect by effect."""
    Z = sparse.csr_array(term.Z)
    return Z @ np.kron(np.array(term.kernel), sigma) @ Z.T


class TextbookState(State):
    def __init__(self, model, theta):
        super().__init__(model, theta)
        # The components are the random terms and then the residual.
        V = sum(among_records(term, term.sigma(theta)) for term in model.components)
        if np.linalg.eigvalsh(V)[0] <= 0:
            raise NotPositiveDefinite  # The estimator then takes a shorter step.
        X, y, inverse = model.X_dense, model.y, np.linalg.inv(V)
        self._covariance = np.linalg.inv(X.T @ inverse @ X)
        self._P = inverse - inverse @ X @ self._covariance @ X.T @ inverse
        self._in_traces = self._P if model.reml else inverse
        self.beta, self.Py = self._covariance @ X.T @ inverse @ y, self._P @ y
        deviance = np.linalg.slogdet(V)[1] + y @ self.Py + model.n * LOG_2PI
        if model.reml:
            deviance -= np.linalg.slogdet(self._covariance)[1] + model.p * LOG_2PI
        self.loglik = -0.5 * deviance

    def project(self, columns):
        return self._P @ columns

    def fixed_covariance(self):
        return self._covariance

    def traces(self, term):
        units = np.eye(term.d)
        parts = [[among_records(term, np.outer(a, b)) for b in units] for a in units]
        return np.tensordot(parts, self._in_traces)

    def expected_information(self):
        parts = [
            self._in_traces @ among_records(term, slope)
            for term in self.model.components
            for slope in term.jacobian(self.theta)
        ]
        return 0.5 * np.einsum("kij,lji->kl", parts, parts)


class TextbookEngine(Engine):
    name = "textbook"

    def at(self, theta):
        return TextbookState(self.model, theta)
