"""Single-step from packed genotypes, with no matrix of the genotyped individuals or the markers.

Take breeding values e that follow the pedigree, and replace those of the genotyped by
√blend·e₂ + Mα, where M is the scaled genotypes and a constant. Passing the change on to their
relatives by A₍·₂₎A₂₂⁻¹ gives values whose covariance is H. So H = LL', where L acts on a Mendelian
term for each individual and an effect for each marker, and costs one pass over the genotypes.
"""

from functools import cached_property

import numpy as np

from gpred._jit import jit
from gpred._resources import memory_limit, require_memory
from gpred.errors import InputError
from gpred.kernels import marker
from gpred.kernels.base import Kernel, StoredForm
from gpred.kernels.bases import base_variances, descent
from gpred.kernels.genotyped import GenotypedBlock
from gpred.kernels.pedigree import PedigreeKernel
from gpred.kernels.roots import ProductRoot, Root
from gpred.kernels.single_step_base import Mixture, SingleStep, block_by_products
from gpred.kernels.single_step_matrix import INDEFINITE, SingleStepKernel, matrix_bytes
from gpred.linalg.conjugate_gradients import conjugate_gradients


class PackedSingleStep(SingleStep):
    """A shift below zero has no root, so L is instead shortened along the vector ``lowered``."""

    mixture: Mixture
    is_packed = True

    def __init__(
        self,
        pedigree: PedigreeKernel,
        genotyped: np.ndarray,
        mixture: Mixture,
        lowered: np.ndarray | None = None,
    ) -> None:
        super().__init__(pedigree, genotyped, mixture)
        self.is_large = len(genotyped) > marker.MOST_FORMED
        self._markers, self._ancestral = mixture.markers.root(), pedigree.root()
        self._lowered = self._lowering() if lowered is None and mixture.shift < 0 else lowered

    @cached_property
    def expected(self) -> GenotypedBlock:
        """Products with A₂₂ and its inverse."""
        return GenotypedBlock(self.pedigree, self.genotyped)

    def solve_expected(self, columns: np.ndarray) -> np.ndarray:
        return self.expected.solve(columns)

    def _lowering(self) -> np.ndarray:
        """With Lv = 1 for the genotyped, G* is L(I + shift·vv')L', whose middle is (I − ww')²."""
        markers, shift, slope, blend = self.mixture
        ones = np.ones((len(self.genotyped), 1))
        weights, _, converged = conjugate_gradients(
            lambda x: slope * markers.matvec(x) + blend * self.expected.times(x),
            np.copy,
            ones,
            ones[:, 0],
            tolerance=1e-11,
            max_rounds=5000,
        )
        if not converged or (left := 1 + shift * weights.sum()) < -1e-8:
            raise InputError(INDEFINITE)
        lowered = self._reduce(np.zeros((len(self), 1)), weights, blend**0.5)
        return lowered[:, 0] * np.sqrt((1 - max(left, 0) ** 0.5) / weights.sum())

    def _lower(self, unknowns: np.ndarray) -> np.ndarray:
        if self._lowered is None:
            return unknowns
        return unknowns - self._lowered[:, None] * np.einsum("i,ij", self._lowered, unknowns)

    def _times(self, unknowns: np.ndarray) -> np.ndarray:
        """L @ unknowns."""
        (_, shift, slope, blend), unknowns = self.mixture, self._lower(unknowns)
        values = self._ancestral.matvec(unknowns[: len(self)])
        change = slope**0.5 * self._markers.matvec(unknowns[len(self) : -1])
        change += max(shift, 0) ** 0.5 * unknowns[-1] + (blend**0.5 - 1) * values[self.genotyped]
        values += self._spread(self.expected.solve(change))
        return values

    def _transpose_times(self, columns: np.ndarray) -> np.ndarray:
        weights = self.expected.solve(self.pedigree.matvec(columns)[self.genotyped])
        own = np.array(columns, dtype=float)
        return self._lower(self._reduce(own, weights, self.mixture.blend**0.5 - 1))

    def _reduce(self, own: np.ndarray, weights: np.ndarray, share: float) -> np.ndarray:
        """Onto the unknowns, from a row for each level and ``weights`` for the genotyped."""
        _, shift, slope, _ = self.mixture
        own[self.genotyped] += share * weights
        markers = slope**0.5 * self._markers.rmatvec(weights)
        mean = max(shift, 0) ** 0.5 * weights.sum(axis=0)
        return np.vstack([self._ancestral.rmatvec(own), markers, mean])

    def root(self, rows: np.ndarray | None = None, weights: np.ndarray | None = None) -> Root:
        rank = len(self) + self._markers.rank + 1
        return ProductRoot(rank, self._times, self._transpose_times, self.pedigree.diagonal)

    def matvec(self, vectors: np.ndarray) -> np.ndarray:
        columns = np.reshape(vectors, (len(vectors), -1))
        return self._times(self._transpose_times(columns)).reshape(np.shape(vectors))

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        require_memory(
            8.0 * len(rows) * len(columns),
            f"A block of {len(rows):,} × {len(columns):,} of a single-step kernel",
            "Use the iterative engine, which needs only its products.",
        )
        return block_by_products(self, rows, columns)

    @cached_property
    def _diagonal(self) -> np.ndarray:
        """If large, exact only for the genotyped: any other takes a pass over the markers. Those
        get the pedigree's, with what they inherit of the mean of G* − A₂₂ and of its diagonal.
        The part that comes from metafounders is exact, and holds that mean."""
        if not self.is_large and not (formed := self.formed()).is_packed:
            return formed.diagonal()
        (markers, shift, slope, blend), diagonal = self.mixture, self.pedigree.diagonal()
        genomic = shift + slope * markers.diagonal() + blend * diagonal[self.genotyped]
        if self.metafounders:
            shares = descent(self.pedigree)
            diagonal += base_variances(self, shares) - base_variances(self.pedigree, shares)
        else:
            inherited = self._spread(self.expected.solve(np.ones((len(genomic), 1))))[:, 0]
            diagonal += self.mean_excess * inherited**2
        excess = np.full(len(self), np.nan)
        excess[self.genotyped] = genomic - diagonal[self.genotyped]
        return diagonal + _hand_down(self.pedigree.sire, self.pedigree.dam, excess)

    @cached_property
    def mean_excess(self) -> float:
        """The mean of G* − A₂₂, which scaling makes zero."""
        mean, mixture = np.full((len(self.genotyped), 1), 1 / len(self.genotyped)), self.mixture
        genomic = mixture.genomic_times(mixture.markers, mean)
        return float((genomic + (mixture.blend - 1) * self.expected.times(mean)).mean())

    def diagonal(self) -> np.ndarray:
        return self._diagonal.copy()

    def formed(self) -> Kernel:
        return self if self.stand_in is self else self._matrices

    @property
    def stand_in(self) -> Kernel:
        return self.pedigree if matrix_bytes(len(self.genotyped)) <= memory_limit() else self

    def genomic_matrix(self) -> np.ndarray | None:
        return None if self.is_large or self.stand_in is self else self._matrices.genomic

    @cached_property
    def _matrices(self) -> SingleStepKernel:
        markers, shift, slope, blend = self.mixture
        genomic = np.array(markers)
        genomic *= slope
        genomic += shift + blend * self.pedigree.block(self.genotyped, self.genotyped)
        return SingleStepKernel(self.pedigree, self.genotyped, genomic, self.mixture)

    def stored_form(self) -> StoredForm:
        return self._stored("packed_single_step", {"lowered": self._lowered})


@jit()
def _hand_down(sire: np.ndarray, dam: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Whoever has no value takes a quarter of each parent's, as a variance is inherited."""
    for i in range(len(values)):
        if np.isnan(values[i]):
            values[i] = 0.0
            for parent in (sire[i], dam[i]):
                if parent >= 0:
                    values[i] += 0.25 * values[parent]
    return values
