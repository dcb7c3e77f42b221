"""A pedigree's codes for unknown parents: taken out of it, or made from its birth years."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpred.data.group_codes import as_codes
from gpred.data.pedigree import Pedigree
from gpred.data.pedigree_passes import pass_up, positions_in, renumber
from gpred.data.pedigree_table import as_pedigree
from gpred.errors import InputError, listing, nearest


class Origins(NamedTuple):
    """For each individual, the position in ``names`` of its unknown sire and dam, or -1."""

    names: pd.Index
    sire: np.ndarray
    dam: np.ndarray

    def halves(self, effects: np.ndarray) -> np.ndarray:
        """What each individual has straight from groups with these rows of effects."""
        halves = np.vstack([0.5 * effects, np.zeros(effects.shape[1])])
        return halves[self.sire] + halves[self.dam]


def without_codes(
    pedigree: Pedigree | pd.DataFrame, codes: Iterable[object] | None
) -> tuple[Pedigree, Origins]:
    """The individuals alone, with a coded parent unknown, and where those parents came from."""
    names = as_codes(codes)
    pedigree = as_pedigree(pedigree, names)
    if names.empty:
        return pedigree, Origins(names, *np.full((2, len(pedigree)), -1, dtype=np.int32))
    if (at := pedigree.ids.get_indexer(names)).min() < 0:
        absent = names[at < 0]
        founders = pedigree.ids[(pedigree.sire < 0) & (pedigree.dam < 0)][:10_000]
        raise InputError(
            f"The group {listing(absent)} is not a parent in the pedigree, or is read as unknown. "
            f"{nearest(absent[0], founders)}"
        )
    if len(descended := names[(pedigree.sire[at] >= 0) | (pedigree.dam[at] >= 0)]):
        raise InputError(f"{listing(descended)} has a parent, and so cannot stand for a group.")
    group = positions_in(at, len(pedigree))
    kept = np.flatnonzero(group[:-1] < 0)
    individuals = Pedigree(
        pedigree.ids[kept],
        renumber(pedigree.sire, kept),
        renumber(pedigree.dam, kept),
        None if pedigree.birth_year is None else pedigree.birth_year[kept],
        pedigree.doubtful.difference(names, sort=False),
    )
    return individuals, Origins(names, group[pedigree.sire[kept]], group[pedigree.dam[kept]])


def with_codes(individuals: Pedigree, origins: Origins) -> Pedigree:
    """Undo ``without_codes``, with the codes first."""
    count, years = len(origins.names), individuals.birth_year
    sire, dam = (
        np.append(np.full(count, -1), np.where(parent >= 0, parent + count, group))
        for parent, group in ((individuals.sire, origins.sire), (individuals.dam, origins.dam))
    )
    years = None if years is None else np.append(np.full(count, np.nan), years)
    return Pedigree(
        pd.Index(np.append(origins.names, individuals.ids), dtype=object),
        sire,
        dam,
        years,
        individuals.doubtful,
    )


def assign_groups(
    pedigree: Pedigree | pd.DataFrame, years: float = 5, by_sex: bool = True, min_size: int = 50
) -> tuple[Pedigree, list[str]]:
    """Put every unknown parent in a group, by when its offspring was born and by its sex.

    Parameters
    ----------
    pedigree : Pedigree or pandas.DataFrame
        A pedigree with birth years. A year that is missing is estimated from those of relatives.
    years : float, default 5
        The length of a period of birth.
    by_sex : bool, default True
        Whether unknown sires, unknown dams and the parents of founders are kept apart. Founders
        have groups of their own, since no records could tell their sires from their dams.
    min_size : int, default 50
        A group with fewer offspring is merged with that of the next period. A kind of parent that
        has fewer in all periods together is merged with the commonest kind.

    Returns
    -------
    pedigree : Pedigree
        The pedigree with a group's code in place of each unknown parent.
    codes : list of str
        The codes, for ``pedigree_kernel`` or ``estimate_gamma``. The group that has passed on the
        most genes comes first, and so is the base.

    Examples
    --------
    >>> import gpred
    >>> herd = gpred.simulate_pedigree(600, generations=6, sires=5, missing_dams=0.3)
    >>> gpred.assign_groups(herd.pedigree, years=3)[1]
    ['founders_0', 'dams_1-2', 'dams_3-5']
    """
    if not (isinstance(years, Real) and years > 0 and isinstance(min_size, Integral)):
        raise InputError("years must be a number above zero, and min_size a whole number.")
    pedigree = as_pedigree(pedigree)
    no_sire, no_dam = pedigree.sire < 0, pedigree.dam < 0
    kind = np.where(no_sire | no_dam, (no_sire + 2 * no_dam) * bool(by_sex), -1)
    sizes = np.bincount(kind[kind >= 0], minlength=4)
    kind[(kind >= 0) & (sizes[kind] < min_size)] = sizes.argmax()
    born, group, names = _birth_years(pedigree, kind >= 0), np.full(len(kind), -1), list[str]()
    for number in np.unique(kind[kind >= 0]):
        members = np.flatnonzero(kind == number)
        merged = _merged(born[members] // years, min_size)
        group[members] = len(names) + merged
        spans = pd.Series(np.floor(born[members])).groupby(merged).agg(["min", "max"]).to_numpy()
        word = ("parents", "sires", "dams", "founders")[number]
        names += [f"{word}_{a:g}" + f"-{b:g}" * bool(b > a) for a, b in spans]
    codes = pd.Index(names, dtype=object)
    if len(taken := codes[codes.isin(pedigree.ids) | codes.duplicated()]):
        raise InputError(f"The code {listing(taken)} is in use. Rename it, or lengthen the period.")
    origins = Origins(codes, np.where(no_sire, group, -1), np.where(no_dam, group, -1))
    coded = with_codes(pedigree, origins)
    coded.doubtful = coded.doubtful.append(codes)  # In case they are never declared.
    genes = np.ones((len(coded), 1))
    pass_up(coded.sire, coded.dam, genes)
    names.insert(0, names.pop(int(genes[: len(names)].argmax())))
    return coded, names


def _merged(periods: np.ndarray, least: int) -> np.ndarray:
    """Each one's group, numbered from 0: periods run together until they have ``least``."""
    _, period, counts = np.unique(periods, return_inverse=True, return_counts=True)
    group, number, size = np.empty(len(counts), dtype=int), 0, 0
    for at, count in enumerate(counts):
        group[at], size = number, size + count
        if size >= least:
            number, size = number + 1, 0
    return np.minimum(group, max(number - 1, 0))[period]  # What is left joins the last full one.


