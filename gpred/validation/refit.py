"""One fold's fit, by plain refitting or in closed form at given variances."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve, lstsq

from gpred.engines.base import Solution
from gpred.engines.spectral.cache import shared_spectra
from gpred.fitting.estimation import Outcome, estimate
from gpred.fitting.options import Options
from gpred.model.model import Model


@dataclass(frozen=True)
class Fold:
    """Observations are positions in the whole model."""

    train: np.ndarray
    test: np.ndarray
    model: Model  # Of the training observations alone.
    kept: np.ndarray  # The fixed effects that those can estimate.


@dataclass(frozen=True)
class FoldFit:
    theta: np.ndarray
    beta: np.ndarray  # Less the offset of the fold's model.
    random: np.ndarray  # The GEBV of each tested observation, and then its other random effects.
    converged: bool
    boundary: bool
    cuts: np.ndarray | None = None  # The thresholds of a threshold trait.


def _tested_parts(whole: Model, fold: Fold, effects: list[np.ndarray]) -> np.ndarray:
    parts = np.zeros((2, len(fold.test)))
    for term, u in zip(whole.terms, effects, strict=True):
        Z, own = term.Z[fold.test], term.genetic_effects
        if (
            not (term.covariance.is_unstructured or term.is_error)
            and term.coding
            and term.coding.by
        ):
            # A new environment has no loadings, and is predicted as the mean of the known ones.
            table = u.reshape(term.q, len(term.coding.traits) or 1, len(term.coding.by_levels), -1)
            known = table.any(axis=0)
            mean = table.sum(axis=2, keepdims=True) / np.maximum(
                known.sum(axis=1, keepdims=True), 1
            )
            u = np.where(known, table, mean)
            u = u.reshape(term.q, term.d)
        parts += [Z @ (u * own).ravel(), Z @ (u * ~own).ravel()]
    return parts


def refit(whole: Model, fold: Fold, options: Options) -> FoldFit:
    """From the training records alone: not even the start has seen the others."""
    with shared_spectra(None):  # A fold's own decomposition serves nothing else.
        result = estimate(fold.model, options, check=False).estimate
    solution, liability = result.solution, result.solution.model.liability
    parts = _tested_parts(whole, fold, [solution.effects(own) for own in fold.model.terms])
    beta = solution.beta + (solution.model.fixed.offset - fold.model.fixed.offset)
    flags = result.converged, bool(result.boundary.any())
    return FoldFit(result.theta, beta, parts, *flags, None if liability is None else liability.cuts)


def at_given_variances(whole: Model, fold: Fold, options: Options, overall: Outcome) -> FoldFit:
    """The held-out errors are (P_ff)⁻¹(Py)_f, so the fit to all records serves every fold."""
    known, solution = overall.estimate, overall.estimate.solution
    hidden = np.setdiff1d(np.arange(whole.n), fold.train)
    direct = overall.engine != "iterative" and not sparse.issparse(whole.X)
    direct, cuts = direct and whole.liability is None, None
    if direct and fold.kept.all() and len(hidden) * whole.n < 5e7:
        beta, parts = _closed_form(solution, fold, hidden)
    else:
        # Laplace's approximation would not give the solutions that a sampled threshold fit has.
        method = "auto" if whole.liability is None else options.method
        plain = refit(whole, fold, replace(options, fix=solution.theta, method=method))
        beta, parts, cuts = plain.beta, plain.random, plain.cuts
    return FoldFit(known.theta, beta, parts, known.converged, bool(known.boundary.any()), cuts)


def _closed_form(
    solution: Solution, fold: Fold, hidden: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    model, theta = solution.model, solution.theta
    units = np.zeros((model.n, len(hidden)))
    units[hidden, np.arange(len(hidden))] = 1.0
    columns = solution.project(units)
    Py = solution.Py - columns @ cho_solve(cho_factor(columns[hidden]), solution.Py[hidden])
    left = fold.model.y - model.covariance_times(Py, theta)[fold.train]  # y − VPy is exactly Xb.
    norms = np.linalg.norm(fold.model.X_dense, axis=0)
    beta = lstsq(fold.model.X_dense / norms, left)[0] / norms
    effects = [term.effects_given(Py, theta) for term in model.terms]
    return beta, _tested_parts(model, fold, effects)
