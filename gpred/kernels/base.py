"""What every kernel can do, with a general form for each method that has one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike
from scipy import sparse

from gpred._resources import require_memory
from gpred.errors import InputError
from gpred.kernels.groups import Groups
from gpred.kernels.roots import Root, StoredRoot, orthogonalised
from gpred.linalg.dense import chunks, dot, psd_factor

if TYPE_CHECKING:
    from gpred.data.genotype_matrix import Genotypes
    from gpred.data.genotypes import GenotypesLike
    from gpred.kernels.marker_matrix import MarkerMatrix
    from gpred.kernels.precisions import Precision


class StoredForm(NamedTuple):
    """Plain JSON values, arrays, and the kernels and genotypes that are stored within."""

    settings: Mapping[str, object]
    arrays: Mapping[str, np.ndarray | pd.Index | None]
    kernels: Mapping[str, "Kernel"] = {}
    genotypes: "Genotypes | None" = None


class Kernel(ABC):
    """The covariance among named levels, up to a variance.

    Methods take positions in ``ids``, which may repeat and come in any order. A kernel never
    changes once it is made. A new kind of kernel needs ``ids``, ``block``, ``diagonal`` and
    ``matvec``; all else has a general form here, which it overrides where it knows a cheaper one.

    Attributes
    ----------
    ids : pandas.Index
        The names of the levels.
    independent : bool
        Whether K is the identity.
    is_matrix : bool
        Whether K is held whole, so that any entry is quick to read.
    ploidy : int or None
        Known where the kernel was made from markers or a pedigree.
    shares_memory : bool
        Whether K is a view of a matrix that the user could still change.
    is_packed, is_large : bool
        Whether K is a single-step kernel that only multiplies, and whether it has so many genotyped
        individuals that its matrices are avoided.
    groups : Groups or None
        The groups of unknown parents, which a model fits as fixed effects beside K.
    metafounders : int
        The number of levels, at the start of ``ids``, that stand for base populations.
    parts : tuple of Kernel
        The kernels that this one multiplies together, or pads with unrelated levels.
    unrelated : pandas.Index
        The levels that were added as unrelated to all others, such as checks with no genotype.
    matching : dict
        In a kernel that ``extend`` made, counts of how the new individuals' markers were matched.
    """

    ids: pd.Index
    independent = is_matrix = shares_memory = is_packed = is_large = False
    ploidy: int | None = None
    groups: Groups | None = None
    metafounders = 0
    parts: tuple["Kernel", ...] = ()
    unrelated = pd.Index([], dtype=object)
    matching: Mapping[str, int] = {}

    @property
    def known(self) -> "Kernel":
        """The kernel without its ``unrelated`` levels."""
        return self

    # Not ``genotypes`` and ``pedigree``: programs ask with hasattr whether a kernel has those.
    @property
    def held_genotypes(self) -> "Genotypes | None":
        """The genotypes that the kernel was made from, if it holds them."""
        return None

    @property
    def pedigree_part(self) -> "Kernel | None":
        """The kernel from ``pedigree_kernel`` that this one is, or builds on."""
        return None

    @property
    def stand_in(self) -> "Kernel":
        """A kernel that costs nothing to make, and that engines take as they would ``formed``."""
        return self

    def __len__(self) -> int:
        return len(self.ids)

    @abstractmethod
    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Give part of the matrix.

        Parameters
        ----------
        rows, columns : numpy.ndarray of int
            Positions in ``ids``.

        Returns
        -------
        numpy.ndarray
            K[rows][:, columns], as a new array.
        """

    @abstractmethod
    def diagonal(self) -> np.ndarray:
        """Give the diagonal of the matrix.

        Returns
        -------
        numpy.ndarray
            A value for each level.
        """

    @abstractmethod
    def matvec(self, vectors: np.ndarray) -> np.ndarray:
        """Multiply by the matrix, which need not be formed.

        Parameters
        ----------
        vectors : numpy.ndarray
            One vector, or a matrix of them in columns, with a row for each level.

        Returns
        -------
        numpy.ndarray
            K @ vectors.
        """

    def to_frame(self) -> pd.DataFrame:
        """Form the whole matrix.

        Returns
        -------
        pandas.DataFrame
            A row and a column for each level.

        Examples
        --------
        >>> import gpred
        >>> gpred.as_kernel([[1, 0.5], [0.5, 1]], ["A", "B"]).to_frame()
             A    B
        A  1.0  0.5
        B  0.5  1.0
        """
        return pd.DataFrame(np.array(self), index=self.ids, columns=self.ids, copy=False)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        require_memory(
            8.0 * len(self) ** 2,
            f"A full matrix of {len(self):,} levels",
            "Use the kernel's block(), diagonal() or matvec() instead.",
        )
        everything = np.arange(len(self))
        return np.asarray(self.block(everything, everything), dtype=dtype)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self):,} levels>"

    def positions(self, labels: pd.Index) -> np.ndarray:
        """Find levels by name.

        Parameters
        ----------
        labels : pandas.Index
            The names, as text.

        Returns
        -------
        numpy.ndarray of int
            Where each stands in ``ids``, or -1.
        """
        return self.ids.get_indexer(labels)

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Give single entries of the matrix.

        Parameters
        ----------
        rows, columns : numpy.ndarray of int
            Positions in ``ids``, as many of one as of the other.

        Returns
        -------
        numpy.ndarray
            K[rows[i], columns[i]] for each i.
        """
        values = np.asarray(self.diagonal(), dtype=float)[rows]
        apart = np.flatnonzero(rows != columns)
        apart = apart[np.argsort(rows[apart], kind="stable")]
        for part in chunks(len(apart), 2048):
            pairs = apart[part]
            left, i = np.unique(rows[pairs], return_inverse=True)
            right, j = np.unique(columns[pairs], return_inverse=True)
            values[pairs] = self.block(left, right)[i, j]
        return values

    def shared_variances(self, weights: sparse.csr_array) -> np.ndarray:
        """Give the variance that some levels all have in common, by descent from metafounders.

        Parameters
        ----------
        weights : scipy.sparse.csr_array
            A row for each set of levels, with weights that add up to 1.

        Returns
        -------
        numpy.ndarray
            q'Γq for each set, where q is its mean share of genes from each metafounder.
        """
        return np.zeros(weights.shape[0])

    def separate(self, levels: np.ndarray) -> tuple[np.ndarray, "Kernel | None", np.ndarray]:
        """Sort levels into sets that are unrelated to each other.

        Parameters
        ----------
        levels : numpy.ndarray of int
            Positions in ``ids``.

        Returns
        -------
        sets : numpy.ndarray of int
            The set of each level, as a number from zero.
        kernel : Kernel or None
            The relationships within a set, or None if each set is one level.
        positions : numpy.ndarray of int
            Where each level stands in that kernel.
        """
        zeros = np.zeros_like(levels)
        return (levels, None, zeros) if self.independent else (zeros, self, levels)

    def rank_bound(self) -> int:
        """Bound the rank, without factorising.

        Returns
        -------
        int
            A number that the rank cannot exceed.
        """
        return len(self)

    def root_matrix(self, rows: np.ndarray) -> np.ndarray:
        """Form a square root of the matrix among some levels.

        Parameters
        ----------
        rows : numpy.ndarray of int
            Positions in ``ids``.

        Returns
        -------
        numpy.ndarray
            L with K[rows][:, rows] = LL'.
        """
        require_memory(
            32.0 * len(rows) * min(len(rows), self.rank_bound()),
            f"The root of a kernel of {len(rows):,} levels",
            "At given variances, a marker kernel with the iterative engine needs no such matrix.",
        )
        return self._root_matrix(rows)

    def _root_matrix(self, rows: np.ndarray) -> np.ndarray:
        return psd_factor(self.block(rows, rows))

    def root(self, rows: np.ndarray | None = None, weights: np.ndarray | None = None) -> Root:
        """Give a square root as products, so that it need not be formed.

        Parameters
        ----------
        rows : numpy.ndarray of int, optional
            The only levels that the root needs to cover. By default, all.
        weights : numpy.ndarray, optional
            A weight for each of those levels. A stored root has orthogonal columns under them.

        Returns
        -------
        Root
            Products with L and L', where K = LL'.
        """
        L = self.root_matrix(np.arange(len(self)) if rows is None else rows)
        return StoredRoot(orthogonalised(L, np.ones(len(L)) if weights is None else weights), rows)

    def draw(self, noise: np.ndarray) -> np.ndarray:
        """Draw effects whose covariance is the kernel.

        Parameters
        ----------
        noise : numpy.ndarray
            Columns of standard normals, with a row for each level.

        Returns
        -------
        numpy.ndarray
            As many columns of N(0, K).
        """
        L = self.root_matrix(np.arange(len(self)))
        return dot(L, noise[: L.shape[1]])

    def formed(self) -> "Kernel":
        """Give the same kernel in the form that can be factorised.

        Returns
        -------
        Kernel
            This one, unless it ``is_packed`` and its matrices fit in memory.
        """
        return self.with_parts([part.formed() for part in self.parts])

    def with_parts(self, parts: Sequence["Kernel"]) -> "Kernel":
        """Make the same kind of kernel from other parts.

        Parameters
        ----------
        parts : list of Kernel
            One with the same levels in place of each of ``parts``.

        Returns
        -------
        Kernel
            A new kernel, or this one if no part is new.
        """
        return self

    def has_precision(self) -> bool:
        """Say whether the kernel has a sparse inverse.

        Returns
        -------
        bool
            True if ``precision`` can be called.
        """
        return False

    def precision(self) -> tuple[sparse.csr_array, float]:
        """Give the sparse inverse, if ``has_precision``.

        Returns
        -------
        inverse : scipy.sparse.csr_array
            K⁻¹, with both triangles.
        log_determinant : float
            log|K|.
        """
        raise InputError("This kernel has no sparse inverse. Use its root instead.")

    def precision_operator(self, order: np.ndarray | None = None) -> "Precision":
        """Give the inverse as a product, for the iterative engine.

        Parameters
        ----------
        order : numpy.ndarray of int, optional
            Another order for the levels of a pedigree.

        Returns
        -------
        Precision
            Products with K⁻¹, and the preconditioner that suits them.
        """
        from gpred.kernels import precisions  # This loads Numba.

        return (
            precisions.Precision()
            if self.independent
            else precisions.SparsePrecision(self.precision()[0])
        )

    def stored_form(self) -> StoredForm:
        """Say what a file must hold to make this kernel again.

        Returns
        -------
        StoredForm
            Its settings and arrays, and the kernels and genotypes within it.
        """
        return StoredForm({"type": "dense"}, {"ids": self.ids, "values": np.array(self)})

    def marker_matrices(self) -> list["MarkerMatrix"]:
        """Give the marker matrix W, if the kernel is just WW'/c.

        Returns
        -------
        list of MarkerMatrix
            The rows of the training individuals, and then those of any new ones. It is empty for
            a kernel that is shrunk, epistatic or Gaussian, or is not made from markers alone.
        """
        return []

    def marker_maps(self) -> list[pd.DataFrame]:
        """Give the markers of each part that was made from genotypes and nothing else.

        Returns
        -------
        list of pandas.DataFrame
            For each such part, a row for each marker that was used.
        """
        return [markers for part in self.parts for markers in part.marker_maps()]

    def without(self, left_out: np.ndarray) -> "Kernel":
        """Make the kernel of the other markers, with the same frequencies and settings.

        Parameters
        ----------
        left_out : numpy.ndarray of bool
            Which rows of the kernel's one marker map to leave out.

        Returns
        -------
        Kernel
            A new kernel of the same individuals.
        """
        raise InputError("Markers can be left out only of a kernel that was made from genotypes.")

    def marker_effects(self, weights: np.ndarray) -> pd.DataFrame:
        """Find the marker effects that give the values K @ weights.

        Parameters
        ----------
        weights : numpy.ndarray
            A row for each level, and a column for each set of effects.

        Returns
        -------
        pandas.DataFrame
            Each marker's alleles and frequency, and the columns effect_0, effect_1, …
        """
        raise InputError(
            "Marker effects need an additive kernel that gpred made from genotypes; "
            "this kernel holds no markers."
        )

    def centred_dosages(self, markers: pd.Index) -> np.ndarray:
        """Give the dosages of a few of the kernel's markers, less their means.

        Parameters
        ----------
        markers : pandas.Index
            Their names.

        Returns
        -------
        numpy.ndarray
            A row for each level and a column for each marker. A missing call is zero.
        """
        raise InputError(
            "Markers can have fixed effects only in a kernel that was made from genotypes, and "
            "not blended, bent or joined to a pedigree; this kernel holds no markers."
        )

    def extend(self, genotypes: "GenotypesLike", max_missing: float) -> "Kernel":
        """Add newly genotyped individuals, on this kernel's allele frequencies.

        Parameters
        ----------
        genotypes : Genotypes, pandas.DataFrame or array
            The new individuals. Their markers are matched by name.
        max_missing : float
            The share of this kernel's markers that they may lack.

        Returns
        -------
        Kernel
            This kernel's levels, followed by the new ones.
        """
        raise InputError(
            "New genotypes can be scored only with a kernel that gpred made from genotypes; "
            "this kernel holds no markers. Build a kernel of old and new together, and refit."
        )
