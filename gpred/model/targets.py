"""Linear combinations of random effects, and their variances before and after the data.

A target maps the name of each term in a sum to a sparse matrix of m rows, with the columns of that
term's Z. Row i is one thing to predict: a level, a cross, a line in an environment.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np
from scipy import sparse

from gpred.linalg.dense import chunks
from gpred.model.term import Term

Target = Mapping[str, sparse.csr_array]
Slot = tuple[np.ndarray, np.ndarray, np.ndarray]


def level_targets(term: Term, levels: np.ndarray) -> list[Target]:
    """One target for each effect of the term, with a row for each of the levels."""
    ones, starts = np.ones(len(levels)), np.arange(len(levels) + 1)
    shape = (len(levels), term.q * term.d)
    return [
        {term.name: sparse.csr_array((ones, levels * term.d + effect, starts), shape=shape)}
        for effect in range(term.d)
    ]


def target_rows(targets: Sequence[Target]) -> int:
    return next((int(T.shape[0]) for target in targets for T in target.values()), 0)


def slots(design: sparse.csr_array, d: int) -> Iterator[Slot]:
    """The level, effect and value of each row's first entry, then of its second, and so on.

    A row that has run out of entries gives a value of zero.
    """
    counts = np.diff(design.indptr)
    for slot in range(counts.max(initial=0)):
        present = counts > slot
        at = np.where(present, design.indptr[:-1] + slot, 0)
        level, effect = np.divmod(design.indices[at], d)
        yield level, effect, design.data[at] * present


def _is_crowded(term: Term, targets: Sequence[Target]) -> bool:
    """Whether rows hold many levels, as rows of markers do, so that products beat look-ups."""
    return any(term.name in t and t[term.name].nnz > 8 * target_rows([t]) for t in targets)


def prior_covariance(
    terms: Sequence[Term], theta: np.ndarray, targets: Sequence[Target]
) -> np.ndarray:
    """The m × k × k covariances among the i-th rows of k targets, before any data."""
    out = np.zeros((target_rows(targets), len(targets), len(targets)))
    for term in terms:
        sigma = term.sigma(theta)
        if _is_crowded(term, targets):
            designs = {a: t[term.name] for a, t in enumerate(targets) if term.name in t}
            for part, b in product(chunks(len(out), 2**22 // term.Z.shape[1]), designs):
                spread = term.spread(designs[b][part], sigma)
                for a, design in designs.items():
                    out[part, a, b] += np.einsum("ij,ji->i", design[part].toarray(), spread)
            continue
        entries = [
            (a, *slot)
            for a, target in enumerate(targets)
            if term.name in target
            for slot in slots(target[term.name], term.d)
        ]
        for a, level, effect, value in entries:
            for b, other_level, other_effect, other_value in entries:
                related = term.kernel.entries(level, other_level)
                out[:, a, b] += value * other_value * sigma[effect, other_effect] * related
    return out


def covariance_with_records(terms: Sequence[Term], theta: np.ndarray, target: Target) -> np.ndarray:
    """The n × m covariance of the observations with a target's rows."""
    out = np.zeros((terms[0].Z.shape[0], target_rows([target])))
    for term in terms:
        if term.name in target and (sigma := term.sigma(theta)).any():
            out += covariance_with(term, sigma, target[term.name])
    return out


def covariance_with(term: Term, sigma: np.ndarray, design: sparse.csr_array) -> np.ndarray:
    """Z(K ⊗ Σ) design', for one term and any Σ."""
    if _is_crowded(term, [{term.name: design}]):
        return term.Z @ term.spread(design, sigma)
    if term.independent:
        shared = term.Z @ (sparse.kron(sparse.eye_array(term.q), sigma, format="csr") @ design.T)
        return shared.toarray() if sparse.issparse(shared) else shared
    out = np.zeros((term.Z.shape[0], design.shape[0]))
    for level, effect, value in slots(design, term.d):
        if term.d == 1:
            out += term.Z_recorded @ (term.kernel.block(term.recorded, level) * (sigma[0] * value))
            continue
        for own_level, own_effect, own_value in slots(term.Z, term.d):
            weights = (sigma[:, effect] * value)[own_effect] * own_value[:, None]
            out += term.kernel.block(own_level, level) * weights
    return out
