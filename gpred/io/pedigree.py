"""Pedigree files."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

import pandas as pd

from gpred.data.cells import MissingCodes
from gpred.data.frames import as_frame
from gpred.data.pedigree import Pedigree
from gpred.data.pedigree_columns import names_parent
from gpred.data.pedigree_table import pedigree_from_table
from gpred.errors import warn
from gpred.io import limits
from gpred.io.column_types import text_cells
from gpred.io.layout import Layout, split
from gpred.io.parquet import is_parquet, read_parquet
from gpred.io.table_cells import read_cells, starts_with_record, table_layout
from gpred.io.text_file import TextFile


@limits.reader
def read_pedigree(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    id: str | None = None,
    sire: str | None = None,
    dam: str | None = None,
    birth_year: str | None = None,
    unknown: Iterable[object] | None = None,
    header: bool | Sequence[str] = True,
    sheet: str | int | None = None,
    encoding: str | None = None,
    ignore: MissingCodes = None,
    groups: Iterable[object] | None = None,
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
    header : bool, "first" or list of str, default True
        As for ``read_table``. A file without a header starts with the individual, sire and dam.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 0. By default, the first with a table.
    encoding : str, optional
        The encoding of a text file that is not UTF-8, UTF-16 or Windows-1252.
    ignore : str or list of str, optional
        The first cells of the rows that are not individuals. By default, notes are recognised.
    groups : list, optional
        Parents that stand for groups, so that codes such as -1 are not questioned. Give them to
        ``pedigree_kernel`` too.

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
    if isinstance(table := as_frame(source), pd.DataFrame):
        return pedigree_from_table(table, columns=columns, unknown=unknown, groups=groups)
    if is_parquet(source):
        return pedigree_from_table(read_parquet(source), str(source), columns, unknown, groups)
    file = TextFile(source, sheet, encoding)
    cells = read_cells(file, _layout(file, header, sire is not None), ignore=ignore)
    table = {name: text_cells(own, cells.untidy) for name, own in cells.columns.items()}
    return pedigree_from_table(
        pd.DataFrame(table, copy=False), str(source), columns, unknown, groups
    )


def _layout(file: TextFile, header: bool | Sequence[str], named: bool) -> Layout:
    """BLUPF90, ASReml and PLINK's .fam files have no header."""
    if not isinstance(header, bool):
        return table_layout(file, header)[0]
    layout = table_layout(file, "first")[0]
    headed = named or any(map(names_parent, layout.names)) or not starts_with_record(file, layout)
    if (header and headed) or len(layout.names) < 3:
        return layout
    layout, lines = file.table(header=False)
    names = [f"column{at + 1}" for at in range(len(layout.names))]
    rows = [split(line, layout.separator) for _, line in islice(lines, 200)]
    # A family comes first in a .fam file, and is repeated, or is the ID again.
    repeated = 2 * len({row[0] for row in rows if row}) <= len(rows)
    start = int(len(names) > 3 and (repeated or all(len(set(row[:2])) == 1 for row in rows)))
    names[start : start + 3] = ["id", "sire", "dam"]
    if header:
        warn(
            f"{file.path} has no header, so columns {start + 1} to {start + 3} were read as the "
            f"individual, its sire and its dam. Confirm or change that with header={names[:12]}; "
            "if its first line is the header, give header='first'."
        )
    return replace(layout, names=names)
