"""The Woodbury engine: one trait, with fewer levels than records.

With each kernel written as LL' and W = [Z₁L₁ Z₂L₂ … X], Woodbury's identity turns V⁻¹ into the
mixed model equations, and after one pass over the records a step costs nothing that grows with n.
The largest independent factor has a diagonal block, and is absorbed before anything is factorised.
"""

from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse

from gpred._resources import require_memory
from gpred.engines.base import LOG_2PI, Engine
from gpred.engines.dense import OTHER_ROUTES
from gpred.engines.woodbury_state import WoodburyState
from gpred.errors import ModelError
from gpred.linalg.dense import cross_product, dot, thin_qr
from gpred.model.model import Model
from gpred.model.term import Design, Term


def suits(model: Model) -> bool:
    residual = model.residual
    return model.scalar and residual is not None and residual.independent


def absorbable(model: Model) -> Term | None:
    factors = [term for term in model.terms if term.independent and term.single]
    return max(factors, key=lambda term: len(term.recorded), default=None)


def order(model: Model) -> tuple[int, int]:
    """The equations that are factorised, and those that are absorbed."""
    first = absorbable(model)
    sizes = [min(len(t.recorded), t.kernel._rank_bound()) for t in model.terms if t is not first]
    return sum(sizes) + model.p, 0 if first is None else len(first.recorded)


class WoodburyEngine(Engine):
    """G is [W y]'[W y], and F and D are Z₁'[W y] and the diagonal of Z₁'Z₁ for the absorbed term.

    ``absorb=False`` is for negative variances, where V may be definite though a part is not.
    """

    name = "woodbury"
    residual_floor = 1e-6

    def __init__(self, model: Model, absorb: bool = True) -> None:
        super().__init__(model)
        if not suits(model) or model.residual is None:
            raise ModelError(
                "The Woodbury engine takes one variance a term and independent residuals. "
                "Use engine='sparse' or 'dense'."
            )
        size, absorbed = order(model)
        need = 8.0 * (5 * size + 3 * absorbed) * (size if absorb else size + 2 * absorbed)
        require_memory(need, f"The Woodbury engine on {size + absorbed:,} levels", OTHER_ROUTES)
        self.root = 1 / model.residual.Z.data
        self._weighted = bool((self.root != 1).any())
        self.first = absorbable(model) if absorb else None
        self.others = [term for term in model.terms if term is not self.first]
        self.Q, self.R = thin_qr(model.X_dense * self.root[:, None])
        self.blocks = [self._block(term) for term in self.others]
        self.blocks.append((np.column_stack([self.Q, model.y * self.root]), None))
        rows = [
            [self._cross(a, b) for b in self.blocks[: i + 1]] for i, a in enumerate(self.blocks)
        ]
        sizes = [len(row[0]) for row in rows]
        ends = [0, *accumulate(sizes)]
        self.parts = [slice(*pair) for pair in pairwise(ends)]
        self.G = np.empty((ends[-1], ends[-1]), order="F")
        for i, row in enumerate(rows):
            for j, block in enumerate(row):
                self.G[self.parts[i], self.parts[j]] = block
                self.G[self.parts[j], self.parts[i]] = block.T
        self.levels = ends[-2]
        self.owner = np.array([t.parameters[0] for t in self.others], dtype=int).repeat(sizes[:-1])
        self.identity = np.eye(len(model.components))
        self.member = self.identity[self.owner, :-1]
        self.Z1: Design = np.zeros((model.n, 0))
        self.D: np.ndarray = np.zeros(0)
        if self.first is not None:
            self.Z1 = Z1 = self._block(self.first)[0]
            self.D = np.bincount(Z1.indices, Z1.data**2)
        self.F = np.vstack([self._cross((self.Z1, None), block).T for block in self.blocks]).T
        self.absorbed = 0 if self.first is None else int(self.first.parameters[0])
        self.rank = model.n - model.p * model.reml
        self.constant = self.rank * LOG_2PI - 2 * (np.log(self.root).sum() if self._weighted else 0)
        self.constant += 2 * np.log(np.abs(self.R.diagonal())).sum() * model.reml

    def _block(self, term: Term) -> tuple:
        """A term's weighted design, and the factor of its kernel if it has one."""
        Z = term.Z_recorded
        if self._weighted:
            Z = sparse.diags_array(self.root, format="csr") @ Z
        return Z, None if term.independent else term.kernel._factor(term.recorded)

    @staticmethod
    def _cross(left: tuple, right: tuple) -> np.ndarray:
        product = cross_product(left[0], right[0])
        product = product if left[1] is None else dot(left[1].T, product)
        return product if right[1] is None else dot(product, right[1])

    def gather(self, columns: np.ndarray) -> np.ndarray:
        """W' columns."""
        return np.vstack([self._cross(block, (columns, None)) for block in self.blocks])[:-1]

    def spread(self, effects: np.ndarray) -> np.ndarray:
        """W effects."""
        total = dot(self.Q, effects[self.levels :])
        for (Z, L), part in zip(self.blocks[:-1], self.parts, strict=False):
            total += Z @ (effects[part] if L is None else dot(L, effects[part]))
        return total

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """From the cross-products, which are cleared of X only where that matters: the traces."""
        q, k = self.levels, len(self.model.terms)
        G, y = self.G[:q, :q], self.G[:, -1]
        products, squares = np.zeros((k + 1, k + 1)), np.append(y[:q] ** 2 @ self.member, y[-1])
        products[:k, :k] = self.member.T.dot(dot(G * G, self.member))
        products[k, :k] = (G.diagonal() - (self.G[:q, q:-1] ** 2).sum(axis=1)) @ self.member
        if self.first is not None:
            at, crossed = self.absorbed, np.einsum("ij,ij->j", self.F, self.F)
            products[at, :k] = products[:k, at] = crossed[:q] @ self.member
            products[at, at], squares[at] = (self.D * self.D).sum(), crossed[-1]
            products[k, at] = self.D.sum() - crossed[q:-1].sum()
        products[:k, k], products[k, k] = products[k, :k], self.model.n - self.model.p
        return products, squares

    def at(self, theta: np.ndarray) -> WoodburyState:
        return WoodburyState(self, theta)
