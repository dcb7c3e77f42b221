"""The unknowns that cross blocks: the fixed effects, and the effects or factors of some terms.

A term's loadings go into its design, so each of its factors has just the kernel as its covariance.
With that kernel as LL', and M = Z'B⁻¹Z, the equations' matrix is C = I + L'ML. Neither a kernel nor
Σ is inverted, so either may be singular. W = LC⁻¹L' is the covariance of the unknowns' errors.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpred.linalg.congruence import congruence
from gpred.linalg.dense import Floats, chunks, gram, mirror, psd_factor, routine
from gpred.model.targets import slots
from gpred.model.term import NotPositiveDefinite, Term


class TriangularRoot(NamedTuple):
    """G = LL', with the levels in this ``order``. The columns of L beyond the rank are zero."""

    L: np.ndarray | None  # None for the identity.
    order: np.ndarray
    rank: int


def triangular_root(G: np.ndarray) -> TriangularRoot:
    size, least = float(G.diagonal().max()), 1e-11 if G.dtype == np.float64 else 1e-6
    L, failed = routine("potrf", G)(G.T, lower=True)
    if not failed and (L.diagonal() ** 2 > 1e3 * least * size).all():
        return TriangularRoot(L, np.arange(len(G)), len(G))
    L, pivots, rank, _ = routine("pstrf", G)(G.T, tol=least * size, lower=True)
    L, rank = np.triu(L.T).T, rank * (size > 0)
    L[:, rank:] = 0.0
    return TriangularRoot(L, pivots - 1, rank)


class Group:
    """Terms with one design, on the levels that have records. Most groups have one term."""

    def __init__(self, terms: list[Term]) -> None:
        self.terms, first = terms, terms[0]
        self.slots = list(slots(sparse.csr_array(first.Z_recorded), first.d))
        self.levels = {first: first.recorded}  # In each term's own kernel.
        for term in terms[1:]:
            self.levels[term] = np.empty_like(first.recorded)
            self.levels[term][self.slots[0][0]] = term.Z.indices
        self.size = len(first.recorded)
        self.kernels = {
            t: t.kernel.block(at, at) for t, at in self.levels.items() if not t.independent
        }
        self._root = TriangularRoot(None, np.arange(self.size), self.size)
        if len(terms) == 1 and self.kernels:
            self._root = triangular_root(K := self.kernels[first])
            assert self._root.L is not None
            lost = (
                np.einsum("ij,ij->i", self._root.L, self._root.L) - K.diagonal()[self._root.order]
            )
            if np.abs(lost).max() > 1e-9 * K.diagonal().max():  # Rounding left it indefinite.
                self._root = triangular_root(gram(psd_factor(K)))

    def root(self, theta: np.ndarray, dtype: Floats) -> TriangularRoot:
        if len(self.terms) == 1:
            L = self._root.L
            return self._root._replace(L=None if L is None else L.astype(dtype, copy=False))
        G = np.zeros((self.size, self.size), dtype)
        for term in self.terms:
            if term.independent:
                G[np.diag_indices(self.size)] += theta[term.first]
            else:
                for rows in chunks(self.size, 64):
                    G[rows] += theta[term.first] * self.kernels[term][rows]
        return triangular_root(G)


class Part(NamedTuple):
    """One factor of a group, or the fixed effects: its place among the unknowns, and in C."""

    span: slice
    whitened: slice
    root: TriangularRoot
    group: Group | None = None
    factor: int = 0
    slot: int = 0  # Its first among the slots of the design.


