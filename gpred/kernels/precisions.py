"""A term's prior precision K⁻¹ ⊗ I as a product, and the preconditioner that suits it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from gpred.data.pedigree_passes import renumber
from gpred.kernels import precision_loops as loops
from gpred.linalg.dense import dot
from gpred.linalg.products import as_csr, multiply

# Takes residuals as a levels × d × columns array, and writes its answer to another.
BlockSolver = Callable[[np.ndarray, np.ndarray], object]


class Precision:
    """Independent levels."""

    parents: tuple[np.ndarray, np.ndarray] | None = None  # Of each level, in a pedigree.

    def add(self, a: np.ndarray, out: np.ndarray) -> None:
        """out += K⁻¹a, for arrays with a row for each level."""
        out += a

    def diagonal(self) -> np.ndarray:
        return np.ones(1)

    def preconditioner(self, information: np.ndarray) -> BlockSolver:
        """Roughly the inverse of K⁻¹ ⊗ I plus a d × d block of ``information`` for each level."""
        blocks = information + self.diagonal()[:, None, None] * np.eye(information.shape[1])
        loops.invert_blocks(blocks)
        return lambda residuals, out: loops.apply_blocks(blocks, residuals, out)


class SparsePrecision(Precision):
    def __init__(self, precision: sparse.csr_array) -> None:
        self.precision = as_csr(precision)

    def add(self, a: np.ndarray, out: np.ndarray) -> None:
        out += multiply(self.precision, a)

    def diagonal(self) -> np.ndarray:
        return self.precision.diagonal()


class PedigreePrecision(Precision):
    """A⁻¹ straight from the parents, for the animals as they stand or in another ``order``.

    In either, any metafounders come first, and ``gamma`` has their relationships.
    """

    parents: tuple[np.ndarray, np.ndarray]

    def __init__(
        self,
        sire: np.ndarray,
        dam: np.ndarray,
        mendelian: np.ndarray,
        order: np.ndarray | None,
        gamma: np.ndarray,
    ) -> None:
        self.parents = (
            (sire, dam) if order is None else (renumber(sire, order), renumber(dam, order))
        )
        self._mendelian, self._order = mendelian, order
        inverse = np.linalg.inv(gamma)
        self._own, self._links = inverse.diagonal(), inverse - np.diag(inverse.diagonal())

    @cached_property
    def pedigree(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mendelian = self._mendelian if self._order is None else self._mendelian[self._order]
        return *self.parents, np.append(self._own, 1.0 / mendelian[len(self._own) :])

    def add(self, a: np.ndarray, out: np.ndarray) -> None:
        loops.add_precision(*self.pedigree, np.ascontiguousarray(a), out)
        out[: len(self._own)] += self._links @ a[: len(self._own)]

    def preconditioner(self, information: np.ndarray) -> BlockSolver:
        blocks = information.copy()
        loops.absorb(*self.pedigree, blocks)
        return lambda r, out: loops.solve(*self.pedigree, blocks, r, out)


class SingleStepPrecision(Precision):
    """A⁻¹ from the parents, and the ``correction`` for the genotyped animals in BLAS."""

    def __init__(self, pedigree: Precision, genotyped: np.ndarray, correction: np.ndarray) -> None:
        self._pedigree, self._genotyped, self._correction = pedigree, genotyped, correction
        self.parents = pedigree.parents

    def add(self, a: np.ndarray, out: np.ndarray) -> None:
        self._pedigree.add(a, out)
        out[self._genotyped] += dot(self._correction, a[self._genotyped])

    def preconditioner(self, information: np.ndarray) -> BlockSolver:
        information = information.copy()
        added = np.maximum(self._correction.diagonal(), 0.0)
        information[self._genotyped] += added[:, None, None] * np.eye(information.shape[1])
        return self._pedigree.preconditioner(information)
