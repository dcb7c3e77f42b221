"""Expectation-maximisation, plain and accelerated.

With u = La, the update on the mixed model equations is Σ ← (â'â + tr Cᵃᵃ)/q. That equals
Σ + (2/q) Σ (∂ℓ/∂Σ) Σ, which needs no K⁻¹ and which every engine can give.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from gpred.engines.base import Engine, State
from gpred.errors import ModelError
from gpred.estimators.ascent import Ascent
from gpred.estimators.estimate import Estimate, Problem
from gpred.estimators.quadratic import pair_products
from gpred.model.model import Model
from gpred.model.term import Term


def expectation_maximisation(engine: Engine, problem: Problem, accelerate: bool = True) -> Estimate:
    if (problem.free & engine.model.is_variance & (problem.start <= 0)).any():
        raise ModelError("EM cannot leave a variance of zero. Start each above zero.")
    ascent, update = Ascent(engine, problem), Update(engine.model, problem.free)
    limit = problem.max_iterations or 5000
    while problem.free.any():
        state = ascent.state
        if accelerate and ascent.iterations >= min(3, limit):
            break
        distance = ascent.propose(state.average_information)[1]
        if distance < ascent.tolerance or ascent.iterations >= limit:
            return ascent.finish(distance < ascent.tolerance, distance)
        if not ascent.step_to(state.theta + update.metric(state.theta) @ state.score):
            return ascent.finish(distance < 1e-3, distance, stuck=True)
    curvature = _QuasiNewton(update, problem.free)
    return ascent.climb(curvature, 1000, measure=lambda state: state.average_information)


class Update:
    """The EM step."""

    def __init__(self, model: Model, free: np.ndarray) -> None:
        self.free, self.scale = free, model.scale
        self.blocks = model.blocks
        self.sizes = [
            _complete_size(model, t, own) for t in model.components for own, _ in t.blocks
        ]

    def metric(self, theta: np.ndarray) -> np.ndarray:
        """The inverse information of the complete data; times the score, it is the EM step."""
        x, J = theta / self.scale, np.zeros((len(theta), len(theta)))
        for block, size in zip(self.blocks, self.sizes, strict=True):
            a, b = np.triu_indices(len(block))
            J[np.ix_(block[a, b], block[a, b])] = pair_products(x[block], a, b) / size
        if (held := ~self.free).any():
            J -= J[:, held] @ np.linalg.pinv(J[np.ix_(held, held)], hermitian=True) @ J[held]
            J[held] = J[:, held] = 0
        return J * self.scale * self.scale[:, None]


def _complete_size(model: Model, term: Term, effects: np.ndarray) -> int:
    """How many independent effects stand behind a covariance: at least the rank of its kernel."""
    levels = term.q
    if sparse.issparse(term.Z):
        level, effect = np.divmod(term.Z.indices, term.d)
        levels = len(np.unique(level[np.isin(effect, effects)]))
    return max(min(levels, term.kernel.rank_bound(), model.n * len(effects)), 1)


class _QuasiNewton:
    """EM's own curvature, less the missing information that successive scores reveal (BFGS).

    Plain EM slows to nothing as a variance nears zero. These steps keep their length, so they reach
    the boundary, and can leave it.
    """

    def __init__(self, update: Update, free: np.ndarray) -> None:
        self._update, self._free = update, free
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def __call__(self, state: State) -> np.ndarray:
        last, self._last = self._last, (state.theta, state.score)
        if last is None:
            scales = np.outer(self._update.scale, self._update.scale)
            metric = self._update.metric(state.theta) / scales
            self._H = np.linalg.inv(metric + np.diag(np.where(self._free, 1e-12, 1.0))) / scales
            return self._H
        step, change = state.theta - last[0], (last[1] - state.score) * self._free
        pull = self._H @ step
        if (length := step @ pull) > 0:
            if (bend := step @ change) < 0.1 * length:  # Powell's damping keeps H definite.
                share = 0.9 * length / (length - bend)
                change = share * change + (1 - share) * pull
            self._H = (
                self._H + np.outer(change, change / (step @ change)) - np.outer(pull, pull / length)
            )
        # Beside a singular covariance matrix EM's curvature is so uneven that rounding can leave
        # it indefinite, and its steps would then go nowhere.
        if lapack.dpotrf(self._H[np.ix_(self._free, self._free)])[1]:
            self._H = state.average_information
        return self._H
