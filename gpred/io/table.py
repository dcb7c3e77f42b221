"""The one reader and the one writer of tables."""

import re
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gpred.data.cells import MissingCodes, as_number, defuse, missing_codes
from gpred.data.frames import as_frame
from gpred.data.ids import as_ids
from gpred.data.long_table import is_export, widened
from gpred.errors import GpredWarning, InputError, check_choice, listing, nearest
from gpred.io import limits, tassel
from gpred.io.atomic import PathLike, atomic
from gpred.io.column_types import Columns
from gpred.io.parquet import is_parquet, read_parquet
from gpred.io.table_cells import Cells, read_cells, table_layout
from gpred.io.text_file import TextFile
from gpred.io.workbook import refuse_workbook

_SPECIAL = re.compile(r"""\n[-=+@'.]|\n(NA|NaN|nan|NAN|N/A|n/a)\n|["\r]""")


@limits.reader
def read_table(
    path: PathLike,
    *,
    text: Iterable[Hashable] | str | bool = (),
    numeric: Iterable[Hashable] | str = (),
    missing: MissingCodes = (),
    sheet: str | int | None = None,
    header: bool | Sequence[str] = True,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    ignore: MissingCodes = None,
    widen: bool | Mapping[str, str | Sequence[str]] | None = None,
) -> pd.DataFrame:
    r"""Read a delimited file, compressed or not, a sheet of a workbook, or a Parquet file.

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
    header : bool, "first" or list of str, default True
        For a file without a header, the names of its columns, or False for 0, 1, 2, … By default a
        first line that is like the records is read as one, with a warning; "first" prevents that.
    separator : str, optional
        The character between cells. By default it is found from the file.
    decimal : {".", ","}, optional
        The decimal mark. By default it is found from the file.
    encoding : str, optional
        The encoding of a text file that is not UTF-8, UTF-16 or Windows-1252.
    ignore : str or list of str, optional
        The first cells of the rows that are not records. By default, rows of units, sums and notes
        are recognised, and passed over with a warning.
    widen : bool or dict, optional
        Whether the file has a row for each observation, and is to get a column for each trait. A
        dict has options of ``widen_table``. By default, Field Book and BrAPI exports are widened.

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
    kept = set() if isinstance(text, bool) else _as_set(text)
    codes = missing_codes(missing)
    if is_parquet(path):
        cells = _parquet_cells(path, lambda name: text is True or name in kept or bool(codes))
        long = is_export(list(cells.columns)) if widen is None else widen is not False
    else:
        file = TextFile(path, sheet, encoding)
        layout, factors = table_layout(file, header, separator)
        codes |= tassel.missing_codes(file)
        long = is_export(layout.names) if widen is None else widen is not False
        plain = text is not True and decimal != "," and not codes and not long
        cells = read_cells(file, layout, factors, ignore, lambda name: plain and name not in kept)
    named = _widened(cells.columns, widen, path) if long else cells.columns
    named = {
        "Taxa" if name == "<Trait>" and name not in kept else name: own
        for name, own in named.items()
    }
    columns = Columns(str(path), codes, decimal or cells.decimal, bool(decimal), cells.untidy)
    as_text = set(named) if text is True else _chosen(kept, named, path)
    as_numbers = _chosen(_as_set(numeric), named, path)
    result: dict[Hashable, pd.Series] = {}
    for position, (name, column) in enumerate(named.items()):
        if column.dtype != object:
            result[name] = column
            continue
        if name not in as_numbers:
            column = columns.checked_ids(str(name), column, position == 0 or name in kept)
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


def table_columns(path: PathLike, **options: Any) -> list[str]:
    """The names of the columns that ``read_table`` would give, if possible from the header."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GpredWarning)  # They come when the table is read.
        if not is_parquet(path) and not options.get("widen"):
            file = TextFile(path, options.get("sheet"), options.get("encoding"))
            layout, factors = table_layout(
                file, options.get("header", True), options.get("separator")
            )
            if not factors and (options.get("widen") is False or not is_export(layout.names)):
                return [name or "id" for name in layout.names] + ["Taxa"] * (
                    "<Trait>" in layout.names
                )
        return [str(name) for name in read_table(path, **options)]


def _parquet_cells(path: PathLike, as_text: Callable[[Hashable], bool]) -> Cells:
    """Numbers stay as they are stored. The rest is read as the same cells of a text file are."""
    columns = {}
    for name, column in read_parquet(path).items():
        if column.dtype.kind in "iuf" and not as_text(name):
            columns[name] = column.to_numpy(float if column.hasnans else None)
        else:
            columns[name] = _spelled(column)
    return Cells(columns, ".", True)


def _spelled(column: pd.Series) -> np.ndarray:
    return np.where(column.isna(), "", as_ids(column).to_numpy())


def _widened(
    named: dict[Hashable, np.ndarray],
    widen: bool | Mapping[str, str | Sequence[str]] | None,
    path: PathLike,
) -> dict[Hashable, np.ndarray]:
    options = dict(widen) if isinstance(widen, Mapping) else {}
    for key in options:
        check_choice("key of widen", key, ("trait", "value", "unit"), InputError)
    table = pd.DataFrame(
        {name: _spelled(pd.Series(own)) for name, own in named.items()}, dtype=object
    )
    return {name: _spelled(own) for name, own in widened(table, str(path), **options)[0].items()}


def _as_set(names: Iterable[Hashable] | str) -> set[Hashable]:
    return {names} if isinstance(names, str) else set(names)


def _chosen(
    chosen: set[Hashable], named: dict[Hashable, np.ndarray], path: PathLike
) -> set[Hashable]:
    for name in chosen - set(named):
        raise InputError(f"{path} has no column {name!r}. {nearest(name, named)}")
    return chosen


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
    frame = as_frame(frame)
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
