"""EMMA: a global search over one variance ratio, after an eigendecomposition (Kang et al. 2008).

With several kernels, the search runs inside an ascent on their weights: each set of weights is one
kernel, decomposed anew.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy.linalg import LinAlgError, eigh

from gpred._resources import require_memory
from gpred.engines.base import Engine, State
from gpred.engines.dense.engine import DenseEngine
from gpred.engines.spectral.engine import SpectralEngine
from gpred.engines.spectral.profile import Point, RatioProfile
from gpred.estimators.ascent import FLOOR, Ascent
from gpred.estimators.estimate import Estimate, Problem
from gpred.estimators.newton import Corrected, average_information
from gpred.linalg.dense import dot, gram
from gpred.model.term import NotPositiveDefinite

# Even in the logarithm of the ratio, and both ends.
GRID = np.concatenate([[0.0], 1 / (1 + np.exp(-np.linspace(-12, 12, 49))), [1.0]])


def search(at: Callable[[float], Point], grid: np.ndarray = GRID) -> Point:
    """The highest local maximum: at an end, or where the slope changes sign between grid points."""
    from scipy.optimize import brentq

    seen: dict[float, Point] = {}

    def slope(share: float) -> float:
        if share not in seen:
            seen[share] = at(share)
        return seen[share].slope

    rising = [bool(slope(share) > 0) for share in grid]
    peaks = [grid[0]] * (not rising[0]) + [grid[-1]] * rising[-1]
    for low, high, up, still_up in zip(grid, grid[1:], rising, rising[1:], strict=False):
        if up and not still_up:
            peaks.append(brentq(slope, low, high, xtol=1e-14, rtol=1e-10))
            slope(peaks[-1])
    # An infinite likelihood at a singular V is no estimate, unless there is nothing else.
    return max((seen[share] for share in peaks), key=lambda peak: (not peak.singular, peak.loglik))


def emma(engine: Engine, problem: Problem) -> Estimate:
    if not problem.free.any():
        return Ascent(engine, problem).finish(True)
    if isinstance(engine, SpectralEngine):
        theta, singular = _one_kernel(engine, problem)
        if singular and problem.free[1]:  # No optimum: stop at the floor, as every method does.
            theta[1] = FLOOR * engine.model.scale[1]
            return average_information(engine, replace(problem, start=theta))
        return Ascent(engine, replace(problem, start=theta)).finish(True)
    assert isinstance(engine, DenseEngine)
    require_memory(48.0 * engine.model.n**2, "EMMA with several kernels", "Use method='ai'.")
    ascent = Ascent(engine, problem, lambda theta: _best_ratio(engine, theta, problem.free))
    return ascent.climb(Corrected(ascent), 200)


def _one_kernel(engine: SpectralEngine, problem: Problem) -> tuple[np.ndarray, bool]:
    start, free = problem.start, problem.free
    # A variance held at zero leaves only the scale of the other.
    zero = ~free & (start == 0)
    held: Literal["a", "b"] | None = None if (free | zero).all() else "b" if free[0] else "a"
    unit = np.array([1 / engine.mean_value, 1.0])
    if held:
        unit *= (start / unit)[~free]
    a, b = engine.values * unit[0], np.full(len(engine.values), unit[1])
    ratio = RatioProfile(
        a / unit[1],
        b / unit[1],
        engine.counts,
        engine.X,
        engine.Y[:, 0] / unit[1] ** 0.5,
        engine.model.reml,
        held,
    )
    best = ratio.at(float(free[0])) if zero.any() else search(ratio.at)
    return np.where(free, unit * (best.alpha, best.beta), start), best.singular


def _best_ratio(engine: DenseEngine, theta: np.ndarray, free: np.ndarray) -> State:
    """The best multiple of the free random terms, against the residual and whatever is fixed."""
    model = engine.model
    moving = free & (np.arange(len(theta)) < len(theta) - 1)
    if not theta[moving].any() or not theta[~moving].any():
        return engine.at(theta)
    A, V = engine.covariance(theta * moving), engine.covariance(theta)
    V += gram(engine.filling(theta, V.diagonal()))
    try:
        shares, vectors = eigh(A, V, lower=False, overwrite_a=True, overwrite_b=True, driver="gvd")
    except LinAlgError:
        raise NotPositiveDefinite from None
    shares = np.clip(shares, 0, 1)
    scaled = not theta[~free].any()
    X, y = dot(vectors.T, engine.Q), dot(vectors.T, model.y)
    ratio = RatioProfile(
        shares, 1 - shares, np.ones(model.n), X, y, model.reml, None if scaled else "b"
    )
    best = search(ratio.at, GRID[:-1])
    # A residual of zero is left to the ascent, which knows whether V can take it.
    if best.beta < 1e-4 * best.alpha:
        return engine.at(theta)
    return engine.at(np.where(free, theta * np.where(moving, best.alpha, best.beta), theta))
