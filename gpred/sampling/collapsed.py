"""Moves of the variances with every effect integrated out, where a sparse factor is affordable.

Given the effects, the variances can only creep: two terms that explain the same records, as an
animal's and its permanent effect do, take hundreds of rounds to trade places. Every few rounds the
variances therefore leap, by the Metropolis rule on the restricted likelihood, to a point drawn
from a picture of their posterior. All the effects are then drawn afresh, jointly.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, solve_triangular

from gpred._resources import memory_limit
from gpred.engines.equations.direct.matrix import CoefficientMatrix
from gpred.engines.equations.system import Equations, System
from gpred.errors import MemoryLimitError
from gpred.linalg.cholesky import Cholesky
from gpred.model.term import NotPositiveDefinite
from gpred.sampling.rounds import system_at
from gpred.sampling.simulated_data import draw_data
from gpred.sampling.sweep import ChainState
from gpred.sampling.variances import Wishart

_TRIES, _DF = 3, 6  # The proposals in one leap, and the degrees of freedom of their t distribution.
_FIRST_PICTURE = 64  # The round. The picture is redrawn each time that the rounds have doubled.
_LEAST_PERIOD, _MOST_PERIOD = 5, 200
_MOST_UNKNOWNS, _MOST_DENSE, _MOST_BYTES = 200_000, 1500, 2e8
_MOST_PARAMETERS = 24  # With more, hardly any proposal is accepted.
_CALL = 2e5  # What the interpreter adds to a sweep or a factorisation, in operations.


class _Point(NamedTuple):
    system: System
    factor: Cholesky
    stretch: float  # What the liabilities of a threshold trait are multiplied by.
    weight: float  # The log of the posterior density over the proposal's.


class Collapsed:
    """``total`` gives a threshold trait's variance at θ. Its liabilities keep in step with that."""

    def __init__(
        self,
        matrix: CoefficientMatrix,
        priors: list[Wishart],
        period: int,
        total: Callable[[np.ndarray], float] | None,
    ) -> None:
        self._matrix, self._priors, self.period, self._total = matrix, priors, period, total
        self._lower = [np.tril_indices(len(prior.effects)) for prior in priors]
        self._ends = np.cumsum([len(rows) for rows, _ in self._lower])

    def memory(self) -> np.ndarray:
        """A chain's own: the moments of its roots since the last picture, and those of that."""
        return np.zeros((2, self._ends[-1] + 1, self._ends[-1] + 1))

    def _roots(self, theta: np.ndarray) -> np.ndarray:
        """The Cholesky factors' entries, whose posterior is nearer to normal than that of θ."""
        if self._ends[-1] == len(self._priors):
            return np.sqrt(theta[[prior.parameters[0, 0] for prior in self._priors]])
        pairs = zip(self._priors, self._lower, strict=True)
        return np.concatenate([np.linalg.cholesky(theta[p.parameters])[at] for p, at in pairs])

    def _from_roots(self, roots: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, float]:
        """θ, and the log density of the roots under the priors."""
        theta, density = theta.copy(), 0.0
        parts = np.split(roots, self._ends[:-1])
        for prior, at, values in zip(self._priors, self._lower, parts, strict=True):
            L = np.zeros(prior.parameters.shape)
            L[at] = values
            if not (L.diagonal() > 0).all():
                raise NotPositiveDefinite
            theta[prior.parameters] = sigma = L @ L.T
            jacobian = float(np.arange(len(L), 0, -1) @ np.log(L.diagonal()))
            density += prior.log_density(sigma) + jacobian
        return theta, density

    def observe(self, memory: np.ndarray, theta: np.ndarray, done: int) -> None:
        """Changes that grow ever rarer leave the posterior as it is (Chimisov et al. 2018)."""
        row = np.append(1.0, self._roots(theta))
        memory[0] += np.outer(row, row)
        if done >= _FIRST_PICTURE // 2 and not done & (done - 1):
            memory[1] = memory[0] / memory[0, 0, 0] * (done >= _FIRST_PICTURE)
            memory[0] = 0.0

    def leap(self, memory: np.ndarray, theta: np.ndarray, state: ChainState) -> np.ndarray | None:
        """The next θ, with the state's effects drawn there; None while there is no picture."""
        mean, rng = memory[1, 0, 1:], state.rng
        try:
            root = np.linalg.cholesky(memory[1, 1:, 1:] - np.outer(mean, mean))
            start = self._roots(theta)
            here = self._at(start, solve_triangular(root, start - mean, lower=True), theta, state)
        except (LinAlgError, NotPositiveDefinite):
            return None
        for _ in range(_TRIES):
            noise = rng.standard_normal(len(mean)) * np.sqrt(_DF / rng.chisquare(_DF))
            try:
                there = self._at(mean + root @ noise, noise, theta, state)
            except (LinAlgError, NotPositiveDefinite):
                continue
            if np.log(rng.random()) < there.weight - here.weight:
                here = there
        system = here.system
        if self._total is not None:
            state.y *= here.stretch
            state.cuts *= here.stretch
        prior, data = draw_data(system, rng, 1)
        state.x = prior + here.factor.solve(system.rhs(state.y[:, None] - data))
        state.e = state.y - system.design(state.x)[:, 0]
        return system.theta

    def _at(
        self, roots: np.ndarray, noise: np.ndarray, start: np.ndarray, state: ChainState
    ) -> _Point:
        matrix, (theta, density) = self._matrix, self._from_roots(roots, start)
        system, model = system_at(matrix.equations, theta), matrix.equations.model
        factor = matrix.factorise(matrix.data_part(system))
        rhs = system.rhs(y := state.y[:, None])
        squares = float((y * system.weigh(y)).sum() - (rhs * factor.solve(rhs)).sum())
        ratio = 1.0 if self._total is None else self._total(theta) / self._total(start)
        deviance = system.log_det_R + factor.log_determinant + ratio * squares
        deviance -= (model.n - model.p) * np.log(ratio)
        proposal = -0.5 * (_DF + len(noise)) * np.log1p(noise @ noise / _DF)
        return _Point(system, factor, ratio**0.5, density - 0.5 * deviance - proposal)


