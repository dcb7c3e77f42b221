"""The one reader and the one writer of tables."""

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from gpred.data.cells import MissingCodes, as_number, defuse, missing_codes
from gpred.errors import InputError, listing, nearest, warn
from gpred.io import limits
from gpred.io.atomic import PathLike, atomic
from gpred.io.column_types import Columns
from gpred.io.layout import open_sheet, open_table
from gpred.io.table_rows import split_columns
from gpred.io.text import whole_text
from gpred.io.workbook import is_workbook, refuse_workbook, sheet_text

# Marks between digits that cannot be thousands separators.
_DECIMAL_COMMA = re.compile(rb"\d,(\d{1,2}|\d{4,})(?![\d,])|(?<![\d,])0,\d")
_DECIMAL_POINT = re.compile(rb"\d\.(\d{1,2}|\d{4,})(?![\d.])|(?<![\d.])0\.\d")
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average)\W*", re.IGNORECASE)
_SPECIAL = re.compile(r"""\n[-=+@'.]|\n(NA|NaN|nan|NAN|N/A|n/a)\n|["\r]""")


@limits.reader
def read_table(
    path: PathLike,
    *,
    text: Iterable[Hashable] | str | bool = (),
    numeric: Iterable[Hashable] | str = (),
    missing: MissingCodes = (),
    sheet: str | int | None = None,
    header: bool = True,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    r"""Read a delimited file, compressed or not, or a sheet of a workbook.

    Columns of numbers become numeric, unless that would change an ID such as 007.

    Parameters
    ----------
    path : path
        The file to read.
    text : str, list or bool, optional
        Columns to keep as text, or True for all. They are only trimmed, and in them only a blank
        and the ``missing`` codes are missing.
    numeric : str or list, optional
        Columns that must hold numbers.
    missing : str, number or list of them, optional
        Codes for no value, such as -9, beside NA, NaN, a dot and a blank.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 0. By default, the first with a table.
    header : bool, default True
        Whether the file names its columns. If not, they are named 0, 1, 2, …
    separator : str, optional
        The character between cells. By default it is found from the file.
    decimal : {".", ","}, optional
        The decimal mark. By default it is found from the file.
    encoding : str, optional
        The encoding of a text file that is not UTF-8, UTF-16 or Windows-1252.

    Returns
    -------
    pandas.DataFrame
        A row for each record.

    Examples
    --------
    >>> import gpred
    >>> from pathlib import Path
    >>> _ = Path("trial.csv").write_text("id;yield\n007;5,25\n012;-9\n")
    >>> gpred.read_table("trial.csv", missing=-9)
        id  yield
    0  007   5.25
    1  012    NaN
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    if is_workbook(path):
        layout, _ = open_sheet(data := sheet_text(path, sheet), path, header)
    else:
        layout = open_table(path, encoding=encoding, separator=separator, header=header)[0]
        data = whole_text(path, encoding)
    if len(layout.names) > limits.TABLE_COLUMNS:
        what = f"has over {limits.TABLE_COLUMNS:,} columns"
        raise limits.beyond(path, what, "If it holds genotypes, use read_genotypes.")
    start = 0
    for _line in range(layout.first_row - 1):
        start = data.index(b"\n", start) + 1
    data = data[start:]
    mark = decimal
    if not mark and layout.separator == ";":
        mark = "," if b"," in data or not _DECIMAL_POINT.search(data) else None
    elif not mark and layout.separator != "," and b"," in data:
        mark = "," if _DECIMAL_COMMA.search(data) else None
    blanks = b"'" + b" \t".replace(layout.separator.encode(), b"")
    untidy = not data.isascii() or any(byte in data for byte in blanks)
    columns = Columns(str(path), missing_codes(missing), mark, bool(decimal), untidy)
    kept = set() if isinstance(text, bool) else _as_set(text)
    plain = text is not True and mark != "," and not columns.missing
    keys: Iterable[Hashable] = layout.names if header else range(len(layout.names))
    cells = split_columns(
        data, layout, path, [plain and key != "" and key not in kept for key in keys]
    )
    del data
    last = str(cells[0][-1]) if len(cells[0]) > 2 else ""
    if _TOTAL.fullmatch(last) and last not in cells[0][:-1]:
        warn(f"{path}: the last row is labelled {last!r}. If it is not a record, delete it.")
    named = _named(cells, layout.names, path) if header else dict(zip(keys, cells, strict=True))
    as_text = set(named) if text is True else _chosen(kept, named, path)
    as_numbers = _chosen(_as_set(numeric), named, path)
    result: dict[Hashable, pd.Series] = {}
    for position, (name, column) in enumerate(named.items()):
        if column.dtype != object:
            result[name] = column
            continue
        if name in as_text:
            result[name] = columns.text(column)
            continue
        result[name] = columns.infer(str(name), column, position == 0, name in as_numbers)
        if name in as_numbers and result[name].dtype == object:
            words = [cell for cell in result[name].dropna().unique() if as_number(cell) is None]
            raise InputError(
                f"{path}: column {name!r} should hold numbers, but has "
                f"{listing(words or result[name].dropna().unique())}. Correct those cells, or "
                "declare a code for no value with missing=."
            )
    return pd.DataFrame(result, copy=False)


def _as_set(names: Iterable[Hashable] | str) -> set[Hashable]:
    return {names} if isinstance(names, str) else set(names)


def _chosen(
    chosen: set[Hashable], named: dict[Hashable, np.ndarray], path: PathLike
) -> set[Hashable]:
    for name in chosen - set(named):
        raise InputError(f"{path} has no column {name!r}. {nearest(name, named)}")
    return chosen


def _named(cells: list[np.ndarray], names: list[str], path: PathLike) -> dict[Hashable, np.ndarray]:
    """Columns by name. Nameless ones are dropped if empty; row names are called id."""
    named: dict[Hashable, np.ndarray] = {}
    for position, (name, column) in enumerate(zip(names, cells, strict=True)):
        if not name and not any(cell.strip() for cell in column):
            continue
        name = name or ("id" if not named and "id" not in names else f"column{position + 1}")
        if name in named:
            raise InputError(
                f"{path}: the column name {name!r} occurs more than once. Rename one, or add a "
                "header if the file has none."
            )
        named[name] = column
    return named


def write_table(frame: pd.DataFrame, path: PathLike, *, digits: int | None = None) -> None:
    """Write the columns of a table, but not its index.

    Text that a spreadsheet would run as a formula gets an apostrophe, which ``read_table`` removes.

    Parameters
    ----------
    frame : pandas.DataFrame
        The table.
    path : path
        The file to write. It is CSV if its name ends in .csv and TSV otherwise, and is compressed
        if its name ends in .gz.
    digits : int, optional
        The number of significant digits. By default numbers are exact.

    Examples
    --------
    >>> import gpred
    >>> import pandas as pd
    >>> gpred.write_table(pd.DataFrame({"id": ["A"], "gebv": [1 / 3]}), "gebv.csv", digits=2)
    >>> gpred.read_table("gebv.csv")
      id  gebv
    0  A  0.33
    """
    refuse_workbook(path)
    separator = separator_for(path)
    with atomic(path) as file:
        file.write(separator.join(spell_text(map(str, frame.columns), separator)) + "\n")
        step = max(2**18 // max(frame.shape[1], 1), 64)
        for start in range(0, len(frame), step):
            part = frame.iloc[start : start + step]
            columns = [_spell(column, separator, digits) for _, column in part.items()]
            file.write("\n".join(map(separator.join, zip(*columns, strict=True))) + "\n")


def separator_for(path: PathLike) -> str:
    return "," if str(path).lower().removesuffix(".gz").endswith(".csv") else "\t"


def spell_text(cells: Iterable[str], separator: str) -> list[str]:
    """Cells of text as they are written: defused, and quoted where need be."""
    cells = list(cells)
    joined = "\n" + "\n".join(cells) + "\n"
    if separator in joined or joined.count("\n") > len(cells) + 1 or _SPECIAL.search(joined):
        awkward = re.compile(f'["\r\n{separator}]').search
        cells = ['"' + c.replace('"', '""') + '"' if awkward(c) else c for c in map(defuse, cells)]
    return cells


def _spell(column: pd.Series, separator: str, digits: int | None) -> list[str]:
    values = column.tolist()
    if column.dtype.kind == "f" and isinstance(column.dtype, np.dtype):
        cells = list(map(f"%.{digits}g".__mod__ if digits else repr, values))
        if column.hasnans and not (column % 1).any():  # Whole numbers, such as IDs, with gaps.
            cells = [cell.removesuffix(".0") for cell in cells]
    elif column.dtype.kind in "iub":
        cells = list(map(str, values))
    else:
        cells = spell_text(map(str, values), separator)
    for row in np.flatnonzero(column.isna().to_numpy()).tolist():
        cells[row] = "NA"
    return cells
