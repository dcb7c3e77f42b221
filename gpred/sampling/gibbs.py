"""Gibbs sampling of the variances and effects, and of the prediction errors at given variances."""

from collections.abc import Callable

import numpy as np

from gpred.engines.base import Solution
from gpred.engines.equations.solution import EquationEngine
from gpred.errors import listing
from gpred.estimators.estimate import Estimate, Problem
from gpred.model.model import Model
from gpred.sampling.chains import Chains, Drawn, effect_sampler
from gpred.sampling.diagnostics import effective_size, split_rhat
from gpred.sampling.settings import DRAWS, Sampler
from gpred.sampling.solution import SampledSolution
from gpred.sampling.variances import describe, read_priors

_HIGHEST_RHAT, _LEAST_SIZE = 1.05, 100


def gibbs(engine: EquationEngine, problem: Problem, sampler: Sampler) -> Estimate:
    return run_gibbs(engine, problem, sampler)[0]


def run_gibbs(
    engine: EquationEngine,
    problem: Problem,
    sampler: Sampler,
    total: Callable[[np.ndarray], float] | None = None,
) -> tuple[Estimate, Drawn]:
    """``total`` is that of ``Chains``, for a threshold trait."""
    model = engine.model
    priors, count = read_priors(engine.equations, problem, sampler.priors), sampler.draws or DRAWS
    plan, run = effect_sampler(engine, sampler.scheme), (sampler, count, sampler.burn_in)
    drawn = Chains(plan, model.y, problem.start, priors, *run, problem.on_iteration, total).run()

    def solution(theta: np.ndarray) -> Solution:
        return SampledSolution(model, theta, drawn.moments, True, lambda: engine.solve(theta))

    return estimate_of(model, problem, sampler, drawn, solution, describe(priors)), drawn


def estimate_of(
    model: Model,
    problem: Problem,
    sampler: Sampler,
    drawn: Drawn,
    solution: Callable[[np.ndarray], Solution],
    priors: list[dict[str, object]],
) -> Estimate:
    draws, count = drawn.thetas, drawn.thetas.shape[1]
    flat = draws.reshape(-1, len(problem.start))
    theta = np.where(problem.free, flat.mean(axis=0), problem.start)
    warnings = unconverged(draws[..., problem.free], np.array(model.names)[problem.free])
    rounds = sampler.burn_in + sampler.thin * (1 + np.arange(count))
    settings = {"scheme": sampler.scheme, "chains": sampler.chains, "draws": count}
    settings |= {"burn_in": sampler.burn_in, "thin": sampler.thin, "seed": sampler.seed}
    return Estimate(
        theta=theta,
        solution=solution(theta),
        converged=not warnings,
        boundary=np.zeros(len(theta), dtype=bool),
        loglik=np.nan,
        trace=[(int(at), np.nan, values) for at, values in zip(rounds, draws[0], strict=True)],
        covariance=np.atleast_2d(np.cov(flat.T)) * np.outer(problem.free, problem.free),
        warnings=warnings,
        monte_carlo_error=flat.std(axis=0) / np.sqrt(effective_size(draws)),
        draws=draws,
        details={**settings, "priors": priors},
    )


def unconverged(draws: np.ndarray, names: np.ndarray) -> list[str]:
    """A warning, if the chains of any of these quantities cannot be trusted."""
    if not len(names):
        return []
    rhat, size = split_rhat(draws), effective_size(draws)
    if not (poor := ~((rhat <= _HIGHEST_RHAT) & (size >= _LEAST_SIZE))).any():
        return []
    return [
        f"The chains did not converge for {listing(names[poor])}: R-hat is up to "
        f"{np.nanmax(rhat):.3f} and the effective sample size as low as {np.nanmin(size):.0f}, "
        f"where at most {_HIGHEST_RHAT} and at least {_LEAST_SIZE} are wanted. Raise draws or thin."
    ]


def sample_errors(engine: EquationEngine, solution: Solution, sampler: Sampler) -> SampledSolution:
    """Elements of the inverse as Harville (1999) gets them: with y = 0, draws are N(0, C⁻¹)."""
    model, blocks = engine.model, engine.equations.blocks.values()
    # A root that is never stored can only be multiplied by, which the blocked scheme cannot use.
    unstored = any(b.root is not None and b.root.matrix is None for b in blocks)
    scheme = "single-pass" if unstored else sampler.scheme
    size = engine.equations.size + model.n
    if scheme == "blocked":
        count = int(np.clip(2e9 / size, 500, 5000))
        burn_in = min(sampler.burn_in, int(4e8 / size) + 100)
    else:
        count, burn_in = int(np.clip(2e7 / size, 50, 2000)), 0
    plan, zeros = effect_sampler(engine, scheme), np.zeros(model.n)
    drawn = Chains(plan, zeros, solution.theta, [], sampler, sampler.draws or count, burn_in).run()
    return SampledSolution(model, solution.theta, drawn.moments, False, lambda: solution)
