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

Errors = tuple[np.ndarray, np.ndarray | None]  # Error variances, and their Monte Carlo errors.


@dataclass
class Known:
    """What has been computed already, by term. A saved fit keeps it."""

    effects: dict[str, np.ndarray] = field(default_factory=dict)
    blocks: dict[str, Errors] = field(default_factory=dict)
    fixed_errors: Errors | None = None
    approximate: bool = False  # Whether the error variances of levels are.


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
        self._groups = GroupErrors(model, solution)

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
        """What that part adds to the error covariances of some targets, m × k × k.

        Approximate errors take the groups as known, since each would cost a solve.
        """
        return 0.0 if self.known.approximate else self._groups.added(terms, targets)

    def value_blocks(self, term: Term, levels: np.ndarray | None = None) -> np.ndarray:
        """The PEV blocks of ``values``."""
        pev = self.blocks(term, levels)[0]
        if term.groups is None:
            return pev
        own = np.arange(term.q) if levels is None else levels
        return pev + self.group_errors([term], level_targets(term, own))

    def value(self, terms: Sequence[Term], target: Target) -> np.ndarray:
        parts = [target[term.name] @ self.values(term).ravel() for term in terms]
        return np.sum(parts, axis=0)

    def blocks(self, term: Term, levels: np.ndarray | None = None) -> Errors:
        """The PEV block of each level, and its Monte Carlo error if it was sampled."""
        if term.name not in self.known.blocks:
            rough = self._approximate([term], term.q if levels is None else len(levels))
            if rough is not None:
                self.known.blocks[term.name] = rough[:, None, None], None
        if term.name not in self.known.blocks:
            found = self._from_solution(
                level_targets(term, np.arange(term.q) if levels is None else levels)
            )
            if levels is not None:
                return found
            self.known.blocks[term.name] = found
        pev, error = self.known.blocks[term.name]
        at = slice(None) if levels is None else levels
        return pev[at], None if error is None else error[at]

    def variances(self, term: Term, levels: np.ndarray | None = None) -> Errors:
        """The diagonals of ``blocks``. For many environments, the rest would cost far more."""
        if term.covariance.linear or term.name in self.known.blocks:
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

    def _approximate(self, terms: Sequence[Term], count: int) -> np.ndarray | None:
        if (found := self.errors_for.approximate(terms, count)) is not None:
            self.known.approximate = True
        return found

    def _from_solution(self, targets: Sequence[Target]) -> Errors:
        source = self.errors_for(target_rows(targets) * len(targets))
        return source.pev(targets), source.pev_error(targets)

    def pev(self, terms: Sequence[Term], target: Target) -> Errors:
        """The error variance of each row of a target, and its Monte Carlo error if any."""
        term, design = terms[0], target[terms[0].name]
        own = len(terms) == 1 and self._is_own(term)
        if len(terms) == term.d == 1 and np.diff(design.indptr).max(initial=0) <= 1:
            if own and term.name in self.known.blocks:
                squares, (pev, error) = design * design, self.known.blocks[term.name]
                return squares @ pev[:, 0, 0], None if error is None else squares @ error[:, 0, 0]
            if (rough := self._approximate(terms, design.shape[0])) is not None:
                return (design * design) @ rough, None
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
