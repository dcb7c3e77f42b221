"""A solution whose error variances come from draws, with their Monte Carlo errors."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from gpred.covariance.table import make_structure
from gpred.engines.base import Solution
from gpred.linalg.dense import chunks, dot
from gpred.model.model import Model
from gpred.model.targets import Target, covariance_with_records, prior_covariance, target_rows
from gpred.model.term import Term
from gpred.sampling.moments import FIXED, Moments


class SampledSolution(Solution):
    """With ``posterior``, the draws are of the effects given the data, and give their means too.

    Otherwise they are draws of the prediction errors at θ. ``solved`` gives the solution at θ, for
    whatever needs P.
    """

    sampled = True

    def __init__(
        self,
        model: Model,
        theta: np.ndarray,
        moments: Moments,
        posterior: bool,
        solved: Callable[[], Solution],
    ) -> None:
        super().__init__(model, theta)
        self.moments, self.posterior, self._solved = moments, posterior, solved
        self.beta = moments.mean(FIXED)[:, 0]
        self._last: tuple[Sequence[Target], tuple[np.ndarray, np.ndarray]] | None = None
        self._duals: dict[str, np.ndarray] = {}

    @cached_property
    def solved(self) -> Solution:
        return self._solved()

    @property
    def Py(self) -> np.ndarray:  # type: ignore[override]
        return self.solved.Py

    def project(self, columns: np.ndarray) -> np.ndarray:
        return self.solved.project(columns)

    def _is_whole(self, term: Term) -> bool:
        """False where only the recorded levels were drawn, as for a genomic kernel."""
        return self.moments.kept(term.name).shape[1] == term.q * term.d

    def _dual(self, term: Term) -> np.ndarray:
        """B with BB' = K⁺ on the recorded levels."""
        if term.name not in self._duals:
            self._duals[term.name] = np.linalg.pinv(
                term.kernel.root_matrix(term.recorded), rcond=1e-6
            ).T
        return self._duals[term.name]

    def effects(self, term: Term) -> np.ndarray:
        mean = self.moments.mean(term.name)
        return mean if self._is_whole(term) else self._from_recorded(term, mean)

    def _from_recorded(self, term: Term, mean: np.ndarray) -> np.ndarray:
        weights, dual = np.zeros((term.q, term.d)), self._dual(term)
        weights[term.recorded] = dot(dual, dot(dual.T, mean))
        return term.kernel.matvec(weights)

    def _deviations(self, name: str) -> np.ndarray:
        """The whole draws, in columns."""
        return self.moments.kept(name).T - self.posterior * self.moments.mean(name).reshape(-1, 1)

    def fixed_covariance(self) -> np.ndarray:
        draws = self._deviations(FIXED)
        return draws @ draws.T / draws.shape[1]

    def fixed_variances(self) -> np.ndarray:
        return self.moments.covariance(FIXED, slice(None), self.posterior)[0].ravel()

    def fixed_error(self) -> np.ndarray:
        return self.moments.covariance(FIXED, slice(None), self.posterior)[1].ravel()

    def pev(self, targets: Sequence[Target]) -> np.ndarray:
        return self._errors(targets)[0]

    def pev_error(self, targets: Sequence[Target]) -> np.ndarray:
        return self._errors(targets)[1]

    def _errors(self, targets: Sequence[Target]) -> tuple[np.ndarray, np.ndarray]:
        if (last := self._last) is None or last[0] is not targets:
            self._last = last = targets, self._within_levels(targets) or self._from_draws(targets)
        return last[1]

    def _within_levels(self, targets: Sequence[Target]) -> tuple[np.ndarray, np.ndarray] | None:
        """If each row weighs the effects of one drawn level, the moments of every draw serve."""
        names = {name for target in targets for name in target}
        term = self.model.term(next(iter(names)))
        if len(names) > 1 or not self._is_whole(term):
            return None
        count = target_rows(targets)
        levels, weights = np.zeros(count, dtype=int), np.zeros((count, len(targets), term.d))
        entries = [target[term.name].tocoo() for target in targets]
        for a, each in enumerate(entries):
            levels[each.row], weights[each.row, a, each.col % term.d] = (
                each.col // term.d,
                each.data,
            )
        if any((levels[each.row] != each.col // term.d).any() for each in entries):
            return None
        pev, error = np.empty((2, count, len(targets), len(targets)))
        for part in chunks(count, 2**17):
            blocks, errors = self.moments.covariance(term.name, levels[part], self.posterior)
            pev[part] = np.einsum("iac,ice,ibe->iab", weights[part], blocks, weights[part])
            error[part] = np.einsum(
                "iac,ice,ibe->iab", abs(weights[part]), errors, abs(weights[part])
            )
        return pev, error

    def _rows(
        self, term: Term, targets: Sequence[Target], deviations: Callable[[str], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """A term's part of the targets in each draw, and the variance that no draw shows."""
        draws = deviations(term.name)
        if self._is_whole(term):
            return np.stack([target[term.name] @ draws for target in targets], axis=1), 0.0
        return self._through_recorded(term, targets, draws)

    def _from_draws(
        self, targets: Sequence[Target], among: Sequence[Term] = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        count, k = target_rows(targets), len(targets)
        terms = [t for t in among or self.model.terms if any(t.name in own for own in targets)]
        deviations = cache(self._deviations)
        kept = len(self.moments.kept(FIXED))
        batches = np.array_split(np.arange(kept), min(kept, len(self.moments.arrays["counts"])))
        pev, error = np.zeros((2, count, k, k))
        for part in chunks(count, 2**21 // (kept * k)):
            values = np.zeros((part.stop - part.start, k, kept))
            for term in terms:
                nothing = sparse.csr_array((count, term.q * term.d))
                own = [{term.name: target.get(term.name, nothing)[part]} for target in targets]
                drawn, unexplained = self._rows(term, own, deviations)
                values += drawn
                pev[part] += unexplained
            means = np.array(
                [values[..., b] @ values[..., b].swapaxes(1, 2) / len(b) for b in batches]
            )
            pev[part] += means.mean(axis=0)
            error[part] = means.std(axis=0, ddof=1) / np.sqrt(len(means))
        return pev, error

    def _through_recorded(
        self, term: Term, targets: Sequence[Target], draws: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Other levels are a regression on the recorded ones, plus a part that no data touch."""
        dual, d = self._dual(term), term.d
        columns = (term.recorded[:, None] * d + np.arange(d)).ravel()
        picks = sparse.eye_array(term.q * d, format="csr")[columns]
        plain = replace(term, Z=picks, covariance=make_structure("diagonal", term.effects), first=0)

        def whitened(values: np.ndarray) -> np.ndarray:
            return dot(dual.T, values.reshape(len(dual), -1)).reshape(-1, d, values.shape[1])

        slopes = np.stack(
            [whitened(covariance_with_records([plain], np.ones(d), t)) for t in targets]
        )
        explained = np.einsum(
            "arci,ce,brei->iab", slopes, term.sigma(self.theta), slopes, optimize=True
        )
        values = np.tensordot(slopes, whitened(draws), axes=([1, 2], [0, 1])).swapaxes(0, 1)
        return values, prior_covariance([term], self.theta, targets) - explained
