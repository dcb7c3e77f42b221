"""Genetic maps: their checks, and markers laid out along one line by them."""

import numpy as np
import pandas as pd

from gpred.data.ids import as_ids, near_matches, unique_ids
from gpred.errors import InputError, listing, warn

_MOST_CM = 5000  # No chromosome is so long, so greater positions are base pairs.
_APART = 40.0  # Morgans between chromosomes, over which no linkage is left in double precision.
_UNPLACED = ("", "0", "u", "un", "unk", "unknown", "chr0", "chrun", "na", "nan", "none", "<na>")


def as_map(table: pd.DataFrame, where: str = "The map", bases: bool = False) -> pd.DataFrame:
    """The ``chromosome`` and ``position`` in cM, by marker, of those that have both."""
    if not isinstance(table, pd.DataFrame) or not {"chromosome", "position"} <= set(table):
        raise InputError(
            f"{where} must be a table of marker, chromosome and position. Use read_map for a file."
        )
    names = unique_ids(table.get("marker", table.index), where)
    position = pd.to_numeric(table["position"], errors="coerce").to_numpy(float, na_value=np.nan)
    if (bad := ~np.isfinite(position) & table["position"].notna().to_numpy()).any():
        raise InputError(f"{where}: the position of {listing(names[bad])} is not a number.")
    chromosome = as_ids(table["chromosome"])
    placed = ~np.isnan(position) & ~chromosome.str.lower().isin(_UNPLACED)
    columns = {"chromosome": chromosome.to_numpy(), "position": position}
    found = pd.DataFrame(columns, index=names.rename("marker"))[placed]
    spans = found.groupby("chromosome")["position"].agg(np.ptp)
    if not len(found) or (not spans.any() and len(spans) < len(found)):
        raise InputError(f"{where} gives no positions along chromosomes.")
    if bases or found["position"].max() > _MOST_CM:
        warn(
            f"{where} is in base pairs. A million are taken as 1 cM, which makes the genome "
            f"{spans.sum() / 1e6:,.0f} cM long. If that is far off, give a map in cM."
        )
        return found.assign(position=found["position"] / 1e6)
    if 0 < spans.max() < 6 and len(found) > 20 * len(spans):
        warn(
            f"{where} has no chromosome longer than {spans.max():.2g} cM. If its positions are in "
            "Morgans, multiply them by 100."
        )
    return found


def own_map(markers: pd.DataFrame) -> pd.DataFrame | None:
    """The map that came with some genotypes, if any did."""
    markers = markers[~markers.index.duplicated()]
    named = ~as_ids(markers["chromosome"]).str.lower().isin(_UNPLACED)
    if not markers["position"][named].any():
        warn(
            "There is no genetic map, so the markers are taken as unlinked. The standard "
            "deviations of crosses are then only rough. Give a map."
        )
        return None
    if markers["position"].max() <= _MOST_CM:
        warn("The genotypes' own positions are taken as cM. If they are not, give a map.")
        return as_map(markers, "The genotypes' own map")
    return as_map(markers[markers["position"] > 0], "The genotypes' own map")


def along_genome(markers: pd.Index, genetic_map: pd.DataFrame | None) -> np.ndarray:
    """Morgans along one line, where chromosomes and unplaced markers lie too far apart to link."""
    if genetic_map is None:
        return _APART * pd.factorize(markers)[0]
    at = genetic_map.index.get_indexer(markers)
    if (absent := at < 0).any():
        problem = (
            f"The map does not place {absent.sum():,} of the {len(markers):,} markers: "
            f"{listing(markers[absent], 3)}."
        )
        if absent.mean() > 0.5:
            close = near_matches(markers[absent][:20], genetic_map.index)
            hint = next((f" It has {b!r}, which may mean {a!r}." for a, b in close.items()), "")
            raise InputError(f"{problem}{hint} Give the map of these genotypes.")
        warn(f"{problem} They are taken as unlinked to all others.")
    morgans = genetic_map["position"].to_numpy() / 100
    chromosome, names = pd.factorize(genetic_map["chromosome"])
    group = chromosome[at]
    group[absent] = len(names) + pd.factorize(markers[absent])[0]
    return morgans[at] + group * (np.ptp(morgans) + _APART)
