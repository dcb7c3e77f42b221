"""Prediction error variances by blocks, with no solve for each record of all the others."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import blas, lapack

from gpred.engines.blocked.crossing import Part
from gpred.engines.blocked.solution import BlockedSolution
from gpred.linalg.dense import chunks, dot
from gpred.model.targets import Target, covariance_with, prior_covariance, slots, target_rows
from gpred.model.term import Design, Term


class BlockedErrors(BlockedSolution):
    def pev(self, targets: Sequence[Target]) -> np.ndarray:
        if len(targets) > 1:
            return super().pev(targets)
        (target,), out = targets, prior_covariance(self.model.terms, self.theta, targets)
        if len(out) <= 2 * self.crossing.size and not any(
            t.name in target for t in self.system.plan.local
        ):
            for rows in chunks(len(out), 2**23 // max(self.crossing.size, 1)):
                out[rows, 0, 0] -= self._explained_across(
                    {name: T[rows] for name, T in target.items()}
                )
            return out
        # Rows with the same levels go together, since the work is mostly for each level.
        design = sparse.hstack(
            [target[t.name] for t in self.model.terms if t.name in target], "csr"
        )
        order = np.argsort(np.append(design.indices, 0)[design.indptr[:-1]], kind="stable")
        count = (
            1
            + max(
                len(np.unique(target[t.name].indices // t.d)) * w for t, w in self._widths(target)
            )
            * self.crossing.size
            // 2**26
        )
        for some in np.array_split(order, count):
            out[some, 0, 0] -= self._explained({name: T[some] for name, T in target.items()})
        return out

    def _explained_across(self, target: Target) -> np.ndarray:
        """For rows with no local part. With c their covariance with the unknowns and a = L⁻¹c, the
        variance of their prediction is a'a − a'C⁻¹a."""
        white = np.zeros((self.crossing.rank, target_rows([target])), order="F")
        for part in self.crossing.parts:
            if (group := part.group) is None or not (
                terms := [t for t in group.terms if t.name in target]
            ):
                continue
            (L, order, rank), loading = part.root, self.loadings[self.system.groups.index(group)]
            for term in terms:
                size = self.theta[term.first] if len(group.terms) > 1 else 1.0
                for level, effect, value in slots(target[term.name], term.d):
                    related = term.kernel.block(level, group.levels[term][order[:rank]]).T
                    white[part.whitened] += related * (size * value * loading[effect, part.factor])
            if L is not None and rank:
                white[part.whitened] = blas.dtrsm(
                    1.0, L[:rank, :rank], white[part.whitened], lower=True
                )
        left = blas.dtrsm(1.0, self.factor, white, lower=True) if white.size else white
        return np.einsum("ij,ij->j", white, white) - np.einsum("ij,ij->j", left, left)

    def _widths(self, target: Target) -> list[tuple[Term, int]]:
        plan, terms = self.system.plan, [t for t in self.model.terms if t.name in target]
        return [(t, plan.width(t) * any(t in own for own in plan.crossing)) for t in terms]

    def regressions(
        self, term: Term, levels: np.ndarray
    ) -> Iterator[tuple[Part, np.ndarray, Design, np.ndarray]]:
        """For each of a term's factors: its loadings, the regression of some levels on the
        unknowns,
        and the covariance of the two. Recorded levels of a term on its own are the unknowns."""
        found: tuple[Design, np.ndarray] | None = None
        for part in self.crossing.parts:
            if (group := part.group) is None or term not in group.terms:
                continue
            if found is None:
                known, (L, _, rank) = group.levels[term][part.root.order], part.root
                between = term.kernel.block(levels, known)
                at = pd.Index(known).get_indexer(levels)
                if len(group.terms) == 1 and ((at >= 0).all() or L is None):
                    rows = np.flatnonzero(at >= 0)
                    found = (
                        sparse.csr_array((np.ones(len(rows)), (rows, at[rows])), between.shape),
                        between,
                    )
                else:
                    assert L is not None
                    between *= self.theta[term.first] if len(group.terms) > 1 else 1.0
                    found = np.zeros(between.shape), between
                    if rank:
                        found[0][:, :rank] = lapack.dpotrs(
                            L[:rank, :rank], between[:, :rank].T, lower=True
                        )[0].T
            yield (
                part,
                self.loadings[self.system.groups.index(group)][:, part.factor],
                found[0],
                found[1],
            )

    def _explained(self, target: Target) -> np.ndarray:
        """The variance of each row's prediction.

        A row is t'u for the unknowns u, plus a local part whose covariance with the records is c.
        With g = Z'B⁻¹c, that variance is t'Gt + c'B⁻¹c − (t − g)'W(t − g).
        """
        count, crossing = target_rows([target]), self.crossing
        weights, slopes, prior = [sparse.csr_array((count, 0))], [], []
        for term in (term for term in self.model.terms if term.name in target):
            T = sparse.coo_array(target[term.name])
            levels, level = np.unique(T.col // term.d, return_inverse=True)
            for part, loading, regression, between in self.regressions(term, levels):
                weights.append(
                    sparse.csr_array(
                        (T.data * loading[T.col % term.d], (T.row, level)), (count, len(levels))
                    )
                )
                slopes.append((part.span, regression, weights[-1]))
                errors = _product(regression, self.W[part.span])
                prior.append((part.span, between, errors))
        # Each level's covariance with the unknowns' errors, and with their predictions.
        all_weights = sparse.hstack(weights, "csr")
        errors = np.vstack([np.zeros((0, crossing.size)), *(each[2] for each in prior)])
        ends = np.cumsum([0, *(len(each[1]) for each in prior)])
        predicted = -errors
        for (span, between, _), start, end in zip(prior, ends, ends[1:], strict=False):
            predicted[start:end, span] += between
        del prior
        out = np.zeros(count)
        for span, regression, own in slopes:
            # Only the pairs of levels that some row has are needed.
            i, j = (abs(own).T @ abs(all_weights)).nonzero()
            pairs = np.empty(len(i))
            for some in chunks(len(i), 2**22 // regression.shape[1]):
                pairs[some] = (regression[i[some]] * predicted[j[some], span]).sum(axis=1)
            table = sparse.csr_array((pairs, (i, j)), (own.shape[1], all_weights.shape[1]))
            out += ((own @ table) * all_weights).sum(axis=1)
        del predicted
        return out + self._explained_locally(target, all_weights, errors)

    def _explained_locally(
        self, target: Target, weights: sparse.csr_array, errors: np.ndarray
    ) -> np.ndarray:
        """c'B⁻¹c + 2t'Wg − g'Wg, for rows that have local parts in the same blocks at a time."""
        plan, out = self.system.plan, np.zeros(weights.shape[0])
        terms = [term for term in plan.local if term.name in target]
        sigmas = {term: self.system.local.sigma(term, self.theta) for term in terms}
        touched = sparse.csr_array((len(out), len(self.blocks)))
        for term in terms:
            touched += abs(target[term.name]) @ self.system.local.reach(term)
        touched.sort_indices()
        keys = pd.Series([own.tobytes() for own in np.split(touched.indices, touched.indptr[1:-1])])
        for same in keys.groupby(keys).indices.values() if touched.nnz else ():
            if not len(blocks := touched[[same[0]]].indices):
                continue
            records = np.concatenate([self.blocks[at] for at in blocks])
            used = np.unique(self.crossing.columns[:, records])
            Z, W = self.crossing.Z[records][:, used], self.W[np.ix_(used, used)]
            if among_records := len(records) <= len(used):
                W = Z @ (Z @ W).T
            for rows in map(
                same.__getitem__, chunks(len(same), 2**24 // max(len(records), len(used)))
            ):
                c = sum(
                    covariance_with(t.rows(records), sigmas[t], target[t.name][rows]) for t in terms
                )
                parts = np.split(c, np.cumsum([len(self.blocks[at]) for at in blocks[:-1]]))
                h = np.vstack(
                    [
                        lapack.dpotrs(self.factors[at], own, lower=True)[0]
                        for at, own in zip(blocks, parts, strict=True)
                    ]
                )
                g, own = Z.T @ h, weights[rows]
                needed = np.unique(own.indices)
                shared = own[:, needed] @ errors[np.ix_(needed, used)]
                form = h if among_records else g
                out[rows] = np.einsum("ij,ij->j", c, h) + 2 * np.einsum("ij,ji->i", shared, g)
                out[rows] -= np.einsum("ij,ij->j", form, dot(W, form))
        return out

    def factor_information(self, term: Term, loadings: np.ndarray) -> np.ndarray:
        if term not in self.system.plan.by_factors:
            return super().factor_information(term, loadings)
        out = np.zeros((term.q, loadings.shape[1], loadings.shape[1]))
        for levels in chunks(term.q, 2**24 // self.crossing.size):
            found = list(self.regressions(term, np.arange(term.q)[levels]))
            for (part, _, slopes, between), (other, *_) in product(found, repeat=2):
                left = between * (part is other) - _product(slopes, self.W[part.span, other.span])
                out[levels, part.factor, other.factor] = (slopes * left).sum(axis=1)
        return out


def _product(left: Design, right: np.ndarray) -> np.ndarray:
    return left @ right if sparse.issparse(left) else dot(left, right)
