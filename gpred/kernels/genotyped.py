"""Products with A₂₂, the pedigree's relationships among the genotyped, and with its inverse.

Neither is formed. Over the genotyped (2) and their other ancestors (1), the blocks of the sparse
A⁻¹ give A₂₂⁻¹ = A²² − A²¹(A¹¹)⁻¹A¹² (Strandén et al. 2017).
"""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from gpred._resources import memory_limit
from gpred.data.ids import near_matches
from gpred.errors import ConvergenceError, InputError, MemoryLimitError, listing
from gpred.kernels.pedigree import PedigreeKernel
from gpred.linalg.cholesky import Cholesky
from gpred.linalg.conjugate_gradients import Product, conjugate_gradients
from gpred.linalg.ordering import Elimination
from gpred.linalg.products import as_csr, multiply

_FACTOR_BYTES = 1.5e9  # As the ordering counts them. A larger factor is slower than iterating.
IDENTICAL = (
    "By the pedigree some genotyped individuals or their ancestors are identical, as after very "
    "many generations of selfing, or with metafounders whose relationships are singular."
)


def find_genotyped(pedigree: PedigreeKernel, ids: pd.Index) -> np.ndarray:
    """Where the genotyped individuals stand in the pedigree."""
    genotyped = pedigree.positions(ids)
    if len(absent := ids[genotyped < 0]):
        near = near_matches(absent[:100], pedigree.ids[:200_000])
        hint = "".join(f" Is {a!r} the pedigree's {b!r}?" for a, b in list(near.items())[:3])
        raise InputError(
            f"Genotyped individuals are not in the pedigree: {listing(absent)}.{hint} "
            "Give each a row, with unknown parents if need be."
        )
    return genotyped.astype(np.int32)


def spread(pedigree: PedigreeKernel, levels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A[:, levels] @ weights, for distinct levels."""
    full = np.zeros((len(pedigree), *weights.shape[1:]))
    full[levels] = weights
    return pedigree.matvec(full)


class GenotypedBlock:
    """``ancestry`` is the pedigree of the genotyped alone, in which they stand ``at``."""

    def __init__(self, pedigree: PedigreeKernel, genotyped: np.ndarray) -> None:
        self.ancestry, self.at = pedigree.ancestry(genotyped)
        self._others = np.setdiff1d(np.arange(len(self.ancestry)), self.at, assume_unique=True)

    def times(self, columns: np.ndarray) -> np.ndarray:
        return spread(self.ancestry, self.at, columns)[self.at]

    def solve(self, columns: np.ndarray) -> np.ndarray:
        own, crossed, transposed, solve_others = self._parts
        columns = np.ascontiguousarray(columns, dtype=float)
        if not len(self._others):
            return multiply(own, columns)
        through = np.ascontiguousarray(solve_others(multiply(transposed, columns)))
        return multiply(own, columns) - multiply(crossed, through)

    @cached_property
    def _parts(self) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array, Product]:
        if not self.ancestry.has_precision():
            raise InputError(f"{IDENTICAL} Make such parents unknown, or merge the metafounders.")
        inverse = self.ancestry.precision()[0]
        rows = inverse[self.at]
        crossed, among = as_csr(rows[:, self._others]), inverse[self._others][:, self._others]
        return as_csr(rows[:, self.at]), crossed, as_csr(crossed.T), self._solver(as_csr(among))

    def _solver(self, among: sparse.csr_array) -> Product:
        def check(size: float) -> None:
            if size > min(_FACTOR_BYTES, memory_limit() / 4):
                raise MemoryLimitError

        if not among.shape[0]:
            return np.copy
        try:
            return Cholesky.of(among, Elimination(among, check=check)).solve
        except MemoryLimitError:
            return self._iteration(among)

    def _iteration(self, among: sparse.csr_array) -> Product:
        """A¹¹ is A⁻¹ with the genotyped known, so the pedigree's preconditioner serves."""
        known = np.zeros((len(self.ancestry), 1, 1))
        known[self.at] = 1e12
        passes, units = self.ancestry.precision_operator().preconditioner(known), among.diagonal()

        def precondition(residuals: np.ndarray) -> np.ndarray:
            full, out = np.zeros((2, len(known), 1, residuals.shape[1]))
            full[self._others, 0] = residuals
            passes(full, out)
            return out[self._others, 0]

        def solve(rhs: np.ndarray) -> np.ndarray:
            x, _, converged = conjugate_gradients(
                lambda x: multiply(among, x),
                precondition,
                rhs,
                units**-0.5,
                tolerance=1e-13,
                max_rounds=2000,
            )
            if not converged:
                raise ConvergenceError(f"A₂₂ could not be inverted. {IDENTICAL}")
            return x

        return solve
