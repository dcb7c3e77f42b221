"""The parents in a pedigree that the markers contradict."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from gpred.data.call_store import CallStore
from gpred.data.genotype_matrix import Genotypes, calls_of
from gpred.data.genotypes import GenotypesLike, as_genotypes
from gpred.data.pedigree import Pedigree
from gpred.data.pedigree_table import as_pedigree
from gpred.errors import InputError, listing, warn
from gpred.linalg.dense import chunks

_MARKERS = 3000  # Enough to measure a rate of 0.02 to about 0.003.
_LEAST_CONFLICTS = 3
_COLUMNS = ["offspring", "parent", "role", "markers", "conflicts", "rate"]


def parent_conflicts(
    pedigree: Pedigree | pd.DataFrame, genotypes: GenotypesLike, max_rate: float = 0.02
) -> pd.DataFrame:
    """List the pairs of parent and offspring whose markers rule out that relationship.

    A marker conflicts if the parent is homozygous and the offspring has too few copies of that
    allele, or if the offspring has an allele that neither parent has. Lines that were selfed after
    their cross are judged only by the second test, which needs the genotypes of both parents.

    Parameters
    ----------
    pedigree : Pedigree or pandas.DataFrame
        The parents that are recorded.
    genotypes : Genotypes, pandas.DataFrame or array
        Anything that ``as_genotypes`` takes. Up to 3,000 common markers are compared.
    max_rate : float, default 0.02
        The share of the markers that may conflict through errors of genotyping. Polyploids are
        less often homozygous, so for them it is multiplied by 2/ploidy.

    Returns
    -------
    pandas.DataFrame
        A row for each pair, worst first: offspring, parent, role ("sire" or "dam"), the markers
        compared, the conflicts and their rate.

    Examples
    --------
    >>> import gpred
    >>> import pandas as pd
    >>> pedigree = pd.DataFrame({"id": ["calf"], "sire": ["bull"], "dam": [0]})
    >>> calls = pd.DataFrame([[0, 0, 2, 0, 1, 0], [2, 2, 0, 1, 1, 1]], index=["bull", "calf"])
    >>> gpred.parent_conflicts(pedigree, calls)
      offspring parent  role  markers  conflicts  rate
    0      calf   bull  sire        6          3   0.5
    """
    if not 0 <= max_rate <= 1:
        raise InputError(f"max_rate is a share between 0 and 1, not {max_rate}.")
    pedigree, genotypes = as_pedigree(pedigree), as_genotypes(genotypes)
    place = np.append(genotypes.ids.get_indexer(pedigree.ids), -1)
    trios = np.column_stack([place[:-1], place[pedigree.sire], place[pedigree.dam]])
    trios = trios[(trios[:, 0] >= 0) & (trios[:, 1:] >= 0).any(axis=1)]
    p = genotypes.frequencies().to_numpy()
    # Strangers agree at rare alleles too.
    markers = np.flatnonzero(np.minimum(p, 1 - p) >= 0.05)
    markers = markers[:: -(-len(markers) // _MARKERS) or 1]
    store = replace(calls_of(genotypes), array=calls_of(genotypes).array[markers])
    expected = 1 - p[markers] ** genotypes.ploidy - (1 - p[markers]) ** genotypes.ploidy
    rows = []
    for part in chunks(len(trios) if len(markers) else 0, 1024):
        own, *parents = (_calls(store, column) for column in trios[part].T)
        selfed = _is_selfed(own, expected, genotypes.ploidy)
        for role, at, compared, conflicts in _judged(
            own, parents, selfed, genotypes.ploidy, max_rate
        ):
            offspring, parent = genotypes.ids[trios[part][at, [0, role + 1]]]
            rows.append(
                (
                    offspring,
                    parent,
                    ("sire", "dam")[role],
                    compared,
                    conflicts,
                    conflicts / compared,
                )
            )
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return table.sort_values(
        ["rate", "offspring", "role"], ascending=[False, True, False], ignore_index=True
    )


def warn_of_conflicts(pedigree: Pedigree, sets: Iterable[Genotypes]) -> pd.DataFrame:
    """``parent_conflicts`` in one or more sets of genotypes, with a warning if there are any."""
    tables = [parent_conflicts(pedigree, each) for each in sets]
    table = pd.concat([each for each in tables if len(each)] or tables, ignore_index=True)
    if len(table := table.drop_duplicates(["offspring", "role"])):
        pairs = table["parent"] + " as " + table["role"] + " of " + table["offspring"]
        warn(
            f"The markers contradict {len(table):,} parents in the pedigree: {listing(pairs, 3)}. "
            "Check those samples, and correct the parents or make them unknown."
        )
    return table


def _calls(store: CallStore, individuals: np.ndarray) -> np.ndarray:
    """Individuals by markers, with NaN for one that has no genotypes and for uncertain dosages."""
    dosages = store.dosages(slice(None), np.maximum(individuals, 0)).T
    whole = np.rint(dosages)
    return np.where((individuals[:, None] < 0) | (np.abs(dosages - whole) > 0.1), np.nan, whole)


def _is_selfed(calls: np.ndarray, expected: np.ndarray, ploidy: int) -> np.ndarray:
    """Whether each has under half the heterozygotes of an individual that comes from a cross."""
    return ((calls > 0) & (calls < ploidy)).sum(axis=1) <= 0.5 * (
        np.isfinite(calls) * expected
    ).sum(axis=1)


def _judged(
    own: np.ndarray, parents: list[np.ndarray], selfed: np.ndarray, ploidy: int, max_rate: float
) -> Iterator[tuple[int, int, int, int]]:
    """The role, the offspring's row, the markers and the conflicts of each contradicted parent."""
    half = ploidy / 2

    def count_conflicts(conflicts: np.ndarray, compared: np.ndarray) -> tuple[np.ndarray, ...]:
        """The markers compared, those in conflict, and whether these are too many."""
        count, total = conflicts.sum(axis=1), np.isfinite(compared).sum(axis=1)
        return total, count, (count >= _LEAST_CONFLICTS) & (count > max_rate / max(half, 1) * total)

    pairs = [
        count_conflicts(((x == 0) & (own > half)) | ((x == ploidy) & (own < half)), x + own)
        for x in parents
    ]
    both = parents[0] + parents[1]
    trio = count_conflicts(
        ((both == 0) & (own > 0)) | ((both == 2 * ploidy) & (own < ploidy)), both + own
    )
    # A line that was selfed differs from both its parents, but has no allele that they lack.
    descends = pairs[0][2] & pairs[1][2] & (trio[0] > 0) & ~trio[2]
    blamed = [pair[2] & ~selfed & ~descends for pair in pairs]
    together = trio[2] & ~blamed[0] & ~blamed[1]
    for role, pair in enumerate(pairs):
        for flags, (compared, conflicts, _) in ((blamed[role], pair), (together, trio)):
            yield from (
                (role, int(at), int(compared[at]), int(conflicts[at]))
                for at in np.flatnonzero(flags)
            )