def _birth_years(pedigree: Pedigree, needed: np.ndarray) -> np.ndarray:
    """A missing year is a generation before the first offspring, or else after the last parent."""
    if pedigree.birth_year is None:
        raise InputError(
            "Groups are formed by year of birth, which the pedigree lacks. Give it a birth_year "
            "column, or write the groups' codes in place of the unknown parents."
        )
    born = np.append(pedigree.birth_year, np.nan)
    parents = np.array([pedigree.sire, pedigree.dam])
    gaps = born[:-1] - born[parents]
    interval = np.median(gaps[np.isfinite(gaps)]) if np.isfinite(gaps).any() else 1.0
    while (lacking := np.isnan(born[:-1]) & needed).any():
        first = np.full(len(born), np.nan)
        for parent in parents:
            np.fmin.at(first, parent, born[:-1])
        guess = np.where(np.isnan(first[:-1]), np.fmax(*born[parents]) + 2 * interval, first[:-1])
        if not (new := np.flatnonzero(np.isnan(born[:-1]) & np.isfinite(guess))).size:
            raise InputError(
                f"{listing(pedigree.ids[lacking])} has an unknown parent, but no birth year and no "
                "relative with one, and so fits no group. Give a year, even roughly."
            )
        born[new] = guess[new] - interval
    return born[:-1]
