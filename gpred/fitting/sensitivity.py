"""How the error variance of a best linear estimate changes with the variance parameters.

An estimate h'y of t'u has the error Σ (t − Z'h)'u over the terms and the residual. Since h is the
best, its own change adds nothing, and the derivatives are those of the terms' covariances alone.
"""

import numpy as np

from gpred.engines.base import Solution
from gpred.model.model import Model
from gpred.model.targets import Target


def error_slopes(
    solution: Solution, weights: np.ndarray, target: Target, free: np.ndarray, pairs: bool = False
) -> np.ndarray:
    """The error variance of each column of weights, and then its derivative by each free parameter.

    With ``pairs``, each is the matrix of covariances among the columns.
    """
    theta, count = solution.theta, weights.shape[1]
    out = np.zeros((1 + free.sum(), count, count) if pairs else (1 + free.sum(), count))
    place = np.cumsum(free)
    for term in solution.model.components:
        left = term.Z.T @ weights
        if term.name in target:
            left -= target[term.name].T.toarray()
        related = term.kernel.matvec(left.reshape(term.q, -1))
        related = related.reshape(term.q, term.d, count).swapaxes(0, 1).reshape(term.d, -1)
        left = left.reshape(term.q, term.d, count).swapaxes(0, 1).reshape(-1, count)
        own = free[term.parameters]
        matrices = [term.sigma(theta), *term.jacobian(theta)[own]]
        for at, matrix in zip([0, *place[term.parameters[own]]], matrices, strict=True):
            right = (matrix @ related).reshape(-1, count)
            out[at] += left.T @ right if pairs else np.einsum("ij,ij->j", left, right)
    return out


def batch_size(model: Model) -> int:
    """How many columns ``error_slopes`` should take at a time."""
    return max(2**23 // max(model.n, *(term.Z.shape[1] for term in model.components)), 1)
