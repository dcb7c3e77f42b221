"""Pedigree files."""

import os
from collections.abc import Iterable

import pandas as pd

from gpred.data.pedigree import Pedigree
from gpred.data.pedigree_table import pedigree_from_table
from gpred.io import limits
from gpred.io.table import read_table


@limits.reader
def read_pedigree(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    id: str | None = None,
    sire: str | None = None,
    dam: str | None = None,
    birth_year: str | None = None,
    unknown: Iterable[object] | None = None,
) -> Pedigree:
    """Read a table of individuals and their parents, from a file or a DataFrame.

    Rows may come in any order, and a parent with no row is a founder. ``id``, ``sire``, ``dam`` and
    ``birth_year`` name the columns where their headings are not recognised. ``unknown`` replaces
    the marks of an unknown parent (0, NA, *, a dot or a dash); a blank is always unknown.
    """
    columns = {"id": id, "sire": sire, "dam": dam, "birth_year": birth_year}
    if isinstance(source, pd.DataFrame):
        return pedigree_from_table(source, columns=columns, unknown=unknown)
    return pedigree_from_table(read_table(source, text=True), str(source), columns, unknown)
