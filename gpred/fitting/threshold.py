"""Fitting a threshold trait: by Laplace's approximation, or by sampling its liabilities."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gpred.engines.equations.solution import EquationEngine
from gpred.engines.threshold.engine import LaplaceEngine, LaplaceState, NoMode
from gpred.engines.threshold.probit import Probit
from gpred.errors import MemoryLimitError, ModelError, listing
from gpred.estimators.estimate import Estimate, Problem
from gpred.estimators.region import Region
from gpred.fitting.error_source import StoredSolution
from gpred.fitting.heritability import VarianceShares
from gpred.fitting.inference import inverted
from gpred.fitting.options import Options
from gpred.fitting.registry import make_engine
from gpred.linalg.dense import psd_factor
from gpred.model.liability import Liability, class_codes, threshold_names
from gpred.model.model import Model
from gpred.model.term import NotPositiveDefinite
from gpred.sampling.chains import Drawn
from gpred.sampling.gibbs import run_gibbs, unconverged
from gpred.sampling.solution import SampledSolution

_STEP = 1e-3  # In standard errors, for the differences of the score.


def require_finite_effects(model: Model) -> None:
    """Random effects are held by their prior, so the fixed effects are fitted alone."""
    if not model.p:
        return
    assert model.residual is not None
    alone = replace(model, terms=(), residual=replace(model.residual, first=0), reml=False)
    try:
        with suppress(MemoryLimitError):
            LaplaceEngine(alone, 1e9).at(np.ones(1))
    except NoMode as failure:
        sizes = np.abs(failure.step[:, 0]) * abs(model.X_sparse).max(axis=0).toarray().ravel()
        names = [model.fixed.columns[at].name for at in np.flatnonzero(sizes >= 0.05 * sizes.max())]
        raise ModelError(
            f"The fixed effects {listing(names)} tell the class of some records of "
            f"{model.traits[0]!r} for certain, so their estimates are infinite. Take them out, "
            "merge levels, or make the factor random."
        ) from None


def finish_laplace(engine: LaplaceEngine, result: Estimate, free: np.ndarray, how: Options) -> None:
    """Give the estimate its standard errors, and the normal model that has the same solution."""
    state, model = result.solution, engine.model
    assert isinstance(state, LaplaceState)
    slopes, information = state.by_cuts
    root = np.linalg.inv(np.linalg.cholesky(information)).T
    slopes = engine.equations.fixed_effects(slopes) @ root
    intercept = np.array([column.term == "Intercept" for column in model.fixed.columns], dtype=bool)
    spread = np.vstack([np.zeros(len(root)), root]) - slopes[intercept].sum(axis=0)
    errors = np.sqrt((spread**2).sum(axis=1) + state.fixed_variances()[intercept].sum())
    weights = state.probit.weights
    working = state.system.design(state.x)[:, 0] + state.Py / weights
    fitted = model.with_liability(Liability(state.cuts, working, errors, slopes), weights)
    result.covariance = _covariance(engine, state, free)
    result.solution = StoredSolution(
        fitted,
        state.theta,
        state.beta,
        state.Py,
        lambda: make_engine("sparse", fitted, how).solve(state.theta),
    )


def _covariance(engine: LaplaceEngine, state: LaplaceState, free: np.ndarray) -> np.ndarray:
    """From the likelihood's own curvature. The average information holds the weights still."""
    theta, region = state.theta, Region(engine.model, free)
    if not free.any() or not region.directions(theta / region.scale, reported=True).size:
        return np.zeros((len(theta), len(theta)))
    if (rough := inverted(state.average_information, region, theta)) is None:
        return np.where(np.outer(free, free), np.nan, 0.0)
    moving = rough.diagonal() > 0
    root = psd_factor(rough[np.ix_(moving, moving)])
    basis = np.zeros((len(theta), root.shape[1]))
    basis[moving] = root
    with suppress(NotPositiveDefinite, np.linalg.LinAlgError):  # Beside a boundary.
        changes = [
            engine.at(theta - _STEP * own).score - engine.at(theta + _STEP * own).score
            for own in basis.T
        ]
        curvature = np.array(changes) @ basis / (2 * _STEP)
        root = np.linalg.solve(np.linalg.cholesky((curvature + curvature.T) / 2), basis.T)
        return root.T @ root
    return rough


def by_gibbs(engine: EquationEngine, problem: Problem, options: Options) -> Estimate:
    model, sampler = engine.model, options.sampling
    result, drawn = run_gibbs(engine, problem, sampler, total_variance(model, problem.start))
    fitted = sampled_liability(model, result, drawn)
    result.solution = SampledSolution(
        fitted,
        result.theta,
        drawn.moments,
        True,
        lambda: make_engine(engine.name, fitted, options).solve(result.theta),
    )
    return result


def sampled_liability(model: Model, result: Estimate, drawn: Drawn) -> Model:
    """The model with its thresholds. The estimate is told if those did not converge."""
    cuts, shown = (
        drawn.cuts[..., :-1].mean(axis=(0, 1)),
        drawn.cuts[..., :-1] - drawn.cuts[..., -1:],
    )
    moving = np.ptp(shown, axis=(0, 1)) > 0
    result.warnings += unconverged(
        shown[..., moving], np.array(threshold_names(model.response))[moving]
    )
    result.converged = not result.warnings
    means = result.solution
    eta = sum((t.Z @ means.effects(t).ravel() for t in model.terms), model.X @ means.beta)
    # With these records and weights the normal model's Py is the mean residual of the liabilities.
    weights = Probit(class_codes(model.response), cuts, eta).weights.clip(min=1e-4)
    working, errors = eta + drawn.residuals / weights, shown.std(axis=(0, 1), ddof=1)
    return model.with_liability(
        Liability(cuts, working, errors, np.zeros((model.p, 0)), shown), weights
    )


def total_variance(model: Model, start: np.ndarray) -> Callable[[np.ndarray], float]:
    """It is linear in all that a sampler draws."""
    shares = VarianceShares(model, by_environment=False)
    totals = [shares.variances(theta)[0].sum() for theta in (start, *start + np.eye(len(start)))]
    slopes = np.subtract(totals[1:], totals[0])
    return lambda theta: float(totals[0] + slopes @ (theta - start))
