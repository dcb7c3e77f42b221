"""Two ways to draw the location effects given θ: level by level, or all at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, solve_triangular

from gpred._resources import require_memory
from gpred.engines import sweep_loops as loops
from gpred.engines.equations import Block, Equations, System
from gpred.engines.equations_roots import StoredRoot, stored_root
from gpred.engines.equations_solution import EquationSolution
from gpred.engines.prior_draws import draw_data
from gpred.engines.tally import Sums
from gpred.linalg.dense import dot, thin_qr
from gpred.linalg.products import compact, row_arrays
from gpred.model.model import Model
from gpred.model.term import Term

_NOTHING = np.zeros(0)


@dataclass
class Location:
    """A chain's unknowns, as one column, and the residuals that go with them."""

    x: np.ndarray
    e: np.ndarray


def rows_of(matrix: Any) -> loops.Rows:
    return row_arrays(compact(matrix))


class SinglePass:
    """A joint draw: the solution for data from which a draw of the whole model has been taken."""

    def __init__(
        self, equations: Equations, solver_at: Callable[[np.ndarray], EquationSolution]
    ) -> None:
        self.equations, self._solver_at = equations, solver_at

    def at(self, theta: np.ndarray) -> "_JointDraw":
        return _JointDraw(self._solver_at(theta))


class _JointDraw:
    def __init__(self, solver: EquationSolution) -> None:
        self.solver, self.system = solver, solver.system

    def draw(
        self, state: Location, y: np.ndarray, rng: np.random.Generator, sums: Sums | None
    ) -> None:
        prior, data = draw_data(self.system, rng, 1)
        state.x = prior + self.solver.solve(self.system.rhs(y[:, None] - data))
        state.e = y - self.system.design(state.x)[:, 0]
        if sums is not None:
            effects = self.system.expand(state.x)[:, 0]
            for name, block in self.system.equations.blocks.items():
                sums.add(name, effects[block.columns])


