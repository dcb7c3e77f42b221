"""The Woodbury engine: one trait, with fewer levels than records.

With each kernel written as LL' and W = [Z₁L₁ Z₂L₂ … X], Woodbury's identity turns V⁻¹ into the
mixed model equations, and after one pass over the records a step costs nothing that grows with n.
Effects are scaled by their standard deviations, so a variance of zero is an ordinary point. The
largest independent factor has a diagonal block, and is absorbed before anything is factorised.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack, solve_triangular

from gpred._resources import require_memory
from gpred.engines.base import LOG_2PI, Engine, NotPositiveDefinite, State
from gpred.engines.dense import OTHER_ROUTES
from gpred.errors import ModelError
from gpred.linalg.dense import cross_product, dot, solve_upper, thin_qr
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
    """``absorb=False`` is for negative variances, where V may be definite though a part is not."""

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
        self.first = absorbable(model) if absorb else None
        self.others = [term for term in model.terms if term is not self.first]
        self.Q, self.R = thin_qr(model.X_dense * self.root[:, None])
        self.blocks = [self._block(term) for term in self.others]
        self.blocks.append((np.column_stack([self.Q, model.y * self.root]), None))
        rows = [
            [self._cross(a, b) for b in self.blocks[: i + 1]] for i, a in enumerate(self.blocks)
        ]
        ends = np.cumsum([0] + [len(row[0]) for row in rows])
        self.parts = [slice(*pair) for pair in pairwise(ends)]
        self.G = np.empty((ends[-1], ends[-1]), order="F")
        for i, row in enumerate(rows):
            for j, block in enumerate(row):
                self.G[self.parts[i], self.parts[j]] = block
                self.G[self.parts[j], self.parts[i]] = block.T
        self.levels = int(ends[-2])
        self.owner = np.repeat([t.parameters[0] for t in self.others], np.diff(ends[:-1])).astype(
            int
        )
        self.member = (self.owner[:, None] == np.arange(len(model.terms))).astype(float)
        self.Z1: Design = np.zeros((model.n, 0))
        self.D: np.ndarray = np.zeros(0)
        if self.first is not None:
            self.Z1 = Z1 = self._block(self.first)[0]
            self.D = np.bincount(Z1.indices, Z1.data**2)
        self.F = np.vstack([self._cross((self.Z1, None), block).T for block in self.blocks]).T
        self.rank = model.n - model.p * model.reml
        self.constant = self.rank * LOG_2PI - 2 * np.log(self.root).sum()
        self.constant += 2 * np.log(np.abs(self.R.diagonal())).sum() * model.reml

    def _block(self, term: Term) -> tuple:
        """A term's weighted design, and the factor of its kernel if it has one."""
        Z = term.Z_recorded
        if (self.root != 1).any():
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
        q, k, first = self.levels, len(self.model.terms), self.first
        G, y = self.G[:q, :q], self.G[:, -1]
        products, squares = np.zeros((k + 1, k + 1)), np.append(y[:q] ** 2 @ self.member, y[-1])
        products[:k, :k] = self.member.T @ dot(G * G, self.member)
        products[k, :k] = (G.diagonal() - (self.G[:q, q:-1] ** 2).sum(axis=1)) @ self.member
        if first is not None:
            at, crossed = first.parameters[0], (self.F * self.F).sum(axis=0)
            products[at, :k] = products[:k, at] = crossed[:q] @ self.member
            products[at, at], squares[at] = (self.D * self.D).sum(), crossed[-1]
            products[k, at] = self.D.sum() - crossed[q:-1].sum()
        products[:k, k], products[k, k] = products[k, :k], self.model.n - self.model.p
        return products, squares

    def at(self, theta: np.ndarray) -> "WoodburyState":
        return WoodburyState(self, theta)


