"""One kernel from a pedigree and the genotypes of some of its members (Legarra et al. 2009)."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import cho_solve, lapack

from gpred._resources import in_threads, require_memory
from gpred.data.genotypes import GenotypesLike
from gpred.data.ids import near_matches
from gpred.data.pedigree import Pedigree
from gpred.data.pedigree_passes import positions_in
from gpred.errors import InputError, listing
from gpred.kernels.base import Kernel, StoredForm
from gpred.kernels.matrix import compare_ploidy
from gpred.kernels.pedigree import PedigreeKernel, pedigree_kernel
from gpred.kernels.precisions import Precision, SingleStepPrecision
from gpred.linalg.dense import chunks, dot, mirror


class SingleStepKernel(Kernel):
    """H = A + A₍·₂₎ A₂₂⁻¹ (G − A₂₂) A₂₂⁻¹ A₍₂·₎, whose inverse is A⁻¹ plus G⁻¹ − A₂₂⁻¹.

    ``genotyped`` holds positions in the pedigree, and ``genomic`` is their G, scaled and blended.
    """

    def __init__(
        self, pedigree: PedigreeKernel, genotyped: np.ndarray, genomic: np.ndarray
    ) -> None:
        self.pedigree, self.genotyped, self.genomic = pedigree, genotyped, genomic
        self.ids, self.ploidy = pedigree.ids, pedigree.ploidy
        self.groups, self.metafounders = pedigree.groups, pedigree.metafounders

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

    def _spread(self, weights: np.ndarray) -> np.ndarray:
        """A₍·₂₎ weights."""
        full = np.zeros((len(self), *weights.shape[1:]))
        full[self.genotyped] = weights
        return self.pedigree.matvec(full)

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
        arrays = {"genotyped": self.genotyped, "genomic": self.genomic}
        return StoredForm({"type": "single_step"}, arrays, {"pedigree": self.pedigree})


def _cholesky(matrix: np.ndarray) -> np.ndarray | None:
    """The lower factor, or None for a matrix that is singular to rounding."""
    root, failed = lapack.dpotrf(matrix, lower=True)
    if failed or lapack.dpocon(root, np.abs(matrix).sum(axis=0).max(), uplo="L")[0] < 1e-11:
        return None
    return root


def single_step_kernel(
    pedigree: Pedigree | PedigreeKernel | pd.DataFrame,
    genomic: Kernel | GenotypesLike,
    *,
    blend: float = 0.05,
    scale: bool = True,
) -> SingleStepKernel:
    """Make the relationships of everyone in a pedigree, informed by the genotypes of some.

    Parameters
    ----------
    pedigree : Pedigree, pandas.DataFrame or Kernel
        The pedigree or its ``pedigree_kernel``. It must hold every genotyped individual.
    genomic : Kernel, Genotypes or pandas.DataFrame
        The genomic kernel G, or genotypes for ``a_mat``.
    blend : float, default 0.05
        After scaling, G becomes (1 − blend)·G + blend·A₂₂, where A₂₂ holds the pedigree's
        relationships among the genotyped.
    scale : bool, default True
        Whether G becomes a + bG, with the mean diagonal and the overall mean of A₂₂ (Christensen et
        al. 2012).

    Returns
    -------
    Kernel
        The single-step matrix H.

    Examples
    --------
    >>> import gpred
    >>> import pandas as pd
    >>> table = pd.DataFrame({"id": ["a", "b", "c"], "sire": [0, 0, "a"], "dam": [0, 0, "b"]})
    >>> G = gpred.as_kernel([[1, 0.2], [0.2, 1]], ["a", "b"])
    >>> H = gpred.single_step_kernel(table, G, blend=0, scale=False)
    >>> H.to_frame().loc["c"].round(2).tolist()
    [0.6, 0.6, 1.1]
    """
    if not 0 <= blend <= 1:
        raise InputError(f"blend is the pedigree's share, from 0 to 1, and cannot be {blend}.")
    expected = pedigree if isinstance(pedigree, PedigreeKernel) else pedigree_kernel(pedigree)
    kernel = genomic if isinstance(genomic, Kernel) else _additive(genomic)
    compare_ploidy(kernel, expected)
    genotyped = expected.positions(kernel.ids)
    if len(absent := kernel.ids[genotyped < 0]):
        near = near_matches(absent[:100], expected.ids[:200_000])
        hint = "".join(f" Is {a!r} the pedigree's {b!r}?" for a, b in list(near.items())[:3])
        raise InputError(
            f"Genotyped individuals are not in the pedigree: {listing(absent)}.{hint} "
            "Give each a row, with unknown parents if need be."
        )
    require_memory(
        48.0 * len(kernel) ** 2,
        f"A single-step kernel with {len(kernel):,} genotyped individuals",
        "Use the genotypes of fewer, or a marker kernel with the iterative engine.",
    )
    G, A = np.array(kernel), expected.block(genotyped, genotyped)
    if scale:
        spread = G.diagonal().mean() - G.mean()
        if not spread > 1e-12 * G.diagonal().mean():
            raise InputError(
                "G cannot be scaled to the pedigree, since the genotyped individuals do not "
                "differ. Give more genotypes, or scale=False."
            )
        G -= G.mean()
        G *= (A.diagonal().mean() - A.mean()) / spread
        G += A.mean()
    G *= 1.0 - blend
    G += blend * A
    # Scaling lowers every entry of a G that is not centred, which can leave it indefinite.
    if scale and lapack.dpotrf(G + 1e-8 * np.eye(len(G)), lower=True, overwrite_a=True)[1]:
        raise InputError(
            "Scaled to the pedigree, G is not positive semi-definite. Centre G on the allele "
            "frequencies of the genotyped individuals, raise blend, or give scale=False."
        )
    return SingleStepKernel(expected, genotyped.astype(np.int32), G)


def _additive(genotypes: GenotypesLike) -> Kernel:
    from gpred.kernels.relationship import a_mat

    if isinstance(genotypes, pd.DataFrame) and genotypes.index.equals(genotypes.columns):
        raise InputError(
            "This table has the same labels on its rows and columns. If it is a relationship "
            "matrix, pass it through as_kernel; if it holds genotypes, through a_mat."
        )
    return a_mat(genotypes)
