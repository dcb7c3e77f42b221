"""Everything that follows from being able to solve the mixed model equations."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from gpred._resources import require_memory
from gpred.engines.base import Solution, SolvingEngine, column_products
from gpred.engines.equations.system import Equations, System
from gpred.linalg.dense import chunks
from gpred.linalg.products import multiply
from gpred.model.targets import Target, target_rows
from gpred.model.term import Term


class EquationSolution(Solution):
    """A subclass gives ``solve``, and sets ``x``, the solution for the data, as one column."""

    x: np.ndarray

    def __init__(self, system: System) -> None:
        super().__init__(system.equations.model, system.theta)
        self.system, self.equations = system, system.equations

    @abstractmethod
    def solve(self, rhs: np.ndarray, start: np.ndarray | None = None) -> np.ndarray:
        """C⁻¹rhs for right-hand sides in columns; ``start`` is a guess that may save work."""

    @cached_property
    def beta(self) -> np.ndarray:  # type: ignore[override]
        return self.equations.fixed_effects(self.x)[:, 0]

    @cached_property
    def _expanded(self) -> np.ndarray:
        return self.system.expand(self.x)

    @cached_property
    def _residuals(self) -> np.ndarray:
        return self.model.y[:, None] - multiply(self.equations.W, self._expanded)

    @cached_property
    def Py(self) -> np.ndarray:  # type: ignore[override]
        return self.system.weigh(self._residuals)[:, 0]

    def project(self, columns: np.ndarray) -> np.ndarray:
        system = self.system
        return system.weigh(columns - system.design(self.solve(system.rhs(columns))))

    def effects(self, term: Term) -> np.ndarray:
        if term.name not in self.equations.blocks:
            return super().effects(term)
        block = self.equations.blocks[term.name]
        solved = self._expanded[block.columns].reshape(-1, term.d) * self._varies(term)
        if block.levels is None:
            return solved
        effects = super().effects(term)
        effects[block.levels] = solved
        return effects

    def _varies(self, term: Term) -> np.ndarray:
        """Which effects have a variance. The rest are exactly zero, whatever the floor on Λ."""
        return term.sigma(self.theta).diagonal() > 0

    def fixed_covariance(self) -> np.ndarray:
        p = self.model.p
        require_memory(
            16.0 * p**2, f"The covariance of {p:,} fixed effects", "Use their standard errors."
        )
        covariance = np.empty((p, p))
        for part, columns in self._fixed_columns():
            covariance[:, part] = columns
        covariance = self.equations.fixed_effects(self.equations.fixed_effects(covariance).T)
        return 0.5 * (covariance + covariance.T)

    def fixed_variances(self) -> np.ndarray:
        equations, variances = self.equations, self._fixed_diagonal()
        if not len(recentred := equations.fixed_design.recentred):
            return variances
        units = np.zeros((equations.size, len(recentred)))
        units[recentred, np.arange(len(recentred))] = 1.0
        columns = self.solve(units)
        crossed = columns[equations.fixed] + equations.fixed_effects(columns)
        return variances + np.einsum("ij,ij->i", equations.fixed_design.shift, crossed)

    def _fixed_diagonal(self) -> np.ndarray:
        variances = np.empty(self.model.p)
        for part, columns in self._fixed_columns():
            variances[part] = columns[part].diagonal()
        return variances

    def _fixed_columns(self) -> Iterator[tuple[slice, np.ndarray]]:
        for part in self._batches(self.model.p):
            units = np.eye(self.equations.size, part.stop - part.start, -part.start)
            yield part, self.solve(units)[self.equations.fixed]

    def _batches(self, count: int, each: int = 1) -> Iterator[slice]:
        """Slices of ``count`` things, each needing ``each`` solves, to work on together."""
        longest = max(self.equations.size, self.equations.width, self.model.n)
        return chunks(count, min(128, 2**22 // longest) // each)

    def pev(self, targets: Sequence[Target]) -> np.ndarray:
        if not (count := target_rows(targets)):
            return np.zeros((0, len(targets), len(targets)))
        rows, outside = zip(*(self._in_columns(target, count) for target in targets), strict=True)
        out, beyond = np.empty((count, len(targets), len(targets))), np.any(outside, axis=0)
        if not beyond.all():
            out[~beyond] = self._errors([T[~beyond] if beyond.any() else T for T in rows])
        if beyond.any():
            # A dense kernel's unrecorded levels are no unknowns: they go by way of the records.
            out[beyond] = super().pev([{n: T[beyond] for n, T in t.items()} for t in targets])
        return out

    def _in_columns(self, target: Target, count: int) -> tuple[sparse.csr_array, np.ndarray]:
        """The target on the columns of W, and which of its rows need levels that W lacks."""
        parts, outside = [sparse.csr_array((count, self.model.p))], np.zeros(count, dtype=bool)
        for name, block in self.equations.blocks.items():
            d, width = block.term.d, block.columns.stop - block.columns.start
            if name not in target:
                parts.append(sparse.csr_array((count, width)))
                continue
            T = sparse.csr_array(target[name], dtype=float, copy=True)
            T.data *= self._varies(block.term)[T.indices % d]
            T.eliminate_zeros()
            if block.levels is not None:
                kept = T[:, (block.levels[:, None] * d + np.arange(d)).ravel()]
                T, outside = kept, outside | (np.diff(kept.indptr) < np.diff(T.indptr))
            parts.append(T)
        return sparse.hstack(parts, format="csr"), outside

    def _errors(self, rows: Sequence[sparse.csr_array]) -> np.ndarray:
        """``pev`` for targets on the columns of W, with a solve for each row."""
        out = np.empty((rows[0].shape[0], len(rows), len(rows)))
        for part in self._batches(len(out), len(rows)):
            rhs = self.system.reduce(np.hstack([T[part].T.toarray() for T in rows]))
            solved = self.solve(rhs)
            out[part] = column_products(np.hsplit(rhs, len(rows)), np.hsplit(solved, len(rows)))
        return out

    @cached_property
    def weighted_squares(self) -> float:
        """y'Py as e'R⁻¹e + x'Sx, a minimum in x, so that an error in x counts only squared."""
        penalty = self.system.add_prior(self.x, np.zeros_like(self.x))
        return float((self._residuals[:, 0] * self.Py).sum() + (self.x * penalty).sum())


class EquationEngine(SolvingEngine):
    """An engine on the mixed model equations, which is what the samplers need."""

    equations: Equations

    @abstractmethod
    def prepare(self, theta: np.ndarray) -> EquationSolution:
        """The equations at θ, ready for other right-hand sides; perhaps not solved for the data."""

    @abstractmethod
    def solve(self, theta: np.ndarray, previous: Solution | None = None) -> EquationSolution:
        """The solution at θ."""
