"""Terms whose markers have a prior of their own: what they are made of, and what they rule out."""

from gpred.errors import ModelError
from gpred.kernels.marker_matrix import MarkerMatrix
from gpred.model.model import Model
from gpred.model.term import Term


def marker_designs(term: Term) -> list[MarkerMatrix]:
    """Those of the training individuals, and of any new ones."""
    designs = term.kernel.marker_matrices()
    if not designs or designs[0].effect != "additive":
        raise ModelError(
            f"The prior of {term.name!r} is on markers, so the term needs genotypes, or an "
            "additive kernel of them that is not shrunk, blended, bent or joined to a pedigree."
        )
    return designs


def marker_design(term: Term) -> MarkerMatrix:
    return marker_designs(term)[0]


def unsupported(what: str) -> ModelError:
    return ModelError(
        f"A model with a prior on its markers has no {what}. Fit it without the prior for that."
    )


def require_normal(model: Model, what: str) -> None:
    if model.has_marker_prior:
        raise unsupported(what)


def check_marker_model(model: Model) -> None:
    for term in model.terms:
        if term.prior is not None:
            marker_design(term)
    residual = model.residual
    lacking = {
        "joint fit of several traits": len(model.traits) > 1,
        "residual with a structure other than weights": residual is None
        or residual.d > 1
        or not residual.independent
        or any(term.is_error for term in model.terms),
        "factor-analytic covariance": not model.linear,
        "groups of unknown parents, or markers with fixed effects": any(
            term.groups is not None for term in model.terms
        ),
        "maximum likelihood fit": not model.reml,
    }
    for what, wanted in lacking.items():
        if wanted:
            raise unsupported(what)
