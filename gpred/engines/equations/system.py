"""The pieces of the mixed model equations, for the sparse and iterative engines and for samplers.

The unknowns x are the fixed effects and then, for each term, whitened effects a, level by level:
u = (L ⊗ Λ)a with Σ = ΛΛ'. Where the kernel has a sparse inverse L is the identity and a has the
precision K⁻¹ ⊗ I; otherwise K = LL' and a is standard normal. Neither Σ nor a dense K is inverted,
so either may be singular. With W̃ the design of x and S its prior precision, the equations are

    (W̃'R⁻¹W̃ + S) x = W̃'R⁻¹y.

Every product here takes and gives a two-dimensional array, with a column for each vector.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gpred.engines.equations.residual import ResidualBlocks
from gpred.engines.recentring import RecentredDesign
from gpred.kernels.precisions import Precision
from gpred.kernels.roots import Root, StoredRoot
from gpred.linalg.dense import dot
from gpred.linalg.products import as_csr, multiply
from gpred.model.model import Model
from gpred.model.term import Term


@dataclass(frozen=True, eq=False)
class TermEquations:
    """A term's place: ``span`` among the unknowns x, and ``columns`` in the design W."""

    term: Term
    root: Root | None
    span: slice
    columns: slice
    order: np.ndarray | None = None  # Of the animals, in a ``Numbering``.

    @property
    def levels(self) -> np.ndarray | None:
        """The levels that have columns in W, if not all do."""
        levels = None if self.root is None else self.root.levels
        return None if levels is None or len(levels) == self.term.q else levels

    @property
    def Z(self) -> sparse.csr_array:
        return as_csr(self.term.Z if self.levels is None else self.term.Z_recorded)

    @cached_property
    def prior(self) -> Precision:
        """The precision of a."""
        return Precision() if self.root else self.term.kernel.precision_operator(self.order)


def stored_root(term: Term) -> StoredRoot:
    """A root as a matrix, for only the levels that have records."""
    return StoredRoot(term.kernel.root_matrix(term.recorded), term.recorded)


def iteration_root(term: Term) -> Root:
    """A root that is cheap to multiply by, with columns that suit a diagonal preconditioner."""
    Z = term.Z_recorded
    counts = np.asarray((Z * Z).sum(axis=0)).reshape(-1, term.d).sum(axis=1)
    return term.kernel.root(term.recorded, counts)


class Equations:
    """What does not depend on θ. ``blocks`` has the terms with a root last.

    W = [X Z₁ Z₂ …] is the design of the effects themselves, so it is sparse for any kernel. Its X
    has nearly aliased covariates recentred, so read fixed effects through ``fixed_effects``.
    """

    def __init__(self, model: Model, root_of: Callable[[Term], Root] = iteration_root) -> None:
        self.model, self.residual = model, ResidualBlocks(model)
        self.fixed = slice(0, model.p)
        self.blocks: dict[str, TermEquations] = {}
        self.size = self.width = model.p
        for term in sorted(model.terms, key=lambda term: not term.kernel.has_precision()):
            root = None if term.kernel.has_precision() else root_of(term)
            levels = term.q if root is None or root.levels is None else len(root.levels)
            span = slice(self.size, self.size + (levels if root is None else root.rank) * term.d)
            columns = slice(self.width, self.width + levels * term.d)
            self.blocks[term.name] = TermEquations(term, root, span, columns)
            self.size, self.width = span.stop, columns.stop
        self.fixed_design = RecentredDesign(model.X)
        self.X = self.fixed_design.X
        designs = [self.X, *(block.Z for block in self.blocks.values())]
        self.W = as_csr(sparse.hstack(designs, format="csr"))
        self.Wt = as_csr(self.W.T)

    def fixed_effects(self, x: np.ndarray) -> np.ndarray:
        """The model's fixed effects (less its offset) that the unknowns stand for."""
        return self.fixed_design.effects(x[self.fixed])

    def at(self, theta: np.ndarray, invertible: bool = False) -> "System":
        """The equations at θ, or NotPositiveDefinite; ``invertible`` asks that every Λ be so."""
        return System(self, theta, invertible)


