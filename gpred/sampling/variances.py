"""Inverse Wishart priors on the covariance matrices, and their draws given the effects."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from gpred.covariance.base import CovarianceBlock
from gpred.engines.equations.system import Equations, System
from gpred.errors import ModelError, listing
from gpred.estimators.estimate import Problem
from gpred.linalg.dense import dot
from gpred.model.model import Model
from gpred.model.term import Term
from gpred.sampling.sweep import ChainState


@dataclass(frozen=True)
class Wishart:
    """An inverse Wishart prior (df, df·scale) on some effects of a term."""

    term: Term
    effects: np.ndarray
    parameters: np.ndarray  # The position in θ of each entry of their covariance.
    df: float
    scale: np.ndarray

    def log_density(self, sigma: np.ndarray) -> float:
        """Up to a constant."""
        power, total = self.df + len(sigma) + 1, self.df * self.scale
        if len(sigma) == 1:
            return float(-0.5 * (power * np.log(sigma) + total / sigma).item())
        return -0.5 * (power * np.linalg.slogdet(sigma)[1] + np.linalg.solve(sigma, total).trace())

    def draw(self, scatter: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """By Bartlett's decomposition."""
        d, total = len(self.effects), scatter + self.df * self.scale
        if d == 1:
            return total / rng.chisquare(self.df + count)
        bartlett = np.tril(rng.standard_normal((d, d)), -1)
        bartlett[np.diag_indices(d)] = np.sqrt(rng.chisquare(self.df + count - np.arange(d)))
        root = np.linalg.solve(bartlett, np.linalg.cholesky(total).T)
        return root.T @ root


def read_priors(
    equations: Equations,
    problem: Problem,
    given: Mapping[str, Any] | None,
    whole: Model | None = None,
) -> list[Wishart]:
    """By default ν = d + 1, flat on each correlation, and s is a twentieth of an equal share.

    A threshold trait's records are too weak to outweigh that. There a single variance is by default
    flat, as ν = −2 and s = 0 say, and ``Chains`` makes it flat in its share of the liability.
    ``whole`` is the model that θ belongs to, if the equations leave some of its terms out.
    """
    model, given = whole or equations.model, dict(given or {})
    ranks = {name: b.root.rank for name, b in equations.blocks.items() if b.root is not None}
    for name, prior in given.items():
        model.term(name, residual=True)
        if not isinstance(prior, Mapping) or set(prior) - {"df", "scale"}:
            raise ModelError(f"The prior of {name!r} should read {{'df': ν, 'scale': s}}.")
    priors = []
    for term in model.components:
        own = given.get(term.name, {})
        default = term.sigma(model.scale).diagonal() / (20 * len(model.components))
        scale = np.asarray(own.get("scale", default), dtype=float)
        scale = (
            scale if scale.ndim == 2 else np.diag(scale if scale.ndim else np.full(term.d, scale))
        )
        if scale.shape != (term.d, term.d) or (scale != scale.T).any() or not _is_definite(scale):
            raise ModelError(
                f"The prior scale of {term.name!r} must be positive, for {term.d} effects."
            )
        for effects, parameters in _independent_blocks(term, problem):
            df = float(own.get("df", len(effects) + 1))
            prior = Wishart(term, effects, parameters, df, scale[np.ix_(effects, effects)])
            if not (free := problem.free[prior.parameters]).any():
                continue
            if not free.all():
                held = [model.names[at] for at in np.unique(prior.parameters[~free])]
                raise ModelError(
                    f"Gibbs sampling draws a covariance matrix whole, but {listing(held)} is fixed "
                    "or has no records. Fix all of the matrix, or make it diagonal."
                )
            if not df > len(effects) - 1:
                raise ModelError(f"The prior of {term.name!r} needs df above {len(effects) - 1}.")
            levels = min(len(term.recorded), ranks.get(term.name, term.q))
            if model.liability is not None and len(effects) == 1 and not own and levels > 4:
                prior = replace(prior, df=-2.0, scale=np.zeros((1, 1)))
            priors.append(prior)
    return priors


def share_power(priors: list[Wishart]) -> int:
    """The power of the whole variance that makes the flat variances flat in their shares of it."""
    flat = sum(prior.df < 0 for prior in priors)
    return -(flat + 1) if flat else 0


def _independent_blocks(term: Term, problem: Problem) -> list[CovarianceBlock]:
    """A term's blocks, split where covariances are held at zero."""
    blocks = []
    for effects, at in term.blocks:
        count, groups = connected_components((problem.free | (problem.start != 0))[at])
        parts = (groups == group for group in range(count))
        blocks += [CovarianceBlock(effects[own], at[np.ix_(own, own)]) for own in parts]
    return blocks


def _is_definite(matrix: np.ndarray) -> bool:
    if not (matrix.diagonal() > 0).all():
        return False
    unit = matrix.diagonal() ** -0.5
    return bool(np.linalg.eigvalsh(matrix * np.outer(unit, unit))[0] > 0)


def describe(priors: list[Wishart]) -> list[dict[str, object]]:
    return [
        {
            "term": prior.term.name,
            "effects": [prior.term.effects[at] for at in prior.effects],
            "df": prior.df,
            "scale": prior.scale.tolist(),
        }
        for prior in priors
    ]


