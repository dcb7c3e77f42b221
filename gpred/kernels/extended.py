"""A genomic kernel carried over to newly genotyped individuals."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from gpred._resources import memory_limit
from gpred.errors import listing, warn
from gpred.kernels.base import Kernel
from gpred.kernels.marker_matrix import MarkerMatrix
from gpred.kernels.transform import Transform
from gpred.linalg.dense import chunks, dot


class ExtendedKernel(Kernel):
    """The training levels, unchanged, then the new ones, on the training frequencies and scale.

    An ID may be among both.
    """

    def __init__(
        self,
        training: Kernel,
        old: Sequence[MarkerMatrix],
        new: Sequence[MarkerMatrix],
        transform: Transform,
        matching: dict[str, int],
    ) -> None:
        self.training, self.matching = training, matching
        self._old, self._new, self._transform = old, new, transform
        self.new_ids = new[0].genotypes.ids
        self.ids = training.ids.append(self.new_ids)

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        rows, columns = np.asarray(rows, dtype=np.intp), np.asarray(columns, dtype=np.intp)
        q, out = len(self.training), np.empty((len(rows), len(columns)))
        i, j = rows >= q, columns >= q
        out[np.ix_(~i, ~j)] = self.training.block(rows[~i], columns[~j])
        out[np.ix_(i, ~j)] = self._with_training(rows[i] - q, columns[~j])
        out[np.ix_(~i, j)] = self._with_training(columns[j] - q, rows[~i]).T
        out[np.ix_(i, j)] = self._compute(rows[i] - q, True, columns[j] - q)
        return out

    def diagonal(self) -> np.ndarray:
        margin = self._margins[1]
        new = self._transform.apply(
            [design.diagonal.copy() for design in self._new], margin, margin
        )
        return np.concatenate([self.training.diagonal(), new + self._transform.nugget])

    def matvec(self, vectors: np.ndarray) -> np.ndarray:
        matrix = np.asarray(vectors, dtype=float).reshape(len(self), -1)
        q = len(self.training)
        old, new = matrix[:q], matrix[q:]
        upper, lower = self.training.matvec(old), np.zeros(new.shape)
        if len(self._old) == 1 and self._transform == Transform():
            (before,), (after,) = self._old, self._new
            effects = before.transpose_times(old) / before.scale
            if new.any():
                added = after.transpose_times(new) / before.scale
                upper, effects = upper + before.times(added), effects + added
            lower = after.times(effects)
        else:
            everyone, active = np.arange(len(new)), np.flatnonzero(new.any(axis=1))
            for part in chunks(len(new), max(2**24 // len(self), 256)):
                cross = self._with_training(everyone[part], np.arange(q))
                lower[part] = dot(cross, old)
                if len(active):
                    upper += dot(cross.T, new[part])
                    lower[part] += dot(self._compute(everyone[part], True, active), new[active])
        return np.concatenate([upper, lower]).reshape(np.shape(vectors))

    def marker_matrices(self) -> list[MarkerMatrix]:
        old = self.training.marker_matrices()
        return [*old, *self._new] if old else []

    def centred_dosages(self, markers: pd.Index) -> np.ndarray:
        new = self._new[0]
        lacking = new.genotypes.markers.index[new.used[new.gaps > 0]].intersection(markers)
        if len(lacking):
            warn(
                f"New individuals have no call at {listing(lacking)}, whose fixed effect counts "
                "in the GEBV. They get the training mean there."
            )
        return np.vstack([self.training.centred_dosages(markers), new.centred_dosages(markers)])

    def positions(self, labels: pd.Index) -> np.ndarray:
        new = self.new_ids.get_indexer(labels)
        return np.where(new >= 0, new + len(self.training), self.training.positions(labels))

    @cached_property
    def _margins(self) -> tuple[np.ndarray, np.ndarray]:
        return self._transform.margin(self._old[0]), self._transform.margin(self._new[0])

    @cached_property
    def _cross(self) -> np.ndarray:
        return self._compute(np.arange(len(self.new_ids)), False, np.arange(len(self.training)))

    def _with_training(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Every request costs a pass over the markers, so new × training is kept if it is small."""
        size = 8 * len(self.new_ids) * len(self.training)
        if len(rows) and len(columns) and size < min(memory_limit() / 10, 1e9):
            return self._cross[np.ix_(rows, columns)]
        return self._compute(rows, False, columns)

    def _compute(self, rows: np.ndarray, among_new: bool, columns: np.ndarray) -> np.ndarray:
        """K between new individuals and either new or training ones."""
        if not (len(rows) and len(columns)):
            return np.empty((len(rows), len(columns)))
        (left, i), (right, j) = (np.unique(each, return_inverse=True) for each in (rows, columns))
        pairs = zip(self._new, self._new if among_new else self._old, strict=True)
        blocks = [design.cross(left, other, right) for design, other in pairs]
        out = self._transform.apply(
            blocks, self._margins[1][left, None], self._margins[among_new][right]
        )
        if among_new and self._transform.nugget:
            out += self._transform.nugget * np.equal.outer(left, right)
        return out[np.ix_(i, j)]
