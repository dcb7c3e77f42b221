"""The expected information ½ tr(P Vₖ P Vₗ), by blocks of solves.

With Vₖ = Z(K ⊗ Eₖ)Z', the trace is a sum over the columns z of Z of (Pz)'Vₗ(P Z(K ⊗ Eₖ)e), so it
takes solves for the recorded levels of one of the two terms. The smaller one is used.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from gpred.engines.base import State
from gpred.model.term import Term

Projection = Callable[[np.ndarray], np.ndarray]
Batches = Callable[[int, int], Iterator[slice]]


def information_by_solves(state: State, project: Projection, batches: Batches) -> np.ndarray:
    model, theta = state.model, state.theta
    terms = sorted(model.by_parameter(theta), key=lambda term: len(term.recorded) * term.d)
    information = np.zeros((len(theta), len(theta)))
    for number, term in enumerate(terms):
        own = term.parameters
        if (
            term is terms[-1]
            and term.d == 1
            and model.linear
            and theta[own[0]] > 1e-2 * model.scale[own[0]]
        ):
            # PVP = P gives the costliest entry for nothing, unless its variance is too near zero.
            rest = information[own[0]] @ theta
            information[own[0], own[0]] = (0.5 * state.traces(term)[0, 0] - rest) / theta[own[0]]
            continue
        for part in batches(len(term.recorded), term.d):
            plain, related = _projected_columns(term, term.recorded[part], project)
            for other in terms[number:]:
                information[np.ix_(own, other.parameters)] += _pairs(
                    term, other, plain, related, theta
                )
        for other in terms[number + 1 :]:
            theirs = other.parameters
            information[np.ix_(theirs, own)] = information[np.ix_(own, theirs)].T
    return 0.5 * (information + information.T)


def _projected_columns(
    term: Term, levels: np.ndarray, project: Projection
) -> tuple[np.ndarray, np.ndarray]:
    """PZ and PZ(K ⊗ I), for the columns of some levels."""
    columns = term.Z[:, (levels[:, None] * term.d + np.arange(term.d)).ravel()]
    plain = project(columns.toarray() if sparse.issparse(columns) else columns)
    if term.independent:
        return plain, plain
    related = np.kron(term.kernel.block(term.recorded, levels), np.eye(term.d))
    return plain, project(term.Z_recorded @ related)


def _pairs(
    term: Term, other: Term, plain: np.ndarray, related: np.ndarray, theta: np.ndarray
) -> np.ndarray:
    """These columns' share of the information between the parameters of two terms."""
    left = other.Z.T @ plain
    right = left if related is plain else other.Z.T @ related
    if not other.independent:
        right = other.kernel.matvec(right.reshape(other.q, -1))
    shape = (other.q, other.d, -1, term.d)
    if term.d == other.d == 1:
        return np.array([[0.5 * np.einsum("i,i", left.ravel(), right.ravel())]])
    left, right = left.reshape(shape), right.reshape(shape)
    a, b = np.nonzero(term.covariance.linked)
    by_entry = [  # Only the entries that each Σ has, of d² × d².
        np.einsum("imk,iemk->ke", left[:, c][..., a], right[:, row][..., b])
        for c, row in enumerate(other.covariance.linked)
    ]
    J = [each.jacobian(theta)[:, each.covariance.linked] for each in (term, other)]
    return 0.5 * J[0] @ np.hstack(by_entry) @ J[1].T
