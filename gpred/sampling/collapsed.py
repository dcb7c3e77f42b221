"""Moves of the variances with every effect integrated out, where a sparse factor is affordable.

Given the effects, the variances can only creep: two terms that explain the same records, as an
animal's and its permanent effect do, take hundreds of rounds to trade places. Every few rounds the
variances therefore leap, by the Metropolis rule on the restricted likelihood, to a point drawn
from a picture of their posterior. All the effects are then drawn afresh, jointly.

Where leaps are cheap and often accepted, they take over: each then needs one factor and not two,
since the variances have not moved since the last.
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
from gpred.sampling.variances import Wishart, share_power

_TRIES, _DF = 3, 6  # The proposals in one leap, and the degrees of freedom of their t distribution.
_FIRST_PICTURE = 64  # The round. The picture is redrawn each time that the rounds have doubled.
_LEAST_PERIOD, _MOST_PERIOD = 5, 200
_CHEAP_PERIOD, _OFTEN = 8, 0.4  # Leaps take over up to this period, from this share accepted.
_STEADY_PERIOD, _PLAIN_PERIOD = 2, 20  # The rounds between leaps then, and between other draws.
_MOST_UNKNOWNS, _MOST_DENSE, _MOST_BYTES = 200_000, 1500, 2e8
_MOST_PARAMETERS = 24  # With more, hardly any proposal is accepted.
_CALL = 2e5  # What the interpreter adds to a sweep or a factorisation, in operations.


class _Point(NamedTuple):
    system: System
    factor: Cholesky
    stretch: float  # What the liabilities of a threshold trait are multiplied by.
    loglik: float


class Memory(NamedTuple):
    """What one chain has learnt. These are arrays, so that a checkpoint holds them."""

    sums: np.ndarray  # The cross-products of 1 and the roots, since the last picture.
    picture: np.ndarray  # Their means over the stretch before.
    counts: np.ndarray  # The proposals since then, those accepted, and whether leaps took over.
    last: np.ndarray  # The θ of the last leap, and then its log-likelihood.


class Collapsed:
    """``total`` gives a threshold trait's variance at θ. Its liabilities keep in step with that."""

    def __init__(
        self,
        matrix: CoefficientMatrix,
        priors: list[Wishart],
        period: int,
        total: Callable[[np.ndarray], float] | None,
    ) -> None:
        self._matrix, self._priors, self._period, self._total = matrix, priors, period, total
        self._lower = [np.tril_indices(len(prior.effects)) for prior in priors]
        self._ends = np.cumsum([len(rows) for rows, _ in self._lower])

    def memory(self, theta: np.ndarray) -> Memory:
        sums, picture = np.zeros((2, self._ends[-1] + 1, self._ends[-1] + 1))
        return Memory(sums, picture, np.zeros(3), np.zeros(len(theta) + 1))

    def holds(self, memory: Memory, done: int) -> bool:
        """Whether this round leaves the variances to the leaps. Some never do, for the tails."""
        return bool(memory.counts[2] and done % _PLAIN_PERIOD)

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

    def _observe(self, memory: Memory, theta: np.ndarray, done: int) -> None:
        """Changes that grow ever rarer leave the posterior as it is (Chimisov et al. 2018)."""
        row = np.append(1.0, self._roots(theta))
        memory.sums[...] += np.outer(row, row)
        if done >= _FIRST_PICTURE // 2 and not done & (done - 1):
            memory.picture[...] = memory.sums / memory.sums[0, 0] * (done >= _FIRST_PICTURE)
            cheap = self._total is None and self._period <= _CHEAP_PERIOD
            memory.counts[:] = 0, 0, cheap and memory.counts[1] > _OFTEN * memory.counts[0]
            memory.sums[...] = 0.0

    def leap(
        self, memory: Memory, theta: np.ndarray, state: ChainState, done: int
    ) -> np.ndarray | None:
        """Called in every round. If θ moves, the new one, with the state's effects drawn there."""
        steady, mean, rng = memory.counts[2], memory.picture[0, 1:], state.rng
        try:
            self._observe(memory, theta, done)
            if done % (_STEADY_PERIOD if steady else self._period) or not memory.picture[0, 0]:
                return None
            root = np.linalg.cholesky(memory.picture[1:, 1:] - np.outer(mean, mean))
            if self._total is not None or (memory.last[:-1] != theta).any():
                memory.last[:] = *theta, self._at(theta, theta, state).loglik
            start = self._roots(theta)
            noise = solve_triangular(root, start - mean, lower=True, check_finite=False)
            weight = memory.last[-1] + self._from_roots(start, theta)[1] - _log_t(noise)
        except (LinAlgError, NotPositiveDefinite):  # A covariance matrix is all but singular.
            return None
        here = None
        for _ in range(1 if steady else _TRIES):
            memory.counts[0] += 1
            noise = rng.standard_normal(len(mean)) * np.sqrt(_DF / rng.chisquare(_DF))
            try:
                proposed, prior = self._from_roots(mean + root @ noise, theta)
                there = self._at(proposed, theta, state)
            except (LinAlgError, NotPositiveDefinite):
                continue
            if np.log(rng.random()) < (theirs := there.loglik + prior - _log_t(noise)) - weight:
                here, weight, memory.last[:] = there, theirs, (*proposed, there.loglik)
                memory.counts[1] += 1
        return None if here is None else self._land(here, state)

    def _land(self, point: _Point, state: ChainState) -> np.ndarray:
        system = point.system
        if self._total is not None:
            state.y *= point.stretch
            state.cuts *= point.stretch
        prior, data = draw_data(system, state.rng, 1)
        state.x = prior + point.factor.solve(system.rhs(state.y[:, None] - data))
        state.e = state.y - system.design(state.x)[:, 0]
        return system.theta

    def _at(self, theta: np.ndarray, start: np.ndarray, state: ChainState) -> _Point:
        """The restricted likelihood, up to a constant, of the data as they are at ``start``."""
        matrix, model = self._matrix, self._matrix.equations.model
        system = system_at(matrix.equations, theta)
        factor = matrix.factorise(matrix.data_part(system))
        rhs = system.rhs(y := state.y[:, None])
        squares = float((y * system.weigh(y)).sum() - (rhs * factor.solve(rhs)).sum())
        ratio = 1.0 if self._total is None else self._total(theta) / self._total(start)
        deviance = system.log_det_R + factor.log_determinant + ratio * squares
        deviance -= (model.n - model.p + 2 * share_power(self._priors)) * np.log(ratio)
        return _Point(system, factor, ratio**0.5, -0.5 * deviance)


def _log_t(noise: np.ndarray) -> float:
    return -0.5 * (_DF + len(noise)) * float(np.log1p(noise @ noise / _DF))


def collapsed_moves(
    equations: Equations, priors: list[Wishart], total: Callable[[np.ndarray], float] | None
) -> Collapsed | None:
    """The moves, spaced by what a factor costs beside a sweep; None if too costly.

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
