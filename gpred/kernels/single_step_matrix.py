"""Single-step with the relationships of the genotyped individuals held as matrices."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, lapack

from gpred._resources import in_threads
from gpred.data.pedigree_passes import positions_in
from gpred.errors import InputError
from gpred.kernels.base import StoredForm
from gpred.kernels.pedigree import PedigreeKernel
from gpred.kernels.precisions import Precision, SingleStepPrecision
from gpred.kernels.single_step_base import Mixture, SingleStep
from gpred.linalg.dense import chunks, dot, mirror

INDEFINITE = (
    "Scaled to the pedigree, G is not positive semi-definite. Centre G on the allele frequencies "
    "of the genotyped individuals, raise blend, or give scale=False."
)


def matrix_bytes(genotyped: int) -> float:
    return 48.0 * genotyped**2


class SingleStepKernel(SingleStep):
    """H = A + A₍·₂₎ A₂₂⁻¹ (G − A₂₂) A₂₂⁻¹ A₍₂·₎, whose inverse is A⁻¹ plus G⁻¹ − A₂₂⁻¹.

    ``genomic`` is the G of the genotyped, scaled and blended.
    """

    def __init__(
        self,
        pedigree: PedigreeKernel,
        genotyped: np.ndarray,
        genomic: np.ndarray,
        mixture: Mixture | None,
    ) -> None:
        super().__init__(pedigree, genotyped, mixture)
        self.genomic = genomic

    def genomic_matrix(self) -> np.ndarray:
        return self.genomic

    def solve_expected(self, columns: np.ndarray) -> np.ndarray:
        return cho_solve((self._expected_root, True), columns)

    @cached_property
    def _expected_root(self) -> np.ndarray:
        """The Cholesky factor of A₂₂."""
        root = _cholesky(self.pedigree.block(self.genotyped, self.genotyped))
        if root is None:
            raise InputError(
                "By the pedigree some genotyped individuals are identical, as after very many "
                "generations of selfing. Keep the genotypes of one of each such line."
            )
        return root

    @cached_property
    def mean_excess(self) -> float:
        """The mean of G* − A₂₂, which scaling makes zero."""
        shares = np.full(len(self.genotyped), 1 / len(self.genotyped))
        return float(self.genomic.mean() - self._spread(shares)[self.genotyped].mean())

    @cached_property
    def _middle(self) -> np.ndarray:
        """A₂₂⁻¹ (G − A₂₂) A₂₂⁻¹."""
        excess = self.genomic - self.pedigree.block(self.genotyped, self.genotyped)
        factor = (self._expected_root, True)
        return cho_solve(factor, cho_solve(factor, excess).T)

    @cached_property
    def _correction(self) -> tuple[np.ndarray, float] | None:
        """G⁻¹ − A₂₂⁻¹ and log|G| − log|A₂₂|, unless G is singular."""
        if (root := _cholesky(self.genomic)) is None:
            return None
        logs = np.log(root.diagonal() / self._expected_root.diagonal())
        difference = lapack.dpotri(root, lower=True, overwrite_c=True)[0]
        difference -= lapack.dpotri(self._expected_root, lower=True)[0]
        return mirror(difference), 2.0 * float(logs.sum())

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        rows, columns = np.asarray(rows), np.asarray(columns)
        if len(rows) < len(columns):
            return np.ascontiguousarray(self.block(columns, rows).T)
        out = self.pedigree.block(rows, columns)
        right = dot(self._middle, self.pedigree.block(self.genotyped, columns))
        if len(columns) < len(self.genotyped):
            for part in chunks(len(columns), 2**23 // len(self)):
                out[:, part] += self._spread(right[:, part])[rows]
            return out
        for part in chunks(len(rows), 2**23 // len(self.genotyped)):
            out[part] += dot(self.pedigree.block(rows[part], self.genotyped), right)
        return out

    @cached_property
    def _diagonal(self) -> np.ndarray:
        middle, diagonal = self._middle, self.pedigree.diagonal()

        def share(part: slice) -> np.ndarray:
            units = np.eye(len(middle), part.stop - part.start, -part.start)
            return np.einsum("ij,ij->i", self._spread(units), self._spread(middle[:, part]))

        parts = list(chunks(len(middle), min(32, 2**24 // len(self))))
        for batch in chunks(len(parts), 16):
            diagonal += np.sum(in_threads(share, parts[batch]), axis=0)
        return diagonal

    def diagonal(self) -> np.ndarray:
        return self._diagonal.copy()

    def matvec(self, vectors: np.ndarray) -> np.ndarray:
        expected = self.pedigree.matvec(vectors)
        return expected + self._spread(dot(self._middle, expected[self.genotyped]))

    def has_precision(self) -> bool:
        return self.pedigree.has_precision() and self._correction is not None

    def precision(self) -> tuple[sparse.csr_array, float]:
        assert self._correction is not None
        difference, log_ratio = self._correction
        inverse, log_determinant = self.pedigree.precision()
        count = len(self.genotyped)
        places = np.repeat(self.genotyped, count), np.tile(self.genotyped, count)
        added = sparse.csr_array((difference.ravel(), places), shape=inverse.shape)
        return inverse + added, log_determinant + log_ratio

    def precision_operator(self, order: np.ndarray | None = None) -> Precision:
        assert self._correction is not None
        at = self.genotyped if order is None else positions_in(order, len(order))[self.genotyped]
        return SingleStepPrecision(self.pedigree.precision_operator(order), at, self._correction[0])

    @cached_property
    def _genomic_root(self) -> np.ndarray:
        return np.linalg.cholesky(self.genomic)

    def draw(self, noise: np.ndarray) -> np.ndarray:
        # A draw by the pedigree, whose genotyped part is turned from A₂₂ to G and passed on.
        if self._correction is None:
            return super().draw(noise)
        values, expected = self.pedigree.draw(noise), self._expected_root
        own = cho_solve((expected, True), values[self.genotyped])
        genomic = dot(self._genomic_root, dot(expected.T, own))
        return values + self._spread(cho_solve((expected, True), genomic) - own)

    def stored_form(self) -> StoredForm:
        return self._stored("single_step", {"genomic": self.genomic})


def _cholesky(matrix: np.ndarray) -> np.ndarray | None:
    """The lower factor, or None for a matrix that is singular to rounding."""
    root, failed = lapack.dpotrf(matrix, lower=True)
    if failed or lapack.dpocon(root, np.abs(matrix).sum(axis=0).max(), uplo="L")[0] < 1e-11:
        return None
    return root
