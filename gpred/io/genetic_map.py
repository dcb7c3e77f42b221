"""A genetic map from a table, or from PLINK's .map or .bim."""

import re
from pathlib import Path

import pandas as pd

from gpred.data.genetic_map import as_map
from gpred.errors import InputError, listing
from gpred.io.atomic import PathLike
from gpred.io.table import read_table

_HEADINGS = {
    "marker": r"(marker|mkr|snp|locus|rs)s?(name|id)?|name|id",
    "chromosome": r"chr|chrom|chromosome|lg|linkagegroup|group",
    "cm": r"(pos|position|genetic|map)?(cm|centimorgans?)(pos|position)?|genetic(pos|position)",
    "position": r"pos|position",
    "bp": r"(pos|position)?bp(pos|position)?|physical(pos|position)",
}


def read_map(path: PathLike) -> pd.DataFrame:
    """Read a genetic map.

    Parameters
    ----------
    path : str or path
        A table with columns for the marker, its chromosome and its position in centimorgans (cM);
        or a PLINK .map or .bim. With only base pairs, a million are taken as 1 cM, with a warning.

    Returns
    -------
    pandas.DataFrame
        The ``marker``, ``chromosome`` and ``position`` in cM of each marker that is placed.

    Examples
    --------
    >>> import gpred
    >>> from pathlib import Path
    >>> _ = Path("map.csv").write_text("marker,chr,cM\\nm1,1H,0\\nm2,1H,12.5\\n")
    >>> gpred.read_map("map.csv")
      marker chromosome  position
    0     m1         1H       0.0
    1     m2         1H      12.5
    """
    table = _plink(path) if {".map", ".bim"} & set(Path(path).suffixes) else None
    table = read_table(path, text=True) if table is None else table
    found: dict[str, pd.Series] = {}
    for name, column in table.items():
        word = re.sub(r"[\W_]", "", str(name).lower())
        for role in (role for role, known in _HEADINGS.items() if re.fullmatch(known, word)):
            found.setdefault(role, column.mask(column.isin(["NA", "."])))
    found.setdefault("marker", table.iloc[:, 0])
    units = [unit for unit in ("cm", "position", "bp") if unit in found]
    if "chromosome" not in found or not units:
        raise InputError(
            f"{path} has the columns {listing(table)}. A map needs the headings marker, "
            "chromosome and position."
        )
    # PLINK writes zeros where it has no genetic positions.
    unit = next((u for u in units if pd.to_numeric(found[u], errors="coerce").any()), units[0])
    named = pd.DataFrame(found | {"position": found[unit]})
    return as_map(named, str(path), unit == "bp").reset_index()


def _plink(path: PathLike) -> pd.DataFrame | None:
    """None if the file has a header after all."""
    table = read_table(path, text=True, header=False)
    names = ["chromosome", "marker", "cm", "bp"]
    if table.shape[1] < 3 or not re.fullmatch(r"[-+.\deE]+", str(table.iloc[0, 2])):
        return None
    return table.iloc[:, :4].set_axis(names if table.shape[1] > 3 else [*names[:2], "bp"], axis=1)
