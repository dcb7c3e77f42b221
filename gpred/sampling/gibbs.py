"""Gibbs sampling of the variances and effects, and of the prediction errors at given variances."""

import numpy as np

from gpred.engines.base import Solution
from gpred.engines.equations.solution import EquationEngine
from gpred.errors import listing
from gpred.estimators.estimate import Estimate, Problem
from gpred.sampling.chains import Chains, effect_sampler
from gpred.sampling.diagnostics import effective_size, split_rhat
from gpred.sampling.settings import Sampler
from gpred.sampling.solution import SampledSolution
from gpred.sampling.variances import describe, read_priors

_HIGHEST_RHAT, _LEAST_SIZE = 1.05, 100


def gibbs(engine: EquationEngine, problem: Problem, sampler: Sampler) -> Estimate:
    model = engine.model
    priors, count = read_priors(model, problem, sampler.priors), sampler.draws or 5000
    plan = effect_sampler(engine, sampler.scheme)
    chains = Chains(
        plan, model.y, problem.start, priors, sampler, count, sampler.burn_in, problem.on_iteration
    )
    draws, moments = chains.run()
    flat = draws.reshape(-1, len(problem.start))
    theta = np.where(problem.free, flat.mean(axis=0), problem.start)
    rhat, size = split_rhat(draws), effective_size(draws)
    warnings = []
    if (poor := problem.free & ~((rhat <= _HIGHEST_RHAT) & (size >= _LEAST_SIZE))).any():
        warnings.append(
            f"The chains did not converge for {listing(np.array(model.names)[poor])}: R-hat is up "
            f"to {np.nanmax(rhat):.3f} and the effective sample size as low as "
            f"{np.nanmin(size):.0f}, where at most {_HIGHEST_RHAT} and at least {_LEAST_SIZE} are "
            "wanted. Raise draws or thin."
        )
    rounds = sampler.burn_in + sampler.thin * (1 + np.arange(count))
    settings = {"scheme": sampler.scheme, "chains": sampler.chains, "draws": count}
    settings |= {"burn_in": sampler.burn_in, "thin": sampler.thin, "seed": sampler.seed}
    return Estimate(
        theta=theta,
        solution=SampledSolution(model, theta, moments, True, lambda: engine.solve(theta)),
        converged=not warnings,
        boundary=np.zeros(len(theta), dtype=bool),
        loglik=np.nan,
        trace=[(int(at), np.nan, values) for at, values in zip(rounds, draws[0], strict=True)],
        covariance=np.atleast_2d(np.cov(flat.T)) * np.outer(problem.free, problem.free),
        warnings=warnings,
        monte_carlo_error=flat.std(axis=0) / np.sqrt(size),
        draws=draws,
        details={**settings, "priors": describe(priors)},
    )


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
    _, moments = Chains(
        plan, zeros, solution.theta, [], sampler, sampler.draws or count, burn_in
    ).run()
    return SampledSolution(model, solution.theta, moments, False, lambda: solution)
