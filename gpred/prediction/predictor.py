"""Values and error variances of any sum of random effects, from a solved model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy import sparse

from gpred.engines.base import Solution
from gpred.model.model import Model
from gpred.model.targets import Target, level_targets, prior_covariance, target_rows
from gpred.model.term import Term
from gpred.prediction.groups import GroupErrors, group_values
from gpred.prediction.metafounders import BaseContrasts, from_base

Errors = tuple[np.ndarray, np.ndarray | None]  # Error variances, and their Monte Carlo errors.


@dataclass
class Known:
    """What has been computed already, by term. A saved fit keeps it."""

    effects: dict[str, np.ndarray] = field(default_factory=dict)
    blocks: dict[str, Errors] = field(default_factory=dict)
    fixed_errors: Errors | None = None
    rough: dict[str, np.ndarray] = field(default_factory=dict)  # Approximate errors of values.
    approximate: bool = False  # Whether any error variances of levels are.


class ErrorSources(Protocol):
    """Each is told how many error variances are wanted."""

    def __call__(self, count: int) -> Solution:
        """The solution to take them from: the fit's own, or one that samples them."""

    def approximate(self, terms: Sequence[Term], count: int) -> np.ndarray | None:
        """Those of every level of a term, if they are to be approximated."""

    def fixed(self) -> Errors:
        """Those of the fixed effects."""


