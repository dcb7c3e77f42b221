"""Whose genotype each record carries, and the markers as a stream of centred dosages."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
from scipy import sparse

from gpred.data import packed
from gpred.data.genotype_matrix import Genotypes, calls_of, take
from gpred.data.ids import as_ids, near_matches
from gpred.errors import InputError, ModelError, listing, nearest, warn
from gpred.linalg.dense import chunks
from gpred.model.columns import Factor
from gpred.model.fixed import residuals_from
from gpred.model.model import Model
from gpred.prediction.candidates import own_factors

if TYPE_CHECKING:
    from gpred.kernels.pedigree import PedigreeKernel

_CELLS = 2**23  # Of a block of markers by records.
_SINGLE_FROM = 1500  # Individuals. Single precision then halves the time, and keeps five digits.


@dataclass(frozen=True, eq=False)
class Carriers:
    """A marker with the dosages g adds the column ``designs[trait] @ g`` to X for each trait."""

    genotypes: Genotypes
    individuals: np.ndarray  # With records, in rising order: of the genotypes, or of a pedigree.
    designs: tuple[sparse.csr_array, ...]
    columns: tuple[str, ...]  # Of the records, which hold the IDs.
    expected: Callable[[np.ndarray], np.ndarray] | None = None  # A pedigree's, from all genotypes.

    @property
    def precision(self) -> type:
        return np.float32 if len(self.individuals) >= _SINGLE_FROM else np.float64

    def blocks(
        self, markers: np.ndarray, dtype: type = np.float64, min_maf: float = 0.0
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Those of some markers that vary, and their dosages less the mean, a row each.

        A missing call is taken as the mean.
        """
        everyone = self.expected is not None or len(self.individuals) == len(self.genotypes)
        some = None if everyone else self.individuals
        width = max(self.designs[0].shape[0], everyone * len(self.genotypes))
        for run in chunks(len(markers), max(_CELLS // width, 16)):
            calls = calls_of(take(self.genotypes, some, markers[run]))
            called, copies, _ = calls.counts
            mean = copies / np.maximum(called, 1)
            if calls.is_packed:
                x = packed.unpack(calls.array, calls.n, packed.DOSAGES.astype(dtype))
            else:
                x = calls.dosages(slice(None))
            x = (x - mean[:, None].astype(x.dtype)).astype(dtype, copy=False)
            if (called < calls.n).any():
                np.copyto(x, 0.0, where=np.isnan(x))
            x = x if self.expected is None else self.expected(x)
            keep = np.minimum(mean, calls.ploidy - mean) / calls.ploidy >= min_maf - 1e-12
            keep &= np.einsum("ij,ij->i", x, x) > 1e-12
            if keep.any():
                yield markers[run][keep], x if keep.all() else x[keep]


def own_genotypes(model: Model, columns: Sequence[str]) -> Genotypes:
    """Those that the kernels of the genetic terms were made from, if they are one set."""
    found = [
        genotypes
        for term in model.terms
        if term.genetic and term.coding is not None
        for name, leaf in zip(own_factors(term), term.coding.leaves(term.kernel), strict=False)
        if leaf is not None
        and (genotypes := leaf.held_genotypes) is not None
        and (name in columns or not columns)
    ]
    if not found or not all(
        each.ids.equals(found[0].ids) and each.markers.index.equals(found[0].markers.index)
        for each in found
    ):
        held = "several sets of genotypes" if found else "no genotypes"
        raise ModelError(f"The model's kernels hold {held}. Pass the genotypes to scan.")
    return found[0]


def _columns(model: Model, ids: pd.Index) -> tuple[str, ...]:
    """The columns of the genetic main effects; of several, those that have these IDs."""
    assert model.rows is not None
    terms = [term for term in model.terms if term.genetic and term.coding is not None]
    main = [t for t in terms if t.coding and (t.coding.shares_levels or len(own_factors(t)) == 1)]
    choices = {own_factors(term) for term in main} or {(f,) for t in terms for f in own_factors(t)}
    factors = model.rows.factors
    found = {own for own in choices if factors[own[0]].levels.isin(ids).any()} or choices
    if len(found) != 1:
        raise ModelError(
            "Say with factor= which column holds the IDs of the genotypes, or which columns hold "
            f"those of the parents. The model has {listing(factors) or 'none'}."
        )
    return found.pop()


def _pedigree(model: Model, columns: Sequence[str], ids: pd.Index) -> "PedigreeKernel | None":
    """That of a single-step kernel on these columns, if it has all the genotyped."""
    for term in model.terms:
        if (pedigree := term.kernel.pedigree_part) is None or pedigree is term.kernel.known:
            continue
        own = term.coding is not None and set(own_factors(term)) == set(columns)
        if own and (pedigree.positions(ids) >= 0).all():
            return cast("PedigreeKernel", pedigree)
    return None


def carriers(
    model: Model, index: pd.Index, genotypes: Genotypes, columns: Sequence[str]
) -> Carriers:
    """``index`` labels the rows, and stands for the IDs in a fit from arrays."""
    assert model.rows is not None
    known = model.rows.factors
    if any(term.Z_given is not None for term in model.terms):
        known, columns = {"the index of y": Factor(*as_ids(index).factorize())}, ["the index of y"]
    columns = tuple(columns) or _columns(model, genotypes.ids)
    pedigree, places = _pedigree(model, columns, genotypes.ids), []
    ids = genotypes.ids if pedigree is None else pedigree.ids
    for name in columns:
        if name not in known:
            raise ModelError(f"No random term is on the column {name!r}. {nearest(name, known)}")
        factor = known[name].take(model.record).present()
        found = ids.get_indexer(factor.levels)
        _report_absent(name, factor.levels, found < 0, genotypes.ids)
        places.append(factor.through(found))
    place, row = np.concatenate(places), np.tile(np.arange(model.n), len(places))
    individuals, column = np.unique(place[place >= 0], return_inverse=True)
    row, shape, designs = row[place >= 0], (model.n, len(individuals)), []
    for at, trait in enumerate(model.traits):
        own = model.trait[row] == at
        designs.append(sparse.csr_array((np.ones(own.sum()), (row[own], column[own])), shape))
        probe = designs[-1] @ np.cos(np.arange(len(individuals)))[:, None]
        if np.linalg.norm(residuals_from(model.X)(probe)) <= 1e-6 * np.linalg.norm(probe):
            raise ModelError(
                f"The fixed effects of {trait!r} explain all differences among the genotyped "
                f"levels of {listing(columns)}, so no marker can be tested. Make those random."
            )
    if model.n - model.p - len(designs) < 1:
        raise ModelError("There are too few records to test a marker beside the fixed effects.")
    if pedigree is None:
        return Carriers(genotypes, individuals, tuple(designs), columns)
    from gpred.fitting.association.expected import ExpectedDosages  # This loads Numba.

    expected = ExpectedDosages(pedigree, pedigree.positions(genotypes.ids), individuals)
    return Carriers(genotypes, individuals, tuple(designs), columns, expected)


def _report_absent(name: str, levels: pd.Index, absent: np.ndarray, ids: pd.Index) -> None:
    if not absent.any():
        return
    near = near_matches(levels[absent][:20], ids)
    hint = next((f" {ours!r} may be {theirs!r}." for ours, theirs in near.items()), "")
    if absent.all():
        raise InputError(
            f"The genotypes have none of the IDs in {name!r}, such as {listing(levels, 3)}. "
            f"Theirs are {listing(ids, 3)}.{hint}"
        )
    warn(
        f"{absent.sum():,} of the {len(levels):,} IDs in {name!r} have no genotype "
        f"({listing(levels[absent], 3)}), and get the mean dosage of every marker.{hint}"
    )