Tilt = Callable[[np.ndarray], float]


class VarianceDraws:
    """``tilt`` is the log of a further factor in the prior of θ."""

    def __init__(self, model: Model, priors: list[Wishart], tilt: Tilt | None = None) -> None:
        self.priors, self.residual, self._tilt = priors, model.residual, tilt
        # For each residual matrix, the units' observations, grouped by which effects they have.
        self._kinds: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
        for at, prior in enumerate(priors):
            if (term := prior.term) is self.residual:
                table = np.full(term.q * term.d, -1)
                table[term.Z.indices] = np.arange(model.n)
                table = table.reshape(-1, term.d)[:, prior.effects]
                kinds, kind = np.unique(table >= 0, axis=0, return_inverse=True)
                self._kinds[at] = [
                    (k, table[kind == i][:, k]) for i, k in enumerate(kinds) if k.any()
                ]

    def draw(self, system: System, state: ChainState, rng: np.random.Generator) -> np.ndarray:
        """The next θ. The system's loadings end up as those that go with the state's unknowns."""
        theta, scatters = system.theta.copy(), {}
        for prior in self.priors:
            if prior.term is not self.residual:
                _stretch(prior, system, state, theta, self._tilt)
        for at, prior in enumerate(self.priors):
            name = prior.term.name
            if at in self._kinds:
                scatter, count = self._residual_scatter(
                    at, system.theta[prior.parameters], state.e, rng
                )
            else:
                if name not in scatters:
                    scatters[name] = effect_scatter(system, state.x, name)
                scatter = scatters[name][0][np.ix_(prior.effects, prior.effects)]
                count = scatters[name][1]
            drawn = theta.copy()
            drawn[prior.parameters] = prior.draw(scatter, count, rng)
            if self._tilt is None or np.log(rng.random()) < self._tilt(drawn) - self._tilt(theta):
                theta = drawn
        return theta

    def _residual_scatter(
        self, at: int, sigma: np.ndarray, e: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, int]:
        """Residuals of missing traits are drawn given the others, which keeps conjugacy."""
        assert self.residual is not None
        scatter, count, e = np.zeros_like(sigma), 0, e / self.residual.Z.data
        for seen, observations in self._kinds[at]:
            table = np.empty((len(observations), len(seen)))
            table[:, seen] = e[observations]
            if not seen.all():
                slopes = np.linalg.solve(sigma[np.ix_(seen, seen)], sigma[np.ix_(seen, ~seen)])
                root = np.linalg.cholesky(
                    sigma[np.ix_(~seen, ~seen)] - sigma[np.ix_(~seen, seen)] @ slopes
                )
                table[:, ~seen] = (
                    table[:, seen] @ slopes + rng.standard_normal((len(table), len(root))) @ root.T
                )
            scatter, count = scatter + table.T @ table, count + len(table)
        return scatter, count


def _stretch(
    prior: Wishart, system: System, state: ChainState, theta: np.ndarray, tilt: Tilt | None
) -> None:
    """Metropolis moves of Σ with the effects: effect a of every level gains t times effect b.

    Given thousands of effects with few records each, Σ alone can hardly move, nor they without it.
    With the whitened effects held, the records alone decide how far t may go (Liu and Sabatti
    2000). ``theta`` is kept up to date.
    """
    term, own, rng = prior.term, prior.effects, state.rng
    block, loading = system.equations.blocks[term.name], system.loadings[term.name]
    whitened = state.x[block.span].reshape(-1, term.d)
    whitened = whitened if block.root is None else block.root.matvec(whitened)
    Z = term.Z if block.levels is None else term.Z_recorded
    pairs = product(own, own) if len(own) <= 3 else zip(own, own, strict=True)
    for a, b in pairs:
        change = np.zeros_like(whitened)
        change[:, a] = whitened[:, 0] * loading[0, 0] if term.d == 1 else dot(whitened, loading[b])
        direction = Z @ change.ravel()
        weighted = system.weigh(direction[:, None])[:, 0]
        if not (precision := weighted @ direction) > 0:
            continue
        t = (weighted @ state.e) / precision + rng.standard_normal() / np.sqrt(precision)
        moved = loading.copy()
        moved[a] += t * loading[b]
        new = theta.copy()
        new[prior.parameters] = moved[own] @ moved[own].T
        odds = prior.log_density(new[prior.parameters]) - prior.log_density(theta[prior.parameters])
        odds += 0.0 if tilt is None else tilt(new) - tilt(theta)
        if np.log(rng.random()) < odds + (a == b) * len(own) * np.log(abs(1 + t)):
            loading[a], theta[:] = moved[a], new
            state.e -= t * direction


def effect_scatter(system: System, x: np.ndarray, name: str) -> tuple[np.ndarray, int]:
    """u'K⁻¹u, and the number of levels behind it."""
    block, loading = system.equations.blocks[name], system.loadings[name]
    a = x[block.span].reshape(-1, block.term.d)
    block.prior.add(a, weighted := np.zeros_like(a))
    return loading @ (a.T @ weighted) @ loading.T, len(a)
