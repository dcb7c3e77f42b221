"""Quality control of genotypes. Every removal is listed, with its reason."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpred.data import packed
from gpred.data.duplicates import find_duplicates
from gpred.data.genotype_matrix import Genotypes, calls_of, take
from gpred.data.genotypes import GenotypesLike, as_genotypes
from gpred.errors import InputError, listing, warn
from gpred.linalg.dense import chunks


@dataclass(frozen=True, eq=False, repr=False)
class QualityControl:
    """What passed ``quality_control``, and why the rest did not.

    Attributes
    ----------
    genotypes : Genotypes
        The individuals and markers that passed.
    removed : pandas.DataFrame
        A row for each removal: kind ("individual" or "marker"), name, reason and value.
    individuals : pandas.DataFrame
        The call_rate and heterozygosity of all that came in, and whether each was kept.
    markers : pandas.DataFrame
        The same for markers, with their minor allele frequency, maf.
    duplicates : pandas.DataFrame
        Pairs with nearly the same calls: first, second, concordance and the markers compared.

    Examples
    --------
    >>> import gpred
    >>> gpred.quality_control(gpred.as_genotypes([[0, 2], [1, 2], [2, 2]])).genotypes.shape
    (3, 1)
    """

    genotypes: Genotypes
    removed: pd.DataFrame
    individuals: pd.DataFrame
    markers: pd.DataFrame
    duplicates: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Count what was read, removed for each reason, and kept.

        Returns
        -------
        pandas.DataFrame
            The columns kind ("individual" or "marker"), step and count.
        """
        rows = []
        for kind, table in (("individual", self.individuals), ("marker", self.markers)):
            reasons = self.removed["reason"][self.removed["kind"] == kind].value_counts(sort=False)
            steps = [("read", len(table)), *reasons.items(), ("kept", int(table["kept"].sum()))]
            rows += [(kind, step, count) for step, count in steps]
        return pd.DataFrame(rows, columns=["kind", "step", "count"])

    def __repr__(self) -> str:
        return self.summary().to_string(index=False)


class _Sieve:
    """The individuals or markers that are still in, and a record of the others."""

    def __init__(self, kind: str, names: pd.Index, removed: list[pd.DataFrame]) -> None:
        self.kind, self.names, self.removed = kind, names, removed
        self.kept = np.ones(len(names), dtype=bool)

    def remove(self, fails: np.ndarray, reason: str, values: np.ndarray | float = np.nan) -> None:
        fails = fails & self.kept
        self.kept &= ~fails
        values = np.broadcast_to(values, len(fails))[fails]
        columns = {"kind": self.kind, "name": self.names[fails], "reason": reason, "value": values}
        self.removed.append(pd.DataFrame(columns))
        if not self.kept.any():
            raise InputError(
                f"Quality control leaves no {self.kind}: the last {fails.sum():,} were removed as "
                f"{reason!r}. Check the coding of the genotypes, or loosen the limits."
            )

    def limit(self, values: np.ndarray, name: str, least: float = 0.0, most: float = 1.0) -> None:
        self.remove(values < least - 1e-12, f"{name} below {least:g}", values)
        self.remove(values > most + 1e-12, f"{name} above {most:g}", values)

    @property
    def positions(self) -> np.ndarray | None:
        return None if self.kept.all() else np.flatnonzero(self.kept)


