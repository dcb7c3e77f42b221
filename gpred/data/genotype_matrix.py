"""The Genotypes class: labelled dosages, with their subsets and joins."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike

from gpred._resources import require_memory
from gpred.data.call_store import CallStore, Positions, stack
from gpred.data.ids import as_ids, near_matches
from gpred.errors import InputError, listing

Labels = Iterable[object]

_CODINGS = {
    "dosage": "copies of the counted allele, from 0 to {ploidy}",
    "centred": "centred on the heterozygote, from -{half:g} to {half:g}",
    "binary": "0 and 1 for the two homozygotes, read as 0 and {ploidy}",
    "letters": "allele letters, read as copies of the counted allele",
}


@dataclass(frozen=True, eq=False, repr=False)
class Genotypes:
    """Copies of one allele of each marker in each individual.

    Genotypes are made by ``read_genotypes`` or ``as_genotypes``, and not directly.

    Attributes
    ----------
    ids : pandas.Index
        The individuals' IDs, as text.
    markers : pandas.DataFrame
        Indexed by marker name, with the ``counted`` and ``other`` allele, ``chromosome`` and
        ``position``. These are empty or 0 where unknown.
    ploidy : int
        The highest possible dosage.
    format : str
        What the genotypes were read from, in words.
    coding : str
        How the calls were written there.
    skipped : dict
        The number of sites of the file that could not be used, by reason.

    Examples
    --------
    >>> import gpred
    >>> calls = [[0, 1, 2], [2, 1, 0]]
    >>> genotypes = gpred.as_genotypes(calls, ids=["A", "B"], markers=["m1", "m2", "m3"])
    >>> genotypes.shape
    (2, 3)
    """

    ids: pd.Index
    markers: pd.DataFrame
    _calls: np.ndarray  # This and _guessed are described in CallStore.
    ploidy: int = 2
    format: str = "a matrix"
    coding: str = "dosage"
    skipped: dict[str, int] = field(default_factory=dict)
    _guessed: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of individuals and of markers."""
        return len(self.ids), len(self.markers)

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return "<Genotypes of {:,} individuals at {:,} markers>".format(*self.shape)

    @property
    def description(self) -> str:
        """What was understood of the input, in plain words."""
        n, m = self.shape
        coding = _CODINGS[self.coding].format(ploidy=self.ploidy, half=self.ploidy / 2)
        skipped = "".join(f" Skipped, {why}: {count:,}." for why, count in self.skipped.items())
        missing = 1 - self._store.counts.called.sum() / max(n * m, 1)
        return (
            f"{n:,} individuals at {m:,} markers, from {self.format}. Ploidy {self.ploidy}; calls "
            f"are {coding}; {missing:.2%} are missing.{skipped}"
        )

    def to_frame(self) -> pd.DataFrame:
        """The dosages as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each individual and a column for each marker, with NaN where there is no call.
        """
        return pd.DataFrame(np.array(self), index=self.ids, columns=self.markers.index, copy=False)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        n, m = self.shape
        require_memory(8.0 * n * m, f"A table of {n:,} × {m:,} dosages", "Take a subset() first.")
        dosages = np.empty((m, n))
        for part in self._store.runs():
            dosages[part] = self._store.dosages(part)
        return np.asarray(dosages.T, dtype=dtype)

    def frequencies(self) -> pd.Series:
        """The frequency of each marker's counted allele.

        Returns
        -------
        pandas.Series
            Indexed by marker name, with NaN for a marker that has no calls.

        Examples
        --------
        >>> import gpred
        >>> gpred.as_genotypes([[0, 1], [1, 2]]).frequencies().tolist()
        [0.25, 0.75]
        """
        called, copies, _ = self._store.counts
        values = copies / np.where(called, self.ploidy * called, np.nan)
        return pd.Series(values, index=self.markers.index, name="frequency")

    def subset(self, ids: Labels | None = None, markers: Labels | None = None) -> "Genotypes":
        """Some of the individuals and markers.

        Parameters
        ----------
        ids : list of str, or of bool, optional
            The IDs to keep, in the order wanted, or a mask over all of them. By default, all.
        markers : list of str, or of bool, optional
            The same for marker names.

        Returns
        -------
        Genotypes
            New genotypes; these are left as they are.

        Examples
        --------
        >>> import gpred
        >>> calls = [[0, 1, 2], [2, 1, 0]]
        >>> genotypes = gpred.as_genotypes(calls, ids=["A", "B"], markers=["m1", "m2", "m3"])
        >>> genotypes.subset(ids=["B"], markers=["m3", "m1"]).to_frame()
        marker   m3   m1
        B       0.0  2.0
        """
        individuals = _select(ids, self.ids, "ID")
        return take(self, individuals, _select(markers, self.markers.index, "marker"))

    @cached_property
    def _store(self) -> CallStore:
        return CallStore(self._calls, len(self), self.ploidy, self._guessed)


