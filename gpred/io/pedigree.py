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
    """Read a table of individuals and their parents.

    Rows may come in any order, and a parent with no row of its own is a founder.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A file that ``read_table`` reads, or the table itself.
    id, sire, dam, birth_year : str, optional
        The names of these columns, where their headings are not recognised.
    unknown : list, optional
        The marks of an unknown parent, in place of 0, NA, a star, a dot and a dash. A blank is
        always unknown.

    Returns
    -------
    Pedigree
        The individuals, sorted with parents first.

    Examples
    --------
    >>> import gpred
    >>> import pandas as pd
    >>> table = pd.DataFrame({"id": ["a", "b", "c"], "sire": [0, "a", "a"], "dam": [0, 0, "b"]})
    >>> gpred.read_pedigree(table)
    <Pedigree of 3 individuals>
    """
    columns = {"id": id, "sire": sire, "dam": dam, "birth_year": birth_year}
    if isinstance(source, pd.DataFrame):
        return pedigree_from_table(source, columns=columns, unknown=unknown)
    return pedigree_from_table(read_table(source, text=True), str(source), columns, unknown)
