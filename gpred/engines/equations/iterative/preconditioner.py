"""The block preconditioner: all fixed effects together, and each term by its own prior."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError

from gpred.engines.equations.iterative.numbering import Numbering, renumbered
from gpred.engines.equations.system import Equations, System, TermEquations
from gpred.errors import MemoryLimitError, ModelError
from gpred.kernels.precisions import BlockSolver
from gpred.linalg.aliasing import COLLINEAR
from gpred.linalg.cholesky import Cholesky
from gpred.linalg.ordering import Elimination
from gpred.linalg.products import as_csr, entry_rows, sandwich, with_values

_FREE_BYTES = 3e7  # A factor of the fixed effects this small is always worth having.
_WIDEST = 500  # Those that stay together when all of them would make too dense a factor.


class PreconditionerPlan:
    """What the preconditioner needs that does not depend on θ."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.X = equations.X
        # The first rows of W', without a copy.
        Wt, p = equations.Wt, equations.model.p
        self.Xt = sparse.csr_array(self.X.shape[::-1])
        self.Xt.data, self.Xt.indices = Wt.data[: Wt.indptr[p]], Wt.indices[: Wt.indptr[p]]
        self.Xt.indptr = Wt.indptr[: p + 1]
        self.counts = np.diff(self.Xt.indptr)

    @cached_property
    def numbering(self) -> Numbering | None:
        return renumbered(self.equations)

    @cached_property
    def fixed(self) -> tuple[sparse.csr_array, Elimination]:
        """The entries of X'R⁻¹X that are used, and the layout of their factor."""
        X, Xt = (with_values(M, np.ones(M.nnz)) for M in (self.X, self.Xt))
        residual = self.equations.residual
        pattern = as_csr(Xt @ (X if residual.diagonal else abs(residual.pattern) @ X))

        def check(size: float) -> None:
            # A solve with this factor should cost no more than the rest of a round.
            if size > _FREE_BYTES + 72.0 * self.equations.W.nnz:
                raise MemoryLimitError

        try:
            return pattern, Elimination(pattern, check=check)
        except MemoryLimitError:
            wide = np.zeros(len(self.counts), dtype=bool)
            wide[np.argsort(-self.counts, kind="stable")[:_WIDEST]] = True
            rows = entry_rows(pattern)
            pattern.data *= (wide[rows] & wide[pattern.indices]) | (rows == pattern.indices)
            pattern.eliminate_zeros()
            return pattern, Elimination(pattern)


class Preconditioner:
    """Roughly C⁻¹. ``units`` puts the unknowns on one scale, for the stopping rules."""

    def __init__(self, plan: PreconditionerPlan, system: System) -> None:
        self.equations = equations = system.equations
        self.plan, self._system = plan, system
        pattern, layout = plan.fixed
        products = with_values(pattern, sandwich(pattern, plan.Xt, system.R_inverse, plan.X))
        try:
            self._fixed = Cholesky.of(products, layout)
        except LinAlgError:
            raise ModelError(COLLINEAR) from None
        self.units = np.ones(equations.size)
        self.units[equations.fixed] = np.sqrt(plan.counts / products.diagonal())
        self._solvers: dict[TermEquations, BlockSolver] = {}

    def __call__(
        self,
        residuals: np.ndarray,
        out: np.ndarray | None = None,
        numbering: Numbering | None = None,
    ) -> np.ndarray:
        out, fixed = np.empty(residuals.shape) if out is None else out, self.equations.fixed
        out[fixed] = self._fixed.solve(residuals[fixed])
        for block in self.equations.blocks.values() if numbering is None else numbering.blocks:
            shape, solve = (-1, block.term.d, residuals.shape[1]), self._solver(block)
            solve(residuals[block.span].reshape(shape), out[block.span].reshape(shape))
        return out

    def _solver(self, block: TermEquations) -> BlockSolver:
        if block not in self._solvers:
            information = _information(block, self._system)
            ordered = information if block.order is None else information[block.order]
            self._solvers[block] = block.prior.preconditioner(ordered)
        return self._solvers[block]


def _information(block: TermEquations, system: System) -> np.ndarray:
    """The d × d diagonal blocks of the data's part of a term's equations."""
    Z, d, loading = block.Z, block.term.d, system.loadings[block.term.name]
    size = Z.shape[1]
    if d == 1 and system.equations.residual.diagonal:
        blocks = with_values(Z, Z.data**2).T @ system.R_inverse.data
    else:
        columns = (np.arange(size)[:, None] // d * d + np.arange(d)).ravel()
        pattern = as_csr(
            sparse.csr_array((columns, columns, np.arange(size + 1) * d), (size, size))
        )
        blocks = sandwich(pattern, as_csr(Z.T), system.R_inverse, Z)
    blocks = blocks.reshape(-1, d * d)
    if block.root is not None:
        blocks = block.root.squares(blocks)
    blocks = blocks.reshape(-1, d, d)
    return blocks * loading**2 if d == 1 else loading.T @ blocks @ loading