class WoodburyState(State):
    """All is in units of the residual variance; V₁ is V with only the absorbed term."""

    def __init__(self, engine: WoodburyEngine, theta: np.ndarray) -> None:
        super().__init__(engine.model, theta)
        self.engine, self._variance = engine, float(theta[-1])
        if not self._variance > 0:
            raise NotPositiveDefinite
        self._ratios = theta[:-1] / self._variance
        self._ratio1 = 0.0 if engine.first is None else self._ratios[engine.first.parameters[0]]
        self._shrink = 1 / (1 + self._ratio1 * engine.D)
        self._F = engine.F * self._shrink[:, None]  # Z₁'V₁⁻¹[W y]
        self._G = engine.G  # [W y]'V₁⁻¹[W y]
        if self._ratio1:
            self._G = blas.dgemm(-self._ratio1, engine.F, self._F, 1.0, engine.G, trans_a=True)
        ratios, q = self._ratios[engine.owner], engine.levels
        self._sd = np.concatenate([np.sqrt(np.abs(ratios)), np.ones(self.model.p)])
        C = self._G[:-1, :-1] * self._sd
        C *= self._sd[:, None]
        C.T.flat[: q * (len(C) + 1) : len(C) + 1] += np.copysign(1.0, ratios + 0.0)
        self._counted = len(C) if self.model.reml else q
        negative = int((ratios < 0).sum())
        self._factor = self._indefinite = None
        if negative:
            # V is definite just when C has as many negative eigenvalues as there are such effects.
            if (np.linalg.eigvalsh(C[:q, :q]) <= 0).sum() != negative:
                raise NotPositiveDefinite
            self._indefinite = C
            log_determinant = np.linalg.slogdet(C[: self._counted, : self._counted])[1]
        else:
            self._factor, failed = lapack.dpotrf(C, lower=True, overwrite_a=True)
            if failed:
                raise NotPositiveDefinite
            log_determinant = 2 * np.log(self._factor.diagonal()[: self._counted]).sum()
        self._solution = self._solve(self._G[:-1, -1:])[:, 0]
        self._yPy = float(self._G[-1, -1] - self._solution @ self._G[:-1, -1])
        log_determinant += engine.rank * np.log(self._variance) - np.log(self._shrink).sum()
        self.loglik = -0.5 * float(log_determinant + self._yPy / self._variance + engine.constant)

    def _solve(self, columns: np.ndarray) -> np.ndarray:
        """Solve the mixed model equations, in the effects' own scale."""
        scaled = columns * self._sd[:, None]
        if self._indefinite is not None:
            scaled = np.linalg.solve(self._indefinite, scaled)
        elif scaled.size:
            scaled = lapack.dpotrs(self._factor, scaled, lower=True)[0]
        return scaled * self._sd[:, None]

    @cached_property
    def _root_inverse(self) -> tuple[np.ndarray, np.ndarray]:
        """A and B with C⁻¹ = A'B, over the equations that the likelihood counts."""
        k = self._counted
        if self._indefinite is not None:
            return np.eye(k), np.linalg.inv(self._indefinite[:k, :k])
        assert self._factor is not None
        inverse = lapack.dtrtri(self._factor[:k, :k], lower=True)[0] if k else np.zeros((0, 0))
        return inverse, inverse

    def _halves(self, cross: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For cross = Z'V₁⁻¹W, two matrices whose product A B' is what Z'PZ lacks of Z'V₁⁻¹Z."""
        scaled = cross[:, : self._counted] * self._sd[: self._counted]
        A, B = self._root_inverse
        if A is not B or not scaled.size:
            return scaled, dot(scaled, B.T)
        half = blas.dtrmm(1.0, B, scaled, side=1, lower=True, trans_a=True, overwrite_b=True)
        return half, half

    @cached_property
    def beta(self) -> np.ndarray:  # type: ignore[override]
        return solve_upper(self.engine.R, self._solution[self.engine.levels :])

    def fixed_covariance(self) -> np.ndarray:
        q, R = self.engine.levels, self.engine.R
        inverse = self._solve(np.eye(len(self._sd))[:, q:])[q:]
        return self._variance * solve_triangular(R, solve_triangular(R, inverse).T)

    @cached_property
    def Py(self) -> np.ndarray:  # type: ignore[override]
        return self.project(self.model.y[:, None])[:, 0]

    def project(self, columns: np.ndarray) -> np.ndarray:
        engine = self.engine

        def absorb(block: np.ndarray) -> np.ndarray:
            means = cross_product(engine.Z1, block) * (self._ratio1 * self._shrink)[:, None]
            return block - engine.Z1 @ means

        weighted = columns * engine.root[:, None]
        residuals = weighted - engine.spread(self._solve(engine.gather(absorb(weighted))))
        return absorb(residuals) * (engine.root / self._variance)[:, None]

    def _with_residual(self, values: np.ndarray, total: float | np.ndarray) -> np.ndarray:
        """Append the residual's entry to the terms', given their sum weighted by the ratios."""
        return np.concatenate([values, [total - self._ratios @ values]])

    @cached_property
    def _traces(self) -> np.ndarray:
        engine, traces = self.engine, np.zeros(len(self._ratios))
        inverse_diagonal = np.einsum("ij,ij->j", *self._root_inverse)
        for term, part in zip(engine.others, engine.parts, strict=False):
            ratio, whole = self._ratios[term.parameters[0]], self._G.diagonal()[part].sum()
            if ratio * whole > 1e-2 * (part.stop - part.start):
                traces[term.parameters[0]] = (1 - inverse_diagonal[part]).sum() / ratio
            else:  # The short form above is 0/0 at a variance of zero.
                traces[term.parameters[0]] = whole - np.einsum(
                    "ij,ij", *self._halves(self._G[part])
                )
        if engine.first is not None:
            lacking = np.einsum("ij,ij", *self._halves(self._F))
            traces[engine.first.parameters[0]] = (engine.D * self._shrink).sum() - lacking
        return self._with_residual(traces, engine.rank)

    def traces(self, term: Term) -> np.ndarray:
        return self._traces[term.parameters][:, None] / self._variance

    @cached_property
    def _effects(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Z₁'Py and W'Py with a column for each term, and y'PVₖPy for each parameter."""
        engine, contrast = self.engine, np.append(-self._solution, 1.0)
        first = np.zeros((len(engine.D), len(self._ratios)))
        if engine.first is not None:
            first[:, engine.first.parameters[0]] = dot(self._F, contrast)
        others = engine.member * dot(self._G[: engine.levels], contrast)[:, None]
        squares = (first * first).sum(axis=0) + (others * others).sum(axis=0)
        return first, others, self._with_residual(squares, self._yPy)

    @cached_property
    def score(self) -> np.ndarray:
        return 0.5 * (self._effects[2] / self._variance - self._traces) / self._variance

    def _bordered(self, block: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """An information matrix from the terms' block of it, since PVP = P gives the rest."""
        columns = self._with_residual(block, totals[:-1])
        return 0.5 * self._with_residual(columns.T, totals)

    @cached_property
    def average_information(self) -> np.ndarray:
        (first, others, squares), q = self._effects, self.engine.levels
        from_first = dot(self._F.T, first)[:-1]
        cross = from_first + dot(self._G[:q].T, others)[:-1]
        block = first.T @ (first * (self.engine.D * self._shrink)[:, None])
        block += others.T @ cross[:q] + from_first[:q].T @ others - cross.T @ self._solve(cross)
        return self._bordered(block, squares) / self._variance**3

    def expected_information(self) -> np.ndarray:
        engine, q = self.engine, self.engine.levels
        A, B = self._halves(self._G[:q])
        block = engine.member.T @ dot((self._G[:q, :q] - dot(A, B.T)) ** 2, engine.member)
        if engine.first is not None:
            at, diagonal = engine.first.parameters[0], engine.D * self._shrink
            A1, B1 = self._halves(self._F)
            block[at] = block[:, at] = ((self._F[:, :q] - dot(A1, B.T)) ** 2).sum(0) @ engine.member
            small = dot(B1.T, A1)
            lacking = np.einsum("ij,ij->i", A1, B1)
            block[at, at] = (diagonal * (diagonal - 2 * lacking)).sum() + (small * small.T).sum()
        return self._bordered(block, self._traces) / self._variance**2
