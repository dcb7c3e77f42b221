"""A term's prior precision K⁻¹ ⊗ I as a product, and the preconditioner that suits it."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gpred.data.pedigree_passes import positions_in, renumber
from gpred.engines import equations_pedigree as loops
from gpred.kernels.base import IdentityKernel, Kernel
from gpred.kernels.pedigree import PedigreeKernel
from gpred.kernels.single_step import SingleStepKernel
from gpred.linalg.dense import dot
from gpred.linalg.products import compact, multiply

# Takes residuals as a levels × d × columns array, and writes its answer to another.
BlockSolver = Callable[[np.ndarray, np.ndarray], object]


class Prior:
    """Independent levels."""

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


class SparsePrior(Prior):
    def __init__(self, kernel: Kernel) -> None:
        self.precision = compact(kernel._precision()[0])

    def add(self, a: np.ndarray, out: np.ndarray) -> None:
        out += multiply(self.precision, a)

    def diagonal(self) -> np.ndarray:
        return self.precision.diagonal()


class PedigreePrior(Prior):
    """A⁻¹ straight from the parents, for the animals as they stand or in another ``order``."""

    def __init__(self, kernel: PedigreeKernel, order: np.ndarray | None = None) -> None:
        self.parents, self._mendelian = (kernel.sire, kernel.dam), kernel.mendelian
        self._order = order
        if order is not None:
            self.parents = renumber(kernel.sire, order), renumber(kernel.dam, order)

    @cached_property
    def pedigree(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mendelian = self._mendelian if self._order is None else self._mendelian[self._order]
        return *self.parents, 1.0 / mendelian

    def add(self, a: np.ndarray, out: np.ndarray) -> None:
        loops.add_precision(*self.pedigree, np.ascontiguousarray(a), out)

    def preconditioner(self, information: np.ndarray) -> BlockSolver:
        blocks = information.copy()
        loops.absorb(*self.pedigree, blocks)
        return lambda r, out: loops.solve(*self.pedigree, blocks, r, out)


class SingleStepPrior(PedigreePrior):
    """A⁻¹ from the parents, and the genotyped animals' block in BLAS."""

    def __init__(self, kernel: SingleStepKernel, order: np.ndarray | None = None) -> None:
        super().__init__(kernel.pedigree, order)
        assert kernel._correction is not None
        self.genotyped, self.correction = kernel.genotyped, kernel._correction[0]
        if order is not None:
            self.genotyped = positions_in(order, len(order))[self.genotyped]

    def add(self, a: np.ndarray, out: np.ndarray) -> None:
        super().add(a, out)
        out[self.genotyped] += dot(self.correction, a[self.genotyped])

    def preconditioner(self, information: np.ndarray) -> BlockSolver:
        information = information.copy()
        added = np.maximum(self.correction.diagonal(), 0.0)
        information[self.genotyped] += added[:, None, None] * np.eye(information.shape[1])
        return super().preconditioner(information)


def prior_of(kernel: Kernel | None, order: np.ndarray | None = None) -> Prior:
    """For a kernel with a sparse inverse, or None for standard normal effects. A pedigree's
    animals may be taken in another ``order``.
    """
    if kernel is None or isinstance(kernel, IdentityKernel):
        return Prior()
    if isinstance(kernel, PedigreeKernel):
        return PedigreePrior(kernel, order)
    if isinstance(kernel, SingleStepKernel):
        return SingleStepPrior(kernel, order)
    return SparsePrior(kernel)
