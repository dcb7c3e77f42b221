"""The coefficient matrix: its pattern and ordering once, and its values at each θ."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from gpred.engines.equations.system import Equations, System, TermEquations
from gpred.linalg.cholesky import Cholesky
from gpred.linalg.ordering import Elimination
from gpred.linalg.products import as_csr, entry_rows, rescaled, sandwich, with_values

# Up to this many effects, a level's block is kept whole even where Σ is diagonal, so that the
# selected inverse holds its error covariances.
_WHOLE_BLOCK = 8


def linked_effects(block: TermEquations) -> list[np.ndarray]:
    """The sets of a level's effects whose rows of the matrix share one pattern."""
    return (
        [np.arange(block.term.d)] if block.term.d <= _WHOLE_BLOCK else block.term.covariance.groups
    )


class CoefficientMatrix:
    """C = B + S on the columns of W, with B the data's part. Roots enter in the factor's tail."""

    def __init__(self, equations: Equations, check: Callable[[float], None]) -> None:
        self.equations, blocks = equations, equations.blocks.values()
        self.roots = [
            (b.root.matrix, b.term.d) for b in blocks if b.root and b.root.matrix is not None
        ]
        self.scalar = equations.model.scalar

        linked = self.by_level({block.term.name: _links(block) for block in blocks})
        W, Wt = (with_values(M, np.ones(M.nnz)) for M in (equations.W, equations.Wt))
        if not self.scalar:
            W = as_csr(W @ linked)
            Wt = as_csr(W.T)
        if not equations.residual.diagonal:
            W = abs(equations.residual.pattern) @ W
        self.pattern = as_csr(Wt @ W)
        self.pattern.sort_indices()
        self.rows = entry_rows(self.pattern)

        prior, self.log_det_K = self._prior()
        last = sum(len(L) * d for L, d in self.roots)
        self.layout = Elimination(self.pattern + abs(prior) + linked, last, check)
        self.slots = self.layout.locate(self.rows, self.pattern.indices)
        lower = sparse.tril(prior, format="coo")
        self._prior_slots, self._prior_values = self.layout.locate(lower.row, lower.col), lower.data
        self.fixed_slots = self.layout.locate(*[np.arange(equations.model.p)] * 2)

    def _prior(self) -> tuple[sparse.csr_array, float]:
        parts, log_determinant = [sparse.csr_array((self.equations.model.p,) * 2)], 0.0
        for block in self.equations.blocks.values():
            if block.root is not None:
                parts.append(sparse.csr_array((block.columns.stop - block.columns.start,) * 2))
                continue
            precision, log_K = block.term.kernel.precision()
            d = block.term.d
            parts.append(sparse.kron(precision, sparse.eye_array(d), "csr") if d > 1 else precision)
            log_determinant += d * log_K
        return as_csr(sparse.block_diag(parts, format="csr")), log_determinant

    def by_level(self, matrices: dict[str, np.ndarray]) -> sparse.csr_array:
        """The identity for the fixed effects, then each term's d × d matrix for all its levels."""
        # Entry by entry, since a small fit would feel SciPy's kron and block_diag.
        size = self.equations.model.p
        fixed = np.arange(size)
        parts = [(np.ones(size), fixed, fixed)]
        for name, block in self.equations.blocks.items():
            i, j = np.nonzero(matrices[name])
            size = block.columns.stop  # The terms follow one another.
            starts = np.arange(block.columns.start, size, block.term.d)[:, None]
            values = np.tile(matrices[name][i, j], len(starts))
            parts.append((values, (starts + i).ravel(), (starts + j).ravel()))
        values, *places = map(np.concatenate, zip(*parts, strict=True))
        return as_csr(sparse.coo_array((values, places), shape=(size, size)))

    def whitening(self, system: System) -> sparse.csr_array:
        """``by_level`` for the loadings."""
        return self.by_level(system.loadings)

    def design(self, system: System) -> tuple[sparse.csr_array, sparse.csr_array]:
        """W with each Λ applied, and its transpose."""
        W = as_csr(self.equations.W @ self.whitening(system))
        return W, as_csr(W.T)

    @cached_property
    def _cross_products(self) -> np.ndarray:
        equations = self.equations
        return sandwich(self.pattern, equations.Wt, equations.residual.pattern, equations.W)

    def data_part(self, system: System) -> np.ndarray:
        """The values of B at ``pattern``."""
        if not self.scalar:
            W, Wt = self.design(system)
            return sandwich(self.pattern, Wt, system.R_inverse, W)
        spread = np.ones(self.equations.width)
        for name, block in self.equations.blocks.items():
            spread[block.columns] = system.loadings[name][0, 0]
        spread /= np.sqrt(self.equations.residual.term.sigma(system.theta)[0, 0])
        return rescaled(with_values(self.pattern, self._cross_products), spread, spread).data

    @cached_property
    def random(self) -> np.ndarray:
        """Which entries of ``pattern`` involve no fixed effect."""
        return np.minimum(self.rows, self.pattern.indices) >= self.equations.model.p

    def factorise(self, data_part: np.ndarray, fixed: bool = True) -> Cholesky:
        """The factor of C. Without ``fixed``, the identity stands in for those equations."""
        values = np.zeros(self.layout.length)
        values[self.slots] = data_part if fixed else data_part * self.random
        values[self._prior_slots] += self._prior_values
        if not fixed:
            values[self.fixed_slots] = 1.0
        return Cholesky(self.layout, values, self.roots)


def _links(block: TermEquations) -> np.ndarray:
    links = np.zeros((block.term.d, block.term.d))
    for group in linked_effects(block):
        links[np.ix_(group, group)] = 1.0
    return links