def _eigenbasis(term: Term, weights: np.ndarray) -> StoredRoot:
    """A root whose columns are orthogonal over the records, so their effects barely interact."""
    root = stored_root(term)
    entries = sparse.coo_array(term.Z_recorded)
    shape = (entries.shape[0], len(term.recorded))
    Z = sparse.csr_array(
        (entries.data * weights[entries.row], (entries.row, entries.col // term.d)), shape
    )
    crossed = dot(root.matrix.T, (Z.T @ Z) @ root.matrix)
    return StoredRoot(dot(root.matrix, eigh(crossed, driver="evd")[1]), root.levels)


class Blocked:
    """Fixed effects one at a time, then the correlated effects of each level together."""

    def __init__(self, model: Model) -> None:
        weights = np.ones(model.n) if model.residual is None else 1 / model.residual.Z.data
        self.equations = Equations(model, lambda term: _eigenbasis(term, weights))
        self.directions = _fixed_directions(model, self.equations.X)
        count = self.directions.shape[1]
        self.fixed = rows_of((self.equations.X @ self.directions).T)
        self.flat = rows_of(sparse.csr_array((count, count))), np.zeros(count)
        self.terms = {
            name: _TermRows(block, model) for name, block in self.equations.blocks.items()
        }
        self._unit: dict[str, np.ndarray] = {}

    def at(self, theta: np.ndarray, invertible: bool = False) -> "_Sweep":
        return _Sweep(self, self.equations.at(theta, invertible))

    def information(self, name: str, design: loops.Rows, d: int, system: System) -> np.ndarray:
        """The diagonal blocks of W'R⁻¹W. With one residual variance they only change in scale."""
        residual = self.equations.residual
        if residual.term.d > 1:
            return loops.level_information(design, rows_of(system.R_inverse), d)
        if name not in self._unit:
            self._unit[name] = loops.level_information(design, rows_of(residual.pattern), d)
        return self._unit[name] / residual.term.sigma(system.theta)[0, 0]


class _TermRows:
    def __init__(self, block: Block, model: Model) -> None:
        term, self.block, self.squares = block.term, block, None
        if not isinstance(block.root, StoredRoot):
            precision = term.kernel._precision()[0]
            self.design, self.prior = rows_of(block.Z.T), (rows_of(precision), precision.diagonal())
            return
        L = block.root.matrix
        if term.d == 1 and model.residual is not None and model.residual.d == 1:
            # The eigenvectors' effects are then independent given the rest, and BLAS draws them
            # all.
            self.Z, self.Zt = block.Z, compact(block.Z.T)
            crossed = self.Zt @ sparse.diags_array(model.residual.Z.data**-2.0) @ self.Z
            self.squares = np.einsum("ij,ij->j", L, crossed @ L)
            return
        require_memory(
            40.0 * block.Z.nnz * L.shape[1],
            f"Blocked sampling of {term.name!r}",
            "Use sampler={'scheme': 'single-pass'}.",
        )
        self.design = rows_of((block.Z @ sparse.kron(L, sparse.eye_array(term.d), format="csr")).T)
        self.prior = rows_of(sparse.eye_array(L.shape[1])), np.ones(L.shape[1])


class _Sweep:
    def __init__(self, plan: Blocked, system: System) -> None:
        self.plan, self.system, self.weights = plan, system, rows_of(system.R_inverse)
        self.fixed = plan.information("", plan.fixed, 1, system).ravel()
        self.information = {
            name: plan.information(f"term {name}", rows.design, rows.block.term.d, system)
            for name, rows in plan.terms.items()
            if rows.squares is None
        }

    def draw(
        self, state: Location, y: np.ndarray, rng: np.random.Generator, sums: Sums | None
    ) -> dict[str, np.ndarray]:
        """One sweep. For each term it returns an estimate of qI − E(a'K⁻¹a)."""
        plan, traces = self.plan, {}
        steps, noise = np.zeros(len(self.fixed)), rng.standard_normal(len(self.fixed))
        loops.sweep_scalars(
            plan.fixed,
            self.weights,
            *plan.flat,
            self.fixed,
            1.0,
            steps,
            state.e,
            noise,
            _NOTHING,
            _NOTHING,
        )
        state.x[plan.equations.fixed, 0] += plan.directions @ steps
        for name, rows in plan.terms.items():
            block, loading = rows.block, self.system.loadings[name]
            a = state.x[block.span].reshape(-1, block.term.d)
            noise = rng.standard_normal(a.shape)
            moments = (
                sums.of(name) if sums is not None and block.root is None else (_NOTHING, _NOTHING)
            )
            if rows.squares is not None:
                trace = self._eigenvectors(rows, loading[0, 0], a[:, 0], state.e, noise[:, 0])
            elif block.term.d == 1:
                known = self.information[name].ravel(), loading[0, 0], a.ravel()
                trace = loops.sweep_scalars(
                    rows.design, self.weights, *rows.prior, *known, state.e, noise.ravel(), *moments
                )
            else:
                blocks = self.information[name], loading, a
                trace = loops.sweep_blocks(
                    rows.design, self.weights, *rows.prior, *blocks, state.e, noise, *moments
                )
            traces[name] = np.atleast_2d(trace)
            if sums is not None and block.root is not None:
                sums.add(name, (block.root.matvec(a) @ loading.T).ravel())
        return traces

    def _eigenvectors(
        self, rows: _TermRows, loading: float, a: np.ndarray, e: np.ndarray, noise: np.ndarray
    ) -> float:
        root, residual = rows.block.root, self.plan.equations.residual.term
        assert root is not None and rows.squares is not None
        known = loading**2 * rows.squares / residual.sigma(self.system.theta)[0, 0]
        data = loading * root.rmatvec(rows.Zt @ (self.weights[2] * e))
        shift = (data - a) / (1 + known)
        trace = (known / (1 + known) - (a + shift) * (data - known * shift)).sum()
        step = shift + noise / np.sqrt(1 + known)
        a += step
        e -= rows.Z @ root.matvec(loading * step)
        return float(trace)


def _fixed_directions(model: Model, X: sparse.csr_array) -> Any:
    """The directions that fixed effects move in. Along X's own columns they can crawl."""
    p = model.p
    if model.n * p <= 500_000 and not sparse.issparse(model.X):
        return solve_triangular(thin_qr(X.toarray())[1], np.eye(p))
    columns = model.fixed_columns()
    extra = []
    for (trait, name), own in columns.items():
        if name == "Intercept" or (trait, "Intercept") not in columns:
            continue
        # A covariate less its mean; for a factor, minus its reference level, which has no column.
        direction = np.zeros(p)
        direction[own] = 1.0
        values = (X @ direction)[model.trait == trait]
        direction[columns[trait, "Intercept"]] = -(values.mean() if len(own) == 1 else 1.0)
        extra.append(sparse.csr_array(direction[:, None]))
    return sparse.hstack([sparse.eye_array(p), *extra], format="csr")
