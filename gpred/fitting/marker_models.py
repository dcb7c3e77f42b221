"""Fitting a model that has a prior on its markers."""

from dataclasses import replace

import numpy as np

from gpred.errors import ModelError
from gpred.estimators.estimate import Estimate, Problem
from gpred.estimators.named_values import named_values
from gpred.fitting.options import Options
from gpred.fitting.progress import progress_line
from gpred.model.marker_priors import check_marker_model, unsupported
from gpred.model.model import Model
from gpred.sampling.markers.priors import check_settings
from gpred.sampling.markers.solution import MarkerSolution

REASON = "the markers' effects are sampled one at a time"


def for_marker_priors(model: Model, options: Options) -> Options:
    """The options as Gibbs sampling, if the model has such a prior and they can go with it."""
    if not model.has_marker_prior:
        return options
    check_marker_model(model)
    sampler, control = options.sampling, options.control
    if options.method not in ("auto", "gibbs") or options.engine not in ("auto", "iterative"):
        raise ModelError(
            "A model with a prior on its markers is fitted by Gibbs sampling. Leave the method and "
            "the engine out."
        )
    if sampler.scheme != "blocked":
        raise unsupported("single-pass scheme")
    steered = control.grid is not None or control.subspace is not None or len(control.positive)
    if steered or not control.constrain or control.pev in ("exact", "approximate"):
        raise unsupported("grid, subspace, bounds to choose, or PEVs other than sampled ones")
    given = named_values(model, options.fix, "fix")
    for term in model.terms:
        if term.prior is not None:
            check_settings(term.name, term.prior, (sampler.priors or {}).get(term.name, {}))
            if not np.isnan(given[term.first]):
                raise ModelError(
                    f"The variance of {term.name!r} follows from its markers' effects, so it "
                    "cannot be fixed. Give its prior a scale, in the sampler's priors."
                )
    return replace(options, method="gibbs")


def by_marker_priors(model: Model, problem: Problem, options: Options) -> Estimate:
    from gpred.fitting.threshold import sampled_liability, total_variance
    from gpred.sampling.marker_gibbs import sample_markers  # These load Numba.

    total = None if model.liability is None else total_variance(model, problem.start)
    with progress_line(f"{model.traits[0]} by gibbs", options.progress) as report:
        problem = replace(problem, on_iteration=report)
        result, drawn = sample_markers(model, problem, options.sampling, total)
    if model.liability is not None:
        fitted = sampled_liability(model, result, drawn)
        result.solution = MarkerSolution(fitted, result.theta, drawn.moments)
    return result
