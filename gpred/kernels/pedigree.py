"""The numerator relationship matrix A = TDT', held as the pedigree itself.

T⁻¹ = I − P, where P has a half for each known parent, so a product with A is two passes.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from gpred._resources import in_threads
from gpred.data.inbreeding import implied_diagonal, mendelian_variances, relationships
from gpred.data.pedigree import Pedigree
from gpred.data.pedigree_passes import mark_ancestors, pass_down, pass_up, renumber
from gpred.data.pedigree_table import as_pedigree
from gpred.kernels.base import Kernel, StoredForm
from gpred.kernels.precisions import PedigreePrecision, Precision
from gpred.kernels.roots import ProductRoot, Root
from gpred.linalg.dense import chunks

# After some 30 generations of selfing a plant is its parent, and A is singular in effect.
_LEAST_MENDELIAN = 1e-9


class PedigreeKernel(Kernel):
    """``sire`` and ``dam`` are earlier positions or -1, D is ``mendelian``, and the diagonal of A
    is 1 + ``inbreeding``."""

    ploidy = 2

    def __init__(
        self,
        ids: pd.Index,
        sire: np.ndarray,
        dam: np.ndarray,
        mendelian: np.ndarray,
        inbreeding: np.ndarray,
    ) -> None:
        self.ids, self.sire, self.dam = ids, sire, dam
        self.mendelian, self.inbreeding = mendelian, inbreeding

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        rows, columns = np.asarray(rows, dtype=np.intp), np.asarray(columns, dtype=np.intp)
        if len(rows) < len(columns):
            return np.ascontiguousarray(self.block(columns, rows).T)
        needed = np.zeros(len(self), dtype=bool)
        needed[rows] = needed[columns] = True
        mark_ancestors(self.sire, self.dam, needed)
        kept, position = np.flatnonzero(needed), np.cumsum(needed) - 1
        sire, dam = renumber(self.sire, kept), renumber(self.dam, kept)
        mendelian, rows, columns = self.mendelian[kept, None], position[rows], position[columns]
        out = np.empty((len(rows), len(columns)))

        def fill(part: slice) -> None:
            values = np.zeros((len(kept), part.stop - part.start))
            values[columns[part], np.arange(values.shape[1])] = 1.0
            pass_up(sire, dam, values)
            values *= mendelian
            pass_down(sire, dam, values)
            out[:, part] = values[rows]

        in_threads(fill, chunks(len(columns), min(64, 2**24 // max(len(kept), 1))))
        return out

    def diagonal(self) -> np.ndarray:
        return 1.0 + self.inbreeding

    def matvec(self, vectors: np.ndarray) -> np.ndarray:
        values = self._columns(vectors)
        pass_up(self.sire, self.dam, values)
        values *= self.mendelian[:, None]
        pass_down(self.sire, self.dam, values)
        return values.reshape(np.shape(vectors))

    def draw(self, noise: np.ndarray) -> np.ndarray:
        # T √D noise.
        values = self._columns(noise)
        values *= np.sqrt(self.mendelian)[:, None]
        pass_down(self.sire, self.dam, values)
        return values.reshape(np.shape(noise))

    def _root_rmatvec(self, vectors: np.ndarray) -> np.ndarray:
        values = self._columns(vectors)
        pass_up(self.sire, self.dam, values)
        values *= np.sqrt(self.mendelian)[:, None]
        return values.reshape(np.shape(vectors))

    def root(self, rows: np.ndarray | None = None, weights: np.ndarray | None = None) -> Root:
        return ProductRoot(len(self), self.draw, self._root_rmatvec, self.diagonal)

    def _columns(self, vectors: np.ndarray) -> np.ndarray:
        """A copy for the passes to overwrite, of a checked length since they check no bounds."""
        values = np.array(vectors, dtype=float, order="C")
        if len(values) != len(self):
            raise ValueError(f"The kernel has {len(self)} levels, and the vectors {len(values)}.")
        return values.reshape(len(self), -1)

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        values = 1.0 + self.inbreeding[rows]
        if len(apart := np.flatnonzero(rows != columns)):
            pairs = rows[apart], columns[apart]
            values[apart] = relationships(self.sire, self.dam, self.mendelian, *pairs)
        return values

    def has_precision(self) -> bool:
        return bool(self.mendelian.min() > _LEAST_MENDELIAN)

    def precision(self) -> tuple[sparse.csr_array, float]:
        columns = np.column_stack([self.sire, self.dam, np.arange(len(self), dtype=np.int32)])
        values = np.outer(self.mendelian**-0.5, [-0.5, -0.5, 1.0])
        known = columns >= 0
        starts = np.append(0, np.cumsum(known.sum(axis=1)))
        root = sparse.csr_array((values[known], columns[known], starts), shape=(len(self),) * 2)
        return sparse.csr_array(root.T @ root), float(np.log(self.mendelian).sum())

    def precision_operator(self, order: np.ndarray | None = None) -> Precision:
        return PedigreePrecision(self.sire, self.dam, self.mendelian, order)

    def stored_form(self) -> StoredForm:
        names = "ids", "sire", "dam", "mendelian", "inbreeding"
        return StoredForm({"type": "pedigree"}, {name: getattr(self, name) for name in names})


def pedigree_kernel(pedigree: Pedigree | pd.DataFrame, inbreeding: str = "exact") -> PedigreeKernel:
    """Make the additive relationships of everyone in a pedigree, without forming the matrix.

    Parameters
    ----------
    pedigree : Pedigree or pandas.DataFrame
        What ``read_pedigree`` gives, or a table of individuals, sires and dams.
    inbreeding : {"exact", "iterative"}, default "exact"
        The method of ``Pedigree.inbreeding`` that gives the parents' coefficients, from which the
        Mendelian sampling variances and so A⁻¹ follow.

    Returns
    -------
    Kernel
        The numerator relationship matrix A, which has a sparse inverse.

    Examples
    --------
    >>> import gpred
    >>> import pandas as pd
    >>> table = pd.DataFrame({"id": ["a", "b", "c"], "sire": [0, 0, "a"], "dam": [0, 0, "b"]})
    >>> gpred.pedigree_kernel(table).to_frame().loc["c"].tolist()
    [0.5, 0.5, 1.0]
    """
    pedigree = as_pedigree(pedigree)
    sire, dam = pedigree.sire, pedigree.dam
    coefficients = pedigree.inbreeding(inbreeding).to_numpy(copy=True)
    mendelian = np.maximum(mendelian_variances(sire, dam, coefficients), 0.0)
    if inbreeding != "exact":
        # A⁻¹ keeps unknown parents unrelated, so its inverse has a diagonal of its own.
        coefficients = implied_diagonal(sire, dam, mendelian) - 1.0
    return PedigreeKernel(pedigree.ids, sire, dam, mendelian, coefficients)