def quality_control(
    genotypes: GenotypesLike,
    *,
    min_individual_call_rate: float = 0.0,
    max_individual_heterozygosity: float = 1.0,
    min_marker_call_rate: float = 0.0,
    max_marker_heterozygosity: float = 1.0,
    min_maf: float = 0.0,
    max_r2: float | None = None,
    ld_window: int = 100,
    duplicate_concordance: float | None = 0.99,
    drop_duplicates: bool = False,
    keep_monomorphic: bool = False,
) -> QualityControl:
    """Filter individuals, and then markers among the individuals that are left.

    By default only what is wholly missing or monomorphic is removed.

    Parameters
    ----------
    genotypes : Genotypes, pandas.DataFrame or array
        Anything that ``as_genotypes`` takes.
    min_individual_call_rate : float, default 0
        Remove individuals that are called at a smaller share of the markers.
    max_individual_heterozygosity : float, default 1
        Remove individuals with a larger share of heterozygous calls.
    min_marker_call_rate : float, default 0
        Remove markers that are called in a smaller share of the individuals.
    max_marker_heterozygosity : float, default 1
        Remove markers with a larger share of heterozygous calls.
    min_maf : float, default 0
        Remove markers with a lower minor allele frequency.
    max_r2 : float, optional
        Remove markers whose squared correlation with an earlier neighbour is higher.
    ld_window : int, default 100
        The number of neighbouring markers among which ``max_r2`` applies.
    duplicate_concordance : float or None, default 0.99
        List individuals that agree at this share of their calls. None skips the search.
    drop_duplicates : bool, default False
        Keep only the best called of each group of duplicates.
    keep_monomorphic : bool, default False
        Keep markers that do not vary, since they still count in a kernel on a base population's
        frequencies.

    Returns
    -------
    QualityControl
        The genotypes that passed, and every removal with its reason.

    Examples
    --------
    >>> import gpred
    >>> calls = gpred.as_genotypes([[0, 2], [1, 2], [2, 2]], markers=["m1", "m2"])
    >>> gpred.quality_control(calls).removed
         kind name       reason  value
    0  marker   m2  monomorphic    0.0
    """
    for name, value in dict(locals()).items():
        most = 0.5 if name == "min_maf" else 1
        if name.startswith(("min", "max", "dup")) and value is not None and not 0 <= value <= most:
            raise InputError(f"{name} is a share between 0 and {most}, not {value}.")
    if ld_window < 2:
        raise InputError(f"ld_window must be 2 markers or more, not {ld_window}.")
    genotypes = as_genotypes(genotypes)
    removed: list[pd.DataFrame] = []
    people = _Sieve("individual", genotypes.ids, removed)
    call_rate, heterozygosity = _individual_rates(genotypes)
    people.remove(call_rate == 0, "wholly missing", call_rate)
    people.limit(call_rate, "call rate", least=min_individual_call_rate)
    people.limit(heterozygosity, "heterozygosity", most=max_individual_heterozygosity)
    passed = take(genotypes, people.positions, None)
    duplicates = find_duplicates(passed, duplicate_concordance)
    if len(duplicates) and drop_duplicates:
        concordance = _repeats(duplicates, genotypes.ids, call_rate)
        people.remove(concordance == concordance, "duplicate", concordance)
        passed = take(genotypes, people.positions, None)
    elif len(duplicates):
        pairs = duplicates["first"] + " = " + duplicates["second"]
        warn(
            f"Pairs of individuals with nearly the same calls ({len(pairs):,}): "
            f"{listing(pairs, 3)}."
        )
    individuals = pd.DataFrame(
        {"call_rate": call_rate, "heterozygosity": heterozygosity, "kept": people.kept},
        index=genotypes.ids.rename("id"),
    )

    sites = _Sieve("marker", genotypes.markers.index, removed)
    called, _, mixed = calls_of(passed).counts
    p = passed.frequencies().to_numpy()
    call_rate, maf = called / len(passed), np.minimum(p, 1 - p)
    heterozygosity = mixed / np.where(called, called, np.nan)
    sites.remove(called == 0, "wholly missing", call_rate)
    sites.limit(call_rate, "call rate", least=min_marker_call_rate)
    sites.remove((maf <= 1e-12) & (not keep_monomorphic), "monomorphic", maf)
    sites.limit(maf, "MAF", least=min_maf)
    sites.limit(heterozygosity, "heterozygosity", most=max_marker_heterozygosity)
    if max_r2 is not None:
        sites.remove(_linked(passed, sites.kept, max_r2, ld_window), f"r² above {max_r2:g}")
    markers = pd.DataFrame(
        {"call_rate": call_rate, "maf": maf, "heterozygosity": heterozygosity, "kept": sites.kept},
        index=genotypes.markers.index,
    )
    removals = pd.concat(removed, ignore_index=True)
    return QualityControl(
        take(passed, None, sites.positions), removals, individuals, markers, duplicates
    )


def _individual_rates(genotypes: Genotypes) -> tuple[np.ndarray, np.ndarray]:
    """Each individual's share of markers that are called, and of calls that are heterozygous."""
    n, m = genotypes.shape
    gaps, mixed = np.zeros(n), np.zeros(n)
    for part in chunks(m, 255):
        if calls_of(genotypes).is_packed:
            counts = packed.count_by_individual(calls_of(genotypes).array[part], n)
        else:
            x = calls_of(genotypes).dosages(part)
            counts = [np.isnan(x).sum(axis=0), calls_of(genotypes).is_heterozygous(x).sum(axis=0)]
        gaps, mixed = gaps + counts[0], mixed + counts[1]
    return 1 - gaps / max(m, 1), mixed / np.where(gaps < m, m - gaps, np.nan)


def _repeats(duplicates: pd.DataFrame, ids: pd.Index, call_rate: np.ndarray) -> np.ndarray:
    """For each individual to drop, its concordance with one that is kept; NaN for the rest."""
    rank = np.empty(len(ids), dtype=int)  # The best called first, and then by name.
    rank[np.lexsort((ids.to_numpy(), -call_rate))] = np.arange(len(ids))
    pairs = np.column_stack([ids.get_indexer(duplicates[side]) for side in ("first", "second")])
    pairs = np.take_along_axis(pairs, np.argsort(rank[pairs], axis=1), axis=1)
    dropped, values = np.full(len(ids), np.nan), duplicates["concordance"].to_numpy()
    for row in np.argsort(rank[pairs[:, 0]], kind="stable"):
        if np.isnan(dropped[pairs[row]]).all():
            dropped[pairs[row, 1]] = values[row]
    return dropped


def _linked(genotypes: Genotypes, kept: np.ndarray, max_r2: float, window: int) -> np.ndarray:
    """The markers that scikit-allel prunes, a chromosome at a time, in the order of the map."""
    import allel

    linked, step = np.zeros(len(kept), dtype=bool), max(window // 5, 1)
    table = genotypes.markers.reset_index(drop=True)[kept]
    for _, group in table.groupby("chromosome", sort=False):
        order = group.sort_values("position", kind="stable").index.to_numpy()
        # Runs overlap by a window, so that a long chromosome is never unpacked whole.
        for start in range(0, len(order), 50 * window):
            run = order[max(start - window, 0) : start + 50 * window]
            if len(run := run[~linked[run]]) > 1:
                calls = np.ascontiguousarray(calls_of(genotypes).rounded(run))
                linked[run] = ~allel.locate_unlinked(calls, window, step, max_r2)
    return linked
