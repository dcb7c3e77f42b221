"""What a fit does for special pedigree kernels: whether one stays packed, and how it is sampled."""

from dataclasses import replace

from gpred.fitting.options import Options
from gpred.fitting.table import BAYESIAN
from gpred.model.model import Model


def is_large(model: Model) -> bool:
    """Whether some kernel is packed because its matrices would be slow to form, or not fit."""
    return any(term.kernel.is_large for term in model.terms)


def formed(model: Model) -> Model:
    """The model with matrices for its packed kernels, wherever they fit in memory."""
    kernels = [term.kernel.formed() for term in model.terms]
    if all(new is term.kernel for new, term in zip(kernels, model.terms, strict=True)):
        return model
    pairs = zip(model.terms, kernels, strict=True)
    return replace(model, terms=tuple(replace(term, kernel=new) for term, new in pairs))


def _stays_packed(model: Model, options: Options, estimating: bool) -> bool:
    """A solve at given variances is quicker packed. Estimating them takes a factor."""
    solving = options.engine == "auto" and not estimating and options.method not in BAYESIAN
    solving = solving and model.liability is None
    return options.engine == "iterative" or (solving and is_large(model))


def in_best_form(model: Model, options: Options, estimating: bool) -> Model:
    return model if _stays_packed(model, options, estimating) else formed(model)


def as_fitted(model: Model, options: Options, estimating: bool) -> Model:
    """For a forecast: the pedigree stands in for a kernel whose matrices the fit would form."""
    if _stays_packed(model, options, estimating):
        return model
    return replace(model, terms=tuple(replace(t, kernel=t.kernel.stand_in) for t in model.terms))


def packed_calls(model: Model) -> int:
    """The calls that a round of the solver reads."""
    packed = (t.kernel.held_genotypes for t in model.terms if t.kernel.is_packed)
    return sum(own.shape[0] * own.shape[1] for own in packed if own is not None)


def with_suitable_scheme(model: Model, options: Options) -> Options:
    """A base population's effect can move only with those of all its descendants, which draws of
    one level at a time hardly do. And packed genotypes have no levels to draw one at a time."""
    kernels = [term.kernel for term in model.terms]
    if not any(k.metafounders or k.groups is not None or k.is_packed for k in kernels):
        return options
    sampler = replace(options.sampling, scheme="single-pass")
    return replace(options, sampler=sampler)