class Crossing:
    """The design and the roots at θ. The fixed effects come last."""

    def __init__(
        self,
        groups: Sequence[Group],
        X: sparse.csr_array,
        loadings: Sequence[np.ndarray],
        theta: np.ndarray,
        dtype: Floats,
    ) -> None:
        self.parts: list[Part] = []
        self.size = self.rank = 0
        columns: list[np.ndarray] = []
        values: list[np.ndarray] = []

        def add(
            root: TriangularRoot,
            group: Group | None,
            factor: int,
            own: Iterable[tuple[np.ndarray, np.ndarray]],
        ) -> None:
            span, whitened = (
                slice(self.size, self.size + len(root.order)),
                slice(self.rank, self.rank + root.rank),
            )
            self.parts.append(Part(span, whitened, root, group, factor, len(columns)))
            for level, value in own:
                columns.append(self.size + np.argsort(root.order)[level])
                values.append(value)
            self.size, self.rank = span.stop, whitened.stop

        for group, loading in zip(groups, loadings, strict=True):
            root = group.root(theta, dtype)
            for factor in np.flatnonzero(loading.any(axis=0)).tolist():
                add(root, group, factor, ((at, v * loading[a, factor]) for at, a, v in group.slots))
        self.random = self.rank
        add(
            TriangularRoot(None, np.arange(X.shape[1]), X.shape[1]),
            None,
            0,
            ((at, v) for at, _, v in slots(X, 1)),
        )
        shape = (len(columns), X.shape[0])
        self.columns, self.values = (
            np.reshape(columns, shape).astype(int),
            np.reshape(values, shape).astype(dtype),
        )
        starts = np.arange(X.shape[0] + 1) * len(columns)
        self.Z = sparse.csr_array(
            (self.values.T.flatten(), self.columns.T.flatten(), starts), (X.shape[0], self.size)
        )

    def of_block(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The unknowns that some records use, and their slots with columns counted among those."""
        used, at = np.unique(self.columns[:, rows], return_inverse=True)
        columns = np.ascontiguousarray(at.reshape(-1, len(rows)), dtype=np.uint32)
        return used.astype(np.uint32), columns, np.ascontiguousarray(self.values[:, rows])

    def reduce(self, values: np.ndarray) -> np.ndarray:
        """L' values."""
        return np.vstack(
            [_times(p.root, values[p.span], transpose=True)[: p.root.rank] for p in self.parts]
        )

    def expand(self, whitened: np.ndarray) -> np.ndarray:
        """L whitened."""
        out = np.zeros((self.size, whitened.shape[1]), whitened.dtype)
        for part in self.parts:
            out[part.span][: part.root.rank] = whitened[part.whitened]
            out[part.span] = _times(part.root, out[part.span], transpose=False)
        return out

    def factorise(self, M: np.ndarray) -> np.ndarray:
        """The lower factor of C, from the lower triangle of M."""
        C = np.zeros((self.rank, self.rank), M.dtype, order="F")
        for other, part in combinations_with_replacement(self.parts, 2):
            block = M[part.span, other.span]
            if part is not other:
                block = _times(other.root, _times(part.root, block, True), True, right=True)
            elif part.root.L is not None:
                block = congruence(part.root.L, block.copy(order="F"), transpose=True)
            C[part.whitened, other.whitened] = block[: part.root.rank, : other.root.rank]
        C[np.diag_indices(self.random)] += 1.0
        factor, failed = routine("potrf", C)(C, lower=True, overwrite_a=True, clean=False)
        if failed:
            raise NotPositiveDefinite
        return factor

    def errors(self, factor: np.ndarray, fixed: bool) -> np.ndarray:
        """W. Without ``fixed``, that of a model whose fixed effects are known."""
        W, count = (
            np.zeros((self.size, self.size), factor.dtype, order="F"),
            self.rank if fixed else self.random,
        )
        inverse = routine("potri", W)(factor[:count, :count], lower=True)[0] if count else W
        for other, part in combinations_with_replacement(self.parts[: None if fixed else -1], 2):
            block = W[part.span, other.span]
            block[: part.root.rank, : other.root.rank] = inverse[part.whitened, other.whitened]
            if part is not other:
                block[:] = _times(other.root, _times(part.root, block, False), False, right=True)
            elif (L := part.root.L) is not None:
                congruence(L, block, transpose=False)
        return mirror(W).T


def _times(
    root: TriangularRoot, values: np.ndarray, transpose: bool, right: bool = False
) -> np.ndarray:
    """L or L' times the values; on the ``right``, the values times the transpose of that."""
    if root.L is None or not values.size:
        return values
    return routine("trmm", root.L)(
        1.0, root.L, values, side=right, lower=True, trans_a=transpose != right
    )