class System:
    """The equations at θ, as products."""

    def __init__(self, equations: Equations, theta: np.ndarray, invertible: bool) -> None:
        self.equations, self.theta = equations, theta
        scale = equations.model.scale if invertible else None
        self.loadings = {name: b.term.loading(theta, scale) for name, b in equations.blocks.items()}
        self.R_inverse, self.log_det_R = equations.residual.at(theta)

    def expand(self, x: np.ndarray) -> np.ndarray:
        """The fixed effects and every u, in the order of W's columns."""
        equations = self.equations
        out = np.empty((equations.width, x.shape[1]))
        out[equations.fixed] = x[equations.fixed]
        for name, block in equations.blocks.items():
            a = x[block.span]
            if block.root is not None:
                a = _by_level(block.root.matvec, a, block.term.d)
            mix(self.loadings[name], a, out[block.columns])
        return out

    def reduce(self, values: np.ndarray) -> np.ndarray:
        """The transpose of ``expand``."""
        equations = self.equations
        out = np.empty((equations.size, values.shape[1]))
        out[equations.fixed] = values[equations.fixed]
        for name, block in equations.blocks.items():
            part = values[block.columns]
            if block.root is not None:
                part = _by_level(block.root.rmatvec, part, block.term.d)
            mix(self.loadings[name].T, part, out[block.span])
        return out

    def design(self, x: np.ndarray) -> np.ndarray:
        """W̃x, the fitted values."""
        return multiply(self.equations.W, self.expand(x))

    def weigh(self, observations: np.ndarray) -> np.ndarray:
        """R⁻¹ observations."""
        if self.equations.residual.diagonal:
            return self.R_inverse.data[:, None] * observations
        return multiply(self.R_inverse, observations)

    def rhs(self, observations: np.ndarray) -> np.ndarray:
        """W̃'R⁻¹ observations."""
        return self.reduce(multiply(self.equations.Wt, self.weigh(observations)))

    def add_prior(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Add Sx to ``out``, which is C-contiguous, and return that."""
        return add_priors(self.equations.blocks.values(), x, out)

    def multiply(self, x: np.ndarray) -> np.ndarray:
        """Cx, without C."""
        return self.add_prior(x, self.rhs(self.design(x)))


def add_priors(blocks: Iterable[TermEquations], x: np.ndarray, out: np.ndarray) -> np.ndarray:
    for block in blocks:
        shape = (-1, block.term.d * x.shape[1])
        block.prior.add(x[block.span].reshape(shape), out[block.span].reshape(shape))
    return out


def mix(matrix: np.ndarray, values: np.ndarray, out: np.ndarray) -> np.ndarray:
    """out ← (I ⊗ matrix) values."""
    d, width = len(matrix), values.shape[1]
    if d == 1:
        np.multiply(values, matrix[0, 0], out=out)
    elif width == 1:
        out[...] = dot(matrix, values.reshape(-1, d).T).T.reshape(-1, 1)
    else:
        out[...] = (matrix @ values.reshape(-1, d, width)).reshape(-1, width)
    return out


def _by_level(
    product: Callable[[np.ndarray], np.ndarray], values: np.ndarray, d: int
) -> np.ndarray:
    """(M ⊗ I_d) values, given the product with M."""
    return product(values.reshape(-1, d * values.shape[1])).reshape(-1, values.shape[1])


def carry_over(x: np.ndarray, old: System, new: System) -> np.ndarray:
    """Unknowns that stand for the same effects under another θ, as far as its Σ allows."""
    out = x.copy()
    for name, block in new.equations.blocks.items():
        mix(unload(new.loadings[name]) @ old.loadings[name], x[block.span], out[block.span])
    return out


def unload(loading: np.ndarray) -> np.ndarray:
    """A generalised inverse of Λ that is blind to the units of the effects."""
    units = np.linalg.norm(loading, axis=1)
    units[units == 0] = 1.0
    return np.linalg.pinv(loading / units[:, None], rcond=1e-6) / units
