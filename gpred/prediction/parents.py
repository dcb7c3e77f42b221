"""Parents' dosages and phases, times the markers' effects, a run of markers at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpred.data.genotype_matrix import Genotypes, calls_of, take
from gpred.data.genotypes import GenotypesLike, as_genotypes
from gpred.data.matching import match_markers
from gpred.errors import InputError, ModelError, listing, warn
from gpred.linalg.dense import chunks

Haplotypes = tuple[GenotypesLike, GenotypesLike]
_MOST_HETEROZYGOUS, _MOST_CONFLICTS, _MOST_LACKING = 0.15, 0.05, 0.1


@dataclass(frozen=True)
class Panel:
    """One term's markers and their effects, with the parents' calls at just those markers."""

    markers: pd.DataFrame
    effects: np.ndarray
    genotypes: Genotypes
    haplotypes: tuple[Genotypes, ...]  # Each doubled, as a line; none if there are no phases.

    def dosages(self, at: np.ndarray) -> np.ndarray:
        """A missing call is the mean, as in the kernel."""
        centred = calls_of(self.genotypes).dosages(at)
        centred -= 2 * self.markers["frequency"].to_numpy()[at, None]
        np.copyto(centred, 0.0, where=np.isnan(centred))
        centred *= self.effects[at, None] / 2
        return centred

    def phases(self, at: np.ndarray) -> np.ndarray:
        first, second = (calls_of(each).dosages(at) for each in self.haplotypes)
        return np.nan_to_num(first - second) * (self.effects[at, None] / 4)


def gathered(panels: Sequence[Panel], what: str, order: np.ndarray, part: slice) -> np.ndarray:
    """``order`` counts through the markers of one panel after another."""
    at = order[part]
    if len(panels) == 1:
        return getattr(panels[0], what)(at)
    out = np.empty((len(at), len(panels[0].genotypes)))
    for panel in panels:
        if (own := (at >= 0) & (at < len(panel.effects))).any():
            out[own] = getattr(panel, what)(at[own])
        at = at - len(panel.effects)
    return out


def as_haplotypes(given: Haplotypes) -> list[Genotypes]:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError("Haplotypes are two tables of 0 and 1, as read_haplotypes gives them.")
    return [as_genotypes(each, coding="binary") for each in given]


def _of(genotypes: Genotypes, parents: pd.Index, what: str) -> Genotypes:
    if ((rows := genotypes.ids.get_indexer(parents)) < 0).any():
        raise InputError(f"There are no {what} of the parents {listing(parents[rows < 0])}.")
    return genotypes if parents.equals(genotypes.ids) else take(genotypes, rows, None)


def panel_of(
    effects: pd.Series,
    frequencies: np.ndarray,
    training: Genotypes,
    new: Genotypes | None,
    haplotypes: Sequence[Genotypes],
    parents: pd.Index,
) -> Panel:
    """The parents are among the ``new`` genotypes, if there are any."""
    names = training.markers.index
    if training.ploidy != 2:
        raise ModelError(f"Usefulness is for diploids, and the ploidy is {training.ploidy}.")
    if not names.is_unique:
        twice = listing(names[names.duplicated()].unique())
        raise InputError(f"Several markers are named {twice}. Give each its own name.")
    used = names.get_indexer(effects.index)
    markers = training.markers.iloc[used].assign(frequency=frequencies)

    def aligned(given: Genotypes, what: str) -> Genotypes:
        return _of(match_markers(given, training, markers, _MOST_LACKING)[0], parents, what)

    if new is None:
        genotypes = _of(take(training, None, used), parents, "genotypes")
    else:
        genotypes = aligned(new, "genotypes")
    phased = tuple(aligned(each, "haplotypes") for each in haplotypes)
    _check_calls(genotypes, phased)
    return Panel(markers, effects.to_numpy(), genotypes, phased)


def _check_calls(genotypes: Genotypes, haplotypes: Sequence[Genotypes]) -> None:
    """Parents are either inbred, or have haplotypes that add up to their dosages."""
    n, m = genotypes.shape
    sample, odd = np.arange(0, m, 1 if haplotypes else 1 + m // 2000), np.zeros(n)
    for part in chunks(len(sample), 256):
        x, *phased = (calls_of(each).dosages(sample[part]) for each in (genotypes, *haplotypes))
        odd += (np.abs(x - sum(phased) / 2) > 0.5 if phased else np.abs(x - 1) < 0.5).sum(axis=0)
    if haplotypes and len(wrong := genotypes.ids[odd > _MOST_CONFLICTS * m]):
        raise InputError(
            f"The haplotypes of {listing(wrong)} do not add up to their genotypes at over "
            f"{_MOST_CONFLICTS:.0%} of the markers. Check the IDs, and which allele is counted."
        )
    if not haplotypes and len(mixed := genotypes.ids[odd > _MOST_HETEROZYGOUS * len(sample)]):
        warn(
            f"The parents {listing(mixed)} are heterozygous at over {_MOST_HETEROZYGOUS:.0%} of "
            "the markers. What segregates within a parent is left out, so the standard deviations "
            "of their crosses are too small. Give phased haplotypes."
        )
