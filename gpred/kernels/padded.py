"""A kernel with further levels that are related to nothing, such as checks with no genotype."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from gpred.kernels.base import Kernel, StoredForm
from gpred.kernels.roots import ProductRoot, Root

if TYPE_CHECKING:
    from gpred.data.genotype_matrix import Genotypes
    from gpred.data.genotypes import GenotypesLike


class PaddedKernel(Kernel):
    """The levels of ``known``, with ``unrelated`` ones that vary as much as its average level.

    They stand after the first ``start`` levels, so that no level moves when ``known`` is extended.
    """

    def __init__(self, known: Kernel, unrelated: pd.Index, start: int | None = None) -> None:
        self.parts, self.unrelated, self.ploidy = (known,), unrelated, known.ploidy
        self.start = start = len(known) if start is None else start
        self.ids = known.ids[:start].append([unrelated, known.ids[start:]])
        self.variance = float(known.diagonal()[:start].mean())
        # Each level's position in ``known``, or -1.
        self.within = np.insert(np.arange(len(known)), start, np.full(len(unrelated), -1))
        self.matching, self.metafounders = known.matching, known.metafounders
        self.is_packed, self.is_large = known.is_packed, known.is_large
        self.groups = known.groups and known.groups.of_levels(self.within, slice(start))

    @property
    def known(self) -> Kernel:
        return self.parts[0]

    @property
    def held_genotypes(self) -> "Genotypes | None":
        return self.known.held_genotypes

    genotypes = held_genotypes

    @property
    def pedigree_part(self) -> Kernel | None:
        return self.known.pedigree_part

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        rows, columns = np.asarray(rows, dtype=np.intp), np.asarray(columns, dtype=np.intp)
        i, j = self.within[rows], self.within[columns]
        out = self.known.block(np.maximum(i, 0), np.maximum(j, 0))
        out[:, j < 0] = 0
        out[i < 0] = self.variance * np.equal.outer(rows[i < 0], columns)
        return out

    def diagonal(self) -> np.ndarray:
        return np.append(self.known.diagonal(), self.variance)[self.within]

    def matvec(self, vectors: np.ndarray) -> np.ndarray:
        vectors, related = np.asarray(vectors, dtype=float), self.within >= 0
        out = self.variance * vectors
        out[related] = self.known.matvec(vectors[related])
        return out

    def positions(self, labels: pd.Index) -> np.ndarray:
        # A level that has since been genotyped is found by its genotype.
        places = np.append(np.flatnonzero(self.within >= 0), -1)
        found, padded = places[self.known.positions(labels)], self.unrelated.get_indexer(labels)
        return np.where((found < 0) & (padded >= 0), self.start + padded, found)

    def shared_variances(self, weights: sparse.csr_array) -> np.ndarray:
        return self.known.shared_variances(weights[:, np.flatnonzero(self.within >= 0)])

    def rank_bound(self) -> int:
        return self.known.rank_bound() + len(self.unrelated)

    def root(self, rows: np.ndarray | None = None, weights: np.ndarray | None = None) -> Root:
        if not self.is_packed:
            return super().root(rows, weights)
        known, related, spread = self.known.root(), self.within >= 0, self.variance**0.5

        def times(unknowns: np.ndarray) -> np.ndarray:
            out = np.empty((len(self), unknowns.shape[1]))
            out[related] = known.matvec(unknowns[: known.rank])
            out[~related] = spread * unknowns[known.rank :]
            return out

        def transpose_times(columns: np.ndarray) -> np.ndarray:
            return np.vstack([known.rmatvec(columns[related]), spread * columns[~related]])

        return ProductRoot(known.rank + len(self.unrelated), times, transpose_times, self.diagonal)

    def formed(self) -> Kernel:
        return self if self.known.formed() is self.known else self._formed

    @cached_property
    def _formed(self) -> Kernel:
        return self.with_parts([self.known.formed()])

    def with_parts(self, parts: Sequence[Kernel]) -> Kernel:
        (known,) = parts
        return self if known is self.known else PaddedKernel(known, self.unrelated, self.start)

    def has_precision(self) -> bool:
        return self.start == len(self.known) and self.known.has_precision()

    def precision(self) -> tuple[sparse.csr_array, float]:
        inverse, log_determinant = self.known.precision()
        added = sparse.eye_array(count := len(self.unrelated)) / self.variance
        whole = sparse.csr_array(sparse.block_diag([inverse, added]))
        return whole, log_determinant + count * float(np.log(self.variance))

    def stored_form(self) -> StoredForm:
        return StoredForm({"type": "padded"}, {"ids": self.unrelated}, {"known": self.known})

    def marker_effects(self, weights: np.ndarray) -> pd.DataFrame:
        return self.known.marker_effects(weights[self.within >= 0])

    def centred_dosages(self, markers: pd.Index) -> np.ndarray:
        return np.pad(self.known.centred_dosages(markers), ((0, 1), (0, 0)))[self.within]

    def extend(self, genotypes: "GenotypesLike", max_missing: float) -> Kernel:
        return PaddedKernel(self.known.extend(genotypes, max_missing), self.unrelated, self.start)
