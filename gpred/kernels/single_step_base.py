"""What the two forms of single-step share: marker effects, and the scoring of new genotypes.

Every value H @ w is A₍·₂₎-regressed on those of the genotyped, which are G*t with
t = A₂₂⁻¹(Aw)₂. So t gives the marker effects, and the value of any newly genotyped individual.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from gpred.data.genotype_matrix import Genotypes
from gpred.data.genotypes import GenotypesLike
from gpred.errors import listing, warn
from gpred.kernels.base import Kernel, StoredForm
from gpred.kernels.genotyped import spread
from gpred.kernels.marker import MarkerKernel
from gpred.kernels.pedigree import PedigreeKernel
from gpred.linalg.dense import chunks


class Mixture(NamedTuple):
    """G* = shift + slope·G + blend·A₂₂, where G is the kernel of the ``markers``."""

    markers: MarkerKernel
    shift: float
    slope: float
    blend: float

    def genomic_times(self, kernel: Kernel, columns: np.ndarray) -> np.ndarray:
        """The product with shift + slope·G, for these markers or for more individuals."""
        return self.shift * columns.sum(axis=0) + self.slope * kernel.matvec(columns)


class SingleStep(Kernel):
    """``genotyped`` holds positions in the pedigree. A G that came as a matrix has no mixture."""

    def __init__(
        self, pedigree: PedigreeKernel, genotyped: np.ndarray, mixture: Mixture | None
    ) -> None:
        self.pedigree, self.genotyped, self.mixture = pedigree, genotyped, mixture
        self.ids, self.ploidy = pedigree.ids, pedigree.ploidy
        self.groups, self.metafounders = pedigree.groups, pedigree.metafounders

    @property
    def pedigree_part(self) -> Kernel:
        return self.pedigree

    @property
    def genotypes(self) -> Genotypes | None:
        """The genotypes that the kernel was made from, if it holds them."""
        return self.mixture and self.mixture.markers.genotypes

    held_genotypes = genotypes

    @property
    @abstractmethod
    def mean_excess(self) -> float:
        """The mean of G* − A₂₂, which scaling makes zero."""

    @abstractmethod
    def genomic_matrix(self) -> np.ndarray | None:
        """Give G*, the relationships among the genotyped, after scaling and blending.

        Returns
        -------
        numpy.ndarray or None
            None if there are too many genotyped individuals for a matrix.
        """

    @abstractmethod
    def solve_expected(self, columns: np.ndarray) -> np.ndarray:
        """Solve with A₂₂, the pedigree's relationships among the genotyped.

        Parameters
        ----------
        columns : numpy.ndarray
            A matrix with a row for each genotyped individual.

        Returns
        -------
        numpy.ndarray
            A₂₂⁻¹ @ columns.
        """

    def _spread(self, weights: np.ndarray) -> np.ndarray:
        """A₍·₂₎ weights."""
        return spread(self.pedigree, self.genotyped, weights)

    def shared_variances(self, weights: sparse.csr_array) -> np.ndarray:
        return self.pedigree.shared_variances(weights)

    def marker_effects(self, weights: np.ndarray) -> pd.DataFrame:
        if self.mixture is None:
            return super().marker_effects(weights)
        expected = self.pedigree.matvec(np.reshape(weights, (len(self), -1)))[self.genotyped]
        return self.mixture.markers.marker_effects(
            self.mixture.slope * self.solve_expected(expected)
        )

    def extend(self, genotypes: GenotypesLike, max_missing: float) -> Kernel:
        if self.mixture is None:
            return super().extend(genotypes, max_missing)
        return NewlyGenotyped(
            self, self.mixture, self.mixture.markers.extend(genotypes, max_missing)
        )

    def _stored(self, kind: str, arrays: Mapping[str, np.ndarray | None]) -> StoredForm:
        settings: dict[str, object] = {"type": kind}
        kernels: dict[str, Kernel] = {"pedigree": self.pedigree}
        if self.mixture is not None:
            kernels["markers"], settings["mixture"] = self.mixture.markers, self.mixture[1:]
        return StoredForm(settings, {"genotyped": self.genotyped, **arrays}, kernels)


class NewlyGenotyped(Kernel):
    """The ``training`` levels, then new ones, whose relationships with the genotyped are as in G*.

    ``listed`` has each new one's position in the pedigree; at -1 it is a founder there.
    """

    def __init__(self, training: SingleStep, mixture: Mixture, markers: Kernel) -> None:
        self.training, self._mixture, self._markers = training, mixture, markers
        self.new_ids = markers.ids[len(training.genotyped) :]
        self.ids, self.listed = training.ids.append(self.new_ids), training.positions(self.new_ids)
        self.matching, self.metafounders = markers.matching, training.metafounders
        if training.groups is not None:
            levels = np.append(np.arange(len(training)), self.listed)
            self.groups = training.groups.of_levels(levels, training.genotyped)
            if len(absent := self.new_ids[self.listed < 0]):
                warn(
                    f"{listing(absent)} is not in the pedigree, and so is given the groups of the "
                    "average genotyped individual. Add new animals to the pedigree before a fit."
                )

    def _among_genotyped(self, old: np.ndarray, new: np.ndarray) -> list[np.ndarray]:
        """The product with G* over the old and the new genotypes, in those two parts."""
        pedigree, genotyped, found = self.training.pedigree, self.training.genotyped, self.listed
        full = np.zeros((len(pedigree), old.shape[1]))
        full[genotyped] = old
        full[found[found >= 0]] += new[found >= 0]
        full = pedigree.matvec(full)
        expected = np.vstack([full[genotyped], np.where(found[:, None] >= 0, full[found], new)])
        genomic = self._mixture.genomic_times(self._markers, np.vstack([old, new]))
        return np.split(genomic + self._mixture.blend * expected, [len(old)])

    def matvec(self, vectors: np.ndarray) -> np.ndarray:
        training = self.training
        old, new = np.split(np.reshape(vectors, (len(self), -1)).astype(float), [len(training)])
        weights = training.solve_expected(training.pedigree.matvec(old)[training.genotyped])
        upper, lower = training.matvec(old), self._among_genotyped(weights, new)[1]
        if new.any():
            related = training.solve_expected(self._among_genotyped(0 * weights, new)[0])
            upper += spread(training.pedigree, training.genotyped, related)
        return np.vstack([upper, lower]).reshape(np.shape(vectors))

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return block_by_products(self, rows, columns)

    def diagonal(self) -> np.ndarray:
        _, shift, slope, blend = self._mixture
        expected = np.append(self.training.pedigree.diagonal(), 1.0)[self.listed]
        genomic = self._markers.diagonal()[len(self.training.genotyped) :]
        return np.append(self.training.diagonal(), shift + slope * genomic + blend * expected)

    def positions(self, labels: pd.Index) -> np.ndarray:
        new = self.new_ids.get_indexer(labels)
        return np.where(new >= 0, new + len(self.training), self.training.positions(labels))


def block_by_products(kernel: Kernel, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Part of a kernel that only multiplies."""
    rows, columns = np.asarray(rows, dtype=np.intp), np.asarray(columns, dtype=np.intp)
    if len(rows) < len(columns):
        return np.ascontiguousarray(block_by_products(kernel, columns, rows).T)
    out = np.empty((len(rows), len(columns)))
    for part in chunks(len(columns), min(256, 2**23 // len(kernel))):
        units = np.zeros((len(kernel), part.stop - part.start))
        units[columns[part], np.arange(units.shape[1])] = 1.0
        out[:, part] = kernel.matvec(units)[rows]
    return out
