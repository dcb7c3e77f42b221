"""The sparse engine: the mixed model equations, factorised, with the selected inverse."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError

from gpred._resources import require_memory
from gpred.engines.base import LOG_2PI, Engine, Solution, State
from gpred.engines.equations.direct.matrix import CoefficientMatrix, linked_effects
from gpred.engines.equations.solution import EquationEngine, EquationSolution
from gpred.engines.equations.system import Equations, System, stored_root
from gpred.engines.information import information_by_solves
from gpred.errors import MemoryLimitError
from gpred.linalg.products import outer_sandwich, with_values
from gpred.model.model import Model
from gpred.model.targets import slots
from gpred.model.term import NotPositiveDefinite, Term

_LEAST_RESIDUAL = 1e-10  # Of the largest variance. Far below any floor that an estimator keeps.
_REMEDY = "The iterative engine needs no factor: give it the variances, or use method='mcem'."


class SparseEngine(Engine, EquationEngine):
    """``memory`` is the bytes that its factors need. Ordering stops with a MemoryLimitError as soon
    as that is set to exceed what the process may use, or ``most_memory``."""

    name = "sparse"
    residual_floor = 1e-6

    def __init__(self, model: Model, most_memory: float = np.inf) -> None:
        super().__init__(model)
        copies = 1.0 if model.reml else 1.7  # ML also factorises the random part alone.

        def check(size: float) -> None:
            self.memory = int(copies * size)
            require_memory(self.memory, "The sparse factor of these equations, at least,", _REMEDY)
            if self.memory > most_memory:
                raise MemoryLimitError(
                    f"The sparse factor needs more than {most_memory / 1e9:.3g} GB. {_REMEDY}"
                )

        # What is plain from the sizes alone is refused before any work.
        dense = sum(len(t.recorded) * t.d for t in model.terms if not t.kernel.has_precision())
        check(24.0 * dense**2 + sum(_least_bytes(term) for term in model.terms))
        self.equations = Equations(model, stored_root)
        self.matrix = CoefficientMatrix(self.equations, check)

    def at(self, theta: np.ndarray) -> "SparseState":
        variance, relative = self.model.is_variance, theta / self.model.scale
        own = self.equations.residual.term.parameters
        # An effect of the residual that no record has may be zero.
        if (variance & (relative > 0) & (relative < _LEAST_RESIDUAL * relative.max()))[own].any():
            raise NotPositiveDefinite("Rounding in R⁻¹ would swamp the prior.")
        try:
            return SparseState(self.matrix, self.equations.at(np.array(theta), invertible=True))
        except LinAlgError:
            raise NotPositiveDefinite("The mixed model equations are singular.") from None

    def solve(self, theta: np.ndarray, previous: Solution | None = None) -> "SparseState":
        return self.at(theta)

    prepare = solve


def _least_bytes(term: Term) -> float:
    """Each level has its own block in the factor, and a pedigree's a link to a parent as well."""
    entries = term.d * (1 if term.independent else 2)
    return 36.0 * entries * term.q if term.kernel.has_precision() else 0.0


class SparseState(EquationSolution, State):
    def __init__(self, matrix: CoefficientMatrix, system: System) -> None:
        super().__init__(system)
        model, self.matrix = self.model, matrix
        self._data_part = matrix.data_part(system)
        self.factor = matrix.factorise(self._data_part)
        # Under ML, the determinant and the traces are those of a model with no fixed effects.
        self._own = self.factor if model.reml else matrix.factorise(self._data_part, fixed=False)
        self.x = self.solve(system.rhs(model.y[:, None]))
        determinants = system.log_det_R + matrix.log_det_K + self._own.log_determinant
        count = model.n - model.p * model.reml
        self.loglik = -0.5 * (determinants + self.weighted_squares + count * LOG_2PI)

    def solve(self, rhs: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
        return self.factor.solve(rhs)

    @cached_property
    def _inverse(self) -> np.ndarray:
        """C⁻¹ at the entries of the data part."""
        inverse = self._own.inverse[self.matrix.slots]
        return inverse if self.model.reml else inverse * self.matrix.random

    def traces(self, term: Term) -> np.ndarray:
        """From Z'PZ = G⁻¹(C⁻¹B), which loses no digits as a variance goes to zero.

        Between many effects that Σ keeps independent, no parameter needs the trace, and it is 0.
        """
        if term.name not in self.equations.blocks:
            return self._residual_traces(term)
        block, d = self.equations.blocks[term.name], term.d
        own = slice(*self.matrix.pattern.indptr[[block.columns.start, block.columns.stop]])
        inverse, data = self._inverse[own], self._data_part[own]
        traces = np.zeros((d, d))
        if d == 1:
            traces[0, 0] = np.einsum("i,i", inverse, data)
        else:
            effect = (self.matrix.rows[own] - block.columns.start) % d
            for group in linked_effects(block):
                entries = np.array([np.flatnonzero(effect == a) for a in group])
                traces[np.ix_(group, group)] = np.einsum("ai,bi", inverse[entries], data[entries])
        unwhiten = np.linalg.inv(self.system.loadings[term.name])
        traces = unwhiten.T @ traces @ unwhiten
        return 0.5 * (traces + traces.T)

    def _residual_traces(self, term: Term) -> np.ndarray:
        if term.d == 1:
            explained = np.einsum("i,i", self._inverse, self._data_part)
            return (self.model.n - explained) / term.sigma(self.theta)
        # P = R⁻¹ − R⁻¹(W̃C⁻¹W̃')R⁻¹, of which only the blocks within a unit count.
        weights, (W, Wt) = self.system.R_inverse, self.matrix.design(self.system)
        inverse = with_values(self.matrix.pattern, self._inverse)
        hat = with_values(weights, outer_sandwich(weights, W, inverse, Wt))
        Z = term.Z
        effects = sparse.csr_array((Z.data, Z.indices % term.d, Z.indptr), (self.model.n, term.d))
        weighted = weights @ effects
        return (weighted.T @ (effects - hat @ weighted)).toarray()

    def expected_information(self) -> np.ndarray:
        return information_by_solves(self, self._likelihood_projection, self._batches)

    def _likelihood_projection(self, columns: np.ndarray) -> np.ndarray:
        """P @ columns, or V⁻¹ @ columns under ML."""
        rhs = self.system.rhs(columns)
        rhs[self.equations.fixed] *= self.model.reml
        return self.system.weigh(columns - self.system.design(self._own.solve(rhs)))

    def _fixed_diagonal(self) -> np.ndarray:
        return self.factor.inverse[self.matrix.fixed_slots]

    def _errors(self, rows: Sequence[sparse.csr_array]) -> np.ndarray:
        """From the selected inverse, and by solving for the rows that reach outside it."""
        whitening = self.matrix.whitening(self.system)
        whitened = [T @ whitening for T in rows]
        if max(np.diff(T.indptr).max() for T in whitened) > 64:
            return super()._errors(rows)
        entries = [[(column, value) for column, _, value in slots(T, 1)] for T in whitened]
        out = np.zeros((rows[0].shape[0], len(rows), len(rows)))
        lacking = np.zeros(len(out), dtype=bool)
        for a, b in zip(*np.tril_indices(len(rows)), strict=True):
            for (i, left), (j, right) in product(entries[a], entries[b]):
                at, weight = self.matrix.layout.locate(i, j), left * right
                lacking |= (at < 0) & (weight != 0)
                out[:, a, b] += weight * self.factor.inverse[at]
            out[:, b, a] = out[:, a, b]
        if lacking.any():
            out[lacking] = super()._errors([T[lacking] for T in rows])
        return out
