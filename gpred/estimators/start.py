"""Starting values: from a grid, from moments, or from first steps in single precision."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from gpred.engines.base import Engine
from gpred.engines.dense.engine import DenseEngine, DenseState
from gpred.errors import ModelError
from gpred.estimators.estimate import Problem
from gpred.estimators.quadratic import solve_definite
from gpred.estimators.region import Region
from gpred.model.model import Model
from gpred.model.term import NotPositiveDefinite


def from_grid(engine: Engine, grid: Sequence[float]) -> np.ndarray:
    """For two components, the best of these shares of the first."""
    if len(engine.model.names) != 2 or not len(grid) or not all(0 <= g <= 1 for g in grid):
        raise ModelError("A starting grid is for two components, and holds shares from 0 to 1.")
    return _best(engine, np.array([(share, 1 - share) for share in grid]))


def from_lattice(engine: Engine) -> np.ndarray:
    """The best of a coarse lattice of shares. Small designs can have more than one optimum."""
    k = len(engine.model.names)
    steps = {2: 12, 3: 6, 4: 4}.get(k, 3)
    points = np.array([p for p in product(range(steps + 1), repeat=k) if sum(p) == steps])
    return _best(engine, (points / steps) ** 2 + 0.005)


def from_moments(engine: Engine, default: np.ndarray) -> np.ndarray:
    """The method of moments, kept clear of zero, from where a variance climbs slowly."""
    if (moments := engine.moments()) is None:
        return default
    shares = solve_definite(*moments) / engine.model.scale
    least = np.append(np.full(len(shares) - 1, 0.02), 0.1)
    return (
        np.minimum(np.maximum(shares, least), 2) * engine.model.scale
        if np.isfinite(shares).all()
        else default
    )


def by_environment(model: Model, default: np.ndarray) -> np.ndarray:
    """Half of each trial's own spread for its residual. Trials can differ tenfold in that."""
    residual, theta = model.residual, default.copy()
    if residual is not None and len(residual.blocks) == residual.d and residual.single:
        effect = residual.Z.indices % residual.d
        squares, counts = (
            np.bincount(effect, w, residual.d) for w in ((model.y / residual.Z.data) ** 2, None)
        )
        own = default[residual.parameters]
        theta[residual.parameters] = np.where(
            counts > 10, np.maximum(0.5 * squares / np.maximum(counts, 1), 1e-3 * own), own
        )
    return theta


def by_cheap_steps(engine: DenseEngine, problem: Problem) -> Problem:
    """Take the first steps of a large dense fit with rough derivatives, at a fraction of the cost.

    Single precision halves the work. With several terms the traces are sampled at first, which
    spares the inverse; with one, the inverse of the factor is cheap and gets much nearer.
    """
    region = Region(engine.model, np.ones(len(problem.start), dtype=bool))
    for sampled in (True, False) if len(engine.model.terms) > 1 else (False,):
        for _ in range(3):
            if (found := _rough_derivatives(engine, problem.start, sampled)) is None:
                return problem
            target, distance = region.step(problem.start, *found, 0.0, False)
            start = np.maximum(target, 2e-3 * region.scale)
            earlier = None if sampled else (problem.start, *found)
            problem = replace(problem, start=start, earlier=earlier)
            if (start != target).any():
                return problem
            if distance < (3 if sampled else 0.1):
                break
    return problem


def _rough_derivatives(
    engine: DenseEngine, theta: np.ndarray, sampled: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """The score and an information matrix; None where single precision cannot hold V."""
    if not 1e-25 < engine.model.scale[-1] < 1e25:
        return None
    try:
        state = DenseState(engine, theta, np.float32)
    except NotPositiveDefinite:
        return None
    found = state.sampled_derivatives() if sampled else (state.score, state.average_information)
    return found if all(np.isfinite(each).all() for each in found) else None


def _best(engine: Engine, shares: np.ndarray) -> np.ndarray:
    """Each at its best scale, which has a closed form."""
    model, best, highest = engine.model, None, -np.inf
    rank = model.n - model.p * model.reml
    for theta in shares * model.scale:
        try:
            state = engine.at(theta)
        except NotPositiveDefinite:
            continue
        factor = float((state.Py * model.y).sum()) / rank
        loglik = state.loglik - 0.5 * rank * (np.log(factor) + 1 - factor)
        if loglik > highest:
            best, highest = theta * factor, loglik
    return model.scale / len(model.scale) if best is None else best
