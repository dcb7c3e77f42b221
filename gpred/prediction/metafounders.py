"""Variances of values as differences from the base population (Bermann et al. 2023).

Every animal has a share of the metafounders' values, which no record can tell from the mean. So a
PEV and a reliability are those of u − q'm, where m holds those values and q the mean shares of
genes behind the records. Heritability leaves out the variance of the same q'm.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np
from scipy import sparse

from gpred.engines.base import Solution
from gpred.model.model import Model
from gpred.model.targets import Target, target_rows
from gpred.model.term import Term

if TYPE_CHECKING:
    from gpred.kernels.pedigree import PedigreeKernel


def has_base(term: Term) -> bool:
    return term.kernel.metafounders > 0 and not term.holds_markers


def base_shares(term: Term) -> np.ndarray:
    """q for each effect of a fitted term, metafounders × d."""
    from gpred.data.pedigree_passes import pass_up  # This loads Numba.

    pedigree = cast("PedigreeKernel", term.kernel.pedigree_part)
    uses = np.bincount(sparse.csr_array(term.Z).indices, minlength=term.q * term.d)
    uses = uses.reshape(term.q, term.d)
    genes = uses[: len(pedigree)] / np.maximum(uses.sum(axis=0), 1)
    pass_up(pedigree.sire, pedigree.dam, genes)
    return genes[: pedigree.metafounders]


def base_design(term: Term, shares: np.ndarray) -> sparse.csr_array:
    """The base as a row for each effect, with the columns of the term's Z."""
    columns = np.arange(shares.size)
    places = columns % term.d, columns
    return sparse.csr_array((shares.ravel(), places), (term.d, term.q * term.d))


def from_base(variances: np.ndarray, added: np.ndarray | float) -> np.ndarray:
    """Their sum. For a metafounder that is the whole base it is zero, whatever the rounding."""
    total = variances + added
    return total * (np.abs(total) > 1e-8 * np.abs(variances))


class BaseContrasts:
    """What taking off the base adds to the m × k × k covariances of some targets.

    A row that weighs an effect's levels by s in all loses s times that effect's base.
    """

    def __init__(self, model: Model, solution: Solution) -> None:
        self._model, self._solution = model, solution
        self._shares = {term.name: base_shares(term) for term in model.terms if has_base(term)}
        self._projected: dict[str, np.ndarray] = {}

    def prior(self, terms: Sequence[Term], targets: Sequence[Target]) -> np.ndarray | float:
        """Before any data."""
        return self._added(terms, targets, False)

    def errors(self, terms: Sequence[Term], targets: Sequence[Target]) -> np.ndarray | float:
        """To ``Solution.pev``, for one solve an effect."""
        if self._model.has_marker_prior and self._bases(terms):
            return self._from_draws(terms, targets)
        return self._added(terms, targets, True)

    def _bases(self, terms: Sequence[Term]) -> list[tuple[Term, sparse.csr_array]]:
        return [(t, base_design(t, self._shares[t.name])) for t in terms if t.name in self._shares]

    def _weights(self, name: str) -> np.ndarray:
        """P times the covariance of the records with a term's base."""
        if name not in self._projected:
            [(term, base)] = self._bases([self._model.term(name)])
            related = term.Z @ term.spread(base, term.sigma(self._solution.theta))
            self._projected[name] = self._solution.project(related)
        return self._projected[name]

    def _added(
        self, terms: Sequence[Term], targets: Sequence[Target], fitted: bool
    ) -> np.ndarray | float:
        if not (bases := self._bases(terms)):
            return 0.0
        theta, starts = self._solution.theta, np.cumsum([0, *(term.d for term, _ in bases)])
        own = {t.name: slice(at, at + t.d) for (t, _), at in zip(bases, starts, strict=False)}
        related = {term.name: np.zeros((term.q * term.d, starts[-1])) for term in terms}
        for term, base in bases:
            related[term.name][:, own[term.name]] = term.spread(base, term.sigma(theta))
        if fitted:
            weights = np.hstack([self._weights(name) for name in own])
            for term in terms:
                related[term.name] -= term.spread((term.Z.T @ weights).T, term.sigma(theta))
        among = np.vstack([base @ related[term.name] for term, base in bases])
        sums, crossed = np.zeros((2, len(targets), target_rows(targets), starts[-1]))
        for a, target in enumerate(targets):
            crossed[a] = sum(design @ related[name] for name, design in target.items())
            for term, _ in bases:
                sums[a, :, own[term.name]] = _sums(term, target[term.name])
        half = np.einsum("aig,big->iab", sums, 0.5 * sums @ among - crossed)
        return half + half.transpose(0, 2, 1)

    def _from_draws(self, terms: Sequence[Term], targets: Sequence[Target]) -> np.ndarray:
        """A model with a prior on its markers has no equations to solve."""
        contrasts = [dict(target) for target in targets]
        for term, base in self._bases(terms):
            for own in contrasts:
                own[term.name] = (
                    own[term.name] - sparse.csr_array(_sums(term, own[term.name])) @ base
                )
        return self._solution.pev(contrasts) - self._solution.pev(targets)


def _sums(term: Term, design: sparse.csr_array) -> np.ndarray:
    return design @ np.tile(np.eye(term.d), (term.q, 1))
