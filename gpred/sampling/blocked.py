"""The blocked sampler: a step for the fixed effects, then one for each term, level by level.

Each kind of step is a class that is made once, and whose ``at`` gives the step for one θ.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, solve_triangular

from gpred._resources import require_memory
from gpred.engines.equations.system import Equations, System, TermEquations, stored_root
from gpred.kernels.roots import StoredRoot
from gpred.linalg.dense import dot, thin_qr
from gpred.linalg.products import as_csr, row_arrays
from gpred.model.model import Model
from gpred.model.term import Design, Term
from gpred.sampling import blocked_loops as loops
from gpred.sampling.rounds import system_at
from gpred.sampling.sweep import ChainState, Step, Sweep

_NOTHING = np.zeros(0)


def rows_of(matrix: Design) -> loops.Rows:
    return row_arrays(as_csr(matrix))


class Blocked:
    def __init__(self, model: Model) -> None:
        weights = np.ones(model.n) if model.residual is None else 1 / model.residual.Z.data
        self.equations = equations = Equations(model, lambda term: _eigenbasis(term, weights))
        self._steps: list[_Fixed | _Levels | _Eigenvectors] = [_Fixed(equations)]
        for block in equations.blocks.values():
            apart = block.root is not None and block.term.d == equations.residual.term.d == 1
            self._steps.append((_Eigenvectors if apart else _Levels)(equations, block))

    def at(self, theta: np.ndarray, invertible: bool = False) -> Sweep:
        system = self.equations.at(theta, True) if invertible else system_at(self.equations, theta)
        weights = rows_of(system.R_inverse)
        return Sweep(system, [each.at(system, weights) for each in self._steps])


class _Information:
    """The diagonal blocks of W'R⁻¹W. With one residual variance they only change in scale."""

    def __init__(self, equations: Equations, design: Design, d: int) -> None:
        self.design, self._d, self._residual = rows_of(design.T), d, equations.residual.term
        if self._residual.d == 1:
            self._unit = loops.level_information(
                self.design, rows_of(equations.residual.pattern), d
            )

    def at(self, system: System, weights: loops.Rows) -> np.ndarray:
        if self._residual.d > 1:
            return loops.level_information(self.design, weights, self._d)
        return self._unit / self._residual.sigma(system.theta)[0, 0]


class _Fixed:
    """The fixed effects, one direction at a time, under a flat prior."""

    def __init__(self, equations: Equations) -> None:
        self._directions = _fixed_directions(equations.model, equations.X)
        self._information = _Information(equations, equations.X @ self._directions, 1)
        count = self._directions.shape[1]
        self._flat = rows_of(sparse.csr_array((count, count))), np.zeros(count)

    def at(self, system: System, weights: loops.Rows) -> Step:
        known = self._information.at(system, weights).ravel()
        given = self._information.design, weights, *self._flat, known, 1.0

        def step(state: ChainState) -> None:
            moves, noise = np.zeros(len(known)), state.rng.standard_normal(len(known))
            loops.draw_single_effects(*given, moves, state.e, noise, _NOTHING, _NOTHING)
            state.x[system.equations.fixed, 0] += self._directions @ moves

        return step


class _Levels:
    """The correlated effects of each level together."""

    def __init__(self, equations: Equations, block: TermEquations) -> None:
        term, self._block, design = block.term, block, block.Z
        if block.root is None:
            precision = term.kernel.precision()[0]
        else:
            require_memory(
                40.0 * design.nnz * block.root.rank,
                f"Blocked sampling of {term.name!r}",
                "Use sampler={'scheme': 'single-pass'}.",
            )
            design = design @ sparse.kron(block.root.matrix, sparse.eye_array(term.d), format="csr")
            precision = sparse.eye_array(block.root.rank)
        self._information = _Information(equations, design, term.d)
        self._prior = rows_of(precision), precision.diagonal()

    def at(self, system: System, weights: loops.Rows) -> Step:
        block, name, d = self._block, self._block.term.name, self._block.term.d
        known, loading = self._information.at(system, weights), system.loadings[name]
        given = self._information.design, weights, *self._prior

        def step(state: ChainState) -> None:
            a = state.x[block.span].reshape(-1, d)
            noise, sums = state.rng.standard_normal(a.shape), state.sums
            moments = sums.of(name) if sums and block.root is None else (_NOTHING, _NOTHING)
            if d == 1:
                own = known.ravel(), loading[0, 0], a.ravel(), state.e, noise.ravel()
                state.traces[name] = np.atleast_2d(
                    loops.draw_single_effects(*given, *own, *moments)
                )
            else:
                whole = known, loading, a, state.e, noise
                state.traces[name] = loops.draw_correlated_effects(*given, *whole, *moments)
            if sums and block.root is not None:
                sums.add(name, (block.root.matvec(a) @ loading.T).ravel())

        return step


class _Eigenvectors:
    """One trait's effects of a kernel's eigenvectors, which are independent and drawn at once."""

    def __init__(self, equations: Equations, block: TermEquations) -> None:
        assert block.root is not None and block.root.matrix is not None
        self._block, self._root, self._residual = block, block.root, equations.residual.term
        self._Z, self._Zt, L = block.Z, as_csr(block.Z.T), block.root.matrix
        crossed = self._Zt @ sparse.diags_array(self._residual.Z.data**-2.0) @ self._Z
        self._squares = np.einsum("ij,ij->j", L, crossed @ L)

    def at(self, system: System, weights: loops.Rows) -> Step:
        name, root = self._block.term.name, self._root
        loading = system.loadings[name][0, 0]
        known = loading**2 * self._squares / self._residual.sigma(system.theta)[0, 0]

        def step(state: ChainState) -> None:
            a = state.x[self._block.span, 0]
            data = loading * root.rmatvec(self._Zt @ (weights[2] * state.e))
            shift = (data - a) / (1 + known)
            trace = (known / (1 + known) - (a + shift) * (data - known * shift)).sum()
            move = shift + state.rng.standard_normal(len(a)) / np.sqrt(1 + known)
            a += move
            state.e -= self._Z @ root.matvec(loading * move)
            state.traces[name] = np.atleast_2d(trace)
            if state.sums:
                state.sums.add(name, root.matvec(a) * loading)

        return step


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


def _fixed_directions(model: Model, X: sparse.csr_array) -> Design:
    """The directions that fixed effects move in. Along X's own columns they can crawl."""
    p = model.p
    if model.n * p <= 500_000 and not sparse.issparse(model.X):
        return solve_triangular(thin_qr(X.toarray())[1], np.eye(p))
    columns = model.fixed.by_term()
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