def collapsed_moves(
    equations: Equations, priors: list[Wishart], total: Callable[[np.ndarray], float] | None
) -> Collapsed | None:
    """The moves, so spaced that they take about as long as the sweeps; None if too costly.

    The cost is counted and not timed, so that a seed gives the same draws on any machine.
    """
    roots = [(b.root.matrix, b.term.d) for b in equations.blocks.values() if b.root is not None]
    count = sum(len(prior.effects) * (len(prior.effects) + 1) // 2 for prior in priors)
    if not 0 < count <= _MOST_PARAMETERS or equations.size > _MOST_UNKNOWNS:
        return None
    stored = [(L, d) for L, d in roots if L is not None]
    if len(stored) < len(roots) or sum(len(L) * d for L, d in stored) > _MOST_DENSE:
        return None
    if equations.W.nnz > 50 * equations.model.n:  # A design of markers, whose equations are full.
        return None

    def check(size: float) -> None:
        if size > min(_MOST_BYTES, memory_limit() / 8):
            raise MemoryLimitError("The factor is too large.")

    try:
        matrix = CoefficientMatrix(equations, check)
    except MemoryLimitError:
        return None
    layout = matrix.layout
    factor = _CALL + 10.0 * matrix.pattern.nnz + (np.diff(layout.starts) ** 2.0).sum()
    factor += float(layout.tail) ** 3 * (7 if roots else 1) / 80
    sweep = _CALL + 10.0 * (equations.W.nnz + equations.size) + sum(L.size * d for L, d in stored)
    period = max(round(2.5 * factor / sweep), _LEAST_PERIOD)
    return Collapsed(matrix, priors, period, total) if period <= _MOST_PERIOD else None
