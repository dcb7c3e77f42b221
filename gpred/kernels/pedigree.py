"""The numerator relationship matrix A = TDT', held as the pedigree itself.

T⁻¹ = I − P, where P has a half for each known parent, so a product with A is two passes.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import sparse

from gpred._resources import in_threads
from gpred.data.group_codes import warn_of_codes
from gpred.data.inbreeding import implied_diagonal, mendelian_variances, relationships
from gpred.data.pedigree import Pedigree
from gpred.data.pedigree_passes import mark_ancestors, pass_down, pass_up, renumber
from gpred.errors import InputError, warn
from gpred.kernels import inheritance
from gpred.kernels.base import Kernel, StoredForm
from gpred.kernels.groups import Groups
from gpred.kernels.origins import Origins, with_codes, without_codes
from gpred.kernels.precisions import PedigreePrecision, Precision
from gpred.kernels.roots import ProductRoot, Root
from gpred.linalg.dense import chunks, psd_factor

# After some 30 generations of selfing a plant is its parent, and A is singular in effect.
_LEAST_MENDELIAN = 1e-9


class PedigreeKernel(Kernel):
    """``sire`` and ``dam`` are earlier positions or -1, D is ``mendelian``, and the diagonal of A
    is 1 + ``inbreeding``. Any metafounders come first, and their block of D is ``gamma``."""

    ploidy: int

    def __init__(
        self,
        ids: pd.Index,
        sire: np.ndarray,
        dam: np.ndarray,
        mendelian: np.ndarray,
        inbreeding: np.ndarray,
        ploidy: int = 2,
        gamma: np.ndarray | None = None,
        origins: Origins | None = None,
    ) -> None:
        self.ids, self.sire, self.dam = ids, sire, dam
        self.mendelian, self.inbreeding, self.ploidy = mendelian, inbreeding, ploidy
        self.gamma, self.origins = np.zeros((0, 0)) if gamma is None else gamma, origins
        self.metafounders, root = len(self.gamma), psd_factor(self.gamma)
        self._gamma_root = np.hstack([root, np.zeros((len(root), len(root) - root.shape[1]))])
        self.groups = None if origins is None else Groups(origins.names, self._descent)

    @property
    def pedigree_part(self) -> Kernel:
        return self

    def _descent(self, effects: np.ndarray) -> np.ndarray:
        """Q @ effects."""
        assert self.origins is not None
        pass_down(self.sire, self.dam, values := self.origins.halves(effects))
        return values

    def ancestry(self, levels: np.ndarray) -> tuple["PedigreeKernel", np.ndarray]:
        """Leave out everyone who has no bearing on the relationships of some individuals.

        Parameters
        ----------
        levels : numpy.ndarray of int
            Their positions in ``ids``.

        Returns
        -------
        kernel : Kernel
            That of the individuals and their ancestors, without groups.
        levels : numpy.ndarray of int
            Their positions in it.
        """
        needed = np.zeros(len(self), dtype=bool)
        needed[levels] = needed[: self.metafounders] = True
        mark_ancestors(self.sire, self.dam, needed)
        kept = np.flatnonzero(needed)
        parents = renumber(self.sire, kept), renumber(self.dam, kept)
        variances = self.mendelian[kept], self.inbreeding[kept]
        some = PedigreeKernel(self.ids[kept], *parents, *variances, self.ploidy, self.gamma)
        return some, (np.cumsum(needed) - 1)[levels]

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        rows, columns = np.asarray(rows, dtype=np.intp), np.asarray(columns, dtype=np.intp)
        if len(rows) < len(columns):
            return np.ascontiguousarray(self.block(columns, rows).T)
        some, at = self.ancestry(np.append(rows, columns))
        rows, columns = np.split(at, [len(rows)])
        out = np.empty((len(rows), len(columns)))

        def fill(part: slice) -> None:
            values = np.zeros((len(some), part.stop - part.start))
            values[columns[part], np.arange(values.shape[1])] = 1.0
            out[:, part] = self._multiply(some, values)[rows]

        in_threads(fill, chunks(len(columns), min(64, 2**24 // max(len(some), 1))))
        return out

    def diagonal(self) -> np.ndarray:
        return 1.0 + self.inbreeding

    def matvec(self, vectors: np.ndarray) -> np.ndarray:
        return self._multiply(self, self._columns(vectors)).reshape(np.shape(vectors))

    @staticmethod
    def _multiply(kernel: "PedigreeKernel", values: np.ndarray) -> np.ndarray:
        pass_up(kernel.sire, kernel.dam, values)
        _scale(values, kernel.gamma, kernel.mendelian)
        pass_down(kernel.sire, kernel.dam, values)
        return values

    def draw(self, noise: np.ndarray) -> np.ndarray:
        # T √D noise.
        values = self._columns(noise)
        _scale(values, self._gamma_root, np.sqrt(self.mendelian))
        pass_down(self.sire, self.dam, values)
        return values.reshape(np.shape(noise))

    def _root_rmatvec(self, vectors: np.ndarray) -> np.ndarray:
        values = self._columns(vectors)
        pass_up(self.sire, self.dam, values)
        _scale(values, self._gamma_root.T, np.sqrt(self.mendelian))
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
            if self.metafounders:
                values[apart] += inheritance.through_metafounders(
                    self.sire, self.dam, self.gamma, *pairs
                )
        return values

    def shared_variances(self, weights: sparse.csr_array) -> np.ndarray:
        out = np.zeros(weights.shape[0])
        for part in chunks(len(out), 2**23 // len(self)):
            pass_up(self.sire, self.dam, genes := self._columns(weights[part].T.toarray()))
            out[part] = ((self._gamma_root.T @ genes[: self.metafounders]) ** 2).sum(axis=0)
        return out

    def has_precision(self) -> bool:
        variances = self.mendelian[self.metafounders :], np.linalg.eigvalsh(self.gamma)
        return all(own.min(initial=1.0) > _LEAST_MENDELIAN for own in variances)

    def precision(self) -> tuple[sparse.csr_array, float]:
        count, mendelian = self.metafounders, self.mendelian[self.metafounders :]
        columns = np.column_stack([self.sire, self.dam, np.arange(len(self), dtype=np.int32)])
        values, known = np.outer(mendelian**-0.5, [-0.5, -0.5, 1.0]), columns[count:] >= 0
        starts = np.append(0, np.cumsum(known.sum(axis=1)))
        entries = values[known], columns[count:][known], starts
        root = sparse.csr_array(entries, shape=(len(mendelian), len(self)))
        inverse = sparse.csr_array(root.T @ root)
        if count:
            (among := sparse.csr_array(np.linalg.inv(self.gamma))).resize(inverse.shape)
            inverse = inverse + among
        return inverse, float(np.log(mendelian).sum() + np.linalg.slogdet(self.gamma)[1])

    def precision_operator(self, order: np.ndarray | None = None) -> Precision:
        return PedigreePrecision(self.sire, self.dam, self.mendelian, order, self.gamma)

    def stored_form(self) -> StoredForm:
        names = "ids", "sire", "dam", "mendelian", "inbreeding"
        arrays = {name: getattr(self, name) for name in names}
        if self.origins is not None:
            arrays |= {f"group {name}": own for name, own in self.origins._asdict().items()}
        elif self.ploidy == 2 and not self.metafounders:
            return StoredForm({"type": "pedigree"}, arrays)
        # Another type, so that a release which knows nothing of these refuses the file.
        arrays["gamma"] = self.gamma if self.metafounders else None
        return StoredForm({"type": "general_pedigree", "ploidy": self.ploidy}, arrays)


def _scale(values: np.ndarray, block: np.ndarray, diagonal: np.ndarray) -> None:
    """Multiply in place by a matrix that is diagonal but for its first block."""
    first = block @ values[: len(block)]
    values *= diagonal[:, None]
    values[: len(block)] = first


def pedigree_kernel(
    pedigree: Pedigree | pd.DataFrame,
    inbreeding: str = "exact",
    *,
    groups: Iterable[object] | None = None,
    metafounders: pd.DataFrame | None = None,
    ploidy: int = 2,
    double_reduction: float = 0.0,
) -> PedigreeKernel:
    """Make the additive relationships of everyone in a pedigree, without forming the matrix.

    Parameters
    ----------
    pedigree : Pedigree or pandas.DataFrame
        What ``read_pedigree`` gives, or a table of individuals, sires and dams.
    inbreeding : {"exact", "iterative"}, default "exact"
        The method of ``Pedigree.inbreeding`` that gives the parents' coefficients, from which the
        Mendelian sampling variances and so A⁻¹ follow.
    groups : list, optional
        The parents that stand for groups of unknown parents. A model gives each a fixed effect,
        and a breeding value includes its share of those. The base, at zero, is the unknown parents
        that have no group; or, if all have one, the first group.
    metafounders : pandas.DataFrame, optional
        Γ, the relationships within and between base populations, labelled by the parents that
        stand for them. They become the first levels of the kernel.
    ploidy : int, default 2
        The number of chromosome sets, which must be even.
    double_reduction : float, default 0
        The chance that two alleles in a polyploid's gamete are copies of one in the parent.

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
    inheritance.check_ploidy(ploidy, double_reduction)
    gamma = np.zeros((0, 0))
    if metafounders is not None:
        if groups is not None or ploidy != 2:
            raise InputError("Metafounders are for diploids, and take the place of groups.")
        groups, gamma = inheritance.as_gamma(metafounders)
    pedigree, origins = without_codes(pedigree, groups)
    if pedigree.doubtful.empty:
        _question_ungrouped(pedigree, origins, bool(len(gamma)))
    if len(gamma) or ploidy != 2:
        if inbreeding != "exact":
            raise InputError("With metafounders or polyploids, inbreeding can only be 'exact'.")
        warn_of_codes(pedigree.doubtful)
        pedigree = with_codes(pedigree, origins) if len(gamma) else pedigree
        sire, dam = pedigree.sire, pedigree.dam
        mendelian, diagonal = inheritance.variances_and_diagonal(
            sire, dam, gamma, ploidy, double_reduction
        )
        excess = diagonal - 1.0
    else:
        sire, dam = pedigree.sire, pedigree.dam
        excess = pedigree.inbreeding(inbreeding).to_numpy(copy=True)
        mendelian = np.maximum(mendelian_variances(sire, dam, excess), 0.0)
        if inbreeding != "exact":
            # A⁻¹ keeps unknown parents unrelated, so its inverse has a diagonal of its own.
            excess = implied_diagonal(sire, dam, mendelian) - 1.0
    fixed = origins if len(origins.names) > len(gamma) else None
    return PedigreeKernel(pedigree.ids, sire, dam, mendelian, excess, int(ploidy), gamma, fixed)


def _question_ungrouped(pedigree: Pedigree, origins: Origins, related: bool) -> None:
    """A few unknown parents that were overlooked would be the base of everything else."""
    coded = np.count_nonzero(origins.sire >= 0) + np.count_nonzero(origins.dam >= 0)
    left = np.count_nonzero(pedigree.sire < 0) + np.count_nonzero(pedigree.dam < 0) - coded
    if left and related:
        warn(
            f"{left:,} unknown parents have no metafounder, and so come from a population that is "
            "unrelated to all the others. Give each of them a code."
        )
    elif 0 < 20 * left < coded:
        warn(
            f"Only {left:,} unknown parents have no group. They are the base of the breeding "
            "values, which makes all of those less certain. Give each of them a code."
        )
