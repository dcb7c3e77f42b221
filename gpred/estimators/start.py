"""Starting values, and the user's values by name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from gpred.engines.base import Engine, NotPositiveDefinite
from gpred.engines.dense import DenseEngine, DenseState
from gpred.errors import ModelError, nearest
from gpred.estimators.estimate import Problem
from gpred.estimators.quadratic import solve_definite
from gpred.estimators.region import Region, covariance_blocks
from gpred.model.model import Model
from gpred.model.term import Term


def named_values(model: Model, given: Any, what: str) -> np.ndarray:
    """θ with NaN for what is not given: by parameter, by term (a matrix), or all in order."""
    theta = np.full(len(model.is_variance), np.nan)
    if given is None:
        return theta
    if isinstance(given, pd.DataFrame) and "estimate" in given:
        given = given["estimate"]
    if not isinstance(given, Mapping | pd.Series):
        if np.shape(given) != theta.shape:
            raise ModelError(
                f"{what} needs names, or a value for each of {', '.join(model.names)}."
            )
        given = dict(zip(model.names, given, strict=True))
    terms = {term.name: term for term in model.components}
    for name, value in given.items():
        if name not in model.names and name not in terms:
            options = dict.fromkeys([*model.names, *terms])
            raise ModelError(
                f"{what} names {name!r}, which the model lacks. {nearest(name, options)}"
            )
        at: Any
        try:
            if name in model.names:
                theta[at := model.names.index(str(name))] = np.asarray(value, dtype=float).item()
            else:
                theta[at := terms[name].parameters] = _matrix(terms[name], value)
        except (TypeError, ValueError, KeyError) as error:
            raise ModelError(f"{what} has no usable value for {name!r}: {error}") from None
        if not np.isfinite(theta[at]).all():
            raise ModelError(f"{what} gives {name!r} a value that is not a finite number.")
    return theta


def _matrix(term: Term, value: Any) -> np.ndarray:
    if isinstance(value, pd.DataFrame):
        value = value.rename(index=str, columns=str).loc[list(term.effects), list(term.effects)]
    sigma = np.asarray(value, dtype=float)
    sigma = np.diag(sigma) if sigma.ndim == 1 else sigma
    if sigma.shape != term.pattern.shape or not np.allclose(sigma, sigma.T, atol=0):
        raise ValueError(f"it needs a symmetric matrix for {', '.join(term.effects)}.")
    if sigma[term.pattern < 0].any():
        raise ValueError("it has a covariance where the model has none.")
    return term.from_sigma(sigma)


def complete(model: Model, given: np.ndarray, constrain: bool) -> np.ndarray:
    """Fill in what is not given, with an equal share of the variance for each term."""
    unknown = np.isnan(given)
    if unknown.all():
        return model.is_variance * model.scale / len(model.components)
    x = np.where(unknown, model.is_variance / len(model.components), given / model.scale)
    for block in covariance_blocks(model) if constrain else []:
        if unknown[block].all():
            continue
        open_variances = block.diagonal()[unknown[block.diagonal()]]
        for _ in range(40 if len(open_variances) else 0):
            live = x[block.diagonal()] != 0
            if np.linalg.eigvalsh(x[block][np.ix_(live, live)])[0] > 1e-3:
                break
            x[open_variances] *= 1.5
        values = np.linalg.eigvalsh(x[block])
        if values[0] < -1e-9 * abs(values[-1]):
            name = model.names[block[0, 0]].split("[")[0]
            raise ModelError(
                f"The values given for {name!r} are no covariance: a variance is negative, or a "
                "correlation is beyond ±1."
            )
    return np.where(unknown, x * model.scale, given)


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