def calls_of(genotypes: Genotypes) -> CallStore:
    """The calls as they are held, which are no part of the public interface."""
    return genotypes._store  # noqa: SLF001


def take(
    genotypes: Genotypes, individuals: np.ndarray | None, markers: Positions | None
) -> Genotypes:
    """``Genotypes.subset``, by position."""
    if individuals is None and markers is None:
        return genotypes
    return replace(
        genotypes,
        ids=genotypes.ids if individuals is None else genotypes.ids[individuals],
        markers=genotypes.markers if markers is None else genotypes.markers.iloc[markers],
        _calls=calls_of(genotypes).take(individuals, markers),
    )


def marker_table(names: Labels, **columns: ArrayLike) -> pd.DataFrame:
    """A table of markers, with whichever of its columns are known."""
    index = names if isinstance(names, pd.Index) and names.name == "marker" else as_ids(names)
    table = pd.DataFrame(index=index.rename("marker"))
    for name in ("counted", "other", "chromosome"):
        values = np.broadcast_to(np.asarray(columns.get(name, ""), dtype=object), len(table))
        table[name] = pd.Series(values, index=table.index, dtype=object)
    table["position"] = np.asarray(columns.get("position", 0), dtype=np.int64)
    return table


def join(sets: Sequence[Genotypes], names: Sequence[object]) -> Genotypes:
    """Different markers of the same individuals, such as chromosomes, as one set."""
    first, calls = sets[0], []
    skipped: dict[str, int] = {}
    for each, name in zip(sets, names, strict=True):
        if len(odd := each.ids.symmetric_difference(first.ids)):
            raise InputError(
                f"{name} and {names[0]} do not hold the same individuals: {listing(odd)} is in "
                "only one. Several files must be different markers of one set of individuals."
            )
        if each.ploidy != first.ploidy:
            raise InputError(
                f"{name} has ploidy {each.ploidy} and {names[0]} has {first.ploidy}. Give ploidy=."
            )
        order = None if each.ids.equals(first.ids) else each.ids.get_indexer(first.ids)
        calls.append(calls_of(each).take(order, None))
        for why, count in each.skipped.items():
            skipped[why] = skipped.get(why, 0) + count
    markers = pd.concat([each.markers for each in sets])
    return replace(first, markers=markers, _calls=stack(calls, len(first)), skipped=skipped)


def _select(wanted: Labels | None, labels: pd.Index, noun: str) -> np.ndarray | None:
    if wanted is None:
        return None
    wanted = [wanted] if isinstance(wanted, str) else wanted
    if not isinstance(wanted, np.ndarray | pd.Series | pd.Index):
        wanted = list(wanted)
    if np.asarray(wanted).dtype == bool:
        if len(wanted) != len(labels):
            raise InputError(
                f"A mask of {noun}s needs {len(labels):,} values, not {len(wanted):,}."
            )
        return np.flatnonzero(np.asarray(wanted))
    names = as_ids(wanted)
    if len(absent := names[~names.isin(labels)]):
        close = near_matches(absent[:5], labels)
        hint = f" Did you mean {listing(close.values())}?" if close else ""
        raise InputError(f"The genotypes have no {noun} {listing(absent)}.{hint}")
    if not names.is_unique:
        raise InputError(f"The {noun} {listing(names[names.duplicated()])} is asked for twice.")
    return labels.get_indexer_for(names)