class Predictor:
    """Remembers each term's BLUPs and PEVs, since several tables are made from them."""

    def __init__(
        self, model: Model, solution: Solution, errors_for: ErrorSources, known: Known
    ) -> None:
        self.model, self.solution, self.errors_for = model, solution, errors_for
        self.known, self._variances = known, dict[str, Errors]()
        self._groups, self._bases = GroupErrors(model, solution), BaseContrasts(model, solution)

    def _is_own(self, term: Term) -> bool:
        """False for a term that has been widened to levels that the engine never saw."""
        return any(term is own for own in self.model.terms)

    def effects(self, term: Term) -> np.ndarray:
        if not self._is_own(term):
            return self.solution.widened_effects(term)
        if term.name not in self.known.effects:
            # Adding zero turns the -0.0 of a variance at its boundary into 0.0.
            self.known.effects[term.name] = self.solution.effects(term) + 0.0
        return self.known.effects[term.name]

    def values(self, term: Term) -> np.ndarray:
        """The effects, with the part that comes from groups of unknown parents."""
        if term.groups is None:
            return self.effects(term)
        beta = self.solution.beta + self.model.fixed.offset
        return self.effects(term) + group_values(self.model, term, beta)

    def group_errors(self, terms: Sequence[Term], targets: Sequence[Target]) -> np.ndarray | float:
        """What that part adds to the error covariances of some targets, m × k × k."""
        return self._groups.added(terms, targets)

    def _added(self, terms: Sequence[Term], targets: Sequence[Target]) -> np.ndarray | float:
        """From the errors of effects to those of values. Approximate ones have it already."""
        return self.group_errors(terms, targets) + self._bases.errors(terms, targets)

    def value_blocks(self, term: Term, levels: np.ndarray | None = None) -> np.ndarray:
        """The PEV blocks of ``values``, as differences from the base of any metafounders."""
        pev = self.blocks(term, levels)[0]
        if term.name in self.known.rough or (term.groups is None and not term.kernel.metafounders):
            return pev
        own = np.arange(term.q) if levels is None else levels
        return pev + self._added([term], level_targets(term, own))

    def value_errors(self, terms: Sequence[Term], target: Target) -> Errors:
        """The same for each row of a target, with its Monte Carlo error if any."""
        if (rough := self._approximate_rows(terms, target)) is not None:
            return rough, None
        pev, error = self.pev(terms, target)
        return pev + np.ravel(self._added(terms, [target])), error

    def value_prior(self, terms: Sequence[Term], target: Target) -> np.ndarray:
        """What ``value_errors`` would be with no records, and with any groups known."""
        return from_base(self.prior(terms, target), np.ravel(self._bases.prior(terms, [target])))

    def value(self, terms: Sequence[Term], target: Target) -> np.ndarray:
        parts = [target[term.name] @ self.values(term).ravel() for term in terms]
        return np.sum(parts, axis=0)

    def blocks(self, term: Term, levels: np.ndarray | None = None) -> Errors:
        """The PEV block of each level, and its Monte Carlo error if it was sampled."""
        at = slice(None) if levels is None else levels
        if (
            rough := self._approximate(term, term.q if levels is None else len(levels))
        ) is not None:
            return rough[at, None, None], None
        if term.name not in self.known.blocks:
            found = self._from_solution(
                level_targets(term, np.arange(term.q) if levels is None else levels)
            )
            if levels is not None:
                return found
            self.known.blocks[term.name] = found
        pev, error = self.known.blocks[term.name]
        return pev[at], None if error is None else error[at]

    def variances(self, term: Term, levels: np.ndarray | None = None) -> Errors:
        """The diagonals of ``blocks``. For many environments, the rest would cost far more."""
        if term.covariance.is_unstructured or term.name in self.known.blocks:
            pev, error = self.blocks(term, levels)
            return np.einsum("iaa->ia", pev), None if error is None else np.einsum("iaa->ia", error)
        found = self._variances.get(term.name)
        if found is None:
            own = np.arange(term.q) if levels is None else levels
            design = sparse.eye_array(term.q * term.d, format="csr")[
                (own[:, None] * term.d + np.arange(term.d)).ravel()
            ]
            pev, error = self._from_solution([{term.name: design}])
            found = pev.reshape(-1, term.d), None if error is None else error.reshape(-1, term.d)
            return found if levels is not None else self._variances.setdefault(term.name, found)
        at = slice(None) if levels is None else levels
        return found[0][at], None if found[1] is None else found[1][at]

    def _approximate(self, term: Term, count: int) -> np.ndarray | None:
        """Of every level, unless the errors are known, or are not to be approximated."""
        own = self._is_own(term)
        if own and (term.name in self.known.rough or term.name in self.known.blocks):
            return self.known.rough.get(term.name)
        if (found := self.errors_for.approximate([term], count)) is not None:
            self.known.approximate = True
            self.known.rough |= {term.name: found} if own else {}
        return found

    def _approximate_rows(self, terms: Sequence[Term], target: Target) -> np.ndarray | None:
        design = target[terms[0].name]
        if not _picks_levels(terms, design):
            return None
        rough = self._approximate(terms[0], design.shape[0])
        return None if rough is None else (design * design) @ rough

    def _from_solution(self, targets: Sequence[Target]) -> Errors:
        source = self.errors_for(target_rows(targets) * len(targets))
        return source.pev(targets), source.pev_error(targets)

    def pev(self, terms: Sequence[Term], target: Target) -> Errors:
        """The error variance of each row of a target, and its Monte Carlo error if any."""
        term, design = terms[0], target[terms[0].name]
        own = len(terms) == 1 and self._is_own(term)
        if (rough := self._approximate_rows(terms, target)) is not None:
            return rough, None
        if own and term.name in self.known.blocks and _picks_levels(terms, design):
            squares, (pev, error) = design * design, self.known.blocks[term.name]
            return squares @ pev[:, 0, 0], None if error is None else squares @ error[:, 0, 0]
        if not all(map(self._is_own, terms)):
            pev, error = self.solution.widened_errors(terms, target)
            return pev[:, 0, 0], None if error is None else error[:, 0, 0]
        most = term.name in self.known.blocks or 2 * design.shape[0] >= term.q
        if own and most and _picks_one_effect(design):
            level, effect = np.divmod(design.indices, term.d)
            (pev, error), at = self.variances(term), (level, effect)
            return pev[at], None if error is None else error[at]
        pev, error = self._from_solution([target])
        return pev[:, 0, 0], None if error is None else error[:, 0, 0]

    def prior(self, terms: Sequence[Term], target: Target) -> np.ndarray:
        return prior_covariance(terms, self.solution.theta, [target])[:, 0, 0]

    @property
    def fixed_errors(self) -> Errors:
        """The error variances of the fixed effects, and their Monte Carlo errors if any."""
        if self.known.fixed_errors is None:
            self.known.fixed_errors = self.errors_for.fixed()
        return self.known.fixed_errors


def _picks_levels(terms: Sequence[Term], design: sparse.csr_array) -> bool:
    return bool(len(terms) == terms[0].d == 1 and np.diff(design.indptr).max(initial=0) <= 1)


def _picks_one_effect(design: sparse.csr_array) -> bool:
    return bool((np.diff(design.indptr) == 1).all() and (design.data == 1).all())


def error_columns(
    pev: np.ndarray, error: np.ndarray | None, prior: np.ndarray
) -> dict[str, np.ndarray]:
    """An effect with no variance has no reliability. Rounding may not push either out of range."""
    pev = np.where(prior > 0, np.maximum(pev, 0), pev * (prior < 0)) + 0.0
    with np.errstate(divide="ignore", invalid="ignore"):
        reliability = np.where(
            prior > 0, np.clip(1 - pev / prior, 0, 1), np.where(prior, np.nan, 0)
        )
    columns = {"pev": pev, "reliability": reliability}
    return columns if error is None else {**columns, "pev_mc_error": error}
