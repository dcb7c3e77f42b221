"""Kernels that remember their markers, and so give marker effects and score new individuals."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from gpred.data.genotype_matrix import Genotypes, take
from gpred.data.genotypes import GenotypesLike, as_genotypes
from gpred.data.matching import match_markers
from gpred.errors import InputError
from gpred.kernels.base import Kernel, StoredForm
from gpred.kernels.crossproduct import crossproduct
from gpred.kernels.dense import DenseKernel
from gpred.kernels.extended import ExtendedKernel
from gpred.kernels.marker_matrix import MarkerMatrix
from gpred.kernels.transform import Transform


class FromMarkers(Kernel):
    """What the kernels made from genotypes share.

    ``dropped`` counts the markers that were left out, by reason.
    """

    dropped: dict[str, int]
    _designs: tuple[MarkerMatrix, ...]  # They share their genotypes, markers and frequencies.
    _transform: Transform

    @property
    def genotypes(self) -> Genotypes:
        """The genotypes that the kernel was made from."""
        return self._designs[0].genotypes

    held_genotypes = genotypes

    @property
    def ploidy(self) -> int:  # type: ignore[override]
        """The ploidy of the genotypes."""
        return self.genotypes.ploidy

    @property
    def markers(self) -> pd.DataFrame:
        """The markers that were used, with the frequency of the counted allele."""
        design = self._designs[0]
        return self.genotypes.markers.iloc[design.used].assign(frequency=design.frequencies)

    @property
    def shrinkage(self) -> float:
        """The intensity of shrinkage, from 0 (none) to 1."""
        return self._transform.shrinkage

    @property
    def _typical(self) -> np.ndarray:
        """The frequencies that fill missing calls, and that new genotypes are expected to have."""
        design = self._designs[0]
        return design.frequencies if design.observed is None else design.observed

    def filled_with_means(self) -> "FromMarkers":
        """Count a missing call as its marker's mean, where centring on ½ made it a heterozygote.

        Returns
        -------
        Kernel
            A new kernel, or this one unless it is additive and all its frequencies are ½.
        """
        design = self._designs[0]
        if {own.effect for own in self._designs} != {"additive"} or any(design.frequencies != 0.5):
            return self
        design = replace(design, observed=self.genotypes.frequencies().to_numpy()[design.used])
        return self._of_design(design)

    def _of_design(self, design: MarkerMatrix) -> "FromMarkers":
        """With another coding of the missing calls."""
        values = self._values_of([design]) if design.gaps.any() else np.array(self)
        return GenomicKernel(values, [design], self._transform, self.dropped)

    def _values_of(self, designs: Sequence[MarkerMatrix]) -> np.ndarray:
        margin = self._transform.margin(designs[0])
        values = self._transform.apply([*map(crossproduct, designs)], margin[:, None], margin)
        values[np.diag_indices(len(values))] += self._transform.nugget
        return values

    def imputed(self) -> pd.DataFrame:
        """Give the dosages, with missing calls filled as the kernel filled them.

        Returns
        -------
        pandas.DataFrame
            A row for each individual, and a column for each marker that was used.
        """
        design = self._designs[0]
        dosages = take(self.genotypes, None, design.used).to_frame()
        filled = np.where(dosages.isna(), self.genotypes.ploidy * self._typical, dosages)
        return pd.DataFrame(filled, index=dosages.index, columns=dosages.columns, copy=False)

    def __repr__(self) -> str:
        dropped = "".join(f"; {count:,} {why}" for why, count in self.dropped.items())
        used = len(self._designs[0].used)
        return f"<{type(self).__name__} of {len(self):,} levels from {used:,} markers{dropped}>"

    def linear_design(self) -> MarkerMatrix | None:
        """Give the marker matrix W, if the kernel is just WW'/c.

        Returns
        -------
        MarkerMatrix or None
            None for a kernel that is shrunk, epistatic or Gaussian.
        """
        plain = len(self._designs) == 1 and self._transform == Transform()
        return self._designs[0] if plain else None

    def marker_maps(self) -> list[pd.DataFrame]:
        return [self.markers]

    def marker_matrices(self) -> list[MarkerMatrix]:
        return [] if (design := self.linear_design()) is None else [design]

    def rank_bound(self) -> int:
        design = self.linear_design()
        return len(self) if design is None else min(len(self), len(design.used))

    def _root_matrix(self, rows: np.ndarray) -> np.ndarray:
        if (design := self.linear_design()) is not None and len(design.used) < len(rows):
            return design.root(np.asarray(rows, dtype=np.intp))
        return super()._root_matrix(rows)

    def marker_effects(self, weights: np.ndarray) -> pd.DataFrame:
        design = self.linear_design()
        if self.shrinkage:
            raise InputError(
                "A shrunk kernel gives each individual a part of its value that no marker "
                "explains, so it has no exact marker effects. Make the kernel without shrink=."
            )
        if design is None or design.effect != "additive":
            raise InputError(
                "Marker effects need an additive kernel; this one is not linear in the dosages."
            )
        weights = np.asarray(weights, dtype=float).reshape(len(self), -1)
        effects = design.transpose_times(weights) / design.scale
        if design.weights is not None:
            effects *= np.sqrt(design.weights[:, None])
        table = self.markers[["counted", "other", "frequency"]].reset_index()
        return table.assign(**{f"effect_{i}": column for i, column in enumerate(effects.T)})

    def centred_dosages(self, markers: pd.Index) -> np.ndarray:
        return self._designs[0].centred_dosages(markers)

    def stored_form(self) -> StoredForm:
        design = self._designs[0]
        settings: dict[str, object] = {
            "type": "marker",
            "effects": [each.effect for each in self._designs],
            "form": asdict(self._transform),
            "dropped": self.dropped,
        }
        arrays = {"used": design.used, "frequencies": design.frequencies, "weights": design.weights}
        if design.observed is not None:
            settings["version"], arrays["observed"] = 2, design.observed
        return StoredForm(settings, arrays, {}, design.genotypes)

    def extend(self, genotypes: GenotypesLike, max_missing: float) -> Kernel:
        new = as_genotypes(genotypes, like=self.genotypes)
        wanted = self.markers.assign(frequency=self._typical)
        aligned, matching = match_markers(new, self.genotypes, wanted, max_missing)
        designs = [design.over(aligned) for design in self._designs]
        return ExtendedKernel(self, self._designs, designs, self._transform, matching)


class GenomicKernel(FromMarkers, DenseKernel):
    """A kernel made from genotypes and held as a matrix."""

    def __init__(
        self,
        values: np.ndarray,
        designs: Sequence[MarkerMatrix],
        transform: Transform,
        dropped: dict[str, int],
    ) -> None:
        super().__init__(designs[0].genotypes.ids, values)
        self._designs, self._transform, self.dropped = tuple(designs), transform, dropped

    def without(self, left_out: np.ndarray) -> Kernel:
        designs = [design.only(~left_out) for design in self._designs]
        if (whole := self.linear_design()) is None:
            values = self._values_of(designs)
        else:
            values = crossproduct(part := whole.only(left_out))
            values *= -part.scale / whole.scale
            values += self.values
            values *= whole.scale / designs[0].scale
        return GenomicKernel(values, designs, self._transform, self.dropped)

    def stored_form(self) -> StoredForm:
        settings, arrays, _, genotypes = super().stored_form()
        settings, arrays = {**settings, "type": "genomic"}, {**arrays, "values": self.values}
        return StoredForm(settings, arrays, {}, genotypes)
