"""Gibbs sampling of a model that has priors on markers, beside any normal terms."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpred.estimators.estimate import Estimate, Problem
from gpred.model.model import Model
from gpred.sampling.blocked import Blocked
from gpred.sampling.chains import Chains, Drawn
from gpred.sampling.gibbs import estimate_of
from gpred.sampling.markers.columns import Columns
from gpred.sampling.markers.priors import DF, KINDS, MarkerPrior
from gpred.sampling.markers.solution import MarkerSolution
from gpred.sampling.markers.step import Regression
from gpred.sampling.settings import DRAWS, Sampler
from gpred.sampling.variances import describe, read_priors


def sample_markers(
    model: Model, problem: Problem, sampler: Sampler, total: Callable[[np.ndarray], float] | None
) -> tuple[Estimate, Drawn]:
    """By default, the residual's prior has its mode at half of the records' variance, and the
    random terms share the other half. ``total`` is that of ``Chains``."""
    assert model.residual is not None
    weights, given = model.residual.Z.data**-2.0, dict[str, Any](sampler.priors or {})
    half = 1.0 if model.liability is not None else float(model.response.var(ddof=1)) / 2
    share, residual = half / len(model.terms), half / float(np.mean(1 / weights))
    regressions, normal = [], tuple(term for term in model.terms if term.prior is None)
    for term in model.terms:
        if term.prior is not None:
            own, columns = given.pop(term.name, {}), Columns(term, weights)
            variance, df = share / columns.spread, own.get("df", DF)
            if "scale" in own:  # As for any term, S is df × scale; here that is shared by markers.
                variance = own["scale"] / columns.scale * df / (df + 2)
            kind = KINDS.get(term.prior, MarkerPrior)
            prior = kind(term.prior, len(columns), variance, residual, own)
            regressions.append(Regression(term.name, term.first, columns, prior))
    spread = 1.0 if model.liability is not None else model.y.var()
    modes = {t.name: share * model.scale[t.first] / spread for t in normal if t.d == 1}
    for name, mode in (modes | {model.residual.name: residual}).items():
        if isinstance(own := given.get(name, {}), Mapping):
            given[name] = {"df": DF, "scale": mode * (DF + 2) / DF, **own}
    # The other terms keep their places in θ.
    plan, free = Blocked(replace(model, terms=normal)), problem.free.copy()
    free[[each.at for each in regressions]] = False
    priors = read_priors(plan.equations, replace(problem, free=free), given, model)
    run = (sampler, sampler.draws or DRAWS, sampler.burn_in, problem.on_iteration, total)
    drawn = Chains(plan, model.y, problem.start, priors, *run, regressions).run()
    described = [{"term": each.name} | each.prior.describe() for each in regressions]
    estimate = estimate_of(
        model,
        problem,
        sampler,
        drawn,
        lambda theta: MarkerSolution(model, theta, drawn.moments),
        describe(priors),
    )
    estimate.details["marker_priors"] = described
    return estimate, drawn
